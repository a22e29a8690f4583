"""Points, boxes and balls, and the one exact test of whether two of them touch."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from coalescence.errors import InputError
from coalescence.kernels.jit import Floats, Ints, inline, kernel, u64

LARGEST = 1e150  # so that squares do not overflow

Period = float | Sequence[float | None] | Floats | None
Axes = tuple[float, ...]  # each one's period, or infinity. As a tuple, their number is known when compiling.


class Shapes(NamedTuple):
    """Boxes with these half sides, grown all round by these radii. Either may be one value for all."""

    centres: ArrayLike
    halves: ArrayLike = 0.0
    radii: ArrayLike = 0.0


class Bodies(NamedTuple):
    """Shapes that have been checked. `halves` and `radii` have a row for each, or a single one for all."""

    centres: Floats
    halves: Floats
    radii: Floats

    def reach(self) -> Floats:
        """The distance from each centre to the edge, as [row, axis]."""
        return self.halves + self.radii[:, None]

    def in_order(self, order: Ints, centres: Floats | None = None) -> "Bodies":
        """The bodies of these rows. Their `centres` may be given, if they are in that order already."""
        halves, radii = (values.take(order, 0) if len(values) > 1 else values for values in self[1:])
        return Bodies(self.centres.take(order, 0) if centres is None else centres, halves, radii)


def axes_of(period: Period, dimensions: int) -> Axes:
    """Check a user's period, and return it with a length for each axis."""
    given = list(period) if isinstance(period, Sequence | np.ndarray) else [period] * dimensions
    axes = tuple(np.inf if length is None else float(length) for length in given)
    if len(axes) != dimensions or not all(length == np.inf or 0 < length < LARGEST for length in axes):
        raise InputError(
            f"period should be a length above 0 or None, or one for each of {dimensions} axes, not {period}."
        )
    return axes


def wrapped(positions: Floats, axes: Axes) -> Floats:
    """The positions, brought within [0, period) along each periodic axis."""
    if min(axes) < np.inf:
        positions = positions.copy()
    for axis, length in enumerate(axes):
        if length < np.inf:
            column = positions[:, axis]
            outside = np.flatnonzero((column < 0) | (column >= length))
            column[outside] = column[outside] % length % length  # a tiny negative gives the length itself
    return positions


def positions_of(given: ArrayLike) -> Floats:
    """Check a user's positions, and return them as [point, axis]."""
    try:
        positions = np.asarray(given, np.float64)
    except (TypeError, ValueError):
        raise InputError("positions should be numbers, with a row for each point and a column for each axis.") from None
    if positions.ndim == 1:
        positions = positions[:, None]
    if positions.ndim != 2 or not positions.shape[1]:
        raise InputError(
            f"positions should have a row for each point and a column for each axis, not {positions.shape}."
        )
    if positions.size and not max(positions.max(), -positions.min()) < 1e307:
        row = np.flatnonzero(~(np.abs(positions) < 1e307).all(axis=1))[0]
        raise InputError(f"positions should be finite, but row {row} is {positions[row].tolist()}. Remove or mend it.")
    return np.require(positions, requirements=["C", "W"])


def _are_sizes(lengths: Floats) -> bool:
    return bool(((lengths >= 0) & (lengths < LARGEST)).all())


def bodies_of(shapes: Shapes, centres: Floats, axes: Axes) -> Bodies:
    """Shapes at these centres, checked and laid out for the kernels."""
    count, dimensions = centres.shape
    halves = np.array(shapes.halves, np.float64, ndmin=2)
    radii = np.array(shapes.radii, np.float64, ndmin=1)
    fits_axes = halves.ndim == 2 and halves.shape[1] in (1, dimensions)
    fits_rows = {len(halves), len(radii)} <= {1, count}
    if not (fits_axes and fits_rows):
        raise InputError(
            f"{count:,} shapes in {dimensions} dimensions cannot have half sides {np.shape(shapes.halves)} and radii "
            f"{np.shape(shapes.radii)}. Give one value or a row for each shape, with a column for each axis."
        )
    if radii.ndim > 1 or not (_are_sizes(halves) and _are_sizes(radii)):
        raise InputError(f"a radius or a half side should be a number from 0 to {LARGEST:g}.")
    return Bodies(wrapped(centres, axes), np.broadcast_to(halves, (len(halves), dimensions)).copy(), radii)


@inline
def apart(one: float, other: float, period: float) -> float:
    """The distance between two coordinates, the short way round."""
    distance = abs(one - other)
    return min(distance, period - distance)


@inline
def own_row(values: Floats, row: Any) -> Any:
    """The row of `values` for a body, which is 0 if one serves for all."""
    return u64(row) if len(values) > 1 else u64(0)


class Findings(NamedTuple):
    """What a search is for, and the buffers for the pairs that it finds."""

    queries: Ints  # their numbers, by position in the index's order
    targets: Ints
    once: bool  # the queries are the targets, and each pair is wanted once
    plain: bool  # no half sides, no periods, and all targets have one radius
    first: Ints
    second: Ints


class Probe(NamedTuple):
    """A built index, whose queries come in groups that can be searched for in any order."""

    groups: int
    # Returns how many groups it had room for, and their pairs, tests and visits.
    search: Callable[[range, Findings], tuple[int, int, int, int]]
    queries: Ints
    targets: Ints
    moves: int  # of a point, in building it


@inline
def touching(
    axes: Axes, queries: Bodies, query: Any, targets: Bodies, span: tuple[u64, u64], found: Findings, used: u64
) -> u64:
    """Add the positions of those of a range of targets that touch the query. There must be room for them all."""
    start, stop = span
    radius = queries.radii[own_row(queries.radii, query)]
    # Each pair is written, and kept by counting it, which needs no branch.
    if found.plain:  # points of one radius, in a space that does not wrap
        limit = (radius + targets.radii[0]) * (radius + targets.radii[0])
        for target in range(start, stop):
            square = 0.0
            for axis in range(len(axes)):
                gap = queries.centres[query, axis] - targets.centres[target, axis]
                square += gap * gap
            found.first[used] = query
            found.second[used] = target
            used += u64(square <= limit)
        return used
    half = own_row(queries.halves, query)
    for target in range(start, stop):
        square = 0.0
        limit = radius + targets.radii[own_row(targets.radii, target)]
        for axis in range(len(axes)):
            halves = queries.halves[half, axis] + targets.halves[own_row(targets.halves, target), axis]
            gap = max(apart(queries.centres[query, axis], targets.centres[target, axis], axes[axis]) - halves, 0.0)
            square += gap * gap
        found.first[used] = query
        found.second[used] = target
        used += u64(square <= limit * limit)
    return used


@kernel
def name_pairs(found: Findings, first: Ints, second: Ints) -> None:
    """Turn pairs of positions in the index's order into the numbers that the caller knows."""
    for pair in range(u64(len(first))):
        query = found.queries[u64(found.first[pair])]
        target = found.targets[u64(found.second[pair])]
        if found.once:
            first[pair], second[pair] = min(query, target), max(query, target)
        else:
            first[pair] = query
            second[pair] = target
