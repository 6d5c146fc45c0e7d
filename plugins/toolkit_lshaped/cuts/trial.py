"""What is known of a trial point while its batches of subproblems come in."""

from dataclasses import dataclass

import numpy as np

from toolkit.plugin import Floats, Mask
from toolkit_lshaped.strategies.interfaces import TrialResult
from toolkit_lshaped.subproblems.aggregates import Aggregates
from toolkit_lshaped.subproblems.dispatch import Pass


@dataclass(frozen=True)
class Forecast(TrialResult):
    """It looks exact to a stabiliser, but some of its costs are extrapolated. It proves nothing."""


class HighestCuts:
    """The highest known cut of each aggregate at a point."""

    def __init__(self, aggregates: Aggregates, cuts: Floats, point: Floats) -> None:
        self._aggregates, self.cuts, self.point = aggregates, cuts, point
        self.values = aggregates.values(cuts, point)
        self.is_exact = np.zeros(aggregates.count, bool)
        self._earlier_values = self.values

    def raise_by(self, found: Pass, *, is_exact: bool) -> Mask:
        """Take the cuts that are higher, and say which. A separator's cut wins a tie."""
        values = self._aggregates.values(found.cuts, self.point)
        margin = 1e-11 * np.abs(values) * (1 if is_exact else -1)
        higher = found.solved & (values > self.values + margin) & ~self.is_exact
        np.copyto(self.cuts, found.cuts, where=np.repeat(higher, self._aggregates.widths))
        self.values = np.where(found.solved if is_exact else higher, values, self.values)
        if is_exact:
            self.is_exact |= found.solved
        else:
            self._earlier_values = np.where(higher, values, self._earlier_values)
        return higher

    def extrapolated(self) -> Floats:
        """The aggregates' costs, if earlier cuts fall as short in the rest of each block as they
        did in its solved aggregates. Not finite if some aggregate has had no cut."""
        block, count = self._aggregates.block, len(self._aggregates.linking)
        with np.errstate(invalid="ignore"):
            shortfalls = np.bincount(block, self.values - self._earlier_values, count)
            means = shortfalls / np.bincount(block, self.is_exact, count).clip(1)
            return np.where(self.is_exact, self.values, self.values + means[block])
