"""Carrying lineages across a span: those that are alone leap, and each cluster crosses it in shorter spans.

The clusters that have yet to cross wait on a stack. Each has a known level, whose long jumps have been drawn already.
"""

import numpy as np

from coalescence.algorithms.leaping.clusters import Points, find_clusters, floor_log2
from coalescence.algorithms.leaping.counters import FOR_INDEX
from coalescence.algorithms.leaping.ground import clear_of_map
from coalescence.algorithms.leaping.levels import AMONG_MOST, FIRST_SQUARE, SQUARE_SHIFT
from coalescence.algorithms.leaping.pending import (
    NEVER,
    SPECIAL,
    Field,
    Stretch,
    draw_long_jumps,
    next_item,
    next_key,
    next_tick,
)
from coalescence.algorithms.leaping.steps import ANYWHERE, step_plainly
from coalescence.algorithms.leaping.sums import leap
from coalescence.kernels.jit import Records, i64, inline, outline, u64
from coalescence.kernels.machine import bits_of, rarely
from coalescence.kernels.random import below, draw
from coalescence.model.landscape.grid import on_torus

# A cluster with a stretch still to cross. Its jumps that are long for the `known` level have been drawn.
CLUSTER = np.dtype([(name, "i8") for name in (*Stretch._fields, "known")])


@inline
def safe_from_map(field: Field, level: int) -> float:
    """How far from the map a lineage must be, to leap at this level."""
    distance: float = field.levels.records[level]["safe"][AMONG_MOST]
    return distance


@inline
def row_is_clear(field: Field, row: int | u64, level: int) -> bool:
    """Whether a row is far enough from the map to leap at this level."""
    places = field.lineages.places
    return clear_of_map(field.ground, places.x[row], places.y[row], safe_from_map(field, level))


@inline
def drop_ended(field: Field, first: int, stop: int) -> int:
    """Move the rows that have ended to the back of this part of the order. Returns where the others end."""
    order = field.order
    position = first
    while position < stop:
        row = u64(order[u64(position)])
        if rarely(field.lineages.labels.rate_counts[row] == 0):
            stop -= 1
            order[position], order[stop] = order[stop], order[position]
        else:
            position += 1
    return stop


@inline
def _leap(field: Field, row: u64, level: int, end: int) -> None:
    """Move a row to the tick `end`: by one draw for all its short jumps, and by the long ones that were drawn."""
    places = field.lineages.places
    key = next_key(field.status[0])
    dx, dy = leap(field.levels, level, key)
    while next_tick(field, row) < end:
        long_jump = next_item(field, row)
        dx += long_jump["dx"]
        dy += long_jump["dy"]
        field.depths[row] -= 1
    places.x[row] = on_torus(places.x[row] + dx)
    places.y[row] = on_torus(places.y[row] + dy)
    if field.ground.deme > 1:
        places.indices[row] = below(draw(key, FOR_INDEX), field.ground.deme)


@inline
def _first_special(field: Field, row: u64) -> int:
    """The tick of a row's next event that may be a speciation."""
    for position in range(field.depths[row] - 1, -1, -1):
        item = field.items[u64(position), row]
        if item["kind"] == SPECIAL:
            return i64(item["tick"])
    return i64(NEVER)


@inline
def _push(stack: Records, depth: int, stretch: Stretch, known: int) -> int:
    """Put a cluster on the stack, and return the stack's new depth."""
    cluster = stack[u64(depth)]
    cluster["first"] = stretch.first
    cluster["stop"] = stretch.stop
    cluster["start"] = stretch.start
    cluster["end"] = stretch.end
    cluster["known"] = known
    return depth + 1


