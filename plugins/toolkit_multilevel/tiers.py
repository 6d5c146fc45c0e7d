"""Costs of very different sizes, such as prices and a penalty, which no solver can weigh at once.

A row's tolerance times the penalty would pay for any price. So the tiers are kept apart.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from toolkit.plugin import Floats
from toolkit_multilevel.linear import Form, power_of_two, typical

_NARROW = 2.0**14
"""Costs within this ratio are one tier."""
_LEAST_STEP = 2.0**8
"""The least ratio between two tiers."""
_TRIAL_STEPS = (2.0**7, 2.0**14)
_ROUNDING = 1e-3
"""Of the usual indifference, for values at vertices."""

Ceiling = tuple[Form, float]
"""A form, and the value that it may not exceed."""


class Reply(NamedTuple):
    value: float
    """Infinite if there is no reply, and minus infinity if there is no best one."""
    point: Floats
    ceilings: tuple[Ceiling, ...] = ()
    """The feasible points within these are the optima."""


def split(cost: Floats) -> tuple[Floats, Floats] | None:
    """The costs above and below the largest step in their sizes, or None if they are one tier."""
    sizes = np.unique(np.abs(cost[cost != 0]))
    if not len(sizes) or sizes[-1] <= _NARROW * sizes[0]:
        return None
    steps = sizes[1:] / sizes[:-1]
    is_high = np.abs(cost) > sizes[steps.argmax()]
    return (cost * is_high, cost * ~is_high) if steps.max() > _LEAST_STEP else None


def softened(high: Floats, low: Floats, step: float = _TRIAL_STEPS[0]) -> Floats:
    """Their sum, with the high tier brought down to about `step` times the low one."""
    ratio = np.abs(high[high != 0]).min() / np.abs(low).max()
    return low + high * min(float(power_of_two(step / ratio)), 1.0)


def minimise_in_tiers(cost: Floats, minimise: Callable[[Floats], Reply]) -> Reply:
    """`minimise` gets costs near 1, and in one tier if that is enough."""
    found = _under_a_softer_penalty(cost, minimise) or minimise(cost / typical(cost))
    return found._replace(value=float(cost @ found.point)) if np.isfinite(found.value) else found


def _under_a_softer_penalty(cost: Floats, minimise: Callable[[Floats], Reply]) -> Reply | None:
    """If an optimum pays no more of a penalty than must be paid, then under any larger penalty
    the optima are those of its ties that do the same."""
    if not (parts := split(cost)):
        return None
    high = parts[0] / typical(parts[0])
    if not np.isfinite((least := minimise_in_tiers(high, minimise)).value):
        return least if least.value > 0 else None
    for step in _TRIAL_STEPS:
        if ((soft := softened(*parts, step)) == cost).all():
            break
        is_first = step == _TRIAL_STEPS[0]  # A larger step would be split again.
        trial = minimise_in_tiers(soft, minimise) if is_first else minimise(soft / typical(soft))
        rounding = indifference(least.value) * _ROUNDING
        if np.isfinite(trial.value) and high @ (trial.point - least.point) <= rounding:
            return trial._replace(ceilings=least.ceilings + trial.ceilings)
    return None


def indifference(value: float) -> float:
    """Scaled costs this close count as equal. A large constant part must not hide a real loss."""
    return 1e-6 + 1e-11 * abs(value)


def is_worse(value: float, best: float) -> bool:
    return value > best and (np.isinf(best) or value - best > indifference(best))


def regret(cost: Floats, point: Floats, best: Floats, leniency: float = 1.0) -> float:
    """What `point` costs more than `best`, apart from what is rounding in each tier."""
    if parts := split(cost):
        high, low = (regret(part, point, best, leniency) for part in parts)
        return 0.0 if abs(high + low) <= leniency * indifference(0) * abs(low) else high + low
    loss, unit = float(cost @ (point - best)), typical(cost)
    return loss if abs(loss) > leniency * unit * indifference(float(cost @ best) / unit) else 0.0
