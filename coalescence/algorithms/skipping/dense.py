"""Skipping on counts, while the sites of a matrix each hold many lineages.

Every site is a cell, with the site's number. A try is one pick of a slot, which gives an event or a miss, as `cells`
describes. Tries are drawn many at a time, in vector registers, since a try's site does not depend on the counts. They
are then applied in order.
"""

import numpy as np

from coalescence.algorithms.common.bookkeeping import RecordBuffer, has_room, note_event, written
from coalescence.algorithms.common.clock import later
from coalescence.algorithms.independent.streams import keys_of
from coalescence.algorithms.skipping.cells import (
    CELL,
    MISSES_LEFT,
    OccupiedCells,
    cover,
    meeting_rate,
    set_rates,
    speciation_at,
    total_rate,
)
from coalescence.algorithms.skipping.counts import FOR_LEAVER, FOR_OUTCOME, FOR_START_INDEX, Counting, settle
from coalescence.algorithms.skipping.draws import COUNT, DRAWS, draw_block, event_of
from coalescence.algorithms.skipping.roster import MOVER_ROW, Roster, take
from coalescence.algorithms.state import Stage, State
from coalescence.algorithms.stepper import Span
from coalescence.events.records import Output
from coalescence.frozen.skipping import DENSE_LINEAGES, MISSES_PER_SITE, SLOTS_PER_SITE, STRIDE
from coalescence.kernels.jit import Ints, Record, Records, aligned_zeros, i64, inline, kernel, outline, u64
from coalescence.kernels.machine import rarely
from coalescence.kernels.random import below, draw, happens, unit
from coalescence.kernels.vectors import WIDTH, floor, fractions_of, load, look_up, signed_words, store
from coalescence.model.landscape.matrix import Matrix, draw_exit
from coalescence.model.model import Phase
from coalescence.model.rules import Rules, rates_left_below, speciation_draw

# The counters of the draws from an event's key, besides those of `counts`.
FOR_RATES, FOR_LEAVING, FOR_EXIT, FOR_INDEX = range(1, 5)
# A block of tries. `share` is where each falls within the rate that one slot covers.
TRIES = np.dtype([*DRAWS, ("share", "f8", COUNT), ("site", "u4", COUNT)])


def is_dense(counts: Counting, rules: Rules) -> bool:
    """Whether the lineages are many enough for every site of a matrix to be given a cell."""
    matrix = rules.landscape
    if not isinstance(matrix, Matrix) or len(matrix.rows):  # sites that share the matrix's rows are too many
        return False
    return counts.remaining >= DENSE_LINEAGES * len(matrix.sites)


def dense_state(counts: Counting, matrix: Matrix) -> State:
    """The same lineages, with a cell for every site."""
    arrays = counts.state().arrays
    sites = matrix.sites
    records = np.zeros(len(sites), CELL)
    by_rates = arrays["by_rates"]
    numbers = matrix.site_of[arrays["cell_y"], arrays["cell_x"]]
    status = arrays["status"].copy()
    records["count"][numbers] = arrays["records"]["count"]
    if counts.setup.rates > 1:
        by_rates = np.zeros((len(sites), counts.setup.rates), np.int64)
        by_rates[numbers] = arrays["by_rates"]
    status["cells"] = len(sites)
    status["room"] = 5 * len(sites)  # no more cells will come, but the room for slots follows from this
    status["slots"] = 0
    status[MISSES_LEFT] = 0
    changed = {"cell_x": sites["x"], "cell_y": sites["y"], "records": records, "by_rates": by_rates, "status": status}
    return State(Stage.DENSE, arrays | changed | {"owners": arrays["owners"][:0]})


@outline
def _deal_slots(rules: Rules, cells: OccupiedCells) -> None:
    """Work out every site's rates, and deal the slots afresh."""
    status = cells.status[0]
    rates = 1  # the most that any lineage counts for
    if len(cells.by_rates):
        for site in range(status["cells"]):
            for rate in range(rates, cells.by_rates.shape[1]):
                if cells.by_rates[site, rate]:
                    rates = rate + 1
    total = 0.0
    for site in range(status["cells"]):
        set_rates(rules, rates, cells.records[site], cells.places.x[site], cells.places.y[site])
        cells.records[site]["slots"] = 0
        total += total_rate(cells.records[site])
    status["rates"] = rates
    status["slots"] = 0
    status[MISSES_LEFT] = MISSES_PER_SITE * status["cells"] + 16
    status["slot_rate"] = 1.001 * total / (SLOTS_PER_SITE * status["cells"])
    for site in range(status["cells"]):
        cover(cells, site)


