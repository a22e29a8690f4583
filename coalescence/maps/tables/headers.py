"""Telling a table's header from its titles and its data, and its data from comments and footnotes."""

import re
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np
from pyarrow import compute

from coalescence.errors import InputError
from coalescence.kernels.jit import Flags, Ints
from coalescence.maps.tables.cells import Cells, Column, broken_cell_error, number_of, tidied
from coalescence.maps.tables.headings import Role, role_of
from coalescence.maps.tables.names import is_binomial, is_missing, share_like_species
from coalescence.maps.tables.remarks import Remarks, UndecidedError
from coalescence.maps.tables.sheets import Sheet

LOOKED_AT = 80  # lines, among which the header is
MOST_TITLES = 12  # lines from a title down to the header
FOOTNOTES = 20  # lines at most
_IN_BRACKETS = r"[(\[].*[)\]]"
_UNIT = re.compile(rf"{_IN_BRACKETS}|[mck]?m|ft|ha|cells?|deg(rees)?|°|%|-", re.IGNORECASE)
Row = list[str]


def _filled_lines(sheet: Sheet) -> Ints:
    """The numbers of the lines that are not blank, from 0."""
    blank = np.ones(len(sheet.rows), bool)
    for column in sheet.columns:
        if not blank.any():
            break
        # Once only a few lines are left in doubt, it is quicker to look at just those.
        if blank.sum() * 1000 < len(blank):
            blank[blank] = [not column[int(row)].as_py().strip() for row in sheet.rows[blank]]
        else:
            blank &= np.asarray(compute.match_substring_regex(column, r"^[\s\p{Z}]*$"))[sheet.rows]
    return np.flatnonzero(~blank)


def _filled(row: Row) -> list[int]:
    """The positions of a row's cells that are not empty."""
    return [position for position, text in enumerate(row) if text]


def _is_number(text: str) -> bool:
    return number_of(text) is not None


def _known(row: Row) -> int:
    """How many of a row's cells are well-known headings."""
    return sum(role_of(text) not in (Role.UNKNOWN, Role.TOTAL) for text in row if text)


def _number_columns(rows: list[Row]) -> list[int]:
    """The positions of the columns that mostly hold numbers."""
    found = []
    for position, texts in enumerate(zip(*rows, strict=True)):
        present = [text for text in texts if not is_missing(text)]
        if present and sum(map(_is_number, present)) > len(present) / 2:
            found.append(position)
    return found


