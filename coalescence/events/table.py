"""Named NumPy columns, as reporters receive them."""

import copy
from collections.abc import Iterator, Mapping
from html import escape
from typing import Any

import numpy as np

from coalescence.events.records import UNKNOWN_TIME
from coalescence.kernels.jit import Records

EVENT_COLUMNS = ("time", "prior_time", "lineage", "speciation", "x", "y", "index", "to_x", "to_y", "to_index")
COALESCENCE_COLUMNS = ("time", "lineage", "parent", "x", "y", "index")
SHOWN = 20  # rows


class Table:
    """Named columns of equal length. `table["x"]` is a column, and `len(table)` the number of rows.

    Columns are read-only, since reporters share them, and integers have 64 bits, so that sums cannot overflow.
    """

    def __init__(self, source: Mapping[str, Records] | Records, names: tuple[str, ...] | None = None) -> None:
        self._source = source
        self._names = names or tuple(source)
        self._columns: dict[str, Records] = {}

    def _column(self, name: str) -> Records:
        return self._source[name]

    def __getitem__(self, name: str) -> Records:
        if name not in self._columns:
            if name not in self._names:
                raise KeyError(f"no column {name!r}: there are {', '.join(self._names)}")
            column = self._column(name)
            column = np.ascontiguousarray(column, np.int64 if column.dtype.kind in "iu" else None).view()
            column.flags.writeable = False
            self._columns[name] = column
        return self._columns[name]

    def __len__(self) -> int:
        return len(self._source[self._names[0]])

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def keys(self) -> tuple[str, ...]:
        return self._names

    def items(self) -> list[tuple[str, Records]]:
        return [(name, self[name]) for name in self._names]

    def only(self, *names: str) -> "Table":
        """The table with only these columns."""
        table = copy.copy(self)
        table._names = names
        return table

    def pieces(self, rows: int) -> Iterator["Table"]:
        """The table, so many rows at a time. Under MPI, a large community is then never in memory whole."""
        for start in range(0, len(self), rows):
            yield Table({name: column[start : start + rows] for name, column in self.items()})

    def to_pandas(self) -> Any:
        """The table as a pandas data frame."""
        import pandas

        return pandas.DataFrame(dict(self.items()))

    def _repr_html_(self) -> str:
        """The first rows as HTML, for notebooks."""

        def text(value: Any) -> str:
            return f"{value:.6g}" if isinstance(value, float) else escape(str(value))

        shown = zip(*(self[name][:SHOWN].tolist() for name in self._names), strict=True)
        head = "".join(f"<th>{escape(name)}</th>" for name in self._names)
        rows = ("".join(f"<td>{text(value)}</td>" for value in row) for row in shown)
        body = "".join(f"<tr>{cells}</tr>" for cells in rows)
        more = f"<p>The first {SHOWN} of {len(self):,} rows.</p>" if len(self) > SHOWN else ""
        return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{more}"

    def __repr__(self) -> str:
        return f"<Table of {len(self):,} rows: {', '.join(self._names)}>"


class EventTable(Table):
    """A table of events that are in parts. Only the columns that somebody reads are put together."""

    def __init__(self, parts: list[Records]) -> None:
        super().__init__({}, EVENT_COLUMNS)
        self._parts = parts

    def _column(self, name: str) -> Records:
        column = np.concatenate([part[name] for part in self._parts])
        if name == "time" and len(column) and column[-1] == UNKNOWN_TIME:
            column[column == UNKNOWN_TIME] = np.nan
        return column

    def __len__(self) -> int:
        return sum(map(len, self._parts))


def concatenate(tables: list[Table]) -> Table:
    return Table({name: np.concatenate([table[name] for table in tables]) for name in tables[0]})
