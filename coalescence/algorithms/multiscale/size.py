"""How large a landscape's levels will be, without building them."""

from coalescence.algorithms.multiscale.mesh.ground import block_side
from coalescence.algorithms.multiscale.schedule import resolution_of
from coalescence.frozen.multiscale import MOST_FAR_LINKS
from coalescence.model.dispersal.narrow import is_narrow
from coalescence.model.landscape.terrain import Terrain
from coalescence.model.model import Model

BYTES_PER_NODE = 900
SECONDS_PER_NODE = 1e-5
WIDE_KERNEL = 6.0  # how many times as much a node costs, for its many links, where cells are no wider than the kernel
FEWEST_LONG_LINKS = 4  # of a node, below which chance in their sample can move richness by over 2%


def nodes_of(terrain: Terrain, resolution: float) -> float:
    """Of the first network, roughly."""
    return int((terrain.demes > 0).sum()) / block_side(terrain.jumps.shape, resolution) ** 2


def lacks_long_links(model: Model) -> bool:
    """Whether its map is too large for each node to have a few links for the uniform part of the kernel."""
    landscape = model.epochs[-1].rules.landscape
    if not isinstance(landscape, Terrain) or not landscape.jumps.shape.long_probability:
        return False
    resolution = resolution_of(model)
    return 2 * MOST_FAR_LINKS * resolution < FEWEST_LONG_LINKS * nodes_of(landscape, resolution)


def narrow_nodes(model: Model) -> float:
    """The first network's size, as a number of nodes under a narrow kernel."""
    landscape = model.epochs[-1].rules.landscape
    if not isinstance(landscape, Terrain):
        return 0.0
    return nodes_of(landscape, resolution_of(model)) * (1.0 if is_narrow(landscape) else WIDE_KERNEL)
