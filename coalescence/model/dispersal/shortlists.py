"""Building shortlists of parents, for maps where habitat is sparse or a few cells are far fuller than the rest.

`Shortlists` in `landscape/terrain.py` says what a list, its cap and its reach are. Every choice made here is a guess at
what is fast. docs/exactness.md says why none changes the distribution.
"""

import math
from typing import NamedTuple

import numpy as np

from coalescence.frozen.dispersal import (
    FAR_PROPOSALS,
    FEW_PROPOSALS,
    MANY_PROPOSALS,
    MOST_SCANNED_CELLS,
    MOST_SHORTLIST_ENTRIES,
    PLAIN_TRIES,
    SHORTLIST_REACH,
)
from coalescence.kernels.draws.alias import alias_rows
from coalescence.kernels.jit import Flags, Floats, Ints, kernel, u64
from coalescence.model.dispersal.jumps import JumpTable, Masses, masses, reach_for
from coalescence.model.landscape.grid import CLOSED, INFINITE, Grid, cell_number, repeats
from coalescence.model.landscape.terrain import FAR, LOW, OFFSET_BITS, OFFSET_ZERO, Shortlists, gap

_UNTILED = np.zeros((0, 0), np.int32)
_NOTHING = np.zeros(0, np.int64)


class Tiles(NamedTuple):
    """Tiles that hold habitat, by the cell in their top left corner."""

    x: Ints
    y: Ints
    size: int


class TileLists(NamedTuple):
    """The lists of some tiles, end to end, while they are filled."""

    tiles: Tiles
    caps: Ints
    reaches: Ints
    starts: Ints
    weights: Floats
    outcomes: Ints


class ListLayout(NamedTuple):
    """One trial's trade between the length of the lists and the number of proposals."""

    tile_size: int
    far_proposals: float  # for each parent
    slack: int  # how many times the usual numbers of proposals are put up with


class BoxSums:
    """Sums of an array over a grid in any rectangles, even past the edge of the map."""

    def __init__(self, grid: Grid, values: Ints) -> None:
        self.grid = grid
        self.outside = float(values[-1])
        self.table = np.zeros((grid.height + 1, grid.width + 1))
        inner = self.table[1:, 1:]
        np.subtract(values[:-1].reshape(inner.shape), self.outside, out=inner)
        np.cumsum(inner, axis=1, out=inner)
        np.cumsum(inner, axis=0, out=inner)

    def up_to(self, x: Ints, y: Ints) -> Floats:
        """The sum over the rectangle from the map's corner to each of these points, less the value outside."""
        table = self.table
        width, height, _ = self.grid
        if not repeats(self.grid):
            return table[np.clip(y, 0, height), np.clip(x, 0, width)]
        across, x = np.divmod(x, width)
        down, y = np.divmod(y, height)
        in_last_row_of_copies = table[y, x] + across * table[y, -1]
        in_each_whole_row_of_copies = table[-1, x] + across * table[-1, -1]
        total: Floats = in_last_row_of_copies + down * in_each_whole_row_of_copies
        return total

    def around(self, tiles: Tiles, reach: Ints | int) -> Floats:
        """The sum over each tile and the cells within a reach of it."""
        left, top = tiles.x - reach, tiles.y - reach
        side = tiles.size + 2 * reach
        right, bottom = left + side, top + side
        inside = self.up_to(right, bottom) - self.up_to(left, bottom) - self.up_to(right, top) + self.up_to(left, top)
        return inside + self.outside * side * side


def build_shortlists(grid: Grid, demes: Ints, jumps: JumpTable) -> Shortlists:
    """The shortlists of a map. There are none if plain proposals are seldom refused there."""
    fullest = int(demes.max())
    spread = reach_for(jumps.shape, 0.3, SHORTLIST_REACH)  # within which most jumps land
    near = masses(jumps.shape, spread)
    size = _tile_size(near, max(grid.width, grid.height))
    _, surroundings, typical = _survey(grid, demes, near, size, 0)
    least = min(surroundings.min(), typical)

    # A parent takes about as many plain proposals as the fullest cell is fuller than those that they land on.
    if fullest <= FEW_PROPOSALS * typical and fullest <= MANY_PROPOSALS * least:
        return no_shortlists()

    # The longest reach that any list may need.
    longest = SHORTLIST_REACH
    if grid.boundary == CLOSED:
        longest = min(longest, max(grid.width, grid.height))
    longest = reach_for(jumps.shape, least / fullest * FAR_PROPOSALS, longest)
    table = masses(jumps.shape, longest + 4 * size)
    if grid.boundary == CLOSED:
        table.beyond[max(grid.width, grid.height) - 1 :] = 0.0
    # Shorter reaches, coarser tiles and higher caps make shorter lists, at the price of more proposals.
    trials = [ListLayout(size, FAR_PROPOSALS * 4**step, 1) for step in range(3)]
    for step in range(40):
        coarser = 4 * size if step else 2 * size
        trials.append(ListLayout(coarser, far_proposals=2.0**step / 2, slack=2**step))
    for trial in trials:
        if lists := _try_lists(grid, demes, table, _choose(grid, demes, near, table, longest, trial)):
            return lists
    return no_shortlists()


