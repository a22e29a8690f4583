"""How much work a model is, roughly. `auto` goes by these estimates, so they are part of an edition."""

import math
from typing import NamedTuple

import numpy as np

from coalescence.frozen.choice import BEFORE_LEAPS, PER_DOUBLING
from coalescence.frozen.skipping import FEWEST_IN_LANES, FEWEST_WINDOW_LINEAGES, SITES_PER_LINEAGE
from coalescence.model.dispersal.narrow import fits_matrix, is_narrow
from coalescence.model.dispersal.parents import moving_share
from coalescence.model.landscape.grid import CLOSED, INFINITE, PERIODIC, bounds
from coalescence.model.landscape.matrix import Matrix
from coalescence.model.landscape.mixed import Mixed
from coalescence.model.landscape.plane import Plane
from coalescence.model.landscape.terrain import Terrain
from coalescence.model.model import Model
from coalescence.model.sampling.sample import Sample


class Choice(NamedTuple):
    kind: str
    reason: str


def known_moving_share(model: Model) -> float:
    """The share of events that skipping must simulate even for a lone lineage, in the oldest habitat."""
    landscape = model.epochs[-1].rules.landscape
    if isinstance(landscape, Matrix):
        return float(np.average(landscape.sites["leaving"], weights=landscape.sites["deme"]))
    if isinstance(landscape, Terrain):
        demes = landscape.weights[landscape.weights > 0].astype(float)
        # Lineages soon leave a map in an endless landscape, and spend most of their past outside it.
        typical = landscape.weights[-1] or (demes * demes).sum() / demes.sum()
        return float(1 - (1 - landscape.jumps.leaving) * typical / landscape.fullest)
    return float(moving_share(landscape, 0, landscape.meta.top if isinstance(landscape, Mixed) else 0))


def true_moving_share(model: Model) -> float:
    """The same, where skipping sums the kernel."""
    landscape = model.epochs[-1].rules.landscape
    if isinstance(landscape, Terrain) and is_narrow(landscape):
        return landscape.jumps.leaving
    return known_moving_share(model)


def fewest_in_windows(edition: int, sites: int) -> float:
    """The lineages that it takes for skipping's windows to be quicker than its counts."""
    if edition < 3:
        return max(FEWEST_WINDOW_LINEAGES, sites / 8)
    return max(FEWEST_IN_LANES, sites / SITES_PER_LINEAGE)


def skips_in_windows(model: Model, sample: Sample, moving: float) -> bool:
    epoch = model.epochs[-1]
    landscape = model.epochs[-1].rules.landscape
    edition = model.config.edition
    if not (isinstance(landscape, Matrix) or (isinstance(landscape, Terrain) and fits_matrix(landscape, edition))):
        return False
    lineages = min(sample.size, float(epoch.demes.sum()) * moving / 20)
    return bool(lineages >= fewest_in_windows(edition, int(np.count_nonzero(epoch.demes))))


def events_each(model: Model, time: float) -> float:
    """Roughly, the events for each sampled individual up to a time, if the landscape were well mixed."""
    horizon = min(time * model.epochs[0].rules.fastest, 1 / model.config.speciation[0])
    density = model.fraction
    return float(np.log1p(density * horizon) / density)


class Workload(NamedTuple):
    """A sample's lineages coalesce quickly at first, and then the last ones wander until they speciate."""

    model: Model
    individuals: int
    survivors: float  # those last ones
    horizon: float  # the events that each of them has
    cut: float  # the events after which leaping leaps, or has one lineage left
    leaps: bool

    def events(self, time: float = math.inf, *, leaping: bool = False) -> float:
        """Up to this time after the sample. Leaps count as the events that would take as long."""
        config = self.model.config
        fastest = self.model.epochs[0].rules.fastest
        time = min(time, config.protracted.max_time if config.protracted else math.inf)
        each = -self.horizon * math.expm1(-time * fastest / self.horizon)
        if leaping and each > self.cut:
            each = self.cut + self.leaps * PER_DOUBLING * self.survivors * math.log2(each / self.cut)
        return self.individuals * events_each(self.model, time) + self.survivors * each


def _variance(landscape: Plane | Terrain) -> float:
    sigma, long_probability, cutoff, u, p = landscape.jumps.shape
    if p:
        return u / 2 / max(p - 1, 0.12)
    return (1 - long_probability) * sigma * sigma + long_probability * cutoff * cutoff / 6


def work_of(model: Model, sample: Sample) -> Workload:
    config = model.config
    epoch = model.epochs[-1]
    boundary = model.grid.boundary
    landscape = epoch.rules.landscape
    rate = config.speciation[0]
    _, _, width, height = bounds(epoch.grid)
    horizon = 1 / rate + (config.protracted.min_time * epoch.rules.fastest if config.protracted else 0.0)
    if isinstance(landscape, Plane) or (isinstance(landscape, Terrain) and boundary not in (CLOSED, PERIODIC)):
        variance = _variance(landscape) + 1e-9
        deme = float(epoch.demes[-1] or epoch.population / (width * height))
        # Those that have escaped each other round the sample's middle, and along its edge.
        spread = 25 * variance * deme / (2 + math.log(horizon)) + 4 * deme * math.sqrt(
            sample.occupied * variance * rate
        )
        survivors = min(1 + spread, sample.size)
        on_map = isinstance(landscape, Terrain)
        leaps = not on_map or boundary == INFINITE
        if leaps:
            cut = survivors * BEFORE_LEAPS / deme + on_map * 10 * width * height / variance
        else:
            cut = math.inf
        return Workload(model, sample.size, survivors, horizon, cut, leaps)
    meta = landscape.meta if isinstance(landscape, Mixed) else None
    population = meta.width * meta.height * meta.deme if meta else epoch.population
    return Workload(model, sample.size, 1.0, horizon, 3.0 * population, False)
