"""Which algorithm `auto` takes."""

from coalescence.algorithms.cost.work import Choice, Workload, skips_in_windows, true_moving_share, work_of
from coalescence.algorithms.edition1.choice import old_choice
from coalescence.frozen.choice import (
    COUNTED_COALESCENCE,
    EVENT_ALONE,
    EVENT_ON_MAP,
    EVENT_ON_PLANE,
    FEW_EVENTS,
    FEWEST_TO_COUNT,
    LAST_LINEAGE_EVENTS,
    LEAPING_GAIN,
    LISTING,
    SERIAL_MOVE,
    TOO_MANY_TO_LIST,
    WINDOW_MOVE,
    WORTH_LEAPING,
)
from coalescence.model.model import Model
from coalescence.model.sampling.sample import Sample


def _cost_of_tracing(work: Workload, events: float) -> float:
    """The cost of so many of a workload's events in the Independent algorithm, and of listing its sample."""
    in_lanes = EVENT_ON_PLANE if work.model.epochs[-1].traits.is_plane else EVENT_ON_MAP
    # The last lineages are too few to fill the lanes, and their events may be most of the run.
    survivors_cost = EVENT_ALONE * work.survivors * work.horizon
    nearly_alone = survivors_cost / work.events() / (1 + work.survivors)  # for an event; survivors share a round's cost
    listing = work.individuals * LISTING
    return events * max(in_lanes, nearly_alone) + listing


def _cost_of_skipping(work: Workload, sample: Sample, unskipped: float, moving: float) -> float:
    """The cost of `unskipped` plain events, and then of only the share of the others that is `moving`."""
    events = work.events()
    if not work.leaps:  # then skipping, like leaping, stops at the last lineage
        events = min(events, work.events(leaping=True) + LAST_LINEAGE_EVENTS)
    moves = max(events - unskipped, 0) * moving
    move_cost = WINDOW_MOVE if skips_in_windows(work.model, sample, moving) else SERIAL_MOVE
    return unskipped * SERIAL_MOVE + moves * move_cost + sample.size * COUNTED_COALESCENCE


def choose_algorithm(model: Model, edition: int | None = None) -> Choice:
    """The algorithm for a model. It depends on that alone, so that threads, reporters and logs change no result."""
    config = model.config
    if config.algorithm.kind != "auto":
        return Choice(config.algorithm.kind, "the config asks for it")
    if config.algorithm.batch:
        return Choice("independent", "no other algorithm can run in isolated batches")
    if (edition or config.edition) == 1:
        return old_choice(model)
    sample_time = config.sample.times[0]
    sample = model.samples[sample_time]
    work = work_of(model, sample)
    events = work.events()
    unskipped = work.events(max(model.epochs[-1].time - sample_time, 0.0))  # until the last change of habitat
    has_full_cells = sample.size > FEWEST_TO_COUNT * sample.occupied
    if sample.size > TOO_MANY_TO_LIST and has_full_cells and not unskipped:
        return Choice("skipping", "the sample is too large to list, and skipping only counts it")

    moving = true_moving_share(model)
    independent = _cost_of_tracing(work, events)
    leaping = _cost_of_tracing(work, work.events(leaping=True))
    skipping = _cost_of_skipping(work, sample, unskipped, moving)
    if events > WORTH_LEAPING and leaping < min(skipping, independent / LEAPING_GAIN):
        if work.leaps:
            return Choice("leaping", "the last lineages are far apart for most of their past")
        return Choice("leaping", "one lineage is left long before it speciates")
    if skipping < independent and moving < 0.5:
        return Choice("skipping", f"{1 - moving:.1%} of offspring stay in their cell, so most events can be skipped")
    # Only the Independent algorithm gives a species one id at all sample times.
    if events < FEW_EVENTS and len(config.sample.times) == 1:
        return Choice("classical", "the run is too small for any other to pay")
    return Choice("independent", "too few events could be skipped or leapt for that to pay")
