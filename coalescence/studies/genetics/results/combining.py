"""From the traced loci to a study's results and files."""

import functools
import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from coalescence.analysis.measures.estimates import rounded
from coalescence.config.studies import Microsatellite, Snp
from coalescence.files import write_csv, write_rows
from coalescence.kernels.jit import Ints
from coalescence.run.results.csv_tables import RESULTS
from coalescence.run.summary import Result, Summary
from coalescence.studies.futures.results.comparison import flat_entry
from coalescence.studies.futures.results.estimates import Entry
from coalescence.studies.genetics.locus import Locus, from_arrays, loci_file
from coalescence.studies.genetics.plan import GeneticsPlan
from coalescence.studies.genetics.results import files, statistics
from coalescence.studies.genetics.results.diversity import Diversity, LocusResult
from coalescence.studies.genetics.results.markers import Mutated, Mutator
from coalescence.studies.running.command import Finished
from coalescence.studies.running.folder import write_summary
from coalescence.studies.running.journals import Combined

POPULATIONS = "populations.csv"
PAIRS = "pairs.csv"
FUTURES = "futures.csv"
FEW_MARKERS = 10  # with fewer markers that vary, the results get a caution


def _name_of(locus: Locus) -> str:
    return f"locus{locus.number + 1}"


def _result_of(planned: GeneticsPlan, locus: Locus, mutated: Mutated) -> Result:
    """One locus's row of the results."""
    alleles = mutated.alleles[:, : planned.copies]
    has_snps = isinstance(planned.table.mutation, Snp)
    variety = len(alleles) if has_snps else len(np.unique(alleles))
    digest = hashlib.sha256(locus.times.astype("<f8").tobytes() + locus.parents.astype("<i4").tobytes())
    return LocusResult(
        seed=planned.plan.config.seed or 0,
        speciation=0.0,
        time=planned.plan.config.sample.times[0],
        individuals=len(planned.individuals.x),
        richness=variety,
        fingerprint=digest.hexdigest()[:16],
        locus=_name_of(locus),
        age=float(mutated.sequence.max_root_time),
        joined=locus.is_joined,
        alleles=None if has_snps else variety,
        sites=variety if has_snps else None,
    )


def _population_entries(planned: GeneticsPlan, sequence: Any, alleles: Ints) -> list[Entry]:
    """A row for each population, with its place and its measures."""
    measures = statistics.measures_of(planned, sequence, alleles, statistics.copies_by_population(planned))
    return [
        {"population": name, "time": time, "x": rounded(x), "y": rounded(y)} | measured
        for (name, time, x, y), measured in zip(planned.populations, measures, strict=True)
    ]


def _overall(planned: GeneticsPlan, sequence: Any, alleles: Ints) -> Entry:
    """The measures of the whole sample."""
    (overall,) = statistics.measures_of(planned, sequence, alleles, [np.arange(planned.copies)])
    del overall["allelic_richness"]
    # Samples of several dates have no one spectrum, so it is the latest's.
    times_of_copies = planned.individuals.times.repeat(planned.table.ploidy)
    latest = np.flatnonzero(times_of_copies == times_of_copies[0])
    spectrum = sequence.allele_frequency_spectrum([latest], polarised=True, span_normalise=False)
    unit = "m" if planned.plan.model.cell_size else "cells"
    return overall | {
        "sites": sequence.num_sites,
        "unit": unit,
        "spectrum": spectrum[1:-1].round().astype(int).tolist(),  # without the sites that do not vary
    }


def _notes(loci: list[Locus], sites: int) -> list[str]:
    """The notes on whatever makes a study's measures doubtful."""
    notes = []
    if joined := sum(locus.is_joined for locus in loci):
        notes.append(
            f"At {joined:,} of the {len(loci):,} loci, lineages were still apart at genetics.max_time, and were joined "
            "there. Diversity and F_ST therefore depend on that time."
        )
    if sites < FEW_MARKERS:
        notes.append(f"Only {sites} sites vary, so the measures are rough. Raise genetics.loci, or the mutation rate.")
    return notes


def combine_loci(planned: GeneticsPlan, finished: Finished) -> Combined[Summary]:
    """Lay mutations on the finished loci, and measure the diversity that they give."""
    plan = planned.plan
    journal = finished.journal
    loci = []
    for job in sorted(finished.entries):
        loci += from_arrays(journal.arrays(loci_file(job)))
    about = plan.settings, plan.provenance
    if not loci:
        return Combined(Diversity(plan.algorithm, False, [], *about, output=journal.output), False, None)

    mean_branch_length = float(np.mean([locus.branch_length for locus in loci]))
    planned.check_memory(mean_branch_length)
    mutator = Mutator(planned, loci)
    mutated = [mutator.mutated(locus) for locus in loci]
    sequence = files.joined_loci(planned, [each.sequence for each in mutated])
    alleles = np.concatenate([each.alleles[:, : planned.copies] for each in mutated])  # of the sampled copies alone
    pairs, fst = statistics.pairs_of(planned, sequence)
    found = Diversity(
        plan.algorithm,
        finished.is_complete,
        [_result_of(planned, *pair) for pair in zip(loci, mutated, strict=True)],
        *about,
        output=journal.output,
        seconds=finished.seconds,
        overall={"fst": fst} | _overall(planned, sequence, alleles),
        populations=_population_entries(planned, sequence, alleles),
        futures=statistics.future_entries(planned, loci, [each.alleles for each in mutated]) if planned.futures else [],
        notes=plan.notes + _notes(loci, sequence.num_sites),
        pairs=pairs,
        trees=sequence,
    )
    names = [_name_of(locus) for locus in loci]
    return Combined(found, found.complete, functools.partial(_write, planned, found, alleles, names))


def _write(planned: GeneticsPlan, found: Diversity, alleles: Ints, names: list[str], folder: Path) -> None:
    """Write all the files of a study. `names` are those of the loci."""
    found.trees.dump(folder / files.TREES)
    if isinstance(planned.table.mutation, Microsatellite):
        files.write_genepop(planned, alleles, names, folder / files.GENEPOP)
    else:
        files.write_vcf(planned, found.trees, names, folder / files.VCF)
    write_rows(folder / RESULTS, found.rows())
    mark = {"approximate": True} if found.approximate else {}
    write_rows(folder / POPULATIONS, [population | mark for population in found.populations])
    pairs = zip(*found.pairs.values(), strict=True)
    write_csv(folder / PAIRS, [*found.pairs, *mark], ([*pair, *mark.values()] for pair in pairs))
    if found.futures:
        write_rows(folder / FUTURES, [flat_entry(entry) | mark for entry in found.futures])
    write_summary(found, folder)
