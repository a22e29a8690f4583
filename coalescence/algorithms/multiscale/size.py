"""How large a landscape's levels will be, without building them.

The costs for each edge, node and cell were measured on maps from even to 5% random cover, under every kernel.
"""

import math
from typing import NamedTuple

import numpy as np

from coalescence.algorithms.multiscale.mesh.ground import (
    Ground,
    block_side,
    block_sums,
    ground_of,
    has_tail,
    on_habitat,
)
from coalescence.algorithms.multiscale.mesh.near import normal_reach, tail_reach
from coalescence.algorithms.multiscale.mesh.squares import layout_of
from coalescence.algorithms.multiscale.schedule import resolution_of, waits_for_slow_sample
from coalescence.frozen.multiscale import BYPASSED, MOST_FAR_LINKS
from coalescence.kernels.jit import Flags
from coalescence.model.model import Model

BYTES_PER_EDGE = 60
BYTES_PER_NODE = 800
BYTES_PER_CELL = 100
SECONDS_PER_EDGE = 3e-7
SECONDS_PER_NODE = 5e-6
FAR_EDGES = 20  # the far edges of a node, under a kernel with a tail, at resolution 1
FEWEST_LONG_LINKS = 4  # with fewer for each node, chance in their sample can move richness by over 2%


class NetworkSize(NamedTuple):
    """The rough size of the first network, which is most of the cost of all levels."""

    cells: int
    nodes: float
    edges: float

    @property
    def bytes(self) -> int:
        return int(BYTES_PER_EDGE * self.edges + BYTES_PER_NODE * self.nodes + BYTES_PER_CELL * self.cells)

    @property
    def seconds(self) -> float:
        return SECONDS_PER_EDGE * self.edges + SECONDS_PER_NODE * self.nodes


def _share_with_neighbour(is_node: Flags, distance: int) -> float:
    """The chance that the block so far from a node along a row or a column is a node too."""
    pairs = 0
    starts = 0
    for blocks in (is_node, is_node.T):
        pairs += int(np.count_nonzero(blocks[:-distance] & blocks[distance:]))
        starts += int(np.count_nonzero(blocks[:-distance]))
    return pairs / starts if starts else 1.0


def _edges_of_a_node(ground: Ground, is_node: Flags, nodes: float, resolution: float) -> float:
    """The mean number of edges that a node of the first network has."""
    if has_tail(ground.shape):
        reach = tail_reach(int(nodes))
        return (2 * reach + 1) ** 2 * _share_with_neighbour(is_node, reach) + FAR_EDGES * resolution
    reach = math.ceil(normal_reach(ground.shape) / ground.block)
    within_reach = (2 * reach + 1) ** 2
    # A link of length d conducts exp(−d² ÷ 2σ²), and the way through its midpoint half of exp(−d² ÷ 8σ²).
    # So an unbroken way bypasses it where 3d² ÷ 8σ² is above ln(2 ÷ BYPASSED).
    kept_square = 8 / 3 * math.log(2 / BYPASSED) * ground.shape.sigma**2 / ground.block**2
    always_kept = min(max(math.pi * kept_square, 4), within_reach)

    # A longer link is kept only where there is no node at its midpoint, and any link needs one at its far end.
    has_target = _share_with_neighbour(is_node, max(reach // 2, 1))
    lacks_midpoint = 1 - _share_with_neighbour(is_node, 1)
    return has_target * (always_kept + lacks_midpoint * (within_reach - always_kept))


def _size_on(ground: Ground, resolution: float) -> NetworkSize:
    """Roughly the nodes and edges of the first network: those on the map, and those of any surroundings."""
    is_node = block_sums(on_habitat(ground.grid, ground.demes) > 0, ground.block) > 0
    on_map = int(np.count_nonzero(is_node))
    core = layout_of(ground, resolution).boxes[0]
    is_surrounded = ground.demes[ground.grid.width * ground.grid.height :].any()
    around = max(core.area - is_node.size, 0) if is_surrounded else 0
    nodes = on_map + around
    edges = on_map * min(_edges_of_a_node(ground, is_node, nodes, resolution), nodes)
    edges += around * _edges_of_a_node(ground, np.ones((1, 1), bool), nodes, resolution)
    return NetworkSize(len(ground.demes), nodes, edges)


def network_size(model: Model) -> NetworkSize:
    """The size of the network of today's habitat or of the oldest, whichever is larger. The plane's is tiny."""
    resolution = resolution_of(model)
    sizes = [NetworkSize(0, 0.0, 0.0)]
    for number in {0, len(model.epochs) - 1}:
        rules = model.epochs[number].rules
        if rules.landscape.traits.has_map and rules.landscape.traits.kernel:
            sizes.append(_size_on(ground_of(rules, resolution), resolution))
    return max(sizes, key=lambda size: size.bytes)


def lacks_long_links(model: Model) -> bool:
    """Whether a map is too large for each node to have a few links for the long jumps of a normal-uniform kernel."""
    epoch = model.epochs[-1]
    kernel = epoch.traits.kernel
    if not (epoch.traits.has_map and kernel and kernel.long_probability):
        return False
    resolution = resolution_of(model)
    nodes = np.count_nonzero(epoch.demes) / block_side(kernel, resolution) ** 2
    link_ends = 2 * MOST_FAR_LINKS * resolution  # the most that all nodes can have between them
    return bool(link_ends < FEWEST_LONG_LINKS * nodes)


def was_wrong_in_0_3(model: Model) -> bool:
    """Whether version 0.3 gave this model other levels, since it did not allow for uneven weights or turnover."""
    resolution = resolution_of(model)
    return any(
        waits_for_slow_sample(model, epoch.rules) or ground_of(epoch.rules, resolution).is_refined
        for epoch in model.epochs
    )
