"""Asynchronous projective hedging (Eckstein, Watson and Woodruff 2025).

Each scenario's last solution, however old, gives a point and a subgradient. Together they cut off
the present centre and multipliers from the optimal ones, which are then projected on that cut. So
no step has to wait for a scenario. If all solutions are new, it is a step of progressive hedging.
"""

import time
from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from toolkit.plugin import Floats, Indices, Mask
from toolkit.plugin.decomposition import Box, Budget, Optima, Outcome, Replies, TaskFarm
from toolkit.plugin.solvers import seconds_until
from toolkit_hedging.consensus import ScenarioConsensus
from toolkit_hedging.proximal import Proximal, QuadraticProximal

_PASSES = 8
"""Between two iterations in which all ranks meet, they answer this many times for all tasks."""
_TASKS_A_RANK, _ORDERS_A_RANK = 4, 2


@dataclass(frozen=True)
class _Task:
    """It stays on its rank. A slow rank just answers less often."""

    number: int
    scenarios: Indices
    size: float
    can_move: bool = False

    @property
    def batch(self) -> int:
        return self.number


class _Share(NamedTuple):
    """Tables with a row for each scenario."""

    masses: Floats
    indices: Indices
    multipliers: Floats
    values: Floats
    subgradients: Floats
    """Negated, and of the scenarios' costs at `values`."""


_Answer = tuple[Mask, Floats, Floats]
"""Which scenarios were solved, with their values and subgradients."""


class ProjectiveConsensus(ScenarioConsensus):
    """An iteration is many projective steps, and then one of progressive hedging, which judges
    convergence and adapts rho. Its proximal problems must be quadratic programs."""

    _subgradients: Floats | None = None

    def iterate(self, proximal: Proximal, box: Box, budget: Budget) -> Optima:
        assert isinstance(proximal, QuadraticProximal)
        deadline = time.monotonic() + budget.seconds
        if self._subgradients is not None:
            self._project(proximal, box, budget, self._subgradients)
        (centre, multipliers), rho, indices = self.start, self.rho, self._nonants.indices
        found = super().iterate(proximal, box, budget.until(deadline))
        is_complete = not self._nonants.total(1.0 * (found.outcomes != Outcome.OPTIMAL))[0]
        subgradients = multipliers + rho[indices] * (self.values - centre[indices])
        self._subgradients = subgradients if is_complete else None
        return found

    def _project(
        self, proximal: QuadraticProximal, box: Box, budget: Budget, subgradients: Floats
    ) -> None:
        nonants, ranks, rho = self._nonants, self._nonants.ranks, self.rho
        deadline, count = time.monotonic() + budget.seconds, len(nonants.masses)

        def solve(task: _Task, question: tuple[Floats, Floats]) -> _Answer:
            (centre, multipliers), indices = question, nonants.indices[task.scenarios]
            found = proximal.solve(
                multipliers, centre, rho, box, budget.until(deadline), scenarios=task.scenarios
            )
            new = multipliers + rho[indices] * (found.values - centre[indices])
            return found.outcomes == Outcome.OPTIMAL, found.values, new

        pieces = np.array_split(np.arange(count), min(_TASKS_A_RANK, count)) if count else []
        first = ranks.rank * _TASKS_A_RANK
        tasks = [_Task(first + k, each, len(each)) for k, each in enumerate(pieces)]
        own = _Share(
            nonants.masses, nonants.indices, self.start.multipliers, self.values, subgradients
        )
        shares, farm = ranks.gather((own, tasks)), TaskFarm[_Task, _Answer](ranks, tasks, solve)
        steps = _Steps(shares, self.start.centre, rho) if shares else None
        centre = farm.lead(None, lambda _: steps.run(farm, deadline) if steps else self.centre)
        multipliers = ranks.scatter(steps.multipliers_by_rank() if steps else [])
        self.start = self.start._replace(centre=centre, multipliers=multipliers)


class _Steps:
    """Rank 0's part."""

    def __init__(
        self, shares: list[tuple[_Share, list[_Task]]], centre: Floats, rho: Floats
    ) -> None:
        self._all = _Share._make(map(np.concatenate, zip(*(own for own, _ in shares), strict=True)))
        self._firsts = np.cumsum([0, *(len(own.masses) for own, _ in shares)])
        self._idle = [deque(tasks) for _, tasks in shares]
        """By rank, the tasks without an order, the one with the oldest solutions first."""
        self._centre, self._rho = centre, rho
        self._index_masses = self._sums(np.ones(self._all.indices.shape))

    def run(self, farm: TaskFarm[_Task, _Answer], deadline: float) -> Floats:
        """Returns the new centre."""
        left = _PASSES * sum(map(len, self._idle))
        under_way: list[tuple[int, _Task, Replies[Any]]] = []
        free = [
            rank
            for rank, idle in enumerate(self._idle)
            for _ in range(min(_ORDERS_A_RANK, len(idle)))
        ]
        while free or under_way:
            for rank in free if left > 0 and seconds_until(deadline) else ():
                task, left = self._idle[rank].popleft(), left - 1
                question = self._centre, self._all.multipliers[self._firsts[rank] + task.scenarios]
                under_way.append((rank, task, farm.order([task.batch], question, rank)[0]))
            farm.wait(lambda: not under_way or any(not each.missing for *_, each in under_way))  # noqa: B023
            answered = [each for each in under_way if not each[2].missing]
            under_way, free = [each for each in under_way if each[2].missing], []
            for rank, task, replies in answered:
                ((is_solved, values, subgradients),) = replies.read()
                rows = self._firsts[rank] + task.scenarios[is_solved]
                self._all.values[rows] = values[is_solved]
                self._all.subgradients[rows] = subgradients[is_solved]
                self._idle[rank].append(task)
                free.append(rank)
            self._step()
        return self._centre

    def multipliers_by_rank(self) -> list[Floats]:
        return np.split(self._all.multipliers, self._firsts[1:-1])

    def _step(self) -> None:
        """The projection, in the norm in which rho weighs the centre against the multipliers."""
        _, indices, multipliers, values, subgradients = self._all
        deviations = values - (self._sums(values) / self._index_masses)[indices]
        drift = self._sums(subgradients) / self._index_masses / self._rho
        violation = self._sums(
            (self._centre[indices] - values) * (multipliers - subgradients)
        ).sum()
        slope = self._rho @ (self._sums(deviations**2) + self._index_masses * drift**2)
        if violation > 0 and slope > 0:
            self._centre = self._centre + violation / slope * drift
            multipliers += violation / slope * self._rho[indices] * deviations

    def _sums(self, table: Floats) -> Floats:
        weighted = (self._all.masses[:, None] * table).ravel()
        return np.bincount(self._all.indices.ravel(), weighted, len(self._rho)).astype(float)
