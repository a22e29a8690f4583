"""A fit's runs with the multiscale algorithm, which cost less than building their model does.

So many runs share each value of the other parameters. A pilot counts the species at all rates, which shows the rates
that may give about the census's richness. Each of those then gets a run of its own.
"""

import math
from collections.abc import Callable, Generator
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
from coalescence.kernels.random import drawn_seed
from coalescence.kernels.streams import Stream
from coalescence.run.jobs.outcome import Outcome
from coalescence.run.plan import Plan
from coalescence.studies.fitting.statistics import Measure, Statistic
from coalescence.studies.fitting.trials import Band, Tried
from coalescence.studies.running.stepwise import StepwiseJob, traced


class ScreenedTrial(StepwiseJob):
    """A pilot run, and then a run at each speciation rate that it shows to be promising."""

    pilot_stride = PILOT_STRIDE

    def __init__(self, number: int, workers: Threads, plan: Plan, band: Band, measure: Measure) -> None:
        super().__init__(number, workers)
        self.model = model = plan.model
        self.band = band
        self.measure = measure
        time = plan.config.sample.times[0]
        sample = plan.samples[time]
        self.setup = Setup(model, sample, time, plan.config.seed or 0, Detail(), workers, plan.algorithm)
        plots = model.plots if model.config.sample.plots else None
        self.members = members_of(sample.all_cells(), plots) if plots else None
        self.more_individuals = 0  # that its runs have traced, besides the sample

    def steps(self) -> Generator[None]:
        """Run each rate whose richness may lie in the band. Among several, a pilot run says which those are."""
        rates = self.model.config.speciation
        has_pilot = len(rates) > 1
        if has_pilot:
            expected = yield from self._pilot()
        else:
            expected = np.array([round(sum(self.band) / 2)])
        margin = PILOT_MARGIN * math.sqrt(self.band.high)
        is_near = (self.band.low - margin <= expected) & (expected <= self.band.high + margin)
        richness = expected.tolist()
        found = {}
        for position in np.flatnonzero(is_near).tolist():
            seed = drawn_seed(self.setup.seed, Stream.FIT, position)
            model = self.model.at_rates([rates[position]])
            setup = replace(self.setup, model=model, seed=seed, detail=Detail(community=True))
            richness[position], statistics = yield from self.run_at(setup, richness[position])
            if self.band.holds(richness[position]):
                found[position] = statistics()

        runs = int(has_pilot) + int(is_near.sum())
        each = SECONDS_PER_COARSE_RUN + SECONDS_PER_COARSE_INDIVIDUAL * self.setup.sample.size
        work = SECONDS_PER_TRIAL + runs * each + SECONDS_PER_COARSE_INDIVIDUAL * self.more_individuals
        self.tried = Tried(found, [(count, count) for count in richness], work, runs)

    def _pilot(self) -> Generator[None, None, Ints]:
        """The richness at every rate, from a run at some of them."""
        rates = self.model.config.speciation
        positions = np.unique([*range(0, len(rates), self.pilot_stride), len(rates) - 1])
        model = self.model.at_rates([rates[position] for position in positions])
        outcomes = yield from traced(replace(self.setup, model=model))
        logs = np.log([outcome.tally.richness for outcome in outcomes])
        at_every_rate = np.interp(range(len(rates)), positions, logs)
        return np.exp(at_every_rate).round().astype(np.int64)

    def run_at(self, setup: Setup, expected: int) -> Generator[None, None, tuple[int, Callable[[], list[Statistic]]]]:
        """Run at one rate. Returns the richness, and a function that gives the statistics if they are wanted."""
        (outcome,) = yield from traced(setup)
        return outcome.tally.richness, lambda: self.measure(reports_of(self._counts(outcome), self.model))

    def _counts(self, outcome: Outcome) -> Ints:
        """The number of individuals, as [plot, species]."""
        assert outcome.ancestry
        species = outcome.ancestry.species
        assert species is not None
        richness = outcome.tally.richness
        if self.members is None:
            return np.bincount(species, minlength=richness)[None]
        plots, individuals = self.members
        entries = plots * richness + species[individuals]  # in the table, with its rows end to end
        counts = np.bincount(entries, minlength=(plots.max() + 1) * richness)
        return counts.reshape(-1, richness)
