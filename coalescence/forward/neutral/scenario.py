"""A config, understood as a forward run."""

import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from coalescence.config.load import ConfigSource, blaming, load_config
from coalescence.config.scenarios import NonSpatial, SpatiallyExplicit, SpatiallyImplicit
from coalescence.config.schema import Config, ForwardConfig
from coalescence.errors import InputError, warn
from coalescence.model.model import Epoch
from coalescence.reporters.loading import ReporterSource, class_from_file
from coalescence.reporters.protocol import Reporter
from coalescence.resources import require_memory
from coalescence.run.plan import START_UP_MEMORY, Plan, make_plan, name_of

A_PLACE, A_CENSUS, A_CELL, TRACING = 24, 70, 48, 120  # bytes


@dataclass
class Future:
    plan: Plan
    table: ForwardConfig
    changes: list[Epoch]
    components: list[type]
    reporters: list[Reporter]
    memory: float  # for each replicate that is running

    @property
    def censuses(self) -> tuple[float, ...]:
        return self.table.census or (self.table.duration,)


def _check(config: Config) -> ForwardConfig:
    scenario = config.scenario
    if scenario.kind == "almost-infinite" or getattr(scenario, "boundary", "") in ("tiled", "infinite"):
        raise InputError(
            "scenario: this landscape is endless, and a forward run must hold every individual.\n"
            'Use a map with boundary = "closed" or "periodic".'
        )
    if not config.forward:
        raise InputError("forward.duration: this key is required. Add it, as with --set forward.duration=1000.")
    if config.protracted:
        raise InputError("protracted: it counts back from a sample, and has no meaning forwards. Remove the table.")
    if config.forward.change and not isinstance(scenario, SpatiallyExplicit):
        raise InputError("forward.change: only a spatially explicit landscape has a habitat to change.")
    if config.algorithm.batch:
        raise InputError("algorithm.batch: a forward run cannot be split. Give each job its own --seed instead.")
    return config.forward


def _size(plan: Plan, changes: list[Epoch]) -> tuple[int, int]:
    """The most places at any time, and the cells."""
    scenario = plan.config.scenario
    if isinstance(scenario, NonSpatial):
        return math.prod(scenario.area) * scenario.deme, math.prod(scenario.area)
    if isinstance(scenario, SpatiallyImplicit):
        (width, height), (meta_width, meta_height) = scenario.local_area, scenario.meta_area
        places = width * height * scenario.local_deme + meta_width * meta_height * scenario.meta_deme
        return places, max(width, meta_width) * (height + meta_height)
    return max(int(epoch.demes.sum()) for epoch in (plan.model.epochs[0], *changes)), math.prod(plan.model.grid[:2])


def _component(source: str | type) -> type:
    if not isinstance(source, type):
        file, _, name = source.rpartition(":")
        source = class_from_file(Path(file), name, "component")
    if not callable(getattr(source, "init", None)):
        raise InputError(f"component '{source.__name__}' needs a method init(self, context).")
    return source


def understand(
    source: ConfigSource, overrides: Mapping[str, Any], reporters: Iterable[ReporterSource], components: Iterable[type]
) -> Future:
    config = load_config(source, overrides)
    with blaming(source):
        table = _check(config)
        unused = [key for key in ("log", "checkpoint") if getattr(config, key)]
        sample = config.sample.model_copy(update={"times": (0.0,)})
        config = config.model_copy(update={"sample": sample, "log": None, "checkpoint": None})
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the skipping algorithm")
            plan = make_plan(config, reporters=reporters)
        plan.name, changes = name_of(source), plan.model.future_epochs()
        places, cells = _size(plan, changes)
        each = A_PLACE + max(A_CENSUS, TRACING * (table.start == "coalescence")) * len(config.speciation)
        memory = places * each + cells * A_CELL
        remedy = "A forward run holds them all, whatever is sampled. Use a smaller landscape or deme."
        require_memory(memory + START_UP_MEMORY, f"scenario: a community of {places:,} individuals", remedy)
        heard = [r for r in plan.reporters if r.detail.community or not r.detail.names]
        if unused := unused + [reporter.name for reporter in plan.reporters if reporter not in heard]:
            message = f"a forward run has only censuses of the community, and so leaves out: {', '.join(unused)}."
            warn(message)
        classes = [*map(_component, table.components), *map(_component, components)]
        future = Future(plan, table, changes, classes, heard, memory)
    plan.settings["sample"]["times"] = list(future.censuses)
    return future
