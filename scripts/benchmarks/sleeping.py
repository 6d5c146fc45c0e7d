"""`lshaped` with subproblems that sleep: `python -m ... FOLDER SAMPLES SEED MODE OUTPUT`.

Each subproblem is solved, and then its rank sleeps as if that had taken far longer. Sleeping ranks
need no core, so many fit on a small machine. One rank alone only adds its sleeps up.

MODE is `even`, `slow` (one rank sleeps three times as long) or `asynchronous` (the same, with that
option).
"""

import json
import os
import sys
import time
import zlib
from pathlib import Path

import numpy as np

from toolkit import load, solve
from toolkit.plugin.decomposition import TaskFarm
from toolkit.plugin.io import world
from toolkit_lshaped.subproblems.tasks import Task
from toolkit_lshaped.subproblems.worker import Answer, Question, Worker

MEAN, LONG, LONG_SHARE = 0.02, 0.2, 0.02
"""Seconds of a subproblem, of a long one, and how many are long."""
USUAL = (MEAN - LONG * LONG_SHARE) / (1 - LONG_SHARE)
SLOWNESS = 3


def seconds_of(scenario: int, point: np.ndarray) -> float:
    """Drawn anew at each point, so that no way of dealing the scenarios can foresee it."""
    kind, spread = np.random.default_rng([scenario, zlib.crc32(point.tobytes())]).random(2)
    return LONG if kind < LONG_SHARE else USUAL * (0.5 + spread)


def main(folder: str, samples: str, seed: str, mode: str, output: str) -> None:
    ranks, solve_task = world(), Worker.solve
    is_slow = mode != "even" and ranks.size > 1 and ranks.rank == ranks.size // 2
    totals, first_jobs = {"skipped": 0.0, "workers": len(TaskFarm.workers(ranks))}, list[float]()

    def sleepy(worker: Worker, task: Task, question: Question) -> Answer:
        if not first_jobs:
            first_jobs.append(time.monotonic())
            os.nice(19 * (ranks.rank > 0))  # On a cluster, the master would have a core to itself.
        answer = solve_task(worker, task, question)
        seconds = sum(seconds_of(each, question.point) for each in task.scenarios.tolist())
        if ranks.size > 1:
            time.sleep(seconds * (SLOWNESS if is_slow else 1))
        else:
            totals["skipped"] += seconds
        # A subproblem that really took so long would count as that much work.
        work = answer.effort.work + MEAN * len(task.scenarios)
        return answer._replace(effort=answer.effort._replace(work=work))

    Worker.solve = sleepy  # type: ignore[method-assign,assignment]
    tree = load(folder, scenarios=int(samples), seed=int(seed))
    result = solve(tree, "lshaped", asynchronous=mode == "asynchronous")
    ended, starts = time.monotonic(), ranks.gather(first_jobs)
    if ranks.rank == 0:
        totals["solving"] = ended - min(each for own in starts for each in own) + totals["skipped"]
        Path(output).write_text(json.dumps(result.to_dict() | totals))


if __name__ == "__main__":
    main(*sys.argv[1:])
