"""The Lagrangian subproblems (3.20): each scenario with its own copy of the first stage.

Unlike those of `-a lagrangian`, they are summed by cut aggregate, to give the Benders master cuts.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from toolkit import ScenarioTree
from toolkit.plugin import Floats, Solver
from toolkit.plugin.decomposition import (
    BatchSolver,
    Budget,
    Outcome,
    SharedBatchSolver,
    first_stage,
)
from toolkit_lshaped.options import LShapedOptions
from toolkit_lshaped.subproblems.aggregates import scenario_groups
from toolkit_lshaped.subproblems.recourse import Recourse

_MAX_GROUPS = 2048
"""Beyond this, scenarios share multipliers, which keeps both masters small."""


@dataclass(frozen=True)
class LagrangianSolutions:
    """Of `min multipliers @ x + recourse cost`, summed with probabilities over each group."""

    multipliers: Floats
    masses: Floats
    bounds: Floats
    """Proven, not the incumbents' values. Minus infinity where a subproblem has no optimum."""
    nonants: Floats
    """The sum of the scenarios' first stages."""
    costs: Floats
    """The sum of the recourse costs that go with them; infinite if one is missing."""

    def cuts(self) -> sparse.csr_array:
        """A group's recourse cost is at least `bound - mass * multipliers @ x` at any decision."""
        slopes = -self.masses[:, None] * self.multipliers
        return sparse.csr_array(np.column_stack([slopes, self.bounds]))


class CrossRecourse(Recourse):
    """Solves both kinds of subproblem. Each cut aggregate is a scenario or a group of them."""

    def __init__(self, tree: ScenarioTree, options: LShapedOptions, solver: type[Solver]) -> None:
        self._groups = scenario_groups(tree.probabilities, _MAX_GROUPS)
        super().__init__(tree, options, solver, self._groups)
        self._first, columns = first_stage(tree), tree.first_stage_columns
        programs = tree.programs.with_values("cost", columns, np.zeros(len(columns)))
        programs = programs.with_values("offset", np.array([0]), np.zeros(1))
        own = BatchSolver(
            programs,
            columns,
            solver,
            name_of=lambda scenario: f"scenario {tree.scenario_name(tree.held[scenario])}",
        )
        self._batch_solver = SharedBatchSolver(own, tree.ranks)
        self.masses = np.bincount(self._groups, tree.probabilities).astype(float)

    def solve_lagrangian(self, multipliers: Floats, budget: Budget) -> LagrangianSolutions:
        tree = self._tree
        scenarios = np.flatnonzero(tree.probabilities[tree.held] > 0)
        groups = self._groups[tree.held[scenarios]]
        found = self._batch_solver.solve(
            multipliers=multipliers[groups],
            lower=self._first.column_lower,
            upper=self._first.column_upper,
            scenarios=scenarios,
            gap_tolerance=budget.gap_tolerance,
            seconds=budget.seconds,
        )
        costs = found.objectives - (multipliers[groups] * found.values).sum(axis=1)
        table = np.column_stack([found.bounds, costs, found.values])
        is_missing = found.outcomes != Outcome.OPTIMAL
        table[is_missing] = np.append([-np.inf, np.inf], np.zeros(multipliers.shape[1]))
        sums = np.zeros((len(self.masses), table.shape[1]))
        np.add.at(sums, groups, tree.probabilities[tree.held[scenarios], None] * table)
        sums = tree.ranks.combine(sums)
        return LagrangianSolutions(multipliers, self.masses, sums[:, 0], sums[:, 2:], sums[:, 1])
