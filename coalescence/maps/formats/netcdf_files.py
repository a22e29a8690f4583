"""netCDF files, read by the CF conventions. GDAL is asked only for the coordinate system."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from coalescence.config.maps import MapFile
from coalescence.config.units import METRES
from coalescence.errors import InputError, note
from coalescence.kernels.jit import Flags, Floats, Records
from coalescence.maps.formats.gdal_files import chosen_variable, open_band
from coalescence.maps.grids.georeference import Georeference, parse_crs, unit_of
from coalescence.maps.rasters import Raster, Stored, chosen_band, from_centres
from coalescence.maps.values import unpacked_values

_LONGITUDE = r"r?lon|long|lng|longitude|degrees?_?e(ast)?"
_LATITUDE = r"r?lat|latitude|degrees?_?n(orth)?"
_EASTING = r"x|east(ing)?|projection_x_coordinate|x_?coords?"
_NORTHING = r"y|north(ing)?|projection_y_coordinate|y_?coords?"
AXIS_NAMES = {
    "x": re.compile(f"{_LONGITUDE}|{_EASTING}", re.IGNORECASE),
    "y": re.compile(f"{_LATITUDE}|{_NORTHING}", re.IGNORECASE),
}
_CRS_ATTRIBUTES = ("crs_wkt", "spatial_ref", "esri_pe_string", "proj4", "proj4string", "proj4text", "epsg_code", "crs")


def is_netcdf(path: Path) -> bool:
    return path.suffix.lower() in (".nc", ".nc4", ".cdf", ".netcdf")


def _variables(group: Any, prefix: str = "") -> dict[str, Any]:
    """All variables of a file and of its groups, by their paths."""
    found = {prefix + name: variable for name, variable in group.variables.items()}
    for name, inner in group.groups.items():
        found |= _variables(inner, f"{prefix}{name}/")
    return found


def _map_names(variables: dict[str, Any]) -> list[str]:
    """The variables that may be maps: numbers in two or more dimensions, which do not describe another variable."""
    helpers = set()
    for variable in variables.values():
        helpers |= {*getattr(variable, "bounds", "").split(), *getattr(variable, "coordinates", "").split()}
    numeric = [name for name, variable in variables.items() if np.dtype(variable.dtype).kind in "iuf"]
    return [name for name in numeric if variables[name].ndim > 1 and name not in helpers]


def _coordinates(variables: dict[str, Any], dimension: str) -> Any:
    """The variable that has the coordinates along a dimension, or None."""
    along = [variable for variable in variables.values() if variable.dimensions == (dimension,)]
    namesakes = [variable for variable in along if variable.name == dimension]
    of_an_axis = [variable for variable in along if _axis_of(variable.name, variable)]
    return next(iter(namesakes or of_an_axis), None)


def _axis_of(dimension: str, coordinates: Any) -> str | None:
    """The axis, "x" or "y", that a dimension's name or attributes say it is. None if they say neither."""
    words = [str(getattr(coordinates, name, "")) for name in ("axis", "standard_name", "units", "name", "long_name")]
    for word in [*words, dimension]:
        found = [axis for axis, names in AXIS_NAMES.items() if names.fullmatch(word)]
        if found:
            return found[0]
    return None


def _is_longitude(x: Any) -> bool:
    described = f"{getattr(x, 'units', '')} {x.name}".strip().lower()
    return bool(re.match(r"lon|degrees?_?e", described)) or x.name.lower().startswith("lon")


def _crs(source: MapFile, file: Any, variables: dict[str, Any], name: str, x: Any) -> Any:
    """A variable's coordinate system.

    It is the user's, or else GDAL's, or degrees if the variable has longitudes, or one that an attribute spells out.
    """
    if source.crs:
        return parse_crs(source.crs)
    first_band = source.model_copy(update={"band": 1, "variable": None})
    path_in_file = f"/{name}" if "/" in name else name
    dataset_name = f'NETCDF:"{source.file}":{path_in_file}'
    with contextlib.suppress(OSError), open_band(first_band, dataset_name) as (dataset, _):
        if dataset.crs:
            return dataset.crs
    if x is not None and _is_longitude(x):
        return parse_crs("EPSG:4326") if np.abs(x[:]).max() <= 360 else None
    variable = variables[name]
    scalars = [other for other in variables.values() if other.size <= 1]
    for holder in (variables.get(getattr(variable, "grid_mapping", "")), *scalars, variable, file):
        for text in (getattr(holder, attribute, None) for attribute in _CRS_ATTRIBUTES):
            with contextlib.suppress(InputError):
                if isinstance(text, str):
                    return parse_crs(text)
    return None


