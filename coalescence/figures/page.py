"""The page on simulations, and the sections that every page has."""

import json
import math
import statistics
from html import escape
from typing import Any

from coalescence.analysis.measures.landscape import described
from coalescence.config.units import metres_text
from coalescence.figures import html
from coalescence.figures.html import quiet, table
from coalescence.figures.methods import method_sentences, methods_by_study, title_of
from coalescence.figures.series import Folder, Series
from coalescence.run.summary import individuals_text, label_of
from coalescence.studies.fitting.statistics import departure_text

MOST_ROWS = 2000
MOST_FORMULAS = 60  # since each needs its model built
MOST_CELLS = 30_000_000  # a larger map is measured only on request
_FIGURE_REPORTERS = ("abundances", "species-area", "distance-decay", "richness-map")
_COLUMNS = "Run", "Speciation", "Time", "Individuals", "Replicates", "Richness", "Theory", "Shannon", "Simpson"
_MEANINGS = {
    "Richness": "Richness is the number of species in the sample.",
    "Theory": "Theory is the mean richness by a formula; ≈ marks one that is approximate.",
    "Shannon": "Shannon's index is −Σ p ln p, where p is a species' share of the individuals.",
    "Simpson": "Simpson's index is Σ p², the chance that two draws are of one species; vegan reports 1 minus this.",
}
_LANDSCAPE = (
    "Of today's habitat. Mean cover is its individuals as a share of those in unbroken habitat, and so counts a half "
    "empty cell as half. The other measures count every cell that has any. Cells that touch at a side or a corner are "
    "one patch. The distance to habitat is a mean over all cells. Clumpiness is as in FRAGSTATS: 0 at random, "
    "and near 1 for one compact patch. Effective connectivity is that of Thompson et al. (2019)."
)


def _mean(values: list[float], digits: int) -> str:
    """A mean with its standard error, or a single value alone."""
    if len(values) < 2:
        digits = digits if digits > 1 else 0  # one run's richness is a whole number
        return f"{values[0]:,.{digits}f}"
    error = statistics.stdev(values) / len(values) ** 0.5
    return f"{statistics.fmean(values):,.{digits}f} ± {error:,.{digits}f}"


def _series_row(one: Series, *, with_theory: bool) -> dict[str, str]:
    """One series' row in the table of results, by heading."""
    first = one.results[0]
    row = {
        "Run": one.folder.label,
        "Speciation": "drawn" if "speciation" in (first.drawn or ()) else label_of(one.speciation),
        "Time": one.when.removeprefix("time "),
        "Individuals": individuals_text(one.results),
        "Replicates": f"{len(one.results):,}",
        "Richness": _mean([result.richness for result in one.results], 1),
    }
    if with_theory and (formula := one.folder.formula):
        expected = one.expected_richness(first.individuals)
        if not math.isnan(expected):
            row["Theory"] = f"{expected:,.1f}" if formula.exact else f"≈ {expected:,.1f}"
    if reports := [report for _, report in one.reports("abundances")]:
        row["Shannon"] = _mean([report["shannon"] for report in reports], 2)
        row["Simpson"] = _mean([report["simpson"] for report in reports], 4)
    return row


def _census_row(observed: dict[str, Any]) -> dict[str, str]:
    """A census's row in the table of results, by heading."""
    return {
        "Run": "The census",
        "Individuals": f"{observed['individuals']:,}",
        "Richness": f"{observed['richness']:,}",
        "Shannon": f"{observed['abundances']['shannon']:.2f}",
        "Simpson": f"{observed['abundances']['simpson']:.4f}",
    }


def _results(series: list[Series]) -> str:
    """The table of results, with a row for each series and each census, and the meaning of its columns."""
    rows = [_series_row(one, with_theory=number < MOST_FORMULAS) for number, one in enumerate(series[:MOST_ROWS])]
    censuses = [one.folder.observed for one in series[:MOST_FORMULAS] if one.folder.observed]
    distinct = {json.dumps(census): census for census in censuses}
    rows += map(_census_row, distinct.values())
    columns = [name for name in _COLUMNS if any(name in row for row in rows)]
    cells = [[row.get(name, "–") for name in columns] for row in rows]

    said = []
    if any(len(one.results) > 1 for one in series):
        said.append("Means ± standard errors.")
    said += [text for name, text in _MEANINGS.items() if name in columns]
    if len(series) > MOST_FORMULAS and "Theory" in columns:
        said.append(f"Theory is given for the first {MOST_FORMULAS} rows.")
    if len(series) > MOST_ROWS:
        said.append(f"These are the first {MOST_ROWS:,} rows; results.csv has all.")
    return table([columns, *cells], header=True) + quiet(" ".join(said))


