"""From the decline of the lineages to seconds, by what each algorithm spends on a core of about 3 GHz."""

import math

from coalescence.algorithms.cost.work import fewest_in_windows, known_moving_share, true_moving_share
from coalescence.algorithms.multiscale.schedule import resolution_of
from coalescence.algorithms.multiscale.size import network_size
from coalescence.algorithms.traits import Traits
from coalescence.analysis.effort.decline import Decline, Step
from coalescence.frozen.loners import WORTH_LEAVING
from coalescence.frozen.multiscale import EVEN_MOVES, EXACT_EVENTS, LEAST_EVENTS, MOVES
from coalescence.frozen.skipping import MOST_WINDOW_LINEAGES, MOVES_PER_MEETING, RARE_SPECIATION
from coalescence.model.dispersal.narrow import fits_matrix, is_narrow
from coalescence.model.landscape.parts import closed_class_count
from coalescence.model.model import Model
from coalescence.model.sampling.sample import Sample

LAST = 1.3  # lineages on average, below which one is mostly alone
PER_RUN = 1e-3
PER_INDIVIDUAL = 4e-8  # to list one sampled individual
# The Independent algorithm
ON_MAP = 2.8  # how many times as long an event takes as on the plane
IN_EDITION_1 = 1.7  # and in that edition
ALONE = 1e-7  # for an event of the last lineages, which cannot share a core's lanes, let alone threads
# Skipping
COUNTED_MEETING = 8e-8
SUMMED_MOVE = 4e-7  # where the kernel is summed over each cell's neighbours
WINDOW_MOVE = 1.8e-8
LARGE_MAP = 3e5  # cells, with which a move takes twice as long, for want of cache
WORTH_COUNTING_CLASSES = 0.05  # seconds, for tracing one lineage until it speciates
# Leaping
LEAP = 2e-4  # for each lineage, while its age doubles
CROWDED_LEAP = 2.5e-5  # the same for each pair
FAT_TAIL = 3.0  # how many times as long its leaps take
EVENTS_BEFORE_LEAPS = 3000.0  # the events that a lineage has before leaping starts
# Multiscale
COARSE_EVENT = 4e-8
PER_LEVEL = 4e-4


