"""Polygons, as masks, regions and extents. A cell belongs to a polygon that holds its centre."""

import math
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from coalescence.errors import InputError
from coalescence.kernels.jit import Floats, Ints
from coalescence.maps.formats.features import Features
from coalescence.maps.grids.date_line import around, in_one_piece, leaps_the_line
from coalescence.maps.grids.georeference import Georeference, moved

SHAPES_AT_ONCE = 200
CELLS_AT_ONCE = 256


@dataclass(frozen=True)
class Polygons:
    """Named polygons in a coordinate system."""

    names: list[str]
    shapes: Any  # an array of Shapely's geometries
    crs: Any
    leaping: int = 0  # how many were taken to cross the date line

    def merging_note(self) -> str:
        """A note that polygons of one name are treated as one, if any share a name."""
        shared = [(name, times) for name, times in Counter(self.names).items() if times > 1]
        if not shared:
            return ""
        name, times = shared[0]
        return (
            f"polygons that share a name are taken as one, such as the {times:,} called '{name:.40}'. "
            "To keep them apart, name another `field`."
        )

    def in_cells(self, place: Georeference, width: int) -> Any:
        """The shapes, with a grid's columns and rows as their coordinates."""
        return np.concatenate(list(self.batches_in_cells(place, width)))

    def batches_in_cells(self, place: Georeference, width: int) -> Iterator[Any]:
        """Yield the shapes `in_cells` a few at a time, since each gains some hundreds of points on the way."""
        for start in range(0, max(len(self.shapes), 1), SHAPES_AT_ONCE):
            yield self._in_cells(self.shapes[start : start + SHAPES_AT_ONCE], place, width)

    def _in_cells(self, shapes: Any, place: Georeference, width: int) -> Any:
        import shapely

        def to_grid_crs(points: Floats) -> Floats:
            x, y = moved(points[:, 0], points[:, 1], self.crs, place.crs)
            if not np.isfinite(x).all():
                raise InputError("some of it lies where the habitat's coordinate system does not reach. Crop it.")
            return np.column_stack([x, y])

        middle = float(place.points(width / 2, 0)[0]) if place.in_degrees else 0.0
        from_degrees = bool(self.crs and self.crs.is_geographic)
        bounds = shapely.bounds(shapes)
        if from_degrees:
            shapes = np.array([around(shape, middle) for shape in shapes])
        # A straight edge is a curve in another projection.
        longer_sides = (bounds[:, 2:] - bounds[:, :2]).max(axis=1)
        shapes = shapely.segmentize(shapes, longer_sides / 100)
        shapes = shapely.transform(shapes, to_grid_crs)
        if place.in_degrees and self.crs != place.crs:
            shapes = np.array([around(shape, middle) for shape in in_one_piece(shapes)])
        return shapely.transform(shapes, lambda points: np.column_stack(place.cells(points[:, 0], points[:, 1])))


def _as_geojson(shape: Any) -> Any:
    """A polygon as GeoJSON. Shapely's own way lists points one at a time, which is most of the cost of a small plot."""
    import shapely

    if shape.geom_type != "Polygon":
        return shape
    rings = [shapely.get_coordinates(ring).tolist() for ring in (shape.exterior, *shape.interiors)]
    return {"type": "Polygon", "coordinates": rings}


def cells_in(shape: Any, height: int, width: int) -> tuple[Ints, Ints]:
    """The rows and columns of the cells whose centres a shape holds. The shape must be `in_cells`."""
    import rasterio.features

    left, top = (max(int(edge), 0) for edge in shape.bounds[:2])
    last_column, last_row = map(int, shape.bounds[2:])
    size = min(last_row + 1, height) - top, min(last_column + 1, width) - left
    if min(size) <= 0:
        return np.zeros(0, int), np.zeros(0, int)
    with warnings.catch_warnings(action="ignore"):
        inside = rasterio.features.rasterize(
            [_as_geojson(shape)], size, transform=rasterio.Affine.translation(left, top), dtype="u1"
        )
    rows, columns = np.nonzero(inside)
    return rows + top, columns + left


