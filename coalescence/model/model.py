"""A config's model, ready to run. `building.py` makes one."""

import functools
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from coalescence.config.schema import Config, Protracted
from coalescence.kernels.jit import Floats, Ints, Records
from coalescence.maps.grids.georeference import Georeference
from coalescence.maps.layers.base import BaseMap
from coalescence.model.dispersal.narrow import narrowed
from coalescence.model.habitats.changes import read_epochs
from coalescence.model.habitats.demes import Habitat
from coalescence.model.habitats.epochs import Entry, Epoch, Epochs
from coalescence.model.habitats.maps import Maps
from coalescence.model.habitats.sources import MapSources
from coalescence.model.landscape.grid import Grid
from coalescence.model.landscape.parts import parts_of
from coalescence.model.landscape.terrain import Terrain
from coalescence.model.rules import Landscape, Rules, thresholds_for
from coalescence.model.sampling.design import Design
from coalescence.model.sampling.plots import PlotSet
from coalescence.model.sampling.sample import Sample

if TYPE_CHECKING:  # it loads pyarrow, which most runs do without
    from coalescence.maps.fieldwork.counting import Census

_NOT_PROTRACTED = Protracted.model_construct()


@dataclass(frozen=True)
class Phase:
    """A span of one sample's past in which nothing about the model changes."""

    start: float
    end: float
    epoch: Epoch
    rules: Rules
    habitat_changed: bool  # at its start
    changes_ahead: bool
    newer_habitat: Callable[[], Habitat | None]  # see `Model.newer_habitat`


