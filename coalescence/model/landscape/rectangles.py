"""A nested grid's cells as the rectangles that can be seen of them, since finer maps hide parts of coarser ones."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from coalescence.kernels.jit import Ints
from coalescence.model.landscape.grid import AnyGrid, NestedGrid, bounds

Box = tuple[int, int, int, int]  # left, top, right and bottom, the last two just past it


class Rectangles(NamedTuple):
    """The columns and rows of one map's cells within a box."""

    lefts: Ints  # and then the right-hand edge of the last
    tops: Ints
    demes: Ints  # [row, column]


def _without(box: Box, hidden: Box) -> list[Box]:
    """The parts of a box that another leaves to be seen: above it, below it, and to its left and right."""
    left, top, right, bottom = box
    x0, y0, x1, y1 = hidden
    y0 = min(max(y0, top), bottom)
    y1 = min(max(y1, top), bottom)
    parts = [
        (left, top, right, y0),
        (left, y1, right, bottom),
        (left, y0, min(x0, right), y1),
        (max(x1, left), y0, right, y1),
    ]
    return [(x0, y0, x1, y1) for x0, y0, x1, y1 in parts if x0 < x1 and y0 < y1]


def _cells_between(origin: int, side: int, start: int, stop: int) -> tuple[Ints, slice]:
    """Along one axis, the edges of a coarse map's cells from `start` to `stop`, and which of its cells those are."""
    if start >= stop:
        return np.empty(0, np.int64), slice(0)
    first = (start - origin) // side
    last = (stop - 1 - origin) // side
    edges = origin + side * np.arange(first, last + 2)
    return np.clip(edges, start, stop), slice(first, last + 1)


def visible(grid: AnyGrid, demes: Ints) -> Iterator[Rectangles]:
    """Rectangles that do not overlap, and that together are all that is mapped."""
    width, height = grid.width, grid.height
    left, top, outer_width, outer_height = bounds(grid)
    yield Rectangles(np.arange(width + 1), np.arange(height + 1), demes[: width * height].reshape(height, width))
    # `free` is what no finer map has covered so far.
    free = _without((left, top, left + outer_width, top + outer_height), (0, 0, width, height))
    if not isinstance(grid, NestedGrid):
        return
    for x, y, wide, high, factor, columns, first in grid.layers.tolist():
        layer_demes = demes[first : first + columns * (high // factor)].reshape(-1, columns)
        for x0, y0, x1, y1 in free:
            lefts, own_columns = _cells_between(x, factor, max(x0, x), min(x1, x + wide))
            tops, own_rows = _cells_between(y, factor, max(y0, y), min(y1, y + high))
            if len(lefts) and len(tops):
                yield Rectangles(lefts, tops, layer_demes[own_rows, own_columns])
        free = [part for box in free for part in _without(box, (x, y, x + wide, y + high))]


def _shared_edges(one: Ints, other: Ints) -> Ints:
    """The edges of both along one axis, as far as both reach."""
    edges = np.union1d(one, other)
    shared: Ints = edges[(edges >= max(one[0], other[0])) & (edges <= min(one[-1], other[-1]))]
    return shared


def _demes_within(rectangles: Rectangles, lefts: Ints, tops: Ints) -> Ints:
    """A layer's demes on finer columns and rows, each of which lies within one of its own."""
    if np.array_equal(lefts, rectangles.lefts) and np.array_equal(tops, rectangles.tops):
        return rectangles.demes
    columns = rectangles.lefts.searchsorted(lefts[:-1], "right") - 1
    rows = rectangles.tops.searchsorted(tops[:-1], "right") - 1
    demes: Ints = rectangles.demes[np.ix_(rows, columns)]
    return demes


def emptier(ones: list[Rectangles], others: list[Rectangles]) -> Iterator[Rectangles]:
    """The lower of two habitats' demes, everywhere. Their surroundings may have different cells."""
    for one in ones:
        for other in others:
            lefts = _shared_edges(one.lefts, other.lefts)
            tops = _shared_edges(one.tops, other.tops)
            if len(lefts) > 1 and len(tops) > 1:
                demes = np.minimum(_demes_within(one, lefts, tops), _demes_within(other, lefts, tops))
                yield Rectangles(lefts, tops, demes)


def population_of(grid: AnyGrid, demes: Ints) -> float:
    """The individuals in all that is mapped."""
    if not isinstance(grid, NestedGrid):
        cells = grid.width * grid.height
        return float(demes[0]) * cells if len(demes) == 1 else float(demes[:cells].sum())
    total = 0.0
    for lefts, tops, rectangle_demes in visible(grid, demes):
        in_one_line_of_each_row = rectangle_demes @ np.diff(lefts)
        total += float(in_one_line_of_each_row @ np.diff(tops).astype(float))
    return total


def spread_out(grid: AnyGrid, demes: Ints) -> Ints:
    """The demes of all that is mapped, as [y, x] in the habitat's cells."""
    left, top, width, height = bounds(grid)
    whole = np.zeros((height, width), demes.dtype)
    for lefts, tops, rectangle_demes in visible(grid, demes):
        part = rectangle_demes.repeat(np.diff(tops), axis=0).repeat(np.diff(lefts), axis=1)
        whole[tops[0] - top : tops[-1] - top, lefts[0] - left : lefts[-1] - left] = part
    return whole


def nearest_cells(rectangles: Iterable[Rectangles], x: Ints, y: Ints) -> tuple[Ints, Ints]:
    """The nearest habitable cell to each of these, and among equals the first by row and column."""
    from scipy.spatial import KDTree

    best = np.full((3, len(x)), np.iinfo(np.int64).max)  # the squared distance, y and x
    for lefts, tops, rectangle_demes in rectangles:
        rows, columns = np.nonzero(rectangle_demes)
        if not len(rows):
            continue
        # Find the rectangles whose middles are near enough that they may hold the nearest cell.
        middle_x = (lefts[columns] + lefts[columns + 1] - 1) / 2
        middle_y = (tops[rows] + tops[rows + 1] - 1) / 2
        middles = np.column_stack([middle_x, middle_y])
        tree = KDTree(middles)
        points = np.column_stack([x, y])
        spare = np.hypot(np.diff(lefts).max(), np.diff(tops).max())
        found = tree.query_ball_point(points, tree.query(points)[0] + spare)
        asked = np.repeat(np.arange(len(x)), list(map(len, found)))
        near = np.concatenate(found).astype(np.int64)

        # Each offers its own nearest cell. Keep the best of those and of the best so far.
        to_x = np.clip(x[asked], lefts[columns[near]], lefts[columns[near] + 1] - 1)
        to_y = np.clip(y[asked], tops[rows[near]], tops[rows[near] + 1] - 1)
        squared_distances = (to_x - x[asked]) ** 2 + (to_y - y[asked]) ** 2
        choices = np.column_stack([best, [squared_distances, to_y, to_x]])
        asked = np.append(np.arange(len(x)), asked)
        order = np.lexsort((*choices[::-1], asked))  # by who asked, and then by distance, y and x
        first_for_each = np.searchsorted(asked[order], np.arange(len(x)))
        best = choices[:, order[first_for_each]]
    _, best_y, best_x = best
    return best_x, best_y
