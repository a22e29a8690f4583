"""The figures that have a line for each series, and a band for its replicates."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from coalescence.analysis import theory
from coalescence.config.scenarios import NonSpatial
from coalescence.figures.series import Series
from coalescence.figures.style import Drawn, colours, literal, panel, tidy
from coalescence.kernels.jit import Floats
from coalescence.run.summary import label_of

BANDS = "Lines are means, and bands hold the central 95% of replicates."
MOST_RANKS = 1500


def lacking(series: list[Series], kind: str) -> list[str]:
    folders = dict.fromkeys(one.folder.label for one in series if not one.reports(kind))
    return [f"{name} has no data for this figure. Simulate or replay with --reporter {kind}." for name in folders]


def _padded(rows: list[list[float]]) -> Floats:
    values = np.zeros((len(rows), max(map(len, rows))))
    for row, own in zip(values, rows, strict=True):
        row[: len(own)] = own
    return values


def _band(axes: Axes, x: Any, replicates: Floats, series: Series, **style: Any) -> None:
    if len(replicates) > 1:
        axes.fill_between(x, *np.percentile(replicates, [2.5, 97.5], axis=0), color=series.colour, alpha=0.2, lw=0)
    axes.plot(x, replicates.mean(axis=0), color=series.colour, label=literal(series.label), **style)


def _theory(axes: Axes, x: Any, y: Any, *, exact: bool, **style: Any) -> None:
    if np.isnan(y).all():
        return
    label = "theory" if exact else "theory (approximate)"
    known = label in axes.get_legend_handles_labels()[1]
    axes.plot(x, y, "--" if exact else ":", color="black", lw=0.8, label=None if known else label, **style)


def _theta(series: Series) -> float | None:
    """If Ewens's sampling formula holds."""
    config = series.folder.model.config if series.folder.formula and series.folder.model else None
    if not config or not isinstance(config.scenario, NonSpatial) or config.protracted or config.metacommunity:
        return None
    size = math.prod(config.scenario.area) * config.scenario.deme
    return theory.diversity(size, series.speciation) if series.speciation < 1 else None


def _having(series: list[Series], kind: str) -> Iterator[tuple[Series, list[dict[str, Any]]]]:
    return ((one, [report for _, report in one.reports(kind)]) for one in series if one.reports(kind))


def _drawn(axes: Axes, series: list[Series], kind: str, name: str, title: str, caption: str) -> Drawn:
    tidy(axes)
    replicated = any(len(one.results) > 1 for one in series)
    figure = axes.get_figure(root=True) if axes.lines else None
    return Drawn(name, title, f"{caption} {BANDS}" if replicated else caption, figure, lacking(series, kind))


