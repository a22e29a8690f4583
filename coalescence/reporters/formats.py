"""Writing a table a piece at a time, in any of the four formats."""

import sqlite3
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pyarrow as pa

from coalescence.events.records import UNKNOWN
from coalescence.events.table import Table
from coalescence.kernels.jit import Records

FORMATS = ("csv", "parquet", "feather", "sqlite")


def _sqlite_type(kind: pa.DataType) -> str:
    """The type of a column in SQLite. Text must be declared, or SQLite would turn 007 into a number."""
    if pa.types.is_string(kind):
        return "TEXT"
    return "REAL" if pa.types.is_floating(kind) else "INTEGER"


def _as_list(column: pa.Array) -> list[Any]:
    """A column as Python's values. NumPy converts them far quicker, but has no empty cells."""
    values: list[Any] = column.to_pylist() if column.null_count else column.to_numpy(zero_copy_only=False).tolist()
    return values


class _Sqlite:
    """A writer of one SQLite table, with the methods of Arrow's writers."""

    def __init__(self, path: Path, schema: pa.Schema, name: str) -> None:
        self.database = sqlite3.connect(f"file:{quote(str(path), safe='')}?nolock=1", uri=True)
        # Nobody else opens the file until it is whole, so it needs no journal, nor locks, which some clusters lack.
        self.database.execute("PRAGMA journal_mode = OFF")
        columns = (f'"{field.name}" {_sqlite_type(field.type)}' for field in schema)
        self.database.execute(f'CREATE TABLE "{name}" ({", ".join(columns)})')
        self.insert = f'INSERT INTO "{name}" VALUES ({", ".join("?" * len(schema))})'

    def write_table(self, table: pa.Table) -> None:
        for batch in table.to_batches(1 << 16):
            columns = [_as_list(column) for column in batch.columns]
            self.database.executemany(self.insert, zip(*columns, strict=True))

    def close(self) -> None:
        self.database.commit()
        self.database.close()


def _open(path: Path, schema: pa.Schema, name: str) -> Any:
    """A writer for the format that the path's suffix names. In SQLite, `name` is that of the table."""
    match path.suffix:
        case ".csv":
            from pyarrow import csv

            return csv.CSVWriter(str(path), schema, write_options=csv.WriteOptions(quoting_header="none"))
        case ".parquet":
            from pyarrow import parquet

            return parquet.ParquetWriter(path, schema, compression="zstd")
        case ".feather":
            return pa.ipc.new_file(str(path), schema, options=pa.ipc.IpcWriteOptions(compression="lz4"))
    return _Sqlite(path, schema, name)


def _with_gaps(column: Records) -> Any:
    """A column for Arrow, in which unknown values are empty cells."""
    if column.dtype.kind in "OU":
        return pa.array(column, pa.string())
    unknown = column <= UNKNOWN if column.dtype.kind == "i" else np.isnan(column)
    return pa.array(column, mask=unknown if unknown.any() else None)


class TableFile:
    """A table's file, in the format of its suffix.

    `name` is the table's name in SQLite. One that `is_approximate` has a last column that says so.
    """

    def __init__(self, path: Path, name: str, *, is_approximate: bool = False) -> None:
        self.is_approximate = is_approximate
        self.path = path
        self.name = name
        self.rows = 0
        self.writer: Any = None

    def append(self, table: Table) -> None:
        arrow = pa.table({name: _with_gaps(column) for name, column in table.items()})
        if self.is_approximate:
            arrow = arrow.append_column("approximate", pa.repeat(True, len(arrow)))
        self.writer = self.writer or _open(self.path, arrow.schema, self.name)
        self.writer.write_table(arrow)
        self.rows += len(table)

    def close(self) -> None:
        if self.writer:
            self.writer.close()
