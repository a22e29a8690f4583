"""A config's model, ready to run."""

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from coalescence.config.scenarios import AlmostInfinite, NonSpatial, SpatiallyExplicit, SpatiallyImplicit
from coalescence.config.schema import Config, Protracted
from coalescence.errors import InputError
from coalescence.kernels.jit import Ints, u64
from coalescence.kernels.random import threshold
from coalescence.model.grid import CLOSED, Grid
from coalescence.model.habitat import Maps, checksum
from coalescence.model.jumps import build_jumps, shape_of
from coalescence.model.mixed import Community, Mixed
from coalescence.model.plane import Plane
from coalescence.model.rasters import Georeference, blank, fit, read_map
from coalescence.model.sample import Area, Sample
from coalescence.model.world import Landscape, Turnover, World
from coalescence.resources import require_memory

ANY_ROW = -(2**62)
MAX_CELLS = 2**33


@dataclass(frozen=True)
class Epoch:
    """A habitat, from its time back to the next epoch's."""

    time: float
    world: World
    demes: Ints  # over the grid, or a single one for all cells


@dataclass(frozen=True)
class Phase:
    """A span of one sample's past in which nothing about the model changes."""

    start: float
    end: float
    epoch: Epoch
    world: World
    habitat_changed: bool  # at its start
    changes_ahead: bool


@dataclass
class Model:
    config: Config
    grid: Grid  # the map, or the rectangle around the sample
    epochs: list[Epoch]
    georeference: Georeference | None = None
    checksums: dict[str, str] = field(default_factory=dict)
    samples: dict[float, Sample] = field(default_factory=dict)

    def epoch_at(self, time: float) -> Epoch:
        return next(epoch for epoch in reversed(self.epochs) if epoch.time <= time)

    def phases(self, sample_time: float) -> list[Phase]:
        """If the last ends at all, every lineage that is left then speciates."""
        protracted = self.config.protracted or _INSTANT
        first, last = sample_time + protracted.min_time, sample_time + protracted.max_time
        changes = [epoch.time for epoch in self.epochs if sample_time < epoch.time < last]
        phases = []
        for start, end in pairwise([*sorted({sample_time, first, *changes} - {last} | {sample_time}), last]):
            epoch = self.epoch_at(start)
            world = epoch.world
            if start < first:
                world = world._replace(thresholds=np.zeros_like(world.thresholds))
            phases.append(Phase(start, end, epoch, world, start in changes, start < max(changes, default=0.0)))
        return phases


_INSTANT = Protracted.model_construct()


def build_model(config: Config) -> Model:
    scenario = config.scenario
    thresholds = np.array([threshold(rate) for rate in config.speciation], u64)
    if isinstance(scenario, SpatiallyExplicit):
        maps = Maps(scenario)
        what = f"scenario.history: a series of {len(scenario.history) + 1:,} habitats"
        require_memory(4 * maps.today.values.size * len(scenario.history), what, "Keep fewer, or coarser ones.")
        habitats = [(0.0, maps.todays_demes())]
        for number, entry in enumerate(scenario.history):
            key = f"scenario.history[{number}].habitat"
            habitats.append((entry.time, maps.demes(maps.layer(entry.habitat, key), key)))
        model = Model(config, maps.grid, [], maps.today.georeference, maps.checksums)
        for time, demes in habitats:
            world = World(maps.landscape(demes), maps.turnover, maps.fastest(demes), thresholds, ANY_ROW)
            model.epochs.append(Epoch(time, world, demes))
    else:
        landscape, grid, deme = _without_maps(scenario)
        turnover = Turnover(grid, np.array([scenario.turnover]))
        first_row = landscape.meta.top if isinstance(landscape, Mixed) else ANY_ROW
        world = World(landscape, turnover, scenario.turnover, thresholds, first_row)
        model = Model(config, grid, [Epoch(0.0, world, np.array([deme]))])
    _take_samples(model, isinstance(scenario, SpatiallyExplicit) and maps.today.flipped)
    return model


def _without_maps(scenario: NonSpatial | SpatiallyImplicit | AlmostInfinite) -> tuple[Landscape, Grid, int]:
    """The landscape, the rectangle to sample, and its deme."""
    if isinstance(scenario, NonSpatial):
        mixed = Mixed(Community(0, 1, 0, 1), Community(0, *scenario.area, scenario.deme), u64(0))
        return mixed, Grid(*scenario.area, CLOSED), scenario.deme
    if isinstance(scenario, SpatiallyImplicit):
        local = Community(0, *scenario.local_area, scenario.local_deme)
        meta = Community(local.height, *scenario.meta_area, scenario.meta_deme)
        return (
            Mixed(local, meta, threshold(scenario.migration)),
            Grid(*scenario.local_area, CLOSED),
            local.deme,
        )
    side = 2 * int(scenario.radius or 0) + 1
    grid = Grid(scenario.width or side, scenario.height or side, CLOSED)
    return Plane(build_jumps(shape_of(scenario.dispersal))), grid, 1


def _take_samples(model: Model, flipped: bool) -> None:
    config, (width, height, _) = model.config, model.grid
    if width * height > MAX_CELLS:
        raise InputError(
            f"scenario: the sample spans {width * height:,} cells, and the limit is {MAX_CELLS:,}.\n"
            "Sample a smaller area or, in a non-spatial community, use fewer cells with a larger deme."
        )
    radius = config.scenario.radius if isinstance(config.scenario, AlmostInfinite) else None
    mask = None
    if config.sample.mask is not None:
        frame = replace(blank(height, width, model.georeference), flipped=flipped)
        mask = fit(read_map(config.sample.mask, "sample.mask"), frame, "sample.mask", partial=True).ravel() != 0
        model.checksums["sample.mask"] = checksum(mask)
    taken: dict[float, Sample] = {}  # by the time of the habitat
    for time in config.sample.times:
        if known := taken.get(model.epoch_at(time).time):
            model.samples[time] = known
            continue
        demes = model.epoch_at(time).demes[: width * height]
        demes = demes if mask is None else demes * mask
        sample = Sample(Area(width, height, demes, config.sample.fraction, math.inf if radius is None else radius))
        if sample.size == 0:
            when = f" at time {time:g}" if time else ""
            if not demes.any() or config.sample.fraction == 1:
                raise InputError(
                    f"sample.mask: the sample is empty{when}: no habitable cell lies in the mask.\n"
                    "Cells are sampled where the mask is not zero."
                )
            raise InputError(f"sample.fraction: the sample is empty{when}. Raise the fraction.")
        model.samples[time] = taken[model.epoch_at(time).time] = sample
