"""Run a whole process under a time and a memory cap."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from threading import Event
from typing import Any

import psutil

WITHOUT_RACE = ("--max-iterations", str(10**9))
"""With any such limit, the algorithm that `auto` picks runs alone."""
_SECONDS_BETWEEN_SAMPLES = 0.1
_LEAST_RIVAL_CAP = 5.0
"""A peer that has lost may still run this long, so that small models get all their times."""


@dataclass(frozen=True)
class Measurement:
    seconds: float
    megabytes: float
    """The largest resident size that any one process was seen with."""
    ending: str
    """finished, time cap, memory cap or failed."""
    result: dict[str, Any] = field(default_factory=dict)

    @property
    def is_optimal(self) -> bool:
        return self.result.get("status") == "optimal"

    @property
    def solving_seconds(self) -> float:
        """Without start-up and loading."""
        return self.result["seconds"] - self.result["details"]["load_seconds"]

    @property
    def gap(self) -> str:
        if "status" not in self.result:
            return self.ending
        return "none" if self.result["gap"] is None else f"{self.result['gap']:.2%}"

    @property
    def time_or_gap(self) -> str:
        """The time if the run closed its gap, and else what it left."""
        if self.is_optimal:
            return f"{self.seconds:.1f} s"
        has_no_decision = "status" in self.result and self.result["objective"] is None
        return "no decision" if has_no_decision else self.gap


@dataclass(frozen=True, kw_only=True)
class Bench:
    scratch: Path
    only: str
    repeats: int
    patience: float
    memory: float
    beside: str | None = None
    """The Python of another installation of the toolkit."""
    peer_cap: float = 300
    """The seconds that the fastest peer gets on a workload of the README."""
    stop: Event | None = None
    """Once it is set, a run gets SIGTERM, on which the toolkit writes what it has."""

    def wants(self, name: str, model: Sequence[str]) -> bool:
        if self.only in name and "" in model:
            row(name, "skipped: TOOLKIT_INSTANCES is not set")
        return self.only in name and "" not in model

    def toolkit(
        self, arguments: Sequence[str], *, ranks: int = 2, cap: float = 300, repeats: int = 0
    ) -> Measurement:
        """The median of some runs of `solve`."""
        words = ["solve", *arguments]
        runs = [self.command(words, ranks, cap) for _ in range(repeats or self.repeats)]
        return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]

    def limited(self, arguments: Sequence[str], seconds: float, ranks: int = 2) -> Measurement:
        """One run of `solve` with a time limit of its own, so that it reports its gap."""
        words = ["solve", *arguments, "--time-limit", f"{seconds:g}"]
        return self.command(words, ranks, cap=1.1 * seconds + 30)

    def command(
        self, words: Sequence[str], ranks: int, cap: float, python: str = sys.executable
    ) -> Measurement:
        return self.python(["-m", "toolkit", *words, "--quiet", "--output"], ranks, cap, python)

    def rivals(
        self,
        peers: Iterable[Callable[[float], Measurement]],
        cap: float | None = None,
        has_finished: Callable[[Measurement], bool] = lambda run: run.is_optimal,
    ) -> list[Measurement]:
        """Call each peer with its cap: `peer_cap`, or the time of the fastest that has finished.

        The ratio to the fastest does not depend on their order, but it takes least time to find
        if the fastest comes first.
        """
        cap, runs = self.peer_cap if cap is None else cap, []
        for peer in peers:
            runs.append(run := peer(cap))
            if has_finished(run):
                cap = min(cap, max(run.seconds, _LEAST_RIVAL_CAP))
        return runs

    def python(
        self, arguments: Sequence[str], ranks: int, cap: float, python: str = sys.executable
    ) -> Measurement:
        """Run Python with the path of a result file as its last argument."""
        output, errors = self.scratch / "result.json", self.scratch / "errors.txt"
        output.unlink(missing_ok=True)
        launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
        command = [*launcher, python, "-P", *arguments, str(output)]
        started, peak, ending = time.monotonic(), 0.0, "finished"
        with errors.open("w") as stream:
            process = psutil.Popen(command, stdin=subprocess.DEVNULL, stdout=stream, stderr=stream)
        stop = self.stop
        while ending == "finished" and not _ends_soon(process):
            if stop and stop.is_set():
                stop = None
                with suppress(psutil.NoSuchProcess):
                    process.terminate()
            sizes = _resident_sizes(process)
            peak = max([peak, *sizes])
            if time.monotonic() - started > cap or sum(sizes) > self.memory:
                ending = "memory cap" if sum(sizes) > self.memory else "time cap"
        seconds = time.monotonic() - started
        if ending != "finished":
            _kill(process)
        elif not output.exists():
            message = " ".join(errors.read_text().splitlines()[-1:])
            return Measurement(seconds, peak / 1e6, "failed", {"message": message})
        result = json.loads(output.read_text()) if ending == "finished" else {}
        return Measurement(seconds, peak / 1e6, ending, result)


def _ends_soon(process: Any) -> bool:
    try:
        process.wait(_SECONDS_BETWEEN_SAMPLES)
    except psutil.TimeoutExpired:
        return False
    return True


def _resident_sizes(process: Any) -> list[float]:
    sizes = []
    with suppress(psutil.NoSuchProcess):
        for each in [process, *process.children(recursive=True)]:
            sizes.append(each.memory_info().rss)
    return sizes


def _kill(process: Any) -> None:
    with suppress(psutil.NoSuchProcess):
        processes = [*process.children(recursive=True), process]
        for each in processes:
            with suppress(psutil.NoSuchProcess):
                each.kill()
        psutil.wait_procs(processes, timeout=5)


def public(name: str) -> str:
    """The folder of a public SMPS instance, or "" if they are not at hand."""
    return _instance("smps", name)


def library(*parts: str) -> str:
    """The same for a path in the library of instances that nothing was tuned on."""
    return _instance("library", *parts)


def mibs_files(name: str) -> list[str]:
    """The two files of a public bilevel instance, from the library or from beside it."""
    if not library():
        return [""]
    folder = library("bilevel", name)
    found = Path(folder if Path(folder).is_dir() else _instance("bilevel", name))
    return [str(file) for file in sorted(found.glob("*"))] or [str(found)]


def _instance(*parts: str) -> str:
    folder = os.environ.get("TOOLKIT_INSTANCES")
    return str(Path(folder, *parts)) if folder else ""


def heading(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)
