"""The random words that the Independent algorithm uses along one lineage's path, for dieharder."""

import sys

import numba
import numpy as np

from coalescence.kernels.poisson import next_event
from coalescence.kernels.random import draw, prime, stream
from coalescence.model.jumps import JumpTable, Shape, build_jumps
from coalescence.model.parents import draw_parent, next_proposal
from coalescence.model.plane import Plane

RESTART = 1e11  # in model time: beyond it a float's steps would start to show


@numba.njit
def _trace(plane: Plane, key: np.uint64, x: int, y: int, time: float, words: np.ndarray) -> tuple[int, int, float]:
    for position in range(0, len(words), 2):
        time, event = next_event(prime(key, x, y, 0), 0.5, time)
        # The event's key itself is not uniform, by design: what is drawn from it must be.
        words[position], words[position + 1] = draw(event, 0), next_proposal(event)
        x, y, _ = draw_parent(plane, x, y, event)
    return x, y, time


def write_forever(moving: bool, seed: int) -> None:
    jumps: JumpTable = build_jumps(Shape(10.0 if moving else 0.0))
    x, y, time, words = 0, 0, 0.0, np.empty(1 << 16, np.uint64)
    try:
        while True:
            x, y, time = _trace(Plane(jumps), stream(seed, 0), x, y, time, words)
            sys.stdout.buffer.write(words.data)
            if time > RESTART:
                seed, time = seed + 1, 0.0
    except BrokenPipeError:
        sys.stdout = None
