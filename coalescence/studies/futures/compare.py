"""`coalescence.compare`: what will a change of habitat cost, and which patch matters most?"""

from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any, Literal

from coalescence.config.load import with_shorthands
from coalescence.config.sources import ConfigSource
from coalescence.errors import InputError
from coalescence.files import StrPath
from coalescence.reporters.loading import ReporterSource
from coalescence.run.jobs.driver import Listener
from coalescence.studies.futures.command import MOST_REPLICATES, CompareCommand
from coalescence.studies.futures.results.comparison import Comparison
from coalescence.studies.running.folder import FolderKind
from coalescence.studies.running.study import Call, Values, opened_study
from coalescence.studies.running.whole import run_study


def compare(
    config: ConfigSource = "config.toml",
    *,
    seed: int | None = None,
    replicates: int | None = None,
    precision: float | None = None,
    max_replicates: int | None = None,
    threads: int | None = None,
    output: StrPath | Literal[False] | None = None,
    batch: str | None = None,
    reporters: Iterable[ReporterSource] = (),
    overrides: Values | None = None,
    force: bool = False,
    progress: Listener | None = None,
    executor: Executor | None = None,
    comm: Any = None,
) -> Comparison:
    """Set each of the config's `futures`, the clearing of each of its patches, and its history against no change.

    A comparison that was stopped carries on when it is called again. So does one that is given more replicates and
    the same `output`.

    Args:
        config: The path of a TOML file, a dict with the same keys, or a `Config`. A dict's maps may be arrays.
        seed: The first replicate's seed. Without one here or in the config, one is drawn at random and recorded.
        replicates: How many communities of today to start from. By default it is 20.
        precision: Adds replicates until the intervals of all species lost, owed and saved reach no further than this.
        max_replicates: The most that `precision` may run. By default it is 1,000.
        threads: How many threads to use. By default it is one for each core. No result depends on it.
        output: The folder to write to. By default it is one in `results/`. With False, nothing is written.
        batch: The share of the replicates that this process runs, such as "3/16", or "auto" in an array job.
        reporters: Reporters of communities, to add to the config's. They hear each future at each horizon.
        overrides: Values for any of the config's keys, as in `{"sample.fraction": 0.1}`.
        force: Whether to start afresh in a folder that holds another comparison, or a part of this one.
        progress: A function that is called with the progress so far, several times a second.
        executor: A `concurrent.futures.Executor` to run the jobs on. Its workers need this package, and the files.
        comm: An mpi4py communicator whose ranks share the work. Under `mpirun` the default is all ranks.

    Returns:
        The estimates for each future and patch at each horizon, and the censuses that they come from.

    Raises:
        InputError: If the config or one of its files is wrong, or if its scenario has no map.
        ReporterError: If a reporter fails.
        Interrupted: After Ctrl-C. Its `summary` has the replicates that were finished.

    Examples:
        >>> import coalescence
        >>> habitat = [[20, 20, 20, 20], [20, 20, 20, 20]]
        >>> dispersal = {"kind": "normal", "sigma": 2}
        >>> scenario = {"kind": "spatially-explicit", "habitat": habitat, "boundary": "closed", "dispersal": dispersal}
        >>> farm = {"name": "farm", "changes": [{"time": 0, "clear": [[1, 1, 0, 0], [1, 1, 0, 0]]}]}
        >>> config = {"edition": 4, "speciation": 0.05, "scenario": scenario, "futures": [farm]}
        >>> comparison = coalescence.compare(config | {"compare": {"horizons": [0, 100]}}, seed=1)
        >>> [(entry["horizon"], entry["difference"]["mean"]) for entry in comparison.futures[2:]]
        [(0.0, -5.3), (100.0, -12.45)]
    """
    overrides = with_shorthands(overrides, seed, replicates, threads, output, batch=batch)
    if precision is not None and not precision > 0:
        raise InputError(f"--precision: should be a number of species above 0, such as 0.5, not {precision:g}.")
    if max_replicates is not None and precision is None:
        raise InputError("--max-replicates: it is the limit of --precision. Give that too, or use --replicates.")
    command = CompareCommand(precision, max_replicates or MOST_REPLICATES)
    with opened_study("compare", config, overrides, reporters, Call(force, progress, comm, executor)) as study:
        comparison = run_study(study, command, FolderKind("comparison", "compare.json"))
    assert isinstance(comparison, Comparison)
    return comparison
