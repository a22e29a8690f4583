"""A config whose keys take many values, and the plan of a run for any of them."""

import contextlib
import json
import time
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import Any

from coalescence.backends.mpi.launch import agreeing, go_alone, join_team
from coalescence.backends.strategies import check_strategy
from coalescence.backends.team import Team
from coalescence.config.load import load_config, read_table, split_classes
from coalescence.config.schema import Config
from coalescence.config.sources import STANDARD_INPUT, ConfigSource, files_of, name_of, naming_config
from coalescence.config.studies import STUDY_KEYS, listed_by_key
from coalescence.config.usage import is_among, warn_of_unread, why_unread
from coalescence.errors import InputError, note, saying_once, warn
from coalescence.maps.read_once import reading_once
from coalescence.reporters.loading import ReporterSource
from coalescence.run.jobs.driver import Listener
from coalescence.run.plan import Plan
from coalescence.run.planning.planner import Request, plan_for

Values = Mapping[str, Any]  # by key

_EXAMPLES = {"sweep": '"scenario.dispersal.sigma" = [1, 2, 4]', "fit": '"speciation" = [1e-10, 1e-4]'}
_TABLE_OF = {"sweep": "sweep", "fit": "fit", "predict": "fit"}  # the table that lists a command's varied keys
_ONE_FOR_ALL = ("output", "log", "checkpoint", "algorithm.threads", "algorithm.batch", *STUDY_KEYS)


@dataclass(frozen=True)
class Call:
    """How a study was asked to run. None of it bears on any result."""

    force: bool = False
    progress: Listener | None = None
    comm: Any = None
    executor: Executor | None = None
    writes: bool = True  # to an output folder
    started: float = field(default_factory=time.monotonic)


@dataclass
class Study:
    """A config, with the values that some of its keys are to take."""

    source: ConfigSource
    table: dict[str, Any]  # the config, without the keys' lists
    lists: dict[str, list[Any]]
    reporters: list[ReporterSource]
    team: Team
    command: str
    overridden: list[str]  # the keys that were given for this one study, as by --set
    reader: str  # the command whose keys are read, which a sweep may choose
    call: Call
    fixed: dict[str, Any] = field(default_factory=dict)  # what the study itself has settled for all its runs

    @property
    def name(self) -> str:
        return name_of(self.source)

    def config(self, values: Values) -> Config:
        config = load_config(self.table, {**self.fixed, **values})
        check_strategy(config.algorithm)  # now, and not when its turn comes
        return config

    def request(self, config: Config) -> Request:
        """The request to plan a config, for one process."""
        return Request(config, self.name, files_of(self.source), self.reporters)

    def plan(self, config: Config) -> Plan:
        return plan_for(self.request(config))

    def check_keys(self, configs: list[Config]) -> None:
        """Refuse a varied key that none of these configs reads, and warn of overrides that have no effect."""
        for key in self.lists:
            reasons = [why_unread(self.reader, key, config) for config in configs]
            if all(reasons):
                raise InputError(f"{self.command}: {key} would have no effect, since {reasons[0]}. Remove it.")
        warn_of_unread(self.reader, self.overridden, *configs)
        for key in self.overridden:
            if key in self.lists:
                warn(f"{key}: it has no effect, since [{self.command}] gives that key its values.")


@contextlib.contextmanager
def opened_study(
    kind: str, source: ConfigSource, overrides: Values, reporters: Iterable[ReporterSource], call: Call
) -> Iterator[Study]:
    """Read a study's config. Within the block each file is read once, and each kind of warning is given once."""
    source, classes = split_classes(source)
    team = _team_for(overrides, call.comm)
    if overrides.get("output") is False:
        overrides = {key: value for key, value in overrides.items() if key != "output"}
        call = replace(call, writes=False)
    with team.together():
        if source == STANDARD_INPUT:
            table = team.lead(lambda: read_table(source, overrides))
        else:
            table = read_table(source, overrides)
    team = agreeing(team, json.dumps(table, default=str) if team.size > 1 else None)
    with team.together(), naming_config(source), reading_once(lasting=not call.writes), saying_once():
        if not call.writes:
            table.pop("output", None)
        tables = {key: table.pop(key, None) for key in STUDY_KEYS}
        if kind in _TABLE_OF:
            lists = _lists_of(_TABLE_OF[kind], tables[_TABLE_OF[kind]])
        else:
            lists = {}
            if tables["sweep"]:
                note(
                    f"sweep: this is one run, which leaves that table aside. `coalescence sweep --run {kind}` uses it."
                )
        if table.get("log"):
            raise InputError(f"log: `{kind}` writes none. Remove the key, and name the reporters that you need.")
        yield Study(source, table, lists, [*classes, *reporters], team, kind, list(overrides), kind, call)


def _team_for(overrides: Values, comm: Any) -> Team:
    if isinstance(comm, Team):
        return comm
    if overrides.get("algorithm.batch") and comm is None:
        go_alone()  # a launcher may start a batch in each process
    return join_team(comm)


def _lists_of(kind: str, table: Any) -> dict[str, list[Any]]:
    """The values that a study's `[sweep]` or `[fit]` lists, by key."""
    if not table:
        raise InputError(f"{kind}: the config has no keys to {kind}. Add a table such as:\n[{kind}]\n{_EXAMPLES[kind]}")
    try:
        lists = listed_by_key(table)
    except ValueError as error:
        raise InputError(f"{kind}: {error}") from None
    fixed = [key for key in lists if is_among(key, _ONE_FOR_ALL)]
    if fixed:
        raise InputError(f"{kind}: {fixed[0]} is the same for all of its runs. Move it out of [{kind}].")
    return lists


def with_first_values(source: ConfigSource, overrides: Values) -> tuple[dict[str, Any], list[str]]:
    """Overrides that make one run of a config whose study supplies some required keys; and those keys."""
    table = read_table(source, overrides)
    if not any(kind in table for kind in STUDY_KEYS):
        return dict(overrides), []
    with contextlib.suppress(InputError):
        load_config(table)
        return dict(overrides), []  # it is whole as it stands
    found: dict[str, Any] = {}
    with contextlib.suppress(ValueError):  # which loading the config explains
        for kind in STUDY_KEYS:
            for key, values in listed_by_key(table.get(kind, {})).items():
                if key not in overrides:
                    found[key] = values[0]
    return found | dict(overrides), list(found)
