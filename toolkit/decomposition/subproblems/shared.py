"""Solve every rank's batch at once, so that a rank that has finished helps the others."""

import math
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from toolkit.common.arrays import Floats, Indices
from toolkit.decomposition.subproblems.batch_solver import BatchSolver, Traces
from toolkit.parallel.ranks import Ranks
from toolkit.parallel.task_farm import share_out
from toolkit.solvers.answers import Optima

_WORK_OF_A_CHUNK, _MOST_CHUNKS = 0.008, 12
"""In counted seconds. Lending a chunk to another rank takes about a quarter as long."""
_WORK_OF_A_FIRST_SEARCH = 0.002


class _Call(NamedTuple):
    method: str
    tables: dict[str, Floats]
    """Arguments with a row for each scenario."""
    settings: dict[str, Any]


class _Answer(NamedTuple):
    found: Optima
    learnt: Floats
    """What the searches have added to the pseudocosts."""
    traces: Traces | None
    """Only from another rank."""


@dataclass(eq=False)
class _Chunk:
    number: int
    batch_solver: BatchSolver
    scenarios: Indices
    call: _Call
    pseudocosts: Floats
    is_lent: bool = False
    batch = 0
    can_move = True

    @property
    def size(self) -> float:
        return len(self.scenarios)

    def __reduce__(self) -> tuple[Any, ...]:
        excerpt, scenarios = self.batch_solver._excerpt(self.scenarios), np.arange(self.size)
        return _Chunk, (self.number, excerpt, scenarios, self.call, self.pseudocosts, True)

    def solve(self, deadline: float) -> _Answer:
        """All chunks start from the same pseudocosts, so that their order does not matter."""
        solver, (method, tables, settings) = self.batch_solver, self.call
        pseudocosts = solver._afresh()
        pseudocosts[:] = self.pseudocosts
        seconds = deadline - time.monotonic()
        found = getattr(solver, method)(
            scenarios=self.scenarios, seconds=seconds, **tables, **settings
        )
        return _Answer(
            found, pseudocosts - self.pseudocosts, solver._traces() if self.is_lent else None
        )


class SharedBatchSolver:
    """The two methods of a `BatchSolver`, made collective. The answers do not depend on timing."""

    def __init__(self, batch_solver: BatchSolver, ranks: Ranks) -> None:
        self._batch_solver, self._ranks = batch_solver, ranks
        self._work: dict[tuple[str, bool, bool], float] = {}
        """For one scenario, in the last call of each kind."""

    def solve(
        self,
        *,
        multipliers: ArrayLike = 0.0,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        scenarios: Indices | None = None,
        seconds: float = math.inf,
        **settings: Any,
    ) -> Optima:
        """`settings` are the other arguments of `BatchSolver.solve`."""
        tables = {"multipliers": multipliers, "lower": lower, "upper": upper}
        return self._shared("solve", tables, settings, scenarios, seconds)

    def solve_quadratic(
        self, curvatures: ArrayLike, *, seconds: float = math.inf, **tables: ArrayLike
    ) -> Optima:
        """`tables` are the other arguments of `BatchSolver.solve_quadratic`."""
        return self._shared(
            "solve_quadratic", {"curvatures": curvatures, **tables}, {}, None, seconds
        )

    def _shared(
        self,
        method: str,
        tables: dict[str, Any],
        settings: dict[str, Any],
        scenarios: Indices | None,
        seconds: float,
    ) -> Optima:
        solver, deadline = self._batch_solver, time.monotonic() + seconds
        whole = {"scenarios": scenarios, "seconds": seconds, **tables, **settings}
        if self._ranks.size == 1:
            return getattr(solver, method)(**whole)
        scenarios = np.arange(solver._programs.size) if scenarios is None else scenarios
        kind = method, settings.get("relaxed", False), settings.get("if_easy", False)
        is_search = method == "solve" and not kind[1] and solver._programs.base.integer.any()
        work = len(scenarios) * self._work.get(kind, _WORK_OF_A_FIRST_SEARCH * is_search)
        count = min(int(work / _WORK_OF_A_CHUNK), _MOST_CHUNKS, len(scenarios))
        before = solver._work
        if count < 2:
            found = getattr(solver, method)(**whole)
            share_out(self._ranks, list[_Chunk](), lambda chunk: chunk.solve(deadline))
        else:
            shape = len(scenarios), len(solver._leading)
            tables = {name: np.broadcast_to(table, shape) for name, table in tables.items()}
            found = self._in_chunks(_Call(method, tables, settings), scenarios, count, deadline)
        if len(scenarios):
            self._work[kind] = round(solver._work - before, 9) / len(scenarios)
        return found

    def _in_chunks(self, call: _Call, scenarios: Indices, count: int, deadline: float) -> Optima:
        solver = self._batch_solver
        pseudocosts, chunks = solver._afresh().copy(), []
        for number, rows in enumerate(np.array_split(np.arange(len(scenarios)), count)):
            own = call._replace(tables={name: table[rows] for name, table in call.tables.items()})
            chunks.append(_Chunk(number, solver, scenarios[rows], own, pseudocosts))
        answers = share_out(self._ranks, chunks, lambda chunk: chunk.solve(deadline))
        for chunk, answer in zip(chunks, answers, strict=True):
            if answer.traces:
                solver._take_over(chunk.scenarios, answer.traces)
        solver._afresh()[:] = pseudocosts + sum(answer.learnt for answer in answers)
        return Optima._make(
            map(np.concatenate, zip(*(each.found for each in answers), strict=True))
        )
