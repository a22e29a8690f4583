"""From an event's last two words to its parent. Like `streams`, this defines what a seed gives."""

from typing import Any, NamedTuple

from coalescence.algorithms.independent.streams import (
    INDEX_WORD,
    JUMP_WORD,
    LAST_PROPOSAL,
    MORE_BITS,
    PROPOSAL,
    WORD,
    EventStreams,
    hash_again,
)
from coalescence.kernels.aes import Block
from coalescence.kernels.bits import joined_words, lower_half, upper_half
from coalescence.kernels.jit import Ints, i64, implements, inline, polymorphic, u64
from coalescence.kernels.machine import rarely
from coalescence.kernels.random import below
from coalescence.model.dispersal.axis_tables import Axis, AxisTables, summed_offset, table_cell, tabled_offset
from coalescence.model.dispersal.jump_grid import FAR, JumpGrid
from coalescence.model.dispersal.jumps import far_jump
from coalescence.model.dispersal.parents import NOBODY, Place, after_jump, deme_at, draw_parent, exists, is_spare
from coalescence.model.dispersal.tables import NoTables, ObstructedTables
from coalescence.model.landscape.grid import land
from coalescence.model.landscape.obstructed import Obstructed, past_obstacles
from coalescence.model.landscape.terrain import Terrain
from coalescence.model.rules import Landscape


class Proposal(NamedTuple):
    """The random words of one attempt to find a parent."""

    jump_word: int
    index_word: int
    attempt: int  # from PROPOSAL on


@inline
def proposal_of(event: Block) -> Proposal:
    """An event's first proposal."""
    return Proposal(event[JUMP_WORD], event[INDEX_WORD], i64(PROPOSAL))


@inline
def _left_to_landscape(place: Place, jump_word: int, index_word: int) -> tuple[Place, u64]:
    """What `from_tables` returns if the tables give no parent."""
    x, y, _ = place
    return (x, y, i64(NOBODY)), joined_words(jump_word, index_word)


@polymorphic
def from_tables(tables: Any, keys: Ints, landscape: Landscape, place: Place, words: Proposal) -> tuple[Place, u64]:
    """The parent that a proposal leads to.

    If the tables give none, it returns a place with the index NOBODY, and the key with which the landscape must draw
    one.
    """
    raise NotImplementedError


@implements(from_tables, NoTables)
def _without(tables: NoTables, keys: Ints, landscape: Landscape, place: Place, words: Proposal) -> tuple[Place, u64]:
    return _left_to_landscape(place, words.jump_word, words.index_word)


@inline
def _jump(grid: JumpGrid, keys: Ints, jump_word: int, index_word: int) -> tuple[int, int]:
    """Draw a jump from an alias table, with more random bits where a word is not enough."""
    code_bits = 2 * grid.bits  # a code is dy above dx, each counted from −half
    code_mask = (1 << code_bits) - 1
    spare = 32 - code_bits
    slot = jump_word >> spare  # the word's leading bits pick a slot, and the rest decide within it
    rest = (jump_word << code_bits) & WORD
    entry = i64(grid.entries[u64(slot)])  # the slot's threshold, above the code of its alias
    threshold = entry & ~code_mask
    keeps_slot = rest < threshold
    if rarely(rest == threshold):
        more = hash_again(keys, jump_word, index_word, MORE_BITS)
        rest_of_threshold = grid.thresholds[u64(slot)] << u64(spare)
        keeps_slot = joined_words(more[2], more[3]) < rest_of_threshold
    code = slot if keeps_slot else entry & code_mask
    half = 1 << (grid.bits - 1)
    if rarely(code == FAR):
        more = hash_again(keys, jump_word, index_word, MORE_BITS + 1)
        return far_jump(grid.shape, half - 1, joined_words(more[0], more[1]))
    # A code is the number of a cell of the jump grid, whose middle is no move.
    column = code & (2 * half - 1)
    row = code >> grid.bits
    return column - half, row - half


@implements(from_tables, JumpGrid)
def _by_jumps(grid: JumpGrid, keys: Ints, landscape: Landscape, place: Place, words: Proposal) -> tuple[Place, u64]:
    """Propose jumps until one lands on a place that exists."""
    jump_word, index_word, attempt = words
    while attempt < LAST_PROPOSAL:
        dx, dy = _jump(grid, keys, jump_word, index_word)
        x, y, index = after_jump(landscape, place[0] + dx, place[1] + dy, index_word)
        if exists(landscape, x, y, index):
            return (x, y, index), u64(0)
        attempt += 1
        _, _, jump_word, index_word = hash_again(keys, jump_word, index_word, attempt)
    return _left_to_landscape(place, jump_word, index_word)


