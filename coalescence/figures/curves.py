"""The figures that have a line for each series, and a band for its replicates."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from coalescence.analysis.theory import richness as theory
from coalescence.config.scenarios import NonSpatial
from coalescence.figures.series import Series
from coalescence.figures.style import CENSUS, Drawn, literal, panel, spread_of, spread_text, tidy
from coalescence.kernels.jit import Floats

MOST_RANKS = 1500


def lacking(series: list[Series], kind: str) -> list[str]:
    """A message for each folder that lacks a kind of report which others have."""
    drawn = any(one.reports(kind) for one in series)
    folders = dict.fromkeys(one.folder.label for one in series if drawn and not one.reports(kind))
    return [f"{name} has no data for this figure. Simulate or replay with --reporter {kind}." for name in folders]


def _padded(rows: list[list[float]]) -> Floats:
    """Rows of unequal length as one array, filled out with zeros."""
    values = np.zeros((len(rows), max(map(len, rows))))
    for row, replicate in zip(values, rows, strict=True):
        row[: len(replicate)] = replicate
    return values


def _band(axes: Axes, x: Any, replicates: Floats, series: Series, **style: Any) -> None:
    """Draw the replicates' mean as a line, and their spread as a band."""
    if len(replicates) > 1:
        axes.fill_between(x, *spread_of(replicates), color=series.colour, alpha=0.2, lw=0)
    axes.plot(x, replicates.mean(axis=0), color=series.colour, label=literal(series.label), **style)


def draw_theory(axes: Axes, x: Any, y: Any, *, exact: bool, **style: Any) -> None:
    """Draw what a formula expects: dashed if it is exact, and dotted if not. The legend names each kind once."""
    if np.isnan(y).all():
        return
    label = "theory" if exact else "theory (approximate)"
    known = label in axes.get_legend_handles_labels()[1]
    axes.plot(x, y, "--" if exact else ":", color="black", lw=0.8, label=None if known else label, **style)


def _theta(series: Series) -> float | None:
    """The θ of a series, if Ewens's sampling formula holds for it."""
    if not (series.folder.formula and series.folder.model):
        return None
    config = series.folder.model.config
    if not isinstance(config.scenario, NonSpatial) or config.protracted or config.metacommunity:
        return None
    size = math.prod(config.scenario.area) * config.scenario.deme
    return theory.diversity(size, series.speciation) if series.speciation < 1 else None


def _having(series: list[Series], kind: str) -> Iterator[tuple[Series, list[dict[str, Any]]]]:
    """The series that have this kind of report, each with its replicates' reports."""
    return ((one, [report for _, report in one.reports(kind)]) for one in series if one.reports(kind))


def _drawn(axes: Axes, series: list[Series], kind: str, name: str, title: str, caption: str) -> Drawn:
    """Finish a figure of one kind of report. It has no picture if no series has such a report."""
    tidy(axes)
    figure = axes.get_figure(root=True) if any(one.reports(kind) for one in series) else None
    return Drawn(name, title, caption + spread_text(len(one.results) for one in series), figure, lacking(series, kind))


def _censuses(series: list[Series], kind: str) -> list[dict[str, Any]]:
    """The distinct reports of this kind that the series' censuses have."""
    censuses = [one.folder.observed or {} for one in series]
    found = [census[kind] for census in censuses if kind in census]
    return [report for number, report in enumerate(found) if report not in found[:number]]


def _census(axes: Axes, x: Any, y: Any, **style: Any) -> None:
    """Draw a census's points. The legend names the census once."""
    _, labels = axes.get_legend_handles_labels()
    axes.plot(x, y, label=None if "census" in labels else "census", **CENSUS | style)


