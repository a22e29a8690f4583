"""Tracing one sample back with one seed: a stepper, and an outcome for each speciation rate."""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING

from coalescence.algorithms.common.clock import SHORT_PHASE, check_clock
from coalescence.algorithms.state import State
from coalescence.algorithms.stepper import Setup, Stepper
from coalescence.backends.strategies import stepper_class
from coalescence.events.ancestry import Ancestry, Individuals, Occupancy, SampledIndividuals
from coalescence.events.records import Output, pick
from coalescence.events.species import Tally
from coalescence.kernels.jit import Records
from coalescence.run.jobs.outcome import Outcome

if TYPE_CHECKING:
    from coalescence.events.log.writer import ResultLog
    from coalescence.run.checkpoints.saved import SavedOutcome, SavedTrace


class Trace:
    """One sample on its way back through time.

    It may be built and stepped on any thread, and never calls a user's code.
    """

    def __init__(
        self, setup: Setup, logs: list[list[ResultLog]], saved: SavedTrace | None = None, *, holds_results: bool = True
    ) -> None:
        """Start or carry on a trace. `logs` has those of each speciation rate."""
        self.setup = setup
        self.logs = logs
        self.turning_points = setup.model.turning_points(setup.time)
        self.phases_begun = saved.phases_begun if saved else 0
        current_phase = max(self.phases_begun - 1, 0)
        self.phase = setup.model.phase_at(setup.time, self.turning_points[current_phase])
        self.stepper = self._stepper(saved.share.for_detail(setup.detail) if saved else None)
        if saved and self.stepper.remaining != saved.lineages:
            raise RuntimeError(f"{saved.lineages:,} lineages were saved, but {self.stepper.remaining:,} restored")
        self.rebuilds_genealogy = setup.detail.genealogy and not self.stepper.sees_coalescences
        rates = range(setup.rates if holds_results else 0)
        self.outcomes = [self._outcome(logs[rate], saved.outcomes[rate] if saved else None) for rate in rates]
        self.done = False

    def _stepper(self, state: State | None) -> Stepper:
        stepper: Stepper = stepper_class(self.setup)(self.setup, state)
        return stepper

    @functools.cached_property
    def individuals(self) -> Individuals:
        return SampledIndividuals(self.setup.sample)

    def _ancestry(self) -> Ancestry | None:
        detail = self.setup.detail
        if detail.ancestry:
            return Ancestry(self.individuals, genealogy=detail.genealogy, map_=self.setup.workers.map)
        return None

    def _outcome(self, logs: list[ResultLog], saved: SavedOutcome | None) -> Outcome:
        """The outcome of one speciation rate: an empty one, or the one that was saved."""
        setup = self.setup
        outcome = Outcome(setup, Tally(setup.seed, setup.model.config.metacommunity))
        outcome.ancestry = self._ancestry()
        if self.rebuilds_genealogy:
            outcome.occupancy = Occupancy(self.individuals, saved.occupancy if saved else None)
        if saved:
            outcome.tally.restore(saved.tally)
            if outcome.ancestry:
                outcome.ancestry.restore(saved.ancestry)
            for position, log in enumerate(logs):
                log.restore(saved.pending[str(position)])
        return outcome

    @property
    def time(self) -> float:
        """The model time that the trace has reached, while it is not done."""
        return self.stepper.time

    @property
    def remaining(self) -> int:
        """The number of lineages left."""
        return 0 if self.done else self.stepper.remaining

    @property
    def is_leaping(self) -> bool:
        return not self.done and self.stepper.is_leaping

    def step(self, pause: float = math.inf) -> list[list[Records]]:
        """Work for a moment. Returns the new events of each rate, in pieces."""
        events = self._record(self._advance(pause) if self.stepper.remaining else [])
        if self.stepper.sees_coalescences:  # as leaping does from its second stage on
            for outcome in self.outcomes:
                outcome.occupancy = None
        if not self.stepper.remaining:
            del self.stepper  # its memory is better spent on the community
            self._finish()
        return events

    def rehearse_ending(self) -> None:
        """Call the kernels that a run needs last, so that they are compiled. The trace is of no use afterwards."""
        self._record(self.stepper.rehearse_ending(self.phase))

    def _advance(self, pause: float) -> list[Output]:
        """Step on within the phase, or begin the next one. After the last phase, every lineage speciates."""
        stepper = self.stepper
        if self.phases_begun and stepper.time < self.phase.end:
            return stepper.advance(self.phase, pause)
        if self.phases_begun == len(self.turning_points) - 1:
            return stepper.speciate_all()
        phase = self.setup.model.phase_at(self.setup.time, self.turning_points[self.phases_begun])
        self.phase = phase
        if phase.end - phase.start < SHORT_PHASE * phase.start:
            on_one_clock = stepper.remaining if self.setup.traits.shares_one_clock else 1
            check_clock(phase.start, phase.rules.fastest, on_one_clock)
        self.phases_begun += 1
        return stepper.begin(phase)

    def _by_rate(self, outputs: list[Output]) -> list[list[Output]]:
        """The outputs, split into those of each speciation rate."""

        def at_rate(records: Records, rate: int) -> Records:
            return pick(records, records["rate"] == rate) if len(records) else records

        if self.setup.rates == 1:
            return [outputs]
        by_rate = []
        for rate in range(self.setup.rates):
            by_rate.append([Output(at_rate(events, rate), at_rate(found, rate)) for events, found in outputs])
        return by_rate

    def _record(self, outputs: list[Output]) -> list[list[Records]]:
        """Add a step's records to each rate's outcome. Returns the events of each."""
        of_each_rate = zip(self.outcomes, self._by_rate(outputs), self.logs, strict=False)
        return [outcome.add(its_outputs, logs) for outcome, its_outputs, logs in of_each_rate]

    def _finish(self) -> None:
        for outcome in self.outcomes:
            outcome.finish()
        for rate, logs in enumerate(self.logs):
            for log in logs:
                log.finish(self.outcomes[rate].tables_for(log.writer.manifest) if self.outcomes else {})
        self.done = True

    def saved(self) -> SavedTrace:
        """The trace's state, for a checkpoint."""
        from coalescence.run.checkpoints.saved import SavedOutcome, SavedTrace

        pending = [{str(position): log.unwritten() for position, log in enumerate(logs)} for logs in self.logs]
        outcomes = []
        for outcome, events in zip(self.outcomes, pending, strict=False):
            ancestry, occupancy = (part.state() if part else {} for part in (outcome.ancestry, outcome.occupancy))
            outcomes.append(SavedOutcome(outcome.tally.state(), ancestry, occupancy, events))
        return SavedTrace(self.phases_begun, self.stepper.remaining, self.stepper.state(), outcomes)
