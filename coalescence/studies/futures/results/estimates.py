"""A comparison's estimates for each future and patch, and its notes on them."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from coalescence.analysis.measures.estimates import estimates_of, estimates_of_counts, rounded
from coalescence.config.futures import UNCHANGED
from coalescence.findings import Interval
from coalescence.kernels.jit import Floats, Ints, Records
from coalescence.studies.futures.landscapes.areas import area_unit
from coalescence.studies.futures.landscapes.future import Future
from coalescence.studies.futures.plan import ComparePlan
from coalescence.studies.futures.results.comparison import MEASURES, FutureResult, horizon_columns, horizon_label
from coalescence.studies.futures.results.words import when_text

MOST_CONTRASTED = 50  # futures, since their pairs grow as the square
MOST_NAMED = 4  # horizons in a note

Entry = dict[str, Any]


def is_shown(difference: Entry) -> bool:
    """Whether the replicates show a difference: its interval does not hold 0."""
    return difference["error"] is not None and (difference["low"] > 0 or difference["high"] < 0)


def _rates(compared: ComparePlan, replicates: list[list[FutureResult]]) -> list[float | None]:
    """The speciation rates that entries are labelled with. It is just None if each replicate draws its own."""
    return [None] if "speciation" in replicates[0][0].drawn else list(compared.plan.config.speciation)


def values_of(results: Iterable[FutureResult], measure: str) -> Floats:
    """One measure of some censuses, such as "saved", as an array."""
    return np.array([getattr(result, measure) for result in results], float)


def estimate_of(values: Floats, *, may_differ: bool = True) -> Interval:
    """The estimate of a difference in species. If it cannot be anything but 0, its interval has no width."""
    estimator = estimates_of_counts if may_differ or values.any() else estimates_of
    (estimate,) = estimator(values[:, None])
    return estimate


def future_entries(compared: ComparePlan, replicates: list[list[FutureResult]]) -> list[Entry]:
    """An entry for each rate, future and horizon, which is also the order of each replicate's results."""
    censuses = zip(*replicates, strict=True)  # each item has one census from every replicate
    entries = []
    for rate in _rates(compared, replicates):
        for future in compared.futures:
            for horizon in compared.horizons:
                labels = {"future": future.name, **horizon_columns(horizon, compared.plan.settings), "speciation": rate}
                entries.append(labels | _measures(compared, future, horizon, next(censuses)))
    return entries


def _measures(compared: ComparePlan, future: Future, horizon: float, results: Sequence[FutureResult]) -> Entry:
    """The estimates and the areas of one future at one horizon, from each replicate's census."""
    maps = compared.plan.model.maps
    assert maps
    values = np.column_stack([values_of(results, name) for name in MEASURES])
    estimates = dict(zip(MEASURES, estimates_of(values), strict=True))
    changed = future.has_changed_by(horizon)
    shares_species = horizon < math.inf or compared.plan.config.metacommunity is not None
    # These are counts that chance may leave at 0 in every replicate. They get an interval, unless they must be 0.
    may_differ = {"saved": changed and shares_species}
    if compared.plan.config.edition >= 4:
        may_differ |= {"difference": changed, "debt": bool(future.times) and horizon < compared.horizons[-1]}
    for name, it_may in may_differ.items():
        estimates[name] = estimate_of(values_of(results, name), may_differ=it_may)

    unit, per_cell = area_unit(maps)
    _, removed, added = future.areas_at(horizon)
    areas = {f"{unit}_removed": round(removed * per_cell, 4), f"{unit}_added": round(added * per_cell, 4)}
    individuals = round(sum(result.individuals for result in results) / len(results))
    shown = is_shown(estimates["difference"])
    return {"individuals": individuals} | estimates | {"changed": changed, "shown": shown} | areas


def past_entries(compared: ComparePlan, replicates: list[list[FutureResult]]) -> list[Entry]:
    """What has been lost since the past's date, by today and by each horizon; and what of that is owed after today."""
    if not compared.past:
        return []
    of_unchanged = [results for results in zip(*replicates, strict=True) if results[0].future == UNCHANGED]
    censuses = iter(of_unchanged)
    entries = []
    for rate in _rates(compared, replicates):
        by_horizon = {horizon: next(censuses) for horizon in compared.horizons}
        first = by_horizon[compared.horizons[0]]
        # Today need not be a horizon. But what is owed by any horizon is the growth of its difference since today.
        lost_today = values_of(first, "difference") - values_of(first, "owed")
        for horizon in sorted({0.0, *compared.horizons}):
            lost = values_of(by_horizon[horizon], "difference") if horizon else lost_today
            when = {"horizon": None, "year": None} | horizon_columns(horizon, compared.plan.settings)
            estimates = {"lost": estimate_of(lost), "owed": estimate_of(lost - lost_today, may_differ=horizon > 0)}
            entries.append(when | {"speciation": rate} | estimates)
    return entries


