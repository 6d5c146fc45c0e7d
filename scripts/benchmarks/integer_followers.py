"""Public bilevel programs with integer followers: the default algorithm beside `ccg`."""

from benchmarks.measure import Bench, Measurement, heading, mibs_files, row

_INSTANCES = {
    "bmilplib_10_1": 3,
    "bmilplib_10_2": 3,
    "bmilplib_10_9": 3,
    "bmilplib_10_10": 3,
    "bmilplib_60_1": 60,
    "bmilplib_110_1": 60,
    "milp_10_20_50_2310": 60,
    "K5020W01.KNP": 5,
    "K5030W01.KNP": 60,
}
"""The seconds in which each should be closed."""
_SECONDS_OF_CCG = 10


def run(bench: Bench) -> None:
    """The times are those of the whole process."""
    heading("Instance", "Target", "Algorithm", "Objective", "Nodes", "Default", "`ccg`")
    for name, target in _INSTANCES.items():
        if bench.wants(name, files := mibs_files(name)):
            default = bench.limited(files, target)
            ccg = bench.limited([*files, "-a", "ccg"], _SECONDS_OF_CCG)
            result = default.result
            objective = "-" if result.get("objective") is None else f"{result['objective']:,.2f}"
            nodes = f"{result.get('details', {}).get('nodes', 0):,}"
            algorithm = f"`{result.get('algorithm', '-')}`"
            row(name, f"{target} s", algorithm, objective, nodes, _cell(default), _cell(ccg))


def _cell(run: Measurement) -> str:
    return run.time_or_gap if run.is_optimal else f"{run.time_or_gap} at {run.seconds:.0f} s"
