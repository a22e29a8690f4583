"""The points or polygons of a vector file, with their fields."""

import contextlib
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from coalescence.config.fields import letters_of, suggest
from coalescence.config.maps import MapFile
from coalescence.errors import InputError
from coalescence.kernels.jit import Ints, Records
from coalescence.maps.formats.archives import VECTORS
from coalescence.maps.grids.georeference import parse_crs, stated_crs

_NAME_FIELDS = ("name", "region", "label", "site", "plot", "id")
_ID_FIELD = re.compile(r".*(id|code|name|no|nr|number)|quadrat|station|transect")


def _text(value: Any) -> str:
    """A field's value as text. Whole numbers lose their ".0", since a field of them comes as floats if it has gaps."""
    is_nan = value != value
    if value is None or is_nan:
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value)


@dataclass(frozen=True)
class Features:
    """The shapes of a vector file, each with its fields and its id."""

    shapes: Any  # an array of Shapely's geometries
    fields: dict[str, Records]
    ids: Ints  # the file's own, or else from 1
    has_ids: bool
    crs: Any

    @property
    def are_points(self) -> bool:
        import shapely

        return bool((shapely.get_dimensions(self.shapes) == 0).all())

    def only(self, rows: Ints) -> "Features":
        """The features at these positions."""
        fields = {name: values[rows] for name, values in self.fields.items()}
        return Features(self.shapes[rows], fields, self.ids[rows], self.has_ids, self.crs)

    def names(self, field: str | None) -> list[str]:
        """The features' names in a field. One that has no value there goes by its id."""
        if field and field not in self.fields:
            raise InputError(f"it has no field '{field}'. {suggest(field, self.fields)}")
        values = self.fields[field].tolist() if field else [None] * len(self.ids)
        return [_text(value) or str(number) for number, value in zip(self.ids.tolist(), values, strict=True)]

    def naming_field(self) -> str | None:
        """The field that most likely names the features.

        One that tells them apart beats one that sorts them into kinds.
        """
        filled = [field for field, values in self.fields.items() if any(map(_text, values.tolist()))]
        called = [field for name in _NAME_FIELDS for field in filled if field.lower() == name]
        if called:
            return called[0]
        texts = [field for field in filled if self.fields[field].dtype == object]
        ids = [field for field in filled if _ID_FIELD.fullmatch(letters_of(field))]
        for field in [*texts[:1], *ids, *texts[1:]]:
            if len(set(self.names(field))) == len(self.ids):
                return field
        # No field tells them apart, so the file's own ids do, or else the first field of text sorts them into kinds.
        return None if self.has_ids else next(iter(texts), None)


def _layers(source: MapFile) -> dict[str, str]:
    """A file's layers, each with its kind of geometry."""
    import pyogrio

    return {name: kind for name, kind in pyogrio.list_layers(source.file) if kind}


def holds_features(source: MapFile) -> bool:
    """Whether a file has points, lines or polygons, rather than a raster."""
    if source.file.suffix.lower() == ".gpkg":  # it may hold rasters instead
        with contextlib.suppress(RuntimeError):
            return not (source.band or source.variable) and bool(_layers(source))
        return False
    return source.file.suffix.lower() in VECTORS | {".json"}


def _chosen_layer(source: MapFile, *, polygons_only: bool) -> str | None:
    """The layer that the user names, or else the only one that suits."""
    layers = _layers(source)
    if source.layer in layers:
        return source.layer
    suitable = [name for name, kind in layers.items() if not (polygons_only and re.search("Point|Line", kind))]
    if source.file.suffix.lower() == ".gpx":
        suitable = ["waypoints"]
    else:
        suitable = suitable or list(layers)
    if source.layer or len(suitable) > 1:
        example = f'{{ file = "{source.file.name}", layer = "{next(iter(suitable), "parks")}" }}'
        raise InputError(f"its layers are {', '.join(layers)}.\nChoose one, as in {example}.")
    return next(iter(suitable), None)


def _encoding(path: Path) -> str | None:
    """The encoding "UTF-8" for a shapefile that is in it but has no .cpg to say so, and otherwise None.

    GDAL would take such a file for Latin-1. Text in Latin-1 is hardly ever valid UTF-8 as well.
    """
    if path.suffix.lower() != ".shp" or any(path.with_suffix(suffix).exists() for suffix in (".cpg", ".CPG")):
        return None
    for table in filter(Path.is_file, (path.with_suffix(".dbf"), path.with_suffix(".DBF"))):
        data = table.read_bytes()
        # The header gives its own length, and has 32 bytes for each field, which start with the name.
        header_bytes = int.from_bytes(data[8:10], "little")
        field_names = b" ".join(data[start : start + 11] for start in range(32, header_bytes - 1, 32))
        with contextlib.suppress(UnicodeDecodeError):
            text = (field_names + data[header_bytes:]).decode()
            return None if text.isascii() else "UTF-8"
    return None


def _read_part(source: MapFile, *, polygons_only: bool) -> Features:
    """Read the features of one file, without those that have no shape."""
    import pyogrio.raw
    import shapely

    layer = _chosen_layer(source, polygons_only=polygons_only)
    with warnings.catch_warnings(action="ignore"):
        about, ids, geometries, columns = pyogrio.raw.read(
            source.file, layer, encoding=_encoding(source.file), force_2d=True, return_fids=True
        )
    shapes = shapely.from_wkb(geometries if geometries is not None else [], on_invalid="fix")
    # GDAL numbers the features that have no id from 0, and a database numbers its rows from 1.
    positions = np.arange(len(shapes))
    if source.file.suffix.lower() in (".geojson", ".json", ".geojsonl", ".shp", ".fgb", ".gpx"):
        first = 0
    else:
        first = 1
    has_ids = len(ids) == len(shapes) and bool((ids != positions + first).any())
    if source.crs:
        crs = parse_crs(source.crs)
    else:
        crs = stated_crs(parse_crs(about["crs"])) if about["crs"] else None
    fields = dict(zip(about["fields"], columns, strict=True))
    features = Features(shapes, fields, ids if has_ids else positions + 1, has_ids, crs)
    is_shapeless = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    return features.only(np.flatnonzero(~is_shapeless))


def read_features(parts: list[MapFile], *, polygons_only: bool) -> Features:
    """Read a layer, which may come in several files."""
    import shapely

    features, *others = (_read_part(part, polygons_only=polygons_only) for part in parts)
    for other in others:
        if other.crs != features.crs or other.fields.keys() != features.fields.keys():
            raise InputError("its parts differ in their fields or coordinate systems. Choose one with `member`.")
        fields = {name: np.concatenate([values, other.fields[name]]) for name, values in features.fields.items()}
        shapes = np.concatenate([features.shapes, other.shapes])
        features = Features(shapes, fields, np.arange(len(shapes)) + 1, False, features.crs)
    if not len(features.shapes):
        raise InputError("it has no features, and so holds no cells. Give it polygons.")
    is_in_degrees = features.crs and features.crs.is_geographic
    if is_in_degrees and np.abs(shapely.total_bounds(features.shapes)).max() > 720:  # twice round the world
        raise InputError(
            "its coordinates should be degrees, and are far too large.\n"
            f'Say what they are, as in {{ file = "{parts[0].file.name}", crs = "EPSG:32633" }}.'
        )
    return features
