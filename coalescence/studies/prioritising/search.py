"""The search for the best plans. All units start as chosen, and the least useful are dropped a few at a time."""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from coalescence.frozen.prioritising import FEWEST_TO_JUDGE, LARGEST_HAZARD, LEAST_SHARE, PEELING
from coalescence.kernels.counts import run_starts
from coalescence.kernels.jit import Flags, Floats, Map, in_turn
from coalescence.kernels.pieces import slices
from coalescence.studies.prioritising.coverage import ENTRIES_IN_A_PIECE, SLACK, Choice, Entries, worths_of
from coalescence.studies.prioritising.network import Holdings, Network
from coalescence.studies.prioritising.stand_in import Descent


class World(NamedTuple):
    """One draw of the model's values, and the communities that were simulated with it."""

    network: Network
    horizon: float
    communities: list[Holdings]


class Problem(NamedTuple):
    """All that a search needs."""

    worlds: list[World]
    costs: Floats  # of the units
    is_locked: Flags
    budgets: list[float]


class Found(NamedTuple):
    """The best plan for each budget, and each unit's worth."""

    plans: Flags  # [budget, unit]
    worths: Floats  # of each unit, in today's landscape


def _hazard(chances: Floats) -> Floats:
    """The hazard that gives each chance: chance = 1 − exp(−hazard)."""
    return np.asarray(-np.log1p(-np.minimum(chances, 1 - 1e-9)))


