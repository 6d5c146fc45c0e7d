"""Collectives on pickled values and on arrays, of any size.

Before MPI 4, and so in Open MPI 5, counts and offsets are 32-bit integers. `total` is the number of
bytes that all ranks put in together, so all agree on whether a message is too long for those.
"""

import pickle
from array import array
from typing import Any

import numpy as np

from toolkit.common.arrays import Floats
from toolkit.parallel.waiting import finish

MOST_BYTES = 2**30
"""Of a message that goes in one plain call."""


def pickled(value: object) -> bytes:
    return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)


def portable(error: BaseException) -> BaseException:
    """The error, or if it cannot be sent to another rank, one with its message."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


def broadcast(communicator: Any, message: bytes, total: int) -> Any:
    """`message` is empty on all ranks but 0."""
    buffer = message or np.empty(total, np.uint8).data
    if total <= MOST_BYTES:
        finish(communicator.Ibcast(buffer))
    else:
        for start in range(0, total, MOST_BYTES):
            finish(communicator.Ibcast(memoryview(buffer)[start : start + MOST_BYTES]))
    return pickle.loads(buffer)


def gather(communicator: Any, message: bytes, total: int) -> list[Any]:
    if total > MOST_BYTES:
        messages = _unlimited(communicator).gather(pickle.PickleBuffer(message))
        return [pickle.loads(each) for each in messages or []]
    length = array("i", (len(message),))
    if communicator.rank > 0:
        finish(communicator.Igather(length, None))
        finish(communicator.Igatherv(message, None))
        return []
    lengths, joined = length * communicator.size, np.empty(total, np.uint8).data
    finish(communicator.Igather(length, lengths))
    finish(communicator.Igatherv(message, (joined, lengths)))
    return _unpickled(joined, lengths)


def all_gather(communicator: Any, message: bytes, total: int) -> list[Any]:
    if total > MOST_BYTES:
        messages = _unlimited(communicator).allgather(pickle.PickleBuffer(message))
        return [pickle.loads(each) for each in messages]
    length = array("i", (len(message),))
    lengths, joined = length * communicator.size, np.empty(total, np.uint8).data
    finish(communicator.Iallgather(length, lengths))
    finish(communicator.Iallgatherv(message, (joined, lengths)))
    return _unpickled(joined, lengths)


def scatter(communicator: Any, messages: list[bytes], total: int) -> Any:
    """`messages` is empty on all ranks but 0."""
    if total > MOST_BYTES:
        buffers = [pickle.PickleBuffer(each) for each in messages]
        return pickle.loads(_unlimited(communicator).scatter(buffers or None))
    length, lengths = array("i", (0,)), array("i", map(len, messages))
    finish(communicator.Iscatter(lengths or None, length))
    mine = np.empty(length[0], np.uint8).data
    finish(communicator.Iscatterv((b"".join(messages), lengths) if messages else None, mine))
    return pickle.loads(mine)


def combine(communicator: Any, values: Floats, operation: Any) -> Floats:
    """`values` are contiguous, and of one shape on all ranks."""
    combined = np.empty_like(values)
    if values.nbytes <= MOST_BYTES:
        finish(communicator.Iallreduce(values, combined, operation))
        return combined
    count = MOST_BYTES // values.itemsize
    for start in range(0, values.size, count):
        piece = slice(start, start + count)
        finish(communicator.Iallreduce(values.ravel()[piece], combined.ravel()[piece], operation))
    return combined


def _unpickled(joined: memoryview, lengths: "array[int]") -> list[Any]:
    values, end = [], 0
    for length in lengths:
        values.append(pickle.loads(joined[end : (end := end + length)]))
    return values


def _unlimited(communicator: Any) -> Any:
    """It sends from rank to rank, which takes more messages."""
    from mpi4py.util import pkl5

    return pkl5.Intracomm(communicator)
