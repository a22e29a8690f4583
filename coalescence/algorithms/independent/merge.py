"""Finding the lineages that share a place at a water level."""

from coalescence.algorithms.bookkeeping import RecordBuffer, note_merge
from coalescence.algorithms.lineages import Lineages, place_of
from coalescence.kernels.jit import Ints, Words, inline, kernel, u64
from coalescence.kernels.machine import compare_and_swap, prefetch, select
from coalescence.kernels.places import (
    EMPTY,
    LOOK_AHEAD,
    Places,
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


@inline
def _prefetch_resident(table: Words, places: Places, row: int) -> None:
    hashed = row_hash(places, row)
    entry = table[home(table, hashed)]
    resident = select(same_tag(entry, hashed), u64(row_of(entry)), u64(row))
    prefetch(places.x, resident)
    prefetch(places.y, resident)
    prefetch(places.indices, resident)


@kernel
def claim_places(lineages: Lineages, table: Words, partners: Ints, start: int, stop: int) -> int:
    """Enter rows in a table that other threads fill too. Returns how many found their place taken.

    Those end at once or, if `partners` is not empty, are noted there for `merge_partners`. It does not
    matter which row wins a place: they have the same future, and the smallest name is kept.
    """
    places, rates = lineages.places, lineages.labels.rate_counts
    merged = 0
    for row in range(start, stop):
        prefetch_home(table, places, min(row + LOOK_AHEAD, stop - 1))
        _prefetch_resident(table, places, min(row + LOOK_AHEAD // 2, stop - 1))
        if rates[row] == 0:
            continue
        x, y, index = place_of(places, row)
        hashed = place_hash(x, y, index)
        position = home(table, hashed)
        while True:
            entry = table[position]
            if entry == EMPTY:
                entry = compare_and_swap(table, position, EMPTY, entry_for(hashed, row))
            if entry == EMPTY:
                break
            if matches(places, entry, hashed, x, y, index):
                merged += 1
                if len(partners):
                    partners[row] = row_of(entry)
                else:
                    rates[row] = 0
                break
            position = following(table, position)
    return merged


@kernel
def merge_partners(lineages: Lineages, buffer: RecordBuffer, partners: Ints, time: float) -> None:
    for row in range(len(partners)):
        if partners[row] >= 0:
            note_merge(lineages.labels, buffer, partners[row], row, time, place_of(lineages.places, row))