def contrast_entries(compared: ComparePlan, replicates: list[list[FutureResult]]) -> list[Entry]:
    """An entry for each of the config's futures against each earlier one, at each horizon."""
    if len(compared.planned) - 1 > MOST_CONTRASTED:
        return []
    # Each measure is arranged as [replicate, rate, future, horizon].
    shape = len(replicates), -1, len(compared.futures), len(compared.horizons)
    results = [result for replicate in replicates for result in replicate]
    measures = {name: values_of(results, name).reshape(shape) for name in ("difference", "saved")}
    changed = [[future.has_changed_by(horizon) for horizon in compared.horizons] for future in compared.planned]
    entries = []
    for number, rate in enumerate(_rates(compared, replicates)):
        for against, future in itertools.combinations(range(1, len(compared.planned)), 2):  # 0 is the baseline
            for position, horizon in enumerate(compared.horizons):
                entry: Entry = {"future": compared.planned[future].name, "against": compared.planned[against].name}
                entry |= horizon_columns(horizon, compared.plan.settings) | {"speciation": rate}
                may_differ = changed[future][position] or changed[against][position]
                for name, values in measures.items():
                    gaps = values[:, number, future, position] - values[:, number, against, position]
                    is_surely_zero = name == "saved" and horizon == math.inf  # none of today's species lasts for ever
                    entry[name] = estimate_of(gaps, may_differ=may_differ and not is_surely_zero)
                entries.append(entry)
    return entries


def _ranks(costs: Records) -> Ints:
    """The ranks of costs, from 1 for the highest. Equal costs share a rank."""
    higher_costs = np.sort(-costs).searchsorted(-costs)  # how many there are, for each
    return higher_costs + 1


def patch_entries(
    compared: ComparePlan, replicates: list[list[FutureResult]], differences: Ints, individuals: Ints
) -> list[Entry]:
    """The patches' entries. `differences` are [replicate, rate, horizon, patch]; `individuals`, [replicate, patch]."""
    patches = compared.patch_set.patches
    if not patches:
        return []
    assert compared.plan.model.maps
    units, per_cell = area_unit(compared.plan.model.maps)
    unit = units.removesuffix("s")
    # Hectares measure the habitat itself, whereas a cell counts whole however little of it is habitat.
    areas = np.array([patch.covered if unit == "hectare" else patch.area for patch in patches]) * per_cell
    mean_individuals = individuals.mean(axis=0)
    estimator = estimates_of_counts if compared.plan.config.edition >= 4 else estimates_of

    entries = []
    for number, rate in enumerate(_rates(compared, replicates)):
        for position, horizon in enumerate(compared.horizons):
            values = differences[:, number, position].astype(float)
            costs = -values.mean(axis=0)
            per_area = np.divide(costs, areas, out=np.zeros(len(areas)), where=areas > 0)
            ranks = _ranks(costs)
            ranks_per_area = _ranks(per_area)
            estimates = estimator(values)
            when = horizon_columns(horizon, compared.plan.settings)
            for patch in np.argsort(ranks, kind="stable").tolist():
                entries.append(
                    {
                        "patch": patches[patch].name,
                        **when,
                        "speciation": rate,
                        "rank": int(ranks[patch]),
                        "individuals": round(mean_individuals[patch]),
                        f"{unit}s": rounded(areas[patch]),
                        "difference": estimates[patch],
                        "shown": is_shown(estimates[patch]),
                        f"cost_per_{unit}": rounded(per_area[patch]),
                        f"rank_per_{unit}": int(ranks_per_area[patch]),
                    }
                )
    return entries


def _label(entry: Entry, config: dict[str, Any]) -> str:
    """An entry's horizon, as a note names it."""
    return when_text(entry) if entry.get("year") is not None else horizon_label(entry["horizon"], config)


def notes_on(futures: list[Entry], patches: list[Entry], config: dict[str, Any], replicates: int) -> list[str]:
    """Notes on the differences that are too small for the replicates to show."""
    if replicates == 1:
        return ["One replicate gives no interval, so no difference here can be told from chance. Run 20 or more."]
    planned = {future["name"] for future in config.get("futures", ())}
    hidden: dict[str, list[Entry]] = {}
    for entry in futures:
        if entry["future"] in planned and entry["changed"] and not entry["shown"]:
            hidden.setdefault(entry["future"], []).append(entry)
    named = []
    for future, entries in hidden.items():
        horizons = list(dict.fromkeys(_label(entry, config) for entry in entries))
        more = " and others" if len(horizons) > MOST_NAMED else ""
        named.append(f'"{future}" at {", ".join(horizons[:MOST_NAMED])}{more}')
    notes = []
    if named:
        notes.append(f"These differences are too small for {replicates:,} replicates to show: {'; '.join(named)}.")

    last = [entry for entry in patches if entry["horizon"] == patches[-1]["horizon"]]
    unshown = {entry["patch"] for entry in last if entry["individuals"] and not entry["shown"]}
    if unshown:
        count = len({entry["patch"] for entry in last})
        notes.append(
            f"The cost of {len(unshown):,} of the {count:,} patches is too small for {replicates:,} replicates to show "
            f"at {_label(last[0], config)}, so their ranks say little."
        )
    if notes:  # an error shrinks as the square root of the replicates
        notes.append(f"With {4 * replicates:,} replicates, every interval would be about half as wide.")
    if len(planned) > MOST_CONTRASTED:
        notes.append(f"With over {MOST_CONTRASTED} futures, they are not set against each other in pairs.")
    return notes
