"""A kernel's tail, as a sample of long links that stay links on every level.

For each doubling of the distance, the landscape is cut into squares of about that size. Every pair of squares that is
that far apart gets links between points that are drawn by weight, so that no island is overlooked.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from coalescence.algorithms.multiscale.mesh.ground import Ground, density
from coalescence.algorithms.multiscale.mesh.near import Blocks, block_at, tail_reach
from coalescence.algorithms.multiscale.mesh.squares import NOWHERE, Box, Mesh, node_at
from coalescence.algorithms.multiscale.network import LINK
from coalescence.frozen.multiscale import FAR_LINKS, FARTHEST, HEAVIEST_FAR_LINK, LOST_JUMPS, MOST_FAR_SAMPLES
from coalescence.kernels.jit import Floats, Records, i64, inline, kernel, outline, u64
from coalescence.kernels.random import draw, prime, stream, unit
from coalescence.kernels.streams import Stream
from coalescence.model.dispersal.jumps import Shape, survival

# The powers of 1 ÷ x, where x⁵ = x + 1. Their multiples fill four dimensions evenly.
_STRIDES = 0.8566748838545029, 0.7338918566271260, 0.6287067210378087, 0.5385972572236101


class Field(NamedTuple):
    """The weights of all blocks."""

    mesh: Mesh
    blocks: Blocks
    sums: Floats  # [row, column]: of the core's blocks above and to the left
    ring_weights: Floats  # of a block of each node in the rings
    ring_mean: float


class Scale(NamedTuple):
    """One doubling of the distance."""

    shape: Shape
    shift: int  # its squares are 2 to this power blocks wide
    sources: Box  # in squares
    samples: int  # for each pair, at least
    heaviest: float  # link, roughly
    reach: int  # in blocks, within which the core has its links already
    factor: float
    key: u64


class Square(NamedTuple):
    box: Box  # in blocks
    core: Box  # its part of the core
    core_weight: float
    weight: float  # with a guess at that in the rings


class Point(NamedTuple):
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
    """From the core's corner, and on through its repeats."""
    rows, columns = sums.shape[0] - 1, sums.shape[1] - 1
    if column <= columns and row <= rows:
        return float(sums[row, column])
    across, column = divmod(column, columns)
    down, row = divmod(row, rows)
    return float(
        across * (down * sums[rows, columns] + sums[row, columns]) + down * sums[rows, column] + sums[row, column]
    )


@outline
def _weight_in(field: Field, left: int, top: int, right: int, bottom: int) -> float:
    sums = field.sums
    # Small coordinates keep the precision.
    x = (left - field.mesh.boxes[0]["left"]) % (sums.shape[1] - 1)
    y = (top - field.mesh.boxes[0]["top"]) % (sums.shape[0] - 1)
    lower = _sum_before(sums, x + right - left, y + bottom - top) - _sum_before(sums, x, y + bottom - top)
    return lower - (_sum_before(sums, x + right - left, y) - _sum_before(sums, x, y))


@outline
def _square_at(field: Field, column: int, row: int, shift: int, is_source: bool) -> Square:
    mesh = field.mesh
    box = Box(column << shift, row << shift, (column + 1) << shift, (row + 1) << shift)
    core = box
    if is_source or mesh.width == 0:
        whole = mesh.boxes[0]
        left, top = max(box.left, whole["left"]), max(box.top, whole["top"])
        core = Box(left, top, min(box.right, whole["right"]), min(box.bottom, whole["bottom"]))
    core_weight = 0.0
    if core.left < core.right and core.top < core.bottom:
        core_weight = max(_weight_in(field, core.left, core.top, core.right, core.bottom), 0.0)
    is_inside = core.right - core.left == 1 << shift and core.bottom - core.top == 1 << shift
    return Square(box, core, core_weight, core_weight + (0.0 if is_inside else field.ring_mean * 4.0**shift))


@inline
def _point_in_core(field: Field, square: Square, down: float, across: float) -> Point:
    left, top, right, bottom = square.core
    row, last = top, bottom - 1
    while row < last:
        middle = (row + last) >> 1
        is_before = _weight_in(field, left, top, right, middle + 1) < down * square.core_weight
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
    return Point(node, column, row, block.tile_x, block.tile_y, block.x * step, block.y * step, square.weight, True)


@inline
def _point_in_rings(field: Field, square: Square, shift: int, down: float, across: float) -> Point:
    mesh = field.mesh
    x = square.box.left + across * 2.0**shift
    y = square.box.top + down * 2.0**shift
    column, row = i64(math.floor(x)), i64(math.floor(y))
    node = node_at(mesh, column, row)
    # A wider node's jumps of this length are part of its steps to its neighbours.
    if node != NOWHERE and not 0 < mesh.squares[node]["ring"] <= shift:
        node = i64(NOWHERE)
    weight = square.weight * field.ring_weights[node] / field.ring_mean
    x = (x - mesh.boxes[0]["left"]) * mesh.block
    y = (y - mesh.boxes[0]["top"]) * mesh.block
    return Point(node, column, row, i64(0), i64(0), x, y, weight, False)


@outline
def _point_in(field: Field, square: Square, shift: int, down: float, across: float) -> Point:
    core_share = square.core_weight / square.weight
    if down <= core_share:
        return _point_in_core(field, square, down / core_share, across)
    return _point_in_rings(field, square, shift, (down - core_share) / (1.0 - core_share), across)


