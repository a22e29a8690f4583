"""Where a lineage goes when, back in time, its place ceases to exist."""

import numpy as np

from coalescence.kernels.jit import Flags, Ints, kernel, u64
from coalescence.kernels.machine import bits_of
from coalescence.kernels.places import Places
from coalescence.kernels.random import below, draw, prime, stream
from coalescence.kernels.streams import Stream
from coalescence.model.habitats.demes import Habitat
from coalescence.model.landscape.grid import AnyGrid, NestedGrid, bounds, cell_numbers, repeats
from coalescence.model.landscape.rectangles import nearest_cells
from coalescence.model.model import Phase


@kernel
def _draw_indices(key: u64, starts: Places, demes: Ints, indices: Ints) -> None:
    for row in range(len(indices)):
        indices[row] = below(draw(prime(key, starts.x[row], starts.y[row], starts.indices[row]), 0), demes[row])


def nearest_habitat(habitable: Flags, cells: Ints) -> Ints:
    """The nearest habitable cell to each of these, and among equals the first by row and column."""
    from scipy.spatial import KDTree

    # The nearest to a cell that is not habitable has such a cell beside it.
    is_enclosed = habitable.copy()
    is_enclosed[1:] &= habitable[:-1]
    is_enclosed[:-1] &= habitable[1:]
    is_enclosed[:, 1:] &= habitable[:, :-1]
    is_enclosed[:, :-1] &= habitable[:, 1:]
    is_enclosed.ravel()[cells] = False
    candidates = np.flatnonzero(habitable & ~is_enclosed)
    tree = KDTree(np.column_stack(np.divmod(candidates, habitable.shape[1])))
    distinct, inverse = np.unique(cells, return_inverse=True)
    points = np.column_stack(np.divmod(distinct, habitable.shape[1]))
    # Squared distances are whole numbers, so this radius takes in the equals and nothing more.
    equals = tree.query_ball_point(points, np.sqrt(tree.query(points)[0] ** 2 + 0.5))
    return candidates[[min(found) for found in equals]][inverse]


def _shifts(grid: AnyGrid, demes: Ints, x: Ints, y: Ints) -> tuple[Ints, Ints]:
    """To the nearest habitat within the map, so that a lineage stays in its own copy of a tiled one."""
    left, top, width, height = bounds(grid)
    x, y = x.astype(np.int64) - left, y.astype(np.int64) - top
    if repeats(grid):
        x, y = x % width, y % height
    if not isinstance(grid, NestedGrid):
        to_y, to_x = np.divmod(nearest_habitat(demes[:-1].reshape(height, width) > 0, y * width + x), width)
        return to_x - x, to_y - y
    distinct, inverse = np.unique(y * width + x, return_inverse=True)
    to_x, to_y = nearest_cells(grid, demes, distinct % width + left, distinct // width + top)
    return to_x[inverse] - left - x, to_y[inverse] - top - y


def displaced(phase: Phase, seed: int, places: Places, present: Flags) -> tuple[Ints, Places]:
    """The rows that must move at the start of a phase, in the order of their places, and where to."""
    key = stream(seed, Stream.DISPLACEMENT, int(bits_of(phase.start)))
    return displaced_on(Habitat(phase.epoch.grid, phase.epoch.demes), key, places, present)


def displaced_on(habitat: Habitat, key: u64, places: Places, present: Flags) -> tuple[Ints, Places]:
    """Each goes to a place that is a hash of the key and of the place left."""
    grid, demes = habitat
    rows = np.flatnonzero(present & (places.indices >= demes[cell_numbers(grid, places)]))
    rows = rows[np.lexsort((places.indices[rows], places.x[rows], places.y[rows]))]
    starts = Places(*(column[rows] for column in places))
    ends = Places(*(column.copy() for column in starts))
    lost = demes[cell_numbers(grid, starts)] == 0  # whose whole cell is gone
    if lost.any():
        dx, dy = _shifts(grid, demes, starts.x[lost], starts.y[lost])
        ends.x[lost] += dx.astype(np.int32)
        ends.y[lost] += dy.astype(np.int32)
    _draw_indices(key, starts, demes[cell_numbers(grid, ends)], ends.indices)
    return rows, ends
