"""Rank 0 takes the decisions, and the other ranks join in the calls that it makes."""

from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from typing import Any, NoReturn, Protocol, TypeVar, cast

from toolkit.common.errors import SolverError
from toolkit.parallel.messages import portable
from toolkit.parallel.work_queue import WorkQueue

Value = TypeVar("Value")
Worker = TypeVar("Worker")


class _Ranks(Protocol):
    """What this needs of `Ranks`."""

    size: int
    rank: int
    _leading: bool

    def broadcast(self, value: Value) -> Value: ...

    def _attending(
        self, queue: WorkQueue[Any] | None, *, does_jobs: bool = True
    ) -> AbstractContextManager[None]: ...

    def _share_signals(self) -> None: ...

    def _share_failure(self, error: BaseException) -> NoReturn: ...


class Ending:
    """What the leader's function returned or raised, once every rank knows it."""

    def __init__(self, value: Any = None, error: BaseException | None = None) -> None:
        self._value, self._error = value, error

    def unwrap(self) -> Any:
        if self._error is not None:
            raise self._error
        return self._value


def lead(
    ranks: _Ranks, worker: Worker, main: Callable[[Worker], Any], queue: WorkQueue[Any] | None
) -> Ending:
    """See `Ranks.lead`. Between the calls, the other ranks do the jobs of `queue`."""
    if ranks.size == 1:
        return Ending(main(worker))
    if ranks.rank > 0:
        return _follow(ranks, worker, queue)
    caller, was_leading = _Caller(ranks, worker), ranks._leading
    ranks._leading = True
    try:
        ending = told = Ending(main(cast(Worker, caller)))
    except Exception as error:
        if caller.in_call:  # The others are not listening for orders.
            raise
        ending, told = Ending(error=error), Ending(error=portable(error))
    finally:
        ranks._leading = was_leading
    with ranks._attending(queue, does_jobs=False):
        ranks.broadcast(told)
    return ending


def _follow(ranks: _Ranks, worker: object, queue: WorkQueue[Any] | None) -> Ending:
    while True:
        with ranks._attending(queue):
            order: Any = ranks.broadcast(None)
        if isinstance(order, Ending):
            return order
        name, arguments, keywords = order
        with suppress(SolverError):
            _serve(ranks, getattr(worker, name), arguments, keywords)


def _serve(ranks: _Ranks, method: Callable[..., Value], arguments: Any, keywords: Any) -> Value:
    try:
        value = method(*arguments, **keywords)
        ranks._share_signals()  # Rank 0 must know why an answer was cut short.
    except SolverError as error:
        ranks._share_failure(error)
    return value


class _Caller:
    """Stands for the worker on rank 0, and tells the other ranks of each method call."""

    def __init__(self, ranks: _Ranks, worker: object) -> None:
        self._ranks, self._worker = ranks, worker
        self.in_call = False

    def __getattr__(self, name: str) -> Any:
        attribute = getattr(self._worker, name)
        if not callable(attribute):
            return attribute

        def call(*arguments: Any, **keywords: Any) -> Any:
            self._ranks.broadcast((name, arguments, keywords))
            self.in_call = True
            try:
                value = _serve(self._ranks, attribute, arguments, keywords)
            except SolverError:
                self.in_call = False
                raise
            self.in_call = False
            return value

        return call
