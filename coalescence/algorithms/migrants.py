"""Lineages packed for travel between ranks: each is a row of 64-bit words."""

import numpy as np

from coalescence.algorithms.ledger import Ledger
from coalescence.algorithms.lineages import Lineages, place_of
from coalescence.kernels.jit import Floats, Ints, i64, inline, kernel, u64
from coalescence.kernels.machine import bits_of, float_of
from coalescence.model.parents import Place

# After these come a name and a prior time for each rate, if names are kept. Times are held as their bits.
TIME, X, Y, INDEX, RATES, NAMES = range(6)


def empty_migrants(count: int, rates: int, *, named: bool) -> Ints:
    return np.empty((count, NAMES + 2 * rates * named), np.int64)


def times_of(migrants: Ints) -> Floats:
    return migrants[:, TIME].view(np.float64)


@inline
def pack(ledger: Ledger, row: int, time: float, place: Place, migrants: Ints, number: int) -> None:
    """The row ends here."""
    migrants[number, TIME], migrants[number, RATES] = i64(bits_of(time)), ledger.rates[row]
    migrants[number, X], migrants[number, Y], migrants[number, INDEX] = place
    for rate in range((migrants.shape[1] - NAMES) // 2):
        migrants[number, NAMES + 2 * rate] = ledger.names[row, rate]
        migrants[number, NAMES + 2 * rate + 1] = i64(bits_of(ledger.priors[row, rate]))
    ledger.rates[row] = 0


@inline
def time_of(migrants: Ints, number: int) -> float:
    return float_of(u64(migrants[number, TIME]))


@inline
def unpack(ledger: Ledger, row: int, migrants: Ints, number: int) -> Place:
    ledger.rates[row] = migrants[number, RATES]
    for rate in range((migrants.shape[1] - NAMES) // 2):
        ledger.names[row, rate] = migrants[number, NAMES + 2 * rate]
        ledger.priors[row, rate] = float_of(u64(migrants[number, NAMES + 2 * rate + 1]))
    return migrants[number, X], migrants[number, Y], migrants[number, INDEX]


@kernel
def pack_rows(lineages: Lineages, times: Floats, rows: Ints, migrants: Ints) -> None:
    for number in range(len(rows)):
        row = rows[number]
        pack(lineages.ledger, row, times[row], place_of(lineages.places, row), migrants, number)


@kernel
def unpack_rows(lineages: Lineages, times: Floats, rows: Ints, migrants: Ints) -> None:
    x, y, indices = lineages.places
    for number in range(len(rows)):
        row = rows[number]
        x[row], y[row], indices[row] = unpack(lineages.ledger, row, migrants, number)
        times[row] = time_of(migrants, number)
