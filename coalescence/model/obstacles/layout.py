"""Laying barriers and resistances out on a grid, so that most jumps need no test."""

from typing import Any

import numpy as np

from coalescence.kernels.counts import divide_up
from coalescence.kernels.jit import Floats, Ints, Records
from coalescence.model.landscape.grid import CLOSED, LAYER, AnyGrid, NestedGrid, bounds
from coalescence.model.obstacles.passage import SEALED, SEGMENT, UNIT, Barriers, Obstacles

MOST_BUCKETS = 4_000_000
NO_SEGMENTS = np.empty(0, SEGMENT)
UNLIMITED = 2**30  # the clearance of a cell with no obstacle in reach


def segments_of(lines: Any, crossings: Floats, grid: AnyGrid) -> Records:
    """The parts of some lines that lie on the maps, as segments. The lines' coordinates are columns and rows."""
    import shapely

    left, top, width, height = bounds(grid)
    mapped = shapely.box(left, top, left + width, top + height)
    found = [NO_SEGMENTS]
    for crossing in np.unique(crossings[crossings < 1]).tolist():
        chosen = lines[crossings == crossing]
        if not crossing:  # joined at every meeting, so that rounding opens no gap
            chosen = np.array([shapely.union_all(chosen, grid_size=1 / UNIT)])
        clipped = chosen.copy()
        overhangs = ~shapely.covers(mapped, chosen)
        clipped[overhangs] = shapely.intersection(chosen[overhangs], mapped)

        # Cut the lines into pieces under a cell long. Each two points that follow on one line are a segment.
        parts = shapely.get_parts(shapely.segmentize(clipped, 0.99))
        points, line_of = shapely.get_coordinates(parts, return_index=True)
        ends = np.round((points - 0.5) * UNIT).astype(np.int64)
        is_segment = (line_of[:-1] == line_of[1:]) & (ends[:-1] != ends[1:]).any(axis=1)
        segments = np.empty(np.count_nonzero(is_segment), SEGMENT)
        segments["x0"], segments["y0"] = ends[:-1][is_segment].T
        segments["x1"], segments["y1"] = ends[1:][is_segment].T
        # In single precision, since the last digits of a logarithm differ between machines.
        segments["resistance"] = np.float32(-np.log(crossing)) if crossing else SEALED
        found.append(segments)
    return np.concatenate(found)


def _cell_at(coordinates: Ints) -> Ints:
    """The cells that segments' coordinates lie in."""
    return (coordinates + UNIT // 2) // UNIT


def _in_buckets(grid: AnyGrid, segments: Records) -> Barriers:
    """Sort segments into square buckets, which are as small as their number allows."""
    left, top, width, height = bounds(grid)
    bits = 1 if len(segments) else 31  # of a bucket's side
    while (width >> bits) * (height >> bits) > MOST_BUCKETS:
        bits += 1
    columns = divide_up(width, 1 << bits)
    rows = divide_up(height, 1 << bits)

    # A segment belongs to the bucket of its midpoint.
    x = np.clip(_cell_at((segments["x0"] + segments["x1"]) // 2) - left, 0, width - 1)
    y = np.clip(_cell_at((segments["y0"] + segments["y1"]) // 2) - top, 0, height - 1)
    buckets = (y >> bits) * columns + (x >> bits)
    starts = np.append(0, np.cumsum(np.bincount(buckets, minlength=rows * columns))).astype(np.int32)
    return Barriers(left, top, width, height, bits, columns, starts, segments[np.argsort(buckets, kind="stable")])


def _clearance(grid: AnyGrid, segments: Records, resistances: Floats | None) -> Ints:
    """Each cell's distance to the nearest that has an obstacle, along the axis on which that is greater."""
    from scipy import ndimage

    # The frame stands for all that lies off the habitat's map, unless nothing does.
    is_alone = grid.boundary == CLOSED and not isinstance(grid, NestedGrid)
    is_free = np.full((grid.height + 2, grid.width + 2), is_alone)
    is_free[1:-1, 1:-1] = True if resistances is None else resistances == 0
    for end_x in ("x0", "x1"):  # the four corners round a segment
        for end_y in ("y0", "y1"):
            x = np.clip(_cell_at(segments[end_x]) + 1, 0, grid.width + 1)
            y = np.clip(_cell_at(segments[end_y]) + 1, 0, grid.height + 1)
            is_free[y, x] = False
    distances = ndimage.distance_transform_cdt(is_free, "chessboard")[1:-1, 1:-1]
    distances = np.where(distances < 0, UNLIMITED, distances)  # SciPy gives −1 if there is no obstacle at all
    return np.append(distances, 0).astype(np.int32)


def obstacles_on(grid: AnyGrid, segments: Records, resistances: Floats | None, *, own_cell: bool) -> Obstacles | None:
    """The obstacles of a map, or None if nothing hinders a jump there. `resistances` is [y, x]."""
    if resistances is not None and not resistances.any():
        resistances = None
    if own_cell and not len(segments) and resistances is None:
        return None
    if isinstance(grid, NestedGrid):
        grid = grid._replace(layers=np.empty(0, LAYER), outside=grid.width * grid.height)
    over_grid = np.empty(0) if resistances is None else np.append(np.minimum(resistances, SEALED), 0.0)
    return Obstacles(grid, _clearance(grid, segments, resistances), over_grid, _in_buckets(grid, segments), own_cell)


def resistances_in(obstacles: Obstacles | None) -> Floats | None:
    """The resistance of each of the habitat's cells, as [y, x], if it has a permeability."""
    if obstacles is None or not len(obstacles.resistances):
        return None
    return obstacles.resistances[:-1].reshape(obstacles.grid.height, obstacles.grid.width)


def segments_in(obstacles: Obstacles | None) -> Records:
    return NO_SEGMENTS if obstacles is None else obstacles.barriers.segments


def with_barriers(obstacles: Obstacles | None, grid: AnyGrid, segments: Records) -> Obstacles | None:
    """Obstacles with the same permeability and rule for the own cell, but on this grid and with these barriers."""
    return obstacles_on(grid, segments, resistances_in(obstacles), own_cell=obstacles is None or obstacles.own_cell)


def flattened_obstacles(obstacles: Obstacles | None, flat: AnyGrid) -> Obstacles | None:
    """The same obstacles, on one map of the habitat and its surroundings."""
    if obstacles is None:
        return None
    left, top, width, height = bounds(obstacles.grid)
    segments = obstacles.barriers.segments.copy()
    for end, shift in (("x0", left), ("x1", left), ("y0", top), ("y1", top)):
        segments[end] -= shift * UNIT
    resistances = resistances_in(obstacles)
    if resistances is not None:
        rows, columns = resistances.shape
        resistances = np.pad(resistances, ((-top, height + top - rows), (-left, width + left - columns)))
    return obstacles_on(flat, segments, resistances, own_cell=obstacles.own_cell)
