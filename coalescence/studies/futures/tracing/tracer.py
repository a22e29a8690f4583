"""Tracing every variant from the last horizon back to today, a level at a time.

The baseline is traced whole. A variant retraces only the nodes that have touched it, and those of its own.
"""

from collections.abc import Iterator

import numpy as np

from coalescence.algorithms.stepper import Workers
from coalescence.errors import InputError
from coalescence.frozen.futures import FIRST_LEVEL, LEVEL_GROWTH
from coalescence.kernels.jit import Flags, Ints
from coalescence.kernels.machine import bits_of
from coalescence.kernels.places import Places, empty_places
from coalescence.kernels.random import stream
from coalescence.kernels.streams import Stream
from coalescence.model.habitats.demes import Habitat
from coalescence.model.landscape.displacement import displaced_on
from coalescence.model.landscape.grid import cell_numbers
from coalescence.studies.futures.landscapes.samples import CensusSample, Sampler
from coalescence.studies.futures.landscapes.variants import VariantDemes, Variants
from coalescence.studies.futures.tracing.legs import Walked, walked
from coalescence.studies.futures.tracing.nodes import NO_NODE, Level, chosen_rows, rows_in
from coalescence.studies.futures.tracing.pedigree import Detours, Levels, Pedigree
from coalescence.studies.futures.tracing.walk import SPECIATION, Leg, Rows

MOST_NODES = 2**31 - 1

Samples = dict[tuple[int, float], CensusSample]  # by future and horizon


def level_times(variants: Variants, horizons: list[float]) -> list[float]:
    """From the last horizon to today. Most lineages meet soon after a census, so levels are closest there."""
    last = max(horizons)
    changes = {time for future in variants.futures for time in future.times if time < last}
    first_wait = FIRST_LEVEL / variants.envelope.fastest
    times = [last]
    census = last
    for fixed in sorted({0.0, *horizons, *changes} - {last}, reverse=True):
        while True:
            following = census - (LEVEL_GROWTH * (census - times[-1]) + first_wait)
            if following - fixed <= (times[-1] - following) / 2:  # too near the next to be worth a level
                break
            times.append(following)
        times.append(fixed)
        if fixed in horizons:
            census = fixed
    return times


