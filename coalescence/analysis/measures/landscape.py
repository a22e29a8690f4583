"""Measures of a habitat's pattern, and of how far lineages get through it."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from coalescence.analysis.measures.spreading import GENERATIONS, squared_displacements
from coalescence.findings import Immediate
from coalescence.kernels.jit import Flags
from coalescence.model.landscape.grid import repeats
from coalescence.model.landscape.patches import patch_labels
from coalescence.model.model import Model

NEAR_FULL = 1.2  # cells differ in area, so one of full cover may hold more than the typical one


@dataclass(frozen=True)
class Description(Immediate):
    """Measures of today's habitat, without its surroundings. Lengths are in cells, and None is undefined."""

    cover: float  # the share of cells that are habitable
    patches: int
    distance_to_habitat: float  # the mean over all cells, with 0 for the habitable ones
    clumpiness: float | None
    generations: list[int]
    squared_displacement: list[float | None]  # the mean, after those
    displacement_error: list[float | None]  # its standard error; 0 where it is exact
    effective_connectivity: float | None
    cell_metres: float | None
    mean_cover: float | None = None  # the individuals, as a share of those in unbroken habitat

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def rows(self) -> list[dict[str, Any]]:
        """One row, with the measures that are single numbers."""
        return [{name: value for name, value in vars(self).items() if not isinstance(value, list)}]


def count_patches(habitable: Flags, *, wraps: bool) -> int:
    """The number of patches of habitat. Cells that touch at a side or a corner are of one."""
    return int(patch_labels(habitable, wraps=wraps).max())


def distance_to_habitat(habitable: Flags, *, wraps: bool) -> float:
    """The mean distance from a cell to the nearest habitable one, in cells."""
    from scipy import ndimage

    distances = ndimage.distance_transform_edt(~habitable)
    if wraps:  # no copy of the map is nearer than the furthest habitat in this one
        down, across = (min(math.ceil(distances.max()), side // 2 + 1) for side in habitable.shape)
        distances = ndimage.distance_transform_edt(~np.pad(habitable, ((down, down), (across, across)), "wrap"))
        distances = distances[down : down + habitable.shape[0], across : across + habitable.shape[1]]
    return float(distances.mean())


def _least_edge(cells: int) -> int:
    """The perimeter of the most compact patch of so many cells: a square, with the rest along one side or two."""
    side = math.isqrt(cells)
    if cells == side * side:
        return 4 * side
    return 4 * side + (2 if cells <= side * (side + 1) else 4)


def clumpiness(habitable: Flags) -> float | None:
    """The index CLUMPY of FRAGSTATS, from −1 for dispersed habitat to 1 for one compact patch.

    It sets the share of like adjacencies against the share that random habitat would have. Adjacencies are counted from
    both sides, and the map's edge counts as unlike. It is None for a full or nearly empty map.
    """
    cells = int(habitable.sum())
    share = float(habitable.mean())
    if cells < 2 or share == 1:
        return None
    pairs_in_columns = int((habitable[1:] & habitable[:-1]).sum())
    pairs_in_rows = int((habitable[:, 1:] & habitable[:, :-1]).sum())
    most_adjacencies = 4 * cells - _least_edge(cells)
    adjacent = 2 * (pairs_in_columns + pairs_in_rows) / most_adjacencies
    widest_gap = share if adjacent < share < 0.5 else 1 - share  # which scales the index to run from −1 to 1
    return (adjacent - share) / widest_gap


def mean_cover(model: Model) -> float:
    """The individuals as a share of unbroken habitat's. On a map of counts, the fullest cell stands for that."""
    assert model.maps
    demes = model.on_grid(model.epochs[0].demes)
    full_deme = model.maps.scale.full_deme
    is_cover = demes.max() <= NEAR_FULL * full_deme + 0.5
    return min(float(demes.mean() / (full_deme if is_cover else demes.max())), 1.0)


def described(model: Model) -> Description:
    """Measure a model's habitat."""
    today = model.epochs[0]
    habitable = model.on_grid(today.demes) > 0
    wraps = repeats(model.grid) and today.grid == model.grid
    means, errors = squared_displacements(model)
    cover = float(habitable.mean())
    # Effective connectivity is √cover × the sigma that would spread lineages as fast through unbroken habitat.
    # A walk of n jumps has a mean squared distance of 2 σ² n.
    furthest = means[-1]
    connectivity = None if furthest is None else math.sqrt(cover * furthest / (2 * GENERATIONS[-1]))
    return Description(
        cover=cover,
        patches=count_patches(habitable, wraps=wraps),
        distance_to_habitat=distance_to_habitat(habitable, wraps=wraps),
        clumpiness=clumpiness(habitable),
        generations=list(GENERATIONS),
        squared_displacement=means,
        displacement_error=errors,
        effective_connectivity=connectivity,
        cell_metres=model.cell_size,
        mean_cover=mean_cover(model),
    )
