"""Plots compared with each other. A census and a simulation go through the same functions."""

from collections.abc import Generator, Iterable
from typing import Any, NamedTuple

import numpy as np

from coalescence.analysis.measures.diversity import abundance_report, changes
from coalescence.events.table import Table
from coalescence.kernels.jit import Floats, Ints, kernel
from coalescence.kernels.random import stream
from coalescence.kernels.streams import Stream
from coalescence.maps.read_once import once
from coalescence.model.habitats.sources import checksum
from coalescence.model.model import Model
from coalescence.model.sampling.plots import PlotSet, Shares, cell_keys, looked_up
from coalescence.model.sampling.sample import SampledCells

MOST_STARTS = 100  # plots that a species-area curve is grown from
PAIRS_AT_ONCE = 1 << 19
MOST_DENSE = 200_000  # plots × species, up to which a plain array is the quicker
_FIRST_BIN, _BINS = -64, 256  # of distance, two to each doubling

Counts = Any  # a SciPy sparse array of [plot, species], by rows


class PlotPairs(NamedTuple):
    one: Ints
    other: Ints
    distance: Floats
    conspecific: Floats  # the chance that an individual from each is of one species
    sorensen: Floats
    jaccard: Floats


def shares_in(community: Table, plots: PlotSet) -> Shares:
    """The rule that chose the sample's places chooses the same ones again from among them."""
    x, y = community["x"], community["y"]
    starts = changes(x, y)
    keys = cell_keys(x[starts], y[starts])
    counts = np.add.reduceat(community["count"], starts)
    box = int(x.min()), int(y.min()), int(x.max()) + 1, int(y.max()) + 1

    def find() -> Shares:
        return plots.shares(looked_up(keys, counts), box)

    return once(find, "shares", repr(plots), checksum(keys, counts))


def _members(keys: Ints, shares: Shares) -> tuple[Ints, Ints]:
    """`keys` are the cells of all individuals, in ascending order."""
    firsts = keys.searchsorted(cell_keys(shares.x, shares.y)) + shares.firsts
    members = (firsts - np.cumsum(shares.counts) + shares.counts).repeat(shares.counts) + np.arange(shares.counts.sum())
    return shares.plots.repeat(shares.counts), members


def members_of(cells: SampledCells, plots: PlotSet) -> tuple[Ints, Ints]:
    """For each individual of each plot: the plot, and its position in the sample that has these cells."""
    x, y, counts = cells
    shares = shares_in(Table({"x": x, "y": y, "count": counts}), plots)
    return _members(cell_keys(x, y).repeat(counts), shares)


def plot_of_each(cells: SampledCells, plots: PlotSet) -> Ints:
    """For each individual of a sample. Where polygons overlap, it is in the first."""
    of_members, members = members_of(cells, plots)
    found = np.full(int(cells.counts.sum()), -1)
    individuals, firsts = np.unique(members, return_index=True)
    found[individuals] = of_members[firsts]
    return found


def plot_counts(community: Table, shares: Shares, seed: int) -> Counts:
    """A cell's places are alike, so plots that share one are dealt its individuals at random."""
    from scipy import sparse

    keys = cell_keys(community["x"], community["y"]).repeat(community["count"])
    species = community["species"].repeat(community["count"])
    richness = int(community["species"].max()) + 1
    if shares.firsts.any():
        species = species[np.lexsort((np.random.PCG64(int(stream(seed, Stream.PLOTS))).random_raw(len(keys)), keys))]
    plots, members = _members(keys, shares)
    entries = np.ones(len(members), np.int64), (plots, species[members])
    return sparse.coo_array(entries, shape=(shares.plots.max() + 1, richness)).tocsr()


