"""A Z-curve: points sorted by their cells' interleaved bits. A box is then a few stretches of the curve.

Where the curve leaves a box, the search skips to where it next enters (Tropf and Herzog's BIGMIN). The size of
the cells is the curve's precision.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from coalescence.backends.threads import Threads
from coalescence.forward.space.curve_cells import CurveGrid, cells_for, code_of, encode, is_inside, next_inside
from coalescence.forward.space.shapes import Axes, Bodies, Findings, Probe, own_row, touching
from coalescence.kernels.bits import low_bits
from coalescence.kernels.jit import Floats, Ints, Words, i64, inline, kernel, u64

SLACK = 2.0**-48  # a share of a coordinate that is far more than rounding can move it
MOST_WIDENING = 3  # the most that cells are widened for sparse points, which may be dense clusters far apart
SIZE_RATIO = 4  # the largest shape on one curve is at most this many times the smallest
# The columns of `spans`, which has a row for each axis: the codes of the ends of a query's span; those of its second
# span, if it wraps round; and the bit of a box's number that chooses the second, or 0.
LOW, HIGH, SECOND_LOW, SECOND_HIGH, BOX_BIT = range(5)


class Curve(NamedTuple):
    """Bodies in the order of their cells' Z-values."""

    bodies: Bodies  # in the curve's order
    order: Ints
    values: Words  # of the occupied cells, ascending; and then the largest word
    starts: Ints  # of each one's points; and then the end


@inline
def _seek(values: Words, position: u64, wanted: u64) -> u64:
    """The first position whose value is at least that. It gallops, since that is usually near."""
    low, high = position, position
    step = u64(1)

    # Step back, or else forwards, by ever longer steps until it lies between `low` and `high`. Then bisect.
    while low and values[low - u64(1)] >= wanted:
        high = low - u64(1)
        low -= min(step, low)
        step += step
    while values[high] < wanted:
        low = high + u64(1)
        high = min(high + step, u64(len(values) - 1))
        step += step
    while low < high:
        middle = (low + high) >> u64(1)
        low, high = (middle + u64(1), high) if values[middle] < wanted else (low, middle)
    return low


@inline
def _span(axes: Axes, cells: CurveGrid, axis: int, low: float, high: float, spans: Words) -> bool:
    """Note the codes of an interval's ends. Returns whether it wraps round into a second, separate span."""
    period = axes[axis]
    slack = SLACK * (max(high, -low) + (period if period < np.inf else 0.0)) + 1e-160
    low, high = low - slack, high + slack
    spans[axis, LOW], spans[axis, HIGH] = code_of(cells, axis, low), code_of(cells, axis, high)
    if period == np.inf or (low >= 0.0 and high < period):
        return False

    # One end is past the edge. The interval is then from 0 `up_to` a cell, and `on_from` another to the end.
    up_to = code_of(cells, axis, high if low < 0.0 else high - period)
    on_from = code_of(cells, axis, low + period if low < 0.0 else low)
    wraps = high - low < period and up_to < on_from
    last_code = cells.masks[axis]
    spans[axis, LOW] = 0
    spans[axis, HIGH] = up_to if wraps else last_code  # if the two spans meet, one covers the whole axis
    spans[axis, SECOND_LOW] = on_from
    spans[axis, SECOND_HIGH] = last_code
    return bool(wraps)


@inline
def _boxes_round(
    axes: Axes, cells: CurveGrid, queries: Bodies, rows: tuple[u64, u64], reach: Floats, spans: Words
) -> int:
    """Note the spans that hold all that a range of queries may touch. Returns the number of boxes that they make.

    Each axis along which they wrap round doubles the boxes.
    """
    first, last = rows
    boxes = 1
    for axis in range(len(axes)):
        low, high = np.inf, -np.inf
        for query in range(first, last):
            half = queries.halves[own_row(queries.halves, query), axis]
            extent = half + queries.radii[own_row(queries.radii, query)]
            extent = (extent + reach[axis]) * (1.0 + SLACK)
            centre = queries.centres[query, axis]
            low, high = min(low, centre - extent), max(high, centre + extent)
        wraps = _span(axes, cells, axis, low, high, spans)
        spans[axis, BOX_BIT] = boxes if wraps else 0
        boxes += i64(spans[axis, BOX_BIT])
    return boxes


@inline
def _corners(axes: Axes, spans: Words, box: int) -> tuple[u64, u64]:
    """The Z-values of the two corners of the box with this number."""
    least = most = u64(0)
    for axis in range(len(axes)):
        takes_second = u64(box) & spans[axis, BOX_BIT]
        least |= spans[axis, SECOND_LOW if takes_second else LOW]
        most |= spans[axis, SECOND_HIGH if takes_second else HIGH]
    return least, most


@inline
def _end_of_run(axes: Axes, cells: CurveGrid, values: Words, position: u64, least: u64, most: u64) -> u64:
    """The first position from this one on whose value is outside a box."""
    while values[position] <= most and is_inside(axes, cells.masks, values[position], least, most):
        position += u64(1)
    return position


