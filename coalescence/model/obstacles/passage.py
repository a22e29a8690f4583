"""The passage of a jump: the chance that it gets along the straight line between two cells' centres.

It is worked out as a resistance, which is minus its logarithm, and so adds up along the line.

Barriers are short segments with whole-number ends, so whether a line crosses one is settled exactly. Each is taken to
lie a hair to the right, and far less than that downwards. No line then meets an end of one, and no centre lies on one.
"""

import math
from typing import NamedTuple

import numpy as np

from coalescence.kernels.elementary import exp, exponential
from coalescence.kernels.jit import Floats, Ints, Record, Records, i64, inline, kernel, outline, u64
from coalescence.kernels.machine import rarely
from coalescence.kernels.random import draw, unit
from coalescence.model.landscape.grid import PERIODIC, AnyGrid, cell_number, on_map, repeats

FOR_PASSAGE = 31  # the counter of that draw from a proposal's key
UNIT = 4096  # steps to a cell, in a segment's coordinates. A cell's centre is at its own number × this.
SEALED = 1e30  # a resistance. It is finite, so that a length of 0 adds nothing.
LARGEST_BUDGET = 800.0  # beyond this resistance, the passage is 0 in floating point
SEGMENT = np.dtype([("x0", "i8"), ("y0", "i8"), ("x1", "i8"), ("y1", "i8"), ("resistance", "f8")])


class Barriers(NamedTuple):
    """Segments of at most one cell's length. Each is listed in the square bucket that holds its middle."""

    left: int  # of all that is mapped
    top: int
    width: int
    height: int
    bits: int  # of a bucket's side
    columns: int  # of buckets
    starts: Ints  # of each bucket's segments, row by row, and then the end of the last one's
    segments: Records


class Obstacles(NamedTuple):
    """All that hinders jumps on one map."""

    grid: AnyGrid  # with one value for all that is off the habitat's map
    clearance: Ints  # over that grid: a jump that is shorter along both axes meets nothing
    resistances: Floats  # over that grid, for each cell's length. Empty without a permeability.
    barriers: Barriers
    own_cell: bool  # whether a parent may be in its offspring's cell


class Jump(NamedTuple):
    x: int
    y: int
    dx: int
    dy: int


@inline
def _is_left(way_x: int, way_y: int, to_x: int, to_y: int, hair: int) -> bool:
    """Whether a point, moved by a hair in this direction, is on one side of a line through the origin."""
    side = way_x * to_y - way_y * to_x  # their cross product
    if side == 0:
        side = hair * (-way_y if way_y else way_x)
    return side > 0


@inline
def _crosses(segment: Record, jump: Jump) -> bool:
    """Whether a jump crosses a segment: the ends of each must lie on opposite sides of the other."""
    x0 = segment["x0"] - jump.x * UNIT
    y0 = segment["y0"] - jump.y * UNIT
    along_x = segment["x1"] - segment["x0"]
    along_y = segment["y1"] - segment["y0"]
    first_is_left = _is_left(jump.dx, jump.dy, x0, y0, i64(1))
    second_is_left = _is_left(jump.dx, jump.dy, x0 + along_x, y0 + along_y, i64(1))
    if first_is_left == second_is_left:
        return False
    # Seen from the segment, it is the jump that lies a hair the other way.
    start_is_left = _is_left(along_x, along_y, -x0, -y0, i64(-1))
    end_is_left = _is_left(along_x, along_y, jump.dx * UNIT - x0, jump.dy * UNIT - y0, i64(-1))
    return start_is_left != end_is_left


@inline
def _columns_between(jump: Jump, top: int, bottom: int) -> tuple[int, int]:
    """The first and the last column near the part of a jump that lies between two rows."""
    first, last = 0.0, 1.0  # as shares of the jump
    if jump.dy:
        at_top = (top - jump.y) / jump.dy
        at_bottom = (bottom - jump.y) / jump.dy
        first = max(min(at_top, at_bottom), 0.0)
        last = min(max(at_top, at_bottom), 1.0)
    one = jump.x + first * jump.dx
    other = jump.x + last * jump.dx
    return i64(math.floor(min(one, other))) - 1, i64(math.floor(max(one, other))) + 2


