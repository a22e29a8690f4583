"""`coalescence sweep`, and what it prints."""

from __future__ import annotations

import statistics
from typing import TYPE_CHECKING, Annotated

from typer import Option

from coalescence.cli import options
from coalescence.cli.comparisons import describe_comparison
from coalescence.cli.display import aligned, notes_and_uncertainty, run_and_show, where_written

if TYPE_CHECKING:
    from coalescence.run.jobs.driver import Listener
    from coalescence.run.summary import Summary

MOST_ROWS = 30


def sweep(
    config: options.Config = "config.toml",
    settings: options.Settings = None,
    seed: options.Seed = None,
    replicates: options.Replicates = None,
    threads: options.Threads = None,
    output: options.Output = None,
    reporters: options.Reporters = None,
    batch: options.Batch = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
    force: options.Force = False,
    command: Annotated[
        str, Option("--run", metavar="COMMAND", help="What to run for each: simulate, compare or forward.")
    ] = "simulate",
) -> None:
    """Run every combination of the values in [sweep]. Run it again to carry on after a stop."""

    def run(progress: Listener | None) -> Summary:
        from coalescence.config.load import with_shorthands
        from coalescence.studies.sweeps.sweep import sweep

        overrides = with_shorthands(options.overrides(settings), seed, replicates, threads, output, batch=batch)
        return sweep(
            config, run=command, overrides=overrides, reporters=reporters or (), force=force, progress=progress
        )

    describe = describe_comparison if command == "compare" else _describe
    counted = "lineages" if command == "simulate" else "censuses"
    run_and_show(run, as_json=as_json, quiet=quiet, counted=counted, describe=describe)


def _richness_table(summary: Summary) -> str:
    """The mean richness of each combination, with a column for everything that differs between them."""
    groups = summary.groups()
    keys = list((summary.runs or [{}])[0]["swept"])
    if len({rate for _, rate, _ in groups}) > 1 and "speciation" not in keys:
        keys.append("speciation")
    if len({time for _, _, time in groups}) > 1:
        keys.append("time")
    rows = [[*keys, "replicates", "mean richness", "se"]]
    for (_, rate, time), results in list(groups.items())[:MOST_ROWS]:
        labels = summary.labels(results[0]) | {"speciation": rate, "time": time}
        values = [f"{labels[key]!s:.40}" for key in keys]
        richness = [result.richness for result in results]
        error = f"{statistics.stdev(richness) / len(richness) ** 0.5:,.2f}" if len(richness) > 1 else "–"
        rows.append([*values, f"{len(richness):,}", f"{statistics.fmean(richness):,.2f}", error])
    if len(groups) > MOST_ROWS:
        return f"{aligned(rows)}\n… and {len(groups) - MOST_ROWS:,} more."
    return aligned(rows)


def _describe(summary: Summary) -> str:
    """The text that the command prints: the richness of each combination, and the notes."""
    lines = [_richness_table(summary), "", *notes_and_uncertainty(summary)]
    lines.append(
        f"{len(summary.results):,} rows in results.csv, seed {summary.config['seed']}, {summary.seconds:,.1f} s."
    )
    if not summary.complete:
        lines.append("Incomplete: some of the sweep has yet to run.")
    return "\n".join(lines + where_written(summary.output))
