"""A prediction's runs. Each samples the census's plots and, if it comes near the census, the targets too."""

import itertools
import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from coalescence.algorithms.stepper import Setup
from coalescence.analysis.measures.plots import members_in
from coalescence.analysis.theory.extrapolation import unthinned_richness
from coalescence.backends.threads import Threads
from coalescence.frozen.predicting import NEAR_BAND, PARTS, PILOT_STRIDE
from coalescence.kernels.columns import end_to_end
from coalescence.kernels.jit import Flags, Ints
from coalescence.kernels.random import stream
from coalescence.kernels.streams import Stream
from coalescence.model.sampling.plots import Shares, cell_keys
from coalescence.model.sampling.sample import ListedSample, Sample, SampledCells
from coalescence.run.plan import Plan
from coalescence.studies.fitting.bank import Survey
from coalescence.studies.fitting.screening import ScreenedTrial
from coalescence.studies.fitting.statistics import Statistic
from coalescence.studies.predicting.placing import Placed
from coalescence.studies.predicting.targets import Target
from coalescence.studies.running.stepwise import traced


def parts_of_census(plots: int) -> Flags:
    """The parts of a census that are to foretell the whole, as [part, plot]. Each has half of its plots."""
    size = max(plots // 2, 2)
    if math.comb(plots, size) <= PARTS:
        chosen = list(itertools.combinations(range(plots), size))
    else:
        random = np.random.default_rng(int(stream(1, Stream.PREDICTION)))
        chosen = [tuple(random.choice(plots, size, replace=False)) for _ in range(PARTS)]
    return np.array([np.isin(range(plots), part) for part in chosen])


def richness_and_uniques(present: Flags, parts: Flags) -> Ints:
    """The number of species, and of those in just one plot, which are its *uniques*.

    `present` is [plot, species]. The result has a row for the whole census, and then one for each of the `parts`.
    """
    chosen = np.vstack([np.ones(len(present)), parts])  # [row, plot]
    incidences = chosen @ present  # [row, species]: the number of plots that have it
    richness = (incidences > 0).sum(axis=1)
    uniques = (incidences == 1).sum(axis=1)
    return np.column_stack([richness, uniques])


class JointSample(NamedTuple):
    """The census's plots and all the targets, as one sample."""

    sample: Sample
    plots: Ints  # of each member of the census
    in_census: Ints  # each such member's position in the sample
    in_targets: list[Ints]  # the positions of each target's members
    fractions: list[float]  # of each target, that those are

    @classmethod
    def of(cls, placed: Placed, targets: list[Target]) -> "JointSample":
        """The smallest sample that holds the census's plots and all of these targets."""
        is_censused = placed.shares.plots < placed.censused
        groups = [Shares(*(column[is_censused] for column in placed.shares))]
        for target in targets:  # each as if it were one plot
            groups.append(Shares(np.zeros_like(target.traced.x), *target.traced))
        every = end_to_end(groups)
        # Groups may overlap, so each cell is sampled as far as the last place that any of them has.
        keys, rows, cell_of_row = np.unique(cell_keys(every.x, every.y), return_index=True, return_inverse=True)
        counts = np.zeros(len(keys), np.int64)
        np.maximum.at(counts, cell_of_row, every.firsts + every.counts)
        cells = SampledCells(every.x[rows].astype(np.int32), every.y[rows].astype(np.int32), counts)
        cell_of_individual = keys.repeat(counts)
        (plots, in_census), *others = (members_in(cell_of_individual, group) for group in groups)
        in_targets = [np.unique(members) for _, members in others]
        return cls(ListedSample(placed.area, cells), plots, in_census, in_targets, [each.fraction for each in targets])


@dataclass(frozen=True)
class PredictionSurvey(Survey):
    """What a prediction's runs sample and measure."""

    richness: int = field(kw_only=True)  # of the census
    parts: Flags = field(kw_only=True)
    census: JointSample = field(kw_only=True)  # with no targets
    joint: JointSample = field(kw_only=True)

    def start(self, number: int, plan: Plan) -> ScreenedTrial:
        return PredictionTrial(number, plan, self)


class PredictionTrial(ScreenedTrial):
    """A trial whose statistics are `richness_and_uniques`, row by row, and then the richness of any targets."""

    pilot_stride = PILOT_STRIDE

    def __init__(self, number: int, plan: Plan, survey: PredictionSurvey) -> None:
        super().__init__(number, Threads(1), plan, survey.band, survey.measure)
        self.survey = survey

    def run_at(self, setup: Setup, expected: int) -> Generator[None, None, tuple[int, Callable[[], list[Statistic]]]]:
        """Trace the census and, if its richness may be near enough to count, the targets with it."""
        survey = self.survey
        is_near = self.setup.rates == 1 or 1 / NEAR_BAND <= expected / survey.richness <= NEAR_BAND
        joint = survey.joint if is_near else survey.census
        self.more_individuals += joint.sample.size - self.setup.sample.size
        (outcome,) = yield from traced(replace(setup, sample=joint.sample))
        _, species = np.unique(outcome.species_by_individual(), return_inverse=True)

        _, in_census = np.unique(species[joint.in_census], return_inverse=True)
        present = np.zeros((survey.parts.shape[1], in_census.max() + 1), bool)
        present[joint.plots, in_census] = True
        numbers: list[float] = [*richness_and_uniques(present, survey.parts).ravel().tolist()]
        for members, fraction in zip(joint.in_targets, joint.fractions, strict=True):
            whole = unthinned_richness(np.bincount(species[members]), fraction, setup.model.config.speciation[0])
            numbers.append(round(whole, 2))
        return int(numbers[0]), lambda: [Statistic("", "", number) for number in numbers]
