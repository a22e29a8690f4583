"""The lineages of one run on the levels: where they are, and what befalls them."""

import math

import numpy as np

from coalescence.algorithms.multiscale.levels.ladder import Ladder, Rung, Watcher, ladder_for
from coalescence.algorithms.multiscale.network import HOP
from coalescence.algorithms.multiscale.schedule import age_at, resolution_of
from coalescence.algorithms.multiscale.walking.places import PLACE, Stretch
from coalescence.algorithms.multiscale.walking.transfers import climb, descended, entered
from coalescence.algorithms.multiscale.walking.walk import (
    FATE,
    NEXT_EVENT,
    NONE,
    TURN,
    Rows,
    Walk,
    chain,
    walk_alone,
    walk_together,
)
from coalescence.algorithms.stepper import Workers
from coalescence.events.records import join_records, pick
from coalescence.frozen.multiscale import HEIRS, LEAST_EVENTS
from coalescence.kernels.jit import Ints, Records, u64
from coalescence.kernels.machine import bits_of
from coalescence.kernels.places import Places
from coalescence.kernels.random import stream
from coalescence.kernels.streams import Stream
from coalescence.model.landscape.displacement import displaced
from coalescence.model.model import Model, Phase

# Ages count from the `origin`, and `phase` is the start of the phase that the time is in.
CLOCK = np.dtype([("time", "f8"), ("origin", "f8"), ("phase", "f8"), ("level", "i8")])
EVENTS_AT_ONCE = 4_000_000  # for each thread, roughly
ROWS_FOR_A_THREAD = 1000
TASKS_PER_THREAD = 4

_SAME_NODES = np.empty((0, HEIRS), HOP)


class Crowd:
    """Where it pauses, and how its work is cut up, never change what happens."""

    def __init__(self, model: Model, sample_time: float, seed: int, workers: Workers, watch: Watcher) -> None:
        self.model = model
        self.sample_time = sample_time
        self.seed = seed
        self.workers = workers
        self.watch = watch
        self.resolution = resolution_of(model)
        self.speciation = np.array(model.config.speciation, float)
        self.mortal_from = -math.inf  # before which a lineage goes on after it speciates
        self.clock = np.zeros(1, CLOCK)
        self.places = np.empty(0, PLACE)
        self._ladder: Ladder | None = None

    def restore(self, clock: Records, places: Records) -> None:
        self.clock = clock
        self.places = places

    @property
    def time(self) -> float:
        return float(self.clock["time"][0])

    @property
    def level(self) -> int:
        return int(self.clock["level"][0])

    @property
    def ladder(self) -> Ladder:
        if not self._ladder:
            self._ladder = ladder_for(self.model.epoch_at(self.clock["origin"][0]).rules, self.resolution)
        return self._ladder

    def rung(self, level: int) -> Rung:
        return self.ladder.rung(level, self.watch)

    def start_of(self, level: int) -> float:
        return float(self.clock["origin"][0]) + age_at(self.ladder.exact_time, level)

    def _key(self, purpose: int = 0) -> u64:
        times = bits_of(self.sample_time), bits_of(self.clock["phase"][0])
        return stream(self.seed, Stream.MULTISCALE, *map(int, times), self.level, purpose)

    def stretch(self, phase: Phase) -> Stretch:
        length = age_at(self.ladder.exact_time, max(self.level, 1))
        speciation = self.speciation * bool(phase.rules.thresholds[-1])
        mortal_from = self.mortal_from - self.start_of(self.level)
        return Stretch(self._key(), LEAST_EVENTS * self.resolution / length, 1 / length, speciation, mortal_from)

    def enter(self, phase: Phase, cells: Places, origin: float, time: float) -> None:
        """From the map, at the origin or at the end of the exact process, which stands for level 0."""
        self.clock[0] = time, origin, phase.start, 0
        self._ladder = None
        first = self.rung(0)
        self.places = entered(self.ladder.mesh, self._key(purpose=2), cells)
        if time < self.start_of(1):
            climb(first.level, first.level, _SAME_NODES, self.stretch(phase), self.places)

    def begin(self, phase: Phase) -> None:
        """Lineages that a change of habitat crowds together meet on fine scales again, so their age starts anew."""
        self.clock["phase"] = phase.start
        if phase.habitat_changed:
            rungs = [self.rung(level) for level in range(self.level + 1)]
            cells = descended(self.ladder.ground, self.ladder.mesh, rungs, self._key(purpose=1), self.places)
            rows, ends = displaced(phase, self.seed, cells, np.ones(len(self.places), bool))
            for column, moved in zip(cells, ends, strict=True):
                column[rows] = moved
            self.enter(phase, cells, phase.start, phase.start)

    def _climb(self, phase: Phase) -> None:
        lower = self.rung(self.level)
        upper = self.rung(self.level + 1)
        self.clock["level"] += 1
        heirs = _SAME_NODES if upper.heirs is None else upper.heirs
        climb(lower.level, upper.level, heirs, self.stretch(phase), self.places)

    def advance(self, phase: Phase, pause: float, rate_counts: Ints) -> tuple[Records, Ints]:
        """Trace for a moment. Returns the turns in order, and the rows' new counts of rates. Then call `keep`."""
        while self.time >= self.start_of(self.level + 1):
            self._climb(phase)
        start, end = self.start_of(self.level), self.start_of(self.level + 1)
        rows = len(self.places)
        # Many lineages are merged often, so that few are traced twice.
        spans = min(max(rows / ROWS_FOR_A_THREAD, 1), 4) + 64 * rows / (EVENTS_AT_ONCE * self.workers.count)
        until = self.time + (end - start) / int(spans) * 1.001
        until = min(max(until, math.nextafter(self.time, math.inf)), end, phase.end, pause)

        walk = Walk(self.rung(self.level).level, self.stretch(phase), self.time - start, until - start)
        turns, counts = self._walk(walk, rate_counts, rows * len(self.speciation))
        turns = pick(turns, np.lexsort((turns["row"], turns["time"])))
        turns["time"] += start
        self.clock["time"] = until
        return turns, counts

    def _walk(self, walk: Walk, rate_counts: Ints, room: int) -> tuple[Records, Ints]:
        """With room for so many turns in each task, or else once more."""
        size = len(self.places)
        rows = Rows(self.places, rate_counts, np.empty(size, PLACE), np.empty(size, FATE), np.empty(size, NEXT_EVENT))
        threads = self.workers.count
        tasks = 1 if threads == 1 else min(size // ROWS_FOR_A_THREAD + 1, TASKS_PER_THREAD * threads)
        self.workers.map(lambda n: walk_alone(walk, rows, n * size // tasks, (n + 1) * size // tasks), range(tasks))
        chain(rows.fates, np.full(2 * size, NONE))
        heads = np.flatnonzero(rows.fates["is_eventful"])
        counts = rate_counts.copy()

        def trace(task: int) -> tuple[Records, int]:
            turns = np.empty(room, TURN)
            share = heads[task * len(heads) // tasks : (task + 1) * len(heads) // tasks]
            return turns, walk_together(walk, rows, share, counts, turns)

        traced = self.workers.map(trace, range(tasks))
        needed = max(count for _, count in traced)
        if needed > room:
            return self._walk(walk, rate_counts, needed)
        self.places = rows.ends
        return join_records([turns[:count] for turns, count in traced], TURN), counts

    def keep(self, is_kept: Records) -> None:
        self.places = pick(self.places, is_kept)
