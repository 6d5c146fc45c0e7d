"""The powers of two by which the kernel scales a batch's rows, columns and costs."""

from typing import NamedTuple

import numpy as np

from toolkit.common.arrays import Floats, Indices
from toolkit.model.batch import Field, ProgramBatch, entry_rows

_LARGEST_SCALE = 2.0**7
"""Scaling changes the tolerances in the model's own units by at most this factor."""
_LARGEST_COST = 2.0**14


class Units(NamedTuple):
    """All that the kernel takes from a batch as a whole. With the same, it does the same sums."""

    rows: Floats
    columns: Floats
    cost: float
    largest_entries: Floats
    """For each column, in scaled rows. Only those of integer columns are of use."""


def units_of(programs: ProgramBatch, linking: int) -> Units:
    matrix, (rows, columns) = programs.base.matrix, _scales(programs, linking)
    largest = np.zeros(matrix.shape[1])
    if programs.base.integer.any():
        sizes = largest_sizes(programs, "entries", matrix.data) * rows[entry_rows(matrix)]
        np.maximum.at(largest, matrix.indices, sizes)
    return Units(rows, columns, _cost_scale(programs, columns), largest)


def _scales(programs: ProgramBatch, linking: int) -> tuple[Floats, Floats]:
    """Powers of two that bring the largest entry of each row, then each column, near one.

    Integer columns and those of convex constraints keep their units.
    """
    matrix = programs.base.matrix
    sizes = largest_sizes(programs, "entries", matrix.data) * (matrix.indices >= linking)
    rows = entry_rows(matrix)
    row_scale = _inverse_of_largest(rows, sizes, matrix.shape[0])
    column_scale = _inverse_of_largest(matrix.indices, sizes * row_scale[rows], matrix.shape[1])
    column_scale[programs.base.integer] = 1
    for constraint in programs.base.convex_constraints:
        column_scale[list(constraint.columns)] = 1
    return row_scale, column_scale


def _inverse_of_largest(owners: Indices, sizes: Floats, count: int) -> Floats:
    largest = np.zeros(count)
    np.maximum.at(largest, owners, sizes)
    scale = np.exp2(-np.round(np.log2(np.where(largest > 0, largest, 1.0))))
    return scale.clip(1 / _LARGEST_SCALE, _LARGEST_SCALE)


def _cost_scale(programs: ProgramBatch, column_scale: Floats) -> float:
    largest = (largest_sizes(programs, "cost", programs.base.cost) * column_scale).max(initial=0.0)
    if not largest:
        return 1.0
    scale = np.exp2(np.round(np.log2(np.clip(largest, 1, _LARGEST_COST) / largest)))
    return float(max(scale, 1 / _LARGEST_SCALE))


def largest_sizes(programs: ProgramBatch, field: Field, shared: Floats) -> Floats:
    sizes = np.abs(shared)
    places, values = programs.varying(field)
    sizes[places] = np.maximum(values.max(axis=0, initial=0), -values.min(axis=0, initial=0))
    return sizes
