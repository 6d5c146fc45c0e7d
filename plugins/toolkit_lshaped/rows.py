"""The master's rows: those in the solver, and idle cuts that wait outside it."""

import numpy as np
from scipy import sparse

from toolkit.plugin import Floats, Solver

_PERMANENT = -1
_MOST_SHELVED_ENTRIES = 2_000_000

_Cuts = tuple[sparse.csr_array, Floats]
"""`matrix @ columns >= lower`."""


class Rows:
    """Idle cuts are shelved rather than lost, since another node of the search may need them."""

    def __init__(self, lp: Solver, first_rows: sparse.csr_array) -> None:
        self._lp = lp
        self._idle = np.full(first_rows.shape[0], _PERMANENT)
        """For each row in the solver, the number of solves since it was last binding."""
        self._lengths = np.diff(first_rows.indptr)
        self._shelved: _Cuts = (sparse.csr_array((0, 1)), np.empty(0))
        self._cuts = [self._shelved]
        """The cuts in the solver, in order and in pieces."""

    @property
    def entry_count(self) -> int:
        return int(self._lengths.sum())

    def add_permanent(self, matrix: sparse.csr_array, lower: Floats, upper: Floats) -> None:
        self._lp.add_rows(matrix, lower, upper)
        self._note(matrix, _PERMANENT)

    def add_cuts(self, matrix: sparse.csr_array, lower: Floats) -> None:
        self._lp.add_rows(matrix, lower, np.full(len(lower), np.inf))
        self._note(matrix, 0)
        self._cuts.append((matrix, lower))

    def age(self, duals: Floats) -> None:
        is_cut = self._idle != _PERMANENT
        self._idle[is_cut] = np.where(duals[is_cut] == 0, self._idle[is_cut] + 1, 0)

    def shelve(self, solves: int) -> None:
        """Take out the cuts that were slack in that many solves in a row."""
        idle = self._idle >= solves
        if not idle.any():
            return
        leaving = idle[self._idle != _PERMANENT]
        matrix, lower = _stacked(self._cuts)
        self._cuts = [(matrix[~leaving], lower[~leaving])]
        matrix, lower = _stacked([self._shelved, (matrix[leaving], lower[leaving])])
        if matrix.nnz > _MOST_SHELVED_ENTRIES:
            kept = (lower > -np.inf) & (matrix.indptr[1:] > matrix.nnz // 4)
            matrix, lower = matrix[kept], lower[kept]
        self._shelved = (matrix, lower)
        self._lp.delete_rows(np.flatnonzero(idle))
        self._idle, self._lengths = self._idle[~idle], self._lengths[~idle]

    def restore_violated(self, values: Floats, last_column: int) -> bool:
        """For each group up to `last_column`, bring back the cut that `values` violate most."""
        matrix, lower = self._shelved
        if not len(lower):
            return False
        violations = lower - matrix @ values[: matrix.shape[1]]
        groups = matrix.indices[matrix.indptr[1:] - 1]  # A cut's last column is its group's.
        is_violated = violations > 1e-6 + 1e-9 * np.abs(lower)
        violated = np.flatnonzero(is_violated & (groups <= last_column))
        if not len(violated):
            return False
        violated = violated[np.argsort(-violations[violated])]
        chosen = np.zeros(len(lower), bool)
        chosen[violated[np.unique(groups[violated], return_index=True)[1]]] = True
        self.add_cuts(matrix[chosen], lower[chosen])
        self._shelved = (matrix, np.where(chosen, -np.inf, lower))  # Cheaper than deleting rows.
        return True

    def _note(self, matrix: sparse.csr_array, idle: int) -> None:
        self._idle = np.append(self._idle, np.full(matrix.shape[0], idle))
        self._lengths = np.append(self._lengths, np.diff(matrix.indptr))


def widened(matrix: sparse.csr_array, width: int) -> sparse.csr_array:
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], width))


def _stacked(pieces: list[_Cuts]) -> _Cuts:
    width = max(matrix.shape[1] for matrix, _ in pieces)
    matrix = sparse.vstack([widened(matrix, width) for matrix, _ in pieces], format="csr")
    return matrix, np.concatenate([lower for _, lower in pieces])
