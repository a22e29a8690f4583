"""Choosing units so that most species survive, when each unit's part in each species' survival is known.

A species is lost with the chance exp(−hazard), and each chosen unit adds to its hazard. With large hazards this is the
problem of the greatest cover within a budget.
"""

import heapq
from typing import NamedTuple

import numpy as np

from coalescence.frozen.prioritising import MOST_SWAPS, SWAPPING_WORK
from coalescence.kernels.elementary import exp
from coalescence.kernels.jit import Flags, Floats, Ints, Map, in_turn, inline, kernel, u64
from coalescence.kernels.pieces import slices

SLACK = 1 + 1e-9  # a budget is multiplied by this, so that rounding cannot break it
ENTRIES_IN_A_PIECE = 1 << 15  # the size of a piece of the work that threads share
SAFE = 25.0  # a hazard beyond which a species survives anyway
ADD = 1
DROP = -1


class Entries(NamedTuple):
    """The hazard that each unit adds for each of its species."""

    starts: Ints  # of each unit's entries, and then the end of the last one's
    species: Ints
    hazards: Floats


@inline
def _worth(entries: Entries, totals: Floats, unit: int, is_chosen: bool) -> float:
    """How much one unit raises its species' chances of survival, added up. `totals` are their hazards."""
    worth = 0.0
    for entry in range(u64(entries.starts[unit]), u64(entries.starts[unit + 1])):
        hazard = entries.hazards[entry]
        total = totals[u64(entries.species[entry])]
        without = total - hazard if is_chosen else total  # its hazard without this unit
        if without < SAFE:
            worth += exp(-without) - exp(-without - hazard)
    return worth


@kernel
def _fill_worths(entries: Entries, totals: Floats, is_chosen: Flags, first: int, worths: Floats) -> None:
    """Work out the worth of some units in a row, from the `first` on."""
    for row in range(len(worths)):
        worths[row] = _worth(entries, totals, first + row, is_chosen[first + row])


def worths_of(entries: Entries, totals: Floats, is_chosen: Flags, map_: Map = in_turn) -> Floats:
    """The species that each unit keeps if it is chosen, or else would add."""
    worths = np.empty(len(is_chosen))
    units_in_a_piece = max(ENTRIES_IN_A_PIECE * len(worths) // max(int(entries.starts[-1]), 1), 1)

    def fill(units: slice) -> None:
        _fill_worths(entries, totals, is_chosen, units.start, worths[units])

    map_(fill, slices(len(worths), units_in_a_piece))
    return worths


class Choice:
    """A set of chosen units, which can be changed one at a time."""

    def __init__(
        self,
        entries: Entries,
        totals: Floats,
        is_chosen: Flags,
        costs: Floats,
        is_free: Flags,
        bonuses: Floats,
        map_: Map = in_turn,
    ) -> None:
        """Start from a choice under which the species' hazards are `totals`.

        A unit's bonus always adds to its worth.
        """
        self.entries = entries
        self.totals = totals.copy()
        self.is_chosen = is_chosen.copy()
        self.costs = costs
        self.is_free = is_free & (costs > 0)  # to be dropped
        self.bonuses = bonuses
        self.map = map_
        self.cost = float(costs[is_chosen].sum())
        self.gain = 0.0  # since it was made

    def worth(self, unit: int) -> float:
        """The species that one unit keeps or would add, with its bonus."""
        worth = np.empty(1)
        _fill_worths(self.entries, self.totals, self.is_chosen, unit, worth)
        return float(worth[0] + self.bonuses[unit])

    def _yields(self) -> Floats:
        """The worth of each unit for its cost."""
        worths = worths_of(self.entries, self.totals, self.is_chosen, self.map) + self.bonuses
        return np.asarray(worths / np.maximum(self.costs, 1e-300))

    def toggle(self, unit: int) -> None:
        """Drop a chosen unit, or add one that is not chosen."""
        sign = DROP if self.is_chosen[unit] else ADD
        own = slice(self.entries.starts[unit], self.entries.starts[unit + 1])
        self.gain += sign * self.worth(unit)
        self.totals[self.entries.species[own]] += sign * self.entries.hazards[own]
        self.cost += sign * self.costs[unit]
        self.is_chosen[unit] = sign == ADD

    def _toggle_in_turn(self, units: Ints, yields: Floats, sign: int, budget: float) -> list[int]:
        """ADD the most useful of these units while they fit the budget, or DROP the least useful until it is met.

        Each toggle can only make the others less fit to follow, so a unit is looked at again only when its turn comes.
        """
        # The heap's first is the best to add, or the worst to keep.
        waiting = list(zip((-sign * yields[units]).tolist(), units.tolist(), strict=True))
        heapq.heapify(waiting)
        toggled = []
        while waiting and (sign == ADD or self.cost > budget * SLACK):
            _, unit = heapq.heappop(waiting)
            if sign == ADD and self.cost + self.costs[unit] > budget * SLACK:
                continue
            now = -sign * self.worth(unit) / self.costs[unit], unit
            if waiting and now > waiting[0]:
                heapq.heappush(waiting, now)
            else:
                self.toggle(unit)
                toggled.append(unit)
        return toggled

    def peel(self, budget: float, spared: int = -1) -> list[int]:
        """Drop the least useful units until the budget is met, and return them."""
        units = np.flatnonzero(self.is_chosen & self.is_free)
        return self._toggle_in_turn(units[units != spared], self._yields(), DROP, budget)

    def fill(self, budget: float) -> list[int]:
        """Add the most useful units that still fit the budget, and return them."""
        units = np.flatnonzero(~self.is_chosen & (self.costs <= budget * SLACK - self.cost))
        return self._toggle_in_turn(units, self._yields(), ADD, budget) if len(units) else []

    def swap(self, budget: float) -> None:
        """Try each promising unit in the place of those that are then least useful, while that gains anything."""
        trials = int(np.clip(SWAPPING_WORK / max(len(self.entries.hazards), 1), 1, MOST_SWAPS))
        has_gained = True
        while has_gained and trials:
            has_gained = False
            others = np.flatnonzero(~self.is_chosen)
            best_first = others[np.argsort(-self._yields()[others], kind="stable")]
            for unit in best_first[:trials].tolist():
                trials -= 1
                if not self.is_chosen[unit] and self._swaps_in(unit, budget):
                    has_gained = True

    def _swaps_in(self, unit: int, budget: float) -> bool:
        """Add a unit and drop others to pay for it. If that gains nothing, undo it and return False."""
        before = self.gain
        self.toggle(unit)
        toggled = [unit, *self.peel(budget, spared=unit)]
        toggled += self.fill(budget)
        if self.cost <= budget * SLACK and self.gain > before + 1e-9:
            return True
        for each in reversed(toggled):
            self.toggle(each)
        return False