@inline
def _offset(tables: AxisTables, axis: Axis, x: int, y: int, bits: int, more: int) -> int:
    """Draw the offset along one axis: from its table if 16 `bits` settle it, and else from the sums with 32 `more`."""
    column, row = table_cell(tables, x, y)
    cell = row * (tables.grid.width + 2 * tables.margin) + column
    offset, settled = tabled_offset(tables, axis.shares, cell, bits)
    if settled:
        return offset
    return summed_offset(tables, axis, column, row, bits + (more + 0.5) * 2.0**-32)


@implements(from_tables, AxisTables)
def _by_axes(tables: AxisTables, keys: Ints, landscape: Landscape, place: Place, words: Proposal) -> tuple[Place, u64]:
    """Draw the parent's row, then its column, and then its index. Nothing is ever refused."""
    jump_word, index_word, _ = words
    x, y, _ = place
    more = hash_again(keys, jump_word, index_word, MORE_BITS + 1)
    y += _offset(tables, tables.down, x, y, upper_half(jump_word), more[0])
    x += _offset(tables, tables.across, x, y, lower_half(jump_word), more[1])
    x, y = land(tables.grid, x, y)
    deme = deme_at(landscape, x, y)
    if is_spare(index_word, deme):  # this word would make some indices likelier than others
        index = below(joined_words(more[2], more[3]), deme)
    else:
        index = (index_word * deme) >> 32
    return (x, y, index), u64(0)


@polymorphic
def _one_proposal(tables: Any, keys: Ints, terrain: Terrain, place: Place, words: Proposal) -> Place:
    """The place that these very words propose, which may not exist."""
    raise NotImplementedError


@implements(_one_proposal, JumpGrid)
def _one_jump(grid: JumpGrid, keys: Ints, terrain: Terrain, place: Place, words: Proposal) -> Place:
    dx, dy = _jump(grid, keys, words.jump_word, words.index_word)
    return after_jump(terrain, place[0] + dx, place[1] + dy, words.index_word)


@implements(_one_proposal, AxisTables)
def _one_by_axes(tables: AxisTables, keys: Ints, terrain: Terrain, place: Place, words: Proposal) -> Place:
    return from_tables(tables, keys, terrain, place, words)[0]


@implements(from_tables, ObstructedTables)
def _past_obstacles(
    tables: ObstructedTables, keys: Ints, obstructed: Obstructed, place: Place, words: Proposal
) -> tuple[Place, u64]:
    """Propose jumps as if nothing were in the way, until one gets through."""
    jump_word, index_word, attempt = words
    while attempt < LAST_PROPOSAL:
        words = Proposal(jump_word, index_word, attempt)
        proposal = _one_proposal(tables.unhindered, keys, obstructed.unrolled, place, words)
        parent = past_obstacles(obstructed, place[0], place[1], proposal, joined_words(jump_word, index_word))
        if parent[2] != NOBODY:
            return parent, u64(0)
        attempt += 1
        _, _, jump_word, index_word = hash_again(keys, jump_word, index_word, attempt)
    return _left_to_landscape(place, jump_word, index_word)


@polymorphic
def first_proposal(streams: Any, landscape: Landscape, place: Place, event: Any) -> tuple[Place, u64]:
    """Like `from_tables`, for an event of either edition."""
    raise NotImplementedError


@implements(first_proposal, EventStreams)
def _first_proposal(streams: EventStreams, landscape: Landscape, place: Place, event: Block) -> tuple[Place, u64]:
    return from_tables(streams.tables, streams.keys, landscape, place, proposal_of(event))


@polymorphic
def _settled(tables: Any, landscape: Landscape, place: Place, parent: Place, key: u64) -> Place:
    """The parent, given what `from_tables` proposed."""
    if parent[2] == NOBODY:
        return draw_parent(landscape, place[0], place[1], key)
    return parent


@implements(_settled, AxisTables)
def _settled_by_axes(tables: AxisTables, landscape: Landscape, place: Place, parent: Place, key: u64) -> Place:
    """The proposed parent. These tables always give one, so the landscape's own draw need not be compiled."""
    return parent


@inline
def parent_of(streams: EventStreams, landscape: Landscape, place: Place, words: Proposal) -> Place:
    """The parent that an event's words lead to."""
    parent, key = from_tables(streams.tables, streams.keys, landscape, place, words)
    return _settled(streams.tables, landscape, place, parent, key)
