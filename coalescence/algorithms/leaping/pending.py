"""What is drawn before it happens: long jumps, and the events that may be speciations. Each row has a stack of them."""

from typing import NamedTuple

import numpy as np

from coalescence.algorithms.common.bookkeeping import RecordBuffer
from coalescence.algorithms.common.lineages import Lineages
from coalescence.algorithms.leaping.counters import (
    FOR_FRACTION,
    FOR_LENGTH,
    FOR_NEXT_ITEM,
    FOR_ROW,
    FOR_THINNING,
    FOR_TICK,
)
from coalescence.algorithms.leaping.ground import Ground
from coalescence.algorithms.leaping.jumps import long_jump
from coalescence.algorithms.leaping.levels import DEPTH, Levels
from coalescence.kernels.draws.ziggurat import waiting_time
from coalescence.kernels.jit import Ints, Record, Records, Words, i64, inline, outline, u64
from coalescence.kernels.random import GOLDEN, below, draw, unit
from coalescence.model.landscape.grid import on_torus
from coalescence.model.rules import Rules

# The kinds of item. A SPECIAL may be a speciation, and an EXCESS is a long jump to an index that only the map has.
LONG, SPECIAL, EXCESS = range(3)
ITEM = np.dtype([("tick", "i8"), ("fraction", "f8"), ("key", "u8"), ("dx", "i4"), ("dy", "i4"), ("kind", "i8")])
NEVER = 2**62

STATUS = np.dtype(
    [
        ("time", "f8"),  # at the start of the top span, from which ticks count
        ("spans", "u8"),  # the top spans so far
        ("top", "i8"),  # the level of the next one
        ("rows", "i8"),
        ("key", "u8"),
        ("rates", "i8"),  # the most that any row counts for
        ("tick", "f8"),  # the length of a tick
        ("work", "i8"),  # the leaps and steps of this top span
    ],
    align=True,
)


class Field(NamedTuple):
    """All that a span works on."""

    rules: Rules
    ground: Ground
    levels: Levels
    lineages: Lineages
    buffer: RecordBuffer
    status: Records
    order: Ints  # the rows, with each cluster's together
    items: Records  # [position, row], the next one last
    depths: Ints  # how many items each row has
    table: Words  # scratch space, for finding rows by their places


class Stretch(NamedTuple):
    """Some rows, for some ticks."""

    first: int  # in `order`
    stop: int
    start: int  # ticks
    end: int


@inline
def next_key(status: Record) -> u64:
    """The next key of the top span's random stream."""
    status["key"] += GOLDEN
    return draw(status["key"], 0)


@inline
def next_item(field: Field, row: u64) -> Record:
    """The earliest item that a row has ahead of it."""
    return field.items[u64(field.depths[row] - 1), row]


@inline
def next_tick(field: Field, row: u64) -> int:
    """The tick of a row's earliest item, or NEVER."""
    return i64(next_item(field, row)["tick"]) if field.depths[row] else i64(NEVER)


@outline
def push(
    items: Records, depths: Ints, row: u64, moment: tuple[int, float], move: tuple[int, int, int], key: u64
) -> None:
    """Add an item to a row's stack, in order of time. `move` is its dx, its dy and its kind."""
    position = i64(depths[row])
    if position == DEPTH:
        raise RuntimeError("a lineage has too many long jumps ahead of it")
    depths[row] += 1
    # The stack has the soonest on top, so each item that is sooner than this one moves up.
    while position and (items[position - 1, row]["tick"], items[position - 1, row]["fraction"]) < moment:
        items[position, row] = items[position - 1, row]
        position -= 1
    item = items[position, row]
    item["tick"], item["fraction"] = moment
    dx, dy, kind = move
    item["dx"] = on_torus(dx)
    item["dy"] = on_torus(dy)
    item["kind"] = kind
    item["key"] = key


@inline
def moment_in(stretch: Stretch, key: u64) -> tuple[int, float]:
    """Draw a uniform moment of a stretch, as a tick and a fraction of it."""
    tick = stretch.start + below(draw(key, FOR_TICK), stretch.end - stretch.start)
    return tick, 1.0 - unit(draw(key, FOR_FRACTION))


@inline
def draw_long_jumps(field: Field, stretch: Stretch, level: int, known: int) -> None:
    """Draw the jumps that are long for this level, and not for the `known` one, whose own have been drawn."""
    status = field.status[0]
    drawn = field.levels.records[u64(known)]["long_rate"]
    rate = field.levels.records[u64(level)]["long_rate"] - drawn
    if rate <= 0.0:
        return
    jumps_each = rate * (stretch.end - stretch.start)
    rows = stretch.stop - stretch.first
    total = waiting_time(next_key(status))  # unit waits up to a mean give a Poisson number
    while total < jumps_each * rows:
        key = next_key(status)
        rate_of_longer = drawn + rate * unit(draw(key, FOR_LENGTH))
        dx, dy, is_real = long_jump(field.levels, rate_of_longer, key)
        if is_real:
            row = u64(field.order[u64(stretch.first + below(draw(key, FOR_ROW), rows))])
            push(field.items, field.depths, row, moment_in(stretch, key), (dx, dy, i64(LONG)), key)
        total += waiting_time(draw(key, FOR_NEXT_ITEM))


@inline
def takes_place(rules: Rules, turnover: float, key: u64) -> bool:
    """Whether an event that was drawn at the fastest turnover happens in a cell with this one."""
    return bool(turnover >= rules.fastest or unit(draw(key, FOR_THINNING)) * rules.fastest <= turnover)
