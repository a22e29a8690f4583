"""Who the sample of each future descends from, by the machinery of `compare`."""

import functools
import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from coalescence.algorithms.stepper import Workers
from coalescence.config.futures import BASELINE
from coalescence.errors import InputError, warn
from coalescence.kernels.jit import Ints
from coalescence.kernels.places import Places
from coalescence.maps.ledger import recording
from coalescence.model.habitats.epochs import Epochs
from coalescence.model.model import Model
from coalescence.run.plan import Plan
from coalescence.studies.futures.landscapes.changes import FutureReader
from coalescence.studies.futures.landscapes.future import Alteration, Future
from coalescence.studies.futures.landscapes.samples import CensusSample, Sampler
from coalescence.studies.futures.landscapes.variants import Variants
from coalescence.studies.futures.plan import horizons_of
from coalescence.studies.futures.tracing.censuses import members_of
from coalescence.studies.futures.tracing.pedigree import find_species
from coalescence.studies.futures.tracing.tracer import Tracer
from coalescence.studies.genetics.copies import in_copies, model_of_copies


def _altered_copies(future: Future, habitat: int, ploidy: int) -> Alteration:
    cells, demes = future.alteration(habitat)
    return Alteration(cells, in_copies(demes, ploidy))


def _future_of_copies(future: Future, ploidy: int) -> Future:
    """A future whose demes count gene copies, and not individuals."""
    habitats = range(1, len(future.times) + 1)
    return replace(future, alterations=[functools.partial(_altered_copies, future, n, ploidy) for n in habitats])


def _read_futures(plan: Plan) -> list[Future]:
    """The baseline and the config's futures. Their files are entered in the plan."""
    reader = FutureReader(plan.model)
    with recording() as ledger:
        futures = [reader.read(each, f"futures[{number}]") for number, each in enumerate(plan.config.futures or ())]
    plan.ledger.merge(ledger)
    plan.model = replace(plan.model, sources=plan.model.sources | reader.sources)
    return [Future(BASELINE), *futures]


def _today_at_rate(model: Model, rate: float) -> Model:
    """Today's model without its history, and with this rate of speciation."""
    assert model.maps
    config = model.config.model_copy(update={"speciation": (rate,)})
    today = Epochs(model.epochs.entries[:1])
    return replace(model, config=config, maps=replace(model.maps, config=config), epochs=today)


class GeneFutures:
    """The futures of a study of genetics.

    A mutation after today gives a new allele, and so is traced as a speciation.
    """

    def __init__(self, plan: Plan, ploidy: int, mutation_rate: float) -> None:
        self.horizons = horizons_of(plan.config)
        _check(plan, self.horizons)
        self.futures = _read_futures(plan)
        model = plan.model
        copies = model_of_copies(_today_at_rate(model, mutation_rate), ploidy)
        self.sampler = Sampler(copies)
        futures_of_copies = [_future_of_copies(each, ploidy) for each in self.futures]
        self.variants = Variants(copies, futures_of_copies, [], self.horizons[-1])

        individuals = Sampler(model)
        self.samples: dict[tuple[int, float], CensusSample] = {}
        for number, future in enumerate(self.futures):
            for horizon in sorted({0.0, *self.horizons}):
                cells = individuals.on(future.demes_at(horizon, model.epochs[0].demes)).cells
                self.samples[number, horizon] = self.sampler.census_of(cells._replace(counts=cells.counts * ploidy))

    @property
    def censuses(self) -> list[tuple[int, float]]:
        """The future and the horizon of each census."""
        return [(future, horizon) for future in range(len(self.futures)) for horizon in self.horizons]

    def traced(self, seed: int, workers: Workers) -> Generator[None, None, tuple[Places, Ints]]:
        """Trace all censuses back to today. Returns the places that they descend from, and each copy's origin.

        Today's sample comes first among the places. An origin is a position among them or, past the last, a new allele.
        """
        tracer = Tracer(self.variants, self.sampler, self.samples, seed, workers)
        for _ in tracer.trace():
            yield
        pedigree = tracer.pedigree()
        roots = len(pedigree.roots.x)
        mutations = pedigree.speciations["id"], pedigree.detour_speciations["id"]
        new = np.unique(np.concatenate(mutations))
        of_baseline, of_detours = (roots + new.searchsorted(ids) for ids in mutations)
        descent = pedigree.descent(0, np.arange(roots), of_baseline, of_detours)

        of_nodes = np.empty(len(descent.links), np.int32)
        origins = []
        for future, horizon in self.censuses:
            if horizon == self.horizons[0]:  # the first census of this future
                find_species(descent, future, of_nodes)
            first = pedigree.census_firsts[horizon]
            in_sample = of_nodes[first : first + self.sampler.today.size]
            in_added = of_nodes[pedigree.added[future, horizon]]
            origins.append(members_of(self.samples[future, horizon], in_sample, in_added))
        return pedigree.roots, np.concatenate(origins)


def _check(plan: Plan, horizons: tuple[float, ...]) -> None:
    """Refuse futures that `genetics` cannot run, and warn of settings that have no effect on it."""
    config = plan.config
    if not plan.model.maps:
        raise InputError(f'futures: a future is a change to a map, and a "{config.scenario.kind}" scenario has none.')
    if config.sample.times[0]:
        raise InputError("sample.times: futures start from a sample of today. Add the time 0.")
    if math.inf in horizons:
        raise InputError('compare.horizons: `genetics` has no "equilibrium". Give a time, or run that map as today\'s.')
    for key in ("patches", "parameters", "since"):
        if config.compare and getattr(config.compare, key) is not None:
            warn(f"compare.{key}: it has no effect, since `genetics` does not read it.")
    for number, future in enumerate(config.futures or ()):
        if future.changes and all(change.time > horizons[-1] and not change.change for change in future.changes):
            warn(f'futures[{number}]: "{future.name}" changes nothing until after the last horizon. Add a later one.')
