"""An opened map, whatever its format. Its cells are read a window at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from coalescence.config.maps import MapFile
from coalescence.errors import InputError
from coalescence.kernels.jit import Flags, Floats, Records
from coalescence.maps.grids.georeference import Georeference

Stored = tuple[Records, Flags | None]  # values as the file has them, and which of them it hides
MOST_BANDS_LISTED = 40
STRAIGHT = 1e-3  # cells: rotation that adds up to less over the whole map is only rounding


@dataclass(frozen=True)
class Raster:
    """A map's shape and place, and a function that reads a window of it."""

    shape: tuple[int, int]
    read: Callable[[slice, slice], Stored]  # rows, then columns
    georeference: Georeference | None = None
    flipped: bool = False  # from how it is stored
    unpacking: tuple[float, float] = (1.0, 0.0)  # the file's own scale and offset, in the precision to unpack in
    legend: str = ""  # what in the file suggests that its values are codes
    block: tuple[int, int] | None = None  # the cells that are stored together, if not whole rows
    files: tuple[Path, ...] = ()  # that GDAL has opened for it
    options: tuple[str, ...] = ()  # of the map, which its format has read


def first_of(cells: Flags, left: int = 0, top: int = 0) -> str:
    """The first of the flagged cells, in words."""
    y, x = np.unravel_index(np.argmax(cells), cells.shape)
    return f"x={x + left}, y={y + top}"


def hidden_by_any(masks: list[Flags]) -> Flags | None:
    """The cells that any of these masks hides, or None if there is no mask."""
    if not masks:
        return None
    return masks[0] if len(masks) == 1 else np.logical_or.reduce(masks)


def array_raster(values: Records, georeference: Georeference | None = None) -> Raster:
    """An array in memory as a raster."""
    return Raster((values.shape[0], values.shape[1]), lambda rows, columns: (values[rows, columns], None), georeference)


def chosen_band(source: MapFile, bands: int, labels: Callable[[], Sequence[str]] = tuple) -> int:
    """The band to read. `labels` gives what the file says of each, such as its date."""
    if not source.band and bands == 1:
        return 1
    if source.band and 0 < source.band <= bands:
        return source.band
    problem = f"there is no band {source.band}" if source.band else "none is chosen"
    labelled = [(band, label) for band, label in enumerate(labels(), 1) if label]
    # A year is often given in place of its band's number.
    meant = [(band, label) for band, label in labelled if str(source.band) in label]
    if len(labelled) > MOST_BANDS_LISTED:
        labelled = sorted({*labelled[:3], *meant[:12], *labelled[-3:]})
    numbering = "They count from 1"
    if labelled:
        numbering += ": " + ", ".join(f"{band} is {label}" for band, label in labelled)
    suggested = meant[0][0] if meant else 1
    example = f'{{ file = "{source.file.name}", band = {suggested} }}'
    raise InputError(f"it has {bands} bands, and {problem}. {numbering}.\nWrite {example}.")


def open_array(source: MapFile) -> Floats:
    """The chosen band of a .npy file, which stays on the disk until its cells are read."""
    array: Floats = np.load(source.file, mmap_mode="r", allow_pickle=False)
    if array.ndim not in (2, 3) or array.size == 0 or array.dtype.kind not in "biuf":
        raise InputError(f"it holds {array.dtype} in the shape {array.shape}. Save a 2-D array of numbers.")
    bands = array.reshape(-1, *array.shape[-2:])
    band: Floats = bands[chosen_band(source, len(bands)) - 1]
    return band


def saved_array_raster(source: MapFile) -> Raster:
    """A .npy file as a raster. It is open only while a window is read, since Windows cannot replace an open file."""
    height, width = open_array(source).shape

    def read(rows: slice, columns: slice) -> Stored:
        return np.array(open_array(source)[rows, columns]), None

    return Raster((height, width), read, options=("band",))


def even_step(coordinates: Floats) -> float | None:
    """The step between cells' centres, if they are evenly spaced but for rounding."""
    if len(coordinates) < 2 or not np.isfinite(coordinates).all():
        return None
    step = float(coordinates[-1] - coordinates[0]) / (len(coordinates) - 1)
    errors = np.abs(coordinates - coordinates[0] - step * np.arange(len(coordinates)))
    return step if errors.max() < 0.15 * abs(step) else None


def from_centres(x: Floats, y: Floats) -> Georeference:
    """The georeference of a grid whose cells have these centres along each axis."""
    across = even_step(x)
    down = even_step(y)
    # A single column or row has no step, so its cells are taken as squares.
    if len(x) == 1 and down:
        across = abs(down)
    if len(y) == 1 and across:
        down = -abs(across)
    if not across or not down:
        raise InputError("its coordinates are not evenly spaced. Resample it onto a regular grid first.")
    left = float(x[0]) - across / 2
    top = float(y[0]) - down / 2
    return Georeference((across, 0.0, left, 0.0, down, top))


def north_up(raster: Raster) -> Raster:
    """The raster with x along its rows, north at the top and west on the left. A rotated map stays as it is."""
    place = raster.georeference
    if not place:
        return raster
    x_per_column, x_per_row, left, y_per_column, y_per_row, top = place.transform
    height, width = raster.shape
    longest = max(height, width)
    straight_steps = abs(x_per_column), abs(y_per_row)
    crossed_steps = abs(x_per_row), abs(y_per_column)
    is_transposed = max(straight_steps) * longest < STRAIGHT * min(crossed_steps)
    is_straight = max(crossed_steps) * longest < STRAIGHT * min(straight_steps)
    if not is_transposed and not is_straight:
        return raster
    if is_transposed:
        x_per_column = x_per_row
        y_per_row = y_per_column
        height, width = width, height
    is_upside_down = y_per_row > 0
    is_mirrored = x_per_column < 0
    if is_upside_down:
        top += y_per_row * height
    if is_mirrored:
        left += x_per_column * width

    def turned(cells: Records) -> Records:
        if is_transposed:
            cells = cells.T
        if is_upside_down:
            cells = cells[::-1]
        return cells[:, ::-1] if is_mirrored else cells

    def read(rows: slice, columns: slice) -> Stored:
        if is_upside_down:
            rows = slice(height - rows.stop, height - rows.start)
        if is_mirrored:
            columns = slice(width - columns.stop, width - columns.start)
        values, hidden = raster.read(columns, rows) if is_transposed else raster.read(rows, columns)
        return turned(values), None if hidden is None else turned(hidden)

    place = replace(place, transform=(abs(x_per_column), 0.0, left, 0.0, -abs(y_per_row), top))
    flipped = raster.flipped or is_transposed or is_upside_down or is_mirrored
    return replace(raster, shape=(height, width), read=read, georeference=place, flipped=flipped)
