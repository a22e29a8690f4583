"""The parents of many offspring at once, for whatever measures a landscape's dispersal by trying it."""

from typing import Any

import numpy as np

from coalescence.kernels.jit import Ints, kernel, u64
from coalescence.kernels.places import Places, empty_places
from coalescence.kernels.random import draw
from coalescence.model.dispersal.parents import draw_parent


@kernel
def _fill_parents(landscape: Any, key: u64, x: Ints, y: Ints, parents: Places) -> None:
    for row in range(len(x)):
        place = draw_parent(landscape, x[row], y[row], draw(key, row))
        parents.x[row], parents.y[row], parents.indices[row] = place


def draw_parents(landscape: Any, key: u64, x: Ints, y: Ints) -> Places:
    """The place of one parent for an offspring in each of these cells."""
    parents = empty_places(len(x))
    _fill_parents(landscape, key, np.asarray(x, np.int32), np.asarray(y, np.int32), parents)
    return parents
