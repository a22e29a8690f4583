"""Tracing a block of lineages up to a waterline.

Each lineage of the block has a lane: a position in each of the block's columns. A round takes all lanes
through a few short loops, none of which branches on chance. Times are worked out in vector registers. Lanes
that need something more are gathered as the bits of a word, and get it in a loop of their own.
"""

from typing import NamedTuple

import numpy as np

from coalescence.algorithms.common.bookkeeping import Labels, RecordBuffer, has_room, note_event, set_prior
from coalescence.algorithms.common.lineages import Lineages, place_of
from coalescence.kernels.bits import set_of, take_lowest
from coalescence.kernels.draws.poisson import (
    SINGLE,
    SLOT_LENGTH,
    SLOTS_PER_EVENT,
    first_of_several,
    next_slot,
    passed,
    single_moment,
    slot_at,
)
from coalescence.kernels.jit import Floats, Record, Records, i64, inline, kernel, outline, u64
from coalescence.kernels.machine import rarely, trailing_zeros
from coalescence.kernels.random import prime
from coalescence.model.dispersal.parents import Place, draw_parent, exists, may_refuse, next_proposal, propose
from coalescence.model.rules import Landscape, Rules, Turnover, may_speciate, rates_left, turnover_at

LANES = 64  # so that a set of lanes is one word
ROUNDS = 100_000  # the most rounds in one call of the kernel

_COLUMNS = {
    "row": "i8",
    "x": "i8",
    "y": "i8",
    "index": "i8",
    "time": "f8",  # of arrival
    "key": "u8",  # of the place
    "slot": "u8",  # where the search for its next event stands
    "length": "f8",  # of a slot
    "threshold": "u8",  # of the highest speciation rate that it counts for
    "slot_end": "u8",  # the end of the slot found, or 0 if none was
    "event": "u8",  # the random bits of the event found
    "moment": "f8",  # of the event found; if that is not after the arrival, the search goes on
    "to_x": "i8",
    "to_y": "i8",
    "to_index": "i8",
}
BLOCK = np.dtype([(name, kind, LANES) for name, kind in _COLUMNS.items()], align=True)


class OldWalkTask(NamedTuple):
    """A range of rows to trace, with the key of the run and the time to trace them up to."""

    key: u64
    start: int
    stop: int
    waterline: float


@inline
def _arrive(turnover: Turnover, key: u64, block: Record, lane: u64, place: Place, time: float) -> None:
    """Put a lane in a place at a time, and start the search for that place's next event."""
    x, y, index = place
    block["x"][lane], block["y"][lane], block["index"][lane] = x, y, index
    block["time"][lane] = time
    block["key"][lane] = prime(key, x, y, index)
    rate = turnover.rates[0]
    if rarely(len(turnover.rates) > 1):
        rate = turnover_at(turnover, x, y)
        block["length"][lane] = SLOT_LENGTH / rate
    block["slot"][lane] = slot_at(time, rate * SLOTS_PER_EVENT)


@inline
def _store(lineages: Lineages, times: Floats, block: Record, lane: u64) -> None:
    """Write a lane's place and time back to its row."""
    row = block["row"][lane]
    x, y, indices = lineages.places
    x[u64(row)], y[u64(row)], indices[u64(row)] = block["x"][lane], block["y"][lane], block["index"][lane]
    has_moved = block["time"][lane] > times[row]
    if len(lineages.labels.names) and has_moved:
        set_prior(lineages.labels, row, block["time"][lane])
    times[u64(row)] = block["time"][lane]


@outline
def _find_events(block: Record, live: u64, waterline: float) -> tuple[u64, u64]:
    """Look for each lane's next event. Returns the lanes that move, and those that stop for a closer look."""
    rest = live
    while rest:
        lane, rest = take_lowest(rest)
        block["slot_end"][lane], block["event"][lane] = next_slot(block["key"][lane], block["slot"][lane])

    # Time each event as if it were alone in its slot, and note the lanes for which it is not.
    several = u64(0)
    for number in range(u64(LANES)):
        block["slot"][number], slot_end = passed(block["slot"][number], block["slot_end"][number])
        block["slot_end"][number] = slot_end
        block["moment"][number] = single_moment(slot_end, block["event"][number], block["length"][number])
        has_several = (block["event"][number] >= SINGLE) & (slot_end != u64(0))
        several |= u64(has_several) << number
    several &= live

    # Those take the first of their slot's events that comes after their arrival.
    while several:
        lane, several = take_lowest(several)
        block["moment"][lane], block["event"][lane] = first_of_several(
            block["slot_end"][lane], block["event"][lane], block["length"][lane], block["time"][lane]
        )

    # An event is due if it is after the arrival. It stops its lane if it is past the waterline, or may be a speciation.
    due = stopping = u64(0)
    for number in range(u64(LANES)):
        due |= u64(block["moment"][number] > block["time"][number]) << number
        is_late = block["moment"][number] >= waterline
        stops = is_late | may_speciate(block["event"][number], block["threshold"][number])
        stopping |= u64(stops) << number
    due &= live
    return due & ~stopping, due & stopping


