"""The bank of runs that a fit learns from: which runs to make, and what they found."""

import contextlib
import functools
import json
import math
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import qmc

from coalescence.backends.threads import Threads
from coalescence.config.ranges import Range
from coalescence.errors import naming_values, note
from coalescence.events.log.manifest import digest_of
from coalescence.frozen.fitting import (
    DEFAULT_WORK,
    FEWEST_RATES,
    FIRST_RUNS,
    MOST_FITTED_RATES,
    MOST_RUNS,
    RATES_PER_DECADE,
    SCREENED_RATES,
    SCREENED_RUNS,
)
from coalescence.kernels.jit import Floats
from coalescence.kernels.random import drawn_seed, stream
from coalescence.kernels.streams import Stream
from coalescence.run.jobs.driver import ActiveJob, Progress
from coalescence.run.memory import check_memory, jobs_that_fit, memory_per_job
from coalescence.run.plan import Plan
from coalescence.run.planning.planner import Request, plan_for
from coalescence.run.results.output import FIT_JOURNALS, STAGING
from coalescence.studies.fitting.ranges import values_at
from coalescence.studies.fitting.screening import ScreenedTrial
from coalescence.studies.fitting.statistics import Measure
from coalescence.studies.fitting.trials import Band, Trial, Tried
from coalescence.studies.running.folder import WHOLE
from coalescence.studies.running.jobs import Job, JobResult, PreparedRun, Recipe
from coalescence.studies.running.runner import Runner, Stopped

GROWTH = 4  # the most by which one round multiplies the number of trials


@dataclass(frozen=True)
class Survey:
    """What a bank's runs look for, and what they measure. A prediction has a subclass of its own."""

    band: Band
    measure: Measure
    screens: bool  # with a pilot run, after which each rate that is near gets a run of its own
    screened_rates: int = SCREENED_RATES
    screened_runs: int = SCREENED_RUNS  # without a budget
    work: float = DEFAULT_WORK  # the most seconds of one core, without a budget

    def start(self, number: int, plan: Plan) -> Trial | ScreenedTrial:
        kind = ScreenedTrial if self.screens else Trial
        # On one thread, so that its steps are the same everywhere.
        return kind(number, Threads(1), plan, self.band, self.measure)


class PreparedTrial(PreparedRun):
    """One trial's values, with its model built."""

    def __init__(self, survey: Survey, request: Request) -> None:
        self.survey = survey
        self.plan = plan_for(request)
        check_memory(self.plan)
        self.plan.take_gpu()

    def side_by_side(self, threads: int, ranks_on_node: int) -> int:
        """How many trials fit in memory at once. On a GPU they run one by one, on the main thread."""
        rates = len(self.plan.config.speciation)
        sample = next(iter(self.plan.samples.values()))
        for_species = 4 * rates * sample.size  # each individual's, at each rate
        bytes_each = memory_per_job(self.plan) + for_species
        return 0 if self.plan.traits.on_gpu else jobs_that_fit(bytes_each, threads, ranks_on_node)

    def start(self, number: int, workers: Threads, folder: Path) -> ActiveJob:
        return self.survey.start(number, self.plan)

    def result_of(self, job: ActiveJob, folder: Path) -> JobResult:
        assert isinstance(job, Trial | ScreenedTrial)
        return JobResult([job.tried], {})

    def description(self) -> dict[str, Any]:
        return {}


