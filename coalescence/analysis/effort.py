"""How long a run will take, roughly. Every event speciates with the same chance, so events = species ÷ rate."""

import math

from coalescence.algorithms.choice import events_each, mean_moving_share
from coalescence.analysis import theory
from coalescence.config.scenarios import SpatiallyImplicit
from coalescence.model.grid import CLOSED, PERIODIC
from coalescence.model.jumps import reach_for
from coalescence.model.matrix import Matrix
from coalescence.model.model import Model
from coalescence.model.plane import Plane
from coalescence.model.sample import Sample
from coalescence.model.terrain import Terrain

# Seconds on one core of about 2 GHz.
SECONDS_PER_EVENT = {"independent": 45e-9, "cuda": 1e-9, "classical": 2e-7, "gillespie": 4e-7, "skipping": 2e-7}
SECONDS_PER_WINDOW_MOVE, SECONDS_PER_INDIVIDUAL, SECONDS_PER_RUN = 7e-8, 1e-7, 1e-3


def _mixed_events(size: float, sampled: float, rate: float) -> float:
    return float(theory.ewens(theory.diversity(size, min(rate, 0.999)), sampled)) / rate


def expected_events(model: Model, sample: Sample) -> float:
    config, epoch, (width, height, boundary) = model.config, model.epochs[-1], model.grid
    rate, landscape, scenario = config.speciation[0], epoch.rules.landscape, config.scenario
    demes = epoch.demes[: width * height]
    size = float(demes.sum()) * width * height / len(demes)
    if isinstance(scenario, SpatiallyImplicit):
        local = _mixed_events(size, sample.size, scenario.migration)
        events = local + _mixed_events(
            math.prod(scenario.meta_area) * scenario.meta_deme, local * scenario.migration, rate
        )
    elif isinstance(landscape, Plane) or (isinstance(landscape, Terrain) and boundary not in (CLOSED, PERIODIC)):
        sigma = max(reach_for(landscape.jumps.shape, math.exp(-0.5), 2**40), 1)
        area = min(sample.size / config.sample.fraction, size)
        species = theory.contiguous(area, sigma**2 * size / (width * height), min(rate, 0.999))
        events = min(species, sample.size) / rate
    else:
        events = _mixed_events(size, sample.size, rate)
    if config.protracted:
        first, last = (sample.size * events_each(model, time) for time in dict(config.protracted).values())
        events = min(events + first, last) if config.protracted.max_time < math.inf else events + first
    return max(events, sample.size)


def expected_seconds(model: Model, sample: Sample, kind: str, threads: int) -> float:
    """For one replicate of one sample."""
    events, landscape = expected_events(model, sample), model.epochs[-1].rules.landscape
    each = SECONDS_PER_EVENT[kind] * (1.7 if isinstance(landscape, Terrain) else 1.0)
    if kind == "skipping":
        each = (SECONDS_PER_WINDOW_MOVE if isinstance(landscape, Matrix) else each) * mean_moving_share(model)
    shared = kind == "independent" or (kind == "skipping" and isinstance(landscape, Matrix))
    # The last lineages cannot share a core's lanes, let alone threads.
    last_lineage = 0.0 if model.config.protracted else each / model.config.speciation[0]
    return (
        SECONDS_PER_RUN
        + sample.size * SECONDS_PER_INDIVIDUAL
        + max(events * each / (threads if shared else 1), last_lineage)
    )
