"""The numbers that a fit compares, from a result's reports or from the census's; and how well they agree."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from coalescence.frozen.fitting import POINTS_PER_CURVE
from coalescence.kernels.jit import Floats

SIGNIFICANCE = 0.01  # the chance that a census from the model itself is said not to fit
_DECAY_MEANS = "distance", "conspecific", "sorensen"


class Statistic(NamedTuple):
    group: str
    name: str
    value: float
    floor: float | None = 0.0  # it is compared as log(value + floor); or with none, as it is

    @property
    def scaled(self) -> float:
        return self.value if self.floor is None else math.log(self.value + self.floor)


def _of_plots(report: dict[str, Any]) -> list[Statistic]:
    curve = report["accumulation"]
    decay = report["similarity"]
    found = []
    points = len(curve["plots"]) - 1  # the last is the richness
    for n in np.unique(np.linspace(0, points - 1, min(points, POINTS_PER_CURVE)).round().astype(int)):
        name = f"species in {curve['plots'][n]:,} plot{'s' if n else ''}"
        found.append(Statistic("species-area", name, float(curve["richness"][n])))
    pairs = np.asarray(decay["pairs"])
    if len(pairs):
        for group in np.array_split(np.arange(len(pairs)), min(len(pairs), POINTS_PER_CURVE)):
            weights = pairs[group].astype(float)
            total = weights.sum()
            means = {key: float((np.take(decay[key], group) * weights).sum() / total) for key in _DECAY_MEANS}
            distance = float(f"{means['distance']:.3g}")
            where = f"at {distance:,g} {report['unit']}"
            found.append(Statistic("distance decay", f"chance of one species {where}", means["conspecific"], 1e-5))
            found.append(Statistic("distance decay", f"Sørensen's index {where}", means["sorensen"], None))
    return found


def statistics_of(reports: dict[str, Any]) -> list[Statistic]:
    report = reports["abundances"]
    abundances = np.asarray(report["abundances"])
    found = [
        Statistic("richness", "species", len(abundances)),
        Statistic("abundances", "Shannon's index", float(report["shannon"]), None),
        Statistic("abundances", "Simpson's index", float(report["simpson"])),
        Statistic("abundances", "species with one individual", int((abundances == 1).sum()), 3.0),
        Statistic("abundances", "geometric mean abundance", float(np.exp(np.log(abundances).mean()))),
    ]
    if "plots" not in reports:
        return found
    found += _of_plots(reports["plots"])
    # A shape says more than a height, which goes up and down with the commonest species.
    chances = [statistic for statistic in found if statistic.name.startswith("chance")]
    if len(chances) > 1:
        ratio = (chances[0].value + 1e-5) / (chances[-1].value + 1e-5)
        found.append(Statistic("distance decay", "that chance, nearest ÷ farthest", ratio))
    return found


def scaled(statistics: list[Statistic]) -> Floats:
    return np.array([statistic.scaled for statistic in statistics])


def goodness_of(observed: list[Statistic], simulated: list[list[Statistic]]) -> dict[str, Any]:
    """Each statistic's distance from the best model's mean, in standard deviations of one more replicate."""
    values = np.array([scaled(replicate) for replicate in simulated])
    count = len(simulated)
    # Counts that came out the same in every replicate may still vary.
    least = np.array(
        [
            0.3 / (statistic.value + statistic.floor)
            if statistic.name.startswith("species") and statistic.floor is not None
            else 1e-6
            for statistic in observed
        ]
    )
    deviations = np.maximum(values.std(axis=0, ddof=1) * math.sqrt(1 + 1 / count), least)
    scores = (scaled(observed) - values.mean(axis=0)) / deviations
    limit = stats.t.isf(SIGNIFICANCE / 2 / len(observed), count - 1)
    means = np.mean([[one.value for one in replicate] for replicate in simulated], axis=0)
    rows = [
        {"group": statistic.group, "statistic": statistic.name, "observed": float(f"{statistic.value:.5g}")}
        | {"simulated": float(f"{mean:.5g}"), "z": round(float(score), 2), "fits": bool(abs(score) < limit)}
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
    if goodness["fits"]:
        return []
    failed = [group for group, fits in goodness["groups"].items() if not fits]
    worst = max(goodness["statistics"], key=lambda row: abs(row["z"]))
    return [
        f"The model does not fit the census: at its best it misses the {' and the '.join(failed)}. The worst is "
        f"'{worst['statistic']}', at {worst['observed']:.4g} in the census and {worst['simulated']:.4g} in the model. "
        "The estimates are only a compromise, and their intervals do not measure how wrong it is."
    ]
