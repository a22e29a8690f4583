"""The sampled individuals, and their populations: the plots or else the cells, at each sample time."""

from typing import NamedTuple

import numpy as np

from coalescence.analysis.measures.plots import plot_of_each
from coalescence.errors import InputError
from coalescence.kernels.columns import end_to_end
from coalescence.kernels.jit import Floats, Ints
from coalescence.model.landscape.grid import PERIODIC, bounds
from coalescence.model.model import Model
from coalescence.model.sampling.sample import Sample
from coalescence.reporters.built_in.trees import cell_name
from coalescence.run.summary import time_label

MOST_POPULATIONS = 1000


class Population(NamedTuple):
    name: str
    time: float
    x: float  # its centre, in cells
    y: float


class Individuals(NamedTuple):
    """The sampled individuals, by sample time, and then by row, column and index."""

    times: Floats
    x: Ints
    y: Ints
    populations: Ints


def _check_count(count: int) -> None:
    if count > MOST_POPULATIONS:
        raise InputError(
            f"sample: it has {count:,} populations, and at most {MOST_POPULATIONS:,} can be compared. Without plots, "
            "each sampled cell is one.\nGive sample.plots, with the places and sizes of your samples, or a sample.mask."
        )


def _at_one_time(model: Model, sample: Sample) -> tuple[list[tuple[str, float, float]], Ints]:
    """The name and the centre of each population in a sample, and the number of each individual's population."""
    if not (model.plots and model.config.sample.plots):
        _check_count(sample.occupied)
        x, y, counts = sample.all_cells()
        named = [
            (cell_name(column, row), column + 0.5, row + 0.5)
            for column, row in zip(x.tolist(), y.tolist(), strict=True)
        ]
        return named, np.arange(len(counts)).repeat(counts)
    present, numbers = np.unique(plot_of_each(sample.all_cells(), model.plots), return_inverse=True)
    plots = [model.plots.plots[number] for number in present]
    return [(plot.name, plot.x, plot.y) for plot in plots], numbers


def populations_of(model: Model) -> tuple[list[Population], Individuals]:
    """The populations of all sample times, and the individuals that they hold."""
    populations: list[Population] = []
    parts = []
    settings = model.config.plain()
    for time, sample in model.samples.items():
        named, numbers = _at_one_time(model, sample)
        places = sample.places()
        parts.append(Individuals(np.full(sample.size, time), places.x, places.y, numbers + len(populations)))
        date = f" at {time_label(time, settings)}" if len(model.samples) > 1 else ""
        populations += [Population(name + date, time, x, y) for name, x, y in named]
    _check_count(len(populations))
    return populations, end_to_end(parts)


def distances_between(model: Model, populations: list[Population], one: Ints, other: Ints) -> Floats:
    """The distances between populations: in metres if known, or else in cells. A periodic map's are the shortest."""
    centres = np.array([(population.x, population.y) for population in populations])
    offsets = abs(centres[one] - centres[other])
    if model.grid.boundary == PERIODIC:
        _, _, width, height = bounds(model.epochs[0].grid)
        offsets = np.minimum(offsets, np.array([width, height]) - offsets)
    distances: Floats = np.hypot(*offsets.T) * (model.cell_size or 1.0)
    return distances
