"""Who fills the places that a change of habitat creates."""

import numpy as np

from coalescence.errors import InputError
from coalescence.kernels.jit import Floats, Ints, kernel, u64
from coalescence.kernels.random import draw
from coalescence.model.dispersal.jumps import Shape, masses, reach_for
from coalescence.model.dispersal.parents import exists, propose
from coalescence.model.habitats.demes import Habitat
from coalescence.model.habitats.maps import Maps
from coalescence.model.landscape.displacement import nearest_habitat
from coalescence.model.landscape.grid import PERIODIC
from coalescence.model.obstacles.passage import Obstacles, passages_of
from coalescence.model.obstacles.sides import nearest_on_own_side
from coalescence.model.rules import Landscape

TRIES = 200
UNREACHED = 2.0**-40  # the share of jumps that may be left out
MOST_REACH = 2000  # on a torus, a jump of more cells than this lands anywhere


@kernel
def _try_jumps(landscape: Landscape, width: int, key: u64, cells: Ints, parents: Ints) -> None:
    """Try some jumps from each cell, and note the first that finds a survivor. Others keep their −1."""
    for row in range(len(cells)):
        y, x = divmod(cells[row], width)
        for attempt in range(TRIES):
            to_x, to_y, index = propose(landscape, x, y, draw(draw(key, row), attempt), 0)
            if exists(landscape, to_x, to_y, index):
                parents[row] = to_y * width + to_x
                break


class _Kernel:
    """The weights of all parents' cells, one offspring's cell at a time."""

    def __init__(self, maps: Maps) -> None:
        self.grid = maps.grid
        self.weights = maps.weights
        self.periodic = self.grid.boundary == PERIODIC
        if not self.weights:
            assert maps.jumps
            self._tabulate(maps.jumps.shape)

    def _tabulate(self, shape: Shape) -> None:
        """List the different displacements along each axis, and the chance of each pair of them."""
        reach = reach_for(shape, UNREACHED, MOST_REACH if self.periodic else max(self.grid.width, self.grid.height))
        cells, beyond = masses(shape, reach)
        steps = np.arange(-reach, reach + 1)
        self.steps = []
        self.table = cells
        for size in (self.grid.height, self.grid.width):
            # On a torus, several jumps make the same displacement.
            distinct, which = np.unique(steps % size if self.periodic else steps, return_inverse=True)
            folded = np.zeros((len(distinct), self.table.shape[1]))
            np.add.at(folded, which, self.table[abs(steps)])
            self.steps.append(distinct)
            self.table = folded.T  # so that the other axis comes first
        if self.periodic and beyond[reach] > UNREACHED:
            self.table += beyond[reach] / self.table.size

    def row(self, cell: int) -> tuple[Ints, Floats]:
        """The cells that a parent of this cell may be in, and the kernel's weight for each."""
        if self.weights:
            start, stop = self.weights.offspring.searchsorted([cell, cell + 1])
            entries = slice(start, stop)
            return self.weights.parents[entries], self.weights.values[entries]
        width, height, _ = self.grid
        steps_down, steps_across = self.steps
        y = steps_down + cell // width
        x = steps_across + cell % width
        if self.periodic:
            y, x = y % height, x % width
        rows_on_map = (y >= 0) & (y < height)
        columns_on_map = (x >= 0) & (x < width)
        cells = y[rows_on_map, None] * width + x[columns_on_map]
        chances = self.table[np.ix_(rows_on_map, columns_on_map)]
        return cells.ravel(), chances.ravel()


def _passages(obstacles: Obstacles, cell: int, others: Ints) -> Floats:
    """The passage from a cell to each of some others. On a torus it is that of the shortest way."""
    width, height, boundary = obstacles.grid[:3]
    y, x = divmod(cell, width)
    dx, dy = others % width - x, others // width - y
    if boundary == PERIODIC:
        dx = (dx + width // 2) % width - width // 2
        dy = (dy + height // 2) % height - height // 2
    return passages_of(obstacles, x, y, dx, dy)


def parents_cells(
    maps: Maps, obstacles: Obstacles | None, survivors: Ints, cells: Ints, random: np.random.Generator
) -> Ints:
    """Draw a parent's cell for a new place in each of these ascending cells: by weight, or else the nearest."""
    if not survivors.any():
        raise InputError("a change of habitat leaves no survivors to fill the new one. Let the two maps overlap.")
    flat = survivors.ravel()
    parents = np.full(len(cells), -1)
    if not maps.weights:
        landscape = maps.landscape(Habitat(maps.grid, np.append(flat, 0), obstacles), listed=False)
        _try_jumps(landscape, maps.grid.width, random.integers(2**64, dtype=u64), cells, parents)
    unsettled = np.flatnonzero(parents < 0)
    if len(unsettled):  # these are far from all survivors, so every cell is weighed
        weights_from = _Kernel(maps)
        distinct, starts = np.unique(cells[unsettled], return_index=True)
        nearest = nearest_habitat(survivors > 0, distinct)
        if obstacles is not None:
            on_own_side = nearest_on_own_side(obstacles, flat > 0, distinct)
            nearest = np.where(on_own_side >= 0, on_own_side, nearest)
        for cell, fallback, rows in zip(distinct, nearest, np.split(unsettled, starts[1:]), strict=True):
            candidates, weights = weights_from.row(cell)
            weights = weights * flat[candidates] * (1 if maps.fecundity is None else maps.fecundity[candidates])
            if obstacles is not None:
                weights = weights * _passages(obstacles, cell, candidates)
            if weights.any():
                parents[rows] = random.choice(candidates, len(rows), p=weights / weights.sum())
            else:
                parents[rows] = fallback
    return parents
