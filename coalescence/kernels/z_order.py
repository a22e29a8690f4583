"""The Z curve, on which the cells of any aligned square lie together."""

from coalescence.kernels.jit import Ints

_STEPS = (
    (16, 0x0000FFFF0000FFFF),
    (8, 0x00FF00FF00FF00FF),
    (4, 0x0F0F0F0F0F0F0F0F),
    (2, 0x3333333333333333),
    (1, 0x5555555555555555),
)


def _spread(values: Ints) -> Ints:
    """The values with a zero between every two bits. Their halves are moved apart, then their quarters, and so on."""
    for shift, mask in _STEPS:
        values = (values | (values << shift)) & mask
    return values


def z_curve(x: Ints, y: Ints) -> Ints:
    """Each cell's position along a curve that goes through one square after another, at every size."""
    return _spread(x) | (_spread(y) << 1)
