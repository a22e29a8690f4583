"""The loop that runs a region, and the three steps that each algorithm provides for it.

An `engine` is a region's arrays: a `ListedRegion` or a `CountedRegion`.
"""

from typing import Any, NamedTuple

from coalescence.algorithms.common.bookkeeping import RecordBuffer, has_room
from coalescence.backends.mpi.cuts import region_of
from coalescence.backends.mpi.migrants import pack, time_of, unpack
from coalescence.kernels.jit import Ints, Records, i64, kernel, polymorphic, u64
from coalescence.kernels.random import draw
from coalescence.model.dispersal.parents import Place
from coalescence.model.rules import Rules

TAKEN_IN, SENT_OUT = range(2)
NEEDS_ROOM = -1.0  # in place of a time: the engine needs larger arrays


class Border(NamedTuple):
    """Where the regions are divided, and which of them this is."""

    cuts: Records
    region: int
    key: u64  # of the region's random stream


class Migrants(NamedTuple):
    """The lineages that come into a region, and those that leave it."""

    inbox: Ints  # migrants, in time order
    outbox: Ints
    used: Ints  # [TAKEN_IN] of the inbox, and [SENT_OUT] into the outbox


@polymorphic
def next_time(engine: Any, rules: Rules, event: u64) -> float:
    """When the next event is due, unless a migrant comes first. Asking twice gives the same answer."""
    raise NotImplementedError


@polymorphic
def depart(engine: Any, rules: Rules, buffer: RecordBuffer, event: u64) -> tuple[int, Place, bool]:
    """Carry out the first half of that event: its lineage is then nowhere.

    Returns its row, or −1 if nothing happened; where it goes; and whether it is known to coalesce there.
    """
    raise NotImplementedError


@polymorphic
def arrive(engine: Any, rules: Rules, buffer: RecordBuffer, row: int, end: Place, coalesces: bool, event: u64) -> None:
    """Put a lineage in its place. If it coalesces there, its row ends."""
    raise NotImplementedError


@kernel
def run_region(
    engine: Any, rules: Rules, border: Border, migrants: Migrants, buffer: RecordBuffer, until: float, steps: int
) -> float:
    """Take in the inbox, and carry out the events before `until`. Returns when the next thing is due.

    It stops early after that many steps, and when the outbox or the buffer is full.
    """
    clock = engine.clock[0]
    labels = engine.labels
    free = engine.free
    while True:
        event = draw(border.key, clock["draws"] + u64(1))
        time = next_time(engine, rules, event)
        taken_in, sent_out = migrants.used[TAKEN_IN], migrants.used[SENT_OUT]
        immigrating = taken_in < len(migrants.inbox) and time_of(migrants.inbox, taken_in) <= time
        if immigrating:
            time = time_of(migrants.inbox, taken_in)
        full = sent_out == len(migrants.outbox) or not has_room(buffer, len(rules.thresholds))
        if time == NEEDS_ROOM or full or steps == 0 or (time >= until and not immigrating):
            return time
        steps -= 1
        # A migrant uses up the draw too: it has been seen to be late, so it is no longer a fair one.
        clock["draws"] += u64(1)
        clock["time"] = time
        if immigrating:
            row = i64(free[clock["remaining"]] if len(free) else 0)
            end = unpack(labels, row, migrants.inbox, taken_in)
            coalesces = False
            migrants.used[TAKEN_IN] += 1
            clock["remaining"] += 1
        else:
            row, end, coalesces = depart(engine, rules, buffer, event)
            if row < 0:
                continue

        # The lineage arrives in this region, or leaves for another. A row that ends or leaves is free again.
        if labels.rate_counts[row] and region_of(border.cuts, end[0], end[1], end[2]) == border.region:
            arrive(engine, rules, buffer, row, end, coalesces, event)
        elif labels.rate_counts[row]:
            pack(labels, row, time, end, migrants.outbox, sent_out)
            migrants.used[SENT_OUT] += 1
        if labels.rate_counts[row] == 0:
            clock["remaining"] -= 1
            if len(free):
                free[clock["remaining"]] = row
