"""The mean squared distance from an individual to its ancestor so many generations back."""

from typing import Any, NamedTuple

import numpy as np

from coalescence.kernels.jit import Floats, Ints, i64, kernel, u64
from coalescence.kernels.random import draw, stream
from coalescence.model.dispersal.jumps import Shape, masses, reach_for
from coalescence.model.dispersal.parents import draw_parent
from coalescence.model.landscape.grid import CLOSED, INFINITE, PERIODIC, TILED, Grid, repeats
from coalescence.model.landscape.obstructed import Obstructed
from coalescence.model.landscape.terrain import Terrain
from coalescence.model.model import Model
from coalescence.model.obstacles.passage import passages_of

GENERATIONS = 1, 10, 100, 1000
WALKS = 200_000, 60_000, 12_000, 3000  # for each of those, where there is no exact answer
# The limits of the exact answer, in cells
MOST_SITES = 600
FURTHEST = 60  # jump, on a map that repeats
WIDEST_CLOSED = 1000


class Moments(NamedTuple):
    """The walk from each habitable cell to an ancestor."""

    chances: Floats  # [from, to]
    offsets: Floats  # [axis, from, to]: that chance times the mean offset along x and y
    squares: Floats  # [from]: the mean squared distance


class Jumps(NamedTuple):
    """Every jump that can be made from a habitable cell."""

    sites: Ints  # where it starts, as a number among the habitable cells; −1 for another cell
    parents: Ints  # the cell where it ends
    dx: Ints
    dy: Ints
    weights: Floats  # by the kernel alone


@kernel
def _walk(landscape: Any, key: u64, x: Ints, y: Ints, generations: int, squares: Floats) -> None:
    """Follow an ancestry back from each cell, and write the squared distance at which it ends."""
    for walk in range(len(squares)):
        at_x = i64(x[walk])
        at_y = i64(y[walk])
        walk_key = draw(key, walk)
        for generation in range(generations):
            at_x, at_y, _ = draw_parent(landscape, at_x, at_y, draw(walk_key, generation))
        squares[walk] = float(at_x - x[walk]) ** 2 + float(at_y - y[walk]) ** 2


def _jumps_by_kernel(grid: Grid, kernel: Shape, cells: Ints) -> Jumps | None:
    """The jumps from these cells, or None if they are too many to list."""
    width, height, _ = grid
    y, x = np.divmod(cells, width)
    if repeats(grid):
        reach = reach_for(kernel, 2.0**-40, FURTHEST + 1)
        if reach > FURTHEST:
            return None
        sites, rows, columns = np.indices((len(cells), 2 * reach + 1, 2 * reach + 1)).reshape(3, -1)
        dx = columns - reach
        dy = rows - reach
        parent_x = (x[sites] + dx) % width
        parent_y = (y[sites] + dy) % height
        parents = parent_y * width + parent_x
    else:
        reach = max(width, height)
        if reach > WIDEST_CLOSED:
            return None
        sites = np.repeat(np.arange(len(cells)), len(cells))
        parents = np.tile(cells, len(cells))
        dx = parents % width - x[sites]
        dy = parents // width - y[sites]
    return Jumps(sites, parents, dx, dy, masses(kernel, reach).cells[abs(dx), abs(dy)])


