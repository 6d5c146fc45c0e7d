"""What every solver must do."""

import numpy as np
import pytest
from scipy import sparse

from toolkit import LinearProgram
from toolkit.registry import installed

INF = np.inf


@pytest.fixture(params=installed().all("solver"))
def solver(request):
    return installed().find("solver", request.param)


def small(**changes):
    arrays = {"row_lower": [2, -INF], "row_upper": [INF, 0.5], "offset": 1} | changes
    return LinearProgram.from_arrays(arrays.pop("cost", [1, 3]), [[1, 1], [1, -1]], **arrays)


def test_values_and_the_signs_of_duals(solver):
    solution = solver(small(), repeated=True).solve()
    assert (solution.objective, solution.bound) == pytest.approx((4.5, 4.5))
    assert solution.values == pytest.approx([1.25, 0.75])
    assert solution.row_duals == pytest.approx([2, -1])


def test_changes_and_warm_starts(solver):
    lp, first = solver(small(), repeated=True), np.array([0])
    lp.solve()
    basis = lp.basis()
    assert sorted(lp.basic_variables()) == [0, 1]
    lp.set_costs(first, np.array([5.0]))
    assert lp.solve().objective == pytest.approx(7)
    lp.set_costs(first, np.array([1.0]))
    lp.set_basis(basis)
    assert lp.solve().pivots == 0
    lp.add_columns(np.array([1.0]), np.array([0.0]), np.array([INF]))
    lp.add_rows(sparse.csr_array([[0, -1.0, 1]]), np.array([1.0]), np.array([INF]))
    assert lp.solve().objective == pytest.approx(6.25)
    lp.delete_rows(np.array([1, 2]))
    lp.set_entries(first, first, np.array([4.0]))
    lp.set_row_bounds(first, np.array([8.0]), np.array([INF]))
    assert lp.solve().objective == pytest.approx(3)
    assert lp.program().matrix.toarray().tolist() == [[4, 1, 0]]


def test_rays(solver):
    infeasible = solver(small(column_upper=0.5), repeated=True).solve()
    assert infeasible.status == "infeasible"
    assert infeasible.ray[0] > 0
    unbounded = solver(small(cost=[1, -3]), repeated=True).solve()
    assert unbounded.status == "unbounded"
    assert unbounded.ray @ [1, -3] < 0


@pytest.mark.parametrize("integer", [False, True])
def test_infeasible_is_told_from_unbounded(solver, integer):
    assert solver(small(cost=[1, -3], integer=integer)).solve().status == "unbounded"
    both = LinearProgram.from_arrays(
        [0, -1], [[1, 0], [1, 0]], row_lower=[2, -INF], row_upper=[INF, 1], integer=integer
    )
    assert solver(both).solve().status == "infeasible"


def test_integers(solver):
    solution = solver(small(integer=True)).solve()
    assert (solution.values.tolist(), solution.bound) == ([1, 1], pytest.approx(5))


@pytest.mark.parametrize(
    ("changes", "status"),
    [({}, "optimal"), ({"row_lower": 1}, "infeasible"), ({"column_lower": -INF}, "unbounded")],
)
def test_a_matrix_without_entries(solver, changes, status):
    solution = solver(LinearProgram.from_arrays([1], [[0]], **changes), repeated=True).solve()
    assert solution.status == status
    assert (solution.ray is None) == (status == "optimal")


def test_a_time_limit_counts_only_the_current_solve(solver):
    rng = np.random.default_rng(0)
    columns = np.arange(120)
    lp = solver(LinearProgram.from_arrays(0, rng.random((120, 120)), row_upper=1), repeated=True)
    lp.set_costs(columns, -rng.random(120))
    assert lp.solve(0).status == "time_limit"
    for _ in range(500):  # Together, far longer than each one's limit.
        lp.set_costs(columns, -rng.random(120))
        assert lp.solve(0.5).status == "optimal"
