"""Raising the water level: trace every lineage up to it, merge those that have met, and raise it again."""

import math

import numpy as np

from coalescence.algorithms.independent.merge import claim_places, merge_partners
from coalescence.algorithms.independent.walk import BLOCK, LANES, walk
from coalescence.algorithms.ledger import Journal, new_journal, written
from coalescence.algorithms.lineages import (
    close_ranks,
    first_rows,
    rehouse,
    speciate_all,
    starting_lineages,
    state_of,
)
from coalescence.algorithms.stepper import Setup, State, Stepper, later
from coalescence.events.records import COALESCENCE, EVENT, Output
from coalescence.kernels.jit import Records
from coalescence.kernels.places import empty_table
from coalescence.kernels.random import stream
from coalescence.model.model import Phase

STREAM = 0

# What a level costs beyond its events, in events: for each lineage, and once.
LEVEL_COST, FIXED_COST = 3.5, 20_000
EVENTS_A_THREAD = 6_000_000  # in a level, for steady progress
RECORDS = 400_000  # in a level, to bound memory
TASK_ROWS = 1 << 15
TASK_EVENTS = 40_000  # at least, to be worth handing to a thread

_NO_COALESCENCES = np.empty(0, COALESCENCE)
_UNTRACKED = np.empty(0, np.int64)


class Independent(Stepper):
    sees_coalescences = False

    def __init__(self, setup: Setup, state: State | None) -> None:
        self.setup = setup
        self.key = stream(setup.seed, STREAM)  # the same for every sample time, so that they share one past
        self.lineages = starting_lineages(setup, state)
        # Zeros cost nothing until the threads write to them.
        self.times = state["times"] if state else np.zeros(setup.sample.size)
        if setup.time and not state:
            self.times.fill(setup.time)
        self.level = float(state["level"][0]) if state else setup.time
        self.table = empty_table(self.remaining)
        self.all_events = setup.detail.events or setup.detail.genealogy
        self.links = setup.detail.community and not setup.detail.genealogy
        # Estimates that only place the levels: events in a unit of time, and merges in an event.
        self.turnover, self.merging = math.inf, 1.0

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
        rows, output = rehouse(self.setup, self.lineages, phase, all_events=self.all_events)
        self.times[rows] = phase.start
        self._drop_ended()
        return [output]

    def advance(self, phase: Phase, pause: float) -> list[Output]:
        rows, steps = self.remaining, self._steps_to_take()
        self.turnover = min(self.turnover, phase.world.fastest)
        level = min(later(self.level, steps / self.turnover), phase.end, pause)
        tasks = self._tasks(rows * steps)
        room = 3 * LANES * self.setup.rates + int(1.2 * len(tasks[0]) * steps * self._recorded())
        buffers = np.empty(len(tasks) * room, EVENT).reshape(-1, room)
        walked = self.setup.workers.map(lambda n: self._walk(phase, tasks[n], level, buffers[n]), range(len(tasks)))
        outputs = [output for parts, _ in walked for output in parts]
        merged = self._merge(level, outputs)

        # Both estimates fall slowly, in case a level was quiet by chance.
        events = sum(count for _, count in walked)
        self.turnover = max(events / rows / (level - self.level), self.turnover / 2)
        self.merging = max(merged / max(events, 1) * (rows / max(rows - merged, 1)) ** -0.5, self.merging / 8, 1e-15)
        self.level = level
        return outputs

    def _recorded(self) -> float:
        """Records for each event, at most."""
        rates = self.setup.model.config.speciation
        counted = int(self.lineages.ledger.rates.max()) if len(rates) > 1 else 1
        return counted if self.all_events else sum(rates[:counted])

    def _steps_to_take(self) -> float:
        """Events for each lineage: the balance of a level's cost against tracing twice what has merged."""
        rows = self.remaining
        best = math.sqrt(2 * (LEVEL_COST + FIXED_COST / rows) / self.merging)
        steady = max(EVENTS_A_THREAD * self.setup.workers.count / rows, 4.0)
        small = max(RECORDS / rows, 0.3 if self.all_events else 0.04) / self._recorded()
        return min(best, steady, small)

    def _tasks(self, work: float) -> list[range]:
        rows, threads = self.remaining, self.setup.workers.count
        shares = max(1, min(int(work / TASK_EVENTS), threads * max(1, min(32, rows // (threads * LANES)))))
        size = min(-(-rows // shares), TASK_ROWS)
        size += -size % LANES if size > LANES else 0  # so that no lanes stand idle
        return [range(start, min(start + size, rows)) for start in range(0, rows, size)]

    def _walk(self, phase: Phase, rows: range, level: float, buffer: Records) -> tuple[list[Output], int]:
        outputs, events, start, scratch = [], 0, rows.start, np.zeros(1, BLOCK)
        while start < rows.stop:
            self.setup.workers.check()
            journal = Journal(buffer, _NO_COALESCENCES, np.zeros(2, np.int64), self.all_events)
            start, count = walk(
                phase.world, self.key, self.lineages, self.times, journal, scratch, start, rows.stop, level
            )
            events += count
            if journal.used[0]:
                outputs.append(written(journal))
                buffer = np.empty_like(buffer) if start < rows.stop else buffer
        return outputs, events

    def _merge(self, level: float, outputs: list[Output]) -> int:
        rows, workers = self.remaining, self.setup.workers
        tasks = self._tasks(rows)
        table = self.table[: 2 * rows + 2]
        workers.map(lambda task: table[2 * task.start : 2 * task.stop + 2].fill(0), tasks)
        tracked = self.setup.detail.names or self.setup.rates > 1
        partners = np.full(rows, -1) if tracked else _UNTRACKED
        merged: int = sum(
            workers.map(lambda task: claim_places(self.lineages, table, partners, task.start, task.stop), tasks)
        )
        if tracked:
            journal = new_journal(merged * self.setup.rates * self.links, all_events=False, coalescences=True)
            merge_partners(self.lineages, journal, partners, level)
            outputs.append(written(journal))
        self._drop_ended()
        return merged

    def _drop_ended(self) -> None:
        rows = close_ranks(self.lineages, self.remaining, self.times)
        self.lineages, self.times = first_rows(self.lineages, rows), self.times[:rows]

    def speciate_all(self) -> list[Output]:
        outputs = speciate_all(self.lineages, self.level)
        self._drop_ended()
        return outputs

    def state(self) -> State:
        return state_of(self.lineages) | {"times": self.times, "level": np.array([self.level])}
