"""The lineages of one run on the levels: where they are, and what befalls them."""

import math

import numpy as np

from coalescence.algorithms.multiscale.levels.ladder import Ladder, Rung, ladder_for
from coalescence.algorithms.multiscale.network import HOP
from coalescence.algorithms.multiscale.schedule import age_at, resolution_of
from coalescence.algorithms.multiscale.walking.places import PLACE, Stretch
from coalescence.algorithms.multiscale.walking.transfers import climb, descended, entered
from coalescence.algorithms.multiscale.walking.walk import (
    FATE,
    NEXT_EVENT,
    TURN,
    Rows,
    Walk,
    chain,
    walk_alone,
    walk_together,
)
from coalescence.algorithms.stepper import Workers
from coalescence.events.records import by_time, join_records, pick
from coalescence.frozen.multiscale import HEIRS, LEAST_EVENTS
from coalescence.kernels.jit import Ints, Records, u64
from coalescence.kernels.machine import bits_of
from coalescence.kernels.pieces import even_share
from coalescence.kernels.places import Places
from coalescence.kernels.random import draw, stream
from coalescence.kernels.streams import Stream
from coalescence.model.landscape.displacement import displaced
from coalescence.model.model import Model, Phase

CLOCK = np.dtype([("time", "f8"), ("origin", "f8"), ("phase", "f8"), ("level", "i8")], align=True)
MANY_ROWS = 10_000  # for each so many, a level is cut into one more span, up to four
ROWS_IN_ONE_SPAN = 100_000  # the most rows for each thread in a span, so that a span takes only a moment
ROWS_FOR_A_THREAD = 1000
TASKS_PER_THREAD = 4
LANES = 32

_SAME_NODES = np.empty((0, HEIRS), HOP)
_WALKING, _ENTERING, _DESCENDING = range(3)  # the random streams of a phase


