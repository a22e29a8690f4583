"""Arithmetic on counts, and on runs of items that are stored end to end."""

import numpy as np

from coalescence.kernels.jit import Floats, Ints, outline, u64


def divide_up(count: int, size: int) -> int:
    """The quotient rounded up, which is how many groups of this size it takes to hold so many items."""
    return (count + size - 1) // size


def run_starts(lengths: Ints) -> Ints:
    """Where each run starts, if runs of these lengths are put end to end.

    >>> run_starts(np.array([2, 3, 1]))
    array([0, 2, 5])
    """
    starts: Ints = np.cumsum(lengths, dtype=np.int64) - lengths
    return starts


def ranks_within(lengths: Ints) -> Ints:
    """Each item's position within its run, for runs of these lengths.

    >>> ranks_within(np.array([2, 3, 1]))
    array([0, 1, 0, 1, 2, 0])
    """
    return np.arange(lengths.sum()) - np.repeat(run_starts(lengths), lengths)


def joined_ranges(firsts: Ints, lengths: Ints) -> Ints:
    """The numbers of several ranges, end to end.

    >>> joined_ranges(np.array([10, 40]), np.array([2, 3]))
    array([10, 11, 40, 41, 42])
    """
    numbers: Ints = np.repeat(firsts, lengths) + ranks_within(lengths)
    return numbers


@outline
def first_reaching(sums: Floats, low: int, high: int, wanted: float) -> int:
    """The first position from `low` to `high` at which a running sum has reached `wanted`, by bisection."""
    while low < high:
        middle = (low + high) >> 1
        is_before = sums[u64(middle)] < wanted
        low = middle + 1 if is_before else low
        high = high if is_before else middle
    return low
