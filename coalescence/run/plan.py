"""A config, understood: its model, its algorithm and its share of the work. Nothing is run or written yet."""

import functools
import platform
import secrets
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from coalescence.algorithms.choice import Choice, memory_needed
from coalescence.backends.batches import scheduled_batch, share_of
from coalescence.backends.cuda.devices import select_device
from coalescence.backends.mpi.launch import go_alone
from coalescence.backends.strategies import Backend, choose_for, strategy_for
from coalescence.backends.team import Team
from coalescence.config.load import ConfigSource, blaming, files_of, load_config
from coalescence.config.schema import FOR_MONOLITHIC, INDEPENDENT_KINDS, Config
from coalescence.errors import InputError, warn
from coalescence.events.log.manifest import LEVELS, Level, Manifest, Run, digest_of, level_for
from coalescence.events.records import Detail
from coalescence.kernels.random import STREAM_VERSION
from coalescence.model.model import Model, build_model
from coalescence.model.sample import Sample
from coalescence.reporters.loading import ReporterSource, as_config, load_reporters
from coalescence.reporters.protocol import Frame, Reporter, detail_for
from coalescence.resources import require_memory
from coalescence.version import VERSION

START_UP_MEMORY, A_RESULT = 200_000_000, 1000  # bytes

# The keys that say where a map is, rather than what it holds, and those that change no result.
_MAP_KEYS = {"habitat", "mask", "file", "band", "weights"}
_RUNNING_KEYS = {"output", "log", "checkpoint", "reporters", "threads", "batch", "forward"}


@dataclass
class Plan:
    name: str  # of the default output folder
    config: Config
    model: Model
    choice: Choice
    backend: Backend
    reporters: list[Reporter]  # those that the user asked for

    @property
    def batch(self) -> tuple[int, int]:
        part, parts = (self.config.algorithm.batch or "0/1").split("/")
        return int(part), int(parts)

    @property
    def live_reporters(self) -> list[Reporter]:
        return [] if self.config.algorithm.batch else self.reporters

    @property
    def threads(self) -> int:
        return self.config.algorithm.threads or self.backend.team.cores

    @functools.cached_property
    def samples(self) -> dict[float, Sample]:
        split = self.config.algorithm.parallelism
        return {time: share_of(sample, split, *self.batch) for time, sample in self.model.samples.items()}

    @functools.cached_property
    def settings(self) -> dict[str, Any]:
        return self.config.plain()

    @functools.cached_property
    def frame(self) -> Frame:
        place = self.model.georeference
        known = (list(place.transform), place.crs.to_wkt() if place.crs else None) if place else ()
        return Frame(self.model.grid.width, self.model.grid.height, *known)

    @functools.cached_property
    def provenance(self) -> dict[str, Any]:
        libraries = {name: sys.modules[name].__version__ for name in ("numpy", "numba")}
        versions = {"coalescence": VERSION, "python": platform.python_version()} | libraries
        provenance = {"versions": versions, "streams": STREAM_VERSION, "maps": self.model.checksums}
        if self.backend.strategy in FOR_MONOLITHIC:  # only then do these change the result
            provenance |= {"parallelism": self.backend.strategy, "ranks": self.backend.team.size}
        return provenance

    def manifest(self, level: Level) -> Manifest:
        part, parts = self.batch
        model = _without(
            self.settings,
            _RUNNING_KEYS | _MAP_KEYS | ({"turnover"} if "scenario.turnover" in self.model.checksums else set()),
        )
        model["algorithm"] = (
            self.backend.kind.replace("cuda", "independent"),  # their batches may be mixed
            parts,
            parts > 1 and self.config.algorithm.parallelism == "individuals",
        )
        if self.backend.strategy in FOR_MONOLITHIC:
            model["ranks"] = self.backend.strategy, self.backend.team.size, self.config.algorithm.delta_sync
        identity = digest_of([model, self.model.checksums, STREAM_VERSION])
        run = Run(
            identity=identity,
            algorithm=self.backend.kind,
            config=self.settings,
            provenance=self.provenance,
            frame=vars(self.frame),
        )
        # A batch cannot see its coalescences with other batches, so replay needs all events to find them.
        all_events = level == "all" or (level == "genealogy" and parts > 1)
        return Manifest(run=run, part=part, parts=parts, level=level, all_events=all_events)

    @property
    def log_level(self) -> Level | None:
        if not self.config.log:
            return None
        return self.config.log.events or level_for(detail_for(self.reporters) | LEVELS["community"])

    @functools.cached_property
    def detail(self) -> Detail:
        detail = detail_for(self.live_reporters)
        return detail | self.manifest(self.log_level).detail if self.log_level else detail

    @property
    def memory(self) -> int:
        """Bytes, roughly, for each replicate that is running."""
        kind, ranks = self.backend.kind, self.backend.team.size if self.backend.split else 1
        return max(memory_needed(kind, self.model, sample, self.detail, ranks) for sample in self.samples.values())

    def take_gpu(self) -> None:
        if self.backend.kind == "cuda":
            select_device(self.config.algorithm.device, self.backend.team.rank_on_node)

    def check_memory(self) -> None:
        team, kind = self.backend.team, self.backend.kind
        others = self.memory
        if self.backend.split:
            others = max(memory_needed(kind, self.model, s, Detail(), team.size) for s in self.samples.values())
        else:
            others = others * (min(team.ranks_on_node, self.config.replicates) - 1) // max(team.ranks_on_node - 1, 1)
        needed = self.memory + START_UP_MEMORY + (team.ranks_on_node - 1) * (others + START_UP_MEMORY)
        results = self.config.replicates * len(self.config.speciation) * len(self.samples)
        require_memory(results * A_RESULT, f"replicates: a summary of {results:,} results", "Run fewer at a time.")
        remedies = ["lower sample.fraction", "split the run with --batch, or over more nodes with MPI"]
        if self.detail.names:
            remedies.append("do without reporters and a log, which need a record of every individual")
        if self.backend.kind != "skipping":
            remedies.append('try algorithm.kind = "skipping", which only counts lineages')
        if team.leads:
            require_memory(needed, "sample: this run", f"To need less: {'; or '.join(remedies)}.")

    def inputs(self) -> list[Path]:
        """The files that the config names."""
        found = [
            Path(reporter.kind.rpartition(":")[0]) for reporter in self.config.reporters if ".py:" in reporter.kind
        ]
        for source in self.config.forward.components if self.config.forward else ():
            found.append(Path(source.rpartition(":")[0]))
        for options in (reporter.model_extra or {} for reporter in self.config.reporters):
            found += [Path(options[key]) for key in ("file", "map") if isinstance(options.get(key), str)]
        tables: list[Any] = [self.config.scenario, self.config.sample, self.config.forward or ()]
        for table in tables:
            for _, value in table:
                if isinstance(value, Path):
                    found.append(value)
                tables.extend(
                    item for item in (value if isinstance(value, tuple) else [value]) if hasattr(item, "model_dump")
                )
        return found


