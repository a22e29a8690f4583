"""The species of more plots or individuals than were counted, by the usual estimators."""

import math

import numpy as np
from scipy import optimize, special

from coalescence.kernels.jit import Floats, Ints


def chao(incidences: Ints, plots: int, wanted: float) -> float:
    """The richness of the `wanted` number of plots, by Chao et al.'s (2014) extrapolation of incidences.

    `incidences` has, for each species, how many of the `plots` it is in.
    """
    seen = np.count_nonzero(incidences)
    uniques = np.count_nonzero(incidences == 1)
    duplicates = np.count_nonzero(incidences == 2)
    # Chao2, with its form for a sample that has no duplicates
    unseen_in_many_plots = uniques**2 / (2 * duplicates) if duplicates else uniques * (uniques - 1) / 2
    unseen = (plots - 1) / plots * unseen_in_many_plots
    if not unseen:
        return float(seen)
    missed_by_one_more = 1 - uniques / (uniques + plots * unseen)
    return float(seen + unseen * (1 - missed_by_one_more ** (wanted - plots)))


class ShenHe:
    """Shen and He's (2008) estimator: each species has its own chance to be in a plot, from a beta distribution."""

    def __init__(self, incidences: Ints, plots: int) -> None:
        self.plots = plots
        self.species = np.bincount(incidences, minlength=plots + 1)[1:]  # by the number of plots that they are in

        # The beta distribution's two shapes are fitted in logarithms, from four starts in case of a lesser peak.
        starts = [(alpha, beta) for alpha in (-6.0, -1.0) for beta in (-1.0, 3.0)]
        peaks = [optimize.minimize(self._cost, start, method="Nelder-Mead", bounds=[(-9, 9)] * 2) for start in starts]
        self.shapes = np.exp(min(peaks, key=lambda peak: peak.fun).x)

    @staticmethod
    def _chance_seen(shapes: Floats, plots: float) -> float:
        """The chance that a species is in at least one of so many plots."""
        alpha, beta = shapes
        return -math.expm1(special.betaln(alpha, beta + plots) - special.betaln(alpha, beta))

    def _cost(self, log_shapes: Floats) -> float:
        """Minus the log-likelihood of the incidences, under a beta-binomial law without its zeros."""
        alpha, beta = shapes = np.exp(log_shapes)
        present = np.arange(1, self.plots + 1)
        logs = special.betaln(alpha + present, beta + self.plots - present) - special.betaln(alpha, beta)
        log_seen = math.log(max(self._chance_seen(shapes, self.plots), 1e-300))
        return float(-self.species @ (logs - log_seen))

    def richness(self, wanted: float) -> float:
        """The richness of so many plots."""
        growth = self._chance_seen(self.shapes, wanted) / self._chance_seen(self.shapes, self.plots)
        return float(self.species.sum() * growth)


def unthinned_richness(abundances: Ints, fraction: float, speciation: float) -> float:
    """The richness of a neutral community, from the abundances in a random `fraction` of it.

    The species that a thin sample misses are young and rare, and follow a log-series. A sample then has θx singletons,
    where x = fraction ÷ (fraction + speciation), and the whole has θ ln(1 + x (1 ÷ fraction − 1)) more species.
    """
    x = fraction / (fraction + speciation)
    theta = np.count_nonzero(abundances == 1) / x
    return float(np.count_nonzero(abundances) + theta * math.log1p(x * (1 / fraction - 1)))
