"""Which places each plot samples."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from coalescence.kernels.columns import end_to_end
from coalescence.kernels.counts import divide_up, joined_ranges
from coalescence.kernels.jit import Floats, Ints

Demes = Callable[[Ints, Ints], Ints]  # at any columns and rows


class Plot(NamedTuple):
    name: str
    x: float  # its centre. The cell at x = 0 reaches from 0 to 1.
    y: float
    individuals: int | None  # or else all that its cells hold
    cells: list[list[int]]  # in runs along a row: y, the first x, and the length


class Shares(NamedTuple):
    """A row for each cell of each plot, which takes so many of the cell's individuals from a first one on."""

    plots: Ints
    x: Ints
    y: Ints
    firsts: Ints
    counts: Ints


def runs_of(x: Ints, y: Ints) -> list[list[int]]:
    """Cells as runs along their rows: the y, the first x and the length of each."""
    starts_run = np.ones(len(x), bool)
    starts_run[1:] = (np.diff(x) != 1) | (np.diff(y) != 0)
    starts = np.flatnonzero(starts_run)
    lengths = np.diff(starts, append=len(x))
    runs: list[list[int]] = np.column_stack([y[starts], x[starts], lengths]).tolist()
    return runs


def cell_keys(x: Ints, y: Ints) -> Ints:
    """One number for each cell, which sorts them by row and then by column."""
    return (y.astype(np.int64) << 32) + x


def looked_up(keys: Ints, values: Ints) -> Demes:
    """A function that gives the values in the cells with these keys, which ascend, and 0 elsewhere."""

    def values_at(x: Ints, y: Ints) -> Ints:
        wanted = cell_keys(x, y)
        rows = np.minimum(keys.searchsorted(wanted), len(keys) - 1)
        return np.where(keys[rows] == wanted, values[rows], 0)

    return values_at


class PlotSet(NamedTuple):
    """The plots of a sample, in the order in which they take their places."""

    plots: list[Plot]
    in_space: bool = True  # or else all draw on one mixed community

    @classmethod
    def from_plain(cls, plots: list[dict[str, Any]], *, in_space: bool) -> "PlotSet":
        return cls([Plot(**plot) for plot in plots], in_space)

    def plain(self) -> list[dict[str, Any]]:
        return [plot._asdict() for plot in self.plots]

    @property
    def centres(self) -> Floats:
        return np.array([(plot.x, plot.y) for plot in self.plots])

    def shares(self, demes: Demes, box: tuple[int, int, int, int]) -> Shares:
        """Deal out the places within a box of left, top, right and bottom. A plot may find fewer than it asks for."""
        found: list[Shares] = []
        taken = Taken()
        x: Ints
        y: Ints
        firsts: Ints
        for number, plot in enumerate(self.plots):
            if plot.individuals is None:
                rows, first_columns, lengths = np.array(plot.cells, np.int64).reshape(-1, 3).T
                x = joined_ranges(first_columns, lengths)
                y = rows.repeat(lengths)
                firsts = np.zeros_like(x)
                counts = demes(x, y)
            else:
                placed = plot if self.in_space else plot._replace(x=0.0, y=0.0)
                x, y, firsts, counts = _nearest(placed, demes, box, taken)
                taken.add(x, y, counts)
            shares = Shares(np.full(len(x), number), x, y, firsts, counts)
            found.append(Shares(*(column[counts > 0] for column in shares)))
        return end_to_end(found)


class Taken:
    """How many places earlier plots have taken in each cell. Only the tiles that they touch are kept."""

    SIDE = 16

    def __init__(self) -> None:
        self.tiles: dict[tuple[int, int], Ints] = {}

    def add(self, x: Ints, y: Ints, counts: Ints) -> None:
        """Take so many more places in each of these cells, which must all differ."""
        keys = cell_keys(x // self.SIDE, y // self.SIDE)
        order = np.argsort(keys, kind="stable")
        if len(order):
            tile_starts = np.flatnonzero(np.diff(keys[order])) + 1
            for rows in np.split(order, tile_starts):
                corner = int(x[rows[0]]) // self.SIDE, int(y[rows[0]]) // self.SIDE
                tile = self.tiles.setdefault(corner, np.zeros((self.SIDE, self.SIDE), np.int64))
                tile[y[rows] % self.SIDE, x[rows] % self.SIDE] += counts[rows]

    def within(self, left: int, top: int, right: int, bottom: int) -> Ints:
        """The places taken in each cell of a box, row by row."""
        side = self.SIDE
        columns = range(left // side, divide_up(right, side))
        rows = range(top // side, divide_up(bottom, side))
        window = np.zeros((len(rows), side, len(columns), side), np.int64)
        for column, row in itertools.product(columns, rows):
            if (column, row) in self.tiles:
                window[row - rows.start, :, column - columns.start] = self.tiles[column, row]
        whole_tiles = window.reshape(len(rows) * side, len(columns) * side)
        cells = whole_tiles[top % side :, left % side :]
        return cells[: max(bottom - top, 0), : max(right - left, 0)].ravel()


def _nearest(plot: Plot, demes: Demes, box: tuple[int, int, int, int], earlier: Taken) -> tuple[Ints, Ints, Ints, Ints]:
    """The free places nearest a plot's centre, and among equals the first by row and column.

    Returns their cells' x and y, the first index in each, and how many it takes there.
    """
    assert plot.individuals
    there = int(demes(np.array([math.floor(plot.x)]), np.array([math.floor(plot.y)]))[0])
    # Start with a circle that would just hold them if all cells were like the centre's, and double it until it does.
    reach = math.ceil(0.7 * math.sqrt(plot.individuals / there)) + 1 if there else 4
    box_left, box_top, box_right, box_bottom = box
    while True:
        left = max(math.floor(plot.x) - reach, box_left)
        top = max(math.floor(plot.y) - reach, box_top)
        right = min(math.floor(plot.x) + reach + 1, box_right)
        bottom = min(math.floor(plot.y) + reach + 1, box_bottom)
        y, x = np.mgrid[top : max(bottom, top), left : max(right, left)].reshape(2, -1)
        taken = earlier.within(left, top, right, bottom)
        whole = (left, top, right, bottom) == box
        squares = (x + 0.5 - plot.x) ** 2 + (y + 0.5 - plot.y) ** 2
        free = demes(x, y) - taken
        is_in_reach = (squares <= reach * reach) | whole
        rows = np.flatnonzero((free > 0) & is_in_reach)
        rows = rows[np.argsort(squares[rows], kind="stable")]
        so_far = np.cumsum(np.minimum(free[rows], plot.individuals))
        if whole or (len(rows) and so_far[-1] >= plot.individuals):
            counts = np.diff(np.minimum(so_far, plot.individuals), prepend=0)  # the last cell may give only some
            rows = rows[counts > 0]
            counts = counts[counts > 0]
            return x[rows], y[rows], taken[rows], counts
        reach *= 2
