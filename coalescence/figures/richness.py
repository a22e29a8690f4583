"""Richness against whatever varies: a swept key, the speciation rate, time, or else the folder."""

import contextlib
import math
import statistics
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from coalescence.config.ranges import measured
from coalescence.config.units import years_per_time
from coalescence.figures.curves import draw_theory
from coalescence.figures.series import Series, short_names, value_text
from coalescence.figures.style import Drawn, colours, literal, panel, spread_of, spread_text, tidy
from coalescence.run.summary import label_of

WIDE = 30  # a ratio of the highest value to the lowest, from which an axis is logarithmic
MOST_LINES = 24
MOST_FORMULAS = 60
Groups = dict[str, list[Series]]


def _draw(axes: Axes, groups: Groups, along: Callable[[Series], float], *, lines: bool = True) -> None:
    """Draw each group's richness against the value that `along` gives for each series, with theory and any census."""
    shows_theory = sum(map(len, groups.values())) <= MOST_FORMULAS  # each formula needs its model built
    for (label, group), colour in zip(groups.items(), colours(len(groups)), strict=True):
        group = sorted(group, key=along)
        x = list(map(along, group))
        values = [[result.richness for result in one.results] for one in group]
        needs_label = len(groups) > 1 or group[0].folder.observed
        style: Any = {"label": literal(label) if needs_label else None, "markersize": 4.5}
        axes.plot(x, list(map(np.mean, values)), "o-" if lines else "o", color=colour, **style)
        spreads = [spread_of(replicates) for replicates in values]
        lows, highs = np.transpose(spreads)
        axes.vlines(x, lows, highs, color=colour, lw=1)
        formulas = [one.folder.formula for one in group if shows_theory and one.folder.formula]
        if formulas:
            expected = [one.expected_richness(one.results[0].individuals) for one in group]
            draw_theory(axes, x, expected, exact=all(formula.exact for formula in formulas), marker="x", markersize=5)

    censuses = [group[0].folder.observed for group in groups.values()]
    counted = {census["richness"] for census in censuses if census}
    for number, richness in enumerate(sorted(counted)):
        axes.axhline(richness, color="black", lw=0.8, label=None if number else "census")


def _drawn(axes: Axes, series: list[Series], name: str, title: str, caption: str = "") -> Drawn:
    """Finish a figure of richness, with a caption on what its points and bars are."""
    if axes.get_yscale() == "linear":
        axes.set_ylim(0, axes.get_ylim()[1] * 1.03)
    tidy(axes)
    spread = spread_text((len(one.results) for one in series), "Points", "bars")
    return Drawn(name, title, f"The number of species in the sample.{spread}{caption}", axes.get_figure(root=True), [])


def _grouped(series: list[Series], *details: Callable[[Series], str]) -> Groups:
    """The series, grouped by those of these details that vary."""
    groups: Groups = {}
    varying = [detail for detail in details if len(set(map(detail, series))) > 1]
    for one in series:
        groups.setdefault(", ".join(detail(one) for detail in varying) or "simulated", []).append(one)
    return groups


def _label(one: Series) -> str:
    return one.folder.label


def _rate(one: Series) -> str:
    return f"ν = {label_of(one.speciation)}"


def _when(one: Series) -> str:
    return one.when


def _as_numbers(values: list[Any]) -> tuple[list[float], str] | None:
    """The values as numbers with their common unit, or None if they have none in common."""
    with contextlib.suppress(ValueError):
        numbers, units = zip(*map(measured, values), strict=True)
        return (list(numbers), units[0]) if len(set(units)) == 1 else None
    return None


def _by_key(series: list[Series], key: str) -> Drawn:
    """Draw richness against one swept key, with a line for each combination of the rest."""
    names = short_names(series[0].folder.swept)
    values = [one.folder.swept[key] for one in series]

    def label_by(swept: str) -> Callable[[Series], str]:
        return lambda one: f"{names[swept]} = {value_text(one.folder.swept[swept])}"

    labels = [label_by(swept) for swept in names if swept != key]
    if "speciation" not in names:
        labels.append(_rate)
    groups = _grouped(series, *labels, _when)
    kept = np.unique(np.linspace(0, len(groups) - 1, MOST_LINES).round())  # spread evenly, if there are too many
    shown = {label: group for number, (label, group) in enumerate(groups.items()) if number in kept}

    # Values that are no numbers, such as files, are set out in their order, and then have no unit.
    texts = list(dict.fromkeys(map(value_text, values)))
    in_order = [float(texts.index(value_text(value))) for value in values]
    x, unit = _as_numbers(values) or (in_order, None)
    richness = [result.richness for one in series for result in one.results]
    log = ""
    if unit is not None and min(x) > 0 and max(x) >= WIDE * min(x):
        log += "x"
    if max(richness) >= WIDE * min(richness):
        log += "y"
    _, axes = panel(literal(f"{key} ({unit})" if unit else key), "Species", log)
    places = {id(one): at for one, at in zip(series, x, strict=True)}
    _draw(axes, shown, lambda one: places[id(one)], lines=unit is not None)
    if unit is None:
        is_crowded = len("".join(texts)) > 50
        axes.set_xticks(range(len(texts)), list(map(literal, texts)), rotation=30 if is_crowded else 0)
        axes.set_xlim(-0.6, len(texts) - 0.4)
    caption = ""
    if len(shown) < len(groups):
        caption = f" It shows {len(shown)} of the {len(groups):,} combinations of the rest."
    return _drawn(axes, series, f"richness-by-{key}", f"Richness by {names[key]}", caption)


