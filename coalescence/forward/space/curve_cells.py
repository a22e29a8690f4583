"""The cells of a Z-curve. A cell's Z-value has the bits of its numbers along all axes, interleaved."""

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from coalescence.forward.space.shapes import Axes
from coalescence.kernels.bits import set_of
from coalescence.kernels.jit import Floats, Ints, Words, i64, inline, kernel, u64

MOST_LINEAR = 1 << 16  # cells along an axis; past that, their edges follow the points


class CurveGrid(NamedTuple):
    """The cells of a Z-curve. Along each axis, a coordinate's cell is the number of edges up to it."""

    lows: Floats
    scales: Floats  # cells in a unit of length; 0 if the edges are listed
    counts: Ints
    starts: Ints  # of each axis in `edges` and `codes`
    edges: Floats
    codes: Words  # each cell's bits, in their places in a Z-value
    masks: Words  # the bits of a Z-value that belong to each axis
    axis_at: Ints  # for each bit of a Z-value, the axis that it belongs to


@kernel
def _bounds(axes: Axes, centres: Floats, lows: Floats, highs: Floats) -> None:
    """Widen `lows` and `highs` until they hold all centres."""
    for row in range(u64(len(centres))):
        for axis in range(len(axes)):
            lows[axis], highs[axis] = min(lows[axis], centres[row, axis]), max(highs[axis], centres[row, axis])


@kernel
def _spread_bits(cells: CurveGrid) -> None:
    """Fill in the codes and masks."""
    for axis in range(len(cells.counts)):
        start = cells.starts[axis]
        bit = 0
        for place in range(len(cells.axis_at)):
            if cells.axis_at[place] == axis:
                for cell in range(cells.counts[axis]):
                    cells.codes[start + cell] |= u64((cell >> bit) & 1) << u64(place)
                cells.masks[axis] |= set_of(u64(place))
                bit += 1


def cells_for(axes: Axes, centres: Floats, sides: Floats, bits: int) -> CurveGrid:
    """Cells of about these `sides` that cover the centres, and whose Z-values have at most so many bits."""
    budget = [(bits + axis) // len(axes) for axis in reversed(range(len(axes)))]  # the bits, shared among the axes
    lows = centres[0].copy()
    highs = centres[0].copy()
    scales = np.zeros(len(axes))
    edges = []
    _bounds(axes, centres, lows, highs)
    lengths = (highs - lows).tolist()
    for axis, (axis_bits, side, length) in enumerate(zip(budget, sides.tolist(), lengths, strict=True)):
        most = min(1 << axis_bits, MOST_LINEAR)  # cells
        if length < side * (most - 1):
            scales[axis] = 1 / side
            edges.append(np.zeros(int(length / side) + 1))
        else:  # as with a far outlier: only the cells that hold points are numbered
            stride = len(centres) // (4 * most) + 1  # which leaves about four points for each cell
            sample = np.sort(centres[::stride, axis])
            _, first_in_cell = np.unique(np.floor(sample / side), return_index=True)
            distinct = sample[first_in_cell]
            edges.append(distinct[:: math.ceil(len(distinct) / most)])
    counts = [len(along_axis) for along_axis in edges]
    # The axis that each bit of a Z-value belongs to. Axes take turns, for as long as they need more bits.
    bits_needed = [(count - 1).bit_length() for count in counts]
    places = [axis for turn in range(max(bits_needed)) for axis, needed in enumerate(bits_needed) if turn < needed]
    starts = np.array([0, *accumulate(counts[:-1])])
    codes = np.zeros(sum(counts), u64)
    masks = np.zeros(len(axes), u64)
    cells = CurveGrid(
        lows, scales, np.array(counts), starts, np.concatenate(edges), codes, masks, np.array(places, int)
    )
    _spread_bits(cells)
    return cells


@inline
def code_of(cells: CurveGrid, axis: int, coordinate: float) -> u64:
    """The bits that a coordinate along one axis adds to a Z-value."""
    start = cells.starts[axis]
    count = cells.counts[axis]
    if cells.scales[axis] > 0.0:
        position = (coordinate - cells.lows[axis]) * cells.scales[axis]
        start += i64(min(max(position, 0.0), count - 1.0))
    else:
        # The cells are uneven, so bisect their edges, without a branch.
        while count > 1:
            half = count >> 1
            start += half * (cells.edges[start + half] <= coordinate)
            count -= half
    return u64(cells.codes[u64(start)])


@kernel
def encode(axes: Axes, cells: CurveGrid, centres: Floats, first: int, shift: u64, keys: Words) -> None:
    """Write each row's Z-value above its number, so that a plain sort gives the order."""
    for row in range(len(keys)):
        value = u64(0)
        for axis in range(len(axes)):
            value |= code_of(cells, axis, centres[u64(first + row), axis])
        keys[row] = (value << shift) | u64(first + row)


@inline
def is_inside(axes: Axes, masks: Words, value: u64, low: u64, high: u64) -> bool:
    """Whether a Z-value is in the box whose corners have the values `low` and `high`."""
    inside = True
    for axis in range(len(axes)):
        mask = masks[axis]
        start = low & mask
        inside &= (value & mask) - start <= (high & mask) - start  # a value below the start wraps round to a large one
    return inside


@inline
def next_inside(cells: CurveGrid, value: u64, low: u64, high: u64) -> u64:
    """The least Z-value in a box that is above this one, which is outside it and between its corners."""
    best = high
    for place in range(len(cells.axis_at) - 1, -1, -1):
        bit = set_of(u64(place))
        if (low ^ high) & bit:  # the box is halved here
            lower_bits = cells.masks[cells.axis_at[place]] & (bit - u64(1))
            upper_start = (low & ~lower_bits) | bit
            if value & bit:
                low = upper_start
            else:
                best = upper_start
                high = (high & ~bit) | lower_bits
        elif (value ^ low) & bit:  # what is left of the box lies wholly below the value, or wholly above it
            return best if value & bit else low
    return best
