"""How much work a model is, roughly. `auto` goes by these estimates, so they are part of an edition."""

import math
from typing import NamedTuple

import numpy as np

from coalescence.frozen.choice import AT_FIRST_PER_TRACED, BEFORE_LEAPS, PER_DOUBLING
from coalescence.frozen.skipping import FEWEST_IN_LANES, FEWEST_WINDOW_LINEAGES, SITES_PER_LINEAGE
from coalescence.model.dispersal.jumps import Shape
from coalescence.model.dispersal.narrow import fits_matrix, is_narrow
from coalescence.model.landscape.grid import bounds
from coalescence.model.model import Model
from coalescence.model.sampling.sample import Sample


class Choice(NamedTuple):
    """An algorithm, and why it was taken, in words for the user."""

    kind: str
    reason: str


def known_moving_share(model: Model) -> float:
    """The share of events that skipping must simulate even for a lone lineage, in the oldest habitat."""
    return model.epochs[-1].rules.landscape.typical_moving_share()


def true_moving_share(model: Model) -> float:
    """The share of events that leave their cell, which is exact where skipping sums a narrow kernel."""
    landscape = model.epochs[-1].rules.landscape
    if is_narrow(landscape):
        return landscape.jumps.leaving
    return known_moving_share(model)


def fewest_in_windows(edition: int, sites: int) -> float:
    """The lineages that it takes for skipping's windows to be quicker than its counts."""
    if edition < 3:
        return max(FEWEST_WINDOW_LINEAGES, sites / 8)
    return max(FEWEST_IN_LANES, sites / SITES_PER_LINEAGE)


def skips_in_windows(model: Model, sample: Sample, moving: float) -> bool:
    """Whether skipping would have enough lineages on a matrix to trace them in windows."""
    epoch = model.epochs[-1]
    edition = model.config.edition
    if not (epoch.traits.has_matrix or fits_matrix(epoch.rules.landscape, edition)):
        return False
    moving_individuals = float(epoch.demes.sum()) * moving
    lineages = min(sample.size, moving_individuals / AT_FIRST_PER_TRACED)
    return bool(lineages >= fewest_in_windows(edition, int(np.count_nonzero(epoch.demes))))


def events_each(model: Model, time: float) -> float:
    """The rough number of events for each sampled individual up to a time, if the landscape were well mixed."""
    horizon = min(time * model.epochs[0].rules.fastest, 1 / model.config.speciation[0])
    density = model.fraction
    # Of each sampled individual, 1 / (1 + density × t) lineages are left after t events. This is its integral.
    return float(np.log1p(density * horizon) / density)


class Workload(NamedTuple):
    """The rough size of a run.

    A sample's lineages coalesce quickly at first, and then a few survivors wander until they speciate.
    """

    model: Model
    individuals: int
    survivors: float
    horizon: float  # the events that each of them has
    cut: float  # the events after which leaping leaps, or has one lineage left
    leaps: bool

    def events(self, time: float = math.inf, *, leaping: bool = False) -> float:
        """The events up to this time after the sample. Leaps count as the events that would take as long."""
        config = self.model.config
        fastest = self.model.epochs[0].rules.fastest
        time = min(time, config.protracted.max_time if config.protracted else math.inf)
        # A survivor speciates after an exponential number of events, so this is its mean number by then.
        each = -self.horizon * math.expm1(-time * fastest / self.horizon)
        if leaping and each > self.cut:
            in_leaps = PER_DOUBLING * self.survivors * math.log2(each / self.cut) if self.leaps else 0.0
            each = self.cut + in_leaps
        return self.individuals * events_each(self.model, time) + self.survivors * each


def _variance(kernel: Shape) -> float:
    """The variance of a jump along one axis. Clark's is capped, since it is infinite for p ≤ 1."""
    sigma, long_probability, cutoff, u, p = kernel
    if p:
        return u / 2 / max(p - 1, 0.12)
    return (1 - long_probability) * sigma * sigma + long_probability * cutoff * cutoff / 6


def work_of(model: Model, sample: Sample) -> Workload:
    """Estimate the workload of a sample on a model's oldest habitat."""
    config = model.config
    epoch = model.epochs[-1]
    traits = epoch.traits
    rate = config.speciation[0]
    _, _, width, height = bounds(epoch.grid)
    barred_events = config.protracted.min_time * epoch.rules.fastest if config.protracted else 0.0
    horizon = 1 / rate + barred_events
    if traits.kernel and not traits.is_finite:
        # On an endless landscape some lineages never meet, and walk on until they speciate or begin to leap.
        variance = _variance(traits.kernel) + 1e-9
        deme = float(epoch.demes[-1] or epoch.population / (width * height))
        # Those that have escaped each other round the sample's middle, and along its edge. The factors are rough.
        from_middle = 25 * variance * deme / (2 + math.log(horizon))
        from_edge = 4 * deme * math.sqrt(sample.occupied * variance * rate)
        spread = from_middle + from_edge
        survivors = min(1 + spread, sample.size)
        leaps = traits.has_even_expanse
        if leaps:
            to_leave_map = 10 * width * height / variance if traits.has_map else 0.0
            cut = survivors * BEFORE_LEAPS / deme + to_leave_map
        else:
            cut = math.inf
        return Workload(model, sample.size, survivors, horizon, cut, leaps)
    # On a finite one, all have merged after about three times as many generations as it has individuals.
    return Workload(model, sample.size, 1.0, horizon, 3.0 * epoch.ancestral_population, False)
