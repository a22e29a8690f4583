"""From a config to its `Model`."""

from typing import NamedTuple

import numpy as np

from coalescence.config.scenarios import AlmostInfinite, NonSpatial, SpatiallyExplicit, SpatiallyImplicit
from coalescence.config.schema import Config
from coalescence.errors import InputError, warn
from coalescence.kernels.jit import Map, in_turn, u64
from coalescence.kernels.random import threshold
from coalescence.maps.grids.map_grid import MapGrid
from coalescence.maps.layers.base import BaseMap
from coalescence.model.dispersal.jumps import JumpTable, build_jumps, shape_of
from coalescence.model.dispersal.shortlists import no_shortlists
from coalescence.model.habitats.changes import read_epochs
from coalescence.model.habitats.epochs import Epoch, Epochs, epoch_on
from coalescence.model.habitats.maps import Maps
from coalescence.model.habitats.reading import read_maps
from coalescence.model.habitats.sources import MapSources
from coalescence.model.landscape.grid import CLOSED, TILED, Grid
from coalescence.model.landscape.mixed import Mixed, MixedCommunity
from coalescence.model.landscape.obstructed import Obstructed
from coalescence.model.landscape.plane import Plane
from coalescence.model.landscape.terrain import Terrain
from coalescence.model.lengths import in_cells
from coalescence.model.model import Model
from coalescence.model.obstacles.layout import NO_SEGMENTS, UNLIMITED, obstacles_on
from coalescence.model.obstacles.sides import LEAST_PARENTS
from coalescence.model.rules import ANY_ROW, Landscape, Rules, Turnover, thresholds_for
from coalescence.model.sampling.design import Design, read_design
from coalescence.model.sampling.sample import Sample

LIKE_CENSUS = 0.02  # how far a sample's size may be from the census's, without a warning


class _Unsampled(NamedTuple):
    """The fields of a model that come from its scenario."""

    config: Config
    grid: Grid
    epochs: Epochs
    base: BaseMap
    cell_size: float | None
    maps: Maps | None
    sources: MapSources


def build_model(config: Config, map_: Map = in_turn) -> Model:
    """Read a config's files, and build its model. `map_` shares out the counting of the sample."""
    if isinstance(config.scenario, SpatiallyExplicit):
        unsampled = _on_maps(config, config.scenario)
    else:
        unsampled = _without_maps(config)
    config, grid, epochs, base, cell_size, maps, sources = unsampled
    design = read_design(config, base, grid, cell_size, epochs[0].demes)
    samples = _take_samples(config, design, epochs, map_)
    _check_like_census(design, samples[config.sample.times[0]])
    return Model(config, epochs, design, samples, base, cell_size, maps, sources | design.sources)


def _on_maps(config: Config, scenario: SpatiallyExplicit) -> _Unsampled:
    maps, habitat = read_maps(config, scenario)
    today = epoch_on(maps, 0.0, habitat, sharers=len(scenario.history) + 1)
    past, of_past = read_epochs(maps, scenario.history, "scenario.history")
    epochs = Epochs([(0.0, today), *past])
    return _Unsampled(maps.config, maps.grid, epochs, maps.base, maps.scale.cell_size, maps, maps.sources | of_past)


def _without_maps(config: Config) -> _Unsampled:
    """The landscape of a scenario that has no map. It has one epoch, and one deme for all its cells."""
    density = getattr(config.scenario, "density", None)
    cell_size = density**-0.5 if density else None
    config = in_cells(config, cell_size, 'A cell holds one individual, so give scenario.density, as in "430 / ha".')
    scenario = config.scenario
    assert not isinstance(scenario, SpatiallyExplicit)
    landscape, grid, deme = _even_landscape(scenario)
    turnover = Turnover(grid, np.array([scenario.turnover]))
    first_row = landscape.meta.top if isinstance(landscape, Mixed) else ANY_ROW
    rules = Rules(landscape, turnover, scenario.turnover, thresholds_for(config.speciation), first_row)
    epochs = Epochs([(0.0, Epoch(0.0, rules, grid, np.array([deme])))])
    shape = grid.height, grid.width
    base = BaseMap(MapGrid.of(shape, None), origin=shape)
    return _Unsampled(config, grid, epochs, base, cell_size, None, MapSources())


def _even_landscape(scenario: NonSpatial | SpatiallyImplicit | AlmostInfinite) -> tuple[Landscape, Grid, int]:
    """The landscape, the rectangle to sample, and its deme."""
    if isinstance(scenario, NonSpatial):
        no_local = MixedCommunity(0, 1, 0, 1)
        everyone = MixedCommunity(0, *scenario.area, scenario.deme)
        return Mixed(no_local, everyone, u64(0)), Grid(*scenario.area, CLOSED), scenario.deme
    if isinstance(scenario, SpatiallyImplicit):
        local = MixedCommunity(0, *scenario.local_area, scenario.local_deme)
        meta = MixedCommunity(local.height, *scenario.meta_area, scenario.meta_deme)
        return Mixed(local, meta, threshold(scenario.migration)), Grid(*scenario.local_area, CLOSED), local.deme
    side = 2 * int(scenario.radius or 0) + 1
    grid = Grid(scenario.width or side, scenario.height or side, CLOSED)
    jumps = build_jumps(shape_of(scenario.dispersal))
    if scenario.dispersal.own_cell is False:
        return _plane_without_own_cell(jumps), grid, 1
    return Plane(jumps), grid, 1


def _plane_without_own_cell(jumps: JumpTable) -> Obstructed:
    """The plane as a tiled map of one cell, since only a map has obstacles."""
    if jumps.leaving < LEAST_PARENTS:
        raise InputError("scenario.dispersal: so narrow a kernel never leaves its cell. Widen it, or remove own_cell.")
    tile = Grid(1, 1, TILED)
    demes = np.array([1, 0], np.int32)
    obstacles = obstacles_on(tile, NO_SEGMENTS, None, own_cell=False)
    assert obstacles
    obstacles.clearance[0] = UNLIMITED
    return Obstructed.of(Terrain(tile, demes, demes, np.empty(0), 1, jumps, no_shortlists()), obstacles)


def _take_samples(config: Config, design: Design, epochs: Epochs, map_: Map) -> dict[float, Sample]:
    """The sample for each sample time. Those in one epoch are the same."""
    samples = {}
    by_epoch: dict[float, Sample] = {}
    for time in config.sample.times:
        epoch = epochs.at(time)
        if epoch.time not in by_epoch:
            by_epoch[epoch.time] = design.sample_of(epoch.demes, map_)
        samples[time] = by_epoch[epoch.time]
        _check_not_empty(design, samples[time], time)
    return samples


def _check_not_empty(design: Design, sample: Sample, time: float) -> None:
    """Refuse an empty sample, and say whether the mask or the fraction has made it so."""
    if sample.size:
        return
    when = f" at time {time:g}" if time else ""
    if not sample.area.demes.any() or design.fractions.min() == 1:
        raise InputError(
            f"sample.mask: the sample is empty{when}: no habitable cell lies in the mask.\n"
            "Cells are sampled where the mask is not zero."
        )
    raise InputError(f"sample.fraction: the sample is empty{when}. Raise the fraction.")


def _check_like_census(design: Design, sample: Sample) -> None:
    if not design.census:
        return
    counted = design.census.counts.sum()
    if abs(sample.size / counted - 1) > LIKE_CENSUS:
        warn(
            f"observed.counts: the census has {counted:,} individuals and the sample {sample.size:,}, so "
            "their richness cannot be compared. Give sample.plots, which takes its sizes from the census."
        )