class Effort:
    """The seconds that one replicate of one sample takes."""

    def __init__(self, model: Model, sample: Sample, time: float, traits: Traits, threads: int, edition: int) -> None:
        self.decline = Decline(model, sample, time)
        self.sample = sample
        self.traits = traits
        self.threads = threads
        self.edition = edition
        epoch = model.epochs[-1]
        landscape = epoch.rules.landscape
        kernel = epoch.traits.kernel
        self.on_plane = epoch.traits.is_plane
        self.on_even_ground = epoch.traits.has_even_expanse
        self.has_fat_tail = kernel is not None and kernel.p > 0
        self.sites = int((epoch.demes > 0).sum())
        self.moving = known_moving_share(model) if edition == 1 else true_moving_share(model)
        self.has_matrix = epoch.traits.has_matrix or (edition > 1 and fits_matrix(landscape, edition))
        self.sums_kernel = edition > 1 and is_narrow(landscape) and not self.has_matrix
        self.resolution = resolution_of(model)
        self.shared = network_size(model).seconds if traits.coarsens else 0.0  # by all replicates

        # Below a rate that depends on the edition, skipping leaves the last lineage untraced, as leaping always does.
        in_old_editions = {1: 0.0, 2: RARE_SPECIATION}
        rare = in_old_editions.get(edition, 1 / WORTH_LEAVING)
        self.leaves_last = traits.leaps or (traits.counts_lineages and self.decline.rate < rare)
        self.untraced = LAST  # lineages, with which the run is as good as over if it `leaves_last`
        one_life = self.moving / self.decline.rate * traits.seconds_per_event
        if self.leaves_last and edition >= 3 and epoch.traits.has_matrix and one_life > WORTH_COUNTING_CLASSES:
            self.untraced += closed_class_count(landscape) - 1  # each cut-off part has a last lineage of its own

    def at_start(self) -> float:
        """The seconds that it takes to set a run up, and to list or count its sample."""
        return PER_RUN + PER_INDIVIDUAL * (self.sample.occupied if self.traits.counts_lineages else self.sample.size)

    def from_then_on(self, age: float, lineages: float) -> float:
        """The seconds that are left, with so many lineages at an age."""
        return sum(map(self.of, self.decline.steps(age, lineages)))

    def total(self) -> float:
        return self.at_start() + self.from_then_on(0.0, self.sample.size)

    def share_of_last(self) -> float:
        """The share of the time in which one lineage is left."""
        steps = self.decline.steps(0.0, self.sample.size)
        return sum(self.of(step) for step in steps if step.lineages < LAST) / self.total()

    def of(self, step: Step) -> float:
        """The seconds that one step takes, in whichever way the algorithm then works."""
        if self.leaves_last and step.lineages < self.untraced:
            return 0.0
        if self.traits.counts_lineages and step.age >= self.decline.settled:
            return self._skipping(step)
        if not self.traits.uses_threads:
            return step.lineages * step.length * self.traits.seconds_per_event
        if self.traits.coarsens and step.age > EXACT_EVENTS * self.resolution:
            return self._coarse(step)
        if self.traits.leaps and self.on_even_ground and step.age > EVENTS_BEFORE_LEAPS:
            return min(self._in_lanes(step), self._leaping(step))
        return self._in_lanes(step)

    def _in_lanes(self, step: Step) -> float:
        """The seconds of a step in the Independent algorithm."""
        each = self.traits.seconds_per_event * (1 if self.on_plane else ON_MAP)
        if self.edition == 1 and self.traits.stepper_in_edition_1:
            each *= IN_EDITION_1
        if_lanes_are_full = step.lineages * each / self.threads
        at_least = min(step.lineages, 2) * ALONE
        return step.length * max(if_lanes_are_full, at_least)

    def _leaping(self, step: Step) -> float:
        """The seconds of a step in leaps. The more lineages there are, the shorter their leaps."""
        doublings = math.log2(1 + step.length / step.age)
        each = LEAP + CROWDED_LEAP * step.lineages
        return doublings * step.lineages * each * (FAT_TAIL if self.has_fat_tail else 1)

    def _coarse(self, step: Step) -> float:
        """The seconds of a step on multiscale's levels, each of which lasts for one doubling of the age."""
        moves = (EVEN_MOVES if self.on_plane else MOVES) * self.resolution
        events = max(min(0.7 * moves, self.moving * step.age), LEAST_EVENTS * self.resolution)
        levels = math.log2(1 + step.length / step.age)
        return levels * (PER_LEVEL + step.lineages * events * COARSE_EVENT / self.threads)

    def _skipping(self, step: Step) -> float:
        """The seconds of a step in skipping, which pays only for moves and for meetings."""
        moves = step.lineages * step.length * self.moving
        are_many = fewest_in_windows(self.edition, self.sites) <= step.lineages <= MOST_WINDOW_LINEAGES
        if self.has_matrix and are_many and moves > MOVES_PER_MEETING * step.meetings:
            each = WINDOW_MOVE / self.threads
        else:
            each = SUMMED_MOVE if self.sums_kernel else self.traits.seconds_per_event
        for_want_of_cache = min(1 + self.sites / LARGE_MAP, 2.5)
        return moves * each * for_want_of_cache + step.meetings * COUNTED_MEETING


class Gauge:
    """The share of a run's work that is done. It goes by the lineages that are really left, and not by a forecast."""

    def __init__(self, effort: Effort) -> None:
        self.effort = effort
        self.spent = effort.at_start()
        self.age = 0.0
        self.lineages = float(effort.sample.size)

    def share_done(self, elapsed: float, lineages: int) -> float:
        """The share of the work that is done, when so much model time has `elapsed` since the sample."""
        age = elapsed * self.effort.decline.turnover
        if age > self.age and lineages:
            self.spent += self._spent_until(age, lineages)
            self.age = age
            self.lineages = lineages
        return self.spent / (self.spent + self.effort.from_then_on(self.age, self.lineages))

    def _spent_until(self, age: float, lineages: int) -> float:
        """The seconds spent up to an age. It goes in steps along a power law, since the first call may come late."""
        count = math.ceil(4 * math.log((1 + age) / (1 + self.age))) or 1
        ageing = ((1 + age) / (1 + self.age)) ** (1 / count)
        thinning = (lineages / self.lineages) ** (1 / count)
        spent = 0.0
        for number in range(count):
            start = (1 + self.age) * ageing**number
            before = self.lineages * thinning**number
            step = Step(
                age=start - 1,
                length=start * (ageing - 1),
                lineages=before * math.sqrt(thinning),
                meetings=before * (1 - thinning),
            )
            spent += self.effort.of(step)
        return spent
