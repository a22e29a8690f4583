"""`coalescence.resume`, and what it checks before it carries a run on."""

import re
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from coalescence.algorithms.traits import traits_of
from coalescence.backends.mpi.launch import agreeing, join_team
from coalescence.backends.strategies import REPLICATES, strategy_for
from coalescence.backends.team import Team
from coalescence.config.load import load_config, with_shorthands
from coalescence.config.schema import ALGORITHMS, FOR_MONOLITHIC, LATEST_EDITION, Config
from coalescence.config.sources import naming_config
from coalescence.errors import InputError, warn
from coalescence.files import StrPath
from coalescence.maps.ledger import changed_keys, recorded_paths
from coalescence.reporters.loading import ReporterSource
from coalescence.run.checkpoints import checkpoint as checkpoints
from coalescence.run.checkpoints.resumable import ResumableSimulation
from coalescence.run.checkpoints.saved import Header, SavedRun
from coalescence.run.jobs.driver import Listener
from coalescence.run.plan import Plan
from coalescence.run.planning.planner import Request, plan_for
from coalescence.run.results.output import OutputFolder
from coalescence.run.summary import Summary

# The keys that may change, besides those that say where an input is now.
_FREE_KEYS = (
    *(f"algorithm.{key}" for key in ("threads", "device", "block_size", "grid_size")),
    *(f"checkpoint.{key}" for key in ("every", "stop_after", "stop_at")),
)


def resume(
    checkpoint: StrPath,
    *,
    threads: int | None = None,
    reporters: Iterable[ReporterSource] = (),
    overrides: Mapping[str, Any] | None = None,
    progress: Listener | None = None,
    comm: Any = None,
) -> Summary:
    """Carry on a run that stopped with a checkpoint. Its results are those that it would have had without stopping.

    Args:
        checkpoint: The checkpoint's file.
        threads: How many threads to use. By default it is one for each core. No result depends on it.
        reporters: Those that were given to `simulate` as classes, which a checkpoint cannot hold.
        overrides: New values for the threads, the checkpoint's times, the paths of maps that have moved, or
            `algorithm.kind`, to go from a GPU to the CPU or back.
        progress: A function that is called with the progress so far, several times a second.
        comm: An mpi4py communicator whose ranks share the work. Under `mpirun` the default is all ranks.

    Returns:
        The whole run's summary. If the run has stopped again, the summary's `checkpoint` is the file.

    Raises:
        InputError: If the checkpoint is damaged, a file that the run reads has changed, or a key cannot change.
        ReporterError: If a reporter fails.

    Examples:
        >>> import coalescence
        >>> scenario = {"kind": "non-spatial", "area": [10, 10], "deme": 10}
        >>> config = {"edition": 4, "speciation": 0.01, "scenario": scenario}
        >>> stopped = coalescence.simulate(config | {"checkpoint": {"stop_at": 5}}, seed=1)
        >>> stopped.complete
        False
        >>> coalescence.resume(stopped.checkpoint).results == coalescence.simulate(config, seed=1).results
        True
    """
    started = time.monotonic()
    path = Path(checkpoint).absolute()
    team = agreeing(join_team(comm), str(path))
    overrides = with_shorthands(overrides, threads=threads)
    with team.together():
        header = team.lead(lambda: checkpoints.read_header(path))
        with naming_config(checkpoint):
            plan = _resumed_plan(header, overrides, reporters, team)
            plan.take_gpu()
        header.stop_at_passed &= "checkpoint.stop_at" not in overrides
        lost = team.lead(lambda: _jobs_with_lost_files(header))
        for job in lost:
            header.forget(job)
        saved = SavedRun(path, header, checkpoints.read_jobs(path, plan.sharing), amended=bool(lost))
    return ResumableSimulation(plan, started, saved).run(progress)


def _jobs_with_lost_files(header: Header) -> list[int]:
    """The finished jobs whose files are gone or cut short, and which must therefore run again."""
    output = OutputFolder(header.name, header.config)
    output.folder = header.output
    output.replaced = header.replaced
    if header.format < 3:
        header.files = {job: output.files_named_by(results) for job, results in header.results.items()}
    lost = {job: file for job, files in header.files.items() if (file := output.lost(files))}
    if lost:
        if len(lost) == 1:
            which = "its replicate is"
        else:
            which = f"{len(lost):,} finished replicates with lost files are"
        warn(f"{next(iter(lost.values()))} is gone or cut short, so {which} run again.")
    return list(lost)


