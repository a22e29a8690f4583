"""The stand-in: how many of today's individuals in each node still have sampled descendants at the horizon.

Traced back from the horizon, the n lineages in a node of N individuals move with the flows, speciate, and meet:

    dn/dt = turnover × (inflow − n − speciation × n − n² ÷ (N × (1 + G)))

Without G, families could grow without limit. G sums the chance that two lineages which have met would have met before,
and so grows quickly on a small island. Each step is implicit, and twice as long as the one before.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from coalescence.frozen.prioritising import FIRST_STEP, LEAST_SHARE, STEP_GROWTH
from coalescence.kernels.jit import Flags, Floats, Ints
from coalescence.studies.prioritising.network import Network


class _Step(NamedTuple):
    """One step of the equation, which is kept for the way back."""

    events: Floats  # of a lineage in each node
    crowding: Floats  # the chance that an event meets one given lineage
    before: Floats  # the lineages
    after: Floats


def _solved(matrix: sparse.csr_array, values: Floats, scale: Floats) -> Floats:
    """Solve for unknowns of about this scale, which differs between nodes by many powers of ten."""
    rows = 1 / (matrix.diagonal() * scale)
    scaled = sparse.diags_array(rows) @ matrix @ sparse.diags_array(scale)
    found, _ = linalg.bicgstab(scaled, rows * values, rtol=1e-7, maxiter=2000)
    return np.asarray(found * scale)


class Descent:
    """The stand-in's answer for one plan."""

    def __init__(self, network: Network, is_chosen: Flags, horizon: float) -> None:
        """Trace the lineages back from the horizon, under a plan that says whether each node `is_chosen`."""
        self.network = network
        fullest = np.maximum(np.maximum(network.chosen, network.today), 1)
        self.shares = np.maximum(np.where(is_chosen, network.chosen, network.unchosen) / fullest, LEAST_SHARE)
        self.individuals = self.shares * fullest
        count = len(fullest)
        # An emptier node gives fewer of the parents, and the others make up for it.
        weights = network.flows * self.shares[network.parents]
        totals = np.bincount(network.offspring, weights, count) + network.lost
        chances = weights / totals[network.offspring]
        self.flows = sparse.csr_array((chances, (network.offspring, network.parents)), (count, count))

        self.patches = self._patches(horizon)
        self.lineages = self.first = self.individuals * network.sampled
        self.steps: list[_Step] = []
        in_patch = np.bincount(self.patches, self.individuals)[self.patches]
        self._trace(horizon, np.maximum(in_patch, fullest))
        self.lifted = self.lineages * self._lift(horizon)

    def _patches(self, horizon: float) -> Ints:
        """A number for each node, which is the same for those between which a lineage is likely to move."""
        flows = self.flows.tocoo()
        is_inhabited = self.shares > LEAST_SHARE
        is_used = flows.data * self.network.turnover[flows.row] * horizon > 0.5
        is_used &= is_inhabited[flows.row] & is_inhabited[flows.col]
        links = sparse.coo_array((np.ones(is_used.sum()), (flows.row[is_used], flows.col[is_used])), flows.shape)
        _, patches = csgraph.connected_components(links, directed=False)
        return np.asarray(patches)

    def _matrix(self, step: _Step) -> sparse.csr_array:
        """The matrix of one implicit step: it takes the lineages after the step to those before."""
        leaving = step.events * (1 + self.network.speciation[0] + step.crowding * step.before)
        return sparse.csr_array(sparse.diags_array(1 + leaving) - self.flows.T @ sparse.diags_array(step.events))

    def _trace(self, horizon: float, in_patch: Floats) -> None:
        """Step the equation from the horizon back to today. `in_patch` has the individuals of each node's patch."""
        network = self.network
        time = 0.0
        length = FIRST_STEP / network.turnover.max()
        met_before = np.zeros(len(in_patch))
        while time < horizon:
            length = min(length, horizon - time)
            events = network.turnover * length
            # The individuals among which two lineages that were together are spread, halfway through the step.
            area = 1 + 2 * np.pi * network.spread * network.turnover * (time + length / 2)
            met_in_step = events / np.minimum(network.density * area, in_patch)
            crowding = 1 / (self.individuals * (1 + met_before + met_in_step / 2))
            step = _Step(events, crowding, self.lineages, self.lineages)
            self.lineages = np.maximum(_solved(self._matrix(step), self.lineages, self.individuals), 0.0)
            self.steps.append(step._replace(after=self.lineages))
            met_before += met_in_step
            time += length
            length *= STEP_GROWTH

    def _lift(self, horizon: float) -> Floats:
        """The factor by which to raise each node's lineages.

        The equation would let a patch's last lineage dwindle away, although it has nobody left to meet. It is only lost
        by speciating or by leaving.
        """
        flows = self.flows.tocoo()
        is_inside = self.patches[flows.row] == self.patches[flows.col]
        leaving = 1 - np.bincount(flows.row, flows.data * is_inside, len(self.patches))
        rates = self.network.turnover * (self.network.speciation[0] + leaving)
        mean_rates = np.bincount(self.patches, rates * self.individuals) / np.bincount(self.patches, self.individuals)
        fewest = np.minimum(np.bincount(self.patches, self.first), 1) * np.exp(-mean_rates * horizon)
        found = np.maximum(np.bincount(self.patches, self.lineages), 1e-300)
        return np.asarray(np.maximum(fewest / found, 1.0)[self.patches])

    @property
    def chances(self) -> Floats:
        """The chance that an individual of each node has sampled descendants. Rounding makes it repeatable."""
        return np.asarray((self.lifted / self.individuals).astype(np.float32), float)

    @property
    def lineages_in_patch(self) -> Floats:
        """For each node, the lineages that its whole patch has today."""
        return np.asarray(np.bincount(self.patches, self.lifted)[self.patches].astype(np.float32), float)

    def side_effects(self, slopes: Floats) -> Floats:
        """What each node's individuals add to some value through the `chances` of others.

        `slopes` are that value's derivatives by the chances. The chain rule carries them back through the same steps. A
        node gives its neighbours' families room, and also competes with them.
        """
        effects = -slopes * self.lineages / self.individuals
        by_lineages = slopes / self.individuals
        for step in reversed(self.steps):
            pulled = _solved(sparse.csr_array(self._matrix(step).T), by_lineages, np.ones(len(slopes)))
            meeting = step.events * step.crowding * step.after
            moving = step.events * step.after
            effects += pulled * meeting * step.before
            # More individuals draw more lineages to the node, and so fewer to the others that they might have reached.
            drawn_here = pulled * (self.flows.T @ moving)
            drawn_away = self.flows.T @ (moving * (self.flows @ pulled))
            effects += drawn_here - drawn_away
            by_lineages = pulled * (1 - meeting)
        return np.asarray((effects + by_lineages * self.first).astype(np.float32), float)
