"""A table's cells under their headings. A column is looked at only when somebody asks, since most are never used."""

import functools
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute

from coalescence.config.fields import letters_of, suggest
from coalescence.errors import InputError
from coalescence.kernels.jit import Floats, Ints
from coalescence.maps.tables.headings import Role, role_of
from coalescence.maps.tables.names import MISSING, is_missing
from coalescence.maps.tables.sheets import is_whole

SAMPLED = 2000  # cells of a column, from which to judge it
SPARSEST = 4  # possible codes for each row, up to which a plain array can hold them all
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_APOSTROPHE_BEFORE_FORMULA = r"^'(?=[=+@-])"
_TEXT_AS_FORMULA = r'^="(?P<inner>.*)"$'
_GUARD = re.compile(f"{_APOSTROPHE_BEFORE_FORMULA}|{_TEXT_AS_FORMULA}")
_IN_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,]\d{3})")  # as 1,234 may be
# Thousands that are set apart by a space or an apostrophe, as in 1 234,5.
_SPACED = re.compile(r"[1-9]\d{0,2}([ '’\u00a0\u202f]\d{3})+([.,]\d+)?")


def tidied(text: str) -> str:
    """A cell's text without its spaces, or the guards that a spreadsheet adds.

    They keep an apostrophe before text that looks like a formula, and write ="007" to keep zeros.
    """
    text = text.strip()
    if text.startswith(("'", "=")):
        return _GUARD.sub(lambda found: found["inner"] or "", text)
    return text


def number_of(text: str) -> float | None:
    """Read a number with a decimal point or a decimal comma. Any other text gives None."""
    text = text.replace("−", "-")
    if _SPACED.fullmatch(text):
        text = re.sub(r"[^\d.,]", "", text)
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


