"""The cells that eight lanes are in, for each kind of grid. It is `cell_number`, for vectors."""

from typing import Any

import numpy as np

from coalescence.kernels.jit import implements, inline, polymorphic
from coalescence.kernels.vectors import Vector, floor, in_every_lane, multiply_high, signed_floats, signed_words, where
from coalescence.model.landscape.grid import Grid, NestedGrid, repeats


@inline
def _wrapped(coordinates: Vector, size: int) -> Vector:
    """The coordinates modulo a size, by floats since vector units have no integer division."""
    copies = floor((signed_floats(coordinates) + 0.5) * (1.0 / size))
    return coordinates - signed_words(copies) * size


@polymorphic
def cells_of(grid: Any, x: Vector, y: Vector) -> tuple[Vector, Vector, Vector]:
    """The columns and rows of cells in their own copies of the map, and their numbers."""
    raise NotImplementedError


@implements(cells_of, Grid)
def _cells_of(grid: Grid, x: Vector, y: Vector) -> tuple[Vector, Vector, Vector]:
    if repeats(grid):
        x, y = _wrapped(x, grid.width), _wrapped(y, grid.height)
    is_on_map = (x < grid.width) & (y < grid.height)  # words have no sign, so a negative one is too large
    return x, y, where(is_on_map, y * grid.width + x, grid.width * grid.height)


@inline
def _divided(words: Vector, factor: int) -> Vector:
    """The words divided by a factor and rounded down, by multiplying with its reciprocal."""
    quotients = multiply_high(words, np.uint32(0xFFFFFFFF) // np.uint32(factor))  # at most one too low
    return where(words - quotients * factor < factor, quotients, quotients + 1)


@implements(cells_of, NestedGrid)
def _nested_cells(grid: NestedGrid, x: Vector, y: Vector) -> tuple[Vector, Vector, Vector]:
    if repeats(grid):
        # The inner wrap only keeps the difference from overflowing.
        x = _wrapped(_wrapped(x, grid.outer_width) - grid.left, grid.outer_width) + grid.left
        y = _wrapped(_wrapped(y, grid.outer_height) - grid.top, grid.outer_height) + grid.top
    # Words have no sign, so one comparison tests both ends of a range.
    cells = in_every_lane(grid.outside, x)
    for number in range(len(grid.layers) - 1, -1, -1):  # from the outermost in, so that the finest map wins
        layer = grid.layers[number]
        across, down = x - layer["left"], y - layer["top"]
        column = _divided(across, layer["factor"])
        row = _divided(down, layer["factor"])
        in_layer = row * layer["columns"] + column + layer["first"]
        cells = where((across < layer["width"]) & (down < layer["height"]), in_layer, cells)
    is_mapped = (x - grid.left < grid.outer_width) & (y - grid.top < grid.outer_height)
    cells = where(is_mapped, cells, grid.outside)
    is_on_finest = (x < grid.width) & (y < grid.height)
    return x, y, where(is_on_finest, y * grid.width + x, cells)
