"""Which species each sampled individual belongs to: the community, and the genealogy."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from coalescence.events.community import tabulate
from coalescence.events.records import COALESCENCE, EVENT, UNKNOWN_TIME, join_records
from coalescence.events.table import COALESCENCE_COLUMNS, Table, concatenate
from coalescence.kernels.jit import Ints, Map, Records, Words, i64, in_turn, kernel, u64
from coalescence.kernels.pieces import filled, slices
from coalescence.kernels.places import Places, empty_table, enter_rows, occupy, vacate
from coalescence.model.sampling.sample import PIECE, Sample, SampledCells, Subsample, cells_of

FEW_COALESCENCES = 20_000  # so few are not worth sharing among threads


class Individuals:
    """The individuals that a result is about, by row."""

    def __init__(self, numbers: Ints, places: Places) -> None:
        self.numbers = numbers  # their names, ascending
        self.places = places
        self.size = len(numbers)

    @property
    def is_whole(self) -> bool:
        """Whether rows are names."""
        return not self.size or bool(self.numbers[-1] == self.size - 1)

    def rows(self, names: Ints) -> Ints:
        """The rows of the individuals with these names."""
        if self.is_whole:
            return np.ascontiguousarray(names)
        return np.searchsorted(self.numbers, names)

    def cells(self) -> Iterable[SampledCells]:
        return [cells_of(self.places.x, self.places.y)]

    def table(self) -> Table:
        return Table({"id": self.numbers, "x": self.places.x, "y": self.places.y, "index": self.places.indices})


class SampledIndividuals(Individuals):
    """A sample's individuals. They are listed only on request, since a community needs just their cells."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.size = sample.size

    @functools.cached_property
    def numbers(self) -> Ints:  # type: ignore[override]
        return self.sample.numbers()

    @functools.cached_property
    def places(self) -> Places:  # type: ignore[override]
        return self.sample.places()

    @property
    def is_whole(self) -> bool:
        return not isinstance(self.sample, Subsample)

    def cells(self) -> Iterable[SampledCells]:
        return self.sample.cells() if self.is_whole else super().cells()


@dataclass(frozen=True)
class Genealogy:
    """Who coalesced with whom, and where each species arose, as three tables."""

    individuals: Table  # id, x, y, index, parent, species, species_id
    coalescences: Table  # time, lineage, parent, x, y, index
    roots: Table  # time, lineage, x, y, index, species, species_id

    def __getitem__(self, name: str) -> Table:
        table: Table = vars(self)[name]
        return table


@kernel
def _replay_moves(
    places: Places, table: Words, present: Ints, numbers: Ints, events: Records, rows: Ints, found: Records
) -> int:
    """Apply events to the places of the lineages that are `present`, and write the coalescences to `found`.

    Returns how many there are, or −1 if an event names a lineage that has ended.
    """
    count = 0
    for position in range(len(events)):
        event = events[position]
        row = rows[position]
        if not 0 <= row < len(present) or not present[row]:
            return -1
        vacate(table, places, row)
        present[row] = not event["speciation"]
        x, y, index = event["to_x"], event["to_y"], event["to_index"]
        resident = occupy(table, places, row, x, y, index) if present[row] else -1
        if resident >= 0:  # they coalesce, and the lower row goes on
            if row < resident:
                vacate(table, places, resident)
                occupy(table, places, row, x, y, index)
            kept, gone = min(row, resident), max(row, resident)
            present[gone] = 0
            record = found[count]
            record["time"] = event["time"]
            record["x"], record["y"], record["index"] = x, y, index
            record["lineage"], record["parent"] = numbers[gone], numbers[kept]
            count += 1
    return count


class Occupancy:
    """Finds the coalescences in a stream of all events, by keeping track of who is where."""

    def __init__(self, individuals: Individuals, state: dict[str, Records] | None = None) -> None:
        self.individuals = individuals
        state = state or individuals.places._asdict() | {"present": np.ones(len(individuals.numbers), np.uint8)}
        self.places = Places(*(state[name].copy() for name in Places._fields))
        self.present = state["present"]
        self.table = empty_table(len(self.present))
        enter_rows(self.table, self.places, self.present)

    def coalescences(self, events: Records) -> Records:
        """Apply the next events, and return the coalescences that they lead to."""
        found = np.zeros(len(events), COALESCENCE)
        rows = self.individuals.rows(events["lineage"])
        count = _replay_moves(self.places, self.table, self.present, self.individuals.numbers, events, rows, found)
        if count < 0:
            raise RuntimeError("the events do not form a genealogy: one names a lineage that has ended")
        return found[:count]

    def state(self) -> dict[str, Records]:
        return self.places._asdict() | {"present": self.present}


