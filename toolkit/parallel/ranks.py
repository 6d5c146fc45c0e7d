"""The processes of a run, and the collectives between them."""

import math
import os
import sys
import time
from array import array
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, Literal, NoReturn, TypeVar, cast

import numpy as np

from toolkit.common.arrays import Floats, Indices
from toolkit.common.drafts import remove_own_drafts
from toolkit.common.errors import InputError, SolverError, error_line, exit_code
from toolkit.parallel import messages
from toolkit.parallel.launchers import (
    is_under_open_mpi,
    launched_communicator,
    launched_rank,
    unlink_shared_memory,
)
from toolkit.parallel.leading import lead
from toolkit.parallel.mailbox import Mailbox
from toolkit.parallel.signals import request_stop, stop_signal
from toolkit.parallel.waiting import Wait
from toolkit.parallel.work_queue import WorkQueue

Value = TypeVar("Value")
Worker = TypeVar("Worker")

_GRACE_SECONDS = 2.0
"""How long a failed rank waits for the others before it ends the job."""
_SECONDS_TO_SAVE = 120.0
_TAGS = 2**15
"""As many as every MPI has."""
_is_alone = ContextVar("is_alone", default=False)


class Ranks:
    """A group of MPI processes, or one process alone if there is no communicator.

    Every method but `share` and `abort` is collective: all ranks call it, in the same order.
    """

    def __init__(self, communicator: Any = None) -> None:
        self.size: int = 1 if communicator is None else communicator.size
        self.rank: int = 0 if communicator is None else communicator.rank
        self._leading = self._does_jobs = False
        self._queue: WorkQueue[Any] | None = None
        self._mailbox_count = 0
        if self.size > 1:
            from mpi4py import MPI

            self._operations = {"sum": MPI.SUM, "min": MPI.MIN, "max": MPI.MAX}
            self._data, self._mail = communicator.Dup(), communicator.Dup()
            # Apart, so that a failure never matches a collective that others are still in.
            self._failures = communicator.Dup()

    def share(self, count: int) -> Indices:
        """Which of `count` items are this rank's, in order.

        Items are dealt in rounds, each from a scrambled first rank, so that a period in the
        data does not give one rank all the hard ones. Item 0 goes to rank 0.
        """
        rounds = np.arange(-(-count // self.size))
        first_rank = (rounds * 2654435761 % 2**32) >> 16
        items = rounds * self.size + (self.rank - first_rank) % self.size
        return items[items < count]

    def broadcast(self, value: Value) -> Value:
        """Rank 0's value."""
        if self.size == 1:
            return value
        message = messages.pickled(value) if self.rank == 0 else b""
        return messages.broadcast(self._data, message, self._announce(len(message)))

    def gather(self, value: Value) -> list[Value]:
        """Every rank's value on rank 0, and an empty list on the others."""
        if self.size == 1:
            return [value]
        message = messages.pickled(value)
        return messages.gather(self._data, message, self._announce(len(message)))

    def scatter(self, values: list[Value]) -> Value:
        """This rank's item of rank 0's list. No rank sees another's."""
        if self.size == 1:
            return values[0]
        items = [messages.pickled(value) for value in values] if self.rank == 0 else []
        if self.rank == 0 and len(items) != self.size:
            raise ValueError(f"expected one item for each of {self.size} ranks, not {len(items)}")
        return messages.scatter(self._data, items, self._announce(sum(map(len, items))))

    def all_gather(self, value: Value) -> list[Value]:
        if self.size == 1:
            return [value]
        message = messages.pickled(value)
        return messages.all_gather(self._data, message, self._announce(len(message)))

    def exchange(self, values: list[Value]) -> list[Value]:
        """Give each rank its item of `values`, and return those that the ranks gave this one."""
        if self.size == 1:
            return values
        from mpi4py.util import pkl5  # Its messages may be longer than 2 GiB.

        self._exchange_failures(None, may_sleep=False)
        return pkl5.Intracomm(self._data).alltoall(values)

    def combine(self, values: Floats, how: Literal["sum", "min", "max"] = "sum") -> Floats:
        """The elementwise sum, minimum or maximum over ranks."""
        if self.size == 1:
            return values
        mine = np.ascontiguousarray(values, dtype=float)
        self._announce(0)
        return messages.combine(self._data, mine, self._operations[how])

    def agree(self, value: Value) -> Value:
        """Like `broadcast`, but also allowed in code that `lead` runs on rank 0 alone."""
        return value if self._leading else self.broadcast(value)

    def share_signals(self) -> None:
        """If one rank was asked to stop, all are. Allowed wherever `agree` is."""
        if not self._leading:
            self._share_signals()

    def _share_signals(self) -> None:
        request_stop(int(self.combine(np.array([stop_signal()], float), "max")[0]))

    def lead(self, worker: Worker, main: Callable[[Worker], Value]) -> Value:
        """Run `main` on rank 0, while every rank joins in each method that it calls on `worker`.

        Decisions are then taken in one place, so ranks cannot drift apart on rounding or
        clocks. What `main` returns or raises is returned or raised on every rank. If a method
        raises `SolverError` on any rank, `main` gets it, and may go on.
        """
        return lead(self, worker, main, None).unwrap()

    @contextmanager
    def together(self) -> Iterator[None]:
        """Raise on every rank if the block raises on any.

        The others learn of it at their next collective. If they reach none in time, the failed
        rank prints its message and aborts the job. After a `SolverError` it waits for them, since
        the run may go on.
        """
        if self.size == 1:
            yield
            return
        try:
            yield
        except BaseException as error:
            self._share_failure(error)
        else:
            self._exchange_failures(None)

    def _announce(self, length: int) -> int:
        """The sum of the ranks' lengths, once it is known that none has failed and will never
        come. One exchange tells both."""
        return self._exchange_failures(None, length, may_sleep=False)

    def _share_failure(self, error: BaseException) -> NoReturn:
        if not getattr(error, "known_to_all_ranks", False):
            self._exchange_failures(error)
        raise error

    def _exchange_failures(
        self, error: BaseException | None, length: int = 0, *, may_sleep: bool = True
    ) -> int:
        mine, sums = array("q", (error is not None, length)), array("q", (0, 0))
        request = self._failures.Iallreduce(mine, sums)
        if not request.Test():
            self._wait_for(request, None if isinstance(error, SolverError) else error, may_sleep)
        if sums[0]:
            own = error and messages.portable(error), self._mailbox_count
            errors, counts = zip(*self._failures.allgather(own), strict=True)
            self._mailbox_count = max(counts)  # A failed rank may have missed the last mailbox.
            # A solver's failure can be survived, so any other comes first.
            failed_ranks = (rank for rank, each in enumerate(errors) if each is not None)
            first_rank = min(failed_ranks, key=lambda rank: isinstance(errors[rank], SolverError))
            shared = error if first_rank == self.rank else errors[first_rank]
            cast(Any, shared).known_to_all_ranks = True
            raise cast(BaseException, shared)
        return sums[1]

    def _wait_for(self, request: Any, error: BaseException | None, may_sleep: bool) -> None:
        """A rank with an `error`, or whose queue has had one, ends the job if nobody comes."""
        queue = self._queue
        wait = Wait() if queue else Wait(starts_awake=not may_sleep)
        deadline = notice = None
        while not request.Test():
            if queue and self._does_jobs and queue.attend():
                wait.restart()
            else:
                wait.pause()
            if (error := error or (queue.failure if queue else None)) is None:
                continue
            deadline = deadline or time.monotonic() + self._grace_seconds
            if isinstance(error, MemoryError) and notice is None and time.monotonic() > deadline:
                # An abort would lose rank 0's best decision.
                notice = self._failures.isend(f"on rank {self.rank}", 0)
                deadline += _SECONDS_TO_SAVE
            if time.monotonic() > deadline:
                sys.stdout.flush()
                print(error_line(error), file=sys.stderr)
                self.abort(exit_code(error))

    @property
    def _grace_seconds(self) -> float:
        """Staggered, so that one message is printed when several ranks fail."""
        step = 2.0 if is_under_open_mpi() else 0.5  # Its launcher is slow to end a job.
        return _GRACE_SECONDS + step * math.log2(1 + self.rank)

    @contextmanager
    def _attending(self, queue: WorkQueue[Any] | None, *, does_jobs: bool = True) -> Iterator[None]:
        """Within it, the wait for a collective is spent on `queue`."""
        self._queue, self._does_jobs = queue, does_jobs
        try:
            yield
        finally:
            self._queue = None

    def _new_mailbox(self) -> Mailbox | None:
        """Each has its own tag, so that nothing that a failure left behind is ever read."""
        self._mailbox_count += 1
        return Mailbox(self._mail, self._mailbox_count % _TAGS) if self.size > 1 else None

    def _close(self, mailbox: Mailbox | None) -> None:
        if mailbox:
            mailbox.close(int(self.combine(mailbox.sent)[self.rank]))

    def stranded_by(self) -> MemoryError | None:
        """For another thread of rank 0: the error of a rank that ran out of memory, and has
        waited in vain for the others. Not collective."""
        if self.size > 1:
            from mpi4py import MPI

            if MPI.Query_thread() == MPI.THREAD_MULTIPLE and self._failures.iprobe():
                return MemoryError(self._failures.recv())
        return None

    def abort(self, code: int) -> NoReturn:
        """End the whole job now, whatever the other ranks and threads are doing. Not collective."""
        remove_own_drafts()
        sys.stdout.flush()
        sys.stderr.flush()
        if self.size > 1:
            from mpi4py import MPI

            time.sleep(0.1)  # Lets the launcher forward the last messages.
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add a message of its own.
            # A rank that exits before the launcher has acted counts as crashed, and the job gets
            # the launcher's message and exit code. MPICH lets it wait only on COMM_WORLD.
            MPI.COMM_WORLD.Abort(code)
            time.sleep(_GRACE_SECONDS * 5)
        os._exit(code)


def world() -> Ranks:
    """All the processes that were launched together."""
    return Ranks() if _is_alone.get() else _launched()


@contextmanager
def alone() -> Iterator[None]:
    """Within it, this process is the whole world, so what it loads stays with it."""
    token = _is_alone.set(True)
    try:
        yield
    finally:
        _is_alone.reset(token)


@cache
def _launched() -> Ranks:
    ranks = Ranks(launched_communicator())  # Collective, so every rank has started.
    unlink_shared_memory()
    return ranks


def is_first_process() -> bool:
    """Whether this process speaks for the job, even if MPI could not start."""
    try:
        return world().rank == 0
    except InputError:
        return launched_rank() == 0
