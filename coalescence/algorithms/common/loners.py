"""Lineages that can never meet another. Each is a species whatever it does, so its end is drawn at once."""

import math

import numpy as np

from coalescence.algorithms.common.bookkeeping import Labels, RecordBuffer, new_buffer, note_event, written
from coalescence.algorithms.common.clock import later
from coalescence.algorithms.common.lineages import Lineages
from coalescence.algorithms.state import loners_in
from coalescence.algorithms.stepper import Setup
from coalescence.events.records import COALESCENCE, EVENT, UNKNOWN, UNKNOWN_TIME, Output, join_records, pick
from coalescence.frozen.loners import MOST_REVIEWED, WORTH_LOOKING
from coalescence.kernels.draws.ziggurat import waiting_time
from coalescence.kernels.jit import Flags, Records, Words, i64, kernel, u64
from coalescence.kernels.random import chance_of, draw
from coalescence.kernels.streams import Stream
from coalescence.model.landscape.parts import alone_in_matrix, alone_in_parts
from coalescence.model.model import Phase
from coalescence.model.rules import rates_left_below

FOR_WAIT = 2  # which of the draws from an event's key gives its waiting time


def may_have_loners(setup: Setup, phase: Phase, count: int) -> bool:
    """Whether it is worth looking for loners among `count` lineages."""
    if phase.changes_ahead or not 1 < count <= MOST_REVIEWED:
        return False
    if phase.epoch.traits.has_matrix:
        return True
    is_worth_looking = setup.sample.size / setup.model.config.speciation[0] >= WORTH_LOOKING
    return is_worth_looking and setup.model.parts(phase.epoch, setup.sample.size) is not None


def loners_among(setup: Setup, phase: Phase, lineages: Lineages) -> Flags:
    """Which of the lineages can never meet another. They must all be living."""
    epoch = phase.epoch
    if not may_have_loners(setup, phase, len(lineages.places.x)):
        return np.zeros(len(lineages.places.x), bool)
    if epoch.traits.has_matrix:
        return alone_in_matrix(epoch.rules.landscape, lineages.places)
    parts = setup.model.parts(epoch, setup.sample.size)
    assert parts is not None
    return alone_in_parts(epoch.grid, parts, lineages.places)


@kernel
def _speciate(
    thresholds: Words, labels: Labels, buffer: RecordBuffer, key: u64, turnover: float, span: tuple[float, float]
) -> None:
    """Draw when each loner speciates, from its highest rate down.

    `span` is the first moment at which it may speciate, and the moment at which it must.
    """
    earliest, latest = span
    for row in range(len(labels.rate_counts)):
        nowhere = i64(UNKNOWN), i64(UNKNOWN), i64(row)  # its index tells the loners apart
        time = earliest
        while labels.rate_counts[row]:
            rates = i64(labels.rate_counts[row])
            event = draw(draw(key, row), rates)
            speciation = chance_of(thresholds[rates - 1])
            wait = waiting_time(draw(event, FOR_WAIT)) / (turnover * speciation)
            time = min(later(time, wait), latest)
            live_rates = rates_left_below(thresholds, rates, rates, event) if time < latest else i64(0)
            note_event(labels, buffer, row, live_rates, time, nowhere, nowhere)


class Loners:
    """The loners' speciations, which wait here until the traced lineages have come as far."""

    def __init__(self, pending: Records | None = None) -> None:
        self.pending = np.empty(0, EVENT) if pending is None else pending

    @property
    def count(self) -> int:
        return loners_in(self.pending)

    def add(self, setup: Setup, phase: Phase, labels: Labels, time: float, batch: int) -> None:
        """Draw the speciations of some new loners. Each `batch` must have a number and a `setup` of its own."""
        rules = phase.epoch.rules
        protracted = setup.model.config.protracted
        first = max(time, setup.time + protracted.min_time) if protracted else time
        last = setup.model.turning_points(setup.time)[-1]
        turnover = float(rules.turnover.rates[0])
        if len(rules.turnover.rates) > 1:  # then its age hangs on where it goes
            first = last = UNKNOWN_TIME
            turnover = 1.0
        buffer = new_buffer(int(labels.rate_counts.sum(dtype=np.int64)), all_events=False, coalescences=False)
        _speciate(rules.thresholds, labels, buffer, setup.key(Stream.LONERS), turnover, (first, last))

        events = written(buffer).events
        # A species is known by the time and the place of its speciation, which two loners may share. So each gets a
        # number of its own in `to_index`, below UNKNOWN, where it cannot be taken for a real index.
        serial_numbers = batch * MOST_REVIEWED + events["index"]
        events["to_index"] = UNKNOWN - 1 - serial_numbers
        events["index"] = UNKNOWN
        events["prior_time"] = math.nan
        self.pending = join_records([self.pending, events], EVENT)

    def before(self, time: float) -> list[Output]:
        """Remove the speciations that are earlier than a time, and return them."""
        is_due = self.pending["time"] < time
        if not is_due.any():
            return []
        due = pick(self.pending, is_due)
        self.pending = pick(self.pending, ~is_due)
        return [Output(due, np.empty(0, COALESCENCE))]
