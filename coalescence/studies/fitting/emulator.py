"""A smooth stand-in for the runs, which gives the likelihood of a census at any values.

The likelihood is that of the richness, times that of the other statistics given the richness. The second is a
synthetic likelihood, made robust as by Frazier and Drovandi (arXiv:1904.04551): it allows that the model may be wrong
about each statistic, and finds from the census by how much. The first allows nothing, so the richness always holds.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from sklearn.covariance import ledoit_wolf
from sklearn.preprocessing import PolynomialFeatures

from coalescence.digits import to_digits
from coalescence.frozen.fitting import (
    HIGHEST_DEGREE,
    MISFIT_PRIOR,
    MISFITS,
    RUNS_PER_TERM,
    TAIL_FREEDOM,
    WEIGHT_OF_OTHERS,
)
from coalescence.kernels.jit import Floats
from coalescence.studies.fitting.posterior import Regression, Rows

# Where the statistics lie in a row.
RICHNESS = 0
OTHERS = slice(1, None)

SMOOTHING = 1e-3  # a slight penalty on the surface's coefficients, so that they are settled where no run bears on them


class Misses(NamedTuple):
    """The simulations that were not near the census, of which it is only known on which side they fell."""

    positions: Floats
    sides: Floats  # −1 for too few species, and 1 for too many
    bounds: Floats  # of the log of the richness


def _rounded(values: Floats) -> Floats:
    """Values without the digits that may differ between machines."""
    return np.array([to_digits(value, 5) for value in np.ravel(values)]).reshape(np.shape(values))


class Polynomial:
    """The terms of a polynomial in the keys' positions, of the highest degree that so many runs can settle."""

    def __init__(self, keys: int, runs: int, highest: int) -> None:
        terms_at = {degree: math.comb(keys + degree, keys) for degree in range(2, highest + 1)}
        affordable = [degree for degree, terms in terms_at.items() if terms * RUNS_PER_TERM <= runs]
        degree = max(affordable, default=1)
        self.powers = PolynomialFeatures(degree).fit(np.zeros((1, keys))).powers_  # [term, key]

    def terms(self, positions: Floats) -> Floats:
        """The value of each term at each position, as [row, term]."""
        centred = 2 * positions - 1
        each_power = centred[:, :, None] ** np.arange(self.powers.max() + 1)  # [row, key, power]
        factors = each_power[:, np.arange(positions.shape[1]), self.powers]  # [row, term, key]
        return np.asarray(factors.prod(axis=2))


class RichnessSurface:
    """The mean and the scatter of the log of the richness, by a censored regression (Tobin 1958).

    A plain regression on the runs that came near the census would be too flat, since they were chosen by their outcome.
    """

    def __init__(self, rows: Rows, misses: Misses, trials: int) -> None:
        self.polynomial = Polynomial(rows.positions.shape[1], trials, HIGHEST_DEGREE)
        known = self.polynomial.terms(rows.positions)
        logs = rows.statistics[:, RICHNESS]
        # A point of the search is the coefficients ÷ scatter, followed by 1 ÷ scatter, since the problem is then
        # convex (Olsen 1978). Times a point, `hits` gives residuals, and `beyond` how far each miss is past its bound.
        hits = np.column_stack([known, -logs])
        beyond = np.column_stack([self.polynomial.terms(misses.positions), -misses.bounds]) * misses.sides[:, None]
        penalties = np.full(hits.shape[1], SMOOTHING)
        penalties[0] = 0.0  # the constant term has none

        def cost(point: Floats) -> tuple[float, Floats]:
            """Minus the log-likelihood, and its gradient."""
            sharpness = point[-1]  # 1 ÷ scatter
            if sharpness <= 0:
                return math.inf, point
            residuals = hits @ point
            scores = beyond @ point
            # A hit adds a normal density, and a miss the chance of falling on its side.
            value = residuals @ residuals / 2 - len(hits) * math.log(sharpness)
            value += penalties @ point**2 / 2 - special.log_ndtr(scores).sum()
            slopes = hits.T @ residuals + penalties * point - beyond.T @ _hazard(scores)
            slopes[-1] -= len(hits) / sharpness
            return float(value), slopes

        def curvature(point: Floats) -> Floats:
            """The Hessian of the cost."""
            scores = beyond @ point
            weights = _hazard(scores) * (scores + _hazard(scores))
            second: Floats = hits.T @ hits + (beyond.T * weights) @ beyond + np.diag(penalties)
            second[-1, -1] += len(hits) / point[-1] ** 2
            return second

        start = np.zeros(hits.shape[1])
        start[0] = logs.mean()  # a flat surface,
        start[-1] = 1.0  # with a scatter of 1
        best = optimize.minimize(cost, start, jac=True, hess=curvature, method="trust-exact").x
        self.coefficients = _rounded(best[:-1] / best[-1])
        # The surface is itself uncertain, by about its number of terms over the number of runs.
        share = known.shape[1] / len(np.unique(rows.runs))
        widening = math.sqrt((1 + share) / (1 - share))
        self.scatter = float(_rounded(np.array(widening / best[-1])))

    def mean(self, positions: Floats) -> Floats:
        return self.polynomial.terms(positions) @ self.coefficients


