"""A kernel as one alias table over a square of jumps, so that 32 bits and one look nearly always settle a jump."""

import functools
from typing import NamedTuple

import numpy as np

from coalescence.frozen.dispersal import JUMP_GRID_BITS, JUMP_GRID_FAR_SHARE
from coalescence.kernels.draws.alias import alias_rows
from coalescence.kernels.jit import Ints, Words, u64
from coalescence.model.dispersal.jumps import Shape, masses, reach_for

FAR = 0  # the square's corner stands for all jumps beyond it


class JumpGrid(NamedTuple):
    """An alias table of jumps. A jump's code is dy above dx, each counted from the corner, and is also its slot."""

    shape: Shape
    bits: int  # of the square's side
    entries: Ints  # the leading bits of a slot's threshold, above its other code
    thresholds: Words  # whole


@functools.lru_cache(8)
def jump_grid(shape: Shape) -> JumpGrid:
    """Build a kernel's grid of jumps."""
    most_reach = 2 ** (JUMP_GRID_BITS - 1) - 1
    needed_reach = reach_for(shape, JUMP_GRID_FAR_SHARE, most_reach)
    bits = max(needed_reach.bit_length() + 1, 2)  # one more for the sign
    reach = 2 ** (bits - 1) - 1
    cells, beyond = masses(shape, reach)
    steps = np.abs(np.arange(-reach, reach + 1))
    # One more row and column, with no weight, make the side a power of two.
    weights = np.pad(cells[np.ix_(steps, steps)], ((1, 0), (1, 0))).ravel()
    weights[FAR] = max(beyond[reach], 0.0)
    slots = alias_rows(np.array([0, len(weights)]), weights, np.arange(len(weights))).slots
    code_bits = u64(2 * bits)
    leading_bits = slots["threshold"] >> (u64(32) + code_bits)  # as many as fit into a word beside a code
    entries = (leading_bits << code_bits).astype(np.uint32) | slots["other"].astype(np.uint32)
    return JumpGrid(shape, bits, entries, slots["threshold"].copy())
