"""The sampled individuals, produced a piece at a time so that nobody need hold them all."""

import functools
import itertools
import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from coalescence.kernels.columns import end_to_end
from coalescence.kernels.counts import run_starts
from coalescence.kernels.jit import Floats, Ints, Map, i64, in_turn, kernel, u64
from coalescence.kernels.pieces import LENGTH, counted_up
from coalescence.kernels.places import Places, empty_places
from coalescence.kernels.random import mix, prime, unit

PIECE = 1 << 17
FULL_CELL = 16  # individuals, from which listing them takes far longer than finding their cells
_ROUNDING = u64(0x6A09E667F3BCC908)


class SampledArea(NamedTuple):
    """The cells to sample from: those of a rectangle at the origin, perhaps only within a circle."""

    width: int
    height: int
    demes: Ints  # for each cell, 0 where it is masked; or a single one for all
    fractions: Floats  # likewise
    radius: float = math.inf


class SampledCells(NamedTuple):
    """Cells in order of row and column, with the number of sampled individuals in each."""

    x: Ints
    y: Ints
    counts: Ints


def cells_of(x: Ints, y: Ints) -> SampledCells:
    """The cells of individuals that are in order, with how many are in each."""
    first = np.ones(len(x), bool)
    first[1:] = (x[1:] != x[:-1]) | (y[1:] != y[:-1])
    starts = np.flatnonzero(first)
    return SampledCells(x[starts].astype(np.int32), y[starts].astype(np.int32), np.diff(starts, append=len(x)))


def split_cells(cells: SampledCells, individuals: int = LENGTH) -> list[tuple[int, SampledCells]]:
    """Runs of cells with about so many individuals in each, and the number of those that come before each run."""
    total = int(cells.counts.sum())
    if total <= individuals:
        return [(0, cells)]
    befores = run_starts(cells.counts)
    first_cells = befores.searchsorted(np.arange(0, total, individuals))
    cuts = np.unique(np.append(first_cells, len(befores)))
    return [
        (int(befores[start]), SampledCells(*(column[start:stop] for column in cells)))
        for start, stop in itertools.pairwise(cuts.tolist())
    ]


@kernel
def _sampled_cells(area: SampledArea, start: int, cells: SampledCells) -> int:
    """Fill `cells` with the sampled ones from number `start` on. Returns how many give any individuals."""
    found = u64(0)
    left = len(cells.x)
    y, first = divmod(start, area.width)
    while left > 0:
        stop = min(first + left, area.width)
        dy = y - area.height // 2
        half_chord_squared = area.radius * area.radius - dy * dy
        for x in range(first, stop):
            cell = y * area.width + x
            count = i64(area.demes[u64(cell if len(area.demes) > 1 else 0)])
            dx = x - area.width // 2
            count *= dx * dx <= half_chord_squared  # none outside the circle
            fraction = area.fractions[u64(cell if len(area.fractions) > 1 else 0)]
            if fraction < 1.0:
                # Rounded up or down by a hash of the cell, so that the mean is right and no seed changes the sample.
                dither = 1.0 - unit(mix(prime(_ROUNDING, x, y, 0)))
                count = min(int(fraction * count + dither), count)
            cells.x[found], cells.y[found] = x, y
            cells.counts[found] = count
            found += u64(count > 0)
        left -= stop - first
        y += 1
        first = 0
    return i64(found)


@kernel
def _list_places(cells: SampledCells, places: Places, filled: int) -> None:
    """Write the places of the cells' individuals, from the row `filled` on."""
    row = u64(filled)
    for cell in range(len(cells.x)):
        for index in range(cells.counts[cell]):
            places.x[row], places.y[row] = cells.x[cell], cells.y[cell]
            if index:
                places.indices[row] = index
            row += u64(1)


