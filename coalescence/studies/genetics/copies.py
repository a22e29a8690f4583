"""The model of one locus, whose places are gene copies.

Two lineages in a cell of D places coalesce at the rate 2 ÷ D a generation. So 2 × ploidy places for each individual
give the rate 1 ÷ (ploidy × N) of a Wright-Fisher population.
"""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from coalescence.config.schema import Protracted
from coalescence.errors import InputError
from coalescence.kernels.jit import Ints
from coalescence.model.habitats.demes import LARGEST_DEME
from coalescence.model.habitats.epochs import Entry, Epoch, Epochs, epoch_on
from coalescence.model.landscape.mixed import Mixed
from coalescence.model.model import Model
from coalescence.model.sampling.sample import ListedSample, Sample


def places_per_individual(ploidy: int) -> int:
    return 2 * ploidy


def in_copies(demes: Ints, ploidy: int) -> Ints:
    """Demes of individuals, as demes of places for gene copies."""
    largest = int(demes.max(initial=0)) * places_per_individual(ploidy)
    if largest > LARGEST_DEME:
        raise InputError(f"scenario: a cell would hold {largest:.3g} gene copies, which is too many. Lower its deme.")
    copies: Ints = demes.astype(np.int32 if largest < 2**31 - 1 else np.int64)
    copies *= places_per_individual(ploidy)
    return copies


def _epoch_of_copies(model: Model, ploidy: int, entry: Epoch | Callable[[], Epoch]) -> Epoch:
    """An epoch whose demes count the places of gene copies. It is built first, if it has not been yet."""
    epoch = entry if isinstance(entry, Epoch) else entry()
    demes = in_copies(epoch.demes, ploidy)
    if model.maps:
        return epoch_on(model.maps, epoch.time, epoch.habitat._replace(demes=demes), epoch.sharers)
    mixed = epoch.rules.landscape
    assert isinstance(mixed, Mixed)
    local, meta = (each._replace(deme=each.deme * places_per_individual(ploidy)) for each in (mixed.local, mixed.meta))
    return replace(epoch, demes=demes, rules=epoch.rules._replace(landscape=Mixed(local, meta, mixed.migration)))


def _sample_of_copies(sample: Sample, ploidy: int) -> Sample:
    """A sample's gene copies. Each individual has `ploidy` places in a row, so they keep the individuals' order."""
    cells = sample.all_cells()
    area = sample.area._replace(demes=in_copies(sample.area.demes, ploidy))
    return ListedSample(area, cells._replace(counts=cells.counts * ploidy))


def model_of_copies(model: Model, ploidy: int) -> Model:
    """The model of a locus, in which every deme and sample counts gene copies and not individuals."""
    entries: list[Entry] = []
    for time, entry in model.epochs.entries:
        build = functools.partial(_epoch_of_copies, model, ploidy, entry)
        entries.append((time, build() if isinstance(entry, Epoch) else build))
    samples = {time: _sample_of_copies(sample, ploidy) for time, sample in model.samples.items()}
    return replace(model, epochs=Epochs(entries), samples=samples)


def ending_after(model: Model, span: float) -> Model:
    """A model in which nothing speciates for a span of time, and then all lineages do. That records where they are."""
    protracted = Protracted.model_construct(min_time=span, max_time=span)
    return replace(model, config=model.config.model_copy(update={"protracted": protracted}))
