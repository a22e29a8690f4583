"""A system of coordinates and jump processes, and running it in chunks."""

import math
import time as clock
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Final, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from coalescence.errors import InputError
from coalescence.forward.compiling import as_records, explaining
from coalescence.forward.jumps.graph import KIND, NUMBER, Lists, build_graph, joined, lists_of
from coalescence.forward.jumps.loop import COORDINATE_STATUS, STATUS, Function, Machine, build_loop
from coalescence.forward.jumps.queue import empty_queue
from coalescence.kernels.counts import run_starts
from coalescence.kernels.jit import Floats, Ints, Records

ALL: Final = "all"
Needs = Sequence[Sequence[int]] | Ints | Literal["all"]
MOMENT = 0.02  # seconds between looks at the wall clock


@dataclass(frozen=True)
class Jumps:
    """Jump processes of one kind: one for each list in `needs`, or a single one that needs `ALL` coordinates.

    `clock(state, needed, number, random)` returns a wait, and whether that is only a bound: a time before which
    there is no jump, and at which the clock is asked again. `kernel(state, needed, number, random)` makes the jump.
    """

    clock: Function
    kernel: Function
    needs: Needs
    changes: Needs | None = None  # what the kernel needs, if not the same as the clock


@dataclass(frozen=True)
class Processor:
    """A sum along paths. `function(coordinate, duration, totals)` sees each segment once, from its start."""

    function: Function
    totals: int = 1  # how many numbers it keeps for each coordinate
    coordinates: Sequence[int] | Ints | None = None  # by default, all


def _watched_by(processor: Processor, count: int) -> Ints:
    """The coordinates that a processor watches, of so many."""
    return np.arange(count) if processor.coordinates is None else np.asarray(processor.coordinates)


class Counts(NamedTuple):
    """What one call of `System.run` has done."""

    time: float
    polls: int
    jumps: int


class System:
    """A system of coordinates that flow and jump.

    `flow(coordinate, duration)` moves one on, in place. A coordinate is a record of the `columns`.

    Times are kept from an origin that moves on once they pass `chunk`, so that short waits keep their precision.
    """

    def __init__(
        self,
        columns: Mapping[str, ArrayLike],
        flow: Function,
        jumps: Sequence[Jumps],
        processors: Sequence[Processor] = (),
        *,
        seed: int = 0,
        chunk: float = 10_000.0,
    ) -> None:
        self.state: Records = as_records(columns)
        count = len(self.state)
        read = [self._lists(kind.needs, "needs") for kind in jumps]
        changed = [self._lists(kind.needs if kind.changes is None else kind.changes, "changes") for kind in jumps]
        sizes = [len(lists.starts) - 1 for lists in read]
        if not sum(sizes) or sizes != [len(lists.starts) - 1 for lists in changed]:
            raise InputError("give at least one jump process, and as many lists in `changes` as in `needs`.")
        if not chunk > 0:
            raise InputError(f"chunk should be a length of time above 0, not {chunk}.")

        # Each processor has a row of totals for each coordinate that it watches.
        watched = [_watched_by(processor, count) for processor in processors]
        coordinates = lists_of(watched, count, "a processor's `coordinates`")
        watchers = np.bincount(coordinates.items, minlength=count)  # of each coordinate
        most_totals = max((processor.totals for processor in processors), default=0)
        totals = np.zeros((len(coordinates.items), most_totals))
        self.totals: list[Floats] = []  # each processor's, as a view
        for processor, (start, stop) in zip(processors, pairwise(coordinates.starts), strict=True):
            self.totals.append(totals[start:stop, : processor.totals])
        statuses = np.zeros(count, COORDINATE_STATUS)
        statuses["watchers"] = run_starts(watchers)
        statuses["watched"] = watchers

        self._machine = Machine(
            state=self.state,
            statuses=statuses,
            saved=np.empty_like(self.state),
            loans=np.zeros(count, np.int64),
            queue=empty_queue(sum(sizes)),
            graph=build_graph(joined(read), joined(changed), count, sizes),
            watchers=np.argsort(coordinates.items, kind="stable"),
            watcher_kinds=np.repeat(np.arange(len(processors)), np.diff(coordinates.starts)),
            totals=totals,
            status=np.array([(0.0, 0, 0, -1)], STATUS),
        )
        clocks = tuple(kind.clock for kind in jumps)
        kernels = tuple(kind.kernel for kind in jumps)
        self._loop = build_loop(flow, clocks, kernels, tuple(processor.function for processor in processors))
        self._random = np.random.default_rng(seed)
        self._chunk = chunk
        self._origin = Fraction(0)
        self._status = self._machine.status[0]

    def _lists(self, needs: Needs, what: str) -> Lists:
        count = len(self.state)
        rows = np.arange(count)[None] if isinstance(needs, str) else needs  # ALL is one list of every coordinate
        return lists_of(rows, count, f"`{what}`")

    @property
    def time(self) -> float:
        return float(self._origin + Fraction(self._status["time"]))

    def _move_origin(self, by: float) -> None:
        """Count all times from an origin that is so much later."""
        self._machine.queue.times[:] -= by
        self._machine.statuses["committed"] -= by
        self._status["time"] -= by
        self._origin += Fraction(by)

    def run(self, time: float = math.inf, *, seconds: float = math.inf, polls: float = math.inf) -> Counts:
        """Go on for so much model time, wall-clock time or polls of the queue, whichever runs out first.

        All of `state` is then up to date, and may be read or changed. Without a `time`, it also ends when no
        process will ever jump again.
        """
        if not (time >= 0 and seconds >= 0 and polls >= 0) or min(time, seconds, polls) == math.inf:
            raise InputError("say when to stop: give time, seconds or polls, as a number from 0 up.")
        machine = self._machine
        status = self._status
        loop = self._loop
        self._move_origin(status["time"])
        start = self._origin
        status["polls"] = 0
        status["jumps"] = 0
        status["faulty"] = -1
        with explaining("the flow, a clock, a kernel or a processor"):
            loop.schedule_all(machine, self._random)
            loop.poll(machine, self._random, 0.0, 0)  # which only compiles it

        deadline = clock.monotonic() + seconds
        batch = 16  # polls in one call, which is adjusted to take a moment
        try:
            while status["polls"] < polls and clock.monotonic() < deadline and status["faulty"] < 0:
                end = float(start + Fraction(time) - self._origin) if time < math.inf else math.inf
                due = float(machine.queue.times[-1])
                if due > end or due == math.inf:
                    if end < math.inf:
                        status["time"] = end
                    break
                if due > self._chunk:  # times are kept small, since a large float has coarse steps
                    self._move_origin(due)
                    continue
                began = clock.monotonic()
                polls_now = math.ceil(min(batch, polls - status["polls"]))
                loop.poll(machine, self._random, min(end, self._chunk), polls_now)
                if clock.monotonic() - began < MOMENT:
                    batch = min(2 * batch, 1 << 20)
                else:
                    batch = max(batch // 2, 1)
        finally:
            loop.commit_all(machine)

        if (faulty := status["faulty"]) >= 0:
            entry = machine.graph.entries[machine.graph.starts[faulty] :]
            kind, number = entry[KIND], entry[NUMBER]
            raise InputError(
                f"the clock of process {number} in jumps[{kind}] gave a wait that is negative "
                f"or NaN, at time {self.time:g}. For no jump at all, return math.inf."
            )
        elapsed = self._origin + Fraction(status["time"]) - start
        return Counts(float(elapsed), int(status["polls"]), int(status["jumps"]))
