"""A range of values for a key, as `[fit]` and `[uncertain]` give them."""

import contextlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from coalescence.config.units import METRES, SQUARE_METRES, YEARS, measure
from coalescence.digits import to_digits

_UNITS = {"m": METRES, "m2": SQUARE_METRES, "years": YEARS, "generations": {"generation": 1.0, "gen": 1.0}}


@dataclass(frozen=True)
class Range:
    """The values that a key may take. A position in it goes from 0 to 1, and is uniform before the census is seen."""

    key: str
    low: float
    high: float
    unit: str = ""
    whole: bool = False

    @property
    def is_logarithmic(self) -> bool:
        """Whether positions are spread evenly in the logarithm, as they are over more than a tenfold range."""
        return self.low > 0 and self.high > 10 * self.low * (1 + 1e-9)

    def value(self, position: Any) -> Any:
        """The value at a position, or at each of an array of them."""
        low, high = self.low, self.high
        if self.is_logarithmic:
            value = low * (high / low) ** position
        else:
            value = low + (high - low) * position
        return np.clip(value, low, high)

    def position_of(self, value: float) -> float:
        """The position at which the range has this value."""
        if self.is_logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def rounded(self, position: float) -> float:
        """The value at a position, rounded to digits that are the same on every machine."""
        value = to_digits(self.value(position), 6)
        value = min(max(value, self.low), self.high)
        return round(value) if self.whole else value

    def written(self, position: float) -> Any:
        """The value at a position, as a config would have it."""
        if self.unit:
            return f"{self.rounded(position)!r} {self.unit}"
        return self.rounded(position)


def measured(end: Any) -> tuple[float, str]:
    """A number, perhaps with a unit, in the unit that ranges use for its kind; and that unit."""
    if isinstance(end, int | float) and not isinstance(end, bool) and math.isfinite(end):
        return float(end), ""
    for unit, units in _UNITS.items():
        with contextlib.suppress(ValueError):
            return float(measure(end, units, "")), unit
    per_square_metre = float(measure(end, SQUARE_METRES, "40 m", per=True))
    return per_square_metre * 1e4, "/ ha"


def range_between(key: str, ends: list[Any]) -> Range | None:
    """The range with these two ends, or None if they are not a low and a high amount of one kind."""
    with contextlib.suppress(ValueError):
        (low, unit), (high, other) = map(measured, ends)
        if unit == other and low < high:
            return Range(key, low, high, unit)
    return None
