"""The places of a level, and the events that happen in them.

A coarse cell stands for many individuals, but is given only a few places. Two lineages coalesce when they share one,
so the number of places is chosen to make them meet as often as they would on the fine map.
"""

import math
from typing import NamedTuple

import numpy as np

from coalescence.algorithms.multiscale.levels.level import Level
from coalescence.kernels.bits import low_bits
from coalescence.kernels.draws.alias import draw_among
from coalescence.kernels.draws.poisson import next_event
from coalescence.kernels.jit import Floats, Record, i64, inline, u64
from coalescence.kernels.machine import prefetch, rarely
from coalescence.kernels.random import below, draw, prime, unit

# `x` and `y` are the first tile of the cell. On a map that is not tiled they are 0.
# It is aligned as every record from a checkpoint is, since Numba would take the two for different types.
PLACE = np.dtype([("node", "i8"), ("x", "i8"), ("y", "i8"), ("index", "i8")], align=True)
# The counters of the draws from an event's key.
FOR_SPECIATION, FOR_LEAVING, FOR_TARGET, FOR_PLACE, FOR_TILE_X, FOR_TILE_Y = range(6)
MOST_PLACES = 2.0**52  # the most places that a cell can have
MANY_PLACES = 4096.0  # with so many, a fraction of a place does not matter

Place = tuple[int, int, int, int]  # the fields of PLACE


class Stretch(NamedTuple):
    """The time on one level in which nothing about the model changes. Its times count from the level's start."""

    key: u64
    least_rate: float  # of a place's events
    entry_rate: float  # 1 ÷ the level's length
    speciation: Floats  # the rates, ascending
    is_mortal: bool  # or else a lineage goes on after it speciates


@inline
def place_in(record: Record) -> Place:
    return i64(record["node"]), i64(record["x"]), i64(record["y"]), i64(record["index"])


@inline
def set_place(record: Record, place: Place) -> None:
    record["node"], record["x"], record["y"], record["index"] = place


@inline
def _node_of(level: Level, place: Place) -> Record:
    number, _, _, _ = place
    return level.nodes[u64(number)]


@inline
def key_of(stretch: Stretch, place: Place) -> u64:
    """The key of a place's events on a level."""
    node, x, y, index = place
    return prime(draw(stretch.key, node), x, y, index)


@inline
def _index_in(node: Record, stretch: Stretch, bits: u64) -> int:
    """Draw one of a cell's places."""
    # Two lineages get a new chance to share a place at each event of either, and on entering the level. With so many
    # places, the chances that fail before one succeeds take `meeting_time` on average.
    chance_rate = 2.0 * max(node["leaving"], stretch.least_rate) + stretch.entry_rate
    places = min(1.0 + chance_rate * node["meeting_time"], MOST_PLACES)
    if places < MANY_PLACES:
        # That is no whole number, so n whole places get one more of size s. Two draws must agree with a chance of
        # (n + s²) / (n + s)² = 1 / places, and s is the smaller root of that quadratic.
        whole = math.floor(places)
        excess = whole * (places - whole)
        last_size = excess / (whole + math.sqrt(whole * whole - (places - 1.0) * excess))
        places = whole + last_size
    return int((1.0 - unit(bits)) * places)


@inline
def arrive(level: Level, stretch: Stretch, node: int, x: int, y: int, bits: u64) -> Place:
    """Draw a place in the cell of a node that holds the tile at (x, y)."""
    record = level.nodes[u64(node)]
    # A cell spans 2^shift tiles, and is known by its first.
    x &= ~low_bits(i64(record["shift_x"]))
    y &= ~low_bits(i64(record["shift_y"]))
    return node, x, y, _index_in(record, stretch, bits)


@inline
def tile_in(node: Record, x: int, y: int, key: u64) -> tuple[int, int]:
    """Draw one of the tiles of the cell whose first tile is (x, y)."""
    if node["shift_x"] | node["shift_y"]:
        x |= i64(draw(key, FOR_TILE_X)) & low_bits(i64(node["shift_x"]))
        y |= i64(draw(key, FOR_TILE_Y)) & low_bits(i64(node["shift_y"]))
    return x, y


@inline
def _event_rate(node: Record, stretch: Stretch, speciation: float) -> float:
    """The rate of a place's events: its moves, and the speciations among all its deaths."""
    moves = max(node["leaving"], stretch.least_rate) * (1.0 - speciation)
    return float(moves + speciation * node["turnover"])


@inline
def event_after(level: Level, stretch: Stretch, place: Place, time: float) -> tuple[float, u64]:
    """The moment and the key of the next event in a place."""
    rate = _event_rate(_node_of(level, place), stretch, stretch.speciation[0])
    return next_event(key_of(stretch, place), rate, time, False)


@inline
def rates_left(level: Level, stretch: Stretch, place: Place, rates: int, event: u64) -> int:
    """How many of a lineage's rates it is still followed for after an event: it speciates for the others."""
    node = _node_of(level, place)
    share = unit(draw(event, FOR_SPECIATION))
    while rates > 0:
        speciation = stretch.speciation[u64(rates - 1)]
        if share * _event_rate(node, stretch, speciation) > speciation * node["turnover"]:
            break
        rates -= 1
    return rates


@inline
def prefetch_move(level: Level, place: Place, event: u64) -> None:
    """Start to fetch the slot that `moved` will read for this event."""
    node = _node_of(level, place)
    prefetch(level.slots, node["start"] + below(draw(event, FOR_TARGET), node["count"]))


@inline
def moved(level: Level, stretch: Stretch, place: Place, event: u64) -> Place:
    """Where an event takes a lineage, which may be another place in its cell."""
    number, x, y, _ = place
    node = level.nodes[u64(number)]
    # A cell that is seldom left has more events than that, and the others only shuffle its places.
    always_leaves = node["leaving"] >= stretch.least_rate
    if always_leaves or unit(draw(event, FOR_LEAVING)) * stretch.least_rate <= node["leaving"]:
        number = draw_among(level.slots, node["start"], node["count"], draw(event, FOR_TARGET))
        x, y = tile_in(node, x, y, event)
        if rarely(number < 0):  # a hop into another tile
            hop = level.hops[u64(~number)]
            number = i64(hop["target"])
            x += hop["dx"]
            y += hop["dy"]
    return arrive(level, stretch, number, x, y, draw(event, FOR_PLACE))