def octaves(series: list[Series]) -> Drawn:
    """Draw the species in each octave of abundance, with theory and the census where there are any."""
    _, axes = panel("Individuals (lower end of the octave)", "Species")
    top = 0
    for one, reports in _having(series, "abundances"):
        counts = _padded([report["octaves"] for report in reports])
        top = max(top, counts.shape[1])
        _band(axes, np.arange(counts.shape[1]), counts, one, marker="o")
        if theta := _theta(one):
            expected = theory.ewens_octaves(theta, one.results[0].individuals)[: counts.shape[1]]
            draw_theory(axes, np.arange(len(expected)), expected, exact=True)
    for census in _censuses(series, "abundances"):
        top = max(top, len(census["octaves"]))
        _census(axes, range(len(census["octaves"])), census["octaves"])
    ticks = range(0, top, max(math.ceil(top / 6), 1))
    axes.set_xticks(ticks, [f"{2**power:,}" if power < 20 else f"$2^{{{power}}}$" for power in ticks])
    axes.set_ylim(bottom=0)
    caption = "Species with 1, 2 to 3, 4 to 7, … individuals."
    return _drawn(axes, series, "abundances", "octaves", "Abundance octaves", caption)


def rank_abundance(series: list[Series]) -> Drawn:
    """Draw each species' abundance against its rank, with the census if there is one."""
    _, axes = panel("Rank", "Individuals", "y")
    for one, reports in _having(series, "abundances"):
        totals = _padded([report["abundances"] for report in reports])
        most_species = totals.shape[1]
        # Not every rank is drawn. They are closest at the start, where the curve is steep.
        ranks = np.concatenate([np.geomspace(1, most_species, 100), np.linspace(1, most_species, MOST_RANKS)])
        ranks = np.unique(ranks.round())
        # The curve stops at the median richness. Until then, a replicate that has run out of species counts as 1.
        ranks = ranks[ranks <= np.median(np.count_nonzero(totals, axis=1))]
        _band(axes, ranks, np.maximum(totals[:, ranks.astype(int) - 1], 1), one)
    for census in _censuses(series, "abundances"):
        _census(axes, range(1, len(census["abundances"]) + 1), census["abundances"], marker=".", markersize=2.5)
    axes.set_ylim(bottom=0.93)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.xaxis.set_major_formatter("{x:,.10g}")
    caption = "Species from the commonest to the rarest, as far as the median richness."
    return _drawn(axes, series, "abundances", "rank-abundance", "Rank abundance", caption)


def _by_key(reports: list[dict[str, Any]], key: str, *names: str) -> list[Floats]:
    """Columns as [replicate, point], for the points that all replicates have."""
    shared = sorted(set.intersection(*(set(report[key]) for report in reports)))
    rows = [[report[key].index(point) for point in shared] for report in reports]

    def column(name: str) -> Floats:
        return np.array([np.take(report[name], positions) for report, positions in zip(reports, rows, strict=True)])

    return [column(name) for name in names]


def _outdated(series: list[Series], kind: str, mark: str, fault: str) -> list[str]:
    """A message for each folder whose curve is from version 0.1.0, and so lacks the key `mark`."""
    folders = dict.fromkeys(one.folder.label for one, reports in _having(series, kind) if mark not in reports[0])
    return [f"The curve of {name} is from version 0.1.0, which {fault}. Simulate or replay again." for name in folders]


def species_area(series: list[Series]) -> Drawn:
    """Draw richness against sampled area, with theory where there is any."""
    on_ground = all("area_m2" in reports[0] for _, reports in _having(series, "species-area"))
    _, axes = panel(f"Sampled area ({'ha' if on_ground else 'cells'})", "Species", "xy")
    for one, reports in _having(series, "species-area"):
        area_column = "area_m2" if on_ground else "area"
        areas, individuals, richness = _by_key(reports, "side", area_column, "individuals", "richness")
        if on_ground:
            areas = areas / 1e4
        _band(axes, areas.mean(axis=0), richness, one, marker="o")
        if formula := one.folder.formula:
            expected = [one.expected_richness(round(size)) for size in individuals.mean(axis=0)]
            draw_theory(axes, areas.mean(axis=0), expected, exact=formula.exact)
    caption = "Mean richness of square or compact plots of 1, 4, 16, … sampled cells, and of the whole sample."
    drawn = _drawn(axes, series, "species-area", "species-area", "Species–area curve", caption)
    drawn.missing.extend(_outdated(series, "species-area", "plots", "put it too low on most shapes"))
    return drawn