@kernel
def _inherit(parents: Ints, start: int, stop: int) -> None:
    """Give each row the value of its root. Other threads may be shortening the same paths.

    A row holds its parent's row or, if it is a root, −1 − its species.
    """
    for row in range(start, stop):
        child = row
        parent = i64(parents[u64(row)])
        while 0 <= parent < child:  # a parent's name is always the smaller
            child = parent
            parent = i64(parents[u64(parent)])
        parents[u64(row)] = min(parent, -1)  # it is negative already, unless the records are damaged


class Ancestry:
    """Gathers one result's coalescences and speciations."""

    def __init__(self, individuals: Individuals, *, genealogy: bool, map_: Map = in_turn) -> None:
        self.individuals = individuals
        self.map = map_
        row_type = np.int32 if individuals.size < 2**31 else np.int64
        self.parents: Ints = filled(individuals.size, -1, row_type, map_)  # as rows
        self.species: Ints | None = None
        self.roots: list[Records] = []
        self.coalescences: list[Records] | None = [] if genealogy else None

    def add_speciations(self, speciations: Records) -> None:
        if len(speciations):
            self.roots.append(join_records([speciations], EVENT))

    def add_all(self, parts: list[Records]) -> None:
        """Add several arrays of coalescences. Each lineage ends once, so only a genealogy needs them in order."""
        is_worth_threads = self.coalescences is None and sum(map(len, parts)) > FEW_COALESCENCES
        map_ = self.map if is_worth_threads else in_turn
        map_(self.add_coalescences, [part for part in parts if len(part)])

    def add_coalescences(self, coalescences: Records) -> None:
        if not len(coalescences):
            return
        for start in range(0, len(coalescences), PIECE):  # to keep the copies of its columns small
            piece = coalescences[start : start + PIECE]
            self.parents[self.individuals.rows(piece["lineage"])] = self.individuals.rows(piece["parent"])
        if self.coalescences is not None:
            self.coalescences.append(join_records([coalescences], COALESCENCE))

    @property
    def lineages_left(self) -> int:
        """The number of lineages that have neither coalesced nor speciated."""
        return int(np.count_nonzero(self.parents < 0)) - sum(map(len, self.roots))

    def speciations(self) -> Records:
        return join_records(self.roots, EVENT)

    def species_of(self, root_ids: Ints) -> tuple[Ints, Ints]:
        """The species' ids in ascending order, and each individual's position among them. It ends the gathering."""
        ids, numbers = np.unique(root_ids, return_inverse=True)
        if self.species is None:
            species = self.parents if self.coalescences is None else self.parents.copy()
            species[self.individuals.rows(self.speciations()["lineage"])] = -1 - numbers
            pieces = slices(len(species))
            self.map(lambda piece: _inherit(species, piece.start, piece.stop), pieces)
            # Turn the negative values back into species.
            self.map(lambda piece: np.subtract(-1, species[piece], out=species[piece]), pieces)
            self.species = species
        return ids, self.species

    def community(self, root_ids: Ints) -> Table:
        """The community, given the species of the `speciations` as `root_ids`."""
        ids, species = self.species_of(root_ids)
        return tabulate(self.individuals.cells(), species, ids, map_=self.map)

    def genealogy(self, root_ids: Ints) -> Genealogy:
        """The tables of the individuals, the coalescences and the speciations. `root_ids` are the species' ids."""
        ids, species = self.species_of(root_ids)
        roots = self.speciations()
        parents = np.where(self.parents < 0, -1, self.individuals.numbers[self.parents])
        columns = dict(self.individuals.table().items()) | {"parent": parents}
        root_columns = {name: roots[name] for name in ("time", "lineage", "x", "y", "index")}
        root_columns["time"] = np.where(roots["time"] == UNKNOWN_TIME, np.nan, roots["time"])
        return Genealogy(
            Table(columns | {"species": species, "species_id": ids[species]}),
            Table(join_records(self.coalescences or [], COALESCENCE), COALESCENCE_COLUMNS),
            Table(root_columns | {"species": np.searchsorted(ids, root_ids), "species_id": root_ids}),
        )

    def state(self) -> dict[str, Records]:
        coalescences = join_records(self.coalescences or [], COALESCENCE)
        return {"parents": self.parents, "roots": self.speciations(), "coalescences": coalescences}

    def restore(self, state: dict[str, Records]) -> None:
        self.parents = state["parents"]
        self.add_speciations(state["roots"])
        self.add_coalescences(state["coalescences"])


def combine_individuals(shares: list[Table]) -> Individuals:
    """The individuals of several batches' tables, in order of their names."""
    whole = concatenate(shares)
    order = np.argsort(whole["id"], kind="stable")
    x, y = (whole[axis][order].astype(np.int32) for axis in "xy")
    return Individuals(whole["id"][order], Places(x, y, whole["index"][order]))