def covered_shares(shape: Any, height: int, width: int) -> tuple[Ints, Floats]:
    """The cells that a shape touches, in ascending order, and the share of each that it covers. It is `in_cells`."""
    cells: list[Ints] = [np.empty(0, np.int64)]
    shares = [np.empty(0)]
    for rows, columns, covered in _covered_parts(shape, (0, 0, width, height)):
        cells.append(rows * width + columns)
        # Rounded, so that the last bits of a projection's arithmetic change no cell's deme.
        shares.append(np.round(covered, 6))
    all_cells = np.concatenate(cells)
    all_shares = np.concatenate(shares)
    order = np.argsort(all_cells)
    order = order[all_shares[order] > 0]
    return all_cells[order], all_shares[order]


def _covered_parts(shape: Any, window: tuple[int, int, int, int]) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Yield the rows, columns and covered shares of the cells in a window.

    The shape is halved until its parts are simple, so that no cell meets all of it.
    """
    import shapely

    part = shapely.intersection(shape, shapely.box(*window))
    if not part.area:
        return
    left, top = (math.floor(edge) for edge in part.bounds[:2])
    right, bottom = (math.ceil(edge) for edge in part.bounds[2:])
    count = (right - left) * (bottom - top)
    is_whole = part.area > count - 1e-7
    if is_whole or count <= CELLS_AT_ONCE:
        rows, columns = np.mgrid[top:bottom, left:right].reshape(2, -1)
        yield rows, columns, np.ones(count) if is_whole else _shares_of_cells(part, rows, columns)
    elif right - left > bottom - top:
        middle = (left + right) // 2
        yield from _covered_parts(part, (left, top, middle, bottom))
        yield from _covered_parts(part, (middle, top, right, bottom))
    else:
        middle = (top + bottom) // 2
        yield from _covered_parts(part, (left, top, right, middle))
        yield from _covered_parts(part, (left, middle, right, bottom))


def _shares_of_cells(shape: Any, rows: Ints, columns: Ints) -> Floats:
    """The share of each of these cells that a shape covers. Only those that it cuts are measured."""
    import shapely

    boxes = shapely.box(columns, rows, columns + 1, rows + 1)
    shapely.prepare(shape)
    shares: Floats = shapely.covers(shape, boxes).astype(float)
    is_cut = shapely.intersects(shape, boxes) & (shares == 0)
    shares[is_cut] = shapely.area(shapely.intersection(boxes[is_cut], shape))
    return shares


def polygons_of(features: Features, field: str | None) -> Polygons:
    """Features as valid polygons, named by a field or else by their ids."""
    import shapely

    shapes = features.shapes.copy()
    leaping = []
    if features.crs and features.crs.is_geographic:
        leaping = [number for number, shape in enumerate(shapes) if leaps_the_line(shape)]
        shapes[leaping] = in_one_piece(shapes[leaping])
    # By structure, parts that overlap are united; the default would cut out what they share.
    shapes = shapely.make_valid(shapes, method="structure", keep_collapsed=False)
    shapes = shapely.buffer(shapes, 0)  # which drops points and lines
    if (flat := shapely.is_empty(shapes)).any():
        raise InputError(
            f"{flat.sum():,} of its features are points or lines, which hold no cells. Give only polygons. "
            "In a change of a future, a line needs a `width`, a `crossing`, or both."
        )
    return Polygons(features.names(field), shapes, features.crs, len(leaping))


def united(polygons: Polygons) -> Polygons:
    """The polygons, with one shape for each name."""
    import shapely

    by_name: dict[str, list[Any]] = {}
    for name, shape in zip(polygons.names, polygons.shapes, strict=True):
        by_name.setdefault(name, []).append(shape)
    shapes = np.array([shapely.union_all(parts) for parts in by_name.values()])
    return Polygons(list(by_name), shapes, polygons.crs)
