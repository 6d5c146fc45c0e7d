"""Cut the subproblems into tasks, and deal those to the ranks.

A task has neighbouring groups of one batch and one block, so that its answer is a few whole cuts.
The tree deals scenarios in rounds, which would give every rank a share of every cut.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from toolkit.plugin import Indices, ProgramBatch, Ranks
from toolkit.plugin.decomposition import Portion, TaskFarm
from toolkit_lshaped.subproblems.aggregates import Aggregates
from toolkit_lshaped.subproblems.partition import LocalBlock

_MOST_TASKS_A_RANK = 16
"""In a pass over one block. They are enough to even out the ranks' times."""
_ENTRIES_FOR_A_FURTHER_TASK = 150_000
"""In a batch, for each rank to get one more task of it. A task's overhead is then small."""
_MOST_NUMBERS_IN_A_TASK = 2**20
_MOST_ROWS_IN_A_SHARED_TASK = 5000
"""A larger subproblem is a task of its own, so that the log can follow a pass."""
_LEAST_ROWS_OF_A_SLOW_SUBPROBLEM = 1500
_MOST_COPIES = 3


@dataclass(eq=False)
class Task:
    """Some subproblems of one block."""

    number: int
    batch: int
    """Those beyond the aggregates' batches each have a copy of all tasks, for spare ranks."""
    block: int
    size: float
    scenarios: Indices
    """One that has each subproblem, for messages."""
    groups: Indices
    probabilities: sparse.csc_array
    """A row for each of `groups`, and a column for each subproblem."""
    rows: Indices
    """Of the subproblems, in the portion or else among this rank's of the block."""
    portion: Portion | None = None
    elastic_portion: Portion | None = None
    can_move: bool = False


class Deal(NamedTuple):
    """What one rank starts with."""

    programs: list[ProgramBatch]
    """By block."""
    tasks: list[Task]
    task_count: int
    """On all ranks, without copies."""
    copy_count: int


class _Listing(NamedTuple):
    """Subproblems of a block, each once for every batch that needs it."""

    rows: Indices
    """In the block's programs."""
    scenarios: Indices
    shares: sparse.csr_array
    """Their probabilities in each group."""
    places: Indices
    """In the order of all ranks' subproblems, by aggregate. Later, the number of their task."""

    def order(self) -> Indices:
        """By task, and then by scenario, since neighbours tend to have like bases."""
        return np.argsort(
            self.places * (self.scenarios.max(initial=0) + 1) + self.scenarios, kind="stable"
        )

    def only(self, chosen: Indices) -> "_Listing":
        return _Listing._make(each[chosen] for each in self)

    @staticmethod
    def join(listings: Sequence["_Listing"]) -> "_Listing":
        rows, scenarios, shares, places = zip(*listings, strict=True)
        return _Listing(
            *(np.concatenate(rows), np.concatenate(scenarios)),
            *(sparse.vstack(shares, format="csr"), np.concatenate(places)),
        )


_Part = tuple[ProgramBatch, _Listing]
"""A rank's subproblems of one block."""
_Parcel = list[tuple[int, Any, _Listing]]
"""For one rank: a block's number, the differences of some of its programs, and their listing."""


