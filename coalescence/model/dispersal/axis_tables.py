"""A normal kernel on a map, with no refused proposals.

Its axes are independent, so a parent's row is drawn first, by the weight of all that lies along it, and then its
column. Offsets are tried from the middle out: 0, −1, 1, −2, … A cell's table has the leading 16 bits of their running
shares, which nearly always settle a draw. Otherwise the shares are summed again, in full.
"""

from typing import NamedTuple

import numpy as np

from coalescence.frozen.dispersal import AXIS_DROPPED, AXIS_SIGMAS, AXIS_STEPS
from coalescence.kernels.jit import Floats, Ints, aligned_zeros, i64, inline, kernel, outline, u64
from coalescence.kernels.machine import LINE, count_below
from coalescence.model.dispersal.jumps import masses, reach_for
from coalescence.model.landscape.grid import INFINITE, Grid, cell_number, on_map
from coalescence.model.landscape.terrain import Terrain, weight_of


class Axis(NamedTuple):
    """The tables for drawing an offset along one axis."""

    values: Floats  # what an offset's mass is multiplied by, over the tables' cells and the reach around them
    stride: int  # in `values`, from one offset to the next
    shares: Ints  # less half of AXIS_STEPS, since processors compare with a sign


class AxisTables(NamedTuple):
    """A table of rows and a table of columns for every cell of a map."""

    grid: Grid
    margin: int  # of cells round the map that have tables too. Those further out are like the outermost.
    length: int  # of a table
    masses: Floats  # by offset, in the order that they are tried
    down: Axis
    across: Axis


@inline
def offset_of(number: int) -> int:
    """The offset that is tried in this turn: 0, −1, 1, −2, 2, …"""
    is_negative = number & 1
    return (number >> 1) ^ -is_negative  # inverting all bits of n gives −1 − n


@inline
def table_cell(tables: AxisTables, x: int, y: int) -> tuple[int, int]:
    """The column and row of the tables that serve a cell."""
    x, y = on_map(tables.grid, x, y)
    margin = tables.margin
    right = tables.grid.width + 2 * margin - 1
    bottom = tables.grid.height + 2 * margin - 1
    return min(max(x + margin, 0), right), min(max(y + margin, 0), bottom)


@inline
def tabled_offset(tables: AxisTables, shares: Ints, cell: int, bits: int) -> tuple[int, bool]:
    """An offset from 16 random bits, and whether they settle it."""
    start = u64(cell * tables.length)
    bound = bits - AXIS_STEPS // 2
    number = count_below(shares, start, bound)
    for line in range(LINE, tables.length, LINE):
        number += count_below(shares, start + u64(line), bound)
    next_share = shares[start + u64(min(number, tables.length - 1))]
    return offset_of(number), bool(next_share > bound)


@inline
def _centre(tables: AxisTables, column: int, row: int) -> int:
    """Where a cell is among an axis's `values`."""
    reach = len(tables.masses) // 2
    return (row + reach) * tables.down.stride + column + reach


@inline
def _weight_of_turn(tables: AxisTables, axis: Axis, centre: int, number: int) -> float:
    """The weight of the parents at the offset that is tried in this turn."""
    return float(tables.masses[number] * axis.values[centre + offset_of(number) * axis.stride])


@outline
def summed_offset(tables: AxisTables, axis: Axis, column: int, row: int, position: float) -> int:
    """An offset by summing the kernel, for a `position` that is uniform from 0 to AXIS_STEPS."""
    centre = _centre(tables, column, row)
    total = 0.0
    running = 0.0
    found = 0
    for number in range(len(tables.masses)):
        total += _weight_of_turn(tables, axis, centre, number)
    for number in range(len(tables.masses)):
        weight = _weight_of_turn(tables, axis, centre, number)
        running += weight
        if weight > 0.0:
            found = offset_of(number)
            if position < running * (AXIS_STEPS / total):
                break
    return found


