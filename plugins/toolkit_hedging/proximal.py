"""The proximal subproblems: scenarios with multipliers and a penalty for leaving the centre."""

from functools import partial

import numpy as np
from scipy import sparse

from toolkit import LinearProgram
from toolkit.plugin import Floats, Indices, ProgramBatch, Solver
from toolkit.plugin.decomposition import (
    BatchSolver,
    Box,
    Budget,
    NonanticipativeVariables,
    Optima,
    SharedBatchSolver,
)

_BREAKPOINTS = np.array([0, 1 / 16, 1 / 4, 1, 4, 16, 64])
"""Of a piecewise linear penalty, in multiples of the scenarios' present deviation."""


class QuadraticProximal:
    """For linear programs, and for the relaxations of integer ones."""

    def __init__(
        self,
        nonants: NonanticipativeVariables,
        solver: type[Solver],
        programs: ProgramBatch | None = None,
        *,
        use_kernel: bool = True,
        shares_work: bool = False,
    ) -> None:
        """With `programs` in place of the scenarios, `values` go on to all their other columns.

        If it `shares_work` among the ranks, `solve` is collective.
        """
        self._indices, self.columns = nonants.indices, nonants.columns
        if programs:
            others = np.setdiff1d(np.arange(programs.base.column_count), nonants.columns)
            self.columns = np.append(nonants.columns, others)
        self.batch = BatchSolver(
            programs or nonants.programs, self.columns, solver, use_kernel=use_kernel
        )
        self._shared = SharedBatchSolver(self.batch, nonants.ranks) if shares_work else None

    def solve(
        self,
        multipliers: Floats,
        centre: Floats,
        rho: Floats,
        box: Box,
        budget: Budget,
        *,
        scenarios: Indices | None = None,
    ) -> Optima:
        """With `scenarios`, it solves only those, on this rank, and `multipliers` are theirs."""
        indices = self._indices if scenarios is None else self._indices[scenarios]
        alone = partial(self.batch.solve_quadratic, scenarios=scenarios)
        solve = self._shared.solve_quadratic if self._shared and scenarios is None else alone
        return solve(
            self._padded(rho[indices], 0.0),
            multipliers=self._padded(multipliers - (rho * centre)[indices], 0.0),
            lower=self._padded(box.lower[indices], -np.inf),
            upper=self._padded(box.upper[indices], np.inf),
            seconds=budget.seconds,
        )

    def _padded(self, table: Floats, filler: float) -> Floats:
        missing = len(self.columns) - table.shape[1]
        return np.hstack([table, np.full((len(table), missing), filler)]) if missing else table


class PiecewiseLinearProximal:
    """For integer and nonlinear programs. The square of a binary is linear. Any other variable
    is the centre plus segments up and down, whose rising slopes trace the parabola."""

    def __init__(self, nonants: NonanticipativeVariables, solver: type[Solver]) -> None:
        self._nonants, base = nonants, nonants.programs.base
        is_binary = (nonants.integer & (nonants.box.lower >= 0) & (nonants.box.upper <= 1))[
            nonants.indices
        ]
        self._is_binary = is_binary.all(axis=0)
        count, segments = np.count_nonzero(~self._is_binary), len(_BREAKPOINTS)
        pick = sparse.eye_array(base.column_count, format="csr")[nonants.columns[~self._is_binary]]
        unit, each = sparse.eye_array(count), np.ones((1, segments))
        rows = LinearProgram.from_arrays(
            0,
            sparse.hstack([pick, -unit, sparse.kron(unit, -each), sparse.kron(unit, each)]),
            row_lower=0,
            row_upper=0,
            column_lower=-np.inf,
        )
        linking = np.append(nonants.columns, np.arange(base.column_count, rows.column_count))
        self.batch = BatchSolver(
            nonants.programs.extended(rows), linking, solver, name_of=nonants.name_of
        )
        self._shared = SharedBatchSolver(self.batch, nonants.ranks)
        self.deviation = np.ones(nonants.size)
        """Sets the scale of the segments."""

    def solve(
        self, multipliers: Floats, centre: Floats, rho: Floats, box: Box, budget: Budget
    ) -> Optima:
        indices, others = self._nonants.indices, self._nonants.indices[:, ~self._is_binary]
        scales = np.maximum(
            self.deviation, np.where(self._nonants.integer, 1, 1e-7 * (1 + abs(centre)))
        )
        starts = scales[others][:, :, None] * _BREAKPOINTS
        ends = np.concatenate([starts[:, :, 1:], 100 * starts[:, :, -1:]], axis=2)
        shape = (len(indices), others.shape[1] * len(_BREAKPOINTS))
        # The last segment is endless, and steeper than any multiplier.
        slopes = rho[others][:, :, None] * (starts + ends) / 2
        slopes[:, :, -1] += 2 * np.abs(multipliers[:, ~self._is_binary])
        ends[:, :, -1] = np.inf
        slopes, lengths = slopes.reshape(shape), (ends - starts).reshape(shape)
        linear = multipliers + self._is_binary * (rho * (0.5 - centre))[indices]
        return self._shared.solve(
            multipliers=np.hstack([linear, 0 * others, slopes, slopes]),
            lower=np.hstack([box.lower[indices], centre[others], *np.zeros((2, *shape))]),
            upper=np.hstack([box.upper[indices], centre[others], lengths, lengths]),
            gap_tolerance=budget.gap_tolerance,
            seconds=budget.seconds,
        )


Proximal = QuadraticProximal | PiecewiseLinearProximal
