"""Tracing on past each speciation, without changing the run.

A lineage that speciates goes on as the ancestor of its species. Ancestors move and speciate by the model's rules, with
separate random numbers, among the real lineages, whose events are given. When the two meet, the real one carries both
on. That is exact, since lineages are independent until they meet, and no path depends on which others are traced.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from coalescence.algorithms.common.clock import check_clock
from coalescence.events.records import EVENT
from coalescence.kernels.draws.ziggurat import waiting_time
from coalescence.kernels.jit import Flags, Ints, Record, Records, Words, i64, inline, kernel, outline, u64
from coalescence.kernels.machine import bits_of
from coalescence.kernels.places import Places, empty_table, enter_rows, occupy, vacate
from coalescence.kernels.random import below, draw, happens, stream, threshold, unit
from coalescence.kernels.streams import Stream
from coalescence.model.dispersal.parents import draw_parent
from coalescence.model.landscape.displacement import displaced
from coalescence.model.model import Model, Phase
from coalescence.model.rules import Rules, turnover_at

# A turn is what befalls a row. `other` is the row that carries it on from here, or one of two kinds of speciation.
TURN = np.dtype([("time", "f8"), ("row", "i8"), ("other", "i8")])
SAMPLED = -1  # a real lineage's, which starts a species of the sample
UNSAMPLED = -2  # an ancestor's
_CLOCK = np.dtype(
    [
        *((name, "f8") for name in ("time", "hazard", "horizon")),  # the hazard that is left until an ancestor moves
        *((name, "u8") for name in ("key", "draws", "threshold")),
        *((name, "i8") for name in ("ancestors", "lineages", "turns")),
    ]
)
_REAL = -1
_GONE = -2
STEPS = 2_000_000


class Traced(NamedTuple):
    """The real lineages and the ancestors, with a row for each sampled individual."""

    places: Places
    table: Words
    ancestors: Ints  # their rows
    positions: Ints  # of each row in that list, or _REAL, or _GONE
    carrying: Ints  # whether any species descends from the row's lineage
    turns: Records


@inline
def _next_draw(clock: Record) -> u64:
    clock["draws"] += u64(1)
    return draw(clock["key"], clock["draws"])


@inline
def _note(traced: Traced, clock: Record, row: int, other: int) -> None:
    """Add a turn at the present time."""
    turn = traced.turns[clock["turns"]]
    turn["time"] = clock["time"]
    turn["row"] = row
    turn["other"] = other
    clock["turns"] += 1


@inline
def _end(traced: Traced, clock: Record, row: int) -> None:
    """Mark a row as ended, and take it off the list of ancestors if it is there."""
    position = traced.positions[row]
    if position >= 0:
        clock["ancestors"] -= 1
        last = traced.ancestors[clock["ancestors"]]
        traced.ancestors[position] = last
        traced.positions[last] = position
    traced.positions[row] = _GONE
    clock["lineages"] -= 1


@outline
def _move(traced: Traced, clock: Record, row: int, x: int, y: int, index: int) -> None:
    """Move a row to a place. If that is taken, a real lineage carries both on."""
    vacate(traced.table, traced.places, row)
    resident = occupy(traced.table, traced.places, row, x, y, index)
    if resident < 0:
        return
    takes_over = traced.positions[row] == _REAL and (traced.positions[resident] != _REAL or row < resident)
    if takes_over:
        vacate(traced.table, traced.places, resident)
        occupy(traced.table, traced.places, row, x, y, index)
    ended, survivor = (resident, row) if takes_over else (row, resident)
    if traced.carrying[ended]:
        traced.carrying[survivor] = 1
        _note(traced, clock, ended, survivor)
    _end(traced, clock, ended)


@outline
def _speciate(traced: Traced, clock: Record, row: int) -> bool:
    """Note a row's speciation, after which it is an ancestor. Returns False if it ends instead, past the horizon."""
    real = traced.positions[row] == _REAL
    _note(traced, clock, row, SAMPLED if real else UNSAMPLED)
    traced.carrying[row] = 1
    if clock["time"] >= clock["horizon"]:
        vacate(traced.table, traced.places, row)
        _end(traced, clock, row)
        return False
    if real:
        traced.positions[row] = clock["ancestors"]
        traced.ancestors[clock["ancestors"]] = row
        clock["ancestors"] += 1
    return True


