"""`check --plot`: the maps as they were understood, since a picture shows a flipped or misread one at once."""

import math
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from coalescence.errors import InputError
from coalescence.figures.maps import EMPTY, GREENS, reduced
from coalescence.figures.series import evenly_chosen
from coalescence.figures.style import STYLE, literal, rendered, wrapped
from coalescence.files import replacing
from coalescence.kernels.jit import Records
from coalescence.model.model import Model
from coalescence.run.check import regions_of
from coalescence.run.plan import Plan
from coalescence.run.summary import time_label
from coalescence.studies.futures.plan import ComparePlan
from coalescence.studies.futures.results.comparison import horizon_label

TITLE_LETTERS = 40
MOST_PIXELS = 1000  # along a side
MOST_EPOCHS = 6
MOST_NAMES = 30  # with more regions than this, none is labelled


class Panel(NamedTuple):
    """One map of the figure."""

    title: str
    values: Records
    legend: str = "Individuals in a cell"
    colours: Any = GREENS
    box: tuple[int, int, int, int] | None = None  # if it is not the habitat's


def _future_layers(compared: ComparePlan) -> list[Panel]:
    """A panel for each future after each of its changes, and one for the patches."""
    plan = compared.plan
    model = plan.model
    assert model.maps
    today = model.epochs[0].demes
    layers = []
    for future, config in zip(compared.planned[1:], plan.config.futures or (), strict=True):
        dates = sorted({change.end for change in config.changes}) or [0.0]
        for date in evenly_chosen(dates, MOST_EPOCHS):
            demes = future.demes_at(date, today)
            name = f"{future.name}, from {horizon_label(date, plan.settings)}"
            layers.append(Panel(f"{name}\n{model.on_grid(demes).sum():,} individuals", model.on_grid(demes)))
            first = model.grid.width * model.grid.height  # the surroundings' demes follow those of the map
            for coarse in model.maps.surroundings:
                cells = slice(first, first + coarse.values.size)
                if (demes[cells] != today[cells]).any():
                    around = demes[cells].reshape(coarse.values.shape)
                    layers.append(Panel(f"{name}\nSurroundings", around, box=coarse.box))
                first = cells.stop
    if patches := compared.patch_set.patches:
        layers.append(_labelled(f"{len(patches):,} patches", [patch.cells for patch in patches], model))
    return layers


def _labelled(title: str, regions: Iterable[Records], model: Model) -> Panel:
    """A panel in which each region has one of ten colours."""
    labels = np.zeros((model.grid.height, model.grid.width), np.uint8)
    for number, cells in enumerate(regions):
        labels.ravel()[cells] = 1 + number % 10
    return Panel(title, labels, "", mpl.colormaps["tab10"])


def _habitat_layers(plan: Plan) -> list[Panel]:
    """Panels of the habitat at some dates, spread evenly over the epochs of the past and of the future."""
    model = plan.model
    layers = []
    for epochs, word in ((model.epochs, "back"), (model.with_future().future, "ahead")):
        shown = np.linspace(0, len(epochs) - 1, min(len(epochs), MOST_EPOCHS)).astype(int)
        for number in np.unique(shown):
            time = epochs[number].time
            demes = model.on_grid(epochs[number].demes)
            if time or word == "ahead":
                when = f"from {time_label(time, plan.settings)} {word}"
            else:
                when = "today"
            layers.append(Panel(f"Habitat {when}\n{demes.sum():,} individuals", demes))
    return layers


def _layers(plan: Plan, compared: ComparePlan | None, regions: dict[str, Records]) -> list[Panel]:
    """A panel for each map that the plan reads."""
    model = plan.model
    shape = (model.grid.height, model.grid.width)
    layers = _habitat_layers(plan)
    if model.plots:
        sample = next(iter(model.samples.values()))
        counts = np.zeros(shape, np.int64)
        for x, y, in_cells in sample.cells():
            counts[y, x] = in_cells
        layers.append(Panel(f"Plots\n{sample.size:,} individuals", counts))
    elif model.design.mask is not None:
        sample = next(iter(model.samples.values()))
        layers.append(Panel(f"Sample\n{sample.size:,} individuals", sample.area.demes.reshape(shape)))
    if len(rates := model.epochs[0].rules.turnover.rates) > 1:
        layers.append(Panel("Turnover", rates[:-1].reshape(shape), "Rate", mpl.colormaps["viridis"]))
    if model.maps and model.maps.fecundity is not None:
        layers.append(Panel("Fecundity", model.on_grid(model.maps.fecundity), "Weight", mpl.colormaps["viridis"]))
    if len(model.design.fractions) > 1:
        layers.append(Panel("Sampled share", model.on_grid(model.design.fractions), "Share", mpl.colormaps["viridis"]))
    if model.maps:
        for coarse in model.maps.surroundings:
            demes = np.floor(coarse.values * model.maps.scale.full_deme + 0.5)
            layers.append(Panel("Surroundings today", demes, box=coarse.box))
    if compared:
        layers += _future_layers(compared)
    if regions:
        layers.append(_labelled("Regions", regions.values(), model))
    return layers


