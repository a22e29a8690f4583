"""Skipping on counts, one event at a time. Its memory follows the cells and not the individuals."""

import numpy as np

from coalescence.algorithms.common.bookkeeping import (
    RecordBuffer,
    has_room,
    labels_of,
    new_labels,
    note_event,
    note_merge,
    written,
)
from coalescence.algorithms.common.lineages import (
    Lineages,
    arrays_of,
    buffer_for,
    place_table,
    saved_lineages,
    speciate_all,
    starting_lineages,
)
from coalescence.algorithms.skipping.cells import (
    CELL,
    MISSES_LEFT,
    STATUS,
    OccupiedCells,
    cell_at,
    cell_room,
    cover,
    deal_slots,
    empty_cells,
    enter_cells,
    next_try,
    pick_cell,
    release,
    speciation_at,
)
from coalescence.algorithms.skipping.roster import MOVER_ROW, RATES_SHIFT, RESIDENT_ROW, Roster, put, take
from coalescence.algorithms.state import Stage, State
from coalescence.algorithms.stepper import Setup, Stepper
from coalescence.events.records import Output
from coalescence.frozen.skipping import STRIDE
from coalescence.kernels.counts import ranks_within
from coalescence.kernels.jit import Arrays, Ints, i64, inline, kernel, u64
from coalescence.kernels.places import Places, empty_places
from coalescence.kernels.random import below, draw, unit
from coalescence.kernels.streams import Stream
from coalescence.model.dispersal.parents import Place, deme_at, draw_parent, exists, propose_move
from coalescence.model.model import Phase
from coalescence.model.rules import Rules, rates_left_below, turnover_at

RECORDS = 1 << 15  # the most records from one call of the kernel

# The counters of the draws from an event's key.
FOR_LEAVER = 10
FOR_START_INDEX = 11
FOR_OUTCOME = 12  # the index that it lands on inside its cell, or else whether it speciates
FOR_RESIDENT = 13


@inline
def leave(
    rules: Rules, cells: OccupiedCells, roster: Roster, buffer: RecordBuffer, number: int, inside: bool, event: u64
) -> tuple[int, Place]:
    """Take a lineage out of the cell with this number. Returns its row, and the place that it goes to.

    An event that is `inside` lands on another lineage of the same cell. Any other may speciate, or leave the cell.
    """
    status = cells.status[0]
    labels = roster.labels
    landscape = rules.landscape
    x = i64(cells.places.x[u64(number)])
    y = i64(cells.places.y[u64(number)])
    row = take(cells, roster, number, MOVER_ROW, draw(event, FOR_LEAVER))
    live_rates = i64(labels.rate_counts[row])
    start = x, y, below(draw(event, FOR_START_INDEX), deme_at(landscape, x, y))
    if inside:
        end = x, y, below(draw(event, FOR_OUTCOME), deme_at(landscape, x, y))
    else:
        speciating = turnover_at(rules.turnover, x, y) * speciation_at(rules, status["rates"], y)
        speciating_or_leaving = cells.records[u64(number)]["alone"]
        if unit(draw(event, FOR_OUTCOME)) * speciating_or_leaving <= speciating:
            live_rates = rates_left_below(rules.thresholds, live_rates, status["rates"], event)
            end = start
            settled = live_rates == 0
        else:
            end = propose_move(landscape, x, y, event)
            settled = exists(landscape, end[0], end[1], end[2])
        if not settled:  # a refused move, or a speciation for only some rates, goes on as a plain event
            end = draw_parent(landscape, x, y, event)
    note_event(labels, buffer, row, live_rates, status["time"], start, end)
    return row, end


@inline
def settle(
    cells: OccupiedCells, roster: Roster, buffer: RecordBuffer, row: int, arrival: tuple[int, Place, bool], event: u64
) -> bool:
    """Put a lineage in a cell. Returns whether it has coalesced.

    The `arrival` is the cell's number, the place, and whether that place is known to hold another lineage.
    """
    target, end, inside = arrival
    # All places of a cell are alike, so its lineages are taken to hold the first of them.
    index = end[2]
    coalesces = inside or index < cells.records[u64(target)]["count"]
    if coalesces:
        resident = take(cells, roster, target, RESIDENT_ROW, draw(event, FOR_RESIDENT))
        note_merge(roster.labels, buffer, resident, row, cells.status[0]["time"], end)
        row = resident
    put(cells, roster, target, row)
    cover(cells, target)
    return bool(coalesces)


