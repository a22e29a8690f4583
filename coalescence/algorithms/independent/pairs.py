"""Merging the names of lineages that share a place, on many threads.

Several rows may have found one resident, whose names only one thread may change. So the pairs are sorted into buckets
by their residents, and each bucket is a task.
"""

import numpy as np

from coalescence.algorithms.common.bookkeeping import RecordBuffer, new_buffer, note_merge, written
from coalescence.algorithms.common.lineages import Lineages, place_of
from coalescence.events.records import Output
from coalescence.kernels.jit import Ints, Map, kernel, u64

BUCKETS_PER_THREAD = 4
# A pair is one word. Its low bits hold the resident's row, and the others the newcomer's position within its task.
RESIDENT_BITS = 36
RESIDENT_MASK = (1 << RESIDENT_BITS) - 1


@kernel
def _sort_pairs(partners: Ints, shift: int, pairs: Ints, bounds: Ints) -> None:
    """Sort a task's pairs by bucket, by counting. A pair's bucket is its resident's row >> `shift`.

    `bounds` comes as zeros, two more than there are buckets, and leaves with the start of each bucket.
    """
    # Each bucket's count goes two entries on. Summing moves its start to one entry on, and filling it to its own.
    for resident in partners:
        if resident >= 0:
            bounds[u64((resident >> shift) + 2)] += 1
    for bucket in range(2, len(bounds)):
        bounds[bucket] += bounds[bucket - 1]
    for position in range(len(partners)):
        resident = partners[position]
        if resident >= 0:
            following = u64((resident >> shift) + 1)
            pairs[u64(bounds[following])] = (position << RESIDENT_BITS) | resident
            bounds[following] += 1


@kernel
def _merge_bucket(
    lineages: Lineages, buffer: RecordBuffer, pairs: Ints, firsts: Ints, bounds: Ints, bucket: int, time: float
) -> None:
    """Merge the pairs of one bucket, from all tasks."""
    for task in range(len(firsts)):
        first = firsts[task]
        for position in range(first + bounds[task, bucket], first + bounds[task, bucket + 1]):
            pair = pairs[u64(position)]
            row = first + (pair >> RESIDENT_BITS)
            resident = pair & RESIDENT_MASK
            note_merge(lineages.labels, buffer, resident, row, time, place_of(lineages.places, row))


class Pairs:
    """The rows that found their place taken, each with the row that is resident there."""

    def __init__(self, tasks: list[range], threads: int) -> None:
        rows = tasks[-1].stop
        most_buckets = min(len(tasks), BUCKETS_PER_THREAD * threads)
        # A bucket takes 2 ** shift rows: the least power of two that needs no more than `most_buckets`.
        self.shift = ((rows - 1) // most_buckets).bit_length()
        self.buckets = ((rows - 1) >> self.shift) + 1
        self.firsts = np.array([task.start for task in tasks])
        self.pairs = np.empty(rows, np.int64)  # each task's begin at its first row
        self.bounds = np.zeros((len(tasks), self.buckets + 2), np.int64)  # [task, bucket]: see `_sort_pairs`

    def note(self, task: int, partners: Ints) -> None:
        """Take in a task's pairs. `partners` has the resident that each of its rows has found, or −1."""
        _sort_pairs(partners, self.shift, self.pairs[self.firsts[task] :], self.bounds[task])

    def merge(self, lineages: Lineages, time: float, records_each: int, map_: Map) -> list[Output]:
        """Merge all pairs, and return the coalescences. A pair gives at most `records_each` of them."""
        pairs_before = self.bounds.sum(axis=0).tolist()  # each bucket, over all tasks

        def merge_bucket(bucket: int) -> Output:
            room = (pairs_before[bucket + 1] - pairs_before[bucket]) * records_each
            buffer = new_buffer(room, all_events=False, coalescences=True)
            _merge_bucket(lineages, buffer, self.pairs, self.firsts, self.bounds, bucket, time)
            return written(buffer)

        return map_(merge_bucket, range(self.buckets))
