"""The cells of a CSV file, as spreadsheets, R and pandas write them."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from coalescence.config.formats.text import read_text
from coalescence.errors import InputError
from coalescence.resources import usable_memory

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none"}
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # as in 1,234 or 1.234


class Line(NamedTuple):
    number: int  # in the file, from 1
    cells: list[str]


def number_in(cell: str) -> float | None:
    """A cell's number, which is NaN if it marks no data. It is None for other text."""
    try:
        return np.nan if cell.lower() in _MISSING else float(cell)
    except ValueError:
        return None


def split_lines(text: str) -> tuple[list[Line], str]:
    """The cells of each line with its number, leaving out comments and blank lines; and the delimiter."""
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip() and not line.lstrip('"').startswith(("# ", "sep="))
    ]
    # The delimiter is sought in the last lines, since the first may be titles, and outside quotes.
    sample = re.sub(r'"[^"]*"', "", "".join(line for _, line in lines[-3:]))
    delimiter = next((mark for mark in "\t;|," if mark in sample), " ")
    reader = csv.reader((line.strip(" ") + "\n" for _, line in lines), delimiter=delimiter, skipinitialspace=True)
    rows = []
    start = 0
    for row in reader:  # a cell in quotes may span lines
        number, _ = lines[start]
        rows.append(Line(number, [cell.strip() for cell in row]))
        start = reader.line_num
    return rows, delimiter


def read_csv_text(path: Path) -> str:
    return read_text(path, int(min(usable_memory() / 40, 2**40)))  # every value becomes an object


def number_on(line: int, cell: str, delimiter: str) -> float:
    """The number in a cell of this line. It raises an error for text, or for a number that can be read two ways."""
    # 1,234 may be a thousand or one, and so may 1.234 where semicolons suggest decimal commas.
    grouped = _GROUPED.fullmatch(cell) and ("," in cell) != (delimiter == ";")
    value = None if grouped else number_in(cell.replace(",", "."))
    if value is None:
        raise InputError(
            f"line {line}: cannot be sure what number '{cell:.40}' is. "
            "Write numbers such as 1234.5, and NA where there is no data."
        )
    return value


def check_widths(lines: list[Line]) -> None:
    """Refuse lines that differ in their number of cells."""
    for number, cells in lines:
        if len(cells) != len(lines[0].cells):
            raise InputError(
                f"line {number} has {len(cells)} values, but line {lines[0].number} has {len(lines[0].cells)}. "
                "Make every row equally long."
            )
