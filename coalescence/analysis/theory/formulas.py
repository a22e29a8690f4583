"""Which formula fits a model. An approximate one is offered only where simulation has borne it out.

docs/verification.md has the measured errors behind each limit.
"""

from collections.abc import Callable
from typing import NamedTuple, NoReturn

import numpy as np

from coalescence.analysis.theory import richness as theory
from coalescence.config.scenarios import AlmostInfinite, NonSpatial, Normal, SpatiallyExplicit, SpatiallyImplicit
from coalescence.errors import InputError
from coalescence.kernels.jit import Floats
from coalescence.model.model import Model

MOST_DRIFT = 0.5  # immigrant ancestors ÷ (metacommunity × migration)
# The limits of the spatial formula.
NARROWEST = 1.0  # sigma
FEWEST_NEIGHBOURS = 8.0  # σ² × individuals per cell
FEWEST_NEIGHBOUR_CELLS = 2.0  # σ² × cover, if habitat is scattered
MOST_CLUMPING = 1.1  # the density round an individual ÷ the mean density
LONGEST = 2.0  # the sample's length ÷ its width
FEWEST_CELLS = 300
FEWEST_SPECIES = 10
LOWEST_RATE = 1e-7


class Formula(NamedTuple):
    """A formula for a sample's mean richness."""

    name: str
    exact: bool
    richness: Callable[[float, int], float]  # of a speciation rate and a sample size
    objection: Callable[[float, int], str] = lambda rate, n: ""  # what rules it out for those, if anything

    def checked_richness(self, rate: float, sampled: int) -> float:
        if objection := self.objection(rate, sampled):
            _none_for(objection)
        return self.richness(rate, sampled)


def _none_for(what: str) -> NoReturn:
    """Raise the error for a model that no formula fits."""
    raise InputError(f"no formula applies to {what}.\nUse `coalescence simulate`, with --replicates for a mean.")


def formula_for(model: Model) -> Formula:
    """The formula that fits a model. It raises an error that says why, if none does."""
    config = model.config
    scenario = model.config.scenario
    if isinstance(scenario, NonSpatial):
        return _non_spatial(model, scenario)
    if config.protracted or config.metacommunity:
        _none_for(f"{'protracted speciation' if config.protracted else 'a metacommunity'} in this scenario")
    if isinstance(scenario, SpatiallyImplicit):
        return _implicit(scenario)
    return _spatial(model, scenario)


def _non_spatial(model: Model, scenario: NonSpatial) -> Formula:
    """The formula for a well-mixed community, alone, with protracted speciation or with a metacommunity."""
    size = scenario.area[0] * scenario.area[1] * scenario.deme
    window = model.config.protracted
    meta = model.config.metacommunity
    if window and meta:
        _none_for("protracted speciation together with a metacommunity")
    if window:
        first = window.min_time * scenario.turnover
        last = window.max_time * scenario.turnover
        exact = max(sample.size for sample in model.samples.values()) <= theory.TRACKED
        name = "non-spatial with protracted speciation, from the master equation of the number of lineages"
        name += "" if exact else f", and from their mean while there are over {theory.TRACKED:,}"
        return Formula(name, exact, lambda rate, n: theory.protracted(size, n, rate, first, last))
    if meta:
        if not meta.speciation:
            _none_for("an observed metacommunity")
        theta = theory.diversity(meta.individuals, meta.speciation)

        def species_among(immigrants: Floats) -> Floats:
            return theory.ewens(theta, theory.distinct_draws(meta.individuals, immigrants))

        def richness(rate: float, sampled: int) -> float:
            return theory.over_immigrants(theory.diversity(size, rate), sampled, species_among)

        name = "non-spatial with a static metacommunity (B.3), taking the mean number of different ancestors"
        return Formula(f"{name}; measured to within 8%", False, richness)
    return Formula("non-spatial (B.1)", True, lambda rate, n: float(theory.ewens(theory.diversity(size, rate), n)))


