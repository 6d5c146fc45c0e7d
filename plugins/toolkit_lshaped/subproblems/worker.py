"""Solve tasks on one rank, without talking to the others."""

import time
from collections import Counter
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from toolkit import ScenarioTree, SolverError
from toolkit.plugin import Floats, Indices, Mask, ProgramBatch, Solver
from toolkit.plugin.cuts import normalised
from toolkit.plugin.decomposition import Engine, Outcome, Portion, SubproblemError, Subproblems
from toolkit.plugin.io import Varying
from toolkit_lshaped.options import LShapedOptions
from toolkit_lshaped.subproblems.aggregates import Aggregates
from toolkit_lshaped.subproblems.elastic import elastic
from toolkit_lshaped.subproblems.tasks import Deal, Task

MOST_FEASIBILITY_CUTS = 20
"""From one task."""
_LEAST_INFEASIBILITY = 1e-5
"""An elastic subproblem with a lower optimum may be mere rounding error."""
_PIONEERS = 2
"""A rank's first tasks of a block stay there, and show the others how to start."""

Special = Callable[[ProgramBatch], Subproblems | None]
"""From a rank's programs of a block, subproblems that stay on the rank, if it needs such."""


class FeasibilityCut(NamedTuple):
    """`slope @ x + constant <= 0`, from a scenario."""

    slope: Floats
    constant: float
    scenario: int


class Question(NamedTuple):
    point: Floats
    deadline: float
    """By rank 0's `time.monotonic`."""
    along: bool
    """Whether `point` is a direction, far along which the subproblems are to be solved."""


class Effort(NamedTuple):
    work: float = 0.0
    """In the units of `Master.work`."""
    solved: float = 0
    solver_calls: float = 0
    pivots: float = 0
    seconds: float = 0.0


class Answer(NamedTuple):
    """A task's share of the cuts of its groups."""

    block: int
    groups: Indices
    cuts: Floats
    """A row for each group. If most entries are zero, only the others."""
    places: Indices | None
    """Of those others, in the flattened rows."""
    failed: Mask | None
    """The groups with a subproblem that has no optimum, if there are any."""
    outcomes: frozenset[int]
    """Of those subproblems."""
    feasibility_cuts: list[FeasibilityCut]
    effort: Effort


