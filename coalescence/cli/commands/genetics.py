"""`coalescence genetics`, and what it prints."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import coalescence
from coalescence.cli import options
from coalescence.cli.display import aligned, draw_report, run_and_show, wrapped_notes
from coalescence.run.summary import time_label

if TYPE_CHECKING:
    from coalescence.run.jobs.driver import Listener
    from coalescence.run.summary import Summary

MOST_ROWS = 20


def genetics(
    config: options.Config = "config.toml",
    settings: options.Settings = None,
    seed: options.Seed = None,
    threads: options.Threads = None,
    output: options.Output = None,
    batch: options.Batch = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
    force: options.Force = False,
    no_report: options.NoReport = False,
) -> None:
    """Simulate genealogies and genotypes at unlinked loci. Run it again to carry on after a stop."""

    def run(progress: Listener | None) -> Summary:
        from coalescence.config.load import with_shorthands

        overrides = with_shorthands(options.overrides(settings), seed=seed, threads=threads, output=output, batch=batch)
        return coalescence.genetics(config, overrides=overrides, force=force, progress=progress)

    found = run_and_show(run, as_json=as_json, quiet=quiet, counted="loci", describe=_describe)
    if not (as_json or no_report):
        draw_report(found)


def _number(value: float | None, sign: str = "") -> str:
    return "–" if value is None else f"{value:{sign}.3f}"


def _with_error(estimate: dict[str, Any]) -> str:
    return f"{_number(estimate['mean'], '+')} ± {_number(estimate['error'])}"


def _futures_table(futures: list[dict[str, Any]], config: dict[str, Any]) -> str:
    """The diversity under each future, and its difference from the baseline's."""
    rows = [["future", "horizon", "heterozygosity", "against baseline", "alleles", "against baseline"]]
    for entry in futures:
        row = [entry["future"], time_label(entry["horizon"], config)]
        for name in ("heterozygosity", "alleles"):
            row += [_number(entry[name]["mean"]), _with_error(entry[f"{name}_difference"])]
        rows.append(row)
    return aligned(rows)


def _describe(found: Summary) -> str:
    """The text that the command prints: the diversity of each population, and under each future."""
    from coalescence.studies.genetics.results.diversity import Diversity

    assert isinstance(found, Diversity)
    rows = [["population", "individuals", "heterozygosity", "alleles"]]
    for entry in [*found.populations[:MOST_ROWS], found.overall | {"population": "all together"}]:
        numbers = (_number(entry[name]) for name in ("heterozygosity", "alleles"))
        rows.append([entry["population"], f"{entry['individuals']:,}", *numbers])
    lines = [aligned(rows)]
    if len(found.populations) > MOST_ROWS:
        lines.append(f"populations.csv has all {len(found.populations):,} populations.")
    if found.overall["fst"] is not None:
        lines.append(f"F_ST over all pairs of populations is {found.overall['fst']:.4f}.")

    if found.futures:
        lines += ["", _futures_table(found.futures, found.config)]
    lines += ["", *wrapped_notes(found.notes)]
    loci = f"{len(found.results):,} loci, seed {found.config['seed']}"
    lines.append(f"Algorithm {found.algorithm_text}, {loci}, {found.seconds:,.1f} s.")
    if not found.complete:
        lines.append("Incomplete: some loci have yet to run.")
    return "\n".join([*lines, f"Written to {found.output}"])
