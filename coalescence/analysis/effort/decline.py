"""How the number of lineages falls with their age, by a mean-field model. Ages are in events of one lineage.

Lineages spread out from the sample, and meet as if they were mixed among the individuals that they have spread over.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from coalescence.kernels.jit import Floats, Ints
from coalescence.kernels.random import chance_of
from coalescence.model.dispersal.jumps import Shape
from coalescence.model.landscape.grid import bounds
from coalescence.model.landscape.mixed import Mixed
from coalescence.model.lengths import rounded_variance
from coalescence.model.model import Model
from coalescence.model.sampling.sample import Sample

GROWTH = 1.2  # the factor by which the age grows in one step
FEWEST = 0.02  # lineages, at which a run counts as over
POINTS = 20_000  # about how many of a sample's cells are looked at, to find its shape


class Step(NamedTuple):
    """A span of the lineages' age, and what befalls them in it."""

    age: float  # at its start
    length: float
    lineages: float  # on average
    meetings: float


def _some_cells(sample: Sample) -> tuple[Ints, Ints]:
    """The columns and rows of about POINTS of a sample's cells, evenly spread."""
    stride = sample.occupied // POINTS + 1
    columns, rows = [], []
    for cells in sample.cells():
        # Copies, since a view would keep all of its span's cells in memory.
        columns.append(cells.x[::stride].astype(np.int64))
        rows.append(cells.y[::stride].astype(np.int64))
    return np.concatenate(columns), np.concatenate(rows)


def _covered_areas(sample: Sample) -> Floats:
    """The area of the squares that hold any of the sample, for sides of 1, 2, 4, … cells."""
    x, y = _some_cells(sample)
    x -= x.min()
    y -= y.min()
    areas = []
    for bits in range(int(max(x.max(), y.max())).bit_length() + 1):
        column, row = x >> bits, y >> bits  # of each cell's square
        squares = np.unique((row << 32) + column)  # one number for each
        areas.append(len(squares) * 4.0**bits)
    return np.array(areas)


def _variance_of(shape: Shape, age: float) -> float:
    """The variance of one jump along an axis, as it shows after so many. A fat tail's grows with their number."""
    if shape.p:
        # Clark's jumps pass the squared length u × (exp(t ÷ p) − 1) with the chance exp(−t).
        typical = shape.u * math.expm1(min(0.5 / shape.p, 100))
        longest = shape.u * math.expm1(min(math.log1p(age) / shape.p, 100))  # of so many jumps
        of_ordinary_jumps = typical * (1 + math.log1p(age) / (2 * shape.p**4))  # a rough form
        return max(of_ordinary_jumps, longest / (1 + age))
    of_normal = (1 - shape.long_probability) * rounded_variance(shape.sigma)
    of_uniform = shape.long_probability * shape.cutoff**2 / 6
    return of_normal + of_uniform


class Decline:
    """The expected decline of one sample's lineages."""

    def __init__(self, model: Model, sample: Sample, time: float) -> None:
        """Prepare the decline of a sample that is taken at `time`."""
        config = model.config
        epoch = model.epochs[-1]
        self.landscape = landscape = epoch.rules.landscape
        self.rate = config.speciation[0]
        rates = epoch.rules.turnover.rates
        demes = epoch.demes[: len(rates) - 1]
        is_mapped = len(rates) > 1  # and then the last rate is that outside the map
        self.turnover = float(np.average(rates[:-1], weights=demes) if is_mapped else rates[0])
        # The ages before which no lineage may speciate, and at which all must.
        self.barred = config.protracted.min_time * self.turnover if config.protracted else 0.0
        self.oldest = config.protracted.max_time * self.turnover if config.protracted else math.inf
        self.settled = max(epoch.time - time, 0.0) * self.turnover  # the age from which the habitat stays as it is
        self.in_sampled_cells = sample.size / model.fraction
        traits = epoch.traits
        if not traits.has_space:
            return

        _, _, width, height = bounds(epoch.grid)
        self.population = epoch.population if traits.is_finite else math.inf
        self.log_areas = np.log2(_covered_areas(sample))
        if traits.kernel:
            self.shape = traits.kernel
            self.density = float(epoch.demes[-1] or epoch.population / (width * height))
        else:  # as if each move of the matrix were to a neighbour
            self.shape = Shape(long_probability=landscape.typical_moving_share(), cutoff=2.0)
            self.density = epoch.population / np.count_nonzero(epoch.demes)

    def _mixed_among(self, age: float) -> float:
        """The size of a well-mixed community in which two lineages would meet as often as they do at this age."""
        landscape = self.landscape
        if isinstance(landscape, Mixed):
            migrations = age * float(chance_of(landscape.migration))  # that a lineage may have had by now
            is_local = migrations < 1 and landscape.local.height
            return float((landscape.local if is_local else landscape.meta).individuals)
        variance = _variance_of(self.shape, age) + 1e-12
        spread = 1 + 4 * math.pi * variance * age  # in cells
        doublings = math.log2(spread) / 2
        # The sample's area, once each of its cells is blurred into a square of that size.
        log_area = float(np.interp(doublings, range(len(self.log_areas)), self.log_areas))
        covered = max(2**log_area, spread)
        among = min(max(self.density * covered, self.in_sampled_cells), self.population)
        # Two that have met nearly always before are less likely to be near each other.
        returns = math.log(min(spread, 1 + self.population / self.density)) / (4 * math.pi * variance)
        return among * (1 + 2 * returns / self.density)

    def steps(self, age: float, lineages: float) -> Iterator[Step]:
        """The steps from an age on, until no lineage is left."""
        while lineages > FEWEST and age < self.oldest:
            before_much_speciation = age + 0.25 / self.rate + max(self.barred - age, 0)
            end = min(age * GROWTH + 0.2, self.oldest, before_much_speciation)
            length = end - age
            meeting = length / self._mixed_among(age + length / 2)
            # The solution of dk/dt = −k (k − 1) ÷ size, and then the share that does not speciate.
            apart = lineages
            if lineages > 1:
                apart = 1 / (1 - (1 - 1 / lineages) * math.exp(-meeting))
            time_to_speciate = max(end - max(age, self.barred), 0)
            left = apart * math.exp(-self.rate * time_to_speciate)
            yield Step(age, length, math.sqrt(lineages * left), lineages - apart)
            age = end
            lineages = left