@inline
def _add_offset(tables: AxisTables, axis: Axis, start: int, number: int, sums: Floats) -> None:
    """Add the weight of one offset to the sums of a whole row of cells."""
    mass = tables.masses[number]
    first = u64(start + offset_of(number) * axis.stride)
    for column in range(u64(len(sums))):
        sums[column] += mass * axis.values[first + column]


@kernel
def _copy_weights(tables: AxisTables, terrain: Terrain) -> None:
    """Fill the values for drawing a column, which are the cells' own weights."""
    values = tables.across.values
    side = tables.down.stride
    around = tables.margin + len(tables.masses) // 2
    for row in range(len(values) // side):
        for column in range(side):
            values[row * side + column] = weight_of(terrain, cell_number(tables.grid, column - around, row - around))


@kernel
def _sum_row(tables: AxisTables, axis: Axis, row: int, totals: Floats, scratch: Floats) -> None:
    """Add up a row's `totals`, and fill its tables if it has any. The sums are those of `summed_offset`, to the bit."""
    width = len(totals)
    start = _centre(tables, 0, row)
    for number in range(len(tables.masses)):
        _add_offset(tables, axis, start, number, totals)
    if not 0 <= row < tables.grid.height + 2 * tables.margin:
        return

    # A cell's table has the share of its total that lies up to each offset, as a signed number.
    running = scratch[:width]
    scales = scratch[width:]
    for column in range(width):
        running[column] = 0.0
        scales[column] = AXIS_STEPS / totals[column] if totals[column] > 0.0 else 0.0
    for number in range(tables.length):
        if number < len(tables.masses):
            _add_offset(tables, axis, start, number, running)
        for column in range(u64(width)):
            share = min(i64(running[column] * scales[column]), AXIS_STEPS - 1)
            first_of_cell = (row * width + i64(column)) * tables.length
            axis.shares[u64(first_of_cell + number)] = share - AXIS_STEPS // 2


def _sizes(terrain: Terrain) -> tuple[int, int, int]:
    """The reach, the margin and a table's length."""
    shape = terrain.jumps.shape
    # A lineage's own cell holds at least one individual, so its parents weigh at least the mass of staying.
    negligible = AXIS_DROPPED * (1 - terrain.jumps.leaving) / terrain.fullest
    reach = max(reach_for(shape, negligible, 2**20), 1)
    cache_lines = 1 + int(2 * AXIS_SIGMAS * shape.sigma / LINE)
    length = LINE * cache_lines
    margin = reach + 1 if terrain.grid.boundary == INFINITE else 0
    return reach, margin, length


def axis_bytes(terrain: Terrain) -> int:
    """The memory that a terrain's tables would take."""
    reach, margin, length = _sizes(terrain)
    width = terrain.grid.width + 2 * margin
    height = terrain.grid.height + 2 * margin
    for_shares = 4 * length * width * height  # two bytes each, for two axes
    for_cells = 16 * (width + 2 * reach) * (height + 2 * reach)  # a float each, for two axes
    return for_shares + for_cells


def axis_tables(terrain: Terrain) -> AxisTables:
    """Build the tables of a terrain."""
    reach, margin, length = _sizes(terrain)
    grid = terrain.grid
    assert isinstance(grid, Grid)
    width, height = grid.width + 2 * margin, grid.height + 2 * margin
    values = np.zeros((2, height + 2 * reach, width + 2 * reach))
    shares = aligned_zeros(2 * width * height * length, np.int16).reshape(2, -1)
    down = Axis(values[0].ravel(), width + 2 * reach, shares[0])
    across = Axis(values[1].ravel(), 1, shares[1])
    along = masses(terrain.jumps.shape, reach).cells[0]
    in_turn = np.repeat(along, 2)[1:]  # for the offsets 0, −1, 1, −2, 2, …
    tables = AxisTables(grid, margin, length, in_turn, down, across)
    _copy_weights(tables, terrain)
    scratch = np.empty(2 * width)
    for row in range(-reach, height + reach):  # the totals across are the values by which a row is drawn
        _sum_row(tables, across, row, values[0, row + reach, reach:-reach], scratch)
    for row in range(height):
        _sum_row(tables, down, row, np.zeros(width), scratch)
    return tables
