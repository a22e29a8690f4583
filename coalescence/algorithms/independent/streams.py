"""A place's events, as a pure function of the seed. This defines what a seed gives; `lanes` only finds it faster.

Time is cut into slots, each of which holds events with probability 1/4. One hash of the place says which of 32 slots
do. A second gives a slot's first event its four words: when it is, whether it speciates and whether more may follow,
its jump, and its index. Whatever needs more bits hashes the last two words again, with a word that says what for.

An event's time within its slot is kept as its quantile, which orders events without a logarithm.
"""

import functools
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from coalescence.kernels.aes import KEY_WORDS, TABLE, Block, encrypt, round_keys
from coalescence.kernels.bits import lower_half
from coalescence.kernels.jit import Ints, i64, implements, inline, polymorphic, u64
from coalescence.kernels.machine import rarely, trailing_zeros
from coalescence.kernels.random import mix, stream
from coalescence.kernels.streams import Stream
from coalescence.model.dispersal.parents import Place
from coalescence.model.dispersal.tables import Tables
from coalescence.model.rules import Rules, turnover_at

_MEAN = (Decimal(4) / 3).ln()  # events in a slot, so that a quarter of the slots have any
SLOT_LENGTH = float(_MEAN)
SLOTS_PER_EVENT = float(1 / _MEAN)
WORD = 0xFFFFFFFF
WITHIN_HASH = 31  # the bits of a slot's number that say which of a hash's 32 slots it is
A_HAIR_EARLY = 1.0 - 2.0**-50  # a factor for a time, so that rounding passes over no event
# Where the round keys of the two hashes start.
FOR_SLOTS = len(TABLE)
FOR_EVENTS = len(TABLE) + KEY_WORDS
# The four words of an event.
TIME_WORD, SPECIATION_WORD, JUMP_WORD, INDEX_WORD = range(4)
# What words are hashed again for. A refused proposal is followed by PROPOSAL + 1, and so on.
NEXT_EVENT = 1
PROPOSAL = 2
LAST_PROPOSAL = 40
MORE_BITS = 41
AGAIN = 0x9E3779B9  # in the place of a slot, so that such a hash is never also an event's


class EventStreams(NamedTuple):
    """All that the events of every place are drawn from."""

    keys: Ints  # the same for every sample time, so that they share one past
    tables: Tables


@functools.lru_cache(16)
def keys_of(seed: int) -> Ints:
    """The table of AES and the round keys of the two hashes, for a seed."""

    # Each hash has a key of 128 bits, which takes two draws.
    halves = [int(stream(seed, Stream.INDEPENDENT, number)) for number in range(4)]
    for_slots = halves[0] << 64 | halves[1]
    for_events = halves[2] << 64 | halves[3]
    schedules = [round_keys(for_slots), round_keys(for_events)]
    return np.concatenate([TABLE, np.array(schedules, np.uint32).ravel()])


@inline
def salt_of(high_slot: int, high_index: int) -> tuple[int, int]:
    """The words that are mixed into a block's x and y, for the upper halves of its slot and its index."""
    salt = mix(u64(high_slot << 32 | high_index))
    return i64(salt >> u64(32)), i64(salt) & WORD


@inline
def _hash(keys: Ints, first: int, place: Place, slot: int) -> Block:
    """Four random words for a place and a slot, by the round keys that start at `first`."""
    x, y, index = place
    for_x, for_y = salt_of(slot >> 32, index >> 32)
    block = (x ^ for_x) & WORD, (y ^ for_y) & WORD, index & WORD, slot & WORD
    return encrypt(keys, first, block)


@inline
def hash_again(keys: Ints, jump_word: int, index_word: int, purpose: int) -> Block:
    """Four more random words from an event's last two, for one `purpose`."""
    return encrypt(keys, FOR_EVENTS, (jump_word, index_word, i64(purpose), i64(AGAIN)))


