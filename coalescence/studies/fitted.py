"""What a fit returns."""

import json
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

from coalescence.events.table import Table
from coalescence.run.summary import Summary, table_of
from coalescence.studies.fitting.ranges import Range
from coalescence.version import VERSION

FILE = "fit.json"
POSTERIOR = "posterior.csv"
LEVEL = 0.9
NEAR_EDGE, UNINFORMED = 0.03, 0.65  # shares of a range: from its end to an estimate, and within an interval


class Interval(NamedTuple):
    """Positions in a range."""

    estimate: float
    low: float
    high: float


def parameter_of(fitted: Range, interval: Interval, *, identified: bool = True) -> dict[str, Any]:
    identified = identified and interval.high - interval.low < UNINFORMED
    at_edge = (
        identified
        and min(interval.estimate, 1 - interval.estimate, 6 * interval.low, 6 * (1 - interval.high)) < NEAR_EDGE
    )
    values = {name: fitted.rounded(position) for name, position in interval._asdict().items()}
    return values | {
        "unit": fitted.unit,
        "range": [fitted.low, fitted.high],
        "identified": bool(identified),
        "at_edge": bool(at_edge),
    }


def caveats_about(parameters: dict[str, dict[str, Any]]) -> list[str]:
    caveats = []
    for key, parameter in parameters.items():
        if not parameter.get("identified", True):
            caveats.append(
                f"{key} is not identified: the census hardly narrows its range, so do not rely on its estimate."
            )
        elif parameter.get("at_edge"):
            caveats.append(f"{key} lies at the edge of its range, and may well lie beyond it. Widen the range.")
    return caveats


@dataclass(frozen=True)
class Fit:
    """What a fit has found.

    Attributes:
        method: How the estimates were made.
        parameters: For each fitted key, its `estimate`, and the `low` and `high` ends of its 90% interval.
        notes: What a reader must know before using the estimates.
        goodness: The census's statistics beside those of the best model.
        posterior: The plausible combinations of values, if the fit was by simulation.
        best: Simulations at the estimates.
    """

    method: str
    parameters: dict[str, dict[str, Any]]  # by key: its estimate, and the low and high ends of its 90% interval
    notes: list[str]  # what a reader must know before using the estimates
    goodness: dict[str, Any] = field(default_factory=dict, repr=False)  # the census beside the best model
    details: dict[str, Any] = field(default_factory=dict, repr=False)  # such as the log_likelihood
    # These are not part of the JSON.
    posterior: Table | None = field(default=None, repr=False, compare=False)
    best: Summary | None = field(default=None, repr=False, compare=False)  # simulations at the estimates
    output: Path | None = field(default=None, compare=False)
    seconds: float = field(default=0.0, compare=False)

    @property
    def log_likelihood(self) -> float | None:
        return self.details.get("log_likelihood")

    def to_dict(self) -> dict[str, Any]:
        """What fit.json holds, as plain Python values."""
        head = {"version": VERSION, "method": self.method, "level": LEVEL, "parameters": self.parameters}
        return head | self.details | {"goodness": self.goodness, "notes": self.notes}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=1)

    def table(self) -> Table:
        """A row for each parameter, with its estimate and its interval."""
        columns = ("estimate", "low", "high")
        return table_of(
            [{"key": key} | {name: parameter[name] for name in columns} for key, parameter in self.parameters.items()]
        )

    def to_pandas(self) -> Any:
        """The `table` as a data frame. It needs pandas, which is not installed with coalescence."""
        return self.table().to_pandas()

    def _repr_html_(self) -> str:
        return self.table()._repr_html_() + "".join(f"<p>{escape(note)}</p>" for note in self.notes)
