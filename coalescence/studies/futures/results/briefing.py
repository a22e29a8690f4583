"""A brief in words, for the terminal and the report alike: three sentences and one table."""

from coalescence.studies.futures.results.brief import UNITS
from coalescence.studies.futures.results.estimates import is_shown
from coalescence.studies.futures.results.words import (
    Entry,
    by_when_text,
    change_text,
    interval_text,
    number_text,
    signed_text,
    when_text,
)

MOST_NAMED = 3  # plans in a sentence
SIGNS = "A minus is a loss, and a plus a gain. Brackets hold 95% intervals of the mean, which allow for chance alone."


def _area_text(row: Entry) -> str:
    """A row's area without its unit, or nothing if it has none."""
    for unit in UNITS:
        if unit in row:
            digits = 1 if abs(row[unit]) < 100 else 0
            return f"{row[unit]:,.{digits}f}" if row["what"] == "today" else signed_text(row[unit], digits)
    return ""


def _with_unit(row: Entry) -> str:
    """A row's area with its unit, or nothing if it has none."""
    area = _area_text(row)
    unit = "ha" if "hectares" in row else "cells"
    return f"{area} {unit}" if area else ""


def _richness_text(today: Entry) -> str:
    """Today's number of species, with its interval if it has one."""
    species = today["species"]
    return number_text(species["mean"]) + ("" if species["error"] is None else f" ({interval_text(species)})")


def _of_today(today: Entry) -> str:
    """The sentence on today's habitat and species."""
    when = "Today" if today.get("year") is None else f"In {when_text(today)}"
    area = _with_unit(today)
    covers = f"covers {area} and " if area else ""
    return f"{when} the habitat {covers}holds {_richness_text(today)} species."


def _of_past(lost: Entry, owed: list[Entry]) -> str:
    """The sentence on what has been lost, and what is owed."""
    said = f"The change of {_with_unit(lost)} since {lost['since']} has so far made a difference of "
    said += f"{change_text(lost['species'])} species"
    if not owed:
        return f"{said}."
    if owed[0]["species"]["mean"] > 0:
        return (
            f"{said}, and {by_when_text(owed[0])} that changes by {change_text(owed[0]['species'])}, so none is owed."
        )
    return f"{said}, and a further {change_text(owed[0]['species'])} is owed {by_when_text(owed[0])}."


def _of_plans(rows: list[Entry]) -> str:
    """The sentence on the plans at their last date. Of many plans it names only the best and the worst."""
    last_of_plan = {row["future"]: row for row in rows}  # a later row replaces an earlier one
    last = list(last_of_plan.values())
    opening = by_when_text(last[0]).capitalize()
    if len(last) > MOST_NAMED:
        opening += f", of {len(last):,} plans"
        by_species = sorted(last, key=lambda row: row["species"]["mean"])
        last = [by_species[-1], by_species[0]]
        names = [f"the best, '{last[0]['future']}',", f"the worst, '{last[1]['future']}',"]
    else:
        names = [f"'{row['future']}'" for row in last]
    counted = "the number of today's species that survive" if last[0]["what"] == "saved" else "the number of species"
    clauses = [f"{names[0]} changes {counted} by {change_text(last[0]['species'])}"]
    clauses += [f"{name} by {change_text(row['species'])}" for name, row in zip(names[1:], last[1:], strict=True)]
    listed = clauses[0] if len(clauses) == 1 else f"{', '.join(clauses[:-1])}, and {clauses[-1]}"
    return f"{opening}, {listed}."


def brief_sentences(rows: list[Entry]) -> list[str]:
    """The sentences on the rows of one speciation rate."""
    by_kind: dict[str, list[Entry]] = {}
    for row in rows:
        by_kind.setdefault(row["what"], []).append(row)
    plans = by_kind.get("saved") or by_kind.get("difference")
    sentences = [_of_today(by_kind["today"][0])]
    if "lost" in by_kind:
        sentences.append(_of_past(by_kind["lost"][0], by_kind.get("owed", [])))
    elif plans:
        sentences.append("Each plan is set against the same landscape left as it is.")
    return [*sentences, _of_plans(plans)] if plans else sentences


def _heading(row: Entry) -> str:
    """What a row of the table is called."""
    match row["what"]:
        case "today":
            return "Today"
        case "lost":
            return f"Lost since {row['since']}"
        case "owed":
            return "Made up later" if row["species"]["mean"] > 0 else "Still owed"
    if not is_shown(row["species"]):
        return f"{row['future']}: no clear change"
    if row["species"]["mean"] < 0:
        return f"{row['future']}: lost"
    return f"{row['future']}: {'saved' if row['what'] == 'saved' else 'gained'}"


def brief_table(rows: list[Entry]) -> list[list[str]]:
    """The rows of one speciation rate as text, under a header."""
    has_years = rows[0].get("year") is not None
    unit = next((unit for unit in UNITS if unit in rows[0]), "")
    table = [["", "By" if has_years else "After", unit.capitalize(), "Species", "Share of today's"]]
    for row in rows:
        is_today = row["what"] == "today"
        species = _richness_text(row) if is_today else change_text(row["species"])
        share = "" if is_today else change_text(row["percent"], "%")
        table.append([_heading(row), when_text(row), _area_text(row), species, share])
    if not unit:  # so the column of areas is empty
        return [[*line[:2], *line[3:]] for line in table]
    return table
