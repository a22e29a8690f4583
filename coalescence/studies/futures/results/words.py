"""Estimates as text, for the terminal and the report alike."""

from typing import Any

from coalescence.run.summary import label_of

Entry = dict[str, Any]


def is_dated(entry: Entry) -> bool:
    """Whether an entry's horizon is a time, and not the equilibrium."""
    return not isinstance(entry["horizon"], str)


def _negated(value: float | None) -> float | None:
    return None if value is None else 0.0 - value  # which never gives −0


def cost_of(difference: Entry) -> Entry:
    """An estimate with its sign turned, so that a difference becomes a loss and a loss a difference."""
    fewest, most = difference["range"]
    return {
        "mean": _negated(difference["mean"]),
        "error": difference["error"],
        "low": _negated(difference["high"]),
        "high": _negated(difference["low"]),
        "range": [_negated(most), _negated(fewest)],
    }


def number_text(value: float) -> str:
    return f"{round(value, 1) + 0.0:,.1f}"  # adding 0 turns −0 into 0


def span_text(low: float, high: float) -> str:
    return f"{number_text(low)} to {number_text(high)}"


def interval_text(estimate: Entry) -> str:
    """An estimate's interval, or a dash if it has none."""
    return "–" if estimate["error"] is None else span_text(estimate["low"], estimate["high"])


def signed_text(value: float, digits: int = 1) -> str:
    """A change, which has a minus for a loss and a plus for a gain."""
    if not round(value, digits):
        return f"{0:.{digits}f}"
    return f"{value:+,.{digits}f}".replace("-", "−")


def digits_for(estimate: Entry) -> int:
    """The decimals that show an estimate: one, or two if all of it is below 1."""
    ends = [estimate["mean"]] if estimate["error"] is None else [estimate["low"], estimate["high"]]
    return 2 if 0 < max(map(abs, ends)) < 1 else 1


def signed_interval_text(estimate: Entry, suffix: str = "") -> str:
    if estimate["error"] is None:
        return "–"
    low, high = (signed_text(estimate[end], digits_for(estimate)) + suffix for end in ("low", "high"))
    return f"{low} to {high}"


def change_text(estimate: Entry, suffix: str = "") -> str:
    """A change with its interval."""
    mean = signed_text(estimate["mean"], digits_for(estimate)) + suffix
    return mean if estimate["error"] is None else f"{mean} ({signed_interval_text(estimate, suffix)})"


def by_when_text(entry: Entry) -> str:
    """An entry's horizon as part of a sentence, such as "by 2100" or "within 50 years"."""
    when = when_text(entry)
    if isinstance(entry["horizon"], str):
        return f"at {when}"
    if entry.get("year") is not None:
        return f"by {when}"
    if not entry["horizon"]:
        return "today"
    return f"by {when}" if when.startswith("time") else f"within {when}"


def when_text(entry: Entry) -> str:
    """An entry's horizon: as a year if there is a calendar, or else in years or model time."""
    if isinstance(entry["horizon"], str):
        return entry["horizon"]
    if entry.get("year") is not None:
        return f"{entry['year']:g}"
    if entry.get("years") is not None:
        return f"{entry['years']:,.12g} years"
    return f"time {label_of(entry['horizon'])}"
