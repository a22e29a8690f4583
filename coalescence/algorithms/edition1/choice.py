"""Which algorithm `auto` takes in edition 1."""

import numpy as np

from coalescence.algorithms.cost.work import Choice, events_each, known_moving_share
from coalescence.frozen.choice import (
    OLD_CLASSICAL_EVENT,
    OLD_COUNTED_COALESCENCE,
    OLD_COUNTED_MOVE,
    OLD_WINDOW_MOVE,
    TOO_MANY_TO_LIST,
)
from coalescence.model.model import Model


def old_choice(model: Model) -> Choice:
    """The algorithm for a model in edition 1: skipping, if that would cost less than the Independent one."""
    config = model.config
    first = config.sample.times[0]
    sample = model.samples[first]
    moving = known_moving_share(model)
    longest = config.protracted.max_time if config.protracted else np.inf
    events = events_each(model, longest)
    until_last_change = max(model.epochs[-1].time - first, 0.0)
    unskipped = min(events_each(model, until_last_change), events)
    if model.epochs[-1].traits.has_matrix:
        move_cost = OLD_WINDOW_MOVE
    else:
        move_cost = OLD_COUNTED_MOVE
    # For each sampled individual, in events of the Independent algorithm.
    before_last_change = unskipped * OLD_CLASSICAL_EVENT
    after_last_change = (events - unskipped) * moving * move_cost
    skipping_cost = before_last_change + after_last_change + OLD_COUNTED_COALESCENCE
    independent_cost = events + 2
    if skipping_cost < independent_cost:
        return Choice(
            "skipping", f"{1 - moving:.1%} of offspring are known to stay in their cell, so most events can be skipped"
        )
    if sample.size > TOO_MANY_TO_LIST and not unskipped and sample.size > 20 * sample.occupied:
        return Choice("skipping", "the sample is too large to list, and skipping only counts it")
    if unskipped and moving * move_cost < 1:
        return Choice("independent", "nothing could be skipped until the last change of habitat")
    return Choice(
        "independent",
        f"only {1 - moving:.1%} of offspring are known to stay in their cell, too few for skipping to pay",
    )
