"""Estimates as text, for the terminal and the report alike."""

from typing import Any

from coalescence.run.summary import label_of

Entry = dict[str, Any]


def _negated(value: float | None) -> float | None:
    return None if value is None else 0.0 - value


def cost_of(difference: Entry) -> Entry:
    """The same estimate, as species lost."""
    fewest, most = difference["range"]
    return {
        "mean": _negated(difference["mean"]),
        "error": difference["error"],
        "low": _negated(difference["high"]),
        "high": _negated(difference["low"]),
        "range": [_negated(most), _negated(fewest)],
    }


def number_text(value: float) -> str:
    return f"{round(value, 1) + 0.0:,.1f}"


def span_text(low: float, high: float) -> str:
    return f"{number_text(low)} to {number_text(high)}"


def interval_text(estimate: Entry) -> str:
    return "–" if estimate["error"] is None else span_text(estimate["low"], estimate["high"])


def when_text(entry: Entry) -> str:
    """Its horizon."""
    if isinstance(entry["horizon"], str):
        return entry["horizon"]
    if entry.get("years") is not None:
        return f"{entry['years']:,.12g} years"
    return f"time {label_of(entry['horizon'])}"
