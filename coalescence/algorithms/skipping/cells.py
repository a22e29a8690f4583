"""Counts of lineages by cell, and a table of slots from which a busy cell can be picked in constant time.

A cell holds enough slots to cover its rate of events. A uniform slot, accepted in proportion to how much of
that cover is used, picks cells exactly by their rates. Slots are added at once and given up lazily.
"""

from typing import NamedTuple

import numpy as np

from coalescence.algorithms.common.clock import later
from coalescence.frozen.skipping import SLOTS_PER_CELL
from coalescence.kernels.draws.ziggurat import waiting_time
from coalescence.kernels.jit import Ints, Record, Records, Words, i64, inline, kernel, outline, u64
from coalescence.kernels.machine import multiply
from coalescence.kernels.places import Places, empty_places, empty_table, occupy
from coalescence.kernels.random import chance_of, draw, unit
from coalescence.model.dispersal.parents import deme_at, moving_share
from coalescence.model.rules import Rules, turnover_at

# The counters of the draws that pick a cell.
FOR_WAIT, FOR_SLOT = 20, 21
MISSES_LEFT = "patience"  # a field of the status, under the name that checkpoints have for it

CELL = np.dtype(
    [
        ("count", "i8"),
        ("alone", "f8"),  # a lineage's rate of events that may speciate or leave
        ("pair", "f8"),  # the rate at which its other events land on a given neighbour
        ("slots", "i8"),
    ],
    align=True,
)
STATUS = np.dtype(
    [
        ("time", "f8"),
        ("draws", "u8"),
        ("remaining", "i8"),
        ("cells", "i8"),  # that have been entered, some of which may be empty again
        ("room", "i8"),  # for cells, until the next dealing of slots
        ("slots", "i8"),
        ("slot_rate", "f8"),  # the rate of events that one slot covers
        (MISSES_LEFT, "i8"),  # until the slots are next shared out
        ("rates", "i8"),  # the most that any lineage counted for, at the last dealing
    ],
    align=True,
)


class OccupiedCells(NamedTuple):
    """The cells that hold lineages, and the slots by which they are picked."""

    places: Places  # with index 0
    records: Records
    by_rates: Ints  # [cell, rates − 1]: the counts, split by how many rates the lineages count for
    table: Words  # a hash table, from a cell's place to its number
    owners: Ints  # for each slot, the number of its cell
    status: Records


def empty_cells(capacity: int, rates: int, status: Records) -> OccupiedCells:
    """Room for so many occupied cells. Counts by rate are kept only if there are several rates."""
    places = empty_places(capacity)
    places.indices[:] = 0
    return OccupiedCells(
        places,
        np.zeros(capacity, CELL),
        np.zeros((capacity if rates > 1 else 0, rates), np.int64),
        empty_table(capacity),
        np.empty(slot_room(capacity), np.uint32),
        status,
    )


@inline
def cell_room(occupied: int) -> int:
    """How many cells may be entered, when so many are occupied, before the slots are dealt again."""
    return occupied + occupied // 2 + 32


@inline
def slot_room(room: int) -> int:
    """How many slots there is room for, given the room for cells."""
    return (SLOTS_PER_CELL + 1) * room


@inline
def total_rate(cell: Record) -> float:
    """The rate of all the events that skipping simulates in a cell."""
    of_one_lineage = cell["alone"] + cell["pair"] * (cell["count"] - 1)
    return float(cell["count"] * of_one_lineage)


@inline
def meeting_rate(cell: Record) -> float:
    """The rate of coalescences inside a cell."""
    return float(cell["count"] * cell["pair"] * (cell["count"] - 1))


@inline
def speciation_at(rules: Rules, rates: int, y: int) -> float:
    """The chance that an event is a speciation for the highest of the first few rates."""
    if y >= rules.first_speciating_row:
        return float(chance_of(rules.thresholds[rates - 1]))
    return 0.0


@inline
def set_rates(rules: Rules, rates: int, cell: Record, x: int, y: int) -> None:
    """Work out a cell's rates `alone` and `pair`, for lineages that count for so many speciation rates."""
    turnover = turnover_at(rules.turnover, x, y)
    speciation = speciation_at(rules, rates, y)
    moving = moving_share(rules.landscape, x, y)
    # An event speciates, leaves the cell, or else lands on any one of the cell's places.
    cell["alone"] = turnover * (speciation + (1.0 - speciation) * moving)
    cell["pair"] = turnover * (1.0 - speciation) * (1.0 - moving) / deme_at(rules.landscape, x, y)


@inline
def _length_in_use(cells: OccupiedCells) -> int:
    """How much of the hash table the present room for cells needs."""
    room: int = cells.status[0]["room"]
    return 2 * room + 2


@inline
def _split_rates(cells: OccupiedCells) -> int:
    """The number of speciation rates that counts are split by, which is 0 if there is only one."""
    return int(cells.by_rates.shape[1]) if len(cells.by_rates) else 0


