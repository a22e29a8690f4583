"""The classical algorithm: pick a lineage at random, and give it an event.

Every lineage is picked at the fastest turnover in the landscape, and then keeps only its own cell's share.
"""

import numpy as np

from coalescence.algorithms.common.bookkeeping import RecordBuffer, has_room, written
from coalescence.algorithms.common.clock import later
from coalescence.algorithms.common.lineages import (
    Lineages,
    arrays_of,
    compact_rows,
    draw_event,
    first_rows,
    move,
    place_table,
)
from coalescence.algorithms.common.serial import STEPS, Serial, new_clock
from coalescence.algorithms.state import Stage, State
from coalescence.algorithms.stepper import Span
from coalescence.events.records import Output
from coalescence.kernels.draws.ziggurat import waiting_time
from coalescence.kernels.jit import Records, Words, inline, kernel, u64
from coalescence.kernels.machine import prefetch
from coalescence.kernels.places import prefetch_home
from coalescence.kernels.random import below, draw, unit
from coalescence.kernels.streams import Stream
from coalescence.model.model import Phase
from coalescence.model.rules import Rules, turnover_at

_NO_TIMES = np.empty(0)
# Each pick has four draws from the run's stream.
_FOR_ROW, _FOR_WAIT, _FOR_THINNING, _FOR_EVENT = range(4)

# How many picks ahead a row is prefetched, and then its entry in the table of places, which is found from the row.
_ROW_AHEAD = 16
_ENTRY_AHEAD = 8


@inline
def _draw_for(key: u64, pick: u64, purpose: int) -> u64:
    """The random bits that a pick uses for one of its four purposes."""
    return draw(key, pick * u64(4) + u64(purpose))


@inline
def _too_sparse(rows: int, remaining: int) -> bool:
    """Whether so many rows have ended that picking would mostly miss."""
    return rows > 2 * remaining + 8


@inline
def _picked(key: u64, number: u64, rows: int) -> int:
    """The row that the pick with this number falls on."""
    return below(_draw_for(key, number, _FOR_ROW), rows)


@kernel
def _advance(rules: Rules, lineages: Lineages, table: Words, buffer: RecordBuffer, clocks: Records, span: Span) -> None:
    """Pick rows and give them events, until it is time to pause or to drop the rows that have ended."""
    key, until, pause, fewest = span
    clock = clocks[0]
    places, labels = lineages
    for _ in range(STEPS):
        if clock["remaining"] <= fewest or _too_sparse(clock["rows"], clock["remaining"]):
            return
        if clock["time"] >= pause or not has_room(buffer, len(rules.thresholds)):
            return
        number = clock["draws"]
        clock["draws"] += u64(1)
        # The picks to come are known already, so their memory can be on its way.
        ahead = _picked(key, number + u64(_ROW_AHEAD), clock["rows"])
        prefetch(places.x, ahead)
        prefetch(places.y, ahead)
        prefetch(places.indices, ahead)
        prefetch(labels.rate_counts, ahead)
        prefetch_home(table, places, _picked(key, number + u64(_ENTRY_AHEAD), clock["rows"]))

        row = _picked(key, number, clock["rows"])
        if labels.rate_counts[row] == 0:  # it has ended
            continue
        wait = waiting_time(_draw_for(key, number, _FOR_WAIT)) / (clock["remaining"] * rules.fastest)
        clock["time"] = min(later(clock["time"], wait), until)
        if clock["time"] == until:
            return
        share = unit(_draw_for(key, number, _FOR_THINNING))
        takes_place = share * rules.fastest <= turnover_at(rules.turnover, places.x[row], places.y[row])
        if takes_place:
            live_rates, end = draw_event(rules, lineages, row, _draw_for(key, number, _FOR_EVENT))
            goes_on = move(lineages, table, buffer, row, live_rates, clock["time"], end)
            clock["remaining"] -= not goes_on


class Classical(Serial):
    """The stepper of the classical algorithm."""

    fewest = 0  # it stops when only so many lineages are left

    def advance(self, phase: Phase, pause: float) -> list[Output]:
        if _too_sparse(self.clock["rows"][0], self.remaining):
            self.clock["rows"] = compact_rows(self.lineages, 0, int(self.clock["rows"][0]), 0, _NO_TIMES)
            self.lineages = first_rows(self.lineages, self.clock["rows"][0])
            self.table = place_table(self.lineages)
        buffer = self.buffer()
        _advance(
            phase.rules,
            self.lineages,
            self.table,
            buffer,
            self.clock,
            Span(self.setup.key(Stream.CLASSICAL), phase.end, pause, self.fewest),
        )
        return [written(buffer)]


class FewLineages(Classical):
    """The stage for a few lineages, which stops when one is left."""

    fewest = 1


def few_state(lineages: Lineages, time: float) -> State:
    """The state from which `FewLineages` takes these lineages on."""
    rows = len(lineages.places.x)
    return State(Stage.CLASSICAL, arrays_of(lineages) | {"clock": new_clock(time, rows)})
