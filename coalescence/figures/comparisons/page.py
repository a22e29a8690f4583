"""The page on one comparison, or on several side by side."""

from collections.abc import Callable
from html import escape

from coalescence.figures import html
from coalescence.figures.assumptions import assumptions_section
from coalescence.figures.comparisons import losses, maps, words
from coalescence.figures.comparisons.reading import Compared, Entry
from coalescence.figures.methods import methods_by_study
from coalescence.figures.page import incomplete_notes, landscapes, one_of_each, provenance
from coalescence.figures.style import Drawn
from coalescence.run.summary import label_of
from coalescence.studies.futures.results.briefing import SIGNS, brief_sentences, brief_table
from coalescence.studies.futures.results.words import (
    by_when_text,
    change_text,
    cost_of,
    interval_text,
    is_dated,
    number_text,
    signed_text,
    when_text,
)

FIRST_PATCHES = 15
MOST_PATCHES = 1000
MOST_BARS = 120

# Takes figures, and gives their HTML.
Place = Callable[[list[Drawn]], str]

_COLUMNS = (
    "Survivors are the species of today that are still there; chance alone takes some. Saved is a plan's survivors "
    "less those of the baseline, which is the landscape left as it is. Difference is the same for all species, with "
    "those that evolve or arrive later. By area is the change that the species-area curve alone predicts."
)


def _with_interval(estimate: Entry) -> str:
    interval = "" if estimate["error"] is None else f" ({interval_text(estimate)})"
    return number_text(estimate["mean"]) + interval


def _future_row(entry: Entry) -> dict[str, str]:
    """A table's row for one future at one horizon, by heading."""
    row = {"Future": entry["future"], "Horizon": when_text(entry), "Individuals": f"{entry['individuals']:,}"}
    row |= {name.capitalize(): _with_interval(entry[name]) for name in ("richness", "survivors")}
    changes = {name.capitalize(): change_text(entry[name]) for name in ("saved", "difference")}
    changes["By area"] = signed_text(-entry["loss_by_area"]["mean"])
    return row | (changes if entry["changed"] else dict.fromkeys(changes, "–"))


def _contrast_row(entry: Entry) -> dict[str, str]:
    """A table's row for one plan against another, by heading."""
    row = {"Plan": entry["future"], "Against": entry["against"], "Horizon": when_text(entry)}
    return row | {name.capitalize(): change_text(entry[name]) for name in ("saved", "difference")}


def _patch_row(entry: Entry) -> dict[str, str]:
    """A table's row for one patch, by heading."""
    unit = "hectare" if "hectares" in entry else "cell"
    area = entry[f"{unit}s"]
    change_per_unit = 0.0 - entry[f"cost_per_{unit}"]  # which never gives −0
    return {
        "Patch": entry["patch"],
        "Rank": f"{entry['rank']:,}",
        f"{unit.capitalize()}s": f"{area:,.0f}",
        "Individuals": f"{entry['individuals']:,}",
        "Species, if it is cleared": change_text(entry["difference"]) + ("" if entry["shown"] else "*"),
        f"Per {unit}": f"{change_per_unit:.2g}".replace("-", "−"),
        f"Rank per {unit}": f"{entry[f'rank_per_{unit}']:,}",
    }


def _brief(compared: Compared, rate: float | None) -> str:
    """The opening sentences and table, at one speciation rate."""
    rows = compared.brief_at(rate)
    sentences = brief_sentences(rows)
    ranked = compared.ranked_patches(rate)
    if len(rows) == 1:
        return html.paragraph(" ".join([*sentences, words.patch_verdict(ranked)]), "lead")
    return html.paragraph(" ".join(sentences), "lead") + html.table(brief_table(rows), header=True)


def _headline(entries: list[Entry]) -> tuple[Entry, Entry]:
    """A plan's entry at its last date, and what it saves by then. An equilibrium has only a difference."""
    dated = [entry for entry in entries if is_dated(entry)]
    if dated:
        return dated[-1], dated[-1]["saved"]
    return entries[-1], entries[-1]["difference"]


