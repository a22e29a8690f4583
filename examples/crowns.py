"""Crowns compete for light: a tree is shaded by the taller ones whose crowns overlap its own. The stepped engine."""

import math

import numpy as np

from coalescence.forward.steps import Ball, Columns, Generate, Group, Near, Reduce, World

SIDE = 100.0  # metres


def crown(trees):
    return 0.15 * trees["height"]


def shade(total, me, other, offset, world):
    if other["height"] > me["height"]:
        depth = 0.15 * (me["height"] + other["height"]) - math.hypot(offset[0], offset[1])
        total["light"] *= 1 - 0.7 * min(depth / (0.3 * me["height"]), 1.0)


def tallest(total, me, world):
    total["canopy"] = max(total["canopy"], me["height"])


def grow(trees, world):
    rates = world["trees"].columns()["growth"]  # a column of the varieties
    trees["height"] += rates * trees["light"] * (1 - trees["height"] / 35)
    return trees[world.random("deaths").random(len(trees)) > 0.002 + 0.1 * (1 - trees["light"]) ** 3]


if __name__ == "__main__":
    random = np.random.default_rng(1)
    saplings = Columns(position=random.random((5000, 2)) * SIDE, height=random.uniform(1, 2, 5000))
    saplings["variety"] = random.integers(2, size=5000)
    passes = [
        Near("trees", shade, {"light": 1}, region=Ball(crown), mode="overlap"),
        Reduce("trees", tallest, {"canopy": 0}),
        Generate("trees", grow),
    ]
    world = World({"trees": Group(saplings, Columns(growth=[0.5, 0.6]))}, passes, period=SIDE, seed=1)
    for _ in range(5):
        world.step(20)
        slow, fast = np.bincount(world["trees"].individuals["variety"], minlength=2)
        print(f"year {world.steps}: canopy {world.values['canopy']:.1f} m, {slow} slow and {fast} fast growers")
