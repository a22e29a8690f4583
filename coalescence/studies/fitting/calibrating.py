"""Fitting one key to a richness, in about ten runs.

The search homes in by the secant method. It then makes a few more runs on either side, and draws a line through those
that are near.
"""

import functools
import math
from collections.abc import Generator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from coalescence.algorithms.stepper import Setup
from coalescence.analysis.measures.plots import plot_counts, reports_of, shares_in
from coalescence.backends.threads import Threads
from coalescence.config.ranges import Range
from coalescence.errors import InputError
from coalescence.events.records import Detail
from coalescence.frozen.fitting import CLOSE, LONGEST_STRIDE, MOST_SEARCHING_RUNS, POSTERIOR_DRAWS, SETTLING_RUNS
from coalescence.kernels.jit import Floats
from coalescence.kernels.random import drawn_seed
from coalescence.kernels.streams import Stream
from coalescence.run.jobs.backward import side_by_side
from coalescence.run.jobs.driver import ActiveJob, Progress
from coalescence.run.memory import check_memory
from coalescence.run.plan import Plan
from coalescence.run.planning.planner import Request, plan_for
from coalescence.studies.fitting.evidence import Evidence
from coalescence.studies.fitting.result import Fit, fit_from_draws
from coalescence.studies.fitting.statistics import Measure, scaled
from coalescence.studies.running.jobs import Job, JobResult, PreparedRun, Recipe
from coalescence.studies.running.runner import Runner, Stopped
from coalescence.studies.running.stepwise import StepwiseJob, traced

GRID = 20_001  # positions at which the posterior is worked out
GOLDEN_STEP = 0.6180339887  # the fractional part of the golden ratio
PRIOR_RUNS = 3  # the weight of theory's guess at the scatter, beside the runs' own


class _Run(StepwiseJob):
    """One simulation, which gives the logarithms of the statistics."""

    def __init__(self, number: int, workers: Threads, plan: Plan, measure: Measure) -> None:
        super().__init__(number, workers)
        self.plan = plan
        self.measure = measure
        self.logs: list[float] = []  # of the statistics

    def steps(self) -> Generator[None]:
        model = self.plan.model
        seed = self.plan.config.seed or 0
        ((time, sample),) = self.plan.samples.items()
        detail = Detail(community=bool(model.design.richness))
        (outcome,) = yield from traced(Setup(model, sample, time, seed, detail, self.workers, self.plan.algorithm))
        if outcome.community is not None and model.plots:
            counts = plot_counts(outcome.community, shares_in(outcome.community, model.plots), seed)
            self.logs = scaled(self.measure(reports_of(counts, model))).tolist()
        else:
            self.logs = [math.log(outcome.tally.richness)]


class _Prepared(PreparedRun):
    """One run's values, with its model built."""

    def __init__(self, measure: Measure, request: Request) -> None:
        self.measure = measure
        self.plan = plan_for(request)
        check_memory(self.plan)
        self.plan.take_gpu()

    def side_by_side(self, threads: int, ranks_on_node: int) -> int:
        return side_by_side(self.plan, threads)

    def start(self, number: int, workers: Threads, folder: Path) -> ActiveJob:
        return _Run(number, workers, self.plan, self.measure)

    def result_of(self, job: ActiveJob, folder: Path) -> JobResult:
        assert isinstance(job, _Run)
        return JobResult([job.logs], {})

    def description(self) -> dict[str, Any]:
        return {}


class Line(NamedTuple):
    """A straight line for the *gap*, which is log(richness ÷ observed richness), against the key's position."""

    middle: float  # the weighted mean of the runs' positions
    gap: float  # there
    slope: float

    def at(self, positions: Floats) -> Floats:
        return self.gap + self.slope * (positions - self.middle)

    @property
    def root(self) -> float:
        """The position in the range that comes nearest to the observed richness."""
        return float(np.clip(self.middle - self.gap / self.slope, 0, 1)) if self.slope else self.middle

    @classmethod
    def through(cls, positions: Floats, gaps: Floats, weights: Floats) -> "Line":
        """The line that fits some points best, by weighted least squares."""
        middle = np.average(positions, weights=weights)
        spread = weights @ (positions - middle) ** 2
        slope = weights @ ((positions - middle) * gaps) / spread if spread else 0.0
        return cls(float(middle), float(np.average(gaps, weights=weights)), float(slope))


