"""The compiled loops that apply a user's function. Each total is built by one thread, in the order of the rows."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from coalescence.forward.compiling import compiled, lean
from coalescence.forward.space.shapes import Axes
from coalescence.kernels.jit import Floats, Ints, Records, kernel, u64


@kernel
def _scatter(keys: Ints, values: Ints, cursors: Ints, listed: Ints) -> None:
    """Write each value at its key's cursor in `listed`, and move that cursor on."""
    for pair in range(u64(len(keys))):
        key = u64(keys[pair])
        listed[u64(cursors[key])] = values[pair]
        cursors[key] += 1


def _grouped(keys: Ints, values: Ints, count: int) -> tuple[Ints, Ints]:
    """The values in order of their keys, which are below `count`, and where each key's start."""
    starts = np.append(0, np.cumsum(np.bincount(keys, minlength=count)))
    listed = np.empty_like(values)
    _scatter(keys, values, starts.copy(), listed)
    return starts, listed


def neighbour_lists(members: Ints, others: Ints, count: int, other_count: int) -> tuple[Ints, Ints]:
    """Where each member's list starts, and the lists of its others.

    Each is in ascending order, so that no sum depends on the order in which an index found them.
    """
    # Grouping by the others, and then by the members, leaves each member's others in order.
    starts, by_other = _grouped(others, members, other_count)
    return _grouped(by_other, np.repeat(np.arange(other_count), np.diff(starts)), count)


@functools.lru_cache(256)
def fold_rows(function: Callable[..., None]) -> Any:
    """A compiled loop that calls `function` on each row, with the totals of the row's owner."""
    add = compiled(function)

    @lean
    def fold(totals: Records, rows: Records, owners: Ints, world: Records) -> None:
        for row in range(len(rows)):
            add(totals[owners[row]], rows[row], world[0])

    return fold


class Pairs(NamedTuple):
    """The individuals whose totals are wanted, and the neighbours of each."""

    mine: Records
    theirs: Records
    lists: tuple[Ints, Ints]  # where each of mine starts, and the rows of theirs that it meets
    skips_self: bool
    axes: Axes


@functools.lru_cache(256)
def fold_pairs(function: Callable[..., None]) -> Any:
    """A compiled loop that calls `function` on each of a span of rows, with each of its neighbours."""
    add = compiled(function)

    @lean
    def fold(totals: Records, pairs: Pairs, span: tuple[int, int], offset: Floats, world: Records) -> None:
        mine, theirs, (starts, neighbours), skips_self, axes = pairs
        for row in range(span[0], span[1]):
            total = totals[row]
            me = mine[row]
            for number in neighbours[starts[row] : starts[row + 1]]:
                if skips_self and number == row:
                    continue
                other = theirs[u64(number)]
                for axis in range(len(axes)):
                    step = other["position"][axis] - me["position"][axis]
                    if abs(step) > 0.5 * axes[axis]:  # the other way round is shorter
                        step -= axes[axis] if step > 0.0 else -axes[axis]
                    offset[axis] = step
                add(total, me, other, offset, world[0])

    return fold