class Worker:
    def __init__(
        self,
        tree: ScenarioTree,
        deal: Deal,
        aggregates: Aggregates,
        options: LShapedOptions,
        solver: type[Solver],
        special: Special,
    ) -> None:
        """Collective."""
        self._tree, self._linking, ranks = tree, aggregates.linking, tree.ranks
        self._options, self._solver = options, solver
        self._clock_offset = -ranks.broadcast(time.monotonic()) + time.monotonic()
        self._own = deal.programs
        may_move = ranks.size > 1 and deal.task_count > ranks.size
        self._templates = Portion.templates(deal.programs, ranks) if may_move else []
        self._subproblems = cache(self._new_subproblems)
        self._elastic = cache(self._new_elastic)
        self._pioneer_counts: Counter[int] = Counter()
        self._unsolved: dict[int, list[Task]] = {}
        """By block, this rank's first tasks that wait for a start."""
        with ranks.together():
            self._special = [special(programs) for programs in deal.programs]
            is_able = [
                may_move and self._subproblems(b, True).can_switch for b in range(len(self._own))
            ]
        can_switch = ranks.combine(np.array(is_able, float), "min") > 0
        with ranks.together():
            for task in deal.tasks:
                if can_switch[task.block] and not self._special[task.block]:
                    self._detach(task)
            self.engines = {
                self._subproblems(block, bool(can_switch[block])).engine
                for block in range(len(self._own))
            }

    def solve(self, task: Task, question: Question) -> Answer:
        point, deadline, along = question
        deadline += self._clock_offset
        subproblems = self._subproblems(task.block, task.portion is not None)
        if task.portion:
            subproblems.switch_to(task.portion)
        before = _effort(subproblems)
        solve = subproblems.solve_along if along else subproblems.solve
        try:
            outcomes, cuts = solve(task.rows, point[self._linking[task.block]], deadline)
        except SubproblemError as error:
            name = self._tree.scenario_name(task.scenarios[task.rows == error.scenario][0])
            raise SolverError(f"the subproblem of scenario {name} failed: {error.cause}") from error
        if task.portion and not task.can_move and not along:
            self._follow(task)
        effort, failed, feasibility_cuts = _effort(subproblems) - before, None, []
        if outcomes.any():
            # Without probability, a scenario need only be feasible.
            is_weightless = task.probabilities.sum(axis=0) == 0
            outcomes[is_weightless & (outcomes == Outcome.UNBOUNDED)] = Outcome.OPTIMAL
            failed = np.zeros(len(task.groups), bool)
            failed[task.probabilities[:, outcomes != Outcome.OPTIMAL].indices] = True
            infeasible = np.flatnonzero(outcomes == Outcome.INFEASIBLE)
            farkas = cuts[infeasible]
            if len(farkas) and self._options.feasibility_cuts == "normalised" and not along:
                infeasible, farkas, work = self._with_deepest(
                    task, infeasible, farkas, point, deadline
                )
                effort[0] += work
            feasibility_cuts = self._feasibility_cuts(task, infeasible, farkas, point)
        return Answer(
            *(task.block, task.groups, *self._packed(task.probabilities @ cuts)),
            *(failed, frozenset(() if failed is None else np.unique(outcomes).tolist())),
            *(feasibility_cuts, Effort(*effort.round(9).tolist())),
        )

    def _packed(self, cuts: Floats) -> tuple[Floats, Indices | None]:
        if self._tree.ranks.rank == 0 or 2 * np.count_nonzero(cuts) >= cuts.size:
            return cuts, None
        return cuts.ravel()[places := np.flatnonzero(cuts)], places

    def _new_subproblems(self, block: int, for_portions: bool) -> Subproblems:
        if not for_portions and (special := self._special[block]):
            return special
        return Subproblems(
            (self._templates if for_portions else self._own)[block],
            len(self._linking[block]),
            self._solver,
            engine=self._options.subproblems,
            keep_bases=self._options.keep_bases,
        )

    def _new_elastic(self, block: int, for_portions: bool) -> Subproblems:
        linking = len(self._linking[block])
        programs = elastic((self._templates if for_portions else self._own)[block], linking)
        engine: Engine = "solver" if self._options.subproblems == "solver" else "auto"
        new = Subproblems(programs, linking, self._solver, engine=engine)
        if for_portions and not new.can_switch:
            return Subproblems(programs, linking, self._solver, engine="solver")
        return new

    def _detach(self, task: Task) -> None:
        """Give the task its own data, so that it can move once it has a start."""
        own, span = self._own[task.block], slice(task.rows[0], task.rows[-1] + 1)
        differences = {f: Varying(v.places, v.values[span]) for f, v in own.differences.items()}
        task.portion = Portion(ProgramBatch(own.base, differences, len(task.rows)))
        task.rows = np.arange(len(task.rows))
        self._unsolved.setdefault(task.block, []).append(task)

    def _follow(self, pioneer: Task) -> None:
        """Start the others from this task. With whichever came last, timing would matter."""
        self._pioneer_counts[pioneer.block] += 1
        others = self._unsolved[pioneer.block]
        others.remove(pioneer)
        pioneer.can_move = True
        for task in others:
            assert task.portion
            assert pioneer.portion
            task.portion.start_after(pioneer.portion)
            task.can_move = self._pioneer_counts[pioneer.block] == _PIONEERS
        if self._pioneer_counts[pioneer.block] == _PIONEERS:
            others.clear()

    def _with_deepest(
        self, task: Task, infeasible: Indices, cuts: Floats, point: Floats, deadline: float
    ) -> tuple[Indices, Floats, float]:
        """Farkas cuts, and the normalised cuts of the scenarios that seem the most infeasible.

        Also returns the work that this took.
        """
        linking = self._linking[task.block]
        subproblems = self._elastic(task.block, task.portion is not None)
        if task.portion:
            template = self._templates[task.block]
            task.elastic_portion = task.elastic_portion or Portion(
                elastic(task.portion.programs(template), len(linking), template)
            )
            subproblems.switch_to(task.elastic_portion)
        at, before = np.append(point[linking], 1.0), subproblems.work
        order = np.argsort(-(normalised(cuts) @ at), kind="stable")
        worst = np.sort(infeasible[order[: MOST_FEASIBILITY_CUTS // 2]])
        try:
            answers = subproblems.solve(task.rows[worst], at[:-1], deadline)
        except SubproblemError:  # The Farkas cuts will do.
            return infeasible, cuts, subproblems.work - before
        is_deep = (answers.outcomes == Outcome.OPTIMAL) & (answers.cuts @ at > _LEAST_INFEASIBILITY)
        cuts = np.vstack([answers.cuts[is_deep], cuts])
        return np.append(worst[is_deep], infeasible), cuts, subproblems.work - before

    def _feasibility_cuts(
        self, task: Task, infeasible: Indices, cuts: Floats, point: Floats
    ) -> list[FeasibilityCut]:
        linking, cuts, found = self._linking[task.block], normalised(cuts), []
        for row in deepest(cuts, point[linking], MOST_FEASIBILITY_CUTS):
            slope = np.zeros(len(point))
            slope[linking] = cuts[row, :-1]
            found.append(FeasibilityCut(slope, cuts[row, -1], int(task.scenarios[infeasible[row]])))
        return found


def deepest(cuts: Floats, point: Floats, count: int) -> Indices:
    """Which normalised cuts cut off `point` the most. Of parallel ones, only the tightest."""
    order = np.argsort(-(cuts @ np.append(point, 1.0)), kind="stable")
    first = np.unique(cuts[order, :-1].round(9), axis=0, return_index=True)[1]
    return order[np.sort(first)][:count]


def _effort(subproblems: Subproblems) -> Floats:
    return np.array([getattr(subproblems, name) for name in Effort._fields])