@inline
def _of_barriers_in_tile(barriers: Barriers, jump: Jump) -> float:
    """The resistance of the barriers that a jump crosses in one copy of the map."""
    # Segments are sorted into square buckets. In each row of those, look only at the ones near the jump's line.
    bits = barriers.bits
    first_row = max(min(jump.y, jump.y + jump.dy) - barriers.top - 1, 0) >> bits
    last_row = min(max(jump.y, jump.y + jump.dy) - barriers.top + 1, barriers.height - 1) >> bits
    total = 0.0
    for row in range(first_row, last_row + 1):
        top = barriers.top + (row << bits)
        left, right = _columns_between(jump, top - 2, top + (1 << bits) + 1)
        first = max(left - barriers.left, 0) >> bits
        last = min(right - barriers.left, barriers.width - 1) >> bits
        if first > last:
            continue
        buckets = row * barriers.columns
        for number in range(barriers.starts[u64(buckets + first)], barriers.starts[u64(buckets + last + 1)]):
            segment = barriers.segments[u64(number)]
            if _crosses(segment, jump):
                total += segment["resistance"]
    return total


@outline
def _of_barriers(obstacles: Obstacles, jump: Jump, budget: float) -> float:
    """The resistance of the barriers that a jump crosses, in all copies of the map. It stops past the budget."""
    barriers = obstacles.barriers
    first_row = last_row = i64(0)
    if repeats(obstacles.grid):
        first_row = (min(jump.y, jump.y + jump.dy) - barriers.top - 1) // barriers.height
        last_row = (max(jump.y, jump.y + jump.dy) - barriers.top + 1) // barriers.height
    total = 0.0
    for row in range(first_row, last_row + 1):  # of the map's copies
        first = last = i64(0)
        if repeats(obstacles.grid):
            top = barriers.top + row * barriers.height
            left, right = _columns_between(jump, top - 2, top + barriers.height + 1)
            first = (left - barriers.left) // barriers.width
            last = (right - barriers.left) // barriers.width
        for column in range(first, last + 1):
            in_tile = Jump(jump.x - column * barriers.width, jump.y - row * barriers.height, jump.dx, jump.dy)
            total += _of_barriers_in_tile(barriers, in_tile)
            if total > budget:
                return total
    return total


@inline
def _resistance_at(obstacles: Obstacles, x: int, y: int) -> float:
    return float(obstacles.resistances[cell_number(obstacles.grid, x, y)])


@inline
def _steps_on_map(start: int, direction: int, size: int) -> tuple[int, int]:
    """The first of the steps along an axis that lie on the map, and the one after the last."""
    if direction > 0:
        return -start, size - start
    return start - size + 1, start + 1


@inline
def _of_ground(obstacles: Obstacles, jump: Jump, budget: float) -> float:
    """The resistance of the cells that a jump passes over. It stops past the budget.

    It steps along the longer axis. Within one step, the line lies in one cell or in two that are side by side.
    """
    x, y, dx, dy = jump
    grid = obstacles.grid
    is_flat = abs(dx) >= abs(dy)
    long = max(abs(dx), abs(dy))
    short = min(abs(dx), abs(dy))
    sign_x = 1 if dx > 0 else -1
    sign_y = 1 if dy > 0 else -1
    ahead_x, ahead_y = (sign_x, 0) if is_flat else (0, sign_y)
    aside_x, aside_y = (0, sign_y) if is_flat else (sign_x, 0)
    step_length = math.sqrt(float(dx) * dx + float(dy) * dy) / long

    first, stop = i64(1), long
    if not repeats(grid) and long > grid.width + grid.height:  # most of it is off the map
        first, stop = _steps_on_map(x, sign_x, grid.width) if is_flat else _steps_on_map(y, sign_y, grid.height)
        first, stop = max(first, 1), min(stop, long)
    # Sideways, a cell is 2 × long wide, and a step drifts 2 × short. `room` is what is left of it where a step begins.
    sideways = i64(0)
    room = long - short
    if first > 1:  # go straight to where that step begins, which is half a step before its cell's centre
        drift = (2 * first - 1) * short
        sideways = (drift + long - 1) // (2 * long)
        room = (2 * sideways + 1) * long - drift

    total = 0.5 * (_resistance_at(obstacles, x, y) + _resistance_at(obstacles, x + dx, y + dy))
    per_room = 1.0 / max(2 * short, 1)
    for step in range(first, stop):
        here_x = x + step * ahead_x + sideways * aside_x
        here_y = y + step * ahead_y + sideways * aside_y
        leaves = room < 2 * short
        share_aside = max(2 * short - room, 0) * per_room
        share_here = room * per_room if leaves else 1.0
        total += share_here * _resistance_at(obstacles, here_x, here_y)
        total += share_aside * _resistance_at(obstacles, here_x + aside_x, here_y + aside_y)
        if total * step_length > budget:
            break
        sideways += leaves
        room += 2 * long * leaves - 2 * short
    return total * step_length


