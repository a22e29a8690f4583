"""Plots compared with each other. A census and a simulation go through the same functions."""

from typing import Any, NamedTuple

import numpy as np

from coalescence.analysis.diversity import abundance_report, changes
from coalescence.events.table import Table
from coalescence.kernels.jit import Floats, Ints
from coalescence.kernels.random import stream
from coalescence.kernels.streams import Stream
from coalescence.model.model import Model
from coalescence.model.plots import PlotSet, Shares, cell_keys, looked_up

MOST_STARTS = 100  # plots that a species-area curve is grown from


class Pairs(NamedTuple):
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
    demes = looked_up(cell_keys(x[starts], y[starts]), np.add.reduceat(community["count"], starts))
    return plots.shares(demes, (int(x.min()), int(y.min()), int(x.max()) + 1, int(y.max()) + 1))


def plot_counts(community: Table, shares: Shares, seed: int) -> Ints:
    """[plot, species]. A cell's places are alike, so plots that share one are dealt its individuals at random."""
    keys = cell_keys(community["x"], community["y"]).repeat(community["count"])
    species, richness = community["species"].repeat(community["count"]), int(community["species"].max()) + 1
    if shares.firsts.any():
        species = species[np.lexsort((np.random.PCG64(int(stream(seed, Stream.PLOTS))).random_raw(len(keys)), keys))]
    firsts = keys.searchsorted(cell_keys(shares.x, shares.y)) + shares.firsts
    members = (firsts - np.cumsum(shares.counts) + shares.counts).repeat(shares.counts) + np.arange(shares.counts.sum())
    entries = shares.plots.repeat(shares.counts) * richness + species[members]
    return np.bincount(entries, minlength=(shares.plots.max() + 1) * richness).reshape(-1, richness)


def pairs_of(counts: Ints, centres: Floats) -> Pairs:
    from scipy import sparse

    table, (one, other) = sparse.csr_array(counts), np.triu_indices(len(counts), 1)
    shared, alike = ((own @ own.T).toarray()[one, other] for own in ((table > 0).astype(float), table.astype(float)))
    sizes, richness = counts.sum(axis=1).astype(float), np.count_nonzero(counts, axis=1)
    both, distances = richness[one] + richness[other], np.hypot(*(centres[one] - centres[other]).T)
    return Pairs(one, other, distances, alike / sizes[one] / sizes[other], 2 * shared / both, shared / (both - shared))


def _decay(pairs: Pairs) -> dict[str, Any]:
    """Means over the pairs of plots, in two bins to each doubling of distance."""
    bins = np.unique(np.floor(2 * np.log2(np.maximum(pairs.distance, 1e-9)) + 1e-9), return_inverse=True)[1]
    counts = np.bincount(bins)
    return {"pairs": counts} | {name: np.bincount(bins, getattr(pairs, name)) / counts for name in Pairs._fields[2:]}


def _species_area(counts: Ints, centres: Floats) -> dict[str, Any]:
    """Of each plot together with its nearest others: 1, 2, 4, … plots, and all."""
    total = len(counts)
    sizes = np.unique(np.minimum(2 ** np.arange(total.bit_length() + 1), total))
    species, plots = np.nonzero(counts.T)
    starts, sums = (
        np.unique(np.linspace(0, total - 1, min(total, MOST_STARTS)).round().astype(int)),
        np.zeros((2, len(sizes))),
    )
    for start in starts:
        order = np.lexsort((np.arange(total) != start, np.hypot(*(centres - centres[start]).T)))
        first_seen = np.minimum.reduceat(np.argsort(order)[plots], changes(species))
        sums += np.cumsum([counts.sum(axis=1)[order], np.bincount(first_seen, minlength=total)], axis=1)[:, sizes - 1]
    individuals, richness = np.divide(sums, len(starts))
    return {"plots": sizes, "individuals": individuals, "richness": richness}


def plots_report(counts: Ints, centres: Floats, pairs: Pairs, unit: str) -> dict[str, Any]:
    return {
        "plots": len(counts),
        "mean_richness": np.count_nonzero(counts) / len(counts),
        "unit": unit,
        "similarity": _decay(pairs),
        "accumulation": _species_area(counts, centres),
    }


def centres_of(plots: PlotSet, cell_size: float | None) -> tuple[Floats, str]:
    """And their unit."""
    return plots.centres * (cell_size or 1.0), "m" if cell_size else "cells" if plots.in_space else "map units"


def reports_of(counts: Ints, model: Model) -> dict[str, Any]:
    """From a table of [plot, species]."""
    reports = {"abundances": abundance_report(counts.sum(axis=0))}
    if model.plots and model.config.sample.plots:
        centres, unit = centres_of(model.plots, model.cell_size)
        reports["plots"] = plots_report(counts, centres, pairs_of(counts, centres), unit)
    return reports


def census_reports(model: Model) -> dict[str, Any]:
    assert model.census
    totals = model.census.counts.sum(axis=0)
    return {"individuals": totals.sum(), "richness": np.count_nonzero(totals)} | reports_of(model.census.counts, model)
