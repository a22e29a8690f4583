"""Draws from an emulator's posterior, and the best values among them."""

import math

import numpy as np
from scipy import optimize, special
from scipy.stats import qmc

from coalescence.frozen.fitting import POSTERIOR_DRAWS, STARTING_POINTS, SWEEPS
from coalescence.kernels.jit import Floats
from coalescence.studies.fitting.emulator import Emulator

ON_RIDGE = 0.25  # a draw gives the census's richness if it is within this share of the scatter


def posterior_draws(emulator: Emulator, keys: int, seed: int) -> Floats:
    """Positions as [draw, key], by differential evolution (ter Braak 2006) from an importance sample of the ranges."""
    random = np.random.default_rng(seed)
    points = qmc.Sobol(keys, rng=random).random(STARTING_POINTS)
    chances = special.softmax(emulator.log_likelihood(points))
    picked = np.cumsum(chances).searchsorted(random.random(POSTERIOR_DRAWS))
    draws = points[picked.clip(max=len(points) - 1)]
    # The chains must all differ from the start, since their steps are their differences.
    spacing = STARTING_POINTS ** (-1 / keys)
    draws = np.clip(draws + spacing * (random.random(draws.shape) - 0.5), 0, 1)
    heights = emulator.log_likelihood(draws)
    halves = np.split(np.arange(POSTERIOR_DRAWS), 2)
    for sweep in range(SWEEPS):
        shortening = (1, 4, 16)[sweep % 3]  # short strides can follow a ridge that bends
        stride = 2.38 / math.sqrt(2 * keys) / shortening  # ter Braak's scale
        for moving, resting in (halves, halves[::-1]):
            one, other = draws[random.choice(resting, (2, len(moving)))]
            proposals = draws[moving] + stride * (one - other)
            proposed_heights = emulator.log_likelihood(proposals)
            is_inside = ((proposals >= 0) & (proposals <= 1)).all(axis=1)
            # Metropolis's rule. The logarithm of a uniform number is minus an exponential one.
            is_high_enough = proposed_heights - heights[moving] > -random.exponential(size=len(moving))
            is_taken = is_inside & is_high_enough
            draws[moving[is_taken]] = proposals[is_taken]
            heights[moving[is_taken]] = proposed_heights[is_taken]
    return np.asarray(draws)


def best_positions(emulator: Emulator, draws: Floats) -> Floats:
    """The positions nearest the draws' medians at which the model gives the census's richness.

    The medians themselves need not, since the draws lie along a ridge that bends.
    """
    gaps = np.abs(emulator.richness_gaps(draws))
    on_ridge = draws[gaps <= max(ON_RIDGE, np.quantile(gaps, 0.01))]
    spread = np.maximum(draws.std(axis=0), 1e-9)
    offsets = (on_ridge - np.median(draws, axis=0)) / spread
    nearest = on_ridge[np.linalg.norm(offsets, axis=1).argmin()]
    # That draw is then moved onto the ridge's crest, unless this takes it far.
    polished = optimize.least_squares(lambda point: emulator.richness_gaps(point[None]), nearest, bounds=(0, 1)).x
    is_close = (np.abs(polished - nearest) < 0.5 * spread).all()
    return np.asarray(polished if is_close else nearest)
