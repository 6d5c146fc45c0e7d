"""Messages from rank to rank, for which neither side waits."""

import pickle
from typing import Any

import numpy as np

from toolkit.common.arrays import Floats
from toolkit.parallel.waiting import Wait

_UNFINISHED: list["Mailbox"] = []
"""After a failure MPI may still use a mailbox's buffers, so they must outlive it."""


class Mailbox:
    """Messages from one rank arrive in the order in which they were sent."""

    def __init__(self, communicator: Any, tag: int) -> None:
        from mpi4py import MPI

        self._communicator, self._tag = communicator, tag
        self._anyone, self._status = MPI.ANY_SOURCE, MPI.Status()
        self._outgoing: list[Any] = []
        self._incoming: list[tuple[int, Any, bytearray]] = []
        self._received = 0
        self.sent: Floats = np.zeros(communicator.size)
        """The number of messages to each rank."""
        _UNFINISHED.append(self)

    def send(self, rank: int, message: bytes) -> None:
        self._outgoing.append(self._communicator.Isend(message, rank, self._tag))
        self.sent[rank] += 1

    def receive(self) -> list[tuple[int, Any]]:
        """The messages that have arrived, unpickled, each with its sender."""
        return [(rank, pickle.loads(buffer)) for rank, buffer in self._arrived()]

    def close(self, count: int) -> None:
        """Discard what is left of the `count` messages that were ever sent to this rank."""
        wait = Wait()
        while self._arrived() or self._received < count or self._outgoing:
            wait.pause()
        _UNFINISHED.remove(self)

    def _arrived(self) -> list[tuple[int, bytearray]]:
        if self._outgoing:
            self._outgoing = [request for request in self._outgoing if not request.Test()]
        # A probe that finds nothing may itself have fetched what the next one finds.
        while message := self._probe() or self._probe():
            buffer = bytearray(self._status.Get_count())
            self._incoming.append((self._status.Get_source(), message.Irecv(buffer), buffer))
        arrived, waiting, held_up = [], [], set()
        for rank, request, buffer in self._incoming:
            if rank not in held_up and request.Test():
                arrived.append((rank, buffer))
            else:
                held_up.add(rank)
                waiting.append((rank, request, buffer))
        self._incoming, self._received = waiting, self._received + len(arrived)
        return arrived

    def _probe(self) -> Any:
        return self._communicator.Improbe(self._anyone, self._tag, self._status)