def _one_generation(model: Model, cells: Ints) -> Moments | None:
    """The exact moments of one jump, or None if the landscape's jumps cannot all be listed."""
    maps = model.maps
    epoch = model.epochs[0]
    width, height, boundary = model.grid
    count = len(cells)
    assert maps
    if count > MOST_SITES or boundary == INFINITE or not isinstance(epoch.grid, Grid):
        return None
    site_of = np.full(width * height + 1, -1)
    site_of[cells] = np.arange(count)
    if epoch.traits.kernel:
        jumps = _jumps_by_kernel(model.grid, epoch.traits.kernel, cells)
    else:
        assert maps.weights
        offspring, parents, values = maps.weights.offspring, maps.weights.parents, maps.weights.values
        dx = parents % width - offspring % width
        dy = parents // width - offspring // width
        jumps = Jumps(site_of[offspring], parents, dx, dy, values)
    if jumps is None:
        return None
    if obstacles := epoch.habitat.obstacles:
        y, x = np.divmod(cells[jumps.sites], width)
        jumps = jumps._replace(weights=jumps.weights * passages_of(obstacles, x, y, jumps.dx, jumps.dy))

    fecundity = 1 if maps.fecundity is None else maps.fecundity[jumps.parents]
    weights = jumps.weights * epoch.demes[jumps.parents] * fecundity * (jumps.sites >= 0)
    # For each pair of sites, sum the jumps' weights, and those times dx, dy and the squared length.
    pairs = np.maximum(jumps.sites, 0) * count + np.maximum(site_of[jumps.parents], 0)
    powers = 1, jumps.dx, jumps.dy, jumps.dx**2 + jumps.dy**2
    sums = np.array([np.bincount(pairs, weights * power, count * count).reshape(count, count) for power in powers])
    sums = sums / sums[0].sum(axis=1, keepdims=True)
    return Moments(chances=sums[0], offsets=sums[1:3], squares=sums[3].sum(axis=1))


def _then(first: Moments, second: Moments) -> Moments:
    """The moments of one walk after another, by |a + b|² = |a|² + |b|² + 2 a·b."""
    crossed = np.einsum("aij,aj->i", first.offsets, second.offsets.sum(axis=2))
    return Moments(
        first.chances @ second.chances,
        first.offsets @ second.chances + first.chances @ second.offsets,
        first.squares + first.chances @ second.squares + 2 * crossed,
    )


def _tenfold(once: Moments) -> Moments:
    """The moments of ten such walks in a row."""
    two = _then(once, once)
    five = _then(_then(two, two), once)
    return _then(five, five)


def squared_displacements(model: Model) -> tuple[list[float | None], list[float | None]]:
    """The means in cells² after each of `GENERATIONS`, and their standard errors. None stands for an infinite mean."""
    epoch = model.epochs[0]
    kernel = epoch.traits.kernel
    if kernel and model.grid.boundary != CLOSED and 0 < kernel.p <= 1:
        return [None] * len(GENERATIONS), [None] * len(GENERATIONS)
    landscape = epoch.rules.landscape
    if isinstance(landscape, Terrain) and landscape.grid.boundary == PERIODIC:  # so that laps of the map count
        landscape = landscape._replace(grid=landscape.grid._replace(boundary=TILED))
    elif isinstance(landscape, Obstructed) and landscape.obstacles.grid.boundary == PERIODIC:
        unrolled = landscape.obstacles._replace(grid=landscape.obstacles.grid._replace(boundary=TILED))
        landscape = landscape._replace(obstacles=unrolled)
    demes = model.on_grid(epoch.demes).ravel()
    cells = np.flatnonzero(demes)

    # The moments are exact where all jumps can be listed. Elsewhere the means are those of simulated walks.
    means = list[float | None]()
    errors = list[float | None]()
    moments = _one_generation(model, cells)
    for generations, walks in zip(GENERATIONS, WALKS, strict=True):
        if moments:
            moments = _tenfold(moments) if generations > 1 else moments  # each number is ten times the last
            means.append(float(np.average(moments.squares, weights=demes[cells])))
            errors.append(0.0)
        else:
            evenly_among_individuals = (np.arange(walks) + 0.5) * demes.sum() / walks
            y, x = np.divmod(np.cumsum(demes).searchsorted(evenly_among_individuals), model.grid.width)
            squares = np.empty(walks)
            _walk(landscape, stream(0, generations), x, y, generations, squares)
            means.append(float(squares.mean()))
            errors.append(float(squares.std() / walks**0.5))
    return means, errors
