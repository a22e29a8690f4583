"""A config, understood as a comparison."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from coalescence.algorithms.common.clock import PLACE_LIMIT
from coalescence.algorithms.cost.memory import memory_needed
from coalescence.config.futures import BASELINE, UNCHANGED, CompareConfig
from coalescence.config.schema import Config
from coalescence.config.units import Measure, generation_length
from coalescence.errors import InputError, warn
from coalescence.events.records import Detail
from coalescence.kernels.jit import Ints
from coalescence.maps.ledger import recording
from coalescence.model.model import Model
from coalescence.run.plan import Plan
from coalescence.run.planning.planner import Request, plan_for_censuses
from coalescence.run.summary import time_label
from coalescence.studies.futures.landscapes.changes import FutureReader
from coalescence.studies.futures.landscapes.future import Future
from coalescence.studies.futures.landscapes.past import Past, past_of, since_of
from coalescence.studies.futures.landscapes.patches import PatchSet, read_patches
from coalescence.studies.futures.landscapes.samples import CensusSample, Sampler
from coalescence.studies.futures.landscapes.variants import Variants, fullest_demes
from coalescence.studies.futures.tracing.censuses import Blocks, CellRuns, by_block, by_halves
from coalescence.studies.futures.tracing.patch_costs import Removals

DEFAULT_REPLICATES = 20
DEFAULT_GENERATIONS = 0, 10, 100  # the default horizons are so long after the last change
BLOCKS_ALONG_MAP = 40  # the default number of blocks along the map's longer side
MOST_BLOCKS = 1 << 24
BYTES_PER_INDIVIDUAL = 110  # of the tiers that are being traced
BYTES_PER_HORIZON = 30  # for each individual
BYTES_PER_DETOUR = 30  # for each individual that a variant changes, and each horizon
BYTES_PER_STEP = 8  # for each individual
MOST_FULL_TIERS = 200
BYTES_PER_BLOCK = 12  # for each block of each map of results


@dataclass(frozen=True)
class PlannedCensus:
    """What is known of a census before any replicate runs."""

    sample: CensusSample
    runs: CellRuns  # by block
    survivors: CensusSample  # the part of today's sample whose places have been there ever since


@dataclass(frozen=True)
class ComparePlan:
    """Everything that the replicates of a comparison share."""

    plan: Plan  # of today's landscape and its past
    horizons: tuple[float, ...]  # ascending, with infinity for the equilibrium
    planned: list[Future]  # the baseline, and then the config's
    patch_set: PatchSet
    blocks: Blocks
    since: float | None = None  # the time ago from which all censuses descend, unless that is today

    @functools.cached_property
    def past(self) -> Past | None:
        """The history since the comparison's earlier date, if it has one."""
        return None if self.since is None else past_of(self.plan.model, self.sampler, self.since)

    @property
    def futures(self) -> list[Future]:
        """All the futures that have censuses. With a past, the last is the one in which the history never happened."""
        return [*self.planned, self.past.unchanged] if self.past else self.planned

    @property
    def dates(self) -> list[float]:
        """The dates of the censuses that are traced back to today. Today's is always among them."""
        return sorted({0.0, *self.horizons} - {math.inf})

    @functools.cached_property
    def sampler(self) -> Sampler:
        return Sampler(self.plan.model)

    @functools.cached_property
    def variants(self) -> Variants:
        return Variants(self.plan.model, self.planned, self.patch_set.patches, self.dates[-1], self._fullest)

    @functools.cached_property
    def past_variants(self) -> Variants:
        """The two variants that start at the past's date: no change, and the history."""
        past = self.past
        assert past
        return Variants(past.model, [Future(UNCHANGED), past.history], [], past.since + self.dates[-1], self._fullest)

    @functools.cached_property
    def _fullest(self) -> Ints:
        """The highest deme of each cell, in the past and in all futures.

        One envelope for both makes them share their luck.
        """
        fullest = fullest_demes(self.plan.model.epochs[0].demes, self.planned, self.dates[-1])
        if self.past:
            since_then = fullest_demes(self.past.model.epochs[0].demes, [self.past.history], math.inf)
            return np.maximum(fullest, since_then)
        return fullest

    @functools.cached_property
    def censuses(self) -> dict[tuple[int, float], PlannedCensus]:
        """Each census, by future and horizon."""
        found = {}
        for variant, future in enumerate(self.futures):
            by_habitat: dict[int, PlannedCensus] = {}
            for horizon in sorted({0.0, *self.horizons}):
                habitat = future.habitat_at(horizon)
                if habitat not in by_habitat:
                    by_habitat[habitat] = self._census(future, horizon)
                found[variant, horizon] = by_habitat[habitat]
        return found

    def _census(self, future: Future, horizon: float) -> PlannedCensus:
        """What is known of one future's census at one horizon."""
        today = self.plan.model.epochs[0].demes
        demes = future.demes_at(horizon, today)
        fewest = future.fewest_until(horizon, today)
        sample = self.sampler.on(demes)
        survivors = sample if np.array_equal(fewest, demes) else self.sampler.on(fewest)
        return PlannedCensus(sample, by_block(sample.cells, self.blocks), survivors)

    @functools.cached_property
    def halves(self) -> CellRuns:
        """The cells of today's sample, in the order of `by_halves`."""
        return by_halves(self.sampler.today.cells)

    @functools.cached_property
    def removals(self) -> Removals:
        """The individuals of today's sample that each patch holds."""
        by_patch = [self.sampler.removed_by(*patch.alteration) for patch in self.patch_set.patches]
        firsts, stops = zip(*by_patch, strict=True)
        starts = np.cumsum([0, *map(len, firsts)])
        return Removals(starts, np.concatenate(firsts), np.concatenate(stops))

    @functools.cached_property
    def changed_share(self) -> float:
        """The share of today's habitable cells that change, added up over all variants."""
        habitable = int(np.count_nonzero(self.plan.model.epochs[0].demes))
        confined = [future for future in self.planned if any(future.confines)]  # which retrace every lineage
        last_habitats = [future.alteration(len(future.times)) for future in self.planned if not any(future.confines)]
        alterations = last_habitats + [patch.alteration for patch in self.patch_set.patches]
        return len(confined) + sum(min(len(alteration.cells) / habitable, 1.0) for alteration in alterations)

    @property
    def memory(self) -> int:
        """Roughly the bytes that each running replicate needs."""
        plan = self.plan
        model = plan.model
        sample = model.samples[0.0]
        per_horizon = BYTES_PER_HORIZON + BYTES_PER_DETOUR * self.changed_share
        traced = sample.size * (BYTES_PER_INDIVIDUAL + per_horizon * (len(self.dates) - 1))
        # Each step of a gradual change is a tier, which may hold nearly all of the sample.
        steps = len({time for future in self.planned for time in future.times if time < self.dates[-1]})
        traced += sample.size * BYTES_PER_STEP * min(steps, MOST_FULL_TIERS)
        if self.past:
            tiers = min(len(self.past.history.times), MOST_FULL_TIERS) + len(self.dates)
            traced += self.past.sampler.today.size * (BYTES_PER_INDIVIDUAL + BYTES_PER_STEP * tiers)
        maps = len(self.futures) * len(self.horizons) * len(plan.config.speciation) * self.blocks.size * BYTES_PER_BLOCK
        return int(traced + maps) + memory_needed(plan.traits, model, sample, Detail(community=True))


