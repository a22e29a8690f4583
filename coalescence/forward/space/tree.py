"""A k-d tree. A node is halved across the middle of its own points, so empty space and outliers cost nothing.

Its depth along an axis is limited by a side for that axis: no node is halved that is no longer.
"""

from typing import NamedTuple

import numpy as np

from coalescence.backends.threads import Threads
from coalescence.forward.space.shapes import Axes, Bodies, own_row
from coalescence.kernels.jit import Floats, Ints, Records, i64, inline, kernel, u64

# `child` is the first of two, or 0 in a leaf. `after` is where a search goes on when it is done with the node.
NODE = np.dtype([("start", "u8"), ("stop", "u8"), ("child", "u8"), ("after", "u8")], align=True)
MIDDLE = 0
EXTENT = 1
SLACK = 2.0**-48  # a share of a box's coordinates that is far more than rounding can move its edge


class Tree(NamedTuple):
    """A k-d tree of bodies."""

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
    sizes_differ = max(len(given.halves), len(given.radii)) > 1
    for row in range(start, stop if sizes_differ else start + u64(1)):
        body = u64(order[row])
        reach = max(reach, given.halves[own_row(given.halves, body), axis] + given.radii[own_row(given.radii, body)])
    return reach


@kernel
def _grow(axes: Axes, tree: Tree, given: Bodies, sides: Floats, fewest: int, node: int, free: int) -> tuple[int, int]:
    """Make the subtree of a node, in new nodes from `free` on. Returns where they end, and the points moved."""
    centres = tree.bodies.centres
    order = tree.order
    nodes = tree.nodes
    end = tree.nodes[node]["after"]
    here = u64(node)
    made = u64(free)
    moved = 0
    while True:
        start, stop = nodes[here]["start"], nodes[here]["stop"]
        # Work out the node's box, and the axis along which it is the most `sides` long.
        chosen = -1
        longest = 1.0
        cut = 0.0
        for axis in range(len(axes)):
            low, high = _bounds(centres, axis, start, stop)
            reach = _reach(given, order, axis, start, stop)
            middle = 0.5 * low + 0.5 * high
            period = axes[axis] if axes[axis] < np.inf else 0.0
            slack = SLACK * (max(high, -low) + reach + period) + 1e-160  # for rounding, at the largest coordinate
            tree.boxes[here, MIDDLE, axis] = middle
            tree.boxes[here, EXTENT, axis] = high - middle + reach + slack
            if high - low > longest * sides[axis]:
                chosen = axis
                longest = (high - low) / sides[axis]
                cut = middle if middle > low else high  # so that neither part is empty
        nodes[here]["child"] = 0
        if chosen < 0 or i64(stop - start) <= fewest:  # a leaf
            here = nodes[here]["after"]
            if here == end:
                return i64(made), moved
            continue

        # Move the points below the cut to the front, and give each part a child.
        split = start
        for row in range(start, stop):  # swapping always is quicker than a branch that cannot be predicted
            below = centres[row, chosen] < cut
            for axis in range(len(axes)):
                centres[row, axis], centres[split, axis] = centres[split, axis], centres[row, axis]
            order[row], order[split] = order[split], order[row]
            split += u64(below)
        left = nodes[made]
        right = nodes[made + u64(1)]
        left["start"], left["stop"] = start, split
        left["after"] = made + u64(1)
        right["start"], right["stop"], right["after"] = split, stop, nodes[here]["after"]
        nodes[here]["child"] = made
        here = made
        made += u64(2)
        moved += i64(stop - start)


@kernel
def _list_leaves(nodes: Records, leaves: Ints) -> int:
    """List a tree's leaves in order, and return how many there are."""
    here = u64(0)
    count = 0
    while True:
        while nodes[here]["child"]:
            here = nodes[here]["child"]
        leaves[count] = here
        count += 1
        here = nodes[here]["after"]
        if not here:
            return count


def build_tree(axes: Axes, bodies: Bodies, sides: Floats, fewest: int, workers: Threads) -> tuple[Tree, int]:
    """Build a tree of bodies. Also returns how often a point was moved."""
    count = len(bodies.centres)
    is_worth_threads = workers.count > 1 and count > 20_000 * workers.count
    # Most of these are never written to, and so take no memory.
    nodes = np.empty(4 * count, NODE)
    boxes = np.empty((4 * count, 2, len(axes)))
    order = np.arange(count)
    leaves = np.empty(count, np.int64)
    tree = Tree(bodies._replace(centres=bodies.centres.copy()), order, nodes, boxes, leaves)
    nodes[0] = 0, count, 0, 0
    if is_worth_threads:
        # The top is grown first, and then each of its leaves by a thread, with room for two nodes a point.
        share = count // (4 * workers.count)
        free, moved = _grow(axes, tree, bodies, sides, max(share * 3 // 2, fewest), 0, 1)

        def grow_below(top: int) -> int:
            first_free = free + 2 * int(nodes[top]["start"])  # a subtree has under two nodes for each point
            _, moved = _grow(axes, tree, bodies, sides, fewest, top, first_free)
            return moved

        moved += sum(workers.map(grow_below, leaves[: _list_leaves(nodes, leaves)].tolist()))
    else:
        _, moved = _grow(axes, tree, bodies, sides, fewest, 0, 1)
    leaves = leaves[: _list_leaves(nodes, leaves)]
    return Tree(bodies.in_order(order, tree.bodies.centres), order, nodes, boxes, leaves), moved
