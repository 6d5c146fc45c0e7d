"""The options of `lshaped`. Each policy has a setting that does nothing."""

from dataclasses import dataclass
from typing import Literal

from toolkit.plugin import Engine, Options, option

Switch = Literal["auto", "on", "off"]
Strengthening = Literal["none", "magnanti-wong", "papadakos", "sherali-lunday", "near-maximal"]


@dataclass(frozen=True, kw_only=True)
class LShapedOptions(Options):
    cuts: Literal["adaptive", "single", "multi"] = option(
        "adaptive",
        "a cut for each of some groups of scenarios, which split while the master is cheap; "
        "one cut in all; or one for each scenario and block",
    )
    blocks: Switch = option("auto", "solve and cut the independent blocks of a scenario apart")
    stabilisation: Literal["trust-region", "in-out", "none"] = option(
        "trust-region", "how trial points are kept near the best one"
    )
    start: Literal["mean-value", "none"] = option("mean-value", "the first trial point")
    partial: Literal["auto", "batches", "likeliest", "none"] = option(
        "auto",
        "stop solving scenarios once some batches of them, or the likeliest, cut off the point "
        "(auto: batches, with adaptive cuts)",
    )
    likeliest_mass: float = option(
        0.99, "with partial=likeliest: the probability of the likeliest scenarios", least=0, most=1
    )
    reuse_cuts: Switch = option(
        "auto", "try earlier cuts before solving a subproblem (auto: with adaptive cuts)"
    )
    remove_idle_cuts: bool = option(True, "drop cuts that have long been slack from the master")
    strengthening: Strengthening = option(
        "none", "choose Pareto-optimal or maximal cuts by means of a core point"
    )
    main_scenario: bool = option(False, "keep the likeliest scenario whole in the master")
    tightening: Switch = option(
        "auto", "add rows that bound recourse variables by the binaries that switch them off"
    )
    hamming: bool = option(
        False, "before branching, solve integer masters within a Hamming distance of the incumbent"
    )
    sampled_heuristic: bool = option(
        False, "when the incumbent stalls, re-time its projects on a sample of the scenarios"
    )
    subproblems: Engine = option(
        "auto", "the compiled simplex kernel, bases shared in NumPy, or a solver call for each"
    )
    keep_bases: bool = option(True, "start each subproblem from its own last basis")

    @property
    def reuses_cuts(self) -> bool:
        return self.reuse_cuts == "on" or (self.reuse_cuts == "auto" and self.cuts == "adaptive")

    @property
    def solves_in_batches(self) -> bool:
        return self.partial == "batches" or (self.partial == "auto" and self.cuts == "adaptive")
