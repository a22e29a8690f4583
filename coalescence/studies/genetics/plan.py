"""A config, understood as a study of genetic diversity."""

import math
import warnings
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from coalescence.algorithms.cost.work import true_moving_share
from coalescence.algorithms.traits import traits_of
from coalescence.backends.strategies import REPLICATES
from coalescence.config.schema import Config
from coalescence.config.studies import GeneticsConfig, Sequence, Snp
from coalescence.config.units import generation_length
from coalescence.errors import InputError, note, warn
from coalescence.model.model import Model
from coalescence.resources import require_memory
from coalescence.run.check import multiscale_hint
from coalescence.run.memory import START_UP_BYTES
from coalescence.run.plan import Plan
from coalescence.run.planning.planner import Request, plan_for
from coalescence.studies.genetics.copies import ending_after, model_of_copies, places_per_individual
from coalescence.studies.genetics.futures import GeneFutures
from coalescence.studies.genetics.meeting import check_all_meet
from coalescence.studies.genetics.populations import Individuals, Population, populations_of

NO_SPECIATION = 1e-15  # the rate that the plan records. Nothing speciates at all.
NEVER = 1e18  # model time
MOSTLY_STAYING = 0.5  # the share of offspring that move, below which skipping pays
BYTES_PER_COPY = 250  # at each locus, in the tree sequence and while it is built
BYTES_PER_MUTATION = 400
BYTES_PER_GENOTYPE = 7  # of one copy at one marker, with the copies that its statistics make
LIBRARY_BYTES = 70_000_000  # msprime and tskit
# For a rough run time
SECONDS_TO_START = 2.0
SECONDS_PER_LOCUS = 5e-3
SECONDS_PER_COPY = 3e-6
SECONDS_PER_MOVE = 1.2e-7
SECONDS_PER_COARSE_COPY = 4e-5


def table_of(config: Config) -> GeneticsConfig:
    if not config.genetics:
        raise InputError(
            "genetics: the config has no such table. Add one such as:\n[genetics]\nloci = 20\n"
            'mutation = { kind = "microsatellite", rate = 1e-4 }'
        )
    return config.genetics


@dataclass(frozen=True)
class GeneticsPlan:
    """Everything that the loci of a study share."""

    plan: Plan  # whose model is that of the individuals
    table: GeneticsConfig
    populations: list[Population]
    individuals: Individuals
    # For each sample time, the model of the gene copies from then until the next, or until they are joined.
    stretches: dict[float, Model]
    end: float
    futures: GeneFutures | None

    @property
    def copies(self) -> int:
        return len(self.individuals.x) * self.table.ploidy

    @property
    def typical_branch_length(self) -> float:
        """The sum of a locus's branches, in generations. It is that of a well-mixed population (Watterson 1975)."""
        gene_copies = self.table.ploidy * max(self.plan.model.epochs[number].population for number in (0, -1))
        well_mixed = 2 * gene_copies * (math.log(self.copies) + np.euler_gamma)
        return min(well_mixed, self.copies * self.end / generation_length(self.plan.settings))

    def _bytes_for_mutations(self, branch_length: float) -> float:
        """The memory for all loci's mutations and genotypes, if each tree's branches are this long."""
        mutation = self.table.mutation
        loci = self.table.loci
        leaves = self.copies * (2 if self.futures else 1)  # futures descend from other copies too
        if isinstance(mutation, Snp):
            mutations = sites = float(mutation.sites)
            kept_genotypes = sites * leaves
        else:
            length = mutation.length if isinstance(mutation, Sequence) else 1
            mutations = loci * length * mutation.rate * branch_length
            sites = min(mutations, loci * length)
            kept_genotypes = loci * leaves
        genotypes_of_a_locus = sites / loci * leaves
        for_genotypes = BYTES_PER_GENOTYPE * max(kept_genotypes, genotypes_of_a_locus)
        return BYTES_PER_MUTATION * mutations + for_genotypes

    @property
    def _bytes_for_trees(self) -> int:
        return BYTES_PER_COPY * self.copies * self.table.loci

    @property
    def memory(self) -> int:
        for_mutations = self._bytes_for_mutations(self.typical_branch_length)
        return START_UP_BYTES + LIBRARY_BYTES + self._bytes_for_trees + int(for_mutations)

    def check_memory(self, branch_length: float | None = None) -> None:
        """Refuse a study too large for this machine.

        Once the loci are traced, their true `branch_length` sharpens the guess.
        """
        for_mutations = self._bytes_for_mutations(branch_length or self.typical_branch_length)
        needed = START_UP_BYTES + LIBRARY_BYTES + self._bytes_for_trees + for_mutations
        if for_mutations < self._bytes_for_trees:
            what = f"genetics.loci: a study of {self.table.loci:,} loci in {self.copies:,} gene copies"
            require_memory(needed, what, "Give fewer loci, or sample fewer individuals.")
        else:
            key = {"snp": "sites", "sequence": "length", "microsatellite": "rate"}[self.table.mutation.kind]
            what = f"genetics.mutation.{key}: so much variation in {self.copies:,} gene copies"
            require_memory(needed, what, "Lower it, or sample fewer individuals.")

    def seconds(self, algorithm: str) -> float:
        """The rough run time. A tree's length grows with the population, and with the logarithm of the sample."""
        model = self.plan.model
        each = SECONDS_PER_LOCUS + SECONDS_PER_COPY * self.copies
        if traits_of(algorithm).coarsens:
            each += SECONDS_PER_COARSE_COPY * self.copies
        else:
            epoch = model.epochs[-1]
            cells = int(np.count_nonzero(epoch.demes))
            moving = true_moving_share(model) if traits_of(algorithm).counts_lineages else 1.0
            places = epoch.population if epoch.traits.has_space or moving == 1 else 0.0
            # Two lineages need about this many moves to find one cell, and then this many to find one place.
            to_cell = cells * math.log(1 + cells) / 2
            to_place = places * places_per_individual(self.table.ploidy) * moving
            until_one_is_left = (to_place + to_cell) * math.log(1 + self.copies)
            until_max_time = self.copies * self.end * moving
            each += SECONDS_PER_MOVE * min(until_one_is_left, until_max_time)
        return SECONDS_TO_START + each * self.table.loci / self.plan.threads / self.plan.sharing.team.size

    def hints(self) -> list[str]:
        """A hint to try multiscale, for a long exact study that it could do."""
        now = self.seconds(self.plan.algorithm)
        hint = multiscale_hint(self.plan, now, lambda: self.seconds("multiscale"))
        return [hint] if hint else []


