"""Skipping in windows, for the long stretch in which lineages mostly move and seldom meet."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from coalescence.algorithms.common.bookkeeping import (
    SAVED_LABELS,
    Labels,
    first_labels,
    labels_of,
    saved_labels,
    written,
)
from coalescence.algorithms.common.clock import later
from coalescence.algorithms.common.lineages import Lineages, buffer_for, speciate_all
from coalescence.algorithms.common.untraced import leaves_last_untraced
from coalescence.algorithms.cost.work import fewest_in_windows
from coalescence.algorithms.independent.streams import keys_of
from coalescence.algorithms.skipping import lanes
from coalescence.algorithms.skipping.counts import Counting
from coalescence.algorithms.skipping.encounters import apply_candidates, catch_up_all, keep_living
from coalescence.algorithms.skipping.hazards import HazardTask, encounters, fill_hazards
from coalescence.algorithms.skipping.stays import CANDIDATE, ROUTE, ThreadShare, Visits, Window, list_visits
from coalescence.algorithms.state import Stage, State
from coalescence.algorithms.stepper import Setup, Stepper
from coalescence.events.records import Output, by_time, join_records
from coalescence.frozen.skipping import (
    BLOCK_ROWS,
    MOST_BLOCKS,
    MOST_WINDOW_LINEAGES,
    MOST_WINDOW_MOVES,
    MOVES_PER_MEETING,
    WINDOW_COST,
    WINDOW_MOVES,
)
from coalescence.kernels.counts import divide_up, ranks_within
from coalescence.kernels.jit import Ints, Records, Words, aligned_zeros
from coalescence.kernels.pieces import even_share
from coalescence.kernels.places import Places
from coalescence.kernels.random import chance_of, stream
from coalescence.kernels.streams import Stream
from coalescence.model.landscape.matrix import Matrix, sites_by_row
from coalescence.model.model import Phase
from coalescence.model.rules import Rules

# Draws some of a window's encounters into the room given. Returns how many there are, and how many tries that took.
Meeting = Callable[[Records], tuple[int, int]]

# The time reached, the length of the next window, and the number of windows so far
_PACE = np.dtype([("time", "f8"), ("length", "f8"), ("windows", "i8")], align=True)


def routes_of(rules: Rules, thresholds: Words) -> Records:
    """The ways out of a site, as [rates − 1, row of the matrix], for lineages that count for that many rates."""
    matrix = matrix_of(rules)
    turnover = rules.turnover
    speciation = chance_of(thresholds[:, None])
    sites = sites_by_row(matrix)
    is_mapped = len(turnover.rates) > 1
    cells = sites["y"] * turnover.grid.width + sites["x"] if is_mapped else 0
    rates = turnover.rates[cells]
    share = speciation + (1 - speciation) * sites["leaving"]  # of events, that speciate or leave
    routes = np.empty(share.shape, ROUTE)
    routes["wait"] = 1 / np.maximum(rates * share, 1e-300)
    routes["speciating"] = speciation / np.maximum(share, 1e-300) * 2.0**63  # as a threshold
    routes["pair"] = rates * (1 - speciation) * (1 - sites["leaving"]) / np.maximum(sites["deme"], 1)
    routes["first"] = matrix.elsewhere.starts[:-1]
    routes["exits"] = np.diff(matrix.elsewhere.starts)
    return routes


def matrix_of(rules: Rules) -> Matrix:
    assert isinstance(rules.landscape, Matrix)
    return rules.landscape


def windows_state(counts: Counting, rules: Rules) -> State | None:
    """The same lineages, listed one by one, if they would now be quicker to trace in windows. Otherwise None."""
    if not rules.landscape.traits.has_matrix:
        return None
    matrix = matrix_of(rules)
    if counts.remaining < fewest_in_windows(counts.setup.edition, len(matrix.sites)):
        return None
    most_sites = lanes.SITE if len(matrix.rows) else lanes.MOST_EXITS  # a site may lead to all others
    fits_lanes = 0 < len(matrix.elsewhere.slots) < 2**32 and len(matrix.sites) < most_sites
    if counts.remaining > MOST_WINDOW_LINEAGES or (counts.setup.edition > 1 and not fits_lanes):
        return None

    # Windows pay once the lineages move far more often than they meet.
    arrays = counts.state().arrays
    present = arrays["records"]["count"].astype(float)
    occupied = matrix.site_of[arrays["cell_y"], arrays["cell_x"]]
    matrix_rows = matrix.rows[occupied] if len(matrix.rows) else occupied
    routes = routes_of(rules, rules.thresholds[:1])[0, matrix_rows]
    moving = float((present / routes["wait"]).sum())
    meeting = (present * (present - 1) * routes["pair"]).sum()
    if moving < max(MOVES_PER_MEETING * meeting, 1e-100):
        return None
    first_length = counts.remaining / moving  # about one move for each lineage
    pace = np.array([(counts.time, first_length, 0)], _PACE)
    return state_of(counts.as_lineages(), matrix, pace)


def state_of(lineages: Lineages, matrix: Matrix, pace: Records) -> State:
    places, labels = lineages
    return State(Stage.WINDOWS, saved_labels(labels) | {"sites": matrix.site_of[places.y, places.x], "pace": pace})


def lineages_in_sites(matrix: Matrix, numbers: Ints, labels: Labels) -> Lineages:
    """The lineages that are in the sites with these numbers, each in a place of its own."""
    order = np.argsort(numbers, kind="stable")
    sites = matrix.sites[numbers[order]]
    places = Places(sites["x"].copy(), sites["y"].copy(), ranks_within(np.bincount(numbers)))
    return Lineages(places, labels_of(labels, order))


def _growth(rows: int, stays: int, tries: int) -> float:
    """How many times as long the next window should be, after one with so many rows, stays and tries."""
    # Tries grow faster than a window's length, and its fixed costs do not grow at all. The aim is that the tries are
    # a third of those costs, and the fourth root approaches that gently.
    balance = np.sqrt(np.sqrt((rows + WINDOW_COST) / 3 / (tries + 1)))
    most_moves = max(WINDOW_MOVES, 2 * rows)
    moves = max(stays - rows, 1)
    growth: float = min(balance, most_moves / moves, 2.0)
    return max(growth, 0.25)


class Windows(Stepper):
    """The stage that traces lineages on a matrix a window at a time. `stays` describes the method."""

    def __init__(self, setup: Setup, state: State | None) -> None:
        assert state
        self.setup = setup
        self.key = int(setup.key(Stream.WINDOWS))
        self.sites = state.arrays["sites"]
        self.pace = state.arrays["pace"]
        self.labels = Labels(*(state.arrays[name] for name in SAVED_LABELS))
        self.stays = self.empty_stays(0)
        # The arrays of `Visits`, which are kept from one window to the next.
        self.listed = np.empty(0, np.uint32)
        self.tallies = np.empty((2, 0, 0), np.uint32)
        self.begin(setup.model.skipped(setup.model.phase_at(setup.time, self.time)))

    @property
    def time(self) -> float:
        return float(self.pace["time"][0])

    @property
    def remaining(self) -> int:
        return len(self.sites)

    def begin(self, phase: Phase) -> list[Output]:
        self.rules = phase.rules
        self.matrix = matrix_of(phase.rules)
        self.routes = routes_of(phase.rules, phase.rules.thresholds)
        self.shortest_waits = self.routes["wait"].min(axis=1)
        self.quick_routes = lanes.quick_routes(self.routes)
        self.hazards = np.zeros((len(self.matrix.sites) + 1, 2))  # the last is for idle lanes
        return []

    def empty_stays(self, count: int) -> Any:
        return lanes.Stays(
            ends=aligned_zeros(count, np.float64),
            marks=aligned_zeros(count, np.uint32),
            rows=aligned_zeros(count, np.uint32),
            start=np.zeros(1),
            block_starts=np.zeros(MOST_BLOCKS, np.int64),
            block_stops=np.zeros(MOST_BLOCKS, np.int64),
        )

    def block_rows(self) -> int:
        """How many rows are traced together."""
        wanted = max(self.remaining // BLOCK_ROWS, 2)
        power_of_two = 1 << (wanted.bit_length() - 1)  # the highest that is no more, so that threads get even shares
        blocks = min(power_of_two, MOST_BLOCKS)
        return divide_up(self.remaining, blocks)

    def trace_part(self, window: Window, part: ThreadShare) -> tuple[int, int]:
        """Write the stays of one part of the rows. Returns where they end, or −1, and the number of candidates."""
        routes = lanes.Routes(self.routes, self.quick_routes, self.rules.thresholds, keys_of(self.setup.seed))
        self.stays.start[0] = window.start
        return lanes.trace_stays(self.matrix, routes, window, self.stays, aligned_zeros(1, lanes.BLOCK), part)

    def advance(self, phase: Phase, pause: float) -> list[Output]:
        outputs = []
        work = 0
        fewest = 1 if leaves_last_untraced(self.setup) else 0
        while work < 4 * WINDOW_MOVES and self.remaining > fewest and self.time < min(phase.end, pause):
            output, stays = self._window(phase)
            outputs.append(output)
            cost_of_stay = 4 if self.setup.detail.events else 1
            work += (stays + WINDOW_COST) * cost_of_stay
        return outputs

    def _window(self, phase: Phase) -> tuple[Output, int]:
        """Trace one window, and set the length of the next. Returns its records, and its number of stays."""
        rows = self.remaining
        named = self.setup.detail.names
        shortest_wait = float(self.shortest_waits[self.labels.rate_counts.max() - 1])
        length = min(float(self.pace["length"][0]), MOST_WINDOW_MOVES * shortest_wait / rows)
        key = stream(self.key, int(self.pace["windows"][0]))
        end = min(later(self.time, length), phase.end)
        ends = np.empty_like(self.sites)
        noted = np.zeros(rows if named else 0)
        rates = self.labels.rate_counts.copy()
        window = Window(key, self.time, end, rates, self.sites, ends, noted, self.setup.detail.events)

        spans, visits, found = self._trace(window)
        stays = sum(stop - start for start, stop in spans)
        tries = self._meet(window, visits, len(spans), found)
        # Stays come in the same order however many threads wrote them.
        candidates = by_time(join_records(found, CANDIDATE), "kind", "stay")
        buffer = buffer_for(self.setup, len(candidates))
        apply_candidates(self.matrix, window, self.stays, visits, candidates, self.labels, buffer)
        if named:
            for start, stop in spans:
                catch_up_all(self.stays, start, stop, window.end, self.labels, noted)

        kept = keep_living(self.labels, ends)
        self.sites, self.labels = ends[:kept], first_labels(self.labels, kept)
        self.pace[0] = window.end, length * _growth(rows, stays, tries), self.pace["windows"][0] + 1
        return written(buffer), stays

    def _trace(self, window: Window) -> tuple[list[tuple[int, int]], Visits, list[Records]]:
        """Trace all rows through a window, each as if it were alone.

        Returns the span of each part's stays, the stays by site, and each part's candidates.
        """
        rows = self.remaining
        all_events = self.setup.detail.events
        block = self.block_rows()
        sites = len(self.matrix.sites)
        blocks = divide_up(rows, block)
        # More parts than threads, so that none waits long for another.
        threads = self.setup.workers.count
        wanted = 2 * threads if threads > 1 and sites <= rows else threads
        parts = min(wanted, blocks, 16)  # each part lists all sites
        notable = rows // 8 + 64  # room for each part's candidates, which grows if need be

        def trace(part: int) -> tuple[int, int, Records]:
            room = len(self.listed) // parts
            candidates = np.empty(room if all_events else notable, CANDIDATE)
            own_blocks = even_share(blocks, part, parts)
            visits.counts[part] = 0
            share = ThreadShare(
                first_row=own_blocks.start * block,
                stop_row=min(own_blocks.stop * block, rows),
                block_rows=block,
                room_start=room * part,
                room_end=room * (part + 1),
                visitors=visits.counts[part],
                candidates=candidates,
            )
            stop, count = self.trace_part(window, share)
            if stop >= 0:  # at once, while the stays are in this core's cache
                list_visits(self.stays, share.room_start, stop, visits, part)
            return stop, count, candidates

        # A second try draws the same numbers, so running out of room biases nothing.
        while True:
            if self.tallies.shape[1] != parts:
                self.tallies = np.empty((2, parts, sites + 16), np.uint32)  # so that parts share no cache line
            visits = Visits(self.tallies[0], self.tallies[1], self.listed)
            traced = self.setup.workers.map(trace, range(parts))
            if any(stop < 0 for stop, _, _ in traced):  # the stays did not fit
                room = max(3 * len(self.listed) // 2, 4 * rows + 4096)
                self.stays = self.empty_stays(0)  # the old ones go first
                self.listed = aligned_zeros(room, np.uint32)
                self.stays = self.empty_stays(len(self.listed))
            elif any(count > len(candidates) for _, count, candidates in traced):
                notable = max(count for _, count, _ in traced)
            else:
                room = len(self.listed) // parts
                spans = [(room * part, stop) for part, (stop, _, _) in enumerate(traced)]
                return spans, visits, [found[:count] for _, count, found in traced]

    def meetings(self, window: Window, visits: Visits, parts: int) -> list[Meeting]:
        """The tasks that draw a window's encounters, one for each part."""
        sites = len(self.matrix.sites)
        blocks = divide_up(self.remaining, self.block_rows())
        workers = self.setup.workers
        site_tasks = min(parts, sites // 10_000 + 1)
        shares = list(pairwise(np.linspace(0, sites, site_tasks + 1).astype(int)))
        workers.map(lambda share: fill_hazards(self.routes, self.matrix, visits, self.hazards, *share), shares)

        def among(part: int) -> Meeting:
            share = even_share(blocks, part, parts)
            task = HazardTask(visits, self.hazards, (share.start, share.stop), np.empty(lanes.LANES))
            return lambda room: encounters(self.matrix, self.routes, window, self.stays, task, room)

        return list(map(among, range(parts)))

    def _meet(self, window: Window, visits: Visits, parts: int, found: list[Records]) -> int:
        """Add a window's encounters to `found`, and return the number of tries that they took."""

        def meet(meeting: Meeting) -> tuple[Records, int]:
            tries = (self.remaining + WINDOW_COST) // 2
            while True:
                candidates = np.empty(tries, CANDIDATE)
                count, tries = meeting(candidates)
                if tries <= len(candidates):
                    return candidates[:count], tries

        met = self.setup.workers.map(meet, self.meetings(window, visits, parts))
        found.extend(candidates for candidates, _ in met)
        return sum(tries for _, tries in met)

    def as_lineages(self) -> Lineages:
        return lineages_in_sites(self.matrix, self.sites, self.labels)

    def speciate_all(self) -> list[Output]:
        lineages = self.as_lineages()
        self.sites = self.sites[:0]
        return speciate_all(lineages, self.time)

    def state(self) -> State:
        return State(Stage.WINDOWS, saved_labels(self.labels) | {"sites": self.sites, "pace": self.pace})
