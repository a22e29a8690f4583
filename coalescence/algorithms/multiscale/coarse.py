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
from coalescence.algorithms.multiscale.walking.crowd import Crowd
from coalescence.algorithms.multiscale.walking.walk import SPECIATES, TURN
from coalescence.algorithms.state import Stage, State
from coalescence.algorithms.stepper import Setup, Stepper
from coalescence.events.records import UNKNOWN, Output
from coalescence.kernels.jit import Records, i64, kernel, u64
from coalescence.model.model import Phase

SPANS_AT_ONCE = 1000
ROWS_AT_ONCE = 20_000  # summed over the spans


@kernel
def _record(turns: Records, labels: Labels, buffer: RecordBuffer) -> None:
    for turn in turns:
        row, time = i64(turn["row"]), float(turn["time"])
        if turn["other"] == SPECIATES:
            # A species is known by the time and the place of its speciation, so each has a `to_index` of its own.
            nowhere = i64(UNKNOWN), i64(UNKNOWN), UNKNOWN - 1 - i64(turn["event"] >> u64(24))
            note_event(labels, buffer, row, i64(turn["left"]), time, nowhere, nowhere)
        else:
            note_merge(labels, buffer, i64(turn["other"]), row, time, (i64(UNKNOWN), i64(UNKNOWN), i64(UNKNOWN)))


class Coarse(Stepper):
    is_leaping = True

    def __init__(self, setup: Setup, state: State | None) -> None:
        """Without a state it has no lineages until they `enter`."""
        self.setup = setup
        self.crowd = Crowd(setup.model, setup.time, setup.seed, setup.workers, self._watch)
        if state:
            self.labels = Labels(*(state.arrays[name] for name in SAVED_LABELS))
            self.crowd.restore(state.arrays["clock"], state.arrays["places"])

    def _watch(self, activity: str) -> None:
        self.setup.workers.check()
        self.setup.workers.activity = activity

    def enter(self, phase: Phase, lineages: Lineages, origin: float, time: float) -> None:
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
        outputs = []
        traced = 0
        for _ in range(SPANS_AT_ONCE):
            traced += self.remaining
            turns, _ = self.crowd.advance(phase, pause, self.labels.rate_counts)
            if len(turns):
                outputs.append(self._apply(turns))
            if not self.remaining or traced > ROWS_AT_ONCE or self.time >= min(phase.end, pause):
                break
            if self.setup.workers.activity:  # a level was built, which may have been slow
                break
        self.setup.workers.activity = ""
        return outputs

    def _apply(self, turns: Records) -> Output:
        buffer = new_buffer(len(turns) * self.setup.rates, all_events=False, coalescences=self.setup.detail.ancestry)
        _record(turns, self.labels, buffer)
        is_living = self.labels.rate_counts > 0
        self.labels = labels_of(self.labels, is_living)
        self.crowd.keep(is_living)

        output = written(buffer)
        output.events["index"] = UNKNOWN
        output.events["prior_time"] = math.nan
        return output

    def speciate_all(self) -> list[Output]:
        turns = np.zeros(self.remaining, TURN)
        turns["time"] = self.time
        turns["row"] = np.arange(self.remaining)
        turns["other"] = SPECIATES
        turns["event"] = turns["row"] << 24
        return [self._apply(turns)]

    def state(self) -> State:
        return State(Stage.COARSE, saved_labels(self.labels) | {"clock": self.crowd.clock, "places": self.crowd.places})
