"""Deaths, and the births that replace them.

Who dies and who is the parent does not depend on species. So a block of them is drawn in short loops that
never branch on chance, and only then carried out in order.
"""

from typing import NamedTuple

import numpy as np

from coalescence.kernels.draws.alias import alias_rows, draw_among
from coalescence.kernels.jit import Ints, Records, i64, inline, kernel, u64
from coalescence.kernels.machine import rarely
from coalescence.kernels.places import Places
from coalescence.kernels.random import below, draw, mix
from coalescence.model.dispersal.parents import exists, next_proposal, propose
from coalescence.model.habitats.epochs import Epoch
from coalescence.model.landscape.mixed import Mixed
from coalescence.model.model import Model
from coalescence.model.rules import Rules, may_speciate, rates_left

FOR_CELL, FOR_PLACE = 20, 21  # the counters of the draws that choose who dies
SIZE = 256  # lanes in a block, each of which is one replacement
_COLUMNS = {"dead": "u8", "x": "i8", "y": "i8", "key": "u8", "to_x": "i8", "to_y": "i8", "to_index": "i8", "open": "u8"}
BLOCK = np.dtype([(name, kind, SIZE) for name, kind in _COLUMNS.items()], align=True)
HOME = np.dtype([("x", "i4"), ("y", "i4")], align=True)
_NEW = -1  # the parent's index for an offspring that speciates


class Layout(NamedTuple):
    """The places of a habitat, numbered by row, column and index."""

    width: int
    firsts: Ints  # each cell's first place, and then the number of places
    homes: Records  # each place's cell
    by_turnover: Records  # an alias table of cells, unless all places die at one rate
    rate: float  # of deaths, in all


def demes_of(model: Model, epoch: Epoch) -> Ints:
    """The demes as [y, x], with the rows of a metacommunity below the local ones."""
    landscape = epoch.rules.landscape
    width, height, _ = model.grid
    if not isinstance(landscape, Mixed):
        return epoch.demes[:-1].reshape(height, width).astype(np.int64)
    local, meta = landscape.local, landscape.meta
    demes = np.zeros((meta.top + meta.height, max(local.width, meta.width)), int)
    for top, width, height, deme in (local, meta):
        demes[top : top + height, :width] = deme
    return demes


def layout_of(demes: Ints, rules: Rules) -> Layout:
    """Number the places of demes that are given as [y, x], and build the table of who dies."""
    flat = demes.ravel()
    rates = rules.turnover.rates
    cells = np.flatnonzero(flat)
    homes = np.empty(flat.sum(), HOME)
    y, x = np.divmod(cells, demes.shape[1])
    homes["x"] = x.astype(np.int32).repeat(flat[cells])
    homes["y"] = y.astype(np.int32).repeat(flat[cells])
    weights = flat[cells] * rates[cells if len(rates) > 1 else 0]
    listed = len(cells) if len(rates) > 1 else 0  # with one rate the table stays empty
    table = alias_rows(np.array([0, listed]), weights[:listed], cells[:listed])
    return Layout(demes.shape[1], np.append(0, np.cumsum(flat)), homes, table.slots, float(weights.sum()))


def numbers_of(layout: Layout, places: Places) -> Ints:
    """The numbers that a layout gives to some places."""
    numbers: Ints = layout.firsts[places.y.astype(np.int64) * layout.width + places.x] + places.indices
    return numbers


@inline
def dying(layout: Layout, event: u64) -> u64:
    """Draw the place whose individual dies in an event."""
    if rarely(len(layout.by_turnover) > 0):
        cell = draw_among(layout.by_turnover, 0, len(layout.by_turnover), draw(event, FOR_CELL))
        deme = layout.firsts[cell + 1] - layout.firsts[cell]
        return u64(layout.firsts[cell] + below(draw(event, FOR_PLACE), deme))
    # The key's lowest bits decide on speciation, and hardly reach this product's high word.
    return u64(below(event, len(layout.homes)))


@inline
def speciates(rules: Rules, y: int, event: u64) -> bool:
    """Whether an event in this row of the map is a speciation."""
    return rarely(may_speciate(event, rules.thresholds[0])) and not rates_left(rules, 1, y, event)


@inline
def new_species(event: u64) -> int:
    """The species that an event starts, which is a hash of it.

    It is negative until the community has seen to any metacommunity.
    """
    return ~i64(mix(event) >> u64(1))


@inline
def parent_number(layout: Layout, x: int, y: int, index: int) -> u64:
    return u64(layout.firsts[u64(y * layout.width + x)] + index)


@kernel
def replace_all(
    rules: Rules, layout: Layout, species: Ints, scratch: Records, key: u64, events: tuple[int, int]
) -> None:
    """Carry out the events with these numbers."""
    start, stop = events
    block = scratch[0]
    landscape = rules.landscape
    for first in range(start, stop, SIZE):
        count = u64(min(SIZE, stop - first))
        for lane in range(count):
            block["key"][lane] = event = draw(key, u64(first) + lane)
            block["dead"][lane] = dead = dying(layout, event)
            block["x"][lane] = layout.homes[dead]["x"]
            block["y"][lane] = layout.homes[dead]["y"]

        waiting = u64(0)  # the lanes that need a parent, which are listed in `open`
        for lane in range(count):
            event = block["key"][lane]
            block["open"][waiting] = lane
            if speciates(rules, block["y"][lane], event):
                block["to_index"][lane] = _NEW
            else:
                waiting += u64(1)

        # All waiting lanes propose a parent, and those that hit an empty place wait on.
        attempt = 0
        while waiting:
            for position in range(waiting):
                lane = block["open"][position]
                block["key"][lane] = proposal = next_proposal(block["key"][lane])
                place = propose(landscape, block["x"][lane], block["y"][lane], proposal, attempt)
                block["to_x"][lane], block["to_y"][lane], block["to_index"][lane] = place
            refused = u64(0)
            for position in range(waiting):
                lane = block["open"][position]
                block["open"][refused] = lane
                is_accepted = exists(landscape, block["to_x"][lane], block["to_y"][lane], block["to_index"][lane])
                refused += u64(not is_accepted)
            waiting = refused
            attempt += 1

        # Only this step depends on earlier events, so it goes in their order.
        for lane in range(count):
            if rarely(block["to_index"][lane] == _NEW):
                species[block["dead"][lane]] = new_species(block["key"][lane])
            else:
                parent = parent_number(layout, block["to_x"][lane], block["to_y"][lane], block["to_index"][lane])
                species[block["dead"][lane]] = species[parent]
