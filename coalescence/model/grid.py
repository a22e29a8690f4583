"""A map's cells, and what lies past its edge."""

import math
from typing import NamedTuple

import numpy as np

from coalescence.kernels.jit import i64, inline, u64
from coalescence.kernels.machine import rarely, select

CLOSED, INFINITE, PERIODIC, TILED = range(4)
BOUNDARIES = {"closed": CLOSED, "periodic": PERIODIC, "tiled": TILED, "infinite": INFINITE}


class Grid(NamedTuple):
    """An array over a grid has its cells row by row, and then one more value for all cells off the map."""

    width: int
    height: int
    boundary: int


@inline
def on_torus(coordinate: int) -> int:
    """Endless landscapes close up after 2³² cells."""
    return i64(np.int32(i64(coordinate)))


@inline
def wrap(coordinate: int, size: int) -> int:
    # Several times faster than integer division, and exact below 2⁵¹.
    return coordinate - size * i64(math.floor((coordinate + 0.5) * (1.0 / size)))


@inline
def repeats(grid: Grid) -> bool:
    return grid.boundary >= PERIODIC


@inline
def on_map(grid: Grid, x: int, y: int) -> tuple[int, int]:
    """Where a cell lies in its own copy of the map."""
    if rarely(repeats(grid)):
        return wrap(x, grid.width), wrap(y, grid.height)
    return i64(x), i64(y)


@inline
def cell_number(grid: Grid, x: int, y: int) -> u64:
    x, y = on_map(grid, x, y)
    inside = (u64(x) < u64(grid.width)) & (u64(y) < u64(grid.height))
    return select(inside, u64(y * grid.width + x), u64(grid.width * grid.height))


@inline
def land(grid: Grid, x: int, y: int) -> tuple[int, int]:
    """The name of the cell at the end of a jump."""
    if rarely(grid.boundary != CLOSED):
        return on_map(grid, x, y) if grid.boundary == PERIODIC else (on_torus(x), on_torus(y))
    return x, y
