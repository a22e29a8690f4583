"""Where a grid's cells lie, and how large they are on the ground."""

import functools
import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from coalescence.digits import to_digits
from coalescence.errors import InputError
from coalescence.frozen.maps import TRUE_SCALE
from coalescence.kernels.jit import Floats

# The ellipsoid of WGS 84
_RADIUS = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3
# How the text of an undefined system starts, as in GEOGCS["Undefined geographic SRS"
_UNDEFINED = re.compile(r'\w+\["(GCS_)?Undefined[ _]((Cartesian|geographic)[ _])?SRS', re.IGNORECASE)

POINTS_AT_ONCE = 1 << 16  # since GDAL returns them as lists, which take far more memory than arrays


def parse_crs(text: str) -> Any:
    """The coordinate system that a text names or spells out."""
    import rasterio

    try:
        with rasterio.Env():  # or GDAL would print the error too
            return rasterio.CRS.from_user_input(text)
    except ValueError:
        raise InputError(
            f'"{text:.80}" is no coordinate system that PROJ knows. Write one such as "EPSG:3035".'
        ) from None


def stated_crs(crs: Any) -> Any:
    """A file's coordinate system, or None if it only says that it has none.

    A GeoPackage must name a system, and has two that stand for "undefined". Files that are made from it keep them.
    """
    return None if not crs or _UNDEFINED.match(crs.to_wkt()) else crs


def unit_of(crs: Any) -> float:
    """The metres in the unit of a system that is not in degrees. A surveyed plot's may be in feet too."""
    return float(crs.linear_units_factor[1] if crs.is_projected else crs.units_factor[1])


