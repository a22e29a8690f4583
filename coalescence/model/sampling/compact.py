"""Samples of compact areas in the middle of a model's own sample."""

import math

import numpy as np

from coalescence.model.model import Model
from coalescence.model.sampling.placing import sample_plots
from coalescence.model.sampling.plots import Plot, PlotSet
from coalescence.model.sampling.sample import Sample, SampledArea

POINTS = 20_000  # about how many of a sample's individuals are looked at, to find its middle


def middle_of_sample(model: Model) -> tuple[float, float]:
    """The mean column and row of the sampled individuals."""
    sample = next(iter(model.samples.values()))
    every_so_many = range(0, sample.size, sample.size // POINTS + 1)
    some = [places for _, places in sample.pieces(every_so_many)]
    x = np.concatenate([places.x for places in some])
    y = np.concatenate([places.y for places in some])
    return float(x.mean()) + 0.5, float(y.mean()) + 0.5


def compact_sample(model: Model, individuals: int) -> Sample:
    """A sample of so many neighbouring individuals, or of all that there are."""
    epoch = model.epoch_at(model.config.sample.times[0])
    if epoch.traits.is_finite or epoch.traits.has_map:
        width, height, _ = model.grid
        demes = epoch.demes[: width * height]
        individuals = min(individuals, int(np.broadcast_to(demes, width * height).sum()))
        x, y = middle_of_sample(model)
    else:
        width = height = 2 * math.isqrt(individuals) + 2
        demes = epoch.demes
        x = y = width / 2
    plots = PlotSet([Plot("compact", x, y, individuals, [])])
    sample, _ = sample_plots(plots, SampledArea(width, height, demes, np.ones(1)))
    return sample
