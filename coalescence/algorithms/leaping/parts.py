"""A kernel's jumps as normal ones of various variances, and what they add up to in a span of each level.

Clark's kernel is such a mixture: its variance is u ÷ 2g, where g has a gamma distribution of shape p. So is a normal
one. Many uniform jumps add up to what a mixture with the same moments does.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from coalescence.algorithms.leaping.variances import ZERO, Distribution, added, poisson_sum
from coalescence.digits import to_digits
from coalescence.frozen.leaping import FEWEST_UNIFORM, LARGEST_TABLED_CUTOFF, LONG_JUMPS, TICK, WIDE_VARIANCE
from coalescence.kernels.elementary import exp, log
from coalescence.kernels.jit import Floats
from coalescence.model.dispersal.jumps import Shape, gauss_legendre, masses

WIDE, NARROW = range(2)  # a jump's variance is from WIDE_VARIANCE up, or it is not
LARGEST_EXPONENT = 600.0  # which keeps an exponential finite
TILTS = 2.0 ** np.arange(-36, 3, 0.125)  # the exponents for Chernoff's bound


class JumpMoments(NamedTuple):
    """The moments of some of a kernel's jumps, along one axis and after rounding.

    Each is a sum that is weighted by the jumps' chances.
    """

    variances: Distribution  # its weights add up to those chances
    fourth: float  # the fourth cumulant, given the variance
    fourth_by_variance: float  # that times the variance
    sixth: float  # the sixth cumulant, without its sign
    growth: Floats  # [WIDE or NARROW, tilt]: at least the moment generating function less 1, in any direction


class Part(NamedTuple):
    """The short jumps of one kind in a span."""

    jumps: float  # their mean number, if they are summed one by one
    variances: Distribution | None  # of their sum, along an axis
    fourths: Floats  # the sum's fourth cumulant, for each of those variances
    sixth: float  # its sixth cumulant, for each unit of variance
    growth: Floats  # as in `JumpMoments`, for all the span's jumps
    long_rate: float  # of the long ones, which are drawn beforehand, in a tick


def _exp(value: float) -> float:
    """Our own exponential, which gives the same bits on every machine."""
    with np.errstate(over="ignore"):
        return exp(value)


def _log(value: float) -> float:
    with np.errstate(over="ignore"):
        return log(value)


def _growth(variance: float, lengths: Floats, chances: Floats) -> Floats:
    """An upper bound on the moment generating function less 1, at each tilt, for jumps of these lengths.

    The term of second order is the same in all directions. The others are no more than along the jump itself.
    """
    spans = np.minimum(np.outer(TILTS, lengths), LARGEST_EXPONENT)
    # cosh s − 1 − s²/2 starts as s⁴/24. For a small s a bound on that is used, since the difference would be noise.
    rest = np.where(spans < 0.1, spans**4 / 23, np.cosh(spans) - 1 - spans * spans / 2)
    growth: Floats = TILTS * TILTS * variance / 2 + rest @ chances
    return growth


def _on_lattice(shape: Shape, reach: int) -> tuple[Floats, Floats, Floats]:
    """The squares of x and y, and the chances, of the jumps in one quadrant that stand for all four."""
    x, y = np.indices((reach + 1, reach + 1), float).reshape(2, -1)
    copies_across = 1 + (x > 0)  # a jump off an axis has a mirror image
    copies_down = 1 + (y > 0)
    return x * x, y * y, masses(shape, reach).cells.ravel() * copies_across * copies_down


def _sum(terms: Floats) -> float:
    return math.fsum(terms.tolist())


def normal_jumps(variances: Floats, chances: Floats) -> JumpMoments:
    """The moments of normal jumps that have these variances with these chances."""
    # Rounding a wide jump adds the cumulants of a uniform error. Narrow ones are summed cell by cell.
    rounded = variances + 1 / 12
    fourths = np.full(len(chances), -1 / 120)
    sixths = np.full(len(chances), 1 / 252)
    wide = variances >= WIDE_VARIANCE
    growth = np.zeros((2, len(TILTS)))
    exponents = np.outer(TILTS * TILTS / 2, rounded[wide])  # a normal's generating function is exp(tilt² variance ÷ 2)
    growth[WIDE] = np.expm1(np.minimum(exponents, LARGEST_EXPONENT)) @ chances[wide]
    for number in np.flatnonzero(~wide):
        sigma = math.sqrt(variances[number])
        across, down, cells = _on_lattice(Shape(sigma), int(8 * sigma) + 1)
        second = _sum(cells * across)
        fourth = _sum(cells * (across * across))
        sixth = _sum(cells * (across * across * across))
        rounded[number] = second
        # The cumulants of a symmetric variable, from its moments.
        fourths[number] = fourth - 3 * second * second
        sixths[number] = abs(sixth - 15 * fourth * second + 30 * second * second * second)
        growth[NARROW] += chances[number] * _growth(second, np.sqrt(across + down), cells)
    return JumpMoments(
        variances=Distribution(rounded, chances),
        fourth=_sum(chances * fourths),
        fourth_by_variance=_sum(chances * (fourths * rounded)),
        sixth=_sum(chances * sixths),
        growth=growth,
    )


def _normal_parts(
    first: JumpMoments, bands: Iterator[tuple[JumpMoments, float]], summed: float, long_rate: float
) -> Iterator[Part]:
    """Yield the part of the normal jumps for each level in turn.

    `first` has the jumps that are short for level 0. For each later level, `bands` has those that stop being long
    there, and the rate of the rest.
    """
    events = float(TICK)
    total = ZERO
    band = first
    # Running sums over the jumps that are short so far, each weighted by its chance.
    mean = square = fourth = fourth_by_variance = sixth = 0.0
    growth = np.zeros((2, len(TILTS)))
    while True:
        values, chances = band.variances
        # A span is two of the level below, and the jumps that have just stopped being long.
        total = added(added(total, total), poisson_sum(values, chances * events))
        mean = mean + _sum(values * chances)
        square = square + _sum(values * values * chances)
        fourth = fourth + band.fourth
        fourth_by_variance = fourth_by_variance + band.fourth_by_variance
        sixth = sixth + band.sixth
        growth = growth + band.growth
        # The sum's fourth cumulant is found by regression on its variance, which is exact if all jumps are alike.
        slope = fourth_by_variance / (square or 1)
        fourths = events * fourth + slope * (total.values - events * mean)
        yield Part(events * summed, total, fourths, sixth / (mean or 1), events * growth, long_rate)
        band, long_rate = next(bands)
        events = 2 * events


def log_gamma(shape: Shape) -> float:
    """The logarithm of Γ(p + 1), to digits that are the same on every machine."""
    return to_digits(math.lgamma(shape.p + 1), 13)


def cut_at(shape: Shape, level: int) -> float:
    """The logarithm of g, below which a jump of Clark's kernel is long.

    The share of g below a small x is xᵖ ÷ Γ(p + 1). The cut is where that gives LONG_JUMPS in a span of this level.
    """
    return (_log(LONG_JUMPS / TICK / 2.0**level) + log_gamma(shape)) / shape.p


def clark_jumps(shape: Shape, low: float, high: float) -> tuple[Floats, Floats]:
    """The variances of Clark's kernel and their chances, by quadrature between two logarithms of g."""
    p = shape.p
    nodes, weights = gauss_legendre(4)
    # The gamma distribution has next to nothing beyond these limits.
    high = min(high, _log(p + 12 * math.sqrt(p) + 35))
    low = min(max(low, _log(p) - 35 / p - 12 / math.sqrt(p)), high)
    pieces = int((high - low) * 4 * math.sqrt(max(p, 1))) + 1
    width = (high - low) / pieces
    positions = np.arange(pieces)[:, None] + nodes  # of each piece's nodes, in widths from the low end
    logs = (low + positions * width).ravel().tolist()
    g = [_exp(value) for value in logs]
    # The logarithm of a gamma variate g has the density gᵖ exp(−g) / Γ(p).
    scale = _log(p) - log_gamma(shape)
    densities = np.array([_exp(p * value - variate + scale) for value, variate in zip(logs, g, strict=True)])
    variances = shape.u / 2 / np.maximum(g, 1e-100)
    return variances, densities * np.tile(weights, pieces) * width


