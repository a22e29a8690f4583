"""Each process's next time, under a tree of minima.

Unlike a heap it never moves anything, so neighbouring processes share their cache lines, and their ancestors.
"""

from typing import NamedTuple

import numpy as np

from coalescence.forward.compiling import lean
from coalescence.kernels.jit import Floats, Ints

WIDTH = 8  # times in a cache line


class Queue(NamedTuple):
    times: Floats  # level by level, from the processes up to the root, which is the last
    levels: Ints  # where each starts


def empty_queue(count: int) -> Queue:
    sizes = [-(-count // WIDTH) * WIDTH]
    while sizes[-1] > WIDTH:
        sizes.append(-(-sizes[-1] // WIDTH**2) * WIDTH)
    spare = np.full(sum(sizes) + 1 + WIDTH, np.inf)
    return Queue(spare[-spare.ctypes.data // 8 % WIDTH :][: sum(sizes) + 1], np.cumsum([0, *sizes]))


@lean
def reschedule(queue: Queue, process: int, time: float) -> None:
    times, node = queue.times, process
    for level in range(len(queue.levels) - 1):
        own = np.uint64(queue.levels[level] + node)
        if times[own] == time:
            return
        times[own], first, node = time, own // np.uint64(WIDTH) * np.uint64(WIDTH), node // WIDTH
        for child in range(WIDTH):
            time = min(time, times[first + np.uint64(child)])
    times[len(times) - 1] = time


@lean
def soonest(queue: Queue) -> int:
    times, node = queue.times, 0
    for level in range(len(queue.levels) - 2, -1, -1):
        first, chosen = np.uint64(queue.levels[level] + node * WIDTH), 0
        for child in range(WIDTH - 1, -1, -1):
            chosen = child if times[first + np.uint64(child)] == times[len(times) - 1] else chosen
        node = node * WIDTH + chosen
    return node
