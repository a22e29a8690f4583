"""Placing the plots that are to be predicted beside those of the census."""

from typing import NamedTuple

import numpy as np

from coalescence.config.tables import PlotsFile
from coalescence.errors import InputError, holding_back, note
from coalescence.kernels.jit import Flags
from coalescence.maps.fieldwork.plot_files import KEY as CENSUS_KEY
from coalescence.maps.fieldwork.plot_files import GivenPlots, read_plots
from coalescence.maps.grids.georeference import moved
from coalescence.maps.tables.names import NameIndex
from coalescence.model.landscape.grid import Grid
from coalescence.model.model import Model
from coalescence.model.sampling import placing
from coalescence.model.sampling.plots import PlotSet, Shares
from coalescence.model.sampling.sample import SampledArea

KEY = "predict.plots"


class Placed(NamedTuple):
    """The census's plots, and then all others."""

    area: SampledArea  # on the plane, the rectangle round them all
    shares: Shares
    censused: int  # how many plots the census has
    is_wanted: Flags  # for each plot, whether `predict.plots` has it


def placed_plots(model: Model, source: PlotsFile | None) -> Placed:
    """Place the census's plots, together with those in `source` that it has not counted."""
    assert model.plots
    censused = len(model.plots.plots)
    plots = model.plots
    grid = model.grid
    is_wanted = np.zeros(censused, bool)
    try:
        if source:
            given = read_plots(source, key=KEY)
            known = NameIndex(plot.name for plot in plots.plots)
            same = [known.find(name) for name in given.names]  # the census's name for each plot, if it has one
            new = [number for number, name in enumerate(same) if name is None]
            is_named = [name in same for name in known.names]
            is_wanted = np.array(is_named + [True] * len(new))  # the census's plots come first, and then the new ones
            if not new:
                raise InputError(f"{KEY}: the census has counted all of them. Add the plots that are to be predicted.")
            if not any(same):
                note(f"{KEY}: none has the name of a censused plot, so the census's own plots are not among them.")
            plots, grid = _with_new_plots(model, _sized(model, given), new)
        demes = model.epochs[0].demes[: grid.width * grid.height]
        area = SampledArea(grid.width, grid.height, demes, np.ones(1))
        _, shares = placing.sample_plots(plots, area)
    except InputError as error:  # placing names the census's key, but the fault is in these plots
        raise InputError(str(error).replace(CENSUS_KEY, KEY)) from None
    return Placed(area, shares, censused, is_wanted)


def _sized(model: Model, given: GivenPlots) -> GivenPlots:
    """The plots, each with its number of individuals, unless they are polygons on a map."""
    assert model.census
    if given.sizes and not all(given.sizes):
        raise InputError(f"{KEY}: '{given.names[given.sizes.index(0)]:.40}' has no individuals. Remove it.")
    if given.sizes or (given.polygons and model.maps):
        return given
    if given.polygons and model.cell_size:
        outlined, _ = placing.plots_on_plane(given, model.cell_size)
        sizes = [max(sum(length for _, _, length in plot.cells), 1) for plot in outlined.plots]
        return given._replace(sizes=sizes, polygons=None)
    typical = round(model.census.counts.sum() / len(model.census.sites))
    note(f"{KEY}: nothing says how large they are, so each new one has the census's mean of {typical:,} individuals.")
    return given._replace(sizes=[typical] * len(given.names), polygons=None)


def _with_new_plots(model: Model, given: GivenPlots, new: list[int]) -> tuple[PlotSet, Grid]:
    """The census's plots followed by the `new` ones among those given, and the grid that holds them all."""
    assert model.plots
    if given.sizes:
        placing.check_room(given.sizes, model.epochs[0].fullest)
    if model.maps:
        on_map = placing.plots_on_map(given, model.base.grid).plots
        return PlotSet([*model.plots.plots, *(on_map[number] for number in new)]), model.grid

    # The plane has no frame but that of the plots, so all are placed afresh.
    with holding_back():
        census, _ = placing.read_study(model.config)
    assert census
    assert census.sizes
    assert given.sizes
    points = given.points[:, new]
    if given.crs and census.crs:
        points = np.array(moved(points[0], points[1], given.crs, census.crs))
    elif any(crs and crs.is_geographic for crs in (given.crs, census.crs)) and not given.may_be_degrees:
        raise InputError(f"{KEY}: only one of the two files of plots is in degrees. Give each its `crs`.")
    names = [*census.names, *(given.names[number] for number in new)]
    sizes = [*census.sizes, *(given.sizes[number] for number in new)]
    together = census._replace(names=names, points=np.hstack([census.points, points]), sizes=sizes)
    if model.plots.in_space:
        return placing.plots_on_plane(together, model.cell_size)
    return placing.plots_on_plane(together, 1.0, in_space=False)[0], model.grid
