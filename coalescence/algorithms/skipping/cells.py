"""Counts of lineages by cell, and a table of slots from which a busy cell can be picked in constant time.

A cell holds enough slots to cover its rate of events. A uniform slot, accepted in proportion to how much of
that cover is used, picks cells exactly by their rates. Slots are added at once and given up lazily.
"""

from typing import NamedTuple

import numpy as np

from coalescence.kernels.jit import Ints, Record, Records, Words, inline, kernel, outline, u64
from coalescence.kernels.places import Places, empty_places, empty_table, occupy
from coalescence.model.parents import deme_at, moving_share
from coalescence.model.world import World, turnover_at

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
        ("cells", "i8"),
        ("room", "i8"),  # for cells, until the next tidying
        ("slots", "i8"),
        ("slot_rate", "f8"),
        ("patience", "i8"),  # misses left until the next tidying
        ("rates", "i8"),  # the most that any lineage counted for, at the last tidying
    ],
    align=True,
)
SLOTS_A_CELL = 4


class Cells(NamedTuple):
    places: Places  # with index 0
    records: Records
    by_rates: Ints  # [cell, rates − 1]: the counts, split by how many rates the lineages count for
    table: Words
    owners: Ints  # of the slots
    status: Records


def empty_cells(capacity: int, rates: int, status: Records) -> Cells:
    places = empty_places(capacity)
    places.indices[:] = 0
    return Cells(
        places,
        np.zeros(capacity, CELL),
        np.zeros((capacity if rates > 1 else 0, rates), np.int64),
        empty_table(capacity),
        np.empty(slot_room(capacity), np.uint32),
        status,
    )


@inline
def cell_room(occupied: int) -> int:
    return occupied + occupied // 2 + 32


@inline
def slot_room(room: int) -> int:
    return (SLOTS_A_CELL + 1) * room


@inline
def total_rate(cell: Record) -> float:
    return float(cell["count"] * (cell["alone"] + cell["pair"] * (cell["count"] - 1)))


@inline
def speciation_at(world: World, rates: int, y: int) -> float:
    """The chance that an event is a speciation for the highest of the first few rates."""
    return float(world.thresholds[rates - 1]) * 2.0**-63 if y >= world.first_speciating_row else 0.0


@inline
def set_rates(world: World, rates: int, cell: Record, x: int, y: int) -> None:
    turnover, speciation = turnover_at(world.turnover, x, y), speciation_at(world, rates, y)
    moving = moving_share(world.landscape, x, y)
    cell["alone"] = turnover * (speciation + (1.0 - speciation) * moving)
    cell["pair"] = turnover * (1.0 - speciation) * (1.0 - moving) / deme_at(world.landscape, x, y)


@inline
def cell_at(world: World, cells: Cells, x: int, y: int) -> int:
    """A cell's number. It is entered if it is new."""
    status = cells.status[0]
    number = occupy(cells.table[: 2 * status["room"] + 2], cells.places, status["cells"], x, y, 0)
    if number < 0:
        number = status["cells"]
        status["cells"] += 1
        cells.records[number]["count"] = cells.records[number]["slots"] = 0
        for rate in range(cells.by_rates.shape[1] if len(cells.by_rates) else 0):
            cells.by_rates[number, rate] = 0
        set_rates(world, status["rates"], cells.records[number], x, y)
        if status["cells"] == status["room"]:
            status["patience"] = 0
    return number


@inline
def cover(cells: Cells, number: int) -> None:
    """Give a cell the slots that its rate needs, or call for a tidying if there are too few."""
    status, cell = cells.status[0], cells.records[u64(number)]
    while cell["slots"] * status["slot_rate"] < total_rate(cell):
        if status["slots"] == slot_room(status["room"]):
            status["patience"] = 0
            return
        cells.owners[status["slots"]] = number
        status["slots"] += 1
        cell["slots"] += 1


@inline
def release(cells: Cells, slot: u64) -> None:
    """Give up a slot if its cell can do without."""
    status, cell = cells.status[0], cells.records[cells.owners[slot]]
    if (cell["slots"] - 1) * status["slot_rate"] >= total_rate(cell):
        cell["slots"] -= 1
        status["slots"] -= 1
        cells.owners[slot] = cells.owners[status["slots"]]


@kernel
def enter_cells(cells: Cells) -> None:
    _enter_cells(cells)


@outline
def _enter_cells(cells: Cells) -> None:
    table = cells.table[: 2 * cells.status[0]["room"] + 2]
    for position in range(len(table)):
        table[position] = 0
    for number in range(cells.status[0]["cells"]):
        occupy(table, cells.places, number, cells.places.x[number], cells.places.y[number], 0)


@outline
def tidy(world: World, cells: Cells) -> bool:
    """Drop empty cells and deal the slots afresh. False, if that needs larger arrays."""
    status, places, records, by_rates = cells.status[0], cells.places, cells.records, cells.by_rates
    kept, rates = 0, 1
    for number in range(status["cells"]):
        if records[number]["count"]:
            places.x[kept], places.y[kept], records[kept] = (
                places.x[number],
                places.y[number],
                records[number],
            )
            for rate in range(by_rates.shape[1] if len(by_rates) else 0):
                by_rates[kept, rate] = by_rates[number, rate]
                rates = max(rates, rate + 1 if by_rates[kept, rate] else 0)
            kept += 1
    status["cells"] = kept
    if cell_room(kept) > len(records):
        return False
    status["room"], status["rates"], status["slots"], status["patience"] = (
        cell_room(kept),
        rates,
        0,
        8 * kept + 16,
    )
    _enter_cells(cells)
    total = 0.0
    for number in range(kept):
        set_rates(world, rates, records[number], places.x[number], places.y[number])
        records[number]["slots"] = 0
        total += total_rate(records[number])
    # Lone lineages leave their slots behind at every move, so they are better off with one each.
    status["slot_rate"] = 1.001 * total / min(status["remaining"], SLOTS_A_CELL * kept)
    for number in range(kept):
        cover(cells, number)
    return True
