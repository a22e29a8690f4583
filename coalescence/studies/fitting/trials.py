"""The runs that a fit learns from. Each has other parameters, and serves many speciation rates at once.

Only the rates that give about the census's richness are of use. A run therefore ends as soon as each of its rates
has either finished or is sure to miss, which spares the long trace of the lowest ones.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from coalescence.algorithms.stepper import Setup
from coalescence.analysis.measures.plots import plot_counts, reports_of, shares_in
from coalescence.backends.threads import Threads
from coalescence.events.records import Detail
from coalescence.frozen.fitting import (
    LONGEST_STEP,
    MERGING_MARGIN,
    SECONDS_PER_LEAPER,
    SECONDS_PER_STEP,
    SECONDS_PER_TRIAL,
)
from coalescence.model.dispersal.jumps import reach_for
from coalescence.model.model import Model
from coalescence.model.sampling.plots import Shares
from coalescence.run.jobs.driver import ActiveJob
from coalescence.run.jobs.outcome import Outcome
from coalescence.run.jobs.trace import Trace
from coalescence.run.plan import Plan
from coalescence.studies.fitting.statistics import Measure, Statistic

SECONDS_PER_RECORD = 4e-9  # in each step, for one individual at one rate


class Band(NamedTuple):
    """The range of richness within which a run counts as near the census."""

    low: float
    high: float

    @classmethod
    def around(cls, richness: float) -> "Band":
        width = max(0.2 * richness, 3 * math.sqrt(richness))
        return cls(richness - width, richness + width)

    def holds(self, richness: float) -> bool:
        return self.low <= richness <= self.high


class Tried(NamedTuple):
    """What a run found."""

    statistics: dict[int, list[Statistic]]  # by the rate's position, for those within the band
    richness: list[tuple[int, int]]  # of every rate: the least and the most that it could have come to
    work: float  # in seconds of a typical core, as judged from its events, so that it is the same on every machine
    runs: int = 1  # or more, where rates have their own

    @classmethod
    def from_json(cls, fields: list[Any]) -> "Tried":
        by_rate, richness, *cost = fields
        statistics = {int(rate): [Statistic(*each) for each in row] for rate, row in by_rate.items()}
        return cls(statistics, [(least, most) for least, most in richness], *cost)


def _mixing_time(model: Model) -> float:
    """The time by which lineages on an endless plane have spread beyond the sample."""
    scenario = model.config.scenario
    rules = model.epochs[0].rules
    if scenario.kind != "almost-infinite" or model.config.protracted or model.config.metacommunity:
        return math.inf
    # A typical jump: for a normal kernel, the share exp(−1/2) of all are longer than sigma.
    reach = max(reach_for(rules.landscape.jumps.shape, math.exp(-0.5), 2**40) - 1, 0.1)  # type: ignore[union-attr]
    cells = next(iter(model.samples.values())).cells()
    points = np.concatenate([(x, y) for x, y, _ in cells], axis=1)
    extent = np.ptp(points, axis=1) + 1
    return math.hypot(*extent) ** 2 / reach**2 / rules.fastest


class Trial(ActiveJob):
    """One run at many speciation rates, which ends once no rate can still come near the census."""

    def __init__(self, number: int, workers: Threads, plan: Plan, band: Band, measure: Measure) -> None:
        super().__init__(number, workers)
        self.model = plan.model
        self.band = band
        self.measure = measure
        self.time = plan.config.sample.times[0]
        sample = plan.samples[self.time]
        seed = plan.config.seed or 0
        self.setup = Setup(plan.model, sample, self.time, seed, Detail(community=True), workers, plan.algorithm)
        self.mixing_time = _mixing_time(plan.model)
        self.work = SECONDS_PER_TRIAL
        self.history: list[tuple[float, int]] = []  # the lineages at each age
        self.trace: Trace | None = None
        self.shares: Shares | None = None

    def _fastest_decline(self) -> float:
        """A generous bound on how fast 1 ÷ lineages grows with log(time), from the last tenfold span of time.

        On a plane, once lineages have spread, that growth is steady, or with fat tails it slows.
        """
        age, lineages = self.history[-1]
        earlier = [point for point in self.history if self.mixing_time <= point[0] <= age / 10]
        if not earlier or not lineages:
            return math.inf
        earlier_age, earlier_lineages = earlier[-1]
        merged = earlier_lineages - lineages
        most_merged = merged + 3 * math.sqrt(merged + 1)  # with three standard deviations of a Poisson count
        # 1 ÷ lineages has grown by merged ÷ (lineages × earlier lineages).
        return MERGING_MARGIN * most_merged / lineages / earlier_lineages / math.log(age / earlier_age)

    def _may_hit(self, outcome: Outcome, rate: float) -> bool:
        """Whether a rate that is still being traced could yet end within the band."""
        richness = outcome.tally.richness
        tracing = outcome.lineages_left
        if self.model.config.metacommunity:  # its richness is not known until the end
            return True
        if not tracing or richness + tracing < self.band.low:
            return False
        age, _ = self.history[-1]
        # The lineages merge until they begin to speciate, and each that is left by then is about one species.
        speciations_so_far = rate * self.model.epochs[0].rules.fastest * (age or 1)  # expected of one lineage
        log_time_left = 1 + math.log(max(1 / speciations_so_far, 1))
        fewest_left = 1 / (1 / tracing + self._fastest_decline() * log_time_left)
        return richness + fewest_left <= self.band.high

    def _work_of_step(self, trace: Trace, before: float, lineages: int) -> float:
        """The seconds that a step would take on a typical core. It began at the age `before`, with so many lineages."""
        age = self.time - self.setup.time
        overhead = SECONDS_PER_STEP + SECONDS_PER_RECORD * self.setup.sample.size * self.setup.rates
        if trace.is_leaping:
            return overhead + SECONDS_PER_LEAPER * lineages * math.log(age / before if before else 1)
        events = lineages * (age - before) * self.model.epochs[0].rules.fastest
        is_on_plane = self.model.config.scenario.kind == "almost-infinite"
        slowdown = 1.3 if is_on_plane else 3  # against the algorithm's cheapest events
        each = self.setup.traits.seconds_per_event * slowdown
        return overhead + min(events * each, LONGEST_STEP)

    def step(self, pause: float) -> None:
        trace = self.trace = self.trace or Trace(self.setup, [[] for _ in self.model.config.speciation])
        before = self.time - self.setup.time
        lineages = trace.remaining
        trace.step()
        if not trace.done:
            self.time = trace.time
            self.remaining = trace.remaining
            self.history.append((self.time - self.setup.time, self.remaining))
            self.work += self._work_of_step(trace, before, lineages)

        # The trial ends early once no rate can give a richness in the band.
        if trace.done or not any(map(self._may_hit, trace.outcomes, self.model.config.speciation)):
            outcomes = trace.outcomes
            hits = [rate for rate, outcome in enumerate(outcomes) if self._has_hit(outcome, trace)]
            found = {rate: self._statistics(outcomes[rate]) for rate in hits}
            bounds = [self._richness_bounds(outcome, trace) for outcome in outcomes]
            self.tried = Tried(found, bounds, self.work)
            self.done = True
            self.trace = None

    def _richness_bounds(self, outcome: Outcome, trace: Trace) -> tuple[int, int]:
        """The least and the most richness that a rate can end with. What is left gives from one species to one each."""
        richness = outcome.tally.richness
        tracing = 0 if trace.done else outcome.lineages_left
        return richness + min(tracing, 1), richness + tracing

    def _has_hit(self, outcome: Outcome, trace: Trace) -> bool:
        """Whether a rate has finished, with a richness in the band."""
        return self.band.holds(outcome.tally.richness) and (trace.done or not outcome.lineages_left)

    def _statistics(self, outcome: Outcome) -> list[Statistic]:
        """The statistics of a finished rate's community, by plot if the sample has plots."""
        if outcome.community is None:
            outcome.finish()
        community = outcome.community
        assert community is not None
        if not (self.model.plots and self.model.config.sample.plots):
            counts = np.bincount(community["species"], community["count"])
            return self.measure(reports_of(counts.astype(np.int64)[None], self.model))
        self.shares = self.shares or shares_in(community, self.model.plots)
        return self.measure(reports_of(plot_counts(community, self.shares, self.setup.seed), self.model))

    def report(self, news: None) -> None:
        pass

    def finish(self) -> None:
        pass

    def share_done(self) -> float:
        return 0.0
