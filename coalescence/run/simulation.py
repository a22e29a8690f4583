"""`simulate` and `resume`."""

import re
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from coalescence.backends.mpi.launch import go_alone, join
from coalescence.backends.strategies import Backend, strategy_for
from coalescence.backends.team import Team
from coalescence.config.load import ConfigSource, blaming, files_of, load_config
from coalescence.config.schema import FOR_MONOLITHIC, INDEPENDENT_KINDS, Config
from coalescence.errors import InputError
from coalescence.kernels.random import STREAM_VERSION
from coalescence.reporters.loading import ReporterSource
from coalescence.run.driver import Listener
from coalescence.run.lifecycle import Simulation
from coalescence.run.plan import Plan, agreeing, make_plan, plan_resolved
from coalescence.run.summary import Summary

if TYPE_CHECKING:
    from coalescence.run.checkpoint import Header

StrPath = str | Path

# The keys that `resume` lets change: those that say how to run, and where the maps are now.
_FREE_ON_RESUME = (
    *(f"algorithm.{key}" for key in ("threads", "device", "block_size", "grid_size")),
    *(f"checkpoint.{key}" for key in ("every", "stop_after", "stop_at")),
)
_MAP_ENDINGS = ("habitat", "mask", "dispersal.file")


def simulate(
    config: ConfigSource = "config.toml",
    *,
    seed: int | None = None,
    replicates: int | None = None,
    threads: int | None = None,
    output: StrPath | None = None,
    log: StrPath | None = None,
    batch: str | None = None,
    reporters: Iterable[ReporterSource] = (),
    overrides: Mapping[str, Any] | None = None,
    force: bool = False,
    progress: Listener | None = None,
    comm: Any = None,
) -> Summary:
    """Run a model, given as the path of a TOML file, a dict or a `Config`.

    `overrides` sets any config keys, as in `{"sample.fraction": 0.1}`; the arguments before it are short for
    the keys of those names. `reporters` are added to the config's. `force` replaces an existing output
    folder, log or checkpoint. Bad input raises `InputError`. Under `mpirun`, or with an mpi4py communicator as
    `comm`, the ranks share the run and each returns its summary.
    """
    started = time.monotonic()
    overrides = with_shorthands(overrides, seed, replicates, threads, output, log, batch)
    if overrides.get("algorithm.batch") and comm is None:
        go_alone()  # a launcher may start a batch in each process
    plan = make_plan(config, overrides, reporters, join(comm))
    with plan.backend.team.together():
        with blaming(config):
            plan.check_memory()
            plan.take_gpu()
        simulation = Simulation(plan, progress, started)
        if plan.backend.team.leads:
            simulation.claim(force=force, sources=files_of(config))
    return simulation.run()


def with_shorthands(overrides: Mapping[str, Any] | None, *values: Any) -> dict[str, Any]:
    keys = ("seed", "replicates", "algorithm.threads", "output", "log.directory", "algorithm.batch")
    return dict(overrides or {}) | {key: value for key, value in zip(keys, values, strict=False) if value is not None}


def resume(
    checkpoint: StrPath,
    *,
    threads: int | None = None,
    reporters: Iterable[ReporterSource] = (),
    overrides: Mapping[str, Any] | None = None,
    progress: Listener | None = None,
    comm: Any = None,
) -> Summary:
    """Carry on a stopped run. Reporters that were given to `simulate` as classes must be given again.

    `overrides` may change the threads, a GPU for the CPU or back, the checkpoint's times, and the paths of maps
    that have moved.
    """
    from coalescence.run.checkpoint import read_header, read_jobs

    started, path = time.monotonic(), Path(checkpoint).absolute()
    team = agreeing(join(comm), str(path))
    with team.together():
        header = team.lead(lambda: read_header(path))
        overrides = with_shorthands(overrides, None, None, threads)
        with blaming(checkpoint):
            plan = _resumed_plan(header, overrides, reporters, team)
            plan.take_gpu()
        simulation = Simulation(plan, progress, started, path, header.parts())
        simulation.stop_at_passed = header.stop_at_passed and "checkpoint.stop_at" not in overrides
        simulation.output.folder, simulation.output.replaced = header.output, header.replaced * team.leads
        simulation.restore(header.results)
        simulation.driver.resumed.update(read_jobs(path, plan.backend))
        wrote = any(result.reports for results in header.results.values() for result in results)
        if header.output and wrote and not header.output.is_dir():
            raise InputError(
                f"{header.output} held the finished results' files, and is gone. Restore it, or start again."
            )
        if team.leads:
            simulation.output.reclaim()
    return simulation.run()


def _resumed_plan(
    header: "Header", overrides: Mapping[str, Any], reporters: Iterable[ReporterSource], team: Team
) -> Plan:
    movable = _MAP_ENDINGS + (("turnover",) if "scenario.turnover" in header.provenance["maps"] else ())
    free = _FREE_ON_RESUME
    if header.algorithm in INDEPENDENT_KINDS and overrides.get("algorithm.kind") in INDEPENDENT_KINDS:
        free += ("algorithm.kind",)
    if fixed := [key for key in overrides if key not in free and not key.endswith(movable)]:
        raise InputError(
            f"{fixed[0]} cannot change in the middle of a run.\n"
            f"These can: {', '.join(_FREE_ON_RESUME)}, and the paths of maps."
        )
    if header.provenance["streams"] != STREAM_VERSION:
        version = header.provenance["versions"]["coalescence"]
        raise InputError(f"its random streams are those of version {version}. Resume it with that version.")
    config = load_config(header.config, overrides)
    plan = plan_resolved(header.name, config, reporters, team, _resumed_backend(header, config, team))
    default = header.output and re.fullmatch(
        rf"results/{re.escape(header.name)}(-\d+)?", "/".join(header.output.parts[-2:])
    )
    if header.output != config.output and (header.replaced or (header.output and (config.output or not default))):
        raise InputError(f"it would write to {header.output}, which its config does not name. Start the run again.")
    saved, found = header.provenance["maps"], plan.model.checksums
    if changed := [key for key in saved | found if saved.get(key) != found.get(key)]:
        raise InputError(
            f"{changed[0]}: this map has changed since the run began.\nRestore it, or start the run again with --force."
        )
    if sorted(header.reporters) != sorted(reporter.name for reporter in plan.reporters):
        raise InputError(
            f"the run's reporters are {', '.join(header.reporters) or 'none'}.\n"
            "Give those that were Python classes to coalescence.resume() again, and no others."
        )
    return plan


def _resumed_backend(header: "Header", config: Config, team: Team) -> Backend:
    if config.algorithm.batch and team.size > 1:
        raise InputError("it is a batch's, and a batch is one process. Resume it without a launcher.")
    if header.parallelism in FOR_MONOLITHIC and header.ranks != team.size:
        raise InputError(
            f'a run that is split by "{header.parallelism}" needs the {header.ranks} ranks that it began with.\n'
            f"Resume it with `mpirun -n {header.ranks} coalescence resume`."
        )
    if header.algorithm not in INDEPENDENT_KINDS:
        return Backend(header.algorithm, header.parallelism, team)
    strategy = strategy_for(config, team.size, header.algorithm)
    kind = config.algorithm.kind if config.algorithm.kind in INDEPENDENT_KINDS else header.algorithm
    return Backend(kind, "landscape" if strategy in FOR_MONOLITHIC else strategy, team)