@inline
def _event(
    rules: Rules, cells: OccupiedCells, roster: Roster, buffer: RecordBuffer, number: int, inside: bool, event: u64
) -> None:
    """Apply one event in the cell with this number."""
    row, end = leave(rules, cells, roster, buffer, number, inside, event)
    target = number if inside else cell_at(rules, cells, end[0], end[1])
    has_speciated = roster.labels.rate_counts[row] == 0
    if has_speciated or settle(cells, roster, buffer, row, (target, end, inside), event):
        cells.status[0]["remaining"] -= 1


@kernel
def _advance(
    rules: Rules, cells: OccupiedCells, roster: Roster, buffer: RecordBuffer, key: u64, until: float, pause: float
) -> bool:
    """Apply events until it is time to pause. Returns False if the cells need larger arrays."""
    status = cells.status[0]
    only_counts = len(cells.by_rates) == 0 and len(roster.labels.names) == 0
    while status["remaining"] and status["time"] < pause and has_room(buffer, len(rules.thresholds)):
        if status[MISSES_LEFT] <= 0 and not deal_slots(rules, cells):
            return False
        status["draws"] += u64(1)
        event = draw(key, status["draws"])
        status["time"] = min(next_try(status, event), until)
        if status["time"] == until:
            break

        # Cells hold slots for at least their rates. A pick that falls on the excess is a miss, and nothing happens.
        slot, number, happened, inside = pick_cell(cells, event)
        if inside & only_counts:  # most events of a dense sample
            cells.records[u64(number)]["count"] -= 1
            status["remaining"] -= 1
        else:
            if happened:
                _event(rules, cells, roster, buffer, number, inside, event)
            else:
                status[MISSES_LEFT] -= 1
            if not inside:
                release(cells, slot)
        if status["draws"] % u64(STRIDE) == u64(0):  # where the stage may change
            break
    return True


class Counting(Stepper):
    """The stage in which lineages are counts in their cells."""

    def __init__(self, setup: Setup, state: State | None) -> None:
        self.setup = setup
        self.key = setup.key(Stream.COUNTS)
        arrays = state.arrays if state else sampled_arrays(setup)
        self.cells = cells_from(arrays, len(arrays["records"]))
        lineages = saved_lineages(arrays)
        seat_table = place_table(lineages) if setup.detail.names else np.zeros(2, u64)
        self.roster = Roster(*lineages, seat_table)

    @property
    def time(self) -> float:
        return float(self.cells.status["time"][0])

    @property
    def remaining(self) -> int:
        return int(self.cells.status["remaining"][0])

    @property
    def at_stride(self) -> bool:
        """Whether the stepper has paused at one of the draws where its stage may change."""
        return bool(self.cells.status["draws"][0] % STRIDE == 0)

    def begin(self, phase: Phase) -> list[Output]:
        self.cells.status[MISSES_LEFT] = 0  # which calls for a new dealing, at the phase's own rates
        return []

    def buffer(self) -> RecordBuffer:
        if self.setup.detail.events:
            return buffer_for(self.setup, RECORDS)
        return buffer_for(self.setup, min(RECORDS, self.remaining + 1))

    def advance(self, phase: Phase, pause: float) -> list[Output]:
        buffer = self.buffer()
        if not _advance(phase.rules, self.cells, self.roster, buffer, self.key, phase.end, pause):
            half_as_many_again = 3 * len(self.cells.records) // 2
            self.cells = cells_from(self.state().arrays, half_as_many_again)
        return [written(buffer)]

    def as_lineages(self) -> Lineages:
        return listed_lineages(self.setup, self.state().arrays)

    def speciate_all(self) -> list[Output]:
        lineages = self.as_lineages()
        self.cells.status["remaining"] = 0
        return speciate_all(lineages, self.time)

    def state(self) -> State:
        return State(Stage.COUNTS, counts_arrays(self.cells, Lineages(self.roster.seats, self.roster.labels)))


def counts_arrays(cells: OccupiedCells, roster: Lineages) -> Arrays:
    """The state of this stage, as it is saved."""
    places, records, by_rates, _, owners, status = cells
    used = status["cells"][0]
    return arrays_of(roster) | {
        "cell_x": places.x[:used],
        "cell_y": places.y[:used],
        "records": records[:used],
        "by_rates": by_rates[:used],
        "owners": owners[: status["slots"][0]],
        "status": status,
    }


