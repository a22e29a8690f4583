"""The stage in which lineages leap."""

import numpy as np

from coalescence.algorithms.common.bookkeeping import RecordBuffer, written
from coalescence.algorithms.common.lineages import (
    Lineages,
    arrays_of,
    buffer_for,
    rehouse,
    saved_lineages,
    speciate_all,
)
from coalescence.algorithms.leaping import spans
from coalescence.algorithms.leaping.clusters import empty_points
from coalescence.algorithms.leaping.crossing import CLUSTER
from coalescence.algorithms.leaping.ground import ground_of, shape_on
from coalescence.algorithms.leaping.levels import DEPTH, levels_of
from coalescence.algorithms.leaping.pending import ITEM, STATUS, Field
from coalescence.algorithms.state import Stage, State
from coalescence.algorithms.stepper import Setup, Span, Stepper
from coalescence.events.records import Output, pick
from coalescence.kernels.places import empty_table
from coalescence.kernels.streams import Stream
from coalescence.model.model import Phase
from coalescence.model.rules import Rules


def leaps_state(lineages: Lineages, time: float) -> State:
    """The state from which `Leaps` takes these lineages on."""
    rows = len(lineages.places.x)
    status = np.zeros(1, STATUS)
    status["time"] = time
    status["rows"] = rows
    return State(Stage.LEAPS, arrays_of(lineages) | {"status": status, "order": np.arange(rows, dtype=np.int32)})


class Leaps(Stepper):
    """The stepper that takes all lineages across one top span after another."""

    is_leaping = True

    def __init__(self, setup: Setup, state: State | None) -> None:
        assert state
        self.setup = setup
        self.lineages = saved_lineages(state.arrays)
        self.status = state.arrays["status"]
        self.order = state.arrays["order"]
        rows = len(self.order)
        items = np.empty((DEPTH, rows), ITEM)
        depths = np.zeros(rows, np.uint8)
        self.scratch = items, depths, empty_table(rows)
        self.points = empty_points(rows)
        self.stack = np.empty(2 * rows + 200, CLUSTER)
        self.room = 1 << 16 if setup.detail.events else 0  # for the events that are not speciations

    @property
    def time(self) -> float:
        return float(self.status["time"][0])

    @property
    def remaining(self) -> int:
        return int(self.status["rows"][0])

    def _field(self, rules: Rules, buffer: RecordBuffer) -> Field:
        ground = ground_of(rules)
        levels = levels_of(shape_on(rules))
        assert ground
        return Field(rules, ground, levels, self.lineages, buffer, self.status, self.order, *self.scratch)

    def clustered_rows(self, rules: Rules) -> int:
        """The number of lineages that could not make even the shortest leap."""
        return spans.clustered_rows(self._field(rules, buffer_for(self.setup, 0)), self.points)

    def begin(self, phase: Phase) -> list[Output]:
        if not phase.habitat_changed:
            return []
        _, output = rehouse(self.setup, self.lineages, phase)
        living = np.flatnonzero(self.lineages.labels.rate_counts)
        self.order[: len(living)] = living
        self.status["rows"] = len(living)
        return [output]

    def advance(self, phase: Phase, pause: float) -> list[Output]:
        arrays = self.state().arrays
        span = Span(self.setup.key(Stream.LEAPS), phase.end, pause)
        # Only a run that records all events can fill its buffer, and must then start this call again.
        before = {name: column.copy() for name, column in arrays.items()} if self.room else {}
        while True:
            buffer = buffer_for(self.setup, self.remaining + 1 + self.room)
            if spans.advance(self._field(phase.rules, buffer), self.points, self.stack, span):
                events, found = written(buffer)
                return [Output(events, pick(found, np.argsort(found["time"], kind="stable")))]
            # A second try draws the same numbers, so running out of room biases nothing.
            self.room *= 4
            for name, column in before.items():
                arrays[name][:] = column

    def speciate_all(self) -> list[Output]:
        self.status["rows"] = 0
        return speciate_all(self.lineages, self.time)

    def state(self) -> State:
        return State(Stage.LEAPS, arrays_of(self.lineages) | {"status": self.status, "order": self.order})
