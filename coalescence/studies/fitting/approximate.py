"""Fitting by approximate Bayesian computation: which runs to make, and what to conclude from them."""

import math
import warnings
from typing import Any

import numpy as np
from scipy.stats import qmc

from coalescence.backends.threads import Threads
from coalescence.errors import InputError, note
from coalescence.events.table import Table
from coalescence.files import quoted, write_csv
from coalescence.frozen.fitting import (
    DEFAULT_WORK,
    FEWEST_HITS,
    FEWEST_RATES,
    FIRST_RUNS,
    MOST_FITTED_RATES,
    MOST_RUNS,
    RATES_PER_DECADE,
    SCREENED_RATES,
    SCREENED_RUNS,
)
from coalescence.kernels.jit import Floats
from coalescence.kernels.random import stream
from coalescence.kernels.streams import Stream
from coalescence.run.jobs.driver import ActiveJob, Driver, Listener, Progress
from coalescence.run.memory import check_memory, jobs_that_fit, memory_per_job
from coalescence.run.plan import Plan
from coalescence.run.results.output import OutputFolder
from coalescence.studies.fitted import LEVEL, Fit, Interval, caveats_about, parameter_of
from coalescence.studies.fitting.posterior import Rows, posterior
from coalescence.studies.fitting.ranges import Range, values_at
from coalescence.studies.fitting.screening import ScreenedTrial
from coalescence.studies.fitting.statistics import Statistic, scaled
from coalescence.studies.fitting.trial_journal import TrialJournal
from coalescence.studies.fitting.trials import Band, Trial, Tried
from coalescence.studies.study import Study, naming_values


class Trials:
    """Run n always has the same parameters and seed, so a larger budget only adds runs."""

    def __init__(
        self, study: Study, ranges: list[Range], middle: Plan, observed: list[Statistic], folder: OutputFolder
    ) -> None:
        self.study = study
        self.ranges = ranges
        self.observed = observed
        self.rate = next((n for n, fitted in enumerate(ranges) if fitted.key == "speciation"), None)
        if self.rate is None:
            decades = 0.0
        else:
            decades = math.log10(ranges[self.rate].high / ranges[self.rate].low)
        self.screens = middle.traits.coarsens
        if self.rate is None:
            self.rates = 1
        elif self.screens:
            self.rates = SCREENED_RATES
        else:
            self.rates = int(np.clip(RATES_PER_DECADE * decades, FEWEST_RATES, MOST_FITTED_RATES))
        self.band = Band.around(int(observed[0].value))
        self.seed = middle.config.seed or 0
        self.key = int(stream(self.seed, Stream.FIT))
        self.threads = middle.config.algorithm.threads or study.team.cores
        bytes_each = memory_per_job(middle) + 4 * self.rates * next(iter(middle.samples.values())).size
        fitting = jobs_that_fit(bytes_each, self.threads, study.team.ranks_on_node)
        self.side_by_side = 0 if middle.traits.on_gpu else fitting
        self.count = 0
        self.points = np.empty((0, len(ranges)))
        self.tried: dict[int, Tried] = {}
        self.journal = TrialJournal(folder, middle, study.lists)
        self.earlier = study.team.lead(self.journal.read)  # by an attempt that did not end
        if self.earlier:
            note(f"fit: {len(self.earlier):,} of its runs were done already, and are used again.")

    def positions(self, number: int) -> Floats:
        """[rate, key]."""
        positions = np.tile(self.points[number], (self.rates, 1))
        if self.rate is not None:
            positions[:, self.rate] = (positions[:, self.rate] + np.arange(self.rates)) / self.rates
        return positions

    def start(self, number: int, workers: Threads) -> ActiveJob:
        rows = [values_at(self.ranges, position) for position in self.positions(number)]
        values = rows[0] | ({} if self.rate is None else {"speciation": [row["speciation"] for row in rows]})
        with naming_values(rows[0]):
            config = self.study.config(values | {"seed": int(stream(self.key >> 1, number)) >> 2, "replicates": 1})
            plan = self.study.plan(config.model_copy(update={"reporters": ()}))
            check_memory(plan)
            plan.take_gpu()
        kind = ScreenedTrial if self.screens else Trial
        return kind(number, Threads(1), plan, self.band)  # one thread, so that its steps are the same everywhere

    @property
    def runs(self) -> int:
        return sum(tried.runs for tried in self.tried.values())

    def remaining_in(self, unstarted: int) -> int:
        return 0

    def _keep(self, job: ActiveJob) -> None:
        assert isinstance(job, Trial | ScreenedTrial)
        self.tried[job.number] = job.tried
        self.journal.add(job.number, job.tried)

    def run_to(self, count: int, expected: int, progress: Listener | None) -> None:
        team = self.study.team
        first = self.count
        self.count = count
        with warnings.catch_warnings(action="ignore"):  # that the count is no power of two
            self.points = qmc.Sobol(len(self.ranges), rng=np.random.default_rng(self.key)).random(count)
        known = {number: tried for number, tried in self.earlier.items() if first <= number < count}
        self.tried |= known
        numbers = range(first + team.rank, count, team.size)
        driver = Driver(self, numbers, {number: [] for number in known}, self.side_by_side or 1)
        driver.on_finish = self._keep

        def show(now: Progress) -> None:
            done = first + round(now.done * count)
            if progress:
                each = self.runs / len(self.tried) if self.tried else 1
                progress(Progress(done / expected, round((expected - done) * each), 0))

        self.study.drive(driver, show)
        self.tried = dict(sorted({n: tried for share in team.share(self.tried) for n, tried in share.items()}.items()))

    def _write_runs(self) -> None:
        rows = []
        for number, tried in self.tried.items():
            for positions, bounds in zip(self.positions(number), tried.richness, strict=True):
                values = [fitted.rounded(position) for fitted, position in zip(self.ranges, positions, strict=True)]
                rows.append([number, *values, *bounds])
        header = ["run", *(fitted.key for fitted in self.ranges), "least_richness", "most_richness"]
        write_csv(self.journal.table, header, rows)

    def _too_few(self, hits: int) -> InputError:
        """A run that was sure to miss was cut short, so only bounds on its richness are known."""
        self.study.team.lead(self._write_runs)
        bounds = [pair for tried in self.tried.values() for pair in tried.richness]
        poorer = sum(most < self.band.low for _, most in bounds)
        richer = len(bounds) - poorer - sum(len(tried.statistics) for tried in self.tried.values())
        if hits or (poorer and richer):
            budget = math.ceil(1.5 * self.runs * FEWEST_HITS / max(hits, 1))
            remedy = f"Narrow the ranges, or raise --budget to about {budget}"
        else:
            remedy = f"Move the ranges towards {'more' if poorer else 'fewer'} species"
        return InputError(
            f"fit: only {hits} of {self.runs:,} runs came near the census's {self.observed[0].value:,} species, and "
            f"it takes {FEWEST_HITS}. Of their {len(bounds):,} simulations, {poorer:,} had too few species and "
            f"{richer:,} too many.\n{remedy}. The runs are listed in {self.journal.table}. With the same ranges, "
            f"--seed {self.seed} and --output {quoted(self.journal.table.parent)}, they are used again."
        )

    def rows(self) -> Rows:
        hits = [
            (number * self.rates + rate if self.screens else number, self.positions(number)[rate], statistics)
            for number, tried in self.tried.items()
            for rate, statistics in tried.statistics.items()
        ]
        if len({number for number, _, _ in hits}) < FEWEST_HITS:
            raise self._too_few(len({hit[0] for hit in hits}))
        if {len(statistics) for _, _, statistics in hits} != {len(self.observed)}:
            raise InputError("fit: a fitted key changes how the plots lie. Give it one value, outside [fit].")
        positions = np.array([hit[1] for hit in hits])
        return Rows(np.array([hit[0] for hit in hits]), positions, np.array([scaled(hit[2]) for hit in hits]))


