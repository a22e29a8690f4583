"""Lineages as rows, each in a place of its own."""

from typing import NamedTuple

import numpy as np

from coalescence.algorithms.common.bookkeeping import (
    SAVED_LABELS,
    Labels,
    RecordBuffer,
    copy_row,
    first_labels,
    labels_of,
    new_buffer,
    new_labels,
    note_event,
    note_merge,
    saved_labels,
    written,
)
from coalescence.algorithms.state import State
from coalescence.algorithms.stepper import Setup
from coalescence.events.records import Detail, Output
from coalescence.kernels.jit import Arrays, Floats, Ints, Records, Words, i64, inline, kernel, u64
from coalescence.kernels.places import Places, empty_table, enter_rows, occupy, vacate
from coalescence.model.dispersal.parents import Place, draw_parent
from coalescence.model.landscape.displacement import displaced
from coalescence.model.model import Phase
from coalescence.model.rules import Rules, rates_left


class Lineages(NamedTuple):
    """The lineages that are being traced, a row for each: where it is, and whom it stands for."""

    places: Places
    labels: Labels


def saved_lineages(arrays: Arrays) -> Lineages:
    places = Places(*(arrays[name] for name in Places._fields))
    labels = Labels(*(arrays[name] for name in SAVED_LABELS))
    return Lineages(places, labels)


def with_room(arrays: Arrays, rows: int, detail: Detail) -> Lineages:
    """The saved lineages, padded to at least this many rows. The new rows have ended."""
    columns = {}
    for name in (*Places._fields, *SAVED_LABELS):
        column = arrays[name]
        is_left_empty = (name == "names" and not detail.names) or (name == "priors" and not detail.priors)
        missing = 0 if is_left_empty else max(rows - len(column), 0)
        columns[name] = np.concatenate([column, np.zeros((missing, *column.shape[1:]), column.dtype)])
    return saved_lineages(columns)


def starting_lineages(setup: Setup, state: State | None) -> Lineages:
    """The lineages of a saved state or, without one, the sampled individuals."""
    if state:
        return saved_lineages(state.arrays)
    names = setup.sample.numbers(setup.workers.map) if setup.detail.names else None
    prior = setup.time if setup.detail.priors else None
    return Lineages(setup.sample.places(setup.workers.map), new_labels(setup.sample.size, setup.rates, names, prior))


def first_rows(lineages: Lineages, count: int) -> Lineages:
    (x, y, indices), labels = lineages
    return Lineages(Places(x[:count], y[:count], indices[:count]), first_labels(labels, count))


def in_order_of_place(lineages: Lineages) -> Lineages:
    """A copy of the lineages, in an order that does not depend on how they were traced."""
    x, y, indices = lineages.places
    return chosen_lineages(lineages, np.lexsort((indices, x, y)))


def chosen_lineages(lineages: Lineages, which: Records) -> Lineages:
    """A copy of some lineages, chosen by position or by flag."""
    x, y, indices = lineages.places
    return Lineages(Places(x[which], y[which], indices[which]), labels_of(lineages.labels, which))


def living(lineages: Lineages) -> Lineages:
    return chosen_lineages(lineages, lineages.labels.rate_counts > 0)


def arrays_of(lineages: Lineages) -> Arrays:
    return lineages.places._asdict() | saved_labels(lineages.labels)


def place_table(lineages: Lineages) -> Words:
    """A hash table from each place to the living row that is in it."""
    table = empty_table(len(lineages.labels.rate_counts))
    enter_rows(table, lineages.places, lineages.labels.rate_counts)
    return table


@inline
def place_of(places: Places, row: int) -> Place:
    return i64(places.x[u64(row)]), i64(places.y[u64(row)]), places.indices[u64(row)]


@inline
def _are_zeros(values: Ints, start: int, stop: int) -> bool:
    position = start
    while position < stop and values[u64(position)] == 0:
        position += 1
    return position >= stop


