"""The high-point relaxation: one level decides everything, and cuts hold the others to account."""

import copy
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from toolkit.plugin import Floats, Indices, Run, Solution
from toolkit_multilevel.complementarity import Watch, minimise
from toolkit_multilevel.cuts import Cut
from toolkit_multilevel.formulation import Formulation
from toolkit_multilevel.game import Game
from toolkit_multilevel.linear import Form, power_of_two, typical
from toolkit_multilevel.optimality import Optimality
from toolkit_multilevel.regions import Region

_LARGEST_COST = 2.0**27
_ROUNDING = 1e-9


class Analysed(NamedTuple):
    game: Game
    conditions: dict[int, Optimality]
    """For each linear block, by its number."""


class Relaxation:
    """Of the problem of the leader (level 0) over all scenarios, or of level 1 in one scenario.

    Linear blocks of the last level are at their optimum from the start.
    """

    def __init__(
        self, scenarios: Sequence[Analysed], run: Run[Any], level: int = 0, big_m: bool = True
    ) -> None:
        self._run, self._games = run, [game for game, _ in scenarios]
        self.formulation = Formulation(big_m=big_m and run.options.big_m)
        self._keys: set[Hashable] = set()
        self._places = self._add_games(level)
        for (game, conditions), place in zip(scenarios, self._places, strict=True):
            self._add_conditions(game, conditions.values(), place)
        self._objective = Form.total(
            (Form.of(game.costs[level]) if level else game.share).placed(place)
            for game, place in zip(self._games, self._places, strict=True)
        )
        self.unit = _unit(self._objective)
        """In which the solver counts the objective."""

    def copy(self, objective: Form | None = None) -> "Relaxation":
        """`objective` is over the columns of the one scenario."""
        twin = copy.copy(self)
        twin.formulation, twin._keys = self.formulation.copy(), set(self._keys)
        if objective:
            twin._objective, twin.unit = objective.placed(self._places[0]), _unit(objective)
        return twin

    def solve(self, gap: float, watch: Watch | None = None) -> Solution:
        unit = self.unit

        def unscaled(found: Solution) -> Solution:
            return replace(found, objective=unit * found.objective, bound=unit * found.bound)

        def solved(gap: float) -> Solution:
            show = watch and (lambda found: watch(unscaled(found)))
            objective = self._objective.times(1 / unit)
            return unscaled(minimise(self.formulation, objective, self._run, gap, show))

        found = solved(gap)
        allowed = gap * max(1.0, abs(found.objective))
        # The solver's gap is absolute below one unit, and the run's only below 1.
        is_open = found.objective - found.bound > max(allowed, _ROUNDING * unit)
        is_early = found.status == "optimal" and is_open and allowed < gap * unit
        return solved(allowed / unit) if is_early else found

    def points(self, solution: Solution) -> list[Floats]:
        """For each scenario."""
        pairs = zip(self._games, self._places, strict=True)
        return [game.snapped(solution.values[place]) for game, place in pairs]

    def farther(self, unbounded: Solution) -> Solution:
        """A point on the ray whose objective is far below both zero and that of the ray's start."""
        assert unbounded.ray is not None
        start = self._objective.at(unbounded.values)
        slope = self._objective.at(unbounded.ray) - self._objective.constant
        values = unbounded.values + unbounded.ray * 1e3 * max(self.unit, abs(start)) / -slope
        return Solution(status="unbounded", objective=self._objective.at(values), values=values)

    def add(self, cuts: Sequence[Iterable[Cut]]) -> int:
        """Add each scenario's cuts, and say how many were new."""
        before = len(self._keys)
        for scenario, (own, place) in enumerate(zip(cuts, self._places, strict=True)):
            for cut in own:
                if (scenario, cut.key) not in self._keys:
                    self._keys.add((scenario, cut.key))
                    cut.add_to(self.formulation, place)
        return len(self._keys) - before

    def fix(self, columns: Indices, point: Floats) -> None:
        self.formulation.fix(self._places[0][columns], point[columns])

    def require_at_most(self, objective: float) -> None:
        if objective < np.inf:
            self.formulation.require(
                self._objective.plus(-objective).times(1 / typical(self._objective.weights))
            )

    def confine(self, regions: Sequence[Region]) -> None:
        for region, place in zip(regions, self._places, strict=True):
            region.confine(self.formulation, place)

    def exclude(self, regions: Sequence[Region]) -> None:
        """Cut off the points that are in every scenario's region."""
        pairs = zip(regions, self._places, strict=True)
        escape = Form.total(region.escape(self.formulation, place) for region, place in pairs)
        self.formulation.require(escape.times(-1).plus(1))

    def _add_games(self, level: int) -> list[Indices]:
        programs = [game.boxed(game.reactions if level else game.program) for game in self._games]
        first, add_columns = self._games[0].level == 0, self.formulation.add_columns
        shared = add_columns(
            np.max([program.column_lower[first] for program in programs], axis=0),
            np.min([program.column_upper[first] for program in programs], axis=0),
            programs[0].integer[first],
        )
        places: list[Indices] = []
        for program in programs:
            place = np.empty(program.column_count, np.intp)
            place[first] = shared
            place[~first] = add_columns(
                program.column_lower[~first], program.column_upper[~first], program.integer[~first]
            )
            rows = np.isfinite(program.row_lower) | np.isfinite(program.row_upper)
            if places:  # The first stage's own rows are there already.
                rows &= self._run.tree.row_stage > 0
            self.formulation.add_rows(
                [(place, program.matrix[rows])], program.row_lower[rows], program.row_upper[rows]
            )
            places.append(place)
        return places

    def _add_conditions(self, game: Game, conditions: Iterable[Optimality], place: Indices) -> None:
        gaps = [
            (gap, typical(game.costs[-1][each.whole.columns]))
            for each in conditions
            if (gap := each.add_to(self.formulation, place))
        ]
        if gaps and self._run.options.reformulation == "duality":
            gaps = [(Form.total(gap.times(unit) for gap, unit in gaps), 1.0)]
        for gap, _ in gaps:
            self.formulation.require(gap)


def _unit(objective: Form) -> float:
    """By the lower costs, which penalties must not make vanish."""
    sizes = np.abs(objective.weights[objective.weights != 0])
    if not len(sizes):
        return 1.0
    return float(power_of_two(max(np.quantile(sizes, 0.25), sizes.max() / _LARGEST_COST)))
