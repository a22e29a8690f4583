"""The records that algorithms write."""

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
    [
        ("time", "f8"),
        ("lineage", "i8"),
        ("parent", "i8"),
        ("index", "i8"),
        ("x", "i4"),
        ("y", "i4"),
        ("rate", "u1"),
    ],
    align=True,
)


class Output(NamedTuple):
    events: Records
    coalescences: Records


@dataclass(frozen=True)
class Detail:
    """What somebody reads. With none of these, a run only counts its speciations."""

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
    def ancestry(self) -> bool:
        return self.community or self.genealogy


def _opaque(records: Records) -> Records:
    # NumPy copies structured records field by field, but opaque ones whole and many times faster.
    return records.view(f"V{records.dtype.itemsize}")


def join(parts: list[Records], dtype: np.dtype[np.void]) -> Records:
    """The parts, end to end, in a new array."""
    return np.concatenate([_opaque(part) for part in parts]).view(dtype) if parts else np.empty(0, dtype)


def pick(records: Records, which: Records) -> Records:
    """`records[which]`, for positions or flags."""
    picked = _opaque(records).compress(which) if which.dtype == bool else _opaque(records).take(which)
    return picked.view(records.dtype)


class Chunker:
    """Cuts a stream of events into chunks of one size, wherever its producer happened to pause."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.parts: list[Records] = []
        self.count = 0

    def add(self, events: Records) -> list[Records]:
        """The chunks that are now full."""
        if len(events):
            self.parts.append(events)
            self.count += len(events)
        if self.count < self.size and len(self.parts) < 1000:
            return []
        held, whole = self.rest(), self.count // self.size * self.size
        self.parts, self.count = [join([held[whole:]], EVENT)], self.count - whole
        return [held[start : start + self.size] for start in range(0, whole, self.size)]

    def rest(self) -> Records:
        return join(self.parts, EVENT)
