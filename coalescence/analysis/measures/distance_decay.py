"""The chance that two individuals are conspecific, by the distance between their cells.

Bin n holds the pairs whose squared distance has n binary digits, so that there are two bins to each doubling.

A large sample has too many pairs to visit. They are then sorted into scales: two cells belong to the largest size of
square at which their squares do not touch. Each scale's pairs are counted exactly, square by square, and an even
sample of them is measured. So the pairs still add up, and near ones are measured as well as far ones.
"""

import math
from typing import NamedTuple

import numpy as np

from coalescence.analysis.measures.diversity import changes
from coalescence.events.table import Table
from coalescence.kernels.bits import low_bits
from coalescence.kernels.jit import Flags, Floats, Ints, i64, inline, kernel, u64
from coalescence.kernels.machine import bits_of
from coalescence.kernels.random import draw, stream, unit
from coalescence.kernels.streams import Stream
from coalescence.kernels.z_order import z_curve

MOST_VISITS = 60_000_000  # pairs of cells and of rows, for an exact count
DRAWS = 100_000  # pairs in each scale
FEWEST_DRAWS = 10_000  # the draws fall to this number where cells hold many species
ROW_SHIFT = 32  # a square's key has its column in so many bits, and its row above them
_BINS = 65
PAIRS, DISTANCES, CONSPECIFIC = range(3)  # the sums that are kept for each bin


class DecayCurve(NamedTuple):
    """The chance of being conspecific, with a row for each bin of distance."""

    distance: Floats  # the mean over the bin's pairs
    low: Floats  # a bin holds the distances from this …
    high: Floats  # … up to, but without, this
    pairs: Floats
    conspecific: Floats  # the share of them
    exact: Flags  # or else estimated


class CommunityCells(NamedTuple):
    """The cells of a community, with the individuals in each as `totals`."""

    x: Ints
    y: Ints
    totals: Floats
    starts: Ints  # of their rows in the community table
    stops: Ints


class Squares(NamedTuple):
    """The squares of one size that hold any cells, by row and column."""

    keys: Ints  # a row above a column
    starts: Ints  # of their cells, which are in Z-order
    stops: Ints


@inline
def _bin_of(squared: float) -> u64:
    """The number of binary digits of a squared distance."""
    exponent = i64(bits_of(squared) >> u64(52)) - 1023  # as a float stores it
    return u64(max(exponent + 1, 0))


@inline
def _squared_distance(x: Ints, y: Ints, one: int, other: int) -> float:
    dx = float(x[u64(one)] - x[u64(other)])
    dy = float(y[u64(one)] - y[u64(other)])
    return dx * dx + dy * dy


@kernel
def _visit_pairs(x: Ints, y: Ints, counts: Floats, ends: Ints, pairs: Floats, distances: Floats) -> None:
    """Add each row's pairs with all the later ones, up to its end, to the sums of their bins."""
    for one in range(len(x)):
        for other in range(one + 1, ends[one]):
            squared = _squared_distance(x, y, one, other)
            weight = counts[u64(one)] * counts[u64(other)]
            pairs[_bin_of(squared)] += weight
            distances[_bin_of(squared)] += weight * math.sqrt(squared)


@inline
def _anyone_in(so_far: Floats, squares: Squares, square: int, bits: u64) -> int:
    """Draw an individual of a square, and return its cell. `so_far` is the running count of individuals."""
    low, high = squares.starts[square], squares.stops[square]
    target = so_far[low] + unit(bits) * (so_far[high] - so_far[low])
    while high - low > 1:
        middle = (low + high) // 2
        if so_far[middle] < target:
            low = middle
        else:
            high = middle
    return i64(low)


@kernel
def _draw_pairs(squares: Squares, so_far: Floats, touching: bool, targets: Floats, key: u64, drawn: Ints) -> float:
    """Count the pairs of one scale, and find the cells of those at the `targets` in that count.

    Their squares lie in larger squares that touch, and do not touch each other unless `touching` allows it.
    """
    keys = squares.keys
    total = 0.0
    found = 0
    for down in range(4):  # the rows that the other square may lie further down
        first = 0  # the keys are sorted, so the search for partners only ever moves on
        for square in range(len(keys)):
            x, y = keys[square] & low_bits(ROW_SHIFT), keys[square] >> ROW_SHIFT
            if (y + down) // 2 - y // 2 > 1:  # the larger squares do not touch
                continue
            row = (y + down) << ROW_SHIFT
            in_square = so_far[squares.stops[square]] - so_far[squares.starts[square]]
            # The columns of the three larger squares round this one's. In its own row, only those after it count.
            own_start = x // 2 * 2
            leftmost = max(own_start - 2, 0) if down else x + 1
            rightmost = own_start + 3
            while first < len(keys) and keys[first] < row + leftmost:
                first += 1
            other = first
            while other < len(keys) and keys[other] <= row + rightmost:
                across = keys[other] - row - x
                if touching or down > 1 or abs(across) > 1:
                    in_other = so_far[squares.stops[other]] - so_far[squares.starts[other]]
                    total += in_square * in_other
                    while found < len(targets) and targets[found] <= total:
                        drawn[found, 0] = _anyone_in(so_far, squares, square, draw(key, 2 * found))
                        drawn[found, 1] = _anyone_in(so_far, squares, other, draw(key, 2 * found + 1))
                        found += 1
                other += 1
    return total


