"""What runs on the device. Each thread takes every n-th row. No result depends on the order of rows or threads."""

from typing import Any

from numba import cuda

from coalescence.algorithms.common.bookkeeping import copy_row, fill_event, inherit_name, set_prior
from coalescence.algorithms.common.lineages import Lineages, place_of
from coalescence.algorithms.independent.proposals import first_proposal
from coalescence.algorithms.independent.streams import event_after, rates_after
from coalescence.kernels.jit import Floats, Ints, Records, Words, i64, u64
from coalescence.kernels.places import EMPTY, entry_for, following, home, matches, place_hash, row_of
from coalescence.model.dispersal.parents import NOBODY, exists, next_proposal, propose

# Positions in the array `counts`. RESERVED counts the records that threads have claimed room for, and REFUSED is the
# first of them that did not fit. UNFINISHED calls for another launch, and STUCK for the CPU.
COUNTS = EVENTS, RESERVED, REFUSED, UNFINISHED, STUCK, ALIVE, MERGED, MOST_RATES, HOLES, MOVERS = range(10)
STEPS = 20_000  # events and refused proposals for a thread in one launch, since a display's GPU allows only seconds

model_of: Any = None  # the compiler puts a model's own here


def walk(
    arrays: tuple[Records, ...],
    varying: tuple[Words, Any],
    task: tuple[int, int, float, float, bool],
    lineages: Lineages,
    times: Floats,
    events: Records,
    counts: Ints,
) -> None:
    """Apply all events after one moment, up to another. A lineage that finds no room in `events` waits."""
    start, stop, earliest, last, all_events = task
    thresholds, keys = varying
    rules, streams = model_of(arrays, thresholds, keys)
    labels = lineages.labels
    applied = steps = 0
    for row in range(start + cuda.grid(1), stop, cuda.gridsize(1)):
        x, y, index = place_of(lineages.places, row)
        rates = i64(labels.rate_counts[row])
        time = begun = max(times[row], earliest)
        while rates:
            moment, event = event_after(streams, rules, (x, y, index), time)
            if moment > last:
                break
            if steps >= STEPS:
                counts[UNFINISHED] = 1
                break
            live_rates = rates_after(streams, rules, rates, y, event)
            end = (x, y, index)
            key = u64(0)
            if live_rates:
                end, key = first_proposal(streams, rules.landscape, (x, y, index), event)
            # As `draw_parent` does, but within the launch's steps.
            attempt = 0
            found = end[2] != NOBODY
            steps = steps + 1
            while not found and attempt < STEPS:
                key = next_proposal(key)
                end = propose(rules.landscape, x, y, key, attempt)
                found = exists(rules.landscape, end[0], end[1], end[2])
                attempt = attempt + 1
            steps += attempt
            if not found:
                counts[STUCK] = 1
                break

            # Reserve a record for each rate at which this event is noted.
            first = 0 if all_events else live_rates
            slot = 0
            if first < rates:
                slot = cuda.atomic.add(counts, RESERVED, rates - first)
                if slot + rates - first > len(events):
                    cuda.atomic.min(counts, REFUSED, slot)
                    counts[UNFINISHED] = 1
                    break
                if time > begun:
                    set_prior(labels, row, time)
            for rate in range(first, rates):
                fill_event(events[slot + rate - first], labels, row, rate, live_rates, (moment, (x, y, index), end))
            x, y, index = end
            time = moment
            rates = live_rates
            applied += 1
        if time > begun:  # it had events, so its row is written back
            set_prior(labels, row, time)
            lineages.places.x[row], lineages.places.y[row] = x, y
            lineages.places.indices[row] = index
            times[row] = time
            labels.rate_counts[row] = rates
    cuda.atomic.add(counts, EVENTS, applied)


def clear(table: Words, first_guest: Ints, rows: int) -> None:
    """Empty the table of places, and every row's list of guests."""
    for row in range(cuda.grid(1), rows, cuda.gridsize(1)):
        table[2 * row] = table[2 * row + 1] = EMPTY  # it has two entries for each row
        first_guest[row] = -1


def claim_places(
    lineages: Lineages, table: Words, first_guest: Ints, next_guest: Ints, rows: int, counts: Ints
) -> None:
    """Enter each row in the table. The first to claim a place is its host, and the others are its guests."""
    alive = merged = most = 0
    for row in range(cuda.grid(1), rows, cuda.gridsize(1)):
        if lineages.labels.rate_counts[row] == 0:
            continue
        most = max(most, i64(lineages.labels.rate_counts[row]))
        x, y, index = place_of(lineages.places, row)
        hashed = place_hash(x, y, index)
        position = home(table, hashed)
        while True:
            entry = cuda.atomic.cas(table, position, EMPTY, entry_for(hashed, row))
            if entry == EMPTY:
                alive += 1
                break
            if matches(lineages.places, entry, hashed, x, y, index):
                next_guest[row] = cuda.atomic.exch(first_guest, row_of(entry), row)
                merged += 1
                break
            position = following(table, position)
    cuda.atomic.add(counts, ALIVE, alive)
    cuda.atomic.add(counts, MERGED, merged)
    cuda.atomic.max(counts, MOST_RATES, most)


def merge_guests(
    lineages: Lineages, first_guest: Ints, next_guest: Ints, rows: int, links: Records, counts: Ints
) -> None:
    """Merge each guest into its host. `links` has room for all of them, or is empty."""
    labels = lineages.labels
    for host in range(cuda.grid(1), rows, cuda.gridsize(1)):
        guest = first_guest[host]
        while guest >= 0:
            named_rates = labels.rate_counts[guest] if len(labels.names) else 0
            for rate in range(named_rates):
                lineage, parent = inherit_name(labels, host, guest, rate)
                if lineage >= 0 and len(links):
                    link = links[cuda.atomic.add(counts, RESERVED, 1)]
                    link["lineage"] = lineage
                    link["parent"] = parent
                    link["rate"] = rate
            labels.rate_counts[host] = max(labels.rate_counts[host], labels.rate_counts[guest])
            labels.rate_counts[guest] = 0
            guest = next_guest[guest]


def list_holes(rates: Ints, rows: int, alive: int, holes: Ints, movers: Ints, counts: Ints) -> None:
    """List the ended rows among the first `alive`, and as many living ones after them."""
    for row in range(cuda.grid(1), rows, cuda.gridsize(1)):
        if row < alive and rates[row] == 0:
            holes[cuda.atomic.add(counts, HOLES, 1)] = row
        elif row >= alive and rates[row] > 0:
            movers[cuda.atomic.add(counts, MOVERS, 1)] = row


def fill_holes(lineages: Lineages, times: Floats, holes: Ints, movers: Ints, counts: Ints) -> None:
    """Move each of the listed living rows into a hole."""
    x, y, indices = lineages.places
    for number in range(cuda.grid(1), counts[HOLES], cuda.gridsize(1)):
        hole = holes[number]
        row = movers[number]
        x[hole], y[hole], indices[hole], times[hole] = x[row], y[row], indices[row], times[row]
        copy_row(lineages.labels, row, u64(hole))
