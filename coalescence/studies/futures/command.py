"""`compare`, as the runner runs it: alone, or for each combination of a sweep."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from coalescence.backends.threads import Threads
from coalescence.config.load import load_config, read_table
from coalescence.config.schema import Config
from coalescence.errors import InputError, warn
from coalescence.events.records import Detail
from coalescence.maps.ledger import recording
from coalescence.resources import require_memory
from coalescence.run.jobs.driver import ActiveJob
from coalescence.run.memory import START_UP_BYTES, jobs_that_fit
from coalescence.run.summary import Summary
from coalescence.studies.futures.job import CompareJob
from coalescence.studies.futures.parameters import Draws, draws_for, read_draws, warn_of_other_model
from coalescence.studies.futures.plan import (
    DEFAULT_REPLICATES,
    ComparePlan,
    check_comparable,
    compare_plan_for,
    horizons_of,
)
from coalescence.studies.futures.results.publishing import publish_comparisons
from coalescence.studies.running.command import Command, Finished, PlannedRun
from coalescence.studies.study import Study, Values, naming_values


def draws_of(config: Config) -> Draws | None:
    return read_draws(config.compare.parameters) if config.compare and config.compare.parameters else None


def defaults_for(table: dict[str, Any]) -> dict[str, Any]:
    """The values that a comparison adds to a config's own: its number of replicates, and a fit's estimates."""
    draws = draws_for(table)
    return {"replicates": table.get("replicates", DEFAULT_REPLICATES)} | (draws.estimates if draws else {})


def check_fits_memory(compared: ComparePlan, ranks_on_node: int = 1) -> None:
    needed = compared.memory + START_UP_BYTES
    others = min(ranks_on_node, compared.plan.config.replicates) - 1
    remedy = "Give fewer horizons, lower sample.fraction, or sample only the part of the map that matters."
    require_memory(needed, "sample: this comparison", remedy, others * needed)


class PlannedComparison(PlannedRun):
    """With a fit, its plan is that of the estimates, and each replicate makes another."""

    def __init__(self, study: Study, config: Config) -> None:
        self.study = study
        self.config = config
        self.compared = compare_plan_for(study.request(config))
        self.plan = self.compared.plan
        with recording() as ledger:
            self.draws = draws_of(config)
        self.plan.ledger.merge(ledger)
        if self.draws:
            warn_of_other_model(self.draws, config)
        check_fits_memory(self.compared, study.team.ranks_on_node)
        self.plan.take_gpu()

    @property
    def detail(self) -> Detail:
        return Detail(community=True)

    def side_by_side(self, threads: int) -> int:
        if self.plan.traits.on_gpu:  # which is called from the main thread alone
            return 0
        return jobs_that_fit(self.compared.memory, threads, self.study.team.ranks_on_node)

    def start(self, number: int, workers: Threads, folder: Path) -> ActiveJob:
        if not self.draws:
            return CompareJob(self.compared, number, workers, folder, {})
        drawn = self.draws.for_seed((self.config.seed or 0) + number)
        with naming_values(drawn):
            compared = compare_plan_for(self.study.request(load_config(self.config, drawn)))
            check_fits_memory(compared, self.study.team.ranks_on_node)
        return CompareJob(compared, number, workers, folder, drawn)

    def files_of(self, job: ActiveJob, folder: Path) -> Iterable[Path]:
        assert isinstance(job, CompareJob)
        return job.files()


class CompareCommand(Command):
    name = "compare"

    def config(self, study: Study, values: Values) -> Config:
        defaults = defaults_for(read_table(study.table, values))
        for key in defaults.keys() - {"replicates"}:
            if key in values:
                raise InputError(f"sweep: {key} would have no effect, since compare.parameters gives it. Remove it.")
            if key in study.overridden:
                warn(f"{key}: it has no effect, since compare.parameters gives that key its values.")
        config = study.config(dict(values) | defaults)
        check_comparable(config)
        return config

    def files(self, config: Config) -> list[Path]:
        draws = draws_of(config)
        return config.files(comparing=True) + (draws.files if draws else [])

    def identity(self, config: Config, study: Study) -> Any:
        settings = config.plain()
        if not study.lists:  # then a job's number is its replicate's, so more can be added later
            del settings["replicates"]
        return [self.name, settings]

    def remaining_in_a_job(self, config: Config) -> int:
        futures = 1 + len(config.futures or ())
        return len(config.speciation) * futures * len(horizons_of(config))

    def planned(self, study: Study, config: Config) -> PlannedRun:
        return PlannedComparison(study, config)

    def publish(self, finished: Finished, drafts: Path) -> Summary:
        def plan_of(run: int) -> ComparePlan:
            planned = finished.combinations.planned(run, finished.seed)
            assert isinstance(planned, PlannedComparison)
            return planned.compared

        return publish_comparisons(finished, plan_of, drafts)
