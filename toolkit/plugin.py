"""The API for authors of plugins. `toolkit.hookspecs` has the contract of each hook."""

from toolkit.arrays import Floats, Indices, Mask
from toolkit.branching import BranchAndBound, Node, fractional
from toolkit.conflict import infeasible
from toolkit.contracts import Algorithm, Chooser, Model, Reader, Request, Run
from toolkit.errors import unknown
from toolkit.extensive import ExtensiveForm
from toolkit.family import Field, ProgramFamily, Varying
from toolkit.hookspecs import hookimpl
from toolkit.options import Options, option
from toolkit.progress import Progress, Stopped
from toolkit.ranks import Ranks
from toolkit.recourse.cuts import Answers, Outcome, SubproblemError
from toolkit.recourse.stages import Block, first_stage, mean_scenario, recourse_blocks
from toolkit.recourse.subproblems import Engine, Subproblems
from toolkit.result import Incumbent, Iteration
from toolkit.solvers.interface import Solution, Solver

__all__ = [
    "Algorithm",
    "Answers",
    "Block",
    "BranchAndBound",
    "Chooser",
    "Engine",
    "ExtensiveForm",
    "Field",
    "Floats",
    "Incumbent",
    "Indices",
    "Iteration",
    "Mask",
    "Model",
    "Node",
    "Options",
    "Outcome",
    "ProgramFamily",
    "Progress",
    "Ranks",
    "Reader",
    "Request",
    "Run",
    "Solution",
    "Solver",
    "Stopped",
    "SubproblemError",
    "Subproblems",
    "Varying",
    "first_stage",
    "fractional",
    "hookimpl",
    "infeasible",
    "mean_scenario",
    "option",
    "recourse_blocks",
    "unknown",
]
