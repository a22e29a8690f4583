"""Whom each census samples.

A cell always gives its first so many places. So a census shares most of its places with today's sample, and only the
others need to be listed.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coalescence.kernels.counts import joined_ranges
from coalescence.kernels.jit import Ints
from coalescence.kernels.places import Places
from coalescence.model.model import Model
from coalescence.model.sampling.plots import Shares, cell_keys, looked_up
from coalescence.model.sampling.sample import ListedSample, Sample, SampledCells


class Numbering(NamedTuple):
    """Finds an individual of today's sample by its place."""

    width: int
    height: int
    firsts: Ints  # the number of each cell's first individual, and then the sample's size


@dataclass(frozen=True)
class CensusSample:
    """The sample of one census, and how it overlaps today's."""

    cells: SampledCells
    firsts: Ints  # the number that each cell's first individual has in today's sample
    kept: Ints  # how many of each cell's individuals are in today's sample too

    @functools.cached_property
    def size(self) -> int:
        return int(self.cells.counts.sum())

    @functools.cached_property
    def added(self) -> Places:
        """The places that today's sample lacks, in order."""
        x, y, counts = self.cells
        extra = counts - self.kept
        return Places(x.repeat(extra), y.repeat(extra), joined_ranges(self.kept, extra))


class Sampler:
    """Takes the sample on any of a comparison's habitats."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.sample = model.samples[0.0]
        cells = self.sample.all_cells()
        width, height, _ = model.grid
        firsts = np.zeros(width * height + 1, np.int64)
        firsts[self._numbers_of(cells) + 1] = cells.counts
        self.numbering = Numbering(width, height, np.cumsum(firsts, out=firsts))
        self.today = self.census_of(cells)

    @functools.cached_property
    def places(self) -> Places:
        """The places of today's sample. All replicates share them, and none may move them."""
        return self.sample.places()

    def on(self, demes: Ints) -> CensusSample:
        """The sample on a habitat with these demes."""
        if np.array_equal(demes, self.model.epochs[0].demes):
            return self.today
        if not self.model.plots:
            return self.census_of(self.model.design.sample_of(demes).all_cells())
        # Plots keep the places that they have today, so clearing empties them.
        x, y, counts = self.today.cells
        left = np.minimum(counts, demes[self._numbers_of(self.today.cells)])
        return self.census_of(SampledCells(x[left > 0], y[left > 0], left[left > 0]))

    def listed(self, census: CensusSample, demes: Ints) -> Sample:
        """A census as a sample, for an algorithm that is to trace it."""
        width, height, _ = self.model.grid
        design = self.model.design
        in_habitat = demes[: width * height]
        sampled = in_habitat if design.mask is None else in_habitat * design.mask
        return ListedSample(self.sample.area._replace(demes=sampled), census.cells)

    @functools.cached_property
    def _shares_today(self) -> Shares:
        """The individuals of today's sample that each plot has."""
        assert self.model.plots
        cells = self.today.cells
        width, height, _ = self.model.grid
        # The rule that chose the sample's places chooses the same ones again from among them.
        return self.model.plots.shares(looked_up(cell_keys(cells.x, cells.y), cells.counts), (0, 0, width, height))

    def plot_shares(self, census: CensusSample) -> Shares | None:
        """What is left of each plot."""
        if not (self.model.plots and census.size):
            return None
        shares = self._shares_today
        x, y, counts = census.cells
        in_cells = looked_up(cell_keys(x, y), counts)(shares.x, shares.y)
        left = np.minimum(shares.counts, in_cells - shares.firsts)
        return Shares(*(column[left > 0] for column in shares._replace(counts=left)))

    def removed_by(self, cells: Ints, demes: Ints) -> tuple[Ints, Ints]:
        """The individuals of today's sample that these cells lose if emptied: the first and the end of each run."""
        firsts = self.numbering.firsts
        is_on_map = cells < len(firsts) - 1  # the others are of the surroundings, which are not sampled
        emptied = cells[is_on_map & (demes == 0)]
        return firsts[emptied], firsts[emptied + 1]

    def _numbers_of(self, cells: SampledCells) -> Ints:
        """The position of each of these cells in an array over the grid."""
        return cells.y.astype(np.int64) * self.model.grid.width + cells.x

    def census_of(self, cells: SampledCells) -> CensusSample:
        """The census that samples these cells, with how it overlaps today's sample."""
        numbers = self._numbers_of(cells)
        firsts = self.numbering.firsts[numbers]
        counts_today = self.numbering.firsts[numbers + 1] - firsts
        return CensusSample(cells, firsts, np.minimum(cells.counts, counts_today))
