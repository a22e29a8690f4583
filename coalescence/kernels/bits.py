"""Small operations on the bits of a word, by name.

A word of 64 bits can be a set of the numbers from 0 to 63. A word of 32 bits can be two halves of 16, and the functions
for those take a number or a vector alike.
"""

from typing import Any

from coalescence.kernels.jit import inline, u64
from coalescence.kernels.machine import trailing_zeros


@inline
def take_lowest(members: u64) -> tuple[u64, u64]:
    """The lowest member of a set that is not empty, and the set without it."""
    return trailing_zeros(members), members & (members - u64(1))


@inline
def set_of(member: u64) -> u64:
    """The set with only this member."""
    return u64(1) << member


@inline
def upper_half(word: Any) -> Any:
    return word >> 16


@inline
def lower_half(word: Any) -> Any:
    return word & 0xFFFF


@inline
def joined_words(high: int, low: int) -> u64:
    """Two words of 32 bits as one of 64."""
    return u64(high) << u64(32) | u64(low)


@inline
def low_bits(count: int) -> int:
    """The mask of the lowest so many bits."""
    return (1 << count) - 1