def _without(data: Any, keys: set[str]) -> Any:
    if isinstance(data, dict):
        return {key: _without(value, keys) for key, value in data.items() if key not in keys}
    return [_without(item, keys) for item in data] if isinstance(data, list) else data


def _resolve(config: Config, team: Team) -> Config:
    """Fill in what is left to the moment of running."""
    algorithm, checkpoint = config.algorithm, config.checkpoint
    if algorithm.batch:
        if team.size > 1:
            raise InputError(
                "algorithm.batch: a batch is one process, and cannot be split over ranks.\n"
                "Remove the key, or give each process its own with --batch."
            )
        if algorithm.kind not in ("auto", *INDEPENDENT_KINDS):
            raise InputError(f'algorithm.batch: {algorithm.kind} cannot run in batches. Use kind = "independent".')
        if config.seed is None:
            raise InputError("seed: all the batches of a run need the same one. Set it, as with --seed 1.")
        if not config.log:
            raise InputError(
                "log.directory: a batch's only product is its log. Give all batches one, as with --log logs."
            )
        batch = scheduled_batch() if algorithm.batch == "auto" else algorithm.batch
        algorithm = algorithm.model_copy(update={"batch": batch})
        if checkpoint:  # batches share a config, and must not share this file
            file = checkpoint.file.with_name(f"{checkpoint.file.name}.{batch.split('/')[0]}")
            checkpoint = checkpoint.model_copy(update={"file": file})
    seed = team.lead(lambda: secrets.randbits(48)) if config.seed is None else config.seed
    if seed + config.replicates > 2**63:
        raise InputError("seed: the last replicate's seed would pass 2^63 − 1. Use a smaller one.")
    return config.model_copy(update={"seed": seed, "algorithm": algorithm, "checkpoint": checkpoint})


def name_of(source: ConfigSource) -> str:
    return next((file.stem for file in files_of(source)), "simulation")


def make_plan(
    source: ConfigSource,
    overrides: Mapping[str, Any] | None = None,
    reporters: Iterable[ReporterSource] = (),
    team: Team | None = None,
) -> Plan:
    team = team or Team()
    with team.together():
        config = team.lead(lambda: load_config(source, overrides)) if source == "-" else load_config(source, overrides)
    team = agreeing(team, config.plain() if team.size > 1 else None)
    name = name_of(source)
    with team.together(), blaming(source):
        extra = [(reporter, as_config(reporter)) for reporter in reporters]
        # Asking on the command line for a reporter that the config has already is harmless.
        named = [*config.reporters, *(found for _, found in extra if found and found not in config.reporters)]
        config = _resolve(config.model_copy(update={"reporters": tuple(named)}), team)
        return plan_resolved(name, config, [reporter for reporter, found in extra if not found], team)


def agreeing(team: Team, task: Any) -> Team:
    """Processes that were given different tasks are no team."""
    with team.together():
        if team.size == 1 or len(set(team.share(digest_of(task)))) == 1:
            return team
    if team.leads:
        warn("the ranks were given different configs, so each runs its own.")
    go_alone()
    return Team()


def plan_resolved(
    name: str, config: Config, classes: Iterable[ReporterSource], team: Team, begun: Backend | None = None
) -> Plan:
    reporters = load_reporters([*config.reporters, *classes])
    strategy = begun.strategy if begun else strategy_for(config, team.size, config.algorithm.kind)
    model = build_model(config)
    choice = Choice(begun.kind, "the run began with it") if begun else choose_for(model, strategy)
    plan = Plan(name, config, model, choice, Backend(choice.kind, strategy, team), reporters)
    if strategy == "averaging":
        warn(
            'parallelism = "averaging" is not exact: it overestimates richness, by more as delta_sync grows. '
            'For exact results use kind = "independent".'
        )
    if plan.backend.kind == "skipping" and plan.detail.events:
        warn_of_skipped_events()
    return plan


def warn_of_skipped_events() -> None:
    warn(
        "the skipping algorithm leaves out the events in which a lineage stays in its cell without coalescing. "
        'To see every event, simulate with algorithm.kind = "independent".'
    )
