"""A fit's runs with the multiscale algorithm, which cost less than building their model does.

So many runs share each value of the other parameters. A pilot counts the species at all rates, which shows the rates
that may give about the census's richness. Each of those then gets a run of its own.
"""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from coalescence.algorithms.stepper import Setup
from coalescence.analysis.measures.plots import members_of, reports_of
from coalescence.backends.threads import Threads
from coalescence.events.records import Detail
from coalescence.frozen.fitting import (
    PILOT_MARGIN,
    PILOT_STRIDE,
    SECONDS_PER_COARSE_INDIVIDUAL,
    SECONDS_PER_COARSE_RUN,
    SECONDS_PER_TRIAL,
)
from coalescence.kernels.jit import Ints
from coalescence.kernels.random import stream
from coalescence.kernels.streams import Stream
from coalescence.run.jobs.driver import ActiveJob
from coalescence.run.jobs.outcome import Outcome
from coalescence.run.jobs.trace import Trace
from coalescence.run.plan import Plan
from coalescence.studies.fitting.statistics import Statistic, statistics_of
from coalescence.studies.fitting.trials import Band, Tried


class ScreenedTrial(ActiveJob):
    def __init__(self, number: int, workers: Threads, plan: Plan, band: Band) -> None:
        super().__init__(number, workers)
        self.model = model = plan.model
        self.band = band
        time = plan.config.sample.times[0]
        sample = plan.samples[time]
        self.setup = Setup(model, sample, time, plan.config.seed or 0, Detail(), workers, plan.algorithm)
        plots = model.plots if model.config.sample.plots else None
        self.members = members_of(sample.all_cells(), plots) if plots else None
        self.steps = self._steps()

    def step(self, pause: float) -> None:
        next(self.steps, None)

    def _steps(self) -> Generator[None]:
        rates = self.model.config.speciation
        has_pilot = len(rates) > 1
        expected = (yield from self._pilot()) if has_pilot else np.array([math.floor(self.band.high)])
        margin = PILOT_MARGIN * math.sqrt(self.band.high)
        is_near = (self.band.low - margin <= expected) & (expected <= self.band.high + margin)
        richness = expected.tolist()
        found = {}
        for position in np.flatnonzero(is_near).tolist():
            seed = int(stream(self.setup.seed, Stream.FIT, position)) >> 2
            setup = replace(self.setup, model=self.model.at_rates([rates[position]]), seed=seed)
            (outcome,) = yield from self._outcomes(replace(setup, detail=Detail(community=True)))
            richness[position] = outcome.tally.richness
            if self.band.low <= outcome.tally.richness <= self.band.high:
                found[position] = self._statistics(outcome)

        runs = has_pilot + int(is_near.sum())
        each = SECONDS_PER_COARSE_RUN + SECONDS_PER_COARSE_INDIVIDUAL * self.setup.sample.size
        self.tried = Tried(found, [(count, count) for count in richness], SECONDS_PER_TRIAL + runs * each, runs)
        self.done = True

    def _outcomes(self, setup: Setup) -> Generator[None, None, list[Outcome]]:
        trace = Trace(setup, [[] for _ in range(setup.rates)])
        while not trace.done:
            trace.step()
            self.workers.check()
        yield
        return trace.outcomes

    def _pilot(self) -> Generator[None, None, Ints]:
        """The richness at every rate, from a run at some of them."""
        rates = self.model.config.speciation
        positions = np.unique([*range(0, len(rates), PILOT_STRIDE), len(rates) - 1])
        model = self.model.at_rates([rates[position] for position in positions])
        outcomes = yield from self._outcomes(replace(self.setup, model=model))
        logs = np.log([outcome.tally.richness for outcome in outcomes])
        return np.exp(np.interp(range(len(rates)), positions, logs)).round().astype(np.int64)

    def _statistics(self, outcome: Outcome) -> list[Statistic]:
        assert outcome.ancestry
        species = outcome.ancestry.species
        assert species is not None
        richness = outcome.tally.richness
        if self.members is None:
            return statistics_of(reports_of(np.bincount(species, minlength=richness)[None], self.model))
        plots, individuals = self.members
        counts = np.bincount(plots * richness + species[individuals], minlength=(plots.max() + 1) * richness)
        return statistics_of(reports_of(counts.reshape(-1, richness), self.model))

    def report(self, news: None) -> None:
        pass

    def finish(self) -> None:
        pass

    def share_done(self) -> float:
        return 0.0
