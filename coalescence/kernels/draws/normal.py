"""Normal draws by Marsaglia and Tsang's ziggurat. `ziggurat` describes the method, for exponential ones."""

import math

import numpy as np

from coalescence.digits import to_digits
from coalescence.kernels.elementary import exp, exponential
from coalescence.kernels.jit import Floats, i64, inline, outline, u64
from coalescence.kernels.machine import rarely
from coalescence.kernels.random import draw, fresh_key, unit

# The draws that settle a point at the edge.
FOR_EDGE = 0
FOR_ACCEPTING_TAIL = 2
_TAIL = 3.6541528853610088  # where the base ends, for 256 layers of equal area


def _layer_widths() -> Floats:
    """The width of each layer, from the base up. Each is as high as gives it the area of the base with its tail."""
    height = math.exp(-_TAIL * _TAIL / 2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    widths = [area / height, _TAIL]
    while len(widths) < 256:
        bottom = math.exp(-(widths[-1] ** 2) / 2)
        top = bottom + area / widths[-1]
        widths.append(math.sqrt(-2 * math.log(top)))  # where the curve has that height
    # Leaps multiply these by up to 2³⁰ and round, so the last digits must not hang on the maths library.
    return np.array([to_digits(width, 10) for width in (*widths, 0.0)])


_WIDTHS = _layer_widths()
_HEIGHTS = np.exp(-_WIDTHS * _WIDTHS / 2)


@inline
def _point(bits: u64) -> tuple[u64, float]:
    """A layer, and a uniform value across its width."""
    layer = bits & u64(255)
    across = ((i64(bits) >> 11) + 0.5) * 2.0**-52  # between −1 and 1, from the leading 53 bits
    return layer, float(across * _WIDTHS[layer])


@outline
def _at_the_edge(bits: u64) -> float:
    """Finish a draw whose point is not surely under the curve: it is in the tail, or in a layer's wedge."""
    while True:
        layer, value = _point(bits)
        if abs(value) < _WIDTHS[layer + u64(1)]:
            return value
        while layer == u64(0):  # the tail, by Marsaglia's method
            bits = fresh_key(bits)
            past = exponential(draw(bits, FOR_EDGE)) / _WIDTHS[1]
            if 2.0 * exponential(draw(bits, FOR_ACCEPTING_TAIL)) > past * past:
                return float(_WIDTHS[1] + past if value > 0.0 else -_WIDTHS[1] - past)
        # In the wedge, a uniform height must be under the curve.
        low, high = _HEIGHTS[layer], _HEIGHTS[layer + u64(1)]
        if low + unit(draw(bits, FOR_EDGE)) * (high - low) < exp(-0.5 * value * value):
            return value
        bits = fresh_key(bits)


@inline
def normal(bits: u64) -> float:
    """Draw a standard normal value."""
    layer, value = _point(bits)
    return _at_the_edge(bits) if rarely(abs(value) >= _WIDTHS[layer + u64(1)]) else value
