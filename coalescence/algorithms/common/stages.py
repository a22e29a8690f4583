"""An algorithm that works in stages. Each is a stepper, and hands its lineages to the next as a `State`."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from coalescence.algorithms.common.lineages import Lineages, chosen_lineages
from coalescence.algorithms.common.loners import Loners
from coalescence.algorithms.state import Stage, State
from coalescence.algorithms.stepper import Setup, Stepper
from coalescence.events.records import Output
from coalescence.frozen.loners import FIRST_REVIEW, REVIEW_GROWTH
from coalescence.kernels.jit import Flags
from coalescence.kernels.random import stream
from coalescence.kernels.streams import Stream
from coalescence.model.model import Phase

Stages = Mapping[Stage, Callable[[Setup, State | None], Stepper]]

# What edition 3 keeps from one stage to the next, besides its loners.
SCHEDULE = np.dtype([("next_review", "f8"), ("restarts", "i8")], align=True)


class Review(NamedTuple):
    """What an algorithm decides before each step."""

    successor: State | None = None  # the same lineages, if another stage is to take them now
    outputs: Sequence[Output] = ()  # any records that deciding has given
    next_review: float = math.inf  # the stage must pause by this time


class Staged(Stepper):
    """A stepper that passes each call on to its present stage, and changes stage when `review` says so.

    Only the model and the seed may decide when a stage ends, or pauses would change the result.
    """

    stages: ClassVar[Stages]

    def __init__(self, setup: Setup, state: State | None) -> None:
        self.setup = setup
        arrays = dict(state.arrays) if state else {}
        self.loners = Loners(arrays.pop("loners", None))
        first_review = setup.time + FIRST_REVIEW / setup.model.epochs[0].rules.fastest
        self.schedule = arrays.pop("schedule", np.array([(first_review, 0)], SCHEDULE))
        if state:
            self.stage = self.open_stage(state.stage, State(state.stage, arrays))
        else:
            self.stage = self.open_stage(self.first_stage(), None)

    @abstractmethod
    def first_stage(self) -> Stage: ...

    @abstractmethod
    def review(self, phase: Phase) -> Review: ...

    @property
    def stage_setup(self) -> Setup:
        """The setup for the present stage. After a restart it has a new seed, so that no draw is repeated."""
        restarts = int(self.schedule["restarts"][0])
        if not restarts:
            return self.setup
        random_bits = int(stream(self.setup.seed, Stream.RESTARTS, restarts))
        return replace(self.setup, seed=random_bits >> 1)  # a seed has 63 bits

    def restart(self) -> None:
        """Give the next stage new random streams."""
        self.schedule["restarts"] += 1

    def open_stage(self, stage: Stage, state: State | None) -> Stepper:
        return self.stages[stage](self.stage_setup, state)

    def hand_over(self, state: State) -> None:
        self.stage = self.open_stage(state.stage, state)

    def phase_for_stage(self, phase: Phase) -> Phase:
        """The phase in the form that the present stage takes it in."""
        return phase

    @property
    def next_review(self) -> float:
        """The time of the next review of the stage. From edition 3 on, reviews come at ever longer intervals."""
        is_reviewed = self.setup.edition >= 3 and self.setup.is_reviewed
        return float(self.schedule["next_review"][0]) if is_reviewed else math.inf

    def take_review(self) -> bool:
        """Whether a review is due now. If so, the time of the next is set."""
        if self.time < self.next_review:
            return False
        elapsed = self.time - self.setup.time
        just_after_now = math.nextafter(self.time, math.inf)
        self.schedule["next_review"] = max(self.setup.time + REVIEW_GROWTH * elapsed, just_after_now)
        return True

    def set_aside(self, phase: Phase, lineages: Lineages, is_loner: Flags) -> Lineages:
        """Stop tracing the loners. Returns the other lineages, which must then be handed over."""
        self.restart()
        labels = chosen_lineages(lineages, is_loner).labels
        self.loners.add(self.stage_setup, phase, labels, self.time, int(self.schedule["restarts"][0]))
        return chosen_lineages(lineages, ~is_loner)

    @property
    def sees_coalescences(self) -> bool:  # type: ignore[override]
        return self.stage.sees_coalescences

    @property
    def is_leaping(self) -> bool:  # type: ignore[override]
        return self.stage.is_leaping

    @property
    def time(self) -> float:
        return float(self.stage.time)

    @property
    def remaining(self) -> int:
        return int(self.stage.remaining) + self.loners.count

    def begin(self, phase: Phase) -> list[Output]:
        return self.stage.begin(self.phase_for_stage(phase))

    def advance(self, phase: Phase, pause: float) -> list[Output]:
        phase = self.phase_for_stage(phase)
        review = self.review(phase)
        if review.successor:
            saw_coalescences = self.sees_coalescences
            self.hand_over(review.successor)
            # The job reads the two kinds of record differently, so one step must not mix them.
            if self.sees_coalescences != saw_coalescences:
                return list(review.outputs)
        outputs = list(review.outputs)
        if self.stage.remaining:
            outputs += self.stage.advance(phase, min(pause, review.next_review))
        return outputs + self.loners.before(self.time if self.stage.remaining else math.inf)

    def speciate_all(self) -> list[Output]:
        return self.stage.speciate_all() + self.loners.before(math.inf)

    def rehearse_ending(self, phase: Phase) -> list[Output]:
        return self.stage.rehearse_ending(phase)

    def state(self) -> State:
        state = self.stage.state()
        if self.setup.edition < 3 or state.stage == Stage.INDEPENDENT:  # which has neither reviews nor loners
            return state
        return State(state.stage, state.arrays | {"loners": self.loners.pending, "schedule": self.schedule})
