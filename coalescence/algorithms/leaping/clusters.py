"""Which lineages are within the safe distance of each other, at any of the points that their long jumps lead to."""

from typing import NamedTuple

import numpy as np

from coalescence.algorithms.leaping.ground import clear_of_map
from coalescence.algorithms.leaping.levels import AMONG_FEW, AMONG_MOST, AMONG_TWO
from coalescence.algorithms.leaping.pending import Field, Stretch
from coalescence.frozen.leaping import ALL_PAIRS, FEW_POINTS
from coalescence.kernels.jit import Ints, i64, inline, outline, u64
from coalescence.kernels.machine import bits_of, rarely
from coalescence.model.landscape.grid import on_torus


class Points(NamedTuple):
    """Scratch space for the points at which lineages are, or will be after a long jump.

    A member is a lineage's position among the rows of a stretch. The clusters are a union-find forest of members.
    """

    x: Ints
    y: Ints
    members: Ints  # for each point: whose it is
    links: Ints  # to the next point in a bucket
    buckets: Ints  # for each hash of a square: the first point of its list, or −1
    leaders: Ints  # for each member: another of its cluster, or itself
    sizes: Ints  # for each leader
    rows: Ints  # for each member


def empty_points(rows: int) -> Points:
    """Room for the points and the clusters of so many lineages."""
    points = 2 * rows + 200  # a lineage seldom has more than one long jump in a span
    members = rows + 1
    return Points(
        x=np.empty(points, np.int32),
        y=np.empty(points, np.int32),
        members=np.empty(points, np.int32),
        links=np.empty(points, np.int32),
        buckets=np.empty(8 * points, np.int32),
        leaders=np.empty(members, np.int32),
        sizes=np.empty(members, np.int32),
        rows=np.empty(members, np.int32),
    )


@inline
def floor_log2(value: float) -> int:
    """The base-2 logarithm, rounded down, which is a float's exponent. It is negative for 0."""
    exponent = i64(bits_of(float(value)) >> u64(52))
    return exponent - 1023  # which is stored with this bias


@inline
def _leader(leaders: Ints, member: int) -> int:
    """The member that stands for a member's cluster. It halves the path on the way."""
    while leaders[u64(member)] != member:
        leaders[u64(member)] = leaders[u64(leaders[u64(member)])]
        member = i64(leaders[u64(member)])
    return member


@inline
def _unite(leaders: Ints, one: int, other: int) -> None:
    """Make one cluster of two members' clusters. Its leader is the earlier of theirs."""
    one, other = _leader(leaders, one), _leader(leaders, other)
    leaders[u64(max(one, other))] = min(one, other)


@inline
def _are_close(points: Points, one: int | u64, other: int | u64, square: int) -> bool:
    """Whether the squared distance between two points is below `square`."""
    dx = on_torus(points.x[one] - points.x[other])
    dy = on_torus(points.y[one] - points.y[other])
    return bool(u64(dx * dx) + u64(dy * dy) < u64(square))


@inline
def _list_points(field: Field, stretch: Stretch, points: Points) -> int:
    """List where each member is, and where each of its long jumps in the stretch takes it. Returns the count."""
    count = u64(0)
    places = field.lineages.places
    for member in range(stretch.stop - stretch.first):
        row = u64(field.order[u64(stretch.first + member)])
        x, y = i64(places.x[row]), i64(places.y[row])
        depth = i64(field.depths[row])
        points.leaders[u64(member)] = member
        points.sizes[u64(member)] = 0
        points.rows[u64(member)] = row
        while True:  # go down the member's stack of items, which has the soonest on top
            if rarely(count == u64(len(points.x))):
                raise RuntimeError("the lineages have too many long jumps ahead of them")
            points.x[count], points.y[count], points.members[count] = on_torus(x), on_torus(y), member
            count += u64(1)
            depth -= 1
            if depth < 0 or field.items[u64(depth), row]["tick"] >= stretch.end:
                break
            x += field.items[u64(depth), row]["dx"]
            y += field.items[u64(depth), row]["dy"]
    return i64(count)


@inline
def _bucket(x: int, y: int, bits: int, shift: int) -> u64:
    """The hash of the square of 2^bits cells that a point is in, less its last `shift` bits."""
    column = u64((x & 0xFFFFFFFF) >> bits)
    row = u64((y & 0xFFFFFFFF) >> bits)
    hashed = column * u64(0x9E3779B97F4A7C15) + row * u64(0xC2B2AE3D27D4EB4F)  # two large odd numbers
    return hashed >> u64(shift)


@inline
def _unite_by_grid(points: Points, count: int, safe: float) -> None:
    """Unite the members that have points within the safe distance, by looking only in nearby squares."""
    # Squares are at least twice the safe distance wide, so four of them hold all that is near a point.
    bits = floor_log2(safe) + 2
    half = 1 << (bits - 1)
    bucket_bits = floor_log2(count) + 2  # for two to four buckets to a point
    shift = 64 - bucket_bits
    square = i64(safe * safe)
    for bucket in range(u64(1 << bucket_bits)):
        points.buckets[bucket] = -1
    for point in range(u64(count)):
        x, y = i64(points.x[point]), i64(points.y[point])
        for corner in range(4):  # its two bits choose left or right, and above or below
            corner_x = x + half if corner & 1 else x - half
            corner_y = y + half if corner & 2 else y - half
            other = points.buckets[_bucket(corner_x, corner_y, bits, shift)]
            while other >= 0:
                if _are_close(points, point, u64(other), square):
                    _unite(points.leaders, i64(points.members[point]), i64(points.members[u64(other)]))
                other = points.links[u64(other)]
        # The point now goes to the head of its own bucket's list.
        home = _bucket(x, y, bits, shift)
        points.links[point] = points.buckets[home]
        points.buckets[home] = point


@outline
def find_clusters(field: Field, stretch: Stretch, level: int, points: Points) -> int:
    """Fill the points' `leaders`, `sizes` and `rows`. Returns the leader of those that are near the map, or −1."""
    count = _list_points(field, stretch, points)
    near_map = -1
    distances = field.levels.records[u64(level)]["safe"]
    if count <= 2:  # more points make more pairs that could meet, and need a wider berth
        safe = distances[AMONG_TWO]
    elif count <= FEW_POINTS:
        safe = distances[AMONG_FEW]
    else:
        safe = distances[AMONG_MOST]
    if count > ALL_PAIRS:
        _unite_by_grid(points, count, safe)
    else:
        for point in range(u64(count)):
            for other in range(point):
                if _are_close(points, point, other, i64(safe * safe)):
                    _unite(points.leaders, i64(points.members[point]), i64(points.members[other]))
    # All that are near the map form one cluster. With long jumps, nobody leaps while there are any such.
    if field.ground.has_map and not field.ground.has_long_jumps:
        for point in range(u64(count)):
            if not clear_of_map(field.ground, points.x[point], points.y[point], distances[AMONG_MOST]):
                member_near_map = i64(points.members[point])
                if near_map < 0:
                    near_map = member_near_map
                _unite(points.leaders, near_map, member_near_map)
    # Point each member straight at its leader, and count the clusters' members.
    for member in range(u64(stretch.stop - stretch.first)):
        points.leaders[member] = points.leaders[u64(points.leaders[member])]  # an earlier member's is final
        points.sizes[u64(points.leaders[member])] += 1
    return i64(points.leaders[u64(near_map)]) if near_map >= 0 else near_map
