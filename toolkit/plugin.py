"""The API for authors of plugins. `toolkit.hookspecs` has the contract of each hook."""

from toolkit.arrays import Floats, Indices, Mask
from toolkit.big_m import implied_bounds, with_small_big_ms
from toolkit.branching import Box, BranchAndBound, Node
from toolkit.candidates.backoff import Backoff
from toolkit.candidates.evaluator import Candidate, Evaluation, Evaluator
from toolkit.checkpoints.archive import State
from toolkit.compact import compact_form
from toolkit.conflict import NoFiniteOptimumError, infeasible, unbounded_or_infeasible
from toolkit.contracts import Algorithm, Chooser, Command, Model, Reader, Request, Run
from toolkit.copies import Copies
from toolkit.errors import listed, unknown
from toolkit.extensive import ExtensiveForm
from toolkit.family import Field, ProgramFamily, Varying
from toolkit.files import write_atomically
from toolkit.followers import Follower
from toolkit.generators import CutGenerator, Query, Row, RowGenerator, ValueCuts, ValueGenerator
from toolkit.hookspecs import hookimpl
from toolkit.integers import fractional
from toolkit.loading import source_of
from toolkit.network import Link, Network, Party, PrivateModel
from toolkit.options import Options, converted, option
from toolkit.progress import Budget, Progress, Stopped
from toolkit.ranks import Ranks, world
from toolkit.readers.documents import read_json
from toolkit.readers.limits import check_scenarios
from toolkit.readers.modules.user_code import import_model, user_code
from toolkit.readers.text import read_text
from toolkit.recourse.cuts import Answers, Optima, Outcome, SubproblemError
from toolkit.recourse.family_solver import FamilySolver
from toolkit.recourse.stages import (
    Block,
    first_stage,
    has_binary_links,
    linked_columns,
    mean_scenario,
    recourse_blocks,
)
from toolkit.recourse.subproblems import Engine, Subproblems
from toolkit.registry import cut_generators
from toolkit.relaxations import Relaxations
from toolkit.result import FORMAT_VERSION, Incumbent, Iteration, write_json
from toolkit.scaling.transform import Scaling
from toolkit.solvers.backend import Attempt, Backend
from toolkit.solvers.checked import CheckedSolver
from toolkit.solvers.interface import Solution, Solver
from toolkit.solvers.quadratic import solve_quadratic
from toolkit.stopping import seconds_until
from toolkit.tree import Draw

__all__ = [
    "FORMAT_VERSION",
    "Algorithm",
    "Answers",
    "Attempt",
    "Backend",
    "Backoff",
    "Block",
    "Box",
    "BranchAndBound",
    "Budget",
    "Candidate",
    "CheckedSolver",
    "Chooser",
    "Command",
    "Copies",
    "CutGenerator",
    "Draw",
    "Engine",
    "Evaluation",
    "Evaluator",
    "ExtensiveForm",
    "FamilySolver",
    "Field",
    "Floats",
    "Follower",
    "Incumbent",
    "Indices",
    "Iteration",
    "Link",
    "Mask",
    "Model",
    "Network",
    "NoFiniteOptimumError",
    "Node",
    "Optima",
    "Options",
    "Outcome",
    "Party",
    "PrivateModel",
    "ProgramFamily",
    "Progress",
    "Query",
    "Ranks",
    "Reader",
    "Relaxations",
    "Request",
    "Row",
    "RowGenerator",
    "Run",
    "Scaling",
    "Solution",
    "Solver",
    "State",
    "Stopped",
    "SubproblemError",
    "Subproblems",
    "ValueCuts",
    "ValueGenerator",
    "Varying",
    "check_scenarios",
    "compact_form",
    "converted",
    "cut_generators",
    "first_stage",
    "fractional",
    "has_binary_links",
    "hookimpl",
    "implied_bounds",
    "import_model",
    "infeasible",
    "linked_columns",
    "listed",
    "mean_scenario",
    "option",
    "read_json",
    "read_text",
    "recourse_blocks",
    "seconds_until",
    "solve_quadratic",
    "source_of",
    "unbounded_or_infeasible",
    "unknown",
    "user_code",
    "with_small_big_ms",
    "world",
    "write_atomically",
    "write_json",
]
