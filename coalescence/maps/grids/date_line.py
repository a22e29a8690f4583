"""Shapes in degrees that lie on both sides of the date line."""

from typing import Any

import numpy as np

from coalescence.kernels.jit import Floats

WIDEST = 90.0  # degrees. A shape that would be wider or higher than this across the line goes the other way round.


def _eastwards(points: Floats) -> Floats:
    """Points with longitudes from 0 to 360, in which the date line is no edge."""
    return np.column_stack([points[:, 0] % 360, points[:, 1]])


def _is_narrow_across_the_line(shape: Any) -> bool:
    """Whether a shape spans over half the globe as it is written, and little if it crosses the date line."""
    import shapely

    left, bottom, right, top = shape.bounds
    if right - left <= 180 or top - bottom >= WIDEST:
        return False
    return bool(0 < np.ptp(shapely.get_coordinates(shape)[:, 0] % 360) < WIDEST)


def leaps_the_line(shape: Any) -> bool:
    """Whether an edge runs from, say, 179 to −179, and is meant to take the short way."""
    import shapely

    if not _is_narrow_across_the_line(shape):
        return False
    rings = shapely.get_rings(shapely.get_parts(shape))
    longitudes = (shapely.get_coordinates(ring)[:, 0] for ring in rings)
    return any(np.abs(np.diff(along_ring)).max() > 180 for along_ring in longitudes)


def in_one_piece(shapes: Any) -> Any:
    """The shapes, with longitudes that run on past 180 for those that were cut at the date line or leap it."""
    import shapely

    whole = shapes.copy()
    bounds = shapely.bounds(shapes)
    for number in np.flatnonzero(bounds[:, 2] - bounds[:, 0] > 180):
        if _is_narrow_across_the_line(shapes[number]):
            whole[number] = shapely.transform(shapes[number], _eastwards)
    return whole


def around(shape: Any, middle: float) -> Any:
    """The same ground, with longitudes within 180° of `middle`. It is cut where it passes that."""
    import shapely
    from shapely.affinity import translate

    left, _, right, _ = shape.bounds
    # How many turns of the globe bring each edge within range. An edge right on the limit needs none.
    first = round((middle - (right - 1e-9)) / 360)
    last = round((middle - (left + 1e-9)) / 360)
    if first == last:
        return translate(shape, 360.0 * first) if first else shape
    world = shapely.box(middle - 180, -91, middle + 180, 91)
    parts = [translate(shapely.make_valid(shape), 360.0 * turns) & world for turns in range(first, last + 1)]
    whole = shapely.union_all(parts)
    return shapely.buffer(whole, 0) if shape.area else whole