@kernel
def _trace(rules: Rules, traced: Traced, clocks: Records, events: Records, until: float) -> int:
    """Apply the real lineages' events, and the ancestors' own between them, up to a time.

    Returns how many of the events it applied before it had to pause, or −1 once it has reached that time.
    """
    clock = clocks[0]
    places = traced.places
    done = 0
    for _ in range(STEPS):
        if clock["turns"] + 2 > len(traced.turns):
            break
        following = events[done]["time"] if done < len(events) else until
        rate = clock["ancestors"] * rules.fastest if clock["lineages"] > 1 else 0.0
        if rate > 0 and clock["hazard"] < rate * (following - clock["time"]):  # an ancestor's event comes first
            clock["time"] = min(clock["time"] + clock["hazard"] / rate, following)
            clock["hazard"] = waiting_time(_next_draw(clock))
            row = traced.ancestors[below(_next_draw(clock), clock["ancestors"])]
            turnover = turnover_at(rules.turnover, places.x[row], places.y[row])
            if unit(_next_draw(clock)) * rules.fastest > turnover:  # events are tried at the fastest rate, and thinned
                continue
            speciates = places.y[row] >= rules.first_speciating_row and happens(_next_draw(clock), clock["threshold"])
        else:  # a real lineage's event, or the end
            if rate > 0:
                clock["hazard"] -= rate * (following - clock["time"])
            clock["time"] = following
            if done == len(events):
                return -1
            event = events[done]
            row = event["lineage"]
            speciates = event["speciation"]
            done += 1
            if traced.positions[row] != _REAL:
                raise RuntimeError("the events do not form a genealogy: one names a lineage that has ended")
            if not speciates:
                _move(traced, clock, row, i64(event["to_x"]), i64(event["to_y"]), event["to_index"])
                continue
        # What is left is an ancestor's move, or a speciation, after which the lineage may go on as an ancestor.
        if not speciates or _speciate(traced, clock, row):
            x, y, index = draw_parent(rules.landscape, i64(places.x[row]), i64(places.y[row]), _next_draw(clock))
            _move(traced, clock, row, i64(x), i64(y), i64(index))
    return done


@kernel
def _move_all(traced: Traced, clocks: Records, rows: Ints, ends: Places) -> None:
    """Move some rows to the places `ends`, at the present time."""
    for n in range(len(rows)):
        _move(traced, clocks[0], rows[n], i64(ends.x[n]), i64(ends.y[n]), ends.indices[n])


class Ancestors:
    """The ancestors of one result's species, as they are traced.

    Each ends at its first speciation from the time `horizon` on, since it can then join no younger branch.
    """

    def __init__(self, model: Model, time: float, seed: int, speciation: float, horizon: float) -> None:
        self.model = model
        self.start = time
        self.seed = seed
        self.phase = model.phase_at(time, time)
        places = model.samples[time].places()
        size = model.samples[time].size
        self.traced = Traced(
            places,
            empty_table(size),
            ancestors=np.zeros(size, np.int64),
            positions=np.full(size, _REAL),
            carrying=np.zeros(size, np.uint8),
            turns=np.empty(size + 1024, TURN),
        )
        enter_rows(self.traced.table, places, np.ones(size, np.uint8))
        key = stream(seed, Stream.PHYLOGENY, int(bits_of(time)), int(bits_of(speciation)))
        hazard = -math.log(unit(draw(key, 0)))  # the run's own draws count from 1
        self.clock = np.zeros(1, _CLOCK)
        self.clock["time"] = time
        self.clock["hazard"] = hazard
        self.clock["horizon"] = horizon
        self.clock["key"] = key
        self.clock["threshold"] = threshold(speciation)
        self.clock["lineages"] = size

    @property
    def are_alone(self) -> bool:
        """Whether every real lineage has ended."""
        return bool(self.clock["ancestors"][0] == self.clock["lineages"][0])

    def _turns(self) -> Records:
        """The turns since the last call."""
        count = int(self.clock["turns"][0])
        self.clock["turns"] = 0
        return self.traced.turns[:count].copy()

    def _within_phase(self, events: Records, until: float) -> Iterator[Records]:
        """Yield the turns up to a time in the present phase, in pieces."""
        while (done := _trace(self.phase.rules, self.traced, self.clock, events, until)) >= 0:
            check_clock(float(self.clock["time"][0]), self.phase.rules.fastest, int(self.clock["ancestors"][0]))
            events = events[done:]
            yield self._turns()
        yield self._turns()

    def _begin(self, phase: Phase) -> Records:
        """Start a phase, and move the ancestors whose places it lacks. Returns any turns."""
        self.phase = phase
        if phase.habitat_changed:
            rows, ends = displaced(phase, self.seed, self.traced.places, self.traced.positions >= 0)
            _move_all(self.traced, self.clock, rows, ends)
        return self._turns()

    def living(self) -> tuple[Ints, Places, Flags]:
        """The rows that have not ended, their places, and which of them are real lineages."""
        rows = np.flatnonzero(self.traced.positions != _GONE)
        return rows, Places(*(column[rows] for column in self.traced.places)), self.traced.positions[rows] == _REAL

    def follow(self, events: Records | None, until: float = math.inf) -> Iterator[Records]:
        """The turns up to the last of these events; or with none, to the time `until`."""
        if events is None:
            events = np.empty(0, EVENT)
        else:
            until = float(events["time"][-1])
        while self.phase.end <= until and self.phase.end < math.inf:
            cut = events["time"].searchsorted(self.phase.end)
            yield from self._within_phase(events[:cut], self.phase.end)
            yield self._begin(self.model.phase_at(self.start, self.phase.end))
            events = events[cut:]
        yield from self._within_phase(events, until)
