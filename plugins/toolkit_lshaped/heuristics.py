"""Ways to propose integer decisions, two of them from Oliveira, Grossmann and Hamacher (4.3).

All restrict or change the problem, so none gives a bound: branch and bound alone proves the gap.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from toolkit import LinearProgram
from toolkit.plugin import ExtensiveForm, Floats, Indices, Mask, Run
from toolkit_lshaped.master import Master
from toolkit_lshaped.options import LShapedOptions
from toolkit_lshaped.oracle import Oracle

_HAMMING_PATIENCE = 5
"""Masters in a row without a better incumbent, after which the trust region is dropped."""
_SAMPLE_ENTRIES = 50_000
_LEAST_SECONDS = 2.0


def binaries(first: LinearProgram) -> Mask:
    return first.integer & (first.column_lower >= 0) & (first.column_upper <= 1)


def mean_value_decision(mean: LinearProgram, run: Run[LShapedOptions]) -> Floats | None:
    """The first stage of the mean-value problem with its integers."""
    return _first_stage_of(mean, run.tree.first_stage_columns, run)


def hamming_decisions(master: Master, run: Run[LShapedOptions]) -> Iterator[Floats]:
    """Optima of the integer master within a Hamming distance of the incumbent (4.13).

    The caller evaluates each one. The distance grows after a gain and shrinks after a miss.
    """
    progress, size = run.progress, master.first.column_count
    columns = np.flatnonzero(binaries(master.first))
    radius, misses = max(2, len(columns) // 10), 0
    while misses < _HAMMING_PATIENCE and not progress.is_closed:
        program, before = master.program(), progress.objective
        solver = run.solver(program)
        if progress.decision:
            ones = progress.decision[0][0, columns] > 0.5
            row = sparse.csr_array(
                (np.where(ones, -1.0, 1.0), columns, [0, len(columns)]), (1, program.column_count)
            )
            solver.add_rows(row, np.array([-np.inf]), np.array([radius - ones.sum()], float))
        solution = solver.solve(_budget(run), gap=max(progress.gap, 1e-3))
        if not solution.objective < progress.cutoff:
            return
        yield solution.values[:size]
        misses = 0 if progress.objective < before else misses + 1
        radius = max(2, radius // 2) if misses else 2 * radius


class SampledHeuristic:
    """Keeps a decision's selection of projects, and lets a sample of scenarios choose again
    whether and when to build them. A project is a set of binaries of which at most one is 1."""

    def __init__(self, first: LinearProgram, oracle: Oracle, run: Run[LShapedOptions]) -> None:
        self._first, self._oracle, self._run = first, oracle, run
        self._generator = np.random.default_rng(0)
        is_binary, rows = binaries(first), first.matrix
        others = (rows != 0) @ ~is_binary + (rows.multiply(rows - (rows != 0)) != 0).sum(axis=1)
        self._projects = (rows[(first.row_upper == 1) & (others == 0)] != 0).astype(float)

    def propose(self, point: Floats) -> Floats | None:
        tree, is_binary = self._run.tree, binaries(self._first)
        chosen = is_binary & (point > 1e-6)
        allowed = chosen | (self._projects.T @ (self._projects @ chosen) > 0)
        size = np.clip(_SAMPLE_ENTRIES // (tree.base.matrix.nnz + 1), 2, 10)
        drawn = self._generator.choice(
            tree.scenario_count, size, p=tree.probabilities / tree.probabilities.sum()
        )
        sample = self._oracle.gather(drawn)
        assert sample is not None
        weights = np.unique(drawn, return_counts=True)[1] / size
        program = ExtensiveForm(replace(sample, probabilities=weights)).program
        program.column_upper[np.flatnonzero(is_binary & ~allowed)] = 0
        return _first_stage_of(program, np.arange(len(point)), self._run)


def _first_stage_of(
    program: LinearProgram, columns: Indices, run: Run[LShapedOptions]
) -> Floats | None:
    solution = run.solver(program).solve(_budget(run), gap=max(run.progress.gap, 1e-3))
    return solution.values[columns] if math.isfinite(solution.objective) else None


def _budget(run: Run[LShapedOptions]) -> float:
    """A heuristic's MILP may take a fraction of the time that the run has taken so far."""
    return min(max(_LEAST_SECONDS, run.progress.seconds / 4), run.progress.seconds_left)
