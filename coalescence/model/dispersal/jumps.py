"""Dispersal kernels that jump: a table of integers for near jumps, and the formula itself for far ones."""

import functools
import math
from typing import NamedTuple

import numpy as np

from coalescence.config.scenarios import Clark2Dt, JumpKernel, NormalUniform
from coalescence.frozen.dispersal import JUMP_TABLE_FAR_SHARE, JUMP_TABLE_REACH
from coalescence.kernels.bits import lower_half, upper_half
from coalescence.kernels.draws.alias import alias_rows, draw_among
from coalescence.kernels.elementary import direction, exp, exponential, log
from coalescence.kernels.jit import Floats, Records, i64, inline, kernel, outline, u64
from coalescence.kernels.machine import rarely
from coalescence.kernels.random import draw, fresh_key, unit

FAR = 2**31 - 1
_ANYWHERE = 2.0**44  # cells
# The counters of the draws from a jump's key.
_FOR_AWAY = 0
_FOR_LENGTH, _FOR_PART, _FOR_DIRECTION, _FOR_ANY_ROW = range(2, 6)
_FOR_FAR = 9
_NODES, _WEIGHTS = range(2)  # the rows of a rule of quadrature


class Shape(NamedTuple):
    """A kernel's parameters: Clark's if `p` is above 0, and otherwise normal with a uniform part."""

    sigma: float = 0.0
    long_probability: float = 0.0
    cutoff: float = 0.0
    u: float = 0.0
    p: float = 0.0


class JumpTable(NamedTuple):
    """A kernel, with an alias table of its near jumps. The outcome FAR stands for all others."""

    shape: Shape
    reach: int  # near jumps go at most this far along each axis
    near: Records  # an outcome is dy above dx, in 16 bits each
    leaving: float  # the chance that a jump leaves its cell


def shape_of(config: JumpKernel) -> Shape:
    if isinstance(config, Clark2Dt):
        return Shape(u=config.u, p=config.p)
    if isinstance(config, NormalUniform):
        return Shape(config.sigma, config.long_probability, config.cutoff)
    return Shape(config.sigma)


@inline
def _long_beyond(shape: Shape, length: float) -> float:
    """The chance that a jump is of the uniform part, and longer than this."""
    if length < shape.cutoff:
        return shape.long_probability * (1.0 - length / shape.cutoff)
    return 0.0


@outline
def survival(shape: Shape, length: float) -> float:
    """The chance that a jump is longer than this."""
    if shape.p > 0.0:
        return exp(-shape.p * log(1.0 + length * length / shape.u))
    if shape.sigma > 1e-9:
        normal = exp(-length * length / (2.0 * shape.sigma * shape.sigma))
    else:
        normal = 0.0
    return (1.0 - shape.long_probability) * normal + _long_beyond(shape, length)


@inline
def jump_beyond(shape: Shape, least: float, key: u64) -> tuple[int, int]:
    """Draw a jump, given that it is longer than `least` before rounding. It inverts `survival`."""
    tail = exponential(draw(key, _FOR_LENGTH))
    if shape.p > 0.0:
        growth = exp(min(tail / shape.p, 200.0))  # of u + length²
        length = math.sqrt(max((shape.u + least * least) * growth - shape.u, 0.0))
    elif unit(draw(key, _FOR_PART)) * survival(shape, least) <= _long_beyond(shape, least):
        length = least + (shape.cutoff - least) * unit(draw(key, _FOR_LENGTH))
    else:
        length = math.sqrt(least * least + 2.0 * shape.sigma * shape.sigma * tail)
    if length > _ANYWHERE:
        # Off any map and many times round any torus, so it lands anywhere at all.
        dx = int(_ANYWHERE * (1.0 + unit(draw(key, _FOR_DIRECTION))))
        dy = int(_ANYWHERE * (1.0 + unit(draw(key, _FOR_ANY_ROW))))
        return dx, dy
    across, down = direction(draw(key, _FOR_DIRECTION))
    return i64(math.floor(length * across + 0.5)), i64(math.floor(length * down + 0.5))


@outline
def far_jump(shape: Shape, reach: int, key: u64) -> tuple[int, int]:
    """Draw a jump, given that it goes further than `reach` along some axis."""
    while True:
        key = fresh_key(key)
        dx, dy = jump_beyond(shape, reach + 0.5, key)
        if max(abs(dx), abs(dy)) > reach:
            return dx, dy


@inline
def jump(jumps: JumpTable, bits: u64) -> tuple[int, int]:
    """Draw a jump, as dx and dy."""
    offsets = draw_among(jumps.near, 0, len(jumps.near), bits)
    if rarely(offsets == FAR):
        return far_jump(jumps.shape, jumps.reach, draw(bits, _FOR_FAR))
    dx = i64(np.int16(offsets))  # the lower half, with its sign
    return dx, upper_half(offsets)


