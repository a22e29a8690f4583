"""One seed and sample time: a stepper, and a result for each speciation rate."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from coalescence.algorithms.stepper import Setup, State
from coalescence.backends.strategies import Backend
from coalescence.events.ancestry import Ancestry, Genealogy, Individuals, Occupancy
from coalescence.events.log.manifest import LEVELS, TableName
from coalescence.events.order import in_order
from coalescence.events.records import COALESCENCE, EVENT, Detail, Output, join, pick
from coalescence.events.species import Tally, speciation_ids, species_ids
from coalescence.events.table import Table
from coalescence.kernels.jit import Ints, Records
from coalescence.model.model import Phase

if TYPE_CHECKING:  # it loads pyarrow, which most runs do without
    from coalescence.events.log.writer import LogWriter, ResultLog

Saved = dict[str, State]


@dataclass
class Outcome:
    """What follows from the records of one speciation rate."""

    setup: Setup
    tally: Tally
    logs: list[ResultLog]
    ancestry: Ancestry | None = None
    occupancy: Occupancy | None = None
    community: Table | None = None
    genealogy: Genealogy | None = None

    def add(self, outputs: list[Output], *, logging: bool) -> list[Records]:
        """Returns the events in order, each once."""
        links, workers = bool(self.ancestry and not self.occupancy), self.setup.workers
        pieces = in_order([output.events for output in outputs], links=links, map_=workers.map)
        if self.ancestry and links:
            for output in outputs:
                self.ancestry.add_coalescences(output.coalescences)
        speciated = workers.map(lambda piece: pick(piece.events, piece.events["speciation"]), pieces)
        for (events, linked), speciations in zip(pieces, speciated, strict=True):
            self.tally.add(speciations)
            if self.ancestry:
                self.ancestry.add_speciations(speciations)
                self.ancestry.add_coalescences(self.occupancy.coalescences(events) if self.occupancy else linked)
            for log in self.logs if logging else ():
                log.add(events, speciations)
        return [piece.events for piece in pieces]

    def log(self, outputs: list[Output]) -> None:
        """Only that: for a rank's own share of the events."""
        for events, _ in in_order([output.events for output in outputs], map_=self.setup.workers.map):
            for log in self.logs:
                log.add(events, pick(events, events["speciation"]))

    def _root_ids(self) -> Ints:
        assert self.ancestry
        seed, metacommunity = self.setup.seed, self.setup.model.config.metacommunity
        return species_ids(seed, metacommunity, speciation_ids(seed, self.ancestry.speciations()))

    def species_by_individual(self) -> Ints:
        assert self.ancestry
        ids, species = self.ancestry.species_of(self._root_ids())
        return ids[species]

    def finish(self) -> None:
        detail = self.setup.detail
        if self.ancestry:
            ids = self._root_ids()
            self.community = self.ancestry.community(ids) if detail.community else None
            self.genealogy = self.ancestry.genealogy(ids) if detail.genealogy else None
        for log in self.logs:
            manifest, tables = log.writer.manifest, dict[TableName, Table]()
            if self.ancestry and self.community is not None:
                if LEVELS[manifest.level].community:
                    tables["community"] = Table(dict(self.community.items()), ("x", "y", "species_id", "count"))
                if LEVELS[manifest.level].genealogy:
                    tables["individuals"] = self.ancestry.individuals.table()
                if manifest.detail.genealogy and self.genealogy:
                    tables["coalescences"] = self.genealogy.coalescences
            log.finish(tables)

    def state(self) -> Saved:
        parts = {"tally": self.tally, "ancestry": self.ancestry, "occupancy": self.occupancy}
        saved = {name: part.state() for name, part in parts.items() if part}
        return saved | {"pending": {str(number): log.pending.rest() for number, log in enumerate(self.logs)}}


