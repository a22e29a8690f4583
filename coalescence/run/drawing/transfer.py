"""What must be said when a fit's values are used in another config: its notes, and whether they carry over."""

import contextlib
import json
import math
from dataclasses import replace
from typing import Any

import numpy as np

from coalescence.algorithms.stepper import Setup
from coalescence.algorithms.traits import traits_of
from coalescence.analysis.effort.seconds import Effort
from coalescence.backends.threads import Threads
from coalescence.config.fit_folder import FitFolder
from coalescence.config.load import load_config, value_at
from coalescence.config.units import metres_text
from coalescence.errors import InputError, holding_back, note, warn
from coalescence.events.records import Detail
from coalescence.maps.ledger import recording
from coalescence.model.building import build_model
from coalescence.model.model import Model
from coalescence.model.sampling.compact import compact_sample
from coalescence.run.jobs.trace import Trace
from coalescence.run.plan import Plan
from coalescence.run.results.output import SUMMARY

_LENGTHS = ("scenario.dispersal.sigma", "scenario.dispersal.u", "scenario.dispersal.cutoff")
# A fit's estimates hold only together with these, as it had them.
_OF_ANY_MODEL = ("scenario.density", "scenario.dispersal")
_OF_SPECIES = ("metacommunity", "protracted", "speciation")
LARGEST_YARDSTICK = 25_000  # individuals
YARDSTICK_REPLICATES = 3
QUICK = 1.0  # seconds, for an exact run of the yardstick
FAR_OFF = 1.5  # times as many species, or as few
RIM = 0.05  # the share of a map's rim that must be habitable, for its habitat to count as going on


def notes_from_fit(plan: Plan, fit: FitFolder, *, has_species: bool = True) -> list[str]:
    """Say the fit's notes, and warn if its values do not suit this plan. Returns all of that."""
    repeated = [f"From the fit in {fit.path.name}: {text}" for text in fit.fit.get("notes", ())]
    for text in repeated:
        note(text)
    try:
        best = json.loads((fit.path / SUMMARY).read_bytes())
        concerns = _about_other_model(plan, fit, best["config"], has_species=has_species)
        if has_species and _has_other_landscape(plan, best["config"]):
            concerns += _about_other_richness(plan, best)
    except (OSError, json.JSONDecodeError):  # its fit.json and its posterior are all that a fit's folder must have
        concerns = []
    concerns = [f"{fit.key}: {concern}" for concern in concerns]
    for concern in concerns:
        warn(concern)
    return repeated + concerns


def _about_other_model(plan: Plan, fit: FitFolder, fitted: dict[str, object], *, has_species: bool) -> list[str]:
    """A warning for each way in which this config differs from the one that was `fitted`."""
    concerns = []
    for key in _OF_ANY_MODEL + _OF_SPECIES if has_species else _OF_ANY_MODEL:
        there = value_at(fitted, key)
        here = value_at(plan.settings, key)
        if there != here:
            concerns.append(
                f"the fit had {key} = {json.dumps(there):.80}, and this config has {json.dumps(here):.80}. "
                "Its estimates may not hold for another model. Give both the same."
            )
    grid_keys = "scenario.habitat", "scenario.grid"
    has_same_cells = all(value_at(fitted, key) == value_at(plan.settings, key) for key in grid_keys)
    for key in _LENGTHS:
        if isinstance(fit.estimates.get(key), float) and not has_same_cells:
            concerns.append(f'{key} was fitted in the cells of another landscape. Fit it with a unit, as in "40 m".')
    return concerns


def _has_other_landscape(plan: Plan, fitted: dict[str, object]) -> bool:
    return plan.model.epochs[0].traits.has_space and plan.settings["scenario"] != fitted["scenario"]


