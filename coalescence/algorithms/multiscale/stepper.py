"""The Independent algorithm while lineages are young, and then the levels."""

import math

from coalescence.algorithms.common.lineages import starting_lineages
from coalescence.algorithms.independent.stepper import Independent
from coalescence.algorithms.multiscale.coarse import Coarse
from coalescence.algorithms.multiscale.levels.ladder import ladder_for
from coalescence.algorithms.multiscale.schedule import age_at, handover
from coalescence.algorithms.state import Stage, State
from coalescence.algorithms.stepper import Setup, Stepper
from coalescence.events.records import Output
from coalescence.model.model import Phase


class Multiscale(Stepper):
    """The stepper of the multiscale algorithm, which hands its lineages over once."""

    def __init__(self, setup: Setup, state: State | None) -> None:
        self.setup = setup
        self.origin, self.handover = handover(setup.model, setup.time)
        self.is_building = False
        is_coarse = state and state.stage == Stage.COARSE
        self.stage: Coarse | Independent = Coarse(setup, state) if is_coarse else Independent(setup, state)

    @property
    def sees_coalescences(self) -> bool:  # type: ignore[override]
        return self.stage.sees_coalescences

    @property
    def is_leaping(self) -> bool:  # type: ignore[override]
        return self.stage.is_leaping

    @property
    def time(self) -> float:
        return self.stage.time

    @property
    def remaining(self) -> int:
        return self.stage.remaining

    def begin(self, phase: Phase) -> list[Output]:
        return self.stage.begin(phase)

    def _build_ahead(self) -> None:
        """Build the levels that the run is nearly sure to reach, while the other threads trace it."""
        model, workers = self.setup.model, self.setup.workers
        rules = model.epoch_at(self.origin).rules
        phase_end = model.phase_at(self.setup.time, self.handover).end
        lifetime = 1 / (model.config.speciation[0] * rules.fastest)  # of a lineage, on average
        last_start = min(phase_end, lifetime + self.setup.time)
        if self.handover >= last_start:
            return
        ladder = ladder_for(model, rules)
        level = 0
        while self.origin + age_at(ladder.exact_time, level) < last_start:
            ladder.rung(level, lambda _: workers.check(), workers.map)
            level += 1

    def advance(self, phase: Phase, pause: float) -> list[Output]:
        if not self.is_building and self.handover < math.inf:
            self.is_building = True
            self.setup.workers.begin_aside(self._build_ahead)
        stage = self.stage
        if isinstance(stage, Coarse):
            return stage.advance(phase, pause)
        if stage.time < self.handover:
            return stage.advance(phase, min(pause, self.handover))
        # The job reads the two stages' records differently, so this step gives only the first's.
        outputs = stage.merge_all()
        self.stage = Coarse(self.setup, None)
        self.stage.enter(phase, stage.lineages, self.origin, self.handover)
        return outputs

    def speciate_all(self) -> list[Output]:
        return self.stage.speciate_all()

    def rehearse_ending(self, phase: Phase) -> list[Output]:
        self.stage.rehearse_ending(phase)
        coarse = Coarse(self.setup, None)
        coarse.enter(phase, starting_lineages(self.setup, None), self.time, self.time)
        outputs = []
        while coarse.remaining and coarse.time < phase.end:
            outputs += coarse.advance(phase, math.inf)
        return outputs

    def state(self) -> State:
        return self.stage.state()
