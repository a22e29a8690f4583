"""A forward run holds every individual, so it makes a habitat and its surroundings into one map."""

import functools
import warnings
from dataclasses import replace

import numpy as np

from coalescence.config.load import load_config
from coalescence.kernels.jit import Floats
from coalescence.model.building import build_model
from coalescence.model.habitats.demes import Habitat
from coalescence.model.habitats.epochs import Epoch, Epochs, epoch_on
from coalescence.model.landscape.grid import bounds
from coalescence.model.landscape.rectangles import spread_out
from coalescence.model.model import Model
from coalescence.model.obstacles.layout import flattened_obstacles


def flattened(model: Model, changes: Epochs) -> tuple[Model, Epochs]:
    """A model and its changes on one map without surroundings, whose cells count from the outermost corner."""
    maps = model.maps
    today = model.epochs[0]
    if not maps or not maps.surroundings:
        return model, changes
    left, top, width, height = bounds(today.grid)

    def padded(values: Floats, elsewhere: float) -> Floats:
        """A map of the habitat's cells, with one value in all those of the surroundings."""
        above_and_below = -top, height + top - model.grid.height
        left_and_right = -left, width + left - model.grid.width
        return np.pad(model.on_grid(values), (above_and_below, left_and_right), constant_values=elsewhere)

    # Build a model of the same settings, whose one map holds today's habitat and all round it.
    table = model.config.plain()
    scenario = {key: table["scenario"][key] for key in ("kind", "boundary", "turnover", "dispersal")}
    if len(rates := maps.turnover.rates) > 1:
        scenario["turnover"] = padded(rates, rates[-1])
    if maps.fecundity is not None:
        scenario["fecundity"] = padded(maps.fecundity, maps.mean_fecundity)
    scenario["habitat"] = spread_out(today.grid, today.demes)
    kept = {key: table[key] for key in ("edition", "speciation", "algorithm") if key in table}
    with warnings.catch_warnings(action="ignore"):
        flat = build_model(load_config(kept | {"scenario": scenario}))
    flat_maps = flat.maps
    assert flat_maps

    def made_flat(epochs: Epochs, number: int) -> Epoch:
        epoch = epochs[number]
        demes = np.append(spread_out(epoch.grid, epoch.demes), epoch.demes[-1])
        grid = flat.grid._replace(boundary=epoch.grid.boundary)
        obstacles = flattened_obstacles(epoch.habitat.obstacles, grid)
        return epoch_on(flat_maps, epoch.time, Habitat(grid, demes, obstacles))

    def all_flat(epochs: Epochs) -> Epochs:
        """The same epochs, each of which is made flat when it is first needed."""
        builders = [functools.partial(made_flat, epochs, number) for number in range(len(epochs.times))]
        return Epochs(list(zip(epochs.times, builders, strict=True)))

    past = all_flat(model.epochs)
    entries = [(0.0, past[0]), *past.entries[1:]]
    if len(entries) > 1:  # the oldest is built now, since a model knows it by its identity
        entries[-1] = past.times[-1], past[-1]
    config = flat.config.model_copy(update={"metacommunity": model.config.metacommunity})
    return replace(flat, config=config, epochs=Epochs(entries)), all_flat(changes)
