"""The Lagrangean subproblems (3.20): each scenario with its own copy of the first stage."""

import time
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from toolkit import ScenarioTree
from toolkit.plugin import Floats, Solver, first_stage
from toolkit_lshaped.options import LShapedOptions
from toolkit_lshaped.oracle import Oracle
from toolkit_lshaped.parts import scenario_groups

_MOST_GROUPS = 2048
"""Beyond this, scenarios share multipliers, which keeps both masters small."""


@dataclass(frozen=True)
class Lagrangean:
    """For each group, sums with probabilities of `min multipliers @ x + recourse cost`."""

    multipliers: Floats
    masses: Floats
    bounds: Floats
    """Proven, not the incumbents' values. Minus infinity where a subproblem has no optimum."""
    copies: Floats
    """The sum of the first-stage copies."""
    costs: Floats
    """The sum of the recourse costs that go with them; infinite if one is missing."""

    def cuts(self) -> sparse.csr_array:
        """A group's recourse cost is at least `bound - mass * multipliers @ x` at any decision."""
        slopes = -self.masses[:, None] * self.multipliers
        return sparse.csr_array(np.column_stack([slopes, self.bounds]))


class CrossOracle(Oracle):
    """Its parts are whole scenarios, or groups of them."""

    def __init__(self, tree: ScenarioTree, options: LShapedOptions, solver: type[Solver]) -> None:
        self._groups = scenario_groups(tree.probabilities, _MOST_GROUPS)
        super().__init__(tree, options, solver, self._groups)
        self._solver, self._first = solver, first_stage(tree)
        self.masses = np.bincount(self._groups, tree.probabilities).astype(float)

    def solve_lagrangean(self, multipliers: Floats, gap: float, seconds: float) -> Lagrangean:
        tree, deadline = self._tree, time.monotonic() + seconds
        columns = tree.first_stage_columns
        sums = np.zeros((len(self.masses), 2 + len(columns)))
        for member, scenario in enumerate(tree.held.tolist()):
            group, probability = self._groups[scenario], tree.probabilities[scenario]
            if probability:
                sums[group] += probability * self._solve_scenario(
                    member, multipliers[group], gap, deadline
                )
        sums = tree.ranks.combine(sums)
        return Lagrangean(multipliers, self.masses, sums[:, 0], sums[:, 2:], sums[:, 1])

    def _solve_scenario(
        self, member: int, multipliers: Floats, gap: float, deadline: float
    ) -> Floats:
        """The bound, the recourse cost and the first-stage copy."""
        columns = self._tree.first_stage_columns
        nothing = np.concatenate([[-np.inf, np.inf], np.zeros(len(columns))])
        if (seconds := deadline - time.monotonic()) <= 0:
            return nothing
        program = self._tree.programs.member(member)
        cost, lower, upper = (
            program.cost.copy(),
            program.column_lower.copy(),
            program.column_upper.copy(),
        )
        cost[columns] = multipliers
        lower[columns], upper[columns] = self._first.column_lower, self._first.column_upper
        program = replace(program, cost=cost, column_lower=lower, column_upper=upper, offset=0.0)
        solution = self._solver(program).solve(seconds, gap=gap)
        if solution.status != "optimal":
            return nothing
        copy = solution.values[columns]
        return np.concatenate([[solution.bound, solution.objective - multipliers @ copy], copy])
