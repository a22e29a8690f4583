"""Walker's alias method: a draw from any table of weights in constant time."""

from typing import NamedTuple

import numpy as np

from coalescence.kernels.jit import Floats, Ints, Records, i64, inline, kernel, u64
from coalescence.kernels.machine import multiply, select

# Below its threshold a slot gives its own outcome, and otherwise the other.
SLOT = np.dtype([("threshold", "u8"), ("own", "i4"), ("other", "i4")], align=True)


class AliasRows(NamedTuple):
    """Many alias tables, end to end."""

    starts: Ints
    slots: Records


@inline
def draw_among(slots: Records, start: int, count: int, bits: u64) -> int:
    """Draw an outcome from the alias table that has `count` slots from `start` on."""
    position, rest = multiply(bits, u64(count))  # the high word picks a slot, and the low one decides within it
    slot = slots[u64(start) + position]
    own = u64(i64(slot["own"]))
    other = u64(i64(slot["other"]))
    return i64(select(rest >= slot["threshold"], other, own))


@inline
def draw_outcome(rows: AliasRows, row: int, bits: u64) -> int:
    """Draw one of a row's outcomes, in proportion to its weight."""
    start = rows.starts[u64(row)]
    return draw_among(rows.slots, start, rows.starts[u64(row + 1)] - start, bits)


@kernel
def _pair_up(rows: AliasRows, shares: Floats, outcomes: Ints, stack: Ints) -> None:
    """Vose's construction. Light slots fill the stack from its bottom, and heavy ones from its top."""
    for row in range(len(rows.starts) - 1):
        start, stop = rows.starts[row], rows.starts[row + 1]
        total = 0.0
        for entry in range(start, stop):
            total += shares[entry]
        light = 0
        heavy = len(stack)
        for entry in range(start, stop):
            shares[entry] = shares[entry] / total * (stop - start)
            rows.slots[entry]["own"] = rows.slots[entry]["other"] = outcomes[entry]
            if shares[entry] < 1.0:
                stack[light] = entry
                light += 1
            else:
                heavy -= 1
                stack[heavy] = entry
        # A heavy slot fills up a light one, and may become light by that.
        while light > 0 and heavy < len(stack):
            small = stack[light - 1]
            large = stack[heavy]
            rows.slots[small]["threshold"] = u64(shares[small] * 2.0**64)
            rows.slots[small]["other"] = outcomes[large]
            shares[large] = (shares[large] + shares[small]) - 1.0
            if shares[large] < 1.0:
                stack[light - 1] = large
                heavy += 1
            else:
                light -= 1


def alias_rows(starts: Ints, weights: Floats, outcomes: Ints) -> AliasRows:
    """Tables for rows in compressed sparse form. A row with no weight must never be drawn from."""
    rows = AliasRows(starts.astype(np.int64), np.zeros(len(weights), SLOT))
    stack = np.empty(np.diff(starts).max(initial=0), np.int64)
    _pair_up(rows, weights.astype(np.float64), outcomes.astype(np.int32, copy=False), stack)
    return rows
