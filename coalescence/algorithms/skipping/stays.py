"""Lineages that move between the cells of a matrix, a window of time at a time.

First every lineage is traced through the window as if it were alone, which any thread can do. That gives
its stays: a cell and a span of time. Then encounters are drawn among the stays in each cell, at the rates
of the model. Last, those candidate events are applied in time order, passing over whatever involves a lineage that
has ended by then. docs/exactness.md says why nothing is approximated.
"""

from typing import NamedTuple

import numpy as np

from coalescence.algorithms.bookkeeping import Labels, RecordBuffer, note_event, note_merge, set_prior
from coalescence.algorithms.clock import later
from coalescence.algorithms.skipping.counts import rates_left_below
from coalescence.kernels.alias import draw_among
from coalescence.kernels.elementary import log
from coalescence.kernels.jit import Floats, Ints, Record, Records, Words, i64, inline, kernel, u64
from coalescence.kernels.machine import bits_of, prefetch, rarely, select
from coalescence.kernels.random import GOLDEN, below, draw, happens, mix, unit
from coalescence.kernels.ziggurat import waiting_time
from coalescence.model.matrix import Matrix
from coalescence.model.rules import may_speciate, speciation_draw

ROUTE = np.dtype(
    [
        ("wait", "f8"),  # the mean time until a lineage speciates for some rate, or leaves
        ("speciating", "u8"),  # the threshold for those events to speciate
        ("pair", "f8"),  # the rate at which its other events land on a given neighbour
        ("first", "u4"),  # of the alias slots for leaving
        ("exits", "u4"),
    ],
    align=True,
)
STAY = np.dtype(
    [
        ("start", "f8"),
        ("end", "f8"),  # past the window's end, for a row's last stay
        ("row", "u4"),
        ("site", "u4"),
        ("previous", "u4"),
        # −1 for a row's first stay. Otherwise the most rates that it can still count for: with 0, it is nowhere.
        ("left", "i4"),
    ],
    align=True,
)
# Events come before the encounters that they cause, as `kind` breaks ties.
CANDIDATE = np.dtype([("time", "f8"), ("kind", "i8"), ("stay", "i8"), ("other", "i8")])
EVENT, ARRIVAL, CROWDED_ARRIVAL, NEIGHBOURS = range(4)


class Window(NamedTuple):
    key: u64
    start: float
    end: float
    rates: Ints  # that each row counted for at the start, and is traced for throughout
    sites: Ints  # of each row at the start
    ends: Ints  # and at the end
    noted: Floats  # the time of each row's last event that its labels have seen
    all_events: bool


class Part(NamedTuple):
    """One thread's share of a window."""

    rows: tuple[int, int, int]  # the first, the end, and how many are traced together
    span: tuple[int, int]  # its room among the stays
    visitors: Ints  # for each site
    candidates: Records


class Visits(NamedTuple):
    """The stays in each site. Each part of the rows has lists of its own, so no two threads write side by side."""

    counts: Ints  # [part, site]
    ends: Ints  # [part, site]: of its list in `stays`
    stays: Ints


@inline
def _add(candidates: Records, count: int, time: float, kind: int, stay: int, other: int) -> int:
    """They are counted even when they do not fit, so that the caller can try again with enough room."""
    if count < len(candidates):
        record = candidates[count]
        record["time"], record["kind"], record["stay"], record["other"] = time, kind, stay, other
    return count + 1


