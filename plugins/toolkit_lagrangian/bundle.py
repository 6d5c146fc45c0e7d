"""The proximal bundle method over ranks, with inexact subproblems. Rank 0 holds its model."""

import math
import time
from dataclasses import replace

import numpy as np

from toolkit.plugin import Floats, Solver, State
from toolkit.plugin.decomposition import (
    Box,
    Budget,
    Evaluation,
    NonanticipativeVariables,
    ProximalBundle,
    Trial,
)
from toolkit_lagrangian.bound import AllScenarios, Dual
from toolkit_lagrangian.method import DualMethod, Step
from toolkit_lagrangian.patterns import Patterns, Solutions

_LEAST_GAIN = 0.3
"""Branching is better than steps that predict less than this fraction of the box's gap."""
_INEXACTNESS = 0.2
"""Integer programs are solved only to this fraction of the gain that a step predicts."""
_SHARPEST = 0.1
"""In a box that is nearly closed, they are solved to this fraction of the run's gap tolerance."""
_STEP_FACTOR, _MAX_STEP_SIZE = 8, 1e9
_MAX_NULL_STEPS = 50
_LEAST_SCORE = 0.03
"""Integer variables are branched on first, unless their score is below this part of the best."""
_MAX_REHEARSALS = 10
"""A rehearsal tries multipliers on the known `Patterns`, before any integer program is solved."""
_NODES_A_REHEARSAL = 50
"""Trying the known patterns and solving the master again costs a scenario about as much."""
_NODES_FOR_CROSSOVER = 2000
"""From this effort on, the integer programs that crossover spares cost more than it does."""
_CONFIRMED = 0.6
"""The fraction of a trial's predicted gain that must survive the known patterns."""


