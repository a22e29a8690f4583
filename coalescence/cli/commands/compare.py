from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from typer import Option

import coalescence
from coalescence.cli import options
from coalescence.cli.comparisons import describe_comparison
from coalescence.cli.display import run_and_show
from coalescence.cli.failures import speaks
from coalescence.errors import InputError, warn

if TYPE_CHECKING:
    from coalescence.run.jobs.driver import Listener
    from coalescence.run.summary import Summary


def compare(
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
    no_report: Annotated[bool, Option("--no-report", help="Do not draw the report. Nor does --json.")] = False,
) -> None:
    """Set each of [[futures]] against no change, and rank patches. Run it again to carry on after a stop."""

    def run(progress: Listener | None) -> Summary:
        from coalescence.config.load import with_shorthands

        overrides = with_shorthands(options.overrides(settings), seed, replicates, threads, output, None, batch)
        return coalescence.compare(
            config, overrides=overrides, reporters=reporters or (), force=force, progress=progress
        )

    comparison = run_and_show(run, as_json=as_json, quiet=quiet, counted="censuses", describe=describe_comparison)
    if comparison.output and comparison.complete and speaks() and not (as_json or no_report):
        try:
            print(f"The report is {coalescence.report(comparison.output)}")
        except InputError as error:  # the results are safe, so this is no failure of the comparison
            warn(f"the report was not drawn: {error}")
