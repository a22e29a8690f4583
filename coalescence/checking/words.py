"""What `check` has found, as lines for people to read."""

from collections.abc import Iterator
from typing import Any

from coalescence.config.formats.text import toml_value
from coalescence.config.units import area_text, metres_text
from coalescence.digits import to_digits
from coalescence.run.plan import Plan
from coalescence.run.summary import duration_text, label_of, time_label
from coalescence.studies.futures.results.comparison import horizon_label
from coalescence.studies.prioritising.result import amount_text

Facts = dict[str, Any]
Lines = Iterator[tuple[str, list[str]]]  # each label, with the lines that stand beside it
LABEL_WIDTH = 14
MOST_REGIONS = 6


def text_of(plan: Plan, facts: Facts) -> str:
    """The text that `check` prints. Each function below gives one group of its lines."""
    printed = []
    sections = (_landscape, _files, _dispersal_and_past, _sample, _species, _futures, _targets_and_units, _draws, _run)
    for section in sections:
        for label, lines in section(plan, facts):
            for number, line in enumerate(lines):
                margin = label if number == 0 else ""
                printed.append(margin.ljust(LABEL_WIDTH) + line)
    return "\n".join(printed)


def _landscape(plan: Plan, facts: Facts) -> Lines:
    scenario = plan.settings["scenario"]
    kind = scenario["kind"]
    if "boundary" in scenario:
        kind += f", {scenario['boundary']} boundary"
    if facts["outside"]:
        kind += f", with a deme of {facts['outside']:,} in every cell outside the map"
    yield "Scenario", [kind]

    is_plane = scenario["kind"] == "almost-infinite"
    size = f"{facts['width']:,} × {facts['height']:,} cells"
    if is_plane:
        landscape = f"endless, sampled within {size}"
    else:
        landscape = f"{size}, {facts['habitable_cells']:,} habitable, holding {facts['population']:,} individuals"
    if "surroundings" in scenario:
        landscape += f"; {facts['population_with_surroundings']:,} with its surroundings"
    yield "Landscape", [landscape]

    if metres := facts["cell_metres"]:
        if is_plane:  # a cell is an individual, and the rectangle round the sample is mostly not sampled
            what = "the sample"
            cells = next(iter(plan.model.samples.values())).size / plan.model.fraction
        else:
            what = "the map"
            cells = facts["cells"]
        yield "On the ground", [f"cells of {metres_text(metres)}; {what} covers {area_text(cells * metres**2)}"]


def _files(plan: Plan, facts: Facts) -> Lines:
    yield "Maps", [f"{key}: {'; '.join(steps)}" for key, steps in facts["maps"].items()]
    tables = []
    for key, table in facts["tables"].items():
        reading = {name: value for name, value in table["reading"].items() if name != "file"}
        tables += [f"{key}: {table['read']}", f"  read as {toml_value(reading)}"]
    yield "Tables", tables
    if facts["regions"]:
        regions = [f"{name} ({cells:,} cells)" for name, cells in facts["regions"].items()]
        if len(regions) > MOST_REGIONS:
            regions[MOST_REGIONS:] = [f"and {len(regions) - MOST_REGIONS:,} more"]
        yield "Regions", [", ".join(regions)]


def _realised(found: Facts) -> str:
    """How far offspring really land from their parents, on this landscape."""
    staying = f"{found['staying']:.1%} of offspring stay in their cell"
    if found["mean"] is None:
        return staying
    mean = f"{found['mean']:,.3g} cells"
    if found["unit"]:
        on_ground = to_digits(found["mean_on_ground"], 3)
        mean += f" or {on_ground:,g} {found['unit']}"
    return f"mean distance {mean} (median {found['median']:,.3g} cells); {staying}"


def _kernel_text(plan: Plan, given: dict[str, Any]) -> str:
    """The kernel as the user gave it, with what each length became in cells."""
    parts = [given["kind"]]
    for key, value in plan.model.config.plain()["scenario"]["dispersal"].items():
        if isinstance(value, float) and given[key] == value:
            parts.append(f"{key} {value:g}")
        elif isinstance(value, float):
            parts.append(f"{key} {given[key]} (simulated as {value:.4g} in cells)")
    if given.get("own_cell") is False:
        parts.append("never from the offspring's own cell")
    return ", ".join(parts)


def _history_lines(plan: Plan, facts: Facts) -> list[str]:
    """A line for each epoch, from today back."""
    scenario = plan.settings["scenario"]
    lines = []
    for epoch, entry in zip(facts["epochs"], [scenario, *scenario["history"]], strict=True):
        when = f"from {time_label(epoch['time'], plan.settings)} back" if epoch["time"] else "today"
        how = ", after a linear change" if entry.get("change") == "linear" else ""
        if epoch["time"] and "boundary" in entry:
            how += f", with a {entry['boundary']} boundary"
        lines.append(f"{epoch['population']:,} individuals {when}{how}")
    return lines


def _dispersal_and_past(plan: Plan, facts: Facts) -> Lines:
    scenario = plan.settings["scenario"]
    if given := scenario.get("dispersal"):
        yield "Dispersal", [_kernel_text(plan, given)]
    yield "Realised", [_realised(facts["realised_dispersal"])]
    if scenario.get("history"):
        yield "History", _history_lines(plan, facts)
    if plan.config.generation:
        yield "Generation", [str(plan.settings["generation"])]
    if plan.config.today is not None:
        yield "Today", [f"{plan.config.today:g}"]


