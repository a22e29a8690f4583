"""The community table: a row for each species in each cell, by row, column and species."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from coalescence.events.table import Table, concatenate
from coalescence.kernels.jit import Ints, Map, in_turn, inline, kernel, u64
from coalescence.kernels.pieces import joined, looked_up
from coalescence.model.sampling.plots import cell_keys
from coalescence.model.sampling.sample import SampledCells, cells_of, split_cells


class CommunityColumns(NamedTuple):
    x: Ints
    y: Ints
    species: Ints
    counts: Ints


@inline
def _sort(values: Ints, start: int, stop: int) -> None:
    """Sort a range of values in place, by Shell's method."""
    gap = stop - start
    while gap > 1:
        gap = (gap * 5 - 1) // 11 if gap > 8 else 1  # a little under half each time
        for position in range(start + gap, stop):
            value = values[u64(position)]
            hole = position
            while hole >= start + gap and values[u64(hole - gap)] > value:
                values[u64(hole)] = values[u64(hole - gap)]
                hole -= gap
            values[u64(hole)] = value


@kernel
def _count(cells: SampledCells, species: Ints, weights: Ints, tally: Ints, table: CommunityColumns) -> int:
    """Count each cell's members by species. `tally` has a zero for each species. Returns the table's length."""
    member = u64(0)
    filled = 0
    for cell in range(u64(len(cells.x))):
        first = filled
        for _ in range(cells.counts[cell]):
            its_species = u64(species[member])
            table.species[u64(filled)] = its_species  # it is kept only if it is new to this cell
            filled += tally[its_species] == 0
            tally[its_species] += weights[member] if len(weights) else 1
            member += u64(1)
        _sort(table.species, first, filled)
        for row in range(u64(first), u64(filled)):
            its_species = u64(table.species[row])
            table.x[row] = cells.x[cell]
            table.y[row] = cells.y[cell]
            table.counts[row] = tally[its_species]
            tally[its_species] = 0
    return filled


def tabulate(
    pieces: Iterable[SampledCells], species: Ints, ids: Ints, weights: Ints | None = None, map_: Map = in_turn
) -> Table:
    """A community, from the species of the cells' members. Each stands for one individual, or for its weight."""
    no_rows = np.empty(0, np.int64)

    def count_run(numbered: tuple[int, SampledCells]) -> list[Ints]:
        start, cells = numbered
        members = slice(start, start + int(cells.counts.sum()))
        room = int(np.minimum(cells.counts, len(ids)).sum()) + 1
        # Only the part that is written takes memory.
        table = CommunityColumns(*(np.empty(room, kind) for kind in (np.int32, np.int32, species.dtype, np.int64)))
        their_weights = no_rows if weights is None else weights[members]
        filled = _count(cells, species[members], their_weights, np.zeros(len(ids), np.int64), table)
        return [column[:filled] for column in table]

    tables = map_(count_run, _runs_of(pieces))
    columns = [[table[column] for table in tables] for column in range(len(CommunityColumns._fields))]  # in parts
    x, y, found, counts = (joined(parts, np.int64, map_) for parts in columns)
    del tables, columns  # before the ids take memory too
    return Table({"x": x, "y": y, "species": found, "species_id": looked_up(ids, found, map_), "count": counts})


def _runs_of(pieces: Iterable[SampledCells]) -> list[tuple[int, SampledCells]]:
    """Runs of cells that are each a thread's task, with the number of each one's first member."""
    runs = []
    first = 0
    for cells in pieces:
        runs += [(first + before, run) for before, run in split_cells(cells)]
        first += int(cells.counts.sum())
    return runs


def combine_communities(shares: list[Table]) -> Table:
    """One community from several tables of x, y, species_id and count."""
    whole = concatenate(shares)
    order = np.argsort(cell_keys(whole["x"], whole["y"]), kind="stable")
    ids, species = np.unique(whole["species_id"][order], return_inverse=True)
    return tabulate([cells_of(whole["x"][order], whole["y"][order])], species, ids, whole["count"][order])
