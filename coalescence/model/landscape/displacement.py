"""Where a lineage goes when, back in time, its place ceases to exist."""

import functools

import numpy as np

from coalescence.kernels.jit import Flags, Ints, kernel, u64
from coalescence.kernels.machine import bits_of
from coalescence.kernels.places import Places
from coalescence.kernels.random import below, draw, prime, stream
from coalescence.kernels.streams import Stream
from coalescence.model.habitats.demes import Habitat
from coalescence.model.landscape.grid import NestedGrid, bounds, cell_numbers, repeats
from coalescence.model.landscape.rectangles import Rectangles, emptier, nearest_cells, visible
from coalescence.model.model import Phase
from coalescence.model.obstacles.passage import passages_of
from coalescence.model.obstacles.sides import nearest_on_own_side

FOR_NEW_INDEX = 0  # the counter of that draw from a place's key


@kernel
def _draw_indices(key: u64, starts: Places, demes: Ints, indices: Ints) -> None:
    """Draw an index below each of these demes, from a hash of the place that its lineage has left."""
    for row in range(len(indices)):
        own_key = prime(key, starts.x[row], starts.y[row], starts.indices[row])
        indices[row] = below(draw(own_key, FOR_NEW_INDEX), demes[row])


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
    distances, _ = tree.query(points)
    equals = tree.query_ball_point(points, np.sqrt(distances**2 + 0.5))
    nearest = candidates[[min(found) for found in equals]]
    return nearest[inverse]


class Refuges:
    """The places that a displaced lineage may move to: those that exist in every one of some habitats."""

    def __init__(self, *habitats: Habitat) -> None:
        self.habitats = habitats
        self.grid = habitats[0].grid
        self.obstacles = habitats[-1].obstacles  # those of the time when the new places are filled

    @functools.cached_property
    def rectangles(self) -> list[Rectangles]:
        first, *others = (list(visible(habitat.grid, habitat.demes)) for habitat in self.habitats)
        for other in others:
            first = list(emptier(first, other))
        return first

    def exist(self) -> bool:
        """Whether there are any refuges."""
        return any(rectangle.demes.any() for rectangle in self.rectangles)

    def demes_at(self, places: Places) -> Ints:
        """The number of refuges in the cell of each of these places."""
        demes = [habitat.demes[cell_numbers(habitat.grid, places)] for habitat in self.habitats]
        fewest: Ints = np.minimum.reduce(demes)
        return fewest

    def shifts_from(self, x: Ints, y: Ints) -> tuple[Ints, Ints]:
        """The way to the nearest cell with a refuge, on the same side of any sealed obstacle if that can be."""
        dx, dy = self._shifts_to_nearest(x, y)
        if self.obstacles is not None:
            blocked = np.flatnonzero(passages_of(self.obstacles, x, y, dx, dy) == 0)
            if len(blocked):
                dx[blocked], dy[blocked] = self._shifts_on_own_side(x[blocked], y[blocked], dx[blocked], dy[blocked])
        return dx, dy

    def _shifts_on_own_side(self, x: Ints, y: Ints, dx: Ints, dy: Ints) -> tuple[Ints, Ints]:
        """Other ways than these blocked ones, for the cells of the habitat's map that have any."""
        assert self.obstacles
        width, height = self.grid[:2]
        cells = cell_numbers(self.obstacles.grid, Places(x, y, np.zeros(len(x), np.int64)))
        has_refuge = np.logical_and.reduce([habitat.demes[: width * height] > 0 for habitat in self.habitats])
        on_map = np.flatnonzero(cells < width * height)
        distinct, inverse = np.unique(cells[on_map], return_inverse=True)
        ends = nearest_on_own_side(self.obstacles, has_refuge, distinct)[inverse]
        moved = on_map[ends >= 0]
        from_y, from_x = np.divmod(cells[moved], width)
        to_y, to_x = np.divmod(ends[ends >= 0], width)
        dx[moved] = to_x - from_x
        dy[moved] = to_y - from_y
        return dx, dy

    def _shifts_to_nearest(self, x: Ints, y: Ints) -> tuple[Ints, Ints]:
        """The way to the nearest cell with a refuge. That is within the map, so a lineage stays in its own tile."""
        left, top, width, height = bounds(self.grid)
        x = x.astype(np.int64) - left
        y = y.astype(np.int64) - top
        if repeats(self.grid):
            x %= width
            y %= height
        cells = y * width + x
        if not isinstance(self.grid, NestedGrid):
            (whole_map,) = self.rectangles
            to_y, to_x = np.divmod(nearest_habitat(whole_map.demes > 0, cells), width)
            return to_x - x, to_y - y
        distinct, inverse = np.unique(cells, return_inverse=True)
        to_x, to_y = nearest_cells(self.rectangles, distinct % width + left, distinct // width + top)
        return to_x[inverse] - left - x, to_y[inverse] - top - y


def refuges_between(older: Habitat, newer: Habitat | None) -> Refuges:
    """The places that survive a change of habitat. Without any, or without a `newer` habitat, all of the older's."""
    if newer is not None:
        survivors = Refuges(older, newer)
        if survivors.exist():
            return survivors
    return Refuges(older)


def displaced(phase: Phase, seed: int, places: Places, present: Flags) -> tuple[Ints, Places]:
    """The rows that must move at the start of a phase, in the order of their places, and where to."""
    key = stream(seed, Stream.DISPLACEMENT, int(bits_of(phase.start)))
    return displaced_on(phase.epoch.habitat, phase.newer_habitat(), key, places, present)


def displaced_on(
    older: Habitat, newer: Habitat | None, key: u64, places: Places, present: Flags
) -> tuple[Ints, Places]:
    """The rows whose places the older habitat lacks, in the order of those places, and where each goes.

    That is a hash of the key and of the place left. With the `newer` habitat, it is a place that both have.
    """
    is_missing = places.indices >= older.demes[cell_numbers(older.grid, places)]
    rows = np.flatnonzero(present & is_missing)
    rows = rows[np.lexsort((places.indices[rows], places.x[rows], places.y[rows]))]
    starts = Places(*(column[rows] for column in places))
    ends = Places(*(column.copy() for column in starts))
    if not len(rows):
        return rows, ends

    refuges = refuges_between(older, newer)
    leaves_cell = refuges.demes_at(starts) == 0
    if leaves_cell.any():
        dx, dy = refuges.shifts_from(starts.x[leaves_cell], starts.y[leaves_cell])
        ends.x[leaves_cell] += dx.astype(np.int32)
        ends.y[leaves_cell] += dy.astype(np.int32)
    _draw_indices(key, starts, refuges.demes_at(ends), ends.indices)
    return rows, ends
