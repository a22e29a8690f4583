"""The numbers that a fit compares, from a result's reports or from the census's; and how well they agree."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from coalescence.config.fields import letters_of, suggest
from coalescence.digits import to_digits
from coalescence.errors import InputError
from coalescence.frozen.fitting import POINTS_PER_CURVE
from coalescence.kernels.jit import Floats

# These are added to a statistic that may be 0, before its logarithm is taken.
COUNT_FLOOR = 3.0
CHANCE_FLOOR = 1e-5

SIGNIFICANCE = 0.01  # the chance that a census from the model itself is said not to fit
GROUPS = ("richness", "abundances", "uniques", "species-area", "distance decay", "plots")
_DECAY_MEANS = "distance", "conspecific", "sorensen"


class Statistic(NamedTuple):
    """One number that describes a community."""

    group: str
    name: str
    value: float
    floor: float | None = 0.0  # it is compared as log(value + floor); or with none, as it is

    @property
    def scaled(self) -> float:
        return self.value if self.floor is None else math.log(self.value + self.floor)


Measure = Callable[[dict[str, Any]], list[Statistic]]  # from the reports of a run, or of a census


def _of_plots(report: dict[str, Any]) -> list[Statistic]:
    """A few points from the plots' species-area curve, and from their distance decay."""
    curve = report["accumulation"]
    decay = report["similarity"]
    found = []
    points = len(curve["plots"]) - 1  # the last is the richness
    evenly_spread = np.linspace(0, points - 1, min(points, POINTS_PER_CURVE)).round().astype(int)
    for point in np.unique(evenly_spread):
        name = f"species in {curve['plots'][point]:,} plot{'s' if point else ''}"
        found.append(Statistic("species-area", name, float(curve["richness"][point])))
    pairs = np.asarray(decay["pairs"])
    if len(pairs):
        # Neighbouring classes of distance are pooled, each by its number of pairs.
        for group in np.array_split(np.arange(len(pairs)), min(len(pairs), POINTS_PER_CURVE)):
            weights = pairs[group].astype(float)
            total = weights.sum()
            means = {key: float((np.take(decay[key], group) * weights).sum() / total) for key in _DECAY_MEANS}
            distance = to_digits(means["distance"], 3)
            where = f"at {distance:,g} {report['unit']}"
            found.append(
                Statistic("distance decay", f"chance of one species {where}", means["conspecific"], CHANCE_FLOOR)
            )
            found.append(Statistic("distance decay", f"Sørensen's index {where}", means["sorensen"], None))
    return found


def statistics_of(reports: dict[str, Any]) -> list[Statistic]:
    """All the statistics of a community, from its reports. The first is its richness."""
    report = reports["abundances"]
    abundances = np.asarray(report["abundances"])
    found = [
        Statistic("richness", "species", len(abundances)),
        Statistic("abundances", "Shannon's index", float(report["shannon"]), None),
        Statistic("abundances", "Simpson's index", float(report["simpson"])),
        Statistic("abundances", "species with one individual", int((abundances == 1).sum()), COUNT_FLOOR),
        Statistic("abundances", "geometric mean abundance", float(np.exp(np.log(abundances).mean()))),
    ]
    if "plots" not in reports:
        return found
    if "uniques" in reports["plots"] and reports["plots"]["plots"] > 1:
        found.append(Statistic("uniques", "species in just one plot", int(reports["plots"]["uniques"]), COUNT_FLOOR))
    found += _of_plots(reports["plots"])
    # A shape says more than a height, which goes up and down with the commonest species.
    chances = [statistic for statistic in found if statistic.name.startswith("chance")]
    if len(chances) > 1:
        ratio = (chances[0].value + CHANCE_FLOOR) / (chances[-1].value + CHANCE_FLOOR)
        found.append(Statistic("distance decay", "that chance, nearest ÷ farthest", ratio))
    return found


def chosen_groups(wanted: str | Iterable[str] | None, observed: list[Statistic]) -> list[str]:
    """The groups of statistics that a fit goes by. Richness is always among them."""
    present = list(dict.fromkeys(statistic.group for statistic in observed))
    if wanted is None:
        return present
    texts = [wanted] if isinstance(wanted, str) else wanted
    words = [word for text in texts for word in text.split(",")]
    known = {letters_of(group): group for group in (*GROUPS, "all")}
    groups = {"richness"}
    for word in words:
        group = known.get(letters_of(word))
        if not group:
            raise InputError(f"--statistics: there is no group '{word.strip():.40}'. {suggest(word, known.values())}")
        if group not in (*present, "all"):
            raise InputError(f"--statistics: these data have no '{group}'. Choose from: {', '.join(present)}.")
        groups |= set(present) if group == "all" else {group}
    return [group for group in present if group in groups]


