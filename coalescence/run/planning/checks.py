"""Whether a plan's model, algorithm and reporters go together."""

import itertools
import math
from typing import Any

from coalescence.algorithms.common.clock import SHORT_PHASE, check_clock
from coalescence.algorithms.multiscale.size import lacks_long_links
from coalescence.algorithms.traits import Traits
from coalescence.errors import InputError, note, warn
from coalescence.model.landscape.grid import NestedGrid
from coalescence.reporters.protocol import Reporter
from coalescence.run.plan import Plan


def check_plan(plan: Plan) -> None:
    """Refuse a plan that cannot run, and warn of whatever may mislead in one that can."""
    traits = plan.traits
    if need := traits.unmet_need(plan.model):
        raise InputError(f'algorithm.kind: {traits.name} needs {need}. Use kind = "auto".')
    _check_sample_times(plan)
    _check_short_phases(plan)
    warn_of_unshared_species(plan.reporters, traits, plan.settings)
    if not traits.exact:
        note(
            f"algorithm.kind: {traits.name} is approximate, to within about 2% in richness. "
            "To confirm a result, see that it holds with twice the algorithm.resolution."
        )
    if traits.coarsens:
        _warn_of_blurred_surroundings(plan)
        if lacks_long_links(plan.model):
            warn(
                "algorithm.kind: on so large a map, multiscale keeps few of the kernel's long jumps, which can move "
                "the richness of a small sample by several per cent. Raise algorithm.resolution, or use larger cells."
            )
    algorithm = plan.config.algorithm
    if algorithm.parallelism not in ("auto", "replicates") and plan.sharing.team.size == 1 and not algorithm.batch:
        note("algorithm.parallelism: it has no effect here, since this run is not split over ranks or batches.")
    if plan.sharing.strategy == "averaging":
        warn(
            'parallelism = "averaging" is not exact: it overestimates richness, by more as delta_sync grows. '
            'For exact results use kind = "independent".'
        )
    check_every_event(plan.reporters, traits, plan.sharing.strategy)
    for reporter in plan.reporters:
        reporter.check(plan.config, plan.frame)
    if plan.detail.events:
        warn_of_skipped_events(traits, plan.reporters)


def _warn_of_blurred_surroundings(plan: Plan) -> None:
    """Warn if multiscale cannot keep each cell of the surroundings."""
    if not isinstance(plan.model.epochs[0].grid, NestedGrid):
        return
    from coalescence.algorithms.multiscale.mesh.ground import ground_of
    from coalescence.algorithms.multiscale.mesh.squares import layout_of

    resolution = plan.config.algorithm.resolution or 1.0
    if layout_of(ground_of(plan.model.epochs[0].rules, resolution), resolution).blurs_surroundings:
        warn(
            "scenario.surroundings: these maps have too many cells for multiscale to keep each one, so it samples "
            "the far ones. A barrier or a corridor there that is only a cell or two wide may be lost. "
            "Crop the maps, or give them coarser cells in which what matters still shows."
        )


def _check_sample_times(plan: Plan) -> None:
    """Refuse a sample so far back that the clock could no longer tell its events apart."""
    model = plan.model
    detail = plan.detail
    # Where a clock only dates the events and nobody reads the dates, its errors do no harm.
    only_dates = plan.sharing.ranks_per_job == 1 and plan.traits.clock_only_dates(model)
    dates_are_read = detail.speciations or detail.events or detail.genealogy or plan.config.protracted
    harmless_from = model.epochs[-1].time if only_dates and not dates_are_read else math.inf
    for time, sample in plan.samples.items():
        if 0 < time < harmless_from:
            on_one_clock = sample.size if plan.traits.shares_one_clock else 1
            check_clock(time, model.epoch_at(time).rules.fastest, on_one_clock)


def _check_short_phases(plan: Plan) -> None:
    """Refuse a phase of protracted speciation that is too short for the clock to resolve.

    Jobs check again as each phase begins, once they know how many lineages share the clock.
    """
    model = plan.model
    protracted = plan.config.protracted
    if not protracted:
        return
    for time in plan.samples:
        for start, end in itertools.pairwise(model.turning_points(time)):
            # Without speciation until then, some lineage is sure to reach it.
            is_reached = start <= time + protracted.min_time
            if is_reached and end - start < SHORT_PHASE * start:
                check_clock(start, model.epoch_at(start).rules.fastest)


def check_every_event(reporters: list[Reporter], traits: Traits, strategy: str | None) -> None:
    """Refuse a reporter that needs every event, if the algorithm does not give them."""
    if traits.follows_places(strategy) or traits.coarsens:  # whose levels a reporter can trace again
        return
    culprit = "averaging" if strategy == "averaging" else f"the {traits.name} algorithm"
    for reporter in reporters:
        if getattr(reporter.kind, "needs_every_event", False):
            raise InputError(
                f"reporter '{reporter.name}' must know where every lineage is at every moment, and {culprit} does "
                "not say.\nSimulate with --set algorithm.kind=independent, or add this to the config:\n\n"
                '[algorithm]\nkind = "independent"'
            )


def warn_of_unshared_species(reporters: list[Reporter], traits: Traits, settings: dict[str, Any]) -> None:
    """Warn if reporters name species, and the samples of several times cannot be compared by those names."""
    if len(settings["sample"]["times"]) == 1 or not any(reporter.names_species for reporter in reporters):
        return
    if "protracted" in settings:
        cause = "with protracted speciation"
        remedy = "Compare only their diversity."
    elif not traits.traces_alone:
        cause = f"with the {traits.name} algorithm"
        remedy = 'To compare them, set algorithm.kind = "independent".'
    else:
        return
    warn(
        f"sample.times: {cause}, each time has a past of its own, so the samples do not share their species as two "
        f"censuses of one community would. {remedy}"
    )


def warn_of_skipped_events(traits: Traits, reporters: list[Reporter]) -> None:
    """Warn if reporters read events, and the algorithm leaves some out."""
    readers = [reporter for reporter in reporters if reporter.detail.events]
    all_need_every_event = all(getattr(reporter.kind, "needs_every_event", False) for reporter in readers)
    trace_again = traits.coarsens and readers and all_need_every_event  # such reporters fill multiscale's gaps
    if not traits.gives_every_event and not trace_again:
        warn(
            f"the {traits.name} algorithm leaves out the events in which a lineage {traits.leaves_out}. "
            'To see every event, simulate with algorithm.kind = "independent".'
        )
