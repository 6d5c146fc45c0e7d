"""The options of `ph`."""

import math
import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from toolkit import InputError, ScenarioTree
from toolkit.plugin import Floats, Options, option
from toolkit.plugin.io import unknown


@dataclass(frozen=True, kw_only=True)
class HedgingOptions(Options):
    rho: str = option(
        "auto",
        "the penalty: from costs and the scenarios' deviations, or a number for all variables, "
        "or NAME:NUMBER for some, with semicolons between them",
    )
    adapt_rho: Literal["auto", "on", "off"] = option(
        "auto", "rebalance the penalty during the run (auto: unless rho is given)"
    )
    accelerate: bool = option(
        True, "reflect and anchor the iterates of a linear program (Halpern's method, restarted)"
    )
    bundle: int = option(1, "scenarios to solve together as one subproblem", least=1)
    qp: Literal["auto", "piqp"] = option(
        "auto", "the solver of quadratic subproblems: the warm kernel and then PIQP, or only PIQP"
    )
    asynchronous: bool = option(
        False, "projective hedging, whose steps wait for no scenario; runs no longer repeat exactly"
    )
    branch: bool = option(False, "close a duality gap by branching on nonanticipative variables")

    @property
    def adapts(self) -> bool:
        return self.adapt_rho == "on" or (self.adapt_rho == "auto" and self.rho == "auto")

    def check(self, tree: ScenarioTree) -> None:
        self.given_rho(tree)
        if self.branch and not tree.base.integer.any():
            raise InputError("branch=true cannot apply: the model has no integer variables")
        if not is_linear(tree) and (self.qp != "auto" or not self.accelerate or self.asynchronous):
            setting = "qp=piqp" if self.accelerate else "accelerate=false"
            setting = "asynchronous=true" if self.asynchronous else setting
            raise InputError(f"{setting} cannot apply: the subproblems are not quadratic programs")

    def given_rho(self, tree: ScenarioTree) -> Floats:
        """For each column of the tree, and NaN where the user leaves it open."""
        rho = np.full(tree.base.column_count, np.nan)
        shared = np.flatnonzero(tree.column_stage < tree.stage_count - 1)
        by_name: dict[str, list[int]] = {}
        for column in shared.tolist():
            name = tree.column_names[column]
            for key in {name, re.sub(r"\[[^\[]*\]$", "", name)}:
                by_name.setdefault(key, []).append(column)
        for item in self.rho.split(";") if self.rho != "auto" else ():
            name, _, number = (part.strip() for part in item.rpartition(":"))
            if name and name not in by_name:
                raise InputError(f"rho: {unknown('shared variable', name, by_name)}")
            rho[by_name[name] if name else shared] = _positive(number)
        return rho


def is_linear(tree: ScenarioTree) -> bool:
    return not (tree.base.integer.any() or tree.base.convex_constraints)


def _positive(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise InputError(f"rho must be auto, a positive number or NAME:NUMBER, not {text!r}")
    return number
