"""When lineages leave the exact process, and how long each level lasts. It depends on the model alone."""

import math

from coalescence.frozen.multiscale import EXACT_EVENTS, WORTH_COARSENING
from coalescence.model.model import Model
from coalescence.model.rules import Rules


def resolution_of(model: Model) -> float:
    return model.config.algorithm.resolution or 1.0


def exact_time(rules: Rules, resolution: float) -> float:
    return EXACT_EVENTS * resolution / rules.fastest


def age_at(first_age: float, level: int) -> float:
    """At which a level starts. Ages count from the sample, or from the latest change of the habitat."""
    return math.ldexp(first_age, level - 1) if level else 0.0


def handover(model: Model, sample_time: float) -> tuple[float, float]:
    """The time from which the first coarse level's age counts, and that at which it starts. Both may be infinite."""
    end = model.turning_points(sample_time)[-1]
    changes = [time for time in model.epochs.times if sample_time < time < end]
    for origin, stop in zip([sample_time, *changes], [*changes, end], strict=True):
        exact = exact_time(model.epoch_at(origin).rules, resolution_of(model))
        if stop - origin > WORTH_COARSENING * exact:
            return origin, origin + exact
    return math.inf, math.inf
