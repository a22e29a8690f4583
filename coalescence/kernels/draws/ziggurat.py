"""Exponential waiting times by Marsaglia and Tsang's ziggurat, which nearly always needs no logarithm.

The area under the density is covered by a stack of 256 layers of equal area. A draw picks a layer, and a point across
it. If the layer above reaches past that point, the point is surely under the curve, and is the result.
"""

import math

import numpy as np

from coalescence.kernels.elementary import exp, exponential
from coalescence.kernels.jit import Floats, i64, inline, outline, u64
from coalescence.kernels.machine import rarely
from coalescence.kernels.random import draw, fresh_key, unit
from coalescence.kernels.vectors import Vector, floats_of, fractions_of, look_up_quartets

FOR_EDGE = 0  # the draw that settles a point at the edge
_TAIL = 7.69711747013104972  # where the base ends, for 256 layers of equal area


def _layer_widths() -> Floats:
    """The width of each layer, from the base up. Each is as high as gives it the area of the base with its tail."""
    area = (_TAIL + 1) * math.exp(-_TAIL)
    widths = [_TAIL + 1, _TAIL]
    while len(widths) < 256:
        widths.append(-math.log(math.exp(-widths[-1]) + area / widths[-1]))
    return np.array([*widths, 0.0])


_WIDTHS = _layer_widths()
_HEIGHTS = np.exp(-_WIDTHS)
_PAIRS = np.column_stack([_WIDTHS[:-1], _WIDTHS[1:]])  # each layer's width, and that of the layer above


@inline
def _point(bits: u64) -> tuple[u64, float]:
    """A layer, and a uniform value across its width."""
    layer = bits & u64(255)
    across = i64(bits >> u64(11)) * 2.0**-53  # between 0 and 1, from the leading 53 bits
    return layer, float(across * _WIDTHS[layer])


@outline
def _at_the_edge(bits: u64) -> float:
    """Finish a draw whose point is not surely under the curve: it is in the tail, or in a layer's wedge."""
    while True:
        layer, value = _point(bits)
        if value < _WIDTHS[layer + u64(1)]:
            return value
        if layer == u64(0):  # the tail is exponential again
            return _TAIL + exponential(draw(bits, FOR_EDGE))
        # In the wedge, a uniform height must be under the curve.
        low, high = _HEIGHTS[layer], _HEIGHTS[layer + u64(1)]
        if low + unit(draw(bits, FOR_EDGE)) * (high - low) < exp(-value):
            return value
        bits = fresh_key(bits)


@inline
def waiting_time(bits: u64) -> float:
    """Draw an exponential value with mean 1."""
    layer, value = _point(bits)
    return _at_the_edge(bits) if rarely(value >= _WIDTHS[layer + u64(1)]) else value


@inline
def waiting_times(low: Vector, high: Vector) -> tuple[Vector, Vector]:
    """Waiting times from the two words of eight draws, and which are at the edge and need `waiting_time`."""
    words = look_up_quartets(_PAIRS, low & 255)
    widths = floats_of(words[0], words[1])
    widths_above = floats_of(words[2], words[3])
    values = fractions_of(low, high) * widths
    return values, values >= widths_above
