import numpy as np
import pytest
from scipy import sparse

from toolkit import LinearProgram
from toolkit_lshaped.master.tiny_slopes import without_tiny_slopes


@pytest.mark.parametrize("slope", [3e-13, -3e-13])
@pytest.mark.parametrize(
    ("lower", "upper"), [(0, 1), (-5, 1e12), (-1e12, 5), (2, np.inf), (-np.inf, 2)]
)
def test_a_cut_is_never_raised_and_barely_lowered_near_zero(slope, lower, upper):
    first = LinearProgram.from_arrays([0], [[0]], column_lower=lower, column_upper=upper)
    slopes, (constant,) = without_tiny_slopes(first, sparse.csr_array([[slope]]), np.zeros(1))
    new = slopes.toarray()[0, 0]
    points = np.array([-1e12, 0, 1e12]).clip(lower, upper)
    losses = slope * points - (new * points + constant)
    assert new == 0 or abs(new) >= 1e-11
    assert (losses >= -1e-20).all()
    assert losses[1] < 1e-9


def test_what_rounding_leaves_of_steep_slopes_is_dropped():
    first = LinearProgram.from_arrays([0, 0], [[0, 0]])
    residue = 4096.1 - (4096.1 + 1e-12)
    cuts = sparse.csr_array([[-4096.0, residue], [-1.0, residue]])
    slopes, constants = without_tiny_slopes(first, cuts, np.ones(2))
    assert slopes.toarray().tolist() == [[-4096, 0], [-1, -1e-11]]
    assert constants.tolist() == [1, 1]