class _Top:
    """The first lines of a table, which are judged against their lower half. That half is surely data."""

    def __init__(self, rows: list[Row]) -> None:
        self.rows = rows
        body = rows[len(rows) // 2 :]
        self.numeric = _number_columns(body)
        without_last = body[:-1] or body  # the last line may be a note or a total
        self.usual = max(len(_filled(row)) for row in without_last)  # filled cells in a line of data

    def titles(self) -> int:
        """How many lines stand above the table."""
        last = len(self.rows) - 1
        return next((number for number in range(last) if not self._is_title(number)), last)

    def _has_data(self, row: Row) -> bool:
        return any(_is_number(row[position]) for position in self.numeric)

    def _recurs(self, number: int) -> bool:
        """Whether any cell of a line turns up again below it, as no heading does."""
        row = self.rows[number]
        return any(row[at] == later[at] for at in _filled(row) for later in self.rows[number + 1 :])

    def _has_header_below(self, number: int) -> bool:
        """Whether a later line has more known headings than this one, or else is the last text above the numbers."""
        row = self.rows[number]
        width = len(_filled(row))
        for later in range(number + 1, min(number + MOST_TITLES, len(self.rows) - 1)):
            other = self.rows[later]
            other_width = len(_filled(other))
            if self._recurs(later) or self._has_data(other):
                if other_width >= self.usual:  # the data have begun
                    return False
            elif other_width >= max(width, self.usual - 1):
                is_likelier = other_width > width or not _known(row)
                if _known(other) > _known(row) or (self.numeric and is_likelier):
                    return True
        return False

    def _is_lone_cell_of_table(self, row: Row, below: Row) -> bool:
        """Whether a line with a single cell is a header or data all the same."""
        is_above_pairs = self.usual == 2 and self._has_data(below)
        is_heading_beside_row_names = is_above_pairs and _filled(row)[0] == _filled(below)[-1]
        is_short_of_row_names = is_above_pairs and not _known(below) and " " not in row[0]
        is_label_of_no_counts = self._has_data(row) and not _known(below)
        return is_heading_beside_row_names or is_short_of_row_names or is_label_of_no_counts

    def _is_title(self, number: int) -> bool:
        row = self.rows[number]
        below = self.rows[number + 1]
        filled = _filled(row)
        first_text = row[filled[0]]
        if first_text.lower().startswith("sep="):
            return True
        if len(filled) == 1 and self.usual > 1:
            return not self._is_lone_cell_of_table(row, below)
        if self._has_header_below(number):
            return True
        missing = min(self.usual, len(_filled(below))) - len(filled)
        if missing > 0 and first_text.endswith(":"):  # a caption
            return True
        # A header may be one short, as R's is, but only directly above the data.
        lacks_last_heading = bool(self.numeric) and not row[self.numeric[-1]]
        stops_short = lacks_last_heading and (missing > 1 or _known(below) > _known(row))
        return not self._has_data(row) and (stops_short or missing > len(filled))


def _by_labels(first: Row, rest: list[Row], labels: list[int]) -> bool | None:
    """Whether the columns of text, at these positions, show the first line to be a header. None if they do not tell."""
    # A heading does not turn up again below, unless the whole header does.
    others = [row for row in rest if row != first]
    if _known(first) and not _recurring(first, others, labels):
        return True
    if any(_recurring(first, rest, labels)):
        return False
    for at in labels:
        column = [row[at] for row in rest]
        is_corner_above_row_names = at == labels[0] and not first[at] and all(column[:-1])
        if is_corner_above_row_names:
            return True
        if share_like_species(column) >= 0.6:
            return not is_binomial(first[at])
    return None


def _recurring(first: Row, rest: list[Row], positions: list[int]) -> list[str]:
    """The first line's texts at these positions that are found again in their columns. Empty ones count too."""
    return [first[at] for at in positions if any(row[at] == first[at] for row in rest)]


def _is_header(first: Row, rest: list[Row]) -> bool | None:
    """Whether the first line is a header, or None if it may as well be data."""
    if not rest:
        values = first[1:] or first  # the first cell may name the row
        return not all(_is_number(text) for text in values if text)
    numeric = _number_columns(rest)
    above_numbers = [first[at] for at in numeric if not is_missing(first[at])]
    if not all(map(_is_number, above_numbers)):
        return True
    filled_below = {at for row in rest for at in _filled(row)}
    labels = sorted(filled_below - set(numeric))
    verdict = _by_labels(first, rest, labels)
    if verdict is not None:
        return verdict
    if not numeric:
        return True if len(labels) > 1 else None
    numbers_in_first = [number_of(first[at]) for at in numeric]
    cells_below = [[row[at] for at in numeric] for row in rest]
    return _are_headings(numbers_in_first, cells_below)


def _are_headings(numbers: list[float | None], below: list[Row]) -> bool | None:
    """Whether the numbers of a first line are headings of the columns of numbers below. None if it is unclear."""
    if numbers[0] is None and None not in numbers[1:] and len(numbers) > 1:
        return True  # the corner above row numbers
    known = [number for number in numbers if number is not None]
    if len(known) < len(numbers) or len(set(known)) < len(known):
        return False
    largest = max(number_of(text) or 0.0 for row in below for text in row)
    if len(known) == 1:
        is_like_a_year = 1900 <= known[0] <= 2100 and known[0] > 5 * largest
        return None if is_like_a_year else False
    steps = np.diff(known)
    is_running = len(known) >= 3 and (steps == 1).all()
    is_rising = len(known) >= 6 and (steps > 0).all()
    if is_running or is_rising or min(known) > largest:
        return True
    return False if 0 in known else None


def _find_header(sheet: Sheet, lines: Ints, told: bool | int | None) -> tuple[int | None, Ints]:
    """The header's line and those below it, from 0."""
    if not isinstance(told, bool) and told:
        if told > len(sheet.rows):
            raise InputError(f"it has no line {told} for `header`.")
        return told - 1, lines[lines >= told]
    if sheet.has_header:
        return 0, lines[lines > 0]
    rows = [[tidied(text) for text in sheet.line(line)] for line in lines[:LOOKED_AT]]
    titles = _Top(rows).titles()
    is_header = _is_header(rows[titles], rows[titles + 1 :]) if told is None else told
    line = int(lines[titles])
    below = lines[titles + 1 :]
    is_short_of_row_names = len(below) > 0 and sheet.widths[line] == sheet.widths[below[0]] - 1
    if told is None and is_short_of_row_names:
        is_header = True
    if is_header is None:
        raise UndecidedError(f"line {line + 1} may be its header or data", [{"header": line + 1}, {"header": False}])
    return (line, below) if is_header else (None, lines[titles:])


def _headings(sheet: Sheet, header: int | None, lines: Ints) -> Row:
    """A heading for each column, which is empty if there is none."""
    if header is None:
        return [""] * len(sheet.columns)
    headings = [" ".join(tidied(text).split()) for text in sheet.line(header)]
    width = int(sheet.widths[header])
    # R's write.table gives the row names no heading.
    some = lines[:LOOKED_AT]
    is_one_short = len(some) > 0 and np.median(sheet.widths[some]) == width + 1
    if is_one_short and any(sheet.line(line)[width] for line in some):
        return ["", *headings[:-1]]
    return headings


def _is_footnote(row: Row, *, is_apart: bool) -> bool:
    """Whether a row is a lone piece of prose. It `is_apart` if a blank line stands above it."""
    filled = [text for text in row if text]
    text = filled[0]
    is_prose = ":" in text or len(text.split()) > 3 or text.startswith(("*", "(", "#"))
    is_lone_text = len(filled) == 1 and not _is_number(text) and bool(row[0] or is_apart)
    return is_lone_text and is_prose and not is_binomial(text)


def _without_footnotes(sheet: Sheet, lines: Ints, remarks: Remarks) -> Ints:
    """The lines without those at the end that are notes and no data."""
    width = int(np.median(sheet.widths[lines]))
    end = len(lines)
    while end > max(len(lines) - FOOTNOTES, 1):
        row = sheet.line(lines[end - 1])
        is_apart = lines[end - 1] > lines[end - 2] + 1
        is_lone_and_short = sheet.widths[lines[end - 1]] == 1 < width and is_apart
        if not (is_lone_and_short or _is_footnote(row, is_apart=is_apart)):
            break
        end -= 1
    if end < len(lines):
        first = next(text for text in sheet.line(lines[end]) if text)
        remarks.note(f"from line {lines[end] + 1} on, '{first:.40}' is taken for a footnote, and left out.")
    return lines[:end]


def _starting_with(sheet: Sheet, lines: Ints, start: str) -> Ints:
    """Those of the lines whose first cell starts with some text."""
    starts: Flags = np.asarray(compute.starts_with(sheet.columns[0], start))[sheet.rows[lines]]
    return lines[starts]


def _without_comments(sheet: Sheet, lines: Ints, remarks: Remarks) -> Ints:
    """The lines that are not comments. One that starts with # may still be data, since a plot may be called "# 7"."""
    comments = []
    for line in _starting_with(sheet, lines, "#"):
        row = sheet.line(line)
        usual_width = np.median(sheet.widths[lines[:LOOKED_AT]])
        is_whole_row = len(_filled(row)) > 1 and sheet.widths[line] == usual_width
        is_name = not row[0].startswith("# ") or row[0][2:].isdigit() or not sheet.delimiter
        if not (is_whole_row and is_name) and not is_missing(row[0]):
            comments.append(line)
            if is_whole_row and any(map(_is_number, row[1:])):
                remarks.warn(
                    f"line {line + 1} starts with '# ', and is left out as a comment. If it is data, drop the #."
                )
    return np.setdiff1d(lines, comments) if comments else lines


def _without_repeated_headers(sheet: Sheet, header: int, lines: Ints) -> Ints:
    """The lines that do not repeat the header, as some do where files were put end to end."""
    row = sheet.line(header)
    if all(_is_number(text) for text in row if text):
        return lines
    same: Flags = np.ones(len(lines), bool)
    for position in _filled(row)[:2]:
        column = sheet.columns[position]
        heading = column[int(sheet.rows[header])]
        same &= np.asarray(compute.equal(column, heading))[sheet.rows[lines]]
    repeats = [line for line in lines[same] if sheet.line(line) == row]
    return np.setdiff1d(lines, repeats) if repeats else lines


def _without_units(sheet: Sheet, lines: Ints) -> Ints:
    """The lines without a first one that only gives the columns' units."""
    if len(lines) < 2:
        return lines
    texts = [text for text in sheet.line(lines[0]) if text]
    has_gaps = len(texts) < len(_filled(sheet.line(lines[1])))
    is_units = texts and all(map(_UNIT.fullmatch, texts)) and (has_gaps or len(texts) > 2)
    return lines[1:] if is_units else lines


def _check_widths(sheet: Sheet, lines: Ints, width: int) -> None:
    """Refuse a line that has anything past the table's last column."""
    for line in lines[sheet.widths[lines] > width]:
        if any(sheet.line(line)[width:]):
            raise InputError(
                f"line {line + 1} has {sheet.widths[line]} values, but the table has {width} columns. "
                "Make every row equally long, and put text that holds the separator in quotes."
            )


def _columns(sheet: Sheet, headings: list[str], width: int, line: int | None, lines: Ints) -> list[Column]:
    """The columns that hold anything. One whose heading is missing or repeated is named by its position."""
    broken: dict[int, dict[int, str]] = defaultdict(dict)
    for (row, position), fault in sheet.broken.items():
        broken[position][row] = fault
    copies: dict[int, list[int]] = defaultdict(list)
    for row, position in sheet.copies:
        copies[position].append(row)

    times = Counter(headings)
    rows = sheet.rows[lines]
    columns = []
    for position, heading in enumerate(headings[:width]):
        if line is not None and (line, position) in sheet.broken:
            raise broken_cell_error(line, position, sheet.broken[line, position])
        column = Column(
            heading, heading, position, sheet.columns[position], rows, broken[position], tuple(copies[position])
        )
        if not heading or times[heading] > 1:
            column = replace(column, name=f"column {position + 1}")
        if heading or column.sample or any(column.texts):
            columns.append(column)
    return columns


def cells_of(sheet: Sheet, header: bool | int | None, remarks: Remarks) -> Cells:
    """A sheet's cells, under its header. `header` is what the user has said of that, if anything."""
    lines = _filled_lines(sheet)
    if not len(lines):
        raise InputError("it is empty.")
    line, lines = _find_header(sheet, lines, header)
    if len(lines):
        lines = _without_comments(sheet, _without_footnotes(sheet, lines, remarks), remarks)
    if line is not None:
        lines = _without_units(sheet, _without_repeated_headers(sheet, line, lines))
    if not len(lines):
        raise InputError("it has only one line. Give it a header, and the data below that.")
    headings = _headings(sheet, line, lines)
    usual_width = int(np.sort(sheet.widths[lines])[(len(lines) - 1) // 2])
    width = max([usual_width, *(position + 1 for position in _filled(headings))])
    _check_widths(sheet, lines, width)
    columns = _columns(sheet, headings, width, line, lines)
    return Cells(columns, lines + 1, sheet.widths[lines], None if line is None else line + 1, sheet.delimiter)
