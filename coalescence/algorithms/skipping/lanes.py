"""Tracing stays in vector registers. `stays` says what they are.

Each lane follows one row to the end of the window, and then takes the next row. A round writes one stay
for every lane, so the stay before any other lies a round earlier.
"""

from typing import NamedTuple

import numpy as np

from coalescence.algorithms.independent.streams import WORD
from coalescence.algorithms.skipping.draws import COUNT, DRAWS, draw_block, event_of
from coalescence.algorithms.skipping.stays import (
    EVENT,
    NO_EVENT,
    Stay,
    ThreadShare,
    Window,
    add_candidate,
    after_stay,
    prefetch_stay,
    stay_at,
)
from coalescence.kernels.bits import set_of, take_lowest
from coalescence.kernels.jit import Floats, Ints, Record, Records, Words, i64, implements, inline, kernel, outline, u64
from coalescence.kernels.machine import prefetch, rarely
from coalescence.kernels.vectors import (
    WIDTH,
    as_bits,
    floats_of,
    larger,
    load,
    look_up,
    look_up_quartets,
    multiply_high,
    store,
    where,
)
from coalescence.model.landscape.matrix import Matrix, row_of_site

LANES = 64
# A stay's mark is one word. From its lowest bits up, it has its site, its live rates, and the bit NOTABLE.
SITE_BITS = 24
FIRST = 127  # in place of the live rates, for a row's first stay in the window. It is also their mask.
NOTABLE = 1 << 31  # the stay began with a candidate event
SITE = (1 << SITE_BITS) - 1
EXIT_BITS = 20  # for a route's number of exits, in its packed word
MOST_EXITS = 1 << EXIT_BITS

# A block's draws, and the state of each of its lanes
BLOCK = np.dtype(
    [
        *DRAWS,
        ("time", "f8", LANES),
        ("mark", "u4", LANES),
        ("row", "u4", LANES),
        ("rates", "u4", LANES),
        ("slot", "u4", LANES),  # of the alias table that it leaves by
        ("rest", "u4", LANES),  # of its random word, which decides within that slot
        ("margin", "u4", LANES),  # the most that the event's other word could add to that rest
    ]
)
_QUICK_ROUTE = np.dtype([("wait", "f8"), ("first", "u4"), ("exits", "u4")])


class Stays(NamedTuple):
    """A window's stays, as columns. Each starts where the stay a round before it ends."""

    ends: Floats
    marks: Ints
    rows: Ints
    start: Floats  # of the window
    block_starts: Ints  # where the stays of each block of rows begin
    block_stops: Ints


class Routes(NamedTuple):
    """The ways out of each site, and what else a lane needs to draw its moves."""

    whole: Records  # as ROUTE has them
    quick: Records  # as `quick_routes` packs them
    thresholds: Words
    keys: Ints


def quick_routes(routes: Records) -> Records:
    """The routes, packed so that a lane reads its own in one look-up. An extra, empty route serves idle lanes.

    One word holds both the number of exits and, above that, the leading bits of the threshold for speciating.
    """
    quick = np.zeros((len(routes), routes.shape[1] + 1), _QUICK_ROUTE)
    lead = np.minimum(routes["speciating"] >> u64(51), 0xFFF).astype(np.uint32)  # the first 12 of its 63 bits
    quick["wait"][:, :-1] = routes["wait"]
    quick["first"][:, :-1] = np.where(routes["exits"], routes["first"], 0)
    quick["exits"][:, :-1] = routes["exits"] | (lead << EXIT_BITS)
    return quick


@implements(stay_at, Stays)
def _stay_at(stays: Stays, position: int) -> Stay:
    mark = i64(stays.marks[u64(position)])
    live_rates = (mark >> SITE_BITS) & FIRST
    is_first = live_rates == FIRST
    previous = position - LANES
    start = stays.start[0] if is_first else stays.ends[u64(previous)]
    row = i64(stays.rows[u64(position)])
    return Stay(start, stays.ends[u64(position)], row, mark & SITE, previous, NO_EVENT if is_first else live_rates)


