"""Lineages that move between the cells of a matrix, a window of time at a time.

First every lineage is traced through the window as if it were alone, which any thread can do. That gives
its stays: a cell and a span of time. Then encounters are drawn among the stays in each cell, at the rates
of the model. Last, those candidate events are applied in time order, passing over whatever involves a lineage that
has ended by then. docs/exactness.md says why nothing is approximated.
"""

from typing import Any, NamedTuple

import numpy as np

from coalescence.kernels.draws.alias import draw_among
from coalescence.kernels.jit import Floats, Ints, Record, Records, Words, i64, inline, kernel, polymorphic, u64
from coalescence.kernels.machine import rarely
from coalescence.kernels.random import draw, happens, unit
from coalescence.model.landscape.matrix import Matrix, site_in
from coalescence.model.rules import may_speciate, rates_left_below, speciation_draw

ROUTE = np.dtype(
    [
        ("wait", "f8"),  # the mean time until a lineage speciates for some rate, or leaves
        ("speciating", "u8"),  # the threshold for those events to speciate
        ("pair", "f8"),  # the rate at which its other events land on a given neighbour
        ("first", "u4"),  # the first of the alias slots that say where it goes
        ("exits", "u4"),  # and their number
    ],
    align=True,
)
# A candidate is an event that happens unless one of its lineages has ended by then. It has one of the kinds below.
# At equal times the lower kind comes first, so that a move comes before the encounter that it causes.
CANDIDATE = np.dtype([("time", "f8"), ("kind", "i8"), ("stay", "i8"), ("other", "i8")])
EVENT = 0  # a lineage's own move or speciation
ARRIVAL = 1  # it lands on another as it comes into a site
OVERFULL_ARRIVAL = 2  # the same, in a site with more stays than places
NEIGHBOURS = 3  # it lands on another within their site
NO_EVENT = -1  # as the live rates of a row's first stay, which began with none
FOR_RATES, FOR_LEAVING = 1, 2  # the counters of the draws that follow a speciation


class Stay(NamedTuple):
    """A lineage's time in one site."""

    start: float
    end: float  # past the window's end, for a row's last stay
    row: int
    site: int
    previous: int  # the position of the row's stay before this one
    live_rates: int  # the most that it can still count for, or NO_EVENT. With 0, it is nowhere.


class Window(NamedTuple):
    """A span of time, and the rows that are traced through it."""

    key: u64
    start: float
    end: float
    rates: Ints  # how many speciation rates each row counted for at the start. It is traced for those throughout.
    sites: Ints  # where each row is at the start
    ends: Ints  # where each row is at the end
    noted: Floats  # the time of each row's last event that its labels have seen
    all_events: bool


class ThreadShare(NamedTuple):
    """One thread's share of a window."""

    first_row: int
    stop_row: int
    block_rows: int  # how many are traced together
    room_start: int  # the part of the window's stays that it may write to
    room_end: int
    visitors: Ints  # how many of its stays are in each site
    candidates: Records


class Visits(NamedTuple):
    """The stays in each site. Each part of the rows has lists of its own, so no two threads write side by side."""

    counts: Ints  # [part, site]: the length of each list
    ends: Ints  # [part, site]: where that list ends in `stays`
    stays: Ints  # the positions of the stays, list after list


@inline
def add_candidate(candidates: Records, count: int, time: float, kind: int, stay: int, other: int) -> int:
    """Add a candidate. It is counted even if it does not fit, so that the caller can try again with more room."""
    if count < len(candidates):
        record = candidates[count]
        record["time"] = time
        record["kind"] = kind
        record["stay"] = stay
        record["other"] = other
    return count + 1


@polymorphic
def stay_at(stays: Any, position: int) -> Stay:
    """The stay at a position. Each edition stores its `stays` in its own way."""
    raise NotImplementedError


@polymorphic
def prefetch_stay(stays: Any, position: int) -> None:
    """Ask the processor to fetch a stay that will soon be read."""
    raise NotImplementedError


@inline
def after_stay(matrix: Matrix, thresholds: Words, route: Record, site: int, rates: int, event: u64) -> tuple[int, int]:
    """The event that ends a stay: the site that the lineage goes to, and the rates that it still counts for.

    Nearly all such events are moves. One that speciates for only some of the rates is a plain event for the rest,
    and so may or may not leave the site.
    """
    live_rates = rates
    moves = route["exits"] > 0
    if rarely(may_speciate(event, route["speciating"])) and happens(speciation_draw(event), route["speciating"]):
        live_rates = rates_left_below(thresholds, live_rates, rates, draw(event, FOR_RATES))
        moves = live_rates > 0 and unit(draw(event, FOR_LEAVING)) <= matrix.sites[site]["leaving"]
    if not moves:
        return i64(site), live_rates
    outcome = draw_among(matrix.elsewhere.slots, route["first"], route["exits"], event)
    return site_in(matrix, site, outcome), live_rates


@kernel
def list_visits(stays: Any, start: int, stop: int, visits: Visits, part: int) -> None:
    """Sort a part's stays into a list for each site, by counting."""
    cursors = visits.ends[part]  # each starts where its list does, and is left at that list's end
    first = start
    for number in range(u64(len(cursors))):
        cursors[number] = first
        first += visits.counts[u64(part), number]
    for position in range(u64(start), u64(stop)):
        site = u64(stay_at(stays, i64(position)).site)
        cursor = cursors[site]
        visits.stays[cursor] = position
        cursors[site] = cursor + 1