def check_comparable(config: Config) -> None:
    """Refuse a config that has no map, or nothing to compare."""
    if config.scenario.kind != "spatially-explicit":
        raise InputError(
            f'scenario.kind: a future is a change to a map, and a "{config.scenario.kind}" scenario has none.\n'
            'Use kind = "spatially-explicit". For even habitat, give it a made-up "uniform" map.'
        )
    if config.protracted:
        raise InputError(
            "protracted: it counts back from each sample's own time, so the censuses of a comparison could not share "
            "their species.\nRemove the table."
        )
    has_patches = config.compare and config.compare.patches is not None
    if not (config.futures or has_patches or since_of(config)):
        raise InputError(
            "futures: there is nothing to compare. Add a table such as:\n[[futures]]\n"
            'name = "plantation"\nchanges = [{ time = 0, clear = "concession.geojson" }]'
        )


def compare_plan_for(request: Request) -> ComparePlan:
    """Check a request for a comparison, and read its model, its futures and its patches."""
    config = request.config
    check_comparable(config)
    if config.sample.times != (0.0,):
        warn("sample.times: a comparison samples today and at compare.horizons, and leaves these times aside.")
    table = config.compare or CompareConfig()
    horizons = horizons_of(config)
    config = config.model_copy(update={"compare": table.model_copy(update={"horizons": horizons}), "forward": None})
    plan = plan_for_censuses(replace(request, config=config), "a comparison")

    has_draws = bool(config.has_draws or request.drawn or table.parameters)
    reader = FutureReader(plan.model)
    with recording() as ledger:
        futures = [reader.read(future, f"futures[{number}]") for number, future in enumerate(config.futures or ())]
        patch_set = read_patches(plan.model, table.patches, has_draws=has_draws)
    plan.ledger.merge(ledger)
    sources = plan.model.sources | reader.sources | patch_set.sources
    plan.model = replace(plan.model, sources=sources, is_compared=True)
    blocks = _blocks(plan.model, table.block)
    compared = ComparePlan(plan, horizons, [Future(BASELINE), *futures], patch_set, blocks, since_of(config))
    _check_dates(compared)
    return compared