def listed_lineages(setup: Setup, arrays: Arrays) -> Lineages:
    """A row for each lineage, in an order that does not depend on whether names are kept."""
    counts = arrays["by_rates"] if setup.rates > 1 else arrays["records"]["count"][:, None]
    order = np.lexsort((arrays["cell_x"], arrays["cell_y"]))  # row by row
    counts = counts[order]
    totals = counts.sum(axis=1)
    x, y = (np.repeat(arrays[name][order], totals) for name in ("cell_x", "cell_y"))
    places = Places(x, y, ranks_within(totals))
    seats, labels = saved_lineages(arrays)
    if setup.detail.names:
        rows = np.flatnonzero(labels.rate_counts)
        by_cell_and_seat = np.lexsort((seats.indices[rows], seats.x[rows], seats.y[rows]))
        rows = rows[by_cell_and_seat]
        return Lineages(places, labels_of(labels, rows))

    # Without names a lineage is only its number of rates, and each cell says how many have each number.
    rates = np.tile(np.arange(1, setup.rates + 1, dtype=np.uint8), len(counts))
    return Lineages(places, labels._replace(rate_counts=np.repeat(rates, counts.ravel())))


def cells_from(arrays: Arrays, occupied: int) -> OccupiedCells:
    """The saved cells, in arrays with room for at least this many."""
    status = arrays["status"]
    cells = empty_cells(max(cell_room(occupied), status["room"][0]), arrays["by_rates"].shape[1], status)
    targets = {"cell_x": cells.places.x, "cell_y": cells.places.y} | cells._asdict()
    for name in ("cell_x", "cell_y", "records", "by_rates", "owners"):
        targets[name][: len(arrays[name])] = arrays[name]
    if status[MISSES_LEFT][0] > 0:  # or else the next dealing builds the table anyway
        enter_cells(cells)
    return cells


def _arrays(time: float, x: Ints, y: Ints, by_rates: Ints, roster: Lineages | None) -> Arrays:
    """The state of this stage, from cells and their counts as [cell, rates − 1]."""
    status = np.zeros(1, STATUS)
    records = np.zeros(len(x), CELL)
    records["count"] = by_rates.sum(axis=1)
    status["time"] = time
    status["cells"] = len(x)
    status["remaining"] = records["count"].sum()
    rates = by_rates.shape[1]
    two_spare_rows = Lineages(empty_places(2), new_labels(2, rates))  # all that a roster without names needs
    return arrays_of(roster or two_spare_rows) | {
        "cell_x": x,
        "cell_y": y,
        "records": records,
        "by_rates": by_rates if rates > 1 else by_rates[:0],
        "owners": np.empty(0, np.uint32),
        "status": status,
    }


def sampled_arrays(setup: Setup) -> Arrays:
    """The state of this stage for a sample that has not yet been traced."""
    x, y, counts = setup.sample.all_cells()
    by_rates = np.zeros((len(x), setup.rates), np.int64)
    by_rates[:, -1] = counts  # at the start, every lineage counts for all rates
    roster = starting_lineages(setup, None) if setup.detail.names else None
    if roster:
        # The roster needs each lineage's rank in its cell, which is its index unless the places were given.
        indices = roster.places.indices
        last_of_each_cell = indices[np.cumsum(counts) - 1]
        if (last_of_each_cell >= counts).any():
            indices[:] = ranks_within(counts)
        indices += setup.rates << RATES_SHIFT  # which makes seats of them
    return _arrays(setup.time, x, y, by_rates, roster)


def counted_arrays(setup: Setup, lineages: Lineages, time: float) -> Arrays:
    """The state of this stage for lineages that have been followed place by place. It forgets their indices."""
    (x, y, _), labels = lineages
    rows = np.flatnonzero(labels.rate_counts)
    by_cell_and_rates = np.lexsort((labels.rate_counts[rows], x[rows], y[rows]))
    rows = rows[by_cell_and_rates]
    x, y = x[rows], y[rows]
    rates = labels.rate_counts[rows].astype(np.int64)
    starts_cell = np.ones(len(x), bool)
    starts_cell[1:] = (x[1:] != x[:-1]) | (y[1:] != y[:-1])
    cells = np.cumsum(starts_cell) - 1
    groups = cells * setup.rates + rates - 1  # a number for each pair of a cell and a count of rates
    counts = np.bincount(groups, minlength=starts_cell.sum() * setup.rates)
    roster = None
    if setup.detail.names:
        seats = Places(x, y, (rates << RATES_SHIFT) + ranks_within(counts))
        roster = Lineages(seats, labels_of(labels, rows))
    return _arrays(time, x[starts_cell], y[starts_cell], counts.reshape(-1, setup.rates), roster)
