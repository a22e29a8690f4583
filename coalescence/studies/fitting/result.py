"""What a fit returns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from coalescence.config.ranges import Range
from coalescence.events.table import Table
from coalescence.findings import Findings, Interval
from coalescence.kernels.jit import Floats
from coalescence.run.summary import Summary
from coalescence.version import VERSION

CREDIBLE = 0.9  # the probability within a fit's intervals
UNINFORMED = 0.65  # an interval that spans this share of its range says little
NEAR_EDGE = 0.03  # an estimate within this share of a range's end is at it; an interval's end, within a sixth of it


class Positions(NamedTuple):
    """Where an estimate and the ends of its interval lie in a range."""

    estimate: float
    low: float
    high: float


def parameter_of(fitted: Range, positions: Positions, *, identified: bool = True) -> Interval:
    """A key's estimate and interval, with whether the census has `identified` it and whether it is `at_edge`."""
    estimate, low, high = positions
    identified = identified and high - low < UNINFORMED
    room_of_estimate = min(estimate, 1 - estimate)
    room_of_interval = min(low, 1 - high)
    at_edge = identified and min(room_of_estimate, 6 * room_of_interval) < NEAR_EDGE
    values = {name: fitted.rounded(position) for name, position in positions._asdict().items()}
    about = {"unit": fitted.unit, "range": [fitted.low, fitted.high]}
    return Interval(values | about | {"identified": bool(identified), "at_edge": bool(at_edge)}, CREDIBLE)


def caveats_about(parameters: dict[str, Interval]) -> list[str]:
    """A note on each key that the census does not settle, or that lies at the edge of its range."""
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
class Fit(Findings):
    """What a fit has found.

    Attributes:
        method: How the estimates were made.
        parameters: For each fitted key, its `estimate`, and the `low` and `high` ends of its 90% interval.
        notes: What a reader must know before using the estimates.
        goodness: The census's statistics beside those of the best model.
        posterior: The plausible combinations of values, if the fit was by simulation.
        details: The rest of fit.json, such as the `log_likelihood` or the `budget`.
        best: Simulations at the estimates.
        complete: False if it was stopped, or is a batch that leaves the conclusion to another. It has no estimates.
        checkpoint: The folder to carry on in, if it was stopped.
    """

    method: str
    parameters: dict[str, Interval]
    notes: list[str]
    goodness: dict[str, Any] = field(default_factory=dict, repr=False)
    details: dict[str, Any] = field(default_factory=dict, repr=False)
    # These are not part of the JSON.
    posterior: Table | None = field(default=None, repr=False, compare=False)
    best: Summary | None = field(default=None, repr=False, compare=False)
    output: Path | None = field(default=None, compare=False)
    seconds: float = field(default=0.0, compare=False)
    complete: bool = True
    checkpoint: Path | None = field(default=None, compare=False)

    @property
    def log_likelihood(self) -> float | None:
        return self.details.get("log_likelihood")

    def to_dict(self) -> dict[str, Any]:
        """What fit.json holds, as plain Python values."""
        if not self.complete:
            return {"version": VERSION, "complete": False}
        head = {"version": VERSION, "method": self.method, "level": CREDIBLE, "parameters": self.parameters}
        return head | self.details | {"goodness": self.goodness, "notes": self.notes}

    def rows(self) -> list[dict[str, Any]]:
        """A row for each parameter, with its estimate and its interval."""
        return [
            {"key": key, "estimate": parameter["estimate"], "low": parameter["low"], "high": parameter["high"]}
            for key, parameter in self.parameters.items()
        ]


def fit_from_draws(
    method: str, ranges: list[Range], draws: Floats, best: Floats, details: dict[str, Any], share: float = CREDIBLE
) -> Fit:
    """The fit that a sample of the posterior gives.

    The `draws` are positions, as [draw, key], and each interval holds this `share` of them.
    """
    lows, highs = np.quantile(draws, [(1 - share) / 2, (1 + share) / 2], axis=0, method="weibull")
    parameters = {}
    columns = {}
    for axis, fitted in enumerate(ranges):
        ends = min(lows[axis], best[axis]), max(highs[axis], best[axis])
        parameters[fitted.key] = parameter_of(fitted, Positions(best[axis], *ends))
        columns[fitted.key] = np.array([fitted.rounded(position) for position in draws[:, axis]])
    return Fit(method, parameters, caveats_about(parameters), details=details, posterior=Table(columns))
