"""Taking lineages from the map to the first level, from each level to the next, and back to the map."""

import itertools

import numpy as np

from coalescence.algorithms.multiscale.levels.ladder import Rung
from coalescence.algorithms.multiscale.levels.level import Level
from coalescence.algorithms.multiscale.mesh.ground import Ground
from coalescence.algorithms.multiscale.mesh.squares import NOWHERE, Mesh, is_repeating, node_at
from coalescence.algorithms.multiscale.walking.places import PLACE, Stretch, arrive, place_in, set_place, tile_in
from coalescence.frozen.multiscale import HEIRS
from coalescence.kernels.counts import first_reaching
from coalescence.kernels.jit import Floats, Ints, Records, i64, inline, kernel, u64
from coalescence.kernels.places import Places, empty_places
from coalescence.kernels.random import below, draw, prime, unit
from coalescence.model.landscape.grid import cell_number, land

# The counters of the draws from a lineage's key: on the way up, and on the way down.
FOR_HEIR, FOR_UPPER_PLACE = 1, 2
FOR_LOWER_NODE, FOR_LOWER_KEY, FOR_CELL, FOR_INDEX = range(6, 10)
TRIES = 32  # so many random cells of a node's square are tried, before all are looked at


@kernel
def _locate(mesh: Mesh, key: u64, cells: Places, places: Records) -> None:
    """Write the node and the tile of each cell into `places`."""
    for row in range(len(places)):
        x, y = cells.x[row] - mesh.left, cells.y[row] - mesh.top
        tile_x = tile_y = 0
        if is_repeating(mesh):
            tile_x, x = divmod(x, mesh.width)
            tile_y, y = divmod(y, mesh.height)
        node = node_at(mesh, x // mesh.block, y // mesh.block)
        index = i64(prime(key, cells.x[row], cells.y[row], cells.indices[row]))
        set_place(places[row], (node, tile_x * mesh.is_tiled, tile_y * mesh.is_tiled, index))


def _nearest_node(mesh: Mesh, x: int, y: int) -> int:
    """The node whose square is nearest to a cell."""
    squares = mesh.squares
    half = 2.0 ** (squares["ring"] - 1)  # of each square's side, in blocks
    # How far the cell lies outside each square, along either axis.
    across = abs(squares["column"] + half - (x - mesh.left) / mesh.block) - half
    down = abs(squares["row"] + half - (y - mesh.top) / mesh.block) - half
    return int(np.argmin(np.maximum(across, down)))


def entered(mesh: Mesh, key: u64, cells: Places) -> Records:
    """The nodes and tiles of lineages on the map. Each index is a hash of the place, until they `climb`."""
    places = np.empty(len(cells.x), PLACE)
    _locate(mesh, key, cells, places)
    for row in np.flatnonzero(places["node"] == NOWHERE):  # in a ring's square that is empty at its centre
        places["node"][row] = _nearest_node(mesh, int(cells.x[row]), int(cells.y[row]))
    return places


@kernel
def climb(lower: Level, upper: Level, heirs: Records, stretch: Stretch, places: Records) -> None:
    """Move lineages up a level. `heirs` has no rows if the two levels have the same nodes."""
    for row in range(len(places)):
        node, x, y, index = place_in(places[row])
        key = prime(draw(~stretch.key, node), x, y, index)  # with the level's key turned over, to differ from a place's
        x, y = tile_in(lower.nodes[node], x, y, key)
        if len(heirs):
            heir = heirs[node, below(draw(key, FOR_HEIR), HEIRS)]
            node = i64(heir["target"])
            x += heir["dx"]
            y += heir["dy"]
        set_place(places[row], arrive(upper, stretch, node, x, y, draw(key, FOR_UPPER_PLACE)))


@kernel
def _unfold(level: Level, key: u64, places: Records) -> None:
    """Give each lineage one tile of its cell, and in place of its index a key for the way down."""
    for row in range(len(places)):
        node, x, y, index = place_in(places[row])
        own = prime(draw(key, node), x, y, index)
        x, y = tile_in(level.nodes[node], x, y, own)
        set_place(places[row], (node, x, y, i64(own)))


@kernel
def _step_down(heirs: Records, order: Ints, starts: Ints, sums: Floats, places: Records) -> None:
    """Move each lineage down to one of the nodes whose heir it is in, drawn by mass."""
    for row in range(len(places)):
        node, x, y, index = place_in(places[row])
        key = u64(index)
        last = starts[node + 1] - 1
        wanted = unit(draw(key, FOR_LOWER_NODE)) * sums[last]
        position = order[first_reaching(sums, starts[node], last, wanted)]
        heir = heirs[position]  # they are flattened from [lower node, heir]
        lower_key = i64(draw(key, FOR_LOWER_KEY))
        set_place(places[row], (position // HEIRS, x - heir["dx"], y - heir["dy"], lower_key))


@kernel
def _sum_within(starts: Ints, values: Floats) -> None:
    """Turn values into running sums, which start afresh at each of the `starts`."""
    for node in range(len(starts) - 1):
        for position in range(starts[node] + 1, starts[node + 1]):
            values[position] += values[position - 1]


@inline
def _cell_in(ground: Ground, left: int, top: int, width: int, height: int, is_core: bool, key: u64) -> tuple[int, int]:
    """Draw a cell of a rectangle by its weight."""
    for attempt in range(TRIES):
        counter = 3 * attempt  # each try has three draws
        x = left + below(draw(key, counter), width)
        y = top + below(draw(key, counter + 1), height)
        cell = cell_number(ground.grid, x, y)
        if ground.demes[cell] > 0 and unit(draw(key, counter + 2)) <= ground.weights[cell]:
            return x, y
    # The rectangle is nearly empty. Go through all its cells, and let each replace the choice by its share so far.
    found = left + width // 2, top + height // 2
    total = 0.0
    cells = width * height if is_core else 0  # a ring's squares are too large for that
    for number in range(cells):
        x, y = left + number % width, top + number // width
        cell = cell_number(ground.grid, x, y)
        total += ground.weights[cell]
        chance = unit(draw(key, 3 * TRIES + number))
        if ground.demes[cell] > 0 and chance * total <= ground.weights[cell]:
            found = x, y
    return found


@kernel
def _draw_cells(ground: Ground, mesh: Mesh, places: Records, cells: Places) -> None:
    """Draw for each lineage on the first level a cell of its node's square, and an index there."""
    for row in range(len(places)):
        node, tile_x, tile_y, index = place_in(places[row])
        square = mesh.squares[node]
        left, top = square["column"] * mesh.block, square["row"] * mesh.block
        width = height = mesh.block << square["ring"]
        if is_repeating(mesh):
            width, height = min(width, mesh.width - left), min(height, mesh.height - top)
        key = draw(u64(index), FOR_CELL)
        x, y = _cell_in(ground, mesh.left + left, mesh.top + top, width, height, square["ring"] == 0, key)
        cells.indices[row] = below(draw(u64(index), FOR_INDEX), ground.demes[cell_number(ground.grid, x, y)])
        cells.x[row], cells.y[row] = land(ground.grid, x + tile_x * mesh.width, y + tile_y * mesh.height)


def descended(ground: Ground, mesh: Mesh, rungs: list[Rung], key: u64, places: Records) -> Places:
    """Draw for each lineage on the last of these rungs a place on the map that its node stands for."""
    places = places.copy()
    _unfold(rungs[-1].level, key, places)
    for lower, upper in reversed(list(itertools.pairwise(rungs))):
        if upper.heirs is not None:
            # Sort the heirs by the upper node that they name, with running sums of the lower nodes' masses.
            heirs = upper.heirs.ravel()
            order = np.argsort(heirs["target"], kind="stable")
            starts = np.searchsorted(heirs["target"][order], np.arange(len(upper.masses) + 1))
            sums = lower.masses[order // HEIRS]
            _sum_within(starts, sums)
            _step_down(heirs, order, starts, sums, places)
    cells = empty_places(len(places))
    _draw_cells(ground, mesh, places, cells)
    return cells