def _plan_sections(compared: Compared, rate: float | None, at_rate: str, suffix: str, place: Place) -> list[str]:
    """The sections on the plans at one speciation rate: their figures, their table, and one against another."""
    futures = compared.futures_at(rate)
    figures = [losses.plans_against_time(futures, f"loss{suffix}")]
    last, _ = _headline(next(iter(futures.values())))
    if len(futures) > 2:
        saved = {name: _headline(entries)[1] for name, entries in futures.items()}
        ranked = dict(sorted(saved.items(), key=lambda item: -item[1]["mean"]))
        caption = f"{by_when_text(last).capitalize()}, from the best."
        figures.append(losses.side_by_side(ranked, f"ranking{suffix}", "The plans side by side", caption))
    entries = list(compared.baseline_at(rate))
    for of_future in futures.values():
        entries += of_future
    parts = [
        f"<h2>What each plan does{at_rate}</h2>",
        place(figures),
        html.table_by_heading(list(map(_future_row, entries))),
    ]
    parts.append(html.quiet(_COLUMNS))
    contrasts = [
        entry
        for entry in compared.summary.contrasts
        if (entry["speciation"], entry["horizon"]) == (rate, last["horizon"])
    ]
    if contrasts:
        parts += ["<h3>One plan against another</h3>", html.table_by_heading(list(map(_contrast_row, contrasts)))]
    return parts


def _patch_tables(ranked: list[Entry]) -> list[str]:
    """The table of the costliest patches, and a folded one of those that come next."""
    parts = [html.table_by_heading([_patch_row(entry) for entry in ranked[:FIRST_PATCHES]])]
    if others := [_patch_row(entry) for entry in ranked[FIRST_PATCHES:MOST_PATCHES]]:
        parts.append(html.folded(f"The next {len(others):,} patches", html.table_by_heading(others)))
    where = "patches.csv and patches.gpkg have every patch at every horizon."
    return [*parts, html.quiet(f"At {when_text(ranked[0])}. A star marks a cost that is too small to show. {where}")]


def _results(compared: Compared, band: int, place: Place) -> list[str]:
    """The page's sections for one speciation rate, which is a band of the maps."""
    rate = compared.rates[band - 1]
    several = rate is not None and len(compared.rates) > 1
    at_rate = f", at a speciation rate of {label_of(rate)}" if rate and several else ""
    suffix = f"-{band}" if several else ""
    parts = []
    if past := compared.past_at(rate):
        since = next(row["since"] for row in compared.brief_at(rate) if "since" in row)
        figure = losses.past_against_time(past, since, f"past{suffix}")
        parts += [f"<h2>What was lost, and what is owed{at_rate}</h2>", place([figure])]
    if futures := compared.futures_at(rate):
        parts += _plan_sections(compared, rate, at_rate, suffix, place)

    if ranked := compared.ranked_patches(rate):
        parts += [f"<h2>Which patch matters most{at_rate}</h2>"]
        if len(compared.brief_at(rate)) > 1:  # or else the brief has said it
            parts += [html.paragraph(words.patch_verdict(ranked))]
        parts += [place([maps.ranked_patches(compared, ranked, f"patches{suffix}")]), *_patch_tables(ranked)]

    figures = [maps.richness_changes(compared, futures, band, f"changes{suffix}")] if futures else []
    figures.append(maps.rarity(compared, band, f"rarity{suffix}"))
    return [*parts, f"<h2>Where{at_rate}</h2>", place(figures)]


def _one(compared: Compared, place: Place) -> list[str]:
    """The sections of the page on a single comparison."""
    parts = [html.paragraph(caution, "doubt") for caution in compared.summary.cautions]
    for rate in compared.rates:
        if rate and len(compared.rates) > 1:
            parts.append(f"<h3>At a speciation rate of {label_of(rate)}</h3>")
        parts.append(_brief(compared, rate))
    communities = f"{compared.replicates:,} simulated communit{'y' if compared.replicates == 1 else 'ies'}"
    parts.append(html.quiet(f"{SIGNS} They are from {communities}."))
    if compared.summary.notes:
        parts.append(html.paragraph(" ".join(compared.summary.notes), "doubt"))
    parts += ["<h2>The landscape</h2>", place([maps.plans(compared)])]
    for band in range(1, len(compared.rates) + 1):
        parts += _results(compared, band, place)
    return [*parts, assumptions_section(compared, place)]


