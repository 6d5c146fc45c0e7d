"""What a stabiliser, a heuristic and a separator must do, and what they are given.

A strategy only proposes points. The method evaluates them, makes the cuts and proves the bounds,
so a poor strategy costs time but cannot make an answer wrong.

Strategies run on rank 0 alone. A point has a value for each first-stage column, and the objective
is minimised. All numbers are in the model's own units unless every strategy `takes_scaling`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, NamedTuple, Self, get_args

from scipy import sparse

from toolkit import InputError, LinearProgram, ScenarioTree
from toolkit.plugin import Floats, Indices, Mask, Solution, Solver
from toolkit.plugin.decomposition import Box, Candidate, Strategy

Timing = Literal["root", "before-branching", "node", "turn"]


class TwoStageProblem(ABC):
    """What a strategy may know of the model and the run. The method itself uses other copies."""

    first_stage: LinearProgram
    """Its expected costs, bounds, integer columns, and the rows that have no random data."""
    names: list[str]
    """Of the first-stage columns."""
    columns: Indices
    """Where the first-stage columns are among those of a scenario's program."""
    linking: Mask
    """The first-stage columns that the recourse depends on."""
    probabilities: Floats
    solver: type[Solver]
    mean_value_solution: tuple[Floats, float] | None
    """The first stage and the value of the relaxed mean-value problem, if it was solved."""

    @property
    @abstractmethod
    def incumbent(self) -> Candidate | None:
        """The best decision so far, with its objective."""

    @property
    @abstractmethod
    def bound(self) -> float:
        """The best proven bound so far."""

    @property
    @abstractmethod
    def cutoff(self) -> float:
        """A decision must be below this to beat the incumbent by more than the requested gap."""

    @abstractmethod
    def scenarios(self, numbers: Sequence[int] | Indices) -> ScenarioTree:
        """Some scenarios in ascending order, fetched from the ranks that hold them."""

    @abstractmethod
    def mean_value_problem(self) -> LinearProgram:
        """The scenario in which every random value is its expectation."""

    @abstractmethod
    def master_problem(self) -> LinearProgram:
        """The master with its present cuts and its integers. The first stage comes first."""

    @abstractmethod
    def solve_mip(self, program: LinearProgram) -> Solution:
        """Solve to a loose gap, in a fraction of the time that the run has taken so far."""


@dataclass(frozen=True)
class Step:
    """A point at which to solve the subproblems."""

    point: Floats
    predicted: float = -math.inf
    """The master's value there, if known. It lets the method give up early on a poor point."""
    is_held_back: bool = False
    """Whether the box given to `Region.solve_within` kept the master from a lower value."""

    def moved_to(self, point: Floats, predicted: float = -math.inf) -> Self:
        """Another point, whose cuts are added only if they cut off this step's master solution."""
        return replace(self, point=point, predicted=predicted)


@dataclass(frozen=True)
class TrialResult:
    """What the subproblems showed at a point."""

    point: Floats
    estimate: float
    """A lower bound on the objective at the point; infinite if the point is infeasible.
    For a stabiliser that `takes_forecasts`, it may be extrapolated instead."""
    cuts_added: int
    aggregate_costs: Floats | None = None
    """The terms of the expected recourse cost, if every subproblem was solved."""

    @property
    def is_exact(self) -> bool:
        """Whether the estimate is the objective."""
        return self.aggregate_costs is not None


class Region(ABC):
    """The master's relaxation within bounds on the first stage: those of the model at the root,
    and later with the integer columns fixed. It takes its own bounds from the solves below."""

    @property
    @abstractmethod
    def box(self) -> Box:
        """Its bounds on the first stage."""

    @property
    @abstractmethod
    def start(self) -> Floats | None:
        """Where to look first, if anywhere. It need not be feasible."""

    @property
    @abstractmethod
    def best(self) -> TrialResult | None:
        """The best point that has been evaluated exactly."""

    @property
    @abstractmethod
    def goal(self) -> float:
        """The region is solved once the master's value reaches this."""

    @abstractmethod
    def solve(self) -> Step:
        """The master's optimum. If there is none, this raises an exception that ends the step."""

    @abstractmethod
    def solve_within(self, box: Box) -> Step | None:
        """The master's optimum in the part of the region inside `box`; None if that is empty."""

    @abstractmethod
    def project(self, centre: Floats, level: float, weights: Floats) -> Floats | None:
        """The point with the least `weights @ (point - centre)**2` at which the master's value is
        at most `level`, if one is found."""

    def gains(self, trial: TrialResult) -> Floats | None:
        """For each column, by how much the trial beats `best` in that column's component.

        None unless both are exact, and the region falls into independent components.
        """
        return None


