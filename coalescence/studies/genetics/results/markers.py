"""Mutations, which msprime lays on each locus's tree, and the alleles that they give."""

import math
from typing import Any, NamedTuple

import msprime
import numpy as np
import tskit

from coalescence.config.studies import Microsatellite, Sequence
from coalescence.kernels.jit import Ints
from coalescence.studies.genetics.locus import MUTATING, NO_PARENT, Locus, seed_of
from coalescence.studies.genetics.plan import GeneticsPlan

REPEATS = 1, 199  # the fewest and the most of a microsatellite
FIRST_REPEATS = 100  # the repeats of a microsatellite at the root of its tree
ROOM_FOR_A_SITE = 10_000  # positions for each expected SNP, so that few are hit twice


class Mutated(NamedTuple):
    """A locus with its mutations."""

    sequence: Any  # a tree sequence of the sampled copies alone
    # [marker, leaf]. A marker is a SNP, a microsatellite, or a whole sequence, whose alleles are its haplotypes.
    alleles: Ints


def _tree_of(locus: Locus, length: int) -> Any:
    """A locus's tree as a tree sequence of this length, with no mutations yet."""
    tables = tskit.TableCollection(length)
    tables.time_units = "generations"
    nodes = np.arange(len(locus.times), dtype=np.int32)
    tables.nodes.set_columns(flags=(nodes < locus.leaves).astype(np.uint32), time=locus.times)
    children = nodes[locus.parents != NO_PARENT]
    left, right = np.zeros(len(children)), np.full(len(children), float(length))
    tables.edges.set_columns(left=left, right=right, parent=locus.parents[children], child=children)
    tables.sort()
    return tables.tree_sequence()


class Mutator:
    """Lays mutations on loci. For SNPs it sets one rate for all, so that about the wanted number arise."""

    def __init__(self, planned: GeneticsPlan, loci: list[Locus]) -> None:
        self.seed = planned.plan.config.seed or 0
        self.copies = planned.copies
        self.mutation = mutation = planned.table.mutation
        if isinstance(mutation, Sequence):
            self.length = mutation.length
            self.rate = mutation.rate
            self.model = msprime.JC69()
        elif isinstance(mutation, Microsatellite):
            at_root = np.arange(REPEATS[0], REPEATS[1] + 1) == FIRST_REPEATS
            self.length = 1
            self.rate = mutation.rate
            self.model = msprime.SMM(lo=REPEATS[0], hi=REPEATS[1], root_distribution=at_root.astype(float))
        else:
            # The rate is set so that all loci together get the wanted number of sites, on average.
            self.length = ROOM_FOR_A_SITE * math.ceil(mutation.sites / planned.table.loci)
            branches = sum(self._sampled(_tree_of(locus, 1)).first().total_branch_length for locus in loci)
            self.rate = mutation.sites * len(loci) / planned.table.loci / (branches * self.length)
            self.model = msprime.JC69()

    def _sampled(self, sequence: Any) -> Any:
        """A tree sequence without the copies that only futures descend from."""
        if sequence.num_samples == self.copies:
            return sequence
        return sequence.simplify(np.arange(self.copies), record_provenance=False)

    def mutated(self, locus: Locus) -> Mutated:
        """A locus with its mutations, and only the sites that vary in the sample."""
        seed = 1 + seed_of(self.seed, locus.number, MUTATING) % (2**32 - 1)  # msprime takes 1 to 2³² − 1
        tree = _tree_of(locus, self.length)
        sequence = msprime.sim_mutations(tree, self.rate, model=self.model, random_seed=seed, record_provenance=False)
        if isinstance(self.mutation, Microsatellite):
            return Mutated(self._sampled(sequence), _repeats(sequence))
        genotypes = sequence.genotype_matrix()
        is_variable = (genotypes[:, : self.copies] != genotypes[:, :1]).any(axis=1)
        if not is_variable.all():
            sequence = sequence.delete_sites(np.flatnonzero(~is_variable), record_provenance=False)
        if isinstance(self.mutation, Sequence):
            return Mutated(self._sampled(sequence), _haplotypes(genotypes))
        return Mutated(self._sampled(sequence), genotypes[is_variable].astype(np.int8))


def _repeats(sequence: Any) -> Ints:
    """The repeat count of each copy of a microsatellite, as one row."""
    if not sequence.num_sites:
        return np.full((1, sequence.num_samples), FIRST_REPEATS, np.int32)
    variant = next(sequence.variants())
    of_alleles = np.array([int(allele) for allele in variant.alleles], np.int32)
    repeats: Ints = of_alleles[variant.genotypes][None]
    return repeats


def _haplotypes(genotypes: Ints) -> Ints:
    """A number for each copy's whole sequence, as one row. Equal sequences get equal numbers."""
    numbers: dict[bytes, int] = {}
    sequences = np.ascontiguousarray(genotypes.T, np.int8)
    return np.array([[numbers.setdefault(sequence.tobytes(), len(numbers)) for sequence in sequences]], np.int32)
