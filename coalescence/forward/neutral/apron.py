"""A quicker way to the same replacements, on a map whose kernel jumps and whose demes are small.

The map gets an apron as wide as the table of near jumps reaches, so a jump is one addition and needs no look at
the edge. One random word gives both the jump and the index.
"""

from typing import NamedTuple

import numpy as np

from coalescence.forward.neutral.replacement import Layout, dying, new_species, parent_number, speciates
from coalescence.kernels.alias import choose_among
from coalescence.kernels.jit import Ints, Records, i64, kernel, outline, u64
from coalescence.kernels.machine import multiply, rarely, trailing_zeros
from coalescence.kernels.random import draw
from coalescence.model.grid import PERIODIC, land
from coalescence.model.jumps import FAR, far_jump
from coalescence.model.parents import draw_parent, exists
from coalescence.model.terrain import Terrain
from coalescence.model.world import World

SIZE = 512
ATTEMPTS = 40  # and then the landscape's own way takes over, afresh
MOST_OUTCOMES = 1 << 24  # of one word, which leaves the 40 bits that any table must be good to
SCRATCH = np.dtype([(name, "u8", SIZE) for name in ("dead", "key", "parent", "open")], align=True)
_HALF, _LOW = u64(32), u64(2**32 - 1)
_SETTLED = u64(1 << 63)  # marks a parent that is a place's number, and not yet a cell and an index
_NEW = ~u64(0)


class Apron(NamedTuple):
    """Cells are numbered across the map and its apron."""

    demes: Ints
    firsts: Ints  # each cell's first place
    cells: Ints  # each place's cell
    jumps: Records  # as differences of cells' numbers


def apron_of(world: World, demes: Ints, layout: Layout) -> Apron | None:
    terrain = world.landscape
    if not isinstance(terrain, Terrain) or terrain.shortlists.patience == 0:
        return None
    reach, slots = terrain.jumps.reach, terrain.jumps.near.copy()
    width, height = (side + 2 * reach for side in terrain.grid[:2])
    if (
        terrain.fullest * len(slots) > MOST_OUTCOMES
        or terrain.fullest > 255
        or max(len(layout.homes), width * height) >= 2**31
    ):
        return None
    outcomes = slots["outcomes"].copy().view(np.int32)
    steps = (outcomes >> 16) * width + outcomes.astype(np.int16)
    slots["outcomes"] = np.where(outcomes == FAR, FAR, steps).astype(np.int32).view(u64)

    def with_apron(values: Ints, kind: type) -> Ints:
        wrapping = terrain.grid.boundary == PERIODIC
        return np.pad(values.astype(kind), reach, "wrap" if wrapping else "constant").ravel()

    cells = ((layout.homes["y"] + reach) * width + layout.homes["x"] + reach).astype(np.uint32)
    return Apron(
        with_apron(demes, np.uint8), with_apron(layout.firsts[:-1].reshape(demes.shape), np.uint32), cells, slots
    )


@outline
def _far_parent(terrain: Terrain, layout: Layout, dead: u64, index: int, key: u64) -> u64:
    """0 if that place does not exist."""
    dx, dy = far_jump(terrain.jumps.shape, terrain.jumps.reach, key)
    x, y = land(terrain.grid, layout.homes[dead]["x"] + dx, layout.homes[dead]["y"] + dy)
    return _SETTLED | parent_number(layout, x, y, index) if exists(terrain, x, y, index) else u64(0)


@kernel
def replace_on_apron(
    world: World, layout: Layout, apron: Apron, species: Ints, scratch: Records, key: u64, start: int, stop: int
) -> None:
    """Like `replace_all`."""
    terrain: Terrain = world.landscape  # type: ignore[assignment]
    block, fullest = scratch[0], u64(terrain.fullest)
    for first in range(start, stop, SIZE):
        count, waiting = u64(min(SIZE, stop - first)), u64(0)
        for lane in range(count):
            block["key"][lane] = event = draw(key, u64(first) + lane)
            block["dead"][lane] = dead = dying(layout, event)
            block["open"][waiting] = u64(apron.cells[dead]) << _HALF | lane
            if speciates(world, 0, event):
                block["parent"][lane] = _NEW
            else:
                waiting += u64(1)

        attempt = 0
        while waiting and attempt < ATTEMPTS:
            kept = u64(0)
            for begin in range(u64(0), waiting, u64(64)):
                # Refusals gather in a word. Listing each at once would make every load wait for the one before.
                refused = u64(0)
                for position in range(min(u64(64), waiting - begin)):
                    entry = block["open"][begin + position]
                    lane = entry & _LOW
                    index, bits = multiply(draw(block["key"][lane], 100 + attempt), fullest)
                    step = choose_among(apron.jumps, 0, len(apron.jumps), bits)
                    if rarely(step == FAR):
                        far = draw(block["key"][lane], 200 + attempt)
                        block["parent"][lane] = _far_parent(terrain, layout, block["dead"][lane], i64(index), far)
                        refused |= u64(block["parent"][lane] == u64(0)) << position
                        continue
                    cell = (entry >> _HALF) + u64(step)
                    block["parent"][lane] = index << _HALF | cell
                    refused |= u64(index >= u64(apron.demes[cell])) << position
                while refused:
                    block["open"][kept] = block["open"][begin + trailing_zeros(refused)]
                    refused, kept = refused & (refused - u64(1)), kept + u64(1)
            waiting, attempt = kept, attempt + 1
        for position in range(waiting):
            lane = block["open"][position] & _LOW
            home = layout.homes[block["dead"][lane]]
            x, y, place = draw_parent(terrain, i64(home["x"]), i64(home["y"]), block["key"][lane])
            block["parent"][lane] = _SETTLED | parent_number(layout, x, y, place)

        for lane in range(count):
            parent = block["parent"][lane]
            if rarely(parent >= _SETTLED):
                found = new_species(block["key"][lane]) if parent == _NEW else species[parent ^ _SETTLED]
            else:
                found = species[u64(apron.firsts[parent & _LOW]) + (parent >> _HALF)]
            species[block["dead"][lane]] = found
