"""The cutting-plane loop of Van Slyke and Wets (1969), within bounds on the first stage."""

import math
from collections.abc import Callable

import numpy as np

from toolkit import SolverError
from toolkit.plugin import Floats, Progress
from toolkit_lshaped.grouping import Grouping
from toolkit_lshaped.master import Optimum
from toolkit_lshaped.options import LShapedOptions
from toolkit_lshaped.separation import Separator, Trial
from toolkit_lshaped.stabilisers import STABILISERS, Plain, Step

_IDLE_SOLVES = 10
"""A cut that was slack in this many master solves in a row is shelved."""
_REQUIRED_DESCENT = 0.3
"""The part of the predicted gain that a point must promise to be evaluated exactly."""
_MOST_IDLE_ITERATIONS = 2000
"""In a row, with neither a higher bound nor a better point."""
_RETREATS = (1e-3, 0.3)
_MOST_REPEATS = 10
"""Of one point in a row, in those iterations."""


class CuttingPlanes:
    def __init__(
        self, separator: Separator, grouping: Grouping, options: LShapedOptions, progress: Progress
    ) -> None:
        self._separator, self._grouping = separator, grouping
        self._options, self._progress = options, progress
        self.master = separator.master
        self.relax = separator.relax
        self.incumbent: Trial | None = None
        self._solves_at_removal = self.failures = 0
        self.finds_decisions = True
        """False if the subproblems are mere relaxations of the recourse."""

    @property
    def work(self) -> float:
        return self.master.work + self._separator.work

    def stabiliser(self, lower: Floats, upper: Floats, hint: Floats | None) -> Plain:
        kind = STABILISERS[self._options.stabilisation]
        return kind(self._separator, lower, upper, hint)

    def converge(
        self,
        stabiliser: Plain,
        gap: float,
        work: float = math.inf,
        prove: Callable[[float], None] = lambda bound: None,
    ) -> bool:
        """Minimise within the stabiliser's bounds, ignoring integrality.

        Ends at the relative `gap`, or when the bound shows that the incumbent cannot be beaten.
        Returns False if it used up its `work` first.
        """
        stall, enough = _Stall(), self.work + work
        while self.work < enough:
            best = stabiliser.best_value
            goal = min(
                self._progress.cutoff, best - gap * max(1.0, abs(best)) if stabiliser.best else best
            )
            step = stabiliser.step(goal)
            prove(step.bound if step else math.inf)
            if step is None or step.bound >= goal:
                return True
            # A point that comes back was not cut off after all, so it is evaluated exactly.
            target = (
                math.inf if stall.repeats else _target(step, min(best, self._progress.objective))
            )
            trial = self.iterate(step.point, target, step.optimum, stall.idle)
            stabiliser.learn(step, trial)
            if stall.after(step, trial, stabiliser.best_value):
                return True
        return False

    def iterate(
        self, point: Floats, target: float, against: Optimum | None, idle: int = 0
    ) -> Trial:
        """One iteration: cuts at `point`, which becomes the incumbent if it is good enough.

        Cuts are kept longer after `idle` iterations without gain, so removal cannot cause cycling.
        """
        self._grouping.adapt(self.master, self._separator.work)
        if self._options.remove_idle_cuts and self.master.solves > self._solves_at_removal + 5:
            self._solves_at_removal = self.master.solves
            self.master.rows.shelve(_IDLE_SOLVES + idle)
        trial = self._separated(point, target, against)
        point = trial.point
        is_better = trial.is_exact and trial.estimate < self._progress.objective
        if is_better and self.finds_decisions and self.master.first.is_satisfied_by(point):
            self.incumbent = trial
            self._progress.offer_decision(trial.estimate, point)
        self._progress.end_iteration()
        return trial

    def _separated(self, point: Floats, target: float, against: Optimum | None) -> Trial:
        """Where the solver fails on a subproblem, cuts from nearer the incumbent will do."""
        for step in _RETREATS:
            try:
                return self._separator.separate(point, target, against)
            except SolverError:
                best = self._progress.decision[0][0] if self._progress.decision else point
                point = point + step * (best - point) * ~self.master.first.integer
                self.failures += 1
        return self._separator.separate(point, target, against)

    def exclude(self, point: Floats) -> int:
        """Add the feasibility cuts at `point`, and no others."""
        return self._separator.exclude(point)


def _target(step: Step, best: float) -> float:
    """A point that is shown to be this poor is not worth an exact evaluation."""
    if math.isinf(best) or math.isinf(step.predicted):
        return math.inf
    return best - _REQUIRED_DESCENT * (best - step.predicted)


class _Stall:
    """Notices when rounding errors keep the loop from getting anywhere."""

    def __init__(self) -> None:
        self._bound, self._best = -math.inf, math.inf
        self._point = np.array([np.nan])
        self.idle = self.repeats = 0

    def after(self, step: Step, trial: Trial, best: float) -> bool:
        if step.bound > self._bound or best < self._best:
            self.idle = self.repeats = 0
        else:
            self.idle += 1
            self.repeats = self.repeats + 1 if np.array_equal(step.point, self._point) else 0
        self._bound, self._best, self._point = max(self._bound, step.bound), best, step.point
        is_exhausted = step.is_unrestricted and not trial.cuts_added
        return is_exhausted or self.idle > _MOST_IDLE_ITERATIONS or self.repeats > _MOST_REPEATS
