"""Reading a dispersal matrix a piece at a time, since it is mostly zeros and may not fit in memory."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from coalescence.config.maps import MadeUpMap, MapFile
from coalescence.config.scenarios import DispersalMatrix
from coalescence.errors import InputError
from coalescence.kernels.jit import Floats, Ints
from coalescence.maps.formats.archives import unpacked
from coalescence.maps.formats.csv_maps import read_csv_map
from coalescence.maps.formats.gdal_files import open_band, read_stored
from coalescence.maps.formats.netcdf_files import is_netcdf, open_netcdf
from coalescence.maps.formats.network import check_local
from coalescence.maps.formats.options import Use, warn_of_unread, warn_of_unread_options
from coalescence.maps.opening import reading
from coalescence.maps.rasters import Raster, open_array
from coalescence.maps.values import unpacked_values
from coalescence.resources import require_memory

KEY = "scenario.dispersal"
STRIP = 2_000_000  # values
BYTES_PER_WEIGHT = 100  # while its table is built

Piece = tuple[int, int, Floats]  # its first row, its first column, and its values


class Weights(NamedTuple):
    """The entries of a dispersal matrix that are above zero, row by row. Cells are numbered y × width + x."""

    offspring: Ints
    parents: Ints
    values: Floats


def read_weights(config: DispersalMatrix, cells: int) -> Weights:
    """Read and check the dispersal matrix of a habitat with so many cells."""
    if config.band and not config.file:
        warn_of_unread(KEY, "band", "it goes with `file`, and not with `weights`")
    source = MapFile(file=config.file, band=config.band) if config.file else config.weights
    assert source is not None and not isinstance(source, MadeUpMap)
    if isinstance(source, MapFile):
        if source.classes or source.nodata or source.scale:
            raise InputError(f"{KEY}.weights: a matrix takes no classes, nodata or scale. Remove them.")
        if len(source.parts()) > 1:
            raise InputError(f"{KEY}.weights: a matrix is one file, and not a list of tiles.")
        with reading(source.file, KEY), unpacked(source) as (inner, *_):
            _warn_of_options(source, inner)
            check_local(inner)
            weights = _read_file(inner, cells)
    elif source.shape != (cells, cells):
        raise InputError(f"{KEY}.weights: {_misfit(source.shape, cells)}")
    else:
        weights = _gather(_strips(source, cells))

    bad = np.flatnonzero((weights.values < 0) | np.isinf(weights.values))
    if len(bad):
        raise InputError(
            f"{KEY}: {len(bad):,} weights are negative or infinite, such as {weights.values[bad[0]]:g} in row "
            f"{weights.offspring[bad[0]]}, column {weights.parents[bad[0]]}.\n"
            "If that value means no data, set it as the file's nodata value, or replace it with 0."
        )
    order = np.argsort(weights.offspring * cells + weights.parents, kind="stable")
    return Weights(weights.offspring[order], weights.parents[order], weights.values[order])


def _misfit(shape: tuple[int, ...], cells: int) -> str:
    """The complaint about a matrix of the wrong shape."""
    return (
        f"the matrix is {shape[0]:,} × {shape[1]:,}, but the habitat has {cells:,} cells.\n"
        "It needs a row and a column for every cell, habitable or not."
    )


def _check_shape(shape: tuple[int, ...], cells: int) -> None:
    if tuple(shape) != (cells, cells):
        raise InputError(_misfit(shape, cells))


def _warn_of_options(source: MapFile, inner: MapFile) -> None:
    """Warn of options that a matrix's format lacks. `inner` is the file itself, or its member in an archive."""
    by_suffix = {".npz": [], ".npy": ["band"], ".csv": ["header", "row_names"], ".tsv": ["header", "row_names"]}
    read = by_suffix.get(inner.file.suffix.lower(), ["band", "variable", "network"])
    if inner.file != source.file:
        read.append("member")
    warn_of_unread_options(source, KEY, read, Use.VALUES, is_raster=True)


