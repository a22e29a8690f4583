"""The facts of a plan: how large its model is, how long it will take, and how it could be faster."""

from collections.abc import Callable
from typing import Any

from coalescence.algorithms.cost.choice import choose_algorithm
from coalescence.algorithms.traits import traits_of
from coalescence.analysis.effort.seconds import Effort
from coalescence.analysis.measures.dispersal import realised_dispersal
from coalescence.config.schema import LATEST_EDITION
from coalescence.digits import roughly
from coalescence.kernels.jit import Ints
from coalescence.model.habitats.epochs import Epoch
from coalescence.run.memory import START_UP_BYTES, memory_for_plots, memory_per_job
from coalescence.run.plan import Plan

START_UP_SECONDS = 1.0
PER_REPORTED = 4e-7  # seconds for each individual of a community, to build it and analyse it
WITH_ALL_EVENTS = 6.0  # how many times as long a run takes
WORTH_A_HINT = 10.0  # seconds
WORTH_APPROXIMATING = 600.0  # seconds


def regions_of(plan: Plan) -> dict[str, Ints]:
    """The cells of each region that a reporter names."""
    from coalescence.reporters.built_in.regions import Regions  # it loads pyarrow, which a hint does without

    found: dict[str, Ints] = {}
    for reporter in plan.reporters:
        if reporter.kind is Regions:
            regions = reporter.build()
            regions.place_rectangles(plan.frame, plan.settings)
            found |= regions.cells_on(plan.frame, plan.settings)
    return found


def run_seconds(plan: Plan, algorithm: str, edition: int) -> float:
    """Roughly how long a plan would take with this algorithm, in this edition."""
    side_by_side = min(plan.config.replicates, plan.threads)
    threads = plan.threads // side_by_side
    traits = traits_of(algorithm)
    efforts = [
        Effort(plan.model, sample, time, traits, threads, edition) for time, sample in plan.model.samples.items()
    ]
    each_replicate = sum(effort.total() for effort in efforts)
    if plan.detail.events:
        each_replicate *= WITH_ALL_EVENTS
    if plan.detail.ancestry:
        individuals = sum(sample.size for sample in plan.model.samples.values())
        reporting = PER_REPORTED * individuals * len(plan.config.speciation)
        each_replicate += reporting * side_by_side  # since reporters take turns
    _, batches = plan.batch
    rounds = plan.config.replicates / side_by_side / batches / plan.sharing.team.size
    return START_UP_SECONDS + efforts[0].shared + each_replicate * rounds


def edition_hint(plan: Plan) -> str | None:
    """A hint to use the newest edition, for a long run whose config names none."""
    now = run_seconds(plan, plan.algorithm, 1)
    its_algorithm = choose_algorithm(plan.model, LATEST_EDITION).kind
    gain = now / run_seconds(plan, its_algorithm, LATEST_EDITION)
    if now < WORTH_A_HINT or gain < 1.2:
        return None
    return (
        f"`edition = {LATEST_EDITION}` at the top of the config would make this run about {roughly(gain)} times as "
        "fast, though a seed then gives another result. `edition = 1` hides this note."
    )


def multiscale_hint(plan: Plan, seconds: float, with_multiscale: Callable[[], float]) -> str | None:
    """A hint to try multiscale, for a long exact run of a model that multiscale can do."""
    if seconds < WORTH_APPROXIMATING or not plan.traits.exact or plan.config.algorithm.batch:
        return None
    if traits_of("multiscale").unmet_need(plan.model) or (gain := seconds / with_multiscale()) < 2:
        return None
    return (
        f"This exact run may take over ten minutes. `--set algorithm.kind=multiscale` would make it about "
        f"{roughly(gain)} times as fast. That algorithm is approximate, to within about 2% in richness."
    )


def _last_lineage_hint(plan: Plan, seconds: float) -> str | None:
    """A hint to try leaping, for a run that is mostly the events of one lineage, which can meet no other."""
    if seconds < WORTH_A_HINT or not plan.traits.gives_every_event or plan.detail.events or plan.config.algorithm.batch:
        return None
    time, sample = next(iter(plan.model.samples.items()))
    share = Effort(plan.model, sample, time, plan.traits, plan.threads, plan.config.edition).share_of_last()
    if share < 0.5:
        return None
    return (
        f"The {plan.algorithm} algorithm will spend about {share:.0%} of this run on the last lineage, after all "
        "others have met it. `--set algorithm.kind=leaping` is as exact, and does not trace that one."
    )


def speed_hints(plan: Plan) -> list[str]:
    """The one hint, if any, that would most shorten a long run."""
    edition = plan.config.edition
    seconds = run_seconds(plan, plan.algorithm, edition)
    hint = _last_lineage_hint(plan, seconds)
    hint = hint or multiscale_hint(plan, seconds, lambda: run_seconds(plan, "multiscale", edition))
    return [hint] if hint else []


def facts_of(plan: Plan) -> dict[str, Any]:
    """What `check` says of a plan, as plain values."""
    model = plan.model
    width, height, _ = plan.model.grid
    demes = model.epochs[0].demes[: width * height]
    copies = width * height // len(demes)  # an even landscape stores one deme for all its cells
    return {
        "scenario": plan.config.scenario.kind,
        "width": width,
        "height": height,
        "cells": width * height,
        "habitable_cells": int((demes > 0).sum()) * copies,
        "population": int(demes.sum()) * copies,
        "population_with_surroundings": round(model.epochs[0].population),
        "outside": model.maps.outside if model.maps else 0,
        "cell_metres": model.cell_size,
        "maps": model.sources.steps,
        "tables": plan.ledger.tables,
        "epochs": [
            {"time": epoch.time, "population": int(epoch.demes[: width * height].sum()) * copies}
            for _, epoch in model.epochs.entries
            if isinstance(epoch, Epoch)  # and not the steps between them
        ],
        "regions": {name: len(cells) for name, cells in regions_of(plan).items()},
        "individuals": next(iter(plan.samples.values())).size,
        "realised_dispersal": realised_dispersal(model)._asdict(),
        "edition": plan.config.edition,
        "algorithm": plan.algorithm,
        "reason": plan.reason,
        "threads": plan.threads,
        "memory_bytes": memory_per_job(plan) + START_UP_BYTES + memory_for_plots(plan),
        "seconds": run_seconds(plan, plan.algorithm, plan.config.edition),
        "config": plan.settings,
    }
