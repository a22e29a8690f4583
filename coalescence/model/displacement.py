"""Where a lineage goes when, back in time, its place ceases to exist."""

import numpy as np

from coalescence.kernels.jit import Flags, Ints, kernel, u64
from coalescence.kernels.machine import bits_of
from coalescence.kernels.places import Places
from coalescence.kernels.random import below, draw, prime, stream
from coalescence.kernels.streams import Stream
from coalescence.model.grid import Grid, cell_number
from coalescence.model.model import Phase


@kernel
def _number_cells(grid: Grid, places: Places, numbers: Ints) -> None:
    for row in range(len(numbers)):
        numbers[row] = cell_number(grid, places.x[row], places.y[row])


@kernel
def _draw_indices(key: u64, starts: Places, demes: Ints, indices: Ints) -> None:
    for row in range(len(indices)):
        indices[row] = below(draw(prime(key, starts.x[row], starts.y[row], starts.indices[row]), 0), demes[row])


def nearest_habitat(habitable: Flags, cells: Ints) -> Ints:
    """The nearest habitable cell to each of these, and among equals the first by row and column."""
    from scipy.spatial import KDTree

    candidates = np.flatnonzero(habitable)
    tree = KDTree(np.column_stack(np.divmod(candidates, habitable.shape[1])))
    distinct, inverse = np.unique(cells, return_inverse=True)
    points = np.column_stack(np.divmod(distinct, habitable.shape[1]))
    # Squared distances are whole numbers, so this radius takes in the equals and nothing more.
    equals = tree.query_ball_point(points, np.sqrt(tree.query(points)[0] ** 2 + 0.5))
    return candidates[[min(found) for found in equals]][inverse]


def displaced(grid: Grid, phase: Phase, seed: int, places: Places, present: Flags) -> tuple[Ints, Places]:
    """The rows that must move, in the order of their places, and where to: a hash of the place left."""
    demes = phase.epoch.demes
    cells = np.empty(len(present), np.int64)
    _number_cells(grid, places, cells)
    rows = np.flatnonzero(present & (places.indices >= demes[cells]))
    rows = rows[np.lexsort((places.indices[rows], places.x[rows], places.y[rows]))]
    starts, cells = Places(*(column[rows] for column in places)), cells[rows]
    targets = cells.copy()
    if (lost := demes[cells] == 0).any():
        targets[lost] = nearest_habitat(demes[:-1].reshape(grid.height, grid.width) > 0, cells[lost])
    # As a shift, so that a lineage stays in its own copy of a tiled map.
    dy, dx = np.subtract(np.divmod(targets, grid.width), np.divmod(cells, grid.width)).astype(np.int32)
    ends = Places(starts.x + dx, starts.y + dy, np.empty(len(rows), np.int64))
    _draw_indices(stream(seed, Stream.DISPLACEMENT, int(bits_of(phase.start))), starts, demes[targets], ends.indices)
    return rows, ends
