"""How far each uncertain assumption moves an outcome, by a linear regression over the replicates."""

from typing import Any

import numpy as np

from coalescence.analysis.measures.estimates import rounded
from coalescence.config.ranges import measured
from coalescence.config.uncertain import Assumption, range_of
from coalescence.kernels.jit import Floats

SPARE_REPLICATES = 3  # effects cannot be told from chance without so many more replicates than effects


def _columns(key: str, assumption: Assumption, drawn: list[Any]) -> tuple[list[Any], Floats]:
    """The values of an assumption to compare, and its columns of the regression's design, as [replicate, column].

    A range has one column, for the position within it. A list has one for each value but the first.
    """
    if isinstance(assumption, dict):
        span = range_of(key, assumption)
        positions = [span.position_of(measured(value)[0]) for value in drawn]
        return [assumption["from"], assumption["to"]], np.array(positions)[:, None]
    seen: list[Any] = []
    for value in assumption:
        if value in drawn and value not in seen:
            seen.append(value)
    indicators = [[float(value == other) for other in seen[1:]] for value in drawn]
    return seen, np.array(indicators)


def influences(assumptions: dict[str, Assumption], drawn: list[dict[str, Any]], outcomes: Floats) -> list[Any]:
    """An entry for each assumption, from that which moves the outcome most. There are none for too few replicates.

    An entry's `means` are the outcome at each of its `values`, with the other assumptions as they were on average.
    Its `swing` is the gap between the highest and the lowest of those, and `error` the standard error of that gap.
    """
    parts = {}
    for key, assumption in assumptions.items():
        parts[key] = _columns(key, assumption, [values[key] for values in drawn])
    design = np.hstack([columns for _, columns in parts.values()])
    centres = design.mean(axis=0)
    design = design - centres
    effects = design.shape[1]
    if len(outcomes) < effects + SPARE_REPLICATES or not effects or np.linalg.matrix_rank(design) < effects:
        return []

    # Ordinary least squares.
    inverse = np.linalg.inv(design.T @ design)
    slopes = inverse @ design.T @ outcomes
    residuals = outcomes - outcomes.mean() - design @ slopes
    covariance = inverse * (residuals @ residuals) / (len(outcomes) - effects - 1)

    entries: list[dict[str, Any]] = []
    first = 0
    for key, (values, columns) in parts.items():
        own = slice(first, first + columns.shape[1])
        first = own.stop
        settings = np.eye(len(values))[:, 1:]  # [value, column]: this assumption's columns at each of its values
        means = outcomes.mean() + (settings - centres[own]) @ slopes[own]
        contrast = settings[means.argmax()] - settings[means.argmin()]
        error = float(np.sqrt(contrast @ covariance[own, own] @ contrast))
        swing = {"swing": rounded(np.ptp(means)), "error": rounded(error)}
        entries.append({"key": key, "values": values, "means": list(map(rounded, means.tolist()))} | swing)
    return sorted(entries, key=lambda entry: -entry["swing"])
