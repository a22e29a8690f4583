"""The nodes of one tier. A node is a place at the tier's time, whose species is to be found.

The baseline's nodes come first. A variant shares those, and has its own only in places where the baseline has none.
"""

from typing import NamedTuple

import numpy as np

from coalescence.kernels.jit import Ints, Words, i64, inline, kernel, u64
from coalescence.kernels.places import (
    EMPTY,
    Places,
    empty_places,
    empty_table,
    entry_for,
    following,
    home,
    matches,
    place_hash,
    row_of,
)
from coalescence.kernels.random import draw
from coalescence.studies.futures.landscapes.samples import Numbering, Sampler
from coalescence.studies.futures.tracing.walk import ENDED, Rows

NO_NODE = -1


class NodeTable(NamedTuple):
    """Finds the node in a place: by an array within today's sample, and by a hash table elsewhere."""

    nodes: Rows
    numbering: Numbering
    sampled: Ints  # the baseline's node in each place of today's sample. Most are found here, without any hashing.
    others: Words  # the hash table


@inline
def _number_in_sample(numbering: Numbering, x: int, y: int, index: int) -> int:
    """A place's number in today's sample, or NO_NODE if it is not sampled."""
    if (u64(x) < u64(numbering.width)) & (u64(y) < u64(numbering.height)):
        cell = u64(y * numbering.width + x)
        number = numbering.firsts[cell] + index
        if number < numbering.firsts[cell + u64(1)]:
            return i64(number)
    return NO_NODE


@inline
def _search(table: NodeTable, variant: int, x: int, y: int, index: int) -> tuple[u64, u64]:
    """The position of a node's entry, or of the empty one where it would go; and its hash."""
    hashed = draw(place_hash(x, y, index), variant)
    position = home(table.others, hashed)
    while table.others[position] != EMPTY:
        entry = table.others[position]
        if matches(table.nodes.places, entry, hashed, x, y, index) and table.nodes.variants[row_of(entry)] == variant:
            break
        position = following(table.others, position)
    return position, hashed


@kernel
def _enter(table: NodeTable, count: int, rows: Rows, found: Ints) -> int:
    """Find each row's node, or make it one. Returns the new count of nodes."""
    places, variants = table.nodes
    for row in range(u64(len(found))):
        x = i64(rows.places.x[row])
        y = i64(rows.places.y[row])
        index = rows.places.indices[row]
        variant = i64(rows.variants[row])
        if index == ENDED:
            found[row] = NO_NODE
            continue
        # Every variant shares the baseline's node in this place, if there is one.
        number = _number_in_sample(table.numbering, x, y, index)
        is_sampled = number != NO_NODE
        node = NO_NODE
        if is_sampled:
            node = i64(table.sampled[u64(number)])
        elif variant:
            position, _ = _search(table, i64(0), x, y, index)
            node = row_of(table.others[position])

        if node == NO_NODE:
            if is_sampled and not variant:  # the baseline's first row in this place claims the next number
                table.sampled[u64(number)] = count
            else:  # the hash table has this variant's node, or else the row claims the next number there
                position, hashed = _search(table, variant, x, y, index)
                node = row_of(table.others[position])
                if node == NO_NODE:
                    table.others[position] = entry_for(hashed, count)

        if node == NO_NODE:  # so make the node that it has claimed
            node = count
            places.x[u64(node)] = x
            places.y[u64(node)] = y
            places.indices[u64(node)] = index
            variants[u64(node)] = variant
            count += 1
        found[row] = node
    return count


class Tier:
    """The nodes at one time. All of the baseline's rows must be entered before any other variant's."""

    def __init__(self, sampler: Sampler, rows: int, *, has_sample: bool) -> None:
        """Make room for so many rows. If it `has_sample`, today's sample is its first nodes."""
        size = sampler.today.size
        self.count = size if has_sample else 0
        places = empty_places(self.count + rows)
        if has_sample:
            for column, sampled in zip(places, sampler.places, strict=True):
                column[:size] = sampled
            in_sample = np.arange(size, dtype=np.int32)
        else:
            in_sample = np.full(size, NO_NODE, np.int32)
        nodes = Rows(places, np.zeros(self.count + rows, np.int32))
        self.table = NodeTable(nodes, sampler.numbering, in_sample, empty_table(rows))

    def enter(self, rows: Rows) -> Ints:
        """Give each row a node, new or shared, and return those nodes."""
        found = np.empty(len(rows.variants), np.int32)
        self.count = _enter(self.table, self.count, rows, found)
        return found

    def nodes(self) -> Rows:
        return chosen_rows(self.table.nodes, slice(self.count))


def chosen_rows(rows: Rows, which: slice | Ints) -> Rows:
    """Some of these rows, with their places and variants."""
    x, y, indices = rows.places
    return Rows(Places(x[which], y[which], indices[which]), rows.variants[which])


def rows_in(variant: int, places: Places) -> Rows:
    """These places as rows, all in one variant."""
    return Rows(places, np.full(len(places.x), variant, np.int32))
