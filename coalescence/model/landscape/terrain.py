"""A map with a kernel that jumps.

A proposal is a jump and an index below the fullest cell's deme, and is accepted if that place exists.
Where that would seldom succeed, `shortlists` adds a quicker way to the same distribution.
"""

from typing import Any, NamedTuple

from coalescence.kernels.bits import low_bits
from coalescence.kernels.draws.alias import AliasRows, draw_outcome
from coalescence.kernels.jit import Floats, Ints, i64, implements, inline, polymorphic, u64
from coalescence.kernels.machine import rarely
from coalescence.kernels.random import below, draw, unit
from coalescence.model.dispersal.jumps import JumpTable, far_jump, jump, jump_away
from coalescence.model.dispersal.parents import (
    FOR_CHOICE,
    FOR_INDEX,
    FOR_JUMP,
    NOBODY,
    Place,
    after_jump,
    deme_at,
    exists,
    is_spare,
    may_refuse,
    moving_share,
    propose,
    propose_move,
)
from coalescence.model.landscape.grid import CLOSED, INFINITE, PERIODIC, AnyGrid, cell_number, land, on_map
from coalescence.model.landscape.traits import LandscapeTraits

# A shortlist's outcomes: these two, or a cell as its offsets from the tile's corner.
LOW = -1
FAR = -2
OFFSET_BITS = 15
OFFSET_ZERO = 1 << (OFFSET_BITS - 1)
# The list of all tiles off the grid of tiles.
OFF_GRID = 0
# The counters of further draws from a proposal's key. A listed cell needs no jump.
FOR_ACCEPTING = FOR_JUMP
FOR_KEEPING, FOR_TAKEN_INDEX = 7, 8


class Shortlists(NamedTuple):
    """A way to propose parents for each square tile of cells, which suits its surroundings.

    Places with an index below the list's cap are reached by plain jumps. The others are listed cell by
    cell within the list's reach, and reached by far jumps beyond it.
    """

    plain_tries: int  # how many plain proposals come first
    tile_size: int
    margin: int  # how far the tiles reach past the map
    list_of: Ints  # [tile row, tile column]
    caps: Ints
    reaches: Ints
    lists: AliasRows
    masses: Floats  # the kernel, by |dx| and |dy|


class Terrain(NamedTuple):
    """A map's cells, with a kernel and the lists that speed it up."""

    grid: AnyGrid
    demes: Ints
    weights: Ints  # the indices that proposals range over: the demes or, with fecundity, a multiple of both, rounded up
    kept: Floats  # the share of proposals that makes up for that rounding. Empty without fecundity.
    fullest: int  # the greatest of the weights
    jumps: JumpTable
    shortlists: Any  # Shortlists, or BlockLists

    @property
    def traits(self) -> LandscapeTraits:
        boundary = self.grid.boundary
        is_finite = boundary in (CLOSED, PERIODIC)
        return LandscapeTraits(is_finite=is_finite, has_even_expanse=boundary == INFINITE, kernel=self.jumps.shape)

    def typical_moving_share(self) -> float:
        # Lineages soon leave a map in an endless landscape, and spend most of their past outside it.
        typical = self.weights[-1]
        if not typical:
            weights = self.weights[self.weights > 0].astype(float)
            typical = (weights * weights).sum() / weights.sum()  # the mean over individuals
        return float(1 - (1 - self.jumps.leaving) * typical / self.fullest)

    def even_deme(self) -> int | None:
        if self.traits.is_finite or len(self.kept):
            return None
        is_even = self.demes[:-1].min() == self.fullest and self.demes[-1] in (0, self.fullest)
        return self.fullest if is_even else None


@polymorphic
def taken_up(landscape: Any, x: int, y: int, index: int, key: u64) -> int:
    """Turn a proposed index below the fullest weight into a place's, which may not exist."""
    return index


@implements(taken_up, Terrain)
def _taken_up(terrain: Terrain, x: int, y: int, index: int, key: u64) -> int:
    if not rarely(len(terrain.kept) > 0):
        return index
    cell = cell_number(terrain.grid, x, y)
    kept = index < terrain.weights[cell] and unit(draw(key, FOR_KEEPING)) <= terrain.kept[cell]
    return below(draw(key, FOR_TAKEN_INDEX), terrain.demes[cell]) if kept else i64(NOBODY)


@inline
def weight_of(terrain: Terrain, cell: u64) -> float:
    """A cell's weight as a source of parents, which is in proportion to its deme × its fecundity."""
    return float(terrain.weights[cell] * (terrain.kept[cell] if len(terrain.kept) else 1.0))


@inline
def gap(offset: int, tile_size: int) -> int:
    """The distance along one axis from a tile to a cell at this offset from its corner."""
    return max(max(-offset, offset - tile_size + 1), 0)


@inline
def _arrive(terrain: Terrain, x: int, y: int, low: int, high: int, key: u64) -> Place:
    """Propose a place in the cell at the end of a jump, with an index from `low` up to `high`."""
    x, y = land(terrain.grid, x, y)
    return x, y, low + below(draw(key, FOR_INDEX), high - low)