def _stored_type(variable: Any) -> Any:
    """The type of a variable's values. The classic format has no unsigned types, so an attribute marks those."""
    kind = np.dtype(variable.dtype).newbyteorder("=")
    is_marked = str(getattr(variable, "_Unsigned", "")).lower() == "true"
    is_full_byte = kind.itemsize == 1 and np.max(getattr(variable, "valid_range", 0)) > 127
    if kind.kind == "i" and (is_marked or is_full_byte):
        return np.dtype(f"u{kind.itemsize}")
    return kind


def _numbers(variable: Any, attribute: str) -> Records:
    """The numbers in a variable's attribute, which are none if it lacks that attribute."""
    numbers = np.atleast_1d(getattr(variable, attribute, ()))
    if numbers.dtype.kind not in "iuf":
        with contextlib.suppress(ValueError):
            return numbers.astype(float)
        return np.zeros(0)
    if numbers.dtype == variable.dtype:
        numbers = numbers.view(_stored_type(variable))
    return numbers


def _unpacking(variable: Any) -> tuple[float, float]:
    """A variable's scale and offset, in the precision that it should be unpacked in."""
    scales = _numbers(variable, "scale_factor")
    offsets = _numbers(variable, "add_offset")
    if not len(scales) and not len(offsets):
        return (1.0, 0.0)

    is_single = all(given.dtype == np.float32 for given in (scales, offsets) if len(given))
    precision: Any = np.float32 if is_single and np.dtype(variable.dtype).itemsize <= 2 else float
    scale = scales[0] if len(scales) else 1
    offset = offsets[0] if len(offsets) else 0
    return precision(scale), precision(offset)


def _missing(variable: Any, stored: Records) -> Flags:
    """Which stored values are missing, by a fill value, a missing value or a valid range. All apply together."""
    import netCDF4

    fill = _numbers(variable, "_FillValue")
    if not len(fill) and stored.itemsize > 1:
        type_code = np.dtype(variable.dtype).str[1:]  # such as "i2", without the order of its bytes
        fill = np.array([netCDF4.default_fillvals[type_code]])
    valid_range = _numbers(variable, "valid_range")
    lowest = [*valid_range[:1], *_numbers(variable, "valid_min")]
    highest = [*valid_range[1:2], *_numbers(variable, "valid_max")]
    compared = stored
    # Limits that are floats cannot be meant for packed integers.
    if stored.dtype.kind != "f" and any(isinstance(limit, np.floating) for limit in (*lowest, *highest)):
        compared = unpacked_values(stored, _unpacking(variable)).astype(np.float32)

    def like(values: Records, number: Any) -> Any:
        """A number in the precision of these values, so that it equals those that were stored from it."""
        return values.dtype.type(number) if values.dtype.kind == "f" else number

    missing = np.zeros(stored.shape, bool)
    with np.errstate(over="ignore"):
        for value in (*fill, *_numbers(variable, "missing_value")):
            missing |= stored == like(stored, value)
        for limit in lowest:
            missing |= compared < like(compared, limit)
        for limit in highest:
            missing |= compared > like(compared, limit)
    return missing


def _band_labels(coordinates: list[Any]) -> list[str]:
    """A label for each band, from the coordinates of the other dimensions, which are most often dates."""
    import netCDF4

    varying = [along for along in coordinates if along is None or along.size > 1]
    if len(varying) != 1 or varying[0] is None:
        return []
    values = varying[0][:]
    units = getattr(varying[0], "units", "")
    with contextlib.suppress(ValueError, TypeError, OverflowError):
        dates = netCDF4.num2date(values, units, getattr(varying[0], "calendar", "standard"))
        return [date.strftime("%Y-%m-%d") for date in dates]
    return [f"{value:g} {units}".strip() if isinstance(value, int | float) else str(value) for value in values.tolist()]


