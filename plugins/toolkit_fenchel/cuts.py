"""The Fenchel cut generation subroutine (Boyd 1994; Beier 2011, figure 12), for many members."""

import time

import numpy as np

from toolkit import LinearProgram
from toolkit.plugin import (
    Box,
    Budget,
    Copies,
    FamilySolver,
    Floats,
    Outcome,
    Row,
    RowGenerator,
    Solver,
)
from toolkit_fenchel.separation import Separation

_MOST_POINTS = 200
"""Kept for each member."""


class FenchelCuts(RowGenerator):
    name = "fenchel"
    summary = (
        "the deepest cuts of each scenario's convex hull, by optimising over its integer points"
    )
    takes_scaling = True

    def __init__(self, copies: Copies, solver: type[Solver]) -> None:
        super().__init__(copies, solver)
        width = copies.programs.base.column_count
        self._family = FamilySolver(
            copies.programs.without_costs(), np.arange(width), solver, name_of=copies.name_of
        )
        self._points = [np.zeros((0, width)) for _ in copies.masses]

    def separate(self, points: dict[int, Floats], box: Box, budget: Budget) -> list[Row]:
        deadline = time.monotonic() + budget.seconds
        separations = {member: self._begin(member, x, box) for member, x in points.items()}
        members = list(separations)
        while members := [member for member in members if separations[member].advance()]:
            active = [separations[member] for member in members]
            found = self._family.solve(
                prices=[-each.direction / each.slack for each in active],
                lower=[each.searched.lower for each in active],
                upper=[each.searched.upper for each in active],
                members=np.array(members),
                slack=1.0,
                if_easy=True,
                seconds=deadline - time.monotonic(),
            )
            for row, (member, separation) in enumerate(zip(members, active, strict=True)):
                if found.outcomes[row] == Outcome.OPTIMAL:
                    # The right-hand side is the proven bound, not the value of the point.
                    separation.learn(found.values[row], -found.bounds[row] * separation.slack)
                    known = np.vstack([self._points[member], found.values[row]])
                    self._points[member] = known[-_MOST_POINTS:]
                elif found.outcomes[row] == Outcome.UNBOUNDED:
                    separation.learn_ray(found.values[row])
                else:
                    separation.give_up()
        return [Row(member, *each.cut) for member, each in separations.items() if each.cut]

    def _begin(self, member: int, point: Floats, box: Box) -> Separation:
        program = self.copies.program_within(member, box)
        known, own = self._points[member], Box(program.column_lower, program.column_upper)
        inside = known[((own.lower - 1e-7 <= known) & (known <= own.upper + 1e-7)).all(axis=1)]
        return Separation(point, own, inside, _is_packing(program), self.solver)


def _is_packing(program: LinearProgram) -> bool:
    """Whether a solution stays one when any of its values is lowered to its bound."""
    return bool(
        (program.matrix.data >= 0).all()
        and np.isinf(program.row_lower).all()
        and np.isfinite(program.column_lower).all()
        and not (program.column_lower[program.integer] % 1).any()
        and not program.curves
    )
