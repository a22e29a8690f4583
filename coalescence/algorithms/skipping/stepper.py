"""Skipping's three stages, each of which hands its lineages to the next."""

from collections.abc import Callable

from coalescence.algorithms.classical import Classical
from coalescence.algorithms.skipping.counts import Counting, counted_arrays
from coalescence.algorithms.skipping.windows import Windows, windows_state
from coalescence.algorithms.state import Stage, State
from coalescence.algorithms.stepper import Setup, Stepper
from coalescence.events.records import Output
from coalescence.model.model import Phase

_STAGES: dict[Stage, Callable[[Setup, State | None], Stepper]] = {
    Stage.CLASSICAL: Classical,
    Stage.COUNTS: Counting,
    Stage.WINDOWS: Windows,
}


class Skipping(Stepper):
    """Nothing is skipped until the last change of habitat, since a change reads the lineages' indices."""

    def __init__(self, setup: Setup, state: State | None) -> None:
        self.setup = setup
        stage: Callable[[Setup, State | None], Stepper]
        if state:
            stage = _STAGES[state.stage]
        else:
            stage = Classical if setup.model.phases(setup.time)[0].changes_ahead else Counting
        self.stage = stage(setup, state)

    @property
    def time(self) -> float:
        return self.stage.time

    @property
    def remaining(self) -> int:
        return self.stage.remaining

    def begin(self, phase: Phase) -> list[Output]:
        outputs = self.stage.begin(phase)
        if isinstance(self.stage, Classical) and not phase.changes_ahead:
            arrays = counted_arrays(self.setup, self.stage.lineages, self.time)
            self.stage = Counting(self.setup, State(Stage.COUNTS, arrays))
        return outputs

    def advance(self, phase: Phase, pause: float) -> list[Output]:
        if (
            isinstance(self.stage, Counting)
            and self.stage.at_stride
            and (state := windows_state(self.stage, phase.rules))
        ):
            self.stage = Windows(self.setup, state)
        return self.stage.advance(phase, pause)

    def speciate_all(self) -> list[Output]:
        return self.stage.speciate_all()

    def state(self) -> State:
        return self.stage.state()
