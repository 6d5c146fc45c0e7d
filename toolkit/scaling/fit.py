"""Row and column exponents that bring a matrix's entries near 1 (Curtis and Reid 1972).

A least-squares fit of logarithms undoes any change of units exactly. It is reweighted here, so
that a few penalties or big Ms do not bend the units of all the rest.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from toolkit.arrays import Floats, Indices, Mask

_REWEIGHTINGS = 5
_MOST_STEPS = 100
_USUAL_MISFIT = 2.0
"""In powers of two. A number that is further off counts for less."""
_ANCHOR_WEIGHT = 0.1


class Links(NamedTuple):
    """Each asks that `size + exponents[first] - exponents[second]` be zero."""

    first: Indices
    second: Indices
    size: Floats
    is_anchor: Mask
    """Anchors only settle what the other links leave open, and are ignored when far off. Without
    them, a stock that loses 5% a period would get another unit in every period."""


def fitted_exponents(links: Links, count: int) -> Floats:
    """One for each of `count` rows and columns. Those of a connected set may all be shifted."""
    from scipy.sparse.linalg import cg  # Slow to import, and well-scaled models never need it.

    ends = np.column_stack([links.first, links.second]).ravel()
    signs, starts = np.tile([1.0, -1.0], len(links.size)), np.arange(0, len(ends) + 1, 2)
    incidence = sparse.csr_array((signs, ends, starts), (len(links.size), count))
    exponents, weights = np.zeros(count), np.where(links.is_anchor, _ANCHOR_WEIGHT, 1.0)
    for _ in range(_REWEIGHTINGS):
        weighted = incidence.T @ sparse.diags_array(weights)
        laplacian = weighted @ incidence + 1e-9 * sparse.eye_array(count)
        jacobi = sparse.diags_array(1 / laplacian.diagonal())
        exponents = cg(
            laplacian, -weighted @ links.size, exponents, rtol=1e-6, maxiter=_MOST_STEPS, M=jacobi
        )[0]
        misfit = np.maximum(np.abs(links.size + incidence @ exponents) / _USUAL_MISFIT, 1.0)
        weights = np.where(links.is_anchor, _ANCHOR_WEIGHT / misfit**3, 1 / misfit)
    return exponents
