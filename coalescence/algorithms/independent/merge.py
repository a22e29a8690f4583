"""Finding the lineages that share a place at a waterline."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from coalescence.algorithms.common.lineages import Lineages, place_of
from coalescence.algorithms.independent.pairs import Pairs
from coalescence.algorithms.stepper import Setup
from coalescence.kernels.counts import run_starts
from coalescence.kernels.jit import Ints, Words, i64, inline, kernel, u64
from coalescence.kernels.machine import compare_and_swap, prefetch, select
from coalescence.kernels.pieces import slices
from coalescence.kernels.places import (
    EMPTY,
    LOOK_AHEAD,
    Places,
    empty_table,
    entry_for,
    following,
    home,
    matches,
    place_hash,
    prefetch_home,
    row_hash,
    row_of,
    same_tag,
)
from coalescence.model.habitats.epochs import Epoch

SPARSEST = 40  # places for each lineage, up to which it pays to give every place an entry
CLEARED_AT_ONCE = 1 << 17  # words
MARGIN = 1 / 32  # on the plane, a sample's box is widened by this share of its side


class NumberedBox(NamedTuple):
    """A rectangle whose places are numbered."""

    margin: int  # round the model's grid
    width: int
    height: int
    deme: int  # if it is the same in all cells
    firsts: Ints  # otherwise the number of each cell's first place
    places: int


@kernel
def claim_numbers(
    lineages: Lineages, box: NumberedBox, table: Ints, partners: Ints, start: int, stop: int
) -> tuple[int, int]:
    """Like `claim_places`, in a table with an entry for each place. Also returns how many rows lie outside the box.

    Two threads may both take an empty place for their own. Their lineages are then merged at a later waterline.
    """
    x, y, indices = lineages.places
    rates = lineages.labels.rate_counts
    merged = 0
    outside = 0
    for row in range(u64(start), u64(stop)):
        column = u64(x[row] + box.margin)
        line = u64(y[row] + box.margin)
        if (column >= u64(box.width)) | (line >= u64(box.height)) | (rates[row] == 0):
            outside += i64(rates[row] > 0)
            continue
        cell = line * u64(box.width) + column
        first_place = box.firsts[cell] if len(box.firsts) else i64(cell) * box.deme
        number = u64(first_place + indices[row])
        resident = u64(table[number])  # its row + 1, or 0 if the place is empty
        table[number] = select(resident > u64(0), resident, row + u64(1))
        merged += i64(resident > u64(0))
        if len(partners):
            partners[row - u64(start)] = i64(resident) - 1
        else:
            rates[row] = resident == u64(0)  # there is only one rate, so 1 is alive and 0 has ended
    return merged, outside


@inline
def _prefetch_resident(table: Words, places: Places, row: int) -> None:
    """Prefetch the place of the row that this one is likely to find in the table."""
    hashed = row_hash(places, row)
    entry = table[home(table, hashed)]
    resident = select(same_tag(entry, hashed), u64(row_of(entry)), u64(row))
    prefetch(places.x, resident)
    prefetch(places.y, resident)
    prefetch(places.indices, resident)


@kernel
def claim_places(lineages: Lineages, table: Words, partners: Ints, start: int, stop: int) -> int:
    """Enter rows in a table that other threads fill too. Returns how many found their place taken.

    Those end at once or, if `partners` is not empty, are noted there, from `start` on. It does not
    matter which row wins a place: they have the same future, and the smallest name is kept.
    """
    places = lineages.places
    rates = lineages.labels.rate_counts
    merged = 0
    for row in range(start, stop):
        prefetch_home(table, places, min(row + LOOK_AHEAD, stop - 1))
        _prefetch_resident(table, places, min(row + LOOK_AHEAD // 2, stop - 1))
        if rates[row] == 0:
            continue
        x, y, index = place_of(places, row)
        hashed = place_hash(x, y, index)
        position = home(table, hashed)
        while True:  # until it has entered itself, or found the row that is in its place
            entry = table[position]
            if entry == EMPTY:
                entry = compare_and_swap(table, position, EMPTY, entry_for(hashed, row))
            if entry == EMPTY:
                break
            if matches(places, entry, hashed, x, y, index):
                merged += 1
                if len(partners):
                    partners[row - start] = row_of(entry)
                else:
                    rates[row] = 0
                break
            position = following(table, position)
    return merged


class Merger:
    """Finds the lineages that share a place: by numbering the places while they are dense, and then by hashing."""

    def __init__(self, setup: Setup) -> None:
        self.workers = setup.workers
        self.grid = setup.model.grid
        self.needs_pairs = setup.detail.names or setup.rates > 1  # otherwise one of two rows can just be ended
        self.memory = empty_table(0)  # for the tables, which take turns in it
        self.most_rows = 0
        self.box: tuple[Epoch, NumberedBox] | None = None  # the last that was made, and its epoch
        self.scattered = False  # too many lineages have left the box

    def _box(self, epoch: Epoch, rows: int) -> NumberedBox | None:
        """The box in which to number the places of so many rows, or None if they are too sparse for that."""
        self.most_rows = max(self.most_rows, rows)
        if self.scattered or rows >= 2**32 - 1:  # an entry has 32 bits
            return None

        # The first hash table would take 16 bytes for each row, or four entries, and the box may take no more.
        most_places = min(SPARSEST * rows, 4 * self.most_rows)
        if not self.box or self.box[0] is not epoch:
            new_box = self._new_box(epoch, most_places)
            if new_box is None:
                self.scattered = True
                return None
            self.box = epoch, new_box

        _, box = self.box
        return box if box.places <= most_places else None

    def _new_box(self, epoch: Epoch, most_places: int) -> NumberedBox | None:
        """Number the places of an epoch's grid. Returns None if that takes more memory than `most_places` entries."""
        width, height, _ = self.grid
        demes = epoch.demes[: width * height]  # the plane has just one, for all its cells
        margin = int(MARGIN * max(width, height)) if epoch.traits.is_plane else 0
        width += 2 * margin
        height += 2 * margin

        cells_per_deme = width * height // len(demes)
        places = int(demes.sum(dtype=np.int64)) * cells_per_deme
        entries_for_firsts = 2 * len(demes)  # each is a number of 64 bits
        if places + entries_for_firsts > most_places:
            return None
        firsts = run_starts(demes) if len(demes) > 1 else np.empty(0, np.int64)
        return NumberedBox(margin, width, height, int(demes[0]), firsts, places)

    def _cleared(self, words: int) -> Words:
        """A table of so many zeros, which reuses the last one's memory."""
        if len(self.memory) < words:
            self.memory = empty_table(0)  # the old one goes first
            self.memory = np.zeros(words, u64)
        else:
            self.workers.map(lambda piece: self.memory[piece].fill(0), slices(words, CLEARED_AT_ONCE))
        return self.memory[:words]

    def rehearse(self, lineages: Lineages) -> None:
        """Compile the kernel for dense lineages, by calling it with no rows."""
        nothing = np.empty(0, np.int64)
        claim_numbers(lineages, NumberedBox(0, 0, 0, 0, nothing, 0), nothing.view(np.uint32), nothing, 0, 0)

    def claim(self, lineages: Lineages, tasks: list[range], epoch: Epoch | None) -> tuple[int, Pairs | None]:
        """Let each row claim its place. Returns how many found it taken and, if names or rates are kept, by whom."""
        rows = len(lineages.places.x)
        pairs = Pairs(tasks, self.workers.count) if self.needs_pairs else None

        def claim_all(claim_rows: Callable[[Ints, int, int], Any]) -> list[Any]:
            """Call a kernel on the rows of each task, and return what it has counted in each."""

            def claim_task(number: int) -> Any:
                task = tasks[number]
                partners = np.full(len(task) if pairs else 0, -1)
                counts = claim_rows(partners, task.start, task.stop)
                if pairs:
                    pairs.note(number, partners)
                return counts

            return self.workers.map(claim_task, range(len(tasks)))

        # If the places fit into a box, each has an entry of its own. If not, they are hashed.
        box = self._box(epoch, rows) if epoch else None
        if not box:
            table = self._cleared(2 * rows + 2)
            return sum(claim_all(functools.partial(claim_places, lineages, table))), pairs
        entries = self._cleared(box.places // 2 + 1).view(np.uint32)  # two to a word
        counts = claim_all(functools.partial(claim_numbers, lineages, box, entries))
        merged = sum(count for count, _ in counts)
        outside = sum(count for _, count in counts)
        self.scattered = outside > rows / 8
        return merged, pairs