def _hazard(scores: Floats) -> Floats:
    """The normal density over the normal probability below each score."""
    return np.asarray(np.exp(-(scores**2) / 2 - special.log_ndtr(scores)) / math.sqrt(2 * math.pi))


class OtherStatistics:
    """The statistics besides richness, as they would be at any positions if the richness were the census's."""

    def __init__(self, rows: Rows, observed: Floats, trials: int) -> None:
        self.polynomial = Polynomial(rows.positions.shape[1], trials, HIGHEST_DEGREE - 1)
        self.richness = observed[RICHNESS]
        self.observed = observed[OTHERS]
        features = np.column_stack([self.polynomial.terms(rows.positions), rows.statistics[:, RICHNESS]])
        self.regression = Regression(features, rows.statistics[:, OTHERS], rows.runs)
        residuals = rows.statistics[:, OTHERS] - self.regression.left_out
        self.scatter = _rounded(np.maximum(residuals.std(axis=0), 1e-4))
        correlations, _ = ledoit_wolf(residuals / self.scatter)
        # So few runs seem to pin some mixtures of the statistics more tightly than they do.
        floor = len(self.observed) / len(np.unique(rows.runs))
        variances, self.axes = np.linalg.eigh(_rounded(correlations))
        self.variances = np.maximum(variances, 0.0) + 0.1 * floor

    def log_likelihoods(self, positions: Floats) -> Floats:
        """The log-likelihood with its prior, as [row, misfit]. A misfit is the model's error, in units of scatter."""
        features = np.column_stack([self.polynomial.terms(positions), np.full(len(positions), self.richness)])
        errors = (self.observed - self.regression.predict(features)) / self.scatter
        gaps = errors @ self.axes  # along which they are uncorrelated
        variances = self.variances[:, None] + np.square(MISFITS)
        squares = gaps**2 @ (1 / variances)
        tails = (TAIL_FREEDOM + len(self.observed)) / 2 * np.log1p(squares / TAIL_FREEDOM)  # of Student's t
        return np.asarray(np.log(MISFIT_PRIOR) - np.log(variances).sum(axis=0) / 2 - tails)


class Emulator:
    """The likelihood of the census at any positions in the ranges."""

    def __init__(self, rows: Rows, misses: Misses, observed: Floats, trials: int) -> None:
        """Learn from the runs of so many `trials`. The first statistic is the log of the richness."""
        self.richness = observed[RICHNESS]
        self.surface = RichnessSurface(rows, misses, trials)
        self.others = OtherStatistics(rows, observed, trials) if len(observed) > 1 else None

    def richness_gaps(self, positions: Floats) -> Floats:
        """How far the model's richness is above the census's, in units of its scatter."""
        return np.asarray((self.surface.mean(positions) - self.richness) / self.surface.scatter)

    def log_likelihood(self, positions: Floats) -> Floats:
        total = -(self.richness_gaps(positions) ** 2) / 2
        if self.others:
            total += WEIGHT_OF_OTHERS * special.logsumexp(self.others.log_likelihoods(positions), axis=1)
        return total

    def misfit(self, draws: Floats) -> float:
        """The model's typical error in the other statistics, in units of their scatter."""
        if not self.others:
            return 0.0
        chances = special.softmax(self.others.log_likelihoods(draws), axis=1).mean(axis=0)
        median = np.cumsum(chances).searchsorted(0.5)
        return float(MISFITS[median])
