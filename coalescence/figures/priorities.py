"""The report on a plan of where to protect or restore."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.colors import Normalize
from matplotlib.patches import Patch

from coalescence.figures import html
from coalescence.figures.comparisons.maps import GAINED, colour_bar, map_panels, show_habitat, show_map, tint
from coalescence.figures.maps import EMPTY
from coalescence.figures.methods import Methods, model_sentences
from coalescence.figures.series import Folder, evenly_chosen
from coalescence.figures.style import Drawn, colours, panel, tidy
from coalescence.kernels.jit import Floats
from coalescence.run.summary import Summary
from coalescence.studies.futures.results.briefing import SIGNS
from coalescence.studies.prioritising.files import FREQUENCY, PLAN, WORTH
from coalescence.studies.prioritising.result import amount_text, opening_text, plans_table

MOST_MAPS = 4
_NO_REAL_SPECIES = (
    "The model knows no real species. It spreads the land over species that are all alike, and cannot know where a "
    "rare one lives. Put any known ranges in the config's locked_in."
)
_LIMITS = (
    "It knows no niches, so it takes no care to include each soil, height or kind of forest.",
    "Small and scattered reserves are harder to guard, and suffer more from their edges. Unless the config has an "
    "edge or a cost for that, the plan does not allow for it.",
    "Everything happens today: unprotected habitat is lost at once, and restored habitat counts in full at once.",
    "The plan depends on the speciation rate, the dispersal kernel and what lies past the map's edge. With "
    "a fit's parameters or [uncertain], it is the best on average over those.",
)


@dataclass
class Prioritised(Folder):
    """The output folder of `prioritise`."""

    found: dict[str, Any] = field(default_factory=dict)  # its summary.json


def priorities_in(name: str, data: dict[str, Any], folder: Path, *, among_others: bool) -> list[Prioritised]:
    """The plan in a folder with this summary.json."""
    if not data["plans"]:
        raise ValueError("it has no results")
    summary = Summary(data["algorithm"], True, [], data["config"], data["provenance"], data["version"], output=folder)
    return [Prioritised(name, summary, found=data)]


def _bands(folder: Prioritised, name: str) -> Floats | None:
    """A GeoTIFF of the output folder as [band, y, x], or None if the file is gone."""
    import rasterio

    assert folder.summary.output
    try:
        with warnings.catch_warnings(action="ignore"), rasterio.open(folder.summary.output / name) as file:
            return np.asarray(file.read(), float)
    except OSError:
        return None


def _shown_budgets(found: dict[str, Any]) -> dict[int, str]:
    """The bands of a map to draw, each with a title that names its budget."""
    budgets = list(dict.fromkeys(entry["budget"] for entry in found["plans"]))
    bands = evenly_chosen(list(range(len(budgets))), MOST_MAPS)
    return {band: f"within {amount_text(budgets[band], found['cost_unit'])}" for band in bands}


def _plan_map(folder: Prioritised) -> Drawn:
    """Draw the chosen units on today's habitat, for a few of the budgets."""
    title = "The best plan"
    chosen = _bands(folder, PLAN)
    if chosen is None:
        return Drawn("plan", title, "", None, [f"The file {PLAN} is gone."])
    titles = _shown_budgets(folder.found)
    _, height, width = chosen.shape
    model = folder.model
    figure, panels, side = map_panels(list(titles.values()), model, height / width)
    size = width * side, height * side
    for axes, band in zip(panels, titles, strict=True):
        if model:
            show_habitat(axes, model.on_grid(model.epochs[0].demes), size)
        tint(axes, 0.55 * chosen[band], GAINED, size)
    label = "restored" if folder.found["action"] == "restore" else "protected"
    figure.legend(handles=[Patch(color=GAINED, alpha=0.7, label=label)], loc="outside lower center")
    return Drawn("plan", title, "Green is today's habitat.", figure, [], wide=len(titles) > 1)


def _shaded_maps(folder: Prioritised, maps: dict[str, Floats], label: str) -> Any:
    """A figure of maps on one scale of colour, which leaves out the highest hundredth so that the rest shows."""
    height, width = next(iter(maps.values())).shape
    figure, panels, side = map_panels(list(maps), folder.model, height / width)
    above_zero = np.concatenate([values[values > 0] for values in maps.values()])
    norm = Normalize(0, np.quantile(above_zero, 0.99) if len(above_zero) else 1)
    palette = mpl.colormaps["viridis_r"].with_extremes(bad=EMPTY)
    for axes, values in zip(panels, maps.values(), strict=True):
        image = show_map(axes, np.ma.masked_equal(values, 0), (width * side, height * side), cmap=palette, norm=norm)
    colour_bar(figure, image, panels, label)
    return figure