@dataclass(frozen=True)
class Model:
    """A config's landscape through time, and its samples."""

    config: Config  # with its lengths in cells
    epochs: Epochs
    design: Design
    samples: dict[float, Sample]  # by their times
    base: BaseMap
    cell_size: float | None  # in metres
    maps: Maps | None  # of a spatially explicit scenario
    sources: MapSources
    future: Epochs = field(default_factory=lambda: Epochs([]))  # see `with_future`
    is_compared: bool = False  # with futures, by `compare`

    @property
    def grid(self) -> Grid:
        """The map, or the rectangle around the sample."""
        return self.design.grid

    @property
    def plots(self) -> PlotSet | None:
        return self.design.plots

    @property
    def census(self) -> "Census | None":
        return self.design.census

    @property
    def checksums(self) -> dict[str, str]:
        return self.sources.checksums

    @property
    def georeference(self) -> Georeference | None:
        return self.base.grid.georeference

    def with_future(self) -> "Model":
        """This model with the epochs of a forward run, whose times count the other way. It reads their maps."""
        if not (self.maps and self.config.forward and self.config.forward.change) or len(self.future):
            return self
        entries, sources = read_epochs(self.maps, self.config.forward.change, "forward.change")
        return replace(self, future=Epochs(entries), sources=self.sources | sources)

    def at_rates(self, speciation: list[float]) -> "Model":
        """This model at other speciation rates, in ascending order, without building anything again."""
        thresholds = thresholds_for(speciation)

        def changed(epoch: Epoch) -> Epoch:
            other = replace(epoch, rules=epoch.rules._replace(thresholds=thresholds))
            vars(other)["tables"] = epoch.tables  # which do not depend on the rates
            return other

        def built_and_changed(build: Callable[[], Epoch]) -> Epoch:
            return changed(build())

        entries: list[Entry] = []
        for time, entry in self.epochs.entries:
            if isinstance(entry, Epoch):
                entries.append((time, changed(entry)))
            else:
                entries.append((time, functools.partial(built_and_changed, entry)))
        config = self.config.model_copy(update={"speciation": tuple(speciation)})
        return replace(self, config=config, epochs=Epochs(entries))

    @functools.cached_property
    def fraction(self) -> float:
        """The share of the sampled cells' individuals that is sampled, on average."""
        fractions = self.design.fractions
        if len(fractions) == 1:
            return float(fractions[0])
        sample = next(iter(self.samples.values()))
        in_sampled_cells = float((sample.area.demes * (fractions > 0)).sum())
        return min(sample.size / in_sampled_cells, 1.0)

    @functools.cached_property
    def _sampled_turnovers(self) -> tuple[Floats, Floats]:
        """The turnovers of the sampled cells in ascending order, and the share of all samples that is up to each."""
        turnover = self.epochs[0].rules.turnover
        if len(turnover.rates) == 1:
            return turnover.rates, np.ones(1)
        cells = [sample.all_cells() for sample in self.samples.values()]
        rates = np.concatenate([self.on_grid(turnover.rates)[y, x] for x, y, _ in cells])
        counts = np.concatenate([each.counts for each in cells])
        order = np.argsort(rates, kind="stable")
        return rates[order], np.cumsum(counts[order]) / counts.sum()

    def turnover_of_slowest(self, share: float) -> float:
        """The turnover that this share of the sampled individuals has at most."""
        rates, shares = self._sampled_turnovers
        return float(rates[shares.searchsorted(share)])

    def on_grid(self, values: Records) -> Records:
        """The habitat's part of an array over a grid, as [y, x]."""
        width, height, _ = self.grid
        return values[: width * height].reshape(height, width)

    @functools.cached_property
    def skipped_landscape(self) -> Landscape:
        """The oldest habitat, in the form that skipping takes it in."""
        landscape = self.epochs[-1].rules.landscape
        if isinstance(landscape, Terrain) and self.config.edition > 1:
            return narrowed(landscape, self.epochs[-1].rules.turnover.rates, self.config.edition)
        return landscape

    @property
    def skips_on_matrix(self) -> bool:
        return self.skipped_landscape.traits.has_matrix

    def skipped(self, phase: Phase) -> Phase:
        """A phase with its landscape in the form that skipping takes, if it is in the oldest habitat."""
        if phase.epoch is not self.epochs[-1]:
            return phase
        return replace(phase, rules=phase.rules._replace(landscape=self.skipped_landscape))

    @functools.cached_property
    def _known_parts(self) -> dict[tuple[float, int], Ints | None]:
        return {}

    def parts(self, epoch: Epoch, lineages: int) -> Ints | None:
        """The parts of a map with a kernel that none of so many lineages will ever move between. See `parts_of`."""
        landscape = epoch.rules.landscape
        known = self._known_parts
        # Rounded up, so that samples of about one size share the work.
        most_lineages = 1 << lineages.bit_length()
        key = epoch.time, most_lineages
        if key not in known:
            protracted = self.config.protracted or _NOT_PROTRACTED
            events_each = 1 / self.config.speciation[0] + protracted.min_time * epoch.rules.fastest
            known[key] = parts_of(landscape, most_lineages * events_each)
        return known[key]

    def epoch_at(self, time: float) -> Epoch:
        return self.epochs.at(time)

    def newer_habitat(self, epoch: Epoch) -> Habitat | None:
        """The habitat that followed this epoch's, if its new places were filled only from those that survived.

        Up to edition 3 they were filled from any place of the older habitat, except in a comparison.
        """
        fills_from_survivors = self.config.edition >= 4 or self.is_compared
        if fills_from_survivors and epoch.time > 0:
            return self.epochs.habitat_after(epoch)
        return None

    @functools.cached_property
    def _known_turning_points(self) -> dict[float, list[float]]:
        return {}

    def turning_points(self, sample_time: float) -> list[float]:
        """The times at which a sample's phases start, and at which the last ends and all that are left speciate."""
        known = self._known_turning_points
        if sample_time not in known:
            protracted = self.config.protracted or _NOT_PROTRACTED
            end = sample_time + protracted.max_time
            changes = (sample_time + protracted.min_time, *self.epochs.times)
            between = {time for time in changes if sample_time < time < end}
            known[sample_time] = [sample_time, *sorted(between), end]
        return known[sample_time]

    def phase_at(self, sample_time: float, time: float) -> Phase:
        """The phase that a sample's lineages are in at a time."""
        points = self.turning_points(sample_time)
        following = min(bisect_right(points, time), len(points) - 1)
        start = points[following - 1]
        epoch = self.epoch_at(start)
        rules = epoch.rules
        protracted = self.config.protracted or _NOT_PROTRACTED
        if start < sample_time + protracted.min_time:  # nothing speciates yet
            rules = rules._replace(thresholds=np.zeros_like(rules.thresholds))
        habitat_changed = sample_time < start == epoch.time
        epochs_so_far = bisect_right(self.epochs.times, start)
        epochs_before_end = bisect_left(self.epochs.times, points[-1])
        changes_ahead = epochs_so_far < epochs_before_end
        newer_habitat = functools.partial(self.newer_habitat, epoch)
        return Phase(start, points[following], epoch, rules, habitat_changed, changes_ahead, newer_habitat)
