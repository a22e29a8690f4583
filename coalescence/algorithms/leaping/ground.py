"""The even, endless ground that lineages leap over, and the map that may lie in it."""

import math
from typing import NamedTuple

from coalescence.digits import to_digits
from coalescence.frozen.leaping import STRAY, UNEVEN
from coalescence.kernels.jit import inline
from coalescence.model.dispersal.jumps import Shape, reach_for
from coalescence.model.landscape.grid import bounds, on_torus
from coalescence.model.landscape.obstructed import terrain_of
from coalescence.model.landscape.terrain import Terrain
from coalescence.model.rules import Rules


class Ground(NamedTuple):
    """What a leap needs to know of a landscape."""

    deme: int
    turnover: float
    weight: int  # how many of the indices that proposals range over exist in a cell of the ground
    fullest: int  # the greatest weight of any cell, the map's included
    has_map: bool
    has_long_jumps: bool
    left: float  # the map with its margin
    top: float
    right: float
    bottom: float


def shape_on(rules: Rules) -> Shape:
    """The kernel of a landscape that has one."""
    kernel = rules.landscape.traits.kernel
    assert kernel
    return kernel


def _margin(terrain: Terrain, shape: Shape, has_long_jumps: bool) -> float:
    """The distance from the map beyond which it all but never changes where a lineage's parent is."""
    _, _, width, height = bounds(terrain.grid)
    excess = terrain.fullest / int(terrain.weights[-1])  # how much more a cell of the map may draw than the ground
    # The margin is the kernel's reach but for a tiny share of jumps, which is smaller the fuller the map is.
    if has_long_jumps:
        share_beyond = UNEVEN / excess
    else:
        staying = max(1 - terrain.jumps.leaving, 1e-16)
        share_beyond = STRAY * staying / terrain.fullest
    margin = reach_for(shape, share_beyond, 2**31) + 1.0
    if not shape.p:
        return margin
    # Most long jumps miss the map. Clark's density is p ÷ πu × (1 + r² ÷ u)^−(p + 1), so from this distance r the
    # whole map has a weight below UNEVEN. Two digits of it are the same on every machine.
    peak = excess * width * height * shape.p / (math.pi * shape.u)
    distance = math.sqrt(shape.u * (peak / UNEVEN) ** (1 / (shape.p + 1)))
    return min(margin, to_digits(1.1 * distance + 2, 2))


def ground_of(rules: Rules) -> Ground | None:
    """The even, endless part of a landscape, or None if it has none."""
    landscape = rules.landscape
    turnover = float(rules.turnover.rates[-1])
    if not landscape.traits.has_even_expanse:
        return None
    shape = shape_on(rules)
    has_long_jumps = bool(shape.p or shape.long_probability)
    terrain = terrain_of(landscape)
    if terrain is None:  # the plane, with one individual in each cell
        no_edges = 0.0, 0.0, 0.0, 0.0
        return Ground(1, turnover, 1, 1, False, has_long_jumps, *no_edges)
    left, top, width, height = bounds(terrain.grid)
    deme = int(terrain.demes[-1])  # the last entry is for the cells outside the map
    weight = int(terrain.weights[-1])
    margin = _margin(terrain, shape, has_long_jumps)
    edges = left - margin, top - margin, left + width + margin, top + height + margin
    return Ground(deme, turnover, weight, terrain.fullest, True, has_long_jumps, *edges)


@inline
def distance_to_map(ground: Ground, x: int, y: int) -> float:
    """The distance from a cell to the map, along the axis on which it is greater."""
    x, y = on_torus(x), on_torus(y)
    return max(max(ground.left - x, x - ground.right), max(ground.top - y, y - ground.bottom))


@inline
def clear_of_map(ground: Ground, x: int, y: int, safe: float) -> bool:
    """Whether a cell is far enough from the map to leap. That takes thrice the safe distance, since a map is large."""
    return not ground.has_map or distance_to_map(ground, x, y) > 3.0 * safe
