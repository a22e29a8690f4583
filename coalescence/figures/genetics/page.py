"""The page of a study of genetic diversity."""

from collections.abc import Callable
from typing import Any

from coalescence.figures import html
from coalescence.figures.genetics import plots
from coalescence.figures.genetics.reading import Genotyped
from coalescence.figures.methods import methods_by_study, model_sentences
from coalescence.figures.page import incomplete_notes, provenance
from coalescence.figures.style import Drawn
from coalescence.run.summary import time_label

_PLOIDIES = {1: "haploid", 2: "diploid"}
_LIMITS = (
    "There is no selection, and no recombination within a locus. Loci are unlinked.",
    "The map's individuals are those of an ideal population. Real effective sizes are often far below a census.",
    "Every gene copy disperses alone, so there is no selfing, and no difference between the sexes.",
)


def _number(value: float | None, sign: str = "") -> str:
    return "–" if value is None else f"{value:{sign}.4g}"


def _markers(mutation: dict[str, Any]) -> str:
    """The sentence on the markers and how they mutated."""
    match mutation["kind"]:
        case "sequence":
            rate = f"{mutation['rate']:g} for each site and generation"
            return f"Each locus had {mutation['length']:,} sites, which mutated by the Jukes-Cantor model at {rate}"
        case "microsatellite":
            return f"Each locus was a microsatellite, which mutated stepwise at {mutation['rate']:g} a generation"
    return f"About {mutation['sites']:,} SNPs fell on the loci in proportion to their branch lengths"


def _sentences(found: Genotyped) -> list[str]:
    """The sentences of the study's methods."""
    summary = found.summary
    config = summary.config
    table = config["genetics"]
    ploidy = _PLOIDIES.get(table["ploidy"], f"{table['ploidy']}-ploid")
    said = [
        f"Genealogies were simulated backwards in time with coalescence {summary.version}, by its "
        f"{summary.algorithm} algorithm, in edition {config['edition']} and with seed {config['seed']}",
        *model_sentences(found),
        "Each cell was a Wright-Fisher population",
        f"The sample was {summary.overall['individuals']:,} {ploidy} individuals in {len(summary.populations):,} "
        f"populations, at {len(summary.results):,} unlinked loci",
        _markers(table["mutation"]),
    ]
    if "max_time" in table:
        said.append(f"Lineages that were still apart at {time_label(table['max_time'], config)} were joined")
    said.append("Mutations were added by msprime (Baumdicker et al. 2022), and statistics computed by tskit")
    said.append("F_ST is that of Hudson et al. (1992), as a ratio of sums over the loci")
    if summary.futures:
        said.append("Each future was traced back to today, and all then shared one genealogy")
    return said


def _summary(found: Genotyped) -> str:
    """The opening paragraph, on the whole sample."""
    overall = found.summary.overall
    said = [
        f"Over the whole sample, heterozygosity is {_number(overall['heterozygosity'])}.",
        f"A marker has {_number(overall['alleles'])} alleles on average.",
    ]
    if overall["fst"] is not None:
        said.append(f"F_ST over all pairs of populations is {overall['fst']:.3g}.")
    return html.paragraph(" ".join(said))


def _populations(found: Genotyped) -> str:
    """The table with a row for each population."""
    populations = found.summary.populations
    measures = [name for name in populations[0] if name not in ("population", "time", "x", "y", "individuals")]
    rows = [["Population", "Individuals", *(name.replace("_", " ").capitalize() for name in measures)]]
    for entry in populations:
        rows.append([entry["population"], f"{entry['individuals']:,}", *(_number(entry[name]) for name in measures)])
    rarefied = "Allelic richness is the number of alleles in a sample as small as the smallest population's."
    return html.table(rows, header=True) + html.quiet(rarefied)


def _futures(found: Genotyped) -> str:
    """The table with a row for each future and horizon."""
    rows = [["Future", "Horizon", "Individuals", "Heterozygosity", "Difference", "Alleles", "Difference"]]
    for entry in found.summary.futures:
        row = [entry["future"], time_label(entry["horizon"], found.summary.config), f"{entry['individuals']:,}"]
        for name in ("heterozygosity", "alleles"):
            difference = entry[f"{name}_difference"]
            row += [
                _number(entry[name]["mean"]),
                f"{_number(difference['mean'], '+')} ± {_number(difference['error'])}",
            ]
        rows.append(row)
    return html.table(rows, header=True) + html.quiet("Differences are from the baseline, with their standard errors.")


def genetics_page(found: Genotyped, place: Callable[[list[Drawn]], str]) -> str:
    """The whole report on a study of genetics, as HTML. `place` puts figures into a page."""
    summary = found.summary
    figures = place([plots.isolation(found), plots.diversity_map(found), plots.spectrum(found)])
    parts = [
        html.quiet(f"{found.label} · A neutral model of genetic diversity"),
        *(html.paragraph(note, "missing") for note in incomplete_notes([found])),
        "<h2>In short</h2>",
        _summary(found),
        *(html.paragraph(note, "doubt") for note in summary.notes),
        figures,
        f"<h2>Populations</h2>{_populations(found)}",
    ]
    if summary.futures:
        drawn = [plots.futures(found, "heterozygosity", "Heterozygosity"), plots.futures(found, "alleles", "Alleles")]
        parts += ["<h2>Futures</h2>", place(drawn), _futures(found)]
    parts.append(f"<h2>What this model leaves out</h2>{html.bullets(_LIMITS)}")
    cited = "Rousset 1997" if "Rousset" in figures else ""
    parts += [html.methods_section(methods_by_study([found], _sentences), cited), "<h2>Provenance</h2>"]
    return html.document("Genetic diversity", [*parts, provenance(found, None)])
