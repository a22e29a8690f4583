"""A community's ancestry, shared among ranks: each holds the parents of a stretch of the sample's individuals."""

import tempfile
import weakref
from collections.abc import Iterator

import numpy as np

from coalescence.backends.team import Team
from coalescence.events.ancestry import Ancestry
from coalescence.events.community import tabulate
from coalescence.events.records import COALESCENCE
from coalescence.events.table import Table
from coalescence.kernels.counts import run_starts
from coalescence.kernels.jit import Ints, Records, in_turn, kernel, u64
from coalescence.model.sampling.sample import Sample, SampledCells

BATCH = 1 << 16  # rows in one exchange, to bound its buffers
_ROW = np.dtype([("x", "i4"), ("y", "i4"), ("species", "i8"), ("count", "i8")])


class SpilledCommunity(Table):
    """A community table in a temporary file. Only the columns or pieces that are read come into memory."""

    def __init__(self, ids: Ints) -> None:
        super().__init__({}, ("x", "y", "species", "species_id", "count"))
        self._ids = ids
        self._rows = 0
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append(self, rows: Records) -> None:
        self._file.write(rows.tobytes())
        self._rows += len(rows)

    def __len__(self) -> int:
        return self._rows

    def pieces(self, rows: int) -> Iterator[Table]:
        for start in range(0, len(self), rows):
            self._file.seek(start * _ROW.itemsize)
            found = np.frombuffer(self._file.read(rows * _ROW.itemsize), _ROW)
            columns = {name: found[name] for name in ("x", "y", "species", "count")}
            yield Table(columns | {"species_id": self._ids[found["species"]]}, self._names)

    def _column(self, name: str) -> Records:
        column = np.empty(len(self), np.int64)
        for number, piece in enumerate(self.pieces(BATCH)):
            start = number * BATCH
            column[start : start + len(piece)] = piece[name]
        return column


@kernel
def _inherit_within(links: Ints, first: int) -> None:
    """Follow the parents that are on this rank, whose names start at `first`.

    That leaves each row with a species, as −1 − its number, or else with an ancestor on an earlier rank.
    """
    for row in range(len(links)):
        if links[row] >= first:
            links[row] = links[u64(links[row] - first)]


def _cell_start(sample: Sample, number: int) -> int:
    """The number of the first individual that is in the same cell as this one."""
    for first, cells in sample.spans(range(number, min(number + 1, sample.size))):
        starts = first + run_starts(cells.counts)
        return int(starts[starts.searchsorted(number, "right") - 1])
    return sample.size


