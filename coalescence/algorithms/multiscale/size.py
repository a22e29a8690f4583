"""How large a landscape's levels will be, without building them."""

from coalescence.algorithms.multiscale.mesh.ground import block_side
from coalescence.algorithms.multiscale.schedule import resolution_of
from coalescence.model.dispersal.narrow import is_narrow
from coalescence.model.landscape.terrain import Terrain
from coalescence.model.model import Model

BYTES_PER_NODE = 900
SECONDS_PER_NODE = 1e-5
WIDE_KERNEL = 6.0  # how many times as much a node costs, for its many links, where cells are no wider than the kernel


def narrow_nodes(model: Model) -> float:
    """The first network's size, as a number of nodes under a narrow kernel."""
    epoch = model.epochs[-1]
    landscape = epoch.rules.landscape
    if not isinstance(landscape, Terrain):
        return 0.0
    nodes = int((epoch.demes > 0).sum()) / block_side(landscape.jumps.shape, resolution_of(model)) ** 2
    return nodes * (1.0 if is_narrow(landscape) else WIDE_KERNEL)
