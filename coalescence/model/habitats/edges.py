"""Whether a map's edge bears on the result, for a config that has not said what lies beyond it."""

import math

import numpy as np

from coalescence.config.scenarios import Clark2Dt, JumpKernel, SpatiallyExplicit
from coalescence.digits import roughly
from coalescence.errors import warn
from coalescence.kernels.jit import Floats
from coalescence.maps.layers.surroundings import outermost
from coalescence.model.lengths import long_variance, rounded_variance
from coalescence.model.model import Model

POINTS = 400  # the most points that are tried in the sample, and along each side of the map
MOST_REACHING = 0.1  # the share of the sample that may be within reach of the edge, without a warning


def _spread(kernel: JumpKernel, jumps: float) -> float:
    """The rough distance that a lineage gets along one axis, in cells."""
    if isinstance(kernel, Clark2Dt):
        # Either many ordinary jumps add up, or the longest of them outdoes all. Both are squared lengths.
        typical = kernel.u * math.expm1(min(0.5 / kernel.p, 100))
        longest = kernel.u * math.expm1(min(math.log(max(jumps, 1)) / kernel.p, 100))
        return math.sqrt(max(typical * jumps, longest))
    return math.sqrt((rounded_variance(kernel.sigma) + long_variance(kernel)) * jumps)


def _some(count: int) -> slice:
    """A slice of up to `POINTS` among so many, evenly spread."""
    return slice(None, None, count // POINTS + 1)


def _habitable_edge(model: Model) -> Floats:
    """Habitable points on the edge of the largest map, as [point, axis] in the habitat's cells."""
    assert model.maps
    values = model.on_grid(model.epochs[0].demes)
    left, top = 0, 0
    factor = 1
    if model.maps.surroundings:
        left, top, factor, cover = outermost(model.maps.surroundings)
        values = cover * model.maps.scale.full_deme >= 0.5
    height, width = values.shape
    points: list[tuple[float, float]] = []
    for row, y in ((0, 0), (-1, height)):
        columns = np.flatnonzero(values[row])
        points += [(column + 0.5, y) for column in columns[_some(len(columns))]]
    for column, x in ((0, 0), (-1, width)):
        rows = np.flatnonzero(values[:, column])
        points += [(x, row + 0.5) for row in rows[_some(len(rows))]]
    return np.asarray(np.array(points, float).reshape(-1, 2) * factor + (left, top))


def _sampled_points(model: Model) -> Floats:
    sample = next(iter(model.samples.values()))
    every_so_many = range(0, sample.size, sample.size // POINTS + 1)
    cells = [np.column_stack([places.x, places.y]) for _, places in sample.pieces(every_so_many)]
    return np.asarray(np.concatenate(cells) + 0.5)


def warn_of_unchosen_boundary(model: Model) -> None:
    """Warn if `boundary` is left out, and much of the sample has its ancestors within reach of the edge."""
    config = model.config
    scenario = model.config.scenario
    if not isinstance(scenario, SpatiallyExplicit) or "boundary" in scenario.model_fields_set:
        return
    if not isinstance(scenario.dispersal, JumpKernel) or any(entry.boundary for entry in scenario.history):
        return
    edge = _habitable_edge(model)
    if not len(edge):
        return
    jumps = 1 / config.speciation[0]
    if config.protracted:
        turnover = model.epochs[0].rules.fastest
        jumps = min(jumps + config.protracted.min_time * turnover, config.protracted.max_time * turnover)
    spread = _spread(scenario.dispersal, jumps)
    points = _sampled_points(model)
    across = points[:, :1] - edge[:, 0]  # [point, point of the edge]
    down = points[:, 1:] - edge[:, 1]
    distances = np.hypot(across, down).min(axis=1)
    if np.mean(distances < spread) > MOST_REACHING:
        warn(
            "scenario.boundary: it is left out, so the map is taken as an island with nothing beyond it. But habitat "
            f"reaches its edge, and lineages spread over some {roughly(spread)} cells, so richness may be "
            'far too low. If the habitat goes on, set boundary = "infinite" or "tiled". If it ends there, set "closed".'
        )
