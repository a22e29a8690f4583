"""Skipping for the last few lineages on a matrix, which make millions of moves between two meetings.

Each has a clock of its own, and they wait in a tournament for their turns. A lineage's next move is drawn one turn
ahead, so that the processor can look it up while others move. Neither where it goes nor how long it would stay there
depends on anyone else. Whenever a lineage's company changes, its clock is drawn again: waiting has no memory.
"""

import math
from typing import NamedTuple

import numpy as np

from coalescence.algorithms.common.bookkeeping import (
    SAVED_LABELS,
    Labels,
    RecordBuffer,
    has_room,
    labels_of,
    note_event,
    note_merge,
    saved_labels,
    written,
)
from coalescence.algorithms.common.clock import later
from coalescence.algorithms.common.lineages import Lineages, buffer_for, speciate_all
from coalescence.algorithms.common.untraced import leaves_last_untraced
from coalescence.algorithms.skipping.counts import RECORDS, Counting
from coalescence.algorithms.skipping.stays import after_stay
from coalescence.algorithms.skipping.windows import Windows, lineages_in_sites, matrix_of, routes_of
from coalescence.algorithms.state import Stage, State
from coalescence.algorithms.stepper import Setup, Span, Stepper
from coalescence.events.records import Output
from coalescence.frozen.skipping import MOST_IN_COMPANY, MOST_STRAGGLERS
from coalescence.kernels.draws.ziggurat import waiting_time
from coalescence.kernels.jit import Ints, Record, Records, Words, i64, inline, kernel, outline, u64
from coalescence.kernels.machine import bits_of, rarely, select
from coalescence.kernels.random import below, draw, unit
from coalescence.kernels.streams import Stream
from coalescence.model.dispersal.parents import Place
from coalescence.model.landscape.matrix import Matrix, row_of_site
from coalescence.model.model import Phase
from coalescence.model.rules import Rules

STRAGGLER = np.dtype(
    [
        ("site", "i8"),
        ("due", "f8"),  # the time of its next event
        ("target", "i8"),  # where that event takes it, unless it lands on a neighbour
        ("live_rates", "i8"),  # the rates that it then still counts for
        ("stay", "f8"),  # how long it would then be there alone
    ]
)
CLOCK = np.dtype([("time", "f8"), ("draws", "u8"), ("is_stale", "i8")])  # stale: no event has been drawn for this phase
EVENTS_AT_ONCE = 1 << 23
# The counters of the draws from the key of a move, and from that of an event in company.
FOR_STAY, FOR_WAIT, FOR_NOTED_START, FOR_NOTED_END = range(4, 8)
FOR_KIND, FOR_END, FOR_START, FOR_RESIDENT = range(1, 5)


class Ways(NamedTuple):
    """Where lineages can go from each site, and how soon."""

    matrix: Matrix
    routes: Records
    thresholds: Words


class Group(NamedTuple):
    """The stragglers, and the order of their next events."""

    rows: Records
    labels: Labels
    present: Ints  # the number of lineages in each site
    # The tournament. Node 1 is its root, node n has the children 2n and 2n + 1, and the rows are the leaves.
    times: Words  # the earliest below each node, as bits, which are in the same order
    winners: Words  # the row with that time
    clock: Records


