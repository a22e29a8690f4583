"""A map whose kernel is narrower than a cell, in the forms that let skipping leave out all the offspring that stay."""

from typing import NamedTuple, TypeGuard

import numpy as np

from coalescence.frozen.dispersal import (
    LEAST_STAYING,
    MOST_LATTICE_SITES,
    MOST_NARROW_SITES,
    NARROW_DROPPED,
    UNSUMMED,
    WIDEST_MATRIX,
    WIDEST_SUM,
)
from coalescence.kernels.columns import end_to_end
from coalescence.kernels.jit import Floats, i64, implements, inline, u64
from coalescence.kernels.random import below, draw, unit
from coalescence.maps.formats.matrix_files import Weights
from coalescence.model.dispersal.jumps import far_jump, masses, reach_for
from coalescence.model.dispersal.lattice import lattice_of
from coalescence.model.dispersal.parents import (
    FOR_CHOICE,
    FOR_INDEX,
    FOR_JUMP,
    Place,
    deme_at,
    exists,
    may_refuse,
    moving_share,
    propose,
    propose_move,
)
from coalescence.model.landscape.grid import CLOSED, PERIODIC, Grid, cell_number, land
from coalescence.model.landscape.matrix import Matrix, build_matrix
from coalescence.model.landscape.terrain import Terrain, taken_up, weight_of
from coalescence.model.landscape.traits import LandscapeTraits


class NarrowTerrain(NamedTuple):
    """A terrain that sums the kernel over a cell's neighbours. Jumps past them count as moves, even if refused."""

    terrain: Terrain
    masses: Floats  # by |dx| and |dy|
    far: float  # the weight of those jumps

    @property
    def traits(self) -> LandscapeTraits:
        return self.terrain.traits

    def typical_moving_share(self) -> float:
        return self.terrain.jumps.leaving

    def even_deme(self) -> int | None:
        return self.terrain.even_deme()


@inline
def _weight_at(terrain: Terrain, x: int, y: int) -> float:
    return weight_of(terrain, cell_number(terrain.grid, x, y))


@inline
def _neighbour(narrow: NarrowTerrain, x: int, y: int, position: float) -> tuple[int, int, float]:
    """The neighbour at this position among their weights, and the weight up to it. Past them all, the cell itself."""
    reach = len(narrow.masses) - 1
    total = 0.0
    for dy in range(-reach, reach + 1):
        for dx in range(-reach, reach + 1):
            if dx or dy:
                total += narrow.masses[abs(dx), abs(dy)] * _weight_at(narrow.terrain, x + dx, y + dy)
            if position <= total:
                return i64(dx), i64(dy), total
    return i64(0), i64(0), total


@inline
def _weight_elsewhere(narrow: NarrowTerrain, x: int, y: int) -> float:
    """The weight of all of a cell's parents that are not in it."""
    _, _, of_neighbours = _neighbour(narrow, x, y, np.inf)
    return of_neighbours + narrow.far


@implements(moving_share, NarrowTerrain)
def _moving_share(narrow: NarrowTerrain, x: int, y: int) -> float:
    moving = _weight_elsewhere(narrow, x, y)
    return float(moving / (moving + narrow.masses[0, 0] * _weight_at(narrow.terrain, x, y)))


@implements(propose_move, NarrowTerrain)
def _propose_move(narrow: NarrowTerrain, x: int, y: int, key: u64) -> Place:
    terrain = narrow.terrain
    moving = _weight_elsewhere(narrow, x, y)
    dx, dy, _ = _neighbour(narrow, x, y, unit(draw(key, FOR_CHOICE)) * moving)
    if dx or dy:
        x, y = land(terrain.grid, x + dx, y + dy)
        return x, y, below(draw(key, FOR_INDEX), deme_at(terrain, x, y))
    dx, dy = far_jump(terrain.jumps.shape, len(narrow.masses) - 1, draw(key, FOR_JUMP))
    x, y = land(terrain.grid, x + dx, y + dy)
    return x, y, taken_up(terrain, x, y, below(draw(key, FOR_INDEX), terrain.fullest), key)


@implements(deme_at, NarrowTerrain)
def _deme(narrow: NarrowTerrain, x: int, y: int) -> int:
    return deme_at(narrow.terrain, x, y)


@implements(may_refuse, NarrowTerrain)
def _may_refuse(narrow: NarrowTerrain) -> bool:
    return True


