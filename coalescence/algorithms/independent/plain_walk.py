"""Tracing rows up to a waterline one event at a time, for whatever lanes cannot hold or settle."""

from typing import NamedTuple

from coalescence.algorithms.common.bookkeeping import RecordBuffer, has_room, note_event
from coalescence.algorithms.common.lineages import Lineages, place_of
from coalescence.algorithms.independent.proposals import Proposal, parent_of, proposal_of
from coalescence.algorithms.independent.streams import EventStreams, event_after, rates_after
from coalescence.kernels.jit import Floats, i64, inline, kernel, outline, u64
from coalescence.model.dispersal.parents import Place
from coalescence.model.rules import Rules

EVENTS_PER_CALL = 2_000_000


class WalkTask(NamedTuple):
    """A range of rows, and the span of time to trace them through."""

    start: int  # the rows
    stop: int
    time: float  # their events up to here have been applied
    waterline: float


@inline
def set_place(lineages: Lineages, row: int, place: Place) -> None:
    x, y, index = place
    lineages.places.x[u64(row)] = x
    lineages.places.y[u64(row)] = y
    # Indices take no memory until one is written, so a 0 is not written over a 0.
    if index | lineages.places.indices[u64(row)]:
        lineages.places.indices[u64(row)] = index


@outline
def find_parent(streams: EventStreams, rules: Rules, place: Place, words: Proposal) -> Place:
    """Call `parent_of`, in a function of its own that keeps it out of its caller's loop."""
    return parent_of(streams, rules.landscape, place, words)


@outline
def step_row(
    streams: EventStreams,
    rules: Rules,
    lineages: Lineages,
    buffer: RecordBuffer,
    row: int,
    time: float,
    waterline: float,
) -> float:
    """Apply a row's first event after a time, unless it is past the waterline. Returns its moment."""
    here = place_of(lineages.places, row)
    moment, event = event_after(streams, rules, here, time)
    if moment > waterline:
        return moment
    rates = i64(lineages.labels.rate_counts[u64(row)])
    live_rates = rates_after(streams, rules, rates, here[1], event)
    there = here
    if live_rates:
        there = find_parent(streams, rules, here, proposal_of(event))
    note_event(lineages.labels, buffer, row, live_rates, moment, here, there)
    set_place(lineages, row, there)
    return moment


@kernel
def walk_plainly(
    streams: EventStreams, rules: Rules, lineages: Lineages, buffer: RecordBuffer, reached: Floats, task: WalkTask
) -> tuple[int, int, bool]:
    """Do what `walk` does, one row after another.

    `reached` has the time that each row has come to. It is indexed from its end, which is the task's last row.
    """
    row = task.start
    events = 0
    while row < task.stop and events < EVENTS_PER_CALL and has_room(buffer, len(rules.thresholds)):
        if not lineages.labels.rate_counts[row]:
            row += 1
            continue
        time = max(reached[row - task.stop], task.time)
        moment = step_row(streams, rules, lineages, buffer, row, time, task.waterline)
        reached[row - task.stop] = min(moment, task.waterline)
        if moment <= task.waterline:
            events += 1
        else:
            row += 1
    return row, events, row == task.stop