def distance_decay(series: list[Series]) -> Drawn:
    """Draw the chance that two individuals are of one species against the distance between them."""
    found = [reports[0] for _, reports in _having(series, "distance-decay")]
    column = "distance_m" if all("distance_m" in report for report in found) else "distance"
    steps = [step for report in found for step in report[column] if step]
    # The axis is logarithmic from the power of ten below the least distance, and linear down to 0.
    nearest = 10 ** math.floor(math.log10(min(steps, default=1)))
    _, axes = panel(f"Distance ({'cells' if column == 'distance' else 'm'})", "Chance of being conspecific")
    axes.set_xscale("symlog", linthresh=nearest, linscale=0.35, subs=range(2, 10))
    axes.xaxis.set_major_formatter("{x:,.10g}")
    caption = "For two individuals whose cells are this far apart; 0 is the same cell."
    exact = True
    for one, reports in _having(series, "distance-decay"):
        bin_key = "low" if "low" in reports[0] else "distance"  # older folders have no bins
        distances, conspecific = _by_key(reports, bin_key, column, "conspecific")
        _band(axes, distances.mean(axis=0), conspecific, one, marker="o")
        exact &= all(all(report.get("exact", ())) for report in reports)
        if theta := _theta(one):
            draw_theory(axes, distances.mean(axis=0), [1 / (1 + theta)] * distances.shape[1], exact=True)
    axes.set_xlim(left=-0.1 * nearest)
    axes.set_ylim(bottom=0)
    if not exact:
        caption += " Estimated from a random sample of the pairs."
    drawn = _drawn(axes, series, "distance-decay", "distance-decay", "Distance decay", caption)
    drawn.missing.extend(_outdated(series, "distance-decay", "low", "counted only pairs in one row or column"))
    return drawn


class _PlotCurve(NamedTuple):
    """One figure of the `plots` reporter."""

    name: str
    title: str
    caption: str
    part: str  # of the report
    columns: tuple[str, str]  # of that part, for x and for y
    labels: tuple[str, str]
    log: str  # the axes that are logarithmic


def plot_curves(series: list[Series]) -> list[Drawn]:
    """Draw the curves of the `plots` reporter that have more than one point."""
    units = {reports[0]["unit"] for _, reports in _having(series, "plots")}
    distance = f"Distance between plots ({' or '.join(sorted(units))})"
    curves = (
        _PlotCurve(
            name="plots-species-area",
            title="Species in groups of plots",
            caption="Mean richness of a plot together with its nearest neighbours.",
            part="accumulation",
            columns=("plots", "richness"),
            labels=("Plots", "Species"),
            log="xy",
        ),
        _PlotCurve(
            name="plots-conspecific",
            title="Distance decay between plots",
            caption="The chance that two individuals, one from each of two plots, are of the same species.",
            part="similarity",
            columns=("distance", "conspecific"),
            labels=(distance, "Chance of being conspecific"),
            log="x",
        ),
        _PlotCurve(
            name="plots-sorensen",
            title="Similarity of plots",
            caption="Sørensen's index is the number of species that two plots share, divided by their mean richness.",
            part="similarity",
            columns=("distance", "sorensen"),
            labels=(distance, "Sørensen's index"),
            log="x",
        ),
    )
    drawn = []
    for curve in curves:
        x, y = curve.columns
        _, axes = panel(*curve.labels, curve.log)
        for one, reports in _having(series, "plots"):
            replicates = np.array([report[curve.part][y] for report in reports])
            _band(axes, reports[0][curve.part][x], replicates, one, marker="o")
        for census in _censuses(series, "plots"):
            _census(axes, census[curve.part][x], census[curve.part][y])
        if curve.part == "similarity":
            axes.set_ylim(bottom=0)
        if any(np.size(line.get_xdata()) > 1 for line in axes.lines):
            drawn.append(_drawn(axes, series, "plots", curve.name, curve.title, curve.caption))
    return drawn
