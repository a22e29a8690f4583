"""The nodes outside the core. Each is taken for even ground, like the cell at its centre."""

from typing import NamedTuple

import numpy as np

from coalescence.algorithms.multiscale.levels.folding import Folds
from coalescence.algorithms.multiscale.mesh.ground import Ground
from coalescence.algorithms.multiscale.mesh.squares import NOWHERE, Box, Mesh, node_at
from coalescence.algorithms.multiscale.network import LINK, Network
from coalescence.kernels.columns import end_to_end
from coalescence.kernels.jit import Floats, Ints, Records, i64, inline, kernel
from coalescence.kernels.places import Places
from coalescence.model.landscape.grid import cell_numbers

_INT32 = np.iinfo(np.int32)
# What two squares that touch only at a corner conduct, where two that share a side conduct 1. It is that of a normal
# kernel between squares of about 16 deviations, and falls only with the logarithm of that.
CORNER = 0.15
_SIDES = (1, 0), (0, 1), (-1, 0), (0, -1)


class Ring(NamedTuple):
    """A ring's squares, as [row, column]. Those in its hole have a deme of 0."""

    demes: Ints
    weights: Floats
    turnovers: Floats


class RingNodes(NamedTuple):
    """The nodes of all rings, from the innermost out."""

    weights: Floats  # of one cell
    masses: Floats
    events: Floats
    resistances: Floats
    spreads: Floats  # what a side conducts, between equal squares with a weight of 1 in every cell


def ring_of(ground: Ground, hole: Box, box: Box, ring: int) -> Ring:
    """The squares of the ring between a `hole` and a `box`, each with the values of the cell at its centre."""
    side = 1 << ring
    columns, rows = np.meshgrid(np.arange(box.left, box.right, side), np.arange(box.top, box.bottom, side))

    def centres_in_cells(edges: Ints) -> Ints:
        centres = (2 * edges.ravel() + side) * ground.block // 2
        return np.asarray(np.clip(centres, _INT32.min, _INT32.max))

    x = centres_in_cells(columns)
    y = centres_in_cells(rows)
    centres = Places(x.astype(np.int32), y.astype(np.int32), np.zeros(len(x), np.int64))
    cells = cell_numbers(ground.grid, centres).reshape(columns.shape)
    rates = ground.turnover.rates
    turnovers = rates[cell_numbers(ground.turnover.grid, centres)] if len(rates) > 1 else rates.repeat(len(x))
    in_hole = (hole.left <= columns) & (columns < hole.right) & (hole.top <= rows) & (rows < hole.bottom)
    return Ring(np.where(in_hole, 0, ground.demes[cells]), ground.weights[cells], turnovers.reshape(columns.shape))


def ring_nodes(ground: Ground, rings: list[Ring], plane: Network) -> RingNodes:
    """The rings' nodes. They get their rates from the folds of `plane`, the first network of even ground."""
    folds = Folds(plane.loops)
    parts = []
    for shift, ring in enumerate(rings, 1):
        has_habitat = ring.demes > 0
        demes = ring.demes[has_habitat]
        weights = ring.weights[has_habitat]
        turnovers = ring.turnovers[has_habitat]
        # A square has 4 ** shift blocks. Its events scale with its own weight, times that of its parents.
        squared = weights * weights
        events = plane.events[0] * 4.0**shift * squared
        individuals = float(ground.block) ** 2 * demes
        resistance = (individuals - 1) / (2 * plane.events[0])  # of one block, as for a block of the core
        if len(plane.loops):
            resistance += folds.added_resistance((shift, shift))
        spread = folds.spread((shift, shift))
        spreads = np.full(len(demes), (spread.xx + spread.yy) / 2 * 4.0**shift)
        parts.append(RingNodes(weights, events / turnovers, events, resistance / squared, spreads))
    return end_to_end(parts)


@inline
def _add(links: Records, count: int, source: int, target: int, conductance: float) -> int:
    """Add a link, unless it conducts nothing. Returns the new count of links."""
    links[count]["source"] = source
    links[count]["target"] = target
    links[count]["conductance"] = conductance
    return count + i64(links[count]["conductance"] > 0)


@inline
def _just_outside(direction: int, side: int, along: int) -> int:
    """Along one axis, the offset from a square's first block to a block that lies against one of its sides."""
    if direction == 0:
        return along
    return side if direction > 0 else -1


@inline
def _link_sides(mesh: Mesh, conductivities: Floats, node: int, links: Records, count: int) -> int:
    """Link a node to those that share a side with it, and return the new count of links.

    It takes half a side at a time, since a neighbour may be half as wide. The wider of two links them, or else the
    first.
    """
    square = mesh.squares[node]
    side = 1 << square["ring"]
    for across, down in _SIDES:
        for half in range(2):
            along = half * (side >> 1)
            column = square["column"] + _just_outside(across, side, along)
            row = square["row"] + _just_outside(down, side, along)
            other = node_at(mesh, column, row)
            if other == NOWHERE:
                continue
            other_side = 1 << mesh.squares[other]["ring"]
            if other_side < side or (other_side == side and node < other):
                # The two squares are in series, each from its centre to their border.
                resistance = side / conductivities[node] + other_side / conductivities[other]
                count = _add(links, count, node, other, side / resistance)
    return count


@inline
def _link_corners(mesh: Mesh, conductivities: Floats, node: int, links: Records, count: int) -> int:
    """Link a node to earlier ones that touch it only at a corner, and return the new count of links."""
    square = mesh.squares[node]
    side = 1 << square["ring"]
    for column, inner_column in ((square["column"] - 1, 1), (square["column"] + side, -1)):
        for row, inner_row in ((square["row"] - 1, 1), (square["row"] + side, -1)):
            other = node_at(mesh, column, row)
            beside = max(node_at(mesh, column + inner_column, row), node_at(mesh, column, row + inner_row))
            if NOWHERE < other < node and beside == NOWHERE:  # with a square beside both, their sides link them
                resistance = (1.0 / conductivities[node] + 1.0 / conductivities[other]) / 2.0
                count = _add(links, count, node, other, CORNER / resistance)
    return count


@kernel
def _link(mesh: Mesh, conductivities: Floats, first: int, links: Records) -> int:
    """Link the nodes from `first` on to all that they touch. Returns the number of links."""
    count = 0
    for node in range(first, len(mesh.squares)):
        count = _link_sides(mesh, conductivities, node, links, count)
        count = _link_corners(mesh, conductivities, node, links, count)
    return count


def ring_links(mesh: Mesh, core_weights: Floats, nodes: RingNodes) -> Records:
    """The rings' links to their neighbours, as for diffusion. `core_weights` has the mean of each node's cells."""
    spreads = np.concatenate([np.full(len(core_weights), nodes.spreads[0]), nodes.spreads])
    conductivities = spreads * np.concatenate([core_weights, nodes.weights]) ** 2
    most_each = 12  # eight half sides and four corners
    links = np.zeros(most_each * len(nodes.weights) + 1, LINK)
    return links[: _link(mesh, conductivities, len(core_weights), links)]
