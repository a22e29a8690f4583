"""Tables with a line for each cell: its x, its y and its value."""

import re
from dataclasses import replace

import numpy as np

from coalescence.config.maps import MapFile
from coalescence.errors import InputError
from coalescence.kernels.jit import Floats, Ints
from coalescence.maps.formats.csv_text import Line, check_widths, number_in, number_on
from coalescence.maps.formats.gdal_files import chosen_variable
from coalescence.maps.grids.georeference import parse_crs
from coalescence.maps.rasters import Raster, array_raster, from_centres
from coalescence.resources import require_memory

_BEFORE = r"(utm|point|coords?|decimal)?"
_AFTER = r"(coords?|m|deg|utm)?"
_X = re.compile(rf"{_BEFORE}(x|lon|long|lng|longitude|east|easting|ew){_AFTER}|col|column")
_Y = re.compile(rf"{_BEFORE}(y|lat|latitude|north|northing|ns){_AFTER}|row")
_SERIAL = {"", "id", "fid", "index", "cell", "cellid", "unnamed0"}  # headings of columns that only number the lines


def _plain(header: list[str]) -> list[str]:
    """The headings in small letters, without spaces or punctuation."""
    return [re.sub(r"[\W_]", "", cell.lower()) for cell in header]


def axes_in(header: list[str]) -> tuple[int, int] | None:
    """The positions of the columns for x and y."""
    names = _plain(header)
    x = [position for position, name in enumerate(names) if _X.fullmatch(name)]
    y = [position for position, name in enumerate(names) if _Y.fullmatch(name)]
    return (x[0], y[0]) if x and y else None


def _lattice(coordinates: Floats) -> tuple[Ints, Floats]:
    """Each coordinate's number on the even lattice that holds them all, and the lattice."""
    distinct, numbers = np.unique(coordinates, return_inverse=True)
    if len(distinct) == 1:
        return numbers, distinct
    gaps = np.diff(distinct)
    real = gaps[gaps > 1e-6 * gaps.max()]  # and not one coordinate, rounded in two ways
    rough_step = real[real < 1.5 * real.min()].mean()  # since the smallest gaps are one step each
    steps = np.append(0, np.cumsum((gaps / rough_step).round()))
    step = np.ptp(distinct) / steps[-1]
    is_mostly_gaps = steps[-1] > 1000 * len(distinct)
    misfit = np.abs(distinct - distinct[0] - steps * step).max()
    if is_mostly_gaps or misfit > 0.15 * step:
        raise InputError("its points do not lie on a regular grid. Give one point for the centre of each cell.")
    lattice = distinct[0] + step * np.arange(steps[-1] + 1)
    return steps.astype(int)[numbers], lattice


def fills_a_grid(x: Floats, y: Floats) -> bool:
    """Whether two columns without a header can hardly be anything but coordinates."""
    if len(x) < 9 or not np.isfinite([x, y]).all():
        return False
    try:
        columns, across = _lattice(x)
        rows, down = _lattice(y)
    except InputError:
        return False
    # In order, by one axis and then by the other, and with no point twice.
    ordered = any((np.diff(one) >= 0).all() or (np.diff(one) <= 0).all() for one in (columns, rows))
    distinct = len(np.unique(rows * len(across) + columns)) == len(x)
    has_two_axes = min(len(across), len(down)) > 1
    fills_a_quarter = len(across) * len(down) <= 4 * len(x)
    return has_two_axes and fills_a_quarter and ordered and distinct


def _value_column(source: MapFile, header: list[str], axes: tuple[int, int], first_row: list[str]) -> int | None:
    """The position of the column of values, or None if there is none. Columns of numbers come before those of text."""
    others = [header[n] for n, name in enumerate(_plain(header)) if n not in axes and name not in _SERIAL]
    first_cells = [cell.replace(",", ".") for cell in first_row]
    numeric = [name for name in others if number_in(first_cells[header.index(name)]) is not None]
    return header.index(chosen_variable(source, numeric or others)) if others else None


def read_points(source: MapFile, header: list[str], lines: list[Line], delimiter: str) -> Raster:
    """A raster from a table that has a line for each cell. Without a column of values, each listed cell is 1."""
    lines = [line for line in lines if any(line.cells)]
    check_widths(lines)
    header = [""] * (len(lines[0].cells) - len(header)) + header  # R gives row names no heading
    names = _plain(header)
    axes = axes_in(header)
    assert axes
    if len(header) != len(lines[0].cells):
        raise InputError(f"line {lines[0].number} has {len(lines[0].cells)} values, but the header has {len(header)}.")
    value = _value_column(source, header, axes, lines[0].cells)

    def column_at(position: int) -> Floats:
        return np.array([number_on(line, cells[position], delimiter) for line, cells in lines])

    x = column_at(axes[0])
    y = column_at(axes[1])
    known = np.isfinite(x + y)
    if not known.all():
        raise InputError(f"line {lines[known.argmin()].number} has no x or no y. Remove it, or fill them in.")
    columns, across = _lattice(x)
    rows, down = _lattice(y)
    require_memory(8.0 * len(across) * len(down), "the grid that its points lie on", "Check their coordinates.")
    _, first = np.unique(rows * len(across) + columns, return_index=True)
    if len(first) < len(lines):
        again = np.setdiff1d(np.arange(len(lines)), first)[0]
        raise InputError(f"line {lines[again].number} gives a cell a second time. Give each cell one line.")

    values = np.full((len(down), len(across)), np.nan)
    if value is None:
        values[rows, columns] = 1.0
    else:
        values[rows, columns] = column_at(value)
    if names[axes[1]] == "row":
        return array_raster(values)
    place = from_centres(across, down)
    degrees = "lat" in names[axes[1]] and np.abs(down).max() <= 90
    return array_raster(values, replace(place, crs=parse_crs("EPSG:4326")) if degrees else place)
