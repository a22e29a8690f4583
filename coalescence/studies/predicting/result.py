"""What a prediction returns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from coalescence.findings import Findings
from coalescence.version import VERSION


@dataclass(frozen=True)
class Prediction(Findings):
    """The species that more land holds.

    Attributes:
        predictions: For each target its `name`, its `individuals`, and its `richness` as an `Interval` of 90%. `chao`
            and `shen_he` are those estimators' answers for as many plots, or None where they do not apply.
        validation: How well the `model`, `chao` and `shen_he` foretold the census's richness from half of its plots.
        notes: What a reader must know before using the predictions.
        curve: Entries like those of `predictions`, for the points of the species-area curve.
        census: The census's own `plots`, `individuals` and `richness`.
        complete: False if it was stopped, or is a batch that leaves the conclusion to another.
    """

    predictions: list[dict[str, Any]] = field(default_factory=list)
    validation: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    curve: list[dict[str, Any]] = field(default_factory=list, repr=False)
    census: dict[str, Any] = field(default_factory=dict, repr=False)
    details: dict[str, Any] = field(default_factory=dict, repr=False)  # such as the `config` and the `budget`
    complete: bool = True
    # These are not part of the JSON.
    output: Path | None = field(default=None, compare=False)
    checkpoint: Path | None = field(default=None, compare=False)
    seconds: float = field(default=0.0, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """What summary.json holds, as plain Python values."""
        names = "complete", "predictions", "validation", "notes", "curve", "census"
        return {"version": VERSION} | {name: getattr(self, name) for name in names} | self.details

    def rows(self) -> list[dict[str, Any]]:
        """A row for each target."""
        return list(map(flat_prediction, self.predictions))


def flat_prediction(entry: dict[str, Any]) -> dict[str, Any]:
    """A prediction as one row of a table, with its interval in three columns."""
    richness = entry["richness"]
    row = {name: entry[name] for name in ("name", "individuals", "hectares")}
    row |= {"richness": richness["estimate"], "low": richness["low"], "high": richness["high"]}
    return row | {name: entry[name] for name in ("chao", "shen_he")}


def validation_text(validation: dict[str, Any]) -> str:
    """How well each method foretold the whole census from a part of it, in two sentences."""
    errors = {name: f"{validation[name]['error']:.1%}" for name in ("model", "chao", "shen_he")}
    return (
        f"As a check, the census's own {validation['richness']:,} species in {validation['to_plots']:,} plots were "
        f"foretold from {validation['from_plots']:,} of them, in {validation['parts']} ways. The mean error was "
        f"{errors['model']} for this method, {errors['chao']} for Chao's and {errors['shen_he']} for Shen and He's."
    )


def prediction_table(predictions: list[dict[str, Any]]) -> list[list[str]]:
    """The predictions as rows of text, under a header."""

    def whole(number: float | None) -> str:
        return "–" if number is None else f"{number:,.0f}"

    rows = [["target", "individuals", "species", "90% interval", "Chao", "Shen and He"]]
    for row in map(flat_prediction, predictions):
        interval = f"{whole(row['low'])} to {whole(row['high'])}"
        others = whole(row["chao"]), whole(row["shen_he"])
        rows.append([row["name"], whole(row["individuals"]), whole(row["richness"]), interval, *others])
    return rows
