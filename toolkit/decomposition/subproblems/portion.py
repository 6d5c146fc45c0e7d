"""Some scenarios of a block, which can go from rank to rank without any answer changing."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from toolkit.decomposition.subproblems.large.engines import History
from toolkit.model.batch import ProgramBatch, Varying
from toolkit.parallel.ranks import Ranks
from toolkit.solvers.kernel.warm_starts import WarmStarts


class Portion:
    """The scenarios' data, with all that solving them has left behind. It can be pickled.

    See `Subproblems.switch_to`.
    """

    def __init__(self, programs: ProgramBatch) -> None:
        self._differences, self._size = programs.differences, programs.size
        self._kernel: WarmStarts | None = None
        self._history = History()

    @staticmethod
    def templates(blocks: list[ProgramBatch], ranks: Ranks) -> list[ProgramBatch]:
        """For each block, a batch that is the same on all ranks, and whose `Subproblems` suit any
        portion. Its two scenarios have the largest and the least sizes of the numbers. Collective.
        """
        tables = [values for block in blocks for _, values in block.differences.values()]
        ends = [np.empty((2, 0))]
        for sizes in map(np.abs, tables):
            ends.append(np.array([sizes.max(0, initial=0.0), -sizes.min(0, initial=np.inf)]))
        joined = np.nan_to_num(np.abs(ranks.combine(np.hstack(ends), "max")), posinf=0.0)
        rows = iter(np.split(joined, np.cumsum([each.shape[1] for each in tables]), axis=1))
        return [
            ProgramBatch(
                block.base,
                {f: Varying(v.places, next(rows).copy()) for f, v in block.differences.items()},
                2,
            )
            for block in blocks
        ]

    def programs(self, template: ProgramBatch) -> ProgramBatch:
        """Its scenarios, given any batch of the same block."""
        return ProgramBatch(template.base, self._differences, self._size)

    def start_after(self, other: "Portion") -> None:
        """Before its first solve: start where the last scenario of `other` has ended."""
        self._kernel = other._kernel and other._kernel.followed_by(self._size)
        self._history = replace(other._history, bases={}, starts=deepcopy(other._history.starts))
