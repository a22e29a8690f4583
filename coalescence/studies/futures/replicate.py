"""One replicate of a comparison: one community of today, and every census that descends from it."""

import hashlib
import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coalescence.algorithms.stepper import Workers
from coalescence.events.species import species_ids
from coalescence.kernels.jit import Floats, Ints
from coalescence.kernels.places import Places
from coalescence.model.habitats.demes import Habitat
from coalescence.studies.futures.landscapes.past import HISTORY, Past
from coalescence.studies.futures.landscapes.samples import CensusSample, Sampler
from coalescence.studies.futures.landscapes.variants import Variants
from coalescence.studies.futures.plan import ComparePlan
from coalescence.studies.futures.tracing.censuses import counted, halving_curve, members_of, rarity_of, richness_of
from coalescence.studies.futures.tracing.deep_past import Found, species_at_equilibrium, species_of_roots
from coalescence.studies.futures.tracing.patch_costs import patch_differences
from coalescence.studies.futures.tracing.pedigree import Descent, Pedigree, find_species
from coalescence.studies.futures.tracing.tracer import Reached, Samples, Tracer

BASELINE = 0  # among the futures
NO_CHANGE = 0  # among the past's variants


class Key(NamedTuple):
    """Which census: its speciation rate and its future, by their positions, and its horizon."""

    rate: int
    future: int
    horizon: float


class Members(NamedTuple):
    """The individuals of a census, for its reporters."""

    key: Key
    species: Ints  # each individual's position among the ids
    ids: Ints


@dataclass(frozen=True)
class Count:
    """What is kept of a census."""

    ids: Ints  # of its species, ascending
    abundances: Ints
    in_blocks: Ints  # richness

    @property
    def fingerprint(self) -> str:
        """A short hash of the census's species and their abundances."""
        digest = hashlib.sha256()
        for column in (self.ids, self.abundances):
            digest.update(column.astype("<i8").tobytes())
        return digest.hexdigest()[:16]


Steps = Generator[Members | None]


