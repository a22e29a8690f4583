"""Means over replicates, how sure they are, and how widely the replicates themselves range."""

import math

import numpy as np

from coalescence.digits import to_digits
from coalescence.findings import Interval
from coalescence.kernels.jit import Records

CONFIDENCE = 0.95
RANGE = 0.05, 0.95


def rounded(value: float) -> float | None:
    """A value to digits that are the same on every machine, or None for NaN."""
    return None if math.isnan(value) else to_digits(value, 10) + 0.0  # which turns −0 into 0


def estimates_of(values: Records, *, with_range: bool = True) -> list[Interval]:
    """The mean of each column of [replicate, column], with Student's t interval. One replicate has no error."""
    from scipy.special import stdtrit

    count = len(values)
    means = values.mean(axis=0)
    errors = values.std(axis=0, ddof=1) / math.sqrt(count) if count > 1 else np.full(len(means), math.nan)
    margins = errors * stdtrit(max(count - 1, 1), (1 + CONFIDENCE) / 2)
    ranges = np.quantile(values, RANGE, axis=0).T.tolist()
    estimates = []
    for mean, error, margin, ends in zip(means.tolist(), errors.tolist(), margins.tolist(), ranges, strict=True):
        numbers = {"mean": mean, "error": error, "low": mean - margin, "high": mean + margin}
        estimate = Interval({name: rounded(number) for name, number in numbers.items()}, CONFIDENCE)
        if with_range:
            estimate["range"] = list(map(rounded, ends))
        estimates.append(estimate)
    return estimates


def estimates_of_counts(values: Records) -> list[Interval]:
    """Like `estimates_of`, for whole numbers that may be 0 in nearly every replicate, such as the species lost.

    A few replicates then hide how far such a number scatters. So the interval reaches away from 0 as a score interval
    does: a mean that is d further out needs d more events to a replicate, and they would add d to its variance.
    """
    from scipy.special import ndtri, stdtrit

    count = len(values)
    estimates = estimates_of(values)
    if count == 1:
        return estimates
    deviations = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2))
    # The margin d solves d² = (t² × variance + z² × d) ÷ count, with Student's t and the normal z.
    half = float(ndtri((1 + CONFIDENCE) / 2)) ** 2 / count / 2
    for estimate in estimates:
        margin = half + math.hypot(half, deviations * estimate["error"])
        if estimate["mean"] >= 0:
            estimate["high"] = rounded(estimate["mean"] + margin)
        if estimate["mean"] <= 0:
            estimate["low"] = rounded(estimate["mean"] - margin)
    return estimates