def moved(x: Floats, y: Floats, source: Any, target: Any) -> tuple[Floats, Floats]:
    """Points in another coordinate system; NaN for those that it does not reach."""
    if not source or not target or source == target:
        return x, y
    import rasterio.warp

    points = np.array([x.ravel(), y.ravel()])
    found = np.full_like(points, np.nan)
    finite = np.flatnonzero(np.isfinite(points).all(axis=0))
    pending = np.array_split(finite, len(finite) // POINTS_AT_ONCE + 1)
    with rasterio.Env():
        for some in pending:
            try:
                found[:, some] = rasterio.warp.transform(source, target, *points[:, some])
            except Exception:  # one bad point may fail them all
                pending.extend(np.array_split(some, 2) if len(some) > 1 else ())
    found[:, ~np.isfinite(found).all(axis=0)] = np.nan
    return found[0].reshape(x.shape), found[1].reshape(x.shape)


@dataclass(frozen=True)
class Georeference:
    """Where a grid's columns and rows lie in a coordinate system."""

    transform: tuple[float, ...]  # a to f, in x = a × column + b × row + c and y = d × column + e × row + f
    crs: Any = None
    stated_unit: float | None = None  # in metres, for a file that has no coordinate system but gives its unit

    @classmethod
    def from_text(cls, transform: list[float], crs: str | None) -> "Georeference":
        return cls(tuple(transform), parse_crs(crs) if crs else None)

    @property
    def in_degrees(self) -> bool:
        return bool(self.crs and self.crs.is_geographic)

    @property
    def unit(self) -> float:
        """The metres in the unit of its coordinates. They are taken to be metres if nothing says otherwise."""
        if self.crs and not self.in_degrees:
            return unit_of(self.crs)
        return self.stated_unit or 1.0

    def in_unit(self, metres: float) -> "Georeference":
        """The same place, with coordinates in a unit of so many metres."""
        factor = self.unit / metres
        return replace(self, transform=tuple(term * factor for term in self.transform), stated_unit=metres)

    @property
    def sides(self) -> tuple[float, float]:
        """The sides of a cell, in the coordinates' own unit."""
        a, b, _, d, e, _ = self.transform
        return float(np.hypot(a, d)), float(np.hypot(b, e))

    def points(self, columns: Any, rows: Any) -> tuple[Floats, Floats]:
        """The coordinates of points that are given as columns and rows."""
        a, b, c, d, e, f = self.transform
        columns, rows = np.asarray(columns, float), np.asarray(rows, float)
        return a * columns + b * rows + c, d * columns + e * rows + f

    def cells(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The columns and rows of points that are given as coordinates."""
        a, b, c, d, e, f = self.transform
        determinant = a * e - b * d
        columns = (e * (x - c) - b * (y - f)) / determinant
        rows = (a * (y - f) - d * (x - c)) / determinant
        return columns, rows

    def part(self, left: float, top: float, factor: float = 1) -> "Georeference":
        """The georeference of a grid that starts at another cell, and has cells so many times as large."""
        a, b, _, d, e, _ = self.transform
        c, f = self.points(left, top)
        return replace(self, transform=(a * factor, b * factor, float(c), d * factor, e * factor, float(f)))

    def turned(self, turns: int) -> "Georeference":
        """The same cells, with longitudes that are higher by so many times 360°."""
        a, b, c, d, e, f = self.transform
        return replace(self, transform=(a, b, c + 360.0 * turns, d, e, f))


class CellSizes(NamedTuple):
    """The sizes of cells, at a lattice of columns and rows: in metres, or without a CRS in the map's unit."""

    columns: Floats
    rows: Floats
    across: Floats
    down: Floats
    area: Floats

    @property
    def is_even(self) -> bool:
        return bool(np.ptp(self.area) <= 1e-4 * self.area.max())

    @property
    def typical_area(self) -> float:
        return to_digits(self.area.mean(), 7)

    def areas(self, columns: Floats, rows: Floats) -> Floats | float:
        """The areas of these cells, as [row, column]."""
        if self.is_even:
            return self.typical_area
        # Linear interpolation along each of the lattice's rows, and then between the rows above and below.
        by_column = np.array([np.interp(columns, self.columns, line) for line in self.area])
        position = np.interp(rows, self.rows, np.arange(len(self.rows)))
        above = np.minimum(position.astype(int), max(len(self.rows) - 2, 0))
        share = (position - above)[:, None]
        below = np.minimum(above + 1, len(self.rows) - 1)
        areas: Floats = by_column[above] * (1 - share) + by_column[below] * share
        return areas

    def sides_at(self, columns: Any, rows: Any) -> tuple[Floats, Floats]:
        """The sides of the cells at the nearest points of the lattice."""
        row = np.interp(rows, self.rows, range(len(self.rows))).round().astype(int)
        column = np.interp(columns, self.columns, range(len(self.columns))).round().astype(int)
        return self.across[row, column], self.down[row, column]


def _in_space(place: Georeference, columns: Floats, rows: Floats) -> Floats:
    """Points as metres from the centre of the Earth, by the usual conversion from geodetic coordinates."""
    longitude, latitude = np.radians(moved(*place.points(columns, rows), place.crs, parse_crs("EPSG:4326")))
    radius = _RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    from_axis = radius * np.cos(latitude)
    height = radius * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude)
    return np.stack([from_axis * np.cos(longitude), from_axis * np.sin(longitude), height], axis=-1)


def _measured_sizes(place: Georeference, columns: Floats, rows: Floats) -> Floats:
    """The width, height and area of these cells, as [which, row, column]. They are NaN where the projection ends."""
    x, y = np.meshgrid(columns + 0.5, rows + 0.5)
    # A side is twice the step between the points a quarter of a cell before and after the centre.
    across = 2 * (_in_space(place, x + 0.25, y) - _in_space(place, x - 0.25, y))
    down = 2 * (_in_space(place, x, y + 0.25) - _in_space(place, x, y - 0.25))
    sizes: Floats = np.linalg.norm([across, down, np.cross(across, down)], axis=-1)
    return sizes


@functools.lru_cache(32)
def ground_of(place: Georeference, height: int, width: int) -> CellSizes:
    """Measure a grid's cells on the ground. A projection that is nearly true to scale is taken at its word."""
    degrees = max(place.sides) * max(width, height) * (1 if place.in_degrees else 1e-5)  # roughly, across the map
    points = int(np.clip(2 * degrees, 5, 181))
    columns = np.linspace(0, width - 1, min(width, points, 17))
    rows = np.linspace(0, height - 1, min(height, points))
    a, b, _, d, e, _ = place.transform
    nominal_area = abs(a * e - b * d) * place.unit * place.unit
    nominal = np.array([place.sides[0] * place.unit, place.sides[1] * place.unit, nominal_area])
    # Each cell's width, height and area, as [which, row, column].
    sizes = np.broadcast_to(nominal[:, None, None], (3, len(rows), len(columns)))
    if place.in_degrees or (place.crs and place.crs.is_projected):
        measured = _measured_sizes(place, columns, rows)
        known = np.isfinite(measured[2])
        if known.any():
            measured[:, ~known] = np.median(measured[:, known], axis=1)[:, None]
            # Areas and sides each on their own, since an equal-area projection keeps only the first.
            tolerances = np.array([TRUE_SCALE, TRUE_SCALE, 2 * TRUE_SCALE])[:, None, None]
            is_true = (np.abs(measured / sizes - 1) < tolerances).all(axis=(1, 2))
            sizes = np.where(is_true[:, None, None], sizes, measured)
    return CellSizes(columns, rows, *sizes)