class Replicate:
    """Traces all censuses back to one community of today, and then counts the species of each."""

    def __init__(self, compared: ComparePlan, seed: int, workers: Workers) -> None:
        self.compared = compared
        self.seed = seed
        self.workers = workers
        rates = len(compared.plan.config.speciation)
        self.counts: dict[Key, Count] = {}
        self.today: list[Count] = []  # for each rate
        self.losses_on_the_day: dict[Key, int] = {}
        self.curves: list[list[float]] = []  # for each rate: today's richness in the whole sample, its halves and so on
        self.rarity: list[Floats] = []
        self.patch_differences = np.zeros((rates, len(compared.horizons), len(compared.patch_set.patches)), np.int64)
        self.stages_done = 0.0
        self.stages = 3  # tracing to today, the deep past, and the censuses
        if math.inf in compared.horizons:
            self.stages += len(compared.futures) + len(compared.patch_set.patches)

    def run(self) -> Steps:
        """Run the replicate. It yields often, with each census of a listed horizon as it is taken."""
        compared = self.compared
        planned = len(compared.planned)
        samples = {
            (future, horizon): census.sample
            for (future, horizon), census in compared.censuses.items()
            if future < planned and horizon < math.inf
        }
        pedigree = yield from self._traced(compared.variants, compared.sampler, samples)
        if compared.past:
            found = yield from self._through_past(compared.past, pedigree.roots)
        else:
            sample = compared.sampler.sample
            found = yield from species_of_roots(compared.plan, sample, 0.0, pedigree.roots, self.seed, self.workers)
        self.stages_done = 2
        for rate, of_roots in enumerate(found):
            yield from self._take_censuses(rate, pedigree, of_roots)
        self.stages_done = 3
        del pedigree, found
        if math.inf in compared.horizons:
            yield from self._take_equilibria()

    def _traced(self, variants: Variants, sampler: Sampler, samples: Samples) -> Generator[None, None, Pedigree]:
        """Trace some censuses back to the time from which they all descend."""
        tracer = Tracer(variants, sampler, samples, self.seed, self.workers)
        done_before = self.stages_done
        for share in tracer.trace():
            self.stages_done = done_before + share / (2 if self.compared.past else 1)
            yield None
        return tracer.pedigree()

    def _through_past(self, past: Past, roots: Places) -> Generator[Members | None, None, Found]:
        """Take the censuses of the future in which the history never happened. Returns the species of today's roots."""
        compared = self.compared
        sampler = past.sampler
        dates = [past.since + date for date in compared.dates]
        samples: dict[tuple[int, float], CensusSample | Reached] = {
            (NO_CHANGE, date): sampler.today for date in (0.0, *dates)
        }
        samples[HISTORY, past.since] = Reached(roots)
        pedigree = yield from self._traced(compared.past_variants, sampler, samples)
        found = yield from species_of_roots(
            compared.plan, sampler.sample, past.since, pedigree.roots, self.seed, self.workers
        )

        today = []
        for rate, of_roots in enumerate(found):
            ids, descent = self._descent(rate, pedigree, of_roots)
            species: Ints = np.empty(len(descent.links), np.int32)
            find_species(descent, NO_CHANGE, species)
            for horizon, date in zip(compared.dates, dates, strict=True):
                first = pedigree.census_firsts[date]
                members = species[first : first + sampler.today.size].copy()
                key = Key(rate, len(compared.planned), horizon)
                self._count(key, members, ids)
                if horizon in compared.horizons:
                    yield Members(key, members, ids)
            find_species(descent, HISTORY, species)
            today.append((ids, species[pedigree.added[HISTORY, past.since]]))
        return today

    def _descent(self, rate: int, pedigree: Pedigree, of_roots: tuple[Ints, Ints]) -> tuple[Ints, Descent]:
        """The ids of all species, old and new, and a descent that numbers them in that order."""
        metacommunity = self.compared.plan.config.metacommunity
        old_ids, old_species = of_roots
        records = pedigree.speciations, pedigree.detour_speciations
        new_ids = [species_ids(self.seed, metacommunity, speciations["id"].copy()) for speciations in records]
        ids = np.unique(np.concatenate([old_ids, *new_ids]))
        of_old = ids.searchsorted(old_ids).astype(np.int32)[old_species]
        of_baseline, of_detours = (ids.searchsorted(each) for each in new_ids)
        return ids, pedigree.descent(rate, of_old, of_baseline, of_detours)

    def _take_censuses(self, rate: int, pedigree: Pedigree, of_roots: tuple[Ints, Ints]) -> Steps:
        """Count every future's census at every finite horizon, for one speciation rate."""
        compared = self.compared
        ids, descent = self._descent(rate, pedigree, of_roots)
        size = compared.sampler.today.size
        species: Ints = np.empty(len(descent.links), np.int32)
        for future in range(len(compared.planned)):
            find_species(descent, future, species)
            in_sample = {date: species[first : first + size] for date, first in pedigree.census_firsts.items()}
            is_baseline = future == BASELINE
            if is_baseline:
                self._measure_today(in_sample[0.0], ids)
                self._measure_losses_on_the_day(rate, in_sample, len(ids))
            for position, horizon in enumerate(compared.horizons):
                if horizon == math.inf:
                    continue
                sample = compared.censuses[future, horizon].sample
                members = members_of(sample, in_sample[horizon], species[pedigree.added[future, horizon]])
                key = Key(rate, future, horizon)
                abundances = self._count(key, members, ids)
                if is_baseline and compared.patch_set.patches:
                    first = pedigree.census_firsts[horizon]
                    differences = patch_differences(descent, first, abundances, compared.removals)
                    self.patch_differences[rate, position] = differences
                yield Members(key, members, ids)

    def _count(self, key: Key, members: Ints, ids: Ints) -> Ints:
        """Count a census and keep it. Returns the abundance of each of the `ids`."""
        runs = self.compared.censuses[key.future, key.horizon].runs
        abundances, in_blocks = counted(runs, members, len(ids), self.compared.blocks)
        self.counts[key] = Count(ids[abundances > 0], abundances[abundances > 0], in_blocks)
        return abundances

    def _measure_today(self, members: Ints, ids: Ints) -> None:
        """Keep the count, the rarity and the species-area curve of today's sample."""
        compared = self.compared
        runs = compared.censuses[BASELINE, 0.0].runs
        abundances, in_blocks = counted(runs, members, len(ids), compared.blocks)
        self.today.append(Count(ids[abundances > 0], abundances[abundances > 0], in_blocks))
        self.rarity.append(rarity_of(runs, members, abundances, compared.blocks))
        self.curves.append(halving_curve(compared.halves, members, len(ids)))

    def _measure_losses_on_the_day(self, rate: int, baseline: dict[float, Ints], species: int) -> None:
        """Add up, from horizon to horizon, the baseline's species that live only in the land that each future takes."""
        compared = self.compared
        for future in range(len(compared.planned)):
            loss = 0
            survivors = compared.sampler.today
            for horizon in sorted({0.0, *compared.horizons}):
                fewer = compared.censuses[future, horizon].survivors
                if fewer.size < survivors.size:
                    in_sample = baseline[min(horizon, compared.dates[-1])]
                    loss += richness_of(survivors, in_sample, species) - richness_of(fewer, in_sample, species)
                survivors = fewer
                self.losses_on_the_day[Key(rate, future, horizon)] = loss

    def _take_equilibria(self) -> Steps:
        """Count the species at equilibrium: on each future's last habitat, and without each patch."""
        compared = self.compared
        today = compared.variants.today
        for future, changes in enumerate(compared.futures):
            found = yield from self._equilibrium(changes.whole_habitat(len(changes.times), today))
            for rate, (ids, members) in enumerate(found):
                key = Key(rate, future, math.inf)
                self._count(key, members, ids)
                yield Members(key, members, ids)
        for number, patch in enumerate(compared.patch_set.patches):
            found = yield from self._equilibrium(today._replace(demes=patch.alteration.applied_to(today.demes)))
            for rate, (ids, _) in enumerate(found):
                baseline = self.counts[Key(rate, BASELINE, math.inf)]
                self.patch_differences[rate, -1, number] = len(ids) - len(baseline.ids)  # at the last horizon

    def _equilibrium(self, habitat: Habitat) -> Generator[None, None, Found]:
        """The species at equilibrium on a habitat, for each rate."""
        compared = self.compared
        found = yield from species_at_equilibrium(compared.plan, compared.sampler, habitat, self.seed, self.workers)
        self.stages_done += 1
        return found