def _spend(trials: Trials, progress: Listener | None) -> None:
    """Make the runs that `DEFAULT_WORK` pays for, in a few rounds, since only the first show what one costs."""
    count = FIRST_RUNS
    expected = MOST_RUNS
    while count > 1.05 * trials.count:
        trials.run_to(count, expected, progress)
        work = sum(tried.work for tried in trials.tried.values())
        expected = min(int(DEFAULT_WORK * count / work), MOST_RUNS)
        count = min(expected, 4 * count)


def _screen(trials: Trials, budget: int | None, progress: Listener | None) -> None:
    """In rounds, since only the trials show how many runs each has."""
    wanted = budget or SCREENED_RUNS
    count = min(FIRST_RUNS, 1 + wanted // FIRST_RUNS)
    expected = 4 * count
    while count > trials.count:
        trials.run_to(count, expected, progress)
        work = sum(tried.work for tried in trials.tried.values())
        expected = math.ceil(wanted * count / trials.runs)
        if budget is None:
            expected = min(expected, int(DEFAULT_WORK * count / work))
        count = min(expected, 4 * count)


def fit_approximately(trials: Trials, budget: int | None, progress: Listener | None) -> tuple[Fit, Floats]:
    """And the positions of its estimates."""
    if trials.screens:
        _screen(trials, budget, progress)
    elif budget is None:
        _spend(trials, progress)
    else:
        trials.run_to(int(budget), int(budget), progress)
    rows = trials.rows()
    ranges = trials.ranges
    draws, adjusted = trials.study.team.lead(
        lambda: posterior(rows, scaled(trials.observed), [statistic.group for statistic in trials.observed])
    )
    ends = np.quantile(draws, [0.5, (1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0, method="weibull")
    if not adjusted:  # the middles of so few need not go together
        ends = np.array([draws[0], draws.min(axis=0), draws.max(axis=0)])
    parameters = {
        fitted.key: parameter_of(fitted, Interval(*column)) for fitted, column in zip(ranges, ends.T, strict=True)
    }
    hits = len(np.unique(rows.runs))
    notes = caveats_about(parameters)
    if not adjusted:
        notes.append("The census is unlike every simulation, so the estimates are simply those of the nearest runs.")
    if hits < 100:
        notes.append(f"Only {hits} runs came near the census's richness. A larger --budget makes the intervals surer.")
    details: dict[str, Any] = {
        "seed": trials.seed,
        "budget": trials.runs,
        "simulations": trials.count * trials.rates,
    }
    details |= {"runs_near_census": hits, "draws": len(draws), "adjusted": adjusted}
    table = Table(
        {
            fitted.key: np.array([fitted.rounded(at) for at in column])
            for fitted, column in zip(ranges, draws.T, strict=True)
        }
    )
    return Fit("approximate Bayesian computation", parameters, notes, details=details, posterior=table), ends[0]
