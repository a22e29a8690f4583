"""Each process's next time, under a tree of minima.

Unlike a heap it never moves anything, so neighbouring processes share their cache lines, and their ancestors.
"""

from typing import NamedTuple

import numpy as np

from coalescence.kernels.counts import divide_up
from coalescence.kernels.jit import Floats, Ints, aligned_zeros, i64, inline, u64
from coalescence.kernels.machine import select

WIDTH = 8  # times in a cache line


class Queue(NamedTuple):
    """A tree in which each node has the least of eight times below it."""

    times: Floats  # layer by layer, from the processes up to the root, which is the last
    layers: Ints  # where each starts
    winners: Ints  # which time of each cache line is the least. So few bytes stay in the cache, where times may not.


def empty_queue(count: int) -> Queue:
    """A queue for so many processes, none of which is due."""

    def in_whole_lines(times: int) -> int:
        return divide_up(times, WIDTH) * WIDTH

    sizes = [in_whole_lines(count)]
    while sizes[-1] > WIDTH:  # a layer has one time for each line of the layer below
        sizes.append(in_whole_lines(sizes[-1] // WIDTH))
    times = aligned_zeros(sum(sizes) + 1, np.float64)
    times.fill(np.inf)
    return Queue(times, np.cumsum([0, *sizes]), np.zeros(sum(sizes) // WIDTH, np.uint8))


@inline
def reschedule(queue: Queue, process: int, time: float) -> None:
    """Set a process's time, and mend the minima above it."""
    times = queue.times
    node = u64(process)
    for layer in range(u64(len(queue.layers) - 1)):
        position = u64(queue.layers[layer]) + node
        if times[position] == time:
            return
        times[position] = time

        # The least time of its cache line goes on to the layer above.
        line = position // u64(WIDTH)
        node = node // u64(WIDTH)
        time = times[line * u64(WIDTH)]
        winner = u64(0)
        for child in range(u64(1), u64(WIDTH)):
            other = times[line * u64(WIDTH) + child]
            winner = select(other < time, u64(child), winner)
            time = min(time, other)
        queue.winners[line] = winner
    times[len(times) - 1] = time


@inline
def soonest(queue: Queue) -> int:
    """The process whose time is the least."""
    node = u64(0)
    for layer in range(len(queue.layers) - 2, -1, -1):
        # Go down to the child that holds the least time.
        first_group = u64(queue.layers[u64(layer)]) // u64(WIDTH)
        node = node * u64(WIDTH) + queue.winners[first_group + node]
    return i64(node)
