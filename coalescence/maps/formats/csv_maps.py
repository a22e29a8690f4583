"""Maps in CSV files: telling their values from their titles, headers and row names."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coalescence.config.maps import MapFile
from coalescence.errors import InputError, warn
from coalescence.kernels.jit import Floats
from coalescence.maps.formats.csv_text import Line, check_widths, number_in, number_on, read_csv_text, split_lines
from coalescence.maps.formats.point_tables import axes_in, fills_a_grid, read_points
from coalescence.maps.rasters import Raster, array_raster, even_step, from_centres

FEWEST_IN_A_SERIES = 4  # evenly spaced numbers, to be taken for labels
_OF_ROWS = r"y|lat|latitude|northing|rows?|row.?names?"
_OF_BOTH_AXES = r"(y|lat|row)\W+(x|lon|col)\w*"  # as in "lat \ lon"
_ROW_HEADINGS = re.compile(rf"|{_OF_ROWS}|{_OF_BOTH_AXES}|unnamed: 0", re.IGNORECASE)  # the first is an empty one


class Labelled(NamedTuple):
    """A table's lines of values, apart from the labels of its columns and rows."""

    header: list[str]  # without its corner
    names: list[str]
    lines: list[Line]


def _numbers(cells: list[str]) -> Floats:
    """Cells as numbers, with NaN for text. R puts an X before a heading that is a number, and a dot for its minus."""
    signed = (re.sub(r"^X\.(?=\d)", "-", cell) for cell in cells)
    texts = (re.sub(r"^X(?=\d)", "", cell).replace(",", ".") for cell in signed)
    return np.array([np.nan if number is None else number for number in map(number_in, texts)])


def _is_text(cell: str) -> bool:
    return number_in(cell.replace(",", ".")) is None


def _is_series(cells: list[str], fewest: int = FEWEST_IN_A_SERIES) -> bool:
    """Whether cells are evenly spaced numbers, as coordinates are."""
    return len(cells) >= fewest and bool(even_step(_numbers(cells)))


def _counts_from(start: int, cells: list[str]) -> bool:
    return cells == [str(number) for number in range(start, start + len(cells))]


def _is_numbering(cells: list[str]) -> bool:
    """Whether cells count 0, 1, 2, … or 1, 2, 3, …"""
    return _counts_from(0, cells) or _counts_from(1, cells)


