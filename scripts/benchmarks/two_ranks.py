"""One rank against two, and against one rank of another installation."""

import sys
from statistics import median

from benchmarks.library import expansion
from benchmarks.measure import WITHOUT_RACE, Bench, heading, public, row

_CAP = 120


def run(bench: Bench) -> None:
    """The runs take turns, so that a change in the machine's speed hits all."""
    heading(
        *("Workload", "One rank", "Two ranks", "Speed-up", "Iterations"),
        *(["One rank, the other"] if bench.beside else []),
    )
    sides = [
        (1, sys.executable),
        (2, sys.executable),
        *([(1, bench.beside)] if bench.beside else []),
    ]
    for name, arguments in _workloads().items():
        if not bench.wants(name, arguments):
            continue
        # On two cores, the race would give one rank a second core.
        command = ["-m", "toolkit", "solve", *arguments, *WITHOUT_RACE, "--quiet", "--output"]
        turns = [
            [bench.python(command, ranks, _CAP, python) for ranks, python in sides]
            for _ in range(bench.repeats)
        ]
        if not all(each.is_optimal for turn in turns for each in turn):
            row(name, "did not finish")
            continue
        one, two, *other = (
            median(each.seconds for each in side) for side in zip(*turns, strict=True)
        )
        iterations = ", ".join(str(each.result["iterations"]) for each in turns[0][:2])
        times = [f"{each:.1f} s" for each in (one, two, *other)]
        row(name, *times[:2], f"{one / two:.2f}", iterations, *times[2:])


def _workloads() -> dict[str, list[str]]:
    return {
        "ssn, 1,000 samples": [public("ssn"), "--scenarios", "1000"],
        "ssn, 5,000 samples": [public("ssn"), "--scenarios", "5000"],
        "20term, 5,000 samples": [public("20term"), "--scenarios", "5000"],
        "sslp_10_50_500": [public("sslp_10_50_500")],
        "dcap233_200": [public("dcap233_200")],
        "Capacity expansion, 168 hours": expansion(168, 10),
    }
