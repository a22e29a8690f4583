"""A region under the classical or the Gillespie algorithm."""

from typing import NamedTuple

import numpy as np

from coalescence.algorithms.clock import later
from coalescence.algorithms.gillespie import BRANCHES, REACTION, sink
from coalescence.algorithms.ledger import Journal, Ledger, note_event, note_merge
from coalescence.algorithms.lineages import Lineages, arrays_of, place_of, table_of, with_room
from coalescence.algorithms.partition.engine import arrive, depart, next_time
from coalescence.algorithms.serial import CLOCK
from coalescence.kernels.jit import Arrays, Ints, Records, Words, i64, implements, inline, kernel, u64
from coalescence.kernels.places import Places, occupy, vacate
from coalescence.kernels.random import below, draw, unit
from coalescence.kernels.ziggurat import waiting_time
from coalescence.model.parents import Place, draw_parent
from coalescence.model.world import Turnover, World, rates_left, turnover_at


class Queue(NamedTuple):
    places: Places
    ledger: Ledger
    table: Words
    waiting: Records  # the lineages' rows; under Gillespie, a heap by the times of their next events
    gillespie: bool
    free: Ints  # rows, from the position `remaining` on
    clock: Records


@inline
def _enqueue(queue: Queue, turnover: Turnover, node: int, row: int, bits: u64) -> None:
    heap, time = queue.waiting, 0.0
    if queue.gillespie:
        wait = waiting_time(bits) / turnover_at(turnover, queue.places.x[row], queue.places.y[row])
        time = queue.clock[0]["time"] + wait
        while node > 0 and heap[(node - 1) // BRANCHES]["time"] > time:
            heap[node] = heap[(node - 1) // BRANCHES]
            node = (node - 1) // BRANCHES
    heap[node]["time"], heap[node]["row"] = time, row


@implements(next_time, Queue)
def _next_time(queue: Queue, world: World, event: u64) -> float:
    clock = queue.clock[0]
    if clock["remaining"] == 0:
        return np.inf
    if queue.gillespie:
        return float(max(queue.waiting[0]["time"], later(clock["time"], 0.0)))
    return later(clock["time"], waiting_time(draw(event, 20)) / (clock["remaining"] * world.fastest))


@implements(depart, Queue)
def _depart(queue: Queue, world: World, journal: Journal, event: u64) -> tuple[int, Place, bool]:
    clock, waiting = queue.clock[0], queue.waiting
    node = 0 if queue.gillespie else below(draw(event, 21), clock["remaining"])
    row, last = waiting[node]["row"], clock["remaining"] - 1
    start = x, y, _ = place_of(queue.places, row)
    if queue.gillespie:
        sink(waiting, last, node, waiting[last]["time"], waiting[last]["row"])
    elif unit(draw(event, 22)) * world.fastest <= turnover_at(world.turnover, x, y):
        waiting[node] = waiting[last]
    else:
        return -1, start, False
    left = rates_left(world, i64(queue.ledger.rates[row]), y, event)
    end = draw_parent(world.landscape, x, y, event) if left else start
    note_event(queue.ledger, journal, row, left, clock["time"], start, end)
    vacate(queue.table, queue.places, row)
    return row, end, False


@implements(arrive, Queue)
def _arrive(queue: Queue, world: World, journal: Journal, row: int, end: Place, coalesces: bool, event: u64) -> None:
    resident = occupy(queue.table, queue.places, row, end[0], end[1], end[2])
    if resident >= 0:
        note_merge(queue.ledger, journal, resident, row, queue.clock[0]["time"], end)
    else:
        _enqueue(queue, world.turnover, queue.clock[0]["remaining"] - 1, row, draw(event, 23))


@kernel
def enqueue_all(queue: Queue, turnover: Turnover, key: u64) -> None:
    clock = queue.clock[0]
    for row in range(clock["remaining"]):
        clock["draws"] += u64(1)
        _enqueue(queue, turnover, row, row, draw(key, clock["draws"]))


def free_rows(ledger: Ledger) -> Ints:
    return np.argsort(ledger.rates == 0, kind="stable")


def queue_from(arrays: Arrays, room: int, *, gillespie: bool, named: bool) -> Queue:
    lineages = with_room(arrays, max(room, 1), named=named)
    waiting = np.zeros(len(lineages.ledger.rates), REACTION)
    waiting[: len(arrays["waiting"])] = arrays["waiting"]
    return Queue(*lineages, table_of(lineages), waiting, gillespie, free_rows(lineages.ledger), arrays["clock"])


def unqueued_arrays(lineages: Lineages, time: float, draws: int) -> Arrays:
    """None of the rows may have ended. `enqueue_all` completes the queue."""
    clock = np.array([(time, draws, 0, len(lineages.ledger.rates))], CLOCK)
    return arrays_of(lineages) | {"waiting": np.zeros(0, REACTION), "clock": clock}


def queue_arrays(queue: Queue) -> Arrays:
    waiting = queue.waiting[: queue.clock["remaining"][0]]
    return arrays_of(Lineages(queue.places, queue.ledger)) | {"waiting": waiting, "clock": queue.clock}
