"""Reading maps."""

import contextlib
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from coalescence.config.fields import MapFile, MapSource
from coalescence.errors import InputError
from coalescence.kernels.jit import Flags, Floats, Ints
from coalescence.maps.csv_maps import read_csv_map
from coalescence.resources import require_memory

BYTES_PER_CELL = 24  # bytes, while a map is read and made into a landscape
_GDAL = {
    "GDAL_CACHEMAX": 32 << 20,  # or it would grow to a twentieth of the machine's memory
    "AAIGRID_DATATYPE": "Float64",  # or 0.35 would be read as 0.3499…, and round the other way
    "GRASSASCIIGRID_DATATYPE": "Float64",
}
_HEADING = re.compile(rb"ncols|nrows|[xy]ll|cellsize|d[xy]|nodata", re.IGNORECASE)
DEGREE = 111.2  # km of latitude


@dataclass(frozen=True)
class Georeference:
    transform: tuple[float, ...]  # affine, with north up
    crs: Any

    @classmethod
    def from_text(cls, transform: list[float], crs: str | None) -> "Georeference":
        from rasterio.crs import CRS

        return cls(tuple(transform), CRS.from_wkt(crs) if crs else None)

    def cell_size(self, rows: Floats | Ints) -> tuple[Floats, float, str]:
        """The width of a cell on the ground in each of these rows, its height, and their unit."""
        a, b, _, d, e, top = self.transform
        across, down = np.full(len(rows), np.hypot(a, d)), float(np.hypot(b, e))
        if self.crs and self.crs.is_geographic:
            return across * DEGREE * np.maximum(np.cos(np.radians(top + e * (rows + 0.5))), 1e-9), down * DEGREE, "km"
        unit = self.crs.linear_units if self.crs else "unknown"
        return across, down, {"metre": "m", "meter": "m", "unknown": "map units"}.get(unit, unit)


@dataclass(frozen=True)
class Raster:
    values: Floats  # 0 where there is no data
    georeference: Georeference | None = None
    flipped: bool = False  # from how it is stored
    doubt: str = ""  # about its values, if they are taken as amounts


def blank(height: int, width: int, georeference: Georeference | None) -> Raster:
    """A grid to `fit` others to, which takes no memory."""
    return Raster(np.broadcast_to(0.0, (height, width)), georeference)


def first_of(cells: Flags) -> str:
    y, x = np.unravel_index(np.argmax(cells), cells.shape)
    return f"x={x}, y={y}"


def read_map(source: MapSource, key: str) -> Raster:
    if not isinstance(source, MapFile):
        raster = Raster(source.copy())
    else:
        with reading(source.file, key):
            match source.file.suffix.lower():
                case ".npy":
                    _require_room((array := open_array(source)).shape)
                    raster = Raster(np.array(array, np.float64, order="C"))
                case ".csv" | ".tsv":
                    raster = Raster(read_csv_map(source.file))
                case _:
                    raster = _read_with_gdal(source)
    values = raster.values
    values[np.isnan(values)] = 0.0
    if (bad := (values < 0) | np.isinf(values)).any():
        raise InputError(
            f"{key}: {bad.sum():,} cells are negative or infinite, the first at {first_of(bad)} "
            f"({values[bad][0]:g}).\nIf that value means no data, set it as the file's nodata value, "
            "or replace it with 0."
        )
    return raster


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
            "Check that it is a whole GeoTIFF, .npy, .csv or other raster."
        ) from None


def _require_room(shape: tuple[int, ...]) -> None:
    what = f"a map of {shape[0]:,} × {shape[1]:,} cells"
    require_memory(
        shape[0] * shape[1] * BYTES_PER_CELL, what, "Crop it, or make its cells coarser and raise scenario.deme."
    )


def _chosen_band(source: MapFile, bands: int) -> int:
    if (source.band or bands) > (bands if source.band else 1) or bands == 0:
        problem = f"there is no band {source.band}" if source.band else "none is chosen"
        raise InputError(f'it has {bands} bands, and {problem}.\nWrite {{ file = "{source.file.name}", band = 1 }}.')
    return source.band or 1


def open_array(source: MapFile) -> Floats:
    array: Floats = np.load(source.file, mmap_mode="r", allow_pickle=False)
    if array.ndim not in (2, 3) or array.size == 0 or array.dtype.kind not in "biuf":
        raise InputError(f"it holds {array.dtype} in the shape {array.shape}. Save a 2-D array of numbers.")
    bands = array.reshape(-1, *array.shape[-2:])
    band: Floats = bands[_chosen_band(source, len(bands)) - 1]
    return band


@contextlib.contextmanager
def open_band(source: MapFile) -> Iterator[tuple[Any, int]]:
    import rasterio

    with warnings.catch_warnings(action="ignore"), rasterio.Env(**_GDAL):  # noqa: SIM117
        with rasterio.open(source.file) as dataset:
            yield dataset, _chosen_band(source, dataset.count)


def read_window(dataset: Any, band: int, window: Any = None) -> Floats:
    values: Floats = dataset.read(band, window=window, out_dtype=np.float64)
    if (dataset.scales[band - 1], dataset.offsets[band - 1]) != (1, 0):
        values *= dataset.scales[band - 1]
        values += dataset.offsets[band - 1]
    values[dataset.read_masks(band, window=window) == 0] = 0.0
    return values


def _unmarked_nodata(dataset: Any, band: int, values: Floats) -> str:
    kind = np.dtype(dataset.dtypes[band - 1])
    if kind.kind not in "iu":
        return ""
    top = np.iinfo(kind).max * dataset.scales[band - 1] + dataset.offsets[band - 1]
    if values.max() < top or not 0 < values.max(initial=0, where=values < top) <= top / 2:
        return ""
    return (
        f"{(values == top).sum():,} cells hold {np.iinfo(kind).max}, the most that the file can store, and far more "
        "than any other cell. If that means no data, set it as the file's nodata value."
    )


def _read_with_gdal(source: MapFile) -> Raster:
    with open_band(source) as (dataset, band):
        _require_room(dataset.shape)
        values = read_window(dataset, band)
        doubt = _unmarked_nodata(dataset, band, values)
        if dataset.driver == "AAIGrid":
            _check_count(source.file, values.size)
        if dataset.transform.is_identity:  # no georeference, although its rows look south-up
            return Raster(values, doubt=doubt)
        a, b, c, d, e, f = stored = tuple(dataset.transform)[:6]
        if e > 0 and b == d == 0:
            values, e, f = values[::-1], -e, f + e * dataset.height
        if a < 0 and b == d == 0:
            values, a, c = values[:, ::-1], -a, c + a * dataset.width
        place = Georeference((a, b, c, d, e, f), dataset.crs)
        return Raster(np.ascontiguousarray(values), place, place.transform != stored, doubt)


def _check_count(path: Path, cells: int) -> None:
    """GDAL takes an ASCII grid's values as one stream, so a stray one would shift all the rest."""
    with path.open("rb") as file:
        lines = (line.rstrip(b"\x1a").split() for line in file)
        found = sum(len(words) for words in lines if words and not _HEADING.match(words[0]))
    if found > cells:
        raise InputError(f"it has {found:,} values, but its header promises {cells:,}. Mend ncols, nrows or the rows.")