def yardstick_of(model: Model, individuals: int) -> dict[str, float]:
    """The size and the mean richness of a compact sample from the middle of the model's own.

    It has at most so many individuals. The same yardstick on two landscapes shows whether a fit's values carry over.
    """
    model = model.at_rates([model.config.speciation[0]])
    time = model.config.sample.times[0]
    with holding_back():
        sample = compact_sample(model, min(individuals, LARGEST_YARDSTICK))
    model = replace(model, samples={time: sample})
    algorithm = "leaping" if model.config.edition > 1 else "independent"
    is_slow = Effort(model, sample, time, traits_of(algorithm), 1, model.config.edition).total() > QUICK
    if is_slow and not traits_of("multiscale").unmet_need(model):
        algorithm = "multiscale"
    counts = []
    for seed in range(YARDSTICK_REPLICATES):
        trace = Trace(Setup(model, sample, time, seed, Detail(), Threads(1), algorithm), [[]])
        while not trace.done:
            trace.step()
        counts.append(trace.outcomes[0].tally.richness)
    return {"individuals": sample.size, "richness": round(float(np.mean(counts)), 1)}


def _yardstick_of_fit(best: dict[str, Any]) -> dict[str, float] | None:
    """The yardstick where the fit was made. If its files have moved, its census must stand for that."""
    individuals = best["results"][0]["individuals"]
    config = {key: value for key, value in best["config"].items() if key != "reporters"}
    try:
        with holding_back(), recording(merged=False, quiet=True):
            return yardstick_of(build_model(load_config(config)), individuals)
    except InputError:
        observed: dict[str, float] | None = best.get("observed")
        return observed if individuals <= LARGEST_YARDSTICK else None


def _about_other_richness(plan: Plan, best: dict[str, Any]) -> list[str]:
    """A warning, if this landscape gives far fewer or more species than the one of the fit's `best` model."""
    there = _yardstick_of_fit(best)
    if not there:
        return []
    here = yardstick_of(plan.model, int(there["individuals"]))
    if here["individuals"] < there["individuals"]:
        # So small a landscape must hold fewer. Fisher's log-series says roughly by how much.
        there = {"richness": _rarefied(there["richness"], there["individuals"], here["individuals"])}
    ratio = here["richness"] / there["richness"]
    is_chance = abs(here["richness"] - there["richness"]) < 3 * math.sqrt(there["richness"])
    if 1 / FAR_OFF < ratio < FAR_OFF or is_chance:
        return []
    said = (
        f"on this landscape, the fit's values give {here['richness']:,.0f} species among {here['individuals']:,} "
        f"neighbouring individuals. Where they were fitted, as many hold about {there['richness']:,.0f}. "
    )
    reason = _why_poorer(plan.model) if ratio < 1 else "This landscape is more open, or larger, than the fit's."
    return [f"{said}{reason} To calibrate on this map, fit it to [observed] richness."]


def _rarefied(richness: float, individuals: float, fewer: float) -> float:
    """The richness among `fewer` individuals, by Fisher's log-series: S = α ln(1 + N / α)."""
    from scipy.optimize import brentq

    with contextlib.suppress(ValueError):
        alpha = brentq(lambda alpha: alpha * math.log1p(individuals / alpha) - richness, 1e-6, 1e12)
        return float(alpha * math.log1p(fewer / alpha))
    return min(richness, fewer)


def _rim_of(cells: Any) -> Any:
    """A map's values along its four edges."""
    return np.concatenate([cells[0], cells[-1], cells[:, 0], cells[:, -1]])


def _why_poorer(model: Model) -> str:
    """The likely reason why a landscape holds fewer species than the fit's did."""
    today = model.epochs[0]
    if not model.maps:
        return "Its dispersal or its density differs from the fit's."
    reasons = []
    if today.traits.is_finite:
        reasons.append(
            f"The map's edge is {model.maps.scenario.boundary}, so its {today.population:,.0f} individuals get no "
            'species from outside. If the habitat goes on, set boundary = "infinite" or "tiled".'
        )
    habitable = model.on_grid(today.demes) > 0
    if _rim_of(habitable).mean() < RIM:
        from scipy import ndimage

        distances = ndimage.distance_transform_edt(~habitable)
        gap = np.median(_rim_of(distances))
        width = metres_text(gap * model.cell_size) if model.cell_size else f"{gap:,.0f} cells"
        reasons.append(
            f"A margin of empty or nodata cells, typically {width} wide, lies between the habitat and the map's edge, "
            "and acts as a moat whatever the boundary. If habitat lies there, add it to the map."
        )
    return " ".join(reasons) or "Its habitat is sparser or more broken, so fewer species reach any part of it."