@outline
def resistance_of(obstacles: Obstacles, jump: Jump, budget: float) -> float:
    """The resistance of a jump that leaves its cell. Once that is past the budget, it is any number above that."""
    grid = obstacles.grid
    x, y = on_map(grid, jump.x, jump.y)
    if grid.boundary == PERIODIC and not obstacles.own_cell:
        to_x, to_y = on_map(grid, x + jump.dx, y + jump.dy)
        if to_x == x and to_y == y:
            return SEALED
    jump = Jump(x, y, jump.dx, jump.dy)
    total = _of_ground(obstacles, jump, budget) if len(obstacles.resistances) else 0.0
    if len(obstacles.barriers.segments) and total <= budget:
        total += _of_barriers(obstacles, jump, budget - total)
    return total


@inline
def _of_ground_on_map(resistances: Floats, width: int, jump: Jump) -> float:
    """Like `_of_ground`, for a jump with both ends on the habitat's map. Its cells are found by adding."""
    x, y, dx, dy = jump
    long = max(abs(dx), abs(dy))
    short = min(abs(dx), abs(dy))
    along_x = 1 if dx > 0 else -1
    along_y = width if dy > 0 else -width
    ahead, aside = (along_x, along_y) if abs(dx) >= abs(dy) else (along_y, along_x)
    whole = max(2 * short, 1)  # the weight of one step
    cell = y * width + x
    total = 0.5 * whole * (resistances[u64(cell)] + resistances[u64(cell + dy * width + dx)])
    room = long - short  # as there
    for _ in range(1, long):
        cell += ahead
        beyond = max(2 * short - room, 0)  # the part of this step that lies in the next cell aside
        total += (whole - beyond) * resistances[u64(cell)]
        cell += aside * (beyond > 0)
        total += beyond * resistances[u64(cell)]
        room += 2 * long * (beyond > 0) - 2 * short
    return float(total * math.sqrt(dx * dx + dy * dy) / (long * whole))


@inline
def _is_on_map(grid: AnyGrid, x: int, y: int) -> bool:
    return bool((u64(x) < u64(grid.width)) & (u64(y) < u64(grid.height)))


@inline
def gets_through(obstacles: Obstacles, jump: Jump, key: u64) -> bool:
    """Draw whether a jump gets through."""
    x, y, dx, dy = jump
    grid = obstacles.grid
    length = max(abs(dx), abs(dy))
    if length == 0:
        return obstacles.own_cell
    clearance = obstacles.clearance[cell_number(grid, x, y)]
    if length < clearance:
        return True
    bits = draw(key, FOR_PASSAGE)
    if not (_is_on_map(grid, x, y) and _is_on_map(grid, x + dx, y + dy)):
        budget = exponential(bits)
        return resistance_of(obstacles, jump, budget) <= budget
    # The clear squares round its two ends may hold all of it between them.
    if length + 1 < clearance + obstacles.clearance[u64((y + dy) * grid.width + x + dx)]:
        return True

    resistance = _of_ground_on_map(obstacles.resistances, grid.width, jump) if len(obstacles.resistances) else 0.0
    if len(obstacles.barriers.segments):
        resistance += _of_barriers_in_tile(obstacles.barriers, jump)
    # The passage lies between 1 − resistance and 1 ÷ (1 + resistance), which nearly always saves the logarithm.
    chance = unit(bits)
    is_through = chance <= 1.0 - resistance
    if rarely(not is_through and chance * (1.0 + resistance) < 1.0):
        return resistance <= exponential(bits)
    return is_through


@inline
def passage_of(obstacles: Obstacles, jump: Jump) -> float:
    """The chance that a jump gets through."""
    length = max(abs(jump.dx), abs(jump.dy))
    if length == 0:
        return 1.0 if obstacles.own_cell else 0.0
    if length < obstacles.clearance[cell_number(obstacles.grid, jump.x, jump.y)]:
        return 1.0
    resistance = resistance_of(obstacles, jump, LARGEST_BUDGET)
    return exp(-resistance) if resistance < LARGEST_BUDGET - 100 else 0.0


@kernel
def _fill_passages(obstacles: Obstacles, x: Ints, y: Ints, dx: Ints, dy: Ints, passages: Floats) -> None:
    for row in range(len(passages)):
        passages[row] = passage_of(obstacles, Jump(x[row], y[row], dx[row], dy[row]))


def passages_of(obstacles: Obstacles, x: Ints | int, y: Ints | int, dx: Ints | int, dy: Ints | int) -> Floats:
    """The passage of each of these jumps."""
    x, y, dx, dy = (np.array(column, np.int64, ndmin=1) for column in np.broadcast_arrays(x, y, dx, dy))
    passages = np.empty(len(x))
    _fill_passages(obstacles, x, y, dx, dy, passages)
    return passages