def no_shortlists() -> Shortlists:
    """Shortlists that are never used."""
    lists = alias_rows(np.zeros(1, np.int64), np.zeros(0), _NOTHING)
    return Shortlists(
        plain_tries=2**62,
        tile_size=1,
        margin=0,
        list_of=_UNTILED,
        caps=_NOTHING,
        reaches=_NOTHING,
        lists=lists,
        masses=np.zeros((0, 0)),
    )


def _tile_size(near: Masses, most: int) -> int:
    """The largest tile within which about half of the listed proposals are accepted."""
    centre = near.cells[0, 0]
    axis = 2 * math.fsum(near.cells[0])
    size = 1
    # A list weighs cells as seen from the tile's nearest one, which adds the kernel's mass along its sides and over it.
    while size < min(most, 200) and size * 2 * axis + size * size * centre < 1.3:
        size += 1
    return size


def _survey(grid: Grid, demes: Ints, near: Masses, size: int, margin: int) -> tuple[Tiles, Floats, float]:
    """The habitable tiles, about how full the cells are that their jumps land on, and the typical figure."""
    habitable = np.pad(demes[:-1].reshape(grid.height, grid.width) > 0, margin, constant_values=True)
    if size > 1:
        for axis in (0, 1):
            habitable = np.logical_or.reduceat(habitable, np.arange(0, habitable.shape[axis], size), axis)
    rows, columns = np.nonzero(habitable)
    tiles = Tiles(columns * size - margin, rows * size - margin, size)
    sums = BoxSums(grid, demes)
    spread = len(near.beyond) - 1
    in_tile = np.maximum(sums.around(tiles, 0), 1)
    around = sums.around(tiles, spread)
    # The tile's own individuals are left out of its surroundings, lest one full cell hide an empty region.
    others = np.maximum(around - in_tile, 0) / (size + 2 * spread) ** 2
    staying = near.cells[0, 0]
    landing_nearby = (1 - near.beyond[spread]) * (1 - staying)
    surroundings = in_tile * max(staying, 1e-12) + landing_nearby * others
    typical = float(in_tile.sum() / (in_tile / surroundings).sum())  # the harmonic mean over individuals
    if grid.boundary == INFINITE:
        typical = min(typical, float(demes[-1]))
    return tiles, surroundings, typical


class _Choices(NamedTuple):
    """The cap and the reach of each habitable tile, in one trial."""

    tiles: Tiles
    margin: int  # how far the tiles reach past the map
    usual_cap: int
    usual_reach: int
    slow: Flags  # the tiles in such poor surroundings that they list every cell
    caps: Ints
    reaches: Ints


def _choose(grid: Grid, demes: Ints, near: Masses, table: Masses, longest: int, trial: ListLayout) -> _Choices:
    """Choose each tile's cap and reach. Most have the usual ones."""
    fullest = int(demes.max())
    outside = int(demes[-1])
    beyond = table.beyond
    size, far, slack = trial

    def reach_at(deme: Floats | float) -> Ints:
        """The reach that leaves few enough far proposals, in surroundings of this deme."""
        share_beyond = np.asarray(deme) * far / fullest
        reaches = np.searchsorted(-beyond, -share_beyond)  # negated, since the shares fall
        return np.asarray(reaches).clip(0, longest)

    margin = int(reach_at(outside)) if grid.boundary == INFINITE else 0
    tiles, surroundings, typical = _survey(grid, demes, near, size, margin)
    wanted = FEW_PROPOSALS * typical * slack
    if fullest <= wanted:
        usual_cap = fullest
    else:
        usual_cap = int(demes.max(initial=0, where=demes <= wanted / 2))
    usual_reach = int(reach_at(typical))
    # Proposals are in proportion to the indices that they range over, and successes to a tile's surroundings.
    far_indices = fullest * beyond[usual_reach] if usual_cap < fullest else 0.0
    slow = far_indices + usual_cap > MANY_PROPOSALS * slack * surroundings
    caps = np.where(slow, 0, usual_cap)
    reaches = np.where(slow, reach_at(surroundings), usual_reach)

    return _Choices(tiles, margin, usual_cap, usual_reach, slow, caps, reaches)


