"""Single jumps, as either short or long for a level.

Clark's kernel is a mixture of normal ones with the variance u ÷ 2g, where g has a gamma distribution of shape p. Its
jump is long if g is below the level's cut. Any other kernel's long jumps are its uniform ones, while those are rare.
"""

import math

from coalescence.algorithms.leaping.counters import FOR_DX, FOR_DY, FOR_IS_LONG, FOR_KEEPING_LONG, FOR_KIND
from coalescence.algorithms.leaping.levels import Levels
from coalescence.frozen.leaping import (
    TICK,
)
from coalescence.kernels.draws.normal import normal
from coalescence.kernels.draws.ziggurat import waiting_time
from coalescence.kernels.elementary import direction, exp, log
from coalescence.kernels.jit import i64, inline, outline, u64
from coalescence.kernels.machine import rarely
from coalescence.kernels.random import draw, fresh_key, unit
from coalescence.model.dispersal.jumps import Shape, jump, jump_beyond

_FOR_FIRST, _FOR_SECOND, _FOR_ACCEPTING = range(2, 5)  # the counters of the draws for a point within a cell


@inline
def nearest_cell(value: float) -> int:
    return i64(math.floor(value + 0.5))


@inline
def _normal_jump(variance: float, key: u64) -> tuple[int, int]:
    """Draw a normal jump with this variance along each axis."""
    if rarely(variance > 2.0**80):  # it lands anywhere on the torus
        return i64(draw(key, FOR_DX) >> u64(32)), i64(draw(key, FOR_DY) >> u64(32))
    deviation = math.sqrt(variance)
    return nearest_cell(deviation * normal(draw(key, FOR_DX))), nearest_cell(deviation * normal(draw(key, FOR_DY)))


@inline
def uniform_jump(shape: Shape, key: u64) -> tuple[int, int]:
    """Draw a jump from the uniform part of a kernel."""
    only_uniform = Shape(0.0, 1.0, shape.cutoff, 0.0, 0.0)
    return jump_beyond(only_uniform, 0.0, key)


@inline
def _unrounded(shape: Shape, dx: int, dy: int, key: u64) -> float:
    """Draw u + r², where r is the length that a Clark jump had before it was rounded to this cell."""
    across, down = max(abs(dx) - 0.5, 0.0), max(abs(dy) - 0.5, 0.0)  # the cell's nearest point
    nearest = shape.u + across * across + down * down
    while True:
        key = fresh_key(key)
        if dx == 0 and dy == 0 and shape.u < shape.p:
            # Uniform points would seldom be kept. So draw a whole jump, and keep it if it stays in the cell.
            square = shape.u * exp(waiting_time(draw(key, _FOR_FIRST)) / shape.p)
            across, down = direction(draw(key, _FOR_SECOND))
            is_kept = (square - shape.u) * max(across * across, down * down) < 0.25
        else:
            # Draw a uniform point of the cell, and keep it by its density against that of the nearest.
            across = dx - 0.5 + unit(draw(key, _FOR_FIRST))
            down = dy - 0.5 + unit(draw(key, _FOR_SECOND))
            square = shape.u + across * across + down * down
            is_kept = waiting_time(draw(key, _FOR_ACCEPTING)) >= (shape.p + 1.0) * log(square / nearest)
        if is_kept:
            return square


@inline
def _gamma_below(levels: Levels, bound: float) -> float:
    """The chance that a gamma variate of shape p + 1 is below a bound, by its power series."""
    p = levels.shape.p
    if bound > p + 12.0 * math.sqrt(p) + 50.0:  # it has next to nothing beyond
        return 1.0
    # The series is the sum over k of exp(−bound) × bound^(p + 1 + k) ÷ Γ(p + 2 + k).
    total = 0.0
    term = exp((p + 1.0) * log(bound) - bound - levels.log_gamma) / (p + 1.0)
    power = p + 2.0
    while term > 1e-17 * total:
        total += term
        term = term * bound / power
        power += 1.0
    return total


@outline
def _is_long(levels: Levels, cut: float, dx: int, dy: int, chance: float, key: u64) -> bool:
    """Whether a Clark jump that was drawn whole is among the long ones, given a uniform `chance`.

    Given its length r before rounding, g (1 + r² ÷ u) has a gamma distribution of shape p + 1.
    """
    square = _unrounded(levels.shape, dx, dy, key)
    return chance <= _gamma_below(levels, cut * square / levels.shape.u)


@inline
def short_jump(levels: Levels, level: int, key: u64) -> tuple[int, int, bool]:
    """Draw a jump, and say whether it is short for this level.

    A long one must be passed over, since those have been drawn already.
    """
    shape = levels.shape
    record = levels.records[u64(level)]
    if shape.long_probability > 0.0 and unit(draw(key, FOR_KIND)) <= shape.long_probability:
        dx, dy = uniform_jump(shape, key)
        return dx, dy, bool(record["long_rate"] == 0.0)  # at any one level, all uniform jumps are long or none is
    dx, dy = jump(levels.core, key)
    if shape.p > 0.0:
        across, down = abs(dx) + 0.5, abs(dy) + 0.5  # the far corner of the cell that it lands in
        chance = unit(draw(key, FOR_KIND))
        # A cheap bound settles nearly all, and spares the exact test.
        may_be_long = chance <= record["refusal_bound"] * (shape.u + across * across + down * down)
        if rarely(may_be_long):
            return dx, dy, not _is_long(levels, record["cut"], dx, dy, chance, draw(key, FOR_IS_LONG))
    return dx, dy, True


@outline
def long_jump(levels: Levels, rate: float, key: u64) -> tuple[int, int, bool]:
    """Draw a long jump, and say whether it counts: Clark's are drawn too often, and thinned.

    `rate` chooses its length. It is the rate, in a tick, of the jumps that are longer still.
    """
    shape = levels.shape
    if shape.p > 0.0:
        # A gamma density without its factor exp(−g) has the share gᵖ ÷ Γ(p + 1) below g. Thinning restores that factor.
        g = exp((log(rate / TICK) + levels.log_gamma) / shape.p)
        dx, dy = _normal_jump(0.5 * shape.u / g, key)
        return dx, dy, waiting_time(draw(key, FOR_KEEPING_LONG)) >= g
    dx, dy = uniform_jump(shape, key)
    return dx, dy, True