class Sample:
    """The sampled individuals, numbered by row, column and index. Cells are gone through in spans of `PIECE`."""

    def __init__(self, area: SampledArea, map_: Map = in_turn) -> None:
        self.area = area
        self._small: SampledCells | None = None
        starts = range(0, area.width * area.height, PIECE)
        cells = area.width * area.height
        if len(area.demes) == 1 and area.radius == math.inf and area.fractions.min() == 1:
            # Known without counting, so that a sample too large for memory is refused at once.
            lengths = [min(PIECE, cells - start) for start in starts]
            counted = [(length, length * int(area.demes[0])) for length in lengths]
        else:
            counted = map_(self._count, starts)
        # The first cell and the first individual of each span that has any. `_firsts` ends with their number.
        self._starts = [start for start, (occupied, _) in zip(starts, counted, strict=True) if occupied]
        self._firsts = [0, *itertools.accumulate(size for occupied, size in counted if occupied)]
        self.size = self._firsts[-1]
        self.occupied = sum(occupied for occupied, _ in counted)

    def _count(self, start: int) -> tuple[int, int]:
        """The sampled cells and individuals in the span that starts at this cell."""
        counts = self._cells_from(start).counts
        return len(counts), int(counts.sum())

    def _cells_from(self, start: int) -> SampledCells:
        """The sampled cells of the span that starts at this cell."""
        if self._small:
            return self._small
        room = min(PIECE, self.area.width * self.area.height - start)
        cells = SampledCells(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, np.int64))
        found = _sampled_cells(self.area, start, cells)
        cells = SampledCells(*(column[:found] for column in cells))
        if self.area.width * self.area.height <= PIECE:
            self._small = cells  # kept for the next replicate
        return cells

    def spans(self, chosen: range) -> Iterator[tuple[int, SampledCells]]:
        """The spans of cells that these individuals lie in, each with the number of its first."""
        if chosen:
            first_span = bisect_right(self._firsts, chosen[0]) - 1
            stop_span = bisect_right(self._firsts, chosen[-1])
            for span in range(first_span, stop_span):
                yield self._firsts[span], self._cells_from(self._starts[span])

    def cells(self) -> Iterator[SampledCells]:
        """The cells that give any individuals, in order."""
        return (cells for _, cells in self.spans(range(self.size)))

    def all_cells(self) -> SampledCells:
        """The cells that give any individuals, in one piece."""
        none = SampledCells(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.int64))
        return end_to_end([none, *self.cells()])

    def around_rows(self, top: float, bottom: float) -> range:
        """A range of individuals that includes all those from one row of the map to another."""
        first, last = (bisect_right(self._starts, row * self.area.width) for row in (top, bottom + 1))
        return range(self._firsts[max(first - 1, 0)], self._firsts[last])

    def pieces(self, chosen: range | None = None) -> Iterator[tuple[Ints, Places]]:
        """The numbers and places of all individuals, or of the `chosen` ones, in order."""
        if chosen is None:
            chosen = range(self.size)
        for first, (x, y, counts) in self.spans(chosen):
            stop = first + int(counts.sum())
            here = chosen[bisect_left(chosen, first) : bisect_left(chosen, stop)]
            if len(here) == stop - first == len(counts):
                yield np.arange(first, stop), Places(x, y, np.zeros(len(here), np.int64))  # one from each cell
                continue
            ends = first + np.cumsum(counts)
            for start in range(0, len(here), PIECE):
                piece = here[start : start + PIECE]
                numbers = np.arange(piece.start, piece.stop, piece.step)
                # The cells that the piece lies in, and how many of each cell's individuals it takes.
                cells = slice(ends.searchsorted(piece[0], "right"), ends.searchsorted(piece[-1], "right") + 1)
                firsts = ends[cells] - counts[cells]
                taken = numbers.searchsorted(ends[cells]) - numbers.searchsorted(firsts)
                yield numbers, Places(x[cells].repeat(taken), y[cells].repeat(taken), numbers - firsts.repeat(taken))

    def places(self, map_: Map = in_turn) -> Places:
        """The places of all individuals."""
        places = empty_places(self.size)

        def list_run(numbered: tuple[int, SampledCells]) -> None:
            first, cells = numbered
            _list_places(cells, places, first)

        def list_span(span: int) -> None:
            _list_places(self._cells_from(self._starts[span]), places, self._firsts[span])

        if self.size > FULL_CELL * self.occupied:  # then a span may hold too many for one task
            runs = []
            for first, cells in self.spans(range(self.size)):
                runs += [(first + before, run) for before, run in split_cells(cells)]
            map_(list_run, runs)
        else:
            map_(list_span, range(len(self._starts)))
        return places

    def numbers(self, map_: Map = in_turn) -> Ints:
        """The numbers of all individuals, which are their names."""
        return counted_up(self.size, map_)