def _listed_counts(grid: Grid, demes: Ints, choices: _Choices) -> Ints:
    """How many cells each tile would list: those within its reach that are fuller than its cap."""
    tiles = choices.tiles
    counts = np.zeros(len(choices.caps), np.int64)
    for cap in np.unique(choices.caps):
        has_cap = choices.caps == cap
        fuller_cells = BoxSums(grid, (demes > cap).view(np.int8))
        with_cap = Tiles(tiles.x[has_cap], tiles.y[has_cap], tiles.size)
        counts[has_cap] = fuller_cells.around(with_cap, choices.reaches[has_cap])
    return counts


def _try_lists(grid: Grid, demes: Ints, table: Masses, choices: _Choices) -> Shortlists | None:
    """The shortlists of one trial, or None if they would be too long."""
    tiles, margin, usual_cap, usual_reach, slow, caps, reaches = choices
    size = tiles.size
    fullest = int(demes.max())
    outside = int(demes[-1])
    beyond = table.beyond

    counts = _listed_counts(grid, demes, choices)
    listed = np.flatnonzero((counts > 0) | slow)
    if counts.sum() + 2 * len(listed) > MOST_SHORTLIST_ENTRIES:
        return None

    # Filling the lists must be quick too. Rows with nothing above a cap are passed over at a glance.
    on_map = demes[:-1].reshape(grid.height, grid.width)
    row_fullest = np.append(on_map.max(axis=1, initial=outside), outside)  # the last is for the rows off the map
    sides = size + 2 * reaches[listed]
    busy_share = (row_fullest > usual_cap).mean()
    scanned_in_a_row = 1 + np.where(slow[listed], sides, sides * busy_share)
    if (sides * scanned_in_a_row).sum() > MOST_SCANNED_CELLS:
        return None

    # Two lists without cells come first: for all that is off the grid, and for tiles that have none to list.
    tile_rows = math.ceil((grid.height + 2 * margin) / size)
    tile_columns = math.ceil((grid.width + 2 * margin) / size)
    list_of = np.ones((tile_rows, tile_columns), np.int32)
    listed_rows = (tiles.y[listed] + margin) // size
    listed_columns = (tiles.x[listed] + margin) // size
    list_of[listed_rows, listed_columns] = 2 + np.arange(len(listed))
    caps = np.concatenate([[outside, usual_cap], caps[listed]])
    reaches = np.concatenate([[margin, usual_reach], reaches[listed]])

    # Each list begins with two entries, for plain jumps and for far ones.
    starts = np.cumsum(np.concatenate([[0, 2, 2], counts[listed] + 2]))
    weights = np.empty(starts[-1])
    outcomes = np.empty(starts[-1], np.int32)
    weights[starts[:-1]] = caps
    outcomes[starts[:-1]] = LOW
    weights[starts[:-1] + 1] = (fullest - caps) * beyond[reaches]
    outcomes[starts[:-1] + 1] = FAR
    listed_tiles = Tiles(tiles.x[listed], tiles.y[listed], size)
    lists = TileLists(listed_tiles, caps[2:], reaches[2:], starts[2:] + 2, weights, outcomes)
    _list_cells(grid, demes, row_fullest, table.cells, lists)
    plain_tries = PLAIN_TRIES if usual_cap == fullest else 0
    return Shortlists(
        plain_tries, size, margin, list_of, caps, reaches, alias_rows(starts, weights, outcomes), table.cells
    )


@kernel
def _list_cells(grid: Grid, demes: Ints, row_fullest: Ints, cell_masses: Floats, lists: TileLists) -> None:
    """Fill in each tile's list: the cells within its reach that are fuller than its cap."""
    tiles, caps, reaches, starts, weights, outcomes = lists
    for tile in range(len(caps)):
        entry = starts[tile]
        for down in range(-reaches[tile], tiles.size + reaches[tile]):
            map_row = cell_number(grid, 0, tiles.y[tile] + down) // u64(grid.width)
            if row_fullest[map_row] <= caps[tile]:
                continue
            for across in range(-reaches[tile], tiles.size + reaches[tile]):
                excess = demes[cell_number(grid, tiles.x[tile] + across, tiles.y[tile] + down)] - caps[tile]
                if excess > 0:
                    # The cell is weighed as seen from the nearest cell of the tile.
                    weights[entry] = excess * cell_masses[gap(across, tiles.size), gap(down, tiles.size)]
                    outcomes[entry] = (across + OFFSET_ZERO) | ((down + OFFSET_ZERO) << OFFSET_BITS)
                    entry += 1
