"""One rank's region: running it, winding it back, and taking it through a change of habitat."""

import math
from typing import Any, NamedTuple

import numpy as np

from coalescence.algorithms.common.bookkeeping import RecordBuffer, note_event, written
from coalescence.algorithms.common.lineages import (
    Lineages,
    buffer_for,
    in_order_of_place,
    living,
    place_of,
    starting_lineages,
)
from coalescence.algorithms.skipping.cells import MISSES_LEFT
from coalescence.algorithms.skipping.counts import counted_arrays, listed_lineages, sampled_arrays
from coalescence.algorithms.state import Stage, State
from coalescence.algorithms.stepper import Setup
from coalescence.backends.mpi.migrants import empty_migrants, pack
from coalescence.backends.mpi.regions.counted import CountedRegion, counted_region, counted_region_arrays
from coalescence.backends.mpi.regions.listed import (
    ListedRegion,
    enqueue_all,
    listed_region,
    listed_region_arrays,
    unqueued_arrays,
)
from coalescence.backends.mpi.regions.loop import NEEDS_ROOM, SENT_OUT, Border, Migrants, run_region
from coalescence.events.records import Output
from coalescence.kernels.jit import Ints, i64, kernel
from coalescence.kernels.places import Places
from coalescence.model.landscape.displacement import displaced
from coalescence.model.model import Phase

ENDLESS = 2**62  # steps
FIRST_ROOM = 64  # the length that the arrays of records and of emigrants start with


class Backup(NamedTuple):
    engine: ListedRegion | CountedRegion
    records: Ints  # how many the buffer had
    next_time: float


def _copy(value: Any, copies: dict[int, Any]) -> Any:
    """A deep copy of nested tuples of arrays, several times quicker than `deepcopy`.

    `copies` has the arrays copied so far, so that one which occurs twice stays one.
    """
    if isinstance(value, tuple):
        return tuple.__new__(type(value), [_copy(item, copies) for item in value])
    if isinstance(value, np.ndarray) and id(value) not in copies:
        copies[id(value)] = np.frombuffer(bytearray(value.tobytes()), value.dtype).reshape(value.shape)
    return copies.get(id(value), value)


@kernel
def _evict(lineages: Lineages, buffer: RecordBuffer, rows: Ints, ends: Places, time: float, migrants: Ints) -> None:
    """Record the moves of these rows to their `ends`, and pack them as migrants."""
    places, labels = lineages
    for number in range(len(rows)):
        row = rows[number]
        end = place_of(ends, number)
        note_event(labels, buffer, row, i64(labels.rate_counts[row]), time, place_of(places, row), end)
        pack(labels, row, time, end, migrants, number)


