"""What each scenario of a batch starts from in the kernel."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from toolkit.common.arrays import Floats, Indices


@dataclass(eq=False)
class WarmStarts:
    """Tables with a row for each scenario, laid out as in batch.c."""

    bases: NDArray[np.uint8]
    anchors: Floats
    superbasic: Floats
    """Without columns until a quadratic program is solved."""

    @staticmethod
    def cold(size: int, basis_width: int, anchor_count: int) -> "WarmStarts":
        bases = np.zeros((size, basis_width), np.uint8)
        return WarmStarts(bases, np.zeros((size, anchor_count)), np.zeros((size, 0)))

    def with_superbasic(self, width: int) -> Floats:
        if self.superbasic.shape != (shape := (len(self.bases), width)):
            self.superbasic = np.zeros(shape)
        return self.superbasic

    def followed_by(self, size: int) -> "WarmStarts":
        """For other scenarios, of which the first starts where the last of these has ended."""
        new = WarmStarts.cold(size, self.bases.shape[1], self.anchors.shape[1])
        new.bases[:1], new.anchors[:1] = self.bases[-1], self.anchors[-1]
        return new

    def select(self, scenarios: Indices) -> "WarmStarts":
        return WarmStarts(
            self.bases[scenarios], self.anchors[scenarios], self.superbasic[scenarios]
        )

    def put(self, scenarios: Indices, other: "WarmStarts") -> None:
        """Undo `select`."""
        self.bases[scenarios], self.anchors[scenarios] = other.bases, other.anchors
        if width := other.superbasic.shape[1]:
            self.with_superbasic(width)[scenarios] = other.superbasic
