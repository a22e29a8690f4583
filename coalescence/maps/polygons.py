"""Polygons, as masks, regions and extents. A cell belongs to a polygon that holds its centre."""

import contextlib
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from coalescence.config.fields import MapFile, suggest
from coalescence.errors import InputError
from coalescence.kernels.jit import Floats, Ints
from coalescence.maps.georeference import Georeference, moved, parse_crs

_SUFFIXES = {".geojson", ".json", ".shp", ".kml", ".kmz", ".fgb", ".gml", ".gdb", ".geojsonl"}
_NAME_FIELDS = ("name", "region", "label", "site", "plot", "id")


@dataclass(frozen=True)
class Polygons:
    names: list[str]
    shapes: Any  # an array of Shapely's geometries
    crs: Any

    def in_cells(self, place: Georeference, width: int) -> Any:
        """With a grid's columns and rows as their coordinates."""
        import shapely

        def to_cells(points: Floats) -> Floats:
            x, y = moved(points[:, 0], points[:, 1], self.crs, place.crs)
            if not np.isfinite(x).all():
                raise InputError("some of it lies where the habitat's coordinate system does not reach. Crop it.")
            if place.in_degrees and abs(turns := (place.points(width / 2, 0)[0] - x) / 360).max() > 0.5:
                x = x + 360 * np.round(turns if np.ptp(x) > 180 or self.crs != place.crs else turns.mean())
            return np.column_stack(place.cells(x, y))

        # A straight edge is a curve in another projection.
        bounds = shapely.bounds(self.shapes)
        shapes = shapely.segmentize(self.shapes, (bounds[:, 2:] - bounds[:, :2]).max(axis=1) / 100)
        return np.array([shapely.transform(shape, to_cells) for shape in shapes])


def cells_in(shape: Any, height: int, width: int) -> tuple[Ints, Ints]:
    """Rows and columns, for a shape that is `in_cells`."""
    import rasterio.features

    left, top = (max(int(edge), 0) for edge in shape.bounds[:2])
    size = min(int(shape.bounds[3]) + 1, height) - top, min(int(shape.bounds[2]) + 1, width) - left
    if min(size) <= 0:
        return np.zeros(0, int), np.zeros(0, int)
    with warnings.catch_warnings(action="ignore"):
        inside = rasterio.features.rasterize(
            [shape], size, transform=rasterio.Affine.translation(left, top), dtype="u1"
        )
    rows, columns = np.nonzero(inside)
    return rows + top, columns + left


def _layers(source: MapFile) -> list[str]:
    import pyogrio

    return [name for name, kind in pyogrio.list_layers(source.file) if kind]


def holds_polygons(source: MapFile) -> bool:
    if source.file.suffix.lower() == ".gpkg" and not (source.band or source.variable):  # it may hold rasters instead
        with contextlib.suppress(RuntimeError):
            return bool(_layers(source))
    return source.file.suffix.lower() in _SUFFIXES


def _names(source: MapFile, fields: dict[str, Any], count: int) -> list[str]:
    if source.field and source.field not in fields:
        raise InputError(f"it has no field '{source.field}'. {suggest(source.field, fields)}")
    likely = [field for name in _NAME_FIELDS for field in fields if field.lower() == name]
    field = source.field or next(iter(likely + [name for name in fields if fields[name].dtype == object]), None)
    values = fields[field].tolist() if field else [None] * count
    return [str(number if value in (None, "") else value) for number, value in enumerate(values, 1)]


def read_polygons(source: MapFile) -> Polygons:
    import pyogrio.raw
    import shapely

    layers = _layers(source)
    if source.layer not in layers and (source.layer or len(layers) > 1):
        example = f'{{ file = "{source.file.name}", layer = "{next(iter(layers), "parks")}" }}'
        raise InputError(f"its layers are {', '.join(layers)}.\nChoose one, as in {example}.")
    with warnings.catch_warnings(action="ignore"):
        about, _, geometries, columns = pyogrio.raw.read(
            source.file, source.layer or next(iter(layers), None), force_2d=True
        )
    # A buffer of nothing drops the points and lines that mending an outline may leave.
    shapes = shapely.from_wkb(geometries if geometries is not None else [], on_invalid="fix")
    present = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    shapes = shapely.buffer(shapely.make_valid(shapes[present]), 0)
    if not len(shapes) or (flat := shapely.is_empty(shapes)).any():
        what = f"{flat.sum():,} of its features are points or lines" if len(shapes) else "it has no features"
        raise InputError(f"{what}, which hold no cells. Give it only polygons.")
    names = _names(source, dict(zip(about["fields"], columns, strict=True)), len(present))
    crs = parse_crs(text) if (text := source.crs or about["crs"]) else None
    if crs and crs.is_geographic and np.abs(shapely.total_bounds(shapes)).max() > 720:
        raise InputError(
            "its coordinates should be degrees, and are far too large.\n"
            f'Say what they are, as in {{ file = "{source.file.name}", crs = "EPSG:32633" }}.'
        )
    return Polygons([name for name, kept in zip(names, present, strict=True) if kept], shapes, crs)
