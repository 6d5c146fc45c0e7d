"""How many batches the ranks are given beyond the one that rank 0 is waiting for."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from toolkit.plugin.decomposition import TaskFarm
from toolkit_lshaped.options import LShapedOptions
from toolkit_lshaped.subproblems.dispatch import Dispatcher

_MEMORY, _MOST_OF_A_PASS = 0.6, 0.75
_LATE_SUBPROBLEMS = 5
"""By how many the slowest rank is behind, for each doubling of the ranks beyond two."""
_WORK_FOR_A_COEFFICIENT, _WORK_FOR_AN_ITERATION = 1e-7, 1e-3
"""What rank 0 spends on cuts between two trials, outside the master's solver."""


def can_overlap(dispatcher: Dispatcher, options: LShapedOptions) -> bool:
    """The likeliest scenarios are a small batch, and the rest is what should be spared."""
    has_batches = dispatcher.aggregates.batch_count > 1 and options.partial != "likeliest"
    return options.overlap and dispatcher.ranks.size > 1 and has_batches


class Lookahead:
    """They should last while the slowest task of a batch ends, and then while the master is
    solved. More would only leave the master with fewer of the newest cuts.

    Their number follows counted work, so that runs repeat.
    """

    def __init__(self, dispatcher: Dispatcher, options: LShapedOptions) -> None:
        self._farm, ranks, aggregates = dispatcher.farm, dispatcher.ranks, dispatcher.aggregates
        overlaps = can_overlap(dispatcher, options)
        self._most = int(_MOST_OF_A_PASS * aggregates.batch_count) if overlaps else 0
        self._others = (ranks.size - 1) / ranks.size
        in_a_batch = max(dispatcher.subproblem_counts[aggregates.batch_count - 1], 1)
        late = _LATE_SUBPROBLEMS * max(math.log2(ranks.size) - 1, 0)
        self._for_stragglers = late * len(TaskFarm.workers(ranks)) / in_a_batch
        self._overhead = _WORK_FOR_AN_ITERATION + _WORK_FOR_A_COEFFICIENT * aggregates.size
        self._master_work = self._batch_work = self._master_total = 0.0
        self._left_at = math.inf

    @property
    def batches(self) -> int:
        serial_work = self._others * (self._master_work + self._overhead)
        for_master = serial_work / self._batch_work if self._batch_work else 0.0
        return min(1 + int(min(for_master, 1) + self._for_stragglers), self._most)

    @contextmanager
    def trial(self, master_total: float) -> Iterator[None]:
        """At its end, rank 0 hands over as many jobs as the last master has kept it from."""
        self._master_work += (1 - _MEMORY) * (master_total - self._master_total - self._master_work)
        self._master_total, seconds_away = master_total, time.monotonic() - self._left_at
        yield
        if self._most:
            self._farm.hand_over(seconds_away)
            self._left_at = time.monotonic()

    def note_batch(self, work: float) -> None:
        """`work` is one rank's share."""
        self._batch_work += (1 - _MEMORY) * (work - self._batch_work) if self._batch_work else work
