"""The report on a prediction."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from coalescence.figures import html
from coalescence.figures.methods import Methods, listed
from coalescence.figures.series import Folder
from coalescence.figures.style import CENSUS, COLUMN_WIDTH, Drawn, colours, literal, panel, tidy
from coalescence.run.summary import Summary
from coalescence.studies.predicting.result import prediction_table, validation_text

_LIMITS = (
    "The model takes the forest to be of one kind throughout. Other soils, heights or climates hold species that no "
    "plot here can hint at, so a prediction for varied land is likely to be too low.",
    "It predicts a number, and not which species those are.",
    "The check covers only a doubling of the census, and the same sort of land.",
)


@dataclass
class Predicted(Folder):
    """The output folder of `predict`."""

    found: dict[str, Any] = field(default_factory=dict)  # its summary.json


def predictions_in(name: str, data: dict[str, Any], folder: Path, *, among_others: bool) -> list[Predicted]:
    """The prediction in a folder with this summary.json."""
    if not data["predictions"]:
        raise ValueError("it has no results")
    summary = Summary(data["algorithm"], True, [], data["config"], data["provenance"], data["version"], output=folder)
    return [Predicted(name, summary, found=data)]


def _species_area(found: dict[str, Any]) -> Drawn:
    """Draw the predicted richness against area, beside the two estimators and the census."""
    asked = found["predictions"]
    in_hectares = all(entry["hectares"] for entry in asked)
    size = "hectares" if in_hectares else "individuals"
    is_of_plots = [entry["name"] for entry in asked] == ["plots"]
    # The curve is of one shape of sample: ever more plots, or else ever larger discs.
    on_curve = [entry for entry in asked if is_of_plots or entry["name"] not in ("plots", "mask")]
    points = sorted([*found["curve"], *on_curve], key=lambda entry: entry[size] or 0)
    figure, axes = panel("Area (ha)" if in_hectares else "Individuals", "Species", "xy")
    figure.set_figwidth(1.5 * COLUMN_WIDTH)
    own, by_chao, by_shen_he = colours(3)

    sizes = [entry[size] for entry in points]
    lows, highs = ([entry["richness"][end] for entry in points] for end in ("low", "high"))
    axes.fill_between(sizes, lows, highs, color=own, alpha=0.18, lw=0, label="90% interval")
    axes.plot(sizes, [entry["richness"]["estimate"] for entry in points], color=own, label="prediction")
    for name, label, colour in (("chao", "Chao", by_chao), ("shen_he", "Shen and He", by_shen_he)):
        if answered := [entry for entry in points if entry[name]]:
            answers = [entry[name] for entry in answered]
            axes.plot([entry[size] for entry in answered], answers, "--", color=colour, lw=1, label=label)

    # What was asked for is marked and named, whether or not it is on the curve.
    for entry in asked:
        estimate, low, high = (entry["richness"][part] for part in ("estimate", "low", "high"))
        axes.errorbar(entry[size], estimate, [[estimate - low], [high - estimate]], fmt="o", color=own)
        axes.annotate(literal(entry["name"]), (entry[size], high), (0, 3), textcoords="offset points", ha="center")
    axes.plot(found["census"][size], found["census"]["richness"], label="census", **CENSUS)
    axes.margins(0.08, 0.12)
    tidy(axes)
    shape = "ever more of the plots" if is_of_plots else "ever larger discs round the census's middle"
    caption = f"The line is for {shape}. Scattered plots hold more species than one block of the same area."
    return Drawn("species-area", "Species against area", caption, figure, [], wide=True)


def _methods(found: dict[str, Any]) -> str:
    """The paragraph of a prediction's methods."""
    ranges = [f"{key} from {low} to {high}" for key, (low, high) in found["config"]["fit"].items()]
    approximate = ", which is approximate" if "approximate" in found else ""
    return (
        f"Neutral communities (Hubbell 2001) were simulated {found['budget']:,} times with coalescence "
        f"{found['version']}, by its {found['algorithm']} algorithm{approximate}, from seed {found['seed']}. They had "
        f"{listed(ranges)}. Each was sampled at the census's plots and at the targets. Among those with about the "
        "census's richness, the logarithm of a target's richness was regressed on that of the plots' richness, and "
        "again on that and on the species in just one plot. The estimate is the geometric mean of those two and, for "
        "a target that holds the census and is not much wider, of the estimator of Shen and He (2008). Its interval "
        "takes in the runs' scatter, the disagreement of those estimates, and any further error that leaving out "
        "half of the plots showed. The extrapolation of Chao et al. (2014) is shown for comparison."
    )


def prediction_page(folder: Predicted, place: Callable[[list[Drawn]], str]) -> str:
    """The whole report on a prediction, as HTML. `place` puts figures into a page."""
    found = folder.found
    census = found["census"]
    rows = prediction_table(found["predictions"])
    rows[0] = [heading[0].upper() + heading[1:] for heading in rows[0]]
    return html.document(
        "How many species does this land hold?",
        [
            html.quiet(f"{folder.label} · A neutral model of biodiversity"),
            html.paragraph(
                f"The census found {census['richness']:,} species among {census['individuals']:,} individuals, in "
                f"{census['plots']:,} plots."
            ),
            html.table(rows, header=True),
            html.quiet("The last two columns are those estimators' answers for as many plots, wherever they lie."),
            *(html.paragraph(note, "doubt") for note in found["notes"]),
            place([_species_area(found)]),
            f"<h2>How far to trust it</h2>{html.paragraph(validation_text(found['validation']))}",
            html.bullets(_LIMITS),
            html.methods_section({folder.label: Methods(_methods(found), {})}, ""),
            f"<h2>Provenance</h2>{html.config_details(found['config'])}",
        ],
    )
