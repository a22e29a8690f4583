"""Skipping's windows in edition 1, whose stays are traced one at a time.

`algorithms/skipping/stays.py` says what windows, stays and candidates are.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from coalescence.algorithms.common.clock import later
from coalescence.algorithms.skipping.encounters import add_arrival, hazard_of, keep_real, position_of_visitor, visitors
from coalescence.algorithms.skipping.stays import (
    EVENT,
    NEIGHBOURS,
    NO_EVENT,
    Stay,
    ThreadShare,
    Visits,
    Window,
    add_candidate,
    after_stay,
    prefetch_stay,
    stay_at,
)
from coalescence.algorithms.skipping.windows import Meeting, Windows
from coalescence.kernels.draws.ziggurat import waiting_time
from coalescence.kernels.jit import (
    Records,
    Words,
    i64,
    implements,
    inline,
    kernel,
    u64,
)
from coalescence.kernels.machine import prefetch, rarely
from coalescence.kernels.random import GOLDEN, below, draw, fresh_key
from coalescence.model.landscape.matrix import Matrix

# The counters of the draws for a stay, and for a try.
FOR_EVENT, FOR_STAY = 0, 1
FOR_GAP, FOR_MOVER, FOR_RESIDENT = 2, 3, 4
FOR_ARRIVAL = 3

BLOCK = 128  # rows that are traced together
STAY = np.dtype(  # the fields of a `Stay`
    [
        ("start", "f8"),
        ("end", "f8"),
        ("row", "u4"),
        ("site", "u4"),
        ("previous", "u4"),
        ("live_rates", "i4"),
    ],
    align=True,
)


class OldStays(NamedTuple):
    """A window's stays, with a record for each."""

    records: Records


@implements(stay_at, OldStays)
def _stay_at(stays: OldStays, position: int) -> Stay:
    stay = stays.records[u64(position)]
    return Stay(
        stay["start"], stay["end"], i64(stay["row"]), i64(stay["site"]), i64(stay["previous"]), i64(stay["live_rates"])
    )


@implements(prefetch_stay, OldStays)
def _prefetch_stay(stays: OldStays, position: int) -> None:
    prefetch(stays.records, position)


@kernel
def _trace_stays(
    matrix: Matrix, thresholds: Words, routes: Records, window: Window, stays: Records, part: ThreadShare
) -> tuple[int, int]:
    """Write the stays of a range of rows, block by block, into a span of `stays`.

    Returns where they end, or −1 if they do not fit, and the number of candidates. The stays are their own
    queue: each adds its successor at the back, so that no step has to wait for the one before it.
    """
    first_row, stop_row, block_rows, room_start, room_end, counts, candidates = part
    sites = window.sites
    ends = window.ends
    all_events = window.all_events
    front = back = u64(room_start)  # of the queue of stays that have no end yet
    count = 0
    for first in range(first_row, stop_row, block_rows):
        if i64(back) + block_rows >= room_end:
            return -1, 0
        for row in range(first, min(first + block_rows, stop_row)):
            stay = stays[back]
            stay["start"] = window.start
            stay["row"] = row
            stay["site"] = sites[u64(row)]
            stay["live_rates"] = NO_EVENT
            back += u64(1)
        key = draw(window.key, 2 * first)  # blocks have the even counters, and sites the odd ones
        while front < back:
            if rarely(back >= u64(room_end)):
                return -1, 0
            stay = stays[front]
            following = stays[back]
            site = stay["site"]
            row = stay["row"]
            rates = i64(window.rates[row])
            key += GOLDEN + GOLDEN  # on to the next two draws
            route = routes[u64(rates - 1), site]
            event = draw(key, FOR_EVENT)
            end = later(stay["start"], waiting_time(draw(key, FOR_STAY)) * route["wait"])
            counts[site] += 1
            ends[row] = site
            # The event that began this stay is a candidate if it speciated, or if all events are wanted.
            # A first stay began with none, and NO_EVENT is above everything as a u64.
            is_candidate = u64(stay["live_rates"]) < u64(rates + all_events)
            if rarely(is_candidate):
                count = add_candidate(candidates, count, stay["start"], EVENT, i64(front), -1)
                end = end if stay["live_rates"] else np.inf
            following["site"], live_rates = after_stay(matrix, thresholds, route, site, rates, event)
            stay["end"] = following["start"] = end
            following["row"] = row
            following["previous"] = front
            following["live_rates"] = live_rates
            front += u64(1)
            back += u64(end < window.end)  # otherwise the successor is written over
    return i64(back), count


