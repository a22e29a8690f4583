"""Coarse maps round the habitat, placed on its grid by their georeference. They stay coarse."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coalescence.config.maps import MapFile, MapSource
from coalescence.errors import InputError, note, warn
from coalescence.kernels.jit import Floats
from coalescence.maps.formats.options import Use
from coalescence.maps.grids.map_grid import Area, MapGrid
from coalescence.maps.grids.resampling import side_lengths
from coalescence.maps.layers.base import BYTES_PER_CELL, BaseMap, Layer, read_once
from coalescence.maps.layers.overlay import Overlay, as_raster
from coalescence.maps.layers.quantities import about_amounts
from coalescence.maps.opening import opened
from coalescence.resources import require_memory

WIDEST = 2**29  # cells of the habitat, from it to any edge
WHOLLY = 0.999  # a cell counts as covered if more than this share of it is


class CoarseMap(NamedTuple):
    """One map of the surroundings, and where it lies among the habitat's cells."""

    left: int  # in the habitat's cells
    top: int
    factor: int  # of those to the side of one of its own
    values: Floats

    @property
    def box(self) -> tuple[int, int, int, int]:
        """Left, top, right and bottom."""
        height, width = self.values.shape
        return self.left, self.top, self.left + width * self.factor, self.top + height * self.factor


def _on_coarse_cells(base: BaseMap, cells: Area, of_file: Area) -> BaseMap:
    """A base with these cells in place of the habitat's, onto which a whole file is read."""
    grid = MapGrid(cells, habitat=of_file, extent=of_file, is_located=True)
    return replace(base, grid=grid, origin=None)


def _placed(area: Area, cells: Area) -> tuple[int, int, int, Area]:
    """A coarse map's left, top and factor, and the grid to read it onto.

    That grid is the map's own, if its cells fit the habitat's.
    """
    columns, rows = cells.place.cells(*area.lattice(cells.place.crs))
    if np.isnan(columns).any() or max(np.abs(columns).max(), np.abs(rows).max()) > WIDEST:
        raise InputError(
            "it reaches too far from the habitat for one flat grid. Crop it, and check its coordinate system."
        )
    heights, widths = side_lengths(cells, area)
    factor = max(round(math.sqrt(np.median(heights) * np.median(widths))), 1)
    if offset := area.offset_in(cells, factor):
        return *offset, factor, area
    left, top = round(columns.min()), round(rows.min())
    coarse_rows = round((rows.max() - top) / factor)
    coarse_columns = round((columns.max() - left) / factor)
    shape = max(coarse_rows, 1), max(coarse_columns, 1)
    return left, top, factor, Area(cells.place.part(left, top, factor), shape)


@read_once
def read_coarse(base: BaseMap, source: MapFile, key: str) -> Layer[CoarseMap]:
    """Read a map of the surroundings. A value is that of each of the habitat's cells that it covers."""
    with opened(source, key, Use.VALUES) as found:
        raster = as_raster(found)
        if not (raster.georeference and base.grid.is_located):
            raise InputError("it is placed by its coordinates, so both it and scenario.habitat need a georeference.")
        area = base.grid.area_of(raster)
        left, top, factor, target = _placed(area, base.grid.cells)
        require_memory(math.prod(target.shape) * BYTES_PER_CELL, "it", "Use a coarser map.")
        overlay = Overlay(_on_coarse_cells(base, target, area), raster, source, key)
        values = overlay.onto_grid("mean")
    if concern := about_amounts(overlay):
        warn(f"{key}: {concern}")
    if target != area:
        note(f"{key}: its cells do not line up with the habitat's, so it was resampled to blocks of {factor:,}.")
    placing = f"{factor:,} cells to a side, from x={left:,}, y={top:,}"
    return Layer(CoarseMap(left, top, factor, values), [*overlay.steps, placing])


@read_once
def read_overhang(base: BaseMap, source: MapSource, key: str, *, box: tuple[int, ...], factor: int) -> Floats | None:
    """A map of the habitat, on the cells of one of its surroundings: NaN in those that it does not wholly cover.

    None if it covers none that lies outside the habitat.
    """
    left, top, right, bottom = box
    shape = (bottom - top) // factor, (right - left) // factor
    target = Area(base.grid.cells.place.part(left, top, factor), shape)
    with opened(source, key, None) as found:
        raster = as_raster(found)
        if not raster.georeference:
            return None
        area = base.grid.area_of(raster)
        overlay = Overlay(_on_coarse_cells(base, target, area), raster, source, key)
        covered = overlay.resampler.onto_grid(_ones, "mean")
        height, width = base.grid.cells.shape
        x = left + factor * np.arange(shape[1])
        y = top + factor * np.arange(shape[0])
        rows_within = (y >= 0) & (y + factor <= height)
        columns_within = (x >= 0) & (x + factor <= width)
        is_hidden = np.outer(rows_within, columns_within)  # by the habitat itself
        is_given = (covered > WHOLLY) & ~is_hidden
        if not is_given.any():
            return None
        values = overlay.onto_grid("mean")
        overlay.warn_of_gaps(is_given, "of the surroundings")
    return np.where(is_given, values, np.nan)


def _ones(rows: slice, columns: slice) -> Floats:
    return np.ones((rows.stop - rows.start, columns.stop - columns.start))


def read_surroundings(
    base: BaseMap, sources: tuple[MapFile, ...], key: str
) -> tuple[list[CoarseMap], dict[str, list[str]]]:
    """The maps, with the finest first; and the steps of each, by its key."""
    maps = []
    steps = {}
    for number, source in enumerate(sources):
        name = f"{key}[{number}]" if len(sources) > 1 else key
        layer = read_coarse(base, source, name)
        maps.append(layer.values)
        steps[name] = layer.steps
    left, top, right, bottom = outermost(maps).box
    height, width = base.grid.cells.shape
    if left > 0 or top > 0 or right < width or bottom < height:
        raise InputError(
            f"{key}: the largest map must hold all of scenario.habitat, but spans x={left:,} to {right:,} "
            f"and y={top:,} to {bottom:,} of its {width:,} × {height:,} cells.\n"
            "Check the coordinate systems of both, or use a larger map."
        )
    return sorted(maps, key=lambda coarse: coarse.factor), steps


def outermost(maps: list[CoarseMap]) -> CoarseMap:
    """The map that covers the most ground."""
    return max(maps, key=lambda coarse: coarse.values.size * coarse.factor**2)
