"""netCDF files. GDAL reads those that follow the CF conventions, and misplaces many that do not."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from coalescence.config.fields import MapFile
from coalescence.errors import InputError
from coalescence.maps.gdal_files import chosen_variable, open_with_gdal
from coalescence.maps.georeference import parse_crs
from coalescence.maps.rasters import Raster, Stored, chosen_band, from_centres

AXIS_NAMES = {
    "x": re.compile(
        r"x|r?lon|long|lng|longitude|east(ing)?|degrees?_?e(ast)?|projection_x_coordinate|x_?coords?", re.I
    ),
    "y": re.compile(r"y|r?lat|latitude|north(ing)?|degrees?_?n(orth)?|projection_y_coordinate|y_?coords?", re.I),
}
_CRS_ATTRIBUTES = ("crs_wkt", "spatial_ref", "esri_pe_string", "proj4", "proj4string", "proj4text", "epsg_code", "crs")


def is_netcdf(path: Path) -> bool:
    return path.suffix.lower() in (".nc", ".nc4", ".cdf")


def _variables(group: Any, prefix: str = "") -> dict[str, Any]:
    found = {prefix + name: variable for name, variable in group.variables.items()}
    for name, inner in group.groups.items():
        found |= _variables(inner, f"{prefix}{name}/")
    return found


def _coordinates(variables: dict[str, Any], dimension: str) -> Any:
    along = [variable for variable in variables.values() if variable.dimensions == (dimension,)]
    named = [one for one in along if one.name == dimension] or [one for one in along if _axis_of(one.name, one)]
    return next(iter(named), None)


def _axis_of(dimension: str, coordinates: Any) -> str | None:
    words = [str(getattr(coordinates, name, "")) for name in ("axis", "standard_name", "units", "name")] + [dimension]
    return next((axis for word in words for axis, names in AXIS_NAMES.items() if names.fullmatch(word)), None)


def _crs(file: Any, variables: dict[str, Any], variable: Any, x: Any) -> Any:
    if (
        re.match(r"lon|degrees?_?e", f"{getattr(x, 'units', '')} {x.name}".strip().lower())
        or x.name.lower()[:3] == "lon"
    ):
        return parse_crs("EPSG:4326") if np.abs(x[:]).max() <= 360 else None
    holders = [variables.get(getattr(variable, "grid_mapping", "")), *(v for v in variables.values() if v.size <= 1)]
    for text in (getattr(holder, name, None) for holder in (*holders, variable, file) for name in _CRS_ATTRIBUTES):
        with contextlib.suppress(InputError):
            if isinstance(text, str):
                return parse_crs(text)
    return None


def _read_directly(source: MapFile, variable: Any, y: int, x: int) -> Raster:
    """`y` and `x` are positions among its dimensions. Bands count through the others."""
    others = [size for axis, size in enumerate(variable.shape) if axis not in (x, y)]
    band = np.unravel_index(chosen_band(source, int(np.prod(others))) - 1, others) if others else ()

    def read(rows: slice, columns: slice) -> Stored:
        fixed = iter(band)
        index = [rows if axis == y else columns if axis == x else int(next(fixed)) for axis in range(variable.ndim)]
        values = variable[tuple(index)].transpose((0, 1) if y < x else (1, 0))
        return np.ma.getdata(values), np.ma.getmaskarray(values)

    legend = "names for its values" if hasattr(variable, "flag_meanings") else ""
    return Raster((variable.shape[y], variable.shape[x]), read, legend=legend)


@contextlib.contextmanager
def open_netcdf(source: MapFile) -> Iterator[Raster]:
    import netCDF4

    with contextlib.ExitStack() as stack:
        file = stack.enter_context(netCDF4.Dataset(source.file))
        variables = _variables(file)
        helpers = {
            n for v in variables.values() for key in ("bounds", "coordinates") for n in getattr(v, key, "").split()
        }
        maps = [n for n, v in variables.items() if v.ndim > 1 and n not in helpers and np.dtype(v.dtype).kind in "iuf"]
        variable = variables[name := chosen_variable(source, maps)]
        along = [_coordinates(variables, dimension) for dimension in variable.dimensions]
        axes, last = list(map(_axis_of, variable.dimensions, along)), variable.ndim - 1
        y, x = (axes.index("y"), axes.index("x")) if {"x", "y"} <= set(axes) else (last - 1, last)
        raster, crs = None, None
        if (y, x) == (last - 1, last):
            raster = stack.enter_context(
                open_with_gdal(source, f'NETCDF:"{source.file}":{"/" if "/" in name else ""}{name}')
            )
            crs = raster.georeference.crs if raster.georeference else None
        if along[x] is None or along[y] is None or not {"x", "y"} <= set(axes):
            yield raster or _read_directly(source, variable, y, x)
            return
        crs = crs or _crs(file, variables, variable, along[x])
        if not (raster and raster.georeference):
            centres = [np.array(along[axis][:], float) for axis in (x, y)]
            if crs and crs.is_projected and getattr(along[x], "units", "") == "km":
                centres = [1000 * values / crs.linear_units_factor[1] for values in centres]
            raster = replace(_read_directly(source, variable, y, x), georeference=from_centres(*centres))
        assert raster.georeference
        yield replace(raster, georeference=replace(raster.georeference, crs=crs))