class Crowd:
    """The lineages on a level. Where they pause, and how their work is cut up, never change what happens."""

    def __init__(
        self, model: Model, sample_time: float, seed: int, workers: Workers, *, is_mortal: bool = True
    ) -> None:
        self.model = model
        self.sample_time = sample_time
        self.seed = seed
        self.workers = workers
        self.resolution = resolution_of(model)
        self.speciation = np.array(model.config.speciation, float)
        self.is_mortal = is_mortal
        self.places = np.empty(0, PLACE)
        self.time = sample_time
        self.origin = sample_time  # from which ages count
        self.phase_start = sample_time
        self.level = 0
        self._ladder: Ladder | None = None
        self._stretch: Stretch | None = None

    def clock(self) -> Records:
        """The crowd's times and level. With the places, they are all that must be saved."""
        return np.array([(self.time, self.origin, self.phase_start, self.level)], CLOCK)

    def restore(self, clock: Records, places: Records) -> None:
        self.time, self.origin, self.phase_start, self.level = clock[0].item()
        self.places = places

    @property
    def ladder(self) -> Ladder:
        if not self._ladder:
            self._ladder = ladder_for(self.model, self.model.epoch_at(self.origin).rules)
        return self._ladder

    def rung(self, level: int) -> Rung:
        return self.ladder.rung(level, self._watch, self.workers.map)

    def _watch(self, activity: str) -> None:
        """Show what the ladder is building, and stop if the run has been interrupted."""
        self.workers.check()
        self.workers.activity = activity

    def start_of(self, level: int) -> float:
        """The time at which a level starts."""
        return self.origin + age_at(self.ladder.exact_time, level)

    def _key(self, purpose: int) -> u64:
        """The key of one of the present phase's streams."""
        sample = int(bits_of(self.sample_time))
        phase = int(bits_of(self.phase_start))
        return stream(self.seed, Stream.MULTISCALE, sample, phase, purpose)

    def stretch(self, phase: Phase) -> Stretch:
        """The rates and the key with which lineages walk on the present level."""
        if not self._stretch:
            length = age_at(self.ladder.exact_time, max(self.level, 1))
            may_speciate = bool(phase.rules.thresholds[-1])  # not yet, under protracted speciation
            speciation = self.speciation * may_speciate
            with np.errstate(over="ignore"):
                key = draw(self._key(_WALKING), self.level)
            least_rate = LEAST_EVENTS * self.resolution / length
            self._stretch = Stretch(key, least_rate, 1 / length, speciation, self.is_mortal)
        return self._stretch

    def enter(self, phase: Phase, cells: Places, origin: float, time: float) -> None:
        """Take lineages from the map: at the origin, or at the end of the exact process, which stands for level 0."""
        self.time = time
        self.origin = origin
        self.phase_start = phase.start
        self.level = 0
        self._ladder = self._stretch = None
        first = self.rung(0)
        self.places = entered(self.ladder.mesh, self._key(_ENTERING), cells)
        if time < self.start_of(1):
            climb(first.level, first.level, _SAME_NODES, self.stretch(phase), self.places)

    def begin(self, phase: Phase) -> None:
        """Start a phase.

        If the habitat has changed, the lineages go back to the map. Those that it crowds together meet on fine scales
        again, so their age starts anew.
        """
        self.phase_start = phase.start
        self._stretch = None
        if phase.habitat_changed:
            rungs = [self.rung(level) for level in range(self.level + 1)]
            cells = descended(self.ladder.ground, self.ladder.mesh, rungs, self._key(_DESCENDING), self.places)
            rows, ends = displaced(phase, self.seed, cells, np.ones(len(self.places), bool))
            for column, moved in zip(cells, ends, strict=True):
                column[rows] = moved
            self.enter(phase, cells, phase.start, phase.start)

    def _climb(self, phase: Phase) -> None:
        """Move all lineages up to the next level."""
        lower = self.rung(self.level)
        upper = self.rung(self.level + 1)
        self.level += 1
        self._stretch = None
        heirs = _SAME_NODES if upper.heirs is None else upper.heirs
        climb(lower.level, upper.level, heirs, self.stretch(phase), self.places)

    def advance(self, phase: Phase, pause: float, rate_counts: Ints) -> Records:
        """Trace for a moment, and return the turns in order. Then `keep` the rows that have not ended."""
        while self.time >= self.start_of(self.level + 1):
            self._climb(phase)
        start = self.start_of(self.level)
        end = self.start_of(self.level + 1)
        rows = len(self.places)
        # Many lineages are merged often, so that few are traced twice, and the caller soon hears of them.
        spans_for_merging = min(rows // MANY_ROWS + 1, 4)
        spans_for_hearing = rows // (ROWS_IN_ONE_SPAN * self.workers.count)
        spans = spans_for_merging + spans_for_hearing
        span = 1.001 * (end - start) / spans  # a little long, so that rounding leaves no sliver at the level's end
        until = max(self.time + span, math.nextafter(self.time, math.inf))
        until = min(until, end, phase.end, pause)

        walk = Walk(self.rung(self.level).level, self.stretch(phase), self.time - start, until - start)
        turns = self._walk(walk, rate_counts, rows * len(self.speciation))
        turns = by_time(turns, "row")
        turns["time"] += start
        self.time = until
        return turns

    def _walk(self, walk: Walk, rate_counts: Ints, room: int) -> Records:
        """Walk all lineages, with room for so many turns in each task. A task that lacks room is run again."""
        size = len(self.places)
        rows = Rows(self.places, rate_counts, np.empty(size, PLACE), np.empty(size, FATE), np.empty(size, NEXT_EVENT))
        threads = self.workers.count
        tasks = 1 if threads == 1 else min(size // ROWS_FOR_A_THREAD + 1, TASKS_PER_THREAD * threads)

        # First each lineage walks as if it were alone.
        def trace_alone(task: int) -> None:
            share = even_share(size, task, tasks)
            walk_alone(walk, rows, share.start, share.stop, np.empty(LANES, np.int64))

        self.workers.map(trace_alone, range(tasks))

        # Then those with the same fate are chained together, and each chain is walked again to find where it met.
        table = np.empty(2 * size, np.int64)
        heads = table[: chain(rows.fates, table)]
        counts = rate_counts.copy()

        def trace_together(task: int) -> tuple[Records, int]:
            turns = np.empty(room, TURN)
            share = heads[even_share(len(heads), task, tasks)]
            return turns, walk_together(walk, rows, share, counts, turns)

        traced = self.workers.map(trace_together, range(tasks))
        needed = max(count for _, count in traced)
        if needed > room:
            return self._walk(walk, rate_counts, needed)
        self.places = rows.ends
        parts = [turns[:count] for turns, count in traced]
        return parts[0] if tasks == 1 else join_records(parts, TURN)

    def keep(self, rows: Ints) -> None:
        """Drop all rows but these."""
        self.places = pick(self.places, rows)
