"""Tracing a block of lineages up to a water level.

Each lineage of the block has a lane: a position in each of the block's columns. A round takes all lanes
through a few short loops, none of which branches on chance. Times are worked out in vector registers. Lanes
that need something more are listed by arithmetic, and get it in a loop of their own.
"""

import numpy as np

from coalescence.algorithms.ledger import Journal, has_room, note_event, set_prior
from coalescence.algorithms.lineages import Lineages, place_of
from coalescence.kernels.jit import Floats, Record, Records, i64, inline, kernel, outline, u64
from coalescence.kernels.machine import rarely
from coalescence.kernels.poisson import (
    SINGLE,
    SLOT_LENGTH,
    SLOTS_PER_EVENT,
    first_of_several,
    next_slot,
    passed,
    single_moment,
    slot_at,
)
from coalescence.kernels.random import prime
from coalescence.model.parents import draw_parent, exists, may_refuse, next_proposal, propose
from coalescence.model.world import Turnover, World, may_speciate, rates_left, turnover_at

LANES = 192
ROUNDS = 40_000  # in one call

_COLUMNS = {
    "row": "i8",
    "x": "i8",
    "y": "i8",
    "index": "i8",
    "time": "f8",  # of arrival
    "key": "u8",  # of the place
    "slot": "u8",  # where the search for its next event stands
    "length": "f8",  # of a slot
    "threshold": "u8",  # events that draw below this go into the journal
    "after": "u8",
    "event": "u8",
    "moment": "f8",  # of the event found; if that is not after the arrival, the search goes on
    "fate": "u8",
    "to_x": "i8",
    "to_y": "i8",
    "to_index": "i8",
    # Lists of lanes.
    "several": "u2",
    "moving": "u2",
    "refused": "u2",
    "stopping": "u2",
}
BLOCK = np.dtype([(name, kind, LANES + 8) for name, kind in _COLUMNS.items()], align=True)
_ALWAYS = u64(2**63)
_MOVES, _STOPS = u64(1), u64(2)


@inline
def _arrive(
    turnover: Turnover, key: u64, block: Record, lane: int | u64, x: int, y: int, index: int, time: float
) -> None:
    block["x"][lane], block["y"][lane], block["index"][lane], block["time"][lane] = x, y, index, time
    block["key"][lane] = prime(key, x, y, index)
    rate = turnover.rates[0]
    if rarely(len(turnover.rates) > 1):
        rate = turnover_at(turnover, x, y)
        block["length"][lane] = SLOT_LENGTH / rate
    block["slot"][lane] = slot_at(time, rate * SLOTS_PER_EVENT)


@inline
def _threshold(world: World, journal: Journal, rates: int) -> u64:
    return _ALWAYS if journal.all_events else world.thresholds[u64(rates - 1)]


@inline
def _store(lineages: Lineages, times: Floats, block: Record, lane: int | u64) -> None:
    row, (x, y, indices) = block["row"][lane], lineages.places
    x[u64(row)], y[u64(row)], indices[u64(row)] = block["x"][lane], block["y"][lane], block["index"][lane]
    if len(lineages.ledger.names) and block["time"][lane] > times[row]:
        set_prior(lineages.ledger, row, block["time"][lane])
    times[u64(row)] = block["time"][lane]


@outline
def _find_events(block: Record, lanes: u64, level: float) -> tuple[u64, u64]:
    """Look for each lane's next event. Returns how many are listed as `moving`, and as `stopping`."""
    several = moving = stopping = u64(0)
    for lane in range(lanes):
        block["after"][lane], event = next_slot(block["key"][lane], block["slot"][lane])
        block["event"][lane], block["several"][several] = event, lane
        several += u64(event >= SINGLE)
    for lane in range(lanes):
        block["slot"][lane], after = passed(block["slot"][lane], block["after"][lane])
        block["after"][lane] = after
        block["moment"][lane] = single_moment(after, block["event"][lane], block["length"][lane])
    for position in range(several):
        lane = block["several"][position]
        block["moment"][lane], block["event"][lane] = first_of_several(
            block["after"][lane], block["event"][lane], block["length"][lane], block["time"][lane]
        )
    for lane in range(lanes):
        stops = (block["moment"][lane] >= level) | may_speciate(block["event"][lane], block["threshold"][lane])
        block["fate"][lane] = u64(block["moment"][lane] > block["time"][lane]) << u64(stops)
    for lane in range(lanes):
        fate = block["fate"][lane]
        block["moving"][moving] = block["stopping"][stopping] = lane
        moving += fate & _MOVES
        stopping += fate // _STOPS
    return moving, stopping