def _check(config: Config, table: GeneticsConfig) -> None:
    """Refuse a config whose loci would never end, and warn of keys that `genetics` does not read."""
    scenario = config.scenario
    if scenario.kind == "almost-infinite" or getattr(scenario, "boundary", "") in ("tiled", "infinite"):
        key = "scenario.kind" if scenario.kind == "almost-infinite" else "scenario.boundary"
        raise InputError(
            f"{key}: on an endless landscape, lineages take for ever to reach a common ancestor.\n"
            'Use a map with boundary = "closed" or "periodic". Its `surroundings` can stand for the wider region.'
        )
    if table.max_time is not None and table.max_time <= config.sample.times[-1]:
        raise InputError("genetics.max_time: it must be earlier than the oldest of sample.times. Raise it.")
    for key in ("protracted", "metacommunity", "observed", "reporters"):
        if getattr(config, key):
            warn(f"{key}: it has no effect, since `genetics` does not read it.")
    if config.replicates > 1:
        warn("replicates: it has no effect. Loci are independent, so raise genetics.loci, or run another seed.")


def _individuals_plan(request: Request) -> Plan:
    """The plan of the individuals' model, with an algorithm that suits few lineages."""
    unread = {"protracted": None, "metacommunity": None, "observed": None, "forward": None}
    config = request.config.model_copy(update=unread | {"reporters": (), "replicates": 1})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "sample.times: with the")
        plan = plan_for(replace(request, config=config, strategy=REPLICATES, has_species=False))
    if config.has_draws:
        plan.notes.append(
            "All loci are of one species, so nothing is drawn. A fit's keys have its estimates, and uncertain keys "
            "have the config's own values, or else their first or middle ones."
        )
        note(f"genetics: {plan.notes[-1]}")
    if config.algorithm.kind != "auto":
        return plan
    if true_moving_share(plan.model) < MOSTLY_STAYING:
        kind = "skipping"
        reason = "most offspring stay in their cell, so most events can be skipped"
    else:
        kind = "classical"
        reason = "a locus has few lineages, and too few of its events could be skipped"
    return replace(plan, algorithm=kind, traits=traits_of(kind), reason=reason)


def genetics_plan_for(request: Request) -> GeneticsPlan:
    """Check a request for a study of genetics, and build the models of its individuals and their gene copies."""
    table = table_of(request.config)
    _check(request.config, table)
    plan = _individuals_plan(request)
    populations, individuals = populations_of(plan.model)
    if len(individuals.x) * table.ploidy < 2:
        raise InputError("sample: a genealogy needs at least two gene copies. Sample more individuals.")
    if table.max_time is None:
        check_all_meet(plan.model, populations, individuals)
    futures = GeneFutures(plan, table.ploidy, table.mutation.new_alleles) if plan.config.futures else None

    copies = model_of_copies(plan.model, table.ploidy)
    times = plan.config.sample.times
    end = table.max_time or NEVER
    stretches = {start: ending_after(copies, stop - start) for start, stop in pairwise([*times, end])}
    return GeneticsPlan(plan, table, populations, individuals, stretches, end, futures)
