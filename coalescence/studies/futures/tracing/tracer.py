"""Tracing every variant from the last horizon back to today, one leg at a time.

A leg is a span of time in which no variant changes. Where two legs meet, the places that hold a lineage are the nodes
of a `Tier`. The baseline walks all of its nodes through each leg. Another variant walks only the nodes that it alone
has, and those whose walk in the baseline touched a place that differs between the two. Such a walk is a detour.
A variant with barriers or a boundary of its own walks all its nodes that have any event, with the same random numbers.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coalescence.algorithms.stepper import Workers
from coalescence.errors import InputError
from coalescence.frozen.futures import FIRST_LEVEL, LEVEL_GROWTH
from coalescence.kernels.jit import Ints
from coalescence.kernels.machine import bits_of
from coalescence.kernels.places import Places, empty_places
from coalescence.kernels.random import stream
from coalescence.kernels.streams import Stream
from coalescence.model.landscape.displacement import displaced_on
from coalescence.model.landscape.grid import cell_numbers
from coalescence.model.rules import Rules
from coalescence.studies.futures.landscapes.samples import CensusSample, Sampler
from coalescence.studies.futures.landscapes.variants import VariantDemes, Variants
from coalescence.studies.futures.tracing.legs import Walked, walked
from coalescence.studies.futures.tracing.nodes import NO_NODE, Tier, chosen_rows, rows_in
from coalescence.studies.futures.tracing.pedigree import Detours, Pedigree, Tiers
from coalescence.studies.futures.tracing.walk import ENDED, SPECIATION, Leg, Rows, find_stirred

MOST_NODES = 2**31 - 1
BASELINE = 0  # the number of the variant that changes nothing


class Reached(NamedTuple):
    """Places whose species are wanted, although they are no census."""

    added: Places


Samples = Mapping[tuple[int, float], CensusSample | Reached]  # by future and horizon


def tier_times(variants: Variants, horizons: list[float]) -> list[float]:
    """The times at which legs meet, from the last horizon to today.

    Every horizon and every change is one. More lie between, since lineages that have met are only found to be one at
    a tier. Most meet soon after a census, so legs are shortest there and then grow.
    """
    last = max(horizons)
    changes = {time for future in variants.futures for time in future.times if time < last}
    first_wait = FIRST_LEVEL / variants.envelope.fastest
    times = [last]
    census = last
    for fixed in sorted({0.0, *horizons, *changes} - {last}, reverse=True):
        while True:
            age = census - times[-1]  # of the latest tier, since the census
            following = census - (LEVEL_GROWTH * age + first_wait)
            if following - fixed <= (times[-1] - following) / 2:  # too near the next to be worth a tier
                break
            times.append(following)
        times.append(fixed)
        if fixed in horizons:
            census = fixed
    return times


class OpenedTier(NamedTuple):
    """A new tier, and where in it the walks of the last leg have ended."""

    nodes: Rows
    links: Ints  # the node in which each of the baseline's walks has ended
    detour_links: Ints  # the same for the detours


class DetoursOfLeg(NamedTuple):
    """The walks that variants made for themselves in one leg."""

    variants: Ints
    nodes: Ints  # from which they start
    links: Ints  # and the nodes in which they end


class Tracer:
    """Traces all censuses of one replicate back to today, and gathers their `pedigree`."""

    def __init__(self, variants: Variants, sampler: Sampler, samples: Samples, seed: int, workers: Workers) -> None:
        self.variants = variants
        self.sampler = sampler
        self.samples = samples
        self.seed = seed
        self.workers = workers
        self.horizons = sorted({horizon for _, horizon in samples})
        self.times = tier_times(variants, self.horizons)
        # The parts of the pedigree, which grow with each tier.
        self.firsts: list[int] = []
        self.stops: list[int] = []
        self.links: list[Ints] = []
        self.detours: list[DetoursOfLeg] = []
        self.detour_count = 0
        self.speciations = [np.empty(0, SPECIATION)]
        self.detour_speciations = [np.empty(0, SPECIATION)]
        self.roots = empty_places(0)
        self.census_firsts: dict[float, int] = {}
        self.added: dict[tuple[int, float], Ints] = {}

    def trace(self) -> Iterator[float]:
        """Trace all legs, and yield the share that is done after each."""
        nobody = rows_in(BASELINE, empty_places(0))
        nodes = self._open_tier(self.times[0], 0, nobody, nobody).nodes
        for number in range(1, len(self.times)):
            nodes = self._walk_leg(nodes, self.times[number - 1], self.times[number])
            yield number / len(self.times)
        self.links.append(np.full(len(nodes.variants), NO_NODE, np.int32))
        self.roots = nodes.places

    def _walk_leg(self, nodes: Rows, time: float, earlier: float) -> Rows:
        """Walk from the nodes of the tier at one time, and return those of the tier at an earlier one."""
        first = self.firsts[-1]
        baseline_count = self.stops[-1] - first
        habitats = self.variants.before(time)
        baseline_rows = chosen_rows(nodes, slice(baseline_count))
        baseline = self._walk(self.variants.envelope, habitats, baseline_rows, time, earlier)

        detour_nodes, detour_rows = self._detour_starts(nodes, baseline_count, baseline, time, earlier)
        detours = self._walk_detours(habitats, detour_rows, time, earlier)

        next_first = first + len(nodes.variants)
        tier = self._open_tier(earlier, next_first, baseline.rows, detours.rows)
        # The nodes that only a variant has are linked by its detours alone.
        unlinked = np.full(len(nodes.variants) - baseline_count, NO_NODE, np.int32)
        self.links += [tier.links, unlinked]
        baseline.speciations["row"] += first
        detours.speciations["row"] += self.detour_count
        self.speciations.append(baseline.speciations)
        self.detour_speciations.append(detours.speciations)
        self.detours.append(DetoursOfLeg(detour_rows.variants, first + detour_nodes, tier.detour_links))
        self.detour_count += len(detour_nodes)
        return tier.nodes

    def _detour_starts(
        self, nodes: Rows, baseline_count: int, baseline: Walked, time: float, earlier: float
    ) -> tuple[Ints, Rows]:
        """The nodes that variants must walk for themselves, and the place from which each such walk starts."""
        confined = self.variants.confines_before(time)

        # First, the baseline's walks that touched a changed place; and second, the nodes that only a variant has.
        touches = ~np.isin(baseline.touched_variants, list(confined)) if confined else slice(None)
        numbers = [baseline.touching_rows[touches], np.arange(baseline_count, len(nodes.variants), dtype=np.int32)]
        variants = [baseline.touched_variants[touches], nodes.variants[baseline_count:]]

        # Third, the baseline's nodes that a variant has just regained, or that its confines may bear on.
        places = chosen_rows(nodes, slice(baseline_count)).places
        is_stirred = np.empty(baseline_count if confined else 0, bool)  # whether it has any event in this leg
        find_stirred(self.variants.envelope.turnover, places, self._leg(time, earlier, 0), is_stirred)
        cells_by_boundary: dict[int, Ints] = {}
        for variant in sorted({*self.variants.growing.get(time, ()), *confined}):
            before, after = self.variants.change_of(variant, time)
            if before.grid.boundary not in cells_by_boundary:
                cells_by_boundary[before.grid.boundary] = cell_numbers(before.grid, places)
            cells = cells_by_boundary[before.grid.boundary]
            was_there = places.indices < before.demes[cells]
            is_there = places.indices < after.demes[cells]
            # A node of the baseline may also lie in a place that a future had lost, and has regained just now.
            is_walked = is_there & ~was_there
            if variant in confined:
                is_walked |= is_stirred & was_there
            numbers.append(np.flatnonzero(is_walked).astype(np.int32))
            variants.append(np.full(len(numbers[-1]), variant, np.int32))

        chosen = np.concatenate(numbers)
        rows = Rows(chosen_rows(nodes, chosen).places, np.concatenate(variants))
        self._leave_new_places(rows, time)
        return chosen, rows

    def _leave_new_places(self, rows: Rows, time: float) -> None:
        """Move each row whose place its future gains at this time to the place that it was filled from."""
        growing = self.variants.growing.get(time)
        if not growing:
            return
        key = stream(self.seed, Stream.FUTURES, Stream.DISPLACEMENT, int(bits_of(time)))
        by_variant = np.argsort(rows.variants, kind="stable")
        variants, starts = np.unique(rows.variants[by_variant], return_index=True)
        for variant, its_rows in zip(variants.tolist(), np.split(by_variant, starts[1:]), strict=False):
            if variant not in growing:
                continue
            places = chosen_rows(rows, its_rows).places
            before, after = self.variants.change_of(variant, time)
            moving, ends = displaced_on(before, after, key, places, places.indices != ENDED)
            for column, moved in zip(rows.places, ends, strict=True):
                column[its_rows[moving]] = moved

    def _open_tier(self, time: float, first: int, baseline: Rows, detours: Rows) -> OpenedTier:
        """Make a tier of the places where walks have ended, and of any censuses. `first` is its first node's number."""
        is_census = time in self.horizons
        added = {}  # by future: the sampled places that today's sample lacks
        if is_census:
            self.census_firsts[time] = first
            for variant in range(len(self.variants.futures)):
                if (variant, time) in self.samples:
                    added[variant] = rows_in(variant, self.samples[variant, time].added)
        if time == 0:
            detours = self._before_all_changes(detours)
            added = {variant: self._before_all_changes(rows) for variant, rows in added.items()}

        room = sum(len(rows.variants) for rows in (baseline, detours, *added.values()))
        tier = Tier(self.sampler, room, has_sample=is_census)
        if first + tier.count + room > MOST_NODES:
            raise InputError("sample: it is too large to compare at so many horizons. Give fewer, or sample less.")
        links = tier.enter(baseline) + first
        baseline_count = tier.count
        detour_links = tier.enter(detours) + first
        for variant, rows in added.items():
            self.added[variant, time] = tier.enter(rows) + first
        self.firsts.append(first)
        self.stops.append(first + (tier.count if time == 0 else baseline_count))
        return OpenedTier(tier.nodes(), links, detour_links)

    def _before_all_changes(self, rows: Rows) -> Rows:
        """The rows as they were before today's changes, from where all variants share the baseline's past."""
        places = Places(*(column.copy() for column in rows.places))
        self._leave_new_places(Rows(places, rows.variants), 0.0)
        return rows_in(BASELINE, places)

    def _walk_detours(self, habitats: VariantDemes, rows: Rows, time: float, earlier: float) -> Walked:
        """Walk each row by the rules of its variant's confines."""
        confined = self.variants.confines_before(time)
        if not confined:
            return self._walk(self.variants.envelope, habitats, rows, time, earlier)

        # The rows of all unconfined variants are one group, and those of each confined one are another.
        is_unconfined = ~np.isin(rows.variants, list(confined))
        groups = [(self.variants.envelope, habitats, is_unconfined)]
        for variant, confines in confined.items():
            rules = self.variants.envelope_within(confines)
            groups.append((rules, habitats._replace(grid=confines.grid), rows.variants == variant))

        ends = Places(*(column.copy() for column in rows.places))
        speciations = []
        for rules, its_habitats, is_in_group in groups:
            numbers = np.flatnonzero(is_in_group)
            group = self._walk(rules, its_habitats, chosen_rows(rows, numbers), time, earlier)
            for column, moved in zip(ends, group.rows.places, strict=True):
                column[numbers] = moved
            group.speciations["row"] = numbers[group.speciations["row"]]  # from the group's rows to all rows
            speciations.append(group.speciations)
        return replace(group, rows=Rows(ends, rows.variants), speciations=np.concatenate(speciations))

    def _walk(self, rules: Rules, habitats: VariantDemes, rows: Rows, time: float, earlier: float) -> Walked:
        return walked(rules, habitats, rows, self._leg(time, earlier, len(rows.variants)), self.workers)

    def _leg(self, time: float, earlier: float, rows: int) -> Leg:
        """The leg between two times, in the walk's own clock, which counts back from the last horizon."""
        last = self.times[0]
        return Leg(stream(self.seed, Stream.FUTURES), last - time, last - earlier, rows)

    def pedigree(self) -> Pedigree:
        """Who descends from whom, once all is traced."""
        nothing = np.empty(0, np.int32)
        variants = np.concatenate([nothing, *(leg.variants for leg in self.detours)])
        nodes = np.concatenate([nothing, *(leg.nodes for leg in self.detours)])
        links = np.concatenate([nothing, *(leg.links for leg in self.detours)])

        # The pedigree has the detours by variant. NumPy sorts small whole numbers in linear time.
        small_variants = variants.astype(np.min_scalar_type(self.variants.count))
        order = np.argsort(small_variants, kind="stable")
        starts = np.append(0, np.cumsum(np.bincount(variants, minlength=self.variants.count)))
        new_positions = np.empty(len(order), np.int32)
        new_positions[order] = np.arange(len(order), dtype=np.int32)
        detour_speciations = np.concatenate(self.detour_speciations)
        detour_speciations["row"] = new_positions[detour_speciations["row"]]
        return Pedigree(
            Tiers(np.array(self.firsts), np.array(self.stops)),
            np.concatenate(self.links),
            Detours(starts, nodes[order], links[order]),
            np.concatenate(self.speciations),
            detour_speciations,
            self.census_firsts,
            self.added,
            self.roots,
        )