@outline
def _move(world: World, key: u64, block: Record, moving: u64) -> None:
    """Disperse the lanes that are listed as `moving`."""
    queue, queued, attempt = block["moving"], moving, 0
    while queued:
        refused = u64(0)
        for position in range(queued):
            lane = queue[position]
            block["event"][lane] = proposal = next_proposal(block["event"][lane])
            block["to_x"][lane], block["to_y"][lane], block["to_index"][lane] = propose(
                world.landscape, block["x"][lane], block["y"][lane], proposal, attempt
            )
        for position in range(queued if may_refuse(world.landscape) else u64(0)):
            lane = queue[position]
            accepted = exists(world.landscape, block["to_x"][lane], block["to_y"][lane], block["to_index"][lane])
            block["refused"][refused] = lane
            refused += u64(1) - u64(accepted)
        queue, queued, attempt = block["refused"], refused, attempt + 1
    for position in range(moving):
        lane = u64(block["moving"][position])
        x, y, index = block["to_x"][lane], block["to_y"][lane], block["to_index"][lane]
        _arrive(world.turnover, key, block, lane, x, y, index, block["moment"][lane])


@kernel
def walk(
    world: World,
    key: u64,
    lineages: Lineages,
    times: Floats,
    journal: Journal,
    scratch: Records,
    start: int,
    stop: int,
    level: float,
) -> tuple[int, int]:
    """Apply to these rows all their events before `level`.

    Returns the row to start again from, if the journal or the time for one call ran out, and a count of events.
    """
    lane: int | u64
    block, ledger = scratch[0], lineages.ledger
    lanes = free = u64(min(LANES, stop - start))
    events = u64(0)
    for lane in range(lanes):
        block["stopping"][lane], block["length"][lane] = lane, SLOT_LENGTH / world.turnover.rates[0]

    for rounds in range(ROUNDS + 1):
        # The free lanes take new rows or, when there are none, the last lane's, so that no gaps are left.
        while free:
            free -= u64(1)
            lane = u64(block["stopping"][free])
            while start < stop and ledger.rates[u64(start)] == 0:
                start += 1
            if start < stop:
                row, start = start, start + 1
            else:
                lanes -= u64(1)
                if lane == lanes:
                    continue
                row = block["row"][lanes]
                _store(lineages, times, block, lanes)
            block["row"][lane], block["threshold"][lane] = (
                row,
                _threshold(world, journal, ledger.rates[u64(row)]),
            )
            x, y, index = place_of(lineages.places, row)
            _arrive(world.turnover, key, block, lane, x, y, index, times[u64(row)])
        if not lanes or rounds == ROUNDS or not has_room(journal, i64(lanes) * len(world.thresholds)):
            break

        moving, stopping = _find_events(block, lanes, level)
        for position in range(stopping):
            lane = u64(block["stopping"][position])
            _store(lineages, times, block, lane)
            if rarely(block["moment"][lane] < level):
                row, event = block["row"][lane], block["event"][lane]
                here = block["x"][lane], block["y"][lane], block["index"][lane]
                left = rates_left(world, i64(ledger.rates[row]), here[1], event)
                there = draw_parent(world.landscape, here[0], here[1], event) if left else here
                note_event(ledger, journal, row, left, block["moment"][lane], here, there)
                if left:
                    block["threshold"][lane] = _threshold(world, journal, left)
                    _arrive(world.turnover, key, block, lane, there[0], there[1], there[2], block["moment"][lane])
                    events += u64(1)
                    continue
            block["stopping"][free] = lane
            free += u64(1)
        _move(world, key, block, moving)
        events += moving

    for lane in range(lanes):
        _store(lineages, times, block, lane)
        start = min(start, block["row"][lane])
    return start, i64(events)
