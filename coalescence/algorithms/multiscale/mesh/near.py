"""The links between blocks that are near each other.

A block is a node of the first network, and is made of a few pieces. Two blocks conduct the sum, over all pairs of their
pieces, of the two weights times the kernel between them.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from coalescence.algorithms.multiscale.mesh.ground import Ground, density, has_tail
from coalescence.algorithms.multiscale.mesh.pieces import Pieces, by_block
from coalescence.algorithms.multiscale.mesh.squares import Mesh, block_in_tile
from coalescence.algorithms.multiscale.network import LINK
from coalescence.frozen.multiscale import BYPASSED, LOST_JUMPS, NEAR_LINKS, STEPS_PER_PIECE, TAIL_REACHES
from coalescence.kernels.counts import divide_up
from coalescence.kernels.jit import Floats, Ints, Records, i64, inline, kernel, outline, u64
from coalescence.model.dispersal.jumps import Shape, masses, reach_for

LINKS_AT_ONCE = 1 << 20
MEAN_DISTANCE = 0.28  # between two points in a square of side 1, for a kernel that falls as 1 ÷ distance


class Blocks(NamedTuple):
    """The core's blocks, as [row, column]. Positions are in steps, and a block's is its centre of weight."""

    weights: Floats
    x: Floats
    y: Floats
    step: float  # in cells
    width: int  # of a tile, in steps
    height: int


class Near(NamedTuple):
    """What the near links are summed from."""

    pieces: int
    weights: Floats  # of the pieces
    x: Ints  # of each column of pieces, in steps
    y: Ints
    parents: Floats  # the weight of each piece's parents, which is summed here
    chances: Floats  # [|dx|, |dy|]: to land in one cell
    reach_x: int  # in blocks
    reach_y: int
    drops: bool  # whether to drop the links that a stronger way bypasses


class Block(NamedTuple):
    """One block, and the copy of the map that it is in. `x` and `y` are its centre of weight, in steps."""

    column: int  # in the core
    row: int
    tile_x: int
    tile_y: int
    weight: float
    x: float
    y: float


@outline
def block_at(mesh: Mesh, blocks: Blocks, column: int, row: int) -> Block:
    """The block at a column and a row of the core, or of a repeat of it. Any other block has no weight."""
    column, row, tile_x, tile_y = block_in_tile(mesh, column, row)
    column -= mesh.boxes[0]["left"]
    row -= mesh.boxes[0]["top"]
    if not (0 <= row < blocks.weights.shape[0] and 0 <= column < blocks.weights.shape[1]):
        return Block(column, row, tile_x, tile_y, 0.0, 0.0, 0.0)
    x = blocks.x[row, column] + tile_x * blocks.width
    y = blocks.y[row, column] + tile_y * blocks.height
    return Block(column, row, tile_x, tile_y, blocks.weights[row, column], x, y)


@inline
def _chance(chances: Floats, dx: int, dy: int) -> float:
    """The chance to land in one cell that is so many steps away."""
    last = len(chances) - 1  # which holds zeros
    return float(chances[u64(min(abs(dx), last)), u64(min(abs(dy), last))])


@inline
def _rough_conductance(near: Near, one: Block, other: Block) -> float:
    """The conductance between two blocks, if all their weight were at their centres."""
    dx = int(abs(other.x - one.x) + 0.5)
    dy = int(abs(other.y - one.y) + 0.5)
    return one.weight * other.weight * _chance(near.chances, dx, dy)


@inline
def _is_bypassed(near: Near, source: Block, middle: Block, target: Block) -> bool:
    """Whether a direct link is negligible beside the two links in series through a block between its ends."""
    way = min(_rough_conductance(near, source, middle), _rough_conductance(near, middle, target)) / 2.0
    return _rough_conductance(near, source, target) < BYPASSED * way


@inline
def _conductance(near: Near, blocks: Blocks, source: Block, target: Block, is_same: bool) -> float:
    """The conductance between two blocks, summed over their pieces. It adds to `near.parents` on the way.

    Each jump counts by the share that it makes of the way between the two centres, which keeps the spread.
    """
    way_x = target.x - source.x
    way_y = target.y - source.y
    total = 0.0
    along = 0.0
    side = near.pieces
    # `total` sums the conductances between all pairs of pieces, and `along` weights each by its length along the way.
    for row in range(source.row * side, (source.row + 1) * side):
        for column in range(source.column * side, (source.column + 1) * side):
            weight = near.weights[u64(row), u64(column)]
            if weight == 0.0:
                continue
            parents = 0.0
            for to_row in range(target.row * side, (target.row + 1) * side):
                dy = near.y[u64(to_row)] + target.tile_y * blocks.height - near.y[u64(row)]
                for to_column in range(target.column * side, (target.column + 1) * side):
                    dx = near.x[u64(to_column)] + target.tile_x * blocks.width - near.x[u64(column)]
                    chance = _chance(near.chances, dx, dy)
                    drawn = chance * near.weights[u64(to_row), u64(to_column)]
                    parents += drawn
                    along += weight * drawn * (dx * way_x + dy * way_y)
                    if not is_same:
                        near.parents[u64(to_row), u64(to_column)] += chance * weight
            near.parents[u64(row), u64(column)] += parents
            total += weight * parents
    way_squared = max(way_x * way_x + way_y * way_y, 0.25)  # the centres may coincide
    return max(along / way_squared, total / 16.0)  # however short its jumps are, a link keeps some of its own


@kernel
def _link(mesh: Mesh, blocks: Blocks, near: Near, first: int, stop: int, links: Records) -> int:
    """Link these nodes to the blocks that come after theirs. Returns the number of links."""
    count = 0
    for node in range(first, stop):
        column, row = mesh.squares[node]["column"], mesh.squares[node]["row"]
        source = block_at(mesh, blocks, column, row)
        for down in range(near.reach_y + 1):
            leftmost = -near.reach_x if down else 0
            for across in range(leftmost, near.reach_x + 1):
                target = block_at(mesh, blocks, column + across, row + down)
                if target.weight == 0.0:
                    continue
                is_beyond_neighbours = abs(across) + down > 1
                if near.drops and is_beyond_neighbours:
                    middle = block_at(mesh, blocks, column + int(across / 2), row + (down + 1) // 2)
                    if _is_bypassed(near, source, middle, target):
                        continue
                is_same = across == 0 and down == 0
                link = links[count]
                link["conductance"] = _conductance(near, blocks, source, target, is_same)
                link["source"] = node
                link["target"] = mesh.nodes[target.row * blocks.weights.shape[1] + target.column]
                link["dx"] = target.tile_x * mesh.is_tiled
                link["dy"] = target.tile_y * mesh.is_tiled
                is_kept = link["conductance"] > 0 and not is_same  # a block with itself only adds to `parents`
                count += i64(is_kept)
    return count


@kernel
def _fill_chances(shape: Shape, step: float, chances: Floats) -> None:
    """Fill a table with the kernel's density at each distance. A density that is infinite at 0 is taken further out."""
    nearest = MEAN_DISTANCE * STEPS_PER_PIECE if shape.long_probability > 0 else 0.0
    for dx in range(len(chances) - 1):
        for dy in range(dx + 1):
            square = max(float(dx * dx + dy * dy), nearest * nearest)
            chances[dx, dy] = chances[dy, dx] = density(shape, square * step * step)


