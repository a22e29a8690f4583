"""Bookkeeping that all algorithms share: whom each lineage stands for, and the records of what it does.

One run serves all speciation rates. It follows the smallest, and a lineage counts for the first few rates
only, which are its live rates: for the others it has already speciated. No decision of any algorithm reads a
name, so keeping them changes no result.
"""

from typing import NamedTuple

import numpy as np

from coalescence.events.records import COALESCENCE, EVENT, Output
from coalescence.kernels.jit import Arrays, Floats, Ints, Record, Records, inline, outline, u64
from coalescence.model.dispersal.parents import Place


class Labels(NamedTuple):
    """For each row, the speciation rates that it counts for and the individuals that it stands for."""

    rate_counts: Ints  # how many speciation rates each row counts for; 0 once it has ended
    names: Ints  # [row, rate]; no rows at all if nobody reads them
    priors: Floats  # [row, rate]: the last event on the path of the individual that gives the name. May be empty too.


# The names of the columns in a checkpoint.
SAVED_LABELS = "rates", "names", "priors"


EVENTS, COALESCENCES = range(2)


class RecordBuffer(NamedTuple):
    """The arrays into which kernels write events and coalescences."""

    events: Records
    coalescences: Records  # empty if nobody reads them
    used: Ints  # [EVENTS], [COALESCENCES]: how many of each have been written
    all_events: bool  # or only speciations


def new_labels(rows: int, rates: int, names: Ints | None = None, prior: float | None = None) -> Labels:
    """Labels for rows that count for all rates. Names and prior times are kept only if they are given."""
    named = np.empty((0, 1), np.int64) if names is None else names[:, None]
    if rates > 1:
        named = np.repeat(named, rates, axis=1)
    priors = np.empty((0, rates)) if prior is None else np.full((rows, rates), prior)
    return Labels(np.full(rows, rates, np.uint8), named, priors)


def saved_labels(labels: Labels) -> Arrays:
    return dict(zip(SAVED_LABELS, labels, strict=True))


def first_labels(labels: Labels, count: int) -> Labels:
    return Labels(labels.rate_counts[:count], labels.names[:count], labels.priors[:count])


def labels_of(labels: Labels, which: Records) -> Labels:
    """A copy of the labels of some rows, chosen by position or by flag."""
    rates, names, priors = labels
    # A run that needs no names, or no times of the last events, leaves those arrays empty.
    if len(names):
        names = names[which]
    if len(priors):
        priors = priors[which]
    return Labels(rates[which], names, priors)


def new_buffer(room: int, *, all_events: bool, coalescences: bool) -> RecordBuffer:
    return RecordBuffer(
        np.empty(room, EVENT), np.empty(room if coalescences else 0, COALESCENCE), np.zeros(2, np.int64), all_events
    )


def written(buffer: RecordBuffer) -> Output:
    """The records that a buffer has been given so far."""
    return Output(buffer.events[: buffer.used[EVENTS]], buffer.coalescences[: buffer.used[COALESCENCES]])


@inline
def has_room(buffer: RecordBuffer, records: int) -> bool:
    """Whether a buffer can take this many more events, and as many more coalescences."""
    return bool(max(buffer.used[EVENTS], buffer.used[COALESCENCES]) + records <= len(buffer.events))


@inline
def set_prior(labels: Labels, row: int, time: float) -> None:
    """Note the time of a row's latest event, for all its rates."""
    if len(labels.priors):
        labels.priors[u64(row), 0] = time  # most runs have one rate, and never enter the loop
        for rate in range(1, labels.priors.shape[1]):
            labels.priors[row, rate] = time


@inline
def fill_event(
    event: Record, labels: Labels, row: int, rate: int, live_rates: int, move: tuple[float, Place, Place]
) -> None:
    """Write a row's `move`, which is a time, a start and an end, as the event for one rate.

    It is a speciation unless the rate is among the first `live_rates`.
    """
    time, start, end = move
    speciation = rate >= live_rates
    event["time"] = time
    event["rate"] = rate
    event["speciation"] = speciation
    event["x"], event["y"], event["index"] = start
    event["to_x"], event["to_y"], event["to_index"] = start if speciation else end
    event["lineage"] = labels.names[u64(row), u64(rate)] if len(labels.names) else 0
    event["prior_time"] = labels.priors[u64(row), u64(rate)] if len(labels.priors) else 0.0


@inline
def _write_event(
    labels: Labels, buffer: RecordBuffer, row: int, live_rates: int, time: float, start: Place, end: Place
) -> None:
    """Write an event for each rate that wants one, and stop counting the row for the rates at which it speciates."""
    rate = 0 if buffer.all_events else live_rates  # the rates below `live_rates` only disperse
    rates = labels.rate_counts[u64(row)]
    while rate < rates:
        fill_event(buffer.events[u64(buffer.used[EVENTS])], labels, row, rate, live_rates, (time, start, end))
        buffer.used[EVENTS] += 1
        rate += 1
    labels.rate_counts[u64(row)] = live_rates


@inline
def note_event(
    labels: Labels, buffer: RecordBuffer, row: int, live_rates: int, time: float, start: Place, end: Place
) -> None:
    """Record an event that is a dispersal for the row's first `live_rates` rates, and a speciation for its others."""
    if buffer.all_events or live_rates < labels.rate_counts[u64(row)]:
        _write_event(labels, buffer, row, live_rates, time, start, end)
    set_prior(labels, row, time)


@inline
def inherit_name(labels: Labels, kept: int, gone: int, rate: int) -> tuple[int, int]:
    """Give the row `kept` the smaller of two merging rows' names, for one rate.

    Returns the name that ends and the name that goes on. The first is −1 if only `gone` counted for this rate.
    """
    shared = rate < labels.rate_counts[kept]
    name = labels.names[kept, rate]
    other = labels.names[gone, rate]
    if not shared or other < name:
        labels.names[kept, rate] = other
        if len(labels.priors):
            labels.priors[kept, rate] = labels.priors[gone, rate]
    ended = max(name, other) if shared else -1
    return ended, min(name, other)


@outline
def _merge_names(labels: Labels, buffer: RecordBuffer, kept: int, gone: int, time: float, place: Place) -> None:
    """Hand the names of the row that is `gone` to the one that is `kept`, and record a coalescence for each rate."""
    for rate in range(labels.rate_counts[gone]):
        lineage, parent = inherit_name(labels, kept, gone, rate)
        if lineage >= 0 and len(buffer.coalescences):
            record = buffer.coalescences[buffer.used[COALESCENCES]]
            buffer.used[COALESCENCES] += 1
            record["time"] = time
            record["rate"] = rate
            record["lineage"] = lineage
            record["parent"] = parent
            record["x"], record["y"], record["index"] = place


@inline
def note_merge(labels: Labels, buffer: RecordBuffer, kept: int, gone: int, time: float, place: Place) -> None:
    """Record that two rows have become one lineage, which goes on in the row `kept`."""
    if len(labels.names):
        _merge_names(labels, buffer, kept, gone, time, place)
    labels.rate_counts[kept] = max(labels.rate_counts[kept], labels.rate_counts[gone])
    labels.rate_counts[gone] = 0


@inline
def copy_row(labels: Labels, source: int, target: u64) -> None:
    """Copy one row's labels over those of another."""
    labels.rate_counts[target] = labels.rate_counts[source]
    if len(labels.names):
        for rate in range(labels.names.shape[1]):
            labels.names[target, rate] = labels.names[source, rate]
            if len(labels.priors):
                labels.priors[target, rate] = labels.priors[source, rate]
