"""The species lost, owed and saved: against time, and side by side. A loss is always below 0."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from coalescence.figures.comparisons.reading import Entry
from coalescence.figures.style import FULL_WIDTH, Drawn, colours, literal, panel_grid, wrapped
from coalescence.studies.futures.results.words import cost_of, is_dated, when_text

MAIN, BY_AREA = colours(2)
MOST_TICKS = 7
INTERVAL = "95% interval of the mean"
CHANGE = "Change in species"


def _short(entry: Entry) -> str:
    """An entry's horizon, short enough for a tick."""
    return when_text(entry).removeprefix("time ").removesuffix(" years").replace("equilibrium", "equil.")


def _draw_estimates(axes: Axes, estimates: list[Entry], label: str) -> None:
    """Draw a line through the means at evenly spaced horizons, with a band for their intervals."""
    x: Any = np.arange(len(estimates))
    if estimates and estimates[0]["error"] is not None:
        # A single horizon gets some width, so that its band can be seen.
        band_x = x if len(x) > 1 else [-0.2, 0.2]
        in_band = estimates if len(x) > 1 else estimates * 2
        lows = [estimate["low"] for estimate in in_band]
        highs = [estimate["high"] for estimate in in_band]
        axes.fill_between(band_x, lows, highs, color=MAIN, alpha=0.25, lw=0, label=INTERVAL)
    axes.plot(x, [estimate["mean"] for estimate in estimates], "o-", color=MAIN, label=label)


def _label_horizons(axes: Axes, entries: list[Entry]) -> None:
    """Name the axes, and put the horizons along the bottom."""
    axes.axhline(0, color="#777777", lw=0.6, zorder=0)
    evenly_spread = np.linspace(0, len(entries) - 1, min(len(entries), MOST_TICKS))
    ticks = np.unique(evenly_spread.round().astype(int))
    labels = [_short(entries[tick]) for tick in ticks]
    is_crowded = len("".join(labels)) > 24
    axes.set_xticks(ticks, labels, rotation=40 if is_crowded else 0)
    axes.set_xlim(-0.3, len(entries) - 0.7)
    if any(entry.get("year") is not None for entry in entries):
        axes.set_xlabel("Year")
    else:
        in_years = any(entry.get("years") is not None for entry in entries)
        axes.set_xlabel("Years from today" if in_years else "Model time from today")
    if axes.get_subplotspec().is_first_col():  # type: ignore[union-attr]
        axes.set_ylabel(CHANGE)


def _draw_plan(axes: Axes, entries: list[Entry]) -> None:
    """Draw one plan's three measures of change, against the horizons."""
    dated = [entry for entry in entries if is_dated(entry)]
    _draw_estimates(axes, [entry["saved"] for entry in dated], "today's species")
    x = np.arange(len(entries))
    axes.plot(x, [entry["difference"]["mean"] for entry in entries], "_--", color="black", lw=0.9, label="all species")
    by_area = [-entry["loss_by_area"]["mean"] for entry in entries]
    axes.plot(x, by_area, "x:", color=BY_AREA, label="species-area curve alone")
    _label_horizons(axes, entries)


def _legend(figure: Figure, axes: Axes, columns: int) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=columns, columnspacing=1.2)


def plans_against_time(futures: dict[str, list[Entry]], name: str) -> Drawn:
    """Draw a panel for each plan, with the change that it makes by each horizon."""
    figure, panels = panel_grid(list(futures), shape=0.72, extra_height=0.85, least_width=FULL_WIDTH, sharey=True)
    for axes, entries in zip(panels, futures.values(), strict=True):
        _draw_plan(axes, entries)
    _legend(figure, panels[0], 4)
    caption = (
        "The change that each plan makes, against the landscape left as it is. The solid line counts only the species "
        "that are there today. The dashed one also counts those that evolve or arrive later. The horizons are evenly "
        "spaced."
    )
    return Drawn(name, "Each plan against time", caption, figure, [], wide=True)


def past_against_time(past: list[Entry], since: str, name: str) -> Drawn:
    """Draw the species that past changes have cost by each horizon, beside those lost by today."""
    figure, (axes,) = panel_grid([""], shape=0.4, extra_height=0.85, least_width=FULL_WIDTH)
    _draw_estimates(axes, [cost_of(entry["lost"]) for entry in past], "lost by then")
    axes.axhline(-past[0]["lost"]["mean"], color="black", lw=0.9, ls="--", label="lost by today")
    _label_horizons(axes, past)
    _legend(figure, axes, 3)
    caption = (
        f"The species that the landscape has, less those that it would have had with no change since {since}. The gap "
        "between the two lines is what is still owed today. The horizons are evenly spaced."
    )
    return Drawn(name, "Lost and owed", caption, figure, [], wide=True)


def side_by_side(changes: dict[str, Entry], name: str, title: str, caption: str) -> Drawn:
    """Draw estimates of changes in species side by side, under their labels."""
    labels = [literal(wrapped(label, 48)) for label in changes]
    lines = max(label.count("\n") + 1 for label in labels)
    figure = Figure(figsize=(FULL_WIDTH, 1.0 + len(changes) * (0.1 + 0.14 * lines)))
    axes = figure.subplots()
    y = np.arange(len(changes))
    replicated = {row: change for row, change in enumerate(changes.values()) if change["error"] is not None}
    if replicated:
        low, high = ([change[end] for change in replicated.values()] for end in ("low", "high"))
        axes.hlines(list(replicated), low, high, color=MAIN, lw=2, label=INTERVAL)
    axes.plot([change["mean"] for change in changes.values()], y, "o", color=MAIN, markersize=5, label="mean")
    axes.axvline(0, color="#777777", lw=0.6, zorder=0)
    axes.set_yticks(y, labels)
    axes.set(ylim=(len(changes) - 0.4, -0.6), xlabel=CHANGE)
    _legend(figure, axes, 3)
    return Drawn(name, title, caption, figure, [], wide=True)
