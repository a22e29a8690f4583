"""Lanes, in which many lineages are traced at once.

Each lineage of a block has a lane: a position in each of the block's columns. In a round every lane does every step, in
vector registers, and keeps or drops the outcome.

A lane keeps its time in 32 bits, as a tick. The upper 16 count slots from the lane's `base`, and the lower 16 are the
leading bits of an event's quantile within its slot. `streams` says what slots and quantiles are.
"""

from typing import Any

import numpy as np

from coalescence.algorithms.independent.streams import (
    SLOT_LENGTH,
)
from coalescence.kernels.bits import lower_half, set_of, take_lowest, upper_half
from coalescence.kernels.jit import Ints, Record, i64, inline, u64
from coalescence.kernels.machine import word_at
from coalescence.kernels.vectors import (
    WIDTH,
    load,
    store,
)
from coalescence.model.dispersal.parents import Place

LANES = 128
GROUPS = LANES // WIDTH
TICKS = 1 << 16  # the ticks into which a slot of time is divided
HORIZON = 1 << 31  # ticks from the base, after which a lane needs a new one
UNMOVED = 0xFFFFFFFF  # in the column `last_tick`: the lane's time is in the column `time`
HALVES = LANES // 64  # a set of lanes is gone through in parts that each fit one word
SIGN_BIT = 1 << 31

_WORDS = (
    *("x", "y", "index"),
    "base",  # the slot that its ticks count from
    "now",  # the tick at which the search for an event stands
    "stop",  # the tick of the waterline
    "last_tick",  # of its last event
    "below_tick",  # the rest of that event's quantile, above its fine bits
    "bound",  # for the speciation word, of the highest speciation rate that it counts for
    "purpose",  # of its next hash, if that is of its last words; otherwise 0
    "found",  # the slot that the search has reached; while it moves, a position in a table
    "holds",  # not 0 if that slot has events; while it moves, not 0 if it needs more random bits
    "number",  # of an offset in an axis table
    "quantile",  # of the last event that was looked at
    *("time_word", "speciation_word", "jump_word", "index_word"),  # of that event
    *("from_x", "from_y", "from_index", "from_purpose"),  # before its move
)
# Sets of lanes, with a byte for each group of eight. The others mean nothing outside `live`.
_SETS = (
    "live",  # it has a lineage
    "late",  # its next event is past the waterline
    "undecided",  # ticks are too coarse to place its event, or that may be a speciation
    "unsettled",  # its move needs more random bits
    "arrived",  # it has moved in this round
    "doubtful",  # its jump may have met an obstacle
)
BLOCK = np.dtype(
    [
        *((name, "u4", LANES) for name in _WORDS),
        *((name, "f8", LANES) for name in ("time", "length")),
        ("row", "i8", LANES),
        *((name, "u1", GROUPS) for name in _SETS),
    ]
)


@inline
def group_of(lane: int) -> u64:
    """The group of eight that a lane is in, which is its byte in a set."""
    return u64(lane) // u64(WIDTH)


@inline
def lowest_lane(lanes: u64, half: int) -> tuple[u64, u64]:
    """The lowest lane of a set of 64, and the set without it."""
    lane_in_half, rest = take_lowest(lanes)
    return u64(64 * half) + lane_in_half, rest


@inline
def members(block: Record, lanes: Ints, half: int) -> u64:
    """The live lanes of a set, among the first or the second 64."""
    return word_at(lanes, half) & word_at(block["live"], half)


@inline
def byte_and_bit(lane: u64) -> tuple[u64, u64]:
    """The byte of a set that holds a lane, and the mask of the lane's bit in that byte."""
    return lane // u64(WIDTH), set_of(lane % u64(WIDTH))


@inline
def remember_places(block: Record, lanes: int) -> None:
    """Copy each lane's place into the columns `from_x`, `from_y` and `from_index`."""
    for lane in range(0, lanes, WIDTH):
        store(block["from_x"], lane, load(block["x"], lane))
        store(block["from_y"], lane, load(block["y"], lane))
        store(block["from_index"], lane, load(block["index"], lane))


@inline
def _signed(word: int) -> int:
    """A coordinate, which may be negative, from the unsigned word that holds it in a column."""
    return i64(np.int32(word))


@inline
def place_in(block: Record, lane: u64) -> Place:
    """The place that a lane is in."""
    return _signed(block["x"][lane]), _signed(block["y"][lane]), i64(block["index"][lane])


@inline
def place_before(block: Record, lane: u64) -> Place:
    """The place that a lane was in at `remember_places`."""
    return _signed(block["from_x"][lane]), _signed(block["from_y"][lane]), i64(block["from_index"][lane])


@inline
def quantile_of(tick: Any, below_tick: Any) -> Any:
    """An event's quantile, whose upper half is in its tick. It takes numbers or vectors."""
    return lower_half(tick) << 16 | upper_half(below_tick)


@inline
def quantile_at(within: Any) -> Any:
    """The quantile of a share of a slot, to 1e-7: 4 (1 − (3/4)^within)."""
    t = within * SLOT_LENGTH  # then it is 4 (1 − exp(−t)), and this is Taylor's series
    return t * (4.0 - t * (2.0 - t * (2 / 3 - t * (1 / 6 - t * (1 / 30 - t * (1 / 180))))))
