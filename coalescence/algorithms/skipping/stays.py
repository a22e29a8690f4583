"""Lineages that roam between the cells of a matrix, a window of time at a time.

First every lineage is traced through the window as if it were alone, which any thread can do. That gives
its stays: a cell and a span of time. Then encounters are drawn among the stays in each cell, at the rates
of the model. Last, what happened is played in time order, passing over whatever involves a lineage that
has ended by then. Nothing is approximated: a lineage moves in the same way whether or not it has company.
"""

from typing import NamedTuple

import numpy as np

from coalescence.algorithms.ledger import Journal, Ledger, note_event, note_merge, set_prior
from coalescence.algorithms.skipping.counts import rates_left_below
from coalescence.algorithms.stepper import later
from coalescence.kernels.alias import choose_among
from coalescence.kernels.elementary import log
from coalescence.kernels.jit import Floats, Ints, Record, Records, Words, i64, inline, kernel, u64
from coalescence.kernels.machine import bits_of, rarely
from coalescence.kernels.random import below, draw, happens, prime, unit
from coalescence.kernels.ziggurat import waiting_time
from coalescence.model.matrix import Matrix
from coalescence.model.world import may_speciate, speciation_draw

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
# A stay ends where the row's next one starts. `left` is −1 for a row's first stay in the window, and
# otherwise the most rates that it can still count for: after 0 it has speciated, and is nowhere.
STAY = np.dtype([("start", "f8"), ("row", "i4"), ("site", "u4"), ("rank", "u4"), ("left", "i4")], align=True)
# Events come before the encounters that they cause, as `kind` breaks ties.
HAPPENING = np.dtype([("time", "f8"), ("kind", "i8"), ("stay", "i8"), ("other", "i8")])
EVENT, ARRIVAL, CROWDED_ARRIVAL, NEIGHBOURS = range(4)


class Window(NamedTuple):
    key: u64
    start: float
    end: float
    rates: int  # the most that any lineage counts for


class Visits(NamedTuple):
    """The stays in each site."""

    starts: Ints
    stays: Ints


@inline
def _add(happenings: Records, count: int, time: float, kind: int, stay: int, other: int) -> int:
    """They are counted even when they do not fit, so that the caller can try again with enough room."""
    if count < len(happenings):
        record = happenings[count]
        record["time"], record["kind"], record["stay"], record["other"] = time, kind, stay, other
    return count + 1


@kernel
def roam(
    matrix: Matrix,
    thresholds: Words,
    routes: Records,
    window: Window,
    sites: Ints,
    ends: Ints,
    rows: tuple[int, int],
    stays: Records,
    span: tuple[int, int],
    visitors: Ints,
    happenings: Records,
    all_events: bool,
) -> tuple[int, int]:
    """Write these rows' stays into a span of `stays`. Returns where they end, or −1, and the happenings."""
    position, count = span[0], 0
    for row in range(rows[0], rows[1]):
        site, time, left, key, step = u64(sites[u64(row)]), window.start, -1, draw(window.key, 2 * row), 0
        while True:
            if rarely(position + 1 >= span[1]):
                return -1, 0
            stay, route = stays[u64(position)], routes[site]
            stay["start"], stay["row"], stay["site"], stay["left"] = time, row, site, left
            stay["rank"] = visitors[site]
            visitors[site] += 1
            position += 1
            if rarely(u64(left) < u64(window.rates + all_events)):
                count = _add(happenings, count, time, EVENT, position - 1, -1)
                if left == 0:
                    break
            time = later(time, waiting_time(draw(key, step)) * route["wait"])
            if time >= window.end:
                break
            event, step, left = draw(key, step + 1), step + 2, window.rates
            if rarely(may_speciate(event, route["speciating"])) and happens(
                speciation_draw(event), route["speciating"]
            ):
                left = rates_left_below(thresholds, left, window.rates, draw(event, 1))
                if left == 0 or unit(draw(event, 2)) > matrix.sites[site]["leaving"]:
                    continue
            if route["exits"]:
                site = u64(choose_among(matrix.elsewhere.slots, route["first"], route["exits"], event))
        ends[u64(row)] = site
    stays[position]["row"] = -1
    return position, count


@kernel
def list_visits(stays: Records, start: int, stop: int, offsets: Ints, listed: Ints) -> None:
    for position in range(u64(start), u64(stop)):
        listed[u64(offsets[stays[position]["site"]] + stays[position]["rank"])] = position


@inline
def _covers(stays: Records, position: int, time: float) -> bool:
    stay, following = stays[position], stays[position + 1]
    ended = (following["row"] == stay["row"]) & (following["start"] <= time)
    return bool((stay["start"] < time) & (stay["left"] != 0) & ~ended)


