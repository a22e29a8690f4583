"""Roughly how long the other commands would take that a config has tables for."""

import contextlib
import statistics
import warnings

from coalescence.backends.team import Team
from coalescence.config.sources import ConfigSource
from coalescence.errors import InputError
from coalescence.frozen.fitting import (
    DEFAULT_WORK,
    MOST_RUNS,
    MOST_SEARCHING_RUNS,
    SCREENED_RUNS,
    SECONDS_PER_COARSE_INDIVIDUAL,
    SECONDS_PER_COARSE_RUN,
    SECONDS_PER_TRIAL,
    SETTLING_RUNS,
    is_calibration,
)
from coalescence.maps.ledger import recording
from coalescence.run.check import START_UP_SECONDS, run_seconds
from coalescence.run.plan import Plan
from coalescence.studies.running.combinations import Combinations
from coalescence.studies.running.study import Call, Values, opened_study
from coalescence.studies.sweeps.commands import SimulateCommand

SECONDS_PER_REPLACEMENT = 2.5e-8
FIT_START_UP_SECONDS = 4.0  # with its regressions and the runs of its best model


def _tracing_seconds(plan: Plan) -> float:
    """The time of a plan's run, without its start-up."""
    return run_seconds(plan, plan.algorithm, plan.config.edition) - START_UP_SECONDS


def _sweep_seconds(source: ConfigSource, overrides: Values) -> float:
    """The time of a sweep, as judged from a few of its combinations."""
    with opened_study("sweep", source, overrides, (), Call(comm=Team())) as study:
        combinations = Combinations(study, SimulateCommand())
        typical = [combinations.configs[run] for run in combinations.spread_evenly()]
        each = [_tracing_seconds(study.plan(config)) for config in typical]
    return START_UP_SECONDS + statistics.fmean(each) * len(combinations.configs)


def _fit_seconds(plan: Plan) -> float:
    """The time of a fit of a spatial model, at its default budget."""
    config = plan.config
    if is_calibration(len(config.fit or ()), has_census=config.has_census):  # which makes a few runs in turn
        runs = MOST_SEARCHING_RUNS + SETTLING_RUNS
        return START_UP_SECONDS + runs * _tracing_seconds(plan) / config.replicates

    size = next(iter(plan.samples.values())).size
    if plan.traits.coarsens:
        work = SCREENED_RUNS * (SECONDS_PER_COARSE_RUN + SECONDS_PER_COARSE_INDIVIDUAL * size)
    else:
        work = MOST_RUNS * (SECONDS_PER_TRIAL + _tracing_seconds(plan) / config.replicates)
    return FIT_START_UP_SECONDS + min(work, DEFAULT_WORK) / plan.threads


def _forward_seconds(plan: Plan, duration: float) -> float:
    """The time of a forward run: tracing its first community, and then replacing individuals."""
    today = plan.model.epochs[0]
    replacements = today.population * today.rules.fastest * duration * plan.config.replicates
    side_by_side = min(plan.config.replicates, plan.threads)
    return START_UP_SECONDS + _tracing_seconds(plan) + replacements * SECONDS_PER_REPLACEMENT / side_by_side


def study_seconds(plan: Plan, source: ConfigSource, overrides: Values) -> dict[str, float]:
    """The seconds that each other command would take. `plan` is that of one run."""
    config = plan.config
    found = {}
    if config.forward:
        found["forward"] = _forward_seconds(plan, config.forward.duration)
    if config.fit and config.scenario.kind in ("almost-infinite", "spatially-explicit"):
        found["fit"] = _fit_seconds(plan)
    if config.sweep and not (config.forward or config.futures or config.compare or config.genetics):
        # Whatever is wrong with another combination is for `sweep` to say.
        with (
            contextlib.suppress(InputError),
            warnings.catch_warnings(action="ignore"),
            recording(merged=False, quiet=True),
        ):
            found["sweep"] = _sweep_seconds(source, overrides)
    return found
