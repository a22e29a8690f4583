"""Distributions of variances, as a few hundred weighted values.

Only basic arithmetic is used, so that they are the same on every machine.
"""

import math
from typing import NamedTuple

import numpy as np

from coalescence.frozen.leaping import NEGLIGIBLE
from coalescence.kernels.jit import Floats, i64, inline, kernel, u64
from coalescence.kernels.machine import bits_of, float_of

# A value's bin is its leading bits as a float, so a bin is a sixteenth of a doubling.
# The first is for all that are as good as 0.
_SHIFT = 48
_FIRST_BIN = (1023 - 45) << 4  # the leading bits of 2⁻⁴⁵
_BINS = 160 << 4


class Distribution(NamedTuple):
    values: Floats
    weights: Floats


ZERO = Distribution(np.zeros(1), np.ones(1))


@inline
def _lower_edge(number: int) -> float:
    """The least value in a bin."""
    return float_of(u64(number + _FIRST_BIN) << u64(_SHIFT))


@kernel
def _add_up(one: Distribution, other: Distribution, moments: Floats, result: Distribution) -> int:
    """Write the distribution of a sum into `result`, and return how many values it has.

    Each bin keeps two values, which match its first three moments.
    """
    for first in range(len(one.values)):
        for second in range(len(other.values)):
            value = one.values[first] + other.values[second]
            weight = one.weights[first] * other.weights[second]
            # The leading bits of a float grow with its logarithm, so they number bins that widen.
            leading = i64(bits_of(value) >> u64(_SHIFT))
            number = min(max(leading - _FIRST_BIN, 0), _BINS - 1)
            above = value - _lower_edge(number)
            for power in range(4):
                moments[number, power] += weight
                weight *= above

    # Turn each bin's moments, which are taken from its lower edge, back into values. The lowest bin counts as 0.
    count = 0
    for number in range(_BINS):
        weight = moments[number, 0]
        edge = _lower_edge(number)
        if weight < NEGLIGIBLE:
            continue
        mean = moments[number, 1] / weight
        square = moments[number, 2] / weight
        cube = moments[number, 3] / weight
        variance = square - mean * mean
        result.values[count] = edge + mean if number else 0.0
        result.weights[count] = weight
        count += 1
        if number and variance > 1e-9 * edge * edge:  # or else its mean alone stands for it
            # The two nodes of Gauss's rule, which are the roots of a quadratic.
            skew = (cube - 3.0 * mean * variance - mean * mean * mean) / (2.0 * variance)
            half_gap = math.sqrt(skew * skew + variance)
            result.values[count - 1] = edge + mean + skew - half_gap
            result.weights[count - 1] = weight * (0.5 + 0.5 * skew / half_gap)
            result.values[count] = edge + mean + skew + half_gap
            result.weights[count] = weight * (0.5 - 0.5 * skew / half_gap)
            count += 1
    return count


def added(one: Distribution, other: Distribution) -> Distribution:
    """The distribution of the sum of a draw from each."""
    result = Distribution(np.empty(2 * _BINS), np.empty(2 * _BINS))
    count = _add_up(one, other, np.zeros((_BINS, 4)), result)
    weights = result.weights[:count]
    return Distribution(result.values[:count], weights / math.fsum(weights.tolist()))


def poisson_sum(values: Floats, rates: Floats) -> Distribution:
    """The distribution of a sum in which each value occurs a Poisson number of times, with its rate as the mean."""
    total = math.fsum(rates.tolist())
    # It is found for rates below a quarter, where the series is short, and then added to itself.
    _, exponent = math.frexp(total)  # the total is below 2 to this power
    doublings = max(exponent + 2, 0)
    result = ZERO
    rates = rates / 2.0**doublings
    # The exponential series, by Horner's rule. `added` scales the weights, so the sum so far is kept apart.
    scale = 1.0
    if total:
        for term in range(10, 0, -1):
            product = added(result, Distribution(values, rates / math.fsum(rates.tolist())))
            share = scale * total / 2.0**doublings / term
            scale = 1.0 + share
            with_constant_term = np.append(product.weights * share, 1.0)  # which is the weight of the value 0
            result = Distribution(np.append(product.values, 0.0), with_constant_term / scale)
    for _ in range(doublings):
        result = added(result, result)
    return result
