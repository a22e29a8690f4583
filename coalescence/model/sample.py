"""The sampled individuals, produced a piece at a time so that nobody need hold them all."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from coalescence.kernels.jit import Floats, Ints, Map, i64, in_turn, kernel, u64
from coalescence.kernels.places import Places, empty_places
from coalescence.kernels.random import mix, prime, unit

PIECE = 1 << 17
_ROUNDING = u64(0x6A09E667F3BCC908)


class Area(NamedTuple):
    """The cells to sample from: those of a rectangle at the origin, perhaps only within a circle."""

    width: int
    height: int
    demes: Ints  # for each cell, 0 where it is masked; or a single one for all
    fractions: Floats  # likewise
    radius: float = math.inf


class SampledCells(NamedTuple):
    x: Ints
    y: Ints
    counts: Ints


@kernel
def _sampled_cells(area: Area, start: int, cells: SampledCells) -> tuple[int, int]:
    """Fill `cells` from cell number `start` on. Returns how many there are, and where to go on."""
    found = u64(0)
    y, first = divmod(start, area.width)
    while y < area.height and i64(found) < len(cells.x):
        stop = min(first + len(cells.x) - i64(found), area.width)
        across = area.radius * area.radius - (y - area.height // 2) * (y - area.height // 2)
        for x in range(first, stop):
            count = i64(area.demes[u64(y * area.width + x if len(area.demes) > 1 else 0)])
            count *= (x - area.width // 2) * (x - area.width // 2) <= across
            fraction = area.fractions[u64(y * area.width + x if len(area.fractions) > 1 else 0)]
            if fraction < 1.0:
                count = min(int(fraction * count + (1.0 - unit(mix(prime(_ROUNDING, x, y, 0))))), count)
            cells.x[found], cells.y[found], cells.counts[found] = x, y, count
            found += u64(count > 0)
        y, first = (y + 1, 0) if stop == area.width else (y, stop)
    return i64(found), y * area.width + first


@kernel
def _list_places(cells: SampledCells, places: Places, filled: int) -> None:
    row = u64(filled)
    for cell in range(len(cells.x)):
        for index in range(cells.counts[cell]):
            places.x[row], places.y[row], places.indices[row] = cells.x[cell], cells.y[cell], index
            row += u64(1)


class Sample:
    """Individuals are numbered by row, column and index."""

    def __init__(self, area: Area) -> None:
        self.area = area
        self._small: list[SampledCells] = []
        self._starts: list[tuple[int, int]] = []  # of the pieces: a cell's number, and an individual's
        self.size = self.occupied = 0  # individuals, and the cells that they are in
        if (
            len(area.demes) == 1
            and area.radius == math.inf
            and area.fractions.min() == 1
            and area.width * area.height > PIECE
        ):
            self.occupied = area.width * area.height  # so that a sample too large for memory is refused at once
            self.size = self.occupied * int(area.demes[0])
            self._starts = [(start, start * int(area.demes[0])) for start in range(0, self.occupied, PIECE)]
            return
        for start, cells in self._numbered_cells():
            self._starts.append((start, self.size))
            self.size += int(cells.counts.sum())
            self.occupied += len(cells.counts)

    def _cells_from(self, start: int) -> tuple[SampledCells, int]:
        """A piece of the cells from this number on, and where to go on."""
        if self._small:
            return self._small[0], self.area.width * self.area.height
        room = min(PIECE, end := self.area.width * self.area.height)
        cells = SampledCells(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, np.int64))
        found, stop = _sampled_cells(self.area, start, cells)
        cells = SampledCells(*(column[:found] for column in cells))
        if (start, stop) == (0, end):
            self._small = [cells]  # kept for the next replicate
        return cells, stop

    def _numbered_cells(self) -> Iterator[tuple[int, SampledCells]]:
        start = 0
        while start < self.area.width * self.area.height:
            cells, stop = self._cells_from(start)
            if len(cells.x):
                yield start, cells
            start = stop

    def cells(self) -> Iterator[SampledCells]:
        """The cells that give any individuals, in order."""
        return (cells for _, cells in self._numbered_cells())

    def pieces(self, chosen: range | None = None) -> Iterator[tuple[Ints, Places]]:
        """The numbers and places of all individuals, or of the `chosen` ones, in order."""
        chosen, first = range(self.size) if chosen is None else chosen, 0
        for x, y, counts in self.cells():
            stop = first + int(counts.sum())
            here = chosen[bisect_left(chosen, first) : bisect_left(chosen, stop)]
            if len(here) == stop - first == len(counts):
                yield np.arange(first, stop), Places(x, y, np.zeros(len(here), np.int64))
                here = range(0)
            ends = first + np.cumsum(counts) if here else counts
            for start in range(0, len(here), PIECE):
                piece = here[start : start + PIECE]
                numbers = np.arange(piece.start, piece.stop, piece.step)
                cells = slice(ends.searchsorted(piece[0], "right"), ends.searchsorted(piece[-1], "right") + 1)
                firsts = ends[cells] - counts[cells]
                taken = numbers.searchsorted(ends[cells]) - numbers.searchsorted(firsts)
                yield numbers, Places(x[cells].repeat(taken), y[cells].repeat(taken), numbers - firsts.repeat(taken))
            if (first := stop) >= chosen.stop:
                return

    def places(self, map_: Map = in_turn) -> Places:
        places = empty_places(self.size)
        map_(lambda starts: _list_places(self._cells_from(starts[0])[0], places, starts[1]), self._starts)
        return places

    def numbers(self) -> Ints:
        return np.arange(self.size)


class Subsample(Sample):
    """Some of a sample's individuals: those that its `pieces` give."""

    def places(self, map_: Map = in_turn) -> Places:
        places, filled = empty_places(self.size), 0
        for numbers, piece in self.pieces():
            for column, values in zip(places, piece, strict=True):
                column[filled : filled + len(numbers)] = values
            filled += len(numbers)
        return places

    def numbers(self) -> Ints:
        return np.concatenate([np.empty(0, np.int64), *(numbers for numbers, _ in self.pieces())])
