"""The compiled loop, built round one model's functions.

A coordinate is moved on only when something needs it. A jump commits it, which moves it on for good. A clock only
borrows it: it is moved on for a moment, and then put back.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from coalescence.forward.compiling import compiled, lean, lean_helper
from coalescence.forward.jumps.graph import (
    CHANGED,
    CONSULTED,
    CONSULTS_ALL,
    IS_BOUND,
    KIND,
    NUMBER,
    READ,
    RESCHEDULED,
    Graph,
)
from coalescence.forward.jumps.queue import WIDTH, Queue, reschedule, soonest
from coalescence.kernels.jit import Floats, Ints, Records, inline
from coalescence.kernels.machine import prefetch

Function = Callable[..., Any]

# A poll takes one time from the queue. `faulty` is a process whose clock gave a bad wait, or −1.
STATUS = np.dtype([("time", "f8"), ("polls", "i8"), ("jumps", "i8"), ("faulty", "i8")], align=True)


# What is kept for each coordinate: when it was committed, whether it is on loan, and its rows in `watchers`.
COORDINATE_STATUS = np.dtype([("committed", "f8"), ("watchers", "i4"), ("watched", "i2"), ("lent", "?")], align=True)


class Machine(NamedTuple):
    """All the arrays of a running system."""

    state: Records
    statuses: Records
    saved: Records  # the coordinates as they were committed, while they are on loan to a clock
    loans: Ints  # their numbers
    queue: Queue
    graph: Graph
    watchers: Ints  # rows of `totals`, by coordinate
    watcher_kinds: Ints  # the processor that each row of `totals` belongs to
    totals: Floats
    status: Records


@inline
def _span(graph: Graph, start: int, which: int) -> slice:
    """The slice of the entries that holds one of a process's lists."""
    return slice(start + graph.entries[start + which], start + graph.entries[start + which + 1])


class Loop(NamedTuple):
    """The compiled functions that run one model."""

    schedule_all: Function
    poll: Function
    commit_all: Function


def _by_kind(functions: tuple[Function, ...]) -> Any:
    """One compiled function, whose first argument chooses among these."""
    last = compiled(functions[-1])
    kind = len(functions) - 1
    if kind == 0:
        return lean_helper(lambda _, arguments: last(*arguments))
    others = _by_kind(functions[:-1])

    def call(chosen: int, arguments: Any) -> Any:
        return last(*arguments) if chosen == kind else others(chosen, arguments)

    return lean_helper(call)


def _ignore(coordinate: Any, duration: float, totals: Floats) -> None:
    """The processor of a model that has none."""


@functools.lru_cache(32)
def build_loop(
    flow: Function, clocks: tuple[Function, ...], kernels: tuple[Function, ...], processors: tuple[Function, ...]
) -> Loop:
    """Compile the loop for a model's flow, clocks, kernels and processors."""
    move = compiled(flow)
    ask = _by_kind(clocks)
    jump = _by_kind(kernels)
    process = _by_kind(processors or (_ignore,))

    @lean_helper
    def commit(machine: Machine, coordinate: int, now: float) -> None:
        """Move a coordinate on to now for good, and show its path to the processors that watch it."""
        status = machine.statuses[coordinate]
        duration = now - status["committed"]
        if duration > 0.0:
            for row in machine.watchers[status["watchers"] : status["watchers"] + status["watched"]]:
                process(machine.watcher_kinds[row], (machine.state[coordinate], duration, machine.totals[row]))
            move(machine.state[coordinate], duration)
            status["committed"] = now

    @lean_helper
    def lend(machine: Machine, coordinate: int, now: float, loans: int) -> int:
        """Bring a coordinate up to date for a moment. A copy is kept, since flowing back may not be exact."""
        status = machine.statuses[coordinate]
        if status["lent"] or status["committed"] == now:
            return loans
        machine.saved[loans] = machine.state[coordinate]
        machine.loans[loans] = coordinate
        status["lent"] = True
        move(machine.state[coordinate], now - status["committed"])
        return loans + 1

    @lean_helper
    def schedule(machine: Machine, number: int, now: float, random: np.random.Generator) -> None:
        """Ask a process's clock for its next time, and put that in the queue."""
        start = machine.graph.starts[number]
        entries = machine.graph.entries
        arguments = machine.state, entries[_span(machine.graph, start, READ)], entries[start + NUMBER], random
        wait, entries[start + IS_BOUND] = ask(entries[start + KIND], arguments)
        if not wait >= 0.0:
            machine.status[0]["faulty"] = number
            wait = np.inf
        reschedule(machine.queue, number, now + wait)

    @lean
    def schedule_all(machine: Machine, random: np.random.Generator) -> None:
        for number in range(len(machine.graph.starts)):
            schedule(machine, number, machine.status[0]["time"], random)

    @lean
    def commit_all(machine: Machine) -> None:
        for coordinate in range(len(machine.state)):
            commit(machine, coordinate, machine.status[0]["time"])

    @lean
    def poll(machine: Machine, random: np.random.Generator, until: float, polls: int) -> None:
        """Take so many times from the queue, and at each make the jump or ask the clock again."""
        status = machine.status[0]
        graph = machine.graph
        queue = machine.queue
        entries = graph.entries
        times = queue.times
        for _ in range(polls):
            now = times[len(times) - 1]  # the queue's root
            loans = 0
            if now > until or now == np.inf or status["faulty"] >= 0:
                return
            number = soonest(queue)
            status["time"] = now
            status["polls"] += 1
            # The runner-up will probably be next, so its memory is fetched in stages while this one is dealt with.
            reschedule(queue, number, np.inf)
            start = graph.starts[number]
            following = min(soonest(queue), len(graph.starts) - 1)
            prefetch(graph.starts, following)
            prefetch(times, following)
            prefetch(times, queue.layers[1] + following // WIDTH)

            # If the clock gave only a bound, there is no jump, and it is just asked again.
            jumping = not entries[start + IS_BOUND]
            changed = entries[_span(graph, start, CHANGED)]
            if jumping:
                for coordinate in changed:
                    commit(machine, coordinate, now)
            # Whatever else the clocks will read is only borrowed.
            for coordinate in entries[_span(graph, start, CONSULTED if jumping else READ)]:
                loans = lend(machine, coordinate, now, loans)
            if jumping and entries[start + CONSULTS_ALL]:
                for coordinate in range(len(machine.state)):
                    loans = lend(machine, coordinate, now, loans)
            if jumping:
                status["jumps"] += 1
                jump(entries[start + KIND], (machine.state, changed, entries[start + NUMBER], random))

            ahead = graph.starts[following]
            for line in range(-2, 4):  # the cache lines round the runner-up's entry, each with 16 numbers
                prefetch(entries, ahead + 16 * line)
            if jumping:  # ask again the clocks that it has upset
                for other in entries[_span(graph, start, RESCHEDULED)]:
                    if other != number:
                        schedule(machine, other, now, random)
            for coordinate in entries[_span(graph, ahead, READ)][:8]:  # the first that the runner-up will read
                prefetch(machine.state, coordinate)
                prefetch(machine.statuses, coordinate)
            schedule(machine, number, now, random)
            for loan in range(loans):  # put back the coordinates that were only looked at
                machine.state[machine.loans[loan]] = machine.saved[loan]
                machine.statuses[machine.loans[loan]]["lent"] = False

    return Loop(schedule_all, poll, commit_all)
