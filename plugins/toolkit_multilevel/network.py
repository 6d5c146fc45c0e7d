"""Blocks that are flows in a network, in whatever units their rows and columns are stated."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from toolkit.plugin import Floats
from toolkit_multilevel.block import Block
from toolkit_multilevel.linear import Form, components, grid_step, power_of_two, typical
from toolkit_multilevel.tiers import split

_ROUNDING = 1e-11
_WIDEST_FACTORS = 2.0**10
"""A chain of gains, as of a stock that decays, is a network only in units that drift apart."""


def with_even_columns(block: Block) -> Block:
    """With rows rescaled so that each column's entries have one size, if that is possible."""
    matrix = block.own.matrix
    if block.has_even_columns:
        return block
    rows = _row_factors(matrix)
    even = sparse.csr_array(sparse.diags_array(rows) @ matrix).sorted_indices()
    largest = abs(even).max(axis=0).toarray()
    is_even = np.allclose(np.abs(even.data), largest[even.indices], rtol=_ROUNDING, atol=0)
    if not is_even or rows.max() > _WIDEST_FACTORS * rows.min():
        return block
    even.data = np.copysign(largest[even.indices], even.data)
    lower, upper = rows * block.own.row_lower, rows * block.own.row_upper
    return replace(
        block,
        own=replace(block.own, matrix=even, row_lower=lower, row_upper=upper),
        link_matrix=sparse.csr_array(sparse.diags_array(rows) @ block.link_matrix),
    )


def with_small_penalties(block: Block) -> Block:
    """The same optima for all links, under costs of a narrower range.

    A flow is optimal if no cycle improves it. A cycle changes a penalty by a whole step of the
    penalties' grid or not at all, so it is enough that a step outweighs any cycle's prices.
    """
    if not (block.is_linear and split(block.own.cost) and _is_network(block)):
        return block
    sizes = block.column_sizes
    cost = sizes * _narrowed(block.own.cost / sizes, block.own.row_count + 1)
    return replace(block, own=replace(block.own, cost=cost / typical(cost)))


def largest_dual(block: Block) -> float:
    """At a vertex, a network's dual adds up costs along a path. Infinite for other blocks."""
    if not _is_network(block):
        return math.inf
    return _longest(block.own.cost / block.column_sizes, block.own.row_count)


def _longest(cost: Floats, arcs: int) -> float:
    return float(np.sort(np.abs(cost))[::-1][:arcs].sum())


def _row_factors(matrix: sparse.csr_array) -> Floats:
    """From the first row of a connected block outwards, rows and columns set each other's size."""
    entries = abs(matrix).tocoo()
    rows, columns, values = entries.row, entries.col, entries.data
    factors, sizes = np.zeros(matrix.shape[0]), np.zeros(matrix.shape[1])
    factors[0] = 1.0
    while (reached := (factors[rows] > 0) & (sizes[columns] == 0)).any():
        sizes[columns[reached]] = (factors[rows] * values)[reached]
        reached = (factors[rows] == 0) & (sizes[columns] > 0)
        factors[rows[reached]] = (sizes[columns] / values)[reached]
    return factors


def _narrowed(cost: Floats, longest_cycle: int) -> Floats:
    if not (parts := split(cost)):
        return cost
    high, low = parts[0], _narrowed(parts[1], longest_cycle)
    step = grid_step(high[high != 0], np.abs(high).max())
    before, after = (_longest(each, longest_cycle) for each in (parts[1], low))
    if step <= 2 * before:
        return cost
    return low + high * min(2 * float(power_of_two(after / step)), 1.0)


def _is_network(block: Block) -> bool:
    """Whether negating some rows leaves each column at most one entry of either sign. Rows that
    bound one column, or that repeat another row, change no cycle and do not count."""
    if not block.has_even_columns:
        return False
    signs = block.own.matrix.sign()
    forms = (Form.row(signs, row) for row in range(signs.shape[0]))
    distinct = {
        (form.columns.tobytes(), (form.weights * form.weights[0]).tobytes()): row
        for row, form in enumerate(forms)
        if len(form.columns) > 1
    }
    matrix, size = sparse.csc_array(signs[np.array([*distinct.values()], np.intp)]), len(distinct)
    if (counts := np.diff(matrix.indptr)).max(initial=0) > 2:
        return False
    first = matrix.indptr[:-1][counts == 2]
    # Row `i + size` is row `i` negated, and an arc joins two rows that must be taken together.
    tails = matrix.indices[first]
    heads = matrix.indices[first + 1] + size * (matrix.data[first] == matrix.data[first + 1])
    ends = np.append(tails, tails + size), np.append(heads, (heads + size) % (2 * size))
    labels = components(sparse.coo_array((np.ones(2 * len(tails)), ends), (2 * size, 2 * size)))
    return bool((labels[:size] != labels[size:]).all())
