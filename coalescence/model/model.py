"""A config's model, ready to run."""

import functools
import math
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from coalescence.config.scenarios import AlmostInfinite, HistoryEntry, NonSpatial, SpatiallyExplicit, SpatiallyImplicit
from coalescence.config.schema import Config, Protracted
from coalescence.errors import InputError
from coalescence.kernels.jit import Flags, Ints, Words, u64
from coalescence.kernels.random import threshold
from coalescence.maps.georeference import Georeference
from coalescence.maps.grids import MapGrid
from coalescence.maps.layers import Layers
from coalescence.model.grid import CLOSED, Grid
from coalescence.model.habitat import Maps, checksum
from coalescence.model.jumps import build_jumps, shape_of
from coalescence.model.lengths import in_cells
from coalescence.model.mixed import Mixed, MixedCommunity
from coalescence.model.narrow import narrowed
from coalescence.model.plane import Plane
from coalescence.model.rules import Landscape, Rules, Turnover
from coalescence.model.sample import Area, Sample
from coalescence.model.tables import Tables, tables_for
from coalescence.model.terrain import Terrain
from coalescence.resources import require_memory

ANY_ROW = -(2**62)
MAX_CELLS = 2**33


@dataclass(frozen=True)
class Epoch:
    """A habitat, from its time back to the next epoch's."""

    time: float
    rules: Rules
    demes: Ints  # over the grid, or a single one for all cells

    @functools.cached_property
    def fullest(self) -> int:
        landscape = self.rules.landscape
        return max(int(self.demes.max()), landscape.meta.deme if isinstance(landscape, Mixed) else 0)


@dataclass(frozen=True)
class Phase:
    """A span of one sample's past in which nothing about the model changes."""

    start: float
    end: float
    epoch: Epoch
    rules: Rules
    habitat_changed: bool  # at its start
    changes_ahead: bool


@dataclass
class Model:
    config: Config  # with its lengths in cells
    grid: Grid  # the map, or the rectangle around the sample
    epochs: list[Epoch]
    layers: Layers
    cell_size: float | None  # in metres
    checksums: dict[str, str] = field(default_factory=dict)
    samples: dict[float, Sample] = field(default_factory=dict)
    maps: Maps | None = None
    mask: Flags | None = None
    _tables: dict[float, Tables] = field(default_factory=dict)

    @property
    def georeference(self) -> Georeference | None:
        return self.layers.grid.georeference

    def epoch_of(self, time: float, demes: Ints) -> Epoch:
        assert self.maps
        landscape, fastest = self.maps.landscape(demes), self.maps.fastest(demes)
        return Epoch(time, Rules(landscape, self.maps.turnover, fastest, _thresholds(self.config), ANY_ROW), demes)

    def read_epochs(self, entries: tuple[HistoryEntry, ...], key: str) -> list[Epoch]:
        what = f"{key}: a series of {len(entries):,} habitats"
        require_memory(4 * self.grid.width * self.grid.height * len(entries), what, "Keep fewer, or coarser ones.")
        epochs = []
        for number, entry in enumerate(entries):
            assert self.maps
            name = f"{key}[{number}].habitat"
            epochs.append(self.epoch_of(entry.time, self.maps.demes(self.maps.amounts(entry.habitat, name), name)))
        return sorted(epochs, key=lambda epoch: epoch.time)

    def future_epochs(self) -> list[Epoch]:
        """Those of a forward run, whose times count the other way."""
        return self.read_epochs(self.config.forward.change, "forward.change") if self.config.forward else []

    def sample_of(self, epoch: Epoch) -> Sample:
        (width, height, _), radius = self.grid, getattr(self.config.scenario, "radius", None)
        demes = epoch.demes[: width * height]
        demes = demes if self.mask is None else demes * self.mask
        return Sample(Area(width, height, demes, self.config.sample.fraction, math.inf if radius is None else radius))

    def tables(self, epoch: Epoch) -> Tables:
        """Built on first use, since only the Independent algorithm reads them."""
        if epoch.time not in self._tables:
            self._tables[epoch.time] = tables_for(epoch.rules.landscape, len(self.epochs))
        return self._tables[epoch.time]

    @functools.cached_property
    def skipped_landscape(self) -> Landscape:
        """The oldest habitat, in the form that skipping takes it in."""
        landscape = self.epochs[-1].rules.landscape
        return narrowed(landscape) if isinstance(landscape, Terrain) and self.config.edition > 1 else landscape

    def skipped(self, phase: Phase) -> Phase:
        if phase.epoch is not self.epochs[-1]:
            return phase
        return replace(phase, rules=phase.rules._replace(landscape=self.skipped_landscape))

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
            rules = epoch.rules
            if start < first:
                rules = rules._replace(thresholds=np.zeros_like(rules.thresholds))
            phases.append(Phase(start, end, epoch, rules, start in changes, start < max(changes, default=0.0)))
        return phases


