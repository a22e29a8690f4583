"""A heap of each process's next time, in which any of them can be moved."""

from typing import NamedTuple

import numpy as np

from coalescence.forward.compiling import lean
from coalescence.kernels.jit import Floats, Ints

BRANCHES = 4


class Queue(NamedTuple):
    times: Floats  # by node
    processes: Ints  # by node
    nodes: Ints  # by process


def empty_queue(count: int) -> Queue:
    return Queue(np.full(count, np.inf), np.arange(count), np.arange(count))


@lean
def reschedule(queue: Queue, process: int, time: float) -> None:
    times, processes, nodes = queue
    node = nodes[process]
    while True:
        other = (node - 1) // BRANCHES
        if node == 0 or times[other] <= time:
            other = first = BRANCHES * node + 1
            for child in range(first + 1, min(first + BRANCHES, len(times))):
                other = child if times[child] < times[other] else other
            if other >= len(times) or time <= times[other]:
                break
        times[node], processes[node] = times[other], processes[other]
        nodes[processes[node]], node = node, other
    times[node], processes[node], nodes[process] = time, process, node