class Outlook:
    """What the stand-in expects of one plan, for all communities together.

    It has an entry for each species in each node, sorted by node. Species are numbered through one community after
    another. A dropped unit is remembered as it was when it was last chosen.
    """

    def __init__(self, problem: Problem, map_: Map = in_turn) -> None:
        self.map = map_
        self.worlds = problem.worlds
        self.units = len(problem.costs)
        self.nodes_each = len(problem.worlds[0].network.chosen)

        # The species of all communities are numbered in one series, and all their entries are sorted by node.
        communities = [(number, each) for number, world in enumerate(problem.worlds) for each in world.communities]
        self.communities = len(communities)
        sizes = [int(each.species.max()) + 1 for _, each in communities]
        self.species_count = sum(sizes)
        is_even_community = np.arange(len(sizes)) % 2 == 0
        self.is_in_first_half = is_even_community.repeat(sizes)  # of each species
        firsts = run_starts(np.array(sizes))
        nodes = np.concatenate([each.nodes for _, each in communities])
        order = np.argsort(nodes, kind="stable")
        self.nodes = nodes[order]
        self.starts = np.searchsorted(self.nodes, np.arange(self.nodes_each + 1))
        species = [each.species + first for (_, each), first in zip(communities, firsts.tolist(), strict=True)]
        self.species = np.concatenate(species)[order]
        # Each entry's position in arrays of [world, node].
        positions = [world * self.nodes_each + each.nodes for world, each in communities]
        self.positions = np.concatenate(positions)[order]
        self.own = np.concatenate([each.own for _, each in communities])[order]
        self.copies = np.concatenate([each.copies for _, each in communities])[order]

        shape = len(self.worlds), self.nodes_each
        self.chances = np.zeros(shape)  # that an individual of the node has sampled descendants
        self.in_patch = np.ones(shape)  # the lineages that its whole patch keeps
        self.side_effects = np.zeros(shape)  # of the node, on the species of other nodes
        self.entries = Entries(self.starts, self.species, np.empty(0))
        self.totals = np.empty(0)  # each species' hazards, added up over the nodes

    def _of_networks(self, name: str) -> Floats:
        """One of the networks' arrays, as [world, node]."""
        return np.array([getattr(world.network, name) for world in self.worlds])

    def of_nodes(self, is_chosen: Flags) -> Flags:
        """Whether each node is chosen, given whether each unit is."""
        return np.append(is_chosen, np.zeros(self.nodes_each - self.units, bool))

    @property
    def survivors(self) -> float:
        """The mean number of species that survive under the plan last looked at."""
        chances_of_surviving = -np.expm1(-self.totals)
        return float(chances_of_surviving.sum() / self.communities)

    def look(self, is_chosen: Flags, *, with_side_effects: bool = True) -> Generator[None]:
        """Work the stand-in out for a plan."""
        is_on = self.of_nodes(is_chosen)
        descents = []
        for number, world in enumerate(self.worlds):
            descent = Descent(world.network, is_on, world.horizon)
            is_known = is_on | (descent.shares > LEAST_SHARE)
            self.chances[number, is_known] = descent.chances[is_known]
            self.in_patch[number, is_known] = descent.lineages_in_patch[is_known]
            descents.append(descent)
            yield
        with_unit, without = self._hazards()
        hazards = np.where(is_on[self.nodes], with_unit, without)
        self.totals = np.bincount(self.species, hazards, self.species_count).astype(float)
        self.entries = Entries(self.starts, self.species, with_unit - without)
        if not with_side_effects:
            return

        # The slope of the survivors by each node's chance. A hazard is about in proportion to that chance.
        by_hazard = np.exp(-self.totals)[self.species] * hazards
        by_node = np.bincount(self.positions, by_hazard, self.chances.size).reshape(self.chances.shape)
        slopes = by_node / np.maximum(self.chances, 1e-30)
        for number, (world, descent) in enumerate(zip(self.worlds, descents, strict=True)):
            at_stake = 1 - world.network.unchosen / np.maximum(world.network.chosen, 1)
            self.side_effects[number, is_on] = (descent.side_effects(slopes[number]) * at_stake)[is_on]
            yield

    def _hazards(self) -> tuple[Floats, Floats]:
        """Each entry's hazard if its node is chosen, and if not."""
        of_sampled = self.chances / np.maximum(self._of_networks("sampled"), 1e-12)
        today = np.maximum(self._of_networks("today"), 1)
        with_unit = self._hazards_in_state(of_sampled, self._of_networks("chosen") / today, with_copies=True)
        without = self._hazards_in_state(of_sampled, self._of_networks("unchosen") / today, with_copies=False)
        return with_unit, np.minimum(without, with_unit)

    def _hazards_in_state(self, of_sampled: Floats, kept: Floats, *, with_copies: bool) -> Floats:
        """Each entry's hazard, if its node keeps this share of today's individuals."""
        of_each_own = _hazard(of_sampled * np.minimum(kept, 1.0)).ravel()
        lineages_in_patch = np.maximum(self.in_patch, 1.0).ravel()
        found = np.empty(len(self.positions))

        def fill(entries: slice) -> None:
            positions = self.positions[entries]
            hazards = self.own[entries] * of_each_own[positions]
            if with_copies:
                hazards += self.copies[entries] * self.chances.ravel()[positions]
            # An island always keeps some lineage, so a species that has most of its lineages is safer than by chance.
            share = np.minimum(hazards / lineages_in_patch[positions], 0.99)
            hazards *= np.divide(_hazard(share), share, out=np.ones(len(share)), where=share > 0)
            found[entries] = np.minimum(hazards, LARGEST_HAZARD).astype(np.float32)

        self.map(fill, slices(len(found), ENTRIES_IN_A_PIECE))
        return found

    def bonuses(self, is_chosen: Flags) -> Floats:
        """What to add to each node's worth: its side effects, less the part of that worth which is only luck.

        Much of a unit's worth is foretold by its lineages alone. The rest is trusted as far as two halves of the
        communities agree on it.
        """
        is_on = self.of_nodes(is_chosen)
        halves = []
        for is_in_half in (self.is_in_first_half, ~self.is_in_first_half):
            halves.append(worths_of(self.entries, np.where(is_in_half, self.totals, np.inf), is_on, self.map))
        at_stake = self._of_networks("chosen") - self._of_networks("unchosen")
        lineages = (at_stake * self.chances).mean(axis=0)
        bonuses = self.side_effects.sum(axis=0)
        for group in (is_on & (lineages > 0), ~is_on & (lineages > 0)):
            if group.sum() >= FEWEST_TO_JUDGE:
                bonuses[group] -= _luck(halves[0][group], halves[1][group], lineages[group])
        return np.asarray(bonuses.astype(np.float32), float)


