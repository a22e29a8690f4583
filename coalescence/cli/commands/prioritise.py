"""`coalescence prioritise`, and what it prints."""

from __future__ import annotations

from typing import TYPE_CHECKING

import coalescence
from coalescence.cli import options
from coalescence.cli.display import aligned, draw_report, run_and_show, wrapped_notes

if TYPE_CHECKING:
    from coalescence.run.jobs.driver import Listener
    from coalescence.studies.prioritising.result import Priorities


def prioritise(
    config: options.Config = "config.toml",
    settings: options.Settings = None,
    seed: options.Seed = None,
    replicates: options.Replicates = None,
    threads: options.Threads = None,
    output: options.Output = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
    force: options.Force = False,
    no_report: options.NoReport = False,
) -> None:
    """Choose where to protect or restore, by [prioritise], so that most species survive."""

    def run(progress: Listener | None) -> Priorities:
        from coalescence.config.load import with_shorthands

        overrides = with_shorthands(options.overrides(settings), seed, replicates, threads, output)
        return coalescence.prioritise(config, overrides=overrides, force=force, progress=progress)

    found = run_and_show(run, as_json=as_json, quiet=quiet, counted="runs", describe=_describe)
    if not (as_json or no_report):
        draw_report(found)


def _describe(found: Priorities) -> str:
    """The text that the command prints: a plan for each budget, and the notes."""
    from coalescence.studies.prioritising.result import opening_text, plans_table

    summary = found.to_dict()
    config = summary["config"]
    approximate = " approximate" if "approximate" in summary else ""
    return "\n".join(
        [
            *wrapped_notes([opening_text(summary)]),
            "",
            aligned(plans_table(summary)),
            "",
            *wrapped_notes([*found.notes, "The model knows no real species, so put any known ranges in `locked_in`."]),
            "",
            f"From {summary['units']:,} units and {config['replicates']:,}{approximate} replicates, seed "
            f"{config['seed']}, {found.seconds:,.1f} s.",
            f"Written to {found.output}",
        ]
    )
