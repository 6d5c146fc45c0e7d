"""Rank 0's side of a pass over the subproblems: order batches, and put their answers together."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from toolkit.plugin import Floats, Mask, Ranks
from toolkit.plugin.decomposition import Outcome, Replies, TaskFarm
from toolkit.plugin.solvers import seconds_until
from toolkit_lshaped.subproblems.aggregates import Aggregates
from toolkit_lshaped.subproblems.tasks import Deal, Task
from toolkit_lshaped.subproblems.worker import (
    MOST_FEASIBILITY_CUTS,
    Answer,
    Effort,
    FeasibilityCut,
    Question,
    Worker,
    deepest,
)

_QUIET_SECONDS = 3.0


@dataclass(frozen=True)
class Pass:
    """What some subproblems gave at one point."""

    cuts: Floats
    """Laid out as `Aggregates` says."""
    solved: Mask
    """The aggregates that these subproblems complete, with an optimum for each of theirs."""
    work: float
    """An estimate of the time on one rank, in the units of `Master.work`."""
    feasibility_cuts: list[FeasibilityCut]
    unbounded: bool
    out_of_time: bool


class Dispatcher:
    """Every rank makes one and joins in `farm.lead`. All else is for rank 0, within that."""

    def __init__(
        self,
        worker: Worker,
        deal: Deal,
        aggregates: Aggregates,
        ranks: Ranks,
        say: Callable[[str], None],
        *,
        is_asynchronous: bool,
    ) -> None:
        """`say` is told how far a long pass is."""
        self.farm = TaskFarm[Task, Answer](ranks, deal.tasks, worker.solve)
        self.aggregates, self.ranks, self.say = aggregates, ranks, say
        self.is_asynchronous = is_asynchronous
        self.spare_batches = range(aggregates.batch_count, aggregates.batch_count + deal.copy_count)
        """Each stands for all subproblems, on ranks that have nothing else to do."""
        self.firsts = np.cumsum([0, *aggregates.group_counts]).tolist()
        """The first aggregate of each block."""
        tasks = np.zeros(aggregates.count)
        for task in deal.tasks:
            tasks[self.firsts[task.block] + task.groups] += task.batch < aggregates.batch_count
        self.task_counts = ranks.combine(tasks)
        """By aggregate."""
        sizes = np.zeros(self.spare_batches.stop)
        np.add.at(
            sizes,
            np.array([task.batch for task in deal.tasks], int),
            [len(task.rows) for task in deal.tasks],
        )
        self.subproblem_counts = ranks.combine(sizes)
        """By batch."""
        self.effort = np.zeros(len(Effort._fields))
        """The sum over all answers that were read."""

    def open(self, point: Floats, seconds: float, *, along: bool = False) -> "OpenPass":
        """A pass at `point`, or with `along` far in that direction. It has no batches yet."""
        return OpenPass(self, Question(point.copy(), time.monotonic() + seconds, along))


class OpenPass:
    """The ranks work on the batches that were ordered, whether or not rank 0 waits for them."""

    def __init__(self, dispatcher: Dispatcher, question: Question) -> None:
        self._dispatcher, self._question, aggregates = dispatcher, question, dispatcher.aggregates
        self._cuts = np.zeros(aggregates.size)
        self._tables = aggregates.by_block(self._cuts)
        self._missing_tasks = dispatcher.task_counts.copy()
        self._is_settled = np.zeros(aggregates.count, bool)
        """Whether an aggregate was given out as solved, or has failed."""
        self._batches: list[int] = []
        self._replies: list[Replies[Answer]] = []
        self._sizes: list[int] = []
        self._read_count, self._solved = 0, 0.0
        """Of batches, and of their subproblems."""
        self._started = time.monotonic()
        self._quiet_until = self._started + _QUIET_SECONDS

    @property
    def ordered_count(self) -> int:
        return len(self._batches)

    @property
    def is_ready(self) -> bool:
        """Whether `rest` would not have to wait. It depends on the ranks' timing."""
        return not any(each.missing for each in self._replies)

    def order(self, batches: Sequence[int]) -> None:
        replies = self._dispatcher.farm.order(batches, self._question)
        self._batches += batches
        self._replies += replies
        self._sizes += [each.missing for each in replies]

    def next(self) -> Pass:
        """The oldest batch. Asynchronously, as many tasks of any batches as that has."""
        return self._read(self._read_count + 1)

    def rest(self) -> Pass:
        return self._read(len(self._batches))

    def _read(self, count: int) -> Pass:
        self._read_count, dispatcher = count, self._dispatcher
        looked_at = len(self._batches) if dispatcher.is_asynchronous else count
        replies, allowed = self._replies[:looked_at], sum(self._sizes[count:looked_at])

        def has_come() -> bool:
            return sum(each.missing for each in replies) <= allowed

        dispatcher.farm.wait(lambda: has_come() or not self._goes_on())
        is_late = not has_come()
        answers = [answer for each in replies for answer in each.read()]
        return self._joined(answers, self._batches[:looked_at], is_late=is_late)

    def _goes_on(self) -> bool:
        if (now := time.monotonic()) > self._quiet_until:
            count = int(self._dispatcher.subproblem_counts[self._batches].sum())
            unread = (answer for each in self._replies for answer in each.unread.values())
            done = self._solved + sum(a.effort.solved for a in unread if isinstance(a, Answer))
            self._dispatcher.say(f"{done:,.0f} of {count:,} subproblems are solved")
            self._quiet_until = now + max(_QUIET_SECONDS, (now - self._started) / 4)
        return seconds_until(self._question.deadline) > 0

    def _joined(self, answers: list[Answer], batches: list[int], *, is_late: bool) -> Pass:
        """Sums are taken in the order of the tasks, so that they round alike in every run."""
        dispatcher, aggregates = self._dispatcher, self._dispatcher.aggregates
        for answer in answers:
            table, cuts = self._tables[answer.block], answer.cuts
            if answer.places is not None:
                cuts = np.zeros((len(answer.groups), table.shape[1]))
                cuts.ravel()[answer.places] = answer.cuts
            table[answer.groups] += cuts
            members = dispatcher.firsts[answer.block] + answer.groups
            self._missing_tasks[members] -= 1
            if answer.failed is not None:
                self._is_settled[members[answer.failed]] = True
        solved = ~self._is_settled & (self._missing_tasks == 0)
        if batches[0] < aggregates.batch_count:
            solved &= aggregates.in_batches(batches)
        self._is_settled |= solved
        effort = np.sum([Effort(), *(answer.effort for answer in answers)], axis=0)
        dispatcher.effort += effort
        self._solved += Effort(*effort).solved
        outcomes = {outcome for answer in answers for outcome in answer.outcomes}
        return Pass(
            cuts=self._cuts,
            solved=solved,
            work=float(effort[0]) / dispatcher.ranks.size,
            feasibility_cuts=self._feasibility_cuts(answers) if outcomes else [],
            unbounded=Outcome.UNBOUNDED in outcomes,
            out_of_time=is_late or Outcome.UNSOLVED in outcomes,
        )

    def _feasibility_cuts(self, answers: list[Answer]) -> list[FeasibilityCut]:
        """Their number does not grow with that of the tasks."""
        by_block, chosen = defaultdict[int, list[FeasibilityCut]](list), []
        for answer in answers:
            by_block[answer.block] += answer.feasibility_cuts
        for cuts in by_block.values():
            if len(cuts) > (most := 2 * MOST_FEASIBILITY_CUTS):
                table = np.array([np.append(cut.slope, cut.constant) for cut in cuts])
                cuts = [cuts[row] for row in deepest(table, self._question.point, most)]
            chosen += cuts
        return chosen