def scaled(statistics: list[Statistic]) -> Floats:
    """The statistics as they are compared, which is mostly by their logarithms."""
    return np.array([statistic.scaled for statistic in statistics])


def _least_deviation(statistic: Statistic) -> float:
    """A floor for a scaled statistic's scatter. A count of species may vary although no replicate happened to."""
    if statistic.name.startswith("species") and statistic.floor is not None:
        return 0.3 / (statistic.value + statistic.floor)
    return 1e-6


def goodness_of(observed: list[Statistic], simulated: list[list[Statistic]]) -> dict[str, Any]:
    """Each statistic's distance from the best model's mean, in standard deviations of one more replicate."""
    values = np.array([scaled(replicate) for replicate in simulated])
    count = len(simulated)
    least = np.array(list(map(_least_deviation, observed)))
    deviations = np.maximum(values.std(axis=0, ddof=1) * math.sqrt(1 + 1 / count), least)
    scores = (scaled(observed) - values.mean(axis=0)) / deviations
    limit = stats.t.isf(SIGNIFICANCE / 2 / len(observed), count - 1)  # on both sides, by Bonferroni's rule

    means = np.mean([[one.value for one in replicate] for replicate in simulated], axis=0)
    rows = [
        {
            "group": statistic.group,
            "statistic": statistic.name,
            "observed": to_digits(statistic.value, 5),
            "simulated": to_digits(mean, 5),
            "z": round(float(score), 2),
            "fits": bool(abs(score) < limit),
        }
        for statistic, mean, score in zip(observed, means, scores, strict=True)
    ]
    misfits = {row["group"] for row in rows if not row["fits"]}
    groups = {statistic.group: statistic.group not in misfits for statistic in observed}
    return {
        "fits": all(groups.values()),
        "groups": groups,
        "replicates": count,
        "limit": round(float(limit), 2),
        "statistics": rows,
    }


def misfit_notes(goodness: dict[str, Any]) -> list[str]:
    """A note on what the best model misses, if anything."""
    if goodness["fits"]:
        return []
    failed = [group for group, fits in goodness["groups"].items() if not fits]
    worst = max(goodness["statistics"], key=lambda row: abs(row["z"]))
    return [
        f"The model does not fit the census: at its best it misses the {' and the '.join(failed)}. The worst is "
        f"'{worst['statistic']}', at {worst['observed']:.4g} in the census and {worst['simulated']:.4g} in the model. "
        "The estimates are only a compromise, and their intervals do not measure how wrong it is."
    ]


def with_departures(goodness: dict[str, Any], used: list[str]) -> dict[str, Any]:
    """The goodness, with each statistic's `departure` as a share of the model's, and whether the fit `used` it."""
    rows = []
    for row in goodness["statistics"]:
        departure = round(row["observed"] / row["simulated"] - 1, 3) if row["simulated"] else None
        rows.append(row | {"departure": departure, "used": row["group"] in used})
    return goodness | {"statistics": rows}


def departure_notes(goodness: dict[str, Any]) -> list[str]:
    """Where the census departs from a neutral model: the worst statistic of each group that misses."""
    misses = [row for row in goodness["statistics"] if not row["fits"]]
    if not misses:
        return []
    worst_of_group = {row["group"]: row for row in sorted(misses, key=lambda row: abs(row["z"]))}
    clauses = []
    for row in sorted(worst_of_group.values(), key=lambda row: -abs(row["z"])):
        by = "" if row["departure"] is None else f" ({departure_text(row)})"
        clauses.append(f"'{row['statistic']}' is {row['observed']:.4g}, for {row['simulated']:.4g} in the model{by}")
    return [
        f"The model does not fit the census in {len(misses)} of its {len(goodness['statistics'])} statistics. Most of "
        f"all: {'; '.join(clauses)}. The estimates give the census's richness, and their intervals are widened for "
        "these departures. Do not rely on the model for the patterns that it misses."
    ]


def departure_text(row: dict[str, Any]) -> str:
    """How far a statistic of the census is above the best model's, in per cent."""
    return f"{row['observed'] / row['simulated'] - 1:+.0%}" if row["simulated"] else "–"
