"""The grid that all of a model's maps are brought onto."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coalescence.config.fields import letters_of
from coalescence.config.maps import MapFile
from coalescence.config.scenarios import GridConfig
from coalescence.config.units import Measure
from coalescence.digits import to_digits
from coalescence.errors import InputError, warn
from coalescence.frozen.maps import ALIGNMENT, SNAP
from coalescence.kernels.jit import Floats
from coalescence.maps.formats.options import Use
from coalescence.maps.grids.georeference import CellSizes, Georeference, ground_of, moved, parse_crs
from coalescence.maps.grids.polygons import Polygons
from coalescence.maps.opening import opened
from coalescence.maps.rasters import Raster

UNPLACED = Georeference((1.0, 0.0, 0.0, 0.0, -1.0, 0.0))  # stands in for a missing georeference
MOST_OVERHANG = 0.01  # the share of an extent that may lie outside the habitat, without a warning
_KEY = "scenario.grid"
LATTICE_STEPS = 20  # along each side of an area's lattice
MIDDLE = LATTICE_STEPS // 2, LATTICE_STEPS // 2


@dataclass(frozen=True)
class Area:
    """A rectangle of cells, somewhere."""

    place: Georeference
    shape: tuple[int, int]

    @property
    def ground(self) -> CellSizes:
        return ground_of(self.place, *self.shape)

    def areas(self, rows: slice, columns: slice, step: int = 1) -> Floats | float:
        """The areas on the ground of these cells, or of the middle one in each block of `step` to a side."""
        to_middle = (step - 1) / 2
        x = np.arange(columns.start, columns.stop, step) + to_middle
        y = np.arange(rows.start, rows.stop, step) + to_middle
        return self.ground.areas(x, y)

    def _lattice_in_cells(self) -> tuple[Floats, ...]:
        height, width = self.shape
        return np.meshgrid(np.linspace(0, width, LATTICE_STEPS + 1), np.linspace(0, height, LATTICE_STEPS + 1))

    def lattice(self, crs: Any) -> tuple[Floats, Floats]:
        """A lattice of points from corner to corner, in a coordinate system.

        Its longitudes do not jump at the date line.
        """
        columns, rows = self._lattice_in_cells()
        x, y = moved(*self.place.points(columns, rows), self.place.crs, crs)
        if crs and crs.is_geographic and not self.place.in_degrees and np.isfinite(x[MIDDLE]):
            x = x - 360 * np.round((x - x[MIDDLE]) / 360)
        return x, y

    def window(self, columns: Floats, rows: Floats, margin: float = -SNAP) -> tuple[slice, slice] | None:
        """The rows and columns that span these points, if any do."""
        if np.isnan(rows).all():
            return None

        def span(positions: Floats, size: int) -> slice:
            start = math.floor(np.nanmin(positions) - margin)
            stop = math.ceil(np.nanmax(positions) + margin)
            return slice(max(start, 0), min(stop, size))

        down = span(rows, self.shape[0])
        across = span(columns, self.shape[1])
        is_empty = down.start >= down.stop or across.start >= across.stop
        return None if is_empty else (down, across)

    def cut(self, rows: slice, columns: slice) -> "Area":
        """The part of the area that has these rows and columns."""
        return Area(self.place.part(columns.start, rows.start), (rows.stop - rows.start, columns.stop - columns.start))

    def offset_in(self, other: "Area", factor: int = 1) -> tuple[int, int] | None:
        """This area's first column and row among the other's cells, or None if the grids do not fit.

        They fit if each of its own cells is a block of the other's, with `factor` of those to a side.
        """
        columns, rows = other.place.cells(*self.lattice(other.place.crs))
        corners = self._lattice_in_cells()
        shifts = np.array([columns - factor * corners[0], rows - factor * corners[1]]).reshape(2, -1)
        # The grids fit if every point of the lattice is shifted by the same whole number of cells.
        misfit = np.abs(shifts - shifts[:, :1].round()).max()
        if not misfit <= ALIGNMENT:  # which holds for NaN too
            return None
        return round(shifts[0, 0]), round(shifts[1, 0])


@dataclass(frozen=True)
class MapGrid:
    """The model's cells, and the part of the habitat's file that they were made from."""

    cells: Area
    habitat: Area  # the whole of the habitat's file
    extent: Area  # the part of that which is used
    is_located: bool  # or else its georeference only stands in for one
    flipped: bool = False  # the habitat, from how it is stored
    coarser: Area | None = None  # the model's cells, if this grid has the finer ones of the habitat's file

    @classmethod
    def of(cls, shape: tuple[int, int], place: Georeference | None, flipped: bool = False) -> "MapGrid":
        """The grid of a habitat that is used whole, on its own cells."""
        area = Area(place or UNPLACED, shape)
        return cls(area, area, area, place is not None, flipped)

    @property
    def georeference(self) -> Georeference | None:
        return self.cells.place if self.is_located else None

    def area_of(self, raster: Raster) -> Area:
        """Where a raster lies. One that does not say must have the shape of the habitat's file, or of the grid."""
        if raster.georeference and self.is_located:
            place = raster.georeference
            if place.stated_unit and not place.crs and not self.habitat.place.in_degrees:
                place = place.in_unit(self.habitat.place.unit)
            return Area(replace(place, crs=self._crs_for(place.crs)), raster.shape)
        for area in (self.habitat, self.coarser or self.cells):
            if raster.shape == area.shape:
                return area
        rows, columns = self.habitat.shape
        raise InputError(
            f"it has {raster.shape[0]} rows and {raster.shape[1]} columns, but the landscape has {rows} and "
            f"{columns}.\nGive both the same shape, or georeference both."
        )

    def shapes_of(self, polygons: Polygons, area: Area) -> Any:
        """The polygons' shapes, with an area's columns and rows as their coordinates."""
        if not self.is_located:
            raise InputError("polygons need a georeferenced habitat. Use a map of the habitat's shape instead.")
        located = replace(polygons, crs=self._crs_for(polygons.crs))
        return located.in_cells(area.place, area.shape[1])

    def _crs_for(self, own_crs: Any) -> Any:
        """The coordinate system that another map is taken to be in: its own, or else the habitat's."""
        habitat_crs = self.habitat.place.crs
        if not habitat_crs:  # so no other can be matched with it
            return habitat_crs
        return own_crs or habitat_crs


