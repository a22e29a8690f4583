"""Counter-based randomness: every number is a hash of a key and a counter, so there is no state to share."""

import functools
from typing import Any

import numpy as np

from coalescence.kernels.jit import i64, inline, u64
from coalescence.kernels.machine import multiply

# Large odd factors. The first is 2⁶⁴ ÷ the golden ratio, whose multiples spread most evenly.
GOLDEN = u64(0x9E3779B97F4A7C15)
_FOLD = u64(0x8BB84B93962EACC9)
_X = u64(0xD1342543DE82EF95)
_Y = u64(0xA0761D6478BD642F)


@inline
def mix(word: u64) -> u64:
    """The splitmix64 finaliser, a bijection in which every bit of input flips half of the output."""
    word = (word ^ (word >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> u64(27))) * u64(0x94D049BB133111EB)
    return word ^ (word >> u64(31))


@inline
def draw(key: u64, counter: int | u64) -> u64:
    """64 random bits: one step of wyrand. The key must be well mixed, and the result is a key in turn.

    Each random choice that is made from one key has a counter of its own, as in `draw(key, FOR_WAIT)`. The values of
    those counters mean nothing, but changing one changes what a seed gives.

    Counters that differ by an exact multiple of 2⁴¹ give slightly correlated bits, which no run can notice.
    """
    state = key + u64(counter) * GOLDEN
    high, low = multiply(state, state ^ _FOLD)
    return high ^ low


@inline
def fresh_key(key: u64) -> u64:
    """The key for the next attempt or step. It takes the counter 1, which no choice from this key may then use."""
    return draw(key, 1)


@inline
def prime(key: u64, x: int, y: int, index: int) -> u64:
    """The key of one place's own random numbers."""
    return draw(key + u64(i64(x)) * _X + u64(i64(y)) * _Y, index)


@inline
def below(bits: u64, bound: int) -> int:
    """Draw a uniform integer from 0 to `bound` − 1."""
    return i64(multiply(bits, u64(bound))[0])


@inline
def unit(bits: u64) -> float:
    """Draw a uniform value in (0, 1]."""
    return (i64(bits >> u64(11)) + 1) * 2.0**-53


@inline
def happens(bits: u64, threshold: u64) -> bool:
    """Draw whether something happens, given the `threshold` of its probability."""
    # Integers, so that a chance of 1e-12 keeps its precision. 63 bits, so that a chance of 1 fits.
    return bool(bits >> u64(1) < threshold)


def threshold(probability: float) -> u64:
    """A probability in the form that `happens` takes."""
    return u64(round(probability * 2.0**63))


@inline
def chance_of(threshold: Any) -> Any:
    """The probability that a threshold stands for. It takes an array of them too."""
    return threshold * 2.0**-63


@functools.lru_cache(64)
def stream(seed: int, *numbers: int) -> u64:
    """The key of a seed's stream with these numbers. Streams are independent of each other."""
    key = u64(0)
    with np.errstate(over="ignore"):
        for part in (seed, *numbers):
            key = mix(key + u64(part) + GOLDEN)
    return key


def drawn_seed(seed: int, *numbers: int) -> int:
    """A seed that follows from another, for a run within a study. It has 62 bits, so replicates can be added to it."""
    return int(stream(seed, *numbers)) >> 2
