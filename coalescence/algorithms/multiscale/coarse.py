"""The stage in which lineages are on the levels."""

import math

import numpy as np

from coalescence.algorithms.common.bookkeeping import (
    SAVED_LABELS,
    Labels,
    RecordBuffer,
    labels_of,
    new_buffer,
    note_event,
    note_merge,
    saved_labels,
    written,
)
from coalescence.algorithms.common.lineages import Lineages, in_order_of_place
from coalescence.algorithms.multiscale.size import was_wrong_in_0_3
from coalescence.algorithms.multiscale.walking.crowd import Crowd
from coalescence.algorithms.multiscale.walking.walk import SPECIATES, TURN
from coalescence.algorithms.state import Stage, State
from coalescence.algorithms.stepper import Setup, Stepper
from coalescence.errors import InputError
from coalescence.events.records import UNKNOWN, Output
from coalescence.kernels.jit import Records, i64, kernel, u64
from coalescence.model.model import Phase

CORRECTED = "corrected"  # an array that marks a state as saved after version 0.3
SERIAL_SHIFT = 24  # an event's bits above these tell its species from others of the same moment
ROWS_AT_ONCE = 50_000  # the rows that one step traces, summed over its spans
ROWS_PER_SPAN = 100  # the fixed cost of a span, in rows


@kernel
def _record(turns: Records, labels: Labels, buffer: RecordBuffer) -> None:
    """Write the turns of a span as speciations and coalescences, none of which has a place."""
    for turn in turns:
        row, time = i64(turn["row"]), float(turn["time"])
        if turn["other"] == SPECIATES:
            # A species is known by the time and the place of its speciation, so each has a `to_index` of its own.
            serial_number = i64(turn["event"] >> u64(SERIAL_SHIFT))
            nowhere = i64(UNKNOWN), i64(UNKNOWN), UNKNOWN - 1 - serial_number
            note_event(labels, buffer, row, i64(turn["live_rates"]), time, nowhere, nowhere)
        else:
            note_merge(labels, buffer, i64(turn["other"]), row, time, (i64(UNKNOWN), i64(UNKNOWN), i64(UNKNOWN)))


def _outputs(buffer: RecordBuffer) -> list[Output]:
    """A buffer's records, with the places and earlier times that the levels do not know marked as unknown."""
    output = written(buffer)
    output.events["index"] = UNKNOWN
    output.events["prior_time"] = math.nan
    return [output]


class Coarse(Stepper):
    """The stepper for lineages on the levels, which keeps the labels of a `Crowd`."""

    is_leaping = True

    def __init__(self, setup: Setup, state: State | None) -> None:
        """Go on from a state. Without one, it has no lineages until they `enter`."""
        self.setup = setup
        self.crowd = Crowd(setup.model, setup.time, setup.seed, setup.workers)
        if state:
            if CORRECTED not in state.arrays and was_wrong_in_0_3(setup.model):
                raise InputError(
                    "this checkpoint is from version 0.3, whose multiscale algorithm was wrong for so uneven a "
                    "landscape.\nRun it again from the start."
                )
            self.labels = Labels(*(state.arrays[name] for name in SAVED_LABELS))
            self.crowd.restore(state.arrays["clock"], state.arrays["places"])

    def enter(self, phase: Phase, lineages: Lineages, origin: float, time: float) -> None:
        """Take lineages over from the exact stage at a `time`. Their age counts from `origin`."""
        cells, self.labels = in_order_of_place(lineages)
        self.crowd.enter(phase, cells, origin, time)

    @property
    def time(self) -> float:
        return self.crowd.time

    @property
    def remaining(self) -> int:
        return len(self.labels.rate_counts)

    def begin(self, phase: Phase) -> list[Output]:
        self.crowd.begin(phase)
        return []

    def advance(self, phase: Phase, pause: float) -> list[Output]:
        """Trace some spans. Few lineages go through many, since each call costs the job more than a span does."""
        buffer = self._buffer()
        traced = 0
        while self.remaining and traced < ROWS_AT_ONCE and self.time < min(phase.end, pause):
            traced += self.remaining + ROWS_PER_SPAN
            self._apply(self.crowd.advance(phase, pause, self.labels.rate_counts), buffer)
            if self.setup.workers.activity:  # a level was built, which may have been slow
                break
        self.setup.workers.activity = ""
        return _outputs(buffer)

    def _buffer(self) -> RecordBuffer:
        """A buffer of records with room for every lineage to end."""
        room = int(self.labels.rate_counts.sum(dtype=np.int64))
        return new_buffer(room, all_events=False, coalescences=self.setup.detail.ancestry)

    def _apply(self, turns: Records, buffer: RecordBuffer) -> None:
        """Record the turns, and drop the rows that they end."""
        if len(turns):
            _record(turns, self.labels, buffer)
            (living,) = self.labels.rate_counts.nonzero()
            self.labels = labels_of(self.labels, living)
            self.crowd.keep(living)

    def speciate_all(self) -> list[Output]:
        turns = np.zeros(self.remaining, TURN)
        turns["time"] = self.time
        turns["row"] = np.arange(self.remaining)
        turns["other"] = SPECIATES
        turns["event"] = turns["row"] << SERIAL_SHIFT
        buffer = self._buffer()
        self._apply(turns, buffer)
        return _outputs(buffer)

    def state(self) -> State:
        crowd = {"clock": self.crowd.clock(), "places": self.crowd.places, CORRECTED: np.ones(1, bool)}
        return State(Stage.COARSE, saved_labels(self.labels) | crowd)
