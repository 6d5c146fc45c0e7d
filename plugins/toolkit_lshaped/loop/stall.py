"""Notice when rounding errors, or a stabiliser, keep the loop from getting anywhere."""

import math

import numpy as np

from toolkit_lshaped.loop.region import StabilisedRegion
from toolkit_lshaped.strategies.interfaces import Step, TrialResult

_MOST_IDLE_ITERATIONS = 2000
_MOST_REPEATS = 10


class Stall:
    def __init__(self) -> None:
        self._bound, self._best = -math.inf, math.inf
        self._point = np.array([np.nan])
        self.idle = 0
        """Iterations in a row with neither a higher bound nor a better point."""
        self.repeats = 0
        """How many of the last of those had the same point."""

    def after(self, step: Step, trial: TrialResult, region: StabilisedRegion) -> bool:
        """Count an iteration, and say whether the loop has stalled."""
        bound, best = region.bound, region.confirmed_value
        if bound > self._bound or best < self._best:
            self.idle = self.repeats = 0
        else:
            self.idle += 1
            self.repeats = self.repeats + 1 if np.array_equal(step.point, self._point) else 0
        self._bound, self._best, self._point = max(self._bound, bound), best, step.point
        is_exhausted = not trial.cuts_added and region.is_minimised_by(step)
        return is_exhausted or self.idle > _MOST_IDLE_ITERATIONS or self.repeats > _MOST_REPEATS
