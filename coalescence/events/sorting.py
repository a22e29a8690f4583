"""The order of many events' times, in about linear time.

A key is a time's leading bits above the event's position. Times are spread about evenly, so keys are dealt
into pieces by their first bits, and within a piece into buckets of about one each.
"""

from typing import NamedTuple

import numpy as np

from coalescence.kernels.bits import low_bits
from coalescence.kernels.jit import Floats, Ints, Map, Records, i64, inline, kernel, u64
from coalescence.kernels.machine import prefetch

PIECE_BITS = 14  # so that a piece's buckets stay in the cache
MOST_COMPARISONS = 40  # comparisons for each key, above which a piece is left to a general sort


class Keying(NamedTuple):
    """How times are made into keys."""

    first: float  # the earliest time
    scale: float  # from a time since then to a whole number
    width: int  # the bits of a position
    shift: int  # from a key to its piece


class TimeSlice(NamedTuple):
    """All the events of a span of time."""

    keys: Ints
    keying: Keying

    def order(self) -> Ints:
        """The events' positions, by time. Those whose times are all but equal come by position."""
        positions = np.empty_like(self.keys)
        if not _sort(self.keys, self.keying, np.zeros(1 << PIECE_BITS, np.int64), positions):
            positions = np.sort(self.keys)
        positions &= low_bits(self.keying.width)
        return positions


@kernel
def _copy_times(events: Records, times: Floats) -> tuple[float, float]:
    """Copy the events' times into an array of their own. Returns the earliest and the latest."""
    first, last = np.inf, -np.inf
    for row in range(u64(len(events))):
        prefetch(events, row + u64(16))
        times[row] = time = events[row]["time"]
        first, last = min(first, time), max(last, time)
    return first, last


@kernel
def _make_keys(times: Floats, start: int, keying: Keying, keys: Ints, counts: Ints) -> None:
    """Write the keys of events whose positions begin at `start`, and count those of each piece."""
    for row in range(u64(len(times))):
        scaled_time = i64((times[row] - keying.first) * keying.scale)
        keys[row] = key = (scaled_time << keying.width) | (start + i64(row))
        counts[u64(key >> keying.shift)] += 1


@inline
def _deal(keys: Ints, shift: int, mask: int, cursors: Ints, dealt: Ints) -> None:
    """Deal keys into piles by some of their bits. `cursors` has the next free position of each pile."""
    for key in keys:
        pile = u64((key >> shift) & mask)
        dealt[u64(cursors[pile])] = key
        cursors[pile] += 1


@kernel
def _deal_pieces(keys: Ints, keying: Keying, cursors: Ints, dealt: Ints) -> None:
    all_bits = -1
    _deal(keys, keying.shift, all_bits, cursors, dealt)


@kernel
def _sort(keys: Ints, keying: Keying, buckets: Ints, ordered: Ints) -> bool:
    """Sort a piece's keys into `ordered`: into buckets, and then by insertion.

    Returns False, having done nothing, if the keys are too crowded for that to be quick.
    """
    shift = max(keying.shift - PIECE_BITS, 0)
    mask = len(buckets) - 1
    for key in keys:
        buckets[u64((key >> shift) & mask)] += 1

    # Turn each bucket's count into where it starts, and reckon the work of sorting within it.
    start = comparisons = 0
    for bucket in range(u64(len(buckets))):
        count = buckets[bucket]
        buckets[bucket] = start
        start += count
        comparisons += min(count, 1 << 20) * count  # its square, kept from overflowing
    if comparisons > MOST_COMPARISONS * len(keys):
        return False
    _deal(keys, shift, mask, buckets, ordered)
    for row in range(u64(1), u64(len(keys))):
        key = ordered[row]
        hole = u64(row)
        while hole and ordered[hole - u64(1)] > key:
            ordered[hole] = ordered[hole - u64(1)]
            hole -= u64(1)
        ordered[hole] = key
    return True


def pieces_of(events: Records, spans: list[slice], map_: Map) -> list[TimeSlice]:
    """The events in these spans, in pieces that follow one another in time."""
    times = [np.empty(span.stop - span.start, np.float64) for span in spans]
    keys = [np.empty(span.stop - span.start, np.int64) for span in spans]
    parts = range(len(spans))
    total = sum(map(len, times))
    extremes = map_(lambda n: _copy_times(events[spans[n]], times[n]), parts)
    firsts, lasts = zip(*extremes, strict=True)

    count = (total >> PIECE_BITS) + 1  # of pieces. The last time falls just short of the end of the last.
    # From its top, a key has the piece's number, the rest of the time's bits, and the position.
    width = len(events).bit_length()
    shift = 62 - count.bit_length()
    span_of_times = max(max(lasts) - min(firsts), 1e-200)
    scale = (count - 0.001) * 2.0 ** (shift - width) / span_of_times
    keying = Keying(min(firsts), scale, width, shift)
    counts = np.zeros((len(spans), count + 8), np.int64)  # so that spans share no cache line
    map_(lambda n: _make_keys(times[n], spans[n].start, keying, keys[n], counts[n]), parts)

    # Within each piece, every span has room of its own, so that all can deal at once.
    by_piece_then_span = np.cumsum(counts.T)
    ends = by_piece_then_span.reshape(-1, len(spans)).T  # [span, piece]
    cursors = np.ascontiguousarray(ends - counts)
    dealt = np.empty(total, np.int64)
    map_(lambda n: _deal_pieces(keys[n], keying, cursors[n], dealt), parts)
    return [TimeSlice(piece, keying) for piece in np.split(dealt, ends[-1]) if len(piece)]
