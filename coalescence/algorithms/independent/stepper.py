"""Raising the water level: trace every lineage up to it, merge those that have met, and raise it again."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from coalescence.algorithms.bookkeeping import RecordBuffer, new_buffer, written
from coalescence.algorithms.clock import check_clock, later
from coalescence.algorithms.independent.merge import claim_places, merge_partners
from coalescence.algorithms.independent.walk import BLOCK, LANES, walk
from coalescence.algorithms.lineages import (
    arrays_of,
    compact_rows,
    first_rows,
    rehouse,
    speciate_all,
    starting_lineages,
)
from coalescence.algorithms.state import Stage, State
from coalescence.algorithms.stepper import Setup, Stepper
from coalescence.events.records import COALESCENCE, EventBuffers, Output
from coalescence.kernels.jit import Records
from coalescence.kernels.places import empty_table
from coalescence.kernels.random import stream
from coalescence.kernels.streams import Stream
from coalescence.model.model import Phase

# What a level costs beyond its events, in events: for each lineage, and once.
LEVEL_COST, FIXED_COST = 2.5, 20_000
EVENTS_PER_THREAD = 6_000_000  # in a level, for steady progress
RECORDS = 400_000  # in a level, to bound memory
TASK_ROWS = 1 << 15
TASK_EVENTS = 40_000  # at least, to be worth handing to a thread

_NO_COALESCENCES = np.empty(0, COALESCENCE)
_UNTRACKED = np.empty(0, np.int64)


class Pace(NamedTuple):
    """What a machine's levels are placed by, in events."""

    fixed_cost: float
    most_events: float


