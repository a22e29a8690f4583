"""Who lands on whom among a window's stays, and what comes of it. `stays` describes the method.

A try is a pair of stays in one site, at one time. It becomes a candidate if both lineages are there at that time.
"""

from typing import Any

import numpy as np

from coalescence.algorithms.common.bookkeeping import Labels, RecordBuffer, copy_row, note_event, note_merge, set_prior
from coalescence.algorithms.skipping.stays import (
    ARRIVAL,
    EVENT,
    NEIGHBOURS,
    NO_EVENT,
    OVERFULL_ARRIVAL,
    Stay,
    Visits,
    Window,
    add_candidate,
    prefetch_stay,
    stay_at,
)
from coalescence.kernels.elementary import log
from coalescence.kernels.jit import Floats, Ints, Record, Records, i64, inline, kernel, u64
from coalescence.kernels.machine import bits_of, prefetch, select
from coalescence.kernels.random import below, draw, mix, unit
from coalescence.model.landscape.matrix import Matrix, row_of_site

LOOK_AHEAD = 12  # candidates
FOR_END, FOR_START, FOR_THINNING = range(1, 4)  # the counters of the draws from a candidate's key


@inline
def visitors(visits: Visits, site: int) -> int:
    """The number of stays in a site, over all parts."""
    count = 0
    for part in range(u64(len(visits.counts))):
        count += visits.counts[part, u64(site)]
    return count


@inline
def position_of_visitor(visits: Visits, site: int, number: int) -> int:
    """Where in `visits.stays` a site's visitor of that number is."""
    # Each part lists its own visitors. Once the number turns negative, it counts back from the end of that part's.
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
def _covers(stay: Stay, time: float) -> bool:
    """Whether a stay's lineage is in its site at a time."""
    return bool((stay.start < time) & (time < stay.end) & (stay.live_rates != 0))


@inline
def add_arrival(matrix: Matrix, visits: Visits, site: int, stay: int, key: u64, candidates: Records, tries: int) -> int:
    """Add a try in which a stay lands on one of its site's visitors as it arrives. Returns the tries so far.

    If the site has more visitors than places, the try names only a place. Who holds it is settled when it is
    applied.
    """
    size = visitors(visits, site)
    deme = matrix.sites[u64(site)]["deme"]
    kind = OVERFULL_ARRIVAL
    other = below(key, min(size, deme))
    if size <= deme:
        kind = ARRIVAL
        other = position_of_visitor(visits, site, other)
    return add_candidate(candidates, tries, 0.0, kind, stay, other)


@inline
def _survives_thinning(matrix: Matrix, routes: Records, window: Window, stay: Stay, time: float) -> bool:
    """Whether a try among neighbours counts. Tries are drawn for one speciation rate, and more leave fewer of them."""
    matrix_row = row_of_site(matrix, stay.site)
    own_rate = routes[window.rates[stay.row] - 1, matrix_row]["pair"]
    tried_rate = routes[0, matrix_row]["pair"]
    return bool(unit(draw(_key_at(window, time), FOR_THINNING)) * tried_rate <= own_rate)


@inline
def keep_real(
    matrix: Matrix, routes: Records, window: Window, stays: Any, visits: Visits, candidates: Records, tries: int
) -> int:
    """Keep the tries whose two stays are both there at that time. Returns how many.

    It takes two passes, since each read goes far into memory.
    """
    # The `other` is still a position in the sites' lists, and becomes that of a stay.
    for number in range(tries):
        prefetch(visits.stays, candidates[min(number + 2 * LOOK_AHEAD, tries - 1)]["other"])
        if candidates[number]["kind"] != OVERFULL_ARRIVAL:
            candidates[number]["other"] = visits.stays[candidates[number]["other"]]
    count = 0
    for number in range(tries):
        _prefetch_candidate(stays, candidates[min(number + LOOK_AHEAD, tries - 1)])
        attempt = candidates[number]
        kind = attempt["kind"]
        stay = stay_at(stays, attempt["stay"])
        arrives = kind != NEIGHBOURS
        time = stay.start if arrives else attempt["time"]
        # The stay's own lineage must be there, and so must the one that it lands on.
        is_real = stay.live_rates > 0 if arrives else _covers(stay, time)
        if kind != OVERFULL_ARRIVAL:
            other_is_there = _covers(stay_at(stays, attempt["other"]), time)
            is_real &= other_is_there & (attempt["stay"] != attempt["other"])
        if len(routes) > 1 and is_real and not arrives:
            is_real = _survives_thinning(matrix, routes, window, stay, time)
        if is_real:
            count = add_candidate(candidates, count, time, kind, attempt["stay"], attempt["other"])
    return count