@inline
def cell_at(rules: Rules, cells: OccupiedCells, x: int, y: int) -> int:
    """The number of the cell at x and y, which is entered if it is new."""
    status = cells.status[0]
    table = cells.table[: _length_in_use(cells)]
    number = occupy(table, cells.places, status["cells"], x, y, 0)
    if number < 0:
        number = status["cells"]
        status["cells"] += 1
        cells.records[number]["count"] = cells.records[number]["slots"] = 0
        for rate in range(_split_rates(cells)):
            cells.by_rates[number, rate] = 0
        set_rates(rules, status["rates"], cells.records[number], x, y)
        if status["cells"] == status["room"]:  # full, so call for a new dealing
            status[MISSES_LEFT] = 0
    return number


@inline
def cover(cells: OccupiedCells, number: int) -> None:
    """Give a cell the slots that its rate needs, or call for a new dealing if there are too few."""
    status = cells.status[0]
    cell = cells.records[u64(number)]
    while cell["slots"] * status["slot_rate"] < total_rate(cell):
        if status["slots"] == slot_room(status["room"]):
            status[MISSES_LEFT] = 0
            return
        cells.owners[status["slots"]] = number
        status["slots"] += 1
        cell["slots"] += 1


@inline
def next_try(status: Record, event: u64) -> float:
    """When a slot is next picked."""
    if not status["slots"]:
        return np.inf
    return later(status["time"], waiting_time(draw(event, FOR_WAIT)) / (status["slots"] * status["slot_rate"]))


@inline
def pick_cell(cells: OccupiedCells, event: u64) -> tuple[u64, int, bool, bool]:
    """Draw a slot. Returns it, its cell, whether that has an event, and whether that is a coalescence inside."""
    # The product's high word is a uniform slot, and its low word is still random.
    slot, rest = multiply(draw(event, FOR_SLOT), u64(cells.status[0]["slots"]))
    number = i64(cells.owners[slot])
    cell = cells.records[u64(number)]
    # A uniform position in all that the cell's slots cover. Meetings come first, then other events, and then misses.
    position = unit(rest) * (cell["slots"] * cells.status[0]["slot_rate"])
    has_event = position <= total_rate(cell)
    is_inside = position <= meeting_rate(cell)
    return slot, number, has_event, is_inside


@inline
def release(cells: OccupiedCells, slot: u64) -> None:
    """Give up a slot if its cell can do without."""
    status = cells.status[0]
    cell = cells.records[cells.owners[slot]]
    if (cell["slots"] - 1) * status["slot_rate"] >= total_rate(cell):
        cell["slots"] -= 1
        status["slots"] -= 1
        cells.owners[slot] = cells.owners[status["slots"]]


@kernel
def enter_cells(cells: OccupiedCells) -> None:
    """Build the hash table of the cells afresh, when called from Python."""
    _enter_cells(cells)


@outline
def _enter_cells(cells: OccupiedCells) -> None:
    """Build the hash table of the cells afresh."""
    table = cells.table[: _length_in_use(cells)]
    for position in range(len(table)):
        table[position] = 0
    for number in range(cells.status[0]["cells"]):
        occupy(table, cells.places, number, cells.places.x[number], cells.places.y[number], 0)


@outline
def deal_slots(rules: Rules, cells: OccupiedCells) -> bool:
    """Drop empty cells and deal the slots afresh. Returns False if that needs larger arrays."""
    status = cells.status[0]
    places = cells.places
    records = cells.records
    by_rates = cells.by_rates

    # Move the occupied cells to the front, and find the most rates that any lineage counts for.
    kept = 0
    rates = 1
    for number in range(status["cells"]):
        if records[number]["count"]:
            places.x[kept] = places.x[number]
            places.y[kept] = places.y[number]
            records[kept] = records[number]
            for rate in range(_split_rates(cells)):
                by_rates[kept, rate] = by_rates[number, rate]
                if by_rates[kept, rate]:
                    rates = max(rates, rate + 1)
            kept += 1
    status["cells"] = kept
    if cell_room(kept) > len(records):
        return False

    status["room"] = cell_room(kept)
    status["rates"] = rates
    status["slots"] = 0
    status[MISSES_LEFT] = 8 * kept + 16  # by then, misses have cost about as much as another dealing would
    _enter_cells(cells)
    total = 0.0
    for number in range(kept):
        set_rates(rules, rates, records[number], places.x[number], places.y[number])
        records[number]["slots"] = 0
        total += total_rate(records[number])
    # Lone lineages leave their slots behind at every move, so they are better off with one each.
    # The extra thousandth keeps rounding from giving a cell one more.
    status["slot_rate"] = 1.001 * total / min(status["remaining"], SLOTS_PER_CELL * kept)
    for number in range(kept):
        cover(cells, number)
    return True
