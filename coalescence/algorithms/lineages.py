"""Lineages as rows, each in a place of its own."""

from typing import NamedTuple

import numpy as np

from coalescence.algorithms.ledger import (
    Journal,
    Ledger,
    copy_row,
    new_journal,
    new_ledger,
    note_event,
    note_merge,
    written,
)
from coalescence.algorithms.state import State
from coalescence.algorithms.stepper import Setup
from coalescence.events.records import Output
from coalescence.kernels.jit import Arrays, Floats, Ints, Words, i64, inline, kernel, u64
from coalescence.kernels.places import Places, empty_table, enter_rows, occupy, vacate
from coalescence.model.displacement import displaced
from coalescence.model.model import Phase
from coalescence.model.parents import Place, draw_parent
from coalescence.model.world import World, rates_left


class Lineages(NamedTuple):
    places: Places
    ledger: Ledger


def saved_lineages(arrays: Arrays) -> Lineages:
    return Lineages(Places(*(arrays[n] for n in Places._fields)), Ledger(*(arrays[n] for n in Ledger._fields)))


def with_room(arrays: Arrays, rows: int, *, named: bool) -> Lineages:
    """With at least this many rows. The new ones have ended."""
    columns = {}
    for name in (*Places._fields, *Ledger._fields):
        column = arrays[name]
        missing = max(rows - len(column), 0) if named or column.ndim == 1 else 0
        columns[name] = np.concatenate([column, np.zeros((missing, *column.shape[1:]), column.dtype)])
    return saved_lineages(columns)


def starting_lineages(setup: Setup, state: State | None) -> Lineages:
    if state:
        return saved_lineages(state.arrays)
    names = setup.sample.numbers() if setup.detail.names else None
    return Lineages(setup.sample.places(), new_ledger(setup.sample.size, setup.rates, names, setup.time))


def first_rows(lineages: Lineages, count: int) -> Lineages:
    (x, y, indices), (rates, names, priors) = lineages
    return Lineages(Places(x[:count], y[:count], indices[:count]), Ledger(rates[:count], names[:count], priors[:count]))


def arrays_of(lineages: Lineages) -> Arrays:
    return lineages.places._asdict() | lineages.ledger._asdict()


def table_of(lineages: Lineages) -> Words:
    table = empty_table(len(lineages.ledger.rates))
    enter_rows(table, lineages.places, lineages.ledger.rates)
    return table


@inline
def place_of(places: Places, row: int) -> Place:
    return i64(places.x[u64(row)]), i64(places.y[u64(row)]), places.indices[u64(row)]


@kernel
def close_ranks(lineages: Lineages, rows: int, times: Floats) -> int:
    """Move the rows that have not ended to the front, with their `times` if there are any. Returns how many."""
    (x, y, indices), ledger = lineages
    kept = u64(0)
    for row in range(u64(rows)):
        alive = ledger.rates[row] > 0
        x[kept], y[kept], indices[kept] = x[row], y[row], indices[row]
        if len(times):
            times[kept] = times[row]
        copy_row(ledger, row, kept)
        kept += u64(alive)
    return i64(kept)


@inline
def move(lineages: Lineages, table: Words, journal: Journal, row: int, left: int, time: float, end: Place) -> bool:
    """Carry out an event. Returns whether the row is still a lineage."""
    places, ledger = lineages
    note_event(ledger, journal, row, left, time, place_of(places, row), end)
    vacate(table, places, row)
    if left == 0:
        return False
    resident = occupy(table, places, row, end[0], end[1], end[2])
    if resident >= 0:
        note_merge(ledger, journal, resident, row, time, end)
    return resident < 0


@inline
def happen(world: World, lineages: Lineages, table: Words, journal: Journal, row: int, time: float, event: u64) -> bool:
    """Draw what an event does, and `move`."""
    x, y, index = place_of(lineages.places, row)
    left = rates_left(world, i64(lineages.ledger.rates[row]), y, event)
    end = draw_parent(world.landscape, x, y, event) if left else (x, y, index)
    return move(lineages, table, journal, row, left, time, end)


@kernel
def _move_all(lineages: Lineages, table: Words, journal: Journal, rows: Ints, ends: Places, time: float) -> None:
    for number in range(len(rows)):
        left = i64(lineages.ledger.rates[rows[number]])
        move(lineages, table, journal, rows[number], left, time, place_of(ends, number))


def journal_for(setup: Setup, events: int, *, all_events: bool = False) -> Journal:
    """With room for this many events."""
    detail = setup.detail
    return new_journal(events * setup.rates, all_events=all_events or detail.events, coalescences=detail.ancestry)


def rehouse(setup: Setup, lineages: Lineages, phase: Phase, *, all_events: bool = False) -> tuple[Ints, Output]:
    """Move the lineages whose places do not exist in a phase's habitat. Returns their rows, too."""
    rows, ends = displaced(setup.model.grid, phase, setup.seed, lineages.places, lineages.ledger.rates > 0)
    journal = journal_for(setup, len(rows), all_events=all_events)
    _move_all(lineages, table_of(lineages), journal, rows, ends, phase.start)
    return rows, written(journal)


@kernel
def _speciate(lineages: Lineages, journal: Journal, time: float) -> None:
    for row in range(len(lineages.ledger.rates)):
        place = place_of(lineages.places, row)
        note_event(lineages.ledger, journal, row, i64(0), time, place, place)


def speciate_all(lineages: Lineages, time: float) -> list[Output]:
    journal = new_journal(int(lineages.ledger.rates.sum(dtype=np.int64)), all_events=False, coalescences=False)
    _speciate(lineages, journal, time)
    return [written(journal)]
