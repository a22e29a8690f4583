"""Which algorithm `auto` takes, and the memory that each needs."""

from typing import NamedTuple

import numpy as np

from coalescence.events.records import Detail
from coalescence.model.matrix import Matrix
from coalescence.model.mixed import Mixed
from coalescence.model.model import Model
from coalescence.model.parents import moving_share
from coalescence.model.sample import Sample
from coalescence.model.terrain import Terrain

# Costs in events of the Independent algorithm on two threads.
COUNTED_MOVE, WINDOW_MOVE, COUNTED_COALESCENCE, CLASSICAL_EVENT = 8.0, 1.5, 2.0, 10.0
TOO_MANY_TO_LIST = 2_000_000_000


class Choice(NamedTuple):
    kind: str
    reason: str


def mean_moving_share(model: Model) -> float:
    """The share of events that skipping must simulate even for a lone lineage, in the oldest habitat."""
    landscape = model.epochs[-1].rules.landscape
    if isinstance(landscape, Matrix):
        return float(np.average(landscape.sites["leaving"], weights=landscape.sites["deme"]))
    if isinstance(landscape, Terrain):
        demes = landscape.demes[landscape.demes > 0].astype(float)
        # Lineages soon leave a map in an endless landscape, and spend most of their past outside it.
        typical = landscape.demes[-1] or (demes * demes).sum() / demes.sum()
        return float(1 - (1 - landscape.jumps.leaving) * typical / landscape.fullest)
    return float(moving_share(landscape, 0, landscape.meta.top if isinstance(landscape, Mixed) else 0))


def events_each(model: Model, time: float) -> float:
    """Roughly, the events for each sampled individual up to a time, if the landscape were well mixed."""
    horizon = min(time * model.epochs[0].rules.fastest, 1 / model.config.speciation[0])
    density = model.config.sample.fraction
    return float(np.log1p(density * horizon) / density)


def choose_algorithm(model: Model) -> Choice:
    """It depends on the model alone, so that threads, reporters and logs change no result."""
    config = model.config
    if config.algorithm.kind != "auto":
        return Choice(config.algorithm.kind, "the config asks for it")
    if config.algorithm.batch:
        return Choice("independent", "no other algorithm can run in isolated batches")
    first = config.sample.times[0]
    sample, moving = model.samples[first], mean_moving_share(model)
    longest = config.protracted.max_time if config.protracted else np.inf
    events = events_each(model, longest)
    unskipped = min(events_each(model, max(model.epochs[-1].time - first, 0.0)), events)
    move = WINDOW_MOVE if isinstance(model.epochs[-1].rules.landscape, Matrix) else COUNTED_MOVE
    cost = unskipped * CLASSICAL_EVENT + (events - unskipped) * moving * move + COUNTED_COALESCENCE
    if cost < events + 2:
        return Choice(
            "skipping", f"{1 - moving:.1%} of offspring are known to stay in their cell, so most events can be skipped"
        )
    if sample.size > TOO_MANY_TO_LIST and not unskipped and sample.size > 20 * sample.occupied:
        return Choice("skipping", "the sample is too large to list, and skipping only counts it")
    if unskipped and moving * move < 1:
        return Choice("independent", "nothing could be skipped until the last change of habitat")
    return Choice(
        "independent",
        f"only {1 - moving:.1%} of offspring are known to stay in their cell, too few for skipping to pay",
    )


def memory_needed(kind: str, model: Model, sample: Sample, detail: Detail, ranks: int = 1) -> int:
    """Bytes, roughly, for one run: on rank 0, if it is split over `ranks`."""
    rates = len(model.config.speciation)
    gathered = sample.size * rates * ((40 if detail.community else 0) + (140 if detail.genealogy else 0))
    names = sample.size * rates * 24 if detail.names else 0
    if model.config.protracted and model.config.protracted.max_time < np.inf:
        # All that are left then speciate in one step.
        events = model.config.protracted.max_time * model.epochs[0].rules.fastest
        gathered += int(sample.size / (1 + events * model.config.sample.fraction / 8)) * rates * 200
    if kind != "skipping" or len(model.epochs) > 1:
        return (
            gathered + (names + sample.size * {"independent": 48, "cuda": 48, "gillespie": 56}.get(kind, 40)) // ranks
        )
    windows = min(sample.size, 3_000_000) * 130 if isinstance(model.epochs[0].rules.landscape, Matrix) else 0
    roster = sample.size * 33 if detail.names else 0
    cells = sample.occupied * (190 + 20 * rates)
    return gathered + (names + roster + cells + windows) // ranks
