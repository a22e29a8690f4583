"""The runs of an ordinary algorithm that a comparison needs: the one deep past, and equilibria."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from coalescence.algorithms.stepper import Setup, Workers
from coalescence.events.records import Detail
from coalescence.events.species import speciation_ids, species_ids
from coalescence.kernels.jit import Ints
from coalescence.kernels.places import Places
from coalescence.kernels.random import stream
from coalescence.kernels.streams import Stream
from coalescence.model.habitats.demes import Habitat
from coalescence.model.habitats.epochs import Epochs, epoch_on
from coalescence.model.sampling.sample import GivenPlaces, Sample
from coalescence.run.jobs.trace import Trace
from coalescence.run.plan import Plan
from coalescence.studies.futures.landscapes.samples import Sampler

# For each speciation rate: some species' ids, and each individual's position among them.
Found = list[tuple[Ints, Ints]]


def _traced(setup: Setup, seed: int) -> Generator[None, None, Found]:
    """Trace a sample, yielding after each step. All runs with the same `seed` share one metacommunity."""
    config = setup.model.config
    if config.metacommunity:  # it is applied below, since the trace would take it from its own seed
        setup = replace(setup, model=replace(setup.model, config=config.model_copy(update={"metacommunity": None})))
    trace = Trace(setup, [[] for _ in range(setup.rates)])
    while True:
        setup.workers.check()
        trace.step()
        if trace.done:
            break
        yield None
    found = []
    for outcome in trace.outcomes:
        assert outcome.ancestry
        ids, members = outcome.ancestry.species_of(speciation_ids(setup.seed, outcome.ancestry.speciations()))
        if config.metacommunity:
            ids, merged = np.unique(species_ids(seed, config.metacommunity, ids), return_inverse=True)
            members = merged.astype(members.dtype)[members]
        found.append((ids, members))
    return found


def species_of_roots(
    plan: Plan, sample: Sample, time: float, roots: Places, seed: int, workers: Workers
) -> Generator[None, None, Found]:
    """The species, at a time ago, of the `roots`. Those are the places of a sample, and then any others reached."""
    given = GivenPlaces(sample.area, roots) if len(roots.x) > sample.size else None
    setup = Setup(plan.model, given or sample, time, seed, Detail(community=True), workers, plan.algorithm)
    found = yield from _traced(setup, seed)
    if not given:
        return found
    # The run has sorted the places, so their species are put back in the order of the roots.
    individuals = np.empty(given.size, np.int64)
    individuals[given.order] = np.arange(given.size)
    return [(ids, species[individuals]) for ids, species in found]


def species_at_equilibrium(
    plan: Plan, sampler: Sampler, habitat: Habitat, seed: int, workers: Workers
) -> Generator[None, None, Found]:
    """The species on a habitat with no history. All habitats get the same random numbers, but not the deep run's."""
    model = plan.model
    assert model.maps
    census = sampler.on(habitat.demes)
    if not census.size:
        return [(np.empty(0, np.int64), np.empty(0, np.int32)) for _ in plan.config.speciation]
    sample = sampler.listed(census, habitat.demes)
    epoch = epoch_on(model.maps, 0.0, habitat)
    settled = replace(model, epochs=Epochs([(0.0, epoch)]), samples={0.0: sample})
    its_seed = int(stream(seed, Stream.EQUILIBRIUM)) >> 1  # since seeds have fewer bits than streams
    setup = Setup(settled, sample, 0.0, its_seed, Detail(community=True), workers, plan.algorithm)
    return (yield from _traced(setup, seed))
