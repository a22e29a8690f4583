"""Dispersal as it turns out on a landscape, where parents can only come from habitat."""

from typing import NamedTuple

import numpy as np

from coalescence.kernels.jit import Floats
from coalescence.kernels.random import stream
from coalescence.model.dispersal.many import draw_parents
from coalescence.model.landscape.grid import PERIODIC, bounds
from coalescence.model.model import Model

DRAWS = 200_000


class Realised(NamedTuple):
    """How far offspring really are from their parents."""

    staying: float  # the share of offspring that stay in their parent's cell
    mean: float | None = None  # distances in cells, unless the landscape is well mixed
    median: float | None = None
    mean_on_ground: float | None = None
    unit: str | None = None


def realised_dispersal(model: Model) -> Realised:
    """The distances to parents, for births all over today's habitat in proportion to deme and turnover."""
    width, height, boundary = model.grid
    epoch = model.epochs[0]
    _, _, outer_width, outer_height = bounds(epoch.grid)
    births = np.cumsum(epoch.demes[: width * height] * epoch.rules.turnover.rates[: width * height])
    # The births are spaced evenly along their running sum, which is steadier than drawing them.
    cells = births.searchsorted((np.arange(DRAWS) + 0.5) * births[-1] / DRAWS)
    y, x = (axis.astype(np.int32) for axis in np.divmod(cells, width))
    parents = draw_parents(epoch.rules.landscape, stream(0), x, y)
    dx: Floats = (parents.x - x).astype(float)
    dy: Floats = (parents.y - y).astype(float)
    if boundary == PERIODIC:
        dx = (dx + outer_width // 2) % outer_width - outer_width // 2  # the short way round
        dy = (dy + outer_height // 2) % outer_height - outer_height // 2
    distances = np.hypot(dx, dy)
    realised = Realised(float((distances == 0).mean()))
    if not epoch.traits.has_space:
        return realised
    realised = realised._replace(mean=float(distances.mean()), median=float(np.median(distances)))
    if place := model.georeference:
        # Cells may differ in size, so each jump is measured with those at its midpoint.
        across, down = model.base.grid.cells.ground.sides_at(x + dx / 2, y + dy / 2)
        if place.in_degrees:
            size = 1000
            unit = "km"
        else:
            size = 1
            unit = "m" if place.crs or model.cell_size else "map units"
        on_ground = np.hypot(dx * across, dy * down)
        return realised._replace(mean_on_ground=float(on_ground.mean()) / size, unit=unit)
    if model.cell_size:
        return realised._replace(mean_on_ground=distances.mean() * model.cell_size, unit="m")
    return realised
