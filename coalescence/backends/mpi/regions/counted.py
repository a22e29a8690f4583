"""A region under the skipping algorithm. It must be made of whole cells."""

from typing import NamedTuple

import numpy as np

from coalescence.algorithms.common.bookkeeping import Labels, RecordBuffer
from coalescence.algorithms.common.lineages import Lineages, place_table, saved_lineages, with_room
from coalescence.algorithms.skipping.cells import (
    MISSES_LEFT,
    OccupiedCells,
    cell_at,
    deal_slots,
    next_try,
    pick_cell,
    release,
)
from coalescence.algorithms.skipping.counts import cells_from, counts_arrays, leave, settle
from coalescence.algorithms.skipping.roster import Roster
from coalescence.backends.mpi.regions.listed import free_rows
from coalescence.backends.mpi.regions.loop import NEEDS_ROOM, arrive, depart, next_time
from coalescence.events.records import Detail
from coalescence.kernels.jit import Arrays, Ints, Records, implements, u64
from coalescence.model.dispersal.parents import Place
from coalescence.model.rules import Rules


class CountedRegion(NamedTuple):
    """The arrays of a region whose lineages are counts in their cells."""

    cells: OccupiedCells
    roster: Roster  # with the labels below
    labels: Labels
    free: Ints  # rows, from the position `remaining` on; none if lineages are only counted
    clock: Records  # the cells' status


@implements(next_time, CountedRegion)
def _next_time(region: CountedRegion, rules: Rules, event: u64) -> float:
    """The time of the region's next try, which may turn out to be no event."""
    status = region.clock[0]
    if status[MISSES_LEFT] <= 0 and not deal_slots(rules, region.cells):
        return NEEDS_ROOM
    return next_try(status, event) if status["remaining"] else np.inf


@implements(depart, CountedRegion)
def _depart(region: CountedRegion, rules: Rules, buffer: RecordBuffer, event: u64) -> tuple[int, Place, bool]:
    """Pick a cell, and take one of its lineages out if the try is an event. The row is −1 if it is not."""
    cells = region.cells
    status = region.clock[0]
    slot, number, happened, inside = pick_cell(cells, event)
    if not happened:
        status[MISSES_LEFT] -= 1
        release(cells, slot)
        return -1, (0, 0, 0), False
    row, end = leave(rules, cells, region.roster, buffer, number, inside, event)
    return row, end, inside


@implements(arrive, CountedRegion)
def _arrive(
    region: CountedRegion, rules: Rules, buffer: RecordBuffer, row: int, end: Place, coalesces: bool, event: u64
) -> None:
    """Add a lineage to the count of its parent's cell, unless it coalesces there."""
    status = region.clock[0]
    # The slots were dealt for the lineages that were here then, which may have been none.
    has_more_rates = region.labels.rate_counts[row] > status["rates"]
    if has_more_rates or not status["slot_rate"] > 0.0:
        status[MISSES_LEFT] = 0  # so that they are dealt again
    target = cell_at(rules, region.cells, end[0], end[1])
    settle(region.cells, region.roster, buffer, row, (target, end, coalesces), event)


def counted_region(arrays: Arrays, room: int, cells: int, detail: Detail) -> CountedRegion:
    """A region from its saved arrays, with room for at least so many rows and cells."""
    lineages = with_room(arrays, room, detail) if detail.names else saved_lineages(arrays)
    roster = Roster(*lineages, place_table(lineages) if detail.names else np.zeros(2, u64))
    free = free_rows(lineages.labels) if detail.names else np.empty(0, np.int64)
    return CountedRegion(cells_from(arrays, cells), roster, lineages.labels, free, arrays["status"])


def counted_region_arrays(region: CountedRegion) -> Arrays:
    return counts_arrays(region.cells, Lineages(region.roster.seats, region.labels))