class Bank:
    """The trials of a fit. Trial n always has the same values and seed, so a larger budget only adds trials.

    A trial is one point in the ranges of the other keys, with many speciation rates if that key is fitted.
    """

    remaining_in_a_job = 0

    def __init__(self, runner: Runner, ranges: list[Range], middle: Plan, survey: Survey) -> None:
        """Start an empty bank. `middle` is the plan of a run in the middle of all the ranges, with the fit's seed."""
        self.runner = runner
        self.ranges = ranges
        self.survey = survey
        self.band = survey.band
        self.screens = survey.screens
        keys = [fitted.key for fitted in ranges]
        self.rate_axis = keys.index("speciation") if "speciation" in keys else None
        self.rates = self._rates_per_trial()
        self.seed = middle.config.seed or 0
        self.stream = int(stream(self.seed, Stream.FIT))
        self.job_count = 0
        self.points = np.empty((0, len(ranges)))  # [trial, key]
        self.tried: dict[int, Tried] = {}  # of the first `job_count` trials, those that are done
        runner.team.lead(lambda: _take_over_released_trials(runner, middle))
        if runner.batch == WHOLE and (earlier := len(runner.finished())):
            note(f"{runner.study.command}: {earlier:,} of its runs were done already, and are used again.")

    def _rates_per_trial(self) -> int:
        """How many speciation rates each trial tries."""
        if self.rate_axis is None:
            return 1
        if self.screens:
            return self.survey.screened_rates
        speciation = self.ranges[self.rate_axis]
        decades = math.log10(speciation.high / speciation.low)
        return int(np.clip(RATES_PER_DECADE * decades, FEWEST_RATES, MOST_FITTED_RATES))

    def positions(self, number: int) -> Floats:
        """The positions in the ranges of a trial's simulations, as [rate, key]."""
        positions = np.tile(self.points[number], (self.rates, 1))
        if self.rate_axis is not None:
            # The rates divide their range evenly, and the trial's point says where in its part each lies.
            positions[:, self.rate_axis] = (positions[:, self.rate_axis] + np.arange(self.rates)) / self.rates
        return positions

    def job(self, number: int) -> Job:
        """The job of a trial, whose values and seed follow from its number."""
        by_rate = [values_at(self.ranges, position) for position in self.positions(number)]
        seed = drawn_seed(self.stream >> 1, number)  # shifted, since seeds have fewer bits than streams
        values = by_rate[0] | {"seed": seed, "replicates": 1}
        if self.rate_axis is not None:
            values["speciation"] = [row["speciation"] for row in by_rate]
        study = self.runner.study
        with naming_values(by_rate[0]):
            config = study.config(values).model_copy(update={"reporters": ()})
        prepare = functools.partial(PreparedTrial, self.survey)
        request = Request(config, study.name, [], [])
        return Job(Recipe(prepare, request, by_rate[0]), number, 0, Path())

    @property
    def runs(self) -> int:
        """How many runs have been made. A screened trial makes several."""
        return sum(tried.runs for tried in self.tried.values())

    def fill(self, budget: int | None) -> bool:
        """Make the runs that a budget pays for. Returns False in a batch that leaves the conclusion to another."""
        self._spend(budget)
        if self.runner.batch == WHOLE:
            return True
        # Each batch has judged by the runs that it saw how many are wanted. The last makes any that are missing.
        if not self.runner.concludes(f"budget-{budget}"):
            return False
        self._spend(budget)
        return True

    def _spend(self, budget: int | None) -> None:
        """Run in rounds, since only the first trials show what one costs, and how many runs it has."""
        self.job_count = 0
        if self.screens:
            runs = budget or self.survey.screened_runs
            count = min(FIRST_RUNS, 1 + runs // FIRST_RUNS)
            expected = GROWTH * count
        else:
            count = budget or FIRST_RUNS
            expected = budget or MOST_RUNS
        worthwhile_growth = 1.0 if self.screens else 1.05
        while count > worthwhile_growth * self.job_count:
            self._run_to(count, expected)
            expected = self._trials_wanted(budget) if self.tried else count
            count = min(expected, GROWTH * count)

    def _trials_wanted(self, budget: int | None) -> int:
        """How many trials the budget pays for, as judged from those so far."""
        work = sum(tried.work for tried in self.tried.values())
        affordable = int(self.survey.work * len(self.tried) / work)
        if not self.screens:
            return budget or min(affordable, MOST_RUNS)
        wanted = math.ceil((budget or self.survey.screened_runs) * len(self.tried) / self.runs)
        return wanted if budget else min(wanted, affordable)

    def _run_to(self, count: int, expected: int) -> None:
        """Run this process's share of the first `count` trials. Progress is shown as a share of the `expected`."""
        runner = self.runner
        self.job_count = count
        with warnings.catch_warnings(action="ignore"):  # that the count is no power of two
            self.points = qmc.Sobol(len(self.ranges), rng=np.random.default_rng(self.stream)).random(count)
        runs_each = self.runs / len(self.tried) if self.tried else 1

        def show(now: Progress) -> None:
            done = round(now.done * count)
            if runner.call.progress:
                runner.call.progress(Progress(done / expected, round((expected - done) * runs_each), 0))

        first = runner.preparer.prepared(self.job(0).recipe)
        side_by_side = first.side_by_side(runner.threads, runner.team.ranks_on_node)
        if not runner.run(self, runner.share_of(count), set(runner.finished()), side_by_side, show):
            raise Stopped
        entries = sorted(runner.finished().items())
        self.tried = {number: Tried.from_json(*entry["results"]) for number, entry in entries if number < count}


def _take_over_released_trials(runner: Runner, middle: Plan) -> None:
    """Add to the journal the trials that version 0.3 left in an unfinished fit of this very config."""
    if not runner.journal.output or middle.was_wrong_in_0_3:
        return
    model = {key: value for key, value in middle.settings.items() if key not in ("output", "algorithm")}
    provenance = middle.provenance | {"versions": middle.provenance["versions"] | {"coalescence": "0.3.0"}}
    identity = digest_of([model, middle.config.algorithm.kind, runner.study.lists, provenance])[:16]
    done = runner.journal.finished()
    for path in (runner.journal.output / STAGING / FIT_JOURNALS).glob(f"{identity}-*.jsonl"):
        for line in path.read_bytes().splitlines():
            with contextlib.suppress(ValueError):  # the last line may have been cut off
                number, *tried = json.loads(line)
                if number not in done:
                    runner.journal.add({"job": number, "run": number, "results": [tried], "files": {}}, {})
