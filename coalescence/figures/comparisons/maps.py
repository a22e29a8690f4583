"""A comparison's maps: its plans, where richness falls, rarity, and the ranked patches."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from coalescence.config.units import metres_text
from coalescence.digits import to_digits
from coalescence.figures.comparisons.reading import Compared, Entry
from coalescence.figures.maps import EMPTY, GREENS, length_unit, reduced, scale_bar
from coalescence.figures.style import FULL_WIDTH, Drawn, colours, panel_grid
from coalescence.kernels.jit import Floats, Records
from coalescence.model.model import Model
from coalescence.model.obstacles.layout import segments_in
from coalescence.model.obstacles.passage import UNIT, Obstacles
from coalescence.studies.futures.plan import ComparePlan
from coalescence.studies.futures.results.brief import since_text
from coalescence.studies.futures.results.maps import RARITY, change_map_name
from coalescence.studies.futures.results.words import is_dated, when_text

GAINED, REMOVED = colours(2)
BARRIER = "#222222"
PALE_GREENS = LinearSegmentedColormap.from_list("pale", ["#e4eed6", "#7fae7a"])
MOST_PIXELS = 600  # along a side
MOST_NUMBERED = 10  # patches
GONE = "The maps have moved or changed since the comparison. Restore them to see this figure."


def show_map(axes: Axes, values: Records, size: tuple[float, float], **style: Any) -> Any:
    """Draw a map. `size` is the width and the height that its values cover."""
    return axes.imshow(values, extent=(0, size[0], size[1], 0), interpolation="nearest", **style)


def map_panels(titles: Sequence[str], model: Model | None, shape: float) -> tuple[Figure, list[Axes], float]:
    """A figure with a panel for each map, and the length of a cell in the panels' units."""
    figure, panels = panel_grid(titles, shape=shape, extra_height=0.2)
    metres = model.cell_size if model else None
    unit, side = length_unit(metres, model.grid.width if model else 0)
    for axes in panels:
        axes.set(xticks=[], yticks=[])
        axes.spines[:].set_visible(False)
    if model:
        scale_bar(panels[0], model.grid.width * side, unit)
    return figure, panels, side


def colour_bar(figure: Figure, image: Any, panels: list[Axes], label: str) -> None:
    """Add one scale of colour for all these panels."""
    rows = panels[0].get_gridspec().nrows  # type: ignore[union-attr]
    figure.colorbar(image, ax=panels, label=label, shrink=0.85 / rows**0.5, pad=0.02).outline.set_visible(False)


def show_habitat(axes: Axes, demes: Records, size: tuple[float, float], palette: Any = PALE_GREENS) -> None:
    """Draw the demes of a map, with its empty cells in grey."""
    pixels = np.ma.masked_equal(reduced(demes, MOST_PIXELS), 0)
    show_map(axes, pixels, size, cmap=palette.with_extremes(bad=EMPTY), vmin=0)


def _means(values: Records) -> Floats:
    """A map small enough to draw. Each pixel has the mean of its square."""
    stride = max(values.shape) // MOST_PIXELS + 1
    for axis in (0, 1):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], stride), axis, float)
    return np.asarray(values / stride**2)


def tint(axes: Axes, shares: Floats, colour: str, size: tuple[float, float]) -> None:
    """Colour each cell by the share of a full cell that has changed.

    Small shares are boosted, so that a narrow road shows.
    """
    shares = np.minimum(_means(shares), 1.0)
    image = np.empty((*shares.shape, 4))
    image[...] = mpl.colors.to_rgba(colour)
    image[..., 3] = shares**0.6
    show_map(axes, image, size)


def draw_barriers(axes: Axes, obstacles: Obstacles | None, side: float) -> None:
    """Draw a habitat's barriers as lines. `side` is the length of a cell in the panel's units."""
    segments = segments_in(obstacles)
    if len(segments):
        ends = np.column_stack([segments[name] for name in ("x0", "y0", "x1", "y1")]).reshape(-1, 2, 2)
        in_cells = ends / UNIT + 0.5  # a segment's ends count from the centre of the first cell
        lines = LineCollection(list(in_cells * side), colors=BARRIER, linewidths=0.7, rasterized=True)
        axes.add_collection(lines, autolim=False)


