"""Maps in CSV files, as spreadsheets, R and pandas write them."""

import csv
import re
from pathlib import Path

import numpy as np

from coalescence.config.text import read_text
from coalescence.errors import InputError
from coalescence.kernels.jit import Floats
from coalescence.resources import usable_memory

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none"}
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")

Line = tuple[int, list[str]]


def number_in(cell: str) -> float | None:
    try:
        return np.nan if cell.lower() in _MISSING else float(cell)
    except ValueError:
        return None


def split_lines(text: str) -> tuple[list[Line], str]:
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip() and not line.lstrip('"').startswith(("# ", "sep="))
    ]
    sample = re.sub(r'"[^"]*"', "", "".join(line for _, line in lines[-3:]))
    delimiter = next((mark for mark in "\t;|," if mark in sample), " ")
    reader = csv.reader((line.strip(" ") + "\n" for _, line in lines), delimiter=delimiter, skipinitialspace=True)
    rows, start = [], 0
    for row in reader:  # a cell in quotes may span lines
        rows.append((lines[start][0], [cell.strip() for cell in row]))
        start = reader.line_num
    return rows, delimiter


def _without_labels(lines: list[Line]) -> list[Line]:
    """Drop titles, a header and row names."""

    def is_data(cells: list[str]) -> bool:
        return any(number_in(cell.replace(",", ".")) is not None for cell in cells if cell)

    header: list[str] = []
    first = next((position for position, (_, cells) in enumerate(lines) if is_data(cells)), None)
    if first is None:
        raise InputError("it holds no rows of numbers.")
    if first > 0:
        header = next((cells for _, cells in reversed(lines[:first]) if any(cells)), [])
        # With no text above them, empty rows are rows of missing data.
        lines = lines[first:] if header else lines
    cells = lines[0][1]
    counting = [[str(start + n) for n in range(len(cells) - 1)] for start in (0, 1)]
    if len(lines) > 1 and len(cells) > 1 and cells[0] == "" and cells[1:] in counting:
        header, lines = cells, lines[1:]
    elif not header and len(lines) > 1 and len(cells) > 2 and cells == [str(n) for n in range(len(cells))]:
        raise InputError(
            "its first line counts 0, 1, 2, …, which may be a header or data.\n"
            "Remove the line if it is a header; if it is data, write its first value as 0.0."
        )
    width = len(lines[0][1])
    named = len(header) == width and header[0] == ""
    named |= len(header) == width - 1 and [row[0] for _, row in lines] == [str(n + 1) for n in range(len(lines))]
    numbered = ([row[0] for _, row in lines] == [str(start + n) for n in range(len(lines))] for start in (0, 1))
    if header and not named and len(lines) > 2 and any(numbered):
        raise InputError(
            "its first column counts the rows, and may be their names or data.\n"
            "Remove the column if it is names; if it is data, remove the header."
        )
    return [(number, row[named:]) for number, row in lines]


def read_csv_text(path: Path) -> str:
    return read_text(path, int(min(usable_memory() / 40, 2**40)))  # every value becomes an object


def read_csv_map(path: Path) -> Floats:
    lines, delimiter = split_lines(read_csv_text(path))
    lines = _without_labels(lines)
    if (
        not all(cells for _, cells in lines)
        or not any(lines[-1][1])
        or not any(cells[-1] for _, cells in lines if cells)
    ):
        raise InputError(
            "its last row or column is empty, and may be cells without data or stray separators.\n"
            "Remove it, or write NA in it."
        )
    values = np.empty((len(lines), len(lines[0][1])))
    for y, (number, cells) in enumerate(lines):
        if len(cells) != values.shape[1]:
            raise InputError(
                f"line {number} has {len(cells)} values, but line {lines[0][0]} has {values.shape[1]}. "
                "Make every row equally long."
            )
        for x, cell in enumerate(cells):
            # 1,234 may be a thousand or one, and so may 1.234 where semicolons suggest decimal commas.
            grouped = _GROUPED.fullmatch(cell) and ("," in cell) != (delimiter == ";")
            value = None if grouped else number_in(cell.replace(",", "."))
            if value is None:
                raise InputError(
                    f"line {number}: cannot be sure what number '{cell:.40}' is. "
                    "Write numbers such as 1234.5, and NA where there is no data."
                )
            values[y, x] = value
    return values