@inline
def moment_of(slot: Any, quantile: Any, fine: Any, length: Any) -> Any:
    """The time of an event in a slot, for floats or vectors. `fine` has 16 bits that follow the quantile's 32."""
    share = (quantile + fine * 2.0**-16) * 2.0**-34  # the chance of an event before this one in its slot
    s = share / (2.0 - share)
    z = s * s
    w = z * z
    # −ln(1 − share) = 2 artanh s, in two halves that the processor can overlap.
    odd = 2 / 3 + w * (2 / 7 + w * (2 / 11 + w * (2 / 15)))
    even = 2 / 5 + w * (2 / 9 + w * (2 / 13 + w * (2 / 17)))
    wait = s * (2.0 + (z * odd + w * even))  # from the start of the slot, at a rate of 1
    return (slot + wait * SLOTS_PER_EVENT) * length


@inline
def fine_bits(event: Block) -> Any:
    """The 16 bits of an event that order it among events whose quantiles are equal."""
    _, speciation_word, jump_word, index_word = event
    return lower_half((speciation_word ^ jump_word ^ index_word) >> 8)


@inline
def may_be_followed(event: Block) -> Any:
    """Whether an event's slot may have another. Two bits rule that out for most, which saves a hash."""
    return event[SPECIATION_WORD] & 3 == 3


@polymorphic
def event_after(streams: Any, rules: Rules, place: Place, time: float) -> tuple[float, Any]:
    """The moment and the random bits of a place's first event after a time. Each edition has its `streams`."""
    raise NotImplementedError


@polymorphic
def rates_after(streams: Any, rules: Rules, rates: int, y: int, event: Any) -> int:
    """How many of a lineage's rates it is still followed for after an event."""
    raise NotImplementedError


@implements(event_after, EventStreams)
def _event_after(streams: EventStreams, rules: Rules, place: Place, time: float) -> tuple[float, Block]:
    rate = turnover_at(rules.turnover, place[0], place[1])
    slot = i64(time * (rate * SLOTS_PER_EVENT) * A_HAIR_EARLY)
    length = SLOT_LENGTH / rate
    while True:
        # One hash covers 32 slots. A slot has events if its bit is set in both of two words: a chance of 1/4.
        words = _hash(streams.keys, FOR_SLOTS, place, slot | WITHIN_HASH)
        occupied = (words[0] & words[1]) >> (slot & WITHIN_HASH)
        if not occupied:
            slot = (slot | WITHIN_HASH) + 1
            continue
        slot += i64(trailing_zeros(u64(occupied)))
        event = _hash(streams.keys, FOR_EVENTS, place, slot)
        quantile = event[TIME_WORD]
        while quantile <= WORD:
            moment = moment_of(float(slot), float(quantile), float(fine_bits(event)), length)
            if moment > time:
                return moment, event
            # The chance of no event so far falls by a uniform factor at each, and the slot ends when it is 3/4.
            if not may_be_followed(event):
                break
            event = hash_again(streams.keys, event[JUMP_WORD], event[INDEX_WORD], NEXT_EVENT)
            # 1 − (1 − a)(1 − b) is a + b − ab, where 2³⁴ stands for 1. The last unit keeps two events apart.
            product = i64(u64(quantile) * u64(event[TIME_WORD]) >> u64(34))
            quantile += event[TIME_WORD] - product + 1
        slot += 1


@inline
def speciation_bound(threshold: u64) -> int:
    """An event whose second word is above this is no speciation."""
    leading_word = i64(threshold >> u64(31))
    return min(leading_word | 3, WORD)  # the word's two lowest bits have another use


@implements(rates_after, EventStreams)
def _rates_after(streams: EventStreams, rules: Rules, rates: int, y: int, event: Block) -> int:
    if y < rules.first_speciating_row:
        return rates
    if rarely(event[SPECIATION_WORD] <= speciation_bound(rules.thresholds[u64(rates - 1)])):
        more = hash_again(streams.keys, event[JUMP_WORD], event[INDEX_WORD], MORE_BITS)
        # 63 bits in all, so that a rate of 1e-15 keeps its precision.
        first_30 = event[SPECIATION_WORD] >> 2
        draw = u64((first_30 << 33) | (more[0] << 1) | (more[1] & 1))
        while rates > 0 and draw < rules.thresholds[u64(rates - 1)]:
            rates -= 1
    return rates
