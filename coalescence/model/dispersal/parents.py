"""Where parents come from: the primitives that every kind of landscape provides.

Places are proposed, each with a key of its own, until one exists. The steps are exposed so that an algorithm
can take a whole block of lineages through each in turn.
"""

from typing import Any

from coalescence.kernels.jit import inline, polymorphic, u64
from coalescence.kernels.random import fresh_key

Place = tuple[int, int, int]  # x, y, index
NOBODY = 2**62  # an index that no cell has
# The counters of the draws that most landscapes make from a proposal's key.
FOR_JUMP, FOR_INDEX, FOR_CHOICE = range(2, 5)


@polymorphic
def deme_at(landscape: Any, x: int, y: int) -> int:
    """The number of individuals in a cell."""
    raise NotImplementedError


@polymorphic
def propose(landscape: Any, x: int, y: int, key: u64, attempt: int) -> Place:
    """Draw a candidate for a parent's place. It may use `key` itself and its draws 2 to 9. Attempts count from 0."""
    raise NotImplementedError


@polymorphic
def may_refuse(landscape: Any) -> bool:
    """Whether some proposed places do not exist."""
    return False


@polymorphic
def exists(landscape: Any, x: int, y: int, index: int) -> bool:
    """Whether a proposed place exists."""
    return True


@polymorphic
def moving_share(landscape: Any, x: int, y: int) -> float:
    """The share of a cell's parents that must be drawn. All others are known to be in the cell itself."""
    raise NotImplementedError


@polymorphic
def propose_move(landscape: Any, x: int, y: int, key: u64) -> Place:
    """The first proposal for a parent in the `moving_share`. If it is refused, `propose` takes over."""
    raise NotImplementedError


@polymorphic
def after_jump(landscape: Any, x: int, y: int, word: int) -> Place:
    """The proposal for a jump that ends at x and y, with an index from 32 random bits."""
    return x, y, 0


@inline
def is_spare(word: int, count: int) -> bool:
    """Whether a 32-bit word must be refused, so that all `count` indices are equally likely (Lemire 2019)."""
    rest = (word * count) & 0xFFFFFFFF
    return rest < count and rest < 2**32 % count


@inline
def next_proposal(key: u64) -> u64:
    """The key of the next proposal, from that of an event or of the proposal before."""
    return fresh_key(key)


@inline
def draw_parent(landscape: Any, x: int, y: int, key: u64) -> Place:
    """Draw the place of the parent of an offspring in the cell at x and y."""
    attempt = 0
    while True:
        key = next_proposal(key)
        to_x, to_y, to_index = propose(landscape, x, y, key, attempt)
        if exists(landscape, to_x, to_y, to_index):
            return to_x, to_y, to_index
        attempt += 1
