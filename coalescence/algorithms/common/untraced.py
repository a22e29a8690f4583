"""Lineages whose places no longer matter: the last one, or any number that have spread over the whole torus."""

import math

import numpy as np

from coalescence.algorithms.common.bookkeeping import RecordBuffer, note_event, note_merge, set_prior, written
from coalescence.algorithms.common.clock import later
from coalescence.algorithms.common.lineages import Lineages, arrays_of, buffer_for, living, saved_lineages, speciate_all
from coalescence.algorithms.state import Stage, State
from coalescence.algorithms.stepper import Setup, Stepper
from coalescence.events.records import UNKNOWN, UNKNOWN_TIME, Output
from coalescence.frozen.loners import WORTH_LEAVING
from coalescence.frozen.skipping import RARE_SPECIATION
from coalescence.kernels.draws.ziggurat import waiting_time
from coalescence.kernels.jit import Arrays, Ints, Records, Words, i64, inline, kernel, u64
from coalescence.kernels.random import below, chance_of, draw, unit
from coalescence.kernels.streams import Stream
from coalescence.model.dispersal.parents import Place
from coalescence.model.landscape.grid import on_torus
from coalescence.model.landscape.mixed import Mixed
from coalescence.model.model import Phase
from coalescence.model.rules import rates_left_below

# The counters of the draws from an event's key.
FOR_MIGRATION = 0
FOR_WAIT = 2
FOR_LINEAGE = 3
FOR_KIND = 4
FOR_X = 5
FOR_Y = 6
FOR_INDEX = 7
FOR_PARTNER = 8
FOR_LAST_PLACES = 9  # and on, one for each row

CLOCK = np.dtype(
    [
        ("time", "f8"),
        ("draws", "u8"),
        ("turnover", "f8"),  # 0 if it is not known
        ("meeting", "f8"),  # the rate for each ordered pair
        ("deme", "i8"),  # 0 if places are not known
        ("barred", "f8"),  # the time until which nobody can speciate
    ],
    align=True,
)


def leaves_last_untraced(setup: Setup) -> bool:
    """Whether skipping stops tracing its last lineage, as it does where that would take long."""
    rate = setup.model.config.speciation[0]
    if setup.edition >= 3:
        return rate * WORTH_LEAVING < 1
    return setup.edition == 2 and rate < RARE_SPECIATION


def _state(arrays: Arrays, **fields: float) -> State:
    """The state of some lineages, with a clock whose other fields are 0."""
    clock = np.zeros(1, CLOCK)
    for name, value in fields.items():
        clock[name] = value
    return State(Stage.UNTRACED, arrays | {"clock": clock})


def last_lineage(setup: Setup, phase: Phase, lineages: Lineages, time: float) -> State:
    """The state in which the one living lineage only waits to speciate, in an unknown place."""
    arrays = arrays_of(living(lineages))
    landscape = phase.rules.landscape
    rates = phase.rules.turnover.rates
    rate = float(rates[0]) if len(rates) == 1 else 0.0  # with a map of turnover, it hangs on the unknown place
    barred = time
    if isinstance(landscape, Mixed) and arrays["y"][0] < landscape.meta.top:  # it must first reach the metacommunity
        migration_rate = rate * float(chance_of(landscape.migration))
        with np.errstate(over="ignore"):
            barred += waiting_time(draw(setup.key(Stream.UNTRACED), FOR_MIGRATION)) / migration_rate
    for name, unknown in (("x", UNKNOWN), ("y", UNKNOWN), ("indices", UNKNOWN), ("priors", math.nan)):
        arrays[name][:] = unknown
    return _state(arrays, time=time, turnover=rate, barred=barred)


def mixed_lineages(lineages: Lineages, time: float, turnover: float, meeting: float, deme: int) -> State:
    """The state for lineages that have spread over the whole torus, where any two meet at one rate."""
    arrays = arrays_of(living(lineages))
    arrays["priors"][:] = math.nan
    return _state(arrays, time=time, turnover=turnover, meeting=meeting, deme=deme, barred=time)


