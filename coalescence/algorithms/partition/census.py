"""A region under the skipping algorithm. It must be made of whole cells."""

from typing import NamedTuple

import numpy as np

from coalescence.algorithms.clock import later
from coalescence.algorithms.ledger import Journal, Ledger
from coalescence.algorithms.lineages import Lineages, saved_lineages, table_of, with_room
from coalescence.algorithms.partition.engine import CRAMPED, arrive, depart, next_time
from coalescence.algorithms.partition.queue import free_rows
from coalescence.algorithms.skipping.cells import Cells, cell_at, release, tidy, total_rate
from coalescence.algorithms.skipping.counts import cells_from, counts_arrays, leave, settle
from coalescence.algorithms.skipping.roster import Roster
from coalescence.kernels.jit import Arrays, Ints, Records, i64, implements, u64
from coalescence.kernels.machine import multiply
from coalescence.kernels.random import draw, unit
from coalescence.kernels.ziggurat import waiting_time
from coalescence.model.parents import Place
from coalescence.model.world import World


class Census(NamedTuple):
    cells: Cells
    roster: Roster  # with the ledger below
    ledger: Ledger
    free: Ints  # rows, from the position `remaining` on; none if lineages are only counted
    clock: Records  # the cells' status


@implements(next_time, Census)
def _next_time(census: Census, world: World, event: u64) -> float:
    status = census.clock[0]
    if status["patience"] <= 0 and not tidy(world, census.cells):
        return CRAMPED
    if status["remaining"] == 0 or status["slots"] == 0:
        return np.inf
    return later(status["time"], waiting_time(draw(event, 20)) / (status["slots"] * status["slot_rate"]))


@implements(depart, Census)
def _depart(census: Census, world: World, journal: Journal, event: u64) -> tuple[int, Place, bool]:
    cells, status = census.cells, census.clock[0]
    slot, rest = multiply(draw(event, 21), u64(status["slots"]))
    number = i64(cells.owners[slot])
    cell = cells.records[number]
    position = unit(rest) * (cell["slots"] * status["slot_rate"])
    inside = position <= cell["count"] * cell["pair"] * (cell["count"] - 1)
    if position > total_rate(cell):
        status["patience"] -= 1
        release(cells, slot)
        return -1, (0, 0, 0), False
    row, end = leave(world, cells, census.roster, journal, number, inside, event)
    return row, end, inside


@implements(arrive, Census)
def _arrive(census: Census, world: World, journal: Journal, row: int, end: Place, coalesces: bool, event: u64) -> None:
    status = census.clock[0]
    # The slots were dealt for the lineages that were here then, which may have been none.
    if census.ledger.rates[row] > status["rates"] or not status["slot_rate"] > 0.0:
        status["patience"] = 0
    target = cell_at(world, census.cells, end[0], end[1])
    settle(census.cells, census.roster, journal, row, target, end, coalesces, event)


def census_from(arrays: Arrays, room: int, cells: int, *, named: bool) -> Census:
    lineages = with_room(arrays, room, named=True) if named else saved_lineages(arrays)
    roster = Roster(*lineages, table_of(lineages) if named else np.zeros(2, u64))
    free = free_rows(lineages.ledger) if named else np.empty(0, np.int64)
    return Census(cells_from(arrays, cells), roster, lineages.ledger, free, arrays["status"])


def census_arrays(census: Census) -> Arrays:
    return counts_arrays(census.cells, Lineages(census.roster.seats, census.ledger))
