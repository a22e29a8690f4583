"""A region under the classical or the Gillespie algorithm."""

from typing import NamedTuple

import numpy as np

from coalescence.algorithms.common.bookkeeping import Labels, RecordBuffer
from coalescence.algorithms.common.clock import later
from coalescence.algorithms.common.lineages import (
    Lineages,
    arrays_of,
    draw_event,
    enter_place,
    leave_place,
    place_of,
    place_table,
    with_room,
)
from coalescence.algorithms.common.serial import CLOCK
from coalescence.algorithms.gillespie.stepper import BRANCHES, REACTION, lineage_wait, sink
from coalescence.backends.mpi.regions.loop import arrive, depart, next_time
from coalescence.events.records import Detail
from coalescence.kernels.draws.ziggurat import waiting_time
from coalescence.kernels.jit import Arrays, Ints, Records, Words, implements, inline, kernel, u64
from coalescence.kernels.places import Places
from coalescence.kernels.random import below, draw, unit
from coalescence.model.dispersal.parents import Place
from coalescence.model.rules import Rules, Turnover, turnover_at

# The counters of the draws from an event's key.
FOR_WAIT, FOR_LINEAGE, FOR_THINNING, FOR_NEXT_WAIT = range(20, 24)


class ListedRegion(NamedTuple):
    """The arrays of a region whose lineages each have a row."""

    places: Places
    labels: Labels
    table: Words
    waiting: Records  # the lineages' rows; under Gillespie, a heap by the times of their next events
    gillespie: bool
    free: Ints  # rows, from the position `remaining` on
    clock: Records


@inline
def _enqueue(region: ListedRegion, turnover: Turnover, node: int, row: int, bits: u64) -> None:
    """Add a row to the waiting ones at a free `node`. Under Gillespie it draws its time, and rises in the heap."""
    heap = region.waiting
    time = 0.0
    if region.gillespie:
        time = region.clock[0]["time"] + lineage_wait(turnover, region.places, row, bits)
        while node > 0:
            above = (node - 1) // BRANCHES
            if heap[above]["time"] <= time:
                break
            heap[node] = heap[above]
            node = above
    heap[node]["time"] = time
    heap[node]["row"] = row


@implements(next_time, ListedRegion)
def _next_time(region: ListedRegion, rules: Rules, event: u64) -> float:
    """The time of the region's next event."""
    clock = region.clock[0]
    if clock["remaining"] == 0:
        return np.inf
    if region.gillespie:
        return float(max(region.waiting[0]["time"], later(clock["time"], 0.0)))
    return later(clock["time"], waiting_time(draw(event, FOR_WAIT)) / (clock["remaining"] * rules.fastest))


@implements(depart, ListedRegion)
def _depart(region: ListedRegion, rules: Rules, buffer: RecordBuffer, event: u64) -> tuple[int, Place, bool]:
    """Take the next lineage off the queue and out of its place. Returns its row, or −1, and its parent's place."""
    clock = region.clock[0]
    waiting = region.waiting
    node = 0 if region.gillespie else below(draw(event, FOR_LINEAGE), clock["remaining"])
    row = waiting[node]["row"]
    last = clock["remaining"] - 1
    start = place_of(region.places, row)
    x, y, _ = start
    if region.gillespie:
        sink(waiting, last, node, waiting[last]["time"], waiting[last]["row"])
    elif unit(draw(event, FOR_THINNING)) * rules.fastest <= turnover_at(rules.turnover, x, y):
        waiting[node] = waiting[last]
    else:  # the classical clock runs at the fastest turnover, so a slower cell lets some of its turns pass
        return -1, start, False
    lineages = Lineages(region.places, region.labels)
    live_rates, end = draw_event(rules, lineages, row, event)
    leave_place(lineages, region.table, buffer, row, live_rates, clock["time"], end)
    return row, end, False


@implements(arrive, ListedRegion)
def _arrive(
    region: ListedRegion, rules: Rules, buffer: RecordBuffer, row: int, end: Place, coalesces: bool, event: u64
) -> None:
    """Put a lineage in its parent's place, and back on the queue unless it coalesces there."""
    clock = region.clock[0]
    lineages = Lineages(region.places, region.labels)
    if enter_place(lineages, region.table, buffer, row, clock["time"], end):
        _enqueue(region, rules.turnover, clock["remaining"] - 1, row, draw(event, FOR_NEXT_WAIT))


@kernel
def enqueue_all(region: ListedRegion, turnover: Turnover, key: u64) -> None:
    """Fill an empty queue with all rows."""
    clock = region.clock[0]
    for row in range(clock["remaining"]):
        clock["draws"] += u64(1)
        _enqueue(region, turnover, row, row, draw(key, clock["draws"]))


def free_rows(labels: Labels) -> Ints:
    """All rows, with those that have ended last."""
    return np.argsort(labels.rate_counts == 0, kind="stable")


def listed_region(arrays: Arrays, room: int, detail: Detail, *, gillespie: bool) -> ListedRegion:
    """A region from its saved arrays, with room for at least so many rows."""
    lineages = with_room(arrays, max(room, 1), detail)
    waiting = np.zeros(len(lineages.labels.rate_counts), REACTION)
    waiting[: len(arrays["waiting"])] = arrays["waiting"]
    return ListedRegion(
        *lineages, place_table(lineages), waiting, gillespie, free_rows(lineages.labels), arrays["clock"]
    )


def unqueued_arrays(lineages: Lineages, time: float, draws: int) -> Arrays:
    """The arrays of lineages that have not ended, with an empty queue. `enqueue_all` fills it."""
    clock = np.array([(time, draws, 0, len(lineages.labels.rate_counts))], CLOCK)
    return arrays_of(lineages) | {"waiting": np.zeros(0, REACTION), "clock": clock}


def listed_region_arrays(region: ListedRegion) -> Arrays:
    waiting = region.waiting[: region.clock["remaining"][0]]
    return arrays_of(Lineages(region.places, region.labels)) | {"waiting": waiting, "clock": region.clock}