def _warn_of_overhang(whole: Area, x: Floats, y: Floats, windows: list[tuple[slice, slice]]) -> None:
    """Warn if much of an extent lies off the habitat. The points span it, and the windows are the parts on it."""
    columns, rows = whole.place.cells(x, y)
    width = np.nanmax(columns) - np.nanmin(columns)
    height = np.nanmax(rows) - np.nanmin(rows)
    found = sum((down.stop - down.start) * (across.stop - across.start) for down, across in windows)
    missing = 1 - found / (width * height)
    if missing > MOST_OVERHANG:
        warn(
            f"{_KEY}.extent: {missing:.0%} of it lies outside scenario.habitat, so the landscape ends at that map's "
            'edge. If it goes on in other tiles, list them all, as in habitat = ["west.tif", "east.tif"].'
        )


def _outline_of_file(grid: MapGrid, extent: MapFile) -> tuple[Floats, Floats]:
    """Points that span a raster or some polygons, in the habitat's coordinates."""
    whole = grid.habitat
    with opened(extent, f"{_KEY}.extent", Use.OUTLINE) as found:
        if not isinstance(found, Polygons):
            return grid.area_of(found).lattice(whole.place.crs)
        import shapely

        left, top, right, bottom = shapely.total_bounds(grid.shapes_of(found, whole))
        return whole.place.points(np.array([left, left, right, right]), np.array([top, bottom, top, bottom]))


def _corners(grid: MapGrid, edges: tuple[float, ...]) -> tuple[Floats, Floats]:
    """The four corners of an extent that is given by its edges, in the habitat's coordinates."""
    left, bottom, right, top = edges
    if grid.habitat.place.in_degrees and right < left:  # it crosses the date line
        right += 360
    if left >= right or bottom == top or (grid.is_located and bottom > top):
        raise InputError(f"{_KEY}.extent: it has no area. Give its edges in the order left, bottom, right, top.")
    x = np.array([left, left, right, right])
    y = np.array([bottom, top, bottom, top])
    if not grid.is_located:  # the edges are then columns and rows, and the stand-in's y is minus the row
        y = -y
    return x, y


def _cropped(grid: MapGrid, extent: MapFile | tuple[float, ...]) -> Area:
    """The part of the habitat's file that lies within an extent."""
    whole = grid.habitat
    x, y = _outline_of_file(grid, extent) if isinstance(extent, MapFile) else _corners(grid, extent)
    turns = (0, 1, -1) if whole.place.in_degrees else (0,)
    at_each_turn = (whole.place.cells(x + 360 * turn, y) for turn in turns)
    windows = [window for cells in at_each_turn if (window := whole.window(*cells))]
    if not windows:
        (left, right), (top, bottom) = whole.place.points([0, whole.shape[1]], [0, whole.shape[0]])
        edges = (left, bottom, right, top) if grid.is_located else (0, 0, *whole.shape[::-1])
        raise InputError(
            f"{_KEY}.extent: it lies outside scenario.habitat, which spans [{', '.join(f'{n:.10g}' for n in edges)}].\n"
            "Give left, bottom, right and top in the habitat's own coordinates."
        )
    _warn_of_overhang(whole, x, y, windows)
    if len(windows) > 1:  # it runs over the edge of a map that goes round the world
        rows = windows[0][0]
        start = max(columns.start for _, columns in windows)
        width = sum(columns.stop - columns.start for _, columns in windows)
        return whole.cut(rows, slice(start, start + min(width, whole.shape[1])))
    return whole.cut(*windows[0])