@implements(prefetch_stay, Stays)
def _prefetch_stay(stays: Stays, position: int) -> None:
    prefetch(stays.marks, position)
    prefetch(stays.rows, position)
    prefetch(stays.ends, position)
    prefetch(stays.ends, position - LANES)


@inline
def _end_stays(
    matrix: Matrix, routes: Routes, window: Window, stays: Stays, block: Record, at: int, written: int
) -> u64:
    """Write a round's stays from `written` on, with the block's draws from `at` on.

    Returns the lanes that have reached the window's end.
    """
    finished = u64(0)
    for lane in range(0, LANES, WIDTH):
        mark = load(block["mark"], lane)
        start = load(block["time"], lane)
        high = load(block["high"], at + lane)

        # Look up the route for the lane's site and its number of rates. Idle lanes take the last.
        row = mark & SITE
        if len(matrix.rows):
            is_idle = row == len(matrix.sites)
            row = where(is_idle, routes.quick.shape[1] - 1, look_up(matrix.rows, where(is_idle, 0, row)))
        number = (load(block["rates"], lane) - 1) * routes.quick.shape[1] + row
        wait_low, wait_high, first, packed = look_up_quartets(routes.quick, number)
        end = start + load(block["waits"], at + lane) * floats_of(wait_low, wait_high)
        least = start * (1.0 + 2.0**-52)  # so that no stay is empty
        end = larger(end, least)

        store(stays.ends, written + lane, end)
        store(stays.marks, written + lane, mark)
        store(stays.rows, written + lane, load(block["row"], lane))
        store(block["time"], lane, end)

        # The event's high word picks one of the route's exits, and what is left of it goes on to `_leave_sites`.
        exits = packed & (MOST_EXITS - 1)
        store(block["slot"], lane, first + multiply_high(high, exits))
        store(block["rest"], lane, high * exits)
        # The event's low word could raise that rest by as much as `exits`, which is therefore its margin of doubt.
        # An event that may speciate gets the widest margin, so that it is always settled in full.
        cannot_speciate = (load(block["low"], at + lane) & 0xFFF) > (packed >> EXIT_BITS)
        store(block["margin"], lane, where(cannot_speciate, exits, WORD))
        finished |= as_bits(end >= window.end) << u64(lane)
    return finished


@inline
def _leave_sites(matrix: Matrix, window: Window, block: Record) -> u64:
    """Give each lane the site that its alias slot leads to. Returns the lanes whose events need all their bits."""
    undecided = u64(0)
    # Where sites share the matrix's rows, an outcome is an offset from the present site.
    origin_mask = SITE if len(matrix.rows) else 0
    notable = NOTABLE if window.all_events else 0
    for slot in block["slot"]:
        prefetch(matrix.elsewhere.slots, u64(slot))
    for lane in range(0, LANES, WIDTH):
        _, threshold, outcome, other = look_up_quartets(matrix.elsewhere.slots, load(block["slot"], lane))
        rest = load(block["rest"], lane)
        margin = load(block["margin"], lane)
        origin = load(block["mark"], lane) & origin_mask
        site = (origin + where(rest < threshold, outcome, other)) & SITE
        store(block["mark"], lane, site | (load(block["rates"], lane) << SITE_BITS) | notable)
        may_pass_threshold = threshold - rest <= margin
        may_reach_next_slot = ~rest <= margin
        undecided |= as_bits(may_pass_threshold | may_reach_next_slot) << u64(lane)
    return undecided


@outline
def _settle(matrix: Matrix, routes: Routes, block: Record, lane: u64, site: int, at: u64) -> None:
    """Find where an undecided lane goes, from all the bits of its event."""
    rates = i64(block["rates"][lane])
    event = event_of(block, at)
    route = routes.whole[rates - 1, row_of_site(matrix, site)]
    site, live_rates = after_stay(matrix, routes.thresholds, route, site, rates, event)
    notable = NOTABLE if live_rates < rates else block["mark"][lane] & NOTABLE
    block["mark"][lane] = site | (live_rates << SITE_BITS) | notable
    block["time"][lane] = block["time"][lane] if live_rates else np.inf  # an ended row is done with the window


