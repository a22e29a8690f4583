"""Taking a random lineage out of a cell's count, and putting one in.

If names are wanted, the lineages that a count stands for have seats numbered from 0, and a hash table says
who has which. If not, two spare rows of the labels stand in for whichever lineages are in hand.
"""

from typing import NamedTuple

from coalescence.algorithms.common.bookkeeping import Labels
from coalescence.algorithms.skipping.cells import OccupiedCells
from coalescence.kernels.jit import Words, inline, outline, u64
from coalescence.kernels.places import Places, find, occupy, row_of, vacate
from coalescence.kernels.random import below, draw

MOVER_ROW, RESIDENT_ROW = range(2)  # the two spare rows
FOR_RATES, FOR_SEAT = range(2)  # the counters of the draws that take a lineage
RATES_SHIFT = 40  # a seat is a place whose index has the lineage's number of rates above its position


class Roster(NamedTuple):
    """Which lineage has which seat in its cell."""

    seats: Places  # of each row
    labels: Labels
    table: Words  # from seats to rows


@inline
def _seat(rates: int, position: int) -> int:
    """The index of the seat at this position, among a cell's lineages that count for so many rates."""
    return (rates << RATES_SHIFT) + position


@outline
def _remove(roster: Roster, x: int, y: int, rates: int, others: int, bits: u64) -> int:
    """Free a random seat of the `others` + 1 that are taken, and move the last one's holder into it."""
    seats = roster.seats
    table = roster.table
    seat = _seat(rates, below(bits, others + 1))
    row = row_of(table[find(table, seats, x, y, seat)])
    last = row_of(table[find(table, seats, x, y, _seat(rates, others))])
    vacate(table, seats, row)
    if last != row:
        vacate(table, seats, last)
        occupy(table, seats, last, x, y, seat)
    return row


@inline
def take(cells: OccupiedCells, roster: Roster, number: int, spare: int, key: u64) -> int:
    """Take a random lineage out of the cell with this number. Returns its row, which without names is `spare`."""
    cell = cells.records[u64(number)]
    cell["count"] -= 1
    rates = 1
    others = cell["count"]
    if len(cells.by_rates):  # first draw how many rates it counts for
        position = below(draw(key, FOR_RATES), cell["count"] + 1)
        while position >= cells.by_rates[number, rates - 1]:
            position -= cells.by_rates[number, rates - 1]
            rates += 1
        cells.by_rates[number, rates - 1] -= 1
        others = cells.by_rates[number, rates - 1]
    if len(roster.labels.names):
        return _remove(roster, cells.places.x[number], cells.places.y[number], rates, others, draw(key, FOR_SEAT))
    roster.labels.rate_counts[spare] = rates
    return spare


@inline
def put(cells: OccupiedCells, roster: Roster, number: int, row: int) -> None:
    """Add the lineage in a row to the cell with this number."""
    cell = cells.records[u64(number)]
    rates = int(roster.labels.rate_counts[row])
    position = cell["count"]
    cell["count"] += 1
    if len(cells.by_rates):
        position = cells.by_rates[number, rates - 1]
        cells.by_rates[number, rates - 1] += 1
    if len(roster.labels.names):
        seat = _seat(rates, position)
        occupy(roster.table, roster.seats, row, cells.places.x[number], cells.places.y[number], seat)