class Job:
    """Building and stepping it may be done on any thread. It never calls a user's code."""

    def __init__(
        self, backend: Backend, setup: Setup, number: int, writers: list[LogWriter], saved: Saved | None, heard: Detail
    ) -> None:
        """`heard` is what the reporters read."""
        self.backend, self.setup, self.number = backend, setup, number
        self.phases = setup.model.phases(setup.time)
        self.stepper = backend.stepper(setup, saved["stepper"] if saved else None)
        self.gathers_all = heard.events or (setup.detail.genealogy and not self.stepper.sees_coalescences)
        self.begun = int(saved["job"]["begun"][0]) if saved else 0  # phases
        self.done = False
        self.outcomes = [self._outcome(rate, writers, saved) for rate in range(setup.rates)]

    @functools.cached_property
    def individuals(self) -> Individuals:
        return Individuals(self.setup.sample.numbers(), self.setup.sample.places())

    def _outcome(self, rate: int, writers: list[LogWriter], saved: Saved | None) -> Outcome:
        setup, config = self.setup, self.setup.model.config
        key, number = (setup.seed, config.speciation[rate], setup.time), self.number * setup.rates + rate
        logs = [writer.result(*key, setup.sample.size * self.backend.reports, number) for writer in writers]
        outcome = Outcome(setup, Tally(setup.seed, config.metacommunity), logs)
        if not self.backend.reports:
            return outcome
        if setup.detail.ancestry:
            outcome.ancestry = Ancestry(self.individuals, genealogy=setup.detail.genealogy)
        if setup.detail.genealogy and not self.stepper.sees_coalescences:
            outcome.occupancy = Occupancy(self.individuals, saved[f"{rate}.occupancy"] if saved else None)
        if saved:
            outcome.tally.restore(saved[f"{rate}.tally"])
            if outcome.ancestry:
                outcome.ancestry.restore(saved[f"{rate}.ancestry"])
            for position, log in enumerate(logs):
                log.pending.add(saved[f"{rate}.pending"][str(position)])
        return outcome

    def _advance(self, pause: float) -> list[Output]:
        stepper = self.stepper
        phase: Phase = self.phases[self.begun - 1]
        if self.begun and stepper.time < phase.end:
            return stepper.advance(phase, pause)
        if self.begun == len(self.phases):
            return stepper.speciate_all()
        self.begun += 1
        return stepper.begin(self.phases[self.begun - 1])

    def _at_rate(self, outputs: list[Output], rate: int) -> list[Output]:
        if len(self.outcomes) == 1:
            return outputs
        return [
            Output(*(pick(records, records["rate"] == rate) if len(records) else records for records in output))
            for output in outputs
        ]

    def _gathered(self, outputs: list[Output]) -> list[Output]:
        """Rank 0 gets what it needs of every rank's records."""
        team, events = self.backend.team, join([output.events for output in outputs], EVENT)
        events = events if self.gathers_all else pick(events, events["speciation"])
        found = join([output.coalescences for output in outputs], COALESCENCE)
        events = team.gather(events)
        found = team.gather(found) if self.setup.detail.ancestry else found
        return [Output(events, pick(found, np.argsort(found["time"], kind="stable")))] if team.leads else []

    def step(self, pause: float = math.inf) -> list[list[Records]]:
        """Work for a moment. Returns the new events of each rate."""
        outputs = self._advance(pause) if self.stepper.remaining else []
        if self.backend.split:
            for rate, outcome in enumerate(self.outcomes):
                if outcome.logs:
                    outcome.log(self._at_rate(outputs, rate))
            outputs = self._gathered(outputs)
        delivered = [
            outcome.add(self._at_rate(outputs, rate), logging=not self.backend.split)
            for rate, outcome in enumerate(self.outcomes)
        ]
        if not self.stepper.remaining:
            del self.stepper  # its memory is better spent on the community
            for outcome in self.outcomes:
                outcome.finish()
            self.done = True
        return delivered

    def state(self) -> Saved:
        if not self.backend.reports:
            for log in (log for outcome in self.outcomes for log in outcome.logs):
                log.flush()  # since this rank may not be there when the run is resumed
            return {f"stepper.{self.backend.team.rank}": self.stepper.state()}
        saved = {"stepper": self.stepper.state(), "job": {"begun": np.array([self.begun])}}
        for rate, outcome in enumerate(self.outcomes):
            saved |= {f"{rate}.{name}": state for name, state in outcome.state().items()}
        return saved
