"""`coalescence.sweep`: a run for every combination of some keys' values."""

from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any, Literal

from coalescence.config.fields import suggest
from coalescence.config.load import with_shorthands
from coalescence.config.sources import ConfigSource
from coalescence.errors import InputError
from coalescence.files import StrPath
from coalescence.reporters.loading import ReporterSource
from coalescence.run.jobs.driver import Listener
from coalescence.run.summary import Summary
from coalescence.studies.running.command import Command
from coalescence.studies.running.folder import FolderKind
from coalescence.studies.running.study import Call, Values, opened_study
from coalescence.studies.running.whole import run_study
from coalescence.studies.sweeps.commands import ForwardCommand, SimulateCommand

COMMANDS = ("simulate", "compare", "forward")


def sweep(
    config: ConfigSource = "config.toml",
    *,
    run: str = "simulate",
    seed: int | None = None,
    replicates: int | None = None,
    threads: int | None = None,
    output: StrPath | Literal[False] | None = None,
    batch: str | None = None,
    reporters: Iterable[ReporterSource] = (),
    overrides: Values | None = None,
    force: bool = False,
    progress: Listener | None = None,
    executor: Executor | None = None,
    comm: Any = None,
) -> Summary:
    """Run every combination of the values in the config's `sweep` table.

    Each result is what that command gives with those values. A sweep that was stopped carries on when it is called
    again.

    Args:
        config: The path of a TOML or RON file, a dict with the same keys, or a `Config`. A dict's maps may be arrays.
        run: The command to run for each combination: "simulate", "compare" or "forward".
        seed: The first replicate's seed, which is the same for every combination.
        replicates: How many times to run each combination.
        threads: How many threads to use. By default it is one for each core. No result depends on it.
        output: The folder to write to. By default it is one in `results/`. With False, nothing is written.
        batch: The share of the jobs that this process runs, such as "3/16", or "auto" in an array job.
        reporters: Reporters to add to the config's. Each is a kind such as "abundances", a dict, or a class.
        overrides: Values for any of the config's keys, as in `{"sample.fraction": 0.1}`.
        force: Whether to start afresh in a folder that holds another sweep, or a part of this one.
        progress: A function that is called with the progress so far, several times a second.
        executor: A `concurrent.futures.Executor` to run the jobs on. Its workers need this package, and the files.
        comm: An mpi4py communicator whose ranks share the work. Under `mpirun` the default is all ranks.

    Returns:
        A summary of all jobs that have finished. Each result has its combination's values as `swept`. A sweep
        of `compare` gives a `Comparison`.

    Raises:
        InputError: If the config or one of its files is wrong. The message names the key and the remedy.
        ReporterError: If a reporter fails.
        Interrupted: After Ctrl-C. Its `summary` has the results that were finished.

    Examples:
        >>> import coalescence
        >>> scenario = {"kind": "non-spatial", "area": [10, 10], "deme": 10}
        >>> config = {"edition": 4, "speciation": 0.01, "scenario": scenario}
        >>> summary = coalescence.sweep(config | {"sweep": {"scenario.deme": [10, 100]}}, seed=1)
        >>> [(result.swept["scenario.deme"], result.richness) for result in summary.results]
        [(10, 44), (100, 463)]
    """
    overrides = with_shorthands(overrides, seed, replicates, threads, output, batch=batch)
    command = _command(run)
    with opened_study("sweep", config, overrides, reporters, Call(force, progress, comm, executor)) as study:
        if run != "simulate":
            study.reader = run
        return run_study(study, command, FolderKind("sweep", "sweep.json"))


def _command(name: str) -> Command:
    if name not in COMMANDS:
        raise InputError(f"--run: a sweep cannot run '{name}'. {suggest(name, COMMANDS)}")
    if name == "compare":
        from coalescence.studies.futures.command import CompareCommand  # only now, since it brings its own kernels

        return CompareCommand()
    return ForwardCommand() if name == "forward" else SimulateCommand()