@inline
def _set_due(group: Group, row: int, time: float) -> None:
    """Set the time of a row's next event, and play its matches again. Of two that tie, the lower row wins."""
    group.rows[u64(row)]["due"] = time
    node = u64(len(group.times) // 2 + row)
    earliest = bits_of(time)
    winner = u64(row)
    while node > u64(1):
        group.times[node] = earliest
        group.winners[node] = winner
        rival = node ^ u64(1)  # the other child of its parent
        rival_wins_tie = node & u64(1)  # an odd node's rival has the lower rows
        loses = group.times[rival] - rival_wins_tie < earliest
        earliest = select(loses, group.times[rival], earliest)
        winner = select(loses, group.winners[rival], winner)
        node >>= u64(1)
    group.winners[1] = winner


@inline
def _route(ways: Ways, rates: int, site: int) -> Record:
    """The ways out of a site, for a lineage that counts for so many rates."""
    return ways.routes[u64(rates - 1), u64(row_of_site(ways.matrix, site))]


@inline
def _next_key(group: Group, key: u64) -> u64:
    group.clock[0]["draws"] += u64(1)
    return draw(key, group.clock[0]["draws"])


@inline
def _plan_move(ways: Ways, straggler: Record, rates: int, event: u64) -> None:
    """Draw where a straggler's next move takes it, and how long it would stay there alone."""
    site = straggler["site"]
    target, live_rates = after_stay(ways.matrix, ways.thresholds, _route(ways, rates, site), site, rates, event)
    straggler["target"] = target
    straggler["live_rates"] = live_rates
    straggler["stay"] = waiting_time(draw(event, FOR_STAY)) * _route(ways, rates, target)["wait"]


@inline
def _meeting_rate(ways: Ways, group: Group, row: int) -> float:
    """The rate at which a row lands on a neighbour without leaving its site."""
    site = group.rows[row]["site"]
    neighbours = i64(group.present[site]) - 1
    return float(neighbours * _route(ways, i64(group.labels.rate_counts[row]), site)["pair"])


@inline
def _event_rate(ways: Ways, group: Group, row: int) -> float:
    """The rate of all a row's events: leaving, speciating, and landing on a neighbour."""
    route = _route(ways, i64(group.labels.rate_counts[row]), group.rows[row]["site"])
    return float(1.0 / route["wait"] + _meeting_rate(ways, group, row))


@outline
def _draw_again(ways: Ways, group: Group, row: int, key: u64) -> None:
    """Draw a row's next move and its time afresh, for its present company."""
    event = _next_key(group, key)
    _plan_move(ways, group.rows[row], i64(group.labels.rate_counts[row]), event)
    wait = waiting_time(draw(event, FOR_WAIT)) / _event_rate(ways, group, row)
    _set_due(group, row, later(group.clock[0]["time"], wait))


@inline
def _somewhere(matrix: Matrix, site: int, bits: u64) -> Place:
    record = matrix.sites[site]
    return i64(record["x"]), i64(record["y"]), below(bits, record["deme"])


@inline
def _resident(group: Group, site: int, number: int, visitor: int) -> int:
    """The row of one of a site's lineages, counting all but the visitor."""
    for row in range(len(group.rows)):
        if row != visitor and group.labels.rate_counts[row] and group.rows[row]["site"] == site:
            if number == 0:
                return row
            number -= 1
    return -1


@outline
def _apply_event(ways: Ways, group: Group, buffer: RecordBuffer, row: int, key: u64) -> bool:
    """Apply an event that speciates, or that starts or ends in company. Returns whether the row has ended."""
    labels = group.labels
    straggler = group.rows[row]
    time = group.clock[0]["time"]
    event = _next_key(group, key)
    site = straggler["site"]
    # It either lands on a neighbour inside its site, or makes the move that was planned.
    is_inside = unit(draw(event, FOR_KIND)) * _event_rate(ways, group, row) < _meeting_rate(ways, group, row)
    target = site if is_inside else straggler["target"]
    live_rates = i64(labels.rate_counts[row]) if is_inside else straggler["live_rates"]

    group.present[site] -= 1
    residents = i64(group.present[target])
    end = _somewhere(ways.matrix, target, draw(event, FOR_END))
    note_event(labels, buffer, row, live_rates, time, _somewhere(ways.matrix, site, draw(event, FOR_START)), end)
    # Indices are uniform, so the residents may be taken to hold the first ones.
    if live_rates > 0 and (is_inside or end[2] < residents):
        resident = _resident(group, target, below(draw(event, FOR_RESIDENT), residents), row)
        note_merge(labels, buffer, resident, row, time, end)

    has_ended = bool(labels.rate_counts[row] == 0)
    if has_ended:
        _set_due(group, row, np.inf)
    else:
        straggler["site"] = target
        group.present[target] += 1

    # The rates have changed at both sites.
    for other in range(len(group.rows)):
        is_affected = (group.rows[other]["site"] == site) | (group.rows[other]["site"] == target)
        if is_affected and labels.rate_counts[other]:
            _draw_again(ways, group, other, key)
    return has_ended


@outline
def _note_move(ways: Ways, group: Group, buffer: RecordBuffer, row: int, event: u64) -> None:
    """Record a plain move, for a run that keeps all events or their times."""
    straggler = group.rows[row]
    start = _somewhere(ways.matrix, straggler["site"], draw(event, FOR_NOTED_START))
    end = _somewhere(ways.matrix, straggler["target"], draw(event, FOR_NOTED_END))
    note_event(group.labels, buffer, row, straggler["live_rates"], straggler["due"], start, end)


@kernel
def _advance(ways: Ways, group: Group, buffer: RecordBuffer, span: Span) -> None:
    """Apply events in time order until it is time to pause. A move from one empty site to another takes a short cut."""
    clock = group.clock[0]
    remaining = len(group.rows)
    for row in range(remaining):  # fill the tournament
        if clock["is_stale"]:
            _draw_again(ways, group, row, span.key)
        else:
            _set_due(group, row, group.rows[row]["due"])
    clock["is_stale"] = 0

    notes_moves = buffer.all_events or len(group.labels.priors) > 0
    for _ in range(EVENTS_AT_ONCE):
        row = i64(group.winners[1])
        straggler = group.rows[u64(row)]
        clock["time"] = min(straggler["due"], span.until)
        if clock["time"] == span.until:
            return
        rates = i64(group.labels.rate_counts[u64(row)])
        site = u64(straggler["site"])
        target = u64(straggler["target"])
        may_meet = (group.present[site] > 1) | (group.present[target] > 0)
        speciates = straggler["live_rates"] < rates
        if rarely(may_meet | speciates):
            remaining -= _apply_event(ways, group, buffer, row, span.key)
        else:
            event = _next_key(group, span.key)
            if rarely(notes_moves):
                _note_move(ways, group, buffer, row, event)
            _set_due(group, row, later(straggler["due"], straggler["stay"]))
            group.present[site] = 0
            group.present[target] = 1
            straggler["site"] = target
            _plan_move(ways, straggler, rates, event)
        if rarely(remaining <= span.fewest or clock["time"] >= span.pause):
            return
        if rarely(not has_room(buffer, len(ways.thresholds))):
            return


def _share_in_company(matrix: Matrix, sites: Ints) -> float:
    """Roughly how many of the moves of lineages in these sites start in company, and so are slow to apply."""
    occupied, counts = np.unique(sites, return_counts=True)
    moves = counts * matrix.sites["leaving"][occupied]
    return math.fsum(moves[counts > 1]) / (math.fsum(moves) or 1.0)


def stragglers_state(stage: Counting | Windows, rules: Rules) -> State | None:
    """The same lineages as stragglers, if they are few, mostly alone in their sites, and have far to go."""
    setup = stage.setup
    if setup.edition < 4 or stage.remaining > MOST_STRAGGLERS or not leaves_last_untraced(setup):
        return None
    if not rules.landscape.traits.has_matrix:
        return None
    matrix = matrix_of(rules)
    if not 0 < len(matrix.elsewhere.slots) < 2**32:  # which a route can point into
        return None
    places, labels = stage.as_lineages()
    rows = np.zeros(stage.remaining, STRAGGLER)
    rows["site"] = matrix.site_of[places.y, places.x]
    if _share_in_company(matrix, rows["site"]) > MOST_IN_COMPANY:
        return None
    clock = np.array([(stage.time, 0, True)], CLOCK)
    return State(Stage.STRAGGLERS, saved_labels(labels) | {"rows": rows, "clock": clock})


class Stragglers(Stepper):
    """The stage for the last few lineages on a matrix."""

    def __init__(self, setup: Setup, state: State | None) -> None:
        assert state
        self.setup = setup
        self.key = setup.key(Stream.COUNTS)  # a restart comes before this stage, so it is not the counts' own
        self.rows = state.arrays["rows"]
        self.clock = state.arrays["clock"]
        self.labels = Labels(*(state.arrays[name] for name in SAVED_LABELS))
        self._take_rules(setup.model.skipped(setup.model.phase_at(setup.time, self.time)).rules)
        self.present = np.zeros(len(self.ways.matrix.sites), np.uint16)
        np.add.at(self.present, self.rows["site"], 1)

    def _take_rules(self, rules: Rules) -> None:
        self.ways = Ways(matrix_of(rules), routes_of(rules, rules.thresholds), rules.thresholds)

    @property
    def time(self) -> float:
        return float(self.clock["time"][0])

    @property
    def remaining(self) -> int:
        return len(self.rows)

    def begin(self, phase: Phase) -> list[Output]:
        self._take_rules(phase.rules)
        self.clock["is_stale"] = True
        return []

    def advance(self, phase: Phase, pause: float) -> list[Output]:
        leaves = 1 << max(self.remaining - 1, 1).bit_length()  # the next power of two
        times = np.full(2 * leaves, np.inf).view(u64)
        group = Group(self.rows, self.labels, self.present, times, np.zeros(2 * leaves, u64), self.clock)
        buffer = buffer_for(self.setup, RECORDS if self.setup.detail.events else self.remaining + 1)
        _advance(self.ways, group, buffer, Span(self.key, phase.end, pause, fewest=1))
        (living,) = self.labels.rate_counts.nonzero()
        self.rows = self.rows[living]
        self.labels = labels_of(self.labels, living)
        return [written(buffer)]

    def as_lineages(self) -> Lineages:
        return lineages_in_sites(self.ways.matrix, self.rows["site"], self.labels)

    def speciate_all(self) -> list[Output]:
        lineages = self.as_lineages()
        self.rows = self.rows[:0]
        return speciate_all(lineages, self.time)

    def state(self) -> State:
        return State(Stage.STRAGGLERS, saved_labels(self.labels) | {"rows": self.rows, "clock": self.clock})
