"""Lists of parents for a wide kernel on a sparse map. docs/exactness.md says why they keep the distribution.

Habitable cells are put in Z-order, so that every square block of the map is one run of them. Each tile lists the blocks
round it: small ones nearby, and larger ones further off.
"""

import math
from typing import NamedTuple

import numpy as np

from coalescence.frozen.dispersal import FEW_PROPOSALS, LIGHT_BLOCK, MOST_COPIES, MOST_TILES, PLAIN_TRIES, SMALLEST_TILE
from coalescence.kernels.draws.alias import AliasRows, alias_rows, draw_outcome
from coalescence.kernels.elementary import exp, log
from coalescence.kernels.jit import Floats, Ints, Records, i64, implements, inline, kernel, outline, u64
from coalescence.kernels.random import below, draw, unit
from coalescence.kernels.z_order import z_curve
from coalescence.model.dispersal.jumps import Shape, jump_beyond, reach_for, survival
from coalescence.model.dispersal.parents import FOR_CHOICE, FOR_INDEX, FOR_JUMP, NOBODY, Place
from coalescence.model.landscape.grid import INFINITE, Grid, land, on_map, repeats
from coalescence.model.landscape.terrain import FAR, Terrain, propose_listed

FOR_ACCEPTING, FOR_ACROSS, FOR_DOWN = FOR_JUMP, 5, 6  # the counters of the draws for a listed cell
FIRST, STOP, SIDE_BITS = range(3)  # the columns of the stack of blocks
# A block: the ranks of its cells, the copy of the map that it is in, and the kernel's highest log density there.
BLOCK = np.dtype([("first", "u4"), ("stop", "u4"), ("right", "i4"), ("down", "i4"), ("bound", "f8")])
CELL = np.dtype([("x", "i4"), ("y", "i4"), ("before", "i8")])  # with the individuals of all earlier cells


class BlockLists(NamedTuple):
    """For each tile of a map, an alias table of the blocks that its parents may be in."""

    plain_tries: int  # how many plain proposals come first
    bits: int  # of a tile's side
    reach: float  # jumps that are longer are not listed
    list_of: Ints  # [tile row, tile column]
    lists: AliasRows
    blocks: Records
    cells: Records  # and one more, which ends the last


class _Tiling(NamedTuple):
    """A map's habitable cells in Z-order, and the sizes of its tiles. A cell's rank is its position in that order."""

    shape: Shape
    grid: Grid
    bits: int  # of a tile's side
    map_bits: int  # of the side of the one block that holds the whole map
    reach: float
    codes: Ints  # of the cells
    cells: Records


class _Tile(NamedTuple):
    x: int  # of its corner
    y: int
    individuals: int


class _Entries(NamedTuple):
    """All tiles' lists, end to end."""

    starts: Ints
    blocks: Records
    weights: Floats
    stack: Ints  # of the blocks that are still to be looked at


@inline
def _log_density(shape: Shape, square: float) -> float:
    """The logarithm of the kernel's density at a squared distance, less that at 0."""
    if shape.p > 0.0:
        return -(shape.p + 1.0) * log(1.0 + square / shape.u)
    return -square / (2.0 * shape.sigma * shape.sigma)


@inline
def _individuals(cells: Records, first: int, stop: int) -> int:
    """The individuals in the cells with these ranks."""
    return i64(cells[stop]["before"] - cells[first]["before"])


@outline
def _cell_of(cells: Records, first: int, stop: int, individual: int) -> int:
    """The rank of the cell that holds an individual. Where demes are even, the first guess is right."""
    share = (individual - cells[first]["before"] + 0.5) / _individuals(cells, first, stop)
    guess = min(first + i64(share * (stop - first)), stop - 1)
    while not cells[u64(guess)]["before"] <= individual < cells[u64(guess + 1)]["before"]:
        if individual < cells[u64(guess)]["before"]:
            stop = guess
        else:
            first = guess + 1
        guess = (first + stop) // 2
    return guess


@implements(propose_listed, BlockLists)
def _propose(lists: BlockLists, terrain: Terrain, x: int, y: int, key: u64) -> Place:
    """Pick a block by its bound, then any of its individuals, and keep that by the kernel's share of the bound."""
    shape = terrain.jumps.shape
    cells = lists.cells
    map_x, map_y = on_map(terrain.grid, x, y)
    tile = i64(lists.list_of[u64(map_y >> lists.bits), u64(map_x >> lists.bits)])
    outcome = draw_outcome(lists.lists, tile, draw(key, FOR_CHOICE))
    if outcome == FAR:
        dx, dy = jump_beyond(shape, lists.reach, draw(key, FOR_JUMP))
        index = below(draw(key, FOR_INDEX), terrain.fullest)
    else:
        block = lists.blocks[u64(outcome)]
        first, stop = i64(block["first"]), i64(block["stop"])
        individual = cells[first]["before"] + below(draw(key, FOR_INDEX), _individuals(cells, first, stop))
        cell = cells[u64(_cell_of(cells, first, stop, individual))]
        dx = cell["x"] + block["right"] - map_x
        dy = cell["y"] + block["down"] - map_y
        # A uniform point of the cell, since the cell's mass is the kernel's mean over it.
        across = dx - 0.5 + unit(draw(key, FOR_ACROSS))
        down = dy - 0.5 + unit(draw(key, FOR_DOWN))
        square = across * across + down * down
        is_in_reach = square <= lists.reach * lists.reach
        log_share_of_bound = _log_density(shape, square) - block["bound"]
        is_kept = is_in_reach and log(unit(draw(key, FOR_ACCEPTING))) <= log_share_of_bound
        index = individual - cell["before"] if is_kept else NOBODY
    x, y = land(terrain.grid, x + dx, y + dy)
    return x, y, index


