"""A kernel's tail, as a sample of long links that stay links on every level.

For each doubling of the distance, the landscape is cut into squares of about that size. Every pair of squares that is
that far apart gets links between points that are drawn by weight, so that no island is overlooked.

A link that is heavy beside a node's others would be choked by them, and so slow the spread. Nodes differ in size from
ring to ring, so each ring's part of a square has a sample of its own.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from coalescence.algorithms.multiscale.mesh.ground import Ground, density
from coalescence.algorithms.multiscale.mesh.near import Blocks, tail_reach
from coalescence.algorithms.multiscale.mesh.points import Field, Part, Point, field_of, part_of, point_in
from coalescence.algorithms.multiscale.mesh.squares import NOWHERE, Box, Mesh, is_repeating
from coalescence.algorithms.multiscale.network import LINK, WEAKEST_LINK
from coalescence.frozen.multiscale import (
    FAR_LINKS,
    FARTHEST,
    HEAVIEST_FAR_LINK,
    LONG_LINKS,
    LOST_JUMPS,
    MOST_FAR_LINKS,
    MOST_FAR_SAMPLES,
)
from coalescence.kernels.jit import Floats, Records, inline, kernel, outline, u64
from coalescence.kernels.random import draw, prime, stream, unit
from coalescence.kernels.streams import Stream
from coalescence.model.dispersal.jumps import Shape, survival

# The powers of 1 ÷ x, where x⁵ = x + 1. Their multiples fill four dimensions evenly.
_STRIDES = 0.8566748838545029, 0.7338918566271260, 0.6287067210378087, 0.5385972572236101


class Scale(NamedTuple):
    """One doubling of the distance."""

    shape: Shape
    shift: int  # its squares are 2 to this power blocks wide
    sources: Box  # in squares
    samples: int  # the fewest links for a pair of squares
    heaviest: Floats  # for each ring, about the most that one link of its nodes may conduct
    reach: int  # the core's blocks have near links already, up to so many blocks apart
    factor: float  # multiplies all conductances, so that the last scale can stand for all longer jumps too
    key: u64


@inline
def _spread_evenly(key: u64, sample: int, axis: int) -> float:
    """One coordinate of a sample's point, in (0, 1]. Successive samples fill all four evenly."""
    start = unit(draw(key, axis))
    position = (start + sample * _STRIDES[axis]) % 1.0
    return 1.0 - position


@inline
def _is_wanted(field: Field, scale: Scale, start: Point, end: Point) -> bool:
    """Whether two points need a link: both are on land, and no near link or reverse link joins them."""
    if start.node == NOWHERE or end.node == NOWHERE:
        return False
    across, down = end.column - start.column, end.row - start.row
    if start.is_core and end.is_core and max(abs(across), abs(down)) <= scale.reach:
        return False
    # The squares do not repeat with a map, so there it is the points that must be in order.
    is_in_order = down > 0 or (down == 0 and across > 0)
    return is_in_order or not is_repeating(field.mesh)


@inline
def _typical_density(scale: Scale, side: float, across: int, down: int) -> float:
    """The kernel's density between two squares that are so many apart. It is 0 only if no jump can join them."""
    # The squared distances between their nearest edges, and between their middles.
    gap_across, gap_down = max(abs(across) - 1, 0), max(abs(down) - 1, 0)
    nearest = (gap_across * gap_across + gap_down * gap_down) * side * side
    middle = (across * across + down * down) * side * side
    if nearest < scale.shape.cutoff * scale.shape.cutoff <= middle:  # the longest jumps reach only its near side
        return density(scale.shape, nearest)
    least = 1e-30 * density(scale.shape, nearest)  # in case the density at the middle has rounded to 0
    return max(density(scale.shape, middle), least)


