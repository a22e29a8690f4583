"""`compare`, as the runner runs it: alone, or for each combination of a sweep."""

import itertools
import math
from pathlib import Path
from typing import Any

from coalescence.backends.threads import Threads
from coalescence.config.fit_folder import FitFolder, read_fit_folder
from coalescence.config.load import read_table, value_at
from coalescence.config.schema import Config
from coalescence.config.usage import is_among
from coalescence.errors import InputError, naming_values, warn
from coalescence.events.records import Detail
from coalescence.resources import require_memory
from coalescence.run.drawing.draws import Draws
from coalescence.run.drawing.transfer import notes_from_fit
from coalescence.run.jobs.driver import ActiveJob
from coalescence.run.memory import START_UP_BYTES, jobs_that_fit
from coalescence.run.planning.planner import Request
from coalescence.run.summary import Summary
from coalescence.studies.futures.job import CompareJob
from coalescence.studies.futures.landscapes.past import since_of
from coalescence.studies.futures.landscapes.variants import both_adds_and_removes
from coalescence.studies.futures.plan import (
    DEFAULT_REPLICATES,
    ComparePlan,
    check_comparable,
    compare_plan_for,
    horizons_of,
)
from coalescence.studies.futures.results.brief import widest_headline
from coalescence.studies.futures.results.combining import combine_comparisons
from coalescence.studies.futures.results.comparison import Comparison
from coalescence.studies.futures.results.layers import layers_file
from coalescence.studies.running.command import Command, Finished
from coalescence.studies.running.jobs import JobResult, PreparedRun
from coalescence.studies.running.journals import Combined
from coalescence.studies.running.study import Study, Values

MOST_REPLICATES = 1000  # by default, for a precision
OLD_KEY = "compare.parameters"  # which does for a comparison what `parameters` does for every command
# All replicates must have the same maps, plots and dates.
_ONE_FOR_ALL_FITTED = ("scenario.grid", "scenario.turnover", "generation", "sample")
_ONE_FOR_ALL_UNCERTAIN = ("scenario.grid", "compare", "sample")


def _fit_named_in_table(config: Config) -> FitFolder | None:
    """The fit that `compare.parameters` names, if any."""
    place = config.compare.parameters if config.compare else None
    return read_fit_folder(place, OLD_KEY) if place else None


def _draws_of(config: Config) -> Draws | None:
    """What a comparison's replicates draw, if anything. It refuses keys that they must all share."""
    fit = _fit_named_in_table(config)
    if not (fit or config.has_draws):
        return None
    draws = Draws(config, fit)
    for key in draws.fit.estimates if draws.fit else ():
        if is_among(key, _ONE_FOR_ALL_FITTED):
            raise InputError(f"parameters: {key} must be the same in all replicates. Fit again with that key fixed.")
    for key in draws.choices:
        if is_among(key, _ONE_FOR_ALL_UNCERTAIN):
            raise InputError(f"uncertain: {key} must be the same in all replicates. List it in [sweep] instead.")
    return draws


def defaults_for(table: dict[str, Any]) -> dict[str, Any]:
    """The values that a comparison adds to a config's own: its number of replicates, and a fit's estimates."""
    place = value_at(table, OLD_KEY)
    estimates = {} if place is None else read_fit_folder(place, OLD_KEY).estimates
    return {"replicates": table.get("replicates", DEFAULT_REPLICATES)} | estimates


def _layout_of(compared: ComparePlan) -> list[object]:
    """What all replicates must share, for their results to be added up."""
    names = [future.name for future in compared.futures] + [patch.name for patch in compared.patch_set.patches]
    return [compared.plan.model.grid[:2], names, len(compared.horizons), len(compared.plan.config.speciation)]


def check_fits_memory(compared: ComparePlan, ranks_on_node: int = 1) -> None:
    needed = compared.memory + START_UP_BYTES
    others = min(ranks_on_node, compared.plan.config.replicates) - 1
    remedy = "Give fewer horizons, lower sample.fraction, or sample only the part of the map that matters."
    require_memory(needed, "sample: this comparison", remedy, others * needed)


