"""Waits and events' random bits, many at a time."""

import numpy as np

from coalescence.algorithms.independent.streams import FOR_EVENTS
from coalescence.kernels.aes import encrypt
from coalescence.kernels.bits import joined_words, take_lowest
from coalescence.kernels.draws.ziggurat import waiting_time, waiting_times
from coalescence.kernels.jit import Ints, Record, inline, outline, u64
from coalescence.kernels.vectors import WIDTH, as_bits, in_every_lane, load, store

COUNT = 256  # draws in a block
# The fields of a block of draws. Waits have a mean of 1, and are made from the two words `wait_high` and `wait_low`.
# An event's own bits are `high` above `low`.
DRAWS = [("waits", "f8", COUNT), *((name, "u4", COUNT) for name in ("wait_high", "wait_low", "high", "low"))]
_LANES = np.arange(WIDTH, dtype=np.uint32)


@inline
def event_of(block: Record, number: u64) -> u64:
    """The 64 random bits of one of a block's events."""
    return joined_words(block["high"][number], block["low"][number])


@outline
def draw_block(keys: Ints, key: u64, series: int, first: int, block: Record) -> None:
    """Fill a block's DRAWS with those of a series, from number `first` on. Both numbers have 32 bits."""
    # The bits are made first and the waits after, since the processor overlaps the turns of short loops better.
    for at in range(0, COUNT, WIDTH):
        counter = load(_LANES, 0) + (first + at)
        all_series = in_every_lane(series, counter)
        key_high = in_every_lane(key >> u64(32), counter)
        key_low = in_every_lane(key, counter)
        wait_low, wait_high, high, low = encrypt(keys, FOR_EVENTS, (counter, all_series, key_high, key_low))
        store(block["wait_low"], at, wait_low)
        store(block["wait_high"], at, wait_high)
        store(block["high"], at, high)
        store(block["low"], at, low)
    # Waits are made from their bits 64 at a time, so that a set of them is one word.
    for start in range(0, COUNT, 64):
        unsettled_lanes = u64(0)
        for lane in range(0, 64, WIDTH):
            waits, unsettled = waiting_times(
                load(block["wait_low"], start + lane), load(block["wait_high"], start + lane)
            )
            store(block["waits"], start + lane, waits)
            unsettled_lanes |= as_bits(unsettled) << u64(lane)
        while unsettled_lanes:  # the few whose waits the table could not give
            unsettled_lane, unsettled_lanes = take_lowest(unsettled_lanes)
            number = u64(start) + unsettled_lane
            block["waits"][number] = waiting_time(joined_words(block["wait_high"][number], block["wait_low"][number]))
