"""A component for `coalescence forward`: fires burn round patches, which fill again from the survivors."""

import numpy as np

from coalescence.forward.events import Context
from coalescence.forward.neutral import Community

INTERVAL = 100.0
RADIUS = 15


class Fire:
    """Fires at random times and places."""

    def init(self, context: Context) -> None:
        self.fires = 0
        self.plan_next(context)

    def plan_next(self, context: Context) -> None:
        context.add_plan(context.time + context.random("fire").exponential(INTERVAL), self.burn)

    def burn(self, context: Context) -> None:
        community = context.data(Community)
        demes = community.demes
        y, x = np.indices(demes.shape)
        centre_y, centre_x = context.random("fire").random(2) * demes.shape
        is_spared = np.hypot(x - centre_x, y - centre_y) > RADIUS
        community.set_demes(demes * is_spared)  # which kills all within the fire
        community.set_demes(demes)  # and the survivors fill it again
        self.fires += 1
        self.plan_next(context)

    def result(self) -> int:
        return self.fires
