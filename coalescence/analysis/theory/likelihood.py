"""The exact chance of a sample's abundances: Ewens's formula, and Etienne's (2005) for limited immigration."""

import math

import numpy as np
from scipy.special import gammaln

from coalescence.kernels.jit import Floats, Ints, kernel, u64

NEGLIGIBLE = 40.0  # a term that is this far below the largest, in logarithms, is lost in rounding


@kernel
def _multiply(one: Floats, other: Floats, product: Floats) -> None:
    """Multiply two polynomials, whose coefficients are logarithms."""
    for power in range(len(product)):
        first, last = max(power - len(one) + 1, 0), min(power, len(other) - 1)
        # The largest term is taken out of the sum, so that none overflows.
        largest = -np.inf
        for ancestors in range(first, last + 1):
            largest = max(largest, one[u64(power - ancestors)] + other[u64(ancestors)])
        total = 0.0
        for ancestors in range(first, last + 1):
            term = one[u64(power - ancestors)] + other[u64(ancestors)] - largest
            if term > -NEGLIGIBLE:
                total += math.exp(term)
        product[power] = largest + math.log(total)


def _ancestor_weights(abundances: Ints) -> Floats:
    """Etienne's log K(D, A), for each number of ancestors A from the richness to the sample's size."""
    weights = np.zeros(1)
    stirling = np.zeros(1)  # log s(n, a), the unsigned Stirling numbers of the first kind, for a from 1 to n
    for abundance in np.sort(abundances):
        for n in range(len(stirling), abundance):  # s(n + 1, a) = n s(n, a) + s(n, a − 1)
            same_ancestors = np.append(stirling + math.log(n), -np.inf)
            one_more = np.append(-np.inf, stirling)
            stirling = np.logaddexp(same_ancestors, one_more)
        # K is the product over the species of polynomials with the coefficients s(n, a) (a − 1)! ÷ s(n, 1).
        of_species = stirling + gammaln(np.arange(abundance) + 1) - stirling[0]
        product = np.empty(len(weights) + abundance - 1)
        _multiply(weights, of_species, product)
        weights = product
    return weights


class Likelihood:
    """A census's log-likelihood, by θ and Etienne's I. Without `immigration` the community is its own source."""

    def __init__(self, abundances: Ints, *, immigration: bool) -> None:
        self.size = int(abundances.sum())
        self.richness = len(abundances)
        _, repeats = np.unique(abundances, return_counts=True)  # how many species have each abundance

        # The factor that both formulas share: size! ÷ (the product of the abundances × that of the repeats!).
        self.constant = gammaln(self.size + 1) - np.log(abundances).sum() - gammaln(repeats + 1).sum()
        self.weights = _ancestor_weights(abundances) if immigration else None

    def _rising(self, start: float) -> float:
        """The logarithm of start × (start + 1) × …, with a factor for each individual."""
        if start < 1e3 * self.size:
            return float(gammaln(start + self.size) - gammaln(start))
        # Beyond that, the difference of two huge logarithms would lose its digits.
        return self.size * math.log(start) + float(np.log1p(np.arange(self.size) / start).sum())

    def __call__(self, theta: float, immigrants: float = math.inf) -> float:
        head = float(self.constant) + self.richness * math.log(theta)
        if self.weights is None or immigrants == math.inf:
            return head - self._rising(theta)
        ratios = np.cumsum(np.log(immigrants / (theta + np.arange(self.size))))  # log I^A ÷ (θ)_A
        terms = self.weights + ratios[self.richness - 1 :]
        top = terms.max()  # which is taken out of the sum, so that no term overflows
        log_sum = top + math.log(np.exp(terms[terms > top - NEGLIGIBLE] - top).sum())
        return head - self._rising(immigrants) + float(log_sum)


def _ancestors(count: int, newcomers: float, random: np.random.Generator) -> Ints:
    """Draw from Hoppe's urn: each in turn is new, or copies an earlier one. Returns each one's family, from 0."""
    earlier = np.arange(count)
    new = random.random(count) * (1 + earlier / newcomers) < 1  # with the chance newcomers ÷ (newcomers + earlier)
    parents = np.where(new, earlier, (random.random(count) * earlier).astype(int))
    while not new[parents].all():  # each round doubles how far back the links reach
        parents = parents[parents]
    return np.asarray(np.cumsum(new)[parents] - 1)


def draw_abundances(size: int, theta: float, immigrants: float, random: np.random.Generator) -> Ints:
    """Draw a sample's abundances from Etienne's distribution: first its immigrants, and then their species."""
    ancestors = _ancestors(size, immigrants, random)
    species_of_ancestors = _ancestors(int(ancestors.max()) + 1, theta, random)
    return np.bincount(species_of_ancestors[ancestors])
