"""Which formula fits a model."""

from collections.abc import Callable
from typing import NamedTuple, NoReturn

from coalescence.analysis import theory
from coalescence.config.scenarios import (
    AlmostInfinite,
    NonSpatial,
    Normal,
    SpatiallyExplicit,
    SpatiallyImplicit,
)
from coalescence.errors import InputError
from coalescence.model.model import Model

NARROWEST = 1.0  # sigma: below it, rounding to cells makes the continuous formula far too low


class Formula(NamedTuple):
    name: str
    exact: bool
    richness: Callable[[float, int], float]  # of a speciation rate and a sample size


def _none_for(what: str) -> NoReturn:
    raise InputError(f"no formula applies to {what}.\nUse `coalescence simulate`, with --replicates for a mean.")


def formula_for(model: Model) -> Formula:
    config, scenario = model.config, model.config.scenario
    if isinstance(scenario, NonSpatial):
        return _non_spatial(model, scenario)
    if config.protracted or config.metacommunity:
        _none_for(f"{'protracted speciation' if config.protracted else 'a metacommunity'} in this scenario")
    return _implicit(scenario) if isinstance(scenario, SpatiallyImplicit) else _spatial(model, scenario)


def _non_spatial(model: Model, scenario: NonSpatial) -> Formula:
    size, window, meta = (
        scenario.area[0] * scenario.area[1] * scenario.deme,
        model.config.protracted,
        model.config.metacommunity,
    )
    if window and meta:
        _none_for("protracted speciation together with a metacommunity")
    if window:
        first, last = window.min_time * scenario.turnover, window.max_time * scenario.turnover
        exact = max(sample.size for sample in model.samples.values()) <= theory.TRACKED
        name = "non-spatial with protracted speciation, from the master equation of the number of lineages"
        name += "" if exact else f", and from their mean while there are over {theory.TRACKED:,}"
        return Formula(name, exact, lambda rate, n: theory.protracted(size, n, rate, first, last))
    if meta:
        theta = theory.diversity(meta.size, meta.speciation)
        return Formula(
            "non-spatial with a static metacommunity (B.3), taking the mean number of different ancestors",
            False,
            lambda rate, n: theory.over_immigrants(
                theory.diversity(size, rate),
                n,
                lambda k: theory.ewens(theta, theory.distinct_draws(meta.size, k)),
            ),
        )
    return Formula("non-spatial (B.1)", True, lambda rate, n: float(theory.ewens(theory.diversity(size, rate), n)))


def _implicit(scenario: SpatiallyImplicit) -> Formula:
    gamma = theory.diversity(scenario.local_area[0] * scenario.local_area[1] * scenario.local_deme, scenario.migration)
    size = scenario.meta_area[0] * scenario.meta_area[1] * scenario.meta_deme
    return Formula(
        "spatially implicit (B.3), assuming a large metacommunity that does not change",
        False,
        lambda rate, n: theory.over_immigrants(gamma, n, lambda k: theory.ewens(theory.diversity(size, rate), k)),
    )


def _spatial(model: Model, scenario: AlmostInfinite | SpatiallyExplicit) -> Formula:
    if not isinstance(kernel := scenario.dispersal, Normal):
        _none_for(f"{kernel.kind} dispersal")
    if kernel.sigma < NARROWEST:
        _none_for(f"a kernel with sigma below {NARROWEST:g} cell")
    if model.config.sample.mask is not None or model.config.sample.fraction < 1:
        _none_for("a spatial sample with a mask or a fraction")
    name, density = "contiguous (B.7, B.8), assuming a wide kernel and a round sample", 1.0
    if isinstance(scenario, SpatiallyExplicit):
        demes = model.epochs[0].demes
        if scenario.history or not isinstance(scenario.turnover, float):
            _none_for("a habitat history or a turnover map")
        if scenario.boundary != "tiled" and demes.min() < demes.max():
            _none_for("a landscape that is finite, or that differs from its surroundings")
        density = float(demes[:-1].mean())
        if demes[:-1].min() < demes.max():
            name = "random habitat loss (B.8, B.9), assuming a wide kernel, a round sample and evenly scattered habitat"
    return Formula(name, False, lambda rate, n: theory.contiguous(n, kernel.sigma**2 * density, rate))