@outline
def _divide(field: Field, stretch: Stretch, level: int, points: Points, stack: Records, depth: int) -> int:
    """Let those that are alone leap, and put the clusters on the stack. Returns its depth."""
    leader_near_map = find_clusters(field, stretch, level, points)
    next_free = stretch.first  # in the order, which is rearranged so that each cluster lies together
    for member in range(u64(stretch.stop - stretch.first)):
        row = u64(points.rows[member])
        leader = u64(points.leaders[member])
        if leader == member:  # a leader comes before the rest of its cluster
            size = i64(points.sizes[member])
            is_alone = size == 1 and i64(member) != leader_near_map
            if is_alone and _first_special(field, row) >= stretch.end:
                _leap(field, row, level, stretch.end)
            else:
                cluster = Stretch(next_free, next_free + size, stretch.start, stretch.end)
                depth = _push(stack, depth, cluster, level)
            points.sizes[member] = next_free  # from now on, where the cluster's next member goes
            next_free += size
        field.order[u64(points.sizes[leader])] = row
        points.sizes[leader] += 1
    field.status[0]["work"] += stretch.stop - stretch.first
    return depth


@inline
def _watches_map(field: Field) -> bool:
    """Whether each lineage must keep clear of the map. With long jumps, a top span does that itself."""
    return field.ground.has_map and not field.ground.has_long_jumps


@inline
def _level_alone(field: Field, row: u64, now: int, level: int) -> int:
    """The highest level, up to this one, at which a lone row can leap; or a negative number."""
    level = min(level, floor_log2(_first_special(field, row) - now))  # a leap must end before any speciation
    if _watches_map(field):
        while level >= 0 and not row_is_clear(field, row, level):
            level -= 1
    return level


@inline
def _level_apart(field: Field, one: u64, other: u64, level: int) -> int:
    """The highest level, up to this one, at which two rows are a safe distance apart; or a negative number."""
    places = field.lineages.places
    dx = float(on_torus(places.x[one] - places.x[other]))
    dy = float(on_torus(places.y[one] - places.y[other]))
    # A float's leading bits are a logarithm, and so an index into the table.
    entry = (bits_of(dx * dx + dy * dy + 1.0) >> u64(SQUARE_SHIFT)) - FIRST_SQUARE
    return min(level, i64(field.levels.by_square[entry]))


@inline
def _known_for_steps(field: Field, stretch: Stretch, known: int) -> int:
    """The level that is known for one tick of plain steps. Near the map the ground is uneven, and none is."""
    if _watches_map(field):
        for position in range(stretch.first, stretch.stop):
            if not row_is_clear(field, field.order[position], i64(0)):
                return i64(ANYWHERE)
    return known


@outline
def cross(field: Field, whole: Stretch, top: int, points: Points, stack: Records) -> bool:
    """Carry the rows of `whole` across it, in spans below the level `top`. Returns False if the buffer is full."""
    depth = _push(stack, i64(0), whole, top)
    while depth:
        cluster = stack[u64(depth - 1)]
        first = cluster["first"]
        now = cluster["start"]
        known = cluster["known"]
        has_crossed = now >= cluster["end"]
        stop = first if has_crossed else drop_ended(field, first, cluster["stop"])
        cluster["stop"] = stop
        size = stop - first
        if size == 0:  # it is done, or all its lineages have ended
            depth -= 1
            continue

        # The cluster's next span is the longest that fits, and is shorter where a meeting or the map is near.
        one = u64(field.order[u64(first)])
        other = u64(field.order[u64(stop - 1)])
        level = min(known - 1, floor_log2(cluster["end"] - now))
        if size == 2:
            level = _level_apart(field, one, other, level)
        elif size == 1:
            level = _level_alone(field, one, now, level)
        end = now + (1 << max(level, 0))
        cluster["start"] = end
        stretch = Stretch(first, stop, now, end)

        if level < 0:  # no leap is safe
            if not step_plainly(field, stretch, 1.0, _known_for_steps(field, stretch, known)):
                return False
            continue
        draw_long_jumps(field, stretch, level, known)
        is_simple_pair = size == 2 and not _watches_map(field)
        # Two that are far apart, with no long jump or speciation in the span, leap at once.
        if is_simple_pair and min(next_tick(field, one), next_tick(field, other)) >= end:
            _leap(field, one, level, end)
            _leap(field, other, level, end)
            field.status[0]["work"] += 2
        else:
            depth = _divide(field, stretch, level, points, stack, depth)
    return True