class Independent(Stepper):
    sees_coalescences = False

    def __init__(self, setup: Setup, state: State | None) -> None:
        self.setup = setup
        self.key = stream(setup.seed, Stream.INDEPENDENT)  # the same for every sample time, so that they share one past
        self.lineages = starting_lineages(setup, state)
        # Zeros cost nothing until the threads write to them.
        self.times = state.arrays["times"] if state else np.zeros(setup.sample.size)
        if setup.time and not state:
            self.times.fill(setup.time)
        self.level = float(state.arrays["level"][0]) if state else setup.time
        self.table, self.memories = empty_table(0), EventBuffers()
        self.all_events = setup.detail.events or setup.detail.genealogy
        self.links = setup.detail.community and not setup.detail.genealogy
        # Estimates that only place the levels: events in a unit of time, and merges in an event.
        self.turnover, self.merging = math.inf, 1.0
        self.traced = 0  # events, those of lineages that have met unnoticed included
        self.recorded = 1.0  # records for each event, at most
        self.pace = Pace(FIXED_COST, EVENTS_PER_THREAD * setup.workers.count)

    @property
    def time(self) -> float:
        return self.level

    @property
    def remaining(self) -> int:
        return len(self.times)

    def begin(self, phase: Phase) -> list[Output]:
        self.turnover = math.inf
        if not phase.habitat_changed:
            return []
        outputs: list[Output] = []
        self._merge(self.level, outputs)  # a state that was pieced together may hold a place twice
        rows, output = rehouse(self.setup, self.lineages, phase, all_events=self.all_events)
        self.times[rows] = phase.start
        self._drop_ended()
        return [*outputs, output]

    def advance(self, phase: Phase, pause: float) -> list[Output]:
        return self.rise(phase, self.next_level(phase, pause))

    def next_level(self, phase: Phase, pause: float, ranks: int = 1) -> float:
        """The balance of a level's cost against tracing twice what has merged."""
        self.turnover = min(self.turnover, phase.rules.fastest)
        rows, rates = max(self.remaining, 1), self.setup.model.config.speciation
        counted = self._most_rates() if len(rates) > 1 else 1
        self.recorded = counted if self.all_events else sum(rates[:counted])
        fixed_cost = self.pace.fixed_cost * min(ranks, 2)  # ranks also wait for each other
        best = math.sqrt(2 * (LEVEL_COST + fixed_cost / rows) / self.merging)
        steady = max(self.pace.most_events / rows, 4.0)
        small = max(RECORDS / (rows * ranks), 0.3 if self.all_events else 0.04) / self.recorded
        return min(later(self.level, min(best, steady, small) / self.turnover), phase.end, pause)

    def rise(self, phase: Phase, level: float, before_merging: Callable[[int], None] | None = None) -> list[Output]:
        """Trace all lineages up to a level. `before_merging` is told how many events that took."""
        check_clock(self.level, phase.rules.fastest)
        rows, outputs = self.remaining, list[Output]()
        events = self._trace(phase, level, outputs) if rows else 0
        self.traced += events
        if before_merging:
            before_merging(events)
        merged = self._merge(level, outputs)
        if rows:
            # Both estimates fall slowly, in case a level was quiet by chance.
            thinning = (rows / max(rows - merged, 1)) ** -0.5
            self.turnover = max(events / rows / (level - self.level), self.turnover / 2)
            self.merging = max(merged / max(events, 1) * thinning, self.merging / 8, 1e-15)
        self.level = level
        return outputs

    def _most_rates(self) -> int:
        return int(self.lineages.labels.rate_counts.max(initial=1))

    def _trace(self, phase: Phase, level: float, outputs: list[Output]) -> int:
        steps = (level - self.level) * self.turnover
        tasks = self._tasks(self.remaining * steps)
        room = 3 * LANES * self.setup.rates + int(1.2 * len(tasks[0]) * steps * self.recorded)
        memories = self.memories.empty(len(tasks) * room).reshape(-1, room)
        walked = self.setup.workers.map(lambda n: self._walk(phase, tasks[n], level, memories[n]), range(len(tasks)))
        outputs.extend(output for parts, _ in walked for output in parts)
        return sum(count for _, count in walked)

    def _tasks(self, work: float) -> list[range]:
        rows, threads = self.remaining, self.setup.workers.count
        shares = max(1, min(int(work / TASK_EVENTS), threads * max(1, min(32, rows // (threads * LANES)))))
        size = min(-(-rows // shares), TASK_ROWS)
        size += -size % LANES if size > LANES else 0  # so that no lanes stand idle
        return [range(start, min(start + size, rows)) for start in range(0, rows, size)]

    def _walk(self, phase: Phase, rows: range, level: float, memory: Records) -> tuple[list[Output], int]:
        outputs, events, start, scratch = [], 0, rows.start, np.zeros(1, BLOCK)
        while start < rows.stop:
            self.setup.workers.check()
            buffer = RecordBuffer(memory, _NO_COALESCENCES, np.zeros(2, np.int64), self.all_events)
            start, count = walk(
                phase.rules, self.lineages, self.times, buffer, scratch, (self.key, start, rows.stop, level)
            )
            events += count
            if buffer.used[0]:
                outputs.append(written(buffer))
                memory = np.empty_like(memory) if start < rows.stop else memory
        return outputs, events

    def _merge(self, level: float, outputs: list[Output]) -> int:
        rows, workers = self.remaining, self.setup.workers
        if not rows:
            return 0
        if len(self.table) < 2 * rows + 2:
            self.table = empty_table(0)  # the old one goes first
            self.table = empty_table(rows)
        tasks, table = self._tasks(rows), self.table[: 2 * rows + 2]
        workers.map(lambda task: table[2 * task.start : 2 * task.stop + 2].fill(0), tasks)
        tracked = self.setup.detail.names or self.setup.rates > 1
        partners = np.full(rows, -1) if tracked else _UNTRACKED
        merged: int = sum(
            workers.map(lambda task: claim_places(self.lineages, table, partners, task.start, task.stop), tasks)
        )
        if tracked:
            buffer = new_buffer(merged * self.setup.rates if self.links else 0, all_events=False, coalescences=True)
            merge_partners(self.lineages, buffer, partners, level)
            outputs.append(written(buffer))
        self._drop_ended()
        return merged

    def _drop_ended(self) -> None:
        rows = compact_rows(self.lineages, self.remaining, self.times)
        self.lineages, self.times = first_rows(self.lineages, rows), self.times[:rows]

    def speciate_all(self) -> list[Output]:
        outputs = speciate_all(self.lineages, self.level)
        self._drop_ended()
        return outputs

    def state(self) -> State:
        arrays = arrays_of(self.lineages) | {"times": self.times, "level": np.array([self.level])}
        return State(Stage.INDEPENDENT, arrays)


def pieced_together(pieces: list[tuple[State, Fraction, Fraction]]) -> State:
    """One state from several ranks' states, each between two fractions of its rows."""
    arrays = dict(pieces[0][0].arrays)
    rows = [slice(int(state.lineages * start), int(state.lineages * stop)) for state, start, stop in pieces]
    for name in arrays.keys() - {"level"}:
        arrays[name] = np.concatenate([state.arrays[name][own] for (state, *_), own in zip(pieces, rows, strict=True)])
    return State(Stage.INDEPENDENT, arrays)
