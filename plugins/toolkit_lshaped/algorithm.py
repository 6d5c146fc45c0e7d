"""`lshaped`: what it can solve, and which options can apply."""

from dataclasses import asdict, replace
from typing import TypeVar

import numpy as np

from toolkit import InputError, ScenarioTree
from toolkit.plugin import Algorithm, Options, Run, first_stage
from toolkit_lshaped.decomposition import decompose
from toolkit_lshaped.heuristics import binaries
from toolkit_lshaped.options import LShapedOptions
from toolkit_lshaped.oracle import Oracle
from toolkit_lshaped.tightening import tightened

OptionsType = TypeVar("OptionsType", bound=Options)


class Benders(Algorithm[OptionsType]):
    """An algorithm that rests on Benders cuts, which fix the class of models that it solves."""

    def refusal(self, tree: ScenarioTree) -> str | None:
        if tree.stage_count > 2:
            return f"it needs two stages, not {tree.stage_count}; use -a ef"
        for column in np.flatnonzero(tree.base.integer & (tree.column_stage > 0))[:1]:
            return (
                f"the recourse variable {tree.column_names[column]} is integer, and cuts from its "
                "relaxation would not prove an optimum; use -a ef"
            )
        return None


class LShaped(Benders[LShapedOptions]):
    name = "lshaped"
    summary = "Benders decomposition for two stages with continuous recourse, over MPI ranks"
    options = LShapedOptions

    def solve(self, run: Run[LShapedOptions]) -> None:
        _check_applicable(run.tree, run.options)
        run = with_tightening(run)
        run = replace(run, options=run.options.resolved(run.tree))
        run.progress.details["options"] = asdict(run.options)
        decompose(run, Oracle(run.tree, run.options, run.solver))


def with_tightening(run: Run[LShapedOptions]) -> Run[LShapedOptions]:
    tree = run.tree if run.options.tightening == "off" else tightened(run.tree)
    added = run.progress.details["tightening_rows"] = tree.base.row_count - run.tree.base.row_count
    if run.options.tightening == "on" and not added:
        raise InputError(
            "tightening=on cannot apply: no binary switches off a bounded recourse variable"
        )
    return replace(run, tree=tree)


def _check_applicable(tree: ScenarioTree, options: LShapedOptions) -> None:
    if (options.hamming or options.sampled_heuristic) and not binaries(first_stage(tree)).any():
        name = "hamming" if options.hamming else "sampled_heuristic"
        raise InputError(f"{name}=true cannot apply: the first stage has no binary variables")
    if options.partial == "likeliest" and np.ptp(tree.probabilities) == 0:
        raise InputError("partial=likeliest cannot apply: all scenarios are equally likely")
    if options.partial != "likeliest" and options.likeliest_mass != LShapedOptions.likeliest_mass:
        raise InputError("likeliest_mass applies only with partial=likeliest")