@outline
def _link_parts(field: Field, scale: Scale, parts: tuple[Part, Part], chance: float, links: Records, count: int) -> int:
    """Add a sample of links between two parts, whose kernel's density is about `chance`. Returns the new count."""
    source, target = parts
    rough = source.weight * target.weight * chance * scale.factor  # the conductance that the links will share
    if rough == 0.0:
        return count
    heaviest = min(scale.heaviest[source.ring], scale.heaviest[target.ring])
    samples = max(scale.samples, int(rough / heaviest) + 1)
    key = prime(scale.key, source.box.left, source.box.top, source.ring)
    key = prime(key, target.box.left, target.box.top, target.ring)
    for sample in range(samples):
        start = point_in(field, source, _spread_evenly(key, sample, 0), _spread_evenly(key, sample, 1))
        end = point_in(field, target, _spread_evenly(key, sample, 2), _spread_evenly(key, sample, 3))
        if not _is_wanted(field, scale, start, end):
            continue
        dx, dy = end.x - start.x, end.y - start.y
        chance_of_jump = density(scale.shape, dx * dx + dy * dy)
        conductance = start.weight * end.weight * chance_of_jump * scale.factor / samples
        if conductance < WEAKEST_LINK:
            continue
        if count < len(links):  # or else it only counts them, and is called again with enough room
            link = links[count]
            link["source"] = start.node
            link["target"] = end.node
            link["dx"] = end.tile_x * field.mesh.is_tiled
            link["dy"] = end.tile_y * field.mesh.is_tiled
            link["conductance"] = conductance
        count += 1
    return count


@inline
def _square_at(column: int, row: int, shift: int) -> Box:
    return Box(column << shift, row << shift, (column + 1) << shift, (row + 1) << shift)


@inline
def _link_source(field: Field, scale: Scale, source: Part, column: int, row: int, links: Records, count: int) -> int:
    """Link a square to those that are not its neighbours, but will be at the next scale."""
    side = float(field.mesh.block << scale.shift)
    # The corner of the square of twice the side that holds this one. Its neighbours reach two more on each side.
    even_row = row - row % 2
    even_column = column - column % 2
    for to_row in range(row, even_row + 4):
        for to_column in range(even_column - 2, even_column + 4):
            is_neighbour = max(abs(to_column - column), to_row - row) <= 1
            if is_neighbour:
                continue
            comes_before = to_row == row and to_column < column
            if comes_before and not is_repeating(field.mesh):  # that square has linked to this one already
                continue
            chance = _typical_density(scale, side, to_column - column, to_row - row)
            for ring in range(len(scale.heaviest)):
                target = part_of(field, _square_at(to_column, to_row, scale.shift), ring, False)
                count = _link_parts(field, scale, (source, target), chance, links, count)
    return count


@kernel
def _link(field: Field, scale: Scale, links: Records) -> int:
    """Draw all links of one scale. Returns their number, even if they do not all fit."""
    count = 0
    for row in range(scale.sources.top, scale.sources.bottom):
        for column in range(scale.sources.left, scale.sources.right):
            for ring in range(len(scale.heaviest)):
                source = part_of(field, _square_at(column, row, scale.shift), ring, True)
                if source.weight > 0.0:
                    count = _link_source(field, scale, source, column, row, links, count)
    return count


def _leaving_share(shape: Shape, side: float) -> float:
    """The rough number of moves between squares of this side for each event: the mean of min(1, (jump ÷ side)²)."""
    lengths = [side]
    while lengths[-1] > 0.5:  # a shorter jump is rounded away
        lengths.append(max(lengths[-1] * 0.8, 0.5))
    # The mean of a square is the integral of the chance of being longer, over the squared length.
    share = 0.25 * survival(shape, 0.5)  # the part up to a length of 0.5
    for longer, shorter in itertools.pairwise(lengths):
        share += (longer * longer - shorter * shorter) * survival(shape, (longer + shorter) / 2)
    return max(share, survival(shape, 0.5)) / (side * side)  # a jump that is not rounded away is at least 1 long


