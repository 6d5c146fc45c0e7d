"""From a solver's claims to answers: retries, certificates, exact integers and sharp duals."""

import math
import time
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from toolkit.arrays import Floats
from toolkit.errors import SolverError
from toolkit.integers import INTEGRALITY_TOLERANCE, whole_lower, whole_upper
from toolkit.program import LinearProgram
from toolkit.solvers.interface import Solution, Solver
from toolkit.solvers.repairs import solve_without_entries, with_whole_numbers
from toolkit.stopping import seconds_until

Watch = Callable[[Solution], None]

USUAL_DUAL_TOLERANCE, SHARPEST_DUAL_TOLERANCE = 1e-7, 1e-10
_INTEGER_TOLERANCES = (INTEGRALITY_TOLERANCE, 1e-9)
_LARGEST_COST = 1e6
_SHARPENING, _MOST_REFINEMENTS = 2.0**10, 3


class Search(NamedTuple):
    """The settings for a run of an integer program."""

    program: LinearProgram
    gap: float
    """Relative or absolute: either is enough, which makes it the toolkit's gap."""
    tolerance: float
    watch: Watch | None


class RetryingSolver(Solver):
    """What is the same for every library. A subclass holds the program and makes the claims."""

    _retry_count: ClassVar[int]

    def __init__(self, program: LinearProgram, *, repeated: bool = False) -> None:
        self._integer = np.flatnonzero(program.integer)
        self._wants_rays = repeated and not len(self._integer)
        # Small probabilities scale costs down towards the usual tolerance.
        self._dual_tolerance = USUAL_DUAL_TOLERANCE if self._wants_rays else 1e-9
        self._raised_by_watch: BaseException | None = None
        self._scale = 1.0 if repeated else _cost_scale(program.cost)  # Costs may be added.
        """The library sees the objective times this, since its tolerances are absolute."""

    def solve(
        self, seconds: float = math.inf, *, gap: float = 1e-9, watch: Watch | None = None
    ) -> Solution:
        if not self._has_entries():
            # Libraries then give no rays, and without columns no status.
            return solve_without_entries(self.program())
        deadline = time.monotonic() + seconds
        if len(self._integer):
            return self._solve_with_integers(deadline, gap, watch)
        solution = self._solve_with_retries(deadline)
        for _ in range(_MOST_REFINEMENTS):
            if not solution.bound < solution.objective < math.inf or not self._sharpen():
                break
            solution = self._solve_with_retries(deadline)
        return solution

    @abstractmethod
    def _has_entries(self) -> bool: ...

    @abstractmethod
    def _claim(self, deadline: float, retry: int, search: Search | None) -> Solution | None:
        """One run, and None if its answer is in doubt. Retries count from 1, and start cold.

        `unbounded` may stand for infeasible, and `infeasible` has any ray that the library gave.
        """

    @abstractmethod
    def _rescale(self, program: LinearProgram) -> None:
        """Give the library the objective of `program` at the new `_scale`."""

    def _must_stop(self, deadline: float) -> bool:
        """For the library's callbacks to poll."""
        return self._raised_by_watch is not None or not seconds_until(deadline)

    def _guarded(self, watch: Watch) -> Watch:
        """Libraries swallow what their callbacks raise, so it is raised again after the run."""

        def guarded(solution: Solution) -> None:
            try:
                if not self._raised_by_watch:
                    watch(solution)
            except BaseException as error:
                self._raised_by_watch = error

        return guarded

    def _solve_with_integers(self, deadline: float, gap: float, watch: Watch | None) -> Solution:
        program, watch = self.program(), watch and self._guarded(watch)
        for tolerance in _INTEGER_TOLERANCES:
            search = Search(program, 0.99 * gap, tolerance, watch)
            found = self._solve_with_retries(deadline, search)
            is_final = tolerance == _INTEGER_TOLERANCES[-1] or found.status != "optimal"
            solution = with_whole_numbers(program, found, type(self), is_final=is_final)
            allowed = max(gap, 1e-7) * max(1.0, abs(solution.bound))
            if found.status != "optimal" or solution.objective <= found.objective + allowed / 100:
                return solution
            # A sharper search must allow the same whole numbers.
            lower = whole_lower(program.column_lower, program.integer)[self._integer]
            upper = whole_upper(program.column_upper, program.integer)[self._integer]
            self.set_column_bounds(self._integer, lower, upper)
        if math.isinf(solution.objective):
            raise SolverError(
                f"the solution from {self.name} is infeasible once its integers are rounded; "
                "the likely cause is a very large coefficient of an integer variable"
            )
        return solution

    def _sharpen(self) -> bool:
        """Make small reduced costs count for more; False if there is no room for that."""
        if self._dual_tolerance > SHARPEST_DUAL_TOLERANCE:
            self._dual_tolerance = SHARPEST_DUAL_TOLERANCE
            return True
        program = self.program()
        if np.abs(program.cost).max() * self._scale * _SHARPENING > _LARGEST_COST:
            return False
        self._scale *= _SHARPENING
        self._rescale(program)
        return True

    def _bound(self, objective: float, wrong_dual: float, values: Floats, is_sharp: bool) -> float:
        """A dual of the wrong sign, though within tolerance, matters where values are huge,
        or could be: until the tolerance is sharp, they are assumed to be."""
        doubt = wrong_dual / self._scale * np.abs(values).max(initial=0 if is_sharp else 1e4)
        return objective - doubt * (doubt > 1e-9 * max(1.0, abs(objective)))

    def _solve_with_retries(self, deadline: float, search: Search | None = None) -> Solution:
        for retry in range(1 + self._retry_count):
            answer = self._claim(deadline, retry, search)
            if error := self._raised_by_watch:
                self._raised_by_watch = None
                raise error
            if answer and answer.status in ("infeasible", "unbounded"):
                confirmed = self._with_ray if self._wants_rays else self._without_optimum
                answer = confirmed(answer, deadline)
            if answer:
                return answer
        raise SolverError(
            f"{self.name} gave no reliable answer, even from cold and rescaled; "
            "the likely cause is a very wide range of coefficients"
        )

    def _with_ray(self, claim: Solution, deadline: float) -> Solution | None:
        program, solver = self.program(), type(self)
        if claim.status == "unbounded":
            if not program.cost.any():
                return None
            search = solver(replace(program, cost=0 * program.cost), repeated=True)
            if (anything := search.solve(seconds_until(deadline))).status != "optimal":
                return anything
            # The library's own ray can be stale after a change.
            if (
                best := solver(program.directions()).solve(seconds_until(deadline))
            ).status != "optimal":
                return best if best.status == "time_limit" else None
            return Solution(status="unbounded", ray=best.values) if best.objective < 0 else None
        if claim.ray is not None and claim.ray.any() and program.is_refuted_by(claim.ray):
            return claim
        columns_cross = (program.column_lower > program.column_upper).any()
        if columns_cross or (program.row_lower > program.row_upper).any():
            return Solution(status="infeasible")
        return None

    def _without_optimum(self, claim: Solution, deadline: float) -> Solution | None:
        """Presolve may confuse infeasible with unbounded, so look for any feasible point."""
        program, solver = self.program(), type(self)
        if not program.cost.any():
            return Solution(status="infeasible")
        found = solver(replace(program, cost=np.zeros_like(program.cost))).solve(
            seconds_until(deadline)
        )
        if found.status != "optimal":
            return Solution(status=found.status)
        if claim.status == "unbounded":
            return Solution(status="unbounded")
        relaxed = solver(program.relaxed(), repeated=True).solve(seconds_until(deadline))
        return Solution(status=relaxed.status) if relaxed.status != "optimal" else None


def _cost_scale(cost: Floats) -> float:
    """A power of two that lifts typical costs to 0.01, as far as the largest one allows."""
    sizes = np.abs(cost[cost != 0])
    if not len(sizes):
        return 1.0
    wanted = min(0.01 / np.median(sizes), _LARGEST_COST / sizes.max())
    return float(np.exp2(max(np.floor(np.log2(wanted)), 0)))