@kernel
def encounters(
    matrix: Matrix,
    routes: Records,
    window: Window,
    stays: Records,
    visits: Visits,
    sites: tuple[int, int],
    happenings: Records,
) -> tuple[int, int]:
    """Draw who lands on whom, by trying random pairs of stays. Returns the happenings, and the tries."""
    count = tries = 0
    for site in range(sites[0], sites[1]):
        here = visits.stays[visits.starts[site] : visits.starts[site + 1]]
        size, deme, key = len(here), matrix.sites[site]["deme"], draw(window.key, 2 * site + 1)
        if size < 2:
            continue
        time, rate = window.start, routes[site]["pair"] * size * size
        while rate > 0.0:
            key = draw(key, 1)
            time = later(time, waiting_time(draw(key, 2)) / rate)
            if time >= window.end:
                break
            tries += 1
            mover, resident = (
                i64(here[below(draw(key, 3), size)]),
                i64(here[below(draw(key, 4), size)]),
            )
            if mover != resident and _covers(stays, mover, time) and _covers(stays, resident, time):
                count = _add(happenings, count, time, NEIGHBOURS, mover, resident)

        # Give each stay a place of its own. An arrival then picks one of them with probability size ÷ deme.
        hazard, position = _hazard(size / deme), -1.0
        while True:
            key = draw(key, 1)
            position += 1.0 + np.floor(waiting_time(draw(key, 2)) / hazard)
            if position >= size:
                break
            tries += 1
            mover, resident = i64(here[int(position)]), i64(here[below(draw(key, 3), size)])
            time = stays[mover]["start"]
            if stays[mover]["left"] <= 0:
                continue
            if size > deme:  # too few places for that: leave it until those present can be counted
                count = _add(happenings, count, time, CROWDED_ARRIVAL, mover, below(draw(key, 3), deme))
            elif _covers(stays, resident, time):
                count = _add(happenings, count, time, ARRIVAL, mover, resident)
    return count, tries


@inline
def _hazard(chance: float) -> float:
    """−ln(1 − chance), which turns exponential draws into the gaps between successes."""
    if chance >= 1.0:
        return np.inf
    rest = 1.0 - chance
    return chance if rest == 1.0 else -log(rest) * chance / (1.0 - rest)


@inline
def _catch_up(ledger: Ledger, noted: Floats, stay: Record) -> None:
    """The ledger has not seen the plain move that began this stay."""
    if len(ledger.names) and stay["left"] >= 0 and stay["start"] > noted[stay["row"]]:
        set_prior(ledger, stay["row"], stay["start"])
        noted[stay["row"]] = stay["start"]


@inline
def _somewhere(matrix: Matrix, stay: Record, bits: u64) -> tuple[int, int, int]:
    site = matrix.sites[stay["site"]]
    return i64(site["x"]), i64(site["y"]), below(bits, site["deme"])


@kernel
def play(
    matrix: Matrix,
    window: Window,
    stays: Records,
    visits: Visits,
    happenings: Records,
    ledger: Ledger,
    noted: Floats,
    journal: Journal,
) -> None:
    for happening in happenings:
        time, position, other = happening["time"], happening["stay"], happening["other"]
        stay, key = stays[position], prime(window.key, 0, 0, i64(bits_of(time)))
        row, end = i64(stay["row"]), _somewhere(matrix, stay, draw(key, 1))
        rates = i64(ledger.rates[row])
        if rates == 0:
            continue
        if happening["kind"] == CROWDED_ARRIVAL:
            index, other = other, -1
            for visitor in visits.stays[visits.starts[stay["site"]] : visits.starts[stay["site"] + 1]]:
                if _covers(stays, i64(visitor), time) and ledger.rates[stays[visitor]["row"]]:
                    other = i64(visitor) if index == 0 else other
                    index -= 1
        moved = happening["kind"] == EVENT
        if not moved and (other < 0 or ledger.rates[stays[other]["row"]] == 0):
            continue
        origin = stays[position - moved]
        _catch_up(ledger, noted, origin)
        if moved or happening["kind"] == NEIGHBOURS:
            left = min(rates, i64(stay["left"])) if moved else rates
            note_event(ledger, journal, row, left, time, _somewhere(matrix, origin, draw(key, 2)), end)
            noted[row] = time
        if not moved:
            _catch_up(ledger, noted, stays[other])
            note_merge(ledger, journal, i64(stays[other]["row"]), row, time, end)


@kernel
def catch_up_all(stays: Records, start: int, stop: int, ledger: Ledger, noted: Floats) -> None:
    for position in range(start, stop):
        if stays[position + 1]["row"] != stays[position]["row"]:
            _catch_up(ledger, noted, stays[position])