@kernel
def trace_stays(
    matrix: Matrix, thresholds: Words, routes: Records, window: Window, stays: Records, part: Part
) -> tuple[int, int]:
    """Write the stays of a range of rows, block by block, into a span of `stays`.

    Returns where they end, or −1 if they do not fit, and the number of candidates. The stays are their own
    queue: each adds its successor at the back, so that no step has to wait for the one before it.
    """
    rows, span, visitors, candidates = part
    sites, ends, all_events = window.sites, window.ends, window.all_events
    front = back = u64(span[0])
    count = 0
    for first in range(rows[0], rows[1], rows[2]):
        if i64(back) + rows[2] >= span[1]:
            return -1, 0
        for row in range(first, min(first + rows[2], rows[1])):
            stay = stays[back]
            stay["start"], stay["row"], stay["site"], stay["left"] = window.start, row, sites[u64(row)], -1
            back += u64(1)
        key = draw(window.key, 2 * first)
        while front < back:
            if rarely(back >= u64(span[1])):
                return -1, 0
            stay, following = stays[front], stays[back]
            site, row = stay["site"], stay["row"]
            left = rates = i64(window.rates[row])
            key += GOLDEN + GOLDEN
            route, event = routes[u64(rates - 1), site], draw(key, 0)
            end = later(stay["start"], waiting_time(draw(key, 1)) * route["wait"])
            visitors[site] += 1
            ends[row], moves = site, route["exits"] > 0
            if rarely(u64(stay["left"]) < u64(rates + all_events)):
                count = _add(candidates, count, stay["start"], EVENT, i64(front), -1)
                end = end if stay["left"] else np.inf
            if rarely(may_speciate(event, route["speciating"])) and happens(
                speciation_draw(event), route["speciating"]
            ):
                left = rates_left_below(thresholds, left, rates, draw(event, 1))
                moves = left > 0 and unit(draw(event, 2)) <= matrix.sites[site]["leaving"]
            following["site"] = site
            if moves:
                following["site"] = draw_among(matrix.elsewhere.slots, route["first"], route["exits"], event)
            stay["end"] = following["start"] = end
            following["row"], following["previous"], following["left"] = row, front, left
            front += u64(1)
            back += u64(end < window.end)
    return i64(back), count


@kernel
def list_visits(stays: Records, start: int, stop: int, visits: Visits, part: int) -> None:
    cursors, first = visits.ends[part], start
    for site in range(u64(len(cursors))):
        cursors[site] = first
        first += visits.counts[u64(part), site]
    for position in range(u64(start), u64(stop)):
        site = stays[position]["site"]
        cursor = cursors[site]
        visits.stays[cursor], cursors[site] = position, cursor + 1


@inline
def _visitors(visits: Visits, site: int) -> int:
    count = 0
    for part in range(u64(len(visits.counts))):
        count += visits.counts[part, u64(site)]
    return count


@inline
def _listed(visits: Visits, site: int, number: int) -> int:
    """Where in `visits.stays` a site's visitor of that number is."""
    position = u64(0)
    for part in range(u64(len(visits.counts))):
        reached = number >= 0
        number -= visits.counts[part, u64(site)]
        position = select(reached, u64(visits.ends[part, u64(site)] + number), position)
    return i64(position)


@inline
def _key_at(window: Window, time: float) -> u64:
    return mix(window.key ^ bits_of(time))


@inline
def _covers(stay: Record, time: float) -> bool:
    return bool((stay["start"] < time) & (time < stay["end"]) & (stay["left"] != 0))


@kernel
def encounters(
    matrix: Matrix,
    routes: Records,
    window: Window,
    stays: Records,
    visits: Visits,
    sites: tuple[int, int],
    candidates: Records,
) -> tuple[int, int]:
    """Draw who lands on whom, by trying random pairs of stays. Returns the candidates, and the tries.

    There must be room for all the tries. They are looked up in passes, since each read goes far into memory.
    """
    tries = count = 0
    for site in range(sites[0], sites[1]):
        size, deme, key = _visitors(visits, site), matrix.sites[site]["deme"], draw(window.key, 2 * site + 1)
        if size < 2:
            continue
        time, rate = window.start, routes[0, site]["pair"] * size * size
        while rate > 0.0:
            key = draw(key, 1)
            time = later(time, waiting_time(draw(key, 2)) / rate)
            if time >= window.end:
                break
            mover = _listed(visits, site, below(draw(key, 3), size))
            resident = _listed(visits, site, below(draw(key, 4), size))
            tries = _add(candidates, tries, time, NEIGHBOURS, mover, resident)

        # Give each stay a place of its own. An arrival then picks one of them with probability size ÷ deme.
        hazard, position = _hazard(size / deme), -1.0
        while True:
            key = draw(key, 1)
            position += 1.0 + np.floor(waiting_time(draw(key, 2)) / hazard)
            if position >= size:
                break
            # With too few places for that, its index waits until those who are present can be counted.
            kind, other = CROWDED_ARRIVAL, below(draw(key, 3), min(size, deme))
            if size <= deme:
                kind, other = ARRIVAL, _listed(visits, site, other)
            tries = _add(candidates, tries, 0.0, kind, _listed(visits, site, int(position)), other)
    if tries > len(candidates):
        return 0, tries

    for number in range(tries):
        attempt = candidates[number]
        attempt["stay"] = visits.stays[attempt["stay"]]
        if attempt["kind"] != CROWDED_ARRIVAL:
            attempt["other"] = visits.stays[attempt["other"]]
    for number in range(tries):
        ahead, attempt = candidates[min(number + 12, tries - 1)], candidates[number]
        prefetch(stays, ahead["stay"])
        prefetch(stays, ahead["other"])
        stay, arrives = stays[attempt["stay"]], attempt["kind"] != NEIGHBOURS
        attempt["time"] = stay["start"] if arrives else attempt["time"]
        real = stay["left"] > 0 if arrives else _covers(stay, attempt["time"])
        if attempt["kind"] != CROWDED_ARRIVAL:
            real &= _covers(stays[attempt["other"]], attempt["time"]) & (attempt["stay"] != attempt["other"])
        if real and not arrives and window.rates[stay["row"]] > 1:
            # The tries were at the rate for one speciation rate, and a higher one leaves fewer plain events.
            own, tried = routes[window.rates[stay["row"]] - 1, stay["site"]], routes[0, stay["site"]]
            real = unit(draw(_key_at(window, attempt["time"]), 3)) * tried["pair"] <= own["pair"]
        if real:
            count = _add(candidates, count, attempt["time"], attempt["kind"], attempt["stay"], attempt["other"])
    return count, tries