class SharedAncestry(Ancestry):
    """An ancestry of which each rank holds a part. Rank 0 is given the speciations.

    An individual's name is its number in the sample. Its entry in `parents` is the name of its parent or, once its
    species is known, −1 − that species' number. All ranks must call `route`, `community`, `state` and `restore`
    together.
    """

    def __init__(self, sample: Sample, team: Team) -> None:
        self.sample = sample
        self.team = team
        self.map = in_turn
        first_here = _cell_start(sample, sample.size * team.rank // team.size)  # so that no cell is divided
        self.firsts = np.array([*team.share(first_here), sample.size])  # each rank's first name, and the end
        self.names_here = range(*self.firsts[team.rank : team.rank + 2])
        name_type = np.int32 if sample.size < 2**31 else np.int64
        self.parents = np.full(len(self.names_here), -1, name_type)  # as names, not as rows
        self.roots = []
        self.coalescences = None
        self.outbox: list[tuple[Ints, Ints]] = []

    def add_coalescences(self, coalescences: Records) -> None:
        self._post(coalescences["lineage"], coalescences["parent"])

    def _post(self, names: Ints, values: Ints) -> None:
        """Keep names and their parents or species, in batches, until the next `route`."""
        for start in range(0, len(names), BATCH):
            batch = slice(start, start + BATCH)
            self.outbox.append((names[batch], values[batch]))

    def _to_owners(self, names: Ints, values: Ints) -> Ints:
        """Send each name with its value to the rank that holds it. Returns the pairs that came here."""
        owners = self.firsts.searchsorted(names, "right") - 1
        owners = owners.astype(np.min_scalar_type(self.team.size))  # which is quicker to sort
        pairs = np.column_stack([names, values]).astype(np.int64)
        by_owner = np.argsort(owners, kind="stable")
        return self.team.exchange(pairs[by_owner], np.bincount(owners, minlength=self.team.size))

    def route(self) -> None:
        """Send what was added here to the ranks that hold it."""
        nothing = np.empty(0, np.int64), np.empty(0, np.int64)
        exchanges = max(self.team.share(len(self.outbox)))  # every rank takes part in all
        for _ in range(exchanges):
            outgoing = self.outbox.pop() if self.outbox else nothing
            names, values = self._to_owners(*outgoing).T
            self.parents[names - self.names_here.start] = values

    def _resolve(self) -> None:
        """Replace every parent by a species, by asking the ranks that hold it.

        A parent's name is always the smaller, so each round leads to an earlier rank or to a species.
        """
        links = self.parents
        team = self.team
        _inherit_within(links, self.names_here.start)
        most_on_a_rank = int(np.diff(self.firsts).max())
        for start in range(0, most_on_a_rank, BATCH):
            batch = links[start : start + BATCH]
            while any(team.share(bool((batch >= 0).any()))):
                # Ask for the links of the ancestors that are still open here, and answer the other ranks' questions.
                open_rows = batch >= 0
                wanted, positions = np.unique(batch[open_rows], return_inverse=True)
                names, askers = self._to_owners(wanted, np.full(len(wanted), team.rank)).T
                answers = team.exchange(links[names - self.names_here.start], np.bincount(askers, minlength=team.size))
                batch[open_rows] = answers[positions]

    def _rows_here(self, richness: int) -> Iterator[Records]:
        """Yield the community's rows for this rank's individuals, about a batch at a time."""
        ids = np.zeros(richness, np.int64)  # only rank 0 knows the real ones, and adds them later
        for cells, links in self._batches_here():
            species = -1 - links
            table = tabulate([cells], species, ids)
            rows = np.empty(len(table), _ROW)
            for name in ("x", "y", "species", "count"):
                rows[name] = table[name]
            yield rows

    def _batches_here(self) -> Iterator[tuple[SampledCells, Ints]]:
        """Yield this rank's cells with their individuals' entries in `parents`, about BATCH individuals at a time."""
        here = self.names_here
        for first, cells in self.sample.spans(here):
            starts = np.append(first, first + np.cumsum(cells.counts))  # the first name in each cell, and the end
            cell_count = len(cells.counts)
            individuals = starts[-1] - first
            cells_at_once = max(int(BATCH * cell_count / individuals), 1)

            # A span may begin or end with cells of another rank.
            first_cell = int(starts.searchsorted(here.start))
            stop_cell = min(int(starts.searchsorted(here.stop)), cell_count)
            for start in range(first_cell, stop_cell, cells_at_once):
                stop = min(start + cells_at_once, stop_cell)
                rows = slice(starts[start] - here.start, starts[stop] - here.start)
                yield SampledCells(*(column[start:stop] for column in cells)), self.parents[rows]

    def community(self, root_ids: Ints) -> Table:
        """The community, given the species of the speciations. Only rank 0's has any rows."""
        ids, numbers = np.unique(root_ids, return_inverse=True)
        team = self.team
        self._post(self.speciations()["lineage"], -1 - numbers)
        self.route()
        self._resolve()
        table = SpilledCommunity(ids)
        pieces = self._rows_here(richness=team.lead(lambda: len(ids)))
        for rank in range(team.size):  # the ranks send their pieces in turn, which keeps the rows in order
            while True:
                rows = next(pieces, None) if rank == team.rank else None
                has_more = team.share(rows is not None)[rank]
                if not has_more:
                    break
                table.append(team.gather(np.empty(0, _ROW) if rows is None else rows))
        return table

    def state(self) -> dict[str, Records]:
        """The state to save. It is whole on rank 0, so that any number of ranks can take it up."""
        self.route()
        parents = self.team.gather(self.parents)
        return {"parents": parents, "roots": self.speciations(), "coalescences": np.empty(0, COALESCENCE)}

    def restore(self, state: dict[str, Records]) -> None:
        """Share out rank 0's state. The other ranks give an empty one."""
        if state:
            sent, for_each_rank = state["parents"], np.diff(self.firsts)
            self.add_speciations(state["roots"])
        else:
            sent, for_each_rank = self.parents[:0], np.zeros(self.team.size, np.int64)
        self.parents = self.team.exchange(sent, for_each_rank).copy()
