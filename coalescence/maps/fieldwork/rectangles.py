"""Tables that list rectangles of cells, as pycoalescence's fragment files do."""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from coalescence.config.fields import letters_of
from coalescence.config.tables import RectanglesFile
from coalescence.errors import InputError
from coalescence.maps.tables import signs
from coalescence.maps.tables.cells import Cells, Column, number_of
from coalescence.maps.tables.headings import Role, names_a_total
from coalescence.maps.tables.names import folded
from coalescence.maps.tables.opening import Found, read_table, sheets_in
from coalescence.maps.tables.remarks import Remarks, WrongTableError, counted

LOOKED_AT = 20  # lines, to tell rectangles from a map


class Rectangle(NamedTuple):
    """A named rectangle of cells. All four edges are part of it."""

    name: str
    x_west: int
    y_north: int
    x_east: int
    y_south: int

    def moved(self, x: int, y: int) -> "Rectangle":
        return Rectangle(self.name, self.x_west + x, self.y_north + y, self.x_east + x, self.y_south + y)


_EDGES = Rectangle._fields[1:]
_FORM = f"Each line should be {','.join(Rectangle._fields)}, and may end with an area."


def lists_rectangles(path: Path) -> bool:
    """Whether a text file lists rectangles. A map holds only numbers, or has a line for each cell."""
    _, sheet = next(sheets_in(path, None))
    rows = [[text for text in sheet.line(line) if text] for line in range(min(len(sheet.rows), LOOKED_AT))]
    rows = [row for row in rows if row]
    headings = [set(map(letters_of, row)) for row in rows[:5]]
    edge_headings = set(map(letters_of, _EDGES))
    if any(found & edge_headings for found in headings):
        return True
    lists_cells = any(found >= {"x", "y"} or found & {"lon", "longitude"} for found in headings)
    if lists_cells:
        return False

    # No heading tells. A rectangle's row starts with its name.
    rows = [row for row in rows if any(number_of(text) is not None for text in row[1:])]
    has_named_rows = any(number_of(row[0]) is None and row[0] != "NA" for row in rows)
    if not rows or has_named_rows:
        return True
    if len(rows[0]) in (5, 6):
        raise InputError(
            "it holds only numbers, and may be rectangles or a map of labels.\n"
            f"If rectangles, add the header {','.join(Rectangle._fields)}; if a map, write `map` for `file`."
        )
    return False


def _edge_column(source: RectanglesFile, cells: Cells, key: str) -> Column | None:
    """The column of one edge: the one that the user names, or else the one with the key as its heading."""
    told = getattr(source, key)
    return cells.named(told, key) if told else cells.find(key)


def _columns(source: RectanglesFile, cells: Cells) -> list[Column]:
    """The columns for the name and for each edge."""
    edges = [_edge_column(source, cells, key) for key in _EDGES]
    found = [column for column in edges if column]
    if not found:
        if len(cells.columns) not in (5, 6):
            raise WrongTableError(f"line {cells.lines[0]} has {len(cells.columns)} values.\n{_FORM}")
        return cells.columns[:5]
    if None in edges:
        raise InputError(f"line {cells.header}: the header has no column {_EDGES[edges.index(None)]}.\n{_FORM}")
    others = [column for column in cells.columns if column not in found and column.role is not Role.PLACE]
    if not others:
        raise InputError(f"line {cells.header}: the header has no column for names.\n{_FORM}")

    def rank(column: Column) -> tuple[bool, bool, bool]:
        return letters_of(column.heading) == "name", column.role in (Role.LABEL, Role.SITE), bool(column.heading)

    names = cells.named(source.name, "name") if source.name else max(others, key=rank)
    return [names, *found]


def _edge(cells: Cells, column: Column, key: str) -> list[int]:
    """The cells' numbers in the column of one edge. One such as 1.000 is refused, since it may be a thousand."""
    for text in column.texts:
        number = number_of(text)
        has_three_decimals = text[-4:-3] in (".", ",")
        if number is None or not 0 <= number < 2**31 or number % 1 or has_three_decimals:
            line = cells.line_with(column, text)
            raise InputError(f"line {line}: {key} should be a cell's number, from 0, not '{text:.40}'.\n{_FORM}")
    edges: list[int] = cells.counts(column).tolist()
    return edges


def _rectangles_in(source: RectanglesFile, cells: Cells, remarks: Remarks) -> Found[list[Rectangle]]:
    """Read a rectangle from each row, but for a row of totals and those that the user leaves out."""
    names = _columns(source, cells)[0]
    insisted = set(map(folded, source.include or ()))
    totals = [name for name in names.texts if names_a_total(name) and folded(name) not in insisted]
    if totals:
        remarks.note(f"'{totals[0]}' is taken for a row of totals, and left out. If it is none, list it in `include`.")
    ignored = set(map(folded, [*totals, *(source.ignore or ())]))
    is_name_kept = np.array([folded(name) not in ignored for name in names.texts])
    kept = is_name_kept[names.codes]  # for each row
    if not kept.any() or signs.is_empty(names):
        raise InputError(f"it lists no rectangles.\n{_FORM}")

    cells = cells.only(kept)
    columns = _columns(source, cells)
    cells.check_readable(max(columns, key=lambda column: column.position))
    edges = [_edge(cells, column, key) for key, column in zip(_EDGES, columns[1:], strict=True)]
    rectangles: dict[str, Rectangle] = {}
    for line, code, *corners in zip(cells.lines, columns[0].codes, *edges, strict=True):
        rectangle = Rectangle(columns[0].texts[code], *corners)
        if rectangle.x_east < rectangle.x_west or rectangle.y_south < rectangle.y_north:
            raise InputError(f"line {line}: east is before west, or south before north. Rows count from the top.")
        if not rectangle.name or rectangle.name in rectangles:
            raise InputError(f"line {line}: each rectangle needs a name of its own, and '{rectangle.name:.40}' is not.")
        rectangles[rectangle.name] = rectangle
    keys = {key: column.name for key, column in zip(Rectangle._fields, columns, strict=True)}
    return Found(list(rectangles.values()), keys, counted(len(rectangles), "rectangle"))


def read_rectangles(source: Path | RectanglesFile, key: str = "file") -> list[Rectangle]:
    """Read a table of rectangles. `key` is the config's key for it, which errors name."""
    told = source if isinstance(source, RectanglesFile) else RectanglesFile(file=source)
    return read_table(told, key, functools.partial(_rectangles_in, told))