def core_parts(shape: Shape, leaving: float) -> Iterator[Part]:
    """For each level in turn, the part that stands for all jumps but the uniform ones."""
    if not shape.p:
        share = 1 - shape.long_probability
        none = normal_jumps(np.zeros(0), np.zeros(0))
        first = normal_jumps(np.array([shape.sigma * shape.sigma]), np.array([share]))
        return _normal_parts(first, itertools.repeat((none, 0.0)), share * leaving, 0.0)

    def band(level: int) -> tuple[JumpMoments, float]:
        """The jumps that stop being long at a level, and the rate of those that still are."""
        jumps = clark_jumps(shape, cut_at(shape, level), cut_at(shape, level - 1))
        return normal_jumps(*jumps), LONG_JUMPS / 2.0**level

    first = normal_jumps(*clark_jumps(shape, cut_at(shape, 0), math.inf))
    return _normal_parts(first, map(band, itertools.count(1)), 1.0, LONG_JUMPS)


def _uniform_moments(cutoff: float) -> tuple[float, float, float, float]:
    """The moments of a rounded uniform jump: E x², E x²y², E x⁴y² ÷ 3, and the fourth cumulant given the variance.

    If it is taken for a normal jump of random variance, the first three are the moments of that variance.
    """
    if cutoff > LARGEST_TABLED_CUTOFF:  # by the formulas for a length that is uniform up to the cutoff
        area = cutoff * cutoff
        return area / 6 + 1 / 12, area * area / 40 + area / 36, area * area * area / 336, -1 / 120
    across, down, cells = _on_lattice(Shape(0.0, 1.0, cutoff), int(cutoff) + 1)
    variance = _sum(cells * across)
    square = _sum(cells * across * down)
    cube = _sum(cells * across * across * down) / 3
    fourth = _sum(cells * across * across) - 3 * square
    return variance, square, cube, fourth


