from __future__ import annotations

import functools
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from coalescence.cli import options
from coalescence.cli.comparisons import comparison_lines
from coalescence.cli.display import duration_text
from coalescence.cli.failures import is_read_by_a_program, say
from coalescence.errors import InputError, note
from coalescence.run.summary import label_of, time_label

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
    plot: options.Plot = None,
) -> None:
    """Validate a config, and show the model as it was understood."""
    from coalescence.backends.team import Team
    from coalescence.config.load import with_shorthands
    from coalescence.config.schema import AlgorithmConfig
    from coalescence.config.sources import STANDARD_INPUT, looks_like_ron, names_ron, naming_config, source_text
    from coalescence.config.usage import warn_of_unread
    from coalescence.run.check import facts_of, speed_hints
    from coalescence.run.memory import check_memory
    from coalescence.run.planning.planner import plan_for, read_request
    from coalescence.studies.forecasts import study_seconds
    from coalescence.studies.futures.checking import comparison_facts, with_comparison_defaults
    from coalescence.studies.futures.command import check_fits_memory
    from coalescence.studies.futures.plan import compare_plan_for
    from coalescence.studies.genetics.checking import genetics_facts, with_genetics_defaults
    from coalescence.studies.genetics.plan import genetics_plan_for
    from coalescence.studies.study import with_first_values

    given = with_shorthands(options.overrides(settings), seed, replicates, threads, output, log, batch)
    overrides = given
    if not (names_ron(config) or (config == STANDARD_INPUT and looks_like_ron(source_text(config)))):
        overrides = with_genetics_defaults(config, with_comparison_defaults(config, overrides))
        overrides, varied = with_first_values(config, overrides)
        if varied:
            note(f"this is the run with the first value of each of: {', '.join(varied)}.")
    request = read_request(config, overrides, reporters or (), Team())
    compared = genetics = None
    memory_checks: list[Callable[[], object]]
    with naming_config(config):
        warn_of_unread("check", overrides, request.config)
        if request.config.genetics:
            genetics = genetics_plan_for(request)
            plan = genetics.plan
            memory_checks = [genetics.check_memory]
        elif request.config.futures or request.config.compare:
            compared = compare_plan_for(request)
            plan = compared.plan
            memory_checks = [functools.partial(check_fits_memory, compared)]
        else:
            plan = plan_for(request)
            memory_checks = [functools.partial(check_memory, plan)]
    if plan.config.forward:
        from coalescence.forward.neutral.plan import checked_memory, checked_table, read_forward_files

        with naming_config(config):
            table = checked_table(plan.config.model_copy(update={"algorithm": AlgorithmConfig()}))
            plan.model, _ = read_forward_files(plan.model, table)
        memory_checks.append(functools.partial(checked_memory, plan, table, plan.model.future, plan.sharing.team))
    if plot:
        plan.whole_ledger.protect(Path(plot), "--plot")
    facts = facts_of(plan)
    if compared:
        facts |= comparison_facts(compared, facts)
    if genetics:
        facts |= genetics_facts(genetics)
    if studies := study_seconds(plan, config, given):
        facts["study_seconds"] = studies
    if as_json and plan.model.maps:
        from coalescence.analysis.measures.landscape import described

        facts["landscape"] = described(plan.model).to_dict()
    text = _describe(plan, facts)
    print(json.dumps(facts | ({"text": text} if is_read_by_a_program() else {}), indent=1) if as_json else text)
    for hint in genetics.hints() if genetics else speed_hints(plan):
        note(hint)
    if plot:
        from coalescence.figures.inputs import draw_inputs

        say(f"The maps are drawn in {draw_inputs(plan, compared, Path(plot))}")
    try:
        for check_fits in memory_checks:
            check_fits()
    except InputError as error:  # the run may be meant for a larger machine
        say(str(error), "warning")


def _realised(found: dict[str, Any]) -> str:
    staying = f"{found['staying']:.1%} of offspring stay in their cell"
    if found["mean"] is None:
        return staying
    ground = found["mean_on_ground"]
    on_ground = f" or {float(f'{ground:.3g}'):,g} {found['unit']}" if found["unit"] else ""
    return f"mean distance {found['mean']:,.3g} cells{on_ground} (median {found['median']:,.3g} cells); {staying}"


def _table_lines(tables: dict[str, Any]) -> Iterator[str]:
    from coalescence.config.formats.text import toml_value

    for key, table in tables.items():
        yield f"{key}: {table['read']}"
        reading = {name: value for name, value in table["reading"].items() if name != "file"}
        yield f"  read as {toml_value(reading)}"


