"""What the levels need to know of a landscape. The plane is a tiled map of one cell."""

import hashlib
import math
from typing import NamedTuple

import numpy as np

from coalescence.frozen.multiscale import BLOCK_SIDE, MOST_PIECES, REFINEMENT, STEEP, STEEP_SHARE
from coalescence.kernels.elementary import exp, log
from coalescence.kernels.jit import Floats, Ints, Records, outline
from coalescence.model.dispersal.jumps import Shape
from coalescence.model.landscape.grid import PERIODIC, TILED, AnyGrid, Grid, NestedGrid, bounds
from coalescence.model.landscape.obstructed import obstacles_of, terrain_of
from coalescence.model.obstacles.passage import Obstacles
from coalescence.model.rules import Rules, Turnover

MIXED = 4.0  # sides of a periodic map. A wider kernel lands anywhere on it alike.


class Ground(NamedTuple):
    """A landscape's cells and kernel, and the size of the blocks that they are pooled into."""

    grid: AnyGrid
    demes: Ints
    weights: Floats  # as parents, of at most 1
    turnover: Turnover
    shape: Shape
    piece: int  # the side of a piece, in cells, within which the kernel is taken to be even
    pieces: int  # along the side of a block, which is a node of the first network

    is_refined: bool = False  # whether its blocks are smaller than the kernel alone would ask for
    obstacles: Obstacles | None = None  # with these each block is one cell, so that none is pooled across a barrier

    @property
    def block(self) -> int:
        """The side of a block, in cells."""
        return self.piece * self.pieces

    def digest(self) -> bytes:
        """A hash of the cells, the kernel and the obstacles, by which equal grounds are known."""
        digest = hashlib.sha256(repr(tuple(self.shape)).encode())
        parts = [*self.grid, self.demes, self.weights, *self.turnover.grid, self.turnover.rates]
        if self.obstacles:
            parts += [self.obstacles.resistances, self.obstacles.barriers.segments, self.obstacles.own_cell]
        for part in parts:
            digest.update(np.ascontiguousarray(part).data)
            digest.update(b"|")
        return digest.digest()


def has_tail(shape: Shape) -> bool:
    """Whether a kernel has long jumps besides those of a normal one."""
    return shape.p > 0 or shape.long_probability > 0


def block_side(shape: Shape, resolution: float) -> int:
    """The side of a block, in cells. Clark's kernel counts as the normal one that is as narrow at its peak."""
    width = math.sqrt(shape.u / (2 * shape.p + 2)) if shape.p else shape.sigma
    return max(round(BLOCK_SIDE * width / math.sqrt(resolution)), 1)


@outline
def density(shape: Shape, square: float) -> float:
    """The chance that a jump lands in one cell, whose squared distance from the start is `square`."""
    if shape.p > 0.0:  # Clark's density is p ÷ πu × (1 + r² ÷ u)^−(p + 1)
        return shape.p / (math.pi * shape.u) * exp(-(shape.p + 1.0) * log(1.0 + square / shape.u))
    chance = 0.0
    if shape.sigma > 1e-9:
        variance = shape.sigma * shape.sigma
        chance = (1.0 - shape.long_probability) * exp(-square / (2.0 * variance)) / (2.0 * math.pi * variance)
    if 0.0 < square < shape.cutoff * shape.cutoff:  # a uniform length, spread over its circle
        chance += shape.long_probability / (2.0 * math.pi * shape.cutoff * math.sqrt(square))
    return chance


def plane(shape: Shape, piece: int, pieces: int, turnover: float = 1.0) -> Ground:
    """The ground of the even, endless plane."""
    grid = Grid(1, 1, TILED)
    return Ground(grid, np.ones(2, np.int64), np.ones(2), Turnover(grid, np.full(1, turnover)), shape, piece, pieces)


def _in_pieces(side: int) -> tuple[int, int]:
    """The side of a piece in cells, and the number of pieces that come nearest to a block's side."""
    piece = math.ceil(side / MOST_PIECES)
    return piece, round(side / piece)


def on_habitat(grid: AnyGrid, values: Records) -> Records:
    """The habitat's part of an array over a grid, as [y, x]."""
    return values[: grid.width * grid.height].reshape(grid.height, grid.width)


def block_sums(values: Records, side: int) -> Floats:
    """The sums of [y, x] over squares of this side, which start at the top left."""
    height, width = values.shape
    by_rows = np.add.reduceat(values, range(0, height, side), axis=0, dtype=float)
    sums: Floats = np.add.reduceat(by_rows, range(0, width, side), axis=1)
    return sums


def least_neighbour(padded: Floats) -> Floats:
    """The least of each element's four neighbours, from an array with a border of one."""
    above, below = padded[:-2, 1:-1], padded[2:, 1:-1]
    left, right = padded[1:-1, :-2], padded[1:-1, 2:]
    least: Floats = np.minimum.reduce([above, below, left, right])
    return least


def _steep_share(weights: Floats, side: int) -> float:
    """The share of all weight that is in blocks beside one whose habitable cells are far lighter.

    A lineage in a light cell is drawn to the nearest heavy one. So a block of light cells between two heavy ones holds
    lineages that are bound in opposite ways, and to mix them opens a short cut.
    """
    totals = block_sums(weights, side)
    cells = block_sums(weights > 0, side)
    means = np.divide(totals, cells, out=np.full(totals.shape, np.inf), where=cells > 0)
    lightest = least_neighbour(np.pad(means, 1, constant_values=np.inf))
    is_steep = means > STEEP * lightest
    return float(totals[is_steep].sum() / max(totals.sum(), 1e-300))


def ground_of(rules: Rules, resolution: float) -> Ground:
    """The ground of a landscape, with blocks that suit its kernel and its weights."""
    landscape = rules.landscape
    assert landscape.traits.kernel
    shape = Shape(*map(float, landscape.traits.kernel))
    terrain = terrain_of(landscape)
    if terrain is None:
        return plane(shape, *_in_pieces(block_side(shape, resolution)), float(rules.turnover.rates[0]))

    grid = terrain.grid
    weights = terrain.weights * (terrain.kept if len(terrain.kept) else 1.0) / terrain.fullest
    if obstacles := obstacles_of(landscape):
        return Ground(grid, terrain.demes, weights, rules.turnover, shape, 1, 1, obstacles=obstacles)
    if grid.boundary == PERIODIC:
        _, _, width, height = bounds(grid)
        shape = shape._replace(sigma=float(min(shape.sigma, MIXED * max(width, height))))
    side = block_side(shape, resolution)
    is_refined = side > 1 and _steep_share(on_habitat(grid, weights), side) > STEEP_SHARE
    if is_refined:
        side = math.ceil(side / REFINEMENT)
    return Ground(grid, terrain.demes, weights, rules.turnover, shape, *_in_pieces(side), is_refined)


def layers_of(grid: AnyGrid) -> list[tuple[int, int, int, int, int]]:
    """The left, top, right and bottom of each map of the surroundings, and the side of its cells."""
    layers = grid.layers.tolist() if isinstance(grid, NestedGrid) else []
    return [(left, top, left + width, top + height, factor) for left, top, width, height, factor, *_ in layers]
