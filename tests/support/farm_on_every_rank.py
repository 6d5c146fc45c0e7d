"""Under mpiexec: tasks that count their orders, on ranks of which the last is very slow."""

import json
import threading
import time
from dataclasses import dataclass, field

from toolkit.parallel.ranks import world
from toolkit.parallel.task_farm import map_shared
from toolkit.plugin.decomposition import TaskFarm


@dataclass
class Counting:
    number: int
    batch: int
    can_move: bool = True
    size: float = 1.0
    seen: list = field(default_factory=list)


def dawdle():
    time.sleep(0.1 if ranks.rank == ranks.size - 1 else 0.002)


def answer(task, content):
    dawdle()
    task.seen.append(content)
    return task.number, ranks.rank, list(task.seen)


def main(_):
    replies = [farm.order([0, 1], content) for content in range(4)]
    farm.wait(lambda: not any(each.missing for pair in replies for each in pair))
    farm.order([0, 1], "dropped")
    return [each for batch in replies[-1] for each in batch.read()]


ranks = world()
with ranks.together():
    tasks = [Counting(10 * ranks.rank + k, k % 2) for k in range(10)]
    tasks[8].can_move = False
    farm = TaskFarm(ranks, tasks, answer)
    last = farm.lead(None, main)
    values = [(ranks.rank, k) for k in range(12)]
    shared = ranks.gather(map_shared(ranks, values, lambda value: (dawdle(), *value, ranks.rank)))
    locks = [threading.Lock() for _ in range(4)]  # They cannot be pickled.
    stuck = ranks.gather(map_shared(ranks, locks, lambda _: (dawdle(), ranks.rank)[1]))
if ranks.rank == 0:
    print(json.dumps({"last": last, "shared": shared, "stuck": stuck}))