@outline
def _draw_tries(cells: OccupiedCells, keys: Ints, key: u64, tries: Record) -> None:
    """Draw a block of tries: the wait before each, its site, and its position within its slot's share of the rate."""
    status = cells.status[0]
    stride = i64(status["draws"] // u64(STRIDE))
    draws_in_stride = i64(status["draws"] % u64(STRIDE))
    draw_block(keys, key, stride, draws_in_stride, tries)
    slots = float(status["slots"])
    slot_rate = status["slot_rate"]
    for at in range(0, COUNT, WIDTH):
        high, low = load(tries["high"], at), load(tries["low"], at)
        # A uniform position among all slots. It leaves an event's 12 lowest bits for speciation.
        position = fractions_of(low, high) * slots
        slot = floor(position)
        store(tries["site"], at, look_up(cells.owners, signed_words(slot)))
        store(tries["share"], at, (position - slot + 2.0**-60) * slot_rate)  # never quite 0
        store(tries["waits"], at, load(tries["waits"], at) * (1.0 / (slots * slot_rate)))


@inline
def _arrival(matrix: Matrix, site: u64, event: u64) -> tuple[int, int]:
    """The site and the index that a move leads to."""
    target = draw_exit(matrix, i64(site), draw(event, FOR_EXIT))
    return target, below(draw(event, FOR_INDEX), matrix.sites[u64(target)]["deme"])


@outline
def _apply_plain(
    matrix: Matrix, cells: OccupiedCells, tries: Record, span: tuple[u64, u64], limit: float, speciating: float
) -> u64:
    """Apply a span of the tries, for as long as they only change counts. Returns the first that is left.

    It stops at the time `limit`. `speciating` is a bound on a lineage's rate of speciation, times 2¹².
    """
    status = cells.status[0]
    records = cells.records
    number, stop = span
    time = status["time"]
    slot_rate = status["slot_rate"]
    ended = 0
    misses_left = status[MISSES_LEFT]
    while number < stop:
        cell = records[tries["site"][number]]
        moment = later(time, tries["waits"][number])
        position = tries["share"][number] * cell["slots"]
        count = cell["count"]
        if rarely(moment >= limit):
            break
        # The try's position among the cell's rates makes it a meeting, a departure, or a miss.
        if position <= meeting_rate(cell):
            cell["count"] = count - 1
            ended += 1
        elif position <= total_rate(cell):
            # The event's 12 lowest bits are a rough uniform number, which rules out most speciations.
            may_speciate = (tries["low"][number] & 0xFFF) * cell["alone"] <= speciating
            if rarely(may_speciate):
                break
            site, index = _arrival(matrix, u64(tries["site"][number]), event_of(tries, number))
            target = records[u64(site)]
            residents = target["count"]
            new_rate = (residents + 1) * (target["alone"] + target["pair"] * residents)
            if rarely(new_rate > target["slots"] * slot_rate):  # the target would need another slot
                break
            cell["count"] = count - 1
            # The residents count as holding the cell's first places.
            target["count"] = residents + (index >= residents)
            ended += index < residents
        elif rarely(misses_left == 1):  # the last miss calls for a new dealing
            break
        else:
            misses_left -= 1
        time = moment
        number += u64(1)
    status["time"] = time
    status[MISSES_LEFT] = misses_left
    status["remaining"] -= ended
    status["draws"] += number - span[0]
    return number


@outline
def _event(
    rules: Rules,
    matrix: Matrix,
    cells: OccupiedCells,
    roster: Roster,
    buffer: RecordBuffer,
    attempt: tuple[int, bool, u64],
) -> None:
    """Apply one event with all its bookkeeping. `attempt` is its site, whether it coalesces inside, and its bits."""
    site, inside, event = attempt
    status = cells.status[0]
    row = take(cells, roster, site, MOVER_ROW, draw(event, FOR_LEAVER))
    here = matrix.sites[site]
    live_rates = i64(roster.labels.rate_counts[row])

    # An event that is no meeting either speciates or leaves the site. `share` is the chance of the first.
    moves = not inside
    speciation = speciation_at(rules, status["rates"], 0)
    share = speciation / max(speciation + (1.0 - speciation) * here["leaving"], 1e-300)
    if moves and happens(speciation_draw(event), u64(share * 2.0**63)):
        live_rates = rates_left_below(rules.thresholds, live_rates, status["rates"], draw(event, FOR_RATES))
        moves = live_rates > 0 and unit(draw(event, FOR_LEAVING)) <= here["leaving"]
    moves = moves and here["leaving"] > 0.0

    if moves:
        target, index = _arrival(matrix, u64(site), event)
    else:
        target = site
        index = below(draw(event, FOR_OUTCOME), here["deme"])
    start = i64(here["x"]), i64(here["y"]), below(draw(event, FOR_START_INDEX), here["deme"])
    end = i64(matrix.sites[target]["x"]), i64(matrix.sites[target]["y"]), index
    note_event(roster.labels, buffer, row, live_rates, status["time"], start, end)
    if live_rates == 0 or settle(cells, roster, buffer, row, (target, end, inside), event):
        status["remaining"] -= 1


@inline
def _has_same_slots(status: Record, slots: int) -> bool:
    """Whether there are still so many slots, and no new dealing has been called for."""
    return bool(status["slots"] == slots and status[MISSES_LEFT] > 0)


@kernel
def _advance(
    rules: Rules, cells: OccupiedCells, roster: Roster, buffer: RecordBuffer, scratch: Records, keys: Ints, span: Span
) -> None:
    """Apply tries until it is time to pause, or until the end of a stride."""
    status = cells.status[0]
    tries = scratch[0]
    limit = min(span.until, span.pause)
    matrix: Matrix = rules.landscape  # type: ignore[assignment]
    only_counts = len(cells.by_rates) == 0 and len(roster.labels.names) == 0
    last = (status["draws"] // u64(STRIDE) + u64(1)) * u64(STRIDE)  # the draw that ends this stride
    speciating = rules.fastest * speciation_at(rules, 1, 0) * 4097.0  # 2¹², and one more for rounding
    while status["remaining"] and status["time"] < limit and status["draws"] < last:
        if status[MISSES_LEFT] <= 0:
            _deal_slots(rules, cells)
        if not status["slots"]:  # nothing can happen in this phase
            status["time"] = span.until
            return
        number = u64(0)
        stop = min(last - status["draws"], u64(COUNT))
        slots = status["slots"]
        _draw_tries(cells, keys, span.key, tries)
        # With more slots, or new ones, the rest of these tries are void.
        while number < stop and status["time"] < limit and _has_same_slots(status, slots):
            if only_counts:
                number = _apply_plain(matrix, cells, tries, (number, stop), limit, speciating)
            if not (status["remaining"] and has_room(buffer, len(rules.thresholds))):
                return
            if number < stop:  # one try in full
                status["time"] = min(later(status["time"], tries["waits"][number]), span.until)
                site = i64(tries["site"][number])
                cell = cells.records[site]
                position = tries["share"][number] * cell["slots"]
                inside = position <= meeting_rate(cell)
                is_hit = inside or position <= total_rate(cell)
                if status["time"] < span.until and is_hit:
                    _event(rules, matrix, cells, roster, buffer, (site, inside, event_of(tries, number)))
                else:
                    status[MISSES_LEFT] -= 1
                status["draws"] += u64(1)
                number += u64(1)


class DenseCounting(Counting):
    """The stage of counts in which every site of a matrix is a cell."""

    def advance(self, phase: Phase, pause: float) -> list[Output]:
        buffer = self.buffer()
        span = Span(self.key, phase.end, pause)
        _advance(phase.rules, self.cells, self.roster, buffer, aligned_zeros(1, TRIES), keys_of(self.setup.seed), span)
        return [written(buffer)]

    def state(self) -> State:
        return State(Stage.DENSE, super().state().arrays)