def broken_cell_error(row: int, position: int, fault: str) -> InputError:
    """The error for a workbook's cell, by its row and column from 0."""
    letters = ""
    number = position + 1
    while number:
        number, letter = divmod(number - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return InputError(
        f"its cell {letters}{row + 1} holds {fault}. Open the workbook in a spreadsheet, mend any errors, and save it. "
        "Or leave that column out with `ignore`."
    )


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table. Its cells are text, and each different one has a code."""

    heading: str
    name: str  # by which a config knows it: its heading, or else "column 3"
    position: int  # in the file, from 0
    array: Any  # of Arrow text
    rows: Ints  # of that array, which are the table's
    broken: dict[int, str] = field(default_factory=dict)  # what a workbook has in place of a value, by row of the array
    copies: tuple[int, ...] = ()  # the rows of the array that only repeat a merged cell above them

    @property
    def role(self) -> Role:
        return role_of(self.heading)

    @functools.cached_property
    def _encoded(self) -> tuple[Any, Ints]:
        """The column's different texts in order of first use, and each row's position among them."""
        serial_numbers = self._serial_numbers()
        if serial_numbers is not None:
            used, codes = renumbered(serial_numbers, int(serial_numbers.max()) + 1)
            return pa.array(used).cast(pa.string()), codes
        encoded = compute.dictionary_encode(self.array)
        encoded = encoded.combine_chunks() if hasattr(encoded, "chunks") else encoded
        pa.default_memory_pool().release_unused()  # its hash table, which may be larger than the column
        codes = encoded.indices.to_numpy()[self.rows]
        used, codes = renumbered(codes, len(encoded.dictionary))
        return encoded.dictionary.take(used), codes

    def _serial_numbers(self) -> Ints | None:
        """The cells as numbers if they are very many small whole ones, which are quicker to look up than to hash."""
        if len(self.rows) <= 10 * SAMPLED or len(set(self.top)) < len(self.top) / 4:
            return None
        # Without leading zeros, equal numbers are equal texts.
        is_plain = compute.and_not(compute.ascii_is_decimal(self.array), compute.starts_with(self.array, "0"))
        is_plain = compute.and_(is_plain, compute.less(compute.binary_length(self.array), 10))
        if not np.asarray(is_plain)[self.rows].all():
            return None
        numbers: Ints = np.asarray(compute.if_else(is_plain, self.array, "0").cast(pa.int32()))[self.rows]
        return numbers if numbers.max() < SPARSEST * len(numbers) else None

    @property
    def codes(self) -> Ints:
        """The position of each row's text among `texts`."""
        return self._encoded[1]

    @property
    def distinct(self) -> int:
        """The number of different texts in the column."""
        return len(self._encoded[0])

    @functools.cached_property
    def texts(self) -> list[str]:
        """The column's different texts, in the order in which they first appear."""
        return [tidied(text) for text in self._encoded[0].to_pylist()]

    def text_at(self, row: int) -> str:
        return tidied(self.array[int(self.rows[row])].as_py())

    def _texts_at(self, rows: Ints) -> list[str]:
        # To take from an array in pieces, Arrow would first copy it whole.
        if len(self.rows) > 10 * SAMPLED:
            return [self.text_at(row) for row in rows]
        return [tidied(text) for text in self.array.take(self.rows[rows]).to_pylist()]

    @functools.cached_property
    def top(self) -> list[str]:
        """The column's first cells, in order."""
        return self._texts_at(np.arange(min(len(self.rows), SAMPLED // 4)))

    @functools.cached_property
    def sample(self) -> Counter[str]:
        """How often each text occurs among cells from all along the column, but for the missing ones."""
        rows = np.linspace(0, len(self.rows) - 1, min(len(self.rows), SAMPLED)).round().astype(np.int64)
        found = Counter(self._texts_at(rows))
        return Counter({text: times for text, times in found.items() if not is_missing(text)})

    @functools.cached_property
    def sampled_numbers(self) -> Floats:
        """The cells of the `sample` as numbers, with NaN for text."""
        numbers = [number_of(text) for text in self.sample]
        exact = np.repeat(np.array(numbers, float), list(self.sample.values()))
        with np.errstate(invalid="ignore"):  # of infinities
            return np.where(is_whole(exact), exact.round(), exact)

    def blank_rows(self) -> Ints:
        """The rows whose cells are empty, or mark a missing value."""
        texts = compute.utf8_lower(compute.utf8_trim_whitespace(self._encoded[0]))
        is_blank = np.asarray(compute.is_in(texts, pa.array(sorted(MISSING))))
        return np.flatnonzero(is_blank[self.codes])


def renumbered(codes: Ints, count: int) -> tuple[Ints, Ints]:
    """The codes below `count` that are used, in the order of their first use; and each code's position among those."""
    first_use = np.full(count, len(codes), np.int32)
    # Written backwards, so that each code's first row is the one that stays.
    first_use[codes[::-1]] = np.arange(len(codes) - 1, -1, -1, dtype=np.int32)
    used = codes[np.sort(first_use[first_use < len(codes)])]
    positions = np.zeros(count, np.int32)
    positions[used] = np.arange(len(used))
    return used, positions[codes]


def joint_codes(*codes: Ints) -> Ints:
    """A code for each row, which is the same for rows that agree in all of these. They count from 0 as they appear."""
    joint = codes[0]
    for more in codes[1:]:
        # Hashing millions of pairs is slow, and mostly one column settles the other, as a tree does its species.
        if settles(more, joint):
            joint = more
        elif not settles(joint, more):
            joint = joint.astype(np.int64) * (int(more.max()) + 1) + more
            if joint.max() >= SPARSEST * len(joint):
                joint = compute.dictionary_encode(joint).indices.to_numpy()
    _, joint = renumbered(joint, int(joint.max(initial=0)) + 1)
    return joint


def settles(codes: Ints, others: Ints) -> bool:
    """Whether rows that agree in the first agree in the second too."""
    other_of = np.zeros(int(codes.max(initial=0)) + 1, others.dtype)
    other_of[codes] = others
    return bool((other_of[codes] == others).all())


def first_rows(codes: Ints) -> Ints:
    """The row in which each code first appears, for codes that are numbered in that order."""
    highest_so_far = np.maximum.accumulate(codes)
    return np.flatnonzero(np.diff(highest_so_far, prepend=-1))


@dataclass(frozen=True)
class Cells:
    """A table's data, without its header, titles or comments."""

    columns: list[Column]
    lines: Ints  # the number of each row's line in the file, from 1
    widths: Ints  # the cells that each of those lines really has
    header: int | None  # its line
    delimiter: str = ""

    def __len__(self) -> int:
        return len(self.lines)

    def only(self, rows: Any) -> "Cells":
        """The table with only these rows."""
        kept = self.columns[0].rows[rows]
        if len(kept) == len(self):
            return self
        columns = [replace(column, rows=kept) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows], widths=self.widths[rows])

    def find(self, name: str) -> Column | None:
        """The column with a name, as it is written or else in any letter case and with any separators."""
        found = [column for column in self.columns if name in (column.name, f"column {column.position + 1}")]
        found = found or [column for column in self.columns if letters_of(column.name) == letters_of(name) != ""]
        return found[0] if len(found) == 1 else None

    def named(self, name: str, key: str) -> Column:
        """The column with a name. If there is none, the error blames the config's `key`."""
        if not (column := self.find(name)):
            names = [column.name for column in self.columns[:40]]
            raise InputError(f"it has no column '{name}' for `{key}`. {suggest(name, names)}")
        return column

    def with_role(self, *roles: Role) -> list[Column]:
        return [column for column in self.columns if column.role in roles]

    def check_readable(self, column: Column) -> None:
        """Refuse to read a column that has a broken cell, or that some line is too short for."""
        if column.broken and len(broken := np.flatnonzero(np.isin(column.rows, list(column.broken)))):
            row = int(column.rows[broken[0]])
            raise broken_cell_error(row, column.position, column.broken[row])
        if len(short := np.flatnonzero(self.widths <= column.position)):
            raise InputError(
                f"line {self.lines[short[0]]} has {self.widths[short[0]]} values, and so none for '{column.name}'. "
                "Make every row equally long."
            )

    def line_with(self, column: Column, text: str) -> int:
        """The number of the first line that has this text in a column."""
        return int(self.lines[np.argmax(column.codes == column.texts.index(text))])

    def _is_in_doubt(self, text: str, decimal_marks: set[str]) -> bool:
        """Whether a number could be a thousand or one: 1,234, or 1.234 where semicolons suggest decimal commas."""
        if not (self.delimiter and (grouped := _IN_THOUSANDS.fullmatch(text))):
            return False
        mark = grouped[1][0]
        return mark not in decimal_marks and (mark == ",") != (self.delimiter == ";")

    def numbers(self, column: Column, beside: tuple[Column, ...] = ()) -> Floats:
        """A column's numbers, with NaN where one is missing. The columns `beside` it help to tell the decimal mark."""
        self.check_readable(column)
        # 1,234 could have either mark, but 12,5 gives it away.
        telling = [text for other in (column, *beside) for text in other.texts if not text.isdecimal()]
        telling = [text for text in telling if not _IN_THOUSANDS.fullmatch(text)]
        decimal_marks = {mark for mark in ".," if any(mark in text and number_of(text) for text in telling)}
        values = np.full(len(column.texts), np.nan)
        for code, text in enumerate(column.texts):
            if is_missing(text):
                continue
            if (number := number_of(text)) is None or self._is_in_doubt(text, decimal_marks):
                raise InputError(
                    f"line {self.line_with(column, text)}: cannot be sure what number '{text:.40}' is, in "
                    f"'{column.name}'. Write numbers such as 1234.5, or leave the column or the row out with `ignore`."
                )
            values[code] = number
        return values[column.codes]

    def counts(self, column: Column, blank: int = 0) -> Ints:
        """A column's whole numbers, with `blank` where one is missing."""
        numbers = np.nan_to_num(self.numbers(column), nan=blank, posinf=-1)
        is_count = (numbers >= 0) & (numbers < 2**53) & is_whole(numbers)
        if not is_count.all():
            row = int(is_count.argmin())
            raise InputError(
                f"line {self.lines[row]}: '{column.text_at(row):.40}', in '{column.name}', is no count of individuals. "
                "Write whole numbers, and 0 for none, or leave the column or the row out with `ignore`."
            )
        return numbers.round().astype(np.int64)
