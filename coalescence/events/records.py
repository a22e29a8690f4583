"""The records that algorithms write."""

import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coalescence.kernels.jit import Records

# `rate` is the position of a speciation rate among the config's: each has records of its own.
EVENT = np.dtype(
    [
        ("time", "f8"),
        ("prior_time", "f8"),
        ("lineage", "i8"),
        ("index", "i8"),
        ("to_index", "i8"),
        ("x", "i4"),
        ("y", "i4"),
        ("to_x", "i4"),
        ("to_y", "i4"),
        ("speciation", "?"),
        ("rate", "u1"),
    ],
    align=True,
)
COALESCENCE = np.dtype(
    [("time", "f8"), ("lineage", "i8"), ("parent", "i8"), ("index", "i8"), ("x", "i4"), ("y", "i4"), ("rate", "u1")],
    align=True,
)


# What an untraced lineage's speciation has for a place or a time that was never drawn. Reporters get that time as NaN.
# Where there are several such lineages, each has another `to_index` below UNKNOWN, which tells their species apart.
UNKNOWN = -(2**31)
UNKNOWN_TIME = float(np.finfo(float).max)


class Output(NamedTuple):
    """The records that one step gives."""

    events: Records
    coalescences: Records


@dataclass(frozen=True)
class Detail:
    """Which kinds of record somebody reads. With none of these, a run only counts its speciations."""

    speciations: bool = False
    community: bool = False
    genealogy: bool = False
    events: bool = False

    def __or__(self, other: "Detail") -> "Detail":
        return Detail(**{name: wanted or getattr(other, name) for name, wanted in vars(self).items()})

    def covers(self, other: "Detail") -> bool:
        return self | other == self

    @property
    def names(self) -> bool:
        """Whether lineages must be told apart."""
        return self.speciations or self.events or self.ancestry

    @property
    def priors(self) -> bool:
        """Whether anybody reads when a lineage's previous event was."""
        return self.speciations or self.events

    @property
    def ancestry(self) -> bool:
        return self.community or self.genealogy


class EventBuffers:
    """A source of buffers, which reuses its memory once nothing refers to the last, since fresh memory is slow."""

    def __init__(self) -> None:
        self.memory = np.empty(0, np.uint8)
        self.last: Callable[[], Records | None] = lambda: None  # a weak reference to the last buffer

    def empty(self, count: int) -> Records:
        """A buffer with room for so many events."""
        size = EVENT.itemsize
        needed = (count + 1) * size
        is_in_use = self.last() is not None
        if is_in_use or not needed <= len(self.memory) <= 4 * needed:
            self.memory = np.empty((count + count // 4 + 1) * size, np.uint8)
        # By way of a memoryview, this array is the base of all its views. Each event lies in one cache line.
        bytes_to_line = -self.memory.ctypes.data % size
        buffer = np.frombuffer(self.memory.data, EVENT, count, bytes_to_line)
        self.last = weakref.ref(buffer)
        return buffer


def _opaque(records: Records) -> Records:
    # NumPy copies structured records field by field, but opaque ones whole and many times faster.
    return records.view(f"V{records.dtype.itemsize}")


def join_records(parts: list[Records], dtype: np.dtype[np.void]) -> Records:
    """The parts, end to end, in a new array."""
    if parts:
        return np.concatenate([_opaque(part) for part in parts]).view(dtype)
    return np.empty(0, dtype)


def pick(records: Records, which: Records) -> Records:
    """A quicker `records[which]`, for positions or flags."""
    positions = np.flatnonzero(which) if which.dtype == bool else which
    return _opaque(records).take(positions).view(records.dtype)


def by_time(records: Records, *then: str) -> Records:
    """The records sorted by time, then by these columns, and then by position."""
    times = records["time"].copy()
    order = np.argsort(times)
    # Sorting by all the columns takes several times as long, so that is kept for those whose times are equal.
    ties_next = times[order[1:]] == times[order[:-1]]
    if ties_next.any():
        is_tied = np.append(ties_next, False) | np.append(False, ties_next)
        tied = np.sort(order[is_tied])
        columns = [records[name][tied] for name in reversed(then)]
        order[is_tied] = tied[np.lexsort([*columns, times[tied]])]
    return pick(records, order)


class Chunker:
    """Cuts a stream of events into chunks of one size, wherever its producer happened to pause."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.parts: list[Records] = []
        self.count = 0

    def add(self, events: Records) -> list[list[Records]]:
        """Take in some events. Returns the chunks that are now full, each in parts."""
        chunks = []
        while self.count + len(events) >= self.size:
            missing = self.size - self.count
            chunks.append([*self.parts, events[:missing]])
            self.parts = []
            self.count = 0
            events = events[missing:]
        if len(events):
            # A few events must not keep a large buffer alive.
            self.parts.append(join_records([events], EVENT) if len(events) < self.size // 8 else events)
            self.count += len(events)
        return chunks

    def rest(self) -> Records:
        """The events that do not yet fill a chunk."""
        return join_records(self.parts, EVENT)