class Region:
    """One rank's part of the landscape, with its lineages. `setup.sample` is its share."""

    def __init__(self, setup: Setup, border: Border, state: State | None) -> None:
        self.setup = setup
        self.border = border
        self.nobody = self._migrants(0)  # an empty inbox
        self.buffer = buffer_for(setup, FIRST_ROOM)
        self.next_time = 0.0  # of the next event, as of the last `run`
        self.engine: ListedRegion | CountedRegion
        if state:
            self.engine = self._engine(state, 0, 0)
        elif setup.traits.counts_lineages and not setup.model.phase_at(setup.time, setup.time).changes_ahead:
            self.engine = self._engine(State(Stage.COUNTS, sampled_arrays(setup)), 0, 0)
        else:
            self._queue(starting_lineages(setup, None), setup.time, 0)

    def _migrants(self, count: int) -> Ints:
        return empty_migrants(count, self.setup.rates, named=self.setup.detail.names)

    def _engine(self, state: State, rows: int, cells: int) -> ListedRegion | CountedRegion:
        """The arrays that the kernels run on, from a state, with room for at least so many rows and cells."""
        arrays = state.arrays
        detail = self.setup.detail
        if state.stage == Stage.COUNTS:
            return counted_region(arrays, max(rows, 1), max(cells, len(arrays["records"])), detail)
        return listed_region(arrays, rows, detail, gillespie=self.setup.algorithm == "gillespie")

    def _queue(self, lineages: Lineages, time: float, draws: int) -> None:
        """Make the engine one that lists these lineages, with `draws` random numbers used so far."""
        self.engine = region = self._engine(State(Stage.QUEUE, unqueued_arrays(lineages, time, draws)), 0, 0)
        assert isinstance(region, ListedRegion)
        enqueue_all(region, self.setup.model.epochs[0].rules.turnover, self.border.key)

    @property
    def remaining(self) -> int:
        return int(self.engine.clock["remaining"][0])

    @property
    def time(self) -> float:
        """The time of the last thing that happened."""
        return float(self.engine.clock["time"][0])

    def state(self) -> State:
        if isinstance(self.engine, ListedRegion):
            return State(Stage.QUEUE, listed_region_arrays(self.engine))
        return State(Stage.COUNTS, counted_region_arrays(self.engine))

    def run(self, phase: Phase, until: float, inbox: Ints, *, steps: int = ENDLESS, to_first: bool = False) -> Ints:
        """Take in the `inbox`, apply the region's events up to a time, and return its emigrants.

        With `to_first`, it stops after one emigrant. Whichever array runs out of room is enlarged on the way.
        """
        most_rows = self.remaining + len(inbox)
        rows = len(self.engine.free)  # 0 where lineages are only counted, and need none
        if len(inbox) and 0 < rows < most_rows:  # the immigrants might not fit
            self.engine = self._engine(self.state(), most_rows * 3 // 2, 0)
        migrants = Migrants(inbox, self._migrants(1 if to_first else FIRST_ROOM), np.zeros(2, np.int64))
        while True:
            self.next_time = run_region(self.engine, phase.rules, self.border, migrants, self.buffer, until, steps)
            most_records = max(self.buffer.used.tolist()) + self.setup.rates  # after one more event
            if self.next_time == NEEDS_ROOM:
                assert isinstance(self.engine, CountedRegion)
                self.engine = self._engine(self.state(), 0, 3 * len(self.engine.cells.records) // 2)
            elif migrants.used[SENT_OUT] == len(migrants.outbox) and not to_first:
                migrants = migrants._replace(outbox=np.concatenate([migrants.outbox, migrants.outbox]))
            elif most_records > len(self.buffer.events):
                events = np.concatenate([self.buffer.events] * 2)
                coalescences = np.concatenate([self.buffer.coalescences] * 2)
                self.buffer = self.buffer._replace(events=events, coalescences=coalescences)
            else:
                return migrants.outbox[: migrants.used[SENT_OUT]]

    def backup(self) -> Backup:
        """A copy of the region as it is now, to wind back to."""
        return Backup(_copy(self.engine, {}), self.buffer.used.copy(), self.next_time)

    def restore(self, backup: Backup, *, last: bool) -> None:
        """Go back to a backup. `last` says that it will not be needed again."""
        self.engine = backup.engine if last else _copy(backup.engine, {})
        self.buffer.used[:] = backup.records
        self.next_time = backup.next_time

    def take_output(self) -> Output:
        """The records so far, which the region then forgets."""
        output = written(self.buffer)
        self.buffer = buffer_for(self.setup, FIRST_ROOM)
        return output

    def wait_until(self, time: float) -> None:
        """Move the clock on to the end of a phase. The rates may change there, so the next event is drawn afresh."""
        if time < math.inf:
            self.engine.clock["time"] = time
            self.engine.clock["draws"] += 1
            if isinstance(self.engine, CountedRegion):
                self.engine.clock[MISSES_LEFT] = 0

    def lineages(self) -> Lineages:
        """The lineages in order of place, since the numbers of rows depend on when arrays were enlarged."""
        if isinstance(self.engine, CountedRegion):
            return listed_lineages(self.setup, self.state().arrays)
        return in_order_of_place(living(Lineages(self.engine.places, self.engine.labels)))

    def evict(self, phase: Phase) -> tuple[Ints, Places, Output]:
        """Remove the lineages whose places do not exist in a phase's habitat.

        Returns them as migrants, the places that they were in, and the records of their moves.
        """
        setup = self.setup
        places, labels = self.lineages()
        rows, ends = displaced(phase, setup.seed, places, labels.rate_counts > 0)
        buffer = buffer_for(setup, len(rows))
        migrants = self._migrants(len(rows))
        _evict(Lineages(places, labels), buffer, rows, ends, phase.start, migrants)
        staying = living(Lineages(places, labels))
        self._queue(staying, phase.start, int(self.engine.clock["draws"][0]))
        return migrants, Places(*(column[rows] for column in places)), written(buffer)

    def start_skipping(self) -> None:
        """Turn listed lineages into counts, as skipping may once the habitat has changed for the last time."""
        if isinstance(self.engine, ListedRegion):
            arrays = counted_arrays(self.setup, self.lineages(), self.time)
            arrays["status"]["draws"] = self.engine.clock["draws"]
            self.engine = self._engine(State(Stage.COUNTS, arrays), 0, 0)