@inline
def _try_neighbours(
    window: Window, visits: Visits, site: int, rate: float, key: u64, candidates: Records, tries: int
) -> tuple[int, u64]:
    """Add tries for random pairs of a site's stays, at random times. Returns the tries so far, and the next key."""
    size = visitors(visits, site)
    time = window.start
    while rate > 0.0:
        key = fresh_key(key)
        time = later(time, waiting_time(draw(key, FOR_GAP)) / rate)
        if time >= window.end:
            break
        mover = position_of_visitor(visits, site, below(draw(key, FOR_MOVER), size))
        resident = position_of_visitor(visits, site, below(draw(key, FOR_RESIDENT), size))
        tries = add_candidate(candidates, tries, time, NEIGHBOURS, mover, resident)
    return tries, key


@inline
def _try_arrivals(matrix: Matrix, visits: Visits, site: int, key: u64, candidates: Records, tries: int) -> int:
    """Add a try for each stay of a site whose arrival lands on another's place. Returns the tries so far."""
    size = visitors(visits, site)
    # Give each stay a place of its own. An arrival then picks one of them with probability size ÷ deme,
    # so the gaps between those that do are geometric.
    hazard = hazard_of(size / matrix.sites[site]["deme"])
    position = -1.0
    while True:
        key = fresh_key(key)
        position += 1.0 + np.floor(waiting_time(draw(key, FOR_GAP)) / hazard)
        if position >= size:
            return tries
        arriving = position_of_visitor(visits, site, int(position))
        tries = add_arrival(matrix, visits, site, arriving, draw(key, FOR_ARRIVAL), candidates, tries)


@kernel
def _encounters(
    matrix: Matrix,
    routes: Records,
    window: Window,
    stays: Any,
    visits: Visits,
    sites: tuple[int, int],
    candidates: Records,
) -> tuple[int, int]:
    """Draw who lands on whom in a range of sites. Returns the numbers of candidates and of tries.

    If the tries are more than `candidates` has room for, it must be called again with that much.
    """
    tries = 0
    for site in range(sites[0], sites[1]):
        size = visitors(visits, site)
        if size < 2:
            continue
        key = draw(window.key, 2 * site + 1)
        rate = routes[0, site]["pair"] * size * size
        tries, key = _try_neighbours(window, visits, site, rate, key, candidates, tries)
        tries = _try_arrivals(matrix, visits, site, key, candidates, tries)
    if tries > len(candidates):
        return 0, tries

    for number in range(tries):  # from positions in the sites' lists to the stays themselves
        candidates[number]["stay"] = visits.stays[candidates[number]["stay"]]
    return keep_real(matrix, routes, window, stays, visits, candidates, tries), tries


class OldWindows(Windows):
    """The stage of windows, with edition 1's ways to trace stays and to draw encounters."""

    def empty_stays(self, count: int) -> Any:
        return OldStays(np.empty(count, STAY))

    def block_rows(self) -> int:
        return min(BLOCK, max(self.remaining // 8, 8))

    def trace_part(self, window: Window, part: ThreadShare) -> tuple[int, int]:
        return _trace_stays(self.matrix, self.rules.thresholds, self.routes, window, self.stays.records, part)

    def meetings(self, window: Window, visits: Visits, parts: int) -> list[Meeting]:
        def among(sites: tuple[int, int]) -> Meeting:
            return lambda room: _encounters(self.matrix, self.routes, window, self.stays, visits, sites, room)

        # The sites are cut into runs that have about as many stays each.
        stays_by_site = visits.counts[:, : len(self.matrix.sites)].sum(axis=0, dtype=np.int64)
        stays_so_far = np.cumsum(stays_by_site)
        even_shares = np.arange(1, parts) * stays_so_far[-1] // parts
        cuts = np.searchsorted(stays_so_far, even_shares).tolist()
        return [among(sites) for sites in pairwise([0, *cuts, len(stays_by_site)])]