@inline
def _hazard(chance: float) -> float:
    """−ln(1 − chance), which turns exponential draws into the gaps between successes."""
    if chance >= 1.0:
        return np.inf
    rest = 1.0 - chance
    return chance if rest == 1.0 else -log(rest) * chance / (1.0 - rest)


@inline
def _catch_up(labels: Labels, noted: Floats, stay: Record) -> None:
    """The labels have not seen the plain move that began this stay."""
    if len(labels.names) and stay["left"] >= 0 and stay["start"] > noted[stay["row"]]:
        set_prior(labels, stay["row"], stay["start"])
        noted[stay["row"]] = stay["start"]


@inline
def _somewhere(matrix: Matrix, stay: Record, bits: u64) -> tuple[int, int, int]:
    site = matrix.sites[stay["site"]]
    return i64(site["x"]), i64(site["y"]), below(bits, site["deme"])


@kernel
def apply_candidates(
    matrix: Matrix,
    window: Window,
    stays: Records,
    visits: Visits,
    candidates: Records,
    labels: Labels,
    buffer: RecordBuffer,
) -> None:
    noted = window.noted
    for candidate in candidates:
        time, position, other = candidate["time"], candidate["stay"], candidate["other"]
        stay, key = stays[position], _key_at(window, time)
        row, end = i64(stay["row"]), _somewhere(matrix, stay, draw(key, 1))
        rates = i64(labels.rate_counts[row])
        if rates == 0:
            continue
        if candidate["kind"] == CROWDED_ARRIVAL:
            index, other = other, -1
            for number in range(_visitors(visits, stay["site"])):
                visitor = visits.stays[_listed(visits, stay["site"], number)]
                if _covers(stays[visitor], time) and labels.rate_counts[stays[visitor]["row"]]:
                    other = i64(visitor) if index == 0 else other
                    index -= 1
        moved = candidate["kind"] == EVENT
        if not moved and (other < 0 or labels.rate_counts[stays[other]["row"]] == 0):
            continue
        origin = stays[stay["previous"]] if moved else stay
        _catch_up(labels, noted, origin)
        if moved or candidate["kind"] == NEIGHBOURS:
            left = min(rates, i64(stay["left"])) if moved else rates
            note_event(labels, buffer, row, left, time, _somewhere(matrix, origin, draw(key, 2)), end)
            noted[row] = time
        if not moved:
            _catch_up(labels, noted, stays[other])
            # Either path would do from here on, but only one may have been traced for all the rates of both.
            resident = i64(stays[other]["row"])
            kept, gone = (row, resident) if window.rates[row] > window.rates[resident] else (resident, row)
            note_merge(labels, buffer, kept, gone, time, end)


@kernel
def catch_up_all(stays: Records, start: int, stop: int, end: float, labels: Labels, noted: Floats) -> None:
    for position in range(start, stop):
        if stays[position]["end"] >= end:
            _catch_up(labels, noted, stays[position])
