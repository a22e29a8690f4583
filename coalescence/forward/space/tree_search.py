"""Searching a k-d tree, for a whole leaf of queries at a time.

The search needs no stack: it goes down to a node's child, or else on to the node that comes `after` it.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from coalescence.backends.threads import Threads
from coalescence.forward.space.shapes import Axes, Bodies, Findings, Probe, apart, own_row, touching
from coalescence.forward.space.tree import EXTENT, MIDDLE, SLACK, Tree, build_tree
from coalescence.kernels.bits import take_lowest
from coalescence.kernels.jit import Floats, Ints, Record, i64, inline, kernel, u64
from coalescence.kernels.machine import rarely

HELD = 64  # the most nearby points that are tested at once. A word then has a bit for each.


class NearbyPoints(NamedTuple):
    """Points near one leaf, by axis."""

    centres: Floats
    rows: Ints
    points: Bodies  # all of them, without their radius


@inline
def _near(axes: Axes, boxes: Floats, node: u64, others: Floats, other: u64, margin: float) -> bool:
    """Whether two nodes' boxes come within a margin of each other."""
    near = True
    for axis in range(len(axes)):
        distance = apart(boxes[node, MIDDLE, axis], others[other, MIDDLE, axis], axes[axis])
        near &= distance <= boxes[node, EXTENT, axis] + others[other, EXTENT, axis] + margin
    return near


@inline
def _may_touch(axes: Axes, queries: Bodies, query: Any, boxes: Floats, node: u64) -> bool:
    """Whether a query reaches a node's box."""
    square = 0.0
    half = own_row(queries.halves, query)
    radius = queries.radii[own_row(queries.radii, query)]
    for axis in range(len(axes)):
        distance = apart(queries.centres[query, axis], boxes[node, MIDDLE, axis], axes[axis]) * (1.0 - SLACK)
        gap = max(distance - boxes[node, EXTENT, axis] - queries.halves[half, axis], 0.0)
        square += gap * gap
    return bool(square <= radius * radius)


@kernel
def _join(
    axes: Axes, asking: Tree, tree: Tree, margin: float, leaves: Ints, found: Findings
) -> tuple[int, int, int, int]:
    """Search for the queries of these leaves, a whole leaf at a time, while there is room.

    Returns how many leaves were done, and the pairs, tests and visits to nodes that they made.
    """
    used = u64(0)
    tests = 0
    visits = 0
    for done in range(len(leaves)):
        leaf = u64(leaves[done])
        here = u64(0)
        before = (done, i64(used), tests, visits)  # what to return if this leaf does not fit
        first, last = asking.nodes[leaf]["start"], asking.nodes[leaf]["stop"]
        while True:
            node = tree.nodes[here]
            visits += 1
            is_done = found.once and node["stop"] <= first  # its pairs were found from the other side
            wanted = not is_done and _near(axes, asking.boxes, leaf, tree.boxes, here, margin)
            if wanted and node["child"]:
                here = node["child"]
                continue
            stop = last if wanted else first  # so that the loop is empty for a node that is not wanted
            for query in range(first, stop):
                start = max(node["start"], query + u64(1)) if found.once else node["start"]
                if start < node["stop"] and _may_touch(axes, asking.bodies, query, tree.boxes, here):
                    if used + node["stop"] - start > u64(len(found.first)):
                        return before
                    used = touching(axes, asking.bodies, query, tree.bodies, (start, u64(node["stop"])), found, used)
                    tests += i64(node["stop"] - start)
            if wanted:
                visits += i64(last - first)
            here = node["after"]
            if not here:
                break
    return len(leaves), i64(used), tests, visits


@inline
def _test_all(
    axes: Axes, bodies: Bodies, leaf: Record, held: NearbyPoints, count: u64, found: Findings, used: u64
) -> u64:
    """Test a leaf's points against those that are held, in vector registers."""
    limit = bodies.radii[0] * bodies.radii[0]
    valid = ~u64(0) >> (u64(HELD) - count)  # a bit for each point that is held
    whole_vectors = (count + u64(15)) & ~u64(15)  # the count, rounded up to a multiple of 16
    for query in range(leaf["start"], leaf["stop"]):
        within = u64(0)
        for lane in range(whole_vectors):
            square = 0.0
            for axis in range(len(axes)):
                gap = bodies.centres[query, axis] - held.centres[axis, lane]
                square += gap * gap
            within |= u64(square <= limit) << lane
        within &= valid
        while within:
            neighbour, within = take_lowest(within)
            found.first[used] = query
            found.second[used] = held.rows[neighbour]
            used += u64(1)
    return used


