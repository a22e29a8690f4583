"""The multiscale algorithm: as lineages grow old, it traces them on ever coarser cells. It is approximate.

These words are used throughout the package:

- A level is one coarse form of the landscape, for lineages of one doubling of age. The ladder is all of them.
- A level is a network. Its nodes stand for habitat, and its links conduct lineages as wires do a current.
- A tile is one copy of a map that repeats. A loop links a node to its own copy in another tile.
- A node that is left too soon is eliminated, and its lineages go to neighbours, its heirs. A node whose loops are
  taken too often is folded: many of its copies make one cell.

docs/continent.md describes the method.
"""

from coalescence.algorithms.traits import Traits
from coalescence.model.model import Model
from coalescence.model.obstacles.layout import segments_in
from coalescence.model.obstacles.passage import UNIT


def _unmet_need(model: Model) -> str | None:
    """What multiscale needs and a model lacks, as the end of "it needs ...", or None."""
    traits = model.epochs[-1].traits
    if traits.has_matrix:
        return "a kernel, and a dispersal matrix has no distances to coarsen. For a matrix, skipping is fast and exact"
    if not traits.has_space:
        return "a landscape with space. Without it, skipping is fast and exact"
    if model.maps and model.maps.surroundings and _has_barriers_in_surroundings(model):
        return "barriers that end at the habitat's edge, since it pools the cells of the surroundings. Crop them"
    return None


def _has_barriers_in_surroundings(model: Model) -> bool:
    """Whether any barrier goes more than a cell past the habitat's map.

    Segments are shorter than a cell, so it is enough to look at one end of each.
    """
    for epoch in model.epochs:
        segments = segments_in(epoch.habitat.obstacles)
        for end, size in (("x0", model.grid.width), ("y0", model.grid.height)):
            if ((segments[end] < -UNIT) | (segments[end] > size * UNIT)).any():
                return True
    return False


TRAITS = Traits(
    name="multiscale",
    stepper="algorithms.multiscale.stepper.Multiscale",
    exact=False,
    leaves_out="moves between coarse cells",
    unmet_need=_unmet_need,
    shares_one_clock=False,
    coarsens=True,
    uses_threads=True,
    split_stepper=None,
    strategies=(),
    default_strategy="replicates",
    why_no_batches="its coarse maps would have to be built again for each",
    bytes_per_lineage=140,
    seconds_per_event=7e-9,
)