class Stabiliser(Strategy):
    """Chooses the next trial point. One is made for each region, so it may keep state.

    If it stops making progress, the method goes on with the master's own optima.
    """

    kind = "stabiliser"
    needs_good_start: ClassVar[bool] = True
    """If not, less time is spent on the mean-value problem."""
    takes_forecasts: ClassVar[bool] = False
    """If so, a trial's result may be extrapolated from the subproblems solved so far. A poor point
    is then given up sooner. On several ranks, the next step is asked for before the last
    subproblems are solved, and until it is made, `region.best` may be extrapolated too."""

    def __init__(self, problem: TwoStageProblem, region: Region) -> None:
        self.problem, self.region = problem, region

    @abstractmethod
    def step(self) -> Step:
        """Usually from `region.solve()` or `region.solve_within(box)`."""

    def learn(self, step: Step, trial: TrialResult) -> None:
        """Hear how a step turned out. `region.best` does not include the trial yet."""


class ScenarioCosts(NamedTuple):
    """Of the sample that `Turn.screen` uses."""

    scenarios: Indices
    weights: Floats
    """Their probabilities, if the sample has all scenarios."""
    costs: Floats
    """Of the relaxed recourse. Infinite where that is infeasible, and NaN if time ran out."""


class Turn(ABC):
    """A short time in which all ranks work for one heuristic. Turns grow as the run goes on."""

    rank_count: int

    @property
    @abstractmethod
    def has_time(self) -> bool:
        """Whether the turn is long enough for another step."""

    @abstractmethod
    def solve_mips(
        self, programs: Sequence[LinearProgram], starts: Sequence[Floats | None] = ()
    ) -> list[Solution]:
        """Solve them to a loose gap in the rest of the turn, one on each rank at a time.

        A start has values for a program's leading columns. A failed solve gives no point.
        """

    @abstractmethod
    def relaxed_optimum(self, box: Box) -> Step | None:
        """The master's optimum in a box, without integrality and after a round of cuts there.
        None if no point of the box can beat the incumbent."""

    @abstractmethod
    def screen(self, centre: Floats, moves: sparse.csr_array) -> Floats:
        """Estimate by how much adding each row of `moves` to `centre` changes the objective.

        It uses the LP relaxations of a sample of scenarios, and ignores the first stage's rows.
        It starts with the moves that promise most, and ends once some gain or the turn is over.
        The change is NaN for the moves that are left, and infinite if either end is infeasible.
        """

    @abstractmethod
    def scenario_costs(self, point: Floats) -> ScenarioCosts:
        """What a first stage costs in each scenario of that sample."""


@dataclass(frozen=True)
class SearchState:
    """Where the search stands when it asks a heuristic."""

    timing: Timing
    point: Floats
    """The latest solution of a relaxation, which is usually fractional."""
    nodes: int
    """How many nodes have been started."""
    is_incumbent_poor: bool
    """Whether there is no decision yet, or the relaxation suggests a much better one."""
    turn: Turn


class Heuristic(Strategy):
    """Proposes decisions for a model with integer variables. One is made for each run."""

    kind = "heuristic"
    timings: ClassVar[tuple[Timing, ...]] = ("root",)
    """When it is asked. `root`: when the root's relaxation is solved, and now and then before
    that if it takes long. `before-branching`: once, after that. `node`: between nodes.
    `turn`: from early in the root on, whenever its budget allows. That grows with its success."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if not set(cls.timings) <= set(known := get_args(Timing)):
            raise InputError(f"{cls.__name__}.timings must be a tuple with some of {known}")

    def __init__(self, problem: TwoStageProblem) -> None:
        self.problem = problem

    @abstractmethod
    def propose(self, state: SearchState) -> Iterable[Floats]:
        """Points, which need not be feasible. The method rounds each one, chooses its continuous
        columns and evaluates it, before it asks for the next."""


@dataclass(frozen=True)
class SeparationPoint:
    """A further point whose subproblems give cuts. It never becomes the incumbent."""

    point: Floats
    may_replace_trial: bool = False
    """If its cuts already show the trial point to be poor, that point is not evaluated."""
    keeps_all_cuts: bool = False
    """Its cuts go to the master even where they are not the highest at the trial point."""


class Separator(Strategy):
    """Chooses further points at which to make Benders cuts. One is made for each run.

    To derive cuts of another family, write a `CutGenerator` instead.
    """

    kind = "separator"

    def __init__(self, problem: TwoStageProblem) -> None:
        self.problem = problem

    @abstractmethod
    def points(self, trial_point: Floats) -> Iterable[SeparationPoint]:
        """Each costs a pass over the subproblems, before the pass at the trial point."""