def _other_maps(folder: Prioritised) -> list[Drawn]:
    """Draw each cell's worth, and how often each unit is chosen, where the folder has those maps."""
    drawn = []
    if (worth := _bands(folder, WORTH)) is not None:
        does = "restoring each cell would save" if folder.found["action"] == "restore" else "each cell's habitat keeps"
        caption = (
            f"The species that {does}, if all else stays as it is today. It is the search's own estimate. A plan "
            "does not simply take the highest, since neighbours share their species."
        )
        drawn.append(Drawn("worth", "Worth", caption, _shaded_maps(folder, {"": worth[0]}, "Species"), []))
    if (frequency := _bands(folder, FREQUENCY)) is not None:
        maps = {title: frequency[band] for band, title in _shown_budgets(folder.found).items()}
        caption = "The share of the draws of the uncertain values whose own best plan has each unit."
        figure = _shaded_maps(folder, maps, "Share of draws")
        drawn.append(Drawn("frequency", "How often each unit is chosen", caption, figure, [], wide=len(maps) > 1))
    return drawn


def _against_budget(found: dict[str, Any]) -> Drawn:
    """Draw the species that each plan keeps or saves, for each budget."""
    measure = "saved" if found["action"] == "restore" else "survivors"
    unit = {"hectares": " (ha)", "cells": " (cells)", "": ""}[found["cost_unit"]]
    figure, axes = panel(f"Budget{unit}", "Species saved" if measure == "saved" else "Species that survive")
    names = list(dict.fromkeys(entry["plan"] for entry in found["plans"]))
    has_one_budget = len(names) == len(found["plans"])
    for number, (name, colour) in enumerate(zip(names, colours(len(names)), strict=True)):
        entries = [entry for entry in found["plans"] if entry["plan"] == name]
        entries.sort(key=lambda entry: entry["budget"])
        means = np.array([entry[measure]["mean"] for entry in entries])
        ends = np.array([[entry[measure][end] for entry in entries] for end in ("low", "high")], float)
        x = [number] if has_one_budget else [entry["budget"] for entry in entries]
        bars = np.nan_to_num(np.abs(ends - means))  # one replicate gives no interval
        axes.errorbar(x, means, bars, fmt="o-", color=colour, label=name, lw=1.2)
    if has_one_budget:
        axes.set_xticks(range(len(names)), names)
        axes.set(xlabel="", xlim=(-0.5, len(names) - 0.5))
    else:
        tidy(axes)
    caption = (
        f"Today's species {found['when']}, with 95% intervals. The plans share their communities, so the gaps between "
        "them are surer than these bars suggest. The table has those."
    )
    return Drawn("budget", "Species against budget", caption, figure, [])


def _methods(folder: Prioritised) -> str:
    """The paragraph of a plan's methods."""
    found = folder.found
    config = found["config"]
    errors = ", ".join(f"{error:+.0%}".replace("-", "−") for error in found["stand_in"]["errors"])
    said = [
        f"Neutral communities (Hubbell 2001) were simulated with coalescence {found['version']}",
        f"The seed was {config['seed']}",
        *model_sentences(folder),
        f"The search chose among {found['units']:,} units by a smooth stand-in for the model, on "
        f"{found['stand_in']['communities']:,} simulated communities of today",
        "It dropped the least useful units a few at a time, and then tried swaps",
        f"Every figure here is from the full model, on {config['replicates']:,} other communities",
        f"For the best plans, the stand-in had been off by {errors}",
        "The rules of thumb took units at random, from the densest habitat down, or round one point",
    ]
    if found["action"] == "restore":
        said[-1] += ", or from the emptiest land up"
    return ". ".join(said) + "."


def priorities_page(folder: Prioritised, place: Callable[[list[Drawn]], str]) -> str:
    """The whole report on a plan, as HTML. `place` puts figures into a page."""
    found = folder.found
    return html.document(
        f"Where to {found['action']}",
        [
            html.quiet(f"{folder.label} · A neutral model of biodiversity"),
            html.paragraph(opening_text(found), "lead"),
            html.table(plans_table(found), header=True),
            html.quiet(SIGNS),
            *(html.paragraph(note, "doubt") for note in (*found["notes"], _NO_REAL_SPECIES)),
            place([_plan_map(folder), *_other_maps(folder), _against_budget(found)]),
            f"<h2>What a neutral model cannot say</h2>{html.bullets(_LIMITS)}",
            html.methods_section({folder.label: Methods(_methods(folder), {})}, ""),
            f"<h2>Provenance</h2>{html.config_details(found['config'])}",
        ],
    )
