"""A quicker way to the same replacements, on a map whose kernel jumps and whose demes are small.

The map is padded as wide as the table of near jumps reaches, so a jump is one addition and needs no look at
the edge. One random word gives both the jump and the index.
"""

from typing import NamedTuple

import numpy as np

from coalescence.forward.neutral.replacement import Layout, dying, new_species, parent_number, speciates
from coalescence.kernels.bits import upper_half
from coalescence.kernels.draws.alias import draw_among
from coalescence.kernels.jit import Ints, Record, Records, i64, inline, kernel, outline, u64
from coalescence.kernels.machine import multiply, prefetch, rarely
from coalescence.kernels.random import draw
from coalescence.model.dispersal.jumps import FAR, far_jump
from coalescence.model.dispersal.parents import Place, draw_parent, exists
from coalescence.model.landscape.grid import PERIODIC, land
from coalescence.model.landscape.terrain import Terrain
from coalescence.model.rules import Rules

SIZE = 512  # lanes in a block, each of which is one replacement
FOR_FAR_JUMPS = 100  # and on: the counters of the draws from a lane's key, one for each attempt
ATTEMPTS = 40  # and then the landscape's own way takes over, afresh
MOST_OUTCOMES = 1 << 24  # the most that one word may choose among, which leaves the 40 bits that a table needs
# `open` lists the lanes that have no parent yet, and `far` those whose jump is not in the table.
# An entry of either is the dead individual's cell above the lane. `cell` and `index` are the parent's.
_COLUMNS = {"dead": "u8", "key": "u8", "open": "u8", "far": "u8", "cell": "u4", "index": "u4"}
SCRATCH = np.dtype([(name, kind, SIZE) for name, kind in _COLUMNS.items()], align=True)
_HALF = u64(32)
_LOW = u64(2**32 - 1)
# In place of a parent's cell: it speciates, or its index is its place's number.
_NEW = 2**32 - 1
_NUMBERED = 2**32 - 2


class PaddedMap(NamedTuple):
    """A map with a margin as wide as the near jumps. Its cells are numbered across both."""

    demes: Ints
    firsts: Ints  # each cell's first place
    cells: Ints  # each place's cell
    jumps: Records  # as differences of cells' numbers


def padded_map(rules: Rules, demes: Ints, layout: Layout) -> PaddedMap | None:
    """The padded form of a landscape, or None if it is not of the kind that this way suits."""
    terrain = rules.landscape
    if not isinstance(terrain, Terrain) or terrain.shortlists.plain_tries == 0 or len(terrain.kept):
        return None
    reach = terrain.jumps.reach
    slots = terrain.jumps.near.copy()
    width, height = (side + 2 * reach for side in terrain.grid[:2])
    fits_its_words = terrain.fullest <= 255 and max(len(layout.homes), width * height) < 2**31
    if terrain.fullest * len(slots) > MOST_OUTCOMES or not fits_its_words:
        return None

    # A jump has dy above dx, in 16 bits each. On the padded map it becomes one step in the number of the cell.
    for outcomes in (slots["own"], slots["other"]):
        dx = outcomes.astype(np.int16)
        dy = upper_half(outcomes)
        outcomes[:] = np.where(outcomes == FAR, FAR, dy * width + dx)

    def padded(values: Ints, kind: type) -> Ints:
        wrapping = terrain.grid.boundary == PERIODIC
        return np.pad(values.astype(kind), reach, "wrap" if wrapping else "constant").ravel()

    cells = (layout.homes["y"] + reach) * width + layout.homes["x"] + reach
    firsts = layout.firsts[:-1].reshape(demes.shape)
    return PaddedMap(padded(demes, np.uint8), padded(firsts, np.uint32), cells.astype(np.uint32), slots)


@inline
def _settle(layout: Layout, block: Record, lane: u64, parent: Place) -> None:
    """Give a lane a parent that was found without the padding."""
    x, y, index = parent
    block["cell"][lane] = _NUMBERED
    block["index"][lane] = parent_number(layout, x, y, index)


