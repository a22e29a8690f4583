"""Workbooks and Parquet files."""

import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import compute

from coalescence.config.fields import suggest
from coalescence.errors import InputError
from coalescence.maps.tables.broken_cells import broken_cells, column_number, is_ods
from coalescence.maps.tables.sheets import BrokenCells, Sheet, check_bytes, check_cells, sheet_of, text_of

BROKEN = "#N/A"  # the text of a broken cell, which is missing but does not leave its line blank
BYTES_PER_WORKBOOK_CELL = 120
BYTES_PER_PARQUET_CELL = 24
WORTH_MEASURING = 20_000_000  # cells that a sheet claims to span
_CLAIMED_CORNER = re.compile(rb'<dimension ref="(?:\w+:)?([A-Z]+)(\d+)"')
_FILLED_CELL = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>/]*>')


def _span(corners: list[tuple[bytes, bytes]]) -> int:
    """The cells from A1 to the last row and column among these."""
    last_column = max((letters for letters, _ in corners), key=lambda letters: (len(letters), letters), default=b"")
    return column_number(last_column.decode()) * max((int(row) for _, row in corners), default=0)


def _check_size(path: Path) -> None:
    """Refuse a workbook that would take too much memory.

    Calamine holds every cell up to the last, so one stray value in a far corner is enough.
    """
    check_bytes(path.stat().st_size)
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()))
        for name in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                # A sheet states its size at its start. If that is missing or huge, its cells are looked at.
                with archive.open(name) as member:
                    span = _span(_CLAIMED_CORNER.findall(member.read(4096)))
                if not 1 < span < WORTH_MEASURING:
                    check_cells(_span(_FILLED_CELL.findall(archive.read(name))), BYTES_PER_WORKBOOK_CELL)


def _fill_merged(rows: list[list[Any]], ranges: list[Any]) -> set[tuple[int, int]]:
    """Give a cell that is merged downwards to each of its rows, and return the row and column of each such copy."""
    copies = set()
    for (top, left), (bottom, right) in ranges:
        if left == right and left < len(rows[0]) and top < len(rows):
            for row in range(top + 1, min(bottom + 1, len(rows))):
                rows[row][left] = rows[top][left]
                copies.add((row, left))
    return copies


def _sheet(found: Any, broken: BrokenCells, merged: list[Any]) -> Sheet:
    """A workbook's sheet as texts, with its broken cells marked and its merged labels filled in."""
    corners = [*broken, found.end] if found.end else [*broken]
    if not corners:
        return sheet_of([])
    height = max(row for row, _ in corners) + 1
    width = max(column for _, column in corners) + 1
    check_cells(height * width, BYTES_PER_WORKBOOK_CELL)
    rows = found.to_python(skip_empty_area=False) if found.end else []
    if broken:  # they may lie beyond the last cell that calamine sees
        rows += [[] for _ in range(height - len(rows))]
        rows = [row + [""] * (width - len(row)) for row in rows]
    for row, column in broken:
        rows[row][column] = BROKEN
    copies = _fill_merged(rows, merged)
    sheet = sheet_of([list(map(text_of, column)) for column in zip(*rows, strict=True)])
    return replace(sheet, broken=broken, copies=copies)


def read_workbook(path: Path, wanted: str | None) -> Iterator[tuple[str, Sheet]]:
    """Yield the sheet of that name, or else each that is visible."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    _check_size(path)
    with path.open("rb") as file:  # so that its contents say what it is, and not its name
        workbook = CalamineWorkbook.from_filelike(file)
    worksheets = [about for about in workbook.sheets_metadata if about.typ == SheetTypeEnum.WorkSheet]
    if wanted is None:
        names = [about.name for about in worksheets if about.visible == SheetVisibleEnum.Visible]
    else:
        names = [about.name for about in worksheets if about.name.strip().lower() == wanted.strip().lower()]
        if not names:
            raise InputError(f"it has no sheet '{wanted}'. {suggest(wanted, workbook.sheet_names)}")
    for name in names:
        found = workbook.get_sheet_by_name(name)
        merged = None if is_ods(path) else found.merged_cell_ranges  # which calamine cannot tell for that format
        yield name, _sheet(found, broken_cells(path, name), merged or [])


def _as_text(column: Any) -> Any:
    """A column of any type as text, which is empty where a value is missing."""
    if pa.types.is_floating(column.type):
        column = compute.if_else(compute.is_nan(column), None, column)
    try:
        return column.cast(pa.string()).fill_null("")
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):  # such as a geometry, which no reading uses
        return pa.chunked_array([pa.repeat("", len(column))])


def read_parquet(path: Path) -> Sheet:
    """Read a Parquet file as a sheet, with its columns' names as the first line."""
    from pyarrow import parquet

    with parquet.ParquetFile(path) as file:
        about = file.metadata
        check_cells(about.num_rows * about.num_columns, BYTES_PER_PARQUET_CELL)
        check_bytes(sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups)))
        table = file.read()
    # pandas keeps its row names in last columns. They go first, as in its CSV files.
    row_names = (table.schema.pandas_metadata or {}).get("index_columns", [])
    order = sorted(range(table.num_columns), key=lambda position: table.column_names[position] not in row_names)
    columns = []
    for position in order:
        heading = re.sub(r"^__index_level_\d+__$", "", table.column_names[position])
        columns.append(pa.chunked_array([pa.array([heading]), *_as_text(table.column(position)).chunks]))
    return sheet_of(columns, has_header=True)