@kernel
def compact_rows(lineages: Lineages, start: int, stop: int, target: int, times: Floats) -> int:
    """Move the living rows from `start` to `stop` so that they follow each other from `target` on.

    Their `times` go with them, if there are any. Returns how many rows are living.
    """
    (x, y, indices), labels = lineages
    # With one individual to a cell all indices are 0, and take no memory until they are written to.
    indices_are_zeros = _are_zeros(indices, start, stop)
    if indices_are_zeros and target != start:
        indices_are_zeros = _are_zeros(indices, target, target + stop - start)
    kept = u64(target)
    for row in range(u64(start), u64(stop)):
        alive = labels.rate_counts[row] > 0
        x[kept], y[kept] = x[row], y[row]
        if not indices_are_zeros:
            indices[kept] = indices[row]
        if len(times):
            times[kept] = times[row]
        copy_row(labels, row, kept)
        kept += u64(alive)  # an ended row is written over, which is quicker than a branch
    return i64(kept) - target


@inline
def leave_place(
    lineages: Lineages, table: Words, buffer: RecordBuffer, row: int, live_rates: int, time: float, end: Place
) -> None:
    """Record a row's event, which takes it to `end`, and free the place that it was in."""
    note_event(lineages.labels, buffer, row, live_rates, time, place_of(lineages.places, row), end)
    vacate(table, lineages.places, row)


@inline
def enter_place(lineages: Lineages, table: Words, buffer: RecordBuffer, row: int, time: float, end: Place) -> bool:
    """Put a row in a place, where it coalesces if that is taken. Returns whether it is still a lineage."""
    resident = occupy(table, lineages.places, row, end[0], end[1], end[2])
    if resident >= 0:
        note_merge(lineages.labels, buffer, resident, row, time, end)
    return resident < 0


@inline
def draw_event(rules: Rules, lineages: Lineages, row: int, event: u64) -> tuple[int, Place]:
    """The rates that a row still counts for after an event, and where it goes."""
    x, y, index = place_of(lineages.places, row)
    live_rates = rates_left(rules, i64(lineages.labels.rate_counts[row]), y, event)
    end = draw_parent(rules.landscape, x, y, event) if live_rates else (x, y, index)
    return live_rates, end


@inline
def move(
    lineages: Lineages, table: Words, buffer: RecordBuffer, row: int, live_rates: int, time: float, end: Place
) -> bool:
    """Carry out an event. Returns whether the row is still a lineage."""
    leave_place(lineages, table, buffer, row, live_rates, time, end)
    return live_rates > 0 and enter_place(lineages, table, buffer, row, time, end)


@kernel
def _move_all(lineages: Lineages, table: Words, buffer: RecordBuffer, rows: Ints, ends: Places, time: float) -> None:
    """Move some rows to the places `ends`, all at one time."""
    for number in range(len(rows)):
        live_rates = i64(lineages.labels.rate_counts[rows[number]])
        move(lineages, table, buffer, rows[number], live_rates, time, place_of(ends, number))


def buffer_for(setup: Setup, events: int, *, all_events: bool = False) -> RecordBuffer:
    """A buffer of records with room for this many events."""
    detail = setup.detail
    return new_buffer(events * setup.rates, all_events=all_events or detail.events, coalescences=detail.ancestry)


def rehouse(setup: Setup, lineages: Lineages, phase: Phase, *, all_events: bool = False) -> tuple[Ints, Output]:
    """Move the lineages whose places do not exist in a phase's habitat. Returns their rows, too."""
    rows, ends = displaced(phase, setup.seed, lineages.places, lineages.labels.rate_counts > 0)
    buffer = buffer_for(setup, len(rows), all_events=all_events)
    _move_all(lineages, place_table(lineages), buffer, rows, ends, phase.start)
    return rows, written(buffer)


@kernel
def _speciate(lineages: Lineages, buffer: RecordBuffer, time: float) -> None:
    for row in range(len(lineages.labels.rate_counts)):
        place = place_of(lineages.places, row)
        note_event(lineages.labels, buffer, row, i64(0), time, place, place)


def speciate_all(lineages: Lineages, time: float) -> list[Output]:
    """End every lineage with a speciation at this time, and return the records."""
    buffer = new_buffer(int(lineages.labels.rate_counts.sum(dtype=np.int64)), all_events=False, coalescences=False)
    _speciate(lineages, buffer, time)
    return [written(buffer)]
