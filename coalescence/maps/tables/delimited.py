"""Delimited text: its encoding, its separator and its quotes. Arrow parses it, a piece at a time."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import compute
from pyarrow import csv as arrow_csv

from coalescence.config.formats.text import BYTE_ORDER_MARK, END_OF_FILE, marked_encoding
from coalescence.errors import InputError
from coalescence.maps.formats.csv_text import number_in
from coalescence.maps.tables.headings import Role, role_of
from coalescence.maps.tables.sheets import Sheet, check_bytes, check_cells

PIECE = 1 << 23  # characters
LOOKED_AT = 300  # lines, to find the separator
SEPARATORS = "\t;|,"
ONE_COLUMN = "\x1f"  # a separator that no file has

# Each of these first matches a quoted cell, as group 1, so that the spaces within it are kept.
_SPARE_SPACES = re.compile(r'("[^"\n]*")|^ +| +$| +(?= )', re.MULTILINE)
_SPACES_BEFORE_QUOTE = re.compile(r'("[^"]*")| +(?=")')


class Dialect(NamedTuple):
    """How a table's lines are divided into cells."""

    delimiter: str
    width: int  # of most lines


class Fit(NamedTuple):
    """How well a separator fits a text."""

    merit: tuple[int, int]  # the known headings that it finds, up to two, and then the lines of the usual width
    dialect: Dialect


class ParsedLines(NamedTuple):
    """The cells of one piece of a file."""

    regular: Any  # an Arrow table of the lines that have the usual width
    irregular: dict[int, list[str]]  # the others, by their position in the piece

    @property
    def lines(self) -> int:
        return int(self.regular.num_rows + len(self.irregular))


def _encoding(path: Path) -> str:
    """A file's encoding: the one that it marks, or UTF-8 if it is valid as that, or else Windows' own."""
    with path.open("rb") as file:
        if marked := marked_encoding(file.read(4)):
            return marked
        file.seek(0)
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while data := file.read(PIECE):
                decoder.decode(data)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return "cp1252"
    return "utf-8-sig"


def _texts(path: Path) -> Iterator[str]:
    """Yield a file's text in pieces of whole lines. A piece ends outside quotes, unless a stray one is never closed."""
    with path.open(encoding=_encoding(path), errors="replace") as file:
        while text := file.read(PIECE):
            text += file.readline()
            quotes = text.count('"')
            more: list[str] = []
            while quotes % 2 and len(more) < LOOKED_AT and (line := file.readline()):
                more.append(line)
                quotes += line.count('"')
            text = (text + "".join(more)).lstrip(BYTE_ORDER_MARK).rstrip(END_OF_FILE)
            yield text if text.endswith("\n") else text + "\n"


def _split(line: str, delimiter: str, *, quoted: bool = True) -> list[str]:
    """The cells of one line."""
    quoting: Any = csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE
    try:
        return next(csv.reader([line], delimiter=delimiter, quoting=quoting, skipinitialspace=True), [])
    except csv.Error:
        return line.split(delimiter)


def _known_headings(cells: list[str]) -> int:
    """How many of a line's first cells are headings that the readers know."""
    return sum(role_of(cell[:80]) is not Role.UNKNOWN for cell in cells[:40] if cell)


def _is_one_column(rows: list[list[str]], lines: list[str], width: int) -> bool:
    """Whether a split has cut up a single column, such as one of species whose names hold spaces or commas."""
    first = next(number for number, cells in enumerate(rows) if len(cells) == width)
    headed = any(role_of(line) is Role.SPECIES for line in lines[: first + 1])
    has_row_names = lines[first].startswith('"') or rows[first][0] == "1"
    has_counts = all(number_in(cells[-1]) is not None for cells in rows[first + 1 :])
    ends_in_digit = rows[first][-1].endswith(tuple("0123456789"))  # as the name "Inga sp. 2" does, and no heading
    return headed and not has_row_names and (not has_counts or ends_in_digit)


def _fit_of(lines: list[str], delimiter: str) -> Fit | None:
    """How well this separator fits, or None if it does not."""
    rows = [_split(line.strip(" "), delimiter) for line in lines]
    widths = Counter(len(cells) for cells in rows if len(cells) > 1)
    if not widths:
        return None
    # The table's width is the commonest. A tie goes to that of the last line, and then to the greater.
    width = max(widths, key=lambda width: (widths[width], width == len(rows[-1]), width))
    first = next(number for number, cells in enumerate(rows) if len(cells) == width)
    split = sum(len(cells) > 1 for cells in rows[first:])
    is_only_a_title = widths[width] == 1 and first < len(rows) - 1 and len(rows[-1]) == 1
    if split < 0.5 * (len(rows) - first) or is_only_a_title:
        return None
    headings = max(_known_headings(cells) for cells in rows[: first + 20] if len(cells) > 1)
    if headings < 2 and _is_one_column(rows, lines, width):
        return None
    if delimiter == " ":  # names hold spaces too, so this needs more proof
        body = [cells for cells in rows if len(cells) == width]
        has_numbers = any(number_in(cell) is not None for cell in body[-1])
        if not (has_numbers or headings > 1 or lines[-1].startswith('"')):
            return None
    return Fit((min(headings, 2), widths[width]), Dialect(delimiter, width))


def _best_fit(lines: list[str], separators: str) -> Fit | None:
    fits = [fit for delimiter in separators if (fit := _fit_of(lines, delimiter))]
    return max(fits, key=lambda fit: fit.merit, default=None)


