"""What the report says of a comparison: its plain summary, its methods, and its limits."""

from typing import Any

from coalescence.config.calendar import year_at
from coalescence.figures.comparisons.reading import Compared, Entry
from coalescence.figures.methods import crossing_text, map_name, method_sentences
from coalescence.run.summary import time_label
from coalescence.studies.futures.results.comparison import horizon_label
from coalescence.studies.futures.results.words import (
    by_when_text,
    change_text,
)

_WITHOUT_HISTORY = (
    "This landscape was given no history, and so is taken to have always been as it is today. It then owes no debt "
    "from earlier clearing, and even a tiny fragment has had time to evolve a species of its own if it is isolated."
)
_LIMITS = [
    "It cannot say which species are at risk. Its species are all alike, and none stands for a real one.",
    "It knows no niches. A species that needs one soil, one host or the forest's interior may be lost where the model "
    "sees only an average hectare. Hunting, fire and a changing climate are not in it, and an edge only thins it.",
    "Restored habitat is filled from the nearest that there is, and then counts in full, although young forest is not "
    "old forest. Unless a plan gives the time that it takes to regrow, that happens at once.",
    "A species is lost when the sample no longer has it. It may live on outside the sampled area, and return.",
    "Every number depends on the speciation rate, the dispersal kernel and what lies past the map's edge. The "
    "intervals cover only chance, and not a wrong choice of those.",
]


def limits(compared: Compared) -> list[str]:
    """What the model cannot say, with one more point if the landscape was given no history."""
    return _LIMITS if compared.summary.config["scenario"].get("history") else [*_LIMITS, _WITHOUT_HISTORY]


def patch_verdict(ranked: list[Entry]) -> str:
    """Sentences on which patch would cost most to clear, in all and for its size."""
    first = ranked[0]
    if not first["shown"]:
        return f"Of the {len(ranked):,} patches, not even the costliest has a cost that these replicates can show."
    unit = "hectare" if "hectares" in first else "cell"
    said = (
        f"Of the {len(ranked):,} patches, '{first['patch']}' would cost most to clear, with a difference of "
        f"{change_text(first['difference'])} species {by_when_text(first)}."
    )
    # The highest of many noisy ratios would be a tiny patch, by chance.
    densest = min((entry for entry in ranked if entry["shown"]), key=lambda entry: entry[f"rank_per_{unit}"])
    said += f" Among those whose cost is shown, '{densest['patch']}' costs most for each {unit}."
    return said + " Each is cleared alone, so these costs do not add up to that of clearing several."


def _date(time: float, config: dict[str, Any]) -> str:
    """A time after today: as a year if the config has a calendar, and otherwise as a horizon."""
    year = year_at(config, time)
    return horizon_label(time, config) if year is None else f"{year:g}"


def _change(change: dict[str, Any], config: dict[str, Any]) -> str:
    """A clause on what one change does, and when."""
    when = _date(change["time"], config)
    when = f"gradually until {when}" if change.get("change") == "linear" else f"at {when}"
    if "habitat" in change:
        return f"the habitat became {map_name(change['habitat'])} {when}"

    name = map_name(change.get("clear", change.get("restore")))
    ground = f"a strip {change['width']} wide along {name}" if "width" in change else f"the area of {name}"
    if "restore" in change:
        over = f", evenly over {time_label(change['regrow'], config)}" if "regrow" in change else ""
        return f"{ground} was restored to at least {change.get('cover', 1):g} {when}{over}"

    what = f"thinned to {change['leave']:.0%}" if change.get("leave") else "cleared"
    if "threat" in change:
        share = change["threat"]
        what = f"thinned by {share:.0%}" if isinstance(share, float) else f"thinned by the shares in {map_name(share)}"
    if "crossing" not in change:
        return f"{ground} was {what} {when}"
    barrier = f"became barriers {when}, crossed with {crossing_text(change['crossing'])}"
    if "width" in change:
        return f"{ground} was {what}, and its lines {barrier}"
    return f"the lines of {name} {barrier}"


def comparison_sentences(compared: Compared) -> list[str]:
    """The sentences of a comparison's methods."""
    config = compared.summary.config
    table = config["compare"]
    said = method_sentences(compared)
    for future in config.get("futures", ()):
        changes = [_change(change, config) for change in sorted(future["changes"], key=lambda change: change["time"])]
        said.append(f"In the future '{future['name']}', {'; '.join(changes) or 'nothing changed'}")
    if "patches" in table:
        if table["patches"] == "connected":
            patches = "connected patch of habitat"
        else:
            patches = f"patch of {map_name(table['patches'])}"
        said.append(f"Each {patches} was also cleared alone, today")
    horizons = [horizon if isinstance(horizon, str) else _date(horizon, config) for horizon in table["horizons"]]
    said += [
        f"Censuses were taken at these horizons: {', '.join(horizons)}",
        "In each replicate, all censuses were traced back to one and the same community of today, with shared random "
        "numbers, and each difference was taken from the unchanged landscape of that replicate",
    ]
    if compared.summary.past:
        since = next(row["since"] for row in compared.summary.brief if "since" in row)
        said.append(
            f"That community descended from one of {since}, and so did a further one in which the habitat never "
            "changed after that date. The species lost are the difference between those two, and those owed are its "
            "growth after today"
        )
    if "equilibrium" in horizons:
        said.append("An equilibrium was a separate run on the last habitat, with no history")
    return [
        *said,
        "The species saved are those of today's sample that a plan still has, less those that the baseline still has",
        "The species-area curve was that of today's sample, halved six times into compact parts, with a power law "
        "between its points",
        "Intervals are Student's t intervals of the mean over replicates. Those of rare changes are widened as score "
        "intervals for counts",
    ]
