"""A table as its file has it, before anything is known of its header."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from coalescence.errors import InputError
from coalescence.kernels.jit import Ints
from coalescence.resources import require_memory

MOST_BYTES = 2_000_000_000  # the largest table that is read, once it is unpacked
MOST_CELLS = 200_000_000
LAST_DIGITS = 2e-15  # a number is whole if it is off by less than this share of itself
SMALLER = "Save only the columns and the census that you need."

BrokenCells = dict[tuple[int, int], str]  # what each holds in place of a value, by its row and column from 0


@dataclass(frozen=True)
class Sheet:
    """All the lines of a file or of one sheet of a workbook, as columns of text."""

    columns: list[Any]  # Arrow arrays of text, equally long
    rows: Ints  # the position in those arrays of each line in turn
    widths: Ints  # the cells that each line really has
    delimiter: str = ""  # none in a workbook or Parquet, whose numbers are never in doubt
    has_header: bool = False  # for certain, on its first line
    broken: BrokenCells = field(default_factory=dict)
    copies: set[tuple[int, int]] = field(default_factory=set)  # the lower cells of those that are merged downwards

    def line(self, number: int) -> list[str]:
        """The cells of a line, counting from 0."""
        row = int(self.rows[number])
        return [column[row].as_py().strip() for column in self.columns]


def sheet_of(columns: list[Any], *, has_header: bool = False) -> Sheet:
    """A sheet from lists or arrays of text."""
    height = len(columns[0]) if columns else 0
    arrays = [pa.array(column, pa.string()) if isinstance(column, list) else column for column in columns]
    return Sheet(arrays, np.arange(height), np.full(height, len(columns)), has_header=has_header)


def is_whole(numbers: Any) -> Any:
    """Whether each is a whole number but for the last digits of some arithmetic, as 0.07 × 100 is."""
    return np.abs(numbers - np.round(numbers)) <= np.minimum(LAST_DIGITS * np.abs(numbers), 1e-6)


def text_of(value: Any) -> str:
    """A value as a spreadsheet shows it."""
    is_nan = value != value
    if value is None or is_nan:
        return ""
    if isinstance(value, float) and abs(value) < 1e18 and (value.is_integer() or is_whole(value)):
        return str(round(value))
    return str(value)


def check_bytes(size: int) -> None:
    """Refuse a table that has too many bytes for the limit, or for the memory."""
    if size > MOST_BYTES:
        raise InputError(f"it holds {size / 1e9:,.1f} GB, and the limit is {MOST_BYTES / 1e9:g} GB.\n{SMALLER}")
    require_memory(3 * size, "reading it", SMALLER)


def check_cells(cells: int, bytes_each: int) -> None:
    """Refuse a table that has too many cells for the limit, or for the memory."""
    if cells > MOST_CELLS:
        raise InputError(f"it spans {cells:,} cells, and the limit is {MOST_CELLS:,}.\n{SMALLER}")
    require_memory(cells * bytes_each, "reading it", SMALLER)
