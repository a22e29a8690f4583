"""A window's encounters, drawn in one pass. `stays` describes the method, and `encounters` says what a try is.

A stay's hazard is the number of tries that it is expected to make. The hazards of all stays are laid end to end, and
the gaps between tries along that line are exponential draws.
"""

from typing import NamedTuple

from coalescence.algorithms.skipping.encounters import add_arrival, hazard_of, keep_real, position_of_visitor, visitors
from coalescence.algorithms.skipping.lanes import FIRST, LANES, SITE, SITE_BITS, Stays
from coalescence.algorithms.skipping.stays import (
    NEIGHBOURS,
    NO_EVENT,
    Stay,
    Visits,
    Window,
    add_candidate,
    stay_at,
)
from coalescence.kernels.draws.ziggurat import waiting_time
from coalescence.kernels.jit import Floats, Records, i64, inline, kernel, outline, u64
from coalescence.kernels.machine import rarely
from coalescence.kernels.random import below, draw, fresh_key
from coalescence.kernels.vectors import (
    WIDTH,
    floats_of,
    larger,
    load,
    look_up_quartets,
    smaller,
    store,
    where,
)
from coalescence.model.landscape.matrix import Matrix, row_of_site

# The two hazards of a site: the rate at which a stay tries the site's others, and the hazard of its arrival.
DURING, ARRIVING = range(2)
# The counters of the draws for a block, and for a try.
FOR_FIRST_GAP = 0
FOR_GAP, FOR_NEIGHBOUR, FOR_ARRIVAL, FOR_GAP_AFTER_ARRIVAL = range(2, 6)


class HazardTask(NamedTuple):
    """One thread's share of a window's encounters."""

    visits: Visits
    hazards: Floats  # [site, DURING or ARRIVING]
    blocks: tuple[int, int]  # the first, and the one past the last
    scratch: Floats  # the hazards of one round's stays


class _Hit(NamedTuple):
    """A stay in whose hazard the next try lies."""

    position: int
    key: u64
    gap: float  # from the start of its hazard to that try


@kernel
def fill_hazards(routes: Records, matrix: Matrix, visits: Visits, hazards: Floats, start: int, stop: int) -> None:
    """Work out the two hazards of each of a range of sites."""
    for site in range(start, stop):
        size = visitors(visits, site)
        if size <= 1:
            hazards[u64(site), DURING] = hazards[u64(site), ARRIVING] = 0.0
            continue
        share = size / matrix.sites[u64(site)]["deme"]
        # Taylor's series of `hazard_of`, which is quicker for a small share.
        series = share * (1.0 + share * (1 / 2 + share * (1 / 3 + share * (1 / 4 + share * (1 / 5)))))
        hazards[u64(site), DURING] = size * routes[0, u64(row_of_site(matrix, site))]["pair"]
        hazards[u64(site), ARRIVING] = hazard_of(share) if rarely(share > 1e-3) else series


@inline
def _round_hazards(window: Window, stays: Stays, task: HazardTask, at: int, first: bool) -> None:
    """Write the whole hazard of each stay of one round into the task's scratch space."""
    for lane in range(0, LANES, WIDTH):
        marks = load(stays.marks, at + lane)
        ends = load(stays.ends, at + lane)
        # A site's two hazards are floats, and each is looked up as two words.
        during_low, during_high, arriving_low, arriving_high = look_up_quartets(task.hazards, marks & SITE)
        fresh = ((marks >> SITE_BITS) & FIRST) == FIRST  # a row's first stay, which began with no arrival
        round_before = at if first else at - LANES  # in a block's first round all are fresh
        starts = where(fresh, window.start, load(stays.ends, round_before + lane))
        lengths = larger(smaller(ends, window.end) - starts, 0.0)  # an idle lane's would not be a number
        arriving = floats_of(where(fresh, 0, arriving_low), where(fresh, 0, arriving_high))
        store(task.scratch, lane, lengths * floats_of(during_low, during_high) + arriving)


@outline
def _try(
    matrix: Matrix,
    window: Window,
    stay: Stay,
    task: HazardTask,
    hit: _Hit,
    candidates: Records,
    count: int,
) -> tuple[int, float]:
    """Add the tries of a stay that is hit. Returns the number of tries so far, and the gap from its end to the next."""
    position, key, gap = hit

    # A stay's hazard has two parts: that of landing on neighbours during it, and that of its own arrival.
    rate = task.hazards[stay.site, DURING]
    during = max(min(stay.end, window.end) - stay.start, 0.0) * rate
    while gap < during:
        key = fresh_key(key)
        visitor = below(draw(key, FOR_NEIGHBOUR), visitors(task.visits, stay.site))
        other = position_of_visitor(task.visits, stay.site, visitor)
        count = add_candidate(candidates, count, stay.start + gap / rate, NEIGHBOURS, position, other)
        gap += waiting_time(draw(key, FOR_GAP))
    arriving = task.hazards[stay.site, ARRIVING] if stay.live_rates != NO_EVENT else 0.0
    gap -= during + arriving
    if gap >= 0.0:  # the next try lies beyond this stay
        return count, gap
    count = add_arrival(matrix, task.visits, stay.site, position, draw(key, FOR_ARRIVAL), candidates, count)
    return count, waiting_time(draw(key, FOR_GAP_AFTER_ARRIVAL))


@kernel
def encounters(
    matrix: Matrix, routes: Records, window: Window, stays: Stays, task: HazardTask, candidates: Records
) -> tuple[int, int]:
    """Draw the encounters of a task's blocks. Returns the numbers of candidates and of tries.

    If the tries are more than `candidates` has room for, it must be called again with that much.
    """
    tries = 0
    scratch = task.scratch
    for block in range(task.blocks[0], task.blocks[1]):
        key = draw(window.key, block)
        start = stays.block_starts[block]
        # `gap` is how far along the line of hazards the next try is.
        gap = waiting_time(draw(key, FOR_FIRST_GAP))
        for at in range(start, stays.block_stops[block], LANES):
            _round_hazards(window, stays, task, at, at == start)
            for first in range(u64(0), u64(LANES), u64(4)):  # four at a time, since most have no try
                first_pair = scratch[first] + scratch[first + u64(1)]
                second_pair = scratch[first + u64(2)] + scratch[first + u64(3)]
                total = first_pair + second_pair
                if not rarely(gap < total):
                    gap -= total
                    continue
                for lane in range(i64(first), i64(first) + 4):
                    if gap < scratch[u64(lane)]:
                        position = at + lane
                        hit = _Hit(position, draw(key, position - start + 1), gap)
                        tries, gap = _try(matrix, window, stay_at(stays, position), task, hit, candidates, tries)
                    else:
                        gap -= scratch[u64(lane)]
    if tries > len(candidates):
        return 0, tries
    return keep_real(matrix, routes, window, stays, task.visits, candidates, tries), tries
