"""Rows of edges that kernels can add to. Each is a chain of chunks, from a pool that they all share."""

from typing import NamedTuple

import numpy as np

from coalescence.algorithms.multiscale.network import EDGE, NODES_IN_A_PIECE
from coalescence.kernels.counts import run_starts
from coalescence.kernels.jit import Flags, Ints, Map, Records, i64, inline, kernel, outline, u64
from coalescence.kernels.pieces import slices
from coalescence.kernels.random import GOLDEN

CHUNK = 8  # edges
NONE = -1
# A row's newest chunk, its number of edges, and the number that it had when it last had no repeats.
HEAD = np.dtype([("chunk", "i4"), ("count", "i4"), ("tidy_count", "i4")])

# The first of the chunks that were given back, the first that has never been used, and how many are in use.
POOL = np.dtype([("first_free", "i8"), ("untouched", "i8"), ("taken", "i8")])


class Rows(NamedTuple):
    """Each node's edges. A row may repeat an edge, or lead to a node that is gone, until it is next taken."""

    heads: Records  # one for each node. Only a row's newest chunk may have room.
    is_gone: Flags
    edges: Records
    older: Ints  # the chunk before each, in its row or among the free ones
    pool: Records
    table: Ints  # for finding repeated edges


def empty_rows(nodes: int, edges: int) -> Rows:
    """Empty rows with room for this many edges. What is never written to takes no memory."""
    heads = np.zeros(nodes, HEAD)
    heads["chunk"] = NONE
    chunks = nodes + edges // CHUNK + 1
    pool = np.array([(NONE, 0, 0)], POOL)
    return Rows(heads, np.zeros(nodes, bool), *_storage(chunks), pool, _table(chunks))


def _storage(chunks: int) -> tuple[Records, Ints]:
    """The arrays `edges` and `older`, for so many chunks."""
    return np.empty(chunks * CHUNK, EDGE), np.empty(chunks, np.int32)


def _table(chunks: int) -> Ints:
    """A hash table that no row can fill more than half."""
    return np.empty(2 * chunks * CHUNK + 2, np.int32)


def with_more_room(rows: Rows) -> Rows:
    """The same rows, in a pool of twice the size."""
    chunks = 2 * len(rows.older)
    edges, older = _storage(chunks)
    edges[: len(rows.edges)] = rows.edges
    older[: len(rows.older)] = rows.older
    return rows._replace(edges=edges, older=older, table=_table(chunks))


@inline
def free_chunks(rows: Rows) -> int:
    return len(rows.older) - i64(rows.pool[0]["taken"])


@inline
def _new_chunk(rows: Rows) -> int:
    """Take a chunk from the pool: one that was given back, or else one that has never been used."""
    pool = rows.pool[0]
    pool["taken"] += 1
    chunk = i64(pool["first_free"])
    if chunk == NONE:
        pool["untouched"] += 1
        return i64(pool["untouched"]) - 1
    pool["first_free"] = rows.older[chunk]
    return chunk


@outline
def add_edge(rows: Rows, node: int, target: int, dx: int, dy: int, conductance: float) -> None:
    """Add an edge to a node's row. The pool must have a free chunk."""
    head = rows.heads[u64(node)]
    place = head["count"] & (CHUNK - 1)  # within its newest chunk
    if place == 0:
        chunk = _new_chunk(rows)
        rows.older[chunk] = head["chunk"]
        head["chunk"] = chunk
    edge = rows.edges[u64(head["chunk"] * CHUNK + place)]
    edge["target"] = target
    edge["dx"] = dx
    edge["dy"] = dy
    edge["conductance"] = conductance
    head["count"] += 1


@inline
def _merge_edge(table: Ints, slots: int, position: int, edges: Records, taken: Records, start: int, count: int) -> int:
    """Add an edge to those that are taken, or to its equal among them. Returns their number."""
    edge = edges[u64(position)]
    # A hash of where the edge leads, by any large odd factors, scaled to the table.
    name = i64(edge["target"]) + 0x3C6EF372FE94F82B * i64(edge["dx"]) + 0x1F83D9ABFB41BD6B * i64(edge["dy"])
    hashed = (u64(name) * GOLDEN) >> u64(32)
    slot = i64((hashed * u64(slots)) >> u64(32))
    while table[u64(slot)] != NONE:
        other = taken[u64(start + table[u64(slot)])]
        if other["target"] == edge["target"] and other["dx"] == edge["dx"] and other["dy"] == edge["dy"]:
            other["conductance"] += edge["conductance"]
            return count
        slot = slot + 1 if slot + 1 < slots else 0
    table[u64(slot)] = count
    taken[u64(start + count)] = edge
    return count + 1