def dealt(blocks: Sequence[LocalBlock], aggregates: Aggregates, ranks: Ranks) -> Deal:
    """Collective."""
    listings, counts = _listings(blocks, aggregates, ranks)
    workers = np.array(TaskFarm.workers(ranks))
    starts, batch_of = _task_starts(blocks, aggregates, counts, len(workers))
    copies = min(max(len(workers) // len(starts) - 1, 0), _MOST_COPIES)
    parts = [
        (own.programs, each._replace(places=np.searchsorted(starts, each.places, side="right") - 1))
        for own, each in zip(blocks, listings, strict=True)
    ]
    del listings
    owners = workers[np.arange((1 + copies) * len(starts)) % len(workers)].reshape(-1, len(starts))
    if ranks.size > 1:
        parts = _exchanged(parts, owners, ranks)
    else:
        parts = [(programs, listing.only(listing.order())) for programs, listing in parts]
    tasks = []
    for block, (programs, listing) in enumerate(parts):
        numbers = listing.places
        size = 1.0 + programs.base.matrix.nnz + programs.base.column_count
        for first, end in pairwise([*np.flatnonzero(np.diff(numbers, prepend=-1)), len(numbers)]):
            number = int(numbers[first])
            copy = int(np.argmax(owners[:, number] == ranks.rank))
            batch = aggregates.batch_count + copy - 1 if copy else int(batch_of[number])
            tasks.append(_task(number, batch, block, size, listing, slice(first, end)))
    return Deal([programs for programs, _ in parts], tasks, len(starts), copies)


def _listings(
    blocks: Sequence[LocalBlock], aggregates: Aggregates, ranks: Ranks
) -> tuple[list[_Listing], Indices]:
    """This rank's, in order, and how many subproblems each aggregate has on all ranks."""
    found, leading = [], []
    for block, own in enumerate(blocks):
        members, entries = np.flatnonzero(aggregates.block == block), own.probabilities.tocoo()
        size = max(own.programs.size, 1)
        keys = aggregates.batch[members][entries.row] * size + entries.col
        # The entries are sorted by group, so a subproblem's first is in its first group.
        _, first, listed = np.unique(keys, return_index=True, return_inverse=True)
        order = np.argsort(first, kind="stable")
        coordinates = np.argsort(order, kind="stable")[listed], entries.row
        shares = sparse.csr_array((entries.data, coordinates), (len(first), len(members)))
        rows = entries.col[first[order]].astype(np.intp)
        found.append((rows, own.scenarios[rows], shares))
        leading.append(members[entries.row[first[order]]])
    counts, earlier = np.zeros((2, aggregates.count), np.intp)
    mine = np.bincount(np.concatenate(leading), minlength=aggregates.count)
    for rank, (where, more) in enumerate(ranks.all_gather((mine.nonzero()[0], mine[mine > 0]))):
        counts[where] += more
        earlier[where] += more * (rank < ranks.rank)
    shifts = np.cumsum(counts) - counts + earlier - (np.cumsum(mine) - mine)
    ends = np.cumsum([len(each) for each in leading])
    places = np.split(np.arange(ends[-1]) + shifts[np.concatenate(leading)], ends[:-1])
    return [_Listing(*each, own) for each, own in zip(found, places, strict=True)], counts


def _task_starts(
    blocks: Sequence[LocalBlock], aggregates: Aggregates, counts: Indices, workers: int
) -> tuple[Indices, Indices]:
    """The place of each task's first subproblem, and its batch."""
    is_first = (np.diff(aggregates.block, prepend=-1) | np.diff(aggregates.batch, prepend=-1)) != 0
    firsts = np.flatnonzero(is_first)
    block, batch = aggregates.block[firsts], aggregates.batch[firsts]
    count = np.add.reduceat(counts, firsts)
    bases = [own.programs.base for own in blocks]
    rows, entries, widths = np.array(
        [
            (b.row_count, 1 + b.matrix.nnz, len(own.linking) + 1)
            for b, own in zip(bases, blocks, strict=True)
        ]
    )[block].T
    pieces = np.where(
        rows > _MOST_ROWS_IN_A_SHARED_TASK, count, count * widths // _MOST_NUMBERS_IN_A_TASK + 1
    )
    if workers > 1:
        in_batch = np.bincount(batch, count * entries)[batch]
        most = _MOST_TASKS_A_RANK // aggregates.batch_count
        each = (in_batch / _ENTRIES_FOR_A_FURTHER_TASK).round().clip(1, most)
        each[rows >= _LEAST_ROWS_OF_A_SLOW_SUBPROBLEM] = most
        share = count * entries / np.maximum(in_batch, 1)
        pieces = np.maximum(pieces, (workers * each * share).round().astype(np.intp))
    pieces = np.minimum(pieces, count)
    spans = zip(np.cumsum(count) - count, count, pieces, strict=True)
    starts = [first + np.arange(parts) * size // max(parts, 1) for first, size, parts in spans]
    return np.concatenate(starts), np.repeat(batch, pieces)


def _exchanged(parts: list[_Part], owners: Indices, ranks: Ranks) -> list[_Part]:
    """`owners` has a row for the tasks, and one for each copy of them.

    This empties `parts`. Each step drops what it has copied, or it would be the peak of memory.
    """
    nothing = np.empty(0, np.intp)
    received = [[(programs.select(nothing), listing.only(nothing))] for programs, listing in parts]
    arrivals = ranks.exchange(_packed(parts, owners, ranks.size))
    for block, differences, listing in (each for parcel in arrivals for each in parcel):
        base = received[block][0][0].base
        received[block].append((ProgramBatch(base, differences, len(listing.rows)), listing))
    del arrivals
    return [_joined(pieces) for pieces in received]


def _packed(parts: list[_Part], owners: Indices, rank_count: int) -> list[_Parcel]:
    parcels: list[_Parcel] = [[] for _ in range(rank_count)]
    for block, (programs, listing) in enumerate(parts):
        for owner in owners[:, listing.places]:
            for rank in np.unique(owner).tolist():
                part = listing.only(np.flatnonzero(owner == rank))
                parcels[rank].append((block, programs.select(part.rows).differences, part))
    parts.clear()
    return parcels


def _joined(pieces: list[_Part]) -> _Part:
    """This empties `pieces`."""
    programs = ProgramBatch.join([programs for programs, _ in pieces])
    joined = _Listing.join([listing for _, listing in pieces])
    pieces.clear()
    order = joined.order()
    programs = programs.select(order)
    return programs, joined.only(order)._replace(rows=np.arange(len(order)))


def _task(number: int, batch: int, block: int, size: float, listing: _Listing, span: slice) -> Task:
    shares, count = listing.shares, span.stop - span.start
    starts = shares.indptr[span.start : span.stop + 1]
    entries = slice(starts[0], starts[-1])
    is_used = np.bincount(shares.indices[entries]) > 0
    groups, positions = np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[shares.indices[entries]]
    probabilities = sparse.csc_array(
        (shares.data[entries], positions, starts - starts[0]), (len(groups), count)
    )
    scenarios, rows = listing.scenarios[span], listing.rows[span]
    return Task(number, batch, block, size * count, scenarios, groups, probabilities, rows)
