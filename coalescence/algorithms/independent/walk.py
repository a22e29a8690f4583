"""Tracing rows up to a waterline, a block of lanes at a time. `lanes` says what lanes and their ticks are.

Lanes are filled from the rows, and go through rounds together. Where ticks are too coarse to decide, a lane takes a
plain step. When its next event is past the waterline, it is written back to its row, and takes another.
"""

from collections.abc import Callable
from typing import NamedTuple

from coalescence.algorithms.common.bookkeeping import RecordBuffer, has_room, note_event, set_prior
from coalescence.algorithms.common.lineages import Lineages, place_of
from coalescence.algorithms.independent.dates import change_rates, date_lanes
from coalescence.algorithms.independent.lanes import (
    BLOCK,
    HALVES,
    HORIZON,
    LANES,
    TICKS,
    UNMOVED,
    byte_and_bit,
    lowest_lane,
    members,
    place_before,
    place_in,
    quantile_at,
    quantile_of,
    remember_places,
)
from coalescence.algorithms.independent.moves import move_lanes
from coalescence.algorithms.independent.plain_walk import WalkTask, find_parent, set_place, step_row, walk_plainly
from coalescence.algorithms.independent.proposals import Proposal
from coalescence.algorithms.independent.search import EventSearch, find_slots, hash_events, time_events
from coalescence.algorithms.independent.streams import (
    A_HAIR_EARLY,
    SLOT_LENGTH,
    SLOTS_PER_EVENT,
    WORD,
    EventStreams,
    moment_of,
    salt_of,
    speciation_bound,
)
from coalescence.kernels.bits import lower_half, upper_half
from coalescence.kernels.jit import Floats, Record, Records, aligned_zeros, i64, inline, kernel, outline, u64
from coalescence.kernels.machine import count_bits, rarely, word_at
from coalescence.kernels.vectors import WIDTH
from coalescence.model.dispersal.parents import Place
from coalescence.model.rules import Rules, turnover_at

ROUNDS_PER_CALL = 200_000

# Takes a buffer and a row to go on from. Gives the next such row, a count of events, and whether it is done.
Walker = Callable[[RecordBuffer, int], tuple[int, int, bool]]


class Clock(NamedTuple):
    """The columns of a lane that say where it is in time."""

    base: int  # the slot that its ticks count from
    now: int  # in ticks
    stop: int  # the waterline, in ticks
    time: float
    length: float  # of a slot


def fits_lanes(rules: Rules, fullest: int, time: float, waterline: float) -> bool:
    """Whether lanes can trace from a time to a waterline.

    A lane holds 32 bits of an index and of a slot's number. So the slot's upper bits must be the same all the way.
    """
    turnovers = len(rules.turnover.rates)
    if max(fullest, turnovers) >= 2**31:
        return False
    slots_per_time = rules.fastest * SLOTS_PER_EVENT
    # Both ends are moved outwards, to allow for rounding and for a search that runs a few hashes past the waterline.
    # With a map of turnover, a slow cell's slots may be anywhere from 0 on.
    first_slot = int(time * slots_per_time * (1 - 2.0**-40)) if turnovers == 1 else 0
    last_slot = int(waterline * slots_per_time * (1 + 2.0**-40)) + 100
    return first_slot >> 32 == last_slot >> 32


@inline
def _tick(slots: float) -> int:
    """The tick at so many slots from a lane's base, or HORIZON if that is too far."""
    if slots < HORIZON / TICKS:
        whole = i64(slots)
        return i64((whole + quantile_at(slots - whole)) * TICKS)
    return HORIZON


@inline
def _clock(rate: float, time: float, waterline: float) -> Clock:
    """The clock of a lineage that is in a place with this turnover at this time."""
    slots_per_time = rate * SLOTS_PER_EVENT
    base = i64(time * slots_per_time * A_HAIR_EARLY)
    now = _tick(time * slots_per_time - base)
    stop = _tick(waterline * slots_per_time - base)
    return Clock(base, now, stop, time, SLOT_LENGTH / rate)


@inline
def _set_lane_place(block: Record, lane: u64, place: Place) -> None:
    block["x"][lane], block["y"][lane], block["index"][lane] = place
    block["purpose"][lane] = 0


