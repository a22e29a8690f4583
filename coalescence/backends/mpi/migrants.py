"""Lineages packed for travel between ranks: each is a row of 64-bit words."""

import numpy as np

from coalescence.algorithms.common.bookkeeping import Labels
from coalescence.algorithms.common.lineages import Lineages, place_of
from coalescence.kernels.jit import Floats, Ints, i64, inline, kernel, u64
from coalescence.kernels.machine import bits_of, float_of
from coalescence.model.dispersal.parents import Place

# From NAMES on, each rate has a name and a prior time, if names are kept. Times are held as their bits.
TIME, X, Y, INDEX, RATES, NAMES, FIRST_PRIOR = range(7)


def empty_migrants(count: int, rates: int, *, named: bool) -> Ints:
    return np.empty((count, NAMES + 2 * rates if named else NAMES), np.int64)


def times_of(migrants: Ints) -> Floats:
    """The migrants' times, as a view that can be written to."""
    return migrants[:, TIME].view(np.float64)


@inline
def _named_rates(migrants: Ints) -> int:
    """The number of speciation rates for which the migrants carry names."""
    return int(migrants.shape[1] - NAMES) // 2


@inline
def pack(labels: Labels, row: int, time: float, place: Place, migrants: Ints, number: int) -> None:
    """Write a row's lineage into the migrant with this number, and end the row."""
    migrants[number, TIME], migrants[number, RATES] = i64(bits_of(time)), labels.rate_counts[row]
    migrants[number, X], migrants[number, Y], migrants[number, INDEX] = place
    for rate in range(_named_rates(migrants)):
        migrants[number, NAMES + 2 * rate] = labels.names[row, rate]
        prior_time = labels.priors[row, rate] if len(labels.priors) else 0.0
        migrants[number, FIRST_PRIOR + 2 * rate] = i64(bits_of(prior_time))
    labels.rate_counts[row] = 0


@inline
def time_of(migrants: Ints, number: int) -> float:
    return float_of(u64(migrants[number, TIME]))


@inline
def unpack(labels: Labels, row: int, migrants: Ints, number: int) -> Place:
    """Give a row the labels of the migrant with this number, and return its place."""
    labels.rate_counts[row] = migrants[number, RATES]
    for rate in range(_named_rates(migrants)):
        labels.names[row, rate] = migrants[number, NAMES + 2 * rate]
        if len(labels.priors):
            labels.priors[row, rate] = float_of(u64(migrants[number, FIRST_PRIOR + 2 * rate]))
    return migrants[number, X], migrants[number, Y], migrants[number, INDEX]


@kernel
def pack_rows(lineages: Lineages, times: Floats, rows: Ints, migrants: Ints) -> None:
    """Write some rows into `migrants`, and end them. `times` may be empty."""
    for number in range(len(rows)):
        row = rows[number]
        pack(lineages.labels, row, times[row] if len(times) else 0.0, place_of(lineages.places, row), migrants, number)


@kernel
def unpack_rows(lineages: Lineages, times: Floats, rows: Ints, migrants: Ints) -> None:
    """Put the first migrants into these rows. `times` may be empty."""
    x, y, indices = lineages.places
    for number in range(len(rows)):
        row = rows[number]
        x[row], y[row], indices[row] = unpack(lineages.labels, row, migrants, number)
        if len(times):
            times[row] = time_of(migrants, number)
