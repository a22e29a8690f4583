"""The one way to read a table: from its bytes to cells, and from those to whatever its reader makes of them."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

from coalescence.config.formats.text import toml_value
from coalescence.config.tables import TableSource
from coalescence.errors import InputError
from coalescence.maps.formats.archives import TABLES, unpacked_members
from coalescence.maps.formats.companions import head_of
from coalescence.maps.formats.options import warn_of_unread
from coalescence.maps.ledger import record_table
from coalescence.maps.opening import reading
from coalescence.maps.tables.broken_cells import COMPOUND_FILE
from coalescence.maps.tables.cells import Cells
from coalescence.maps.tables.delimited import read_delimited
from coalescence.maps.tables.headers import cells_of
from coalescence.maps.tables.keeping import kept_rows
from coalescence.maps.tables.remarks import Keys, Remarks, UndecidedError, WrongTableError, listed
from coalescence.maps.tables.sheets import Sheet
from coalescence.maps.tables.workbooks import read_parquet, read_workbook

MOST_READINGS = 6  # the most ways of reading a table that an error lists
ZIP_FILE = b"PK\x03\x04"  # how an .xlsx or .ods file starts
Value = TypeVar("Value")


class Found(NamedTuple, Generic[Value]):
    """What a reader has made of a table."""

    value: Value
    keys: Keys  # that would read it so, without any guess
    contents: str  # in a few words


Reader = Callable[[Cells, Remarks], Found[Value]]


def sheets_in(path: Path, wanted: str | None) -> Iterator[tuple[str, Sheet]]:
    """Yield a file's sheets, each with its name if it has one.

    Its first bytes tell its format, since its name may lie.
    """
    head = head_of(path)
    if head.startswith((ZIP_FILE, COMPOUND_FILE)):
        yield from read_workbook(path, wanted)
        return
    if wanted:
        raise InputError("it is no workbook, and has no sheets. Remove `sheet`.")
    yield "", read_parquet(path) if head.startswith(b"PAR1") else read_delimited(path)


def plain_keys(source: TableSource, keys: Keys) -> Keys:
    """The user's keys and these, as a config has them."""
    given = source.model_dump(mode="json", exclude_none=True)
    merged = given | {key: list(value) if isinstance(value, tuple) else value for key, value in keys.items()}
    plain = {}
    for key, value in merged.items():
        is_one_name = isinstance(value, list) and len(value) == 1 and key not in ("ignore", "include")
        if value is not None:
            plain[key] = value[0] if is_one_name else value
    return plain


def _refusal(error: UndecidedError, source: TableSource, key: str) -> InputError:
    """The error for a table with several readings, which prints the config for each."""
    blocks = []
    for keys in error.readings[:MOST_READINGS]:
        lines = [f"{name} = {toml_value(value)}" for name, value in plain_keys(source, keys).items()]
        blocks.append("\n".join([f"[{key}]", *lines]))
    return InputError(f"{error}.\nSay which is right, with one of these in the config:\n\n" + "\n\n".join(blocks))


def _read_sheet(name: str, sheet: Sheet, source: TableSource, read: Reader[Value]) -> tuple[Found[Value], Remarks]:
    """Read one sheet. The keys that are found include those that say where in the file its table is."""
    remarks = Remarks()
    where: Keys = {"sheet": name} if name else {}
    try:
        cells = cells_of(sheet, source.header, remarks)
        kept = kept_rows(cells, source.keep or {}, remarks)
        found = read(kept, remarks)
    except UndecidedError as error:
        raise UndecidedError(str(error), [where | keys for keys in error.readings]) from None
    if cells.header != 1:
        where["header"] = cells.header or False
    contents = found.contents
    if source.keep:
        contents += f", from {len(kept):,} of its {len(cells):,} rows"
    if name:
        contents += f", in the sheet '{name}'"
    return Found(found.value, where | found.keys, contents), remarks


def interpret(sheets: Iterable[tuple[str, Sheet]], source: TableSource, key: str, read: Reader[Value]) -> Value:
    """Read the one sheet that is what the reader wants, say what was read, and record it."""
    readable: dict[str, tuple[Found[Value], Remarks]] = {}
    errors: dict[str, InputError] = {}
    sizes = {}
    for name, sheet in sheets:
        sizes[name] = len(sheet.rows) * len(sheet.columns)
        try:
            readable[name] = _read_sheet(name, sheet, source, read)
        except InputError as error:
            errors[name] = error

    filled = [name for name, size in sizes.items() if size]
    # A sheet that fails may be the wanted one, with a fault in it. So the one that reads must also be the largest.
    possible = [name for name in sizes if not isinstance(errors.get(name), WrongTableError)] or list(sizes)
    largest = max(possible, key=sizes.__getitem__, default="")
    is_clear = len(readable) == 1 and largest in readable
    if len(filled) > 1 and readable and not is_clear:
        question = f"it has the sheets {listed(filled)}"
        choices: list[Keys] = [{"sheet": name} for name in sorted(filled, key=lambda name: name not in readable)]
        raise _refusal(UndecidedError(question, choices), source, key)
    if not readable:
        failure = errors.get(largest, InputError("it is empty."))
        if isinstance(failure, UndecidedError):
            failure = _refusal(failure, source, key)
        raise InputError(f"sheet '{largest}': {failure}") if largest else failure
    ((found, remarks),) = readable.values()
    record_table(key, source.file, found.contents, plain_keys(source, found.keys))
    remarks.say(key)
    return found.value


def read_table(source: TableSource, key: str, read: Reader[Value]) -> Value:
    """Open a table of any format, and give its cells to a reader."""
    with reading(source.file, key, "table"), unpacked_members(source.file, source.member, TABLES) as (path, *_):
        if source.member and path == source.file:
            warn_of_unread(key, "member")
        return interpret(sheets_in(path, source.sheet), source, key, read)
