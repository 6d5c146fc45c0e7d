"""The leader's side, on rank 0: column-and-constraint generation, and exploration by regions."""

import math
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from toolkit import SolverError
from toolkit.plugin import Floats, Run, Solution, State, Stopped
from toolkit_multilevel.certificate import Check, report
from toolkit_multilevel.cuts import Cut
from toolkit_multilevel.regions import Region
from toolkit_multilevel.relaxation import Relaxation
from toolkit_multilevel.scenarios import Scenarios
from toolkit_multilevel.second_opinion import can_go_on

Answer = TypeVar("Answer")
_MASTER_GAP = 0.9
"""The part of the run's gap to which masters are solved in the end."""
_EARLY_PART, _LOOSEST = 0.25, 0.05
"""Until then they are solved to this part of the gap that is left, and at least to this gap."""
_ROUNDING, _CROSSING = 1e-9, 1e-4
"""In the master's unit: how far a bound may be below a value, or above it, and still be equal."""


class NoDecisionError(Exception):
    """It is proven that no decision of the leader is feasible."""


class Search:
    def __init__(self, scenarios: Scenarios, run: Run[Any]) -> None:
        self._scenarios, self._run, self._progress = scenarios, run, run.progress
        analysed = self._in_time(scenarios.analyse())
        self._games = [game for game, _ in analysed]
        self._master = Relaxation(analysed, run)
        self._is_exact = not any(
            game.last > 1 or len(own) < len(game.blocks) for game, own in analysed
        )
        self._may_be_loose, self._has_big_ms = not self._is_exact, run.options.big_m
        self._seen = math.inf
        """The objective of the master's last point that was evaluated."""
        self._excluded_bound = math.inf
        self._master_bound = -math.inf
        """For all decisions that are not excluded."""
        self._incumbent: tuple[list[Floats], list[list[Check]]] | None = None
        conditions = [each for _, own in analysed for each in own.values()]
        self._counts = {
            "blocks_by_duality": sum(each.by_duality for each in conditions),
            "blocks_by_kkt": sum(not each.by_duality for each in conditions),
            "variables_dropped": sum(len(each.unused) for each in conditions),
            "pairs_without_big_m": len(self._master.formulation.pairs),
            "cuts": 0,
        }

    def state(self) -> State:
        return {
            "master": self._master.formulation.state(),
            "units": self._games[0].units,
            "excluded_bound": self._excluded_bound,
            "may_be_loose": self._may_be_loose,
            "counts": self._counts,
        }

    def resume(self) -> None:
        """Take up a checkpoint's master, and certify its incumbent anew."""
        saved = self._progress.saved
        # A master in other units, as the first release wrote it, is built again.
        if saved and np.array_equal(saved.get("units", ()), self._games[0].units):
            self._master.formulation.restore(saved["master"])
            self._excluded_bound, self._counts = saved["excluded_bound"], saved["counts"]
            self._may_be_loose = saved["may_be_loose"]
        if decision := self._progress.decision:
            game, (first, reactions) = self._games[0], decision
            points = np.empty((len(reactions), len(game.level)))
            points[:, game.level == 0], points[:, game.level > 0] = first, reactions
            checks = self._in_time(self._scenarios.certificates(list(points / game.units)))
            self._incumbent = list(points), checks

    def generate(self) -> None:
        """Algorithm 2 of Garcia-Herreros (2015). With a linear follower, the first master does."""
        while True:
            points = self._next_points()
            value = self._evaluate(points)
            self._progress.end_iteration()
            if not (self._separate(points) or self._get_past(points, value)):
                return

    def explore(self) -> None:
        """Algorithm 1: find the best decision in the region around a point, and cut it off."""
        self._counts = {"regions": 0, "stability_regions": 0} | self._counts
        while True:
            points = self._next_points()
            value = self._evaluate(points)
            is_stuck = not (self._progress.is_closed or self._explore_around(points))
            if is_stuck and not self._get_past(points, value):
                return
            self._progress.end_iteration()

    def details(self) -> dict[str, Any]:
        if self._incumbent is None:
            return self._counts
        return self._counts | report(self._run.tree, self._progress.objective, *self._incumbent)

    def _explore_around(self, points: list[Floats]) -> bool:
        options, master = self._run.options, self._master
        cuts = self._in_time(self._scenarios.cuts(points, True))
        stable: Sequence[Cut | None] = [None] * len(points)
        if options.stability:
            stable = self._in_time(self._scenarios.stable_cuts(points))
        regions = [
            cut.region if cut else Region.point(game.keys[game.level[game.keys] == 0], point)
            for cut, game, point in zip(stable, self._games, points, strict=True)
        ]
        local = [
            [*(cut for cut in own if not cut.is_wide), *([whole] if whole else [])]
            for own, whole in zip(cuts, stable, strict=True)
        ]
        bound = self._best_within(regions, local)
        if options.tightening:
            self._add([[c for c in own if c.is_wide and c.region.is_everything] for own in cuts])
        if (
            self._met(bound) < self._progress.cutoff
        ):  # A better reply may exist somewhere in the region.
            return self._add(local)
        master.exclude(regions)
        self._excluded_bound = min(self._excluded_bound, self._met(bound))
        self._counts["regions"] += 1
        self._counts["stability_regions"] += any(stable)
        return True

    def _best_within(self, regions: list[Region], cuts: list[list[Cut]]) -> float:
        """Evaluate the best point of a region, and return the bound for the region."""
        inside, to_beat = self._master.copy(), self._progress.objective
        inside.require_at_most(to_beat)
        inside.confine(regions)
        inside.add(cuts)
        try:
            solution = inside.solve(_MASTER_GAP * self._progress.gap)
        except SolverError:
            return -math.inf
        if solution.status == "time_limit":
            raise self._progress.out_of_time()
        if solution.status == "optimal" and solution.bound < self._progress.cutoff:
            self._evaluate(inside.points(solution))
        return to_beat if solution.status == "infeasible" else min(solution.bound, to_beat)

    def _next_points(self) -> list[Floats]:
        """Solve the master, report its bound, and return its point in each scenario."""
        while True:
            try:
                solution = self._master.solve(self._master_gap(), self._watch)
                self._watch(solution)
            except SolverError:
                if can_go_on(self._progress) and self._give_up_big_ms():
                    continue
                raise
            if solution.status == "optimal":
                return self._master.points(solution)
            if solution.status == "time_limit":
                raise self._progress.out_of_time()
            if solution.status == "infeasible":
                if self._incumbent is None and self._excluded_bound == math.inf:
                    raise NoDecisionError
                self._offer_bound(math.inf)
                raise Stopped("stalled", "the master has no point left, and a gap remains")
            # Keys are bounded, so the ray keeps them fixed, and their cuts make the master exact.
            start = self._master.points(solution)
            if not self._add(self._in_time(self._scenarios.cuts(start, True))):
                raise self._verdict_on_ray(solution)

    def _verdict_on_ray(self, solution: Solution) -> Stopped:
        """The followers' real reactions, far along the master's ray, must bear it out."""
        farther = self._master.farther(solution)
        outcomes = self._in_time(self._scenarios.outcomes(self._master.points(farther)))
        values = [outcome.value if outcome else math.inf for outcome in outcomes]
        if max(values) < math.inf and sum(values) < farther.objective / 2:
            return Stopped("unbounded", "the objective can be improved without limit")
        return Stopped(
            "stalled",
            "the master is unbounded, but the followers do not react as it expects; "
            "the likely cause is a very wide range of coefficients",
        )

    def _master_gap(self) -> float:
        progress = self._progress
        left = (progress.objective - progress.bound) / progress.budget.size
        loose = min(_EARLY_PART * left, _LOOSEST) if self._may_be_loose else 0.0
        return max(loose, _MASTER_GAP * progress.gap)

    def _get_past(self, points: list[Floats], value: float) -> bool:
        """Go on from a point that no cut removes, and whose decision costs at least `value`."""
        if self._may_be_loose:
            self._may_be_loose = False
            return True
        if not all(game.is_whole[game.deciding].all() for game in self._games):
            return self._give_up_big_ms()
        pairs = zip(self._games, points, strict=True)
        self._master.exclude([Region.point(game.deciding, point) for game, point in pairs])
        self._excluded_bound = min(self._excluded_bound, max(value, self._master_bound))
        return True

    def _give_up_big_ms(self) -> bool:
        """Start again with a master that branches where it had them: slower, but tolerances
        cannot open its rows."""
        if not self._has_big_ms:
            return False
        self._master = Relaxation(
            self._in_time(self._scenarios.analyse(True)), self._run, big_m=False
        )
        self._has_big_ms, self._seen = False, math.inf
        self._master_bound, self._excluded_bound = -math.inf, math.inf
        self._counts["pairs_without_big_m"] = len(self._master.formulation.pairs)
        return True

    def _watch(self, solution: Solution) -> None:
        if self._is_exact and solution.objective < self._seen:
            self._seen = solution.objective
            self._evaluate(self._master.points(solution))
        self._offer_bound(solution.bound)
        self._progress.show()

    def _offer_bound(self, bound: float) -> None:
        objective, least = self._progress.objective, min(bound, self._excluded_bound)
        if objective + _CROSSING * max(self._master.unit, abs(objective)) < least < math.inf:
            raise SolverError(
                "the master has lost a decision that is known to be feasible; "
                "the likely cause is a very wide range of coefficients"
            )
        self._master_bound = max(self._master_bound, bound)
        self._progress.offer_bound(self._met(min(self._master_bound, self._excluded_bound)))

    def _met(self, bound: float) -> float:
        """Where large amounts cancel, their rounding may exceed the run's absolute gap."""
        apart = (bound - self._progress.objective) / self._master.unit
        return self._progress.objective if -_ROUNDING <= apart <= _CROSSING else bound

    def _evaluate(self, points: list[Floats]) -> float:
        """The value of the decision with these keys, or minus infinity if that is not known."""
        outcomes = [each for each in self._in_time(self._scenarios.outcomes(points)) if each]
        values = [outcome.value for outcome in outcomes]
        if math.inf in values:
            return math.inf
        if len(values) < len(points) or -math.inf in values:
            return -math.inf
        if (value := sum(values)) >= self._progress.objective:
            return value
        points = [outcome.point for outcome in outcomes]
        checks = self._in_time(self._scenarios.certificates(points))
        if all(check.holds for own in checks for check in own):
            points = [point * self._games[0].units for point in points]
            self._incumbent, is_first = (points, checks), self._games[0].level == 0
            reactions = np.array(points)[:, ~is_first]
            self._progress.offer_decision(value, points[0][is_first], [reactions])
            self._offer_bound(-math.inf)
        return value

    def _separate(self, points: list[Floats]) -> bool:
        """Violations within the tolerance count too, once nothing else is left."""
        return any(
            self._add(self._in_time(self._scenarios.cuts(points, everything)))
            for everything in (False, True)
        )

    def _add(self, cuts: list[list[Cut]]) -> bool:
        self._counts["cuts"] += (added := self._master.add(cuts))
        return added > 0

    def _in_time(self, answer: Answer | None) -> Answer:
        if answer is None:
            raise self._progress.out_of_time()
        return answer