def _describe(plan: Plan, facts: dict[str, Any]) -> str:
    from coalescence.config.units import area_text, metres_text

    when = functools.partial(time_label, config=plan.settings)
    config = plan.config
    scenario = plan.settings["scenario"]
    lines = {"Scenario": scenario["kind"] + (f", {scenario['boundary']} boundary" if "boundary" in scenario else "")}
    if facts["outside"]:
        lines["Scenario"] += f", with a deme of {facts['outside']:,} in every cell outside the map"
    size = f"{facts['width']:,} × {facts['height']:,} cells"
    if scenario["kind"] == "almost-infinite":
        lines["Landscape"] = f"endless, sampled within {size}"
    else:
        lines["Landscape"] = (
            f"{size}, {facts['habitable_cells']:,} habitable, holding {facts['population']:,} individuals"
        )
    if "surroundings" in scenario:
        lines["Landscape"] += f"; {facts['population_with_surroundings']:,} with its surroundings"
    if metres := facts["cell_metres"]:
        # On the plane a cell is an individual, and the rectangle round the sample is mostly not sampled.
        on_plane = scenario["kind"] == "almost-infinite"
        sampled = next(iter(plan.model.samples.values())).size / plan.model.fraction
        cells = sampled if on_plane else facts["cells"]
        what = "the sample covers" if on_plane else "the map covers"
        lines["On the ground"] = f"cells of {metres_text(metres)}; {what} {area_text(cells * metres**2)}"
    if facts["maps"]:
        lines["Maps"] = f"\n{'':14}".join(f"{key}: {'; '.join(steps)}" for key, steps in facts["maps"].items())
    if facts["tables"]:
        lines["Tables"] = f"\n{'':14}".join(_table_lines(facts["tables"]))
    if facts["regions"]:
        named = [f"{name} ({cells:,} cells)" for name, cells in facts["regions"].items()]
        lines["Regions"] = ", ".join(named[:6]) + (f", and {len(named) - 6:,} more" if len(named) > 6 else "")
    if "dispersal" in scenario:
        given = scenario["dispersal"]
        used = plan.model.config.plain()["scenario"]["dispersal"]
        numbers = (
            f"{key} {value:g}" if given[key] == value else f"{key} {given[key]} (simulated as {value:.4g} in cells)"
            for key, value in used.items()
            if isinstance(value, float)
        )
        lines["Dispersal"] = ", ".join([given["kind"], *numbers])
    lines["Realised"] = _realised(facts["realised_dispersal"])
    if scenario.get("history"):
        epochs = (
            f"{epoch['population']:,} individuals "
            + (f"from {when(epoch['time'])} back" if epoch["time"] else "today")
            + (", after a linear change" if entry.get("change") == "linear" else "")
            for epoch, entry in zip(facts["epochs"], [scenario, *scenario["history"]], strict=True)
        )
        lines["History"] = f"\n{'':14}".join(epochs)
    if config.generation:
        lines["Generation"] = f"{plan.settings['generation']}, so a unit of time is {when(1.0)}"
    samples = []
    for time, sample in plan.samples.items():
        at_time = "" if config.sample.times == (0,) else f" at time {when(time)}"
        samples.append(f"{sample.size:,} individuals{at_time}")
    lines["Sample"] = "; ".join(samples)
    if config.algorithm.batch:
        lines["Sample"] += f" (batch {config.algorithm.batch})"
    if plan.model.plots and config.sample.plots:
        lines["Sample"] += f", in {len(plan.model.plots.plots):,} plots"
    if plan.observed:
        lines["Census"] = f"{plan.observed['individuals']:,} individuals of {plan.observed['richness']:,} species"
    lines["Speciation"] = ", ".join(map(label_of, config.speciation))
    if config.protracted:
        lines["Speciation"] += (
            f", protracted from {when(config.protracted.min_time)} to {when(config.protracted.max_time)}"
        )
    if meta := config.metacommunity:
        lines["Metacommunity"] = f"{meta.individuals:,} individuals, " + (
            f"speciation {meta.speciation:g}" if meta.speciation else "as observed"
        )
    if loci := facts.get("genetics"):
        del lines["Speciation"]
        copies = f"{loci['copies']:,} gene copies in {loci['populations']:,} populations"
        lines["Genetics"] = f"{loci['loci']:,} loci ({loci['mutation']}), each with {copies}"
    if "futures" in facts:
        lines |= comparison_lines(facts, plan.settings)
    approximate = "" if plan.traits.exact else ", which is approximate"
    lines["Algorithm"] = f"{facts['algorithm']}{approximate}: {facts['reason']}"
    lines["Edition"] = str(config.edition) + (
        "" if "edition" in config.model_fields_set else ", since the config names none"
    )
    lines["Replicates"] = f"{config.replicates:,}, on {facts['threads']} thread{'s' if facts['threads'] > 1 else ''}"
    if plan.reporters:
        lines["Reporters"] = ", ".join(reporter.name for reporter in plan.reporters)
    if config.log:
        lines["Log"] = f"{plan.log_level}, in {config.log.directory}"
    megabytes = facts["memory_bytes"] / 1e6
    if megabytes < 1000:
        lines["Memory"] = f"about {megabytes:,.0f} MB"
    else:
        lines["Memory"] = f"about {megabytes / 1000:,.1f} GB"
    lines["Run time"] = f"roughly {duration_text(facts['seconds'])}, and some seconds more if it has to compile"
    for command, seconds in facts.get("study_seconds", {}).items():
        lines["Run time"] += f"\n{'':14}roughly {duration_text(seconds)} for `coalescence {command}`"
    return "\n".join(f"{label:<14}{text}" for label, text in lines.items())
