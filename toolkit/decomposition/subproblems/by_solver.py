"""Solve a batch of subproblems one by one, in a single instance of a solver."""

from dataclasses import replace

import numpy as np

from toolkit.common.arrays import Floats, Indices
from toolkit.common.errors import SolverError
from toolkit.decomposition.subproblems.duality import SubproblemError, cut_from
from toolkit.model.batch import Field, ProgramBatch, Varying, entry_rows, field_of, with_fields
from toolkit.model.program import LinearProgram, cone
from toolkit.parallel.signals import seconds_until
from toolkit.solvers.answers import Answers, Outcome
from toolkit.solvers.interface import Solution, Solver

_BOUNDS: tuple[Field, ...] = ("column_lower", "column_upper", "row_lower", "row_upper")


class BySolver:
    """Keeps a basis for each scenario, since memory grows with the number of instances."""

    def __init__(
        self,
        programs: ProgramBatch,
        linking: int,
        solver: type[Solver],
        *,
        keep_bases: bool = True,
        recession: bool = False,
    ) -> None:
        """With `recession`, points are directions and finite bounds count as zero. The cuts
        still hold for the true bounds, and have the subproblems' slope far along the direction.
        """
        self._programs, self._linking = programs, np.arange(linking)
        self._keep_bases, self._recession = keep_bases, recession
        self._solved = _recession_cones(programs) if recession else programs
        self.instance = solver(self._solved.base.relaxed(), repeated=True)
        self.calls = self.pivots = 0
        self.bases: dict[int, object] = {}
        self._columns = self._bounds("column_lower", "column_upper")
        self._rows = self._bounds("row_lower", "row_upper")
        places = programs.varying("entries").places
        self._entries = programs.base.matrix.data[places]
        self._entry_rows = entry_rows(programs.base.matrix)[places]
        self._entry_columns = programs.base.matrix.indices[places].astype(np.intp)

    def solve(self, scenarios: Indices, point: Floats, deadline: float) -> Answers:
        answers = Answers.unsolved(len(scenarios), len(point))
        for row, scenario in enumerate(scenarios.tolist()):
            answers.outcomes[row], answers.cuts[row], _ = self.solve_one(scenario, point, deadline)
            if answers.outcomes[row] == Outcome.UNSOLVED:
                break
        return answers

    def solve_one(
        self, scenario: int, point: Floats, deadline: float
    ) -> tuple[Outcome, Floats, Solution | None]:
        nothing = np.zeros(len(point) + 1)
        if not (seconds := seconds_until(deadline)):
            return Outcome.UNSOLVED, nothing, None
        try:
            self._load(scenario, point)
            solution = self.instance.solve(seconds)
            self.calls += 1
            self.pivots += solution.pivots
            if solution.status == "optimal":
                if self._keep_bases:
                    self.bases[scenario] = self.instance.basis()
                return Outcome.OPTIMAL, self._optimality_cut(scenario, point, solution), solution
            if solution.status == "infeasible":
                return Outcome.INFEASIBLE, self._feasibility_cut(scenario, point, solution), None
        except SolverError as error:
            raise SubproblemError(scenario, str(error)) from error
        unbounded = solution.status == "unbounded"
        return Outcome.UNBOUNDED if unbounded else Outcome.UNSOLVED, nothing, None

    def _bounds(self, lower: Field, upper: Field) -> tuple[Indices, Floats, Floats]:
        batch = self._solved
        places = np.union1d(batch.varying(lower).places, batch.varying(upper).places)
        return places, batch.table(lower, places), batch.table(upper, places)

    def _load(self, scenario: int, point: Floats) -> None:
        instance = self.instance
        instance.set_column_bounds(self._linking, point, point)
        for change, (places, lower, upper) in (
            (instance.set_column_bounds, self._columns),
            (instance.set_row_bounds, self._rows),
        ):
            if len(places):
                change(places, lower[scenario], upper[scenario])
        if costs := self._programs.differences.get("cost"):
            instance.set_costs(costs.places, costs.values[scenario])
        if entries := self._programs.differences.get("entries"):
            values = entries.values[scenario]
            new = values != self._entries
            instance.set_entries(self._entry_rows[new], self._entry_columns[new], values[new])
            self._entries = values
        if scenario in self.bases:
            instance.set_basis(self.bases[scenario])

    def _optimality_cut(self, scenario: int, point: Floats, solution: Solution) -> Floats:
        if self._recession:
            return _checked(
                cut_from(
                    self._programs.scenario(scenario),
                    len(point),
                    solution.row_duals,
                    with_costs=True,
                )
            )
        slope = solution.reduced_costs[: len(point)]
        return np.append(slope, solution.objective - slope @ point)

    def _feasibility_cut(self, scenario: int, point: Floats, solution: Solution) -> Floats:
        has_tangents = bool(self._programs.base.convex_constraints)
        program = self.instance.program() if has_tangents else self._programs.scenario(scenario)
        return feasibility_cut(program, point, solution.ray, is_direction=self._recession)


def feasibility_cut(
    program: LinearProgram, point: Floats, ray: Floats | None, *, is_direction: bool = False
) -> Floats:
    """From Farkas multipliers of the rows, and checked to cut off `point`."""
    if ray is None or not ray.any():  # Bounds cross, whatever the point.
        return np.append(np.zeros(len(point)), 1.0)
    cut = _checked(cut_from(program, len(point), ray / np.abs(ray).max(), with_costs=False))
    if not cut[:-1] @ point + (0.0 if is_direction else cut[-1]) > 0:
        raise SolverError("the solver's proof of infeasibility does not cut off the point")
    return cut


def _checked(cut: Floats) -> Floats:
    if not np.isfinite(cut).all():
        raise SolverError("the solver's multipliers are not dual feasible")
    return cut


def _recession_cones(programs: ProgramBatch) -> ProgramBatch:
    base = with_fields(programs.base, {f: cone(field_of(programs.base, f)) for f in _BOUNDS})
    differences = {
        field: Varying(places, cone(values) if field in _BOUNDS else values)
        for field, (places, values) in programs.differences.items()
    }
    return replace(programs, base=base, differences=differences)