def _names_an_input(key: str, header: Header) -> bool:
    """Whether the run recorded a map or a file under that key. `_check_unchanged` then judges its new value."""
    key = re.sub(r"\.(\d+)(?=\.|$)", r"[\1]", key)  # "history.0" is recorded as "history[0]"
    if re.fullmatch(r"reporters\[\d+\]\.(file|map)", key):
        return "files" in header.provenance
    key = key.removesuffix(".file")
    # Checkpoints from before the ledger have no record of a census or an extent.
    recorded = {
        *header.provenance["maps"],
        *header.provenance.get("files", ("observed.counts", "scenario.grid.extent")),
    }
    return key in recorded - {"scenario.grid", "metacommunity.abundances"}


def _check_unchanged(header: Header, plan: Plan) -> None:
    """Refuse to carry on if a map or a file is not what the run began with."""
    for key in changed_keys(header.provenance, plan.provenance):
        files = plan.ledger.read.get(key, [])
        # A reporter that failed may be mended, as long as no result has come from the old one.
        if files and files[0].suffix == ".py" and not header.results:
            warn(f"{key}: {files[0]} has changed since the run began. It hears the whole run again.")
            continue
        what = "this map" if key in header.provenance["maps"] or not files else str(files[0])
        raise InputError(
            f"{key}: {what} has changed since the run began.\nRestore it, or start the run again with --force."
        )


def _may_switch(algorithm: str, other: object) -> bool:
    """Whether one algorithm may resume the other's run, as a GPU and the CPU may, which give the same results."""
    return other in ALGORITHMS and traits_of(other).results_name == traits_of(algorithm).results_name


def _writes_elsewhere(header: Header, config: Config) -> bool:
    """Whether a checkpoint would write or delete in a folder that is neither its config's nor a default one."""
    if header.output == config.output:
        return False
    if header.replaced:
        return True
    if not header.output:
        return False
    last_two_parts = "/".join(header.output.parts[-2:])
    is_default = re.fullmatch(rf"results/{re.escape(header.name)}(-\d+)?", last_two_parts)
    return bool(config.output or not is_default)


def _resumed_plan(
    header: Header, overrides: Mapping[str, Any], reporters: Iterable[ReporterSource], team: Team
) -> Plan:
    """The plan of a stopped run. It refuses any override or changed file that would alter the results."""
    free = _FREE_KEYS
    kind = header.algorithm
    if _may_switch(kind, overrides.get("algorithm.kind")):
        free = (*free, "algorithm.kind")
        kind = overrides["algorithm.kind"]
    fixed = [key for key in overrides if key not in free and not _names_an_input(key, header)]
    if fixed:
        raise InputError(
            f"{fixed[0]} cannot change in the middle of a run.\n"
            f"These can: {', '.join(_FREE_KEYS)}, and the paths of maps."
        )
    if header.provenance["streams"] > LATEST_EDITION:
        version = header.provenance["versions"]["coalescence"]
        raise InputError(f"its random streams are those of version {version}. Resume it with that version.")
    config = load_config(header.config, overrides)
    strategy = _resumed_strategy(header, config, team.size)
    request = Request(config, header.name, reporters=list(reporters), team=team, strategy=strategy, resumed_with=kind)
    plan = plan_for(request)
    # A metacommunity's abundances are in the checkpoint, and their file is not read again.
    plan.ledger.named |= recorded_paths(header.provenance)
    for part in ("files", "tables"):
        plan.provenance[part] = header.provenance.get(part, {}) | plan.provenance[part]
    if _writes_elsewhere(header, config):
        raise InputError(f"it would write to {header.output}, which its config does not name. Start the run again.")
    _check_unchanged(header, plan)
    if sorted(header.reporters) != sorted(reporter.name for reporter in plan.reporters):
        raise InputError(
            f"the run's reporters are {', '.join(header.reporters) or 'none'}.\n"
            "Give those that were Python classes to coalescence.resume() again, and no others."
        )
    return plan


def _resumed_strategy(header: Header, config: Config, ranks: int) -> str:
    """How to share a resumed run among the ranks that there are now."""
    if config.algorithm.batch and ranks > 1:
        raise InputError("it is a batch's, and a batch is one process. Resume it without a launcher.")
    if header.parallelism in FOR_MONOLITHIC and header.ranks != ranks:
        raise InputError(
            f'a run that is split by "{header.parallelism}" needs the {header.ranks} ranks that it began with.\n'
            f"Resume it with `mpirun -n {header.ranks} coalescence resume`."
        )
    # In format 2, a split job's unwritten events belong to rank 0's part of the log, so the job stays there.
    stays_split = header.format == 2 and header.parallelism != REPLICATES
    if stays_split or traits_of(header.algorithm).strategies == FOR_MONOLITHIC:
        return header.parallelism
    strategy = strategy_for(config, ranks, header.algorithm)
    return "landscape" if strategy in FOR_MONOLITHIC else strategy