def uniform_parts(shape: Shape) -> Iterator[Part]:
    """For each level in turn, the part that stands for the kernel's uniform jumps."""
    cutoff = shape.cutoff
    rate = TICK * shape.long_probability
    variance, square, cube, fourth = _uniform_moments(cutoff)
    nothing = np.zeros((2, len(TILTS)))
    growth = nothing.copy()
    # The far end of each of 64 equal classes of length, and the half diagonal that rounding to a cell may add.
    longest_in_class = np.arange(1, 65) / 64 * cutoff + 0.71
    growth[NARROW] = _growth(variance, longest_in_class, np.full(64, 1 / 64))
    # The jumps are replaced by a Poisson number of `steps` that each add the variance `step`, and by a constant shift.
    # Those are chosen to have the same first three cumulants.
    step = cube / square if square > 1e-12 else 1.0
    steps = square / (step * step)
    count = rate  # the mean number of uniform jumps in a span, which doubles with each level
    total = poisson_sum(np.array([step]), np.array([steps * rate]))
    while True:
        if count <= LONG_JUMPS or not variance:  # so few that they count as long, and are drawn beforehand
            yield Part(0.0, None, nothing, 0.0, nothing, rate if variance else 0.0)
        else:
            shifted = Distribution(total.values + count * (variance - steps * step), total.weights)
            are_enough = count >= FEWEST_UNIFORM * max(1, 16 / cutoff)  # short jumps need more, to hide the cells
            mixture = shifted if are_enough else None
            sixth = abs(fourth) * (1 / variance + 15)
            yield Part(count, mixture, np.full(len(total.values), count * fourth), sixth, count * growth, 0.0)
        count = 2 * count
        total = added(total, total)
