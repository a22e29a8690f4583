"""The Independent algorithm's stepper, which raises a waterline through time.

A waterline is a time up to which all events have been applied. Every lineage is traced up to it, those that have met
are merged, and it is raised again.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from coalescence.algorithms.common.bookkeeping import EVENTS, RecordBuffer, written
from coalescence.algorithms.common.clock import check_clock, later
from coalescence.algorithms.common.lineages import (
    arrays_of,
    first_rows,
    rehouse,
    speciate_all,
    starting_lineages,
)
from coalescence.algorithms.independent.gaps import drop_ended
from coalescence.algorithms.independent.lanes import LANES
from coalescence.algorithms.independent.merge import Merger
from coalescence.algorithms.independent.plain_walk import WalkTask
from coalescence.algorithms.independent.streams import EventStreams, keys_of
from coalescence.algorithms.independent.walk import Walker, fits_lanes, walker
from coalescence.algorithms.state import Stage, State
from coalescence.algorithms.stepper import Setup, Stepper
from coalescence.events.records import COALESCENCE, EventBuffers, Output
from coalescence.kernels.counts import divide_up
from coalescence.kernels.jit import Floats, Records
from coalescence.model.habitats.epochs import Epoch
from coalescence.model.model import Phase

FIXED_COST = 40_000  # starting a waterline costs as much as so many events
EVENTS_PER_THREAD = 10_000_000  # the most in one waterline, so that progress is steady
RECORDS = 400_000  # the records that one waterline aims for, which bounds its memory

# What those two limits always allow a lineage in a waterline, however many lineages there are.
FEWEST_EVENTS_EACH = 4.0
FEWEST_EVENT_RECORDS_EACH = 0.3  # where all events are recorded
FEWEST_SPECIATIONS_EACH = 0.04  # where only they are

TASK_ROWS = 1 << 17
TASKS_PER_THREAD = 6
TASK_EVENTS = 40_000  # the fewest events that are worth handing to a thread

SAVED_WATERLINE = "level"  # its name in a checkpoint
_NO_COALESCENCES = np.empty(0, COALESCENCE)


class Pace(NamedTuple):
    """The costs by which a machine's waterlines are placed, in events."""

    fixed_cost: float
    most_events: float