@implements(exists, NarrowTerrain)
def _exists(narrow: NarrowTerrain, x: int, y: int, index: int) -> bool:
    return exists(narrow.terrain, x, y, index)


@implements(propose, NarrowTerrain)
def _propose(narrow: NarrowTerrain, x: int, y: int, key: u64, attempt: int) -> Place:
    return propose(narrow.terrain, x, y, key, attempt)


def _matrix_reach(terrain: Terrain, most_sites: int) -> int | None:
    """The reach that a matrix would need to stand for a terrain, or None if no matrix can."""
    staying = 1 - terrain.jumps.leaving
    shape = terrain.jumps.shape
    reach = reach_for(shape, NARROW_DROPPED * staying / terrain.fullest, WIDEST_MATRIX + 1)
    bounded = (
        isinstance(terrain.grid, Grid)
        and terrain.grid.boundary in (CLOSED, PERIODIC)
        and np.count_nonzero(terrain.demes) <= most_sites
    )
    return reach if bounded and reach <= WIDEST_MATRIX else None


def _as_matrix(terrain: Terrain, reach: int) -> Matrix:
    """A terrain as a matrix, without the parents that weigh too little to matter."""
    width, height, boundary = terrain.grid[:3]
    demes = terrain.demes
    steps = np.arange(-reach, reach + 1)
    table = masses(terrain.jumps.shape, reach).cells[np.ix_(abs(steps), abs(steps))].ravel()
    cells = np.flatnonzero(demes)
    pieces = []
    fecundity = terrain.weights * (terrain.kept if len(terrain.kept) else 1) / np.maximum(demes, 1)
    for some_cells in np.array_split(cells, len(cells) // 20_000 + 1):
        # The cells round each of these, as [cell, down, across].
        x = (some_cells % width)[:, None, None] + steps
        y = (some_cells // width)[:, None, None] + steps[:, None]
        inside = (boundary == PERIODIC) | ((x >= 0) & (x < width) & (y >= 0) & (y < height))
        wrapped_cells = y % height * width + x % width
        outside = width * height
        parents = np.where(inside, wrapped_cells, outside).reshape(len(some_cells), -1)
        weights = table * demes[parents] * fecundity[parents]
        lightest = weights.max(axis=1, keepdims=True) * (NARROW_DROPPED / len(table))
        rows, columns = np.nonzero(weights > lightest)
        kept = parents[rows, columns]
        pieces.append(Weights(some_cells[rows], kept, table[columns] * fecundity[kept]))
    return build_matrix(demes[:-1].reshape(height, width), end_to_end(pieces))


def is_narrow(terrain: object) -> TypeGuard[Terrain]:
    """Whether a landscape is a map on which most offspring stay in their cell."""
    return isinstance(terrain, Terrain) and terrain.jumps.leaving <= 1 - LEAST_STAYING


def _lattice_reach(terrain: Terrain, edition: int) -> int | None:
    if edition < 3 or terrain.grid.width * terrain.grid.height > MOST_LATTICE_SITES:
        return None
    return _matrix_reach(terrain, MOST_LATTICE_SITES)


def fits_matrix(terrain: object, edition: int) -> bool:
    """Whether a landscape is a map whose narrow kernel can be turned into a matrix."""
    if not is_narrow(terrain):
        return False
    return _matrix_reach(terrain, MOST_NARROW_SITES) is not None or _lattice_reach(terrain, edition) is not None


def summed(terrain: Terrain) -> NarrowTerrain:
    """A terrain in the form that sums its kernel over each cell's neighbours."""
    reach = reach_for(terrain.jumps.shape, UNSUMMED, WIDEST_SUM)
    cells, beyond = masses(terrain.jumps.shape, reach)
    return NarrowTerrain(terrain, cells, max(float(beyond[reach]), 0.0) * terrain.fullest)


def narrowed(terrain: Terrain, turnover: Floats, edition: int) -> Matrix | NarrowTerrain | Terrain:
    """A terrain in the quickest form that skipping can take it in."""
    if not is_narrow(terrain):
        return terrain
    if (reach := _matrix_reach(terrain, MOST_NARROW_SITES)) is not None:
        return _as_matrix(terrain, reach)
    if (reach := _lattice_reach(terrain, edition)) is not None:
        return lattice_of(terrain, turnover, reach) or summed(terrain)
    return summed(terrain)
