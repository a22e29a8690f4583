"""Several rasters that lie on one grid, read as one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coalescence.errors import InputError
from coalescence.frozen.maps import ALIGNMENT
from coalescence.maps.rasters import Raster, Stored

_MOSAIC = "Join them with gdalwarp, and give that one file."


class Tile(NamedTuple):
    """One raster, and its place in the joined map."""

    raster: Raster
    rows: slice  # that it takes up in the whole map
    columns: slice


def _corner_among(first: Raster, raster: Raster, name: str) -> tuple[int, int]:
    """The row and the column of a tile's top left cell, counted among the first tile's cells."""
    if not (first.georeference and raster.georeference):
        raise InputError("tiles are placed by their coordinates, so each needs a georeference.")
    if raster.georeference.crs != first.georeference.crs:
        raise InputError(f"the tile {name} has another coordinate system. {_MOSAIC}")
    if raster.unpacking != first.unpacking:
        raise InputError(f"the tile {name} stores its values with another scale or offset. {_MOSAIC}")

    # Three of the tile's corners show whether its cells line up with the first's.
    height, width = raster.shape
    own_columns = np.array([0, width, 0])
    own_rows = np.array([0, 0, height])
    columns, rows = first.georeference.cells(*raster.georeference.points(own_columns, own_rows))
    top = round(rows[0])
    left = round(columns[0])
    misfit = max(np.abs(columns - own_columns - left).max(), np.abs(rows - own_rows - top).max())
    if misfit > ALIGNMENT:
        raise InputError(f"the cells of the tile {name} do not line up with this one's. {_MOSAIC}")
    return top, left


def _overlap(one: slice, other: slice) -> slice:
    return slice(max(one.start, other.start), min(one.stop, other.stop))


def _within(part: slice, whole: slice) -> slice:
    """A part of the joined map's rows or columns, counted from the start of `whole`."""
    return slice(part.start - whole.start, part.stop - whole.start)


def _read(tiles: list[Tile], rows: slice, columns: slice) -> Stored:
    """A window of the joined map, with each cell from the first tile that has data there."""
    shape = rows.stop - rows.start, columns.stop - columns.start
    values = np.zeros(shape, np.uint8)
    is_hidden = np.ones(shape, bool)
    for tile in tiles:
        shared_rows = _overlap(rows, tile.rows)
        shared_columns = _overlap(columns, tile.columns)
        if shared_rows.start >= shared_rows.stop or shared_columns.start >= shared_columns.stop:
            continue
        stored, hidden = tile.raster.read(_within(shared_rows, tile.rows), _within(shared_columns, tile.columns))
        window = _within(shared_rows, rows), _within(shared_columns, columns)
        fills = is_hidden[window] & ~np.isnan(stored)
        if hidden is not None:
            fills &= ~hidden
        values = values.astype(np.result_type(values, stored), copy=False)
        values[window][fills] = stored[fills]
        is_hidden[window] &= ~fills
    return values, is_hidden


def _covered_share(tiles: list[Tile], height: int, width: int) -> float:
    """The share of the joined map that any tile covers."""
    import shapely

    boxes = [shapely.box(tile.columns.start, tile.rows.start, tile.columns.stop, tile.rows.stop) for tile in tiles]
    return float(shapely.union_all(boxes).area / (height * width))


def joined_tiles(rasters: dict[str, Raster]) -> tuple[Raster, float]:
    """One raster of these, which are by name, and the share of it that they cover.

    Where tiles overlap, a cell takes the first of them that has data.
    """
    first = next(iter(rasters.values()))
    corners = np.array([_corner_among(first, raster, name) for name, raster in rasters.items()])
    top, left = corners.min(axis=0).tolist()
    tiles = []
    for raster, (row, column) in zip(rasters.values(), (corners - (top, left)).tolist(), strict=True):
        tiles.append(Tile(raster, slice(row, row + raster.shape[0]), slice(column, column + raster.shape[1])))
    height = max(tile.rows.stop for tile in tiles)
    width = max(tile.columns.stop for tile in tiles)
    assert first.georeference
    whole = replace(
        first,
        shape=(height, width),
        read=lambda rows, columns: _read(tiles, rows, columns),
        georeference=first.georeference.part(left, top),
    )
    return whole, _covered_share(tiles, height, width)
