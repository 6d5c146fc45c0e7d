"""The followers' exact responses in one scenario, to given moves above them."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from toolkit import LinearProgram, SolverError
from toolkit.plugin import Floats, Mask, Run, Solution
from toolkit_multilevel.game import Game
from toolkit_multilevel.linear import Form, optimal_face, typical, without_rows
from toolkit_multilevel.options import Ties
from toolkit_multilevel.second_opinion import retried
from toolkit_multilevel.tiers import Ceiling, Reply, indifference, minimise_in_tiers, regret, split


class OutOfTimeError(Exception):
    pass


def finished(solution: Solution) -> Solution:
    if solution.status == "time_limit":
        raise OutOfTimeError
    return solution


class Responses:
    """All methods take a point of the game, and use the moves in it that come before theirs."""

    def __init__(self, game: Game, run: Run[Any]) -> None:
        self._game, self._run = game, run
        self.ties: Ties = run.options.ties if game.last > 1 else "sequential"
        self._optima: dict[tuple[int, bytes], Reply] = {}
        self._decided: Mask = game.level == 0
        self._decided[game.keys] = True
        favoured = {"hierarchical": game.costs[0], "strategic": -game.costs[1]}.get(self.ties)
        self.tie_cost = Form.of(np.empty(0))
        """What the last level minimises among its optima, before the second level's cost."""
        if favoured is not None:
            cost = favoured * (game.level == game.last)
            self.tie_cost = Form.of(cost / typical(cost))

    def solve(self, program: LinearProgram) -> Solution:
        """Linear programs may finish after the time limit, so that a last decision counts."""
        is_milp, progress = bool(program.integer.any()), self._run.progress
        found = retried(
            lambda make: make(program).solve(progress.seconds_left if is_milp else math.inf, gap=0),
            self._run,
        )
        if finished(found).status == "optimal" and is_milp and not program.integer.all():
            # Only a vertex owes nothing to the tolerance of a row.
            integers = np.flatnonzero(program.integer)
            vertex = self.solve(program.with_fixed(integers, found.values[integers]))
            return vertex if vertex.status == "optimal" else found
        return found

    def optimum(self, program: LinearProgram, by_faces: bool = False) -> Reply:
        """Its ceilings are costs, or if `by_faces` those of `optimal_face`."""

        def minimise(cost: Floats) -> Reply:
            solution = self.solve(posed := replace(program, cost=cost, offset=0.0))
            if solution.status != "optimal":
                return Reply(-math.inf if solution.status == "unbounded" else math.inf, np.empty(0))
            forms = optimal_face(posed, solution) if by_faces else [Form.of(cost)]
            ceilings = tuple((form, form.at(solution.values)) for form in forms)
            return Reply(solution.objective, solution.values, ceilings)

        return minimise_in_tiers(program.cost, minimise)

    def block_optimum(self, number: int, point: Floats) -> Reply:
        block = self._game.blocks[number]
        key = number, point[block.links].tobytes()
        if key not in self._optima:
            found = self.optimum(block.at(point), by_faces=True)
            ceilings = tuple((form.placed(block.columns), most) for form, most in found.ceilings)
            self._optima[key] = found._replace(ceilings=ceilings)
        found, replied = self._optima[key], point.copy()
        if math.isfinite(found.value):
            replied[block.columns] = found.point
        return found._replace(point=replied)

    def tie_optimum(self, point: Floats) -> Reply:
        """The least `tie_cost` over the last level's optima that the second level's rows allow."""
        return self.least(self.tie_cost, self._game.reactions, point, [])

    def middle_value(self, point: Floats) -> Reply:
        """What the second of three levels can count on, with its keys as they are."""
        earlier = [self.tie_optimum(point)] if len(self.tie_cost.columns) else []
        return self.least(Form.of(self._game.costs[1]), self._game.reactions, point, earlier)

    def outcome(self, point: Floats, middle_optimum: Reply | None = None) -> Reply:
        """The rational reaction with these keys that suits the leader best and meets its rows."""
        game = self._game
        earlier = [self.tie_optimum(point)] if self.ties == "hierarchical" else []
        if middle_optimum:
            earlier.append(self._as_good_as(middle_optimum, point, earlier))
        # The master has checked the leader's own rows, to a wider tolerance.
        program = without_rows(game.program, game.deepest == 0)
        cost = game.share.dense(len(point)) * (game.level > 0)
        found = self.least(Form.of(cost), program, point, earlier)
        return (
            Reply(game.share.at(found.point), found.point) if math.isfinite(found.value) else found
        )

    def least(
        self, cost: Form, program: LinearProgram, point: Floats, earlier: Sequence[Reply]
    ) -> Reply:
        """Minimise among the optima of the last level, and within the ceilings of `earlier`."""
        numbers = range(len(self._game.blocks))
        optima = [*(self.block_optimum(number, point) for number in numbers), *earlier]
        if not all(math.isfinite(each.value) for each in optima):
            return Reply(math.inf, np.empty(0))
        decided = np.flatnonzero(self._decided)
        program = program.with_fixed(decided, point[decided])
        return self.least_under(cost, program, [one for each in optima for one in each.ceilings])

    def least_under(self, cost: Form, program: LinearProgram, ceilings: Sequence[Ceiling]) -> Reply:
        values = np.array([value for _, value in ceilings])
        program = replace(program, cost=cost.dense(program.column_count), offset=0.0)
        matrix = Form.matrix([form for form, _ in ceilings], program.column_count)
        with suppress(SolverError):
            found = self.optimum(program.with_rows(matrix, -np.inf, values))
            if found.value < math.inf:
                return found
        upper = [value + indifference(value) / 100 for value in values]
        return self.optimum(program.with_rows(matrix, -np.inf, upper))

    def _as_good_as(self, best: Reply, point: Floats, earlier: Sequence[Reply]) -> Reply:
        """Its ceilings leave the reactions that cost the second level no more than `best`."""
        cost = self._game.costs[1]
        if split(cost):
            own = self.least(Form.of(cost), self._game.reactions, point, earlier)
            loss = regret(cost, own.point, best.point) if math.isfinite(own.value) else own.value
            if loss >= 0:
                return Reply(math.inf, np.empty(0)) if loss else own
        return best._replace(ceilings=((Form.of(cost), best.value),))