def _target_crs(extent: Area, config: GridConfig) -> Any:
    """The coordinate system of the model's cells."""
    extent_crs = extent.place.crs
    # Degrees have no square cells of a given length.
    needs_projection = extent.place.in_degrees and isinstance(config.cell, Measure)
    wanted = config.crs or ("equal-area" if needs_projection else None)
    if wanted and not extent_crs:
        raise InputError(
            f"{_KEY}.crs: scenario.habitat has no coordinate system to reproject from.\n"
            'If it has coordinates, say what they are, as in habitat = { file = "…", crs = "EPSG:4326" }.'
        )
    if wanted and letters_of(wanted) == "equalarea":
        longitude, latitude = (float(axis[MIDDLE]) for axis in extent.lattice(parse_crs("EPSG:4326")))
        longitude = (longitude + 180) % 360 - 180
        wanted = f"+proj=laea +lat_0={latitude:.4f} +lon_0={longitude:.4f} +datum=WGS84 +units=m"
    try:
        return parse_crs(wanted) if wanted else extent_crs
    except InputError as error:
        raise InputError(f'{_KEY}.crs: {error} Or write "equal-area".') from None


def check_metres(area: Area, key: str) -> None:
    """Refuse coordinates that have no coordinate system and could be degrees. Others are taken as metres."""
    x, y = area.lattice(None)
    is_unknown = not area.place.crs and not area.place.stated_unit
    may_be_degrees = np.abs(x).max() <= 361 and np.abs(y).max() <= 91 and max(area.place.sides) < 1
    if is_unknown and may_be_degrees:
        raise InputError(
            f"{key}: scenario.habitat has no coordinate system, and its coordinates may be degrees.\n"
            'Say what they are, as in habitat = { file = "…", crs = "EPSG:4326" }.'
        )


def _resampled(extent: Area, config: GridConfig) -> Area:
    """The square cells of the size and in the coordinate system that the config asks for, over an extent."""
    crs = _target_crs(extent, config)
    if crs == extent.place.crs and not config.cell:
        return extent
    x, y = extent.lattice(crs)
    if np.isnan(x[MIDDLE]):
        raise InputError(f'{_KEY}.crs: it does not reach the habitat. Choose another, such as "equal-area".')
    left, right = np.nanmin(x), np.nanmax(x)
    bottom, top = np.nanmin(y), np.nanmax(y)
    side = float(config.cell or math.sqrt(extent.ground.typical_area))
    if isinstance(config.cell, Measure) or not config.cell:
        check_metres(extent, f"{_KEY}.cell")
        step = (right - left) / 1000  # a small cell in the middle tells the metres in the coordinates' unit
        middle = Georeference((step, 0.0, x[MIDDLE], 0.0, -step, y[MIDDLE]), crs, extent.place.stated_unit)
        step_in_metres = math.sqrt(ground_of(middle, 1, 1).typical_area)
        side = to_digits(side * step / step_in_metres, 6)
    height = max(math.ceil((top - bottom) / side - 1e-4), 1)
    width = max(math.ceil((right - left) / side - 1e-4), 1)
    place = Georeference((side, 0.0, float(left), 0.0, -side, float(top)), crs, extent.place.stated_unit)
    return Area(place, (height, width))


def grid_for(habitat: MapGrid, config: GridConfig | None) -> MapGrid:
    """The grid that `scenario.grid` makes of the habitat's own."""
    if not config:
        return habitat
    extent = _cropped(habitat, config.extent) if config.extent else habitat.extent
    if habitat.is_located:
        return replace(habitat, cells=_resampled(extent, config), extent=extent)
    _target_crs(extent, config)  # only to refuse a `crs`, which such a habitat cannot have
    if config.cell and not isinstance(config.cell, Measure):
        raise InputError(f'{_KEY}.cell: the habitat has no coordinates, so give its cells\' size a unit, as in "30 m".')
    return replace(habitat, cells=extent, extent=extent)
