"""The files that other programs read: a tree sequence, and genotypes as VCF or in Genepop's format."""

import io
import json
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import tskit

from coalescence.kernels.jit import Ints
from coalescence.reporters.built_in.trees import NO_DATE, add_populations, provenance_record
from coalescence.studies.genetics.plan import GeneticsPlan

TREES = "genetics.trees"
VCF = "genotypes.vcf"
GENEPOP = "genotypes.gen"
LAST_POSITION = 2**31 - 2  # the highest position that both bcftools and PLINK read


def individual_names(planned: GeneticsPlan) -> list[str]:
    """A name for each individual: its population's, in characters that any format takes, and a number.

    PLINK takes what stands before an underscore for the family, and refuses a name that has two.
    """
    unsafe = re.compile(r"([^\w.-]|_)+")  # anything but letters, digits, dots and hyphens
    stems = [unsafe.sub("-", population.name) for population in planned.populations]
    counts: dict[str, int] = {}
    names = []
    for population in planned.individuals.populations.tolist():
        stem = stems[population]
        counts[stem] = counts.get(stem, 0) + 1
        names.append(f"{stem}_{counts[stem]}")
    return names


def _sample_tables(planned: GeneticsPlan, length: float, leaf_times: Any) -> Any:
    """Tables for tskit that hold the populations, the individuals and their gene copies, and as yet no tree."""
    tables = tskit.TableCollection(length)
    tables.time_units = "generations"
    add_populations(tables, [population.name for population in planned.populations])
    individuals = planned.individuals
    tables.individuals.metadata_schema = tskit.MetadataSchema.permissive_json()
    for name, x, y in zip(individual_names(planned), individuals.x, individuals.y, strict=True):
        tables.individuals.add_row(location=(x, y), metadata={"name": name})
    of_copies = np.arange(len(individuals.x), dtype=np.int32).repeat(planned.table.ploidy)
    tables.nodes.set_columns(
        flags=np.full(planned.copies, tskit.NODE_IS_SAMPLE, np.uint32),
        time=leaf_times,
        individual=of_copies,
        population=individuals.populations[of_copies].astype(np.int32),
    )
    parameters = {"config": planned.plan.settings, "approximate": not planned.plan.traits.exact}
    tables.provenances.add_row(json.dumps(provenance_record(parameters)), timestamp=NO_DATE)
    return tables


def _append(tables: Any, locus: Any, start: float) -> None:
    """Add a locus's tree and mutations at a position. All loci share the samples' nodes, which come first."""
    copies = locus.num_samples
    nodes = np.arange(locus.num_nodes, dtype=np.int32)
    nodes[copies:] += tables.nodes.num_rows - copies
    tables.nodes.append_columns(flags=np.zeros(len(nodes) - copies, np.uint32), time=locus.nodes_time[copies:])
    left, right = locus.edges_left + start, locus.edges_right + start
    tables.edges.append_columns(
        left=left, right=right, parent=nodes[locus.edges_parent], child=nodes[locus.edges_child]
    )
    if not locus.num_sites:
        return
    sites, mutations = locus.tables.sites, locus.tables.mutations
    tables.mutations.append_columns(
        site=mutations.site + tables.sites.num_rows,
        node=nodes[mutations.node],
        time=mutations.time,
        parent=np.where(mutations.parent < 0, -1, mutations.parent + tables.mutations.num_rows),
        derived_state=mutations.derived_state,
        derived_state_offset=mutations.derived_state_offset,
    )
    tables.sites.append_columns(
        position=sites.position + start,
        ancestral_state=sites.ancestral_state,
        ancestral_state_offset=sites.ancestral_state_offset,
    )


def joined_loci(planned: GeneticsPlan, loci: list[Any]) -> Any:
    """One tree sequence, with a stretch for each locus."""
    length = loci[0].sequence_length
    tables = _sample_tables(planned, length * len(loci), loci[0].nodes_time[: planned.copies])
    for position, locus in enumerate(loci):
        _append(tables, locus, position * length)
    tables.sort()
    return tables.tree_sequence()


class _ByLocus(io.TextIOBase):
    """Takes tskit's VCF of one chromosome, and writes it with each locus as a chromosome, since none are linked."""

    def __init__(self, file: Any, names: list[str], length: int, origin: str) -> None:
        self.file = file
        self.origin = origin
        self.names = names
        self.length = length
        self.pending = ""
        self.sites = Counter[int]()  # that have been written, by locus

    def _position(self, locus: int, within: int) -> int:
        """The next site's position, from 1. A locus that is too long numbers its sites in turn, as none recombines."""
        self.sites[locus] += 1
        return within + 1 if self.length <= LAST_POSITION else self.sites[locus]

    def write(self, text: str) -> int:
        *lines, self.pending = (self.pending + text).split("\n")
        for line in lines:
            if line.startswith("##contig"):
                self.file.write(f"##origin={self.origin}\n")
                length = min(self.length, LAST_POSITION)
                self.file.writelines(f"##contig=<ID={name},length={length}>\n" for name in self.names)
            elif line.startswith("#"):
                self.file.write(f"{line}\n")
            else:
                _, position, _, rest = line.split("\t", 3)
                locus, within = divmod(int(position), self.length)
                name = self.names[locus]
                number = self._position(locus, within)
                self.file.write(f"{name}\t{number}\t{name}_{number}\t{rest}\n")
        return len(text)


def _origin_of(planned: GeneticsPlan) -> str:
    approximate = "" if planned.plan.traits.exact else ", approximate"
    return f"Simulated by coalescence, seed {planned.plan.config.seed}{approximate}"


def write_vcf(planned: GeneticsPlan, sequence: Any, loci: list[str], path: Path) -> None:
    """Write the genotypes as a VCF file, in which each locus is a chromosome."""
    with path.open("w", encoding="utf-8", newline="") as file:
        output = _ByLocus(file, loci, round(sequence.sequence_length / len(loci)), _origin_of(planned))
        sequence.write_vcf(output, individual_names=individual_names(planned), allow_position_zero=True)


def write_genepop(planned: GeneticsPlan, repeats: Ints, loci: list[str], path: Path) -> None:
    """Write microsatellites in Genepop's format. `repeats` is [locus, copy]."""
    ploidy = planned.table.ploidy
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(f"{_origin_of(planned)}\n")
        file.writelines(f"{name}\n" for name in loci)
        names = individual_names(planned)
        for number in range(len(planned.populations)):
            file.write("Pop\n")
            for individual in np.flatnonzero(planned.individuals.populations == number):
                genotypes = repeats[:, individual * ploidy : (individual + 1) * ploidy].tolist()
                codes = ("".join(f"{allele:03d}" for allele in genotype) for genotype in genotypes)
                file.write(f"{names[individual]} , {' '.join(codes)}\n")
