from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

from coalescence.cli import options
from coalescence.cli.failures import say
from coalescence.errors import InputError

if TYPE_CHECKING:
    from coalescence.run.plan import Plan


def check(
    config: options.Config = "config.toml",
    settings: options.Settings = None,
    seed: options.Seed = None,
    replicates: options.Replicates = None,
    threads: options.Threads = None,
    output: options.Output = None,
    reporters: options.Reporters = None,
    log: options.Log = None,
    batch: options.Batch = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Validate a config, and show the model as it was understood."""
    from coalescence.run.plan import make_plan
    from coalescence.run.simulation import with_shorthands

    overrides = with_shorthands(options.overrides(settings), seed, replicates, threads, output, log, batch)
    plan = make_plan(config, overrides, reporters or ())
    facts = _facts(plan)
    print(json.dumps(facts, indent=1) if as_json else _describe(plan, facts))
    try:
        plan.check_memory()
    except InputError as error:  # the run may be meant for a larger machine
        say(f"Warning: {error}")


def _facts(plan: Plan) -> dict[str, Any]:
    from coalescence.run.plan import START_UP_MEMORY

    model, (width, height, _) = plan.model, plan.model.grid
    demes = model.epochs[0].demes[: width * height]
    copies = width * height // len(demes)
    return {
        "scenario": plan.config.scenario.kind,
        "width": width,
        "height": height,
        "cells": width * height,
        "habitable_cells": int((demes > 0).sum()) * copies,
        "population": int(demes.sum()) * copies,
        "individuals": next(iter(plan.samples.values())).size,
        "algorithm": plan.backend.kind,
        "reason": plan.reason,
        "threads": plan.threads,
        "memory_bytes": plan.memory + START_UP_MEMORY,
        "config": plan.settings,
    }


def _describe(plan: Plan, facts: dict[str, Any]) -> str:
    config, scenario = plan.config, plan.settings["scenario"]
    lines = {"Scenario": scenario["kind"] + (f", {scenario['boundary']} boundary" if "boundary" in scenario else "")}
    size = f"{facts['width']:,} × {facts['height']:,} cells"
    lines["Landscape"] = (
        f"endless, sampled within {size}"
        if scenario["kind"] == "almost-infinite"
        else f"{size}, {facts['habitable_cells']:,} habitable, holding {facts['population']:,} individuals"
    )
    if "dispersal" in scenario:
        numbers = (f"{key} {value:g}" for key, value in scenario["dispersal"].items() if isinstance(value, float))
        lines["Dispersal"] = ", ".join([scenario["dispersal"]["kind"], *numbers])
    if scenario.get("history"):
        lines["History"] = "the habitat changes at " + ", ".join(f"{entry['time']:g}" for entry in scenario["history"])
    lines["Sample"] = "; ".join(
        f"{sample.size:,} individuals" + f" at time {time:g}" * (config.sample.times != (0,))
        for time, sample in plan.samples.items()
    ) + (f" (batch {config.algorithm.batch})" if config.algorithm.batch else "")
    lines["Speciation"] = ", ".join(f"{rate:g}" for rate in config.speciation)
    if config.protracted:
        lines["Speciation"] += f", protracted from {config.protracted.min_time:g} to {config.protracted.max_time:g}"
    if meta := config.metacommunity:
        lines["Metacommunity"] = f"{meta.size:,} individuals, speciation {meta.speciation:g}"
    lines["Algorithm"] = f"{facts['algorithm']}: {facts['reason']}"
    lines["Replicates"] = f"{config.replicates:,}, on {facts['threads']} thread{'s' * (facts['threads'] > 1)}"
    if plan.reporters:
        lines["Reporters"] = ", ".join(reporter.name for reporter in plan.reporters)
    if config.log:
        lines["Log"] = f"{plan.log_level}, in {config.log.directory}"
    megabytes = facts["memory_bytes"] / 1e6
    lines["Memory"] = f"about {megabytes:,.0f} MB" if megabytes < 1000 else f"about {megabytes / 1000:,.1f} GB"
    return "\n".join(f"{label:<14}{text}" for label, text in lines.items())
