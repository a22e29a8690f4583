"""Coarse cells for a node that stands for a whole tile, or for the plane: each cell is 2ⁿ × 2ᵐ of its copies.

Short hops become steps between neighbouring cells, with the same spread, and long ones stay as they are. The node's
resistance takes up the change in the Green function, so that every pair's chance to meet is kept.
"""

import functools
from typing import NamedTuple

import numpy as np

from coalescence.frozen.multiscale import ABSORBED, TORUS
from coalescence.kernels.columns import end_to_end
from coalescence.kernels.jit import Floats, Records

Shifts = tuple[int, int]  # the binary logarithms of a cell's width and height, in tiles
X, Y = range(2)
MOST_SHIFT = 40
_REDUCTIONS = 60  # the most steps of Selling's reduction


class Hops(NamedTuple):
    """Jumps from a node to its own copies in other tiles. Each can be taken either way."""

    dx: Floats  # in tiles
    dy: Floats
    conductances: Floats  # for each tile


class Spread(NamedTuple):
    """How fast hops spread lineages: the matrix Σ conductance × offset × offset, in cells."""

    xx: float
    xy: float
    yy: float

    def product(self, one: tuple[int, int], other: tuple[int, int]) -> float:
        """The inner product of two offsets under this matrix."""
        mixed = one[0] * other[1] + one[1] * other[0]
        return self.xx * one[0] * other[0] + self.xy * mixed + self.yy * one[1] * other[1]

    def alone(self, axis: int) -> float:
        """The variance along one axis, less what goes with a move along the other."""
        own, other = (self.yy, self.xx) if axis == Y else (self.xx, self.yy)
        return own - self.xy * self.xy / other if other else own


def _product_of_others(spread: Spread, base: list[tuple[int, int]], number: int) -> float:
    """The inner product of the two of three offsets that do not have this number."""
    return spread.product(base[number - 2], base[number - 1])


def steps_with(spread: Spread) -> list[tuple[int, int, float]]:
    """Three whole offsets and their conductances, none negative, that have this spread (Selling's reduction)."""
    # Three offsets that sum to nothing. While two of them meet at an acute angle, as the spread measures
    # angles, one of the two is turned round, and the third is made anew.
    base = [(1, 0), (0, 1), (-1, -1)]
    for _ in range(_REDUCTIONS):
        products = [_product_of_others(spread, base, number) for number in range(3)]
        third = products.index(max(products))
        if products[third] <= 0:
            break
        x, y = base[third - 2]
        other_x, other_y = base[third - 1]
        base = [(-x, -y), (other_x, other_y), (x - other_x, y - other_y)]
    # No product is positive now. Each step is at right angles to one of the three, and conducts by the other two.
    steps = []
    for number, (x, y) in enumerate(base):
        conductance = -_product_of_others(spread, base, number)
        steps.append((-y, x, max(conductance, 0.0)))
    return steps


def _cell_sides(shifts: Shifts) -> tuple[float, float]:
    """The width and the height of a cell, in tiles."""
    shift_x, shift_y = shifts
    return 2.0**shift_x, 2.0**shift_y


@functools.cache
def _waves(cells: int) -> tuple[Floats, Floats]:
    """The cosines and sines of a torus's waves, as [wave, offset].

    They change sign once round the torus, so none is constant, and Green's function is finite.
    """
    half_waves = 2 * np.arange(cells) + 1
    offsets = np.arange(cells + 1) - cells // 2
    angles = np.pi / cells * np.outer(half_waves, offsets)
    return np.cos(angles), np.sin(angles)


def _green(hops: Hops, shifts: Shifts, width: int, height: int) -> float:
    """Green's function at the origin of a torus of so many cells. A hop that is too long for it never comes back."""
    cell_width, cell_height = _cell_sides(shifts)
    x = hops.dx / cell_width + width // 2
    y = hops.dy / cell_height + height // 2
    fits = (x > 0) & (x < width) & (y > 0) & (y < height)
    # A hop ends between four cells, and is shared among them by how near it is to each.
    right, columns = np.modf(x[fits])
    lower, rows = np.modf(y[fits])
    corner = (columns * (height + 1) + rows).astype(np.int64)  # the upper left one, numbered down the columns
    corners = np.concatenate([corner, corner + 1, corner + height + 1, corner + height + 2])
    shares = np.array([(1 - right) * (1 - lower), (1 - right) * lower, right * (1 - lower), right * lower])
    shared_conductances = (shares * hops.conductances[fits]).ravel()
    landing = np.bincount(corners, shared_conductances, (width + 1) * (height + 1))
    landing = landing.reshape(width + 1, height + 1)

    cos_x, sin_x = _waves(width)
    cos_y, sin_y = _waves(height)
    # Each wave fades at the rate 2 Σ conductance × (1 − cos(wave · hop)). Green's function is the mean of 1 ÷ that.
    loss = 2.0 * (hops.conductances.sum() - cos_x @ landing @ cos_y.T + sin_x @ landing @ sin_y.T)
    return float(np.mean(1.0 / loss)) / (cell_width * cell_height)


