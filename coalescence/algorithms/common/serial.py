"""What the classical and Gillespie algorithms share: they move one lineage at a time, in time order."""

import numpy as np

from coalescence.algorithms.common.bookkeeping import RecordBuffer
from coalescence.algorithms.common.lineages import (
    arrays_of,
    buffer_for,
    place_table,
    rehouse,
    speciate_all,
    starting_lineages,
)
from coalescence.algorithms.state import Stage, State
from coalescence.algorithms.stepper import Setup, Stepper
from coalescence.events.records import Output
from coalescence.kernels.jit import Records
from coalescence.model.model import Phase

# `rows` are in use, `remaining` of them alive; `draws` counts what has been taken from the random stream.
CLOCK = np.dtype([("time", "f8"), ("draws", "u8"), ("rows", "i8"), ("remaining", "i8")], align=True)
STEPS = 400_000  # the most steps in one call of a kernel
RECORDS = 1 << 16  # the room for events in one such call


def new_clock(time: float, rows: int) -> Records:
    """The clock of so many rows, which are all alive and have drawn nothing yet."""
    return np.array([(time, 0, rows, rows)], CLOCK)


class Serial(Stepper):
    """A stepper whose lineages each have a row and a place, and share one clock."""

    def __init__(self, setup: Setup, state: State | None) -> None:
        self.setup = setup
        self.lineages = starting_lineages(setup, state)
        if state:
            self.clock = state.arrays["clock"]
        else:
            self.clock = new_clock(setup.time, setup.sample.size)
        self.table = place_table(self.lineages)

    @property
    def time(self) -> float:
        return float(self.clock["time"][0])

    @property
    def remaining(self) -> int:
        return int(self.clock["remaining"][0])

    def buffer(self) -> RecordBuffer:
        return buffer_for(self.setup, RECORDS if self.setup.detail.events else min(RECORDS, self.remaining + 1))

    def begin(self, phase: Phase) -> list[Output]:
        if not phase.habitat_changed:
            return []
        _, output = rehouse(self.setup, self.lineages, phase)
        self.table = place_table(self.lineages)
        self.clock["remaining"] = np.count_nonzero(self.lineages.labels.rate_counts)
        return [output]

    def speciate_all(self) -> list[Output]:
        self.clock["remaining"] = 0
        return speciate_all(self.lineages, self.time)

    def state(self) -> State:
        return State(Stage.CLASSICAL, arrays_of(self.lineages) | {"clock": self.clock})
