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


def _future_panels(compared: ComparePlan) -> list[Panel]:
    """A panel for each future after each of its changes, and one for the patches."""
    plan = compared.plan
    model = plan.model
    assert model.maps
    today = model.epochs[0].demes
    panels = []
    for future, config in zip(compared.planned[1:], plan.config.futures or (), strict=True):
        dates = sorted({change.end for change in config.changes}) or [0.0]
        for date in evenly_chosen(dates, MOST_EPOCHS):
            demes = future.demes_at(date, today)
            name = f"{future.name}, from {horizon_label(date, plan.settings)}"
            panels.append(Panel(f"{name}\n{model.on_grid(demes).sum():,} individuals", model.on_grid(demes)))
            first = model.grid.width * model.grid.height  # the surroundings' demes follow those of the map
            for coarse in model.maps.surroundings:
                cells = slice(first, first + coarse.values.size)
                if (demes[cells] != today[cells]).any():
                    around = demes[cells].reshape(coarse.values.shape)
                    panels.append(Panel(f"{name}\nSurroundings", around, box=coarse.box))
                first = cells.stop
    if patches := compared.patch_set.patches:
        panels.append(_labelled(f"{len(patches):,} patches", [patch.cells for patch in patches], model))
    return panels


def _labelled(title: str, regions: Iterable[Records], model: Model) -> Panel:
    """A panel in which each region has one of ten colours."""
    labels = np.zeros((model.grid.height, model.grid.width), np.uint8)
    for number, cells in enumerate(regions):
        labels.ravel()[cells] = 1 + number % 10
    return Panel(title, labels, "", mpl.colormaps["tab10"])


def _habitat_panels(plan: Plan) -> list[Panel]:
    """Panels of the habitat at some dates, spread evenly over the epochs of the past and of the future."""
    model = plan.model
    panels = []
    for epochs, word in ((model.epochs, "back"), (model.with_future().future, "ahead")):
        shown = np.linspace(0, len(epochs) - 1, min(len(epochs), MOST_EPOCHS)).astype(int)
        for number in np.unique(shown):
            time = epochs[number].time
            demes = model.on_grid(epochs[number].demes)
            if time or word == "ahead":
                when = f"from {time_label(time, plan.settings)} {word}"
            else:
                when = "today"
            panels.append(Panel(f"Habitat {when}\n{demes.sum():,} individuals", demes))
    return panels


def _panels(plan: Plan, compared: ComparePlan | None, regions: dict[str, Records]) -> list[Panel]:
    """A panel for each map that the plan reads."""
    model = plan.model
    shape = (model.grid.height, model.grid.width)
    panels = _habitat_panels(plan)
    if model.plots:
        sample = next(iter(model.samples.values()))
        counts = np.zeros(shape, np.int64)
        for x, y, in_cells in sample.cells():
            counts[y, x] = in_cells
        panels.append(Panel(f"Plots\n{sample.size:,} individuals", counts))
    elif model.design.mask is not None:
        sample = next(iter(model.samples.values()))
        panels.append(Panel(f"Sample\n{sample.size:,} individuals", sample.area.demes.reshape(shape)))
    rates = model.epochs[0].rules.turnover.rates
    if len(rates) > 1:  # a map of them, and a last one for the cells outside it
        panels.append(Panel("Turnover", rates[:-1].reshape(shape), "Rate", mpl.colormaps["viridis"]))
    if model.maps and model.maps.fecundity is not None:
        panels.append(Panel("Fecundity", model.on_grid(model.maps.fecundity), "Weight", mpl.colormaps["viridis"]))
    if len(model.design.fractions) > 1:
        panels.append(Panel("Sampled share", model.on_grid(model.design.fractions), "Share", mpl.colormaps["viridis"]))
    if model.maps:
        for coarse in model.maps.surroundings:
            demes = np.floor(coarse.values * model.maps.scale.full_deme + 0.5)
            panels.append(Panel("Surroundings today", demes, box=coarse.box))
    if compared:
        panels += _future_panels(compared)
    if regions:
        panels.append(_labelled("Regions", regions.values(), model))
    return panels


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


def _draw(axes: Axes, panel: Panel, top_of_scale: float, model: Model) -> None:
    """Draw one panel. `top_of_scale` is the value that gets the last colour."""
    edges, unit = _frame(model, panel.box)
    values = reduced(panel.values, MOST_PIXELS)
    low, high = (0, top_of_scale) if panel.legend else (0.5, 10.5)  # labels from 1 to 10 get a colour each
    style = {"cmap": panel.colours.with_extremes(bad=EMPTY), "interpolation": "nearest"}
    image = axes.imshow(np.ma.masked_equal(values, 0), vmin=low, vmax=high, extent=edges, **style)
    axes.set(title=literal(wrapped(panel.title, TITLE_LETTERS)), xlabel=f"x ({unit})", ylabel=f"y ({unit})")
    if panel.box:
        left, right, bottom, top = _frame(model)[0]  # the habitat's outline, within its surroundings
        axes.plot([left, right, right, left, left], [top, top, bottom, bottom, top], color="#D55E00")
    axes.ticklabel_format(useOffset=False, style="plain")
    if panel.legend and axes.figure:
        axes.figure.colorbar(image, ax=axes, label=panel.legend, shrink=0.7).outline.set_visible(False)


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
        panels = _panels(plan, compared, regions)
        columns = 2 if len(panels) == 4 else min(len(panels), 3)
        rows = math.ceil(len(panels) / columns)
        aspect = np.clip(model.grid.height / model.grid.width, 0.4, 1.5)
        figure = Figure(figsize=(4.4 * columns, (3.1 * aspect + 0.9) * rows))
        all_axes = figure.subplots(rows, columns, squeeze=False).ravel()
        for axes, panel in zip(all_axes, panels, strict=False):
            top_of_scale = max(other.values.max() for other in panels if other.legend == panel.legend)
            _draw(axes, panel, top_of_scale, model)
        if len(regions) <= MOST_NAMES:
            _name_regions(all_axes[len(panels) - 1], regions, model)
        for axes in all_axes[len(panels) :]:
            axes.set_axis_off()
        data = rendered(figure, form)
    try:
        with replacing(path) as file:
            file.write(data)
    except OSError as error:
        raise InputError(f"--plot: cannot write {path}: {error.strerror}. Choose another place.") from None
    return path