def _chances(ground: Ground, step: float, reach: int) -> Floats:
    """The chance to land in one cell, as [|dx|, |dy|] in steps, with a last row and column of zeros."""
    chances = np.zeros((reach + 2, reach + 2))
    if ground.piece == 1:
        chances[:-1, :-1] = masses(ground.shape, reach).cells
    else:
        _fill_chances(ground.shape, step, chances)
    return chances


def _centres(edges: Ints, step: float) -> Ints:
    """The centre of each piece between these edges, in steps from the first."""
    cells: Floats = (edges[:-1] + edges[1:] - 1) / 2 - edges[0]
    return np.floor(cells / step + 0.5).astype(np.int64)


def blocks_of(ground: Ground, mesh: Mesh, pieces: Pieces) -> Blocks:
    """The weight and the centre of weight of each of the core's blocks."""
    step = 1.0 if ground.piece == 1 else ground.piece / STEPS_PER_PIECE
    weights = by_block(pieces.weights, ground.pieces)
    divisors = np.where(weights > 0, weights, 1.0)
    x = by_block(pieces.weights * _centres(pieces.columns, step), ground.pieces) / divisors
    y = by_block(pieces.weights * _centres(pieces.rows, step)[:, None], ground.pieces) / divisors
    return Blocks(weights, x, y, step, round(mesh.width / step), round(mesh.height / step))


def normal_reach(shape: Shape) -> int:
    """The reach in cells of a kernel that has no tail. The few longer jumps are left out."""
    return reach_for(shape, LOST_JUMPS, most=1 << 40)


def tail_reach(nodes: int) -> int:
    """The reach in blocks, beyond which a kernel's tail is sampled."""
    for reach in TAIL_REACHES:
        links = 2 * reach * reach * nodes
        if links <= NEAR_LINKS:
            return reach
    return TAIL_REACHES[-1]


def _reach_in_blocks(cells: int, block: int, period: int, blocks: int) -> int:
    """How many blocks a jump of so many cells can cross. The last block of a tile may be narrow."""
    if period:
        has_narrow_block = period % block > 0
        return math.ceil(cells * blocks / period) + has_narrow_block
    return min(divide_up(cells, block), blocks)


def near_links(
    ground: Ground, mesh: Mesh, pieces: Pieces, blocks: Blocks, on_progress: Callable[[float], None]
) -> tuple[list[Records], Floats]:
    """The links between nearby blocks, and the weight of each piece's parents within their reach."""
    nodes = int(np.count_nonzero(blocks.weights))
    rows, columns = blocks.weights.shape
    if has_tail(ground.shape):
        reach_x = reach_y = tail_reach(nodes)
        cells = (reach_x + 1) * ground.block
    else:
        cells = normal_reach(ground.shape)
        reach_x = _reach_in_blocks(cells, ground.block, mesh.width, columns)
        reach_y = _reach_in_blocks(cells, ground.block, mesh.height, rows)
    chances = _chances(ground, blocks.step, math.ceil(cells / blocks.step))
    x, y = _centres(pieces.columns, blocks.step), _centres(pieces.rows, blocks.step)
    parents = np.zeros_like(pieces.weights)
    near = Near(
        ground.pieces, pieces.weights, x, y, parents, chances, reach_x, reach_y, drops=not has_tail(ground.shape)
    )

    most_each = (2 * reach_x + 1) * (reach_y + 1)
    at_once = min(max(LINKS_AT_ONCE // most_each, 1), nodes)
    buffer = np.empty(at_once * most_each, LINK)
    links = []
    for first in range(0, nodes, at_once):
        on_progress(first / nodes)
        count = _link(mesh, blocks, near, first, min(first + at_once, nodes), buffer)
        links.append(buffer[:count].copy())
    return links, parents
