"""Bookkeeping that all algorithms share: whom each lineage stands for, and the records of what it does.

One run serves all speciation rates. It follows the smallest, and a lineage counts for the first few rates
only: for the others it has already speciated. No decision of any algorithm reads a name, so keeping them
changes no result.
"""

from typing import NamedTuple

import numpy as np

from coalescence.events.records import COALESCENCE, EVENT, Output
from coalescence.kernels.jit import Floats, Ints, Record, Records, inline, outline, u64
from coalescence.model.parents import Place


class Ledger(NamedTuple):
    rates: Ints  # how many rates each row counts for; 0 once it has ended
    names: Ints  # [row, rate]; no rows at all if nobody reads them
    priors: Floats  # [row, rate]: the last event on the path of the individual that gives the name


class Journal(NamedTuple):
    events: Records
    coalescences: Records  # empty if nobody reads them
    used: Ints  # of each
    all_events: bool  # or only speciations


def new_ledger(rows: int, rates: int, names: Ints | None, time: float) -> Ledger:
    column = np.empty((0, 1), np.int64) if names is None else names[:, None]
    return Ledger(np.full(rows, rates, np.uint8), np.repeat(column, rates, 1), np.full((len(column), rates), time))


def rows_of(ledger: Ledger, which: Records) -> Ledger:
    rates, names, priors = ledger
    return Ledger(rates[which], names[which], priors[which]) if len(names) else Ledger(rates[which], names, priors)


def new_journal(room: int, *, all_events: bool, coalescences: bool) -> Journal:
    return Journal(np.empty(room, EVENT), np.empty(room * coalescences, COALESCENCE), np.zeros(2, np.int64), all_events)


def written(journal: Journal) -> Output:
    return Output(journal.events[: journal.used[0]], journal.coalescences[: journal.used[1]])


@inline
def has_room(journal: Journal, records: int) -> bool:
    return bool(max(journal.used[0], journal.used[1]) + records <= len(journal.events))


@inline
def set_prior(ledger: Ledger, row: int, time: float) -> None:
    if len(ledger.names):
        ledger.priors[u64(row), 0] = time  # most runs have one rate, and never enter the loop
        for rate in range(1, ledger.priors.shape[1]):
            ledger.priors[row, rate] = time


@inline
def fill_event(
    event: Record, ledger: Ledger, row: int, rate: int, speciation: bool, time: float, start: Place, end: Place
) -> None:
    event["time"], event["rate"], event["speciation"] = time, rate, speciation
    event["x"], event["y"], event["index"] = start
    event["to_x"], event["to_y"], event["to_index"] = start if speciation else end
    event["lineage"] = ledger.names[u64(row), u64(rate)] if len(ledger.names) else 0
    event["prior_time"] = ledger.priors[u64(row), u64(rate)] if len(ledger.names) else 0.0


@inline
def _write_event(ledger: Ledger, journal: Journal, row: int, left: int, time: float, start: Place, end: Place) -> None:
    rate, rates = 0 if journal.all_events else left, ledger.rates[u64(row)]
    while rate < rates:
        fill_event(journal.events[u64(journal.used[0])], ledger, row, rate, rate >= left, time, start, end)
        journal.used[0] += 1
        rate += 1
    ledger.rates[u64(row)] = left


@inline
def note_event(ledger: Ledger, journal: Journal, row: int, left: int, time: float, start: Place, end: Place) -> None:
    """An event that is a dispersal for the row's first `left` rates, and a speciation for its others."""
    if journal.all_events or left < ledger.rates[u64(row)]:
        _write_event(ledger, journal, row, left, time, start, end)
    set_prior(ledger, row, time)


@inline
def inherit_name(ledger: Ledger, kept: int, gone: int, rate: int) -> tuple[int, int]:
    """Keep the smaller name. Returns the one that ends and its parent; −1 if only `gone` counted for this rate."""
    shared = rate < ledger.rates[kept]
    own, other = ledger.names[kept, rate], ledger.names[gone, rate]
    if not shared or other < own:
        ledger.names[kept, rate], ledger.priors[kept, rate] = other, ledger.priors[gone, rate]
    return max(own, other) if shared else -1, min(own, other)


@outline
def _merge_names(ledger: Ledger, journal: Journal, kept: int, gone: int, time: float, place: Place) -> None:
    for rate in range(ledger.rates[gone]):
        lineage, parent = inherit_name(ledger, kept, gone, rate)
        if lineage >= 0 and len(journal.coalescences):
            record = journal.coalescences[journal.used[1]]
            journal.used[1] += 1
            record["time"], record["rate"], record["lineage"], record["parent"] = time, rate, lineage, parent
            record["x"], record["y"], record["index"] = place


@inline
def note_merge(ledger: Ledger, journal: Journal, kept: int, gone: int, time: float, place: Place) -> None:
    """Two rows have become one lineage."""
    if len(ledger.names):
        _merge_names(ledger, journal, kept, gone, time, place)
    ledger.rates[kept] = max(ledger.rates[kept], ledger.rates[gone])
    ledger.rates[gone] = 0


@inline
def copy_row(ledger: Ledger, source: int, target: u64) -> None:
    ledger.rates[target] = ledger.rates[source]
    if len(ledger.names):
        for rate in range(ledger.names.shape[1]):
            ledger.names[target, rate] = ledger.names[source, rate]
            ledger.priors[target, rate] = ledger.priors[source, rate]
