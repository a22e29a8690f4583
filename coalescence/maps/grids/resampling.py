"""Bringing a map's cells onto the grid, a piece at a time. Only the part that lies over the grid is read."""

import functools
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from coalescence.errors import InputError
from coalescence.frozen.maps import EXACT_FINENESS, FINENESS, SNAP
from coalescence.kernels.jit import Floats
from coalescence.maps.grids.apportioning import add_by_overlap, is_skewed
from coalescence.maps.grids.georeference import Georeference, parse_crs
from coalescence.maps.grids.map_grid import LATTICE_STEPS, Area, MapGrid

Reader = Callable[[slice, slice], Floats]
# What a cell gets: the sum of what falls in it, the mean over its area, or the value at its centre.
Method = Literal["total", "mean", "centre"]
PIECE = 1 << 18  # cells, which then stay in the processor's cache
LARGEST_PIECE = 1 << 22


class Overlap(NamedTuple):
    """A window of a map that lies over the grid."""

    area: Area  # the whole map, with longitudes that match the grid's
    rows: slice
    columns: slice


def overlaps(area: Area, grid: MapGrid) -> list[Overlap]:
    """The windows of a map that lie over the grid. One in degrees may have two, on either side of the date line."""
    x, y = grid.extent.lattice(area.place.crs)
    found = []
    for turns in (0, 1, -1) if area.place.in_degrees else (0,):
        turned = Area(area.place.turned(turns), area.shape)
        columns, rows = turned.place.cells(x, y)
        if np.isnan(x).all():
            break
        # In another projection the edges bulge between the lattice's points.
        is_aligned = area.place.crs == grid.extent.place.crs or grid.extent.offset_in(turned)
        if is_aligned:
            margin = -SNAP
        else:
            span = max(np.nanmax(at) - np.nanmin(at) for at in (columns, rows))
            margin = 1 + 0.03 * span
        if window := turned.window(columns, rows, margin):
            found.append(Overlap(turned, *window))
    return found


