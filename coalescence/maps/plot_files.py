"""Plots from a table of coordinates, or from polygons."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from coalescence.config.fields import MapFile, suggest
from coalescence.config.studies import PlotsFile
from coalescence.errors import InputError
from coalescence.kernels.jit import Floats
from coalescence.maps.censuses import COUNT, SITE, TOTAL, column_like, count_on
from coalescence.maps.csv_text import Line, headed_table, number_on
from coalescence.maps.georeference import parse_crs
from coalescence.maps.opening import opened, reading
from coalescence.maps.polygons import Polygons

KEY = "sample.plots"
_DEGREES = {"x": "(decimal)?lon(g|gitude)?|lng", "y": "(decimal)?lat(itude)?"}
_PLANAR = {
    "x": "x|east(ing)?|utm(x|e|ew|east(ing)?)|xcoord(inate)?",
    "y": "y|north(ing)?|utm(y|n|ns|north(ing)?)|ycoord(inate)?",
}


class GivenPlots(NamedTuple):
    """As their file has them: points, or else polygons."""

    names: list[str]
    points: Floats  # [axis, plot]
    sizes: list[int] | None
    crs: Any
    polygons: Polygons | None = None


def _column(header: list[str], option: str, given: str | None, *patterns: str) -> int | None:
    if given is not None and given not in header:
        raise InputError(f"it has no column '{given}' for `{option}`. {suggest(given, header)}")
    found = (column_like(pattern, header) for pattern in patterns)
    return header.index(given) if given is not None else next((n for n in found if n is not None), None)


def _coordinates(lines: list[Line], column: int, delimiter: str) -> Floats:
    values = np.array([number_on(number, cells[column], delimiter) for number, cells in lines])
    if not np.isfinite(values).all():
        raise InputError(f"line {lines[np.isfinite(values).argmin()][0]} lacks a coordinate. Fill it in, or remove it.")
    return values


def _from_table(source: PlotsFile) -> GivenPlots:
    header, lines, delimiter = headed_table(source.file)
    x, y = (_column(header, axis, getattr(source, axis), _PLANAR[axis], _DEGREES[axis]) for axis in "xy")
    if x is None or y is None or not lines:
        raise InputError(
            f"it needs a line for each plot, with columns x and y. Its columns are: {', '.join(header)}.\n"
            f'Say which hold the coordinates, as in {{ file = "{source.file.name}", x = "east", y = "north" }}.'
        )
    name = _column(header, "name", source.name, "name", SITE, "id|label", "")
    lines = [line for line in lines if column_like(TOTAL, [line[1][name or 0]]) is None]
    names = [str(n) if name is None else cells[name] for n, (_, cells) in enumerate(lines, 1)]
    if twice := [own for own, times in Counter(names).items() if times > 1 or not own]:
        raise InputError(f"each plot needs a name of its own, unlike '{twice[0]:.40}'.")
    sizes = [source.individuals] * len(lines) if isinstance(source.individuals, int) else None
    if not isinstance(source.individuals, int):
        size = _column(header, "individuals", source.individuals, "individuals", COUNT, "size")
        sizes = None if size is None else [count_on(number, cells[size], delimiter) for number, cells in lines]
    in_degrees = column_like(_DEGREES["x"], [header[x]]) is not None
    crs = parse_crs(source.crs or "EPSG:4326") if source.crs or in_degrees else None
    points = np.array([_coordinates(lines, column, delimiter) for column in (x, y)])
    if crs and crs.is_geographic and (np.abs(points) > [[360], [90]]).any():
        raise InputError("its x and y should be longitudes and latitudes, and are not. Give their system as `crs`.")
    return GivenPlots(names, points, sizes, crs)


def read_plots(source: PlotsFile) -> GivenPlots:
    if source.file.suffix.lower() in (".csv", ".tsv", ".txt"):
        with reading(source.file, KEY):
            return _from_table(source)
    options = source.model_dump(include={"file", "crs", "layer", "member"}) | {"field": source.field or source.name}
    with opened(MapFile.model_validate(options), KEY) as found:
        if not isinstance(found, Polygons):
            raise InputError("it is a raster. Give a CSV table of plots, or polygons; or use it as sample.mask.")
        if isinstance(source.individuals, str):
            raise InputError("for polygons, `individuals` can only be one number. Give that, or a census.")
    import shapely

    names = list(dict.fromkeys(found.names))
    shapes = np.array([shapely.union_all(found.shapes[np.array(found.names) == name]) for name in names])
    sizes = [source.individuals] * len(names) if source.individuals else None
    points = shapely.get_coordinates(shapely.centroid(shapes)).T
    return GivenPlots(names, points, sizes, found.crs, Polygons(names, shapes, found.crs))