@inline
def jump_away(jumps: JumpTable, bits: u64) -> tuple[int, int]:
    """Draw a jump, given that it leaves its cell."""
    if jumps.leaving > 0.5:  # then the table is worth one try
        dx, dy = jump(jumps, bits)
        if (dx != 0) | (dy != 0):
            return dx, dy
    return far_jump(jumps.shape, 0, draw(bits, _FOR_AWAY))


@functools.cache
def gauss_legendre(order: int) -> Floats:
    """The nodes and weights of Gauss's rule on (0, 1), by Newton's method on Legendre's polynomial.

    NumPy's come through LAPACK, whose last bits vary between machines.
    """
    # The first guesses are rounded, so that they too are the same everywhere.
    nodes: Floats = np.array([round(math.cos(math.pi * (n + 0.75) / (order + 0.5)), 4) for n in range(order)])
    for _ in range(6):
        lower: Floats = np.ones(order)
        value = nodes
        for degree in range(2, order + 1):  # Bonnet's recurrence
            lower, value = value, ((2 * degree - 1) * nodes * value - (degree - 1) * lower) / degree
        slope = order * (nodes * value - lower) / (nodes * nodes - 1)
        nodes = nodes - value / slope
    return np.array([(nodes + 1) / 2, 1 / ((1 - nodes * nodes) * slope * slope)])


@kernel
def _fill_crossings(shape: Shape, rule: Floats, crossings: Floats) -> None:
    """Work out the chance that a jump's straight path crosses the right-hand edge of each cell in a quadrant.

    That is the chance of being long enough, summed over the angle that the edge spans: dθ = x dy ÷ (x² + y²).
    """
    for column in range(len(crossings)):
        x = column + 0.5
        # The uniform part ends in a kink, which must not fall inside a piece of the integral.
        kink = math.sqrt(max(shape.cutoff * shape.cutoff - x * x, 0.0))
        for row in range(len(crossings)):
            start = max(row - 0.5, 0.0)
            total = 0.0
            while start < row + 0.5:
                stop = kink if start < kink < row + 0.5 else row + 0.5
                for node in range(rule.shape[1]):
                    y = start + (stop - start) * rule[_NODES, node]
                    square = x * x + y * y
                    total += rule[_WEIGHTS, node] * (stop - start) * survival(shape, math.sqrt(square)) * x / square
                start = stop
            # On the axis only half of the edge has been summed.
            crossings[column, row] = total / (math.pi if row == 0 else 2.0 * math.pi)


class Masses(NamedTuple):
    """A kernel's chances after rounding to whole cells."""

    cells: Floats  # [|dx|, |dy|]: the chance of one such jump, after rounding
    beyond: Floats  # [reach]: the chance of going further than that along some axis


def masses(shape: Shape, reach: int) -> Masses:
    """The chances of all jumps within a reach. A cell's is what crosses into it, less what crosses out."""
    crossings = np.empty((reach + 1, reach + 1))
    _fill_crossings(shape, gauss_legendre(16), crossings)
    gained = -np.diff(crossings, axis=0, prepend=-crossings[:1])  # the middle column loses through both its sides
    cells = gained + gained.T  # through the sides, and through the top and bottom
    cells[0, 0] += 1.0
    # A square has four sides. Each is twice the crossings up to the diagonal, with the one on the axis only once.
    half_sides = np.cumsum(crossings, axis=1).diagonal()
    beyond = 4.0 * (2.0 * half_sides - crossings[:, 0])
    return Masses(np.maximum(cells, 0.0), beyond)


def reach_for(shape: Shape, share: float, most: int) -> int:
    """The shortest reach, up to `most`, that leaves no more than this share of jumps beyond it."""
    low, high = 0, most
    while low < high:
        middle = (low + high) // 2
        if survival(shape, middle + 0.5) <= share:
            high = middle
        else:
            low = middle + 1
    return low


def build_jumps(shape: Shape, *, far_share: float = JUMP_TABLE_FAR_SHARE, only_leaving: bool = False) -> JumpTable:
    """Build a kernel's table. With `only_leaving`, it is of the jumps that leave their cell."""
    reach = max(reach_for(shape, far_share, JUMP_TABLE_REACH), int(only_leaving))
    cells, beyond = masses(shape, reach)
    if only_leaving and beyond[0] > 0:
        cells[0, 0] = 0.0
    steps = np.arange(-reach, reach + 1)
    weights = np.append(cells[np.ix_(abs(steps), abs(steps))], beyond[reach])
    packed_jumps = lower_half(steps[:, None]) | (steps << 16)  # as [dx, dy]
    outcomes = np.append(packed_jumps, FAR)
    table = alias_rows(np.array([0, len(weights)]), weights, outcomes)
    return JumpTable(shape, reach, table.slots, leaving=float(beyond[0]))
