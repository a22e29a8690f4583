"""A map's cells, and what lies past its edge."""

import math
from typing import Any, NamedTuple

import numpy as np

from coalescence.kernels.jit import Ints, Records, i64, implements, inline, kernel, polymorphic, u64
from coalescence.kernels.machine import rarely, select
from coalescence.kernels.places import Places

CLOSED, INFINITE, PERIODIC, TILED = range(4)
BOUNDARIES = {"closed": CLOSED, "periodic": PERIODIC, "tiled": TILED, "infinite": INFINITE}


class Grid(NamedTuple):
    """A map's size and boundary. An array over it has its cells row by row, and one more value for all others."""

    width: int
    height: int
    boundary: int


# A coarse map, in the habitat's cells. Its `columns` own cells to a row lie in an array from position `first` on.
LAYER = np.dtype([(name, "i8") for name in ("left", "top", "width", "height", "factor", "columns", "first")])


class NestedGrid(NamedTuple):
    """A habitat in its surroundings, past which is the boundary. An array has their cells before its last value."""

    width: int
    height: int
    boundary: int
    left: int  # the outermost map
    top: int
    outer_width: int
    outer_height: int
    layers: Records  # the finest first
    outside: int  # the position of that last value


AnyGrid = Grid | NestedGrid


def bounds(grid: AnyGrid) -> tuple[int, int, int, int]:
    """Left, top, width and height of all that is mapped."""
    if isinstance(grid, NestedGrid):
        return grid.left, grid.top, grid.outer_width, grid.outer_height
    return 0, 0, grid.width, grid.height


@inline
def on_torus(coordinate: int) -> int:
    """A coordinate of an endless landscape, which closes up after 2³² cells."""
    return i64(np.int32(i64(coordinate)))


@inline
def wrap(coordinate: int, size: int) -> int:
    """A coordinate modulo a size."""
    # Several times faster than integer division, and exact below 2⁵¹.
    return coordinate - size * i64(math.floor((coordinate + 0.5) * (1.0 / size)))


@inline
def repeats(grid: AnyGrid) -> bool:
    """Whether copies of the map lie side by side, as for a periodic or a tiled boundary."""
    return grid.boundary >= PERIODIC


@polymorphic
def on_map(grid: Any, x: int, y: int) -> tuple[int, int]:
    """Where a cell lies in its own copy of the map."""
    raise NotImplementedError


@polymorphic
def cell_number(grid: Any, x: int, y: int) -> u64:
    """The position of a cell's value in an array over the grid."""
    raise NotImplementedError


@implements(on_map, Grid)
def _on_map(grid: Grid, x: int, y: int) -> tuple[int, int]:
    if rarely(repeats(grid)):
        return wrap(x, grid.width), wrap(y, grid.height)
    return i64(x), i64(y)


@implements(cell_number, Grid)
def _cell_number(grid: Grid, x: int, y: int) -> u64:
    x, y = on_map(grid, x, y)
    inside = (u64(x) < u64(grid.width)) & (u64(y) < u64(grid.height))  # without its sign, a negative one is huge
    return select(inside, u64(y * grid.width + x), u64(grid.width * grid.height))


@implements(on_map, NestedGrid)
def _on_outermost(grid: NestedGrid, x: int, y: int) -> tuple[int, int]:
    if rarely(repeats(grid)):
        return grid.left + wrap(x - grid.left, grid.outer_width), grid.top + wrap(y - grid.top, grid.outer_height)
    return i64(x), i64(y)


@implements(cell_number, NestedGrid)
def _nested_number(grid: NestedGrid, x: int, y: int) -> u64:
    """The number of a cell of the map, or else of the first layer's cell that holds it, or else that of the outside."""
    x, y = on_map(grid, x, y)
    # As an unsigned number, a negative coordinate is huge, so one comparison tests both ends.
    if (u64(x) < u64(grid.width)) & (u64(y) < u64(grid.height)):
        return u64(y * grid.width + x)
    if (u64(x - grid.left) < u64(grid.outer_width)) & (u64(y - grid.top) < u64(grid.outer_height)):
        for number in range(len(grid.layers)):
            layer = grid.layers[number]
            across, down = u64(x - layer["left"]), u64(y - layer["top"])
            factor = u64(layer["factor"])
            if (across < u64(layer["width"])) & (down < u64(layer["height"])):
                column, row = across // factor, down // factor
                return u64(layer["first"]) + row * u64(layer["columns"]) + column
    return u64(grid.outside)


@inline
def land(grid: AnyGrid, x: int, y: int) -> tuple[int, int]:
    """The coordinates by which the cell at the end of a jump is known. Only a periodic map folds them onto itself."""
    if rarely(grid.boundary != CLOSED):
        return on_map(grid, x, y) if grid.boundary == PERIODIC else (on_torus(x), on_torus(y))
    return x, y


@kernel
def _number_cells(grid: AnyGrid, places: Places, numbers: Ints) -> None:
    for row in range(len(numbers)):
        numbers[row] = cell_number(grid, places.x[row], places.y[row])


def cell_numbers(grid: AnyGrid, places: Places) -> Ints:
    """The position of each place's cell in an array over the grid."""
    numbers = np.empty(len(places.x), np.int64)
    _number_cells(grid, places, numbers)
    return numbers