def _dialect(text: str) -> Dialect:
    """The separator that a text states on its first line, or else the one that fits it best."""
    lines = [line for line in text.split("\n", 10 * LOOKED_AT)[:-1] if line.strip()][:LOOKED_AT]
    stated = re.fullmatch(r'"?sep=(.)"?\W*', lines[0]) if lines else None
    body = lines[1:] if stated else lines
    lines = [line for line in body if not line.startswith("# ")] or lines
    if stated:
        fit = _best_fit(lines, stated[1])
    else:
        fit = _best_fit(lines, SEPARATORS) or _best_fit(lines, " ")
    return fit.dialect if fit else Dialect(ONE_COLUMN, 1)


def _without_padding(text: str, delimiter: str) -> str:
    """A text without the spaces that only line up its cells.

    Arrow takes a quote for one only at the very start of a cell, and each space for a separator.
    """
    if delimiter == " " and re.search(r"  |^ | $", text, re.MULTILINE):
        return _SPARE_SPACES.sub(lambda found: found[1] or "", text)
    if delimiter != " " and f'{delimiter} "' in text:
        return _SPACES_BEFORE_QUOTE.sub(lambda found: found[1] or "", text)
    return text


def _parsed(text: str, dialect: Dialect, *, quoted: bool) -> ParsedLines:
    """Parse some lines with Arrow. Those that lack the usual width are split one by one."""
    irregular = {}

    def set_aside(row: Any) -> str:
        irregular[row.number - 1] = _split(row.text, dialect.delimiter, quoted=quoted)
        return "skip"

    data = text.encode()
    names = [str(number) for number in range(dialect.width)]
    regular = arrow_csv.read_csv(
        pa.BufferReader(data),
        arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
        arrow_csv.ParseOptions(
            delimiter=dialect.delimiter,
            quote_char='"' if quoted else False,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
    )
    return ParsedLines(regular, irregular)


def _piece(text: str, dialect: Dialect) -> ParsedLines:
    """Parse some lines, with quotes or without, whichever gives the more regular table.

    Darwin Core files have no quoting, so that an inch mark in one would swallow the lines after it.
    """
    text = _without_padding(text, dialect.delimiter)
    piece = _parsed(text, dialect, quoted=True)
    if '"' not in text or (piece.lines == text.count("\n") and not piece.irregular):
        return piece
    literal = _parsed(text, dialect, quoted=False)
    is_better = len(literal.irregular) < len(piece.irregular)
    finds_lines = len(literal.irregular) == len(piece.irregular) and literal.lines > piece.lines
    if is_better or finds_lines:
        bare = [compute.replace_substring_regex(column, r'^"(.*)"$', r"\1") for column in literal.regular.columns]
        return ParsedLines(pa.table(bare, literal.regular.column_names), literal.irregular)
    if piece.lines < text.count("\n"):
        _check_quotes(piece, dialect)
    return piece


def _check_quotes(piece: ParsedLines, dialect: Dialect) -> None:
    """Refuse a quoted cell that holds what look like whole lines of the table."""
    cells = [cell for row in piece.irregular.values() for cell in row if "\n" in cell]
    for column in piece.regular.columns:
        cells += column.filter(compute.match_substring(column, "\n")).to_pylist()
    for cell in cells:
        later_lines = cell.split("\n")[1:]
        if any(line.count(dialect.delimiter) >= max(dialect.width - 1, 2) for line in later_lines):
            raise InputError(f"a quotation mark before '{cell.splitlines()[0]:.40}' swallows later lines. Remove it.")


def _pieces(path: Path) -> Iterator[tuple[Dialect, ParsedLines]]:
    """Yield a file's pieces. Arrow parses each on another thread, while the next is read and decoded."""
    dialect = None
    parsing = None
    with ThreadPoolExecutor(1) as parser:
        for text in _texts(path):
            if "\0" in text[:1000]:
                raise InputError("it is no table. Give delimited text, a workbook (.xlsx, .xls, .ods) or Parquet.")
            dialect = dialect or _dialect(text)
            following = parser.submit(_piece, text, dialect)
            if parsing:
                yield dialect, parsing.result()
            parsing = following
        if not dialect or not parsing:
            raise InputError("it is empty.")
        yield dialect, parsing.result()


def read_delimited(path: Path) -> Sheet:
    """Read a whole file of delimited text."""
    check_bytes(path.stat().st_size)
    pieces = list(_pieces(path))
    irregular: dict[int, list[str]] = {}
    lines = 0
    for _, piece in pieces:
        irregular |= {lines + position: cells for position, cells in piece.irregular.items()}
        lines += piece.lines
    regular = pa.concat_tables(piece.regular for _, piece in pieces)
    dialect, _ = pieces[0]
    return _joined(regular, irregular, dialect)


def _joined(regular: Any, irregular: dict[int, list[str]], dialect: Dialect) -> Sheet:
    """One sheet of all lines. The irregular ones go at the end of each column, and `rows` puts them back in place."""
    lines = regular.num_rows + len(irregular)
    width = max([dialect.width, *map(len, irregular.values())])
    check_cells(lines * width, 4)
    columns = []
    for position in range(width):
        if position < dialect.width:
            chunks = regular.column(position).chunks
        else:
            chunks = [pa.repeat("", regular.num_rows)]
        others = [cells[position] if position < len(cells) else "" for cells in irregular.values()]
        columns.append(pa.chunked_array([*chunks, pa.array(others, pa.string())], pa.string()))
    is_irregular = np.zeros(lines, bool)
    is_irregular[list(irregular)] = True
    rows = np.empty(lines, np.int64)
    rows[~is_irregular] = np.arange(regular.num_rows)
    rows[list(irregular)] = np.arange(regular.num_rows, lines)
    widths = np.full(lines, dialect.width)
    widths[list(irregular)] = [len(cells) for cells in irregular.values()]
    return Sheet(columns, rows, widths, dialect.delimiter)
