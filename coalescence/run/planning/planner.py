"""Making a plan. Every command does so through `plan_for`."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from coalescence.algorithms.cost.work import Choice
from coalescence.algorithms.traits import traits_of
from coalescence.backends.mpi.launch import agreeing
from coalescence.backends.strategies import REPLICATES, check_strategy, choose_for, strategy_for
from coalescence.backends.team import Team
from coalescence.config.fit_folder import read_fit_folder
from coalescence.config.load import load_config, split_classes
from coalescence.config.schema import Config
from coalescence.config.sources import STANDARD_INPUT, ConfigSource, files_of, name_of, naming_config
from coalescence.config.usage import warn_of_unread
from coalescence.errors import InputError, memory_advice, warn
from coalescence.maps.ledger import recording
from coalescence.model.building import build_model
from coalescence.model.habitats.edges import warn_of_unchosen_boundary
from coalescence.reporters.loading import ReporterSource, load_reporters
from coalescence.run.jobs.on_ranks import sharing_for
from coalescence.run.plan import Plan
from coalescence.run.planning.checks import check_plan
from coalescence.run.planning.completion import completed


@dataclass(frozen=True)
class Request:
    """A config to make a plan of, and the circumstances that it will run in."""

    config: Config
    name: str  # of the default output folder
    config_files: Sequence[Path] = ()
    reporters: Sequence[ReporterSource] = ()  # besides the config's
    team: Team = field(default_factory=Team)
    strategy: str | None = None  # of sharing among ranks, if that is not the config's to choose
    resumed_with: str | None = None  # the algorithm of a run that has begun, and whose config is therefore complete
    has_species: bool = True  # or else it is of genes
    drawn: dict[str, Any] | None = None  # the values of a replicate that draws them
    like: Plan | None = None  # the plan that it is drawn from, whose reporters it has


def plan_for(request: Request) -> Plan:
    """Complete the config, read its files, build its model, choose its algorithm, and check that these go together."""
    config = request.config
    classes = request.reporters
    team = request.team
    check_strategy(config.algorithm)
    with recording() as ledger:
        if not request.resumed_with:
            config, classes = completed(config, request.reporters, team)
        strategy = request.strategy or _strategy_for_draws(config)
        sharing = sharing_for(team, strategy or strategy_for(config, team.size, config.algorithm.kind))
        reporters = request.like.reporters if request.like else load_reporters([*config.reporters, *classes])
        with memory_advice("It ran out while building the landscape. Crop its maps, or make their cells coarser."):
            model = build_model(config, team.map)
        if request.resumed_with:
            choice = Choice(request.resumed_with, "the run began with it")
        else:
            choice = choose_for(model, sharing.strategy)
        plan = Plan(
            name=request.name,
            config=config,
            model=model,
            algorithm=choice.kind,
            traits=traits_of(choice.kind),
            reason=choice.reason,
            sharing=sharing,
            reporters=reporters,
            ledger=ledger,
            config_files=list(request.config_files),
            drawn=request.drawn,
        )
        check_plan(plan)
        if config.parameters:
            from coalescence.run.drawing.transfer import notes_from_fit

            fit = read_fit_folder(config.parameters)
            ledger.add(fit.key, fit.files)
            plan.notes = notes_from_fit(plan, fit, has_species=request.has_species)
    # A forward run's map is closed or periodic, and a resumed run has had the warning.
    if not config.forward and not request.resumed_with:
        warn_of_unchosen_boundary(model)
    return plan


def _strategy_for_draws(config: Config) -> str | None:
    """The only way in which ranks can share a run that draws values, or None if it draws none."""
    if not config.has_draws:
        return None
    if config.algorithm.parallelism not in ("auto", REPLICATES):
        raise InputError("algorithm.parallelism: ranks can only share out replicates that draw values. Remove the key.")
    return REPLICATES


def plan_for_censuses(request: Request, what: str, unused: Sequence[str] = ()) -> Plan:
    """The plan for a command that samples at times of its own, and has only communities to report.

    `what` names such a run, and `unused` are the other things that it leaves out.
    """
    sample = request.config.sample.model_copy(update={"times": (0.0,)})
    config = request.config.model_copy(update={"sample": sample})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"the \w+ algorithm leaves out")
        plan = plan_for(replace(request, config=config, strategy=REPLICATES))
    heard = [reporter for reporter in plan.reporters if reporter.detail.community or not reporter.detail.names]
    left_out = [*unused, *(reporter.name for reporter in plan.reporters if reporter not in heard)]
    if left_out:
        warn(f"{what} has only censuses of the community, and so leaves out: {', '.join(left_out)}.")
    plan.reporters = heard
    return plan


def read_request(
    source: ConfigSource, overrides: Mapping[str, Any] | None, reporters: Iterable[ReporterSource], team: Team
) -> Request:
    """Load a config. The request's team is of the processes that were given the same one."""
    source, classes = split_classes(source)
    with team.together():
        if source == STANDARD_INPUT:  # only the first rank has the standard input
            config = team.lead(lambda: load_config(source, overrides))
        else:
            config = load_config(source, overrides)
    team = agreeing(team, config.plain() if team.size > 1 else None)
    return Request(config, name_of(source), files_of(source), [*classes, *reporters], team)


def make_plan(
    source: ConfigSource,
    overrides: Mapping[str, Any] | None = None,
    reporters: Iterable[ReporterSource] = (),
    team: Team | None = None,
    command: str = "simulate",
) -> Plan:
    """The plan of a config as it stands, for a command that changes nothing in between."""
    request = read_request(source, overrides, reporters, team or Team())
    with request.team.together(), naming_config(source):
        warn_of_unread(command, overrides or (), request.config)
        return plan_for(request)
