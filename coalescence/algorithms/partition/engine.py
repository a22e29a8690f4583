"""The loop that runs a region, and the three steps that each algorithm provides for it."""

from typing import Any, NamedTuple

from coalescence.algorithms.ledger import Journal, has_room
from coalescence.algorithms.migrants import pack, time_of, unpack
from coalescence.algorithms.regions import region_of
from coalescence.kernels.jit import Ints, Records, i64, kernel, polymorphic, u64
from coalescence.kernels.random import draw
from coalescence.model.parents import Place
from coalescence.model.world import World

CRAMPED = -1.0  # in place of a time: the engine needs larger arrays


class Border(NamedTuple):
    cuts: Records
    region: int
    key: u64  # of the region's random stream


class Post(NamedTuple):
    inbox: Ints  # migrants, in time order
    outbox: Ints
    used: Ints  # of each


@polymorphic
def next_time(engine: Any, world: World, event: u64) -> float:
    """When the next event is due, unless a migrant comes first. Asking twice gives the same answer."""
    raise NotImplementedError


@polymorphic
def depart(engine: Any, world: World, journal: Journal, event: u64) -> tuple[int, Place, bool]:
    """Carry out the first half of that event: its lineage is then nowhere.

    Returns its row, or −1 if nothing happened; where it goes; and whether it is known to coalesce there.
    """
    raise NotImplementedError


@polymorphic
def arrive(engine: Any, world: World, journal: Journal, row: int, end: Place, coalesces: bool, event: u64) -> None:
    """Put a lineage in its place. If it coalesces there, its row ends."""
    raise NotImplementedError


@kernel
def run_region(
    engine: Any, world: World, border: Border, post: Post, journal: Journal, until: float, steps: int
) -> float:
    """Take in the inbox, and carry out the events before `until`. Returns when the next thing is due.

    It stops early after that many steps, and when the outbox or the journal is full.
    """
    clock, ledger, free = engine.clock[0], engine.ledger, engine.free
    while True:
        event = draw(border.key, clock["draws"] + u64(1))
        time = next_time(engine, world, event)
        immigrating = post.used[0] < len(post.inbox) and time_of(post.inbox, post.used[0]) <= time
        if immigrating:
            time = time_of(post.inbox, post.used[0])
        full = post.used[1] == len(post.outbox) or not has_room(journal, len(world.thresholds))
        if time == CRAMPED or full or steps == 0 or (time >= until and not immigrating):
            return time
        steps -= 1
        # A migrant uses up the draw too: it has been seen to be late, so it is no longer a fair one.
        clock["draws"] += u64(1)
        clock["time"] = time
        if immigrating:
            row = i64(free[clock["remaining"]] if len(free) else 0)
            end, coalesces = unpack(ledger, row, post.inbox, post.used[0]), False
            post.used[0] += 1
            clock["remaining"] += 1
        else:
            row, end, coalesces = depart(engine, world, journal, event)
            if row < 0:
                continue
        if ledger.rates[row] and region_of(border.cuts, end[0], end[1], end[2]) == border.region:
            arrive(engine, world, journal, row, end, coalesces, event)
        elif ledger.rates[row]:
            pack(ledger, row, time, end, post.outbox, post.used[1])
            post.used[1] += 1
        if ledger.rates[row] == 0:
            clock["remaining"] -= 1
            if len(free):
                free[clock["remaining"]] = row
