"""Whether all the lineages of a locus are sure to meet."""

import numpy as np

from coalescence.errors import InputError
from coalescence.kernels.jit import Ints
from coalescence.model.landscape.parts import end_parts
from coalescence.model.model import Model
from coalescence.studies.genetics.populations import Individuals, Population

MOST_NAMED = 4


def _cells_of(individuals: Individuals, width: int) -> Ints:
    """The number of each individual's cell, on a map of this width."""
    return individuals.y.astype(np.int64) * width + individuals.x


def _ends(model: Model, individuals: Individuals) -> Ints | None:
    """For each cell, the part of the oldest map that it is in, or −1 if no lineage can end there."""
    epoch = model.epochs[-1]
    width, height, _ = model.grid
    # Under an earlier map, a lineage may be anywhere by then.
    is_start = epoch.demes[: width * height] > 0
    if len(model.epochs) == 1:
        is_start = np.isin(np.arange(width * height), _cells_of(individuals, width))
    return end_parts(epoch.rules.landscape, is_start)


def _listed(words: list[str], separator: str) -> str:
    """The first few words, and a count of the others."""
    more = [f"{len(words) - MOST_NAMED:,} more"] if len(words) > MOST_NAMED else []
    return separator.join(words[:MOST_NAMED] + more)


def check_all_meet(model: Model, populations: list[Population], individuals: Individuals) -> None:
    """Refuse a landscape with parts between which no lineage can ever move."""
    ends = _ends(model, individuals)
    if ends is None:
        return
    parts, firsts = np.unique(ends, return_index=True)
    if np.count_nonzero(parts >= 0) <= 1:
        return
    width = model.grid.width
    of_individuals = ends[_cells_of(individuals, width)]
    named = []
    for part, cell in zip(parts[parts >= 0], firsts[parts >= 0], strict=True):
        within = [populations[number].name for number in np.unique(individuals.populations[of_individuals == part])]
        holding = f", with {_listed(within, ', ')}" if within else ""
        named.append(f"the part that has the cell x = {cell % width}, y = {cell // width}{holding}")
    which = "the landscape" if len(model.epochs) == 1 else "the earliest map"
    raise InputError(
        f"scenario: {which} has {len(named):,} parts whose lineages can never meet, so a locus would have no common "
        f"ancestor. They are {_listed(named, '; ')}.\n"
        'Give genetics.max_time, such as "100000 generations", at which lineages that are still apart are joined. '
        "Or add an earlier map on which the parts were connected."
    )