class Tracer:
    def __init__(self, variants: Variants, sampler: Sampler, samples: Samples, seed: int, workers: Workers) -> None:
        self.variants = variants
        self.sampler = sampler
        self.samples = samples
        self.seed = seed
        self.workers = workers
        self.horizons = sorted({horizon for _, horizon in samples})
        self.times = level_times(variants, self.horizons)
        # The parts of the pedigree, with an entry for each level.
        self.firsts: list[int] = []
        self.stops: list[int] = []
        self.links: list[Ints] = []
        self.detours: list[tuple[Ints, Ints, Ints]] = []  # their variants, nodes and links
        self.speciations = [np.empty(0, SPECIATION)]
        self.detour_speciations = [np.empty(0, SPECIATION)]
        self.roots = empty_places(0)
        self.census_firsts: dict[float, int] = {}
        self.added: dict[tuple[int, float], Ints] = {}

    def trace(self) -> Iterator[float]:
        """Yields the share that is done, after each level."""
        nobody = rows_in(0, empty_places(0))
        nodes, _, _ = self._open_level(self.times[0], 0, nobody, nobody)
        for number in range(1, len(self.times)):
            nodes = self._descend(nodes, self.times[number - 1], self.times[number])
            yield number / len(self.times)
        self.links.append(np.full(len(nodes.variants), NO_NODE, np.int32))
        self.roots = nodes.places

    def _descend(self, nodes: Rows, time: float, earlier: float) -> Rows:
        """From the nodes of one level to those of the next."""
        first = self.firsts[-1]
        shared = self.stops[-1] - first
        habitats = self.variants.before(time)
        baseline = self._walk(chosen_rows(nodes, slice(shared)), habitats, time, earlier)

        numbers, rows = self._retraced(nodes, shared, baseline, time)
        detours = self._walk(rows, habitats, time, earlier)

        following = first + len(nodes.variants)
        next_nodes, links, detour_links = self._open_level(earlier, following, baseline.rows, detours.rows)
        self.links += [links, np.full(len(nodes.variants) - shared, NO_NODE, np.int32)]
        baseline.speciations["row"] += first
        detours.speciations["row"] += sum(len(variants) for variants, _, _ in self.detours)
        self.speciations.append(baseline.speciations)
        self.detour_speciations.append(detours.speciations)
        self.detours.append((rows.variants, first + numbers, detour_links))
        return next_nodes

    def _retraced(self, nodes: Rows, shared: int, baseline: Walked, time: float) -> tuple[Ints, Rows]:
        """The nodes that variants must walk for themselves, by number and as rows in the habitats before this time."""
        numbers = [baseline.touching_rows, np.arange(shared, len(nodes.variants), dtype=np.int32)]
        variants = [baseline.touched_variants, nodes.variants[shared:]]
        grown = self._grown_at(time)
        places = chosen_rows(nodes, slice(shared)).places
        cells = cell_numbers(self.variants.today.grid, places) if grown else np.empty(0, np.int64)
        for variant, (before, after) in grown.items():
            is_new = (places.indices >= before[cells]) & (places.indices < after[cells])
            numbers.append(np.flatnonzero(is_new).astype(np.int32))
            variants.append(np.full(len(numbers[-1]), variant, np.int32))

        chosen = np.concatenate(numbers)
        rows = Rows(chosen_rows(nodes, chosen).places, np.concatenate(variants))
        for variant, (before, _) in grown.items():
            self._rehouse(rows.places, before, time, rows.variants == variant)
        return chosen, rows

    def _grown_at(self, time: float) -> dict[int, tuple[Ints, Ints]]:
        """The futures that gain places at a time, with their demes before and after."""
        today = self.variants.today.demes
        grown = {}
        for variant, future in enumerate(self.variants.futures):
            habitats = future.habitat_before(time), future.habitat_at(time)
            if habitats[0] != habitats[1]:
                before, after = (future.alteration(habitat).applied_to(today) for habitat in habitats)
                if (after > before).any():
                    grown[variant] = before, after
        return grown

    def _rehouse(self, places: Places, demes: Ints, time: float, present: Flags) -> None:
        """By the rule for history, move the rows whose places are not yet there in a habitat."""
        key = stream(self.seed, Stream.FUTURES, Stream.DISPLACEMENT, int(bits_of(time)))
        rows, ends = displaced_on(Habitat(self.variants.today.grid, demes), key, places, present)
        for column, moved in zip(places, ends, strict=True):
            column[rows] = moved

    def _open_level(self, time: float, first: int, baseline: Rows, detours: Rows) -> tuple[Rows, Ints, Ints]:
        """Returns its nodes, and the links to them from both kinds of row. `first` is its first node's number."""
        added = {}
        if time in self.horizons:
            self.census_firsts[time] = first
            for variant in range(len(self.variants.futures)):
                added[variant] = rows_in(variant, self.samples[variant, time].added)
        if time == 0:  # from here back, all variants have one past
            detours = self._in_today(detours)
            added = {variant: self._in_today(rows) for variant, rows in added.items()}

        room = sum(len(rows.variants) for rows in (baseline, detours, *added.values()))
        level = Level(self.sampler, room, has_sample=time in self.horizons)
        if first + level.count + room > MOST_NODES:
            raise InputError("sample: it is too large to compare at so many horizons. Give fewer, or sample less.")
        links = level.enter(baseline) + first
        shared = level.count
        detour_links = level.enter(detours) + first
        for variant, rows in added.items():
            self.added[variant, time] = level.enter(rows) + first
        self.firsts.append(first)
        self.stops.append(first + (level.count if time == 0 else shared))
        return level.nodes(), links, detour_links

    def _in_today(self, rows: Rows) -> Rows:
        places = Places(*(column.copy() for column in rows.places))
        if self._grown_at(0.0):
            self._rehouse(places, self.variants.today.demes, 0.0, np.ones(len(rows.variants), bool))
        return rows_in(0, places)

    def _walk(self, rows: Rows, habitats: VariantDemes, time: float, earlier: float) -> Walked:
        last = self.times[0]
        leg = Leg(stream(self.seed, Stream.FUTURES), last - time, last - earlier, len(rows.variants))
        return walked(self.variants.envelope, habitats, rows, leg, self.workers)

    def pedigree(self) -> Pedigree:
        """Once all is traced."""
        none = np.empty(0, np.int32)
        variants, nodes, links = map(np.concatenate, zip((none, none, none), *self.detours, strict=True))
        # NumPy sorts small whole numbers in linear time.
        order = np.argsort(variants.astype(np.min_scalar_type(self.variants.count)), kind="stable")
        starts = np.append(0, np.cumsum(np.bincount(variants, minlength=self.variants.count)))
        positions = np.empty(len(order), np.int32)
        positions[order] = np.arange(len(order), dtype=np.int32)
        detour_speciations = np.concatenate(self.detour_speciations)
        detour_speciations["row"] = positions[detour_speciations["row"]]
        return Pedigree(
            Levels(np.array(self.firsts), np.array(self.stops)),
            np.concatenate(self.links),
            Detours(starts, nodes[order], links[order]),
            np.concatenate(self.speciations),
            detour_speciations,
            self.census_firsts,
            self.added,
            self.roots,
        )
