"""Large integer models with default options, beside HiGHS and SCIP on the extensive form."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from threading import Event

from benchmarks.library import UNKNOWN, Interval, contradiction, library_instances
from benchmarks.measure import Bench, Measurement, heading, public, row

_PEERS = {"HiGHS": "highs", "SCIP": "scip"}
_IN_README = "netdes-30-20-L-02"
_GOOD = 0.01
"""A good decision is at most this far from the best known."""
_FACTORS = (1, 2, 4, 16, math.inf)


@dataclass(frozen=True)
class _Case:
    name: str
    model: list[str]
    gap: float = 1e-4
    seconds: float = 60
    peer_seconds: float = 60
    """0 where the extensive form does not fit in memory."""
    optimum: Interval = UNKNOWN


_SETTINGS: dict[str, dict[str, float]] = {
    "netdes-30-10-H": {"seconds": 120, "peer_seconds": 120},
    "netdes-30-20-L": {"seconds": 120, "peer_seconds": 120},
    "netdes": {},
    "snip": {"gap": 2e-4},  # The optimum is about 0.2, and below 1 a gap is absolute.
    "sslp1": {"gap": 1e-2, "seconds": 300},
    "": {"gap": 1e-3},
}
"""For the library's instances, by the first beginning that their name has."""
_OTHERS = (
    _Case("dcap342_200", [public("dcap342_200")], 1e-3),
    _Case("process-planning, 3", ["process-planning", "--scenarios", "3"], 1e-3),
    _Case("process-planning, 9", ["process-planning", "--scenarios", "9"], 1e-3),
    _Case("petroleum large, to 2%", ["petroleum", "-p", "instance=large"], 2e-2, 60),
    _Case("petroleum large", ["petroleum", "-p", "instance=large"], 1e-2, 120),
    _Case("resilient industrial", ["resilient", "-p", "instance=industrial"], 1e-2, 300),
    _Case(
        "chemical large", ["chemical", "-p", "instance=large", "--scenarios", "1000"], 1e-3, 600, 0
    ),
)


def run(bench: Bench) -> None:
    """One table of all runs, and then their performance profiles (Dolan and Moré 2002)."""
    early = ("First decision", f"Within {_GOOD:.0%}", "Last decision")
    heading("Instance", "Gap asked", *early, "Objective", "Toolkit", *_PEERS)
    to_gap, to_good_decision = list[list[float]](), list[list[float]]()
    for case in _cases(bench):
        if not bench.wants(case.name, case.model):
            continue
        ours = _solve(bench, case, [], case.seconds, ranks=2)
        peers = _peers(bench, case)
        runs, best = [ours, *peers], _best_known(case, [ours, *peers])
        good = [_seconds_to_reach(each, best, _GOOD) for each in runs]
        last = ours.result.get("objective")
        times = _seconds_to_reach(ours, best, math.inf), good[0], _seconds_to_reach(ours, last, 0)
        row(
            case.name,
            f"{100 * case.gap:g}%",
            *(f"{each:.1f} s" if each < math.inf else "never" for each in times),
            "none" if last is None else f"{last:,.8g}",
            *(_cell(each, case.optimum) for each in runs),
        )
        # A longer limit than the other side had must not count.
        horizon = min(case.peer_seconds or case.seconds, case.seconds)
        closed = [each.seconds if each.is_optimal else math.inf for each in runs]
        for table, seconds in ((to_gap, closed), (to_good_decision, good)):
            table.append([each if each <= horizon else math.inf for each in seconds])
    _show_profile("The gap asked", to_gap)
    _show_profile(f"A decision within {_GOOD:.0%}", to_good_decision)


def _cases(bench: Bench) -> Iterator[_Case]:
    for name, model, optimum in library_instances("integer"):
        settings = next(own for start, own in _SETTINGS.items() if name.startswith(start))
        if name == _IN_README:
            settings = settings | {"peer_seconds": bench.peer_cap}
        yield _Case(name, model, optimum=optimum, **settings)
    yield from _OTHERS


def _solve(bench: Bench, case: _Case, words: list[str], seconds: float, ranks: int) -> Measurement:
    return bench.limited([*case.model, *words, "--gap", str(case.gap)], seconds, ranks)


def _peers(bench: Bench, case: _Case) -> list[Measurement]:
    """Each has one thread, so together they load the machine as our two ranks do."""
    if not case.peer_seconds:
        return [Measurement(math.inf, 0, "too large")] * len(_PEERS)
    stop = Event() if case.name == _IN_README else None  # Others run on, for the profiles.

    def solve(solver: str) -> Measurement:
        (scratch := bench.scratch / solver).mkdir(exist_ok=True)
        words = ["-a", "ef", "--solver", solver]
        run = _solve(replace(bench, scratch=scratch, stop=stop), case, words, case.peer_seconds, 1)
        if stop and run.is_optimal:
            stop.set()
        return run

    with ThreadPoolExecutor() as pool:
        return list(pool.map(solve, _PEERS.values()))


def _best_known(case: _Case, runs: list[Measurement]) -> float | None:
    values = [run.result["objective"] for run in runs if run.result.get("objective") is not None]
    if math.isfinite(case.optimum.high):
        values.append(case.optimum.high)
    best: Callable[..., float | None] = max if runs[0].result.get("sense") == "max" else min
    return best(values, default=None)


def _seconds_to_reach(run: Measurement, objective: float | None, tolerance: float) -> float:
    """At the latest: a decision counts from the end of its iteration."""
    if objective is None or "history" not in run.result:
        return math.inf
    sign = -1 if run.result["sense"] == "max" else 1
    worst = sign * objective + max(tolerance, 1e-9) * max(abs(objective), 1e-9)
    outside = run.seconds - run.result["seconds"]
    for entry in run.result["history"]:
        if entry["objective"] is not None and sign * entry["objective"] <= worst:
            return outside + entry["seconds"]
    return math.inf


def _cell(run: Measurement, optimum: Interval) -> str:
    if wrong := contradiction(run, optimum):
        return wrong
    has_open_gap = not run.is_optimal and run.result.get("objective") is not None
    return f"{run.time_or_gap} at {run.seconds:.0f} s" if has_open_gap else run.time_or_gap


def _show_profile(goal: str, seconds: list[list[float]]) -> None:
    """For each solver, on how many instances it needs at most so many times the least time."""
    heading(goal, "Fastest", *(f"Within {factor} times" for factor in _FACTORS[1:-1]), "At all")
    for place, name in enumerate(("Toolkit", *_PEERS)):
        ratios = [each[place] / min(each) for each in seconds if each[place] < math.inf]
        counts = [sum(ratio <= factor for ratio in ratios) for factor in _FACTORS]
        row(name, *(f"{count} of {len(seconds)}" for count in counts))
