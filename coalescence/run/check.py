"""The model as it was understood, and what it will cost."""

from typing import Any

from coalescence.analysis.dispersal import realised_dispersal
from coalescence.analysis.effort import expected_seconds
from coalescence.kernels.jit import Ints
from coalescence.reporters.regions import Regions
from coalescence.run.memory import START_UP_BYTES, memory_per_job
from coalescence.run.plan import Plan

START_UP_SECONDS = 1.0


def regions_of(plan: Plan) -> dict[str, Ints]:
    """The cells of each region that a reporter names."""
    found: dict[str, Ints] = {}
    for reporter in plan.reporters:
        if reporter.kind is Regions:
            found |= reporter.build().cells_on(plan.frame, plan.settings)
    return found


def facts_of(plan: Plan) -> dict[str, Any]:
    model, (width, height, _), replicates = plan.model, plan.model.grid, plan.config.replicates
    demes = model.epochs[0].demes[: width * height]
    copies = width * height // len(demes)
    side_by_side = min(replicates, plan.threads)
    threads = plan.threads // side_by_side
    each = sum(expected_seconds(model, sample, plan.algorithm, threads) for sample in model.samples.values())
    return {
        "scenario": plan.config.scenario.kind,
        "width": width,
        "height": height,
        "cells": width * height,
        "habitable_cells": int((demes > 0).sum()) * copies,
        "population": int(demes.sum()) * copies,
        "outside": model.maps.outside if model.maps else 0,
        "cell_metres": model.cell_size,
        "maps": model.layers.steps,
        "epochs": [
            {"time": epoch.time, "population": int(epoch.demes[: width * height].sum()) * copies}
            for epoch in model.epochs
        ],
        "regions": {name: len(cells) for name, cells in regions_of(plan).items()},
        "individuals": next(iter(plan.samples.values())).size,
        "realised_dispersal": realised_dispersal(model)._asdict(),
        "algorithm": plan.algorithm,
        "reason": plan.reason,
        "threads": plan.threads,
        "memory_bytes": memory_per_job(plan) + START_UP_BYTES,
        "seconds": START_UP_SECONDS + each * replicates / side_by_side,
        "config": plan.settings,
    }
