"""Solvers drop tiny coefficients, which can make a cut invalid. This weakens such terms first."""

import numpy as np
from scipy import sparse

from toolkit import LinearProgram
from toolkit.plugin import Floats

_TINY = 1e-11
_ROUNDING = 1e-14
_RESIDUE = 2.0**-48
"""Of a cut's steepest slope. A tiny one below it is what rounding has left of duals that cancel,
and thousands of those can keep the simplex method from ending."""
_NEGLIGIBLE_LOSS = 1e-10


def without_tiny_slopes(
    first: LinearProgram, slopes: sparse.csr_array, constants: Floats
) -> tuple[sparse.csr_array, Floats]:
    """Cuts `slopes @ x + constants` that are nowhere higher within the first stage's bounds.

    A tiny term becomes its least value. Where that is at a far bound, which would ruin the cut,
    the term is instead made steeper about the near one.
    """
    tiny = np.flatnonzero(np.abs(slopes.data) < _TINY)
    columns, old = slopes.indices[tiny], slopes.data[tiny]
    cuts = np.searchsorted(slopes.indptr, tiny, side="right") - 1
    steepest = abs(slopes).max(axis=1).toarray().ravel()[cuts] if len(tiny) else 0.0
    old = np.where(np.abs(old) < np.maximum(_ROUNDING, _RESIDUE * steepest), 0.0, old)
    bounds = first.column_lower[columns], first.column_upper[columns]
    least_at, most_at = np.where(old > 0, *bounds), np.where(old < 0, *bounds)
    is_far = np.abs(least_at) > np.abs(most_at) + _NEGLIGIBLE_LOSS / np.maximum(
        np.abs(old), _ROUNDING
    )
    anchors = np.where(is_far, most_at, least_at)
    movable = np.isfinite(anchors) & (old != 0)  # A free column keeps its term.
    new = np.where(movable, is_far * np.sign(old) * _TINY, old)
    shifts = np.bincount(cuts[movable], (old - new)[movable] * anchors[movable], len(constants))
    slopes.data[tiny] = new
    slopes.eliminate_zeros()
    return slopes, constants + shifts
