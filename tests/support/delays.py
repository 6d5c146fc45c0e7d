"""Make small models move between ranks as large ones do, and let every job take a random time."""

import time
from collections import Counter

import numpy as np

from toolkit.decomposition.subproblems import shared
from toolkit.parallel import task_farm, work_queue
from toolkit.parallel.ranks import world
from toolkit_lshaped.subproblems import partition, tasks

counts = Counter()
_delays = {"generator": np.random.default_rng(0), "longest": 0.0}


def install():
    partition._LEAST_ENTRIES_IN_A_BATCH = 40
    tasks._ENTRIES_FOR_A_FURTHER_TASK = 1
    shared._WORK_OF_A_CHUNK, shared._MOST_CHUNKS = 1e-9, 4
    work_queue._LEAST_SECONDS_TO_MOVE = 0.0
    task_farm._RANKS_FOR_A_LEADER = 5
    do, receive = work_queue.WorkQueue._do, work_queue.WorkQueue._receive

    def delayed(queue, order, held):
        time.sleep(_delays["longest"] * _delays["generator"].random() ** 4)
        do(queue, order, held)

    def counted(queue, moved):
        counts["moves"] += len(moved)
        receive(queue, moved)

    work_queue.WorkQueue._do, work_queue.WorkQueue._receive = delayed, counted


def reseed(*seeds):
    """One rank, which depends on the seeds, is far slower than the others."""
    ranks = world()
    is_slow = np.random.default_rng(seeds).integers(ranks.size) == ranks.rank
    generator = np.random.default_rng([*seeds, ranks.rank])
    _delays.update(generator=generator, longest=(0.004 if is_slow else 0.0005) * (ranks.size > 1))


def total(name):
    return sum(world().all_gather(counts[name]))