class Calibration:
    """The runs that fit one key, each of which is chosen from the results of those before."""

    remaining_in_a_job = 1

    def __init__(self, runner: Runner, fitted: Range, seed: int, evidence: Evidence) -> None:
        self.runner = runner
        self.fitted = fitted
        self.seed = seed
        self.evidence = evidence
        self.observed = scaled(evidence.observed)
        # The variance of a neutral richness is about its mean, or a little less.
        self.scatter = 1 / math.sqrt(evidence.observed[0].value)
        self.close = max(CLOSE, 2 * self.scatter)  # a gap that counts as small
        self.positions: list[float] = []  # of each run
        self.gaps = np.empty((0, len(self.observed)))  # [run, statistic]: in logs, less the observed
        self.expected = MOST_SEARCHING_RUNS + SETTLING_RUNS  # runs, for the progress

    @property
    def job_count(self) -> int:
        return len(self.positions)

    @property
    def richness_gaps(self) -> Floats:
        """Each run's log(richness ÷ observed richness)."""
        return self.gaps[:, 0]

    def job(self, number: int) -> Job:
        """The job of a run, with the key at that run's position and a seed of its own."""
        study = self.runner.study
        values = {self.fitted.key: self.fitted.written(self.positions[number])}
        seed = drawn_seed(self.seed, Stream.FIT, number)
        config = study.config(values | {"seed": seed, "replicates": 1}).model_copy(update={"reporters": ()})
        recipe = Recipe(functools.partial(_Prepared, self.evidence.measure), Request(config, study.name), values)
        return Job(recipe, number, 0, Path())

    def _run(self, *positions: float) -> None:
        """Make a run at each of these positions, and bring `gaps` up to date."""
        runner = self.runner
        first = self.job_count
        self.positions += [round(min(max(position, 0.0), 1.0), 6) for position in positions]

        def show(now: Progress) -> None:
            if runner.call.progress:
                runner.call.progress(Progress(first / self.expected, self.expected - first, 0))

        prepared = runner.preparer.prepared(self.job(first).recipe)
        width = min(prepared.side_by_side(runner.threads, runner.team.ranks_on_node), len(positions))
        if not runner.run(self, runner.share_of(self.job_count), set(runner.finished()), width, show):
            raise Stopped
        entries = runner.finished()
        self.gaps = np.array([entries[number]["results"][0] for number in range(self.job_count)]) - self.observed

    def _secant(self) -> Line:
        """The line from the closest run so far to the closest other whose richness clearly differs."""
        gaps = self.richness_gaps
        closest, *others = np.argsort(np.abs(gaps), kind="stable").tolist()
        differing = [run for run in others if abs(gaps[run] - gaps[closest]) > 2 * self.close]
        farthest = max(others, key=lambda run: abs(self.positions[run] - self.positions[closest]))
        pair = [closest, differing[0] if differing else farthest]
        return Line.through(np.take(self.positions, pair), gaps[pair], np.ones(2))

    def _search(self) -> Line:
        """Run until a richness is close to the observed one, and return the secant there."""
        stride = 1.0
        if self.fitted.key == "speciation":  # from the top, since a rate that is far too low would take far too long
            stride = min(LONGEST_STRIDE / math.log10(self.fitted.high / self.fitted.low), 1.0)
            self._run(1.0)
            self._run(1.0 - stride / 2)
        else:
            self._run(0.25, 0.75)
        while np.abs(self.richness_gaps).min() > self.close and self.job_count < MOST_SEARCHING_RUNS:
            position = max(self._secant().root, min(self.positions) - stride)
            if position in (0.0, 1.0) and position in self.positions:  # the root lies past an end that has been tried
                break
            self._run(position)
        self._check_reached()
        return self._secant()

    def _check_reached(self) -> None:
        """Refuse a range in which every run has too few species, or every run too many."""
        gaps = self.richness_gaps
        closest = int(np.abs(gaps).argmin())
        are_on_one_side = len(set(np.sign(gaps))) == 1
        if abs(gaps[closest]) > self.close and are_on_one_side:
            richness = self.evidence.observed[0].value
            raise InputError(
                f"fit: no value of {self.fitted.key} in its range gives {richness:,.0f} species. The nearest is "
                f"{self.fitted.written(self.positions[closest])}, with {richness * math.exp(gaps[closest]):,.0f}.\n"
                "Widen the range. If that does not help, check the boundary, the density and the sample's size."
            )

    def _weights(self, centre: float, reach: float) -> Floats:
        """A weight for each run, which is about 1 within `reach` of the centre and falls fast beyond it."""
        distances = (np.array(self.positions) - centre) / (2 * reach)
        return np.asarray(np.exp(-(distances**4)) + 1e-12)

    def fit(self, budget: int | None) -> tuple[Fit, Floats]:
        """The fit, and the position of its estimate in its range."""
        line = self._search()
        # The further runs lie on either side of the root, where the richness is still close to the observed one.
        steepness = max(abs(line.slope), 1e-9)
        reach = min(1.5 * self.close / steepness, 0.5)
        self.expected = max(budget or 0, self.job_count + SETTLING_RUNS)
        while self.job_count < self.expected:
            centre = line.root
            self._run(centre - reach / 2, centre + reach / 2)
            positions = np.array(self.positions)
            weights = self._weights(centre, reach)
            narrow = Line.through(positions, self.richness_gaps, weights)
            # A few runs show the height well and the slope badly, so the slope takes in some from further off.
            wide = Line.through(positions, self.richness_gaps, self._weights(centre, 2 * reach))
            line = narrow._replace(slope=wide.slope)

        draws = self._draws(line, weights)
        is_settled = draws[0] < line.root < draws[-1]
        best = np.array([line.root if is_settled else np.median(draws)])
        details = {"seed": self.seed, "budget": self.job_count, "draws": len(draws), "statistics": ["richness"]}
        # Steps of the golden ratio order the draws so that any few rows in a row are spread over the posterior.
        golden_steps = np.arange(len(draws)) * GOLDEN_STEP % 1
        shuffled = draws[np.argsort(golden_steps)]
        return fit_from_draws("calibration on the richness", [self.fitted], shuffled[:, None], best, details), best

    def _draws(self, line: Line, weights: Floats) -> Floats:
        """Evenly spaced quantiles of the posterior, under which the observed richness is one more run's."""
        residuals = self.richness_gaps - line.at(np.array(self.positions))
        runs = weights.sum()
        freedom = max(runs - 2, 0) + PRIOR_RUNS
        variance_of_a_run = (weights @ residuals**2 + PRIOR_RUNS * self.scatter**2) / freedom
        variance = variance_of_a_run * (1 + 1 / runs)  # with that of the line itself
        plot_gaps = self.gaps[:, 1:]
        if plots := plot_gaps.shape[1]:  # how far the model misses single plots shows how sure their mean is
            mean_gaps = np.average(plot_gaps, axis=0, weights=weights)
            variance += mean_gaps.var(ddof=1) / plots
        grid = np.linspace(0, 1, GRID)
        heights = -(freedom + 1) / 2 * np.log1p(line.at(grid) ** 2 / variance / freedom)  # of Student's t
        below = np.cumsum(special.softmax(heights))
        shares = (np.arange(POSTERIOR_DRAWS) + 0.5) / POSTERIOR_DRAWS
        return np.asarray(np.interp(shares, below, grid))