class Independent(Stepper):
    """The stepper of the Independent algorithm. Where its waterlines lie never changes the result."""

    sees_coalescences = False
    keeps_times = False  # of each row's last event. A walk that always finishes its waterline needs none.
    waterline_cost = 3.5  # for each lineage, in events

    def __init__(self, setup: Setup, state: State | None) -> None:
        self.setup = setup
        self.lineages = starting_lineages(setup, state)
        # Zeros cost nothing until the threads write to them.
        self.times = np.zeros(len(self.lineages.places.x) if self.keeps_times else 0)
        if state and "times" in state.arrays:
            self.times = state.arrays["times"]
        elif setup.time:
            self.times.fill(setup.time)
        self.waterline = float(state.arrays[SAVED_WATERLINE][0]) if state else setup.time
        self.merger = Merger(setup)
        self.memories = EventBuffers()
        self.all_events = setup.detail.events or setup.detail.genealogy
        self.links = setup.detail.community and not setup.detail.genealogy
        # Estimates that only place the waterlines: events in a unit of time, and merges in an event.
        self.turnover = math.inf
        self.merging = 1.0
        self.traced = 0  # events, those of lineages that have met unnoticed included
        self.recorded = 1.0  # records for each event, at most
        self.pace = Pace(FIXED_COST, EVENTS_PER_THREAD * setup.workers.count)

    @property
    def time(self) -> float:
        return self.waterline

    @property
    def remaining(self) -> int:
        return len(self.lineages.places.x)

    def begin(self, phase: Phase) -> list[Output]:
        self.turnover = math.inf
        if not phase.habitat_changed:
            return []
        outputs = self.merge_all()
        rows, output = rehouse(self.setup, self.lineages, phase, all_events=self.all_events)
        if self.keeps_times:
            self.times[rows] = phase.start
        self._drop_ended()
        return [*outputs, output]

    def advance(self, phase: Phase, pause: float) -> list[Output]:
        return self.rise(phase, self.next_waterline(phase, pause))

    def next_waterline(self, phase: Phase, pause: float, ranks: int = 1) -> float:
        """The time of the next waterline, which balances its own cost against tracing twice what has met."""
        self.turnover = min(self.turnover, phase.rules.fastest)
        rows = max(self.remaining, 1)
        rates = self.setup.model.config.speciation
        live_rates = self._most_rates() if len(rates) > 1 else 1
        self.recorded = live_rates if self.all_events else sum(rates[:live_rates])
        fixed_cost = self.pace.fixed_cost * min(ranks, 2)  # ranks also wait for each other
        # All of these are in events for each lineage. Over s of them, each costs cost ÷ s for the waterline and
        # merging × s ÷ 2 for lineages that have met unnoticed, and the sum is least at this s.
        cheapest = math.sqrt(2 * (self.waterline_cost + fixed_cost / rows) / self.merging)

        # Progress and memory set limits, but not so low that a large sample spends its time on waterlines.
        for_progress = max(self.pace.most_events / rows, FEWEST_EVENTS_EACH)
        fewest_records = FEWEST_EVENT_RECORDS_EACH if self.all_events else FEWEST_SPECIATIONS_EACH
        for_memory = max(RECORDS / (rows * ranks), fewest_records) / self.recorded
        wait = min(cheapest, for_progress, for_memory) / self.turnover
        return min(later(self.waterline, wait), phase.end, pause)

    def rise(self, phase: Phase, waterline: float, before_merging: Callable[[int], None] | None = None) -> list[Output]:
        """Trace all lineages up to a waterline. `before_merging` is told how many events that took."""
        check_clock(self.waterline, phase.rules.fastest)
        rows = self.remaining
        outputs = list[Output]()
        events = self._trace(phase, waterline, outputs) if rows else 0
        self.traced += events
        if before_merging:
            before_merging(events)
        merged = self._merge(waterline, outputs, phase.epoch)
        if rows:
            # Both estimates fall slowly, in case a waterline was quiet by chance.
            thinning = (rows / max(rows - merged, 1)) ** -0.5  # fewer lineages will meet less often
            seen_turnover = events / rows / (waterline - self.waterline)
            seen_merging = merged / max(events, 1)
            self.turnover = max(seen_turnover, self.turnover / 2)
            self.merging = max(seen_merging * thinning, self.merging / 8, 1e-15)
        self.waterline = waterline
        return outputs

    def _most_rates(self) -> int:
        """The most speciation rates that any lineage still counts for."""
        return int(self.lineages.labels.rate_counts.max(initial=1))

    def _trace(self, phase: Phase, waterline: float, outputs: list[Output]) -> int:
        """Trace all rows up to a waterline, and add their records to `outputs`. Returns the number of events."""
        self.streams(phase)  # their tables are built once, and not by each thread
        steps = (waterline - self.waterline) * self.turnover
        tasks = self._tasks(self.remaining * steps)
        ample_records = int(1.2 * len(tasks[0]) * steps * self.recorded)  # a fifth more than a task is expected to give
        room = 3 * LANES * self.setup.rates + ample_records
        memories = self.memories.empty(len(tasks) * room).reshape(-1, room)

        def walk_task(number: int) -> tuple[list[Output], int]:
            return self._walk(phase, tasks[number], waterline, memories[number])

        events = 0
        for task_outputs, task_events in self.setup.workers.map(walk_task, range(len(tasks))):
            outputs.extend(task_outputs)
            events += task_events
        return events

    def _tasks(self, work: float) -> list[range]:
        """Cut the rows into ranges for the threads, given the `work` in events."""
        rows = self.remaining
        threads = self.setup.workers.count
        tasks_per_thread = max(1, min(TASKS_PER_THREAD, rows // (threads * LANES)))
        worthwhile_tasks = int(work / TASK_EVENTS)
        count = max(1, min(worthwhile_tasks, threads * tasks_per_thread))
        size = min(divide_up(rows, count), TASK_ROWS)
        if size > 4 * LANES:  # a whole number of blocks, so that no lanes stand idle
            size = divide_up(size, LANES) * LANES
        return [range(start, min(start + size, rows)) for start in range(0, rows, size)]

    def streams(self, phase: Phase) -> Any:
        return EventStreams(keys_of(self.setup.seed), phase.epoch.tables)

    def first_moment(self) -> float:
        """The time up to which every row's events have been applied."""
        return self.waterline

    def last_moment(self, phase: Phase, waterline: float) -> float:
        """The last moment that a waterline includes. Nothing else happens at the very moment at which a phase ends."""
        return float(np.nextafter(waterline, 0.0)) if waterline == phase.end else waterline

    def walker(self, phase: Phase, rows: range, waterline: float) -> Walker:
        task = WalkTask(rows.start, rows.stop, self.first_moment(), self.last_moment(phase, waterline))
        return walker(self.streams(phase), phase.rules, self.lineages, task, self.reached(phase, rows, waterline))

    def reached(self, phase: Phase, rows: range, waterline: float) -> Floats | None:
        """How far each row has come, if they must be traced one by one."""
        if fits_lanes(phase.rules, phase.epoch.fullest, self.waterline, waterline):
            return None
        return np.zeros(len(rows))

    def _walk(self, phase: Phase, rows: range, waterline: float, memory: Records) -> tuple[list[Output], int]:
        """Trace one task's rows up to a waterline. Returns their records, and the number of events."""
        outputs = []
        events = 0
        start = rows.start
        done = False
        go_on = self.walker(phase, rows, waterline)
        while not done:
            self.setup.workers.check()
            buffer = RecordBuffer(memory, _NO_COALESCENCES, np.zeros(2, np.int64), self.all_events)
            start, count, done = go_on(buffer, start)
            events += count
            if buffer.used[EVENTS]:
                outputs.append(written(buffer))
                memory = memory if done else np.empty_like(memory)
        return outputs, events

    def _merge(self, waterline: float, outputs: list[Output], epoch: Epoch | None) -> int:
        """Merge the rows that share a place, and return how many ended.

        Given the `epoch`, it takes a quicker way that may miss a few. That does no harm: they go on together.
        """
        if not self.remaining:
            return 0
        merged, pairs = self.merger.claim(self.lineages, self._tasks(self.remaining), epoch)
        if pairs:
            records_each = self.setup.rates if self.links else 0
            outputs += pairs.merge(self.lineages, waterline, records_each, self.setup.workers.map)
        self._drop_ended()
        return merged

    def merge_all(self) -> list[Output]:
        """Merge even those that the last waterline missed."""
        outputs: list[Output] = []
        self._merge(self.waterline, outputs, None)
        return outputs

    def rehearse_ending(self, phase: Phase) -> list[Output]:
        self.merger.rehearse(self.lineages)
        return self.merge_all() + self.speciate_all()

    def _drop_ended(self) -> None:
        tasks = self._tasks(self.remaining) if self.remaining else []
        rows = drop_ended(self.lineages, self.times, tasks, self.setup.workers.map)
        self.lineages, self.times = first_rows(self.lineages, rows), self.times[:rows]

    def speciate_all(self) -> list[Output]:
        outputs = speciate_all(self.lineages, self.waterline)
        self._drop_ended()
        return outputs

    def state(self) -> State:
        arrays = arrays_of(self.lineages) | {SAVED_WATERLINE: np.array([self.waterline])}
        if self.setup.edition == 1:
            arrays["times"] = self.times
        return State(Stage.INDEPENDENT, arrays)


def pieced_together(pieces: list[tuple[State, Fraction, Fraction]]) -> State:
    """One state from pieces of several ranks' states. A piece is a state's rows between two fractions of them."""
    first_state, _, _ = pieces[0]
    arrays = dict(first_state.arrays)
    for name in arrays.keys() - {SAVED_WATERLINE}:
        columns = []
        for state, start, stop in pieces:
            rows = slice(int(state.lineages * start), int(state.lineages * stop))
            columns.append(state.arrays[name][rows])
        arrays[name] = np.concatenate(columns)
    return State(Stage.INDEPENDENT, arrays)
