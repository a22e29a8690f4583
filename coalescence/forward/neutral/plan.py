"""A config, understood as a forward run."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from coalescence.backends.team import Team
from coalescence.config.scenarios import NonSpatial, SpatiallyExplicit, SpatiallyImplicit
from coalescence.config.schema import Config, ForwardConfig
from coalescence.config.sources import ConfigSource, naming_config
from coalescence.config.usage import warn_of_unread
from coalescence.errors import InputError
from coalescence.forward.neutral.flat import flattened
from coalescence.maps.ledger import recording
from coalescence.model.habitats.epochs import Epochs
from coalescence.model.landscape.grid import bounds
from coalescence.model.model import Model
from coalescence.reporters.loading import ReporterSource, class_from_file
from coalescence.resources import require_memory
from coalescence.run.memory import START_UP_BYTES
from coalescence.run.plan import Plan
from coalescence.run.planning.planner import Request, plan_for_censuses, read_request
from coalescence.run.results.inputs import files_named_in

BYTES_PER_PLACE = 24
BYTES_PER_CELL = 48
CENSUS_BYTES_PER_PLACE, TRACING_BYTES_PER_PLACE = 70, 120  # for each speciation rate


@dataclass
class ForwardPlan:
    """A plan, with what a forward run needs besides."""

    plan: Plan
    table: ForwardConfig
    whole: tuple[Model, Epochs]  # the landscape that it runs on, and its changes
    components: list[type]
    memory: float  # for each replicate that is running

    @property
    def census_times(self) -> tuple[float, ...]:
        return self.table.census or (self.table.duration,)


def checked_table(config: Config) -> ForwardConfig:
    """A config's `forward` table. It refuses a config that cannot run forwards."""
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
    if config.algorithm.batch:
        raise InputError("algorithm.batch: a forward run cannot be split. Give each job its own --seed instead.")
    return config.forward


def _size(plan: Plan, changes: Epochs) -> tuple[int, int]:
    """The most places at any time, and the cells."""
    scenario = plan.config.scenario
    if isinstance(scenario, NonSpatial):
        return math.prod(scenario.area) * scenario.deme, math.prod(scenario.area)
    if isinstance(scenario, SpatiallyImplicit):
        width, height = scenario.local_area
        meta_width, meta_height = scenario.meta_area
        places = width * height * scenario.local_deme + meta_width * meta_height * scenario.meta_deme
        return places, max(width, meta_width) * (height + meta_height)
    today = plan.model.epochs[0]
    most_places = max([today.population, *(epoch.population for epoch in changes)])
    _, _, width, height = bounds(today.grid)
    return int(most_places), width * height


def checked_memory(plan: Plan, table: ForwardConfig, changes: Epochs, team: Team) -> float:
    """The bytes that each running replicate needs. It refuses more than there are."""
    places, cells = _size(plan, changes)
    if table.start == "coalescence":
        per_rate = TRACING_BYTES_PER_PLACE
    else:
        per_rate = CENSUS_BYTES_PER_PLACE
    memory = places * (BYTES_PER_PLACE + per_rate * len(plan.config.speciation)) + cells * BYTES_PER_CELL
    remedy = "A forward run holds them all, whatever is sampled. Use a smaller landscape or deme."
    needed = memory + START_UP_BYTES
    others = min(team.ranks_on_node, plan.config.replicates) - 1
    require_memory(needed, f"scenario: a community of {places:,} individuals", remedy, others * needed)
    return memory


def _component(source: str | type) -> type:
    """A component's class, which may be given as "file.py:Name"."""
    if not isinstance(source, type):
        file, _, name = source.rpartition(":")
        source = class_from_file(Path(file), name, "component")
    if not callable(getattr(source, "init", None)):
        raise InputError(f"component '{source.__name__}' needs a method init(self, context).")
    return source


def read_forward_files(model: Model, table: ForwardConfig) -> tuple[Model, list[type]]:
    """The model with its future habitats, and the components."""
    if table.change and not isinstance(model.config.scenario, SpatiallyExplicit):
        raise InputError("forward.change: only a spatially explicit landscape has a habitat to change.")
    if any(entry.surroundings for entry in table.change) and not (model.maps and model.maps.surroundings):
        raise InputError("forward.change: it has `surroundings`, so the scenario needs them too. Add them.")
    return model.with_future(), [_component(source) for source in table.components]


def make_forward_plan(
    source: ConfigSource,
    overrides: Mapping[str, Any],
    reporters: Iterable[ReporterSource],
    components: Iterable[type],
    team: Team,
) -> ForwardPlan:
    """Read a config and its maps, and plan a forward run of it."""
    request = read_request(source, overrides, reporters, team)
    with request.team.together(), naming_config(source):
        checked_table(request.config)
        warn_of_unread("forward", overrides, request.config)
        return forward_plan_for(request, components)


def forward_plan_for(request: Request, components: Iterable[type]) -> ForwardPlan:
    """The plan of a forward run: that of its first community, with the changes and the components that follow."""
    config = request.config
    table = checked_table(config)
    unused = [key for key in ("log", "checkpoint") if getattr(config, key)]
    config = config.model_copy(update={"log": None, "checkpoint": None})
    plan = plan_for_censuses(replace(request, config=config), "a forward run", unused)
    components = list(components)
    with recording() as ledger:
        plan.model, classes = read_forward_files(plan.model, table)
    changes = plan.model.future
    plan.ledger.merge(ledger)
    plan.ledger.named |= files_named_in(components)
    memory = checked_memory(plan, table, changes, request.team)
    plan.algorithm = "forward"
    forward = ForwardPlan(plan, table, flattened(plan.model, changes), [*classes, *map(_component, components)], memory)
    plan.settings["sample"]["times"] = list(forward.census_times)
    return forward