def _implicit(scenario: SpatiallyImplicit) -> Formula:
    """The formula for a local community whose immigrants are a sample of an unchanging metacommunity."""
    local_size = scenario.local_area[0] * scenario.local_area[1] * scenario.local_deme
    gamma = theory.diversity(local_size, scenario.migration)
    size = scenario.meta_area[0] * scenario.meta_area[1] * scenario.meta_deme

    def objection(rate: float, sampled: int) -> str:
        drifts = theory.ewens(gamma, sampled) - 1 > MOST_DRIFT * size * scenario.migration
        if drifts:
            return "a metacommunity so small that it changes between the sample's immigrants"
        return ""

    def richness(rate: float, sampled: int) -> float:
        theta = theory.diversity(size, rate)
        return theory.over_immigrants(gamma, sampled, lambda immigrants: theory.ewens(theta, immigrants))

    name = "spatially implicit (B.3), assuming a large metacommunity that does not change; measured to within 6%"
    return Formula(name, False, richness, objection)


def _spatial(model: Model, scenario: AlmostInfinite | SpatiallyExplicit) -> Formula:
    """The formula for a contiguous sample, if the model keeps within all its limits."""
    if not isinstance(kernel := scenario.dispersal, Normal):
        _none_for(f"{kernel.kind} dispersal")
    if any(epoch.habitat.obstacles for epoch in model.epochs):
        _none_for("barriers, a permeability or own_cell = false")
    if kernel.sigma < NARROWEST:
        _none_for(f"a kernel with sigma below {NARROWEST:g} cell")
    if model.config.sample.mask is not None or model.fraction < 1 or model.plots:
        _none_for("a spatial sample with a mask, plots or a fraction")
    width, height, _ = model.grid
    if max(width, height) > LONGEST * min(width, height):
        _none_for(f"a sample that is over {LONGEST:g} times as long as it is wide")

    name = "contiguous (B.7, B.8)"
    density = 1.0
    if isinstance(scenario, SpatiallyExplicit):
        demes = model.epochs[0].demes
        if scenario.history or not isinstance(scenario.turnover, float):
            _none_for("a habitat history or a turnover map")
        if scenario.surroundings or scenario.fecundity is not None:
            _none_for("surroundings or a fecundity map")
        if scenario.boundary != "tiled" and demes.min() < demes.max():
            _none_for("a landscape that is finite, or that differs from its surroundings")
        density = float(demes[:-1].mean())
        if demes[:-1].min() < demes.max():  # the last deme is that of the cells outside the map
            _check_scatter(demes[:-1].reshape(height, width) / density, kernel.sigma)
            name = "random habitat loss (B.8, B.9)"
    neighbours = kernel.sigma**2 * density
    if neighbours < FEWEST_NEIGHBOURS:
        _none_for(f"so narrow a kernel: σ² × individuals per cell is {neighbours:.2g}, below {FEWEST_NEIGHBOURS:g}")

    def objection(rate: float, sampled: int) -> str:
        if rate < LOWEST_RATE:
            return f"a spatial model with a speciation rate below {LOWEST_RATE:g}"
        few = min(sampled, sampled / density) < FEWEST_CELLS or richness(rate, sampled) < FEWEST_SPECIES
        if few:
            return f"a sample of under {FEWEST_CELLS} cells or individuals, or {FEWEST_SPECIES} species"
        return ""

    def richness(rate: float, sampled: int) -> float:
        return theory.contiguous(sampled, neighbours, rate)

    return Formula(f"{name}; measured to within 20%", False, richness, objection)


def _check_scatter(densities: Floats, sigma: float) -> None:
    """Refuse a tiled map whose habitat is too clumped. Its mean density must be 1."""
    from scipy import fft, ndimage

    if sigma**2 / np.mean(densities**2) < FEWEST_NEIGHBOUR_CELLS:
        _none_for("habitat so sparse that few other cells are within the kernel's reach")
    blurred = ndimage.fourier_gaussian(fft.rfft2(densities - 1), sigma, densities.shape[1])
    spread = fft.irfft2(blurred, densities.shape)  # the excess density within the kernel's reach of each cell
    if_scattered = densities.var() / (2 * np.pi * sigma**2)  # what randomly scattered habitat would give
    if 1 + np.mean((densities - 1) * spread) - if_scattered > MOST_CLUMPING:
        _none_for("clumped habitat")
