"""The maps: a panel for each series, on one colour scale."""

from typing import NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from coalescence.config.units import METRES
from coalescence.figures.curves import lacking
from coalescence.figures.series import Series
from coalescence.figures.style import Drawn, panel_grid
from coalescence.kernels.jit import Floats, Records

EMPTY = "#eeeeee"
GREENS = LinearSegmentedColormap.from_list("greens", mpl.colormaps["YlGn"](np.linspace(0.15, 1, 64)))


class Panel(NamedTuple):
    """One map of a figure."""

    title: str
    values: Floats
    block: int  # the cells to a side of each value
    cell_metres: float | None


def length_unit(cell_metres: float | None, cells: float) -> tuple[str, float]:
    """The unit for a map that is so many cells wide, and a cell's side in that unit."""
    if not cell_metres:
        return "cells", 1.0
    unit = "km" if cells * cell_metres >= 3000 else "m"
    return unit, cell_metres / METRES[unit]


def reduced(values: Records, most_pixels: int) -> Records:
    """A map small enough to draw. Each pixel has the largest value of its square, so that no small patch is lost."""
    stride = max(values.shape) // most_pixels + 1
    for axis in (0, 1):
        values = np.fmax.reduceat(values, np.arange(0, values.shape[axis], stride), axis)
    return values


def scale_bar(axes: Axes, width: float, unit: str) -> None:
    """Draw a bar of a round length, at most a quarter of the map's `width`."""
    power = 10.0 ** np.floor(np.log10(width / 4))
    length = max(step * power for step in (1, 2, 5) if step * power <= width / 4)
    if unit != "cells":
        bar = AnchoredSizeBar(axes.transData, length, f"{length:,g} {unit}", "lower left", pad=0.3, borderpad=0.4)
        bar.patch.set(linewidth=0, alpha=0.85)
        axes.add_artist(bar)


def _draw(panels: list[Panel], colours: mpl.colors.Colormap, label: str) -> Figure | None:
    """Draw maps side by side, in one unit of length and on one scale of colour."""
    if not panels:
        return None
    titles = [panel.title if len(panels) > 1 else "" for panel in panels]
    height, width = panels[0].values.shape
    figure, grid = panel_grid(titles, shape=height / width, extra_height=0.4)
    rows, columns = grid[0].get_gridspec().get_geometry()  # type: ignore[union-attr]
    top = max(panel.values.max() for panel in panels)
    widest = max(panel.values.shape[1] * panel.block * (panel.cell_metres or 0) for panel in panels)
    are_in_metres = all(panel.cell_metres for panel in panels)
    unit, _ = length_unit(1.0 if are_in_metres else None, widest)
    for number, (axes, panel) in enumerate(zip(grid, panels, strict=False)):
        _, values, block, metres = panel
        side = block * metres / METRES[unit] if metres and unit != "cells" else block  # of one pixel
        image = axes.imshow(
            np.ma.masked_equal(values, 0),
            cmap=colours.with_extremes(bad=EMPTY),
            vmin=0,
            vmax=top,
            extent=(0, values.shape[1] * side, values.shape[0] * side, 0),
            interpolation="nearest" if max(values.shape) < 800 else "antialiased",
        )
        is_lowest = number + columns >= len(panels)
        is_leftmost = number % columns == 0
        axes.set_xlabel(f"x ({unit})" if is_lowest else "")
        axes.set_ylabel(f"y ({unit})" if is_leftmost else "")
        axes.spines[:].set_visible(False)
        scale_bar(axes, values.shape[1] * side, unit)
    bar = figure.colorbar(image, ax=grid, label=label, shrink=0.85 / rows**0.5, aspect=22, pad=0.02)
    bar.outline.set_visible(False)
    return figure


def _merged(panels: list[Panel]) -> list[Panel]:
    """The panels, with equal maps joined into one whose title names them all."""
    groups: list[list[Panel]] = []
    for panel in panels:
        same = next((group for group in groups if np.array_equal(group[0].values, panel.values)), None)
        if same:
            same.append(panel)
        else:
            groups.append([panel])
    return [group[0]._replace(title="; ".join(panel.title for panel in group)) for group in groups]


def _habitat_panels(of_folder: list[Series]) -> list[Panel]:
    """A panel for each distinct habitat that the series of one folder were sampled on."""
    folder = of_folder[0].folder
    dated: list[tuple[str, Floats]] = []
    for one in of_folder:
        demes = one.habitat()
        if demes is not None and not any(np.array_equal(demes, seen) for _, seen in dated):
            dated.append((one.when, demes))
    panels = []
    for when, demes in dated:
        title = f"{folder.label}, {when}" if len(dated) > 1 else folder.label
        panels.append(Panel(title, demes, 1, folder.cell_size))
    return panels


def habitat_maps(series: list[Series]) -> list[Drawn]:
    """Draw each distinct habitat that the series were sampled on."""
    mapped = [one for one in series if one.folder.summary.config["scenario"]["kind"] == "spatially-explicit"]
    by_folder: dict[int, list[Series]] = {}
    for one in mapped:
        by_folder.setdefault(id(one.folder), []).append(one)
    panels = _merged([panel for of_folder in by_folder.values() for panel in _habitat_panels(of_folder)])
    gone = dict.fromkeys(one.folder.label for one in mapped if not one.folder.model)
    missing = [
        f"The maps of {name} have moved or changed since the run. Restore them to see its habitat." for name in gone
    ]
    figure = _draw(panels, GREENS, "Individuals in a cell")
    if mapped:
        return [Drawn("habitat", "Habitat", "Grey cells are empty.", figure, missing, len(panels) > 1)]
    return []


def richness_maps(series: list[Series]) -> Drawn:
    """Draw each series' mean map of richness."""
    found = [(one, one.richness_map()) for one in series]
    panels = [Panel(one.label, *richness, one.folder.cell_size) for one, richness in found if richness]
    blocks = {panel.block for panel in panels}
    if blocks == {1}:
        unit = "a cell"
    elif len(blocks) == 1:
        unit = "{0} × {0} cells".format(*blocks)
    else:
        unit = "a block"
    lost = dict.fromkeys(one.folder.label for one, richness in found if not richness and one.reports("richness-map"))
    missing = lacking(series, "richness-map") + [f"The files of richness-map are gone from {name}." for name in lost]
    caption = "Means over replicates. " if any(len(one.results) > 1 for one in series) else ""
    caption += "Grey cells were not sampled."
    figure = _draw(panels, mpl.colormaps["viridis"], f"Species in {unit}")
    return Drawn("richness-map", "Richness map", caption, figure, missing, len(panels) > 1)
