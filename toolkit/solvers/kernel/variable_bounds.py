"""A kernel for subproblems in which many rows, like `y <= u x`, only bound one variable.

At a given point of the linking columns, such a variable bound is a plain bound. The simplex method
then has a far smaller basis, and passes many bounds in one pivot.
"""

import numpy as np
from scipy import sparse

from toolkit.common.arguments import checked_numbers
from toolkit.common.arrays import Floats, Indices
from toolkit.model.batch import COLUMN_BOUNDS, ProgramBatch, entry_rows
from toolkit.solvers.answers import Answers, Outcome
from toolkit.solvers.kernel.binding import Kernel

_SMALLEST_DIVISOR = 1e-3
"""A smaller coefficient would magnify the row's tolerance too much."""
_LEAST_ROWS, _LEAST_SHARE = 10, 1 / 3
"""Taking out fewer rows saves less than it costs to turn reduced costs into cuts."""
_MOST_DENSE_SLOPES = 50_000
"""Up to here, dense products take less time than sparse ones need to start."""
_CROSSING = 1e-7
"""Bounds that cross by less are taken to meet."""


def kernel_for(programs: ProgramBatch, linking: int, *, keep_bases: bool) -> Kernel:
    """The quicker kind of kernel for the subproblems of a block."""
    count, base = len(places := _bounding_entries(programs, linking)), programs.base
    is_worthwhile = max(_LEAST_ROWS, _LEAST_SHARE * base.row_count) <= count < base.row_count
    if is_worthwhile and not base.convex_constraints:
        return VariableBoundKernel(programs, linking, places, keep_bases=keep_bases)
    return Kernel(programs, linking, keep_bases=keep_bases)


def _bounding_entries(programs: ProgramBatch, linking: int) -> Indices:
    """The one recourse entry of each row that gives all scenarios the same variable bound."""
    matrix = programs.base.matrix
    rows, is_own = entry_rows(matrix), matrix.indices >= linking
    is_bound = np.bincount(rows, is_own, matrix.shape[0]) == 1
    is_bound[rows[programs.varying("entries").places]] = False
    is_bound[programs.varying("row_lower").places] = False
    is_bound[programs.varying("row_upper").places] = False
    for side in COLUMN_BOUNDS:
        is_own &= ~np.isin(matrix.indices, programs.varying(side).places)
    return np.flatnonzero(is_own & is_bound[rows] & (np.abs(matrix.data) >= _SMALLEST_DIVISOR))


class _VariableBounds:
    """Bounds `slopes @ x + constant` on some columns, of which the tightest counts.

    They are all lower bounds: first those of the columns, and then those of their negatives.
    """

    def __init__(self, programs: ProgramBatch, linking: int, places: Indices) -> None:
        base, matrix = programs.base, programs.base.matrix
        self.rows, divisors = entry_rows(matrix)[places], matrix.data[places]
        self.columns, positions = np.unique(matrix.indices[places], return_inverse=True)
        count = len(self.columns)
        terms = sparse.diags_array(1 / np.abs(divisors)) @ matrix[self.rows][:, :linking]
        # The columns' own bounds come first, so that a row wins a tie.
        slopes = sparse.vstack([sparse.csr_array((2 * count, linking)), -terms, terms], "csr")
        constants = np.concatenate(
            [
                base.column_lower[self.columns],
                -base.column_upper[self.columns],
                base.row_lower[self.rows] / np.abs(divisors),
                -base.row_upper[self.rows] / np.abs(divisors),
            ]
        )
        owners = np.concatenate(
            [
                np.arange(2 * count),
                positions + count * (divisors < 0),
                positions + count * (divisors > 0),
            ]
        )
        kept = np.isfinite(constants) | (np.arange(len(owners)) < 2 * count)
        self._slopes, self._constants, self._owners = slopes[kept], constants[kept], owners[kept]
        if np.prod(self._slopes.shape) <= _MOST_DENSE_SLOPES:
            self._slopes = self._slopes.toarray()
        self._last_of_owner = np.cumsum(np.bincount(self._owners)) - 1

    def tightest_at(self, point: Floats) -> tuple[Floats, Floats | sparse.csc_array]:
        """The values, and a column of slopes for each."""
        values = self._slopes @ point + self._constants
        tightest = np.lexsort((values, self._owners))[self._last_of_owner]
        return values[tightest], self._slopes[tightest].T


class VariableBoundKernel(Kernel):
    """It only does `solve`. A binding bound's reduced cost becomes the dual of its row."""

    def __init__(
        self, programs: ProgramBatch, linking: int, places: Indices, *, keep_bases: bool
    ) -> None:
        base, bounds = programs.base, _VariableBounds(programs, linking, places)
        leading = np.append(np.arange(linking), bounds.columns)
        others = np.delete(np.arange(base.column_count), leading)
        rows = np.delete(np.arange(base.row_count), bounds.rows)
        reduced = programs.restrict(rows, np.append(leading, others))
        super().__init__(reduced, linking, leading=len(leading), keep_bases=keep_bases)
        self._variable_bounds, self._bounded = bounds, slice(linking, len(leading))
        self._point = np.full(linking, np.nan)
        self._ends, self._slopes = bounds.tightest_at(np.zeros(linking))

    def solve(self, scenarios: Indices, point: Floats, deadline: float) -> Answers:
        scenarios = self._checked(scenarios)
        point = checked_numbers("point", point, (self._linking,))
        if not np.array_equal(point, self._point):
            self._point = point.copy()
            self._ends, self._slopes = self._variable_bounds.tightest_at(point)
        lower, negated_upper = self._ends.reshape(2, -1)
        if (crossing := lower + negated_upper).max() > _CROSSING:
            return self._infeasible(len(scenarios), crossing)
        units = self._column_units[self._bounded]
        self._bounds[0][self._bounded] = np.minimum(lower, -negated_upper) / units
        self._bounds[1][self._bounded] = -negated_upper / units
        outcomes, cuts = Answers.unsolved(len(scenarios), self._leading)
        objectives = np.zeros(len(scenarios))
        self.stop_at(deadline)
        values = np.empty((len(scenarios), self._leading))
        self._solve(scenarios, self._point, outcomes, cuts, values, objectives)
        reduced_costs = cuts[:, self._bounded] / units
        duals = np.maximum(np.hstack([reduced_costs, -reduced_costs]), 0.0)
        slopes = cuts[:, : self._linking] + (self._slopes @ duals.T).T
        heights = objectives / self._cost_scale
        if len(infeasible := np.flatnonzero(outcomes == Outcome.INFEASIBLE.value)):
            terms = cuts[infeasible]
            heights[infeasible] = terms[:, : self._linking] @ point + terms[:, -1]
            heights[infeasible] += duals[infeasible] @ np.nan_to_num(self._ends, neginf=0.0)
        return Answers(outcomes, np.column_stack([slopes, heights - slopes @ point]))

    def _infeasible(self, count: int, crossing: Floats) -> Answers:
        """In all scenarios, by the column whose bounds cross the most."""
        slopes = self._slopes @ np.tile(np.arange(len(crossing)) == crossing.argmax(), 2)
        answers = Answers.unsolved(count, self._linking)
        answers.outcomes[:] = Outcome.INFEASIBLE
        answers.cuts[:] = np.append(slopes, crossing.max() - slopes @ self._point)
        return answers
