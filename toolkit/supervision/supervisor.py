"""Run an algorithm in scaled units, audit what it claims, and go on if it fails."""

import math
from collections.abc import Callable
from typing import Any

from toolkit.contracts import Algorithm, Run
from toolkit.errors import ContradictionError, SolverError
from toolkit.extensive import fits_whole
from toolkit.options import Options
from toolkit.progress import Stopped, WholeRun
from toolkit.recourse.stages import mean_scenario
from toolkit.registry import installed
from toolkit.scaling.progress import ScaledProgress
from toolkit.scaling.transform import Scaling
from toolkit.solvers.interface import Solver
from toolkit.solvers.wide_numbers import has_wide_numbers
from toolkit.supervision.audit import Audit, Finding
from toolkit.tree import ScenarioTree

_LEEWAY = 1e-7
"""A decision at the very edge of what its scenarios need may be this far off, relatively."""
_ROUNDING = 1e-7


class Supervisor:
    """Every method is collective."""

    def __init__(
        self,
        tree: ScenarioTree,
        solver: type[Solver],
        progress: WholeRun,
        warn: Callable[[str], None],
    ) -> None:
        self._tree, self._solver, self._progress, self._warn = tree, solver, progress, warn
        self._ranks = tree.ranks
        self._scaling, self._scaled = Scaling.identity(tree), tree
        self._is_audited = False

    def run(self, algorithm: Algorithm[Any], options: Options) -> Stopped:
        """Why the run ended. Raises `SolverError` only if there is nothing to report."""
        if is_supervised := algorithm.takes_scaling(self._tree, options):
            self._scale()
        try:
            return self._attempt(algorithm, options)
        except ContradictionError as error:
            if not is_supervised:
                raise
            failure: SolverError = error
        except SolverError as error:
            failure = error
        self._note(failure)
        if is_supervised and algorithm.name != "ef" and fits_whole(self._tree):
            self._warn(f"{algorithm.name} failed, so the extensive form goes on: {failure}")
            try:
                return self._attempt(installed().find("algorithm", "ef"), Options())
            except SolverError as error:
                self._note(failure := error)
        progress = self._progress
        if not self._ranks.broadcast(bool(progress.decision) or progress.bound > -math.inf):
            raise failure
        return Stopped("stalled", f"the run could not go on: {failure}")

    def _scale(self) -> None:
        self._scaling = self._progress.settle_scaling()
        self._scaled = self._scaling.apply(self._tree)
        # Otherwise the algorithm has itself evaluated its decision in the model as written.
        is_wide = has_wide_numbers(mean_scenario(self._scaled))
        self._is_audited = self._ranks.broadcast(is_wide or not self._scaling.is_identity)

    def _attempt(self, algorithm: Algorithm[Any], options: Options) -> Stopped:
        scaling, whole = self._scaling, self._progress
        progress = whole if scaling.is_identity else ScaledProgress(whole, scaling)
        run = Run(
            tree=self._scaled,
            options=options,
            progress=progress,
            solver=self._solver,
            scaling=scaling,
        )
        stop = Stopped("stalled", "the method can do no more, and a gap is left")
        with self._ranks.together():
            try:
                algorithm.solve(run)
            except Stopped as raised:
                stop = stop if raised.status == "optimal" else raised
        if self._is_audited and self._ranks.broadcast(whole.is_closed):
            self._audit()
        return stop

    def _audit(self) -> None:
        progress, sign = self._progress, self._tree.sign
        decision, budget, bound = self._ranks.broadcast(
            (progress.decision, progress.budget, progress.bound)
        )
        audit = Audit(self._tree, self._scaling, self._scaled, self._solver)
        allowed = max(budget.slack, _ROUNDING * budget.size)

        def falls_short(found: Finding) -> bool:
            return bool(found.breach) or found.bound > budget.objective + allowed

        try:
            with self._ranks.together():
                exact = found = audit.of(decision, budget)
                if falls_short(exact):
                    found = audit.of(decision, budget, _LEEWAY)
        except SolverError as error:
            self._warn(f"the decision could not be checked in the model's own units: {error}")
            return
        if falls_short(found):
            progress.retract(decision=True, bound=False)
            if not exact.breach and exact.objective < math.inf:
                progress.offer_decision(exact.objective, decision[0][0], decision[1:])
            cause = found.breach or f"it is worth only {sign * exact.objective:.10g}"
            raise SolverError(f"the decision fails in the model's own units: {cause}")
        if not exact.breach and exact.objective < bound - 10 * allowed:
            raise ContradictionError(
                f"the decision is worth {sign * exact.objective:.10g}, which is beyond the bound"
            )
        progress.details["audited_objective"] = sign * found.objective

    def _note(self, failure: SolverError) -> None:
        self._progress.details.setdefault("failures", []).append(str(failure))
        if isinstance(failure, ContradictionError):
            self._progress.retract(decision=True, bound=True)
