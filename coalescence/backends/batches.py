"""Isolated batches: each traces its own share of the sample, and never hears of the others."""

import math
from collections.abc import Iterator

import numpy as np

from coalescence.kernels.jit import Ints
from coalescence.kernels.pieces import even_share
from coalescence.kernels.places import Places
from coalescence.model.sampling.sample import Sample, Subsample


class Interleaved(Subsample):
    """The batch that has every n-th individual of a sample."""

    def __init__(self, whole: Sample, part: int, parts: int) -> None:
        super().__init__(whole)
        self.chosen = range(part, whole.size, parts)
        self.size = len(self.chosen)

    def pieces(self, chosen: range | None = None) -> Iterator[tuple[Ints, Places]]:
        return self.whole.pieces(self.chosen)


class CompactBatch(Subsample):
    """A batch that is a compact region. The sample is cut into bands by row, and each band by column."""

    def __init__(self, whole: Sample, part: int, parts: int) -> None:
        width, height = _extent(whole)
        bands_for_squares = round(math.sqrt(parts * height / width))
        bands = min(max(bands_for_squares, 1), parts)
        band = ((part + 1) * bands - 1) // parts  # the bands share out the batches evenly, and this one gets `part`

        def first_individual(batch: int) -> int:
            return whole.size * batch // parts

        super().__init__(whole)
        batches = even_share(parts, band, bands)
        self.band = range(first_individual(batches.start), first_individual(batches.stop))
        # How many of the band's individuals, taken by column, come before this batch and before the next.
        limits = np.array([first_individual(part), first_individual(part + 1)]) - self.band.start
        self.size = int(limits[1] - limits[0])
        counts = np.zeros(whole.area.width, np.int64)
        for _, places in whole.pieces(self.band):
            np.add.at(counts, places.x, 1)
        # Each cut is a column, and the number of that column's individuals that come before the cut.
        ends = np.cumsum(counts)
        columns = np.searchsorted(ends, limits, "right")
        before = np.append(0, ends)[columns]
        self.cuts = list(zip(columns.tolist(), (limits - before).tolist(), strict=True))

    def pieces(self, chosen: range | None = None) -> Iterator[tuple[Ints, Places]]:
        seen = [0, 0]  # individuals so far, in the column of each cut
        for numbers, places in self.whole.pieces(self.band):
            past = []  # for each of the two cuts, which individuals lie past it
            for side, (column, before_cut) in enumerate(self.cuts):
                on_cut = places.x == column
                is_later = seen[side] + np.cumsum(on_cut) > before_cut  # among the individuals of that column
                past.append((places.x > column) | (on_cut & is_later))
                seen[side] += int(on_cut.sum())
            is_past_start, is_past_end = past
            in_batch = is_past_start & ~is_past_end
            yield numbers[in_batch], Places(*(values[in_batch] for values in places))


def _extent(sample: Sample) -> tuple[int, int]:
    """The width and height of the rectangle round a sample's cells."""
    corners = np.array([(x.min(), y[0], x.max(), y[-1]) for x, y, _ in sample.cells()])
    lefts, tops, rights, bottoms = corners.T
    return int(rights.max() - lefts.min() + 1), int(bottoms.max() - tops.min() + 1)


def share_of(sample: Sample, split: str, part: int, parts: int) -> Sample:
    """The individuals of one batch, out of so many `parts`."""
    if parts == 1:
        return sample
    if split == "individuals":
        return Interleaved(sample, part, parts)
    return CompactBatch(sample, part, parts)
