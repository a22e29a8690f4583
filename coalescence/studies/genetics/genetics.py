"""`coalescence.genetics`: the genealogies and genotypes of a sample, at unlinked loci."""

from concurrent.futures import Executor
from typing import Any, Literal

from coalescence.config.load import with_shorthands
from coalescence.config.sources import ConfigSource
from coalescence.files import StrPath
from coalescence.run.jobs.driver import Listener
from coalescence.studies.genetics.command import GeneticsCommand
from coalescence.studies.genetics.results.diversity import Diversity
from coalescence.studies.running.folder import FolderKind
from coalescence.studies.running.study import Call, Values, opened_study
from coalescence.studies.running.whole import run_study


def genetics(
    config: ConfigSource = "config.toml",
    *,
    seed: int | None = None,
    threads: int | None = None,
    output: StrPath | Literal[False] | None = None,
    batch: str | None = None,
    overrides: Values | None = None,
    force: bool = False,
    progress: Listener | None = None,
    executor: Executor | None = None,
    comm: Any = None,
) -> Diversity:
    """Simulate the genealogies and genotypes of a sample, at the unlinked loci of the config's `genetics` table.

    There is no recombination within a locus, and no selection. A study that was stopped carries on when it is called
    again. It needs the packages msprime and tskit.

    Args:
        config: The path of a TOML file, a dict with the same keys, or a `Config`. A dict's maps may be arrays.
        seed: The seed that all loci follow from. Without one here or in the config, one is drawn and recorded.
        threads: How many threads to use. By default it is one for each core. No result depends on it.
        output: The folder to write to. By default it is one in `results/`. With False, nothing is written.
        batch: The share of the loci that this process traces, such as "3/16", or "auto" in an array job.
        overrides: Values for any of the config's keys, as in `{"genetics.loci": 50}`.
        force: Whether to start afresh in a folder that holds another study, or a part of this one.
        progress: A function that is called with the progress so far, several times a second.
        executor: A `concurrent.futures.Executor` to run the jobs on. Its workers need this package, and the files.
        comm: An mpi4py communicator whose ranks share the work. Under `mpirun` the default is all ranks.

    Returns:
        The diversity of the whole sample and of each population, and a result for each locus.

    Raises:
        InputError: If the config or one of its files is wrong, or if some lineages could never meet.
        Interrupted: After Ctrl-C. Its `summary` has the loci that were finished.

    Examples:
        >>> import coalescence
        >>> kernel = {"kind": "normal", "sigma": 0.3}
        >>> scenario = {"kind": "spatially-explicit", "habitat": [[50, 50]], "boundary": "closed", "dispersal": kernel}
        >>> markers = {"loci": 20, "mutation": {"kind": "microsatellite", "rate": 1e-3}}
        >>> config = {"edition": 4, "scenario": scenario, "sample": {"fraction": 0.2}, "genetics": markers}
        >>> found = coalescence.genetics(config, seed=1)
        >>> [population["individuals"] for population in found.populations]
        [10, 10]
    """
    overrides = with_shorthands(overrides, seed=seed, threads=threads, output=output, batch=batch)
    with opened_study("genetics", config, overrides, (), Call(force, progress, comm, executor)) as study:
        found = run_study(study, GeneticsCommand(), FolderKind("study of genetics", "genetics.json"))
    assert isinstance(found, Diversity)
    return found