def _date(one: Series, in_years: bool) -> float:
    """The time of a series' sample, in years or in model time."""
    return one.years if in_years else one.time


def _changes(series: list[Series], in_years: bool) -> list[float]:
    """The dates at which the habitat changes, within the span of the samples' dates."""
    times = set()
    sampled = [_date(one, in_years) for one in series]
    for folder in {id(one.folder): one.folder for one in series}.values():
        config = folder.summary.config
        if folder.is_forward:
            entries = config.get("forward", {}).get("change", [])
        else:
            entries = config["scenario"].get("history", [])
        unit = (years_per_time(config) or 1) if in_years else 1
        times |= {entry["time"] * unit for entry in entries}
    return sorted(time for time in times if min(sampled) <= time <= max(sampled))


def _bunch_up(times: list[float]) -> bool:
    """Whether most times lie so near 0 that an even axis would hide them."""
    later = sorted({time for time in times if time > 0})
    if len(later) <= 2:
        return False
    return later[-1] >= WIDE * later[0] and statistics.median_low(later) < later[-1] / 4


def _by_time(series: list[Series], name: str, *, forward: bool) -> Drawn:
    """Draw richness against the time of the sample."""
    in_years = not any(math.isnan(one.years) for one in series)
    dates = {id(one): _date(one, in_years) for one in series}
    changes = _changes(series, in_years)
    origin = 0.0
    direction = 1
    counted = "since the start" if forward else "before the present"
    # Species are lost fastest just after a clearing, so samples that follow one closely are timed from it.
    onward = 1 if forward else -1
    first = min(changes, default=0) if forward else max(changes, default=0)
    timed_from_change = bool(changes) and _bunch_up([onward * (date - first) for date in dates.values()])
    if timed_from_change:
        origin = first
        direction = onward
        counted = "since the habitat first changed" if len(changes) > 1 else "since the habitat changed"
    times = {key: direction * (date - origin) for key, date in dates.items()}

    _, axes = panel(f"{'Years' if in_years else 'Model time'} {counted}", "Species")
    if stretched := _bunch_up(list(times.values())):
        soonest = min(time for time in times.values() if time > 0)
        axes.set_xscale("symlog", linthresh=10 ** math.floor(math.log10(1.001 * soonest)), linscale=0.7)
        axes.xaxis.set_major_formatter("{x:,.6g}")
    _draw(axes, _grouped(series, _label, _rate), lambda one: times[id(one)])
    for number, change in enumerate(changes):
        label = None if number else "habitat changes"
        axes.axvline(direction * (change - origin), color="#777777", lw=0.8, linestyle="-.", zorder=0, label=label)
    caption = " Vertical lines mark the dates of the habitat's maps." if changes else ""
    if stretched:
        caption += " Time is on a logarithmic scale, but for its start."
    axes.xaxis.set_inverted(not (forward or timed_from_change))
    return _drawn(axes, series, name, "Richness forward in time" if forward else "Richness by time", caption)


def _by_run(series: list[Series]) -> Drawn:
    """Draw the richness of each folder, side by side."""
    labels = [one.folder.label for one in series]
    _, axes = panel("", "Species")
    _draw(axes, {"simulated": series}, lambda one: labels.index(one.folder.label), lines=False)
    slanted: Any = {"rotation": 35, "ha": "right"} if len("".join(labels)) > 45 else {}
    axes.set_xticks(range(len(series)), list(map(literal, labels)), **slanted)
    axes.set_xlim(-0.6, len(series) - 0.4)
    return _drawn(axes, series, "richness", "Richness")


def _varying_keys(series: list[Series]) -> list[str]:
    """The swept keys whose values differ among the series, if these are all of one sweep."""
    if not series[0].folder.sweep or len({one.folder.sweep for one in series}) > 1:
        return []
    return [key for key in series[0].folder.swept if len({value_text(one.folder.swept[key]) for one in series}) > 1]


def richness(series: list[Series]) -> list[Drawn]:
    """Draw richness against each thing that varies among the series."""
    if keys := _varying_keys(series):
        return [_by_key(series, key) for key in keys]
    drawn: list[Drawn] = []
    if len({one.speciation for one in series}) > 1:
        _, axes = panel("Speciation rate ν", "Species", "xy")
        _draw(axes, _grouped(series, _label, _when), lambda one: one.speciation)
        drawn.append(_drawn(axes, series, "richness-by-rate", "Richness by rate"))
    # Forward and backward runs count time in opposite directions, so they never share an axis.
    for forward in (False, True):
        of_kind = [one for one in series if one.folder.is_forward == forward]
        if len({one.time for one in of_kind}) > 1:
            if drawn and drawn[-1].name == "richness-by-time":
                name = "richness-forward"
            else:
                name = "richness-by-time"
            drawn.append(_by_time(of_kind, name, forward=forward))
    if drawn or len(series) == 1:
        return drawn
    return [_by_run(series)]
