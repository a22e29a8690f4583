"""Measures of diversity, from a community table whose rows are in order of y, x and species."""

from typing import NamedTuple

import numpy as np

from coalescence.events.table import Table
from coalescence.kernels.jit import Floats, Ints, kernel


def abundances(species: Ints, counts: Ints, richness: int = 0) -> Ints:
    """By species."""
    totals = np.zeros(max(richness, species.max(initial=-1) + 1), np.int64)
    np.add.at(totals, species, counts)
    return totals


def ranked(totals: Ints) -> Ints:
    return np.sort(totals[totals > 0])[::-1]


def octaves(totals: Ints) -> Ints:
    """How many species have 1, 2 to 3, 4 to 7, … individuals."""
    return np.bincount(np.searchsorted(1 << np.arange(63), totals, "right") - 1)


def shannon(totals: Ints) -> float:
    shares = totals / totals.sum()
    return abs(float((shares * np.log(shares)).sum()))


def simpson(totals: Ints) -> float:
    return float(((totals / totals.sum()) ** 2).sum())


def _changes(*columns: Ints) -> Ints:
    """The rows at which any column takes a new value."""
    new = np.ones(len(columns[0]), bool)
    new[1:] = np.logical_or.reduce([column[1:] != column[:-1] for column in columns])
    return np.flatnonzero(new)


def richness_map(community: Table, width: int, height: int, block: int) -> Ints:
    columns, rows = -(-width // block), -(-height // block)
    blocks = community["y"] // block * columns + community["x"] // block
    if block > 1:
        order = np.lexsort((blocks, community["species"]))
        blocks = blocks[order[_changes(blocks[order], community["species"][order])]]
    return np.bincount(blocks, minlength=rows * columns).reshape(rows, columns)


def _spread(values: Ints) -> Ints:
    """With a zero between every two bits."""
    for shift, mask in enumerate((0x0000FFFF0000FFFF, 0x00FF00FF00FF00FF, 0x0F0F0F0F0F0F0F0F, 0x3333333333333333)):
        values = (values | values << (16 >> shift)) & mask
    return (values | values << 1) & 0x5555555555555555


class SpeciesArea(NamedTuple):
    """Means over the squares of each size that hold any of the sample."""

    side: Ints
    area: Floats  # sampled cells
    individuals: Floats
    richness: Floats


def species_area(community: Table) -> SpeciesArea:
    """Along a Z-curve every square is one stretch, so a single sort serves all sizes."""
    x, y = (community[axis] - community[axis].min() for axis in "xy")
    curve, levels = _spread(x) | _spread(y) << 1, int(max(x.max(), y.max())).bit_length() + 1
    cells = np.sort(curve[_changes(curve)])
    order = np.lexsort((curve, community["species"]))
    curve, species = curve[order], community["species"][order]
    squares, presences = np.empty(levels), np.empty(levels)
    for level in range(levels):
        kept = _changes(curve, species)
        squares[level], presences[level] = len(_changes(cells >> 2 * level)), len(kept)
        curve, species = curve[kept] >> 2, species[kept]
    return SpeciesArea(
        1 << np.arange(levels), len(cells) / squares, community["count"].sum() / squares, presences / squares
    )


@kernel
def _pairs_at(
    cells: Ints, totals: Floats, starts: Ints, species: Ints, counts: Floats, shift: int
) -> tuple[float, float]:
    """Pairs of individuals whose cells differ by `shift`, and how many of them are conspecific."""
    pairs = conspecific = 0.0
    other = 0
    for cell in range(len(cells)):
        while other < len(cells) and cells[other] < cells[cell] + shift:
            other += 1
        if other == len(cells) or cells[other] != cells[cell] + shift:
            continue
        pairs += totals[cell] * totals[other]
        row = starts[other]
        for own in range(starts[cell], starts[cell + 1]):
            while row < starts[other + 1] and species[row] < species[own]:
                row += 1
            if row < starts[other + 1] and species[row] == species[own]:
                conspecific += counts[own] * counts[row]
    return pairs, conspecific


class DistanceDecay(NamedTuple):
    distance: Ints
    pairs: Floats
    conspecific: Floats  # the share of them


def distance_decay(community: Table) -> DistanceDecay:
    """Every pair of different individuals that lie so far apart along a row or a column.

    Pairs in all directions would take time in proportion to the square of the table.
    """
    x, y, counts = community["x"], community["y"], community["count"].astype(float)
    starts = _changes(x, y)
    cells, totals = y[starts] << 32 | x[starts], np.add.reduceat(counts, starts)
    starts, species = np.append(starts, len(x)), community["species"].copy()
    longest = int(max(np.ptp(x), np.ptp(y)))
    found = {0: ((totals * (totals - 1)).sum() / 2, (counts * (counts - 1)).sum() / 2)}
    for distance in sorted({factor << power for factor in (1, 3) for power in range(31) if factor << power <= longest}):
        along = [_pairs_at(cells, totals, starts, species, counts, shift) for shift in (distance, distance << 32)]
        found[distance] = tuple(np.sum(along, axis=0))
    distances = np.array([distance for distance, (pairs, _) in found.items() if pairs], np.int64)
    pairs, conspecific = np.reshape([found[distance] for distance in distances], (-1, 2)).T
    return DistanceDecay(distances, pairs, conspecific / pairs)
