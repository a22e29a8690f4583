"""All that a kernel needs to know of a model, for as long as nothing in it changes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coalescence.kernels.jit import Floats, Words, i64, inline, u64
from coalescence.kernels.machine import multiply
from coalescence.kernels.random import draw, happens, threshold
from coalescence.model.dispersal.narrow import NarrowTerrain
from coalescence.model.landscape.grid import AnyGrid, cell_number
from coalescence.model.landscape.matrix import Matrix
from coalescence.model.landscape.mixed import Mixed
from coalescence.model.landscape.obstructed import Obstructed
from coalescence.model.landscape.plane import Plane
from coalescence.model.landscape.terrain import Terrain

Landscape = Mixed | Plane | Matrix | Terrain | NarrowTerrain | Obstructed

FOR_SPECIATION = 0  # the counter of that draw from an event's key
ANY_ROW = -(2**62)  # a first row of speciation that lets lineages speciate everywhere


class Turnover(NamedTuple):
    grid: AnyGrid
    rates: Floats  # over the grid, or a single one


class Rules(NamedTuple):
    """A landscape, with its rates of turnover and of speciation."""

    landscape: Landscape
    turnover: Turnover
    fastest: float  # the highest turnover in any habitable cell
    thresholds: Words  # of the speciation rates, ascending
    first_speciating_row: int  # the rows above are a local community, in which nobody speciates


@inline
def turnover_at(turnover: Turnover, x: int, y: int) -> float:
    cell = u64(0) if len(turnover.rates) == 1 else cell_number(turnover.grid, x, y)
    return float(turnover.rates[cell])


@inline
def speciation_draw(event: u64) -> u64:
    """The bits that decide whether an event speciates.

    The highest 12 are the key's lowest, so most events are cleared without any hashing.
    """
    return (event << u64(52)) | (draw(event, FOR_SPECIATION) >> u64(12))


@inline
def may_speciate(event: u64, threshold: u64) -> bool:
    """Whether an event's 12 lowest bits leave it any chance to be a speciation."""
    leading_bits = i64(threshold >> u64(51))  # the first 12 of its 63
    return bool(i64(event & u64(0xFFF)) <= leading_bits)


@inline
def rates_left(rules: Rules, rates: int, y: int, event: u64) -> int:
    """How many of a lineage's rates it is still followed for after an event: it speciates for the others."""
    if y >= rules.first_speciating_row:
        while rates > 0 and happens(speciation_draw(event), rules.thresholds[u64(rates - 1)]):
            rates -= 1
    return rates


@inline
def rates_left_below(thresholds: Words, rates: int, highest: int, event: u64) -> int:
    """Like `rates_left`, given that the event is a speciation at the rate whose position is `highest` − 1."""
    below_threshold, _ = multiply(draw(event, FOR_SPECIATION), thresholds[highest - 1])
    bits = below_threshold << u64(1)  # `happens` drops the lowest bit
    while rates > 0 and happens(bits, thresholds[rates - 1]):
        rates -= 1
    return rates


def thresholds_for(speciation: Sequence[float]) -> Words:
    return np.array([threshold(rate) for rate in speciation], u64)
