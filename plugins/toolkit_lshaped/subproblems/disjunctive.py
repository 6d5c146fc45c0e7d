"""Subproblems whose cuts are stronger at fractional binaries, where that is found to pay."""

import numpy as np

from toolkit.plugin import Floats, Indices, Mask, ProgramBatch, Solver
from toolkit.plugin.cuts import disjunctive_form
from toolkit.plugin.decomposition import Answers, Engine, Outcome, Subproblems, fractional

_TRIALS = 8
_LEAST_GAIN = 0.01
"""Within 8 solves at fractional points, the hull must once add 1% to the subproblems' values."""


class DisjunctiveSubproblems(Subproblems):
    """Solves the `disjunctive_form`, unless a trial shows that the plain LPs are about as strong.

    Both have the same values wherever the binaries are 0 or 1, so each rank chooses for itself.
    """

    def __init__(
        self,
        programs: ProgramBatch,
        is_binary: Mask,
        solver: type[Solver],
        *,
        engine: Engine,
        keep_bases: bool,
    ) -> None:
        """`is_binary` has an item for each linking column."""
        super().__init__(programs, len(is_binary), solver, engine=engine, keep_bases=keep_bases)
        self._is_binary, self._hull = is_binary, None
        if self.engine != "bunching" and (form := disjunctive_form(programs, is_binary)):
            self._hull = Subproblems(
                form, len(is_binary), solver, engine=self.engine, keep_bases=keep_bases
            )
        self._trials_left = _TRIALS if self._hull else 0
        self.has_hull, self.uses_hull = self._hull is not None, False

    @property
    def pivots(self) -> int:
        return super().pivots + (self._hull.pivots if self._hull else 0)

    @property
    def solver_calls(self) -> int:
        return super().solver_calls + (self._hull.solver_calls if self._hull else 0)

    @property
    def work(self) -> float:
        """The plain LPs' share counts every subproblem, which is little beside the hull's."""
        return super().work + (self._hull.work if self._hull else 0)

    def solve(self, scenarios: Indices, point: Floats, deadline: float) -> Answers:
        if self.uses_hull:
            self.solved += len(scenarios)
            return self._by_hull(scenarios, point, deadline)
        plain = super().solve(scenarios, point, deadline)
        if (
            self._trials_left
            and not plain.outcomes.any()
            and len(fractional(point[self._is_binary]))
        ):
            self._trials_left -= 1
            strong, at_point = self._by_hull(scenarios, point, deadline), np.append(point, 1.0)
            before, after = plain.cuts @ at_point, strong.cuts @ at_point
            self.uses_hull = bool(
                (strong.outcomes == Outcome.INFEASIBLE).any()
                or (
                    not strong.outcomes.any()
                    and (after - before).sum() > _LEAST_GAIN * np.abs(after).sum()
                )
            )
            return strong if self.uses_hull else plain
        return plain

    def _by_hull(self, scenarios: Indices, point: Floats, deadline: float) -> Answers:
        assert self._hull
        before = self._hull.seconds
        answers = self._hull.solve(scenarios, point, deadline)
        self.seconds += self._hull.seconds - before
        return answers
