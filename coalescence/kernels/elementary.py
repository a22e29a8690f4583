"""log, exp, sine and cosine from basic arithmetic alone.

IEEE 754 fixes every bit of + − × ÷ and √, but not of a system's maths library. These give the same
bits on every machine, and are good to a few units in the last place.
"""

import math

from coalescence.kernels.jit import i64, inline, outline, u64
from coalescence.kernels.machine import bits_of, float_of
from coalescence.kernels.random import unit

# ln 2 in two parts. The first ends in zero bits, so that its product with an exponent is exact.
_LN2_HIGH = 6.93147180369123816490e-01
_LN2_LOW = 1.90821492927058770002e-10
_LOG2_E = 1.4426950408889634
_SQRT_HALF = bits_of(math.sqrt(0.5))


@inline
def log(value: float) -> float:
    """The natural logarithm of a positive, normal value."""
    exponent = i64(bits_of(value) - _SQRT_HALF) >> 52  # which leaves a mantissa between √½ and √2
    mantissa = float_of(bits_of(value) - u64(exponent << 52))
    s = (mantissa - 1.0) / (mantissa + 1.0)  # so that ln(mantissa) = 2 artanh s
    z = s * s
    w = z * z
    # The series of 2 artanh s, in two halves that the processor can overlap.
    odd = 2 / 3 + w * (2 / 7 + w * (2 / 11 + w * (2 / 15 + w * (2 / 19))))
    even = w * (2 / 5 + w * (2 / 9 + w * (2 / 13 + w * (2 / 17 + w * (2 / 21)))))
    small_terms = s * (z * odd + even) + exponent * _LN2_LOW  # which are added first, to keep their digits
    return float(exponent * _LN2_HIGH + (2.0 * s + small_terms))


@inline
def exponential(bits: u64) -> float:
    """Draw an exponential value with mean 1, by its logarithm."""
    return -log(unit(bits))


@outline
def exp(value: float) -> float:
    """The exponential function. It is 0 below −700, and stops growing at 700."""
    if value < -700.0:
        return 0.0
    value = min(value, 700.0)
    # It is 2 to the nearest whole multiple of ln 2, times Taylor's series of the rest.
    exponent = i64(math.floor(value * _LOG2_E + 0.5))
    rest = (value - exponent * _LN2_HIGH) - exponent * _LN2_LOW
    total = 1.0
    for term in range(13, 0, -1):
        total = 1.0 + total * rest * (1.0 / term)
    power_of_two = float_of(u64(exponent + 1023) << u64(52))  # a float's exponent is stored from bit 52 on, plus 1023
    return total * power_of_two


@inline
def direction(bits: u64) -> tuple[float, float]:
    """The cosine and sine of a uniform angle."""
    angle = unit(bits) * (math.pi / 4)
    sine = 1.0  # by Taylor's series, from its last term
    for term in range(16, 0, -2):
        sine = 1.0 - sine * (angle * angle) * (1.0 / (term * (term + 1)))
    sine *= angle
    cosine = math.sqrt(1.0 - sine * sine)
    # The three lowest bits, which `unit` drops, reflect this octant into one of the eight.
    across, down = (sine, cosine) if bits & u64(4) else (cosine, sine)
    return (-across if bits & u64(1) else across), (-down if bits & u64(2) else down)
