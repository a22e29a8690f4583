"""A large map with a narrow kernel, as a matrix in which cells with the same neighbourhood share one row.

On a map of land cover there are then only some hundreds of rows, and they stay in the processor's cache.
"""

from typing import NamedTuple

import numpy as np

from coalescence.frozen.dispersal import MOST_LATTICE_ENTRIES, NARROW_DROPPED
from coalescence.kernels.draws.alias import alias_rows
from coalescence.kernels.jit import Floats, Ints, Records, Words, i64, inline, kernel, u64
from coalescence.kernels.machine import bits_of
from coalescence.kernels.random import GOLDEN, mix
from coalescence.model.dispersal.jumps import masses
from coalescence.model.landscape.grid import cell_number
from coalescence.model.landscape.matrix import SITE, Matrix
from coalescence.model.landscape.terrain import Terrain, weight_of


class Row(NamedTuple):
    """Room for the parents of one cell, or of many end to end."""

    offsets: Ints  # from its own number
    weights: Floats


@inline
def _fill_row(terrain: Terrain, table: Floats, cell: int, row: Row, first: int) -> tuple[int, float]:
    """Fill a row with a cell's parents elsewhere. Returns where they end, and the weight of the cell itself."""
    reach = len(table) - 1
    y, x = divmod(cell, terrain.grid.width)
    staying = table[0, 0] * weight_of(terrain, u64(cell))
    if not staying:
        return first, 0.0
    # So that all those that are dropped weigh too little to matter.
    lightest = staying * NARROW_DROPPED / (2 * reach + 1) ** 2
    end = first
    for dy in range(-reach, reach + 1):
        for dx in range(-reach, reach + 1):
            parent = i64(cell_number(terrain.grid, x + dx, y + dy))
            weight = table[abs(dx), abs(dy)] * weight_of(terrain, u64(parent))
            if parent == cell:  # on a narrow torus, a jump can lead back to its own cell
                staying += weight if dx or dy else 0.0
            elif weight > lightest:
                row.offsets[end] = parent - cell
                row.weights[end] = weight
                end += 1
    return end, staying


@kernel
def _hash_rows(
    terrain: Terrain, table: Floats, turnover: Floats, row: Row, hashes: Words, sizes: Ints, sites: Records
) -> None:
    """Fill in each cell's site, the size of its row, and a hash of all that decides its row."""
    for cell in range(len(hashes)):
        size, staying = _fill_row(terrain, table, cell, row, 0)
        site = sites[cell]
        site["y"], site["x"] = divmod(cell, terrain.grid.width)
        site["deme"] = terrain.demes[cell]
        its_turnover = turnover[cell if len(turnover) > 1 else 0]
        hashed = mix(mix(GOLDEN + u64(site["deme"])) + bits_of(its_turnover))
        hashed = mix(hashed + bits_of(staying))
        total = 0.0
        for entry in range(size):
            hashed = mix(mix(hashed + u64(row.offsets[entry])) + bits_of(row.weights[entry]))
            total += row.weights[entry]
        hashes[cell] = hashed
        sizes[cell] = size
        site["leaving"] = total / (total + staying) if size else 0.0


@kernel
def _fill_rows(terrain: Terrain, table: Floats, cells: Ints, rows: Row) -> None:
    """Write the rows of these cells end to end."""
    end = 0
    for cell in cells:
        end, _ = _fill_row(terrain, table, cell, rows, end)


def lattice_of(terrain: Terrain, turnover: Floats, reach: int) -> Matrix | None:
    """The lattice of a closed or periodic map, or None if its rows would take too much memory."""
    width, height = terrain.grid[:2]
    count = width * height
    table = masses(terrain.jumps.shape, reach).cells
    sites = np.zeros(count, SITE)
    hashes = np.empty(count, u64)
    sizes = np.empty(count, np.uint8)
    _hash_rows(terrain, table, turnover, _empty_row((2 * reach + 1) ** 2), hashes, sizes, sites)
    distinct = np.unique(hashes)
    row_of = distinct.searchsorted(hashes).astype(np.uint32)
    examples = np.empty(len(distinct), np.int64)
    examples[row_of] = np.arange(count, dtype=np.int32)  # one cell that has each row
    starts = np.append(0, np.cumsum(sizes[examples], dtype=np.int64))
    if starts[-1] > MOST_LATTICE_ENTRIES:
        return None
    rows = _empty_row(int(starts[-1]))
    _fill_rows(terrain, table, examples, rows)

    site_of = np.arange(count, dtype=np.int32).reshape(height, width)
    return Matrix(site_of, sites, alias_rows(starts, rows.weights, rows.offsets), row_of)


def _empty_row(size: int) -> Row:
    return Row(np.empty(size, np.int32), np.empty(size))