@inline
def hazard_of(chance: float) -> float:
    """The hazard −ln(1 − chance), which turns exponential draws into the gaps between successes."""
    if chance >= 1.0:
        return np.inf
    rest = 1.0 - chance
    if rest == 1.0:
        return chance
    return -log(rest) * chance / (1.0 - rest)  # the last factor undoes the rounding of `rest`


@inline
def _catch_up(labels: Labels, noted: Floats, stay: Stay) -> None:
    """Note in the labels the plain move that began a stay, if they have not seen it."""
    if len(labels.names) and stay.live_rates != NO_EVENT and stay.start > noted[stay.row]:
        set_prior(labels, stay.row, stay.start)
        noted[stay.row] = stay.start


@inline
def _somewhere(matrix: Matrix, stay: Stay, bits: u64) -> tuple[int, int, int]:
    """Draw a place in a stay's site."""
    site = matrix.sites[stay.site]
    return i64(site["x"]), i64(site["y"]), below(bits, site["deme"])


@inline
def _prefetch_candidate(stays: Any, candidate: Record) -> None:
    prefetch_stay(stays, candidate["stay"])
    prefetch_stay(stays, candidate["other"])


@inline
def _present_stay(stays: Any, visits: Visits, labels: Labels, site: int, time: float, wanted: int) -> int:
    """The stay with the `wanted` number among those that are in a site at a time, or −1 if there are not so many."""
    for number in range(visitors(visits, site)):
        position = i64(visits.stays[position_of_visitor(visits, site, number)])
        stay = stay_at(stays, position)
        if _covers(stay, time) and labels.rate_counts[stay.row]:
            if wanted == 0:
                return position
            wanted -= 1
    return i64(-1)


@kernel
def apply_candidates(
    matrix: Matrix,
    window: Window,
    stays: Any,
    visits: Visits,
    candidates: Records,
    labels: Labels,
    buffer: RecordBuffer,
) -> None:
    """Apply a window's candidates in time order, and pass over those that involve a lineage that has ended."""
    noted = window.noted
    for current, candidate in enumerate(candidates):
        _prefetch_candidate(stays, candidates[min(current + LOOK_AHEAD, len(candidates) - 1)])
        time = candidate["time"]
        position = candidate["stay"]
        other = candidate["other"]
        stay = stay_at(stays, position)
        key = _key_at(window, time)
        row = stay.row
        end = _somewhere(matrix, stay, draw(key, FOR_END))
        rates = i64(labels.rate_counts[row])
        if rates == 0:
            continue
        if candidate["kind"] == OVERFULL_ARRIVAL:  # then `other` is the index that it lands on
            other = _present_stay(stays, visits, labels, stay.site, time, other)

        # A candidate is either one lineage's own event, or its meeting with another that must still be there.
        is_own_event = candidate["kind"] == EVENT
        if not is_own_event and (other < 0 or labels.rate_counts[stay_at(stays, other).row] == 0):
            continue  # there is nobody to meet
        # Note the event, unless it is an arrival, whose move has been noted as the start of its stay.
        origin = stay_at(stays, stay.previous) if is_own_event else stay
        _catch_up(labels, noted, origin)
        if is_own_event or candidate["kind"] == NEIGHBOURS:
            live_rates = min(rates, stay.live_rates) if is_own_event else rates
            note_event(labels, buffer, row, live_rates, time, _somewhere(matrix, origin, draw(key, FOR_START)), end)
            if len(noted):
                noted[row] = time
        if not is_own_event:
            _catch_up(labels, noted, stay_at(stays, other))
            # Either path would do from here on, but only one may have been traced for all the rates of both.
            resident = stay_at(stays, other).row
            if window.rates[row] > window.rates[resident]:
                kept = row
                gone = resident
            else:
                kept = resident
                gone = row
            note_merge(labels, buffer, kept, gone, time, end)


@kernel
def catch_up_all(stays: Any, start: int, stop: int, end: float, labels: Labels, noted: Floats) -> None:
    """Note in the labels the move that began each row's last stay, among a range of stays."""
    for position in range(start, stop):
        if stay_at(stays, position).end >= end:
            _catch_up(labels, noted, stay_at(stays, position))


@kernel
def keep_living(labels: Labels, sites: Ints) -> int:
    """Move the rows that have not ended to the front. Returns how many."""
    kept = u64(0)
    for row in range(u64(len(sites))):
        alive = labels.rate_counts[row] > 0
        sites[kept] = sites[row]
        copy_row(labels, row, kept)
        kept += u64(alive)  # an ended row is written over by the next, which saves a branch
    return i64(kept)
