"""Hand each scenario's solution to the model's own report."""

from functools import partial

import numpy as np

from toolkit.arrays import Floats
from toolkit.errors import SolverError
from toolkit.scaling.transform import Scaling
from toolkit.solvers.interface import Solver
from toolkit.tree import ScenarioTree


def call_denouement(tree: ScenarioTree, decision: list[Floats], solver: type[Solver]) -> None:
    """Collective. `decision` is rank 0's `Progress.decision`."""
    if tree.denouement is None:
        return
    decision = tree.ranks.broadcast(decision)
    scaling = Scaling.of(tree)
    scaled, decision = scaling.apply(tree), scaling.convert(tree, decision)

    def values(member: int) -> Floats:
        return scaling.columns * _completed(scaled, member, decision, solver)

    with tree.ranks.together():
        for member, scenario in enumerate(tree.held.tolist() if decision else ()):
            tree.denouement(scenario, partial(values, member))


def _completed(
    tree: ScenarioTree, member: int, decision: list[Floats], solver: type[Solver]
) -> Floats:
    """All column values of a scenario: the decision, and the best last stage after it."""
    program, scenario = tree.programs.member(member), int(tree.held[member])
    for stage, table in enumerate(decision):
        columns = np.flatnonzero(tree.column_stage == stage)
        program = program.with_fixed(columns, table[tree.nodes_in(stage)[scenario]])
    if len(decision) == tree.stage_count:
        return program.column_lower
    solution = solver(program).solve()
    if solution.status != "optimal":
        raise SolverError(
            f"the last stage of scenario {tree.scenario_name(scenario)} came out "
            f"{solution.status} when it was solved again for scenario_denouement"
        )
    return solution.values