def _looks_like_labels(cells: list[str], others: list[list[str]], what: str, option: str, key: str) -> bool:
    """Whether evenly spaced numbers are labels. It warns if they may be either."""
    if not others or not _is_series(cells) or _is_series(others[0]):
        return False
    some_others = others[:: len(others) // 200 + 1]
    rest = np.nan_to_num(np.concatenate([_numbers(line) for line in some_others]))
    # Coordinates are much larger than a map's values.
    is_far_larger = np.abs(_numbers(cells)).max() > 2 * np.abs(rest).max() and len(cells) > FEWEST_IN_A_SERIES
    taken, other = ("labels", "false") if is_far_larger else ("data", "true")
    warn(
        f"{key}: its first {what} runs {cells[0]}, {cells[1]}, … {cells[-1]}, and is taken as {taken}. If that is "
        f'wrong, write {{ file = "…", {option} = {other} }}.'
    )
    return bool(is_far_larger)


def _are_headings(cells: list[str], rest: list[list[str]], key: str, *, is_under_text: bool) -> bool:
    """Whether a table's first line of numbers is its header. `rest` has the lines below that."""
    row_names = [line[0] for line in rest if line]
    has_corner = cells[0] == "" or _is_text(cells[0])
    numbers_its_columns = cells[0] == "" and len(cells) > 1 and _is_numbering(cells[1:])
    if numbers_its_columns:
        return True
    if has_corner and (_is_series(cells[1:], 3) or _is_series(row_names)):
        return True
    is_one_short = all(len(line) == len(cells) + 1 for line in rest)  # as R's header is, above row names
    if is_one_short and len(cells) > 1 and len(rest) > 1 and _is_series(cells, 2):
        return True
    if not is_under_text and len(cells) > 2 and _counts_from(0, cells):
        raise InputError(
            "its first line counts 0, 1, 2, …, which may be a header or data.\n"
            'Say which, as in { file = "…", header = true }.'
        )
    has_number_in_corner = _is_series(cells[1:]) and not _is_series(cells)
    if has_number_in_corner and _is_series(row_names):
        return _looks_like_labels(cells[1:], [line[1:] for line in rest], "line", "header", key)
    return _looks_like_labels(cells, rest, "line", "header", key)


def _split_header(lines: list[Line], source: MapFile, key: str) -> tuple[list[str], list[Line]]:
    """A table's header, which may be empty, and the lines below it. Any titles are dropped."""
    is_all_text = (all(_is_text(cell) for cell in cells if cell) for _, cells in lines)
    first = next((position for position, is_text in enumerate(is_all_text) if not is_text), None)
    if first is None:
        raise InputError("it holds no rows of numbers.")
    above = [cells for _, cells in reversed(lines[:first]) if any(cells)]
    nearest = above[0] if above else []
    text = next(filter(axes_in, above), nearest)  # a line of units may come between the axes' names and the numbers
    if text:  # with no text above them, empty rows are rows of missing data
        lines = lines[first:]

    # The header is either that text or the first line of numbers.
    cells = lines[0].cells
    rest = [line for _, line in lines[1:]]
    is_title = len(text) < len(cells) - 1 or sum(map(bool, text)) == 1
    if not rest or (text and not is_title):
        return text, lines
    has_header_of_numbers = source.header
    if has_header_of_numbers is None:
        has_header_of_numbers = _are_headings(cells, rest, key, is_under_text=bool(text))
    return (cells, lines[1:]) if has_header_of_numbers else (text, lines)


def _has_row_names(header: list[str], lines: list[Line], key: str) -> bool:
    """Whether the first column names the rows."""
    width = len(lines[0].cells)
    first = [cells[0] for _, cells in lines]
    if width < 2:
        return False
    if len(header) == width and _ROW_HEADINGS.fullmatch(header[0]):
        return True
    # One cell of text above two columns may as well be a title.
    if len(header) == width - 1 and (sum(map(bool, header)) > 1 or _is_numbering(first)):
        return True
    if len(lines) > 1 and all(map(_is_text, first)):
        return True
    if header and len(lines) > 2 and _is_numbering(first):
        raise InputError(
            "its first column counts the rows, and may be their names or data.\n"
            'Say which, as in { file = "…", row_names = true }.'
        )
    columns = [list(column) for column in zip(*(cells[1:] for _, cells in lines), strict=False)]
    return _looks_like_labels(first, columns, "column", "row_names", key)


def _ends_in_empty_column(header: list[str], lines: list[Line]) -> bool:
    """Whether the last column has neither a heading nor any value."""
    has_headings = sum(map(bool, header)) > 1
    if not has_headings or header[-1]:
        return False
    return all(len(cells) >= len(header) and not cells[-1] for _, cells in lines)


def _without_labels(header: list[str], lines: list[Line], source: MapFile, key: str) -> Labelled:
    """A table with any names of rows split off, and stray separators dropped."""
    # Where a header or row names show the table's size, empty cells past it are only stray separators.
    while _ends_in_empty_column(header, lines):
        header = header[:-1]
        lines = [Line(number, cells[:-1]) for number, cells in lines]
    has_named_rows = header[:1] == [""] and bool(lines[0].cells[0])
    while has_named_rows and len(lines) > 1 and not any(lines[-1].cells):
        lines = lines[:-1]
    serials = [int(cell[1:]) for cell in header if re.fullmatch(r"V\d+", cell)]
    if serials != sorted(serials):
        warn(f"{key}: its columns are not in the order of their names, V1, V2, …. They are taken as they stand.")
    has_row_names = source.row_names
    if has_row_names is None:
        has_row_names = _has_row_names(header, lines, key)
    if not has_row_names:
        return Labelled(header, [], lines)
    names = [cells[0] for _, cells in lines]
    lines = [Line(number, cells[1:]) for number, cells in lines]
    return Labelled(header[-len(lines[0].cells) :], names, lines)


def _values(lines: list[Line], delimiter: str) -> Floats:
    """The numbers in these lines, as [row, column]."""
    rows = [cells for _, cells in lines]
    has_last_column = all(rows) and any(cells[-1] for cells in rows)
    if not has_last_column or not any(rows[-1]):
        raise InputError(
            "its last row or column is empty, and may be cells without data or stray separators.\n"
            "Remove it, or write NA in it."
        )
    check_widths(lines)
    values = np.empty((len(rows), len(rows[0])))
    for row, (number, cells) in zip(values, lines, strict=True):
        row[:] = [number_on(number, cell, delimiter) for cell in cells]
    return values


def read_csv_map(source: MapFile, key: str) -> Floats:
    """A table of values, whatever its labels say."""
    lines, delimiter = split_lines(read_csv_text(source.file))
    return _values(_without_labels(*_split_header(lines, source, key), source, key).lines, delimiter)


def _points(source: MapFile, header: list[str], lines: list[Line], delimiter: str) -> Raster:
    return replace(read_points(source, header, lines, delimiter), options=("header", "variable"))


def read_table_map(source: MapFile, key: str) -> Raster:
    """A table of values, placed by its labels if those are coordinates; or a list of points."""
    lines, delimiter = split_lines(read_csv_text(source.file))
    ends_in_separators = len(lines) > 1 and not any(cells[-1] for _, cells in lines if cells)
    if ends_in_separators:
        _, top = lines[0]
        # Under an empty corner and a row of labels, an empty last column has no label and is not part of the map.
        if _is_series(top[1:-1], 3) and not top[0]:
            lines = [Line(number, cells[:-1]) for number, cells in lines]
    header, lines = _split_header(lines, source, key)
    if axes_in(header):
        return _points(source, header, lines, delimiter)
    if source.header is None and all(len(cells) == 3 for _, cells in lines):
        x, y = (_numbers([cells[axis] for _, cells in lines]) for axis in (0, 1))
        if fills_a_grid(x, y) or source.file.suffix.lower() == ".xyz":
            if source.file.suffix.lower() != ".xyz":
                warn(f"{key}: its three columns are taken as x, y and value. For a map, give it header = false.")
            return _points(source, ["x", "y", "value"], lines, delimiter)
    header, names, lines = _without_labels(header, lines, source, key)
    values = _values(lines, delimiter)
    placed = _is_series(header, 2) and _is_series(names, 2) and len(header) == values.shape[1]
    # Labels that only count the rows and columns are no coordinates.
    only_count = placed and _is_numbering(names) and (np.diff(_numbers(header)) == 1).all()
    place = from_centres(_numbers(header), _numbers(names)) if placed and not only_count else None
    return replace(array_raster(values, place), options=("header", "row_names"))