def _raster(source: MapFile, variable: Any, along: list[Any], y: int, x: int, *, bottom_up: bool) -> Raster:
    """A variable as a raster. `y` and `x` are positions among its dimensions, and bands count through the others."""
    others = [axis for axis in range(variable.ndim) if axis not in (x, y)]
    sizes = [variable.shape[axis] for axis in others]
    labels = [along[axis] for axis in others if variable.shape[axis] > 1]
    band = chosen_band(source, int(np.prod(sizes)), lambda: _band_labels(labels))
    positions = np.unravel_index(band - 1, sizes) if others else ()
    fixed = dict(zip(others, positions, strict=True))  # the band's position along each other dimension
    height, width = variable.shape[y], variable.shape[x]
    variable.set_auto_maskandscale(False)

    def read(rows: slice, columns: slice) -> Stored:
        if bottom_up:
            rows = slice(height - rows.stop, height - rows.start)
        index = {**fixed, y: rows, x: columns}
        stored = np.asarray(variable[tuple(index[axis] for axis in range(variable.ndim))])
        stored = (stored if y < x else stored.T).astype(_stored_type(variable), copy=False)
        if bottom_up:
            stored = stored[::-1]
        missing = _missing(variable, stored)
        if source.classes:
            missing &= ~np.isin(stored, [int(code) for code in source.classes])
        return stored, missing

    legend = "names for its values" if hasattr(variable, "flag_meanings") else ""
    chunks = variable.chunking()
    block = (chunks[y], chunks[x]) if isinstance(chunks, list) else None
    return Raster((height, width), read, unpacking=_unpacking(variable), legend=legend, block=block)


def _centres(coordinates: Any) -> Floats:
    """The centres of the cells along an axis. Longitudes do not jump at the date line."""
    centres: Floats = np.ma.filled(np.ma.array(coordinates[:], float), np.nan)
    if _is_longitude(coordinates) and np.abs(centres).max() <= 360:
        return np.unwrap(centres, period=360)
    return centres


def _from_coordinates(x: Any, y: Any, crs: Any) -> Georeference:
    """The place of a grid, from its variables of coordinates."""
    place = from_centres(_centres(x), _centres(y))
    unit = METRES.get(str(getattr(x, "units", "")).strip().lower().removesuffix("s"))
    if not unit or (crs and crs.is_geographic):
        return replace(place, crs=crs)
    place = replace(place, stated_unit=unit)
    # Feet come in two kinds, and the coordinate system says which.
    if crs and abs(unit / unit_of(crs) - 1) > 1e-4:
        place = place.in_unit(unit_of(crs))
    return replace(place, crs=crs, stated_unit=None) if crs else place


def _from_attribute(variables: dict[str, Any], variable: Any) -> Georeference | None:
    """The place of a grid without coordinates, from the attribute in which GDAL and rioxarray keep it."""
    mapping = variables.get(getattr(variable, "grid_mapping", ""))
    terms = str(getattr(mapping, "GeoTransform", "")).split()
    if len(terms) != 6:
        return None
    left, x_per_column, x_per_row, top, y_per_column, y_per_row = map(float, terms)
    return Georeference((x_per_column, x_per_row, left, y_per_column, y_per_row, top))


@contextlib.contextmanager
def open_netcdf(source: MapFile, key: str | None) -> Iterator[Raster]:
    """Open a variable as a raster. Without a `key` it is a matrix, which has no place."""
    import netCDF4

    with netCDF4.Dataset(source.file) as file:
        variables = _variables(file)
        name = chosen_variable(source, _map_names(variables))
        variable = variables[name]
        along = [_coordinates(variables, dimension) for dimension in variable.dimensions]
        axes = list(map(_axis_of, variable.dimensions, along))
        knows_axes = {"x", "y"} <= set(axes) and key is not None
        if knows_axes:
            y, x = axes.index("y"), axes.index("x")
        else:
            y, x = variable.ndim - 2, variable.ndim - 1
        has_coordinates = knows_axes and along[x] is not None and along[y] is not None
        # GDAL stores its last row first, and then says so only by signing the file.
        bottom_up = not has_coordinates and hasattr(file, "GDAL")
        raster = _raster(source, variable, along, y, x, bottom_up=bottom_up)
        if has_coordinates:
            place = _from_coordinates(along[x], along[y], _crs(source, file, variables, name, along[x]))
            raster = replace(raster, georeference=place)
        elif key and (given := _from_attribute(variables, variable)):
            raster = replace(raster, georeference=replace(given, crs=_crs(source, file, variables, name, None)))
        elif key:
            which = "last row, as GDAL writes it," if bottom_up else "row 0"
            note(f"{key}: it has no coordinates, so its {which} is taken to be the top. `check --plot` draws it.")
        yield raster
