"""Drawing a leap, which is the sum of a span's short jumps.

A leap has two parts: the sum of the kernel's uniform jumps, and that of all the others, its core. Each is drawn from a
mixture of normal distributions if `levels` has found one that is close enough, and is otherwise added up jump by jump.
"""

from coalescence.algorithms.leaping.counters import FOR_ACROSS, FOR_DOWN, FOR_NEXT_JUMP, FOR_UNIFORM_PART, FOR_WAIT
from coalescence.algorithms.leaping.jumps import nearest_cell, short_jump, uniform_jump
from coalescence.algorithms.leaping.levels import CORE, UNIFORM, Levels
from coalescence.kernels.draws.alias import draw_outcome
from coalescence.kernels.draws.normal import normal
from coalescence.kernels.draws.ziggurat import waiting_time
from coalescence.kernels.jit import i64, inline, outline, u64
from coalescence.kernels.random import draw, fresh_key, unit
from coalescence.model.dispersal.jumps import jump

_FOR_VALUE, _FOR_ACCEPTING = 2, 3  # the counters of the draws for a peaked normal value


@outline
def _peaked_normal(kurtosis: float, key: u64) -> float:
    """Draw a normal value with a slight excess kurtosis."""
    # It is drawn by rejection. Within six deviations, the polynomial below lies between −6 and 1083.
    if kurtosis > 0.0:
        most = 1.0 + kurtosis * (1083.0 / 24.0)
    else:
        most = 1.0 - kurtosis / 4.0
    while True:
        value = normal(draw(key, _FOR_VALUE))
        square = value * value
        hermite = square * (square - 6.0) + 3.0  # the polynomial of the fourth cumulant in Edgeworth's series
        if unit(draw(key, _FOR_ACCEPTING)) * most <= 1.0 + kurtosis / 24.0 * hermite:
            return value
        key = fresh_key(key)


@inline
def _mixture_row(level: int, part: int) -> int:
    """The row of the mixtures' table that serves one part of one level."""
    return 2 * level + part


@inline
def _has_mixture(levels: Levels, level: int, part: int) -> bool:
    row = u64(_mixture_row(level, part))
    return bool(levels.mixtures.starts[row] < levels.mixtures.starts[row + u64(1)])


@inline
def _from_mixture(levels: Levels, row: int, key: u64) -> tuple[int, int]:
    """Draw a sum of jumps from a row of the mixtures."""
    node = levels.nodes[u64(draw_outcome(levels.mixtures, row, key))]
    if node["kurtosis"] == 0.0:
        across, down = normal(draw(key, FOR_ACROSS)), normal(draw(key, FOR_DOWN))
    else:
        across = _peaked_normal(node["kurtosis"], draw(key, FOR_ACROSS))
        down = _peaked_normal(node["kurtosis"], draw(key, FOR_DOWN))
    return nearest_cell(node["deviation"] * across), nearest_cell(node["deviation"] * down)


@outline
def _leap_part(levels: Levels, level: int, part: int, key: u64) -> tuple[int, int]:
    """Draw the sum of a span's short jumps of one part, which is CORE or UNIFORM."""
    if _has_mixture(levels, level, part):
        return _from_mixture(levels, _mixture_row(level, part), key)
    # Unit waits up to the mean number of jumps give a Poisson number of them.
    x, y = 0, 0
    jumps_left = levels.records[level]["summed"][part] - waiting_time(draw(key, FOR_WAIT))
    while jumps_left > 0.0:
        key = draw(key, FOR_NEXT_JUMP)
        if part == UNIFORM:
            dx, dy = uniform_jump(levels.shape, key)
        elif levels.shape.p > 0.0:
            dx, dy, is_short = short_jump(levels, level, key)
            dx, dy = (dx, dy) if is_short else (0, 0)
        else:
            dx, dy = jump(levels.leaving, key)
        x, y = x + dx, y + dy
        jumps_left -= waiting_time(draw(key, FOR_WAIT))
    return x, y


@inline
def leap(levels: Levels, level: int, key: u64) -> tuple[int, int]:
    """Draw the sum of a span's short jumps."""
    if _has_mixture(levels, level, i64(CORE)):  # the usual case, which saves a call
        x, y = _from_mixture(levels, _mixture_row(level, i64(CORE)), key)
    else:
        x, y = _leap_part(levels, level, i64(CORE), key)
    if levels.shape.long_probability > 0.0:
        dx, dy = _leap_part(levels, level, i64(UNIFORM), draw(key, FOR_UNIFORM_PART))
        return x + dx, y + dy
    return x, y