@kernel
def _measure_pairs(
    cells: CommunityCells, species: Ints, counts: Floats, drawn: Ints, weight: float, sums: Floats
) -> None:
    """Add the drawn pairs of cells to the sums, each standing for `weight` pairs of individuals."""
    for pair in range(len(drawn)):
        one, other = drawn[pair, 0], drawn[pair, 1]
        conspecific = 0.0
        # Both cells list their species in order, so one pass finds those that they share.
        row = cells.starts[other]
        for entry in range(cells.starts[one], cells.stops[one]):
            while row < cells.stops[other] and species[row] < species[entry]:
                row += 1
            if row < cells.stops[other] and species[row] == species[entry]:
                conspecific += counts[entry] * counts[row]
        squared = _squared_distance(cells.x, cells.y, one, other)
        its_bin = _bin_of(squared)
        sums[PAIRS, its_bin] += weight
        sums[DISTANCES, its_bin] += weight * math.sqrt(squared)
        sums[CONSPECIFIC, its_bin] += weight * conspecific / (cells.totals[one] * cells.totals[other])


def _counted(cells: CommunityCells, community: Table) -> Floats:
    """The sums for each bin, from all pairs."""
    sums = np.zeros((3, _BINS))
    to_the_last = np.full(len(cells.x), len(cells.x))
    _visit_pairs(cells.x, cells.y, cells.totals, to_the_last, sums[PAIRS], sums[DISTANCES])

    # With the rows in order of species, each is paired only up to the end of its own species.
    order = np.argsort(community["species"], kind="stable")
    x, y, counts, species = (community[name][order] for name in ("x", "y", "count", "species"))
    to_end_of_species = species.searchsorted(species, "right")
    _visit_pairs(x, y, counts.astype(float), to_end_of_species, sums[CONSPECIFIC], np.zeros(_BINS))
    return sums


def _estimated(cells: CommunityCells, community: Table, seed: int) -> Floats:
    """The sums for each bin, from a sample of the pairs of each scale."""
    # Along the Z-curve, the cells of any square of 2, 4, 8, … to a side stand together.
    curve = z_curve(cells.x, cells.y)
    order = np.argsort(curve)
    curve = curve[order]
    cells = CommunityCells._make(column[order] for column in cells)
    so_far = np.append(0.0, np.cumsum(cells.totals))
    firsts = np.arange(len(curve))
    species = community["species"].copy()
    counts = community["count"].astype(float)
    sums = np.zeros((3, _BINS))
    # A pair takes as long to measure as its cells have species, so cells with over ten get fewer draws.
    draws = int(np.clip(10 * DRAWS * len(curve) / len(community), FEWEST_DRAWS, DRAWS))
    drawn = np.zeros((draws, 2), np.int64)

    for bits_of_side in range(int(max(cells.x.max(), cells.y.max())).bit_length()):
        firsts = firsts[changes(curve[firsts] >> (2 * bits_of_side))]  # the first cell of each square
        square_rows = cells.y[firsts] >> bits_of_side
        square_columns = cells.x[firsts] >> bits_of_side
        keys = (square_rows << ROW_SHIFT) | square_columns
        by_row = np.argsort(keys)
        key = stream(seed, Stream.DISTANCE_DECAY, bits_of_side)
        stops = np.append(firsts[1:], len(curve))
        squares = Squares(keys[by_row], firsts[by_row], stops[by_row])
        is_smallest = bits_of_side == 0
        total = _draw_pairs(squares, so_far, is_smallest, np.empty(0), key, drawn)  # which only counts
        if total:
            # One from each equal part of the count.
            jitter = np.random.default_rng(int(key)).random(draws)
            shares = (np.arange(draws) + jitter) / draws
            _draw_pairs(squares, so_far, is_smallest, shares * total, key, drawn)
            _measure_pairs(cells, species, counts, drawn, total / draws, sums)
    return sums


def distance_decay(community: Table, seed: int = 0) -> DecayCurve:
    """The chance by distance that two individuals are of one species. The seed chooses the pairs of an estimate."""
    starts = changes(community["x"], community["y"])
    counts = community["count"].astype(float)
    x, y = (community[axis][starts] - community[axis].min() for axis in "xy")
    cells = CommunityCells(x, y, np.add.reduceat(counts, starts), starts, np.append(starts[1:], len(counts)))
    cells_by_species = np.bincount(community["species"]).astype(float)
    visits = (len(x) ** 2 + (cells_by_species**2).sum()) / 2
    exact = visits <= MOST_VISITS
    sums = _counted(cells, community) if exact else _estimated(cells, community, seed)
    # The pairs within one cell are always counted.
    sums[PAIRS, 0] = (cells.totals * (cells.totals - 1)).sum() / 2
    sums[CONSPECIFIC, 0] = (counts * (counts - 1)).sum() / 2
    bins = np.flatnonzero(sums[PAIRS])
    pairs, distances, conspecific = sums[:, bins]
    low = np.where(bins > 0, np.sqrt(2.0 ** (bins - 1)), 0.0)
    high = np.sqrt(2.0**bins)
    return DecayCurve(distances / pairs, low, high, pairs, conspecific / pairs, (bins == 0) | exact)
