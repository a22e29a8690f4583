"""A comparison's headline numbers: today's species, and those lost, owed and saved. A loss is below 0."""

from typing import Any

import numpy as np

from coalescence.analysis.measures.estimates import CONFIDENCE, estimates_of, rounded
from coalescence.config.calendar import year_at
from coalescence.config.futures import BASELINE, UNCHANGED
from coalescence.findings import Interval
from coalescence.run.summary import time_label
from coalescence.studies.futures.plan import ComparePlan
from coalescence.studies.futures.results.comparison import Comparison, FutureResult, horizon_columns
from coalescence.studies.futures.results.estimates import Entry, estimate_of, values_of
from coalescence.studies.futures.results.words import cost_of, is_dated

UNITS = "hectares", "cells"
_WHEN = "horizon", "years", "year"


def censuses_of(comparison: Comparison, entry: Entry) -> list[FutureResult]:
    """The results that an entry is the mean of."""
    # A replicate that has drawn its `generation` has other horizons in model time, but in the same order.
    position = next(number for number, each in enumerate(comparison.futures) if each is entry)
    results = comparison.results[position :: len(comparison.futures)]
    return [result for result in results if isinstance(result, FutureResult)]


def _in_per_cent(estimate: Entry, whole: float) -> Interval:
    """An estimate and its interval, in per cent of a `whole`."""
    scaled = {
        name: None if estimate[name] is None else rounded(100 * estimate[name] / whole)
        for name in ("mean", "error", "low", "high")
    }
    return Interval(scaled, CONFIDENCE)


def _net_area(entry: Entry, sign: int = 1) -> Entry:
    """The habitat that a future has gained, less what it has lost. It is empty for a folder of version 0.3."""
    areas = {}
    for unit in UNITS:
        if f"{unit}_added" in entry:
            net = entry[f"{unit}_added"] - entry[f"{unit}_removed"]
            areas[unit] = round(sign * net, 4) + 0.0  # which turns −0 into 0
    return areas


class _Brief:
    """The rows for one speciation rate."""

    def __init__(self, comparison: Comparison, rate: float | None) -> None:
        self.comparison = comparison
        self.rate = rate
        self.by_future: dict[str, list[Entry]] = {}
        for entry in comparison.futures:
            if entry["speciation"] == rate:
                self.by_future.setdefault(entry["future"], []).append(entry)
        baseline = censuses_of(comparison, self.by_future.pop(BASELINE)[0])
        richness = values_of(baseline, "survivors") + values_of(baseline, "lost")  # today's, in each replicate
        (self.today,) = estimates_of(richness[:, None], with_range=False)

    def row(self, what: str, future: str, when: Entry, area: Entry, estimate: Entry) -> Entry:
        """A row of the brief, with its estimate both in species and in per cent of today's."""
        species = Interval({name: estimate[name] for name in ("mean", "error", "low", "high")}, CONFIDENCE)
        labels = {"what": what, "future": future} | {name: when[name] for name in _WHEN if name in when}
        percent = _in_per_cent(species, self.today["mean"])
        return labels | {"speciation": self.rate} | area | {"species": species, "percent": percent}

    def of_past(self) -> list[Entry]:
        """The row of the species lost, and those of the species owed at the last date and at equilibrium."""
        past = [entry for entry in self.comparison.past if entry["speciation"] == self.rate]
        if not past:
            return []
        # The future without the history undoes what the history did, so its area and its gain have the other sign.
        area = _net_area(self.by_future.pop(UNCHANGED)[0], sign=-1)
        rows = [self.row("lost", BASELINE, past[0], area, cost_of(past[0]["lost"]))]
        dated = [entry for entry in past[1:] if is_dated(entry)]
        at_equilibrium = past[1 + len(dated) :]
        for entry in dated[-1:] + at_equilibrium:
            rows.append(self.row("owed", BASELINE, entry, {}, cost_of(entry["owed"])))
        return rows

    def of_future(self, entries: list[Entry]) -> list[Entry]:
        """A future's rows: at the first horizon at which its changes are complete, and at the last date."""
        dated = [entry for entry in entries if is_dated(entry)]
        if not dated:  # an equilibrium has none of today's species
            first = entries[0]
            return [self.row("difference", first["future"], first, _net_area(first), first["difference"])]
        last = dated[-1]
        last_state = last["individuals"], last["changed"]
        complete = next(entry for entry in dated if (entry["individuals"], entry["changed"]) == last_state)
        rows = []
        for entry in [last] if complete is last else [complete, last]:
            saved = values_of(censuses_of(self.comparison, entry), "saved")
            estimate = estimate_of(saved, may_differ=entry["changed"])
            rows.append(self.row("saved", entry["future"], entry, _net_area(entry), estimate))
        return rows


def brief_of(comparison: Comparison, today_area: Entry) -> list[Entry]:
    """The rows of the brief, for a comparison that is not swept."""
    rows = []
    for rate in dict.fromkeys(entry["speciation"] for entry in comparison.futures):
        brief = _Brief(comparison, rate)
        rows.append(brief.row("today", BASELINE, horizon_columns(0.0, comparison.config), today_area, brief.today))
        rows += brief.of_past()
        for entries in brief.by_future.values():
            rows += brief.of_future(entries)
    return rows


def since_text(compared: ComparePlan) -> str:
    """The date from which a comparison looks back, as it follows the word "since"."""
    assert compared.since
    year = year_at(compared.plan.settings, -compared.since)
    if year is not None:
        return f"{year:g}"
    label = time_label(compared.since, compared.plan.settings)
    return f"{label} ago" if compared.plan.config.generation else f"time {label} ago"


def widest_headline(comparison: Comparison) -> float:
    """How far the least precise of the species lost, owed and saved reaches from its mean."""
    dated = [entry for entry in comparison.futures if is_dated(entry)]
    estimates: list[Any] = [entry["saved"] for entry in dated if not comparison.past or entry["future"] != UNCHANGED]
    estimates += [entry[name] for entry in comparison.past for name in ("lost", "owed")]
    estimates += [row["species"] for row in comparison.brief if row["what"] == "difference"]
    estimates += [entry["difference"] for entry in comparison.patches if entry["rank"] == 1]
    if estimates[0]["error"] is None:
        return np.inf
    reaches = [max(each["high"] - each["mean"], each["mean"] - each["low"]) for each in estimates]
    return float(max(reaches))
