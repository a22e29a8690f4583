"""Putting the first network together."""

import itertools
from collections.abc import Callable

import numpy as np

from coalescence.algorithms.multiscale.levels.rows import add_links, empty_rows, packed
from coalescence.algorithms.multiscale.mesh.far import far_links
from coalescence.algorithms.multiscale.mesh.ground import Ground, has_tail
from coalescence.algorithms.multiscale.mesh.hindering import even_ground, hindered, own_parents, with_ways
from coalescence.algorithms.multiscale.mesh.near import blocks_of, near_links
from coalescence.algorithms.multiscale.mesh.pieces import Pieces, by_block, pieces_of
from coalescence.algorithms.multiscale.mesh.rings import ring_links, ring_nodes, ring_of
from coalescence.algorithms.multiscale.mesh.squares import Mesh, layout_of, mesh_of
from coalescence.algorithms.multiscale.network import LINK, Network, merged_loops
from coalescence.kernels.jit import Floats, Ints, Map, Records, in_turn


def _totals(parts: list[Records], nodes: int) -> Floats:
    """The sum of the conductances of each node's links."""
    totals = np.zeros(nodes)
    for links in parts:
        for end in ("source", "target"):
            totals += np.bincount(links[end], links["conductance"], nodes)
    return totals


def _core_nodes(ground: Ground, pieces: Pieces, parents: Floats) -> list[Floats]:
    """The core's masses, events and resistances. On even ground, a node is like one deme of all its individuals."""
    is_node = by_block(pieces.weights, ground.pieces) > 0
    masses = by_block(pieces.stays * parents, ground.pieces)[is_node]
    events = by_block(pieces.weights * parents, ground.pieces)[is_node]
    meetings = by_block(pieces.meetings * parents * parents, ground.pieces)[is_node]
    resistances = masses / meetings - 0.5 / events  # for one deme of N individuals, that is (N − 1) ÷ 2 events
    return [masses, events, resistances]


def _rows_of(parts: list[Records], nodes: int, map_: Map) -> tuple[Ints, Records, Records]:
    """The starts, edges and loops of a network with these links. It empties the list, to save memory."""
    rows = empty_rows(nodes, 2 * sum(map(len, parts)))
    loops = [np.empty(0, LINK)]
    while parts:
        links = parts.pop()
        add_links(rows, links)
        loops.append(links[links["source"] == links["target"]])
    return *packed(rows, map_), merged_loops(np.concatenate(loops))


def first_network(
    ground: Ground, resolution: float, on_progress: Callable[[float], None], map_: Map = in_turn
) -> tuple[Mesh, Network]:
    """Build a landscape's finest network, and the mesh that says which cells its nodes stand for."""
    boxes = layout_of(ground, resolution).boxes
    pieces = pieces_of(ground, boxes[0])
    is_core_node = by_block(pieces.weights, ground.pieces) > 0
    holes_and_boxes = itertools.pairwise(boxes)  # each box is the hole of the next ring
    rings = [ring_of(ground, hole, box, number) for number, (hole, box) in enumerate(holes_and_boxes, 1)]
    mesh = mesh_of(ground, boxes, [is_core_node, *(ring.demes > 0 for ring in rings)])
    blocks = blocks_of(ground, mesh, pieces)
    core_weights = blocks.weights[is_core_node]
    nodes = len(mesh.squares)

    linked = with_ways(mesh) if ground.obstacles else mesh

    def parents_by(parts: list[Records]) -> Floats:
        """The weight of each piece's parents at the other ends of these links."""
        by_node = np.zeros_like(blocks.weights)
        by_node[is_core_node] = _totals(parts, nodes)[: len(core_weights)] / core_weights
        return by_node.repeat(ground.pieces, axis=0).repeat(ground.pieces, axis=1)

    # Links of three kinds make the network: between near blocks, to and within the rings, and by the kernel's tail.
    links, parents = near_links(ground, linked, pieces, blocks, lambda share: on_progress(share / 2))
    if ground.obstacles:
        links = [hindered(ground, mesh, part) for part in links]
        parents = own_parents(ground, blocks.weights) + parents_by(links)
    outer = None
    block_weights = core_weights
    if nodes > len(core_weights):  # there are rings, which take their rates from even ground
        _, even = first_network(even_ground(ground), resolution, lambda share: None)
        outer = ring_nodes(ground, rings, even)
        links.append(ring_links(mesh, core_weights / ground.block**2, outer))
        block_weights = np.concatenate([core_weights, outer.weights * ground.block**2])
    if has_tail(ground.shape):
        far = far_links(ground, linked, blocks, block_weights, resolution, lambda share: on_progress((1 + share) / 2))
        if ground.obstacles:
            far = [hindered(ground, mesh, part) for part in far]
        links += far
        parents += parents_by(far)

    masses, events, resistances = _core_nodes(ground, pieces, parents)
    if outer:
        masses = np.concatenate([masses, outer.masses])
        events = np.concatenate([events, outer.events])
        resistances = np.concatenate([resistances, outer.resistances])
    return mesh, Network(masses, events, resistances, *_rows_of(links, nodes, map_))
