"""What the reader of a brief must know before any of its numbers."""

import numpy as np

from coalescence.frozen.loners import CROSSING
from coalescence.model.landscape.parts import parts_of
from coalescence.studies.futures.plan import ComparePlan

WORTH_SAYING = 0.01  # a caution is given if it concerns more than this share of today's species
NEARLY_ALL = 0.99  # a sample with this share of the individuals counts as complete


def _isolated_fragments(compared: ComparePlan) -> int:
    """How many sampled parts of the oldest map are cut off from the rest.

    A part is cut off if a lineage in it is likelier to speciate than to leave. The main part is not counted.
    """
    model = compared.plan.model
    oldest = model.epochs[-1]
    parts = parts_of(oldest.rules.landscape, CROSSING / model.config.speciation[0])
    if parts is None:
        return 0
    x, y, _ = compared.sampler.on(oldest.demes).cells
    return len(np.unique(model.on_grid(parts)[y, x])) - 1


def cautions_on(compared: ComparePlan, richness: float) -> list[str]:
    """The cautions that apply to a comparison whose sample has this richness today."""
    model = compared.plan.model
    cautions = []
    fragments = _isolated_fragments(compared)
    if fragments > WORTH_SAYING * richness:
        which = "This landscape" if len(model.epochs) == 1 else "The oldest map"
        cautions.append(
            f"{which} was given no history, so its {fragments:,} isolated fragments are taken to have always been "
            "apart. Each has then evolved species of its own, which are counted here and are lost with it. If the "
            "fragments were once joined, give that earlier map as [[scenario.history]]."
        )
    sampled = compared.sampler.today.size / model.epochs[0].population
    if sampled < NEARLY_ALL:
        cautions.append(
            f"These are the species of a sample, which has {sampled:.2%} of the mapped individuals. One that the "
            "sample loses may live on among the others."
        )
    return cautions
