"""What solving a recourse subproblem yields: an affine function of the linked columns."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from toolkit.arrays import Floats
from toolkit.errors import SolverError
from toolkit.program import LinearProgram, least_in_box


class Outcome(IntEnum):
    OPTIMAL = 0
    """The cut is the subproblem's value at the point, and at most its value elsewhere."""
    INFEASIBLE = 1
    """The cut is positive at the point, and at most zero wherever the subproblem is feasible."""
    UNBOUNDED = 2
    UNSOLVED = 3


class Answers(NamedTuple):
    """A row for each subproblem that was asked for."""

    outcomes: NDArray[np.int8]
    cuts: Floats
    """The slope on each linked column, then the constant."""

    @classmethod
    def unsolved(cls, count: int, linked: int) -> "Answers":
        return cls(np.full(count, Outcome.UNSOLVED, np.int8), np.zeros((count, linked + 1)))


class SubproblemError(SolverError):
    """A solver failed on one member of a family."""

    def __init__(self, member: int, cause: str) -> None:
        super().__init__(member, cause)
        self.member, self.cause = member, cause


def cut_from(program: LinearProgram, linked: int, multipliers: Floats, *, priced: bool) -> Floats:
    """The dual objective of some row multipliers, as a cut; without `priced`, for zero costs.

    Its constant is minus infinity if the multipliers are not dual feasible.
    """
    reduced = priced * program.cost - multipliers @ program.matrix
    constant = least_in_box(multipliers, program.row_lower, program.row_upper) + least_in_box(
        reduced[linked:], program.column_lower[linked:], program.column_upper[linked:]
    )
    return np.append(reduced[:linked], constant)