def _frame(model: Model, box: tuple[int, int, int, int] | None = None) -> tuple[tuple[float, float, float, float], str]:
    """The edges to draw the grid between, and their unit."""
    width, height, _ = model.grid
    place = model.georeference
    x0, y0, x1, y1 = box or (0, 0, width, height)
    is_turned = place and (place.transform[1] or place.transform[3])  # and so has no upright edges
    if not place or is_turned:
        return (x0, x1, y1, y0), "cells"
    (left, right), (top, bottom) = place.points([x0, x1], [y0, y1])
    size = 1.0
    unit = "degrees" if place.in_degrees else "map units"
    if place.crs and place.crs.is_projected:
        size = place.crs.linear_units_factor[1] / 1000
        unit = "km"
    return (left * size, right * size, bottom * size, top * size), unit


def _draw(axes: Axes, layer: Panel, top: float, model: Model) -> None:
    """Draw one panel. `top` is the highest value on its scale of colour."""
    edges, unit = _frame(model, layer.box)
    values = reduced(layer.values, MOST_PIXELS)
    low, high = (0, top) if layer.legend else (0.5, 10.5)  # labels from 1 to 10 get a colour each
    style = {"cmap": layer.colours.with_extremes(bad=EMPTY), "interpolation": "nearest"}
    image = axes.imshow(np.ma.masked_equal(values, 0), vmin=low, vmax=high, extent=edges, **style)
    axes.set(title=literal(wrapped(layer.title, TITLE_LETTERS)), xlabel=f"x ({unit})", ylabel=f"y ({unit})")
    if layer.box:
        left, right, bottom, top = _frame(model)[0]  # the habitat's outline, within its surroundings
        axes.plot([left, right, right, left, left], [top, top, bottom, bottom, top], color="#D55E00")
    axes.ticklabel_format(useOffset=False, style="plain")
    if layer.legend and axes.figure:
        axes.figure.colorbar(image, ax=axes, label=layer.legend, shrink=0.7).outline.set_visible(False)


def _name_regions(axes: Axes, regions: dict[str, Records], model: Model) -> None:
    """Write each region's name at its middle."""
    (left, right, bottom, top), _ = _frame(model)
    for name, cells in regions.items():
        if len(cells):
            y, x = np.divmod(cells, model.grid.width)
            across = left + (right - left) * x.mean() / model.grid.width
            down = top + (bottom - top) * y.mean() / model.grid.height
            axes.text(across, down, literal(name), ha="center", va="center")


def draw_inputs(plan: Plan, compared: ComparePlan | None, path: Path) -> Path:
    """Draw all the plan's maps in one figure, and write it to `path`."""
    model = plan.model
    form = path.suffix.lower().lstrip(".")
    if not model.maps:
        raise InputError("--plot: this scenario has no map to draw. Leave the option out.")
    if form not in ("png", "svg", "pdf"):
        raise InputError(f"--plot: cannot draw {path}. Give a name that ends in .png, .svg or .pdf.")
    with mpl.rc_context(STYLE), warnings.catch_warnings(action="ignore"):
        regions = regions_of(plan)
        layers = _layers(plan, compared, regions)
        columns = 2 if len(layers) == 4 else min(len(layers), 3)
        rows = math.ceil(len(layers) / columns)
        shape = np.clip(model.grid.height / model.grid.width, 0.4, 1.5)
        figure = Figure(figsize=(4.4 * columns, (3.1 * shape + 0.9) * rows))
        panels = figure.subplots(rows, columns, squeeze=False).ravel()
        for axes, layer in zip(panels, layers, strict=False):
            top_of_scale = max(other.values.max() for other in layers if other.legend == layer.legend)
            _draw(axes, layer, top_of_scale, model)
        if len(regions) <= MOST_NAMES:
            _name_regions(panels[len(layers) - 1], regions, model)
        for axes in panels[len(layers) :]:
            axes.set_axis_off()
        data = rendered(figure, form)
    try:
        with replacing(path) as file:
            file.write(data)
    except OSError as error:
        raise InputError(f"--plot: cannot write {path}: {error.strerror}. Choose another place.") from None
    return path