def _read_file(source: MapFile, cells: int) -> Weights:
    """Read a matrix of any format."""
    match source.file.suffix.lower():
        case ".npz":
            from scipy import sparse

            matrix = sparse.load_npz(source.file).tocoo()
            _check_shape(matrix.shape, cells)
            matrix.sum_duplicates()
            matrix.data[np.isnan(matrix.data)] = 0
            matrix.eliminate_zeros()
            return Weights(matrix.row.astype(np.int64), matrix.col.astype(np.int64), matrix.data.astype(float))
        case ".npy":
            return _gather(_strips(open_array(source), cells))
        case ".csv" | ".tsv":
            return _gather(_strips(read_csv_map(source, KEY), cells))
    if is_netcdf(source.file):
        with open_netcdf(source, None) as raster:
            return _gather(_raster_strips(raster, cells))
    with open_band(source) as (dataset, band):
        _check_shape(dataset.shape, cells)
        packed = dataset.driver == "GTiff" and dataset.compression and dataset.count == 1
        # A separate mask could tell two blocks with the same bytes apart.
        masked = any(flag.name == "per_dataset" for flag in dataset.mask_flag_enums[0])
        by_block = packed and not masked and np.prod(dataset.block_shapes[0]) <= STRIP
        return _gather(_blocks(dataset, source) if by_block else _windows(dataset, band))


def _read_window(dataset: Any, band: int, window: Any) -> Floats:
    """A window of a band's weights, with 0 where there is no data."""
    stored, hidden = read_stored(dataset, band, window)
    values: Floats = stored.astype(np.float64)
    if (dataset.scales[band - 1], dataset.offsets[band - 1]) != (1, 0):
        values = values * dataset.scales[band - 1] + dataset.offsets[band - 1]
    return values if hidden is None else np.where(hidden, 0.0, values)


def _strips(array: Floats, cells: int) -> Iterator[Piece]:
    """Yield an array's rows, a strip at a time."""
    _check_shape(array.shape, cells)
    rows = max(STRIP // cells, 1)
    return ((top, 0, array[top : top + rows]) for top in range(0, cells, rows))


def _raster_strips(raster: Raster, cells: int) -> Iterator[Piece]:
    """Yield a raster's rows, a strip at a time, with 0 where there is no data."""
    _check_shape(raster.shape, cells)
    rows = max(STRIP // cells, 1)
    for top in range(0, cells, rows):
        stored, hidden = raster.read(slice(top, min(top + rows, cells)), slice(0, cells))
        values = unpacked_values(stored, raster.unpacking)
        yield top, 0, values if hidden is None else np.where(hidden, 0.0, values)


def _windows(dataset: Any, band: int) -> Iterator[Piece]:
    """Yield the rows of a band of GDAL's, a strip at a time."""
    rows = max(STRIP // dataset.width, 1)
    for top in range(0, dataset.height, rows):
        yield top, 0, _read_window(dataset, band, ((top, min(top + rows, dataset.height)), (0, dataset.width)))


def _blocks(dataset: Any, source: MapFile) -> Iterator[Piece]:
    """Yield a TIFF's blocks. Unpacking takes nearly all the time, so one with the bytes of an empty one is skipped."""
    empty = set()
    with source.file.open("rb") as file:
        for (row, column), window in dataset.block_windows(1):
            offset = int(dataset.get_tag_item(f"BLOCK_OFFSET_{column}_{row}", "TIFF", bidx=1) or 0)
            size = int(dataset.get_tag_item(f"BLOCK_SIZE_{column}_{row}", "TIFF", bidx=1) or 0)
            file.seek(offset)
            packed = window.width, window.height, file.read(size)
            if packed not in empty:
                values = _read_window(dataset, 1, window)
                yield window.row_off, window.col_off, values
                if not (np.abs(values) > 0).any():
                    empty.add(packed)


def _gather(pieces: Iterator[Piece]) -> Weights:
    """The entries of these pieces that are neither 0 nor missing."""
    parts = []
    entries = 0
    checked = 0
    for top, left, values in pieces:
        positions = np.flatnonzero((values != 0) & ~np.isnan(values))  # far quicker than in two dimensions
        rows, columns = np.divmod(positions, values.shape[1])
        parts.append((rows + top, columns + left, values[rows, columns].astype(np.float64)))
        entries += len(rows)
        if entries > checked + STRIP:
            checked = entries
            require_memory(
                entries * BYTES_PER_WEIGHT, f"a matrix of over {entries:,} weights", "Set the smallest ones to 0."
            )
    offspring, parents, weights = zip(*parts, strict=True)
    return Weights(np.concatenate(offspring), np.concatenate(parents), np.concatenate(weights))
