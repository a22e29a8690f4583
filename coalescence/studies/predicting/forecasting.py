"""From the runs and the census to a richness with its interval, and to a check of the method on the census itself.

No real forest is neutral, so no one way is trusted. The estimate is the geometric mean of up to three: the model's by
the census's richness, the model's by its richness and its uniques, and Shen and He's where that applies.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from coalescence.analysis.theory.extrapolation import ShenHe, chao
from coalescence.findings import Interval
from coalescence.frozen.predicting import NEAREST_SHARE
from coalescence.kernels.jit import Flags, Floats, Ints
from coalescence.studies.fitting.result import CREDIBLE
from coalescence.studies.predicting.survey import richness_and_uniques

WHOLE = 0  # the row of the whole census, which those of its parts follow
RICHNESS, UNIQUES = range(2)  # the two columns of each row

DEVIATIONS = float(special.ndtri((1 + CREDIBLE) / 2))  # the standard deviations to either end of an interval


class Forecast(NamedTuple):
    """A normal distribution of the log of a richness."""

    mean: float
    variance: float

    def interval(self, least: float, most: float) -> Interval:
        """The richness and its interval, each kept between what is possible at `least` and at `most`."""
        margin = DEVIATIONS * math.sqrt(self.variance)
        logs = {"estimate": self.mean, "low": self.mean - margin, "high": self.mean + margin}
        possible = {name: min(max(math.exp(log), least), most) for name, log in logs.items()}
        return Interval({name: round(value, 1) for name, value in possible.items()}, CREDIBLE)


def _regressed(gaps: Floats, outcomes: Floats) -> Forecast:
    """The outcome of a run whose statistics have no gap to the census's, by least squares."""
    design = np.column_stack([np.ones(len(gaps)), gaps])
    inverse = np.linalg.pinv(design.T @ design)
    slopes = inverse @ design.T @ outcomes
    scatter = np.var(outcomes - design @ slopes, ddof=design.shape[1])
    # With no gap the outcome is the intercept. Its variance is a run's own scatter, plus the intercept's uncertainty.
    return Forecast(float(slopes[0]), float(scatter * (1 + inverse[0, 0])))


def forecast(runs: Floats, outcomes: Floats, census: Ints, shen_he: float | None) -> Forecast:
    """A target's forecast from its `outcomes` in the runs. `runs` and `census` have a richness and its uniques."""
    offsets = np.array([0, 1])  # there may be no uniques, and 0 has no logarithm
    gaps = np.log(runs + offsets) - np.log(census + offsets)
    logs = np.log(np.maximum(outcomes, 1))
    by_richness = _regressed(gaps[:, [RICHNESS]], logs)
    by_uniques = _regressed(gaps, logs)
    means = [by_richness.mean, by_uniques.mean, *([math.log(shen_he)] if shen_he else [])]
    # Where the ways disagree, the census is unlike the model, and the answer is so much the less sure.
    return Forecast(float(np.mean(means)), by_uniques.variance + float(np.var(means, ddof=1)))


class Validation(NamedTuple):
    """How well halves of the census foretold the whole."""

    report: dict[str, Any]
    excess: float  # the variance that the intervals lacked, for each doubling of the sample


def validate(runs: Floats, present: Flags, sizes: Ints, parts: Flags) -> Validation:
    """Foretell a census's richness from each of its parts. `runs` is `richness_and_uniques` of each run."""
    census = richness_and_uniques(present, parts)
    truth = census[WHOLE, RICHNESS]
    estimates: dict[str, list[float]] = {"model": [], "chao": [], "shen_he": []}
    variances = []
    for row, part in enumerate(parts, start=1):
        incidences = present[part].sum(axis=0)
        wanted = part.sum() * sizes.sum() / sizes[part].sum()  # the whole census, in plots of this part's mean size
        estimates["chao"].append(chao(incidences, int(part.sum()), wanted))
        estimates["shen_he"].append(ShenHe(incidences, int(part.sum())).richness(wanted))
        # The model learns from the runs in which this part is about as rich as it is in the census.
        gaps = np.log(runs[:, row, RICHNESS] / census[row, RICHNESS])
        by_nearness = np.argsort(np.abs(gaps), kind="stable")
        nearest = runs[by_nearness[: math.ceil(NEAREST_SHARE * len(runs))]]
        found = forecast(nearest[:, row], nearest[:, WHOLE, RICHNESS], census[row], estimates["shen_he"][-1])
        estimates["model"].append(max(math.exp(found.mean), census[row, RICHNESS]))
        variances.append(found.variance)

    report: dict[str, Any] = {"from_plots": int(parts[0].sum()), "to_plots": len(present), "parts": len(parts)}
    report["richness"] = int(truth)
    for name, values in estimates.items():
        errors = np.array(values) / truth - 1
        report[name] = {"error": round(float(np.abs(errors).mean()), 3), "bias": round(float(errors.mean()), 3)}
    squares = np.log(np.array(estimates["model"]) / truth) ** 2
    is_within_interval = squares <= DEVIATIONS**2 * np.array(variances)
    report["model"]["covered"] = round(float(is_within_interval.mean()), 2)

    # What the model's own variance leaves of the squared errors is shared among the doublings of the sample.
    unexplained = max(float(np.mean(squares - variances)), 0.0)
    doublings = math.log2(len(present) / parts[0].sum())
    return Validation(report, unexplained / doublings)
