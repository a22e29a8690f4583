"""From a map in a config to a `Raster`."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from coalescence.config.maps import MadeUpMap, MapFile, MapSource
from coalescence.errors import InputError, memory_advice, note, warn
from coalescence.kernels.jit import Floats
from coalescence.maps.formats.archives import unpacked
from coalescence.maps.formats.companions import files_behind
from coalescence.maps.formats.csv_maps import read_table_map
from coalescence.maps.formats.features import Features, holds_features, read_features
from coalescence.maps.formats.gdal_files import is_ascii_grid, open_with_gdal
from coalescence.maps.formats.netcdf_files import is_netcdf, open_netcdf
from coalescence.maps.formats.network import check_local
from coalescence.maps.formats.options import OF_POLYGONS, OF_VALUES, Use, warn_of_unread_options
from coalescence.maps.grids.georeference import parse_crs
from coalescence.maps.grids.polygons import Polygons, polygons_of
from coalescence.maps.grids.tiles import joined_tiles
from coalescence.maps.ledger import open_ledger
from coalescence.maps.made_up import made_up
from coalescence.maps.rasters import Raster, array_raster, north_up, saved_array_raster
from coalescence.maps.values import Values

_WHOLE = {"map": "GeoTIFF, .npy, .csv or other map", "table": "CSV file, workbook or Parquet file"}


@contextlib.contextmanager
def reading(path: Path, key: str, kind: str = "map") -> Iterator[None]:
    """Enter the file in the ledger, and blame it and its key for whatever goes wrong in reading it."""
    if not path.exists():
        raise InputError(f"{key}: there is no file {path}.\nPaths in a config file start at that file's folder.")
    open_ledger().add(key, files_behind(path))
    try:
        with memory_advice(f"It ran out while reading {path}, for {key}. Crop that file, or make it coarser."):
            yield
    except InputError as error:
        raise InputError(f"{key}: {path}: {error}") from None
    except (MemoryError, Warning):  # a program may have asked for warnings to be raised
        raise
    except Exception as error:  # each reader has errors of its own
        raise InputError(
            f"{key}: cannot read {path}: {error.__cause__ or error}\nCheck that it is a whole {_WHOLE[kind]}."
        ) from None


@contextlib.contextmanager
def opened_features(source: MapFile, key: str, if_raster: str = "A raster can be sample.mask.") -> Iterator[Features]:
    """Open a file of points, lines or polygons. Errors in the block are put down to this file."""
    with reading(source.file, key), unpacked(source) as parts:
        check_local(parts[0])
        if not holds_features(parts[0]):
            raise InputError(f"it holds no points, lines or polygons. {if_raster}")
        yield read_features(parts, polygons_only=False)


def _polygons(parts: list[MapFile], key: str) -> Polygons:
    """The polygons that the map's options keep, each with its name or its class."""
    source = parts[0]
    features = read_features(parts, polygons_only=True)
    labels = None
    if source.keep or source.classes or source.nodata:
        from coalescence.maps.tables.feature_rows import chosen_features  # only now, since it loads pyarrow

        features, labels = chosen_features(features, source, key)
    polygons = polygons_of(features, source.field or features.naming_field())
    if polygons.leaping:
        note(
            f"{key}: some of its edges span over 180° of longitude, and are taken the short way, across the date "
            "line. To go the long way, give them more corners."
        )
    return replace(polygons, names=labels or polygons.names)


def _open_raster(source: MapFile, key: str, stack: contextlib.ExitStack) -> Raster:
    """Open a raster, which can be read until the `stack` closes."""
    suffix = source.file.suffix.lower()
    if source.keep:
        raise InputError("`keep` chooses among polygons, and this is a raster. Choose its codes with `classes`.")
    if suffix == ".npy":
        raster = saved_array_raster(source)
    elif suffix in (".csv", ".tsv") or (suffix in (".txt", ".xyz") and not is_ascii_grid(source.file)):
        raster = read_table_map(source, key)
    elif is_netcdf(source.file):
        raster = replace(stack.enter_context(open_netcdf(source, key)), options=("band", "variable"))
    else:
        raster = replace(stack.enter_context(open_with_gdal(source)), options=("band", "variable", "network"))
    if source.crs:
        if not raster.georeference:
            raise InputError("it has no coordinates for `crs` to apply to. Remove that key.")
        raster = replace(raster, georeference=replace(raster.georeference, crs=parse_crs(source.crs)))
    return north_up(raster)


class _Contents(NamedTuple):
    """What is in a map's one file, or in all its tiles."""

    rasters: dict[str, Raster]  # by the paths of their files
    features: list[MapFile]
    is_packed: bool


def _open_files(source: MapFile, key: str, stack: contextlib.ExitStack) -> _Contents:
    """Open each of a map's files. The rasters can be read until the `stack` closes."""
    rasters = {}
    features = []
    is_packed = False
    for tile in source.parts():
        with reading(tile.file, key):
            members = stack.enter_context(unpacked(tile))
            is_packed = members[0].file != tile.file
            check_local(members[0])
            if holds_features(members[0]):
                features += members
                continue
            raster = rasters[str(tile.file)] = _open_raster(members[0], key, stack)
            if not is_packed:
                open_ledger().add(key, raster.files)
    return _Contents(rasters, features, is_packed)


def _as_one_map(contents: _Contents, key: str, use: Use | None) -> Raster | Polygons:
    """Join a map's tiles into one raster, or its files of features into one set of polygons."""
    if contents.rasters and contents.features:
        raise InputError("some of its tiles are rasters, and some hold polygons. Give only one kind.")
    if contents.features:
        return _polygons(contents.features, key)
    if len(contents.rasters) == 1:
        return next(iter(contents.rasters.values()))
    raster, covered = joined_tiles(contents.rasters)
    if covered < 1 and use is Use.VALUES:
        warn(f"{key}: its tiles leave {1 - covered:.0%} of their rectangle open, which counts as 0. Add the others.")
    return raster


@contextlib.contextmanager
def opened(source: MapSource, key: str, use: Use | None) -> Iterator[Raster | Polygons]:
    """Open a map of any kind. Errors in the block are put down to it.

    It warns of the options that its `use` does not read. That is None for a second look at the same map.
    """
    if not isinstance(source, MapFile):
        if use and isinstance(source, MadeUpMap) and source.generate == "uniform" and source.seed != 1:
            warn(f"{key}: `seed` has no effect, since nothing in a uniform map is random.")
        try:
            yield array_raster(made_up(source) if isinstance(source, MadeUpMap) else source)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        return
    with contextlib.ExitStack() as stack:
        contents = _open_files(source, key, stack)
        with reading(source.file, key):
            found = _as_one_map(contents, key, use)
            if use:
                read = [*found.options, *OF_VALUES, "crs"] if isinstance(found, Raster) else [*OF_POLYGONS]
                if contents.is_packed:
                    read.append("member")
                warn_of_unread_options(source, key, read, use, is_raster=isinstance(found, Raster))
            yield found


def read_whole(source: MapSource, key: str) -> Floats:
    """A raster's values, on its own grid."""
    with opened(source, key, Use.VALUES) as raster:
        if isinstance(raster, Polygons):
            raise InputError("it holds polygons. Give a raster here.")
        return Values(raster, source).read(*(slice(0, size) for size in raster.shape))
