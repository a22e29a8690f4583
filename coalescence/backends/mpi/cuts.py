"""Cutting a landscape into compact regions of equal work, one for each rank."""

from collections.abc import Iterator

import numpy as np

from coalescence.backends.team import Team
from coalescence.kernels.columns import end_to_end
from coalescence.kernels.jit import Floats, Ints, Records, i64, inline, kernel
from coalescence.kernels.pieces import even_share
from coalescence.kernels.places import Places
from coalescence.model.rules import Turnover, turnover_at
from coalescence.model.sampling.sample import Sample, SampledCells, Subsample

# Cut n lies between regions n − 1 and n. It is a place, so that it can also divide a column or a crowded cell.
# Places are ordered by `major`, `minor` and `index`. `major` is y if the cut is `by_row`, and otherwise x.
CUT = np.dtype([("by_row", "?"), ("major", "i8"), ("minor", "i8"), ("index", "i8")], align=True)

# The lineages that are looked at in placing the cuts: of all regions together, and of each.
POINTS_IN_ALL = 1 << 19
FEWEST_POINTS = 64
MOST_POINTS = 8192


def points_for(regions: int) -> int:
    """How many lineages of each region to look at in placing the cuts."""
    return min(max(POINTS_IN_ALL // regions, FEWEST_POINTS), MOST_POINTS)


@inline
def region_of(cuts: Records, x: int, y: int, index: int) -> int:
    """The region that a place is in, found by going down the tree of cuts."""
    low, high = 0, len(cuts)
    while high - low > 1:
        middle = (low + high) // 2
        cut = cuts[middle]
        major, minor = (i64(y), i64(x)) if cut["by_row"] else (i64(x), i64(y))

        is_before_in_line = minor < cut["minor"] or (minor == cut["minor"] and index < cut["index"])
        if major < cut["major"] or (major == cut["major"] and is_before_in_line):
            high = middle
        else:
            low = middle
    return low


@kernel
def _find_regions(cuts: Records, places: Places, regions: Ints) -> None:
    for row in range(len(regions)):
        regions[row] = region_of(cuts, places.x[row], places.y[row], places.indices[row])


def regions_of(cuts: Records, places: Places) -> Ints:
    regions = np.empty(len(places.x), np.int32)
    _find_regions(cuts, places, regions)
    return regions


@kernel
def _find_turnover(turnover: Turnover, places: Places, rates: Floats) -> None:
    for row in range(len(rates)):
        rates[row] = turnover_at(turnover, places.x[row], places.y[row])


def work_at(turnover: Turnover, places: Places) -> Floats:
    """The work that a lineage in each of these places makes, which is the turnover there."""
    rates = np.empty(len(places.x))
    _find_turnover(turnover, places, rates)
    return rates


def cut_regions(places: Places, work: Floats, regions: int) -> Records:
    """The cuts between so many regions. It halves the work across the longer axis, and then each half in turn."""
    cuts = np.zeros(regions, CUT)

    def halve(points: Ints, low: int, high: int) -> None:
        """Cut some points across their longer axis, for the regions from `low` up to `high`, and then each half."""
        if high - low < 2 or not len(points):
            return
        x, y, indices = (column[points] for column in places)
        middle = (low + high) // 2
        by_row = y.std() >= x.std()
        major, minor = (y, x) if by_row else (x, y)
        order = np.lexsort((indices, minor, major))
        so_far = np.cumsum(work[points[order]])
        work_before_cut = so_far[-1] * (middle - low) / (high - low)
        count = min(int(so_far.searchsorted(work_before_cut, "right")), len(points) - 1)
        first_beyond = order[count]
        cuts[middle] = by_row, major[first_beyond], minor[first_beyond], indices[first_beyond]
        halve(points[order[:count]], low, middle)
        halve(points[order[count:]], middle, high)

    halve(np.arange(len(work)), 0, regions)
    return cuts


def cut_sample(sample: Sample, turnover: Turnover, regions: int, team: Team, *, whole_cells: bool = False) -> Records:
    """The cuts between a sample's regions, placed by looking at an even share of its individuals."""
    # An odd stride seldom keeps step with the width of a map.
    stride = (sample.size // (regions * points_for(regions))) | 1
    chosen = range(0, sample.size, stride)
    on_rank = chosen[even_share(len(chosen), team.rank, team.size)]
    listed_here = [places for _, places in sample.pieces(on_rank)]
    pieces = [places for share in team.share(listed_here) for places in share]
    places = end_to_end(pieces)
    cuts = cut_regions(places, work_at(turnover, places), regions)
    if whole_cells:
        cuts["index"] = 0
    return cuts


def _rows_spanned(cuts: Records, region: int) -> tuple[float, float]:
    """The first and the last row of the map that a region may reach. Either may be infinite."""
    top = -np.inf
    bottom = np.inf
    low, high = 0, len(cuts)
    while high - low > 1:
        middle = (low + high) // 2
        cut = cuts[middle]
        if region < middle:
            high = middle
            bottom = min(bottom, cut["major"]) if cut["by_row"] else bottom
        else:
            low = middle
            top = max(top, cut["major"]) if cut["by_row"] else top
    return float(top), float(bottom)


class RegionSample(Subsample):
    """The individuals of one region. `cells` needs regions of whole cells."""

    def __init__(self, whole: Sample, cuts: Records, region: int, *, whole_cells: bool = False) -> None:
        super().__init__(whole)
        self.cuts = cuts
        self.region = region
        self.band = whole.around_rows(*_rows_spanned(cuts, region))  # so that no rank has to go through all
        if whole_cells:
            sizes = (counts.sum() for *_, counts in self.cells())
        else:
            sizes = (len(numbers) for numbers, _ in self.pieces())
        self.size = int(sum(sizes))

    def cells(self) -> Iterator[SampledCells]:
        for _, cells in self.whole.spans(self.band):
            in_region = regions_of(self.cuts, Places(cells.x, cells.y, np.zeros_like(cells.counts))) == self.region
            yield SampledCells(*(column[in_region] for column in cells))

    def pieces(self, chosen: range | None = None) -> Iterator[tuple[Ints, Places]]:
        for numbers, places in self.whole.pieces(self.band):
            in_region = regions_of(self.cuts, places) == self.region
            yield numbers[in_region], Places(*(column[in_region] for column in places))
