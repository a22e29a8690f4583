"""Birds match their neighbours' heading, keep together and keep apart. The stepped engine, in three dimensions."""

import numpy as np

from coalescence.forward.steps import Ball, Columns, Generate, Group, Near, World


def look(total, me, other, offset, world):
    square = offset[0] ** 2 + offset[1] ** 2 + offset[2] ** 2
    total["seen"] += 1
    for axis in range(3):
        total["steer"][axis] += other["heading"][axis] + offset[axis] * (0.05 - world["shyness"] / (square + 0.1))


def fly(birds, world):
    heading = birds["heading"] + birds["steer"] / np.maximum(birds["seen"], 1)[:, None]
    heading += world.random("gusts").normal(0, 0.1, heading.shape)
    birds["heading"] = heading / np.linalg.norm(heading, axis=1, keepdims=True)
    birds["position"] += birds["heading"]


if __name__ == "__main__":
    random = np.random.default_rng(1)
    birds = Columns(position=random.random((2000, 3)) * 50, heading=random.normal(0, 0.5, (2000, 3)))
    passes = [Near("birds", look, {"seen": 0, "steer": (0, 0, 0)}, region=Ball(5.0)), Generate("birds", fly)]
    # The sky repeats sideways, and is open above and below.
    world = World({"birds": Group(birds)}, passes, period=(50, 50, None), seed=1, shyness=0.5)
    for _ in range(5):
        world.step(40)
        birds = world["birds"].individuals
        alignment = np.linalg.norm(birds["heading"].mean(axis=0))
        print(f"step {world.steps}: alignment {alignment:.2f}, {birds['seen'].mean():.0f} neighbours each")
