"""A landscape as an electrical network.

Parents are drawn by kernel × weight, so the walk is reversible. A lineage is in a node in proportion to its mass, and
takes a link at the rate conductance ÷ mass. On a tiled map the network is one tile's, and each link says how many
tiles it crosses.
"""

from typing import NamedTuple

import numpy as np

from coalescence.kernels.jit import Floats, Ints, Records

# Two nodes are joined by one link, or by an edge in the row of each.
LINK = np.dtype([("source", "i4"), ("target", "i4"), ("dx", "i4"), ("dy", "i4"), ("conductance", "f4")])
EDGE = np.dtype([("target", "i4"), ("dx", "i4"), ("dy", "i4"), ("conductance", "f4")])
HOP = np.dtype([("target", "i4"), ("dx", "i4"), ("dy", "i4")])

WEAKEST_LINK = 1e-37  # about the least conductance that a link's 32 bits can hold
NODES_IN_A_PIECE = 1 << 13  # the size of a piece of the work that threads share


class Network(NamedTuple):
    """The nodes of a level and the edges between them."""

    masses: Floats
    events: Floats  # mass × mean turnover
    resistances: Floats  # two lineages in a node coalesce at the rate 1 ÷ (resistance × mass)
    starts: Ints  # of each node's row, and the end of the last
    edges: Records
    loops: Records  # links from a node to its own copies in other tiles, in the order of the nodes

    @property
    def size(self) -> int:
        return len(self.masses)

    def edge_totals(self) -> Floats:
        """The sum of the conductances of each node's edges."""
        totals = np.zeros(self.size)
        has_edges = np.diff(self.starts) > 0
        if has_edges.any():
            totals[has_edges] = np.add.reduceat(self.edges["conductance"], self.starts[:-1][has_edges], dtype=float)
        return totals

    def loop_totals(self) -> Floats:
        """The sum of the conductances of each node's loops. Each counts twice, since it can be taken either way."""
        return np.bincount(self.loops["source"], 2 * self.loops["conductance"], self.size).astype(float)


def merged_loops(loops: Records) -> Records:
    """The loops in the order of their nodes, and each only once."""
    # A loop within one tile leads nowhere.
    loops = loops.compress((loops["dx"] != 0) | (loops["dy"] != 0))
    if not len(loops):
        return loops
    # A loop can be taken either way, so all are turned to point down or to the right.
    is_reversed = (loops["dy"] < 0) | ((loops["dy"] == 0) & (loops["dx"] < 0))
    loops["dx"][is_reversed] *= -1
    loops["dy"][is_reversed] *= -1
    loops = loops[np.lexsort((loops["dx"], loops["dy"], loops["source"]))]

    is_first = np.zeros(len(loops), bool)
    is_first[0] = True
    for name in ("source", "dx", "dy"):
        is_first[1:] |= loops[name][1:] != loops[name][:-1]
    merged: Records = loops[is_first]
    merged_number = np.cumsum(is_first) - 1  # of each loop
    merged["conductance"] = np.bincount(merged_number, loops["conductance"])
    return merged
