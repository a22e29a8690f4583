import coalescence
from coalescence.cli import options
from coalescence.cli.display import run_and_show


def simulate(
    config: options.Config = "config.toml",
    settings: options.Settings = None,
    seed: options.Seed = None,
    replicates: options.Replicates = None,
    threads: options.Threads = None,
    output: options.Output = None,
    reporters: options.Reporters = None,
    log: options.Log = None,
    batch: options.Batch = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
    force: options.Force = False,
) -> None:
    """Run a model."""
    run_and_show(
        lambda progress: coalescence.simulate(
            config,
            seed=seed,
            replicates=replicates,
            threads=threads,
            output=output,
            log=log,
            batch=batch,
            reporters=reporters or (),
            overrides=options.overrides(settings),
            force=force,
            progress=progress,
        ),
        as_json=as_json,
        quiet=quiet,
    )