class Bundle(DualMethod):
    """`multipliers` are the stability centre."""

    def __init__(self, nonants: NonanticipativeVariables, solver: type[Solver]) -> None:
        super().__init__(nonants, solver)
        self._gathered = AllScenarios(nonants)
        self._bundle = ProximalBundle(self._gathered.indices, self._gathered.masses)
        self._scenarios = self._gathered.gather(nonants.tree.held.astype(float)).astype(np.intp)
        self._has_integers = bool(nonants.tree.base.integer.any())
        self._rho: Floats | None = None
        has_patterns = self._has_integers and not nonants.integer.all()
        self._patterns = Patterns(nonants, solver) if has_patterns else None

    def enter(self, box: Box) -> None:
        super().enter(box)
        self._next, self._predicted_gain = self.multipliers, 0.0
        self._pending: Trial | None = None
        self._has_overshot = False
        self._bundle.restart()

    def step(self, budget: Budget) -> Step:
        bundle, deadline = self._bundle, time.monotonic() + budget.seconds
        expected = self._predicted_gain or min(budget.absolute_gap, budget.size / 10) / 5
        tolerance = max(self._least_tolerance(budget), _INEXACTNESS * expected)
        dual = self.solve_dual(self._next, replace(budget, gap_tolerance=tolerance))
        if dual.is_complete:
            self._learn(dual)
        elif dual.bound == -math.inf < bundle.value:  # Rounding errors left a scenario unbounded.
            bundle.null_steps += 10
            bundle.step_size /= _STEP_FACTOR
        else:
            return self.dead_end(dual)
        if dual.bound >= budget.cutoff:
            centre = self.nonants.average(dual.scenarios.values)
            return replace(self.dead_end(dual), centre=centre)
        gap = budget.cutoff - bundle.value
        gap = gap if math.isfinite(gap) else 0.01 * max(1.0, abs(bundle.value))
        sharpest = _SHARPEST * budget.gap_tolerance
        least_gain = _LEAST_GAIN * max(gap, sharpest) if self.may_branch else 0.0
        least_gain += 1e-3 * budget.gap_tolerance
        trial = self._pending = self._rehearsed_trial(least_gain, deadline)
        scores, splits = self._branching(trial)
        # Agreement leaves nothing to branch on, so an inexact bound would be the box's last.
        allowed = 3 * least_gain if scores.any() else 0.0
        is_exact = expected <= allowed + 10 * budget.gap_tolerance or not self._has_integers
        is_exact &= gap > 0 or tolerance <= 2 * sharpest  # Or else exactness alone may close it.
        self._next = trial.multipliers[self._gathered.numbers]
        self._predicted_gain = max(trial.gain, 1e-3 * budget.gap_tolerance)
        has_converged = trial.gain <= least_gain and is_exact
        is_finished = has_converged or bundle.null_steps > _MAX_NULL_STEPS
        if has_converged and self.may_branch and gap > 0 and not scores.any():
            # An exact master that shows agreement leaves no gap, so go by the scenarios instead.
            deviation = self.deviation(dual.scenarios.values, trial.centre)
            scores = self.branching_scores(deviation, trial.centre)
        return Step(
            bound=dual.bound,
            centre=trial.centre,
            branching_scores=scores,
            splits=splits,
            is_finished=is_finished,
        )

    def note_incumbent(self, incumbent: Evaluation) -> None:
        """Its points keep the model below its value, and so keep steps from overshooting."""
        values = incumbent.decision[self.nonants.indices]
        self._add(Solutions(values, incumbent.scenarios.objectives, incumbent.scenarios.integers))
        if self._patterns:
            self._patterns.add(incumbent.scenarios.integers)

    def state(self) -> State:
        is_by_scenario = self.nonants.bundle == 1  # Bundles depend on the number of ranks.
        return super().state() | {
            "penalties": self._rho,
            "reach": self._bundle.serious_step_size,
            "points": self._bundle.model.state(self._scenarios) if is_by_scenario else None,
        }

    def restore(self, state: State) -> None:
        super().restore(state)
        self._rho, self._bundle.serious_step_size = state["penalties"], state["reach"]
        if self.nonants.ranks.rank == 0 and state["points"] and self.nonants.bundle == 1:
            self._bundle.model.restore(state["points"], np.argsort(self._scenarios))

    def _least_tolerance(self, budget: Budget) -> float:
        """The bound lags behind the centre's value by this, which must not be what is left."""
        gap = budget.cutoff - self._bundle.value
        return min(max(_INEXACTNESS * gap, _SHARPEST * budget.gap_tolerance), budget.gap_tolerance)

    def _learn(self, dual: Dual) -> None:
        """Go by the scenarios' solutions, since their bounds lag by the gap tolerance."""
        found = dual.scenarios
        if self._rho is None:
            self._rho = self.initial_rho(found.values)
        costs = found.objectives - (dual.multipliers * found.values).sum(axis=1)
        self._add(Solutions(found.values, costs, found.integers))
        if self._patterns:
            self._patterns.add(found.integers)
        if self._pending and self.nonants.ranks.rank == 0:
            self._bundle.adapt_scales(self._pending, self.box)
        value = float(self.nonants.total(found.objectives)[0])
        if self._bundle.is_serious(value, self._predicted_gain):
            self.multipliers = dual.multipliers
        else:
            self._has_overshot = True

    def _add(self, solutions: Solutions) -> None:
        values, costs, integers = solutions
        labels = (integers.round() * np.random.default_rng(0).random(integers.shape[1])).sum(axis=1)
        table = self._gathered.gather(np.column_stack([values, costs, labels]))
        scenarios = np.flatnonzero(np.isfinite(table[:, -2]))
        self._bundle.model.add(scenarios, table[scenarios, :-1], table[scenarios, -1])

    def _branching(self, trial: Trial) -> tuple[Floats, Floats]:
        """Each variable's score, and where to split it."""
        ranks, mixture = self.nonants.ranks, self._bundle.model.mixture
        deviation, splits = trial.deviation, trial.centre
        if mixture and self._has_integers:
            # The rest of the deviation only decides if no scenario mixes different integers.
            deviation = mixture.nonconvex_deviation() + 0.01 * deviation
            splits = mixture.breakpoints(trial.centre, self.box)
        deviation, splits = ranks.broadcast((deviation, splits))
        scores = self.branching_scores(deviation, trial.centre)
        scores *= scores >= _LEAST_SCORE * scores.max(initial=0.0)
        return scores, np.where(self.nonants.integer, trial.centre, splits)

    def _rehearsed_trial(self, least_gain: float, deadline: float) -> Trial:
        """A trial that cheaper solutions already refute is not worth the integer programs."""
        trial, effort = self._trial_beyond(least_gain), self.lagrangian.effort
        if self._patterns is None:
            return trial
        finders = [self._patterns.best_known]
        finders += [self._patterns.best_crossover] if effort >= _NODES_FOR_CROSSOVER else []
        for _ in range(min(_MAX_REHEARSALS, int(effort / _NODES_A_REHEARSAL))):
            multipliers = trial.multipliers[self._gathered.numbers]
            found = (find(multipliers, self.box, deadline) for find in finders)
            if trial.gain <= least_gain or not any(self._refutes(each, trial) for each in found):
                break
            trial = self._trial_beyond(least_gain)
        return trial

    def _refutes(self, solutions: Solutions, trial: Trial) -> bool:
        """Add the solutions to the model, and tell whether the trial loses too much by them."""
        self._add(solutions)
        ranks, lost = self.nonants.ranks, 0.0
        if ranks.rank == 0:
            lost = float(self._gathered.masses @ self._bundle.shortfalls(trial, self.box))
        return ranks.broadcast(lost) > (1 - _CONFIRMED) * trial.gain

    def _trial_beyond(self, least_gain: float) -> Trial:
        """A small gain may only mean short steps, so lengthen them until the model levels off.

        After a null step they are known to be long enough, and branching is the better remedy.
        """
        bundle, trial = self._bundle, self._trial()
        while trial.gain < -least_gain and bundle.step_size > 1:  # Very long steps are inexact.
            bundle.step_size /= _STEP_FACTOR
            trial = self._trial()
        if self.may_branch and self._has_overshot and trial.deviation.any():
            return trial
        while trial.gain <= least_gain and bundle.step_size < _MAX_STEP_SIZE:
            bundle.step_size *= _STEP_FACTOR
            shorter, trial = trial, self._trial()
            if trial.gain < shorter.gain - least_gain:  # Only an inexact longer step gains less.
                bundle.step_size /= _STEP_FACTOR
                return self._trial()  # Solved again, since branching reads the model's mixture.
            if trial.gain <= max(2 * shorter.gain, 1e-6 * least_gain):
                break
        return trial

    def _trial(self) -> Trial:
        assert self._rho is not None
        gathered, indices = self._gathered, self.nonants.indices
        scenarios, cuts = self.lagrangian.rays.within(
            self.box.lower[indices], self.box.upper[indices]
        )
        rays = gathered.gather(np.column_stack([gathered.numbers[scenarios], cuts]))
        multipliers, trial = gathered.gather(self.multipliers), None
        if self.nonants.ranks.rank == 0:
            trial = self._bundle.trial(multipliers, self._rho, self.box, rays)
        trial = self.nonants.ranks.broadcast(trial)
        assert trial is not None
        return trial
