"""`coalescence fit`, and what it prints."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from typer import Option

from coalescence.cli import options
from coalescence.cli.display import aligned, run_and_show, where_written, wrapped_notes

if TYPE_CHECKING:
    from coalescence.run.jobs.driver import Listener
    from coalescence.studies.fitting.result import Fit


def fit(
    config: options.Config = "config.toml",
    settings: options.Settings = None,
    seed: options.Seed = None,
    budget: options.Budget = None,
    statistics: Annotated[
        str | None,
        Option(metavar="GROUPS", help="Go only by these: richness, abundances, uniques, species-area, distance-decay."),
    ] = None,
    threads: options.Threads = None,
    output: options.Output = None,
    reporters: options.Reporters = None,
    batch: options.Batch = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
    force: options.Force = False,
) -> None:
    """Estimate the keys in [fit] from the census or the richness in [observed]."""

    def run(progress: Listener | None) -> Fit:
        from coalescence.config.load import with_shorthands
        from coalescence.studies.fitting.fit import fit

        overrides = with_shorthands(options.overrides(settings), seed=seed, threads=threads, output=output, batch=batch)
        return fit(
            config,
            budget=budget,
            statistics=statistics,
            overrides=overrides,
            reporters=reporters or (),
            force=force,
            progress=progress,
        )

    run_and_show(run, as_json=as_json, quiet=quiet, counted="runs", describe=_describe)


def _estimates_table(found: Fit) -> str:
    rows = [["parameter", "estimate", "90% interval"]]
    for key, parameter in found.parameters.items():
        unit = f" {parameter['unit']}" if parameter.get("unit") else ""
        interval = f"{parameter['low']:.3g} to {parameter['high']:.3g}{unit}"
        rows.append([key, f"{parameter['estimate']:.4g}{unit}", interval])
    return aligned(rows)


def _goodness_table(found: Fit) -> str:
    """The census beside the best model, with a row for each statistic."""
    from coalescence.studies.fitting.statistics import departure_text

    rows = [["", "statistic", "census", "best model", "departure", "z", ""]]
    for row in found.goodness["statistics"]:
        numbers = f"{row['observed']:.4g}", f"{row['simulated']:.4g}", departure_text(row), f"{row['z']:+.1f}"
        rows.append([row["group"], row["statistic"], *numbers, "" if row["fits"] else "misses"])
    return aligned(rows)


def _describe(found: Fit) -> str:
    """The text that the command prints: the estimates, how well they fit, and the notes."""
    if found.goodness["fits"]:
        verdict = ["The best model fits the census on all of these."]
    else:
        verdict = []
    details = found.details
    if found.log_likelihood is not None:
        how = f"log-likelihood {found.log_likelihood:.2f}"
    else:
        how = f"{details['budget']:,} runs, seed {details['seed']}"
    notes = wrapped_notes(verdict + found.notes)
    closing = [f"By {found.method}: {how}, {found.seconds:,.1f} s.", *where_written(found.output)]
    return "\n".join([_estimates_table(found), "", _goodness_table(found), "", *notes, "", *closing])
