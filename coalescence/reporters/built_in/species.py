"""A table with a row for each species."""

import numpy as np

from coalescence.analysis.measures.diversity import abundances
from coalescence.config.schema import Metacommunity
from coalescence.config.units import years_per_time
from coalescence.events.records import EVENT, UNKNOWN_TIME, join_records
from coalescence.events.species import identity_records, speciation_ids, species_ids
from coalescence.events.table import Table
from coalescence.kernels.jit import Records
from coalescence.reporters.built_in.tables import SpeciesTableReporter
from coalescence.reporters.protocol import Run


class Species(SpeciesTableReporter):
    """Each species' age, place of origin, abundance and range."""

    table = "species"

    def start(self, run: Run) -> None:
        super().start(run)
        self.run = run
        self.speciations: list[Records] = []

    def on_speciation(self, events: Table) -> None:
        self.speciations.append(identity_records(events))

    def on_community(self, community: Table) -> None:
        species = community["species"]
        ids = np.unique(community["species_id"])
        columns = {"species": np.arange(len(ids)), "species_id": ids} | self._origins(ids)
        columns |= {"abundance": abundances(species, community["count"]), "range": np.bincount(species)}
        for axis in "xy":  # the box round each species' cells
            lowest = np.full(len(ids), 2**62)
            highest = np.full(len(ids), -(2**62))
            np.minimum.at(lowest, species, community[axis])
            np.maximum.at(highest, species, community[axis])
            columns |= {f"{axis}_min": lowest, f"{axis}_max": highest}
        self.append(Table(columns), ids)

    def _origins(self, ids: Records) -> dict[str, Records]:
        """The columns on when and where each species arose.

        A species of a metacommunity may have arrived several times, and then its first arrival counts.
        """
        events = join_records(self.speciations, EVENT)[::-1].copy()  # the oldest first, which `unique` then finds
        table = self.run.config.get("metacommunity")
        metacommunity = Metacommunity.model_validate(table) if table else None
        ids_of_events = species_ids(self.run.seed, metacommunity, speciation_ids(self.run.seed, events))
        known, oldest = np.unique(ids_of_events, return_index=True)
        if not np.isin(ids, known).all():  # as in a forward run
            return {}
        origins = events[oldest[known.searchsorted(ids)]]
        ages = np.where(origins["time"] == UNKNOWN_TIME, np.nan, origins["time"]) - self.run.time
        years = years_per_time(self.run.config)
        columns = {"age": ages}
        if years:
            columns["age_years"] = ages * years
        return columns | {"origin_x": origins["x"], "origin_y": origins["y"]}
