"""A Poisson process of rate 1 that is a pure function of a key, and can be entered at any time.

Time is cut into slots, each of which holds events with probability 1/4. One hash says which of 32 slots
do, so the next is found by counting zero bits. A second hash gives the slot's number of events, and, in
the usual case of one, also its moment and its key.
"""

import math
from decimal import Decimal

import numpy as np

from coalescence.kernels.bits import set_of
from coalescence.kernels.jit import i64, inline, u64
from coalescence.kernels.machine import bits_of, float_of, select, trailing_zeros
from coalescence.kernels.random import draw

_MEAN = (Decimal(4) / 3).ln()  # events in a slot, so that a quarter of the slots have any
SLOT_LENGTH = float(_MEAN)
SLOTS_PER_EVENT = float(1 / _MEAN)

_SLOTS_PER_HASH = u64(32)
_WITHIN_HASH = u64(31)  # the bits of a slot's number that say which of those it is


def _threshold_for_at_most(events: int) -> int:
    """The key below which a slot that has events has at most so many. A key's 12 lowest bits are spare."""
    # Poisson's terms have the factor exp(−mean) = 3/4, and are divided by the chance of 1/4 that there is any event.
    chance = 3 * sum(_MEAN**count / math.factorial(count) for count in range(1, events + 1))
    return int(chance * 2**52) << 12


_AT_MOST = np.array([_threshold_for_at_most(events) for events in range(1, 13)], u64)
SINGLE = _AT_MOST[0]
_STRETCH = 2.0**64 / float(SINGLE)  # which spreads the keys below SINGLE over the whole slot
_ONE = bits_of(1.0)
_TWO_TO_52 = bits_of(2.0**52)


@inline
def slot_at(time: float, slots_per_time: float) -> u64:
    return u64(i64(time * slots_per_time))


@inline
def next_slot(key: u64, slot: u64) -> tuple[u64, u64]:
    """The first slot from this one on that holds events, or else the first of the next 32; and its key.

    Below `SINGLE`, a slot has one event and its key is the event's too.
    """
    last_of_hash = slot | _WITHIN_HASH
    bits = draw(key, ~last_of_hash)  # inverted, so that it is no slot's own counter
    occupied = bits & (bits >> u64(32))  # 32 bits, each set with a chance of 1/4
    with_end_mark = occupied | set_of(_SLOTS_PER_HASH)
    found = slot + trailing_zeros(with_end_mark >> (slot & _WITHIN_HASH))
    return found, draw(key, found)


@inline
def passed(slot: u64, found: u64) -> tuple[u64, u64]:
    """The slot to look from next, given what `next_slot` found; and the end of the slot found, or 0 if none was."""
    has_events = u64((slot ^ found) < _SLOTS_PER_HASH)  # the search has not run on into the next 32
    all_bits_if_any = u64(0) - has_events
    return found + has_events, (found + u64(1)) & all_bits_if_any


@inline
def _moment(slot_end: u64, event: u64, stretch: float, length: float) -> float:
    """The moment of an event in the slot that ends at `slot_end`. Its leading bits say how far into the slot it is."""
    # Integers become floats by way of their bits, which AVX2 can do four at a time.
    slot = float_of(slot_end | _TWO_TO_52) - (2.0**52 + 1.0)
    share = float_of((event >> u64(12)) | _ONE) - 1.0
    return (slot + share * stretch) * length


@inline
def single_moment(slot_end: u64, event: u64, length: float) -> float:
    """The moment of a slot's only event, for a key below SINGLE. It is negative if `slot_end`, from `passed`, is 0."""
    return _moment(slot_end, event, _STRETCH, length)


@inline
def _earlier(best: tuple[float, u64], slot_end: u64, event: u64, length: float, time: float) -> tuple[float, u64]:
    """The moment and key of the earlier of `best` and another event. One that is not after `time` does not count."""
    best_moment, best_event = best
    moment = _moment(slot_end, event, 1.0, length)
    is_better = (moment > time) & ((moment < best_moment) | (best_moment < 0.0))
    chosen_moment = float_of(select(is_better, bits_of(moment), bits_of(best_moment)))
    return chosen_moment, select(is_better, event, best_event)


@inline
def first_of_several(slot_end: u64, key: u64, length: float, time: float) -> tuple[float, u64]:
    """The earliest event after `time` in a slot that has more than one; its moment is −1 if none is left."""
    # The slot's events have the counters 1, 2 and so on.
    none_yet = -1.0, key
    best = _earlier(none_yet, slot_end, draw(key, 1), length, time)
    best = _earlier(best, slot_end, draw(key, 2), length, time)
    count = 2
    while count < len(_AT_MOST) and key >= _AT_MOST[count - 1]:
        count += 1
        best = _earlier(best, slot_end, draw(key, count), length, time)
    return best


@inline
def next_event(key: u64, rate: float, time: float, strays: bool) -> tuple[float, u64]:
    """The moment and key of the first event after `time`, with the process sped up to `rate`.

    `strays` adds the events that edition 1's lanes find in empty slots: see docs/exactness.md.
    """
    slot = slot_at(time, rate * SLOTS_PER_EVENT)
    length = SLOT_LENGTH / rate
    while True:
        found, event = next_slot(key, slot)
        slot, slot_end = passed(slot, found)
        moment = single_moment(slot_end, event, length)
        is_stray = strays and slot_end == u64(0)
        if event >= SINGLE and not is_stray:
            moment, event = first_of_several(slot_end, event, length, time)
        if moment > time:
            return moment, event
