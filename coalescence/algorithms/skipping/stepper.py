"""Skipping's stages, and when each hands its lineages to the next."""

from typing import ClassVar

from coalescence.algorithms.classical.stepper import Classical
from coalescence.algorithms.common.loners import loners_among, may_have_loners
from coalescence.algorithms.common.stages import Review, Staged, Stages
from coalescence.algorithms.common.untraced import Untraced, last_lineage, leaves_last_untraced
from coalescence.algorithms.cost.work import fewest_in_windows
from coalescence.algorithms.skipping.cells import MISSES_LEFT
from coalescence.algorithms.skipping.counts import Counting, counted_arrays
from coalescence.algorithms.skipping.dense import DenseCounting, dense_state, is_dense
from coalescence.algorithms.skipping.stragglers import Stragglers, stragglers_state
from coalescence.algorithms.skipping.windows import Windows, matrix_of, state_of, windows_state
from coalescence.algorithms.state import Stage, State
from coalescence.events.records import Output
from coalescence.frozen.loners import FEWEST_LONERS, WORTH_LEAVING
from coalescence.model.model import Phase


class Skipping(Staged):
    """The stepper of the skipping algorithm.

    Nothing is skipped until the last change of habitat, since a change reads the lineages' indices.
    """

    stages: ClassVar[Stages] = {
        Stage.CLASSICAL: Classical,
        Stage.COUNTS: Counting,
        Stage.DENSE: DenseCounting,
        Stage.WINDOWS: Windows,
        Stage.STRAGGLERS: Stragglers,
        Stage.UNTRACED: Untraced,
    }

    def first_stage(self) -> Stage:
        first_phase = self.setup.model.phase_at(self.setup.time, self.setup.time)
        return Stage.CLASSICAL if first_phase.changes_ahead else Stage.COUNTS

    def phase_for_stage(self, phase: Phase) -> Phase:
        return phase if isinstance(self.stage, Classical) else self.setup.model.skipped(phase)

    def begin(self, phase: Phase) -> list[Output]:
        outputs = super().begin(phase)
        if isinstance(self.stage, Classical) and not phase.changes_ahead:
            arrays = counted_arrays(self.setup, self.stage.lineages, self.time)
            self.hand_over(State(Stage.COUNTS, arrays))
        return outputs

    def review(self, phase: Phase) -> Review:
        """Decide whether another stage should take the lineages over, and when to ask again."""
        stage = self.stage
        if not isinstance(stage, Windows | Counting | Stragglers):
            return Review()
        is_due = self.take_review() or (isinstance(stage, Counting) and stage.at_stride)
        # Counts may run on past the last meeting. They are judged only when due, or pauses would change the result.
        stops_at_last = not isinstance(stage, Counting)
        successor = None
        if (is_due or stops_at_last) and stage.remaining == 1 and leaves_last_untraced(self.setup):
            successor = last_lineage(self.stage_setup, phase, stage.as_lineages(), stage.time)
        elif is_due and self.setup.edition >= 3:
            successor = self._without_loners(stage, phase)
        if is_due and not successor and not isinstance(stage, Stragglers):
            successor = self._in_quicker_stage(stage, phase)
        return Review(successor, next_review=self.next_review)

    def _in_quicker_stage(self, stage: Windows | Counting, phase: Phase) -> State | None:
        """The same lineages in another stage, or None if this one is still the quickest."""
        if stragglers := stragglers_state(stage, phase.rules):
            self.restart()
            return stragglers
        return self.after_counts(stage, phase) if isinstance(stage, Counting) else self._after_windows(stage)

    def _without_loners(self, stage: Windows | Counting | Stragglers, phase: Phase) -> State | None:
        """The state with its loners set aside, or None if they are too few to be worth it."""
        fewest = self.setup.model.config.speciation[0] * WORTH_LEAVING  # since a loner would have 1 ÷ that rate events
        if stage.remaining < fewest or not may_have_loners(self.setup, phase, stage.remaining):
            return None
        lineages = stage.as_lineages()
        is_loner = loners_among(self.setup, phase, lineages)
        if is_loner.sum() <= max(fewest, FEWEST_LONERS * stage.remaining):
            return None
        others = self.set_aside(phase, lineages, is_loner)
        if isinstance(stage, Windows) and self._are_enough_for(stage, len(others.places.x)):
            return state_of(others, stage.matrix, stage.pace)
        return State(Stage.COUNTS, counted_arrays(self.setup, others, self.time))

    def _are_enough_for(self, windows: Windows, lineages: int) -> bool:
        """Whether there are enough lineages to stay in windows, which takes fewer than to enter them."""
        return lineages >= fewest_in_windows(self.setup.edition, len(windows.matrix.sites)) / 2

    def _after_windows(self, windows: Windows) -> State | None:
        """The same lineages as counts, or None if they are still enough for windows."""
        if self._are_enough_for(windows, windows.remaining):
            return None
        self.restart()
        return State(Stage.COUNTS, counted_arrays(self.setup, windows.as_lineages(), self.time))

    def after_counts(self, counts: Counting, phase: Phase) -> State | None:
        """The same lineages, if another stage would now be quicker."""
        if windows := windows_state(counts, phase.rules):
            return windows
        dense = is_dense(counts, phase.rules)
        if dense == isinstance(counts, DenseCounting):
            return None
        if dense:
            return dense_state(counts, matrix_of(phase.rules))
        counts.cells.status[MISSES_LEFT] = 0  # it is no longer dense, and must deal its slots afresh
        return State(Stage.COUNTS, counts.state().arrays)