class PreparedComparison(PreparedRun):
    """A comparison that is ready to run. With draws, each replicate makes a plan of its own values."""

    def __init__(self, request: Request) -> None:
        self.compared = compare_plan_for(request)
        self.plan = self.compared.plan
        self.draws = _draws_of(self.plan.config)
        if fit := _fit_named_in_table(request.config):
            self.plan.ledger.add(fit.key, fit.files)
            self.plan.notes = notes_from_fit(self.plan, fit)
        check_fits_memory(self.compared)
        self.plan.take_gpu()

    @property
    def detail(self) -> Detail:
        return Detail(community=True)

    def side_by_side(self, threads: int, ranks_on_node: int) -> int:
        check_fits_memory(self.compared, ranks_on_node)
        if self.plan.traits.on_gpu:  # which is called from the main thread alone
            return 0
        return jobs_that_fit(self.compared.memory, threads, ranks_on_node)

    def start(self, number: int, workers: Threads, folder: Path) -> ActiveJob:
        if not self.draws:
            return CompareJob(self.compared, number, workers, folder)
        request = self.draws.request(self.plan, number)
        with naming_values(request.drawn or {}):
            compared = compare_plan_for(request)
            check_fits_memory(compared)
            if _layout_of(compared) != _layout_of(self.compared):
                raise InputError(
                    "uncertain: all replicates must have the same grid, futures and patches, and as many horizons and "
                    "speciation rates. Give those in full, or list this key in [sweep] instead."
                )
        return CompareJob(compared, number, workers, folder)

    def result_of(self, job: ActiveJob, folder: Path) -> JobResult:
        assert isinstance(job, CompareJob)
        arrays = {layers_file(job.seed): job.layers()._asdict()}
        return JobResult([vars(result) for result in job.results], arrays, job.files())

    def was_wrong_in_0_3(self) -> bool:
        """Whether version 0.3 would have filled new places here from the trees that the same change felled."""
        past = [epoch.demes for epoch in self.plan.model.epochs]
        in_history = any(both_adds_and_removes(*pair) for pair in itertools.pairwise(past))
        return in_history or self.compared.variants.swaps_places or super().was_wrong_in_0_3()


class CompareCommand(Command):
    """What the runner needs to know of `compare`: its config, its files, and how its replicates are combined."""

    name = "compare"

    def __init__(self, precision: float | None = None, most_replicates: int = MOST_REPLICATES) -> None:
        """With a `precision`, replicates are added until every headline is known to within so many species."""
        self.precision = precision
        self.most_replicates = most_replicates

    @property
    def may_want_more(self) -> bool:
        return self.precision is not None

    def wants_more(self, summary: Summary) -> Values | None:
        """A larger number of replicates, if the headlines are not yet as precise as was asked."""
        assert isinstance(summary, Comparison)
        assert self.precision
        replicates = summary.config["replicates"]
        widest = widest_headline(summary)
        if widest <= self.precision or replicates >= self.most_replicates:
            return None
        # An interval narrows with the square root of the replicates.
        needed = 1.05 * (widest / self.precision) ** 2
        # A few replicates judge the scatter badly, so each round adds only so many.
        growth = min(max(needed, 1.2), 4.0)
        return {"replicates": min(math.ceil(replicates * growth), self.most_replicates)}

    def _about_precision(self, comparison: Comparison) -> str:
        replicates = f"{comparison.config['replicates']:,} replicates"
        widest = widest_headline(comparison)
        if self.precision and widest <= self.precision:
            return f"With {replicates}, the species lost, owed and saved are all known to within {self.precision:g}."
        return (
            f"At the limit of {replicates}, the species lost, owed and saved are known only to within {widest:.2g}, "
            f"and not {self.precision:g}. Raise --max-replicates to carry on."
        )

    def config(self, study: Study, values: Values) -> Config:
        defaults = defaults_for(read_table(study.table, {**study.fixed, **values}))
        for key in defaults.keys() - {"replicates"}:
            if key in values:
                raise InputError(f"sweep: {key} would have no effect, since compare.parameters gives it. Remove it.")
            if key in study.overridden:
                warn(f"{key}: it has no effect, since compare.parameters gives that key its values.")
        config = study.config(dict(values) | defaults)
        check_comparable(config)
        if self.precision and config.algorithm.batch:
            raise InputError("--precision: no batch sees all the replicates. Give --replicates instead.")
        return config

    def files(self, config: Config) -> list[Path]:
        fit = _fit_named_in_table(config)
        return config.files(comparing=True) + (fit.files if fit else [])

    def identity(self, config: Config, study: Study) -> Any:
        settings = config.plain()
        if not study.lists:  # then a job's number is its replicate's, so more can be added later
            del settings["replicates"]
        return [self.name, settings]

    def remaining_in_a_job(self, config: Config) -> int:
        has_past = since_of(config) is not None
        futures = 1 + len(config.futures or ()) + has_past  # the baseline, the config's, and that without the history
        return len(config.speciation) * futures * len(horizons_of(config))

    def prepare(self, request: Request) -> PreparedRun:
        return PreparedComparison(request)

    def combine(self, finished: Finished) -> Combined[Summary]:
        def plan_of(run: int) -> ComparePlan:
            prepared = finished.prepared(run)
            assert isinstance(prepared, PreparedComparison)
            return prepared.compared

        return combine_comparisons(finished, plan_of, self._about_precision if self.precision else None)