@outline
def _propose_until_accepted(landscape: Landscape, block: Record, refused: u64) -> None:
    """Draw a parent for each of these lanes, into the columns `to_x`, `to_y` and `to_index`."""
    attempt = 0
    while refused:
        rest = refused
        while rest:
            lane, rest = take_lowest(rest)
            block["event"][lane] = proposal = next_proposal(block["event"][lane])
            place = propose(landscape, block["x"][lane], block["y"][lane], proposal, attempt)
            block["to_x"][lane], block["to_y"][lane], block["to_index"][lane] = place
        rest = refused
        while rest:
            lane, rest = take_lowest(rest)
            is_accepted = exists(landscape, block["to_x"][lane], block["to_y"][lane], block["to_index"][lane])
            refused ^= u64(is_accepted) << lane  # which takes it out of the set
        attempt += 1


@outline
def _note_moves(labels: Labels, buffer: RecordBuffer, block: Record, moving: u64) -> None:
    """Record the moves that these lanes are about to make."""
    while moving:
        lane, moving = take_lowest(moving)
        row = block["row"][lane]
        here = (block["x"][lane], block["y"][lane], block["index"][lane])
        there = block["to_x"][lane], block["to_y"][lane], block["to_index"][lane]
        note_event(labels, buffer, row, i64(labels.rate_counts[u64(row)]), block["moment"][lane], here, there)


@outline
def _move(rules: Rules, key: u64, block: Record, moving: u64, proposed: bool) -> int:
    """Disperse these lanes, and count them. If `proposed`, their parents are in the columns `to_x` and so on."""
    moved = 0
    while moving:
        lane, moving = take_lowest(moving)
        if may_refuse(rules.landscape) or proposed:
            x, y = block["to_x"][lane], block["to_y"][lane]
            index = block["to_index"][lane]
        else:
            proposal = next_proposal(block["event"][lane])
            x, y, index = propose(rules.landscape, block["x"][lane], block["y"][lane], proposal, 0)
        _arrive(rules.turnover, key, block, lane, (x, y, index), block["moment"][lane])
        moved += 1
    return moved


@kernel
def walk(
    rules: Rules,
    lineages: Lineages,
    times: Floats,
    buffer: RecordBuffer,
    scratch: Records,
    task: OldWalkTask,
) -> tuple[int, int]:
    """Apply to some rows all their events before a waterline.

    Returns the row to start again from, if the buffer or the time for one call ran out, and a count of events.
    """
    key, start, stop, waterline = task
    block = scratch[0]
    labels = lineages.labels
    live = u64(0)
    events = 0
    for number in range(u64(LANES)):
        block["length"][number] = SLOT_LENGTH / rules.turnover.rates[0]

    for _ in range(ROUNDS):
        while start < stop and ~live:  # fill the free lanes
            if labels.rate_counts[u64(start)]:
                lane = trailing_zeros(~live)
                live |= set_of(lane)
                block["row"][lane] = start
                block["threshold"][lane] = rules.thresholds[u64(labels.rate_counts[u64(start)] - 1)]
                _arrive(rules.turnover, key, block, lane, place_of(lineages.places, start), times[u64(start)])
            start += 1
        if not live or not has_room(buffer, LANES * len(rules.thresholds)):
            break

        moving, stopping = _find_events(block, live, waterline)
        while stopping:
            lane, stopping = take_lowest(stopping)
            _store(lineages, times, block, lane)
            if rarely(block["moment"][lane] < waterline):  # it stopped because it may speciate
                row = block["row"][lane]
                event = block["event"][lane]
                here = block["x"][lane], block["y"][lane], block["index"][lane]
                live_rates = rates_left(rules, i64(labels.rate_counts[row]), here[1], event)
                there = draw_parent(rules.landscape, here[0], here[1], event) if live_rates else here
                note_event(labels, buffer, row, live_rates, block["moment"][lane], here, there)
                if live_rates:
                    block["threshold"][lane] = rules.thresholds[u64(live_rates - 1)]
                    _arrive(rules.turnover, key, block, lane, there, block["moment"][lane])
                    events += 1
                    continue
            live ^= set_of(lane)  # it has ended or passed the waterline, and its lane is free
        if may_refuse(rules.landscape) or buffer.all_events:
            _propose_until_accepted(rules.landscape, block, moving)
        if buffer.all_events:
            _note_moves(labels, buffer, block, moving)
        events += _move(rules, key, block, moving, buffer.all_events)

    # Rows that are still under way are written back, and the next call starts at the first of them.
    while live:
        lane, live = take_lowest(live)
        _store(lineages, times, block, lane)
        start = min(start, block["row"][lane])
    return start, events
