"""Solve each follower's problem at a decision, apart from the master, and report every owner."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from toolkit import ScenarioTree
from toolkit.plugin import Floats
from toolkit_multilevel.followers import Followers
from toolkit_multilevel.linear import without_rows
from toolkit_multilevel.tiers import regret

_FEASIBILITY = 1e-5


class Check(NamedTuple):
    """Of one follower in one scenario, in minimised values."""

    objective: float
    solved_again: float
    holds: bool


def certify(followers: Followers, point: Floats) -> list[Check]:
    """The last level is solved whole, with its own costs and no reformulation."""
    game = followers.game
    above = np.flatnonzero(game.level < game.last)
    program = without_rows(game.program, np.minimum(game.row_level, game.deepest) < game.last)
    program = replace(program.with_fixed(above, point[above]), cost=game.costs[-1], offset=0.0)
    replies = [followers.responses.optimum(program).point]
    if game.last > 1:
        replies.insert(0, followers.middle_optimum(point).point)
    is_feasible = game.program.is_satisfied_by(point, _FEASIBILITY)
    checks = []
    for level, reply in enumerate(replies, start=1):
        objective, cost = game.objectives[level], game.costs[level]
        if not len(reply):  # A second level that can count on nothing accepts any outcome.
            checks.append(Check(objective.at(point), math.inf, is_feasible and level < game.last))
            continue
        reply = np.where(game.level < level, point, reply)
        is_optimal = regret(cost, point, reply, leniency=10) <= 0
        checks.append(Check(objective.at(point), objective.at(reply), is_feasible and is_optimal))
    return checks


def report(
    tree: ScenarioTree, objective: float, points: Sequence[Floats], checks: Sequence[list[Check]]
) -> dict[str, Any]:
    """The entries `owners` and `certificate` of the result's details."""

    def decision(level: int, point: Floats) -> dict[str, float]:
        columns = np.flatnonzero(tree.column_level == level).tolist()
        return {tree.column_names[column]: float(point[column]) + 0.0 for column in columns}

    leader = {"sense": tree.sense, "objective": tree.sign * objective + 0.0}
    owners: dict[str, dict[str, Any]] = {"leader": leader | {"decision": decision(0, points[0])}}
    certificate = {}
    for level, follower in enumerate(tree.followers, start=1):
        sign, chances = (1.0 if follower.sense == "min" else -1.0), tree.probabilities
        reached, best = np.array([each[level - 1][:2] for each in checks]).T
        expected, again = (sign * _mean(each, chances) + 0.0 for each in (reached, best))
        reactions = {
            tree.scenario_name(scenario): {
                "objective": sign * float(reached[scenario]) + 0.0,
                "decision": decision(level, point),
            }
            for scenario, point in enumerate(points)
        }
        own = {"scenarios": reactions} if len(points) > 1 else next(iter(reactions.values()))
        owners[follower.name] = {"sense": follower.sense, "objective": expected, **own}
        certificate[follower.name] = {
            "objective": expected,
            "solved_again": again,
            "largest_regret": max(float((reached - best).max()), 0.0),
        }
    return {"owners": owners, "certificate": certificate}


def _mean(values: Floats, chances: Floats) -> float:
    """A value may be infinite in a scenario that has no chance."""
    return float(chances[chances > 0] @ values[chances > 0])