def plans(compared: Compared) -> Drawn:
    """Draw today's habitat, what has changed since the past date, and what each plan changes."""
    title = "The landscape and its changes"
    plan = compared.plan
    if not plan:
        return Drawn("plans", title, "", None, [GONE])
    model = plan.plan.model
    width, height, _ = model.grid
    today = model.epochs[0].habitat
    now = model.on_grid(today.demes)
    full = max(float(now.max()), 1.0)
    since = [f"since {since_text(plan)}"] if plan.past else []
    titles = ["today", *since, *(future.name for future in plan.planned[1:])]
    figure, panels, side = map_panels(titles, model, height / width)
    size = width * side, height * side
    show_habitat(panels[0], now, size, GREENS)
    draw_barriers(panels[0], today.obstacles, side)

    def draw_change(axes: Axes, before: Records, fewest: Records, after: Records) -> None:
        """Tint the habitat by what it loses on the way down to its fewest, and by what it gains after that."""
        show_habitat(axes, before, size)
        tint(axes, (before - fewest) / full, REMOVED, size)
        tint(axes, (after - fewest) / full, GAINED, size)

    if plan.past:
        then = model.on_grid(plan.past.model.epochs[0].demes)
        draw_change(panels[1], then, np.minimum(then, now), now)

    elsewhere = []  # the plans that change cells beyond the map
    has_barriers = bool(len(segments_in(today.obstacles)))
    for axes, future in zip(panels[1 + len(since) :], plan.planned[1:], strict=True):
        last = future.whole_habitat(future.habitat_at(plan.horizons[-1]), today)
        fewest = future.fewest_until(plan.horizons[-1], today.demes)
        draw_change(axes, now, model.on_grid(fewest), model.on_grid(last.demes))
        draw_barriers(axes, last.obstacles, side)
        has_barriers |= bool(len(segments_in(last.obstacles)))
        if (last.demes != today.demes)[width * height :].any():
            elsewhere.append(future.name)

    keys: list[Any] = []
    if len(panels) > 1:
        keys += [Patch(color=REMOVED, label="habitat removed"), Patch(color=GAINED, label="habitat gained")]
    if has_barriers:
        keys.append(Line2D([], [], color=BARRIER, lw=1, label="barrier"))
    if keys:
        figure.legend(handles=keys, loc="outside lower center", ncols=3)

    caption = "Darker green is fuller habitat, and grey has none."
    if len(panels) > 1:
        caption += " A stronger colour is a larger change. Each plan is shown as it stands at the last horizon."
    if elsewhere:
        caption += f" These also change the surroundings, which are not shown: {', '.join(elsewhere)}."
    return Drawn("plans", title, caption, figure, [], wide=len(panels) > 1)


def _band(compared: Compared, name: str, band: int) -> Floats | None:
    """One band of a GeoTIFF in the output folder, or None if the file is gone."""
    import rasterio

    assert compared.summary.output
    try:
        with warnings.catch_warnings(action="ignore"), rasterio.open(compared.summary.output / name) as file:
            return np.asarray(file.read(band), float)
    except (OSError, IndexError):
        return None


def _block_maps(compared: Compared, maps: dict[str, Floats], label: str, **style: Any) -> Figure:
    """A figure of maps whose values are those of the comparison's blocks, on one scale of colour."""
    rows, columns = next(iter(maps.values())).shape
    figure, panels, side = map_panels(list(maps), compared.model, rows / columns)
    side *= compared.plan.blocks.side if compared.plan else 1
    for axes, values in zip(panels, maps.values(), strict=True):
        image = show_map(axes, np.ma.masked_invalid(values), (columns * side, rows * side), **style)
    colour_bar(figure, image, panels, label)
    return figure


def _block_text(compared: Compared) -> str:
    """What to call one block in a caption."""
    if not compared.plan:
        return "square"
    side = compared.plan.blocks.side
    length = metres_text(side * compared.cell_size) if compared.cell_size else f"{side:,} cells"
    return f"square of {length}"