def pairs_of(counts: Counts, centres: Floats) -> Generator[PlotPairs]:
    """Each plot with every later one, in blocks, since 10,000 plots have 50 million pairs."""
    total, species = counts.shape
    richness = np.diff(counts.indptr).astype(np.int64)
    is_small = total * species <= MOST_DENSE
    abundances = (counts.toarray() if is_small else counts).astype(float)
    presences = (abundances > 0).astype(float)
    sizes = abundances.sum(axis=1)
    first = 0
    while first < total - 1:
        stop = min(first + max(PAIRS_AT_ONCE // (total - first), 1), total - 1)
        rows, columns = np.triu_indices(stop - first, 1, total - first)
        products = (table[first:stop] @ table[first:].T for table in (presences, abundances))
        shared, alike = ((product if is_small else product.toarray())[rows, columns] for product in products)
        one, other = rows + first, columns + first
        both = richness[one] + richness[other]
        distances = np.hypot(*(centres[one] - centres[other]).T)
        yield PlotPairs(
            one, other, distances, alike / sizes[one] / sizes[other], 2 * shared / both, shared / (both - shared)
        )
        first = stop


def _decay(blocks: Iterable[PlotPairs]) -> dict[str, Any]:
    """Means over the pairs of plots, in two bins to each doubling of distance."""
    counts = np.zeros(_BINS, np.int64)
    sums = {name: np.zeros(_BINS) for name in PlotPairs._fields[2:]}
    for pairs in blocks:
        bins = np.floor(2 * np.log2(np.maximum(pairs.distance, 1e-9)) + 1e-9).astype(np.int64) - _FIRST_BIN
        counts += np.bincount(bins, minlength=_BINS)
        for name, by_bin in sums.items():
            np.add.at(by_bin, bins, getattr(pairs, name))  # one by one, so that the blocks change no digit
    used = counts > 0
    return {"pairs": counts[used]} | {name: by_bin[used] / counts[used] for name, by_bin in sums.items()}


@kernel
def _count_new_species(row_starts: Ints, species: Ints, orders: Ints, seen_from: Ints, new: Ints) -> None:
    """Add up, over the orders of the plots, how many species each position is the first to have."""
    for start in range(len(orders)):
        for position in range(orders.shape[1]):
            plot = orders[start, position]
            for entry in range(row_starts[plot], row_starts[plot + 1]):
                new[position] += seen_from[species[entry]] != start
                seen_from[species[entry]] = start


def _species_area(counts: Counts, centres: Floats) -> dict[str, Any]:
    """Of each plot together with its nearest others: 1, 2, 4, … plots, and all."""
    total = counts.shape[0]
    sizes = np.unique(np.minimum(2 ** np.arange(total.bit_length() + 1), total))
    starts = np.unique(np.linspace(0, total - 1, min(total, MOST_STARTS)).round().astype(int))
    distances = np.hypot(*(centres[:, axis] - centres[starts, axis, None] for axis in range(2)))
    distances[np.arange(len(starts)), starts] = -1
    orders = np.argsort(distances, axis=1, kind="stable")

    present = counts if counts.data.all() else counts > 0
    new = np.zeros(total, np.int64)
    row_starts, species = (array.astype(np.int64) for array in (present.indptr, present.indices))
    _count_new_species(row_starts, species, orders, np.full(counts.shape[1], -1), new)
    sums = np.cumsum([counts.sum(axis=1)[orders].sum(axis=0), new], axis=1)[:, sizes - 1]
    individuals, richness = np.divide(sums, len(starts))
    return {"plots": sizes, "individuals": individuals, "richness": richness}


def plots_report(counts: Counts, centres: Floats, pairs: Iterable[PlotPairs], unit: str) -> dict[str, Any]:
    return {
        "plots": counts.shape[0],
        "mean_richness": counts.nnz / counts.shape[0],
        "unit": unit,
        "similarity": _decay(pairs),
        "accumulation": _species_area(counts, centres),
    }


def centres_of(plots: PlotSet, cell_size: float | None) -> tuple[Floats, str]:
    """And their unit."""
    if cell_size:
        return plots.centres * cell_size, "m"
    unit = "cells" if plots.in_space else "map units"
    return plots.centres.astype(float), unit


def reports_of(counts: Counts | Ints, model: Model) -> dict[str, Any]:
    """From a table of [plot, species]."""
    reports = {"abundances": abundance_report(counts.sum(axis=0))}
    if model.plots and model.config.sample.plots:
        from scipy import sparse

        counts = sparse.csr_array(counts)
        centres, unit = centres_of(model.plots, model.cell_size)
        reports["plots"] = plots_report(counts, centres, pairs_of(counts, centres), unit)
    return reports


def census_reports(model: Model) -> dict[str, Any]:
    assert model.census
    totals = model.census.counts.sum(axis=0)
    return {"individuals": totals.sum(), "richness": np.count_nonzero(totals)} | reports_of(model.census.counts, model)
