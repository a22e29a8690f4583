"""The squares of cells that the first network's nodes stand for.

The core is made of blocks, about as wide as the kernel. Round it lie rings, each with squares twice as wide as the
last, as far as the landscape goes. A map that repeats is all core.
"""

import math
from typing import NamedTuple

import numpy as np

from coalescence.algorithms.multiscale.mesh.ground import Ground, layers_of, least_neighbour
from coalescence.frozen.multiscale import CORE_MARGIN, FARTHEST, MOST_SQUARES, RING_WIDTH, WIDE_CELL
from coalescence.kernels.counts import divide_up
from coalescence.kernels.jit import Floats, Ints, Records, i64, inline, outline
from coalescence.model.landscape.grid import INFINITE, TILED, bounds, repeats

NOWHERE = -1
# Of the core or a ring, in blocks. Its squares, with those of the hole in a ring, are listed from `first` on.
BOX = np.dtype([(name, "i8") for name in ("left", "top", "right", "bottom", "first")])
SQUARE = np.dtype([("column", "i8"), ("row", "i8"), ("ring", "i8")])  # its first block; the core is ring 0


class Mesh(NamedTuple):
    """Which node each square of the landscape is, and which square each node is."""

    block: int  # its side in cells
    left: int  # the cell at which block 0 starts
    top: int
    width: int  # in cells, after which the blocks repeat; or 0
    height: int
    is_tiled: bool  # so that the repeats are other places
    boxes: Records
    nodes: Ints  # of each square, or NOWHERE
    squares: Records  # of each node


@inline
def is_repeating(mesh: Mesh) -> bool:
    """Whether the blocks repeat, as they do on a periodic or a tiled map."""
    return mesh.width > 0


