"""A comparison, for people to read."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from coalescence.cli.display import aligned, aligned_by_name, how_it_ran, notes_and_uncertainty, wrapped_notes
from coalescence.files import quoted, shortest

if TYPE_CHECKING:
    from coalescence.run.summary import Summary
    from coalescence.studies.futures.results.comparison import Comparison

MOST_ROWS = 60
MOST_PATCHES = 5


def _which(entry: dict[str, Any], *, several_rates: bool) -> dict[str, str]:
    """The columns that tell an entry from those of other swept values and speciation rates."""
    from coalescence.run.summary import label_of, plain_cell

    columns = {key: f"{plain_cell(value)!s:.40}" for key, value in entry.get("swept", {}).items()}
    if several_rates and entry["speciation"]:
        columns["speciation"] = label_of(entry["speciation"])
    return columns


def _brief_lines(comparison: Comparison) -> list[str]:
    """The cautions, and then the brief's sentences and table for each speciation rate."""
    from coalescence.run.summary import label_of
    from coalescence.studies.futures.results.briefing import SIGNS, brief_sentences, brief_table

    lines = wrapped_notes(comparison.cautions)
    if lines:
        lines.append("")
    rates = list(dict.fromkeys(row["speciation"] for row in comparison.brief))
    for rate in rates:
        rows = [row for row in comparison.brief if row["speciation"] == rate]
        if len(rates) > 1:
            lines.append(f"At a speciation rate of {label_of(rate)}:")
        lines += [*wrapped_notes(brief_sentences(rows)), ""]
        if len(rows) > 1:
            lines += [aligned(brief_table(rows[:MOST_ROWS])), ""]
    return [*lines, *wrapped_notes([SIGNS]), ""]


def _lines_by_horizon(comparison: Comparison, *, several_rates: bool) -> list[str]:
    """The table with a row for each future and horizon."""
    from coalescence.studies.futures.results.words import change_text, number_text, when_text

    rows = []
    for entry in comparison.futures[:MOST_ROWS]:
        row = _which(entry, several_rates=several_rates)
        row |= {"future": f"{entry['future']:.40}", "horizon": when_text(entry)}
        row["richness"] = number_text(entry["richness"]["mean"])
        row["difference"] = change_text(entry["difference"]) if entry["changed"] else ""
        row["survivors"] = number_text(entry["survivors"]["mean"])
        row["saved"] = change_text(entry["saved"]) if entry["changed"] else ""
        rows.append(row)
    lines = [aligned_by_name(rows)]
    if len(comparison.futures) > MOST_ROWS:
        lines.append(f"… and {len(comparison.futures) - MOST_ROWS:,} more, in futures.csv.")
    return [*lines, ""]


def _patch_lines(comparison: Comparison, *, several_rates: bool) -> list[str]:
    """The table of the costliest patches, at the last horizon."""
    from coalescence.studies.futures.results.words import change_text, when_text

    last = comparison.patches[-1]
    ranked = [entry for entry in comparison.patches if entry["horizon"] == last["horizon"]]
    rows = []
    for entry in ranked[:MOST_PATCHES]:
        row = _which(entry, several_rates=several_rates)
        row["patch"] = f"{entry['patch']:.40}"
        row["individuals"] = f"{entry['individuals']:,}"
        row["species"] = change_text(entry["difference"])
        rows.append(row)
    return [f"The patches that would cost most to clear, at {when_text(last)}:", aligned_by_name(rows), ""]


def describe_comparison(comparison: Summary) -> str:
    """The text that `compare` prints: the brief, the tables by horizon, the costliest patches and the notes."""
    from coalescence.studies.futures.results.comparison import Comparison

    assert isinstance(comparison, Comparison)
    several_rates = len({entry["speciation"] for entry in comparison.futures}) > 1
    lines = [] if comparison.runs else _brief_lines(comparison)
    lines += _lines_by_horizon(comparison, several_rates=several_rates)

    if comparison.patches and not comparison.runs:
        lines += _patch_lines(comparison, several_rates=several_rates)
    lines += notes_and_uncertainty(comparison)
    lines.append(how_it_ran(comparison))
    if not comparison.complete:
        lines.append("Incomplete: some replicates have yet to run.")
    assert comparison.output
    lines.append(f"Written to {comparison.output}")
    if comparison.runs:
        lines.append(f"For figures: coalescence report {quoted(shortest(comparison.output))}")
    return "\n".join(lines)
