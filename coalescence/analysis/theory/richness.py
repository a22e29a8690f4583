"""Expected richness in neutral models. The numbers of equations are those of Tyree (2021), appendix B."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from coalescence.kernels.jit import Floats

_TERMS = 64
TRACKED = 3000  # individuals or lineages whose number is followed exactly


def diversity(size: float, rate: float) -> float:
    """The biodiversity number θ, or the immigration number γ, of a community of this size.

    It has `size` where the textbooks have `size` − 1, since a parent may be in its offspring's place.
    """
    return size * rate / (1 - rate) if rate < 1 else math.inf


def ewens(theta: float, sampled: ArrayLike) -> Floats:
    """The mean richness of a sample, θ (ψ(θ + n) − ψ(θ)): equation B.1, in a form that is exact when θ dwarfs n."""
    sampled = np.asarray(sampled, float)
    if theta == math.inf:
        return sampled
    # The first terms of the digamma function's recurrence are summed, and its asymptotic series gives the rest.
    # Those are ψ(x) = ψ(x + 1) − 1 ÷ x, and ψ(x) ≈ ln x − 1 ÷ 2x − 1 ÷ 12x² + 1 ÷ 120x⁴.
    starts = theta + np.arange(_TERMS)
    sizes = sampled[..., None]
    head = (sizes * theta / (starts * (starts + sizes))).sum(axis=-1)
    low, high = theta + _TERMS, theta + _TERMS + sampled
    leading_terms = np.log1p(sampled / low) + sampled / (2 * low * high)
    tail = leading_terms + (low**-2 - high**-2) / 12 - (low**-4 - high**-4) / 120
    result: Floats = head + theta * tail
    return result


def over_immigrants(gamma: float, sampled: int, richness: Callable[[Floats], Floats]) -> float:
    """The mean of a function of the number of immigrant ancestors of a sample: the sum in equation B.3."""
    if gamma == math.inf:
        return float(richness(np.array([float(sampled)]))[0])
    # Individual i, counted from 0, has an ancestor of its own with probability γ ÷ (γ + i).
    first = gamma / (gamma + np.arange(min(sampled, TRACKED)))
    mean = float(ewens(gamma, sampled))
    if mean > TRACKED / 4 and sampled > TRACKED:  # so many that two points, a deviation each way, stand for all
        # The variance is Σ p (1 − p) over the individuals, and Σ p² is a difference of trigamma functions.
        variance = mean - gamma**2 * (special.polygamma(1, gamma) - special.polygamma(1, gamma + sampled))
        spread = math.sqrt(min(max(variance, 0.0), mean))
        return float(richness(np.array([mean - spread, mean + spread])).mean())
    chances = np.ones(1)
    for chance in first:
        chances = np.convolve(chances, [1 - chance, chance])
    if sampled > TRACKED:  # the later ones are rare, and so together Poisson
        counts = np.arange(TRACKED)
        later = max(mean - first.sum(), 0.0)
        poisson = np.exp(special.xlogy(counts, later) - special.gammaln(counts + 1) - later)
        chances = np.convolve(chances, poisson)
    return float(chances @ richness(np.arange(len(chances), dtype=float)))


def distinct_draws(size: int, draws: Floats) -> Floats:
    """How many different individuals of a community are met, on average, in so many draws."""
    if size > 1:
        return -size * np.expm1(draws * math.log1p(-1 / size))
    return np.minimum(draws, 1.0)


def protracted(size: int, sampled: int, rate: float, first: float, last: float) -> float:
    """Non-spatial richness if lineages may speciate only from `first` on, and must at `last`; times in events.

    The number of lineages is a pure death process. It is followed by its mean while it is in the thousands,
    and then by its master equation.
    """
    lineages = float(sampled)
    species = 0.0
    spans = []  # the speciation rate of each, and the part of its duration that is left for the master equation
    for speciation, duration in ((0.0, first), (rate, last - first)):
        if lineages > TRACKED and duration > 0:
            lineages, gained, used = _descend(size, lineages, speciation, duration)
            species += gained
            duration -= used
        spans.append((speciation, duration))
    if lineages > TRACKED:
        return species + lineages

    # The richness still to come from each number of lineages: first at the end, and then back to the start.
    counts = np.arange(math.ceil(lineages) + 1, dtype=float)
    expected = ewens(diversity(size, rate), counts) if last == math.inf else counts
    for speciation, duration in reversed(spans):
        if 0 < duration < math.inf:
            expected = _look_back(size, expected, speciation, duration)
    return species + float(np.interp(lineages, counts, expected))


def _descend(size: int, lineages: float, speciation: float, duration: float) -> tuple[float, float, float]:
    """The lineages left, the species gained and the time taken, until few lineages are left or time is up."""
    merging = (1 - speciation) / size
    # dk/dt = −merging k² − linear k, so 1/k + merging/linear grows exponentially.
    linear = (speciation - merging) or 1e-300
    growth = (1 / TRACKED - 1 / lineages) / (linear / lineages + merging)
    needed = math.log1p(linear * growth) / linear  # the time until TRACKED are left
    if needed <= duration:
        left = float(TRACKED)
        duration = needed
    else:
        left = 1 / (1 / lineages + (linear / lineages + merging) * math.expm1(linear * duration) / linear)
    theta = diversity(size, speciation)
    gained = float(ewens(theta, lineages) - ewens(theta, left)) if speciation else 0.0
    return left, gained, duration


def _look_back(size: int, expected: Floats, speciation: float, duration: float) -> Floats:
    """Given the richness to come for each number of lineages, find the same for a span of time earlier."""
    from scipy import integrate  # slow to load, and seldom needed

    counts = np.arange(len(expected))
    speciating = speciation * counts
    losing = speciating + (1 - speciation) * counts * (counts - 1) / size

    def change(_: float, values: Floats) -> Floats:
        result: Floats = speciating - losing * np.diff(values, prepend=0.0)
        return result

    # Each number of lineages depends only on itself and on the one below, which the two bands tell the solver.
    solved = integrate.solve_ivp(
        change, (0, duration), expected, "LSODA", t_eval=[duration], rtol=1e-9, atol=1e-9, lband=1, uband=0
    )
    return np.asarray(solved.y[:, -1])


def contiguous(sampled: float, neighbourhood: float, rate: float) -> float:
    """The mean richness of a circle in an endless landscape, by equations B.7 and B.8.

    `neighbourhood` is σ² × individuals per cell.
    """
    if rate == 1:
        return sampled
    area = sampled / neighbourhood
    effective = rate * math.log(1 / rate) / (1 - rate)
    radius = math.sqrt(area / math.pi)
    inner = math.sqrt(effective) * radius
    # The scaled Bessel functions, whose ratios are the same and which cannot overflow.
    outside = special.k0e(inner) / special.k1e(inner) / math.sqrt(effective)
    inside = special.i0e(radius) / special.i1e(radius)
    divisor = outside + inside
    return float(neighbourhood * (effective * area + 2 * math.pi * radius * (1 - effective) / divisor))


def ewens_octaves(theta: float, sampled: int) -> Floats:
    """The mean number of species with 1, 2 to 3, 4 to 7, … individuals, by Ewens's sampling formula."""
    octaves = []
    gammaln = special.gammaln
    for power in range(sampled.bit_length()):
        low = 1 << power
        high = min(2 * low, sampled + 1)
        edges = np.unique(np.linspace(low, high, 4097).round())  # a wide octave is summed in strips
        size = (edges[:-1] + edges[1:] - 1) / 2
        # Of n individuals, θ ÷ j × n! ÷ (n − j)! × Γ(n + θ − j) ÷ Γ(n + θ) species have j each.
        logs = gammaln(sampled + 1) - gammaln(sampled + 1 - size) + gammaln(sampled + theta - size)
        in_strips = np.diff(edges) * theta / size * np.exp(logs - gammaln(sampled + theta))
        octaves.append(in_strips.sum())
    return np.array(octaves)
