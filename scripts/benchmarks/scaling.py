"""Many real ranks whose subproblems sleep, and a model of still more that is fitted to them."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from benchmarks.measure import Bench, heading, public, row
from benchmarks.sleeping import MEAN

_MODEL, _SAMPLES, _MANY_SAMPLES = "ssn", 2000, 200_000
_RUNS = (
    *((1, "even"), (8, "even"), (16, "even"), (32, "even"), (64, "even")),
    *((32, "slow"), (64, "slow"), (64, "asynchronous")),
)
_REPEATED, _FITTED, _HELD_OUT = (32, 64), (8, 32, 64), 16
_MODELLED = (8, 16, 32, 64, 128, 256, 1024)
_CAP = 300


class _Run(NamedTuple):
    seconds: float
    """From the first subproblem to the result."""
    process_seconds: float
    passes: float
    """The subproblems that were solved, as a multiple of the scenarios."""
    workers: int


def run(bench: Bench) -> None:
    heading("Ranks", "Sleeps", "Seconds", "Passes", "Efficiency", "Seconds of the process")
    runs: dict[tuple[int, str], _Run] = {}
    for ranks, mode in _RUNS:
        if ranks == 1 or bench.wants(f"{ranks} {mode}", [public(_MODEL)]):
            if not public(_MODEL):
                continue
            each = runs[ranks, mode] = _measured(bench, ranks, mode)
            row(
                *(str(ranks), mode, f"{each.seconds:.1f}", f"{each.passes:.1f}"),
                f"{runs[1, 'even'].seconds / (ranks * each.seconds):.0%}",
                f"{each.process_seconds:.0f}",
            )
    if all((ranks, "even") in runs for ranks in (*_FITTED, _HELD_OUT)):
        _model({ranks: each for (ranks, mode), each in runs.items() if mode == "even"})


def _measured(bench: Bench, ranks: int, mode: str) -> _Run:
    words = ["-m", "benchmarks.sleeping", public(_MODEL), str(_SAMPLES), mode]
    runs = []
    for _ in range(bench.repeats if ranks in _REPEATED and mode != "asynchronous" else 1):
        measured = bench.python(words, ranks, _CAP)
        if not measured.is_optimal:
            raise SystemExit(f"{ranks} ranks did not finish: {measured.ending} {measured.result}")
        result = measured.result
        passes = result["details"]["subproblems_solved"] / _SAMPLES
        process_seconds = measured.seconds + result["skipped"]
        runs.append(_Run(result["solving"], process_seconds, passes, result["workers"]))
    return sorted(runs)[len(runs) // 2]


def _model(runs: dict[int, _Run]) -> None:
    """A pass takes its subproblems' share, a fixed time, and some more for each rank."""
    fitted = [runs[ranks] for ranks in _FITTED]
    extras = [each.seconds / each.passes - _SAMPLES * MEAN / each.workers for each in fitted]
    (fixed, per_rank), _ = nnls(np.array([(1, ranks) for ranks in _FITTED], float), extras)
    print(f"\nA pass takes {1e3 * fixed:.0f} ms more, and {1e3 * per_rank:.1f} ms for each rank.")
    heading(
        *("Ranks", "Measured", "Modelled", "Error"),
        *(f"Efficiency, {samples:,} scenarios" for samples in (_SAMPLES, _MANY_SAMPLES)),
    )
    for ranks in _MODELLED:
        passes = np.interp(np.log(ranks), np.log(_FITTED), [each.passes for each in fitted])
        workers = runs[ranks].workers if ranks in runs else ranks - 1
        seconds = {
            samples: passes * (samples * MEAN / workers + fixed + per_rank * ranks)
            for samples in (_SAMPLES, _MANY_SAMPLES)
        }
        known = runs.get(ranks)
        row(
            f"{ranks:,}" + ", held out" * (ranks == _HELD_OUT),
            f"{known.seconds:.1f}" if known else "",
            f"{seconds[_SAMPLES]:.1f}",
            f"{seconds[_SAMPLES] / known.seconds - 1:+.0%}" if known else "",
            *(f"{runs[1].seconds * n / _SAMPLES / (ranks * t):.0%}" for n, t in seconds.items()),
        )
