"""Moving lanes to their parents, for each kind of table.

A lane that has an event proposes a parent with its jump word and its index word. `proposals` defines the outcome for
one lineage. Here the same is done for all lanes at once, and those that need more random bits are left to it.

An event's first two words have been used by now, so their columns hold the proposed cell meanwhile.
"""

from typing import Any

from coalescence.algorithms.independent.lane_cells import cells_of
from coalescence.algorithms.independent.lanes import (
    HALVES,
    SIGN_BIT,
    byte_and_bit,
    group_of,
    lowest_lane,
    members,
    place_before,
    place_in,
    remember_places,
)
from coalescence.algorithms.independent.streams import LAST_PROPOSAL, NEXT_EVENT
from coalescence.frozen.dispersal import AXIS_STEPS
from coalescence.kernels.bits import joined_words, lower_half
from coalescence.kernels.jit import Ints, Record, implements, inline, polymorphic, u64
from coalescence.kernels.machine import LINE, count_below, prefetch
from coalescence.kernels.vectors import WIDTH, Vector, as_bits, load, look_up, multiply_high, store, where
from coalescence.model.dispersal.axis_tables import AxisTables
from coalescence.model.dispersal.jump_grid import FAR, JumpGrid
from coalescence.model.dispersal.parents import NOBODY, draw_parent
from coalescence.model.dispersal.tables import NoTables, ObstructedTables
from coalescence.model.landscape.grid import PERIODIC
from coalescence.model.landscape.obstructed import Obstructed, past_obstacles
from coalescence.model.landscape.plane import Plane
from coalescence.model.landscape.terrain import Terrain
from coalescence.model.rules import Landscape

TO_X = "time_word"
TO_Y = "speciation_word"


@inline
def _jumps(grid: JumpGrid, word: Vector) -> tuple[Vector, Vector, Vector]:
    """Draw jumps from an alias table. Returns dx, dy, and the lanes that need more bits."""
    code_bits = 2 * grid.bits  # a code is dy above dx, each counted from −half
    code_mask = (1 << code_bits) - 1
    half = 1 << (grid.bits - 1)
    slot = word >> (32 - code_bits)  # the word's leading bits pick a slot, and the rest decide within it
    rest = word << code_bits
    entry = look_up(grid.entries, slot)  # the slot's threshold, above the code of its alias
    code = where(rest < entry, slot, entry & code_mask)
    column = code & (2 * half - 1)
    row = code >> grid.bits
    is_tie = rest == (entry & ~code_mask)
    return column - half, row - half, is_tie | (code == FAR)


@inline
def _proposing(block: Record, lane: int) -> Vector:
    """Which of eight lanes look for a parent."""
    return load(block["purpose"], lane) > NEXT_EVENT


@inline
def _note(block: Record, lane: int, arrived: Vector, unsettled: Vector) -> None:
    """Write a group of lanes into the sets `arrived` and `unsettled`."""
    block["arrived"][group_of(lane)] = as_bits(arrived)
    block["unsettled"][group_of(lane)] = as_bits(unsettled)


@inline
def _arrive(block: Record, lane: int, arrived: Vector, place: tuple[Vector, Vector, Vector]) -> None:
    """Put the lanes of a group that have `arrived` in their new places."""
    store(block["x"], lane, where(arrived, place[0], load(block["x"], lane)))
    store(block["y"], lane, where(arrived, place[1], load(block["y"], lane)))
    store(block["index"], lane, where(arrived, place[2], load(block["index"], lane)))


@polymorphic
def move_lanes(tables: Any, landscape: Any, block: Record, lanes: int) -> None:
    """Fill the sets `arrived`, and `unsettled` for the lanes that need more random bits."""
    raise NotImplementedError


@implements(move_lanes, NoTables)
def _move_one_by_one(tables: NoTables, landscape: Landscape, block: Record, lanes: int) -> None:
    """Draw each proposing lane's parent in the plain way, for a landscape that has no tables."""
    for first in range(0, lanes, WIDTH):
        proposing = _proposing(block, first)
        store(block["purpose"], first, where(proposing, 0, load(block["purpose"], first)))
        nobody = proposing & ~proposing
        _note(block, first, proposing, nobody)  # all arrive, and none is unsettled
    for half in range(HALVES):
        moving = members(block, block["arrived"], half)
        while moving:
            lane, moving = lowest_lane(moving, half)
            x, y, _ = place_in(block, lane)
            key = joined_words(block["jump_word"][lane], block["index_word"][lane])
            block["x"][lane], block["y"][lane], block["index"][lane] = draw_parent(landscape, x, y, key)


