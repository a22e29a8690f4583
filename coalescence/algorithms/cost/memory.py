"""The memory that an algorithm needs."""

import math

from coalescence.algorithms.multiscale.size import network_size
from coalescence.algorithms.traits import Traits
from coalescence.events.records import Detail
from coalescence.frozen.skipping import MOST_WINDOW_LINEAGES
from coalescence.model.model import Model
from coalescence.model.sampling.sample import Sample

# Bytes for each individual and speciation rate
COMMUNITY_BYTES = 40
GENEALOGY_BYTES = 140
NAME_BYTES = 24
RECORD_BYTES = 200

# Bytes where lineages are counted
WINDOW_BYTES = 130  # for each lineage
ROSTER_BYTES = 33  # for each lineage
CELL_BYTES = 190
COUNT_BYTES = 20  # for each cell and speciation rate


def memory_needed(traits: Traits, model: Model, sample: Sample, detail: Detail, ranks: int = 1) -> int:
    """The rough number of bytes that one run needs. If it is split over `ranks`, they are those of rank 0."""
    rates = len(model.config.speciation)
    result_bytes = COMMUNITY_BYTES * detail.community + GENEALOGY_BYTES * detail.genealogy
    results = sample.size * rates * result_bytes
    if not detail.genealogy:  # which rank 0 holds whole
        results //= ranks
    results += _left_at_max_time(model, sample) * rates * RECORD_BYTES
    names = sample.size * rates * NAME_BYTES * detail.names
    if traits.counts_lineages and len(model.epochs) == 1:
        lineages = _counted_bytes(model, sample, detail)
    else:
        lineages = sample.size * traits.bytes_per_lineage
    if traits.coarsens:
        lineages += network_size(model).bytes
    return results + (names + lineages) // ranks


def _left_at_max_time(model: Model, sample: Sample) -> int:
    """The rough number of lineages that are left at protracted speciation's `max_time`, and all end then."""
    protracted = model.config.protracted
    if not protracted or protracted.max_time == math.inf:
        return 0
    events = protracted.max_time * model.epochs[0].rules.fastest
    # In a mixed community 1 ÷ (1 + density × events) would be left. In space they meet far more slowly.
    return int(sample.size / (1 + events * model.fraction / 8))


def _counted_bytes(model: Model, sample: Sample, detail: Detail) -> int:
    """The bytes for the lineages themselves, where skipping counts them by cell."""
    total = sample.occupied * (CELL_BYTES + COUNT_BYTES * len(model.config.speciation))
    if model.skips_on_matrix:
        total += min(sample.size, MOST_WINDOW_LINEAGES) * WINDOW_BYTES
    if detail.names:
        total += sample.size * ROSTER_BYTES
    return total