class ListedSample(Sample):
    """A sample of cells that are too few and far apart to be found by going through the whole area."""

    def __init__(self, area: SampledArea, cells: SampledCells) -> None:
        self.size = int(cells.counts.sum())
        self.occupied = len(cells.counts)
        self.area = area
        self._small = cells
        self._starts = [0]
        self._firsts = [0, self.size]


class Subsample(Sample):
    """Some of a sample's individuals: those that its `pieces` give."""

    def __init__(self, whole: Sample) -> None:
        self.whole = whole
        self.area = whole.area

    def cells(self) -> Iterator[SampledCells]:
        """The cells that give any individuals, in order. One that lies in several pieces comes once for each."""
        return (cells_of(places.x, places.y) for numbers, places in self.pieces() if len(numbers))

    @functools.cached_property
    def occupied(self) -> int:  # type: ignore[override]
        count = 0
        last_cell = None
        for x, y, _ in self.cells():
            goes_on = (x[0], y[0]) == last_cell
            count += len(x) - goes_on
            last_cell = x[-1], y[-1]
        return count

    def places(self, map_: Map = in_turn) -> Places:
        places = empty_places(self.size)
        filled = 0
        for numbers, piece in self.pieces():
            for column, values in zip(places, piece, strict=True):
                column[filled : filled + len(numbers)] = values
            filled += len(numbers)
        return places

    def numbers(self, map_: Map = in_turn) -> Ints:
        return np.concatenate([np.empty(0, np.int64), *(numbers for numbers, _ in self.pieces())])


class GivenPlaces(ListedSample):
    """A sample of any places that exist at its time, such as those at which another run left its lineages."""

    def __init__(self, area: SampledArea, places: Places) -> None:
        """Number the places by row, column and index, as ever. `order` has each one's position in `places`."""
        # A stable sort is quick where most are in order already.
        cells = (places.y.astype(np.int64) << 32) + places.x
        self.order = np.argsort(cells, kind="stable")
        in_same_cell = np.diff(cells[self.order]) == 0
        if (np.diff(places.indices[self.order])[in_same_cell] < 0).any():
            self.order = np.lexsort((places.indices, cells))
        x = places.x[self.order].astype(np.int32)
        y = places.y[self.order].astype(np.int32)
        indices = places.indices[self.order].astype(np.int64)
        repeats = (np.diff(x) == 0) & (np.diff(y) == 0) & (np.diff(indices) == 0)
        if repeats.any():
            raise ValueError("a place is given twice, but holds only one individual")
        super().__init__(area, cells_of(x, y))
        self._places = Places(x, y, indices)

    def pieces(self, chosen: range | None = None) -> Iterator[tuple[Ints, Places]]:
        if chosen is None:
            chosen = range(self.size)
        for start in range(0, len(chosen), PIECE):
            piece = chosen[start : start + PIECE]
            numbers = np.arange(piece.start, piece.stop, piece.step)
            yield numbers, Places(*(column[numbers] for column in self._places))

    def places(self, map_: Map = in_turn) -> Places:
        return Places(*(column.copy() for column in self._places))  # steppers move them