@inline
def _enter(block: Record, lane: u64, place: Place, clock: Clock) -> None:
    """Put a lineage into a lane."""
    _set_lane_place(block, lane, place)
    block["base"][lane] = clock.base
    block["now"][lane] = clock.now
    block["stop"][lane] = clock.stop
    block["time"][lane] = clock.time
    block["length"][lane] = clock.length
    block["last_tick"][lane] = UNMOVED


@inline
def _last_time(block: Record, lane: u64, high_slots: float) -> float:
    """The time of a lane's last event. `high_slots` is the part of its slot that all lanes share."""
    tick = i64(block["last_tick"][lane])
    if tick == UNMOVED:
        return float(block["time"][lane])
    below_tick = i64(block["below_tick"][lane])
    low_slots = (block["base"][lane] + upper_half(tick)) & WORD
    quantile = float(quantile_of(tick, below_tick))
    fine = float(lower_half(below_tick))
    return float(moment_of(high_slots + low_slots, quantile, fine, block["length"][lane]))


@inline
def _leave(lineages: Lineages, block: Record, lane: u64, task: WalkTask, high_slots: float) -> None:
    """Write a lane back to its row."""
    row = block["row"][lane]
    set_place(lineages, row, place_in(block, lane))
    if len(lineages.labels.priors):
        time = _last_time(block, lane, high_slots)
        if time > task.time:
            set_prior(lineages.labels, row, time)