@inline
def _clipped(coordinates: Vector, margin: int, size: int) -> Vector:
    """The coordinates, kept within a margin round the map and counted from the start of that margin."""
    shifted = coordinates ^ SIGN_BIT  # so that they compare as if they had a sign
    low = SIGN_BIT - margin
    high = SIGN_BIT + size + margin - 1
    return where(shifted < low, low, where(shifted > high, high, shifted)) - low


@inline
def _move_along(tables: AxisTables, shares: Ints, block: Record, lanes: int, moved: Ints, shift: int) -> None:
    """Add an offset along one axis to the column `moved`, by the half of the jump word from bit `shift` on.

    The column `holds` marks the lanes for which those 16 bits are not enough.
    """
    grid = tables.grid
    margin = tables.margin
    # `found` is where each lane's table of cumulative shares starts.
    for first in range(0, lanes, WIDTH):
        x, y, _ = cells_of(grid, load(block[TO_X], first), load(block[TO_Y], first))
        column = _clipped(x, margin, grid.width)
        row = _clipped(y, margin, grid.height)
        cells = row * (grid.width + 2 * margin) + column
        store(block["found"], first, cells * tables.length)
        store(block["number"], first, 0)
        for lane in range(u64(first), u64(first + WIDTH)):
            prefetch(shares, u64(block["found"][lane]))
    # `number` is how many of those shares are below the lane's 16 random bits.
    for line in range(0, tables.length, LINE):
        for lane in range(u64(lanes)):
            lane_bits = lower_half(block["jump_word"][lane] >> shift)
            bound = lane_bits - AXIS_STEPS // 2  # the shares are stored as signed numbers
            block["number"][lane] += count_below(shares, u64(block["found"][lane] + line), bound)
    # That number stands for an offset.
    for first in range(0, lanes, WIDTH):
        number = load(block["number"], first)
        bits = lower_half(load(block["jump_word"], first) >> shift)
        entry = where(number < tables.length, number, tables.length - 1)
        share = look_up(shares, load(block["found"], first) + entry)
        offset = (number >> 1) ^ (0 - (number & 1))  # the numbers 0, 1, 2, 3, 4, … stand for 0, −1, 1, −2, 2, …
        unsigned_share = share ^ (AXIS_STEPS // 2)
        is_settled = unsigned_share > bits  # if they are equal, it takes more bits
        store(moved, first, load(moved, first) + offset)
        store(block["holds"], first, where(is_settled, load(block["holds"], first), 1))


@implements(move_lanes, AxisTables)
def _move_by_axes(tables: AxisTables, terrain: Terrain, block: Record, lanes: int) -> None:
    """Move the lanes down and then across by their cells' tables, and draw an index where they land."""
    for lane in range(0, lanes, WIDTH):
        store(block[TO_X], lane, load(block["x"], lane))
        store(block[TO_Y], lane, load(block["y"], lane))
        store(block["holds"], lane, 0)
    _move_along(tables, tables.down.shares, block, lanes, block[TO_Y], 16)
    _move_along(tables, tables.across.shares, block, lanes, block[TO_X], 0)
    for lane in range(0, lanes, WIDTH):
        x, y = load(block[TO_X], lane), load(block[TO_Y], lane)
        word = load(block["index_word"], lane)
        within_x, within_y, cells = cells_of(terrain.grid, x, y)
        x, y = (within_x, within_y) if terrain.grid.boundary == PERIODIC else (x, y)
        proposing = _proposing(block, lane)
        demes = look_up(terrain.demes, cells)
        is_settled = load(block["holds"], lane) == 0
        is_fair_index = word * demes >= demes  # Lemire's (2019) test, on the low half of the product
        arrived = proposing & is_settled & is_fair_index
        _arrive(block, lane, arrived, (x, y, multiply_high(word, demes)))
        store(block["purpose"], lane, where(arrived, 0, load(block["purpose"], lane)))
        _note(block, lane, arrived, proposing & ~arrived)


@implements(move_lanes, JumpGrid)
def _move_by_jumps(grid: JumpGrid, landscape: Landscape, block: Record, lanes: int) -> None:
    _jump_lanes(landscape, grid, block, lanes)


@polymorphic
def _jump_lanes(landscape: Any, grid: JumpGrid, block: Record, lanes: int) -> None:
    """Like `move_lanes` by a table of jumps, for each kind of landscape."""
    raise NotImplementedError


@implements(_jump_lanes, Plane)
def _jump_on_plane(plane: Plane, grid: JumpGrid, block: Record, lanes: int) -> None:
    for lane in range(0, lanes, WIDTH):
        proposing = _proposing(block, lane)
        dx, dy, unsettled = _jumps(grid, load(block["jump_word"], lane))
        arrived = proposing & ~unsettled
        store(block["x"], lane, load(block["x"], lane) + where(arrived, dx, 0))
        store(block["y"], lane, load(block["y"], lane) + where(arrived, dy, 0))
        store(block["purpose"], lane, where(arrived, 0, load(block["purpose"], lane)))
        _note(block, lane, arrived, proposing & unsettled)


@implements(_jump_lanes, Terrain)
def _jump_on_terrain(terrain: Terrain, grid: JumpGrid, block: Record, lanes: int) -> None:
    # In two loops, so that each one's reads from memory can overlap. The first finds where the jumps land.
    for lane in range(0, lanes, WIDTH):
        dx, dy, unsettled = _jumps(grid, load(block["jump_word"], lane))
        x, y = load(block["x"], lane) + dx, load(block["y"], lane) + dy
        within_x, within_y, cells = cells_of(terrain.grid, x, y)
        store(block[TO_X], lane, within_x if terrain.grid.boundary == PERIODIC else x)
        store(block[TO_Y], lane, within_y if terrain.grid.boundary == PERIODIC else y)
        store(block["found"], lane, cells)
        store(block["holds"], lane, where(unsettled, 1, 0))
    # The second draws an index up to the fullest cell's deme, and accepts the jump if its cell has that index.
    spare = 2**32 % terrain.fullest  # words that are refused, so that all indices are equally likely
    for lane in range(0, lanes, WIDTH):
        purpose = load(block["purpose"], lane)
        word = load(block["index_word"], lane)
        index = multiply_high(word, terrain.fullest)
        demes = look_up(terrain.demes, load(block["found"], lane))
        proposing = purpose > NEXT_EVENT
        unsettled = proposing & ((load(block["holds"], lane) != 0) | (purpose == LAST_PROPOSAL))
        is_accepted = (index < demes) & (word * terrain.fullest >= spare)
        arrived = proposing & ~unsettled & is_accepted
        _arrive(block, lane, arrived, (load(block[TO_X], lane), load(block[TO_Y], lane), index))
        next_purpose = where(proposing & ~unsettled, purpose + 1, purpose)  # a refused lane proposes again
        store(block["purpose"], lane, where(arrived, 0, next_purpose))
        _note(block, lane, arrived, unsettled)


@inline
def _distance(to: Vector, start: Vector) -> Vector:
    """The distance between two coordinates. Words have no sign, so the smaller difference is the true one."""
    return where(to - start < start - to, to - start, start - to)


@implements(move_lanes, ObstructedTables)
def _move_past_obstacles(tables: ObstructedTables, obstructed: Obstructed, block: Record, lanes: int) -> None:
    """Move as if nothing were in the way, and then test the few jumps that are long enough to meet something."""
    remember_places(block, lanes)
    for first in range(0, lanes, WIDTH):
        store(block["from_purpose"], first, load(block["purpose"], first))
    move_lanes(tables.unhindered, obstructed.unrolled, block, lanes)

    obstacles = obstructed.obstacles
    least_length = 0 if obstacles.own_cell else 1
    # A cell's clearance is the length below which no jump from it can meet an obstacle.
    for first in range(0, lanes, WIDTH):
        x, y = load(block["from_x"], first), load(block["from_y"], first)
        _, _, cells = cells_of(obstacles.grid, x, y)
        across = _distance(load(block["x"], first), x)
        down = _distance(load(block["y"], first), y)
        length = where(across > down, across, down)
        is_doubtful = (length >= look_up(obstacles.clearance, cells)) | (length < least_length)
        is_last = load(block["from_purpose"], first) == LAST_PROPOSAL
        block["doubtful"][group_of(first)] = as_bits(is_doubtful | is_last) & block["arrived"][group_of(first)]
    for half in range(HALVES):
        doubtful = members(block, block["doubtful"], half)
        while doubtful:
            lane, doubtful = lowest_lane(doubtful, half)
            _settle_past_obstacles(obstructed, block, lane)


@inline
def _settle_past_obstacles(obstructed: Obstructed, block: Record, lane: u64) -> None:
    """Keep a lane's jump by its passage, or else send the lane back to propose again."""
    x, y, from_index = place_before(block, lane)
    purpose = block["from_purpose"][lane]
    key = joined_words(block["jump_word"][lane], block["index_word"][lane])
    to_x, to_y, index = past_obstacles(obstructed, x, y, place_in(block, lane), key)
    if index != NOBODY and purpose != LAST_PROPOSAL:
        block["x"][lane], block["y"][lane] = to_x, to_y
        return
    block["x"][lane], block["y"][lane], block["index"][lane] = x, y, from_index
    byte, bit = byte_and_bit(lane)
    block["arrived"][byte] ^= bit  # it has not arrived after all
    if purpose == LAST_PROPOSAL:  # which the tables do not make
        block["purpose"][lane] = purpose
        block["unsettled"][byte] |= bit
    else:
        block["purpose"][lane] = purpose + 1