@inline
def _anywhere(deme: int, key: u64) -> Place:
    """Draw a place on the torus, or give an unknown one if `deme` is 0."""
    if not deme:
        return i64(UNKNOWN), i64(UNKNOWN), i64(UNKNOWN)
    x = on_torus(i64(draw(key, FOR_X) >> u64(32)))
    y = on_torus(i64(draw(key, FOR_Y) >> u64(32)))
    return x, y, below(draw(key, FOR_INDEX), deme)


@kernel
def _advance(
    thresholds: Words, lineages: Lineages, buffer: RecordBuffer, clocks: Records, rows: Ints, key: u64, until: float
) -> None:
    """Apply the untraced lineages' meetings and speciations, up to the end of a phase."""
    clock = clocks[0]
    places, labels = lineages
    count = len(rows)
    most_rates = 1
    events_until_recount = 0
    clock["time"] = min(max(clock["time"], clock["barred"]), until)
    while count:
        # Speciations are drawn at the highest rate that anyone counts for, and thinned. That rate only falls.
        if events_until_recount <= 0:
            most_rates = 1
            events_until_recount = count // 8
            for row in rows[:count]:
                most_rates = max(most_rates, i64(labels.rate_counts[row]))
        clock["draws"] = clock["draws"] + u64(1)
        events_until_recount -= 1
        event = draw(key, clock["draws"])
        meetings = count * (count - 1.0) * clock["meeting"]
        highest_speciation = chance_of(thresholds[most_rates - 1])
        rate = meetings + count * clock["turnover"] * highest_speciation
        if rate > 0.0:
            clock["time"] = min(later(clock["time"], waiting_time(draw(event, FOR_WAIT)) / rate), until)
        else:
            clock["time"] = until
        if clock["time"] == until:
            break

        position = below(draw(event, FOR_LINEAGE), count)
        place = _anywhere(clock["deme"], event)
        row = rows[position]
        is_meeting = unit(draw(event, FOR_KIND)) * rate <= meetings
        if is_meeting:
            places_on = 1 + below(draw(event, FOR_PARTNER), count - 1)  # to any lineage but this one
            other = rows[(position + places_on) % count]
            note_merge(labels, buffer, other, row, clock["time"], place)
        else:
            live_rates = rates_left_below(thresholds, i64(labels.rate_counts[row]), most_rates, event)
            note_event(labels, buffer, row, live_rates, clock["time"], place, place)
            set_prior(labels, row, np.nan)
        if labels.rate_counts[row] == 0:
            count -= 1
            rows[position] = rows[count]

    # Those that are left have forgotten where they were, so each gets a place drawn afresh.
    for row in rows[:count]:
        own_key = draw(draw(key, clock["draws"]), FOR_LAST_PLACES + row)
        places.x[row], places.y[row], places.indices[row] = _anywhere(clock["deme"], own_key)


class Untraced(Stepper):
    """The stage in which only meetings and speciations are drawn, and no moves."""

    def __init__(self, setup: Setup, state: State | None) -> None:
        assert state
        self.setup = setup
        self.lineages = saved_lineages(state.arrays)
        self.clock = state.arrays["clock"]

    @property
    def time(self) -> float:
        return float(self.clock["time"][0])

    @property
    def remaining(self) -> int:
        return int(np.count_nonzero(self.lineages.labels.rate_counts))

    def begin(self, phase: Phase) -> list[Output]:
        return []

    def advance(self, phase: Phase, pause: float) -> list[Output]:
        if not self.clock["turnover"][0]:
            return speciate_all(self.lineages, UNKNOWN_TIME)
        rows = np.flatnonzero(self.lineages.labels.rate_counts)
        key = self.setup.key(Stream.UNTRACED)
        buffer = buffer_for(self.setup, len(rows))._replace(all_events=False)
        _advance(phase.rules.thresholds, self.lineages, buffer, self.clock, rows, key, phase.end)
        return [written(buffer)]

    def speciate_all(self) -> list[Output]:
        return speciate_all(self.lineages, self.time)

    def state(self) -> State:
        return State(Stage.UNTRACED, arrays_of(self.lineages) | {"clock": self.clock})
