"""Plots compared with each other. A census and a simulation go through the same functions."""

from collections.abc import Generator, Iterable
from typing import Any, NamedTuple

import numpy as np

from coalescence.analysis.measures.diversity import abundance_report, changes
from coalescence.events.table import Table
from coalescence.kernels.counts import joined_ranges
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
BINS_PER_DOUBLING = 2  # the bins for each doubling of the distance
FIRST_BIN = -64  # so that the bins start at a distance of 2⁻³²
BINS = 256

Counts = Any  # a SciPy sparse array of [plot, species], by rows


class PlotPairs(NamedTuple):
    """How alike some pairs of plots are, with a row for each pair."""

    one: Ints
    other: Ints
    distance: Floats
    conspecific: Floats  # the chance that an individual from each is of one species
    sorensen: Floats
    jaccard: Floats


def shares_in(community: Table, plots: PlotSet) -> Shares:
    """Which of a community's individuals each plot has.

    The rule that chose the sample's places chooses the same ones again from among them.
    """
    x, y = community["x"], community["y"]
    starts = changes(x, y)
    keys = cell_keys(x[starts], y[starts])
    counts = np.add.reduceat(community["count"], starts)
    box = int(x.min()), int(y.min()), int(x.max()) + 1, int(y.max()) + 1

    def find() -> Shares:
        return plots.shares(looked_up(keys, counts), box)

    return once(find, "shares", repr(plots), checksum(keys, counts))


def members_in(keys: Ints, shares: Shares) -> tuple[Ints, Ints]:
    """The plot and the position of each member of a plot. `keys` are the cells of all individuals, ascending."""
    # Each share is a run of neighbouring individuals. The runs are written out end to end.
    firsts = keys.searchsorted(cell_keys(shares.x, shares.y)) + shares.firsts
    return shares.plots.repeat(shares.counts), joined_ranges(firsts, shares.counts)


def members_of(cells: SampledCells, plots: PlotSet) -> tuple[Ints, Ints]:
    """The plot of each member of a plot, and its position in the sample that has these cells."""
    x, y, counts = cells
    shares = shares_in(Table({"x": x, "y": y, "count": counts}), plots)
    return members_in(cell_keys(x, y).repeat(counts), shares)


def plot_of_each(cells: SampledCells, plots: PlotSet) -> Ints:
    """The plot of each individual of a sample, or −1. Where polygons overlap, it is the first."""
    of_members, members = members_of(cells, plots)
    found = np.full(int(cells.counts.sum()), -1)
    individuals, firsts = np.unique(members, return_index=True)
    found[individuals] = of_members[firsts]
    return found


def plot_counts(community: Table, shares: Shares, seed: int) -> Counts:
    """The individuals of each species in each plot."""
    from scipy import sparse

    keys = cell_keys(community["x"], community["y"]).repeat(community["count"])
    species = community["species"].repeat(community["count"])
    richness = int(community["species"].max()) + 1
    if shares.firsts.any():  # plots that share a cell are dealt its individuals at random, since its places are alike
        lots = np.random.PCG64(int(stream(seed, Stream.PLOTS))).random_raw(len(keys))
        species = species[np.lexsort((lots, keys))]
    plots, members = members_in(keys, shares)
    entries = np.ones(len(members), np.int64), (plots, species[members])
    return sparse.coo_array(entries, shape=(shares.plots.max() + 1, richness)).tocsr()


def _dot_products(table: Any, first: int, stop: int) -> Floats:
    """The dot products between a block of a table's rows and all its rows from the block's first on."""
    products = table[first:stop] @ table[first:].T
    return np.asarray(products if isinstance(products, np.ndarray) else products.toarray())