_INSTANT = Protracted.model_construct()


def _thresholds(config: Config) -> Words:
    return np.array([threshold(rate) for rate in config.speciation], u64)


def build_model(config: Config) -> Model:
    scenario = config.scenario
    if isinstance(scenario, SpatiallyExplicit):
        maps = Maps(config, scenario)
        model = Model(maps.config, maps.grid, [], maps.layers, maps.cell_size, maps.checksums, maps=maps)
        model.epochs = [
            model.epoch_of(0.0, maps.todays_demes()),
            *model.read_epochs(scenario.history, "scenario.history"),
        ]
    else:
        density = getattr(scenario, "density", None)
        cell_size = density**-0.5 if density else None
        config = in_cells(config, cell_size, 'A cell holds one individual, so give scenario.density, as in "430 / ha".')
        assert not isinstance(config.scenario, SpatiallyExplicit)
        landscape, grid, deme = _without_maps(config.scenario)
        turnover = Turnover(grid, np.array([scenario.turnover]))
        first_row = landscape.meta.top if isinstance(landscape, Mixed) else ANY_ROW
        rules = Rules(landscape, turnover, scenario.turnover, _thresholds(config), first_row)
        model = Model(
            config,
            grid,
            [Epoch(0.0, rules, np.array([deme]))],
            Layers(MapGrid.of((grid.height, grid.width), None)),
            cell_size,
        )
    _take_samples(model)
    return model


def _without_maps(scenario: NonSpatial | SpatiallyImplicit | AlmostInfinite) -> tuple[Landscape, Grid, int]:
    """The landscape, the rectangle to sample, and its deme."""
    if isinstance(scenario, NonSpatial):
        mixed = Mixed(MixedCommunity(0, 1, 0, 1), MixedCommunity(0, *scenario.area, scenario.deme), u64(0))
        return mixed, Grid(*scenario.area, CLOSED), scenario.deme
    if isinstance(scenario, SpatiallyImplicit):
        local = MixedCommunity(0, *scenario.local_area, scenario.local_deme)
        meta = MixedCommunity(local.height, *scenario.meta_area, scenario.meta_deme)
        return (Mixed(local, meta, threshold(scenario.migration)), Grid(*scenario.local_area, CLOSED), local.deme)
    side = 2 * int(scenario.radius or 0) + 1
    grid = Grid(scenario.width or side, scenario.height or side, CLOSED)
    return Plane(build_jumps(shape_of(scenario.dispersal))), grid, 1


def _take_samples(model: Model) -> None:
    config, (width, height, _) = model.config, model.grid
    if width * height > MAX_CELLS:
        raise InputError(
            f"scenario: the sample spans {width * height:,} cells, and the limit is {MAX_CELLS:,}.\n"
            "Sample a smaller area or, in a non-spatial community, use fewer cells with a larger deme."
        )
    if config.sample.mask is not None:
        model.mask = model.layers.mask(config.sample.mask, "sample.mask").ravel()
        model.checksums["sample.mask"] = checksum(model.mask)
    taken: dict[float, Sample] = {}  # by the time of the habitat
    for time in config.sample.times:
        epoch = model.epoch_at(time)
        model.samples[time] = taken[epoch.time] = sample = taken.get(epoch.time) or model.sample_of(epoch)
        if sample.size == 0:
            when = f" at time {time:g}" if time else ""
            if not sample.area.demes.any() or config.sample.fraction == 1:
                raise InputError(
                    f"sample.mask: the sample is empty{when}: no habitable cell lies in the mask.\n"
                    "Cells are sampled where the mask is not zero."
                )
            raise InputError(f"sample.fraction: the sample is empty{when}. Raise the fraction.")
