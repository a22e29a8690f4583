"""A k-d tree. A node is halved across the middle of its own points, so empty space and outliers cost nothing.

Its depth along an axis is limited by a side for that axis: no node is halved that is no longer.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from coalescence.backends.threads import Threads
from coalescence.forward.space.shapes import Axes, Bodies, Findings, Probe, apart, own_row, touching
from coalescence.kernels.jit import Floats, Ints, Records, i64, inline, kernel, u64

# `child` is the first of two, or 0 in a leaf. `after` is where a search goes on when it is done with the node.
NODE = np.dtype([("start", "u8"), ("stop", "u8"), ("child", "u8"), ("after", "u8")], align=True)
MIDDLE, EXTENT = 0, 1
SLACK = 2.0**-48  # of a box's coordinates: far more than rounding can move its edge


class Tree(NamedTuple):
    bodies: Bodies  # in the tree's order
    order: Ints
    nodes: Records
    boxes: Floats  # [node, MIDDLE or EXTENT, axis]: round the node's whole shapes
    leaves: Ints


@inline
def _bounds(centres: Floats, axis: int, start: u64, stop: u64) -> tuple[float, float]:
    low = high = centres[start, axis]
    for row in range(start, stop):
        low, high = min(low, centres[row, axis]), max(high, centres[row, axis])
    return low, high


@inline
def _reach(given: Bodies, order: Ints, axis: int, start: u64, stop: u64) -> float:
    """The furthest that any of these shapes reaches from its centre."""
    reach = 0.0
    for row in range(start, stop if max(len(given.halves), len(given.radii)) > 1 else start + u64(1)):
        own = u64(order[row])
        reach = max(reach, given.halves[own_row(given.halves, own), axis] + given.radii[own_row(given.radii, own)])
    return reach


@kernel
def _grow(axes: Axes, tree: Tree, given: Bodies, sides: Floats, fewest: int, node: int, free: int) -> tuple[int, int]:
    """Make the subtree of a node, in new nodes from `free` on. Returns where they end, and the points moved."""
    centres, order, nodes, end = tree.bodies.centres, tree.order, tree.nodes, tree.nodes[node]["after"]
    here, made, moved = u64(node), u64(free), 0
    while True:
        start, stop = nodes[here]["start"], nodes[here]["stop"]
        chosen, longest, cut = -1, 1.0, 0.0
        for axis in range(len(axes)):
            (low, high), reach = _bounds(centres, axis, start, stop), _reach(given, order, axis, start, stop)
            middle = 0.5 * low + 0.5 * high
            slack = SLACK * (max(high, -low) + reach + (axes[axis] if axes[axis] < np.inf else 0.0)) + 1e-160
            tree.boxes[here, MIDDLE, axis], tree.boxes[here, EXTENT, axis] = middle, high - middle + reach + slack
            if high - low > longest * sides[axis]:
                chosen, longest, cut = axis, (high - low) / sides[axis], middle if middle > low else high
        nodes[here]["child"] = 0
        if chosen < 0 or i64(stop - start) <= fewest:
            here = nodes[here]["after"]
            if here == end:
                return i64(made), moved
            continue
        split = start
        for row in range(start, stop):  # swapping always is quicker than a branch that cannot be predicted
            below = centres[row, chosen] < cut
            for axis in range(len(axes)):
                centres[row, axis], centres[split, axis] = centres[split, axis], centres[row, axis]
            order[row], order[split] = order[split], order[row]
            split += u64(below)
        left, right = nodes[made], nodes[made + u64(1)]
        left["start"], left["stop"], left["after"] = start, split, made + u64(1)
        right["start"], right["stop"], right["after"] = split, stop, nodes[here]["after"]
        nodes[here]["child"], here, made, moved = made, made, made + u64(2), moved + i64(stop - start)


@kernel
def _list_leaves(nodes: Records, leaves: Ints) -> int:
    here, count = u64(0), 0
    while True:
        while nodes[here]["child"]:
            here = nodes[here]["child"]
        leaves[count], here, count = here, nodes[here]["after"], count + 1
        if not here:
            return count


@inline
def _near(axes: Axes, boxes: Floats, node: u64, others: Floats, other: u64, margin: float) -> bool:
    near = True
    for axis in range(len(axes)):
        distance = apart(boxes[node, MIDDLE, axis], others[other, MIDDLE, axis], axes[axis])
        near &= distance <= boxes[node, EXTENT, axis] + others[other, EXTENT, axis] + margin
    return near


@inline
def _may_touch(axes: Axes, queries: Bodies, query: Any, boxes: Floats, node: u64) -> bool:
    square, half, radius = 0.0, own_row(queries.halves, query), queries.radii[own_row(queries.radii, query)]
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
    used, tests, visits = u64(0), 0, 0
    for done in range(len(leaves)):
        leaf, here, before = u64(leaves[done]), u64(0), (done, i64(used), tests, visits)
        first, last = asking.nodes[leaf]["start"], asking.nodes[leaf]["stop"]
        while True:
            node = tree.nodes[here]
            visits += 1
            wanted = (not found.once or node["stop"] > first) and _near(
                axes, asking.boxes, leaf, tree.boxes, here, margin
            )
            if wanted and node["child"]:
                here = node["child"]
                continue
            for query in range(first, last if wanted else first):
                start = max(node["start"], query + u64(1)) if found.once else node["start"]
                if start < node["stop"] and _may_touch(axes, asking.bodies, query, tree.boxes, here):
                    if used + node["stop"] - start > u64(len(found.first)):
                        return before
                    used = touching(axes, asking.bodies, query, tree.bodies, start, node["stop"], found, used)
                    tests += i64(node["stop"] - start)
            visits += i64(last - first) * wanted
            here = node["after"]
            if not here:
                break
    return len(leaves), i64(used), tests, visits


def build_tree(axes: Axes, bodies: Bodies, sides: Floats, fewest: int, workers: Threads) -> tuple[Tree, int]:
    """Also returns how often a point was moved."""
    count, shares = (
        len(bodies.centres),
        4 * workers.count if len(bodies.centres) > 20_000 * workers.count > 20_000 else 1,
    )
    # Most of these are never written to, and so take no memory.
    nodes, boxes = np.empty(4 * count, NODE), np.empty((4 * count, 2, len(axes)))
    order, leaves = np.arange(count), np.empty(count, np.int64)
    tree = Tree(bodies._replace(centres=bodies.centres.copy()), order, nodes, boxes, leaves)
    nodes[0] = 0, count, 0, 0
    free, moved = _grow(axes, tree, bodies, sides, max(count // shares * 3 // 2 * (shares > 1), fewest), 0, 1)
    if shares > 1:  # those were the top levels. Each subtree has room for two nodes a point.
        tops = [(top, free + 2 * int(nodes[top]["start"])) for top in leaves[: _list_leaves(nodes, leaves)].tolist()]
        moved += sum(own for _, own in workers.map(lambda top: _grow(axes, tree, bodies, sides, fewest, *top), tops))
    leaves = leaves[: _list_leaves(nodes, leaves)]
    return Tree(bodies.in_order(order, tree.bodies.centres), order, nodes, boxes, leaves), moved


def tree_searches(
    axes: Axes, queries: Bodies, targets: Bodies | None, sides: Floats, fewest: int, workers: Threads
) -> Iterator[Probe]:
    """Without `targets`, the queries are searched among themselves, as points with one radius."""
    tree, moved = build_tree(axes, targets or queries._replace(radii=np.zeros(1)), sides, fewest, workers)
    if targets:
        asking, more = build_tree(axes, queries, sides, fewest, workers)
        moved, margin = moved + more, 0.0
    else:  # one tree serves for both, although its boxes leave out the radius
        asking, margin = tree._replace(bodies=tree.bodies._replace(radii=queries.radii)), float(queries.radii[0])

    def search(groups: range, found: Findings) -> tuple[int, int, int, int]:
        return _join(axes, asking, tree, margin * (1 + SLACK), asking.leaves[groups.start : groups.stop], found)

    yield Probe(len(asking.leaves), search, asking.order, tree.order, moved)
