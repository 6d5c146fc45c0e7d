"""How a rank passes the time until a message comes. MPI's own waits keep a core busy."""

import os
import time
from functools import cache
from typing import Any

from toolkit.parallel.launchers import ranks_on_this_machine

_SECONDS_AWAKE = 0.005
"""Most waits are shorter than a nap. In a longer one, the core is of use to others."""
_SHORTEST_NAP, _SHORTEST_NAP_IN_A_CROWD, _LONGEST_NAP = 0.0002, 0.002, 0.005
_NAP_SHARE = 0.005
"""Of the wait so far. Waking costs processor time, and oversleeping delays all ranks."""


class Wait:
    def __init__(self, *, starts_awake: bool | None = None) -> None:
        """By default it starts awake unless the machine is crowded with ranks."""
        is_awake = not _is_crowded() if starts_awake is None else starts_awake
        self._seconds_awake = _SECONDS_AWAKE * is_awake
        self.restart()

    def restart(self) -> None:
        self._started = time.monotonic()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    def pause(self) -> None:
        """Call it between two looks at what is awaited."""
        if (seconds := self.seconds) < self._seconds_awake:
            os.sched_yield()  # The rank that is awaited may need this core.
            return
        shortest = _SHORTEST_NAP_IN_A_CROWD if _is_crowded() else _SHORTEST_NAP
        time.sleep(min(max(_NAP_SHARE * seconds, shortest), _LONGEST_NAP))


def finish(request: Any) -> None:
    """Wait for an operation that every rank is known to have reached."""
    while not request.Test():
        os.sched_yield()


@cache
def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _is_crowded() -> bool:
    """Whether ranks far outnumber the cores, of which each rank may be bound to one."""
    return ranks_on_this_machine() > 2 * (os.cpu_count() or 1)
