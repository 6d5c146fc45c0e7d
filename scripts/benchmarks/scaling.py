"""Many real ranks whose subproblems sleep, and a model of still more that is fitted to them."""

from statistics import median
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
_REPEATED, _FITTED, _HELD_OUT = (1, 32, 64), (8, 32, 64), 16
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
    """Each repeat has another sample, since the number of passes varies with that by chance."""
    if not public(_MODEL):
        print("skipped: TOOLKIT_INSTANCES is not set")
        return
    heading("Ranks", "Mode", "Seconds", "Passes", "Efficiency", "Of whole processes")
    alone, first_sample = list[_Run](), dict[int, _Run]()
    for ranks, mode in _RUNS:
        if ranks > 1 and bench.only not in f"{ranks} {mode}":
            continue
        is_repeated = ranks in _REPEATED and mode != "asynchronous"
        runs = [
            _measured(bench, ranks, mode, n) for n in range(bench.repeats if is_repeated else 1)
        ]
        alone = alone or runs
        first_sample |= {ranks: runs[0]} if mode == "even" else {}
        pairs = list(zip(alone, runs, strict=False))
        efficiencies = sorted(one.seconds / (ranks * many.seconds) for one, many in pairs)
        spread = f" ({efficiencies[0]:.0%} to {efficiencies[-1]:.0%})" * (ranks > 1 < len(runs))
        whole = median(one.process_seconds / (ranks * many.process_seconds) for one, many in pairs)
        row(
            *(str(ranks), mode, f"{median(each.seconds for each in runs):.1f}"),
            f"{median(each.passes for each in runs):.1f}",
            *(f"{median(efficiencies):.0%}{spread}", f"{whole:.0%}"),
        )
    if all(ranks in first_sample for ranks in (*_FITTED, _HELD_OUT)):
        _model(first_sample)


def _measured(bench: Bench, ranks: int, mode: str, seed: int) -> _Run:
    words = ["-m", "benchmarks.sleeping", public(_MODEL), str(_SAMPLES), str(seed), mode]
    measured = bench.python(words, ranks, _CAP)
    if not measured.is_optimal:
        raise SystemExit(f"{ranks} ranks did not finish: {measured.ending} {measured.result}")
    result = measured.result
    passes = result["details"]["subproblems_solved"] / _SAMPLES
    return _Run(result["solving"], measured.seconds + result["skipped"], passes, result["workers"])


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