@kernel
def _join(
    axes: Axes,
    cells: CurveGrid,
    curves: tuple[Curve, Curve],
    reach: Floats,
    groups: tuple[int, int],
    spans: Words,
    found: Findings,
) -> tuple[int, int, int, int]:
    """Search for the queries of each cell together, while there is room."""
    asking, curve = curves
    queries = asking.bodies
    used = u64(0)
    tests = 0
    visits = 0
    position = u64(0)
    first_group, stop_group = groups
    for group in range(first_group, stop_group):
        first, last = u64(asking.starts[group]), u64(asking.starts[group + 1])
        before = (group - first_group, i64(used), tests, visits)  # what to return if this group does not fit
        for box in range(_boxes_round(axes, cells, queries, (first, last), reach, spans)):
            least, most = _corners(axes, spans, box)
            # With each pair wanted once, the search can start at the queries' own cell.
            position = _seek(curve.values, position, max(least, asking.values[group]) if found.once else least)
            # Between those values the curve goes in and out of the box. Test each run inside, and skip to the next.
            while curve.values[position] <= most:
                begin = u64(curve.starts[position])
                position = _end_of_run(axes, cells, curve.values, position, least, most)
                stop = u64(curve.starts[position])
                last_query = last if stop > begin else first  # so that the loop is empty for an empty run
                for query in range(first, last_query):
                    start = min(max(begin, query + u64(1)), stop) if found.once else begin
                    if used + stop - start > u64(len(found.first)):
                        return before
                    used = touching(axes, queries, query, curve.bodies, (start, stop), found, used)
                    tests += i64(stop - start)
                visits += i64(last - first) + 6  # a skip takes about as long as so many
                if curve.values[position] < most:
                    position = _seek(curve.values, position, next_inside(cells, curve.values[position], least, most))
    return stop_group - first_group, i64(used), tests, visits


def _curve(axes: Axes, cells: CurveGrid, bodies: Bodies, shift: int, workers: Threads) -> Curve:
    """Sort bodies along the curve. A row's number takes `shift` bits."""
    count = len(bodies.centres)
    keys = np.empty(count, u64)
    size = 1 << 17

    def encode_from(first: int) -> None:
        encode(axes, cells, bodies.centres, first, u64(shift), keys[first : first + size])

    workers.map(encode_from, range(0, count, size))
    keys.sort()
    order = (keys & u64(low_bits(shift))).view(np.int64)
    values = keys >> u64(shift)
    starts_a_cell = values[1:] != values[:-1]
    starts = np.flatnonzero(np.concatenate([[True], starts_a_cell, [True]]))
    cell_values = np.append(values[starts[:-1]], ~u64(0))
    return Curve(bodies.in_order(order), order, cell_values, starts)


def _by_size(bodies: Bodies, sides: Floats) -> list[Ints | None]:
    """The rows of each class of size, or [None] if there is only one.

    A search must allow for the largest target, so those of very different sizes get curves of their own.
    """
    if len(bodies.halves) == len(bodies.radii) == 1:
        return [None]
    cells_reached = np.maximum((bodies.reach() / sides).max(axis=1), 1.0)
    sizes = np.log(cells_reached) // np.log(SIZE_RATIO)
    if sizes.min() == sizes.max():
        return [None]
    return [np.flatnonzero(sizes == size) for size in np.unique(sizes)]


def _widening(centres: Floats, sides: Floats, fewest: int) -> float:
    """How many times as wide to make the cells. Those much smaller than the gaps between points only slow a search."""
    sample = np.sort(centres[:: len(centres) // 300 + 1], axis=0)
    spread = 2 * (sample[len(sample) * 3 // 4] - sample[len(sample) // 4])  # by the quartiles, for fear of outliers
    log_cells = np.log(np.maximum(spread, sides) / sides).sum()
    log_wanted = np.log(len(centres) * 4 / fewest)
    log_widening = (log_cells - log_wanted) / len(sides)  # along each axis
    return float(np.exp(np.clip(log_widening, 0.0, np.log(MOST_WIDENING))))


def curve_searches(
    axes: Axes, queries: Bodies, targets: Bodies | None, sides: Floats, fewest: int, workers: Threads
) -> Iterator[Probe]:
    """Yield a probe for each class of the targets' sizes.

    Without `targets`, the queries are searched among themselves, as points with one radius.
    """
    whole = targets or queries._replace(radii=np.zeros(1))
    shift = max(len(queries.centres), len(whole.centres)).bit_length()
    if fewest > 1:
        sides = sides * _widening(whole.centres, sides, fewest)
    cells = cells_for(axes, whole.centres, sides, 63 - shift)
    asking = _curve(axes, cells, queries, shift, workers)
    for rows in _by_size(whole, sides):
        chosen = whole if rows is None else whole.in_order(rows)
        if targets:
            curve = _curve(axes, cells, chosen, shift, workers)
        else:
            curve = asking._replace(bodies=asking.bodies._replace(radii=chosen.radii))
        search = partial(_search, axes, cells, asking, curve, chosen.reach().max(axis=0))
        numbers = curve.order if rows is None else rows[curve.order]  # of the targets, as the caller knows them
        yield Probe(len(asking.starts) - 1, search, asking.order, numbers, 0)


def _search(
    axes: Axes, cells: CurveGrid, asking: Curve, curve: Curve, reach: Floats, groups: range, found: Findings
) -> tuple[int, int, int, int]:
    """Call `_join` for some groups, with scratch space of its own."""
    spans = np.zeros((len(axes), BOX_BIT + 1), u64)
    return _join(axes, cells, (asking, curve), reach, (groups.start, groups.stop), spans, found)