@outline
def _read_row(rows: Rows, node: int, table: Ints, taken: Records, start: int) -> int:
    """Copy a row into `taken`, with each edge once and none to a node that is gone. Returns how many there are."""
    head = rows.heads[u64(node)]
    slots = 2 * i64(head["count"]) + 1
    for slot in range(slots):
        table[u64(slot)] = NONE
    count = 0
    filled = (head["count"] - 1) % CHUNK + 1  # of the newest chunk
    chunk = i64(head["chunk"])
    while chunk != NONE:
        for position in range(chunk * CHUNK, chunk * CHUNK + filled):
            if not rows.is_gone[u64(rows.edges[u64(position)]["target"])]:
                count = _merge_edge(table, slots, position, rows.edges, taken, start, count)
        filled = CHUNK
        chunk = i64(rows.older[u64(chunk)])
    return count


@outline
def take_row(rows: Rows, node: int, taken: Records, start: int) -> int:
    """Read a row into `taken` from `start` on, and empty it. Returns the number of its edges."""
    count = _read_row(rows, node, rows.table, taken, start)
    head = rows.heads[u64(node)]
    pool = rows.pool[0]
    while head["chunk"] != NONE:
        chunk = u64(head["chunk"])
        head["chunk"] = rows.older[chunk]
        rows.older[chunk] = pool["first_free"]
        pool["first_free"] = chunk
        pool["taken"] -= 1
    head["count"] = 0
    return count


@outline
def put_row(rows: Rows, node: int, edges: Records, start: int, stop: int) -> None:
    """Add some edges, none of them repeated, to a node's empty row."""
    for position in range(start, stop):
        edge = edges[u64(position)]
        add_edge(rows, node, i64(edge["target"]), i64(edge["dx"]), i64(edge["dy"]), float(edge["conductance"]))
    rows.heads[u64(node)]["tidy_count"] = stop - start


@kernel
def add_rows(rows: Rows, starts: Ints, edges: Records) -> None:
    """Fill empty rows with a network's edges."""
    for node in range(len(rows.heads)):
        put_row(rows, node, edges, starts[node], starts[node + 1])


@kernel
def add_links(rows: Rows, links: Records) -> None:
    """Add links to the rows of both their ends, leaving out loops."""
    for link in links:
        source, target = i64(link["source"]), i64(link["target"])
        if source != target:
            add_edge(rows, source, target, i64(link["dx"]), i64(link["dy"]), float(link["conductance"]))
            add_edge(rows, target, source, -i64(link["dx"]), -i64(link["dy"]), float(link["conductance"]))


@kernel
def _read_rows(rows: Rows, nodes: Ints, numbers: Ints, table: Ints, counts: Ints, edges: Records) -> int:
    """Copy these nodes' rows end to end, with their targets' new numbers. Returns the number of edges."""
    total = 0
    for position in range(len(nodes)):
        counts[position] = _read_row(rows, nodes[position], table, edges, total)
        total += counts[position]
    for position in range(total):
        edges[position]["target"] = numbers[edges[position]["target"]]
    return total


def packed(rows: Rows, map_: Map) -> tuple[Ints, Records]:
    """The rows of the nodes that are left, numbered afresh: where each row starts, and all their edges."""
    kept = np.flatnonzero(~rows.is_gone)
    numbers = np.cumsum(~rows.is_gone) - 1
    room = rows.heads["count"][kept].astype(np.int64)  # since a row may repeat an edge, it often needs less
    room_starts = run_starts(room)
    edges = np.empty(room.sum(), EDGE)
    counts = np.empty(len(kept), np.int64)

    def read(piece: slice) -> Records:
        table = np.empty(2 * room[piece].max() + 1, np.int32)
        own = edges[room_starts[piece.start] :]
        return own[: _read_rows(rows, kept[piece], numbers, table, counts[piece], own)]

    # That leaves gaps between the pieces, which are closed here. Copying plain words is far quicker than records.
    words = edges.view(np.int32)
    end = 0
    for part in map_(read, slices(len(kept), NODES_IN_A_PIECE)):
        part_words = part.view(np.int32)
        words[end : end + len(part_words)] = part_words
        end += len(part_words)
    starts = np.concatenate([[0], np.cumsum(counts)])
    return starts, edges[: starts[-1]]