def _bars_by_run(changes: dict[str, dict[str, Entry]]) -> list[Drawn]:
    """A figure for each future, with a bar for each run."""
    figures = []
    for number, (name, by_run) in enumerate(changes.items(), start=1):
        shown = dict(list(by_run.items())[:MOST_BARS])
        caption = "Today's species, at each run's last date."
        if len(shown) < len(by_run):
            caption += " The table has the other runs."
        figures.append(losses.side_by_side(shown, f"future-{number}", f"What '{name}' saves or costs", caption))
    return figures


def _several(comparisons: list[Compared], place: Place) -> list[str]:
    """The sections of the page on several comparisons, with each future at its last horizon."""
    changes: dict[str, dict[str, Entry]] = {}  # by future, and then by run
    past_rows = []
    rows = []
    patch_rows = []
    for compared in comparisons:
        for rate in compared.rates:
            label = f"{compared.label}, ν = {label_of(rate)}" if rate and len(compared.rates) > 1 else compared.label
            for name, entries in compared.futures_at(rate).items():
                last, saved = _headline(entries)
                changes.setdefault(name, {})[f"{label}, {when_text(last)}"] = saved
                rows += [{"Run": label} | _future_row(entry) for entry in entries]
            for entry in compared.past_at(rate):
                measures = {name.capitalize(): change_text(cost_of(entry[name])) for name in ("lost", "owed")}
                past_rows.append({"Run": label, "Horizon": when_text(entry)} | measures)
            patch_rows += [{"Run": label} | _patch_row(entry) for entry in compared.ranked_patches(rate)[:1]]

    notes = (note for each in comparisons for note in (*each.summary.cautions, *each.summary.notes))
    parts = [html.paragraph(note, "doubt") for note in dict.fromkeys(notes)]
    if past_rows:
        parts += ["<h2>What was lost, and what is owed</h2>", html.table_by_heading(past_rows), html.quiet(SIGNS)]
    if rows:
        figures = _bars_by_run(changes)
        parts += [
            "<h2>What each plan does</h2>",
            place(figures),
            html.table_by_heading(rows),
            html.quiet(f"{SIGNS} {_COLUMNS}"),
        ]
    if patch_rows:
        parts += ["<h2>The costliest patch of each run</h2>", html.table_by_heading(patch_rows)]
    example = escape(str(comparisons[0].summary.output))
    return [*parts, f'<p class="quiet">For the maps of one run, report on its folder alone, such as {example}.</p>']


def _title(comparisons: list[Compared]) -> str:
    if len(comparisons) > 1:
        return f"What would these plans cost? {len(comparisons):,} comparisons side by side"
    summary = comparisons[0].summary
    has_futures = bool(summary.config.get("futures"))
    if summary.past:
        return "Species lost, owed and saved" if has_futures else "Species lost and owed"
    return "What would these plans save or cost in species?" if has_futures else "Which patch matters most?"


def comparison_page(comparisons: list[Compared], place: Place) -> str:
    """The whole report on one comparison or several, as HTML."""
    first = comparisons[0]
    studies = one_of_each(list(comparisons))
    names = " · ".join(folder.study_name for folder in studies)
    body = _one(first, place) if len(comparisons) == 1 else _several(comparisons, place)
    described = landscapes([first]) if len(comparisons) == 1 else ""
    return html.document(
        _title(comparisons),
        [
            html.quiet(f"{names} · A neutral model of biodiversity"),
            *(html.paragraph(note, "missing") for note in incomplete_notes(list(comparisons))),
            *body,
            f"<h2>What a neutral model cannot say</h2>{html.bullets(words.limits(first))}",
            described,
            html.methods_section(methods_by_study(comparisons, words.comparison_sentences), described),
            "<h2>Provenance</h2>",
            *(provenance(folder, None) for folder in studies),
        ],
    )
