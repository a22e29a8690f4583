"""CSV files that list rectangles of cells, as pycoalescence's fragment files do."""

import re
from pathlib import Path
from typing import NamedTuple

from coalescence.errors import InputError, warn
from coalescence.maps.csv_text import Line, number_in, read_csv_text, split_lines
from coalescence.maps.point_tables import axes_in


class Rectangle(NamedTuple):
    """All four edges are part of it."""

    name: str
    x_west: int
    y_north: int
    x_east: int
    y_south: int


_FORM = f"Each line should be {','.join(Rectangle._fields)}, and may end with an area."
_SYNONYMS = {"fragment": "name", "region": "name", "id": "name"}


def _heading(cell: str) -> str:
    word = re.sub(r"[\s.-]+", "_", cell.strip().lower())
    return _SYNONYMS.get(word, word)


def _is_text(cell: str) -> bool:
    return number_in(cell.replace(",", ".")) is None


def _without_header(lines: list[Line]) -> tuple[list[Line], list[int], int | None]:
    """The lines of data, the positions of the five columns, and how many there are in all if a header says."""
    for position, (number, cells) in enumerate(lines):
        headings = [_heading(cell) for cell in cells]
        if set(headings) & set(Rectangle._fields[1:]):
            if missing := [name for name in Rectangle._fields[1:] if name not in headings]:
                raise InputError(f"line {number}: the header has no column {missing[0]}.\n{_FORM}")
            others = [n for n, heading in enumerate(headings) if heading not in (*Rectangle._fields[1:], "area")]
            if not others:
                raise InputError(f"line {number}: the header has no column for names.\n{_FORM}")
            name = headings.index("name") if "name" in headings else max(others, key=lambda n: bool(headings[n]))
            return lines[position + 1 :], [name, *map(headings.index, Rectangle._fields[1:])], len(cells)
        if any(cell and number_in(cell) is not None for cell in cells[1:]):
            return lines[position:], list(range(5)), None
    raise InputError(f"it lists no rectangles.\n{_FORM}")


def read_rectangles(path: Path) -> list[Rectangle]:
    """None at all if the file holds only numbers, and so is a map."""
    lines = [(number, cells) for number, cells in split_lines(read_csv_text(path))[0] if any(cells)]
    if any(axes_in(cells) for _, cells in lines[:5]):
        return []
    while lines and not any(cells[0] for _, cells in lines) and any(_is_text(cells[1]) for _, cells in lines):
        lines = [(number, cells[1:]) for number, cells in lines]  # a table that starts in a sheet's second column
    lines, columns, width = _without_header(lines)
    if width is None and all(number_in(cells[0]) is not None for _, cells in lines):
        if len(lines[0][1]) not in (5, 6):
            return []
        raise InputError(
            "it holds only numbers, and may be rectangles or a map of labels.\n"
            f"If rectangles, add the header {','.join(Rectangle._fields)}; if a map, write `map` for `file`."
        )
    rectangles: dict[str, Rectangle] = {}
    for number, cells in lines:
        while len(cells) > (width or 5) and not cells[-1]:
            cells = cells[:-1]
        if not (max(columns) < len(cells) <= (width or 6)):
            raise InputError(f"line {number} has {len(cells)} values.\n{_FORM}")
        name, *texts = (cells[column] for column in columns)
        edges = []
        for heading, text in zip(Rectangle._fields[1:], texts, strict=True):
            value = None if re.fullmatch(r"\d{1,3}[.,]\d{3}", text) else number_in(text.replace(",", "."))
            if value is None or not 0 <= value < 2**31 or value % 1:
                raise InputError(
                    f"line {number}: {heading} should be a cell's number, from 0, not '{text:.40}'.\n{_FORM}"
                )
            edges.append(int(value))
        if edges[2] < edges[0] or edges[3] < edges[1]:
            raise InputError(f"line {number}: east is before west, or south before north. Rows count from the top.")
        if not name or name in rectangles:
            raise InputError(f"line {number}: each rectangle needs a name of its own, and '{name:.40}' is not.")
        if name.lower() in ("total", "sum", "mean", "average"):
            raise InputError(f"line {number}: '{name}' looks like a row of totals. Remove it, or give it another name.")
        rectangles[name] = Rectangle(name, *edges)
    if not rectangles:
        raise InputError(f"it lists no rectangles.\n{_FORM}")
    data = path.read_bytes()
    if (
        doubtful := [name for name in rectangles if not name.isascii() and name.encode() not in data]
    ) and b"\0" not in data:
        warn(f"{path} is not UTF-8, so a name was read as '{doubtful[0]:.40}'. If that is wrong, save it as UTF-8.")
    return list(rectangles.values())