def octaves(series: list[Series]) -> Drawn:
    _, axes = panel("Individuals (lower end of the octave)", "Species")
    top = 0
    for one, reports in _having(series, "abundances"):
        counts = _padded([report["octaves"] for report in reports])
        top = max(top, counts.shape[1])
        _band(axes, np.arange(counts.shape[1]), counts, one, marker="o")
        if theta := _theta(one):
            expected = theory.ewens_octaves(theta, one.results[0].individuals)[: counts.shape[1]]
            _theory(axes, np.arange(len(expected)), expected, exact=True)
    ticks = range(0, top, max(-(-top // 6), 1))
    axes.set_xticks(ticks, [f"{2**power:,}" if power < 20 else f"$2^{{{power}}}$" for power in ticks])
    axes.set_ylim(bottom=0)
    caption = "Species with 1, 2 to 3, 4 to 7, … individuals."
    return _drawn(axes, series, "abundances", "octaves", "Abundance octaves", caption)


def rank_abundance(series: list[Series]) -> Drawn:
    _, axes = panel("Rank", "Individuals", "y")
    for one, reports in _having(series, "abundances"):
        totals = _padded([report["abundances"] for report in reports])
        ranks = np.unique(
            np.r_[np.geomspace(1, totals.shape[1], 100), np.linspace(1, totals.shape[1], MOST_RANKS)].round()
        )
        _band(axes, ranks, totals[:, ranks.astype(int) - 1], one)
    axes.set_ylim(bottom=0.8)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.xaxis.set_major_formatter("{x:,.10g}")
    caption = "Species from the commonest to the rarest."
    return _drawn(axes, series, "abundances", "rank-abundance", "Rank abundance", caption)


def _by_key(reports: list[dict[str, Any]], key: str, *names: str) -> list[Floats]:
    """Columns as [replicate, point], for the points that all replicates have."""
    shared = sorted(set.intersection(*(set(report[key]) for report in reports)))
    rows = [[report[key].index(point) for point in shared] for report in reports]
    return [np.array([np.take(report[name], own) for report, own in zip(reports, rows, strict=True)]) for name in names]


def _outdated(series: list[Series], kind: str, mark: str, fault: str) -> list[str]:
    """Version 0.1.0's reports lack the key `mark`."""
    folders = dict.fromkeys(one.folder.label for one, reports in _having(series, kind) if mark not in reports[0])
    return [f"The curve of {name} is from version 0.1.0, which {fault}. Simulate or replay again." for name in folders]


def species_area(series: list[Series]) -> Drawn:
    on_ground = all("area_m2" in reports[0] for _, reports in _having(series, "species-area"))
    _, axes = panel(f"Sampled area ({'ha' if on_ground else 'cells'})", "Species", "xy")
    for one, reports in _having(series, "species-area"):
        areas, individuals, richness = _by_key(
            reports, "side", "area_m2" if on_ground else "area", "individuals", "richness"
        )
        areas = areas / 1e4 if on_ground else areas
        _band(axes, areas.mean(axis=0), richness, one, marker="o")
        if formula := one.folder.formula:
            expected = [one.expected_richness(round(size)) for size in individuals.mean(axis=0)]
            _theory(axes, areas.mean(axis=0), expected, exact=formula.exact)
    caption = "Mean richness of square or compact plots of 1, 4, 16, … sampled cells, and of the whole sample."
    drawn = _drawn(axes, series, "species-area", "species-area", "Species–area curve", caption)
    drawn.missing.extend(_outdated(series, "species-area", "plots", "put it too low on most shapes"))
    return drawn


def distance_decay(series: list[Series]) -> Drawn:
    found = [reports[0] for _, reports in _having(series, "distance-decay")]
    column = "distance_m" if all("distance_m" in report for report in found) else "distance"
    nearest = 10 ** math.floor(
        math.log10(min((step for report in found for step in report[column] if step), default=1))
    )
    _, axes = panel(f"Distance ({'cells' if column == 'distance' else 'm'})", "Chance of being conspecific")
    axes.set_xscale("symlog", linthresh=nearest, linscale=0.35, subs=range(2, 10))
    axes.xaxis.set_major_formatter("{x:,.10g}")
    caption, exact = "For two individuals whose cells are this far apart; 0 is the same cell.", True
    for one, reports in _having(series, "distance-decay"):
        distances, conspecific = _by_key(reports, "low" if "low" in reports[0] else "distance", column, "conspecific")
        _band(axes, distances.mean(axis=0), conspecific, one, marker="o")
        exact &= all(all(report.get("exact", ())) for report in reports)
        if theta := _theta(one):
            _theory(axes, distances.mean(axis=0), [1 / (1 + theta)] * distances.shape[1], exact=True)
    axes.set_xlim(left=-0.1 * nearest)
    axes.set_ylim(bottom=0)
    caption += "" if exact else " Estimated from a random sample of the pairs."
    drawn = _drawn(axes, series, "distance-decay", "distance-decay", "Distance decay", caption)
    drawn.missing.extend(_outdated(series, "distance-decay", "low", "counted only pairs in one row or column"))
    return drawn


def _richness(axes: Axes, groups: dict[str, list[Series]], along: str) -> None:
    for (label, group), colour in zip(groups.items(), colours(len(groups)), strict=True):
        x = [getattr(one, along) for one in group] if along else [list(groups).index(label)]
        values = [[result.richness for result in one.results] for one in group]
        means, (low, high) = (
            np.array(list(map(np.mean, values))),
            np.transpose([np.percentile(v, [2.5, 97.5]) for v in values]),
        )
        axes.plot(x, means, "o-", color=colour, label=literal(label) if along else None, markersize=4.5)
        axes.vlines(x, low, high, color=colour, lw=1)
        if formula := group[0].folder.formula:
            expected = [one.expected_richness(one.results[0].individuals) for one in group]
            _theory(axes, x, expected, exact=formula.exact, marker="x", markersize=5)
    tidy(axes)


def _grouped(series: list[Series], detail: Callable[[Series], str]) -> dict[str, list[Series]]:
    """By folder, and by that detail if it varies."""
    groups: dict[str, list[Series]] = {}
    varies = len(set(map(detail, series))) > 1
    for one in series:
        groups.setdefault(f"{one.folder.label}, {detail(one)}" if varies else one.folder.label, []).append(one)
    return groups


def richness(series: list[Series]) -> list[Drawn]:
    """By rate and by time where those vary, and otherwise by folder."""
    caption, drawn = "Points are means, and bars hold the central 95% of replicates.", []
    if len({one.speciation for one in series}) > 1:
        figure, axes = panel("Speciation rate ν", "Species", "xy")
        _richness(axes, _grouped(series, lambda one: one.when), "speciation")
        drawn.append(Drawn("richness-by-rate", "Richness by rate", caption, figure, []))
    # Forward and backward runs count time in opposite directions, so they never share an axis.
    for forward in (False, True):
        own = [one for one in series if one.folder.is_forward == forward]
        if len({one.time for one in own}) > 1:
            along = "time" if any(math.isnan(one.years) for one in own) else "years"
            figure, axes = panel(f"{along.title()} {'since the start' if forward else 'before the present'}", "Species")
            _richness(axes, _grouped(own, lambda one: f"ν = {label_of(one.speciation)}"), along)
            axes.set_ylim(bottom=0)
            axes.xaxis.set_inverted(not forward)
            name = "richness-forward" if drawn and drawn[-1].name == "richness-by-time" else "richness-by-time"
            drawn.append(
                Drawn(name, "Richness forward in time" if forward else "Richness by time", caption, figure, [])
            )
    if drawn or len(series) == 1:
        return drawn
    figure, axes = panel("", "Species")
    _richness(axes, {one.folder.label: [one] for one in series}, "")
    axes.set_xticks(range(len(series)), [literal(one.folder.label) for one in series])
    axes.set(xlim=(-0.6, len(series) - 0.4), ylim=(0, axes.get_ylim()[1] * 1.05))
    return [Drawn("richness", "Richness", caption, figure, [])]