class Box(NamedTuple):
    """A rectangle, without its right and bottom edges."""

    left: int
    top: int
    right: int
    bottom: int

    def joined(self, other: "Box") -> "Box":
        """The smallest box that holds both."""
        left, top = min(self.left, other.left), min(self.top, other.top)
        return Box(left, top, max(self.right, other.right), max(self.bottom, other.bottom))

    def within(self, other: "Box") -> "Box":
        """The part that lies in both."""
        left, top = max(self.left, other.left), max(self.top, other.top)
        return Box(left, top, min(self.right, other.right), min(self.bottom, other.bottom))

    def grown(self, margin: int) -> "Box":
        return Box(self.left - margin, self.top - margin, self.right + margin, self.bottom + margin)

    def in_squares(self, side: int) -> "Box":
        """The box of the squares of this side that it touches, counted in squares."""
        return Box(self.left // side, self.top // side, divide_up(self.right, side), divide_up(self.bottom, side))

    def aligned(self, side: int) -> "Box":
        """The box, grown to whole squares of this side."""
        return Box(*(edge * side for edge in self.in_squares(side)))

    @property
    def area(self) -> int:
        return (self.right - self.left) * (self.bottom - self.top)


class Layout(NamedTuple):
    """Where the core and the rings lie."""

    boxes: list[Box]  # in blocks
    blurs_surroundings: bool  # whether some squares are too wide for the cells that they lie on


def period_of(ground: Ground) -> tuple[int, int]:
    """The width and height after which the blocks repeat, or zeros. A small tile is repeated until it fills a block."""
    _, _, width, height = bounds(ground.grid)
    if ground.grid.boundary == TILED:
        return width * math.ceil(ground.block / width), height * math.ceil(ground.block / height)
    return (width, height) if repeats(ground.grid) else (0, 0)


def layout_of(ground: Ground, resolution: float) -> Layout:
    """The boxes of the core and of each ring round it, out to the end of the landscape."""
    grid = ground.grid
    block = ground.block
    if repeats(grid):
        return Layout([Box(0, 0, *period_of(ground)).in_squares(block)], False)
    left, top, width, height = bounds(grid)
    is_endless = grid.boundary == INFINITE and ground.demes[-1] > 0
    mapped = Box(left, top, left + width, top + height)
    if is_endless:
        mapped = mapped.joined(Box(0, 0, 0, 0).grown(FARTHEST))
    whole = mapped.in_squares(block)

    box = Box(0, 0, grid.width, grid.height).in_squares(block).grown(CORE_MARGIN)
    boxes: list[Box] = []
    blurs = False  # whether some map is finer than the ring that it lies in

    # Each box grows to take in the maps that are too fine for the next ring, if it can afford their squares.
    while True:
        side = 1 << len(boxes)  # of this ring's squares, in blocks
        # The next ring's squares must fit into the cells of any map that reaches it.
        least_cell = block * max(2 * side, WIDE_CELL)
        for *edges, cell in layers_of(grid):
            wider = box.joined(Box(*edges).in_squares(block))
            if cell < least_cell and wider.in_squares(side).area <= MOST_SQUARES:
                box = wider
            blurs |= cell < least_cell and wider != box
        box = box.within(whole).aligned(2 * side)
        boxes.append(box)
        if box.joined(whole) == box:
            return Layout(boxes, blurs)
        box = box.grown(2 * side * math.ceil(RING_WIDTH * math.sqrt(resolution)))


def mesh_of(ground: Ground, boxes: list[Box], is_habitable: list[Records]) -> Mesh:
    """The mesh of these boxes. `is_habitable` is [row, column] for the squares of each."""
    firsts = np.cumsum([0, *(flags.size for flags in is_habitable)])
    flat = np.concatenate([flags.ravel() for flags in is_habitable])
    nodes = np.where(flat, np.cumsum(flat) - 1, NOWHERE)
    squares = []
    for ring, (box, flags) in enumerate(zip(boxes, is_habitable, strict=True)):
        rows, columns = np.nonzero(flags)
        part = np.empty(len(rows), SQUARE)
        part["column"] = box.left + (columns << ring)
        part["row"] = box.top + (rows << ring)
        part["ring"] = ring
        squares.append(part)
    listed = np.array([(*box, first) for box, first in zip(boxes, firsts, strict=False)], BOX)
    is_tiled = ground.grid.boundary == TILED
    return Mesh(ground.block, *origin_of(ground), *period_of(ground), is_tiled, listed, nodes, np.concatenate(squares))


def edge_share(mesh: Mesh, masses: Floats) -> float:
    """The share of the core's nodes that lie beside a block that is far lighter or empty."""
    left, top, right, bottom, _ = mesh.boxes[0]
    nodes = mesh.nodes[: (right - left) * (bottom - top)].reshape(bottom - top, -1)
    on_grid = np.where(nodes == NOWHERE, 0.0, masses[nodes])
    lightest = least_neighbour(np.pad(on_grid, 1, "wrap" if is_repeating(mesh) else "edge"))
    is_at_edge = on_grid > 4 * lightest
    return float(np.count_nonzero(is_at_edge) / np.count_nonzero(on_grid))


def origin_of(ground: Ground) -> tuple[int, int]:
    """The cell at which block 0 starts."""
    return bounds(ground.grid)[:2] if repeats(ground.grid) else (0, 0)


@outline
def node_at(mesh: Mesh, column: int, row: int) -> int:
    """The node that holds a block of the first tile."""
    for ring in range(len(mesh.boxes)):
        box = mesh.boxes[ring]
        if box["left"] <= column < box["right"] and box["top"] <= row < box["bottom"]:
            across = (column - box["left"]) >> ring
            down = (row - box["top"]) >> ring
            squares_in_a_row = (box["right"] - box["left"]) >> ring
            return i64(mesh.nodes[box["first"] + down * squares_in_a_row + across])
    return i64(NOWHERE)


@inline
def block_in_tile(mesh: Mesh, column: int, row: int) -> tuple[int, int, int, int]:
    """A block's column and row within its tile, and that tile's x and y."""
    core = mesh.boxes[0]
    if not is_repeating(mesh) or (0 <= column < core["right"] and 0 <= row < core["bottom"]):
        return column, row, i64(0), i64(0)
    tile_x = column // core["right"]
    tile_y = row // core["bottom"]
    return column - tile_x * core["right"], row - tile_y * core["bottom"], tile_x, tile_y