def horizons_of(config: Config) -> tuple[float, ...]:
    """The config's horizons. By default they are today, and some generations after the last change."""
    if config.compare and config.compare.horizons:
        return config.compare.horizons
    last_change = max((change.end for future in config.futures or () for change in future.changes), default=0.0)
    generation = generation_length({"scenario": config.scenario})
    return tuple(sorted({0.0, *(last_change + count * generation for count in DEFAULT_GENERATIONS)}))


def _blocks(model: Model, block: float | None) -> Blocks:
    """The squares of the comparison's maps, from `compare.block`."""
    width, height, _ = model.grid
    if block is None:
        side = math.ceil(max(width, height) / BLOCKS_ALONG_MAP)
    elif isinstance(block, Measure):
        if not model.cell_size:
            raise InputError("compare.block: the size of a cell on the ground is not known. Give it in cells.")
        side = max(round(block / model.cell_size), 1)
    elif block % 1:
        raise InputError(
            f'compare.block: should be a whole number of cells, or a length such as "1 km", not {block:g}.'
        )
    else:
        side = int(block)
    blocks = Blocks.over(width, height, min(side, max(width, height)))
    if blocks.size > MOST_BLOCKS:
        raise InputError(f"compare.block: the maps would have {blocks.size:,} blocks. Make it larger.")
    return blocks


def _check_dates(compared: ComparePlan) -> None:
    """Refuse a horizon too late for the clock, and warn of a change that no horizon would show."""
    plan = compared.plan
    latest = PLACE_LIMIT / compared.variants.envelope.fastest
    if compared.dates[-1] + (compared.since or 0.0) > latest:
        raise InputError(
            f"compare.horizons: after a time of {latest:.2g}, events are too close to tell apart.\n"
            'Give an earlier horizon, or "equilibrium".'
        )
    last = compared.horizons[-1]
    for number, future in enumerate(plan.config.futures or ()):
        began = 0.0
        for position, change in sorted(enumerate(future.changes), key=lambda pair: pair[1].time):
            is_under_way = change.change == "linear" and began < last
            if change.time > last and not is_under_way:
                warn(
                    f'futures[{number}].changes[{position}]: this change of "{future.name}" comes after the last '
                    f"horizon, {time_label(last, plan.settings)}, so no result shows it. Add a later horizon."
                )
            began = change.time