@inline
def _take_row(window: Window, block: Record, lane: u64, row: int) -> None:
    """Start a lane on a row's first stay."""
    block["mark"][lane] = window.sites[u64(row)] | (FIRST << SITE_BITS)
    block["time"][lane] = window.start
    block["row"][lane] = row
    block["rates"][lane] = window.rates[u64(row)]


@inline
def _trace_block(
    matrix: Matrix,
    routes: Routes,
    window: Window,
    stays: Stays,
    block: Record,
    rows: tuple[int, int],
    span: tuple[int, int],
) -> int:
    """Trace a range of rows, and write their stays into a span. Returns where they end, or −1 if they do not fit."""
    first_row, stop_row = rows
    written, room_end = span
    row = first_row
    drawn = 0
    busy_lanes = u64(0)  # these sets of lanes have a bit for each
    free = ~u64(0)
    nowhere = len(matrix.sites)
    while True:
        # Give each free lane the next row.
        while free:
            lane, free = take_lowest(free)
            if row < stop_row:
                _take_row(window, block, lane, row)
                row += 1
                busy_lanes |= set_of(lane)
            else:
                block["time"][lane] = -np.inf  # it is idle, and never reaches the window's end
                block["rates"][lane] = 1
                busy_lanes &= ~set_of(lane)
        if not busy_lanes:
            return written
        if written + LANES > room_end:
            return -1
        at = drawn % COUNT
        if at == 0:
            draw_block(routes.keys, window.key, first_row, drawn, block)
        if row == stop_row:  # some lanes may be idle, and their stays must be at no site
            for first in range(0, LANES, WIDTH):
                is_idle = load(block["time"], first) < 0.0
                store(block["mark"], first, where(is_idle, nowhere, load(block["mark"], first)))

        # Every lane ends one stay and moves on. The few moves that vectors cannot decide are settled one by one.
        free = _end_stays(matrix, routes, window, stays, block, at, written)
        undecided = _leave_sites(matrix, window, block) & busy_lanes & ~free
        finished = free
        while rarely(undecided != u64(0)):
            lane, undecided = take_lowest(undecided)
            _settle(matrix, routes, block, lane, stays.marks[u64(written) + lane] & SITE, u64(at) + lane)
        while finished:  # note the site in which each of those rows ends the window
            lane, finished = take_lowest(finished)
            window.ends[block["row"][lane]] = stays.marks[u64(written) + lane] & SITE
        written += LANES
        drawn += LANES


@kernel
def trace_stays(
    matrix: Matrix, routes: Routes, window: Window, stays: Stays, scratch: Records, part: ThreadShare
) -> tuple[int, int]:
    """Write the stays of a range of rows, block by block, into a span of `stays`.

    Returns where they end, or −1 if they do not fit, and the number of candidates.
    """
    first_row, stop_row, block_rows, written, room_end, counts, candidates = part
    block = scratch[0]
    count = 0
    for first in range(first_row, stop_row, block_rows):
        block_start = written
        rows = first, min(first + block_rows, stop_row)
        written = _trace_block(matrix, routes, window, stays, block, rows, (block_start, room_end))
        if written < 0:
            return -1, 0
        stays.block_starts[first // block_rows] = block_start
        stays.block_stops[first // block_rows] = written

        # Count each site's visitors. A notable stay's event is a candidate, at the end of the stay before it.
        for position in range(u64(block_start), u64(written)):
            mark = stays.marks[position]
            counts[u64(mark & SITE)] += 1
            if rarely(mark >= NOTABLE):
                count = add_candidate(candidates, count, stays.ends[position - u64(LANES)], EVENT, i64(position), -1)
    return written, count
