"""Gillespie's next-reaction method: every lineage knows its next event's time, and a heap finds the first."""

import numpy as np

from coalescence.algorithms.common.bookkeeping import RecordBuffer, has_room, written
from coalescence.algorithms.common.clock import check_clock, later
from coalescence.algorithms.common.lineages import Lineages, draw_event, move
from coalescence.algorithms.common.serial import STEPS, Serial
from coalescence.algorithms.state import Stage, State
from coalescence.algorithms.stepper import Setup, Span
from coalescence.events.records import Output
from coalescence.kernels.draws.ziggurat import waiting_time
from coalescence.kernels.jit import Record, Records, Words, i64, inline, kernel, u64
from coalescence.kernels.places import Places
from coalescence.kernels.random import draw
from coalescence.kernels.streams import Stream
from coalescence.model.model import Phase
from coalescence.model.rules import Rules, Turnover, turnover_at

REACTION = np.dtype([("time", "f8"), ("row", "i8")], align=True)
BRANCHES = 4  # a node's children fill one cache line


@inline
def _next_draw(clock: Record, key: u64) -> u64:
    clock["draws"] += u64(1)
    return draw(key, clock["draws"])


@inline
def lineage_wait(turnover: Turnover, places: Places, row: int, bits: u64) -> float:
    """Draw the time until a row's next event, at the turnover of its cell."""
    return waiting_time(bits) / turnover_at(turnover, places.x[row], places.y[row])


@inline
def sink(heap: Records, size: int, node: int, time: float, row: int) -> None:
    """Put a reaction at a node, or as far below it as it belongs."""
    while BRANCHES * node + 1 < size:
        soonest = first = BRANCHES * node + 1
        for child in range(first + 1, min(first + BRANCHES, size)):
            soonest = child if heap[child]["time"] < heap[soonest]["time"] else soonest
        if time <= heap[soonest]["time"]:
            break
        heap[node] = heap[soonest]
        node = soonest
    heap[node]["time"] = time
    heap[node]["row"] = row


@kernel
def _schedule(turnover: Turnover, lineages: Lineages, heap: Records, clocks: Records, key: u64) -> None:
    """Draw the time of every living row's next event, and build the heap from its leaves up."""
    clock = clocks[0]
    node = clock["remaining"]
    for row in range(clock["rows"]):
        if lineages.labels.rate_counts[row]:
            node -= 1
            time = clock["time"] + lineage_wait(turnover, lineages.places, row, _next_draw(clock, key))
            sink(heap, clock["remaining"], node, time, row)


@kernel
def _advance(
    rules: Rules, lineages: Lineages, table: Words, heap: Records, buffer: RecordBuffer, clocks: Records, span: Span
) -> None:
    """Apply events in time order, until it is time to pause."""
    key, until, pause, _ = span
    clock = clocks[0]
    for _ in range(STEPS // 2):
        if clock["remaining"] == 0 or clock["time"] >= pause or not has_room(buffer, len(rules.thresholds)):
            return
        just_after_now = later(clock["time"], 0.0)  # no two events may share a time
        clock["time"] = min(max(heap[0]["time"], just_after_now), until)
        if clock["time"] == until:
            return
        row = heap[0]["row"]
        # A lineage that coalesces is always the one that moved, so only the heap's top is ever removed.
        live_rates, end = draw_event(rules, lineages, row, _next_draw(clock, key))
        if move(lineages, table, buffer, row, live_rates, clock["time"], end):
            time = clock["time"] + lineage_wait(rules.turnover, lineages.places, row, _next_draw(clock, key))
        else:
            clock["remaining"] -= 1  # and the heap's last entry takes the top
            time = heap[clock["remaining"]]["time"]
            row = heap[clock["remaining"]]["row"]
        sink(heap, clock["remaining"], i64(0), time, row)


class Gillespie(Serial):
    """The stepper of Gillespie's algorithm."""

    def __init__(self, setup: Setup, state: State | None) -> None:
        super().__init__(setup, state)
        self.heap = state.arrays["heap"] if state else np.empty(self.remaining, REACTION)
        self.key = setup.key(Stream.GILLESPIE)

    def begin(self, phase: Phase) -> list[Output]:
        outputs = super().begin(phase)
        # Waiting has no memory, so all times may be drawn afresh.
        _schedule(phase.rules.turnover, self.lineages, self.heap, self.clock, self.key)
        return outputs

    def advance(self, phase: Phase, pause: float) -> list[Output]:
        check_clock(self.time, phase.rules.fastest)
        buffer = self.buffer()
        _advance(
            phase.rules, self.lineages, self.table, self.heap, buffer, self.clock, Span(self.key, phase.end, pause)
        )
        return [written(buffer)]

    def state(self) -> State:
        return State(Stage.GILLESPIE, super().state().arrays | {"heap": self.heap[: self.remaining]})
