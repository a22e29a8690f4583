"""Diversity within populations, between them, and in each future."""

import math
from typing import Any

import numpy as np

from coalescence.analysis.measures.estimates import estimates_of, rounded
from coalescence.config.studies import Sequence
from coalescence.findings import Interval
from coalescence.kernels.jit import Floats, Ints
from coalescence.studies.futures.results.comparison import horizon_columns
from coalescence.studies.futures.results.estimates import Entry
from coalescence.studies.genetics.locus import Locus
from coalescence.studies.genetics.plan import GeneticsPlan
from coalescence.studies.genetics.populations import distances_between


def allele_counts(alleles: Ints) -> tuple[Ints, Ints]:
    """The marker and the count of each allele that is present in a table of [marker, copy]."""
    # Once each marker's row is sorted, every allele is one run in it.
    ordered = np.sort(alleles, axis=1)
    is_first = np.ones(ordered.shape, bool)
    is_first[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    firsts = np.flatnonzero(is_first)
    markers = firsts // max(ordered.shape[1], 1)
    counts = np.diff(firsts, append=ordered.size)
    return markers, counts


def by_marker(alleles: Ints) -> tuple[Floats, Floats]:
    """Each marker's heterozygosity, which is the chance that two copies differ, and its number of alleles."""
    markers, copies = alleles.shape
    of_allele, counts = allele_counts(alleles)
    alike = np.bincount(of_allele, counts * (counts - 1.0), markers)  # ordered pairs of copies with one allele
    heterozygosity = 1 - alike / (copies * (copies - 1)) if copies > 1 else np.full(markers, math.nan)
    return heterozygosity, np.bincount(of_allele, minlength=markers).astype(float)


def rarefied(alleles: Ints, copies: int) -> float:
    """The mean number of alleles at a marker, in a random subsample of so many copies."""
    from scipy.stats import hypergeom

    _, of_alleles = allele_counts(alleles)
    counts, alleles_with_count = np.unique(of_alleles, return_counts=True)
    chances_of_being_drawn = hypergeom.sf(0, alleles.shape[1], counts, copies)
    return float(alleles_with_count @ chances_of_being_drawn) / len(alleles)


def _mean(values: Floats) -> float | None:
    return rounded(float(values.mean())) if len(values) else None


def copies_by_population(planned: GeneticsPlan) -> list[Ints]:
    of_copies = planned.individuals.populations.repeat(planned.table.ploidy)
    return [np.flatnonzero(of_copies == number) for number in range(len(planned.populations))]


def measures_of(planned: GeneticsPlan, sequence: Any, alleles: Ints, groups: list[Ints]) -> list[Entry]:
    """The measures of diversity of each group of copies."""
    fewest = min(map(len, groups))
    entries = []
    for group in groups:
        heterozygosity, counts = by_marker(alleles[:, group])
        entry = {"individuals": len(group) // planned.table.ploidy, "heterozygosity": _mean(heterozygosity)}
        richness = rounded(rarefied(alleles[:, group], fewest)) if len(alleles) else None
        entries.append(entry | {"alleles": _mean(counts), "allelic_richness": richness})
    if isinstance(planned.table.mutation, Sequence):
        for entry, diversity in zip(entries, sequence.diversity(groups).tolist(), strict=True):
            entry["nucleotide_diversity"] = rounded(diversity)
    return entries


def pairs_of(planned: GeneticsPlan, sequence: Any) -> tuple[dict[str, Any], float | None]:
    """The columns of pairs.csv; and F_ST over all pairs. It is Hudson's, as a ratio of sums over the loci."""
    groups = copies_by_population(planned)
    one, other = np.triu_indices(len(groups), 1)
    within = sequence.diversity(groups)
    between = sequence.divergence(groups, np.column_stack([one, other])) if len(one) else np.empty(0)
    mean_within = (within[one] + within[other]) / 2
    is_known = ~np.isnan(mean_within)
    with np.errstate(invalid="ignore", divide="ignore"):
        fst = 1 - mean_within / between
        overall = 1 - mean_within[is_known].sum() / between[is_known].sum()
    names = np.array([population.name for population in planned.populations])
    distances = distances_between(planned.plan.model, planned.populations, one, other)
    columns = {"population_1": names[one].tolist(), "population_2": names[other].tolist()}
    numbers = {"distance": list(map(rounded, distances.tolist())), "fst": list(map(rounded, fst.tolist()))}
    return columns | numbers, rounded(float(overall))


def _alleles_of_census(alleles: Ints, origins: Ints, planned: GeneticsPlan) -> Ints:
    """A census's alleles, from those of [marker, leaf]. Today's sample comes first among leaves and origins."""
    assert planned.futures
    of_today = np.arange(planned.futures.sampler.today.size)
    unsampled = np.arange(planned.copies, alleles.shape[1])  # the copies that only futures descend from
    leaves = np.append(of_today, unsampled)
    is_old = origins < len(leaves)
    inherited = alleles[:, leaves[np.where(is_old, origins, 0)]]
    return np.where(is_old, inherited, -origins)  # a new allele gets a negative number, which no old one has


def future_entries(planned: GeneticsPlan, loci: list[Locus], alleles: list[Ints]) -> list[Entry]:
    """An entry for each future and horizon, with means over the markers.

    Its errors come from the differences between loci.
    """
    futures = planned.futures
    assert futures
    sizes = [futures.samples[census].size for census in futures.censuses]
    sums = np.empty((len(loci), len(sizes), 2))  # over a locus's markers, of heterozygosity and of alleles
    for position, locus in enumerate(loci):
        for census, origins in enumerate(np.split(locus.origins, np.cumsum(sizes)[:-1])):
            of_census = _alleles_of_census(alleles[position], origins, planned)
            sums[position, census] = np.sum(by_marker(of_census), axis=1)
    markers = np.array(list(map(len, alleles)))[:, None]

    def estimates(values: Floats) -> list[Interval]:
        """Estimates of a ratio of sums, since loci differ in their numbers of SNPs."""
        means = values.sum(axis=0) / max(markers.sum(), 1)
        # By the delta method, the ratio scatters as the mean of these values does.
        by_locus = means + (values - markers * means) / max(markers.mean(), 1e-9)
        return estimates_of(by_locus, with_range=False)

    entries = []
    for census, (future, horizon) in enumerate(futures.censuses):
        heterozygosity, counts = estimates(sums[:, census])
        baseline = futures.censuses.index((0, horizon))
        heterozygosity_change, counts_change = estimates(sums[:, census] - sums[:, baseline])
        entry: Entry = {"future": futures.futures[future].name} | horizon_columns(horizon, planned.plan.settings)
        entry |= {"individuals": sizes[census] // planned.table.ploidy}
        entry |= {"heterozygosity": heterozygosity, "heterozygosity_difference": heterozygosity_change}
        entries.append(entry | {"alleles": counts, "alleles_difference": counts_change})
    return entries