@inline
def _rank(codes: Ints, first: int, stop: int, code: int) -> int:
    """The first of these ranks whose code is at least this one."""
    while first < stop:
        middle = (first + stop) // 2
        if codes[middle] < code:
            first = middle + 1
        else:
            stop = middle
    return first


@inline
def _aligned(value: int, bits: int) -> int:
    """A value rounded down to a multiple of 2^bits."""
    return (value >> bits) << bits


@inline
def _gap(tile: int, tile_side: int, block: int, block_side: int) -> float:
    """The least distance along one axis from the centres of a tile's cells to any point of a block."""
    after = block - (tile + tile_side - 1)
    before = tile - (block + block_side - 1)
    return max(max(after, before) - 0.5, 0.0)


@inline
def _push(stack: Ints, depth: int, first: int, stop: int, block_bits: int) -> int:
    """Put a block of 2^block_bits cells to a side on the stack, unless it is empty. Returns its depth."""
    stack[depth, FIRST] = first
    stack[depth, STOP] = stop
    stack[depth, SIDE_BITS] = block_bits
    return depth + (stop > first)


@inline
def _push_quarters(stack: Ints, depth: int, codes: Ints, first: int, stop: int, block_bits: int) -> int:
    """Put a block's four quarters on the stack, and return its new depth."""
    corner = _aligned(codes[first], 2 * block_bits)  # a code has two bits for each of a coordinate
    codes_per_quarter = 1 << (2 * block_bits - 2)
    for quarter in range(1, 5):
        end = _rank(codes, first, stop, corner + quarter * codes_per_quarter)
        depth = _push(stack, depth, first, end, block_bits - 1)
        first = end
    return depth


@inline
def _list_copy(tiling: _Tiling, tile: _Tile, right: int, down: int, entries: _Entries, entry: int) -> int:
    """List a tile's blocks in the copy of the map that lies so far right and down. Returns the next entry."""
    shape = tiling.shape
    cells = tiling.cells
    stack = entries.stack
    tile_side = 1 << tiling.bits
    depth = _push(stack, i64(0), i64(0), len(tiling.codes), tiling.map_bits)
    while depth:
        depth -= 1
        first, stop = stack[depth, FIRST], stack[depth, STOP]
        block_bits = stack[depth, SIDE_BITS]
        side = 1 << block_bits
        across = _gap(tile.x, tile_side, _aligned(cells[first]["x"], block_bits) + right, side)
        along = _gap(tile.y, tile_side, _aligned(cells[first]["y"], block_bits) + down, side)
        gap = math.sqrt(across * across + along * along)
        if gap > tiling.reach:
            continue
        bound = _log_density(shape, gap * gap * (1.0 - 1e-12))  # a hair nearer, so that rounding leaves it a bound
        weight = exp(bound) * _individuals(cells, first, stop)
        # A block is divided if it matters, and the kernel falls so much across it that many draws would be refused.
        further = gap + side
        is_loose = bound - _log_density(shape, further * further) > 0.5
        if block_bits > tiling.bits and weight > LIGHT_BLOCK * tile.individuals and is_loose:
            depth = _push_quarters(stack, depth, tiling.codes, first, stop, block_bits)
            continue
        if len(entries.blocks):
            entries.weights[entry] = weight
            block = entries.blocks[entry]
            block["first"], block["stop"] = first, stop
            block["right"], block["down"] = right, down
            block["bound"] = bound
        entry += 1
    return entry


@kernel
def _list_blocks(tiling: _Tiling, tiles: Ints, entries: _Entries) -> None:
    """List the blocks of tiles, given by their first cells' ranks. Without room, it only fills the `starts`."""
    width, height, _ = tiling.grid
    copies_across = i64(tiling.reach / width) + 1 if repeats(tiling.grid) else 0  # to each side
    copies_down = i64(tiling.reach / height) + 1 if repeats(tiling.grid) else 0
    entry = i64(0)
    for number in range(len(tiles) - 1):
        cell = tiling.cells[tiles[number]]
        individuals = _individuals(tiling.cells, tiles[number], tiles[number + 1])
        tile = _Tile(_aligned(cell["x"], tiling.bits), _aligned(cell["y"], tiling.bits), individuals)
        entry += 1  # for far jumps
        for row in range(-copies_down, copies_down + 1):
            for column in range(-copies_across, copies_across + 1):
                entry = _list_copy(tiling, tile, column * width, row * height, entries, entry)
        entries.starts[number + 1] = entry


