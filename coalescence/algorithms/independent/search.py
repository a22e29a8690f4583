"""Finding the next event of every lane of a block, in vector registers. It follows `streams._event_after`.

A round has three steps: find each lane's next slot that has events, hash that slot's words, and place the event in
time. Whatever ticks cannot settle is undecided, and is left to the plain functions of `streams`.
"""

from typing import NamedTuple

from coalescence.algorithms.independent.lanes import TICKS, group_of
from coalescence.algorithms.independent.streams import (
    AGAIN,
    FOR_EVENTS,
    FOR_SLOTS,
    NEXT_EVENT,
    PROPOSAL,
    SPECIATION_WORD,
    TIME_WORD,
    WITHIN_HASH,
    fine_bits,
    may_be_followed,
)
from coalescence.kernels.aes import Block, encrypt
from coalescence.kernels.bits import upper_half
from coalescence.kernels.jit import Ints, Record, inline, outline
from coalescence.kernels.vector_types import WIDTH
from coalescence.kernels.vectors import as_bits, load, lowest_bit, multiply_high, store, where


class EventSearch(NamedTuple):
    """What all lanes share in their search for events."""

    keys: Ints
    x_salt: int
    y_salt: int
    margin: int  # ticks that are this close may be in either order
    lanes: int  # in use


@outline
def find_slots(search: EventSearch, block: Record) -> None:
    """Find each lane's next slot that has events, among the 32 that one hash describes.

    A lane that finds none is taken to the start of the next 32.
    """
    for lane in range(0, search.lanes, WIDTH):
        x = load(block["x"], lane) ^ search.x_salt
        y = load(block["y"], lane) ^ search.y_salt
        slot = load(block["base"], lane) + upper_half(load(block["now"], lane))
        last_of_hash = slot | WITHIN_HASH
        first, second, _, _ = encrypt(search.keys, FOR_SLOTS, (x, y, load(block["index"], lane), last_of_hash))
        # A bit for each slot from this one on, which is set with a chance of 1/4.
        occupied = (first & second) >> (slot & WITHIN_HASH)
        store(block["found"], lane, where(occupied == 0, last_of_hash + 1, slot + lowest_bit(occupied)))
        store(block["holds"], lane, occupied)


@outline
def hash_events(search: EventSearch, block: Record) -> None:
    """Fill each lane's four words: with its slot's first event or, if it has a `purpose`, by hashing again."""
    for lane in range(0, search.lanes, WIDTH):
        purpose = load(block["purpose"], lane)
        is_first = purpose == 0
        given = (
            where(is_first, load(block["x"], lane) ^ search.x_salt, load(block["jump_word"], lane)),
            where(is_first, load(block["y"], lane) ^ search.y_salt, load(block["index_word"], lane)),
            where(is_first, load(block["index"], lane), purpose),
            where(is_first, load(block["found"], lane), AGAIN),
        )
        time_word, speciation_word, jump_word, index_word = encrypt(search.keys, FOR_EVENTS, given)
        store(block["time_word"], lane, time_word)
        store(block["speciation_word"], lane, speciation_word)
        store(block["jump_word"], lane, jump_word)
        store(block["index_word"], lane, index_word)


@inline
def _event_of(block: Record, lane: int) -> Block:
    """The four words of eight lanes' events."""
    return (
        load(block["time_word"], lane),
        load(block["speciation_word"], lane),
        load(block["jump_word"], lane),
        load(block["index_word"], lane),
    )


@outline
def time_events(search: EventSearch, block: Record) -> None:
    """Sort the lanes into those that move, have passed the waterline, are undecided, or search on."""
    for lane in range(0, search.lanes, WIDTH):
        event = _event_of(block, lane)
        purpose = load(block["purpose"], lane)
        now = load(block["now"], lane)
        stop = load(block["stop"], lane)
        is_following = purpose == NEXT_EVENT  # it looks for a further event in the same slot
        is_proposing = purpose > NEXT_EVENT  # it has its event, and still looks for a parent

        # Whether there is an event, and its quantile. A further event's is a step on from the last one's.
        last_quantile = load(block["quantile"], lane)
        step = event[TIME_WORD] - (multiply_high(last_quantile, event[TIME_WORD]) >> 2)
        quantile = where(is_following, last_quantile + step + 1, event[TIME_WORD])
        stays_in_slot = step < ~last_quantile  # the quantile does not overflow
        has_event = where(is_following, stays_in_slot, load(block["holds"], lane) != 0) & ~is_proposing

        # Its tick or, if there is none, the tick that the search has come to.
        next_slot = (now | (TICKS - 1)) + 1
        found_slot = (load(block["found"], lane) - load(block["base"], lane)) * TICKS
        slot_start = where(is_following, next_slot - TICKS, found_slot)
        searched_to = where(is_following, next_slot, slot_start)
        tick = where(has_event, slot_start | upper_half(quantile), searched_to)
        below_tick = (quantile << 16) | fine_bits(event)

        # Where it lies. A lineage whose parent is in its own place finds the event that it has just had.
        last_tick = load(block["last_tick"], lane)
        last_below_tick = load(block["below_tick"], lane)
        is_same = (tick == last_tick) & (below_tick == last_below_tick)
        is_past = has_event & ((tick < now) | is_same)
        is_late = (tick > stop + search.margin) & ~is_proposing
        is_near_now = tick - now + search.margin <= 2 * search.margin  # on either side, since words have no sign
        is_near_stop = tick + search.margin >= stop
        is_too_close = (is_near_now & ~is_same) | is_near_stop
        may_speciate = ~is_past & (event[SPECIATION_WORD] <= load(block["bound"], lane))
        is_undecided = has_event & ~is_late & (is_too_close | may_speciate)
        is_due = has_event & ~(is_past | is_late | is_undecided)

        # What each lane does next. After a past event it looks further in that slot, or else from the next.
        looks_further = is_past & may_be_followed(event)
        searches_from = where(is_past, next_slot, tick)
        purpose_if_not_due = where(is_proposing, purpose, where(looks_further, NEXT_EVENT, 0))
        store(block["now"], lane, where(is_proposing | looks_further, now, searches_from))
        store(block["last_tick"], lane, where(is_due, tick, last_tick))
        store(block["below_tick"], lane, where(is_due, below_tick, last_below_tick))
        store(block["quantile"], lane, quantile)
        store(block["purpose"], lane, where(is_due, PROPOSAL, purpose_if_not_due))
        block["late"][group_of(lane)] = as_bits(is_late)
        block["undecided"][group_of(lane)] = as_bits(is_undecided)