@inline
def _spread_evenly(key: u64, sample: int, axis: int) -> float:
    return 1.0 - (unit(draw(key, axis)) + sample * _STRIDES[axis]) % 1.0


@inline
def _is_wanted(field: Field, scale: Scale, start: Point, end: Point) -> bool:
    if start.node == NOWHERE or end.node == NOWHERE:
        return False
    across, down = end.column - start.column, end.row - start.row
    if start.is_core and end.is_core and max(abs(across), abs(down)) <= scale.reach:
        return False
    # The squares do not repeat with a map, so there it is the points that must be in order.
    return field.mesh.width == 0 or down > 0 or (down == 0 and across > 0)


@inline
def _link_pair(field: Field, scale: Scale, source: Square, target: Square, links: Records, count: int) -> int:
    across = float(target.box.left - source.box.left) * field.mesh.block
    down = float(target.box.top - source.box.top) * field.mesh.block
    rough = source.core_weight * target.core_weight * density(scale.shape, across * across + down * down)
    samples = max(scale.samples, int(rough * scale.factor / scale.heaviest) + 1)
    key = prime(prime(scale.key, source.box.left, source.box.top, 0), target.box.left, target.box.top, 0)
    for sample in range(samples):
        start = _point_in(field, source, scale.shift, _spread_evenly(key, sample, 0), _spread_evenly(key, sample, 1))
        end = _point_in(field, target, scale.shift, _spread_evenly(key, sample, 2), _spread_evenly(key, sample, 3))
        if not _is_wanted(field, scale, start, end):
            continue
        dx, dy = end.x - start.x, end.y - start.y
        conductance = start.weight * end.weight * density(scale.shape, dx * dx + dy * dy) * scale.factor / samples
        if conductance < 1e-37:  # which a link cannot hold
            continue
        if count < len(links):
            link = links[count]
            link["source"] = start.node
            link["target"] = end.node
            link["dx"] = end.tile_x * field.mesh.is_tiled
            link["dy"] = end.tile_y * field.mesh.is_tiled
            link["conductance"] = conductance
        count += 1
    return count


@kernel
def _link(field: Field, scale: Scale, links: Records) -> int:
    """Returns the number of links, even if they do not all fit."""
    count = 0
    for row in range(scale.sources.top, scale.sources.bottom):
        for column in range(scale.sources.left, scale.sources.right):
            source = _square_at(field, column, row, scale.shift, True)
            if source.weight == 0.0:
                continue
            # The squares that are not its neighbours, but will be at the next scale.
            for to_row in range(row, (row & ~1) + 4):
                for to_column in range((column & ~1) - 2, (column & ~1) + 4):
                    if max(abs(to_column - column), to_row - row) <= 1:
                        continue
                    if to_row == row and to_column < column and field.mesh.width == 0:
                        continue
                    target = _square_at(field, to_column, to_row, scale.shift, False)
                    if target.weight > 0.0:
                        count = _link_pair(field, scale, source, target, links, count)
    return count


def _field_of(mesh: Mesh, blocks: Blocks, ring_weights: Floats) -> Field:
    sums = np.pad(blocks.weights.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
    in_rings = ring_weights[mesh.squares["ring"] > 0]
    return Field(mesh, blocks, sums, ring_weights, float(in_rings.mean()) if len(in_rings) else 0.0)


def far_links(
    ground: Ground, mesh: Mesh, blocks: Blocks, ring_weights: Floats, on_progress: Callable[[float], None]
) -> list[Records]:
    """`ring_weights` has the weight of one block for each node, which is read for those in the rings."""
    field = _field_of(mesh, blocks, ring_weights)
    boxes = [Box(*box[:4]) for box in mesh.boxes.tolist()]
    weights = blocks.weights[blocks.weights > 0]
    heaviest = HEAVIEST_FAR_LINK * float((weights * weights).mean()) / ground.block**2
    reach = tail_reach(len(weights))

    last = (FARTHEST // ground.block).bit_length() - 2
    widest = max(boxes[-1].right - boxes[-1].left, boxes[-1].bottom - boxes[-1].top)
    narrowest_block = min(ground.block, mesh.width or ground.block, mesh.height or ground.block)
    links = []
    for shift in range(1, last + 1):
        on_progress(1 - 2.0 ** (1 - shift))
        if (1 << shift >= widest and not mesh.width) or survival(ground.shape, narrowest_block << shift) < LOST_JUMPS:
            break
        sources = boxes[min(shift, len(boxes) - 1)].in_squares(1 << shift)
        samples = min(max(FAR_LINKS // sources.area, 1), MOST_FAR_SAMPLES)
        # The last scale stands for all that is longer, too.
        factor = 1 / (1 - survival(Shape(u=1.0, p=ground.shape.p), 3**0.5)) if shift == last and ground.shape.p else 1.0
        key = stream(0, Stream.COARSENING, 0, shift)
        scale = Scale(ground.shape, shift, sources, samples, heaviest, reach, factor, key)
        buffer = np.empty(32 * samples * sources.area, LINK)
        while (count := _link(field, scale, buffer)) > len(buffer):
            buffer = np.empty(count, LINK)
        links.append(buffer[:count].copy())
    return links
