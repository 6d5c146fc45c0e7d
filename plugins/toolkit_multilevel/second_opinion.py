"""Solve a program again under other settings: after a failure, or to confirm a proof."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from toolkit import LinearProgram, SolverError
from toolkit.plugin import Progress, Run, Solution, Solver

Solve = Callable[[Callable[..., Solver]], Solution]
"""It is given what makes its solver."""


def can_go_on(progress: Progress) -> bool:
    """After a `SolverError`; not if that was a reported bound crossing a decision's value."""
    return progress.bound <= progress.objective


def retried(solve: Solve, run: Run[Any]) -> Solution:
    try:
        return solve(run.solver)
    except SolverError:
        if not can_go_on(run.progress):
            raise
    return solve(partial(_with_other_settings, run.solver))


def confirmed(solve: Solve, run: Run[Any]) -> Solution:
    """Of two answers, the better point and the weaker bound count."""
    first = retried(solve, run)
    if first.status not in ("optimal", "infeasible"):
        return first
    try:
        second = solve(partial(_with_other_settings, run.solver))
    except SolverError:
        if not can_go_on(run.progress):
            raise
        return first
    if second.status == "unbounded" or first.status == "infeasible":
        return second
    if second.status == "infeasible":
        return first
    bound = min(first.bound, second.bound)
    is_refuted = second.objective < first.bound - 1e-6 * max(1.0, abs(first.bound))
    return replace(second if is_refuted else first, status=second.status, bound=bound)


def _with_other_settings(
    solver: type[Solver], program: LinearProgram, *, repeated: bool = False
) -> Solver:
    made = solver(program, repeated=repeated)
    made.second_opinion()
    return made