def _sample(plan: Plan, facts: Facts) -> Lines:
    config = plan.config
    sizes = []
    for time, sample in plan.samples.items():
        if config.sample.times == (0,):
            at_time = ""
        elif config.generation:
            at_time = f" {time_label(time, plan.settings)} ago" if time else " today"
        else:
            at_time = f" at time {label_of(time)}"
        sizes.append(f"{sample.size:,} individuals{at_time}")
    line = "; ".join(sizes)
    if config.algorithm.batch:
        line += f" (batch {config.algorithm.batch})"
    if plan.model.plots and config.sample.plots:
        line += f", in {len(plan.model.plots.plots):,} plots"
    yield "Sample", [line]
    if plan.observed:
        yield "Census", [f"{plan.observed['individuals']:,} individuals of {plan.observed['richness']:,} species"]


def _species(plan: Plan, facts: Facts) -> Lines:
    config = plan.config
    if loci := facts.get("genetics"):
        copies = f"{loci['copies']:,} gene copies in {loci['populations']:,} populations"
        yield "Genetics", [f"{loci['loci']:,} loci ({loci['mutation']}), each with {copies}"]
        return
    speciation = ", ".join(map(label_of, config.speciation))
    if protracted := config.protracted:
        speciation += f", protracted from {time_label(protracted.min_time, plan.settings)}"
        speciation += f" to {time_label(protracted.max_time, plan.settings)}"
    yield "Speciation", [speciation]
    if metacommunity := config.metacommunity:
        source = f"speciation {metacommunity.speciation:g}" if metacommunity.speciation else "as observed"
        yield "Metacommunity", [f"{metacommunity.individuals:,} individuals, {source}"]


def _futures(plan: Plan, facts: Facts) -> Lines:
    if "futures" not in facts:
        return
    config = plan.settings
    futures = []
    for future in facts["futures"]:
        changes = [
            f"{change['individuals']:+,} individuals by {horizon_label(change['time'], config)}"
            for change in future["changes"]
        ]
        futures.append(f"{future['name']}: {', then '.join(changes) or 'no change'}")
    if "since" in facts:
        yield "Since", [f"{time_label(facts['since'], config)} ago, from when the history is played forwards"]
    yield "Futures", futures
    yield "Horizons", ["; ".join(horizon_label(horizon, config) for horizon in config["compare"]["horizons"])]
    if sizes := facts["patches"].values():
        yield "Patches", [f"{len(sizes):,}, holding from {min(sizes):,} to {max(sizes):,} individuals"]
    yield "Blocks", [f"{facts['block']:,} cells to a side"]


def _targets_and_units(plan: Plan, facts: Facts) -> Lines:
    if targets := facts.get("predict"):
        yield "Targets", [f"{target['name']}: {target['individuals']:,} individuals" for target in targets]
    if found := facts.get("prioritise"):
        units = f"{found['units']:,}, which cost {amount_text(found['cost'], found['cost_unit'])} in all"
        if found["locked_in"]:
            units += f"; {found['locked_in']:,} of them locked in"
        yield "Units", [units]
        yield "Budgets", ["; ".join(amount_text(budget, found["cost_unit"]) for budget in found["budgets"])]


def _draws(plan: Plan, facts: Facts) -> Lines:
    config = plan.settings
    if fit := config.get("parameters") or config.get("compare", {}).get("parameters"):
        yield "Parameters", [f"shown as estimated; each replicate draws its own from {fit}"]
    if assumptions := config.get("uncertain"):
        lines = [f"{key} = {toml_value(assumption)}" for key, assumption in assumptions.items()]
        yield "Uncertain", ["each replicate draws these; the lines above show one value of each", *lines]


def _run(plan: Plan, facts: Facts) -> Lines:
    config = plan.config
    approximate = "" if plan.traits.exact else ", which is approximate"
    yield "Algorithm", [f"{facts['algorithm']}{approximate}: {facts['reason']}"]
    by_default = "" if "edition" in config.model_fields_set else ", since the config names none"
    yield "Edition", [f"{config.edition}{by_default}"]
    yield "Replicates", [f"{config.replicates:,}, on {facts['threads']} thread{'s' if facts['threads'] > 1 else ''}"]
    if plan.reporters:
        yield "Reporters", [", ".join(reporter.name for reporter in plan.reporters)]
    if config.log:
        yield "Log", [f"{plan.log_scope}, in {config.log.directory}"]
    megabytes = facts["memory_bytes"] / 1e6
    yield "Memory", [f"about {megabytes:,.0f} MB" if megabytes < 1000 else f"about {megabytes / 1000:,.1f} GB"]
    times = [f"roughly {duration_text(facts['seconds'])}, and some seconds more if it has to compile"]
    for command, seconds in facts.get("study_seconds", {}).items():
        times.append(f"roughly {duration_text(seconds)} for `coalescence {command}`")
    for command in ("predict", "prioritise"):
        if command in facts:
            times.append(f"`coalescence {command}` makes many runs, and has no forecast")
    yield "Run time", times