def pieces(
    rows: slice, columns: slice, block: tuple[int, int] | None, factor: int = 1, cells: int = PIECE
) -> Iterator[tuple[slice, slice]]:
    """Windows whose sides are multiples of `factor`, and that unpack each of a file's blocks about once."""
    width = columns.stop - columns.start
    fewest_rows = block[0] if block and block[1] < width else 1
    height = factor * math.ceil(max(cells // width, fewest_rows) / factor)
    width = factor * math.ceil(min(width, max(LARGEST_PIECE // height, 1)) / factor)
    for top in range(rows.start, rows.stop, height):
        for left in range(columns.start, columns.stop, width):
            yield slice(top, min(top + height, rows.stop)), slice(left, min(left + width, columns.stop))


def _block_sums(values: Floats, factor: int) -> Floats:
    """The sums over blocks of `factor` cells to a side. Those at the right and the bottom may be smaller."""
    if factor == 1:
        return values
    spare = [-size % factor for size in values.shape]
    if any(spare):
        values = np.pad(values, [(0, spare[0]), (0, spare[1])])
    by_row = values.reshape(-1, factor, values.shape[1]).sum(axis=1)
    sums: Floats = np.add.reduceat(by_row, np.arange(0, by_row.shape[1], factor), axis=1)
    return sums


def _block_amounts(read: Reader, area: Area, method: Method, factor: int, rows: slice, columns: slice) -> Floats:
    """What each block of a window holds. A mean becomes an amount by the area of its cell."""
    sums = _block_sums(read(rows, columns), factor)
    return sums * area.areas(rows, columns, factor) if method == "mean" else sums


def pieces_of(area: Area) -> Iterator[tuple[slice, slice]]:
    """Windows that cover a whole area."""
    return pieces(slice(0, area.shape[0]), slice(0, area.shape[1]), None)


def side_lengths(area: Area, target: Area) -> list[Floats]:
    """The heights and the widths of the target's cells all over it, measured in the cells of an area."""
    columns, rows = area.place.cells(*target.lattice(area.place.crs))
    steps = [np.hypot(np.diff(columns, axis=axis), np.diff(rows, axis=axis)) for axis in (0, 1)]
    return [step * LATTICE_STEPS / cells for step, cells in zip(steps, target.shape, strict=True)]


def _cell_side(area: Area, target: Area) -> tuple[float, float]:
    """The least and the most that a side of the target's cells measures in the map's."""
    steps = side_lengths(area, target)
    least = min(float(np.nanmedian(step)) for step in steps)
    most = max(float(np.nanpercentile(step, 90)) for step in steps)
    return least, most


def _affine(place: Georeference, side: Literal["src", "dst"]) -> dict[str, object]:
    """A georeference as the arguments that rasterio's `reproject` takes."""
    import rasterio

    # GDAL needs some coordinate system, and does nothing with it if both are the same.
    return {f"{side}_transform": rasterio.Affine(*place.transform), f"{side}_crs": place.crs or parse_crs("EPSG:3857")}


def _warp(values: Floats, place: Georeference, target: Area, result: Floats, method: Method) -> None:
    """Add the values' means over the target's cells, or those at their centres, to the result."""
    from rasterio.warp import Resampling, reproject

    x, y = Area(place, (values.shape[0], values.shape[1])).lattice(target.place.crs)
    # A target in degrees may lie a whole turn of the globe from where the projection puts the values.
    may_be_turned = target.place.in_degrees and not place.in_degrees
    for turns in (0, 1, -1) if may_be_turned else (0,):
        turned = Area(target.place.turned(turns), target.shape)
        columns, rows = turned.place.cells(x, y)
        margin = max(target.shape) if np.isnan(x).any() else 2
        if window := turned.window(columns, rows, margin):
            part = np.zeros(result[window].shape)
            source = _affine(place, "src")
            destination = _affine(turned.cut(*window).place, "dst")
            resampling = Resampling.nearest if method == "centre" else Resampling.average
            with warnings.catch_warnings(action="ignore"):
                reproject(values, part, resampling=resampling, **source, **destination)
            if method == "centre":
                result[window] = np.maximum(result[window], part)
            else:
                result[window] = result[window] + part


class Resampler:
    """The way from one map's cells to the grid's."""

    def __init__(self, area: Area, grid: MapGrid, block: tuple[int, int] | None) -> None:
        self.grid = grid
        self.block = block
        self.overlaps = overlaps(area, grid)
        if not self.overlaps:
            raise InputError(
                "it does not cover any of scenario.habitat.\nCheck the coordinates and coordinate systems of both. "
                'A missing or wrong one can be given, as in { file = "…", crs = "EPSG:4326" }.'
            )
        self.offsets = [grid.cells.offset_in(overlap.area) for overlap in self.overlaps]

    @property
    def lines_up(self) -> bool:
        """Whether the map's cells are the grid's own."""
        return None not in self.offsets

    def onto_grid(self, read: Reader, method: Method, *, whole: bool = False) -> Floats:
        """Resample a map onto the grid. `whole` says that all of it lies there, so that its total is known."""
        result = np.zeros(self.grid.cells.shape)
        if self.lines_up:
            for overlap, offset in zip(self.overlaps, self.offsets, strict=True):
                assert offset
                self._add_blocks(read, overlap, offset, 1, result)
            return result
        total = sum(self._add_resampled(read, overlap, method, result) for overlap in self.overlaps)
        if method == "centre":
            return result
        if whole and total:
            if abs(result.sum() / total - 1) > 0.05:
                raise InputError(
                    f"reprojecting it changes its total by {result.sum() / total - 1:+.0%}.\n"
                    "Choose another scenario.grid.crs, or a smaller extent."
                )
            result *= total / result.sum()
        for rows, columns in pieces_of(self.grid.cells):
            # The last digits of a projection differ between machines.
            means = result[rows, columns] / (self.grid.cells.areas(rows, columns) if method == "mean" else 1)
            result[rows, columns] = means.astype(np.float32)
        return result

    def _add_blocks(
        self, read: Reader, overlap: Overlap, offset: tuple[int, int], factor: int, result: Floats
    ) -> float:
        """Add a map whose cells lie in whole blocks in the grid's. `read` gives a value for each block."""
        left, top = offset
        height, width = result.shape
        total = 0.0
        rows = slice(max(overlap.rows.start, top), min(overlap.rows.stop, top + height * factor))
        columns = slice(max(overlap.columns.start, left), min(overlap.columns.stop, left + width * factor))
        if rows.start >= rows.stop or columns.start >= columns.stop:
            return total
        for piece in pieces(rows, columns, self.block, factor):
            sums = read(*piece)
            y = (piece[0].start - top) // factor
            x = (piece[1].start - left) // factor
            result[y : y + sums.shape[0], x : x + sums.shape[1]] = sums
            total += float(sums.sum()) if factor > 1 else 0.0
        return total

    def _add_skewed(self, read: Reader, overlap: Overlap, method: Method, factor: int, result: Floats) -> float:
        """Like `_add_resampled`, for a map whose cells are turned or sheared against the grid's."""
        area = overlap.area
        target = self.grid.cells
        total = 0.0
        added = np.zeros(result.shape) if result.any() else result
        for rows, columns in pieces(overlap.rows, overlap.columns, self.block, factor):
            sums = _block_sums(read(rows, columns), factor)
            amounts = sums * area.areas(rows, columns, factor) if method == "mean" else sums
            total += float(amounts.sum())
            if sums.any():
                blocks = Area(area.place.part(columns.start, rows.start, factor), (sums.shape[0], sums.shape[1]))
                values = sums / factor**2 if method == "mean" else sums
                add_by_overlap(values, blocks, target, added, are_means=method == "mean")
        if method == "mean":
            for rows, columns in pieces_of(target):
                added[rows, columns] *= target.areas(rows, columns)
        if added is not result:
            result += added
        return total

    def _add_resampled(self, read: Reader, overlap: Overlap, method: Method, result: Floats) -> float:
        """Add amounts, or means times their areas, or by `centre` take values. Returns the total that was read.

        There are three ways: whole blocks if the grids fit, exact overlaps if they are skewed, and else GDAL's.
        """
        area = overlap.area
        target = self.grid.cells
        if method == "centre":
            return self._add_warped(read, overlap, method, 1, result)

        side, _ = _cell_side(area, target)
        factor = round(side)
        offset = target.offset_in(area, factor) if factor > 1 else None
        if offset:
            into_block = (overlap.columns.start - offset[0]) % factor, (overlap.rows.start - offset[1]) % factor
            if into_block == (0, 0):
                amounts = functools.partial(_block_amounts, read, area, method, factor)
                return self._add_blocks(amounts, overlap, offset, factor, result)
        # A much finer map is first summed in blocks, which saves time and hardly moves anything.
        if is_skewed(area, target):
            return self._add_skewed(read, overlap, method, max(int(side / EXACT_FINENESS), 1), result)
        return self._add_warped(read, overlap, method, max(int(side / FINENESS), 1), result)

    def _add_warped(self, read: Reader, overlap: Overlap, method: Method, factor: int, result: Floats) -> float:
        """Like `_add_resampled`, through GDAL, in blocks of `factor` cells to a side."""
        area = overlap.area
        target = self.grid.cells
        total = 0.0
        least, most = _cell_side(area, target)
        # Zeros all round, or a cell at a piece's edge would be averaged over only the part that the piece covers.
        margin = math.ceil(2 * most / factor) + 2
        densities = np.zeros(result.shape) if result.any() else result
        cells_at_once = int(LARGEST_PIECE * min(least, 1) ** 2)  # fewer if each covers many of the grid's
        for rows, columns in pieces(overlap.rows, overlap.columns, self.block, factor, cells_at_once):
            sums = _block_amounts(read, area, method, factor, rows, columns)
            total += float(sums.sum())
            if not sums.any():
                continue
            if method != "centre":  # GDAL averages, so it is given densities, which become amounts again below
                sums = sums / (area.areas(rows, columns, factor) * factor**2)
            place = area.place.part(columns.start - margin * factor, rows.start - margin * factor, factor)
            _warp(np.pad(sums, margin), place, target, densities, method)
        if method != "centre":
            for rows, columns in pieces_of(target):
                densities[rows, columns] *= target.areas(rows, columns)
        if densities is not result:
            result[:] = np.maximum(result, densities) if method == "centre" else result + densities
        return total