@outline
def _propose_near(padding: PaddedMap, fullest: u64, block: Record, waiting: u64, key: u64) -> tuple[u64, u64]:
    """Make one proposal for each open lane. Returns how many were refused and stay open, and how many are far."""
    kept = far = u64(0)
    for position in range(waiting):
        entry = block["open"][position]
        index, bits = multiply(draw(key, position), fullest)  # the high word is the index, and the low is left over
        step = draw_among(padding.jumps, 0, len(padding.jumps), bits)
        cell = (entry >> _HALF) + u64(step)
        lane = entry & _LOW
        block["cell"][lane] = cell
        block["index"][lane] = index
        if rarely(step == FAR):
            block["far"][far] = entry
            far += u64(1)
        else:
            block["open"][kept] = entry
            is_refused = index >= u64(padding.demes[cell])
            kept += u64(is_refused)
    return kept, far


@inline
def _draw_block(rules: Rules, layout: Layout, padding: PaddedMap, block: Record, key: u64) -> None:
    """Draw who dies in each lane of a block, and where the parent is."""
    terrain: Terrain = rules.landscape  # type: ignore[assignment]
    waiting = u64(0)
    for lane in range(u64(SIZE)):
        block["key"][lane] = event = draw(key, lane)
        block["dead"][lane] = dead = dying(layout, event)
        prefetch(padding.cells, dead)
    for lane in range(u64(SIZE)):
        block["open"][waiting] = (u64(padding.cells[block["dead"][lane]]) << _HALF) | lane
        if speciates(rules, 0, block["key"][lane]):
            block["cell"][lane] = _NEW
        else:
            waiting += u64(1)

    attempt = 0
    while waiting and attempt < ATTEMPTS:
        waiting, far = _propose_near(padding, u64(terrain.fullest), block, waiting, draw(key, SIZE + attempt))
        for position in range(far):  # the jumps that go beyond the padding
            lane = block["far"][position] & _LOW
            home = layout.homes[block["dead"][lane]]
            index = i64(block["index"][lane])
            bits = draw(block["key"][lane], FOR_FAR_JUMPS + attempt)
            dx, dy = far_jump(terrain.jumps.shape, terrain.jumps.reach, bits)
            x, y = land(terrain.grid, home["x"] + dx, home["y"] + dy)
            if exists(terrain, x, y, index):
                _settle(layout, block, lane, (x, y, index))
            else:
                block["open"][waiting] = block["far"][position]
                waiting += u64(1)
        attempt += 1

    # The few lanes that are left draw their parents in the plain way.
    for position in range(waiting):
        lane = block["open"][position] & _LOW
        home = layout.homes[block["dead"][lane]]
        _settle(layout, block, lane, draw_parent(terrain, i64(home["x"]), i64(home["y"]), block["key"][lane]))


@kernel
def replace_on_padded(
    rules: Rules, layout: Layout, padding: PaddedMap, species: Ints, scratch: Records, key: u64, events: tuple[int, int]
) -> None:
    """Like `replace_all`. A block is always drawn whole, so that no event depends on where a call stops."""
    start, stop = events
    block = scratch[0]
    for first in range(start - start % SIZE, stop, SIZE):
        _draw_block(rules, layout, padding, block, draw(key, first // SIZE))
        first_lane = max(start - first, 0)
        stop_lane = min(stop - first, SIZE)
        for lane in range(u64(first_lane), u64(stop_lane)):
            cell = block["cell"][lane]
            index = u64(block["index"][lane])
            if rarely(cell >= _NUMBERED):  # no cell, but a mark for a new species or for a parent given by number
                found = new_species(block["key"][lane]) if cell == _NEW else species[index]
            else:
                found = species[u64(padding.firsts[cell]) + index]
            species[block["dead"][lane]] = found