def richness_changes(compared: Compared, futures: dict[str, list[Entry]], band: int, name: str) -> Drawn:
    """Draw where richness falls by the last finite horizon. Equilibria are not paired, and so are far noisier."""
    title = "Where richness falls"
    maps = {}
    for future, entries in futures.items():
        dated = [entry for entry in entries if is_dated(entry)]
        entry = (dated or entries)[-1]
        values = _band(compared, change_map_name(compared.summary.config, future, entry["horizon"]), band)
        if values is None:
            return Drawn(name, title, "", None, ["The files in the folder `changes` are gone."])
        maps[future] = values
    largest = max(np.nanmax(np.abs(values), initial=0) for values in maps.values()) or 1.0
    # Cleared squares lose all, which would hide the smaller losses round them.
    norm = mpl.colors.AsinhNorm(largest / 10, -largest, largest)
    palette = mpl.colormaps["RdBu"].with_extremes(bad="#d0d0d0")
    figure = _block_maps(compared, maps, "Change in species", cmap=palette, norm=norm)
    ticks = [to_digits(share * largest, 1) for share in (-0.7, -0.2, 0, 0.2, 0.7)]
    figure.axes[-1].set_yticks(ticks, [f"{tick:,g}" for tick in ticks])
    figure.axes[-1].minorticks_off()
    caption = (
        f"The mean change of richness in each {_block_text(compared)}, against the unchanged landscape, at "
        f"{when_text(entry)}. Grey squares have nobody in the sample."
    )
    return Drawn(name, title, caption, figure, [], wide=len(maps) > 1)


def rarity(compared: Compared, band: int, name: str) -> Drawn:
    """Draw each square's share of today's species."""
    title = "Rarity today"
    values = _band(compared, RARITY, band)
    if values is None:
        return Drawn(name, title, "", None, [f"The file {RARITY} is gone."])
    style = {"cmap": mpl.colormaps["viridis"].with_extremes(bad=EMPTY), "norm": Normalize(0)}
    caption = (
        f"Each species is shared out among the squares by its individuals, so a {_block_text(compared)} scores highly "
        "if it holds much of many rare species. The scores add up to the richness."
    )
    return Drawn(name, title, caption, _block_maps(compared, {"": values}, "Species' worth", **style), [])


def _number_patches(axes: Axes, plan: ComparePlan, ranked: list[Entry], side: float) -> None:
    """Write their ranks on the costliest patches."""
    by_name = {patch.name: patch for patch in plan.patch_set.patches}
    outline = [patheffects.withStroke(linewidth=2.5, foreground="white")]
    for entry in ranked[:MOST_NUMBERED]:
        y, x = np.divmod(by_name[entry["patch"]].cells, plan.plan.model.grid.width)
        if len(x) and entry["shown"]:
            middle = np.argmin(np.hypot(x - x.mean(), y - y.mean()))  # which lies in the patch, whatever its shape
            place = (x[middle] + 0.5) * side, (y[middle] + 0.5) * side
            axes.text(*place, f"#{entry['rank']}", ha="center", va="center", weight="bold", path_effects=outline)


def ranked_patches(compared: Compared, ranked: list[Entry], name: str) -> Drawn:
    """Draw what clearing each patch would cost."""
    title = "The ranked patches"
    plan = compared.plan
    if not plan:
        return Drawn(name, title, "", None, [GONE])
    model = plan.plan.model
    width, height, _ = model.grid
    by_name = {patch.name: patch for patch in plan.patch_set.patches}
    costs = np.full(width * height, math.nan)
    for entry in reversed(ranked):  # so that the costlier of two that overlap is on top
        costs[by_name[entry["patch"]].cells] = max(-entry["difference"]["mean"], 0)
    demes = model.on_grid(model.epochs[0].demes)
    costs = np.where(demes > 0, costs.reshape(height, width), math.nan)

    figure, panels, side = map_panels([""], model, height / width)
    figure.set_size_inches(FULL_WIDTH, min(0.85 * FULL_WIDTH * height / width, 5.2) + 0.2)
    figure.set_layout_engine("compressed")  # which keeps a tall map in the middle
    size = width * side, height * side
    show_habitat(panels[0], demes, size, LinearSegmentedColormap.from_list("grey", ["#d8d8d8", "#c0c0c0"]))
    highest = np.nanmax(costs, initial=0) or 1.0
    pixels = np.ma.masked_invalid(reduced(costs, MOST_PIXELS))
    image = show_map(panels[0], pixels, size, cmap="viridis_r", norm=PowerNorm(0.5, 0, highest))
    _number_patches(panels[0], plan, ranked, side)
    colour_bar(figure, image, panels, "Change in species if it is cleared")
    figure.axes[-1].yaxis.set_major_formatter(lambda cost, _: f"−{cost:g}" if cost else "0")
    caption = (
        f"What clearing each patch alone costs at {when_text(ranked[0])}. The numbers are the ranks of the costliest."
    )
    return Drawn(name, title, caption, figure, [], wide=True)
