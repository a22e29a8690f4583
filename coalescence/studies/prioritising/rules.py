"""Rules of thumb, which the best plan is set against. Each takes units in its own order, as far as the budget goes."""

import math

import numpy as np
from scipy import ndimage

from coalescence.kernels.jit import Flags, Ints
from coalescence.kernels.random import stream
from coalescence.kernels.streams import Stream
from coalescence.studies.prioritising.coverage import SLACK
from coalescence.studies.prioritising.units import NO_UNIT, Units

BEST = "best"


def _within(order: Ints, units: Units, budget: float) -> Flags:
    """The locked units, and then each unit in this order that the budget still allows."""
    is_chosen = units.is_locked.copy()
    left = budget * SLACK - units.costs[is_chosen].sum()
    for unit in order.tolist():
        if not is_chosen[unit] and units.costs[unit] <= left:
            is_chosen[unit] = True
            left -= units.costs[unit]
    return is_chosen


def _round_the_fullest(units: Units, demes: Ints, budget: float) -> Ints:
    """The units in order of distance from the fullest spot: the square of the budget's size with most habitat."""
    cells = units.totals(1.0)
    affordable_share = min(budget / max(units.costs.sum(), 1e-300), 1.0)
    side = max(round(math.sqrt(cells.sum() * affordable_share)), 1)
    habitat_around = ndimage.uniform_filter(demes.astype(float), side, mode="constant")
    units_around = ndimage.uniform_filter((units.labels != NO_UNIT).astype(float), side, mode="constant")
    height, width = demes.shape
    fullest = int(np.round(habitat_around * units_around, 6).argmax())
    y, x = divmod(fullest, width)
    rows, columns = np.indices((height, width), sparse=True)
    distances = np.hypot(units.totals(columns) / cells - x, units.totals(rows) / cells - y)
    return np.argsort(distances.round(6), kind="stable")


def rules_of_thumb(units: Units, demes: Ints, budget: float, seed: int, action: str) -> dict[str, Flags]:
    """The units that each rule chooses. `demes` are today's, as [y, x]."""
    shuffled = np.random.default_rng(int(stream(seed, Stream.PRIORITIES))).permutation(len(units))
    if action == "protect":
        fullness = units.totals(demes) / units.totals(1.0)
    else:  # a unit may be just the bare ground, so its neighbourhood counts
        typical_side = math.sqrt(np.median(units.totals(1.0)))
        side = 2 * math.ceil(typical_side / 2) + 1  # odd, so that it has a middle
        fullness = units.totals(ndimage.uniform_filter(demes.astype(float), side)) / units.totals(1.0)
    # Ties fall at random. Rounding keeps them ties on every machine.
    by_fullness = shuffled[np.argsort(fullness[shuffled].round(6), kind="stable")]
    orders = {"random": shuffled, "densest": by_fullness[::-1], "one block": _round_the_fullest(units, demes, budget)}
    if action == "restore":
        orders["emptiest"] = by_fullness
    return {name: _within(order, units, budget) for name, order in orders.items()}
