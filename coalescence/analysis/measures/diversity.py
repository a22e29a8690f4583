"""Measures of diversity, from a community table whose rows are in order of y, x and species."""

from typing import Any

import numpy as np

from coalescence.events.table import Table
from coalescence.kernels.counts import divide_up
from coalescence.kernels.jit import Ints


def abundances(species: Ints, counts: Ints, richness: int = 0) -> Ints:
    """The individuals of each species."""
    totals = np.zeros(max(richness, species.max(initial=-1) + 1), np.int64)
    np.add.at(totals, species, counts)
    return totals


def ranked(totals: Ints) -> Ints:
    """The abundances of the species that are present, from the commonest."""
    return np.sort(totals[totals > 0])[::-1]


def octaves(totals: Ints) -> Ints:
    """How many species have 1, 2 to 3, 4 to 7, … individuals."""
    powers_of_two = 1 << np.arange(63)
    return np.bincount(np.searchsorted(powers_of_two, totals, "right") - 1)


def shannon(totals: Ints) -> float:
    """Shannon's index, in natural logarithms."""
    shares = totals / totals.sum()
    return abs(float((shares * np.log(shares)).sum()))


def simpson(totals: Ints) -> float:
    """Simpson's index: the chance that two draws, with replacement, are of one species."""
    return float(((totals / totals.sum()) ** 2).sum())


def abundance_report(totals: Ints) -> dict[str, Any]:
    totals = ranked(totals)
    return {"abundances": totals, "octaves": octaves(totals), "shannon": shannon(totals), "simpson": simpson(totals)}


def changes(*columns: Ints) -> Ints:
    """The rows at which any column takes a new value."""
    new = np.ones(len(columns[0]), bool)
    new[1:] = np.logical_or.reduce([column[1:] != column[:-1] for column in columns])
    return np.flatnonzero(new)


def richness_map(community: Table, width: int, height: int, block: int) -> Ints:
    """The number of species in each square of `block` cells to a side, as [row, column]."""
    columns, rows = divide_up(width, block), divide_up(height, block)
    blocks = community["y"] // block * columns + community["x"] // block
    if block > 1:  # a species may be in several of a block's cells, and counts once
        order = np.lexsort((blocks, community["species"]))
        firsts = changes(blocks[order], community["species"][order])
        blocks = blocks[order[firsts]]
    return np.bincount(blocks, minlength=rows * columns).reshape(rows, columns)