def _cells_in_z_order(demes: Ints, width: int) -> tuple[Ints, Records]:
    """The habitable cells' codes on the Z curve, and the cells."""
    y, x = np.divmod(np.flatnonzero(demes), width)
    codes = z_curve(x, y)
    order = np.argsort(codes)
    x, y = x[order], y[order]
    cells = np.zeros(len(order) + 1, CELL)
    cells["x"][:-1] = x
    cells["y"][:-1] = y
    np.cumsum(demes[y * width + x], out=cells["before"][1:])
    return codes[order], cells


def _finest_tiles(codes: Ints, core: float) -> tuple[int, Ints] | None:
    """The bits of the smallest tiles' side, and the rank of each one's first cell. None if all are too many."""
    finest = min(int(core / 2).bit_length() - 1, 26)  # tiles of up to half the core's width
    for bits in range(finest, finest + 3):
        tile_of_cell = codes >> (2 * bits)
        tiles = np.flatnonzero(np.diff(tile_of_cell, prepend=-1, append=-1))  # where that changes, and the end
        if len(tiles) <= MOST_TILES:
            return bits, tiles
    return None


def _listed(tiling: _Tiling, tiles: Ints) -> _Entries:
    """The tiles' entries, made in two passes, of which the first only counts."""
    starts = np.zeros(len(tiles), np.int64)
    stack = np.empty((128, 3), np.int64)
    _list_blocks(tiling, tiles, _Entries(starts, np.zeros(0, BLOCK), np.zeros(0), stack))
    entries = _Entries(starts, np.zeros(starts[-1], BLOCK), np.zeros(starts[-1]), stack)
    _list_blocks(tiling, tiles, entries)
    return entries


def _core_of(shape: Shape) -> float:
    """The deviation of the normal kernel that has the same curvature at its peak."""
    if shape.sigma:
        return shape.sigma
    return math.sqrt(shape.u / (2 * shape.p + 2)) if shape.p else 0.0


def block_lists(grid: Grid, demes: Ints, shape: Shape) -> BlockLists | None:
    """A map's lists of blocks, or None where the kernel is too narrow for them or the map too full to need them."""
    width, height, boundary = grid
    core = _core_of(shape)
    if shape.long_probability or boundary == INFINITE or core < SMALLEST_TILE or max(width, height) >= 2**26:
        return None
    fullest = int(demes.max())
    peak_density = shape.p / (math.pi * shape.u) if shape.p else 1 / (2 * math.pi * core * core)
    cover = demes.mean() / fullest
    share_on_map = 1 if repeats(grid) else min(peak_density * width * height, 1)
    if cover * share_on_map * FEW_PROPOSALS >= 1:
        return None
    codes, cells = _cells_in_z_order(demes, width)
    finest = _finest_tiles(codes, core)
    if not finest or len(codes) >= 2**32:
        return None
    bits, tiles = finest

    # A list covers a closed map whole. Where the map repeats, its first entry stands for the jumps beyond its reach.
    reach = 2.0 * (width + height)
    share_beyond = 0.0
    if repeats(grid):
        reach = reach_for(shape, cover / 8, MOST_COPIES * min(width, height)) + 0.5
        with np.errstate(over="ignore"):
            share_beyond = survival(shape, reach)
    map_bits = max(bits, (max(width, height) - 1).bit_length())
    starts, blocks, weights, _ = _listed(_Tiling(shape, grid, bits, map_bits, reach, codes, cells), tiles)
    outcomes = np.arange(starts[-1])
    outcomes[starts[:-1]] = FAR
    weights[starts[:-1]] = fullest * share_beyond / peak_density

    tile_numbers = np.arange(len(tiles) - 1)
    first_cells = cells[tiles[:-1]]
    list_of = np.zeros(((height >> bits) + 1, (width >> bits) + 1), np.int32)
    list_of[first_cells["y"] >> bits, first_cells["x"] >> bits] = tile_numbers

    # How many plain proposals a parent would take, on average over all individuals.
    tile_of_entry = np.repeat(tile_numbers, np.diff(starts))
    parents_by_tile = np.bincount(tile_of_entry, weights) * peak_density
    individuals_by_tile = np.diff(cells["before"][tiles])
    plain_proposals = math.fsum(individuals_by_tile * fullest / parents_by_tile) / cells["before"][-1]
    plain_tries = PLAIN_TRIES if plain_proposals < FEW_PROPOSALS else 0
    return BlockLists(plain_tries, bits, reach, list_of, alias_rows(starts, weights, outcomes), blocks, cells)
