"""`coalescence compare`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from typer import Option

import coalescence
from coalescence.cli import options
from coalescence.cli.comparisons import describe_comparison
from coalescence.cli.display import draw_report, run_and_show

if TYPE_CHECKING:
    from coalescence.run.jobs.driver import Listener
    from coalescence.run.summary import Summary


def compare(
    config: options.Config = "config.toml",
    settings: options.Settings = None,
    seed: options.Seed = None,
    replicates: options.Replicates = None,
    precision: Annotated[
        float | None, Option(help="Add replicates until all species lost, owed and saved are known to within so many.")
    ] = None,
    max_replicates: Annotated[int | None, Option(help="The limit of --precision. By default it is 1,000.")] = None,
    threads: options.Threads = None,
    output: options.Output = None,
    reporters: options.Reporters = None,
    batch: options.Batch = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
    force: options.Force = False,
    no_report: options.NoReport = False,
) -> None:
    """Say what was lost, what is owed, and what each of [[futures]] saves. Run it again to carry on after a stop."""

    def run(progress: Listener | None) -> Summary:
        from coalescence.config.load import with_shorthands

        overrides = with_shorthands(options.overrides(settings), seed, replicates, threads, output, batch=batch)
        return coalescence.compare(
            config,
            precision=precision,
            max_replicates=max_replicates,
            overrides=overrides,
            reporters=reporters or (),
            force=force,
            progress=progress,
        )

    comparison = run_and_show(run, as_json=as_json, quiet=quiet, counted="censuses", describe=describe_comparison)
    if not (as_json or no_report):
        draw_report(comparison)
