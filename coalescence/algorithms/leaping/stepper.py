"""Leaping's stages, and when each hands its lineages to the next."""

import math
from typing import ClassVar, cast

from coalescence.algorithms.classical.stepper import FewLineages, few_state
from coalescence.algorithms.common.lineages import Lineages, in_order_of_place, living
from coalescence.algorithms.common.loners import loners_among, may_have_loners
from coalescence.algorithms.common.stages import Review, Staged, Stages
from coalescence.algorithms.common.untraced import Untraced, last_lineage, mixed_lineages
from coalescence.algorithms.independent.stepper import Independent
from coalescence.algorithms.leaping.ground import ground_of, shape_on
from coalescence.algorithms.leaping.leaps import Leaps, leaps_state
from coalescence.algorithms.leaping.levels import levels_of
from coalescence.algorithms.leaping.torus import meeting_rate, mixing_time
from coalescence.algorithms.state import Stage, State
from coalescence.algorithms.stepper import Setup
from coalescence.events.records import Output
from coalescence.frozen.leaping import (
    FEW_LINEAGES,
    FIRST_REVIEW,
    INDIVIDUALS_PER_EVENT,
    LIKELIEST_SPECIATION,
    MOST_CLUSTERED,
    MOST_LEAPING_LINEAGES,
    REVIEW_GROWTH,
)
from coalescence.frozen.loners import MOST_WITH_COMPANY
from coalescence.model.model import Phase


class Leaping(Staged):
    """The leaping algorithm. It runs as the Independent one until most lineages are far enough apart to leap."""

    stages: ClassVar[Stages] = {
        Stage.INDEPENDENT: Independent,
        Stage.CLASSICAL: FewLineages,
        Stage.LEAPS: Leaps,
        Stage.UNTRACED: Untraced,
    }

    def __init__(self, setup: Setup, state: State | None) -> None:
        super().__init__(setup, state)
        self.ground = ground_of(setup.model.epochs[-1].rules)
        # From this time on, lineages have spread over the whole torus.
        if self.ground:
            self.mixed_from = mixing_time(setup.model, self.ground, setup.time)
        else:
            self.mixed_from = math.inf

    def first_stage(self) -> Stage:
        return Stage.INDEPENDENT

    @property
    def in_first_stage(self) -> bool:
        return not isinstance(self.stage, FewLineages | Leaps | Untraced)

    def review(self, phase: Phase) -> Review:
        """Decide whether another stage should take the lineages over, and when to ask again."""
        if self.in_first_stage:
            is_due, next_review = self._schedule()
            review = self.review_first_stage(phase) if is_due else Review()
            return review._replace(next_review=next_review)
        stage = self.stage
        if not isinstance(stage, FewLineages | Leaps):  # they are no longer traced
            return Review(next_review=self.mixed_from)
        successor = None
        if stage.remaining == 1 or self.time >= self.mixed_from:
            successor = self._untraced(phase, stage.lineages)
        elif self.take_review():
            successor = self._review_later_stage(phase, stage)
        return Review(successor, next_review=min(self.mixed_from, self.next_review))

    def _review_later_stage(self, phase: Phase, stage: FewLineages | Leaps) -> State | None:
        """The state to go on from if there are loners to set aside, or if leaping now pays."""
        has_yet_to_leap = self.ground and isinstance(stage, FewLineages)
        if not (has_yet_to_leap or may_have_loners(self.setup, phase, stage.remaining)):
            return None
        lineages = in_order_of_place(living(stage.lineages))
        is_loner = loners_among(self.setup, phase, lineages)
        if is_loner.any():
            return self._later_stage(phase, self.set_aside(phase, lineages, is_loner))
        if has_yet_to_leap and self._leaping_pays(phase, lineages):
            self.restart()
            return leaps_state(lineages, self.time)
        return None

    def _later_stage(self, phase: Phase, lineages: Lineages) -> State:
        """The state in which these lineages leap if that pays, and else move one at a time."""
        if len(lineages.places.x) > 1 and self._leaping_pays(phase, lineages):
            return leaps_state(lineages, self.time)
        return few_state(lineages, self.time)

    def _schedule(self) -> tuple[bool, float]:
        """Whether a review of the first stage is due now, and the time of the next.

        Reviews come after ever more events of each lineage. A small sample also has one at its very start.
        """
        size = self.setup.sample.size
        start = self.setup.time
        fastest = self.setup.model.epochs[0].rules.fastest
        is_due = self.time == start and size <= FEW_LINEAGES
        events = max(FIRST_REVIEW, size / INDIVIDUALS_PER_EVENT)
        while start + events / fastest <= self.time:
            is_due = start + events / fastest == self.time
            events *= REVIEW_GROWTH
        return is_due, start + events / fastest

    def merge_all(self) -> list[Output]:
        """Merge the first stage's lineages that have met, so that each is in a place by itself."""
        return cast(Independent, self.stage).merge_all()

    def review_first_stage(self, phase: Phase) -> Review:
        """Merge the lineages that have met, and hand them on if they are few enough."""
        outputs = self.merge_all()
        if self.remaining > MOST_LEAPING_LINEAGES:
            return Review(None, outputs)
        lineages = cast(Independent, self.stage).lineages
        return Review(self.second_stage(phase, lineages), outputs)

    def second_stage(self, phase: Phase, lineages: Lineages) -> State | None:
        """The state to start the second stage from, or None if the first should go on."""
        count = len(lineages.places.x)
        if count == 1 or self.time >= self.mixed_from:
            return self._untraced(phase, in_order_of_place(lineages))
        if not self.ground and count <= FEW_LINEAGES:
            return few_state(in_order_of_place(lineages), self.time)
        if self._leaping_pays(phase, lineages):
            return leaps_state(in_order_of_place(lineages), self.time)
        if self.setup.edition >= 3:
            is_loner = loners_among(self.setup, phase, lineages)
            if count - is_loner.sum() <= MOST_WITH_COMPANY * count:  # the next stage sets the loners aside
                return few_state(in_order_of_place(lineages), self.time)
        return None

    def _leaping_pays(self, phase: Phase, lineages: Lineages) -> bool:
        """Whether leaps are possible, and enough of the lineages are far enough apart to make them."""
        if not self.ground:
            return False
        highest_rate = self.setup.model.config.speciation[lineages.labels.rate_counts.max() - 1]
        fastest_speciation = highest_rate * phase.rules.turnover.rates.max()
        if fastest_speciation > LIKELIEST_SPECIATION * self.ground.turnover:  # no lineage would get far
            return False
        if len(levels_of(shape_on(phase.rules)).records) == 1:  # no leap would be safe
            return False
        count = len(lineages.places.x)
        if count <= FEW_LINEAGES:
            return True
        leaps = Leaps(self.setup, leaps_state(lineages, self.time))
        return leaps.clustered_rows(phase.rules) <= max(MOST_CLUSTERED * count, FEW_LINEAGES)

    def _untraced(self, phase: Phase, lineages: Lineages) -> State:
        """The state for the last lineage, or for lineages that have spread over the whole torus."""
        if self.time < self.mixed_from:
            return last_lineage(self.stage_setup, phase, lineages, self.time)
        assert self.ground
        meeting = meeting_rate(shape_on(phase.rules), self.ground)
        return mixed_lineages(lineages, self.time, self.ground.turnover, meeting, self.ground.deme)
