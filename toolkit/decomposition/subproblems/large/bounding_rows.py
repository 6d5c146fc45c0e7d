"""Take the linking columns out of a subproblem, and with them the rows that become mere bounds.

Once capacities are fixed, a row such as `output <= 0.3 * capacity` only bounds one variable, and
in energy models most rows are of that kind. A solver's own presolve would remove them too, but
only for a cold start.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from toolkit.common.arrays import Floats, Indices
from toolkit.model.batch import Field, ProgramBatch, Varying, entry_rows
from toolkit.model.program import LinearProgram

_SMALLEST_DIVISOR = 1e-3


class Posed(NamedTuple):
    """One subproblem at one point."""

    full: LinearProgram
    reduced: LinearProgram
    """Its bounds may cross."""
    sources: Indices
    """For the lower and the upper bound of each column, the bounding row that sets it, or -1."""


class BoundingRows:
    def __init__(self, programs: ProgramBatch, linking: int) -> None:
        self._programs, self._linking, matrix = programs, linking, programs.base.matrix
        places, values = programs.varying("entries")
        least = np.abs(matrix.data)
        least[places] = np.abs(values).min(axis=0, initial=np.inf)
        rows, is_own = entry_rows(matrix), matrix.indices >= linking
        is_alone = is_own & (np.bincount(rows, is_own, matrix.shape[0])[rows] == 1)
        self._divisors = np.flatnonzero(is_alone & (least >= _SMALLEST_DIVISOR))
        """The place of the one recourse entry of each bounding row."""
        self._rows, self._columns = rows[self._divisors], matrix.indices[self._divisors] - linking
        self._kept_rows = np.delete(np.arange(matrix.shape[0]), self._rows)
        self._kept_entries = np.flatnonzero(is_own & np.isin(rows, self._kept_rows))
        numbered: dict[Field, Varying] = {
            field: Varying(places, np.arange(len(places), dtype=float)[None])
            for field, (places, _) in programs.differences.items()
            if field in ("cost", "entries")
        }
        self._origins = ProgramBatch(programs.base, numbered, 1).restrict(
            self._kept_rows, np.arange(linking, matrix.shape[1])
        )
        """Its one scenario says which columns of the tables the reduced programs keep."""
        self._reduced_base = self._origins.base.relaxed()
        self.switch_to(programs)

    def switch_to(self, programs: ProgramBatch) -> None:
        """Other scenarios of the block, whose entries are no smaller than the least so far."""
        differences = {}
        for field, (places, origins) in self._origins.differences.items():
            values = programs.differences[field].values
            if len(places) < values.shape[1]:
                values = values.take(origins[0].astype(np.intp), axis=1)
            differences[field] = Varying(places, values)
        self._programs = programs
        self.reduced = ProgramBatch(self._reduced_base, differences, programs.size)
        """The costs and the matrices of the reduced programs. Only `posed` has their bounds."""

    def posed(self, scenario: int, point: Floats) -> Posed:
        full, own = self._programs.scenario(scenario), slice(self._linking, None)
        shift = full.matrix @ np.append(point, np.zeros(full.column_count - self._linking))
        sides = np.array([full.row_lower, full.row_upper]) - shift
        divisors, columns = full.matrix.data[self._divisors], self._columns
        ends = sides.take(self._rows, axis=1) / divisors
        ends = np.where(divisors > 0, ends, ends[::-1])
        bounds = np.array([full.column_lower[own], full.column_upper[own]])
        sources = np.full(bounds.shape, -1)
        for bound, end, source, tighter in zip(
            bounds, ends, sources, (np.maximum, np.minimum), strict=True
        ):
            stated = bound[columns]
            tighter.at(bound, columns, end)
            setting = np.flatnonzero((end == bound[columns]) & (end != stated))
            source[columns[setting]] = setting
        shape = self.reduced.base.matrix
        entries = full.matrix.data[self._kept_entries]
        reduced = replace(
            self.reduced.base,
            cost=full.cost[own],
            matrix=sparse.csr_array((entries, shape.indices, shape.indptr), shape.shape),
            row_lower=sides[0][self._kept_rows],
            row_upper=sides[1][self._kept_rows],
            column_lower=bounds[0],
            column_upper=bounds[1],
        )
        return Posed(full, reduced, sources)

    def duals(self, posed: Posed, row_duals: Floats, reduced_costs: Floats) -> Floats:
        """For all rows. One that sets a binding bound takes over that column's reduced cost."""
        duals = np.zeros(posed.full.row_count)
        duals[self._kept_rows] = row_duals
        sources = np.where(reduced_costs > 0, posed.sources[0], posed.sources[1])
        columns = np.flatnonzero(sources >= 0)
        rows = sources[columns]
        divisors = posed.full.matrix.data[self._divisors[rows]]
        duals[self._rows[rows]] = reduced_costs[columns] / divisors
        return duals
