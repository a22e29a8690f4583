"""`coalescence predict`, and what it prints."""

from __future__ import annotations

from typing import TYPE_CHECKING

import coalescence
from coalescence.cli import options
from coalescence.cli.display import aligned, draw_report, run_and_show, wrapped_notes

if TYPE_CHECKING:
    from coalescence.run.jobs.driver import Listener
    from coalescence.studies.predicting.result import Prediction


def predict(
    config: options.Config = "config.toml",
    settings: options.Settings = None,
    seed: options.Seed = None,
    budget: options.Budget = None,
    threads: options.Threads = None,
    output: options.Output = None,
    batch: options.Batch = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
    force: options.Force = False,
    no_report: options.NoReport = False,
) -> None:
    """Predict the species of the plots, region or areas in [predict], from the census in [observed]."""

    def run(progress: Listener | None) -> Prediction:
        from coalescence.config.load import with_shorthands

        overrides = with_shorthands(options.overrides(settings), seed=seed, threads=threads, output=output, batch=batch)
        return coalescence.predict(config, budget=budget, overrides=overrides, force=force, progress=progress)

    found = run_and_show(run, as_json=as_json, quiet=quiet, counted="runs", describe=_describe)
    if not (as_json or no_report):
        draw_report(found)


def _describe(found: Prediction) -> str:
    """The text that the command prints: the predictions, how the method fared on the census, and the notes."""
    from coalescence.studies.predicting.result import prediction_table, validation_text

    census = found.census
    details = found.details
    approximate = " approximate" if "approximate" in details else ""
    return "\n".join(
        [
            f"The census has {census['richness']:,} species among {census['individuals']:,} individuals, "
            f"in {census['plots']:,} plots.",
            "",
            aligned(prediction_table(found.predictions)),
            "",
            *wrapped_notes([validation_text(found.validation), *found.notes]),
            "",
            f"From {details['budget']:,}{approximate} runs, seed {details['seed']}, {found.seconds:,.1f} s.",
            f"Written to {found.output}",
        ]
    )
