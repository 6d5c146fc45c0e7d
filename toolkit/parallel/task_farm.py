"""The two ways to have tasks done by whichever rank is free: a `TaskFarm`, and `share_out`."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from toolkit.common.errors import SolverError
from toolkit.parallel.leading import lead
from toolkit.parallel.ranks import Ranks
from toolkit.parallel.waiting import Wait
from toolkit.parallel.work_queue import AnyTask, Failure, Order, WorkQueue

Answer = TypeVar("Answer")
Value = TypeVar("Value")
Worker = TypeVar("Worker")

_RANKS_FOR_A_LEADER = 16
"""From here on, answers that wait for the end of rank 0's job cost more than the job saves."""


@dataclass
class Replies(Generic[Answer]):
    """To one order, as far as they have come."""

    missing: int
    """The number of tasks that have yet to answer."""
    unread: dict[int, Answer | Failure] = field(default_factory=dict)

    def read(self) -> list[Answer]:
        """Those that are new, in the order of their tasks. Raises the first error among them."""
        answers, self.unread = [self.unread[task] for task in sorted(self.unread)], {}
        for failure in (each for each in answers if isinstance(each, Failure)):
            raise failure.error
        return [each for each in answers if not isinstance(each, Failure)]


class TaskFarm(Generic[AnyTask, Answer]):
    """Tasks that answer rank 0's orders again and again, while rank 0 does other things.

    Each task answers its batch's orders in the order given, wherever it is by then.
    """

    def __init__(
        self, ranks: Ranks, tasks: Sequence[AnyTask], run: Callable[[AnyTask, Any], Answer]
    ) -> None:
        """Collective. `tasks` are those that start on this rank, and `run` answers an order."""
        self._ranks, self._mailbox = ranks, ranks._new_mailbox()
        self._queue = WorkQueue(self._mailbox, ranks.rank, self.workers(ranks), run, self._deliver)
        self._queue.hold(tasks, client=0)
        self._task_counts = Counter(
            b for own in ranks.gather([t.batch for t in tasks]) for b in own
        )
        """On rank 0, by batch."""
        self._open: dict[int, Replies[Answer]] = {}
        self._order_count = 0

    @staticmethod
    def workers(ranks: Ranks) -> range:
        """The ranks that tasks should start on. Among many, rank 0 only leads."""
        return range(int(ranks.size >= _RANKS_FOR_A_LEADER), ranks.size)

    def lead(self, worker: Worker, main: Callable[[Worker], Value]) -> Value:
        """As `Ranks.lead`, and between its calls the ranks do jobs. Collective, and only once.

        The other methods are for `main`. Jobs that it leaves open are dropped.
        """
        outcome = lead(self._ranks, worker, main, self._queue)
        # A rank may still be in a long job, for which one that has failed must not wait.
        with self._ranks._attending(self._queue, does_jobs=False):
            self._ranks._close(self._mailbox)
        return outcome.unwrap()

    def order(
        self, batches: Sequence[int], content: Any, rank: int | None = None
    ) -> list[Replies[Answer]]:
        """Ask the tasks of each batch to answer `content`, without waiting for them.

        If they are known to stay on one `rank`, the others need not be told.
        """
        orders = [Order(n, batch, content) for n, batch in enumerate(batches, self._order_count)]
        replies = [Replies[Answer](self._task_counts[batch]) for batch in batches]
        oldest_open = next(iter(self._open), self._order_count)
        self._open |= {o.number: r for o, r in zip(orders, replies, strict=True) if r.missing}
        self._order_count += len(orders)
        if orders:
            ranks = self.workers(self._ranks) if rank is None else [rank]
            self._queue.post(orders, oldest_open, ranks)
        return replies

    def wait(self, is_over: Callable[[], object]) -> None:
        """Do jobs until `is_over` says so. Raises any error of a job but a `SolverError`."""
        _work_until(self._queue, lambda: self._queue.failure or is_over())
        if self._queue.failure:
            raise self._queue.failure

    def hand_over(self, seconds: float) -> None:
        """Give some of rank 0's jobs to others, before it is busy for about that long."""
        self._queue.hand_over(seconds)

    def _deliver(self, order: int, task: int, answer: Answer | Failure) -> None:
        replies = self._open[order]
        replies.unread[task] = answer
        replies.missing -= 1
        if not replies.missing:
            del self._open[order]


def share_out(
    ranks: Ranks, tasks: Sequence[AnyTask], run: Callable[[AnyTask], Answer]
) -> list[Answer]:
    """Run each of this rank's tasks once, here or on a rank that has finished its own. Collective.

    Answers are in the order of the tasks' numbers. Their batch must be 0.
    """
    replies, mailbox = Replies[Answer](len(tasks)), ranks._new_mailbox()

    def deliver(order: int, task: int, answer: Answer | Failure) -> None:
        replies.unread[task] = answer

    queue = WorkQueue[AnyTask](
        mailbox, ranks.rank, range(ranks.size), lambda task, _: run(task), deliver
    )
    queue.hold(tasks, client=ranks.rank)
    queue.post([Order(0, 0, None)], 0, [ranks.rank])
    _work_until(queue, lambda: len(replies.unread) == len(tasks))
    if mailbox:
        with ranks._attending(queue):
            ranks._announce(0)
    ranks._close(mailbox)
    if queue.failure:
        raise queue.failure
    return replies.read()


@dataclass(frozen=True)
class _Item(Generic[Value]):
    number: int
    value: Value
    batch = 0
    size = 1.0
    can_move = True


def map_shared(
    ranks: Ranks, values: Sequence[Value], run: Callable[[Value], Answer]
) -> list[Answer]:
    """`share_out` for values that `run` treats alike on any rank. Collective.

    After any error, a rank runs no further value.
    """
    errors: list[SolverError] = []

    def run_item(item: _Item[Value]) -> Answer:
        if not errors:
            try:
                return run(item.value)
            except SolverError as error:
                errors.append(error)
        raise errors[0]

    return share_out(ranks, [_Item(*each) for each in enumerate(values)], run_item)


def _work_until(queue: WorkQueue[Any], is_over: Callable[[], object]) -> None:
    wait = Wait()
    while True:
        has_news = queue.read_mail()
        if is_over():
            return
        if queue.work() or has_news:
            wait.restart()
        else:
            wait.pause()
