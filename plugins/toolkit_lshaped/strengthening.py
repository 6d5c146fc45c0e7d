"""Stronger cuts by means of a core point (Oliveira, Grossmann and Hamacher, section 4.2).

All four methods come down to solving the subproblems at a probe between the trial point `x` and
the core point `z`. For (4.11), maximising `pi (h - A x) + mu pi (h - A z)` is the subproblem at
`(x + mu z) / (1 + mu)`; as `mu` goes to zero it becomes Magnanti and Wong's problem (4.7). A probe
gives valid cuts, but never the value at `x`, so no upper bound is taken from it.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from toolkit import LinearProgram, ScenarioTree
from toolkit.plugin import Floats, Solver
from toolkit_lshaped.options import Strengthening

_LEXICOGRAPHIC_STEP = 1e-5
"""Where this is too long for a subproblem, its probe is not tight and the plain cut is used."""
_PAPADAKOS_STEP = 0.5


class Probe(NamedTuple):
    point: Floats
    may_replace_evaluation: bool = False
    """If its cuts already show the trial point to be poor, that point is not evaluated."""
    stands_alone: bool = False
    """Its cuts go to the master even if they are not the highest at the trial point."""


class Strengthener:
    def __init__(self, method: Strengthening, core: Floats, weight: float) -> None:
        self._method, self._core, self._weight = method, core, weight
        self._iteration = 0

    def probe(self, point: Floats) -> Probe:
        self._iteration += 1
        if self._method == "papadakos":
            self._core = self._core + _PAPADAKOS_STEP * (point - self._core)
            return Probe(self._core, stands_alone=True)
        if self._method == "magnanti-wong":
            return Probe(point + _LEXICOGRAPHIC_STEP * (self._core - point))
        # The paper's recurrence (5.2) is not the divergent series that its text asks for; this is.
        mu = self._weight * (2 / self._iteration if self._method == "near-maximal" else 1)
        return Probe((point + mu * self._core) / (1 + mu), may_replace_evaluation=True)


def strengthener(
    method: Strengthening,
    tree: ScenarioTree,
    first: LinearProgram,
    mean_optimum: tuple[Floats, float] | None,
    solver: type[Solver],
) -> Strengthener | None:
    """`mean_optimum` is the first stage and the value of the mean-value problem, if it has them."""
    if method == "none" or (core := _relative_interior(first, solver)) is None:
        return None
    start, value = mean_optimum or (core, 1.0)
    core = (core + start) / 2
    tolerance = (0.05 if method == "near-maximal" else 0.01) * max(abs(value), 1.0)
    return Strengthener(method, core, _weight(tree, core, tolerance))


def _weight(tree: ScenarioTree, core: Floats, tolerance: float) -> float:
    """Sherali and Lunday's mu (5.1), with the largest recourse cost as their penalty M."""
    base, rows = tree.base, tree.row_stage > 0
    used = base.matrix[rows][:, tree.first_stage_columns] @ core
    sides = np.append(base.row_lower[rows] - used, base.row_upper[rows] - used)
    spread = tolerance + np.ptp(np.append(sides[np.isfinite(sides)], 0.0))
    penalty = np.abs(base.cost[tree.column_stage > 0]).max(initial=0.0) or 1.0
    return float(min(tolerance / (penalty * spread), 1.0))


def _relative_interior(first: LinearProgram, solver: type[Solver]) -> Floats | None:
    """A point that is slack in every inequality that can be (Freund, Roundy and Todd 1985).

    Maximise the sum of `0 <= t <= 1` subject to `G x + t <= a g` and `a >= 1`; take `x / a`.
    """
    size = first.column_count
    rows = sparse.vstack([first.matrix, sparse.eye_array(size)], format="csr")
    limits = np.concatenate(
        [first.row_upper, first.column_upper, -first.row_lower, -first.column_lower]
    )
    finite = np.isfinite(limits)
    count = int(finite.sum())
    pieces = [
        sparse.vstack([rows, -rows], format="csr")[finite],
        -limits[finite, None],
        sparse.eye_array(count),
    ]
    program = LinearProgram.from_arrays(
        np.append(np.zeros(size + 1), -np.ones(count)),
        sparse.hstack([sparse.csr_array(piece) for piece in pieces]),
        row_upper=0,
        column_lower=np.concatenate([np.full(size, -np.inf), [1], np.zeros(count)]),
        column_upper=np.append(np.full(size + 1, np.inf), np.ones(count)),
    )
    solution = solver(program).solve()
    return solution.values[:size] / solution.values[size] if solution.status == "optimal" else None
