"""Multiplying the first network's links by their passage. With obstacles, each of the core's blocks is one cell."""

import numpy as np

from coalescence.algorithms.multiscale.mesh.ground import Ground, plane
from coalescence.algorithms.multiscale.mesh.squares import Mesh, is_repeating
from coalescence.algorithms.multiscale.network import WEAKEST_LINK
from coalescence.kernels.jit import Floats, Records
from coalescence.model.dispersal.jumps import masses
from coalescence.model.obstacles.layout import NO_SEGMENTS, obstacles_on
from coalescence.model.obstacles.passage import passages_of


def with_ways(mesh: Mesh) -> Mesh:
    """The mesh whose links say which copy of the map they lead to, even if it is periodic."""
    return mesh._replace(is_tiled=is_repeating(mesh))


def hindered(ground: Ground, mesh: Mesh, links: Records) -> Records:
    """The links, with each conductance multiplied by its passage. They must have been made `with_ways`."""
    assert ground.obstacles

    # A link is taken to run between the middle cells of its two squares.
    squares = mesh.squares
    half_sides = (1 << squares["ring"]) // 2
    x = mesh.left + squares["column"] + half_sides
    y = mesh.top + squares["row"] + half_sides
    sources, targets = links["source"], links["target"]
    dx = x[targets] + links["dx"].astype(np.int64) * mesh.width - x[sources]
    dy = y[targets] + links["dy"].astype(np.int64) * mesh.height - y[sources]
    links["conductance"] *= passages_of(ground.obstacles, x[sources], y[sources], dx, dy)
    if not mesh.is_tiled:  # then there is only one copy, and the links forget their ways again
        links["dx"] = 0
        links["dy"] = 0
    kept: Records = links[links["conductance"] > WEAKEST_LINK]
    return kept


def own_parents(ground: Ground, weights: Floats) -> Floats:
    """The weight of the parents that each cell has in itself."""
    assert ground.obstacles
    return np.asarray(weights * masses(ground.shape, 0).cells[0, 0] * ground.obstacles.own_cell)


def even_ground(ground: Ground) -> Ground:
    """The plane that has the same kernel, and the same rule for the own cell."""
    even = plane(ground.shape, ground.piece, ground.pieces)
    if ground.obstacles is None or ground.obstacles.own_cell:
        return even
    return even._replace(obstacles=obstacles_on(even.grid, NO_SEGMENTS, None, own_cell=False))