@kernel
def _join_points(
    axes: Axes, tree: Tree, margin: float, leaves: Ints, held: NearbyPoints, found: Findings
) -> tuple[int, int, int, int]:
    """Like `_join`, for pairs among plain points. Short loops are slow, so a leaf's neighbours are gathered first."""
    bodies = tree.bodies
    used = u64(0)
    tests = 0
    visits = 0
    for done in range(len(leaves)):
        number = u64(leaves[done])
        here = u64(0)
        before = (done, i64(used), tests, visits)  # what to return if this leaf does not fit
        count = u64(0)
        leaf = tree.nodes[number]
        size = leaf["stop"] - leaf["start"]
        pairs_within = size * (size // u64(2))  # at most
        pairs_with_held = size * u64(HELD)
        if used + pairs_within + pairs_with_held > u64(len(found.first)):
            return before

        # First the pairs within the leaf.
        for query in range(leaf["start"], leaf["stop"]):
            used = touching(axes, bodies, query, held.points, (query + u64(1), u64(leaf["stop"])), found, used)
        tests += i64(size) * (i64(size) - 1) // 2

        # Then those with the points of later leaves nearby, which are held until there are enough to test at once.
        while True:
            node = tree.nodes[here]
            visits += 1
            has_later_points = node["stop"] > leaf["stop"]
            wanted = has_later_points and _near(axes, tree.boxes, number, tree.boxes, here, margin)
            if wanted and node["child"]:
                here = node["child"]
                continue
            stop = node["stop"] if wanted else node["start"]  # so that the loop is empty for a node that is not wanted
            for target in range(node["start"], stop):
                for axis in range(len(axes)):
                    held.centres[axis, count] = bodies.centres[target, axis]
                held.rows[count] = target
                count += u64(_may_touch(axes, bodies, target, tree.boxes, number))  # or else it is written over
                if rarely(count == HELD):
                    used = _test_all(axes, bodies, leaf, held, count, found, used)
                    count = u64(0)
                    tests += i64(size) * HELD
                    if used + pairs_with_held > u64(len(found.first)):
                        return before
            if wanted:
                visits += i64(node["stop"] - node["start"])
            here = node["after"]
            if not here:
                break
        if count:
            used = _test_all(axes, bodies, leaf, held, count, found, used)
            tests += i64(size * count)
    return len(leaves), i64(used), tests, visits


def tree_searches(
    axes: Axes, queries: Bodies, targets: Bodies | None, sides: Floats, fewest: int, workers: Threads
) -> Iterator[Probe]:
    """Build the trees, and yield the one probe that searches them.

    Without `targets`, the queries are searched among themselves, as points with one radius.
    """
    if fewest > 1 and not targets:
        fewest *= 2  # `_join_points` makes tests cheap
    tree, moved = build_tree(axes, targets or queries._replace(radii=np.zeros(1)), sides, fewest, workers)
    if targets:
        asking, more = build_tree(axes, queries, sides, fewest, workers)
        moved = moved + more
        margin = 0.0
    else:  # one tree serves for both, although its boxes leave out the radius
        asking = tree._replace(bodies=tree.bodies._replace(radii=queries.radii))
        margin = float(queries.radii[0])

    def search(groups: range, found: Findings) -> tuple[int, int, int, int]:
        leaves = asking.leaves[groups.start : groups.stop]
        if found.once and found.plain:
            held = NearbyPoints(np.zeros((len(axes), HELD)), np.empty(HELD, np.uint32), tree.bodies)
            return _join_points(axes, asking, margin * (1 + SLACK), leaves, held, found)
        return _join(axes, asking, tree, margin * (1 + SLACK), leaves, found)

    yield Probe(len(asking.leaves), search, asking.order, tree.order, moved)
