"""Who depends on whom, worked out once so that a jump touches only its neighbourhood."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from coalescence.errors import InputError
from coalescence.kernels.counts import joined_ranges, ranks_within, run_starts
from coalescence.kernels.jit import Ints


class Lists(NamedTuple):
    """Many lists of numbers, end to end."""

    starts: Ints
    items: Ints


# The fields at the head of a process's entry: its kind, its number within that kind, and whether its next time is only
# a bound. `Graph` describes the others. An entry is one stretch of memory, so that reading it costs one wait.
HEAD = KIND, NUMBER, IS_BOUND, CONSULTS_ALL, READ, CHANGED, RESCHEDULED, CONSULTED, END = range(9)


class Graph(NamedTuple):
    """Each process's entry: a head, and then four lists. The head says where in the entry each list starts.

    READ has the coordinates that its clock needs, and CHANGED those that its kernel needs. RESCHEDULED has the
    processes whose clocks its jump upsets, itself included, and CONSULTED the other coordinates that those need.
    CONSULTS_ALL stands in for listing every coordinate for each of many processes.
    """

    starts: Ints
    entries: Ints


def lists_of(rows: Sequence[Sequence[int] | Ints] | Ints, coordinates: int, what: str) -> Lists:
    """Check a user's lists of coordinates, and put them end to end. `what` names them in an error."""
    try:
        if isinstance(rows, np.ndarray) and rows.ndim == 2:
            lengths = np.full(len(rows), rows.shape[1])
            items = rows.ravel()
        else:
            lengths = np.array([len(row) for row in rows], int)
            items = np.array([i for row in rows for i in row])
    except TypeError:
        raise InputError(
            f"{what} should hold a list of coordinates for each process, as [[0, 1], [1, 2]] does."
        ) from None
    if len(items) and (items.dtype.kind not in "iu" or items.min() < 0 or items.max() >= coordinates):
        raise InputError(f"{what} should hold only the numbers of coordinates, from 0 to {coordinates - 1}.")
    return Lists(np.append(0, np.cumsum(lengths)), items.astype(np.int64))


def joined(parts: list[Lists]) -> Lists:
    """Several collections of lists as one."""
    lengths = np.concatenate([[0], *(np.diff(part.starts) for part in parts)])
    return Lists(np.cumsum(lengths), np.concatenate([np.empty(0, np.int64), *(part.items for part in parts)]))


def _matrix(lists: Lists, coordinates: int) -> Any:
    """The lists as a sparse matrix of flags, with a row for each."""
    shape = len(lists.starts) - 1, coordinates
    matrix = sparse.csr_array((np.ones(len(lists.items), bool), lists.items, lists.starts), shape, copy=True)
    matrix.sum_duplicates()
    return matrix


def _lists(matrix: Any) -> Lists:
    """A sparse matrix of flags as lists, each of the columns that are set in one row."""
    matrix = sparse.csr_array(matrix)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return Lists(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64))


def _laid_out(head: Ints, four_lists: list[Lists]) -> Graph:
    """Put each process's head and lists end to end, and note in its head where the lists start."""
    lengths = [np.diff(lists.starts) for lists in four_lists]
    head[:, READ] = len(HEAD)
    for field, length in enumerate(lengths, READ):
        head[:, field + 1] = head[:, field] + length  # each list starts where the last one ends

    starts = run_starts(head[:, END])
    entries = np.empty(head[:, END].sum(), np.int32)
    entries[starts[:, None] + np.arange(len(HEAD))] = head
    for field, (lists, length) in enumerate(zip(four_lists, lengths, strict=True), READ):
        entries[joined_ranges(starts + head[:, field], length)] = lists.items
    return Graph(starts, entries)


def build_graph(read: Lists, changed: Lists, coordinates: int, sizes: list[int]) -> Graph:
    """Find which processes affect which. `sizes` are the numbers of processes of each kind."""
    reads = _matrix(read, coordinates)
    changes = _matrix(changed, coordinates)

    # A jump upsets its own clock, and every clock that reads what it changes. `upset` is [jump, clock].
    itself = sparse.eye_array(reads.shape[0], dtype=bool)
    upset = changes @ reads.T + itself
    reads_all = np.diff(reads.indptr) == coordinates
    consults_all = upset @ reads_all

    # Any other jump consults what those clocks read, but for what it has changed itself.
    only_others = sparse.diags_array(~consults_all, dtype=bool)  # as a factor, it empties the other rows
    read_by_upset = only_others @ upset @ reads
    consulted = read_by_upset > changes  # set in the first, and not in the second

    head = np.zeros((sum(sizes), len(HEAD)), np.int64)
    head[:, KIND] = np.repeat(np.arange(len(sizes)), sizes)
    head[:, NUMBER] = ranks_within(np.array(sizes))
    head[:, CONSULTS_ALL] = consults_all
    return _laid_out(head, [read, changed, _lists(upset), _lists(consulted)])