@polymorphic
def propose_listed(lists: Any, terrain: Terrain, x: int, y: int, key: u64) -> Place:
    """Propose a place by the list of the tile that a cell is in."""
    raise NotImplementedError


@implements(propose_listed, Shortlists)
def _propose_from_shortlist(short: Shortlists, terrain: Terrain, x: int, y: int, key: u64) -> Place:
    """Propose a parent by the tile's list: a place below its cap, one beyond its reach, or one of a listed cell."""
    size = short.tile_size
    left, top = on_map(terrain.grid, x, y)
    left, top = left + short.margin, top + short.margin
    # The tile, by floats since integer division is slow. Adding 1 keeps a cell just off the grid out of tile 0.
    column = int((left + 0.5) * (1.0 / size) + 1.0) - 1
    row = int((top + 0.5) * (1.0 / size) + 1.0) - 1
    tiled = (u64(row) < u64(short.list_of.shape[0])) & (u64(column) < u64(short.list_of.shape[1]))
    number = i64(short.list_of[u64(row), u64(column)] if tiled else OFF_GRID)
    outcome = draw_outcome(short.lists, number, draw(key, FOR_CHOICE))
    cap = short.caps[u64(number)]
    if outcome == LOW:
        dx, dy = jump(terrain.jumps, draw(key, FOR_JUMP))
        return _arrive(terrain, x + dx, y + dy, 0, cap, key)
    if outcome == FAR:
        dx, dy = far_jump(terrain.jumps.shape, short.reaches[number], draw(key, FOR_JUMP))
        return _arrive(terrain, x + dx, y + dy, cap, terrain.fullest, key)

    # Any other outcome is a listed cell's offset from the tile's corner.
    across = (outcome & low_bits(OFFSET_BITS)) - OFFSET_ZERO
    down = (outcome >> OFFSET_BITS) - OFFSET_ZERO
    dx, dy = across - (left - column * size), down - (top - row * size)
    x, y = land(terrain.grid, x + dx, y + dy)
    index = cap + below(draw(key, FOR_INDEX), terrain.weights[cell_number(terrain.grid, x, y)] - cap)
    # The list weighed the cell as seen from the tile's nearest cell, and this one may be further away.
    bound = short.masses[u64(gap(across, size)), u64(gap(down, size))]
    near = max(abs(dx), abs(dy)) <= short.reaches[u64(number)]
    kept = near & (unit(draw(key, FOR_ACCEPTING)) * bound <= short.masses[u64(abs(dx)), u64(abs(dy))])
    return x, y, index + NOBODY * (1 - kept)  # without a branch, since the processor could not predict it


@implements(deme_at, Terrain)
def _deme(terrain: Terrain, x: int, y: int) -> int:
    return i64(terrain.demes[cell_number(terrain.grid, x, y)])


@implements(may_refuse, Terrain)
def _may_refuse(terrain: Terrain) -> bool:
    return True


@implements(exists, Terrain)
def _exists(terrain: Terrain, x: int, y: int, index: int) -> bool:
    return index < deme_at(terrain, x, y)


@implements(propose, Terrain)
def _propose(terrain: Terrain, x: int, y: int, key: u64, attempt: int) -> Place:
    if rarely(attempt >= terrain.shortlists.plain_tries):
        x, y, index = propose_listed(terrain.shortlists, terrain, x, y, key)
    else:
        dx, dy = jump(terrain.jumps, key)
        x, y, index = _arrive(terrain, x + dx, y + dy, 0, terrain.fullest, key)
    return x, y, taken_up(terrain, x, y, index, key)


@implements(after_jump, Terrain)
def _after_jump(terrain: Terrain, x: int, y: int, word: int) -> Place:
    x, y = land(terrain.grid, x, y)
    index = i64(NOBODY) if is_spare(word, terrain.fullest) else (word * terrain.fullest) >> 32
    return x, y, index


@implements(moving_share, Terrain)
def _moving_share(terrain: Terrain, x: int, y: int) -> float:
    # All but the chance that a first, plain proposal stays in the cell and is accepted.
    leaving = terrain.jumps.leaving
    accepting = weight_of(terrain, cell_number(terrain.grid, x, y)) / terrain.fullest
    return leaving + (1.0 - leaving) * (1.0 - accepting)


@implements(propose_move, Terrain)
def _propose_move(terrain: Terrain, x: int, y: int, key: u64) -> Place:
    if unit(draw(key, FOR_CHOICE)) * moving_share(terrain, x, y) > terrain.jumps.leaving:
        return i64(x), i64(y), i64(NOBODY)  # it stayed, and was refused
    dx, dy = jump_away(terrain.jumps, draw(key, FOR_JUMP))
    x, y, index = _arrive(terrain, x + dx, y + dy, 0, terrain.fullest, key)
    return x, y, taken_up(terrain, x, y, index, key)
