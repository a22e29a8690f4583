"""The compiled loop, built round one model's functions."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from coalescence.forward.compiling import compiled, lean
from coalescence.forward.jumps.graph import Graph, Lists
from coalescence.forward.jumps.queue import Queue, reschedule
from coalescence.kernels.jit import Flags, Floats, Ints, Records

Function = Callable[..., Any]

STATUS = np.dtype([("time", "f8"), ("polls", "i8"), ("jumps", "i8"), ("faulty", "i8")], align=True)


class Machine(NamedTuple):
    state: Records
    saved: Records  # the coordinates as they were committed, while they are on loan to a clock
    committed: Floats  # when
    lent: Flags
    loans: Ints
    queue: Queue
    is_bound: Flags
    graph: Graph
    kinds: Ints  # of the processes
    firsts: Ints  # each kind's first process
    watchers: Lists  # for each coordinate, its rows of `totals`
    watcher_kinds: Ints
    totals: Floats
    status: Records


class Loop(NamedTuple):
    schedule_all: Function
    poll: Function
    commit_all: Function


def _by_kind(functions: tuple[Function, ...]) -> Any:
    """One compiled function, whose first argument chooses among these."""
    own, kind = compiled(functions[-1]), len(functions) - 1
    if kind == 0:
        return lean(lambda _, arguments: own(*arguments))
    others = _by_kind(functions[:-1])
    return lean(lambda chosen, arguments: own(*arguments) if chosen == kind else others(chosen, arguments))


def _ignore(coordinate: Any, duration: float, totals: Floats) -> None:
    pass


@functools.lru_cache(32)
def build_loop(
    flow: Function, clocks: tuple[Function, ...], kernels: tuple[Function, ...], processors: tuple[Function, ...]
) -> Loop:
    move, ask, jump, process = compiled(flow), _by_kind(clocks), _by_kind(kernels), _by_kind(processors or (_ignore,))

    @lean
    def commit(machine: Machine, coordinate: int, now: float) -> None:
        duration, watchers = now - machine.committed[coordinate], machine.watchers
        if duration > 0.0:
            for row in watchers.items[watchers.starts[coordinate] : watchers.starts[coordinate + 1]]:
                process(machine.watcher_kinds[row], (machine.state[coordinate], duration, machine.totals[row]))
            move(machine.state[coordinate], duration)
            machine.committed[coordinate] = now

    @lean
    def lend(machine: Machine, coordinate: int, now: float, loans: int) -> int:
        """Bring a coordinate up to date for a moment. A copy is kept, since flowing back may not be exact."""
        if machine.lent[coordinate] or machine.committed[coordinate] == now:
            return loans
        machine.saved[loans], machine.loans[loans], machine.lent[coordinate] = (
            machine.state[coordinate],
            coordinate,
            True,
        )
        move(machine.state[coordinate], now - machine.committed[coordinate])
        return loans + 1

    @lean
    def schedule(machine: Machine, number: int, now: float, random: np.random.Generator) -> None:
        kind, read = machine.kinds[number], machine.graph.read
        needed = read.items[read.starts[number] : read.starts[number + 1]]
        wait, machine.is_bound[number] = ask(kind, (machine.state, needed, number - machine.firsts[kind], random))
        if not wait >= 0.0:
            machine.status[0]["faulty"], wait = number, np.inf
        reschedule(machine.queue, number, now + wait)

    @lean
    def schedule_all(machine: Machine, random: np.random.Generator) -> None:
        for number in range(len(machine.kinds)):
            schedule(machine, number, machine.status[0]["time"], random)

    @lean
    def commit_all(machine: Machine) -> None:
        for coordinate in range(len(machine.state)):
            commit(machine, coordinate, machine.status[0]["time"])

    @lean
    def poll(machine: Machine, random: np.random.Generator, until: float, polls: int) -> None:
        status, (read, changed, rescheduled, consulted, consults_all) = machine.status[0], machine.graph
        for _ in range(polls):
            now, number, loans = machine.queue.times[0], machine.queue.processes[0], 0
            if now > until or now == np.inf or status["faulty"] >= 0:
                return
            status["time"] = now
            status["polls"] += 1
            if machine.is_bound[number]:
                for coordinate in read.items[read.starts[number] : read.starts[number + 1]]:
                    loans = lend(machine, coordinate, now, loans)
                schedule(machine, number, now, random)
            else:
                status["jumps"] += 1
                kind, needed = machine.kinds[number], changed.items[changed.starts[number] : changed.starts[number + 1]]
                for coordinate in needed:
                    commit(machine, coordinate, now)
                for coordinate in consulted.items[consulted.starts[number] : consulted.starts[number + 1]]:
                    loans = lend(machine, coordinate, now, loans)
                for coordinate in range(len(machine.state) if consults_all[number] else 0):
                    loans = lend(machine, coordinate, now, loans)
                jump(kind, (machine.state, needed, number - machine.firsts[kind], random))
                for other in rescheduled.items[rescheduled.starts[number] : rescheduled.starts[number + 1]]:
                    schedule(machine, other, now, random)
            for loan in range(loans):
                machine.state[machine.loans[loan]], machine.lent[machine.loans[loan]] = machine.saved[loan], False

    return Loop(schedule_all, poll, commit_all)
