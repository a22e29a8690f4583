"""The species-area curve. Each point averages plots of one and the same area, since richness is not linear in it."""

from typing import NamedTuple

import numpy as np

from coalescence.analysis.measures.diversity import changes
from coalescence.events.table import Table
from coalescence.kernels.counts import divide_up
from coalescence.kernels.jit import Floats, Ints
from coalescence.kernels.z_order import z_curve

ENOUGH_IN_SQUARES = 0.5  # the share of the sampled cells that whole squares must hold, to stand for the sample


class AreaCurve(NamedTuple):
    """A species-area curve, with a row for each size of plot."""

    side: Ints
    area: Floats  # the sampled cells in each plot
    plots: Ints
    individuals: Floats
    richness: Floats


def _whole_squares(curve: Ints, area: int) -> Ints:
    """The cells of each whole square, as [plot, cell]. Along a Z-curve every square is one stretch."""
    first, last = curve[: len(curve) - area + 1], curve[area - 1 :]
    is_corner = first % area == 0
    has_no_gap = last - first == area - 1
    return np.flatnonzero(is_corner & has_no_gap)[:, None] + np.arange(area)


def _halved(x: Ints, y: Ints, blocks: Ints) -> Ints:
    """Cut each block of cells into two of equal size, across its longer axis."""
    across, down = x[blocks], y[blocks]
    half = blocks.shape[1] // 2
    wide = (np.ptp(across, axis=1) > np.ptp(down, axis=1))[:, None]
    by_column = (across << 32) | down  # keys that sort by column and then by row, and the reverse
    by_row = (down << 32) | across
    order = np.argsort(np.where(wide, by_column, by_row), axis=1)
    blocks = np.take_along_axis(blocks, order, axis=1)
    return np.concatenate([blocks[:, :half], blocks[:, -half:]])


def _cores(x: Ints, y: Ints, blocks: Ints, area: int) -> Ints:
    """The cells of each block that the smallest square round its middle holds."""

    def twice_from_middle(along: Ints) -> Ints:
        first = along.min(axis=1, keepdims=True)
        last = along.max(axis=1, keepdims=True)
        return np.asarray(np.abs(2 * along - first - last))

    distances = np.maximum(twice_from_middle(x[blocks]), twice_from_middle(y[blocks]))
    order = np.argsort(distances, axis=1, kind="stable")
    return np.take_along_axis(blocks, order[:, :area], axis=1)


def species_area(community: Table) -> AreaCurve:
    """The mean richness of plots of 1, 4, 16, … cells, and of the whole sample.

    Plots are whole squares or, where the sample is too ragged for that, compact sets of as many cells.
    """
    # The community has a row for each species in each cell. From here on, arrays are by cell.
    starts = changes(community["x"], community["y"])
    x, y = (community[axis][starts] - community[axis].min() for axis in "xy")
    rows = np.diff(starts, append=len(community))
    totals = np.add.reduceat(community["count"], starts)
    curve = z_curve(x, y)
    richness = int(community["species"].max()) + 1
    along: Ints = np.argsort(curve)
    curve = curve[along]
    points = []
    blocks: Ints = np.arange(len(x))[None]

    def add_point(side: int, plots: Ints) -> None:
        """Add the means of some plots, each of which is a row of cells."""
        plot_of = np.full(len(x), -1)
        plot_of[plots] = np.arange(len(plots))[:, None]
        # One number for each pair of a plot and a species. It is negative for a cell that is in no plot.
        presences = np.sort(plot_of.repeat(rows) * richness + community["species"])
        count = len(changes(presences[presences >= 0]))
        number, area = plots.shape
        points.append((side, area, number, totals[plots].sum() / number, count / number))

    whole_side = 1 << int(max(x.max(), y.max())).bit_length()
    add_point(whole_side, blocks)
    smaller_sizes = divide_up((len(x) - 1).bit_length(), 2)  # the powers of 4 that are below the number of cells
    for doublings in reversed(range(smaller_sizes)):
        area = 4**doublings
        plots = along[_whole_squares(curve, area)]
        if plots.size < ENOUGH_IN_SQUARES * len(x):
            while blocks.shape[1] >= 2 * area:
                blocks = _halved(x, y, blocks)
            plots = _cores(x, y, blocks, area)
        add_point(1 << doublings, plots)
    sides, areas, counts, individuals, species = map(np.array, zip(*reversed(points), strict=True))
    return AreaCurve(sides, areas.astype(float), counts, individuals, species)
