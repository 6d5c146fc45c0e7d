"""Cut aggregates: the finest terms of the expected recourse cost that have cuts of their own.

An aggregate is one block of the recourse, summed with probabilities over a group of scenarios.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from toolkit.plugin import Floats, Indices, Mask


@dataclass(frozen=True)
class Aggregates:
    """The layout of a flat array with one cut for each aggregate, by block and then by group.

    A cut is the slopes on its block's linking columns, and then a constant.
    """

    first_stage_size: int
    linking: list[Indices]
    """For each block."""
    group_counts: list[int]
    """For each block."""
    batch: Indices
    """For each aggregate. Those of one batch are solved together."""

    @property
    def count(self) -> int:
        return len(self.batch)

    @property
    def size(self) -> int:
        return int(self.starts[-1])

    @cached_property
    def batch_count(self) -> int:
        return int(self.batch.max()) + 1

    @cached_property
    def block(self) -> Indices:
        return np.repeat(np.arange(len(self.linking)), self.group_counts)

    @cached_property
    def widths(self) -> Indices:
        return np.array([len(linking) + 1 for linking in self.linking])[self.block]

    @cached_property
    def starts(self) -> Indices:
        return np.append(0, np.cumsum(self.widths))

    @cached_property
    def _block_spans(self) -> list[slice]:
        ends = self.starts[np.cumsum([0, *self.group_counts])].tolist()
        return [slice(start, end) for start, end in pairwise(ends)]

    @cached_property
    def _columns(self) -> Indices:
        blocks = zip(self.linking, self.group_counts, strict=True)
        return np.concatenate(
            [np.tile(np.append(linking, self.first_stage_size), count) for linking, count in blocks]
        )

    def in_batches(self, batches: Sequence[int]) -> Mask:
        return (self.batch[:, None] == batches).any(axis=1)

    def empty_cuts(self) -> Floats:
        """Cuts that say nothing, since their constant is minus infinity."""
        cuts = np.zeros(self.size)
        cuts[self.starts[1:] - 1] = -np.inf
        return cuts

    def by_block(self, cuts: Floats) -> list[Floats]:
        """Views of `cuts`, each a table of groups by coefficients."""
        blocks = zip(self._block_spans, self.group_counts, strict=True)
        return [cuts[span].reshape(count, -1) for span, count in blocks]

    def matrix(self, cuts: Floats) -> sparse.csr_array:
        """A row for each aggregate, over the first-stage columns and then the constant."""
        shape = (self.count, self.first_stage_size + 1)
        return sparse.csr_array((cuts, self._columns, self.starts), shape=shape)

    def values(self, cuts: Floats, point: Floats) -> Floats:
        return self.matrix(cuts) @ np.append(point, 1.0)


def scenario_groups(probabilities: Floats, count: int, likeliest_alone: bool = False) -> Indices:
    """A group for each scenario, the likeliest first; there are about `count`.

    Each group has about the same sum of probability and share of the scenarios, so a very likely
    scenario has a group to itself.
    """
    order = np.argsort(-probabilities, kind="stable")
    groups = np.empty(len(order), np.intp)
    if count >= len(order):
        groups[order] = np.arange(len(order))
        return groups
    sizes = probabilities[order] / probabilities.sum() + 1 / len(order)
    positions = ((np.cumsum(sizes) - sizes) / 2 * count + 1e-9).astype(np.intp)
    starts_group = np.diff(positions, prepend=0) > 0
    starts_group[1] |= likeliest_alone
    groups[order] = np.cumsum(starts_group)
    return groups
