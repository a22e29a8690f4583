"""Adjusting an index's depth as a run goes. It goes by counts and not by the clock, so that runs repeat."""

import math

import numpy as np

FIRST = 1  # the depth to start with
SHALLOWEST = -4
DEEPEST = 8
GAIN = 0.97  # what a trial must cost at most, against the best
REST = 30  # searches, after a whole round of trials has gained nothing


class Tuner:
    """The depths for each search. Every other search tries one step from the best, which is kept if it is cheaper."""

    def __init__(self, dimensions: int) -> None:
        self.best = self.depths = (FIRST,) * dimensions
        along_all = (1,) * dimensions
        along_one = [tuple(int(n == axis) for n in range(dimensions)) for axis in range(dimensions)]
        directions = dict.fromkeys([along_all, *along_one])  # in one dimension those are the same
        self.steps: list[tuple[int, ...]] = []
        for direction in directions:
            opposite = tuple(-n for n in direction)
            self.steps += [direction, opposite]
        self.cost = math.inf  # of the best
        self.trial = 0  # which step is being tried
        self.failures = 0  # in a row
        self.resting = 0  # searches, until the next trial

    def record(self, cost: float) -> None:
        """Note what a search at `depths` has cost, for each query and pair."""
        if self.depths == self.best:
            self.cost = cost
            self.resting = max(self.resting - 1, 0)
        elif cost < GAIN * self.cost:
            self.best = self.depths
            self.cost = cost
            self.failures = 0
        else:
            self.depths = self.best
            self.failures += 1
            self.trial += 1
            if self.failures == len(self.steps):
                self.failures = 0
                self.resting = REST
            return
        if not self.resting:
            step = self.steps[self.trial % len(self.steps)]
            self.depths = tuple(np.clip(np.add(self.best, step), SHALLOWEST, DEEPEST).tolist())
            if self.depths == self.best:  # that step would pass a limit
                self.trial += 1