@outline
def _fill(
    rules: Rules, lineages: Lineages, block: Record, task: WalkTask, row: int, high_slots: float
) -> tuple[int, int]:
    """Give the late and the empty lanes new rows, from this one on. Returns the next row, and the lanes in use."""
    clock = _clock(rules.turnover.rates[0], task.time, task.waterline)
    in_use = 0
    for half in range(HALVES):
        live = word_at(block["live"], half)
        late = word_at(block["late"], half) & live
        live ^= late  # the late lanes are written back, and so become free
        while late:
            lane, late = lowest_lane(late, half)
            _leave(lineages, block, lane, task, high_slots)

        while row < task.stop and ~live:  # there is a row to trace, and a free lane
            rates = lineages.labels.rate_counts[u64(row)]
            if rates:
                lane, _ = lowest_lane(~live, half)
                live |= live + u64(1)  # sets the lowest bit that is clear
                place = place_of(lineages.places, row)
                if rarely(len(rules.turnover.rates) > 1):
                    clock = _clock(turnover_at(rules.turnover, place[0], place[1]), task.time, task.waterline)
                _enter(block, lane, place, clock)
                block["row"][lane] = row
                block["bound"][lane] = speciation_bound(rules.thresholds[u64(rates - 1)])
            row += 1

        # Write the flags back, a byte for each group of lanes.
        for group in range(64 // WIDTH):
            live_in_group = (live >> u64(WIDTH * group)) & u64(255)
            block["live"][half * 64 // WIDTH + group] = live_in_group
            if live_in_group:
                in_use = 64 * half + WIDTH * (group + 1)
    return row, in_use


@inline
def _step_undecided(
    streams: EventStreams,
    rules: Rules,
    lineages: Lineages,
    buffer: RecordBuffer,
    block: Record,
    task: WalkTask,
    high_slots: float,
) -> int:
    """Give each undecided lane one plain step, and return the number of events.

    Lanes that end or pass the waterline become late.
    """
    events = 0
    # If the waterline is past what ticks can hold, a lane may seem late only because its ticks have run out.
    waterline_is_far = (task.waterline - task.time) * rules.fastest * SLOTS_PER_EVENT > HORIZON / TICKS / 2
    for half in range(HALVES):
        lanes = word_at(block["undecided"], half)
        if waterline_is_far:
            lanes |= word_at(block["late"], half)
        lanes &= word_at(block["live"], half)
        while lanes:
            lane, lanes = lowest_lane(lanes, half)
            row = block["row"][lane]
            _leave(lineages, block, lane, task, high_slots)
            time = _last_time(block, lane, high_slots)
            moment = step_row(streams, rules, lineages, buffer, row, time, task.waterline)
            has_happened = moment <= task.waterline
            events += has_happened

            place = place_of(lineages.places, row)
            turnover = turnover_at(rules.turnover, place[0], place[1])
            _enter(block, lane, place, _clock(turnover, moment if has_happened else time, task.waterline))
            rates = i64(lineages.labels.rate_counts[row])
            byte, bit = byte_and_bit(lane)
            block["late"][byte] |= bit
            if has_happened and rates:  # it goes on, and so is not late after all
                block["bound"][lane] = speciation_bound(rules.thresholds[u64(rates - 1)])
                block["late"][byte] ^= bit
    return events


@inline
def _move_unsettled(streams: EventStreams, rules: Rules, block: Record) -> None:
    """Find the parents that the tables could not give."""
    for half in range(HALVES):
        lanes = members(block, block["unsettled"], half)
        while lanes:
            lane, lanes = lowest_lane(lanes, half)
            words = Proposal(i64(block["jump_word"][lane]), i64(block["index_word"][lane]), i64(block["purpose"][lane]))
            parent = find_parent(streams, rules, place_in(block, lane), words)
            _set_lane_place(block, lane, parent)
            byte, bit = byte_and_bit(lane)
            block["arrived"][byte] |= bit


@outline
def _note_arrivals(lineages: Lineages, buffer: RecordBuffer, block: Record) -> None:
    """Note an event for each lane that has moved, for a run that keeps all events."""
    for half in range(HALVES):
        lanes = members(block, block["arrived"], half)
        while lanes:
            lane, lanes = lowest_lane(lanes, half)
            row = block["row"][lane]
            here = place_before(block, lane)
            rates = i64(lineages.labels.rate_counts[u64(row)])
            note_event(lineages.labels, buffer, row, rates, block["time"][lane], here, place_in(block, lane))


@kernel
def walk(
    streams: EventStreams, rules: Rules, lineages: Lineages, buffer: RecordBuffer, scratch: Records, task: WalkTask
) -> tuple[int, int, bool]:
    """Apply to these rows all their events up to the waterline.

    Returns the next row, a count of events, and whether it is done. If the buffer or the time for one call has run
    out, call it again from that row, with the same `scratch`.
    """
    block = scratch[0]
    turnover_varies = len(rules.turnover.rates) > 1
    last_slot = i64(task.waterline * rules.fastest * SLOTS_PER_EVENT)
    high_slots = float(last_slot & ~WORD)  # lanes hold only the lower 32 bits of a slot
    x_salt, y_salt = salt_of(last_slot >> 32, 0)
    margin = 2 + (last_slot >> 33)  # in ticks. Late times are rounded more coarsely.
    next_row = task.start
    lanes = 0
    events = 0
    for _ in range(ROUNDS_PER_CALL):
        any_late = members(block, block["late"], 0) | members(block, block["late"], 1)
        if not lanes or any_late:
            next_row, lanes = _fill(rules, lineages, block, task, next_row, high_slots)
        if not lanes:
            return next_row, events, True

        # In a round, all lanes look for their next event, and those that have found it move.
        search = EventSearch(streams.keys, x_salt, y_salt, margin, lanes)
        find_slots(search, block)
        hash_events(search, block)
        time_events(search, block)

        if buffer.all_events:
            remember_places(block, lanes)
        move_lanes(streams.tables, rules.landscape, block, lanes)
        _move_unsettled(streams, rules, block)
        for half in range(HALVES):
            events += count_bits(members(block, block["arrived"], half))

        if turnover_varies or buffer.all_events:
            date_lanes(block, lanes, high_slots)
        if buffer.all_events:
            _note_arrivals(lineages, buffer, block)
        if turnover_varies:
            change_rates(rules.turnover, block, lanes, task.waterline)
        events += _step_undecided(streams, rules, lineages, buffer, block, task, high_slots)
        if not has_room(buffer, LANES * len(rules.thresholds)):
            break
    return next_row, events, False


def walker(streams: EventStreams, rules: Rules, lineages: Lineages, task: WalkTask, reached: Floats | None) -> Walker:
    """A function that walks a task's rows: in lanes or, if `reached` is given, one by one."""
    method = walk if reached is None else walk_plainly
    scratch = aligned_zeros(1, BLOCK) if reached is None else reached
    return lambda buffer, start: method(streams, rules, lineages, buffer, scratch, task._replace(start=start))
