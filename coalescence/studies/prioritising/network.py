"""A landscape as the stand-in sees it: nodes, the flows of parents between them, and today's species in each.

The units are the first nodes. The habitat that is in no unit is cut into squares, which are the others.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from coalescence.config.priorities import PrioritiseConfig
from coalescence.events.table import Table
from coalescence.frozen.prioritising import FEWEST_JUMPS, JUMPS_IN_ALL, MOST_JUMPS, MOST_OTHER_NODES
from coalescence.kernels.counts import run_starts
from coalescence.kernels.jit import Floats, Ints
from coalescence.kernels.random import stream
from coalescence.kernels.streams import Stream
from coalescence.model.dispersal.many import draw_parents
from coalescence.model.habitats.demes import Habitat
from coalescence.model.landscape.displacement import nearest_habitat
from coalescence.model.landscape.grid import cell_numbers
from coalescence.model.model import Model
from coalescence.studies.prioritising.units import NO_UNIT, Units


class Network(NamedTuple):
    """The nodes of a landscape, and the flows of parents between them.

    The arrays up to `lost` have a value for each node. The next three have one for each flow.
    """

    chosen: Floats  # its individuals if it is chosen
    unchosen: Floats  # and if not
    today: Floats
    sampled: Floats  # the share of them
    density: Floats  # the deme of a typical individual's cell
    turnover: Floats
    spread: Floats  # the mean squared jump, in cells
    lost: Floats  # the share of its parents that are off the habitat's map
    offspring: Ints  # a node,
    parents: Ints  # another or the same,
    flows: Floats  # and the share of the first's parents that are in the second, if all units are chosen
    speciation: Floats  # the one rate


class Holdings(NamedTuple):
    """One community of today. It has an entry for each species in each node."""

    species: Ints
    nodes: Ints
    own: Floats  # its sampled individuals there
    copies: Floats  # the new places that restoring the node would fill with it


def node_labels(units: Units) -> Ints:
    """The node of each cell, row by row."""
    height, width = units.labels.shape
    is_other = units.labels == NO_UNIT
    typical_cells = np.median(units.totals(1.0))
    side = math.ceil(math.sqrt(max(typical_cells, np.count_nonzero(is_other) / MOST_OTHER_NODES)))
    rows, columns = np.nonzero(is_other)
    square_keys = (rows // side) * width + columns // side
    _, squares = np.unique(square_keys, return_inverse=True)
    labels = units.labels.copy()
    labels[rows, columns] = len(units) + squares
    return labels.reshape(height * width)


class Survey:
    """Measures one model's network, and the holdings of its communities."""

    def __init__(self, model: Model, table: PrioritiseConfig, units: Units) -> None:
        assert model.maps
        self.model = model
        self.nodes = node_labels(units)
        self.count = int(self.nodes.max()) + 1
        self.today = model.on_grid(model.epochs[0].demes).ravel()
        self.sampled = np.zeros(len(self.today))
        x, y, counts = model.samples[0.0].all_cells()
        self.sampled[y.astype(np.int64) * model.grid.width + x] = counts

        is_in_unit = units.labels.ravel() != NO_UNIT
        if table.action == "protect":
            self.unchosen = self.today * (1 - np.ravel(units.threat))
            self.chosen = np.where(is_in_unit, self.today, self.unchosen)
            self.fullest = self.today
        else:
            restored = round((table.cover or 1.0) * model.maps.scale.full_deme)
            self.unchosen = self.today
            self.chosen = self.fullest = np.where(is_in_unit, np.maximum(self.today, restored), self.today)

    def _totals(self, values: Any) -> Floats:
        """The sum of some cells' values over each node."""
        return np.bincount(self.nodes, values, self.count).astype(float)

    def _means(self, values: Any) -> Floats:
        """The mean of some cells' values over the individuals of each node."""
        return self._totals(values * self.fullest) / np.maximum(self._totals(self.fullest), 1)

    def network(self) -> Network:
        """The model's network, with its individuals under either choice and its measured flows."""
        rates = self.model.epochs[0].rules.turnover.rates
        today = self._totals(self.today)
        sampled = np.divide(self._totals(self.sampled), today, out=np.full(self.count, np.nan), where=today > 0)
        spread, lost, offspring, parents, flows = self._flows()
        return Network(
            chosen=self._totals(self.chosen),
            unchosen=self._totals(self.unchosen),
            today=today,
            sampled=np.nan_to_num(sampled, nan=self.sampled.sum() / today.sum()),  # an empty node gets the mean
            density=np.maximum(self._means(self.fullest), 1),
            turnover=self._means(rates[:-1] if len(rates) > 1 else rates[0]),
            spread=spread,
            lost=lost,
            offspring=offspring,
            parents=parents,
            flows=flows,
            speciation=np.array(self.model.config.speciation[:1]),
        )

    def _offspring(self, each: int) -> tuple[Ints, Ints, Ints]:
        """The node, x and y of so many offspring in each inhabited node, spread evenly among its individuals."""
        sizes = self._totals(self.fullest)
        nodes = np.flatnonzero(sizes).repeat(each)
        # All individuals are lined up node by node, and each offspring is the one at some rank in that line.
        before_node = run_starts(sizes.astype(np.int64))[nodes]
        turns = np.arange(len(nodes)) % each  # among the offspring of one node
        within_node = sizes[nodes] * (turns + 0.5) / each
        cells_by_node = np.argsort(self.nodes, kind="stable")
        up_to_cell = np.cumsum(self.fullest[cells_by_node])
        cells = cells_by_node[up_to_cell.searchsorted(before_node + within_node)]
        y, x = np.divmod(cells, self.model.grid.width)
        return nodes, x, y

    def _flows(self) -> tuple[Floats, Floats, Ints, Ints, Floats]:
        """The network's `spread`, `lost`, `offspring`, `parents` and `flows`.

        They are measured on the model's own draws of parents, so any kernel, barrier or fecundity shows in them.
        """
        model = self.model
        assert model.maps
        habitat: Habitat = model.epochs[0].habitat
        demes = np.concatenate([self.fullest, habitat.demes[len(self.fullest) :]]).astype(habitat.demes.dtype)
        is_today = self.fullest is self.today
        rules = model.epochs[0].rules if is_today else model.maps.rules(habitat._replace(demes=demes))

        each = int(np.clip(JUMPS_IN_ALL // self.count, FEWEST_JUMPS, MOST_JUMPS))
        nodes, x, y = self._offspring(each)
        parents = draw_parents(rules.landscape, stream(0, Stream.PRIORITIES), x, y)

        cells = cell_numbers(habitat.grid, parents)
        is_on_map = cells < len(self.nodes)
        cells_on_map = np.where(is_on_map, cells, 0)
        targets = np.where(is_on_map, self.nodes[cells_on_map], nodes)
        longest = max(model.grid.width, model.grid.height) / 2
        jumps = np.minimum(np.hypot(parents.x - x, parents.y - y), longest)
        # A node is taken to be well mixed, so a short jump over its border counts as only a part of a move.
        rows, columns = np.divmod(np.arange(len(self.nodes)), model.grid.width)
        middle_x = self._means(columns)
        middle_y = self._means(rows)
        between_middles = np.hypot(middle_x[targets] - middle_x[nodes], middle_y[targets] - middle_y[nodes])
        node_sides = np.sqrt(self._totals(1.0 * (self.fullest > 0)))
        whole_move = np.where(is_on_map, between_middles, node_sides[nodes])
        share_of_move = np.minimum(jumps / np.maximum(whole_move, 1), 1)
        stays = is_on_map & (targets == nodes)
        moved = np.where(stays, 0.0, share_of_move) / each

        shape = self.count, self.count
        flows = sparse.coo_array((moved * is_on_map, (nodes, targets)), shape).tocsr()
        lost = np.bincount(nodes, moved * ~is_on_map, self.count).astype(float)
        staying = np.maximum(1 - flows.sum(axis=1) - lost, 1e-9)
        flows = (flows + sparse.diags_array(staying)).tocoo()
        spread = np.bincount(nodes, jumps**2 / each, self.count).astype(float)
        return spread, lost, flows.row, flows.col, flows.data

    def holdings(self, community: Table) -> Holdings:
        """What each node holds of each species in a community."""
        cells = community["y"].astype(np.int64) * self.model.grid.width + community["x"]
        shape = int(community["species"].max()) + 1, len(self.nodes)
        by_cell = sparse.csr_array((community["count"].astype(float), (community["species"], cells)), shape)
        # A restored cell fills with copies of the nearest sampled cell's individuals.
        every_cell = np.arange(len(self.nodes))
        growing = np.flatnonzero(self.chosen > self.today)
        is_sampled = (self.sampled > 0).reshape(-1, self.model.grid.width)
        sources = nearest_habitat(is_sampled, growing) if len(growing) else growing
        copies = (self.chosen - self.today)[growing] / self.sampled[sources]
        # The real part counts a node's own individuals, and the imaginary part its copies, in one product.
        weights = np.append(np.ones(len(every_cell)), 1j * copies)
        pairs = np.append(every_cell, sources), np.append(self.nodes, self.nodes[growing])
        cells_to_nodes = sparse.csr_array((weights, pairs), (len(self.nodes), self.count))
        by_node = (by_cell @ cells_to_nodes).tocoo()
        own, copied = (part.astype(np.float32) for part in (by_node.data.real, by_node.data.imag))
        return Holdings(by_node.row.astype(np.int32), by_node.col.astype(np.int32), own, copied)