def _heaviest_share(shape: Shape, side: int, reach: int) -> float:
    """The largest share of a node's events that one far link may stand for."""
    heaviest = HEAVIEST_FAR_LINK * _leaving_share(shape, side)
    if not shape.long_probability:
        return heaviest
    uniform_share = survival(shape._replace(sigma=0.0), reach * side)  # of the jumps that are uniform, and far
    # However rare those jumps are, they may be all the spread that there is. So no node may go without.
    return min(heaviest, uniform_share / LONG_LINKS) if uniform_share else heaviest


def _heaviest_links(ground: Ground, field: Field, reach: int, resolution: float) -> Floats:
    """The greatest conductance of a far link: for a node of the core, and for one of each ring."""
    weights = field.blocks.weights[field.blocks.weights > 0]
    events = weights * weights / ground.block**2  # a node's conductance to all parents, if those round it are like it
    typical = float(np.median(events))  # since a few crowded nodes would raise the mean far above most
    wanted = typical * _heaviest_share(ground.shape, ground.block, reach)
    # Where that would take too many links, each is heavier, up to a limit.
    all_far_links = float(events.sum()) * survival(ground.shape, reach * ground.block) / 2
    affordable = min(all_far_links / MOST_FAR_LINKS, HEAVIEST_FAR_LINK * float(events.mean()))
    found = [max(wanted, affordable)]
    for ring in range(1, len(field.mesh.boxes)):
        in_ring = field.ring_mean * field.ring_mean / ground.block**2 * 4**ring  # a node there has 4 ** ring blocks
        found.append(in_ring * _heaviest_share(ground.shape, ground.block << ring, 1))
    return np.maximum(found, 1e-300) / resolution  # never 0, since it is divided by


def far_links(
    ground: Ground,
    mesh: Mesh,
    blocks: Blocks,
    ring_weights: Floats,
    resolution: float,
    on_progress: Callable[[float], None],
) -> list[Records]:
    """The links for long jumps. `ring_weights` has the weight of one block for each node in the rings."""
    field = field_of(mesh, blocks, ring_weights)
    boxes = [Box(*edges) for *edges, _ in mesh.boxes.tolist()]  # the core's, and then each ring's
    reach = tail_reach(int(np.count_nonzero(blocks.weights)))
    heaviest = _heaviest_links(ground, field, reach, resolution)

    last = (FARTHEST // ground.block).bit_length() - 2  # the last scale, whose links still end within the rings
    widest = max(boxes[-1].right - boxes[-1].left, boxes[-1].bottom - boxes[-1].top)
    narrowest_block = min(ground.block, mesh.width or ground.block, mesh.height or ground.block)
    links = []
    for shift in range(1, last + 1):  # each scale links squares of 2 ** shift blocks to a side
        on_progress(1 - 2.0 ** (1 - shift))
        spans_landscape = (1 << shift) >= widest and not is_repeating(mesh)
        if spans_landscape or survival(ground.shape, narrowest_block << shift) < LOST_JUMPS:
            break
        sources = boxes[min(shift, len(boxes) - 1)].in_squares(1 << shift)
        samples = min(max(FAR_LINKS // sources.area, 1), MOST_FAR_SAMPLES)
        # The last scale stands for all that is longer, too.
        factor = 1.0
        if shift == last and ground.shape.p:
            # Far out, each doubling of the length keeps a share 4 ** −p of the jumps, so the sum is geometric.
            share_beyond = survival(Shape(u=1.0, p=ground.shape.p), 3**0.5)  # which is (1 + 3) ** −p
            factor = 1 / (1 - share_beyond)
        key = stream(0, Stream.COARSENING, 0, shift)
        # A wider node's jumps of this length are part of its steps to its neighbours.
        scale = Scale(ground.shape, shift, sources, samples, heaviest[: shift + 1], reach, factor, key)
        buffer = np.empty(32 * samples * sources.area, LINK)  # a first guess at the room
        while (count := _link(field, scale, buffer)) > len(buffer):
            buffer = np.empty(count, LINK)
        links.append(buffer[:count].copy())
    return links
