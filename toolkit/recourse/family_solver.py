"""Solve the members of a family again and again, under new prices and bounds on some columns."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from toolkit.arrays import Floats, Indices
from toolkit.errors import SolverError
from toolkit.family import COLUMN_BOUNDS, Field, ProgramFamily, Varying, with_fields
from toolkit.integers import whole_lower, whole_upper
from toolkit.program import LinearProgram
from toolkit.recourse import kernel
from toolkit.recourse.cuts import Optima, Outcome, cut_from
from toolkit.solvers.interface import Solution, Solver
from toolkit.solvers.quadratic import solve_quadratic
from toolkit.stopping import seconds_until

_STEERED: tuple[Field, ...] = ("cost", *COLUMN_BOUNDS)
_OUTCOMES = {
    "optimal": Outcome.OPTIMAL,
    "infeasible": Outcome.INFEASIBLE,
    "unbounded": Outcome.UNBOUNDED,
    "time_limit": Outcome.UNSOLVED,
}
_ENTRIES_BETWEEN_CLOCK_CHECKS = 300_000
_SEARCHES_BETWEEN_CLOCK_CHECKS = 4
_SEARCH_EFFORT = 30_000_000
"""Nodes times entries, after which the kernel leaves an integer program to the solver."""
_EASY_EFFORT = 1_000_000
_LEAST_ROWS_FOR_SOLVER = 5000
"""From here on, the kernel's first solve of an LP takes several times as long as the solver's."""


class FamilySolver:
    """The kernel answers what it can prove, from each member's last basis and last integers.
    The solver takes the rest. No method is collective."""

    def __init__(
        self,
        programs: ProgramFamily,
        steered: Indices,
        solver: type[Solver],
        *,
        use_kernel: bool = True,
        name_of: Callable[[int], str] = "member {}".format,
    ) -> None:
        base, self._solver, self._name_of = programs.base, solver, name_of
        order = np.append(steered, np.setdiff1d(np.arange(base.column_count), steered))
        self._offsets = programs.table("offset", np.array([0]))[:, 0]
        programs = _with_whole_bounds(programs.restrict(np.arange(base.row_count), order))
        self._leading = np.arange(len(steered))
        self._own = [programs.table(field, self._leading) for field in _STEERED]
        for field, table in zip(_STEERED, self._own, strict=True):
            programs = programs.with_values(field, self._leading, table)
        self._programs = programs
        self._steering = [_last_places(programs.varying(f), len(steered)) for f in _STEERED]
        self._integer_order = np.argsort(order[programs.base.integer])
        self._whole = np.full((programs.size, base.integer.sum()), np.nan)
        self._size = 1 + base.matrix.nnz + base.row_count + base.column_count
        self._kernel = None
        if use_kernel and not kernel.obstacle(programs):
            self._kernel = kernel.Kernel(programs, 0, leading=len(steered))
        is_linear = not (base.integer.any() or base.curves)
        self._prefers_solver = is_linear and base.row_count >= _LEAST_ROWS_FOR_SOLVER
        self._bases: dict[int, object] = {}
        self.solver_calls = 0

    def solve(
        self,
        *,
        prices: ArrayLike = 0.0,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        members: Indices | None = None,
        relaxed: bool = False,
        slack: float = 0.0,
        if_easy: bool = False,
        seconds: float = math.inf,
    ) -> Optima:
        """Add `prices` to the costs of the steered columns, and keep them within bounds too.

        These are tables of members by steered columns, or broadcast to that. Integer programs are
        solved to the absolute gap `slack`. Members stay `UNSOLVED` only if time runs out,
        or with `if_easy`, if the kernel's search is not short.
        """
        deadline = time.monotonic() + seconds
        members = self._steer(members, prices, lower, upper)
        found = Optima.unsolved(len(members), len(self._leading), self._whole.shape[1])
        for_kernel = np.arange(0 if self._prefers_solver else len(members))
        for rows in self._chunks(for_kernel, self._batch, deadline):
            assert self._kernel
            _copy(self._kernel.relax(members[rows]), found, rows)
        for row in _until(found.outcomes == Outcome.UNSOLVED, deadline):
            self._relax_by_solver(members[row], found, row, deadline)
        if self._whole.shape[1] and not relaxed:
            self._search(members, found, slack, if_easy, deadline)
        found.bounds[found.outcomes == Outcome.INFEASIBLE] = np.inf
        found.cuts[:, -1] += self._offsets[members] * np.isfinite(found.bounds)
        found.objectives[:] += self._offsets[members]
        found.bounds[:] += self._offsets[members]
        return found

    def solve_quadratic(
        self,
        curvatures: ArrayLike,
        *,
        prices: ArrayLike = 0.0,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        seconds: float = math.inf,
    ) -> Optima:
        """Relax all members, and charge `curvatures * x**2 / 2` on the steered columns too.

        The family must be linear. There are no bounds or cuts, and members without an optimum
        stay `UNSOLVED`.
        """
        deadline = time.monotonic() + seconds
        members = self._steer(None, prices, lower, upper)
        found = Optima.unsolved(len(members), len(self._leading), 0)
        table = np.broadcast_to(np.asarray(curvatures, float), found.values.shape)
        for rows in self._chunks(members, self._batch, deadline):
            assert self._kernel
            _copy(self._kernel.descend(rows, table[rows]), found, rows)
        for row in _until(found.outcomes == Outcome.UNSOLVED, deadline):
            program = self._programs.member(row)
            curvature = np.append(table[row], np.zeros(program.column_count - table.shape[1]))
            self.solver_calls += 1
            if solution := solve_quadratic(program, curvature):
                self._note(solution, found, row)
        found.objectives[:] += self._offsets
        return found

    @property
    def nodes(self) -> int:
        """Of the kernel's integer searches so far. A solver's are not counted."""
        return self._kernel.nodes if self._kernel else 0

    @property
    def _batch(self) -> int:
        return 1 + _ENTRIES_BETWEEN_CLOCK_CHECKS // self._size

    def _steer(
        self, members: Indices | None, prices: ArrayLike, lower: ArrayLike, upper: ArrayLike
    ) -> Indices:
        chosen = slice(None) if members is None else members
        operations = ((np.add, prices), (np.maximum, lower), (np.minimum, upper))
        for table, own, (combine, given) in zip(self._steering, self._own, operations, strict=True):
            table[chosen] = combine(own[chosen], given)
        return np.arange(self._programs.size) if members is None else members

    def _chunks(self, rows: Indices, size: int, deadline: float) -> Iterator[Indices]:
        """For the kernel, as long as there is time."""
        for start in range(0, len(rows) if self._kernel else 0, size):
            if self._kernel and seconds_until(deadline):
                self._kernel.stop_at(deadline)
                yield rows[start : start + size]

    def _search(
        self, members: Indices, found: Optima, slack: float, if_easy: bool, deadline: float
    ) -> None:
        is_open = found.outcomes == Outcome.OPTIMAL
        found.outcomes[is_open], found.objectives[is_open] = Outcome.UNSOLVED, np.inf
        relaxed_bounds = found.bounds.copy()
        most_nodes = 10 + (_EASY_EFFORT if if_easy else _SEARCH_EFFORT) // self._size
        for rows in self._chunks(np.flatnonzero(is_open), _SEARCHES_BETWEEN_CLOCK_CHECKS, deadline):
            assert self._kernel
            _copy(
                self._kernel.search(members[rows], slack, most_nodes, self._whole), found, rows, 4
            )
        is_left = is_open & (found.outcomes == Outcome.UNSOLVED)
        found.bounds[is_left] = relaxed_bounds[is_left]
        for row in _until(is_left & (not if_easy or self._kernel is None), deadline):
            program = self._programs.member(members[row])
            sizes = np.abs([1.0, relaxed_bounds[row], found.objectives[row]])
            gap = max(slack / sizes[np.isfinite(sizes)].max(), 1e-9)
            solution = self._run(members[row], program, deadline, gap)[0]
            self._note(solution, found, row)
            found.bounds[row] = max(solution.bound, relaxed_bounds[row])
            if len(solution.values):
                self._whole[members[row]] = solution.values[program.integer]
        found.cuts[is_open & (found.outcomes == Outcome.INFEASIBLE)] = 0
        for row in _until(found.outcomes == Outcome.UNBOUNDED, deadline):
            program = self._programs.member(members[row])
            anything = self._run(members[row], replace(program, cost=0 * program.cost), deadline)[0]
            if anything.status != "optimal":
                found.outcomes[row], found.cuts[row] = _OUTCOMES[anything.status], 0
        found.integers[:] = self._whole[np.ix_(members, self._integer_order)]

    def _relax_by_solver(self, member: int, found: Optima, row: int, deadline: float) -> None:
        program = self._programs.member(member).relaxed()
        solution, instance = self._run(member, program, deadline)
        self._note(solution, found, row)
        count = len(self._leading)
        if solution.status == "optimal":
            slopes = solution.reduced_costs[:count]
            found.cuts[row] = np.append(slopes, solution.bound - slopes @ found.values[row])
        elif solution.status == "unbounded":
            assert solution.ray is not None
            ray = solution.ray / (np.abs(solution.ray[:count]).max(initial=0.0) or 1.0)
            own_cost = np.append(self._own[0][member], program.cost[count:])
            found.values[row], found.cuts[row] = ray[:count], np.append(ray[:count], own_cost @ ray)
        elif solution.ray is not None:
            multipliers = solution.ray / np.abs(solution.ray).max()
            cut = cut_from(instance.program(), count, multipliers, priced=False)
            found.cuts[row] = cut if np.isfinite(cut).all() else 0

    def _run(
        self, member: int, program: LinearProgram, deadline: float, gap: float = 1e-9
    ) -> tuple[Solution, Solver]:
        self.solver_calls += 1
        try:
            instance = self._solver(program, repeated=not program.integer.any())
            if member in self._bases:
                instance.set_basis(self._bases[member])
            solution = instance.solve(seconds_until(deadline), gap=gap)
            if self._prefers_solver and solution.status == "optimal":
                self._bases[member] = instance.basis()
            return solution, instance
        except SolverError as error:
            raise SolverError(
                f"the subproblem of {self._name_of(member)} failed: {error}"
            ) from error

    def _note(self, solution: Solution, found: Optima, row: int) -> None:
        found.outcomes[row] = _OUTCOMES[solution.status]
        found.objectives[row], found.bounds[row] = solution.objective, solution.bound
        if len(solution.values):
            found.values[row] = solution.values[: len(self._leading)]


def _until(chosen: np.ndarray, deadline: float) -> Iterator[int]:
    return (row for row in np.flatnonzero(chosen).tolist() if seconds_until(deadline))


def _copy(source: Optima, target: Optima, rows: Indices, fields: int = 5) -> None:
    for name in Optima._fields[:fields]:
        getattr(target, name)[rows] = getattr(source, name)


def _last_places(varying: Varying, count: int) -> Floats:
    return varying.values[:, varying.values.shape[1] - count :]


def _with_whole_bounds(programs: ProgramFamily) -> ProgramFamily:
    base, differences = programs.base, dict(programs.differences)
    for field, rounded in zip(COLUMN_BOUNDS, (whole_lower, whole_upper), strict=True):
        base = with_fields(base, {field: rounded(getattr(base, field), base.integer)})
        if field in differences:
            places, values = differences[field]
            differences[field] = Varying(places, rounded(values, base.integer[places]))
    return ProgramFamily(base, differences, programs.size)
