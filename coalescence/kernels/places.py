"""A hash table from places to the rows that hold them, by linear probing.

An entry is a row number under a tag, which is a few bits of the place's hash. The place itself stays in the rows.
"""

from typing import NamedTuple

import numpy as np

from coalescence.kernels.jit import Ints, Words, i64, inline, kernel, u64
from coalescence.kernels.machine import prefetch
from coalescence.kernels.random import GOLDEN, below, prime

TAG_SHIFT = u64(36)
ROW_BITS = u64(2**36 - 1)
EMPTY = u64(0)
LOOK_AHEAD = 24  # rows, which is about how many reads from memory can be under way at once


class Places(NamedTuple):
    """Some places, as columns: each one's cell, and its index within that cell's deme."""

    x: Ints
    y: Ints
    indices: Ints


def empty_places(count: int) -> Places:
    """Room for so many places. Their indices are 0, and take no memory until one is written."""
    return Places(np.empty(count, np.int32), np.empty(count, np.int32), np.zeros(count, np.int64))


def empty_table(rows: int) -> Words:
    """A table that so many rows will fill less than half."""
    return np.zeros(2 * rows + 2, u64)


@inline
def place_hash(x: int, y: int, index: int) -> u64:
    return prime(GOLDEN, x, y, index)


@inline
def row_hash(places: Places, row: int) -> u64:
    return place_hash(places.x[u64(row)], places.y[u64(row)], places.indices[u64(row)])


@inline
def home(table: Words, hashed: u64) -> u64:
    """The position in the table at which the search for a hash starts."""
    return u64(below(hashed, len(table)))


@inline
def following(table: Words, position: u64) -> u64:
    """The next position in the table, which wraps round at its end."""
    return position + u64(1) if position + u64(1) < u64(len(table)) else u64(0)


@inline
def entry_for(hashed: u64, row: int) -> u64:
    """The entry for a row whose place has this hash. Rows are stored plus 1, so that 0 is empty."""
    return (hashed << TAG_SHIFT) | u64(row + 1)


@inline
def row_of(entry: u64) -> int:
    """The row that an entry stands for, or −1 if it is empty."""
    return i64(entry & ROW_BITS) - 1


@inline
def same_tag(entry: u64, hashed: u64) -> bool:
    """Whether an entry has the same few bits as this hash, so that its place is worth comparing."""
    return bool((entry ^ (hashed << TAG_SHIFT)) <= ROW_BITS)


@inline
def matches(places: Places, entry: u64, hashed: u64, x: int, y: int, index: int) -> bool:
    """Whether an entry is that of this place."""
    if not same_tag(entry, hashed):
        return False
    row = u64(row_of(entry))
    return bool((places.x[row] == x) & (places.y[row] == y) & (places.indices[row] == index))


@inline
def find(table: Words, places: Places, x: int, y: int, index: int) -> u64:
    """The position of a place's entry, or of the empty one where it would go."""
    hashed = place_hash(x, y, index)
    position = home(table, hashed)
    while table[position] != EMPTY and not matches(places, table[position], hashed, x, y, index):
        position = following(table, position)
    return position


@inline
def occupy(table: Words, places: Places, row: int, x: int, y: int, index: int) -> int:
    """Put a row in a place. If another is there, return that one and enter nothing; otherwise −1."""
    position = find(table, places, x, y, index)
    resident = row_of(table[position])
    places.x[row], places.y[row], places.indices[row] = x, y, index
    if resident < 0:
        table[position] = entry_for(place_hash(x, y, index), row)
    return resident


@inline
def vacate(table: Words, places: Places, row: int) -> None:
    """Take a row's entry out of the table."""
    hole = home(table, row_hash(places, row))
    while row_of(table[hole]) != row:
        hole = following(table, hole)
    position = following(table, hole)
    # Pull back the entries that probed past the hole, so that no search stops there too soon.
    while table[position] != EMPTY:
        start = home(table, row_hash(places, row_of(table[position])))
        # The differences have no sign, and so stay in order where the search has wrapped round.
        has_passed_hole = position - start >= position - hole
        if has_passed_hole:
            table[hole] = table[position]
            hole = position
        position = following(table, position)
    table[hole] = EMPTY


@inline
def prefetch_home(table: Words, places: Places, row: int) -> None:
    prefetch(table, home(table, row_hash(places, row)))


@kernel
def enter_rows(table: Words, places: Places, present: Ints) -> None:
    """Enter the rows for which `present` is not zero. Their places must all differ."""
    for row in range(len(present)):
        prefetch_home(table, places, min(row + LOOK_AHEAD, len(present) - 1))
        if present[row]:
            occupy(table, places, row, places.x[row], places.y[row], places.indices[row])