def _spread_by_rounding(conductances: Floats, offsets: Floats) -> float:
    """The variance that comes of rounding offsets up or down at random: f (1 − f) for a fraction f."""
    fractions = offsets % 1
    complements = -offsets % 1  # 1 − f
    return float((conductances * fractions * complements).sum())


class Folds:
    """The cells of every size that one node's loops can have."""

    def __init__(self, loops: Records) -> None:
        self.loops = Hops(*(loops[name].astype(float) for name in ("dx", "dy", "conductance")))
        self._splits: dict[Shifts, tuple[Spread, Hops]] = {}
        self._hops: dict[Shifts, Hops] = {(0, 0): self.loops}
        self._resistances: dict[Shifts, float] = {(0, 0): 0.0}

    def spread(self, shifts: Shifts) -> Spread:
        """The covariance of the steps between neighbouring cells."""
        return self._split(shifts)[0]

    def _split(self, shifts: Shifts) -> tuple[Spread, Hops]:
        """The spread of the hops that are short beside a cell of this size, and the hops that are long."""
        if shifts not in self._splits:
            dx, dy, conductances = self.loops
            cell_width, cell_height = _cell_sides(shifts)
            x = dx / cell_width
            y = dy / cell_height
            is_long = np.maximum(abs(x), abs(y)) > ABSORBED
            short = np.where(is_long, 0.0, conductances)
            long = Hops(dx[is_long], dy[is_long], conductances[is_long])

            xx, xy, yy = (float((short * one * other).sum()) for one, other in ((x, x), (x, y), (y, y)))
            whole = Spread(xx, xy, yy)
            # A long hop ends in one of two cells, which spreads it a little more. The steps make up for that by
            # spreading less, but give up no more than a third.
            xx -= min(_spread_by_rounding(long.conductances, x[is_long]), whole.alone(X) / 3)
            yy -= min(_spread_by_rounding(long.conductances, y[is_long]), whole.alone(Y) / 3)
            self._splits[shifts] = Spread(xx, xy, yy), long
        return self._splits[shifts]

    def hops(self, shifts: Shifts) -> Hops:
        """The hops between cells of this size: steps to neighbours for the short ones, and the long ones unchanged."""
        if shifts not in self._hops:
            spread, long = self._split(shifts)
            x, y, conductances = np.array(steps_with(spread)).T
            is_used = conductances > 0
            cell_width, cell_height = _cell_sides(shifts)
            steps = Hops(x[is_used] * cell_width, y[is_used] * cell_height, conductances[is_used])
            self._hops[shifts] = end_to_end([steps, long])
        return self._hops[shifts]

    def added_resistance(self, shifts: Shifts) -> float:
        """The resistance that coarsening adds. It is summed over doublings, each of which a small torus can hold."""
        if shifts not in self._resistances:
            finer = max(shifts[0] - 1, 0), max(shifts[1] - 1, 0)
            # The same torus, counted in the finer cells.
            width, height = (TORUS << (new - old) for new, old in zip(shifts, finer, strict=True))
            before = _green(self.hops(finer), finer, width, height)
            after = _green(self.hops(shifts), shifts, TORUS, TORUS)
            # Rounded, since the last bits of a matrix product vary between machines.
            of_last_doubling = float(np.float32((before - after) / 2))
            self._resistances[shifts] = self.added_resistance(finer) + of_last_doubling
        return self._resistances[shifts]

    def _doubled(self, shifts: Shifts, least_spread: float) -> Shifts | None:
        """The next larger cells between which lineages still spread so fast, along both axes or else one."""
        shift_x, shift_y = shifts
        choices = {(shift_x + 1, shift_y + 1): (X, Y), (shift_x + 1, shift_y): (X,), (shift_x, shift_y + 1): (Y,)}
        for larger, doubled_axes in choices.items():
            if all(self.spread(larger).alone(axis) >= least_spread for axis in doubled_axes):
                return larger
        return None

    def coarsest(self, least_spread: float) -> Shifts:
        """The largest cells between which lineages still spread so fast, along each axis that is folded."""
        shifts = 0, 0
        while max(shifts) < MOST_SHIFT and (larger := self._doubled(shifts, least_spread)):
            shifts = larger
        return shifts
