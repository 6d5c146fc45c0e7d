"""The compiled simplex kernel in `simplex/`, which solves a whole family in one call."""

import ctypes
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from toolkit.arrays import Floats, Indices
from toolkit.family import Field, ProgramFamily, entry_rows, with_fields
from toolkit.recourse.cuts import Answers

_LIBRARY = Path(__file__).with_name("simplex") / "libsimplex.so"
_LARGEST_SCALE = 2.0**7
"""Scaling changes the tolerances in the model's own units by at most this factor."""
_LARGEST_COST = 2.0**14


@cache
def _library() -> Any:
    try:
        library: Any = ctypes.CDLL(str(_LIBRARY))
    except OSError:
        return None
    pointer, integer = ctypes.c_void_p, ctypes.c_int
    library.family_new.argtypes = [integer] * 5 + [pointer] * 9
    library.family_new.restype = pointer
    library.family_vary.argtypes = [pointer, integer, pointer, pointer, pointer, pointer]
    library.family_solve.argtypes = [pointer, integer] + [pointer] * 5
    library.family_solve.restype = ctypes.c_longlong
    library.family_free.argtypes = [pointer]
    return library


def obstacle() -> str | None:
    return None if _library() else "the kernel was not compiled when the toolkit was installed"


class Kernel:
    """The kernel's form of a family is `A v = 0` with bounds on `v`, where `v` is the scaled
    columns and then the rows' activities, and `A` is the negated matrix and then the identity.
    """

    def __init__(self, programs: ProgramFamily, linked: int, *, keep_bases: bool = True) -> None:
        self._library = _library()
        self._linked, self.pivots = linked, 0
        self._alive: list[Any] = []
        """The arrays that the kernel points into."""
        base = programs.base
        rows, columns = base.row_count, base.column_count
        row_scale, column_scale = _scales(programs, linked)
        self._cost_scale = _cost_scale(programs, column_scale)
        factors: dict[Field, Floats] = {
            "cost": column_scale * self._cost_scale,
            "column_lower": 1 / column_scale,
            "column_upper": 1 / column_scale,
            "row_lower": row_scale,
            "row_upper": row_scale,
            "entries": -row_scale[entry_rows(base.matrix)] * column_scale[base.matrix.indices],
        }
        numbered = with_fields(base, {"entries": np.arange(base.matrix.nnz) + 1.0}).matrix
        by_column = sparse.csc_array(numbered)
        column_order = by_column.data.astype(np.intp) - 1
        row_values = base.matrix.data * factors["entries"]
        column_values = row_values[column_order]
        cost = np.append(base.cost * factors["cost"], np.zeros(rows))
        lower = np.append(base.column_lower / column_scale, base.row_lower * row_scale)
        upper = np.append(base.column_upper / column_scale, base.row_upper * row_scale)
        random_columns = base.matrix.indices[programs.varying("entries").places]
        self._family = self._library.family_new(
            *(rows, columns, linked),
            *(bool((random_columns >= linked).any()), "cost" in programs.differences),
            *map(self._whole_numbers, (by_column.indptr, by_column.indices)),
            self._address(column_values),
            *map(self._whole_numbers, (base.matrix.indptr, base.matrix.indices)),
            *map(self._address, (row_values, cost, lower, upper)),
        )
        targets: list[tuple[Field, Floats, Indices | None]] = [
            ("cost", cost, None),
            ("column_lower", lower, None),
            ("column_upper", upper, None),
            ("row_lower", lower[columns:], None),
            ("row_upper", upper[columns:], None),
            ("entries", row_values, None),
            ("entries", column_values, np.argsort(column_order)),
        ]
        for field, target, moved in targets:
            places, values = programs.varying(field)
            self._library.family_vary(
                *(self._family, len(places), self._address(target)),
                self._whole_numbers(places if moved is None else moved[places]),
                *map(self._address, (factors[field][places], values)),
            )
        self._bases = (
            np.zeros((programs.size, 1 + columns + rows), np.uint8) if keep_bases else None
        )

    def solve(self, members: Indices, point: Floats, deadline: float) -> Answers:
        answers = Answers.unsolved(len(members), self._linked)
        members = np.ascontiguousarray(members, np.int64)
        point = np.ascontiguousarray(point, float)
        self.pivots += self._library.family_solve(
            *(self._family, len(members), members.ctypes.data, point.ctypes.data),
            None if self._bases is None else self._bases.ctypes.data,
            *(answers.outcomes.ctypes.data, answers.cuts.ctypes.data),
        )
        if self._cost_scale != 1:
            answers.cuts[:] /= self._cost_scale
        return answers

    def __del__(self) -> None:
        if family := getattr(self, "_family", None):
            self._library.family_free(family)

    def _address(self, array: Any) -> int:
        self._alive.append(np.ascontiguousarray(array))
        return self._alive[-1].ctypes.data

    def _whole_numbers(self, array: Any) -> int:
        return self._address(array.astype(np.intc))


def _scales(programs: ProgramFamily, linked: int) -> tuple[Floats, Floats]:
    """Powers of two that bring the largest entry of each row, then each column, near one."""
    matrix = programs.base.matrix
    sizes = _largest(programs, "entries", matrix.data) * (matrix.indices >= linked)
    rows = entry_rows(matrix)
    row_scale = _inverse_of_largest(rows, sizes, matrix.shape[0])
    return row_scale, _inverse_of_largest(matrix.indices, sizes * row_scale[rows], matrix.shape[1])


def _inverse_of_largest(owners: Indices, sizes: Floats, count: int) -> Floats:
    largest = np.zeros(count)
    np.maximum.at(largest, owners, sizes)
    scale = np.exp2(-np.round(np.log2(np.where(largest > 0, largest, 1.0))))
    return scale.clip(1 / _LARGEST_SCALE, _LARGEST_SCALE)


def _cost_scale(programs: ProgramFamily, column_scale: Floats) -> float:
    largest = (_largest(programs, "cost", programs.base.cost) * column_scale).max(initial=0.0)
    if not largest:
        return 1.0
    scale = np.exp2(np.round(np.log2(np.clip(largest, 1, _LARGEST_COST) / largest)))
    return float(max(scale, 1 / _LARGEST_SCALE))


def _largest(programs: ProgramFamily, field: Field, shared: Floats) -> Floats:
    sizes = np.abs(shared)
    places, values = programs.varying(field)
    sizes[places] = np.maximum(values.max(axis=0, initial=0), -values.min(axis=0, initial=0))
    return sizes
