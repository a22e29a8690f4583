"""Tracing lineages through a span of time: first each alone, and then together those that have met."""

from typing import NamedTuple

import numpy as np

from coalescence.algorithms.multiscale.levels.level import Level
from coalescence.algorithms.multiscale.walking.places import (
    Place,
    Stretch,
    event_after,
    key_of,
    moved,
    place_in,
    prefetch_move,
    rates_left,
    set_place,
)
from coalescence.kernels.jit import Ints, Record, Records, i64, inline, kernel, outline, u64
from coalescence.kernels.machine import rarely
from coalescence.kernels.random import below

# A turn is what befalls a row. It joins the row `other` or, if that is SPECIATES, keeps only so many `live_rates`.
TURN = np.dtype([("time", "f8"), ("row", "i8"), ("other", "i8"), ("live_rates", "i8"), ("event", "u8")])
SPECIATES = -1
# A fate is how a row's walk alone has ended. Rows that have met have the same `end`, and are chained by `next`.
# A chain's first row is marked as eventful if any of its rows has met another or speciated.
FATE = np.dtype([("end", "u8"), ("next", "i8"), ("is_eventful", "?")], align=True)

# The time and the key of a row's next event, and the key of the place that it is in.
NEXT_EVENT = np.dtype([("time", "f8"), ("event", "u8"), ("place", "u8")])
NONE = -1


class Walk(NamedTuple):
    """One span of time on one level."""

    level: Level
    stretch: Stretch
    start: float  # of the span
    until: float


class Rows(NamedTuple):
    """The lineages of a walk, with a row for each."""

    places: Records
    rate_counts: Ints  # 0 once a row has ended
    ends: Records  # where each is at the end of the span
    fates: Records
    next_events: Records


@inline
def _take_step(walk: Walk, rows: Rows, row: u64) -> bool:
    """Carry out a row's next event. Returns whether it goes on."""
    level, stretch, _, until = walk
    place = place_in(rows.ends[row])
    coming = rows.next_events[row]
    fate = rows.fates[row]
    if coming["time"] > until:
        fate["end"] = key_of(stretch, place)
        return False
    rates = i64(rows.rate_counts[row])
    live_rates = rates_left(level, stretch, place, rates, coming["event"])
    if rarely(live_rates < rates):
        fate["is_eventful"] = True
        fate["end"] = coming["event"]  # if it ends here, then so does any row that has joined it
        if not live_rates:
            return not stretch.is_mortal
    set_place(rows.ends[row], moved(level, stretch, place, coming["event"]))
    return True


@kernel
def walk_alone(walk: Walk, rows: Rows, first: int, stop: int, active: Ints) -> None:
    """Trace each of a range of rows through the span as if it were alone, and note its fate.

    The `active` rows take turns, so that the processor can work on one while it waits for another's memory.
    """
    level, stretch, start, _ = walk
    count = 0
    while first < stop or count:
        while first < stop and count < len(active):  # start further rows
            rows.ends[first] = rows.places[first]
            rows.next_events[first]["time"] = start
            rows.fates[first]["is_eventful"] = False
            active[count] = first
            count += 1
            first += 1
        # Find each active row's next event, and then carry them all out.
        for lane in range(count):
            row = u64(active[lane])
            coming = rows.next_events[row]
            place = place_in(rows.ends[row])
            coming["time"], coming["event"] = event_after(level, stretch, place, coming["time"])
            prefetch_move(level, place, coming["event"])
        kept = 0
        for lane in range(count):
            active[kept] = active[lane]
            goes_on = _take_step(walk, rows, u64(active[lane]))
            kept += goes_on
        count = kept


@kernel
def chain(fates: Records, table: Ints) -> int:
    """Chain the rows that have one end, in ascending order. Returns how many chains are eventful.

    Their first rows are left at the start of the table.
    """
    # It is a hash table from each end to the lowest row so far that has it.
    table[:] = NONE
    for row in range(len(fates) - 1, -1, -1):
        slot = below(fates[row]["end"], len(table))
        while table[slot] != NONE and fates[table[slot]]["end"] != fates[row]["end"]:
            slot = slot + 1 if slot + 1 < len(table) else 0
        following = table[slot]
        table[slot] = row
        fates[row]["next"] = following
        if following != NONE:
            fates[following]["is_eventful"] = False
            fates[row]["is_eventful"] = True
    count = 0
    for row in range(len(fates)):
        table[count] = row
        count += fates[row]["is_eventful"]  # any other row is written over
    return count


@inline
def _note(turns: Records, count: int, time: float, row: int, other: int, live_rates: int, event: u64) -> int:
    """Add a turn if it fits. Returns the new count either way."""
    if count < len(turns):
        turn = turns[count]
        turn["time"] = time
        turn["row"] = row
        turn["other"] = other
        turn["live_rates"] = live_rates
        turn["event"] = event
    return count + 1


@outline
def _settle(level: Level, stretch: Stretch, rows: Rows, row: int, place: Place, time: float) -> None:
    """Put a row in a place at a time, and find that place's next event."""
    set_place(rows.ends[row], place)
    coming = rows.next_events[row]
    coming["place"] = key_of(stretch, place)
    coming["time"], coming["event"] = event_after(level, stretch, place, time)


@outline
def _meet(rows: Rows, counts: Ints, head: int, row: int, stop: int, time: float, turns: Records, count: int) -> int:
    """Merge a row with the one in its place, if any comes before `stop` in the chain. The earlier row goes on."""
    other = head
    while other != stop:
        if other != row and counts[other] and rows.next_events[other]["place"] == rows.next_events[row]["place"]:
            kept, gone = min(row, other), max(row, other)
            counts[kept] = max(counts[kept], counts[gone])
            counts[gone] = 0
            return _note(turns, count, time, gone, kept, 0, u64(0))
        other = rows.fates[other]["next"]
    return count


@inline
def _earliest(rows: Rows, counts: Ints, head: int) -> int:
    """The row of a chain whose event comes first. It also takes the rows that have ended out of the chain."""
    best = head
    row = head
    while row != NONE:
        fate: Record = rows.fates[row]
        while fate["next"] != NONE and not counts[fate["next"]]:
            fate["next"] = rows.fates[fate["next"]]["next"]
        if rows.next_events[row]["time"] < rows.next_events[best]["time"]:
            best = row
        row = fate["next"]
    return best


@kernel
def walk_together(walk: Walk, rows: Rows, heads: Ints, counts: Ints, turns: Records) -> int:
    """Trace each chain again, in time order. It updates `counts` of rates, and returns the number of turns.

    That may be more than there is room for. A chain's first row outlives all its others.
    """
    level, stretch, start, until = walk
    count = 0
    for head in heads:
        # Put the chain's rows back at the start, and then give them their events in order.
        row = head
        while row != NONE:
            _settle(level, stretch, rows, row, place_in(rows.places[row]), start)
            count = _meet(rows, counts, head, row, row, start, turns, count)  # with those that are back already
            row = rows.fates[row]["next"]
        while counts[head]:
            row = _earliest(rows, counts, head)
            time, event = rows.next_events[row]["time"], rows.next_events[row]["event"]
            if time > until:
                break
            rates = i64(counts[row])
            place = place_in(rows.ends[row])
            live_rates = rates_left(level, stretch, place, rates, event)
            if live_rates < rates:
                count = _note(turns, count, time, row, SPECIATES, live_rates, event)
                counts[row] = live_rates if stretch.is_mortal else rates
            end = moved(level, stretch, place, event) if live_rates else place
            _settle(level, stretch, rows, row, end, time)
            count = _meet(rows, counts, head, row, i64(NONE), time, turns, count)
    return count
