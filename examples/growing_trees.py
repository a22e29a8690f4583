"""Trees grow smoothly, and die sooner when small and overtopped. The engine of continuous growth with jumps."""

import math

import numba
import numpy as np

from coalescence.forward.jumps import Jumps, Processor, System

SIDE, TALLEST, SEEDLING, GROWTH = 60, 30.0, 0.5, 0.03  # trees, metres, metres, a year
BACKGROUND, SUPPRESSION = 0.005, 0.1  # deaths a year


@numba.njit
def height_after(height: float, years: float) -> float:
    return TALLEST - (TALLEST - height) * math.exp(-GROWTH * years)


def grow(tree, years):
    tree["height"] = height_after(tree["height"], years)


def death_clock(trees, near, number, random):
    """Thinning: try a time at the highest possible rate. If the tree would survive it, that is only a bound."""
    years = random.exponential(1 / (BACKGROUND + SUPPRESSION))
    own, overtopped = height_after(trees[near[0]]["height"], years), 0.0
    for other in near[1:]:
        overtopped += max(height_after(trees[other]["height"], years) - own, 0.0) / TALLEST / (len(near) - 1)
    return years, random.random() * (BACKGROUND + SUPPRESSION) > BACKGROUND + SUPPRESSION * overtopped


def replace(trees, own, number, random):
    trees[own[0]]["height"] = SEEDLING


def add_height(tree, years, totals):
    """The integral of its height over this segment."""
    totals[0] += TALLEST * years - (height_after(tree["height"], years) - tree["height"]) / GROWTH


if __name__ == "__main__":
    grid = np.arange(SIDE * SIDE).reshape(SIDE, SIDE)
    near = np.stack([np.roll(grid, shift, (0, 1)).ravel() for shift in ((0, 0), (0, 1), (0, -1), (1, 0), (-1, 0))], 1)
    deaths = Jumps(death_clock, replace, needs=near, changes=near[:, :1])
    forest = System({"height": np.full(SIDE * SIDE, SEEDLING)}, grow, [deaths], [Processor(add_height)], seed=1)
    for _ in range(5):
        forest.totals[0][:] = 0
        counts = forest.run(time=100.0)
        print(f"to year {forest.time:.0f}: {counts.jumps:,} deaths, mean height {forest.totals[0].mean() / 100:.1f} m")
