"""Drawing points of a landscape by weight, as the ends of far links.

The core has the weight of each block, and is searched by its running sums. A ring is taken to be even.
"""

import math
from typing import NamedTuple

import numpy as np

from coalescence.algorithms.multiscale.mesh.near import Blocks, block_at
from coalescence.algorithms.multiscale.mesh.squares import NOWHERE, Box, Mesh, is_repeating, node_at
from coalescence.kernels.jit import Floats, i64, inline, outline


class Field(NamedTuple):
    """The weights of all blocks, from which points are drawn."""

    mesh: Mesh
    blocks: Blocks
    sums: Floats  # [row, column]: of the core's blocks above and to the left
    ring_weights: Floats  # of a block of each node in the rings
    ring_mean: float


def field_of(mesh: Mesh, blocks: Blocks, ring_weights: Floats) -> Field:
    """The field of a mesh, from the weights of its core's blocks and of one block of each node in its rings."""
    sums = np.pad(blocks.weights.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
    in_rings = ring_weights[mesh.squares["ring"] > 0]
    return Field(mesh, blocks, sums, ring_weights, float(in_rings.mean()) if len(in_rings) else 0.0)


class Part(NamedTuple):
    """What a square has of the core, or of a ring with its hole."""

    box: Box  # in blocks
    ring: int
    weight: float  # which in a ring is a guess


class Point(NamedTuple):
    """One end of a link."""

    node: int
    column: int
    row: int
    tile_x: int
    tile_y: int
    x: float  # in cells, from the core's corner
    y: float
    weight: float  # that it stands for
    is_core: bool


@outline
def _sum_before(sums: Floats, column: int, row: int) -> float:
    """The sum from the core's corner up to a square, on through the core's repeats."""
    rows, columns = sums.shape[0] - 1, sums.shape[1] - 1
    if column <= columns and row <= rows:
        return float(sums[row, column])
    # The rectangle is so many whole copies across and down, and a part of one.
    across, column = divmod(column, columns)
    down, row = divmod(row, rows)
    in_whole_columns = across * (down * sums[rows, columns] + sums[row, columns])
    return float(in_whole_columns + down * sums[rows, column] + sums[row, column])


@outline
def _weight_in(field: Field, left: int, top: int, right: int, bottom: int) -> float:
    """The weight of a rectangle of the core's blocks."""
    sums = field.sums
    # Small coordinates keep the precision.
    x = (left - field.mesh.boxes[0]["left"]) % (sums.shape[1] - 1)
    y = (top - field.mesh.boxes[0]["top"]) % (sums.shape[0] - 1)
    x_end = x + right - left
    y_end = y + bottom - top
    down_to_bottom = _sum_before(sums, x_end, y_end) - _sum_before(sums, x, y_end)
    down_to_top = _sum_before(sums, x_end, y) - _sum_before(sums, x, y)
    return down_to_bottom - down_to_top


@outline
def part_of(field: Field, square: Box, ring: int, is_source: bool) -> Part:
    """The part of a square that lies in one ring. Ring 0 is the core."""
    mesh = field.mesh
    box = square
    if is_source or not is_repeating(mesh):  # where the map repeats, a target may lie in any copy
        whole = mesh.boxes[ring]
        left, top = max(square.left, whole["left"]), max(square.top, whole["top"])
        box = Box(left, top, min(square.right, whole["right"]), min(square.bottom, whole["bottom"]))
    if box.left >= box.right or box.top >= box.bottom:
        return Part(box, ring, 0.0)
    if ring == 0:
        return Part(box, ring, max(_weight_in(field, box.left, box.top, box.right, box.bottom), 0.0))
    hole = mesh.boxes[ring - 1]
    is_between_sides = hole["left"] <= box.left and box.right <= hole["right"]
    if is_between_sides and hole["top"] <= box.top and box.bottom <= hole["bottom"]:
        return Part(box, ring, 0.0)
    return Part(box, ring, field.ring_mean * (box.right - box.left) * (box.bottom - box.top))


@inline
def _point_in_core(field: Field, part: Part, down: float, across: float) -> Point:
    """The block at these two shares of a part's weight: first the row, and then the column, each by bisection."""
    left, top, right, bottom = part.box
    row, last = top, bottom - 1
    while row < last:
        middle = (row + last) >> 1
        is_before = _weight_in(field, left, top, right, middle + 1) < down * part.weight
        row, last = (middle + 1, last) if is_before else (row, middle)
    wanted = across * _weight_in(field, left, row, right, row + 1)
    column, last = left, right - 1
    while column < last:
        middle = (column + last) >> 1
        is_before = _weight_in(field, left, row, middle + 1, row + 1) < wanted
        column, last = (middle + 1, last) if is_before else (column, middle)

    block = block_at(field.mesh, field.blocks, column, row)
    node = i64(field.mesh.nodes[block.row * field.blocks.weights.shape[1] + block.column])
    step = field.blocks.step
    return Point(node, column, row, block.tile_x, block.tile_y, block.x * step, block.y * step, part.weight, True)


@inline
def _point_in_ring(field: Field, part: Part, down: float, across: float) -> Point:
    """The point at these two shares of a part's height and width."""
    mesh = field.mesh
    left, top, right, bottom = part.box
    x = right - across * (right - left)
    y = bottom - down * (bottom - top)
    column, row = i64(math.floor(x)), i64(math.floor(y))
    node = node_at(mesh, column, row)
    if node != NOWHERE and mesh.squares[node]["ring"] != part.ring:
        node = i64(NOWHERE)
    weight = part.weight * field.ring_weights[node] / field.ring_mean
    x = (x - mesh.boxes[0]["left"]) * mesh.block
    y = (y - mesh.boxes[0]["top"]) * mesh.block
    return Point(node, column, row, i64(0), i64(0), x, y, weight, False)


@outline
def point_in(field: Field, part: Part, down: float, across: float) -> Point:
    """The point of a part at two shares of it, each between 0 and 1."""
    if part.ring == 0:
        return _point_in_core(field, part, down, across)
    return _point_in_ring(field, part, down, across)