def _fit(fit: dict[str, Any]) -> str:
    """The section on a fit: its estimates, and how the census compares with its best model."""
    estimates = [["Parameter", "Estimate", "90% interval"]]
    for key, parameter in fit["parameters"].items():
        unit = f" {parameter['unit']}" if parameter.get("unit") else ""
        estimates.append(
            [key, f"{parameter['estimate']:.4g}{unit}", f"{parameter['low']:.3g} to {parameter['high']:.3g}{unit}"]
        )
    checks = [["Statistic", "Census", "Best model", "Departure", "z", ""]]
    for row in fit["goodness"]["statistics"]:
        numbers = f"{row['observed']:.4g}", f"{row['simulated']:.4g}", departure_text(row), f"{row['z']:+.1f}"
        checks.append([f"{row['group']}: {row['statistic']}", *numbers, "" if row["fits"] else "misses"])
    if "log_likelihood" in fit:
        likelihood = f"The log-likelihood is {fit['log_likelihood']:.2f}. "
    else:
        likelihood = ""
    meaning = (
        f"{likelihood}Departure is how far the census lies above the neutral model at its best. "
        "z is the census's distance from the best model's mean, in standard deviations of "
        f"{fit['goodness']['replicates']} replicates. Beyond {fit['goodness']['limit']:.1f}, the model misses."
    )
    notes = "".join(f'<p class="doubt">{escape(note)}</p>' for note in fit["notes"])
    return f"<h2>Fit</h2>{notes}{table(estimates, header=True)}<br>{table(checks, header=True)}{quiet(meaning)}"


def _length(cells: float | None, cell_metres: float | None) -> str:
    if cells is None:
        return "–"
    return metres_text(cells * cell_metres) if cell_metres else f"{cells:.3g} cells"


def _landscape_row(folders: list[Folder]) -> dict[str, str]:
    """The measures of the landscape that these runs share, by heading."""
    assert folders[0].model
    measures = described(folders[0].model)
    return {
        "Run": "; ".join(folder.label for folder in folders),
        "Mean cover": f"{measures.mean_cover:.1%}",
        "Cells with habitat": f"{measures.cover:.1%}",
        "Patches": f"{measures.patches:,}",
        "Distance to habitat": _length(measures.distance_to_habitat, measures.cell_metres),
        "Clumpiness": "–" if measures.clumpiness is None else f"{measures.clumpiness:.3f}",
        "Effective connectivity": _length(measures.effective_connectivity, measures.cell_metres),
    }


def landscapes(folders: list[Folder]) -> str:
    """The section that measures the maps. Runs with the same landscape share a row."""
    alike: dict[str, list[Folder]] = {}
    for folder in folders:
        model = folder.model
        if model and model.maps and model.grid.width * model.grid.height <= MOST_CELLS:
            alike.setdefault(json.dumps([model.checksums, model.config.plain()["scenario"]]), []).append(folder)
    if not alike:
        return ""
    rows = [_landscape_row(group) for group in alike.values()]
    return f"<h2>Landscape</h2>{html.table_by_heading(rows)}{quiet(_LANDSCAPE)}"


def one_of_each(folders: list[Folder]) -> list[Folder]:
    """One folder for each run or sweep. A sweep's first combination stands for it."""
    firsts: dict[object, Folder] = {}
    for folder in folders:
        firsts.setdefault(folder.sweep or id(folder), folder)
    return list(firsts.values())


def incomplete_notes(folders: list[Folder]) -> list[str]:
    names = dict.fromkeys(folder.study_name for folder in folders if not folder.summary.complete)
    return [f"{name} is incomplete: it is only part of a run." for name in names]


def _theory_of(folder: Folder, series: list[Series]) -> str | None:
    """The name of the formula that a folder's results are compared with, if any holds for them."""
    expected = (one.expected_richness(one.results[0].individuals) for one in series if one.folder is folder)
    return folder.formula.name if folder.formula and not all(map(math.isnan, expected)) else None


def provenance(folder: Folder, theory: str | None) -> str:
    """The section on how a run can be repeated. `theory` names the formula that it was compared with."""
    summary = folder.summary
    recorded = summary.provenance
    first = summary.results[0]
    last = summary.results[-1]
    rows = [
        ["Algorithm", summary.algorithm_text],
        ["Seeds", f"{first.seed} to {last.seed}" if last.seed > first.seed else str(first.seed)],
        ["First fingerprint", first.fingerprint],
        ["Versions", ", ".join(f"{name} {version}" for name, version in recorded.get("versions", {}).items())],
        ["Edition", str(recorded.get("streams"))],
    ]
    rows += [[f"SHA-256 of {key}", str(digest)] for key, digest in recorded["maps"].items()]
    if theory:
        rows.append(["Theory", theory])
    return f"<h3>{escape(folder.label)}</h3>{table(rows, header=False)}{html.config_details(summary.config)}"


def _hint(series: list[Series]) -> str:
    """A sentence on the reporters that would have given more figures."""
    undrawn = [kind for kind in _FIGURE_REPORTERS if not any(one.reports(kind) for one in series)]
    if not undrawn:
        return ""
    return quiet(f"These reporters would add figures: {', '.join(undrawn)}. Give one as in --reporter {undrawn[0]}.")


def page(folders: list[Folder], series: list[Series], figures: str, notes: list[str]) -> str:
    """The whole report, round the HTML of its `figures`."""
    studies = one_of_each(folders)
    drawn_folders = {id(one.folder): one.folder for one in series if one.label}  # only drawn series have labels
    described_landscapes = landscapes(list(drawn_folders.values()))
    return html.document(
        title_of(folders),
        [
            quiet(" · ".join(folder.study_name for folder in studies)),
            *(html.paragraph(note, "missing") for note in notes),
            *(_fit(folder.fit) for folder in folders if folder.fit),
            f"<h2>Results</h2>{_results(series)}{described_landscapes}",
            f"<h2>Figures</h2>{figures}" if figures else "",
            _hint(series),
            html.methods_section(methods_by_study(folders, method_sentences), described_landscapes),
            "<h2>Provenance</h2>",
            *(provenance(folder, _theory_of(folder, series)) for folder in studies),
        ],
    )
