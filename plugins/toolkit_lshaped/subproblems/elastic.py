"""Subproblems that measure how infeasible a point is, and so give its deepest feasibility cut."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from toolkit import LinearProgram
from toolkit.plugin import ProgramBatch


def elastic(programs: ProgramBatch, linking: int, like: ProgramBatch | None = None) -> ProgramBatch:
    """Minimise one amount by which every row with a linking column may be broken.

    Its dual normalises the multipliers of just those rows, which favours cuts from few of them
    (Fischetti, Salvagnin and Zanette 2010). A row gives way in proportion to its linking entries,
    so that its unit does not matter. An optimality cut of this batch, set to at most zero, is a
    feasibility cut of `programs`. Those proportions may be taken from another batch, `like`.
    """
    base = programs.base
    sizes = np.abs(base.matrix.data)
    places, values = (like or programs).varying("entries")
    sizes[places] = np.abs(values).max(axis=0, initial=0.0)
    magnitudes = sparse.csr_array(
        (sizes, base.matrix.indices, base.matrix.indptr), base.matrix.shape
    )
    weights = magnitudes[:, :linking].sum(axis=1)
    has_lower, has_upper = np.isfinite(base.row_lower), np.isfinite(base.row_upper)
    for has_side, (places, _) in (
        (has_lower, programs.varying("row_lower")),
        (has_upper, programs.varying("row_upper")),
    ):
        has_side[places] = True
    # A row with two sides keeps the upper one, and a copy of it gets the lower.
    split = np.flatnonzero((weights > 0) & has_lower & has_upper)
    copies, infinite = base.row_count + np.arange(len(split)), np.full(len(split), np.inf)
    programs = (
        programs.without_costs()
        .restrict(np.append(np.arange(base.row_count), split), np.arange(base.column_count))
        .with_values("row_lower", split, -infinite)
        .with_values("row_upper", copies, infinite)
    )
    return _with_column(programs, np.append(np.where(has_upper, -weights, weights), weights[split]))


def _with_column(programs: ProgramBatch, entries: np.ndarray) -> ProgramBatch:
    """With a last column that is nonnegative and costs 1."""
    base, rows = programs.base, np.flatnonzero(entries)
    old, ends = base.matrix, base.matrix.indptr[rows + 1]
    matrix = sparse.csr_array(
        (
            np.insert(old.data, ends, entries[rows]),
            np.insert(old.indices, ends, base.column_count),
            old.indptr + np.append(0, np.cumsum(entries != 0)).astype(old.indptr.dtype),
        ),
        (base.row_count, base.column_count + 1),
    )
    differences = dict(programs.differences)
    if moved := differences.get("entries"):
        shifts = np.searchsorted(ends, moved.places, side="right")
        differences["entries"] = moved._replace(places=moved.places + shifts)
    grown = LinearProgram(
        cost=np.append(base.cost, 1.0),
        matrix=matrix,
        row_lower=base.row_lower,
        row_upper=base.row_upper,
        column_lower=np.append(base.column_lower, 0.0),
        column_upper=np.append(base.column_upper, np.inf),
        integer=np.zeros(base.column_count + 1, bool),
    )
    return replace(programs, base=grown, differences=differences)
