"""Where to evaluate next: plain cutting planes jump about, so stay near the best point."""

import math

import numpy as np

from toolkit.plugin import Floats
from toolkit.plugin.decomposition import Box
from toolkit_lshaped.strategies.interfaces import Stabiliser, Step, TrialResult

_STEPS_BETWEEN_BOUNDS = 20
_LEAST_SHRINKAGE = 1.5
_BOXED_STEP_SIZE = 0.4
_TRUSTED_ERROR = 0.1
"""Of the predicted decrease."""
_MOST_IDLE_LEVEL_STEPS = 5


class Kelley(Stabiliser):
    name = "none"
    summary = "the master's own optimum (Kelley 1960)"
    takes_scaling = takes_forecasts = True

    def step(self) -> Step:
        return self.region.solve()


class InOut(Stabiliser):
    name = "in-out"
    summary = "a point between the best one and the master's optimum (Ben-Ameur and Neto 2007)"
    takes_scaling = takes_forecasts = True

    _step_size = 0.3

    def step(self) -> Step:
        outer, inner = self.region.solve(), self.region.best
        if inner is None or self._step_size == 1:
            return outer
        return _shortened(outer, inner, self._step_size)

    def learn(self, step: Step, trial: TrialResult) -> None:
        if (best := self.region.best) is not None:
            factor = 1.25 if trial.is_exact and trial.estimate < best.estimate else 0.8
            size = min(max(self._step_size * factor, 0.05), 1.0)
            self._step_size = size if trial.cuts_added else 1.0


class TrustRegion(Stabiliser):
    """A master that the box holds back gives no bound, so now and then it is solved without."""

    name = "trust-region"
    summary = "the master's optimum in a box around the best point (Linderoth and Wright 2003)"
    takes_scaling = takes_forecasts = True

    _radius: float | Floats = 0.1
    """Relative to the widths. Independent components each come to have their own."""
    _widths: Floats | None = None
    _steps_without_bound = 0
    _poor_steps = 0
    _was_held_back = False

    def step(self) -> Step:
        best, goal = self.region.best, self.region.goal
        centre = best.point if best else self.region.start
        if centre is None or (boxed := self._solve_around(centre)) is None:
            return self.region.solve()
        self._was_held_back = boxed.is_held_back
        if not boxed.is_held_back:
            return boxed
        self._steps_without_bound += 1
        if boxed.predicted < goal and self._steps_without_bound < _STEPS_BETWEEN_BOUNDS:
            return boxed
        self._steps_without_bound = 0
        unboxed = self.region.solve()
        if boxed.predicted >= goal:  # The box has nothing worth having.
            self._radius *= 2
        least_gain = goal + 0.9 * (best.estimate - goal) if best else goal
        return unboxed if unboxed.predicted >= goal or boxed.predicted >= least_gain else boxed

    def learn(self, step: Step, trial: TrialResult) -> None:
        """The radius follows the ratio of the actual decrease to the predicted one."""
        if (best := self.region.best) is None or not step.predicted < best.estimate:
            return
        ratio = (best.estimate - trial.estimate) / (best.estimate - step.predicted)
        growth = 2 if ratio >= 0.5 and self._was_held_back else 1
        if (gains := self.region.gains(trial)) is not None:
            # The master predicts only the sum, so a component is judged by the sign of its gain.
            self._radius = self._radius * np.where(gains < 0, 1 / _LEAST_SHRINKAGE, growth)
        elif ratio > 0 and trial.is_exact:
            self._poor_steps = 0
            self._radius *= growth
        elif -math.inf < ratio < 0:
            self._poor_steps += 1
            if ratio < -3 or (self._poor_steps >= 3 and ratio < -1):
                self._radius /= min(max(-ratio, _LEAST_SHRINKAGE), 4)
                self._poor_steps = 0

    def _solve_around(self, centre: Floats) -> Step | None:
        """Around an infeasible start, the box may have to grow before it holds a feasible point."""
        centre = centre.clip(*self.region.box)
        for growth in (1, 4, 16):
            radii = growth * self._radius * self._widths_at(centre)
            if step := self.region.solve_within(Box(centre - radii, centre + radii)):
                return step
        return None

    def _widths_at(self, centre: Floats) -> Floats:
        """Each column's scale, from the first centre. Columns that are not linking stay free."""
        if self._widths is None:
            sizes, linking, box = np.abs(centre), self.problem.linking, self.region.box
            counted = linking & (sizes > 1e-6)
            widths = np.maximum(sizes, sizes[counted].mean() if counted.any() else 1.0)
            span = box.upper - box.lower
            self._widths = np.where(linking & (span > 0), np.minimum(widths, span), np.inf)
        return self._widths


class BoxedInOut(TrustRegion):
    """The optimum in a box has most columns at its sides. With many linking columns that is far
    from the best point even if the box is small, and each subproblem needs many pivots there."""

    name = "boxed-in-out"
    summary = "a point between the best one and the trust region's optimum"

    _is_model_trusted = False
    """Whether the last point showed next to no error in the cuts, so that a full step is safe."""

    def step(self) -> Step:
        outer, inner = super().step(), self.region.best
        if inner is None or self._is_model_trusted:
            return outer
        return _shortened(outer, inner, _BOXED_STEP_SIZE)

    def learn(self, step: Step, trial: TrialResult) -> None:
        super().learn(step, trial)
        best = self.region.best
        error = _TRUSTED_ERROR * (best.estimate - step.predicted) if best else -math.inf
        is_accurate = trial.is_exact and trial.estimate - step.predicted < error < math.inf
        self._is_model_trusted = is_accurate or not trial.cuts_added


class Level(Stabiliser):
    """Each step has a bound, and costs a quadratic program."""

    name = "level"
    summary = (
        "the nearest point at which the cuts promise half of the gap "
        "(Lemarechal, Nemirovskii and Nesterov 1995)"
    )
    takes_scaling = takes_forecasts = True
    needs_good_start = False

    _last: Floats | None = None
    _smallest_gap, _idle_steps = math.inf, 0

    def step(self) -> Step:
        optimum, best = self.region.solve(), self.region.best
        if best is None or not -math.inf < optimum.predicted < self.region.goal:
            return optimum
        if (gap := best.estimate - optimum.predicted) < 0.99 * self._smallest_gap:
            self._smallest_gap, self._idle_steps = gap, 0
        self._idle_steps += 1
        level = optimum.predicted + gap / 2
        # The quadratic program is inexact, while the master's own optimum is sure to give a cut.
        is_stuck = self._idle_steps > _MOST_IDLE_LEVEL_STEPS
        point = None if is_stuck else self._project(best.point, level)
        self._last = optimum.point if point is None else point
        return optimum if point is None else Step(point, level)

    def _project(self, best: Floats, level: float) -> Floats | None:
        """Moves count relative to a column's size, and hardly at all if it is not linking."""
        sizes = np.maximum(np.abs(best), np.abs(best).mean() + 1e-3)
        weights = (self.problem.linking + 1e-6) * (100 / sizes) ** 2
        return self.region.project(best if self._last is None else self._last, level, weights)


def _shortened(outer: Step, inner: TrialResult, size: float) -> Step:
    return outer.moved_to(
        inner.point + size * (outer.point - inner.point),
        inner.estimate + size * (outer.predicted - inner.estimate),
    )
