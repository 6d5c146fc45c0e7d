"""What checkpoints cost, and whether runs that are killed again and again still end well."""

import random
import shutil
from statistics import median

from benchmarks.measure import Bench, Measurement, heading, mibs_files, public, row

_SSN = [public("ssn"), "--scenarios"]
_TIMED = {
    "`lshaped`, ssn, 5,000 samples": [*_SSN, "5000"],
    "`lshaped`, sslp_10_50_100": [public("sslp_10_50_100")],
    "`lagrangian`, dcap233_200": [public("dcap233_200"), "--gap", "1e-3"],
    "`ph`, ssn, 300 samples": [*_SSN, "300", "-a", "ph", "--time-limit", "10"],
    "`fenchel`, knapsack 30-40": ["knapsack", "-p", "instance=30-40", "-a", "fenchel"],
    "`ccg`, small": ["capacity-trilevel", "-p", "instance=small", "--gap", "0.01"],
    "`nodal`, 10-1": ["supply-coordination", "-p", "costs=fixed-charge"],
}
_KILLED = {
    "`lshaped`": [*_SSN, "1500"],
    "`lshaped`, integer": [public("sslp_15_45_5")],
    "`cross`": [*_SSN, "200", "-a", "cross"],
    "`lagrangian`": ["knapsack", "-p", "instance=20-30", "-a", "lagrangian"],
    "`ph`": ["farmer", "--scenarios", "3000", "-a", "ph", "--gap", "1e-6"],
    "`fenchel`": ["knapsack", "-a", "fenchel"],
    "`ccg`": [*mibs_files("bmilplib_10_9"), "-a", "ccg"],
    "`intersection`": [*mibs_files("bmilplib_60_1"), "-a", "intersection"],
    "`explore`": ["capacity-trilevel", "-p", "instance=small", "-a", "explore"],
    "`bilevel`": ["capacity-bilevel", "-p", "instance=middle", "--gap", "1e-3"],
    "`nodal`": ["supply-coordination", "-p", "shape=3-3-1", "-p", "capacity=0.9"],
}
_KILLS = 20


def run(bench: Bench) -> None:
    """The time in checkpoints is measured within the run, since two runs differ by more."""
    heading("Run", "Seconds", "Checkpoints", "MB each", "Share of the time")
    for name, arguments in _TIMED.items():
        if bench.wants(name, arguments):
            shutil.rmtree(folder := bench.scratch / "saved", ignore_errors=True)
            found = bench.toolkit([*arguments, "--checkpoint", str(folder)], repeats=1)
            if not (saved := found.result.get("details", {}).get("checkpoints")):
                row(name, f"did not finish: {found.ending}")
                continue
            size, share = max(folder.iterdir()).stat().st_size, saved["seconds"] / found.seconds
            row(
                name,
                f"{found.seconds:.1f}",
                str(saved["saved"]),
                f"{size / 1e6:.2f}",
                f"{share:.2%}",
            )


def run_kills(bench: Bench) -> None:
    """SIGKILL comes at a random time after the loading, and each start has another rank count.

    A run that ends between two kills is compared with the unbroken one, and begun again.
    """
    heading("Algorithm", "Kills", "Runs ended", "Median start", "Optimal and equal", "Difference")
    for name, arguments in _KILLED.items():
        if bench.wants(name, arguments):
            unbroken = bench.toolkit(arguments, repeats=1)
            ended = _killed_and_resumed(bench, arguments, unbroken)
            errors = [_difference(each, unbroken) for each in ended]
            is_equal = [
                each.is_optimal and error <= each.result["gap"] + unbroken.result["gap"] + 1e-7
                for each, error in zip(ended, errors, strict=True)
            ]
            starts = [each.result["details"]["checkpoints"]["resumed_at"] or 0 for each in ended]
            cells = _KILLS, len(ended), f"{median(starts):g}", sum(is_equal), f"{max(errors):.0e}"
            row(name, *map(str, cells))


def _killed_and_resumed(
    bench: Bench, arguments: list[str], unbroken: Measurement
) -> list[Measurement]:
    generator, folder = random.Random(0), bench.scratch / "saved"
    words = [*arguments, "--checkpoint", str(folder), "--checkpoint-interval", "0"]
    solving = unbroken.solving_seconds
    kills, ranks, ended = 0, 2, []
    shutil.rmtree(folder, ignore_errors=True)
    while True:
        ranks = 3 - ranks
        moment = unbroken.seconds - solving + generator.uniform(0, solving / 3)
        found = bench.toolkit(words, ranks=ranks, cap=moment if kills < _KILLS else 300, repeats=1)
        if found.ending == "time cap" and kills < _KILLS:
            kills += 1
            continue
        if "status" not in found.result:
            raise SystemExit(f"a resumed run of {arguments} {found.ending}: {found.result}")
        ended.append(found)
        shutil.rmtree(folder)
        if kills == _KILLS:
            return ended


def _difference(run: Measurement, unbroken: Measurement) -> float:
    objective = unbroken.result["objective"]
    return abs(run.result["objective"] - objective) / max(1.0, abs(objective))
