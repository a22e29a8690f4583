"""From a map in a config to a `Raster`."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from coalescence.config.fields import MadeUpMap, MapFile, MapSource
from coalescence.errors import InputError
from coalescence.kernels.jit import Floats
from coalescence.maps.archives import unpacked
from coalescence.maps.csv_maps import read_table_map
from coalescence.maps.gdal_files import is_ascii_grid, open_with_gdal
from coalescence.maps.georeference import parse_crs
from coalescence.maps.made_up import made_up
from coalescence.maps.netcdf_files import is_netcdf, open_netcdf
from coalescence.maps.network import check_local
from coalescence.maps.polygons import Polygons, holds_polygons, read_polygons
from coalescence.maps.rasters import Raster, array_raster, north_up, open_array
from coalescence.maps.values import Values


@contextlib.contextmanager
def reading(path: Path, key: str) -> Iterator[None]:
    """Blame the key and the file for whatever goes wrong in reading it."""
    if not path.exists():
        raise InputError(f"{key}: there is no file {path}.\nPaths in a config file start at that file's folder.")
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {path}: {error}") from None
    except MemoryError:
        raise
    except Exception as error:  # each reader has errors of its own
        raise InputError(
            f"{key}: cannot read {path}: {error.__cause__ or error}\n"
            "Check that it is a whole GeoTIFF, .npy, .csv or other map."
        ) from None


@contextlib.contextmanager
def opened(source: MapSource, key: str) -> Iterator[Raster | Polygons]:
    """Errors in the block are put down to this map."""
    if not isinstance(source, MapFile):
        try:
            yield array_raster(made_up(source) if isinstance(source, MadeUpMap) else source)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        return
    with reading(source.file, key), unpacked(source) as source, contextlib.ExitStack() as stack:
        suffix = source.file.suffix.lower()
        check_local(source)
        if holds_polygons(source):
            yield read_polygons(source)
            return
        if suffix == ".npy":
            raster = array_raster(open_array(source))
        elif suffix in (".csv", ".tsv") or (suffix in (".txt", ".xyz") and not is_ascii_grid(source.file)):
            raster = read_table_map(source, key)
        else:
            raster = stack.enter_context((open_netcdf if is_netcdf(source.file) else open_with_gdal)(source))
        if source.crs:
            if not raster.georeference:
                raise InputError("it has no coordinates for `crs` to apply to. Remove that key.")
            raster = replace(raster, georeference=replace(raster.georeference, crs=parse_crs(source.crs)))
        yield north_up(raster)


def read_whole(source: MapSource, key: str) -> Floats:
    """A raster's values, on its own grid."""
    with opened(source, key) as raster:
        if isinstance(raster, Polygons):
            raise InputError("it holds polygons. Give a raster here.")
        return Values(raster, source).read(*(slice(0, size) for size in raster.shape))
