"""Lineages that a very heavy tail has spread over the whole torus. From then on any two meet at one known rate."""

import functools
import math

import numpy as np

from coalescence.algorithms.leaping.ground import Ground, shape_on
from coalescence.algorithms.leaping.parts import clark_jumps
from coalescence.digits import to_digits
from coalescence.frozen.leaping import FORGOTTEN
from coalescence.model.dispersal.jumps import Shape
from coalescence.model.dispersal.spectrum import Spectrum
from coalescence.model.model import Model

SIDE = 2.0**32  # cells


@functools.lru_cache(8)
def _slowest_decay(shape: Shape) -> float:
    """A lower bound on how much the torus's longest wave of probability fades in one event."""
    wavenumber_squared = (2 * math.pi / SIDE) ** 2
    if shape.p and shape.p < 0.02:  # so heavy a tail that it is enough to count the jumps that go right round
        return to_digits(0.5 * (1 + SIDE * SIDE / shape.u) ** -shape.p, 2)
    if shape.p:
        variances, chances = clark_jumps(shape, -math.inf, math.inf)
    else:
        variances = np.array([shape.sigma**2])
        chances = np.array([1 - shape.long_probability])
    # A normal jump of variance v multiplies a wave of wavenumber k by exp(−k²v ÷ 2).
    by_normal_jumps = chances @ -np.expm1(-wavenumber_squared / 2 * variances)
    # A uniform jump takes about k² × cutoff² ÷ 12 off it, and half of that is a safe bound.
    by_uniform_jumps = shape.long_probability * min(wavenumber_squared * shape.cutoff**2 / 24, 0.3)
    return to_digits(float(0.9 * (by_normal_jumps + by_uniform_jumps)), 2)


def mixing_time(model: Model, ground: Ground, sample_time: float) -> float:
    """The time from which lineages have forgotten where they started.

    Jumps from the map that leave it far behind are at least as common as its fullest and slowest cells allow.
    """
    oldest = model.epochs[-1]
    turnovers = oldest.rules.turnover.rates
    if len(turnovers) == 1:
        slowest = float(turnovers[0])
    else:
        slowest = float(turnovers.min(initial=np.inf, where=oldest.demes > 0))
    on_even_ground = _slowest_decay(shape_on(oldest.rules)) * slowest * (1 - model.config.speciation[0])
    decay = on_even_ground * ground.weight / ground.fullest
    if not decay:
        return math.inf
    return max(sample_time, oldest.time) + FORGOTTEN / decay


@functools.lru_cache(8)
def meeting_rate(shape: Shape, ground: Ground) -> float:
    """The rate at which an ordered pair meets. Visits to a cell come in runs, and only a run's first can count."""
    visits_per_run = Spectrum(shape).green(_slowest_decay(shape), np.zeros(1), np.zeros(1))[0, 0]
    return to_digits(ground.turnover / (SIDE * SIDE * (ground.deme + visits_per_run - 1)), 6)
