"""What follows from the records of one speciation rate: richness, the community and the genealogy."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from coalescence.algorithms.stepper import Setup
from coalescence.algorithms.traits import traits_of
from coalescence.events.ancestry import Ancestry, Genealogy, Occupancy
from coalescence.events.log.manifest import SCOPES, Manifest, TableName
from coalescence.events.order import in_order
from coalescence.events.records import Output
from coalescence.events.species import Tally, speciation_ids, species_ids
from coalescence.events.table import Table
from coalescence.kernels.jit import Ints, Records

if TYPE_CHECKING:  # it loads pyarrow, which most runs do without
    from coalescence.events.log.writer import ResultLog


@dataclass
class Outcome:
    """The result of one speciation rate, which grows as records are added."""

    setup: Setup
    tally: Tally
    ancestry: Ancestry | None = None
    occupancy: Occupancy | None = None
    community: Table | None = None
    genealogy: Genealogy | None = None

    def add(self, outputs: list[Output], logs: list[ResultLog]) -> list[Records]:
        """Count, link and log a step's records. Returns its events in order, each once."""
        # Coalescences come with the records, unless they must be worked out from who occupies each place.
        links = bool(self.ancestry and not self.occupancy)
        workers = self.setup.workers
        pieces = in_order([output.events for output in outputs], links=links, map_=workers.map)
        if self.ancestry and links:
            self.ancestry.add_all([output.coalescences for output in outputs])
        for events, linked, speciations in pieces:
            self.tally.add(speciations)
            if self.ancestry:
                self.ancestry.add_speciations(speciations)
                self.ancestry.add_coalescences(self.occupancy.coalescences(events) if self.occupancy else linked)
            for log in logs:
                log.add(events, speciations)
        return [piece.events for piece in pieces]

    def _root_ids(self) -> Ints:
        """The species' id for each speciation."""
        assert self.ancestry
        seed = self.setup.seed
        metacommunity = self.setup.model.config.metacommunity
        return species_ids(seed, metacommunity, speciation_ids(seed, self.ancestry.speciations()))

    def species_by_individual(self) -> Ints:
        """The id of each sampled individual's species."""
        assert self.ancestry
        ids, species = self.ancestry.species_of(self._root_ids())
        return ids[species]

    @property
    def lineages_left(self) -> int:
        """The lineages left at this speciation rate. It is known only where the community is kept."""
        assert self.ancestry
        return self.ancestry.lineages_left

    def finish(self) -> None:
        """Build the community and the genealogy, if they are wanted."""
        if self.ancestry:
            ids = self._root_ids()
            detail = self.setup.detail
            self.community = self.ancestry.community(ids) if detail.community else None
            self.genealogy = self.ancestry.genealogy(ids) if detail.genealogy else None

    def tables_for(self, log: Manifest) -> dict[TableName, Table]:
        """The tables that a log of this scope keeps at the end of a result."""
        tables: dict[TableName, Table] = {}
        if self.ancestry and self.community is not None:
            if SCOPES[log.scope].community:
                tables["community"] = self.community.only("x", "y", "species_id", "count")
            if SCOPES[log.scope].genealogy:
                tables["individuals"] = self.ancestry.individuals.table()
                if self.genealogy and not rebuilds_genealogy(log):
                    tables["coalescences"] = self.genealogy.coalescences
        return tables


def rebuilds_genealogy(manifest: Manifest) -> bool:
    """Whether the coalescences follow from the events, and so are not stored."""
    strategy = manifest.run.provenance.get("parallelism")
    return manifest.all_events and traits_of(manifest.run.algorithm).follows_places(strategy)