def pairs_of(counts: Counts, centres: Floats) -> Generator[PlotPairs]:
    """Each plot with every later one, in blocks, since 10,000 plots have 50 million pairs."""
    total, species = counts.shape
    richness = np.diff(counts.indptr).astype(np.int64)
    abundances = (counts.toarray() if total * species <= MOST_DENSE else counts).astype(float)
    presences = (abundances > 0).astype(float)
    sizes = abundances.sum(axis=1)
    first = 0
    while first < total - 1:
        # A block pairs the plots from `first` to `stop` with all those after them.
        plots_in_block = max(PAIRS_AT_ONCE // (total - first), 1)
        stop = min(first + plots_in_block, total - 1)
        rows, columns = np.triu_indices(stop - first, 1, total - first)
        one = rows + first
        other = columns + first
        shared_species = _dot_products(presences, first, stop)[rows, columns]
        conspecific_pairs = _dot_products(abundances, first, stop)[rows, columns]
        summed_richness = richness[one] + richness[other]
        yield PlotPairs(
            one,
            other,
            distance=np.hypot(*(centres[one] - centres[other]).T),
            conspecific=conspecific_pairs / sizes[one] / sizes[other],
            sorensen=2 * shared_species / summed_richness,
            jaccard=shared_species / (summed_richness - shared_species),
        )
        first = stop


def _decay(blocks: Iterable[PlotPairs]) -> dict[str, Any]:
    """The means over the pairs of plots, in bins of distance."""
    counts = np.zeros(BINS, np.int64)
    sums = {name: np.zeros(BINS) for name in ("distance", "conspecific", "sorensen", "jaccard")}
    for pairs in blocks:
        doublings = np.log2(np.maximum(pairs.distance, 1e-9))
        bins = np.floor(BINS_PER_DOUBLING * doublings + 1e-9).astype(np.int64) - FIRST_BIN
        counts += np.bincount(bins, minlength=BINS)
        for name, by_bin in sums.items():
            np.add.at(by_bin, bins, getattr(pairs, name))  # one by one, so that the blocks change no digit
    used = counts > 0
    return {"pairs": counts[used]} | {name: by_bin[used] / counts[used] for name, by_bin in sums.items()}


@kernel
def _count_new_species(row_starts: Ints, species: Ints, orders: Ints, seen_from: Ints, new: Ints) -> None:
    """Add up, over the orders of the plots, how many species each position is the first to have.

    `seen_from` has, for each species, the last order in which it was met.
    """
    for start in range(len(orders)):
        for position in range(orders.shape[1]):
            plot = orders[start, position]
            for entry in range(row_starts[plot], row_starts[plot + 1]):
                new[position] += seen_from[species[entry]] != start
                seen_from[species[entry]] = start


def _orders_outwards(centres: Floats) -> Ints:
    """All plots in the order of their distance, from each of some plots."""
    total = len(centres)
    starts = np.unique(np.linspace(0, total - 1, min(total, MOST_STARTS)).round().astype(int))
    x, y = centres.T
    distances = np.hypot(x - x[starts, None], y - y[starts, None])
    distances[np.arange(len(starts)), starts] = -1  # it comes first, even if another has the same centre
    return np.argsort(distances, axis=1, kind="stable")


def _species_area(counts: Counts, centres: Floats) -> dict[str, Any]:
    """The mean richness of a plot together with its nearest others: for 1, 2, 4, … plots, and for all."""
    total = counts.shape[0]
    orders = _orders_outwards(centres)
    present = counts if counts.data.all() else counts > 0
    new_species = np.zeros(total, np.int64)
    seen_from = np.full(counts.shape[1], -1)
    _count_new_species(
        present.indptr.astype(np.int64), present.indices.astype(np.int64), orders, seen_from, new_species
    )
    new_individuals = counts.sum(axis=1)[orders].sum(axis=0)

    powers_of_two = 2 ** np.arange(total.bit_length() + 1)
    sizes = np.unique(np.minimum(powers_of_two, total))  # in plots
    individuals = np.cumsum(new_individuals)[sizes - 1] / len(orders)
    richness = np.cumsum(new_species)[sizes - 1] / len(orders)
    return {"plots": sizes, "individuals": individuals, "richness": richness}


def plots_report(counts: Counts, centres: Floats, pairs: Iterable[PlotPairs], unit: str) -> dict[str, Any]:
    """The report on a set of plots: their richness, their likeness by distance, and their species-area curve."""
    return {
        "plots": counts.shape[0],
        "mean_richness": counts.nnz / counts.shape[0],
        "unit": unit,
        "similarity": _decay(pairs),
        "accumulation": _species_area(counts, centres),
    }


def incidence_report(counts: Counts) -> dict[str, Any]:
    """The species that are in just one plot, and each plot's own richness. Reports have these from edition 4 on."""
    present = counts > 0
    uniques = int(np.count_nonzero(present.sum(axis=0) == 1))
    return {"uniques": uniques, "by_plot": {"individuals": counts.sum(axis=1), "richness": present.sum(axis=1)}}


def centres_of(plots: PlotSet, cell_size: float | None) -> tuple[Floats, str]:
    """The plots' centres, and the unit of those."""
    if cell_size:
        return plots.centres * cell_size, "m"
    unit = "cells" if plots.in_space else "map units"
    return plots.centres.astype(float), unit


def reports_of(counts: Counts | Ints, model: Model) -> dict[str, Any]:
    """The reports on abundances and on plots, from a table of [plot, species]."""
    reports = {"abundances": abundance_report(counts.sum(axis=0))}
    if model.plots and model.config.sample.plots:
        from scipy import sparse

        counts = sparse.csr_array(counts)
        centres, unit = centres_of(model.plots, model.cell_size)
        reports["plots"] = plots_report(counts, centres, pairs_of(counts, centres), unit)
        if model.config.edition >= 4:
            reports["plots"] |= incidence_report(counts)
    return reports


def census_reports(model: Model) -> dict[str, Any]:
    """The same measures of the observed census that a run reports of its sample."""
    assert model.census
    totals = model.census.counts.sum(axis=0)
    return {"individuals": totals.sum(), "richness": np.count_nonzero(totals)} | reports_of(model.census.counts, model)