def _luck(one: Floats, other: Floats, sizes: Floats) -> Floats:
    """The part of each worth that is likely to be chance, given what `one` and the `other` half of the communities say.

    A worth scatters as the root of its size, like a count. The halves' difference measures that noise.
    """
    roots = np.sqrt(sizes)
    # Each half's worths are regressed on size. What size does not explain is either the unit's merit or noise.
    design = np.column_stack([roots, np.ones(len(roots))])
    residuals = []
    for worths in (one, other):
        scaled = worths / roots
        residuals.append(scaled - design @ np.linalg.lstsq(design, scaled)[0])
    # Merit is the same in both halves, so it cancels in their difference and stays in their sum.
    noise = np.var(residuals[0] - residuals[1])
    whole = np.var(residuals[0] + residuals[1])
    if not whole:
        return np.zeros(len(sizes))
    share_of_noise = min(noise / whole, 1.0)
    return np.asarray((residuals[0] + residuals[1]) * roots * share_of_noise)


class Search:
    """Peels units off down to each budget in turn, from the largest, and then tries swaps."""

    def __init__(self, problem: Problem, map_: Map = in_turn) -> None:
        self.problem = problem
        self.outlook = Outlook(problem, map_)
        self.share_done = 0.0

    def _choice(self, is_chosen: Flags) -> Generator[None, None, Choice]:
        """Work the stand-in out afresh for a plan, and return it as a `Choice`."""
        outlook = self.outlook
        problem = self.problem
        yield from outlook.look(is_chosen)
        units = len(is_chosen)
        entries = outlook.entries._replace(starts=outlook.starts[: units + 1])
        bonuses = outlook.bonuses(is_chosen)[:units]
        return Choice(entries, outlook.totals, is_chosen, problem.costs, ~problem.is_locked, bonuses, outlook.map)

    def survivors(self, is_chosen: Flags) -> Generator[None, None, float]:
        """The mean number of species that the stand-in expects a plan to leave."""
        yield from self.outlook.look(is_chosen, with_side_effects=False)
        return self.outlook.survivors

    def _worths_today(self, everything: Choice) -> Generator[None, None, Floats]:
        """What each unit keeps if all others are kept or, for restoring, would add if it alone were restored."""
        networks = self.problem.worlds[0].network
        units = len(everything.is_chosen)
        choice = everything
        if (networks.chosen > networks.today).any():
            choice = yield from self._choice(np.zeros(units, bool))
        worths = worths_of(choice.entries, choice.totals, choice.is_chosen) + choice.bonuses
        return np.asarray(np.maximum(worths, 0.0) / self.outlook.communities)

    def run(self) -> Generator[None, None, Found]:
        """Find the best plan within each budget. It yields often, so that it can be stopped."""
        problem = self.problem
        is_chosen = np.ones(len(problem.costs), bool)
        choice = yield from self._choice(is_chosen)
        worths = yield from self._worths_today(choice)
        total = choice.cost
        span = math.log(total / min(problem.budgets)) if total > min(problem.budgets) else 1.0

        plans = np.empty((len(problem.budgets), len(is_chosen)), bool)
        for number in np.argsort(problem.budgets)[::-1].tolist():
            budget = problem.budgets[number]
            while choice.cost > budget * SLACK:
                choice.peel(max(choice.cost * (1 - PEELING), budget))
                choice = yield from self._choice(choice.is_chosen)
                self.share_done = math.log(total / max(choice.cost, budget)) / span
            choice.fill(budget)
            peeled = choice.is_chosen.copy()
            choice.swap(budget)
            # A swap goes by what was last known of a dropped unit, so the stand-in must bear it out.
            with_swaps = yield from self.survivors(choice.is_chosen)
            without_swaps = yield from self.survivors(peeled)
            plans[number] = choice.is_chosen if with_swaps >= without_swaps else peeled
            choice = yield from self._choice(plans[number])
        return Found(plans, worths)
