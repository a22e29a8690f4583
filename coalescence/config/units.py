"""Lengths, densities and times that are written with a unit, such as "40 m"."""

import re
from contextvars import ContextVar
from typing import Any

from coalescence.digits import to_digits

METRES = {"m": 1.0, "metre": 1.0, "meter": 1.0, "km": 1e3, "kilometre": 1e3, "kilometer": 1e3, "cm": 0.01, "mm": 0.001}
METRES |= {"ft": 0.3048, "foot": 0.3048, "feet": 0.3048, "mi": 1609.344, "mile": 1609.344}
SQUARE_METRES = {"ha": 1e4, "hectare": 1e4, "acre": 4046.8564224} | {f"{unit}2": n * n for unit, n in METRES.items()}
YEARS = {"year": 1.0, "yr": 1.0, "y": 1.0, "month": 1 / 12, "week": 7 / 365.25, "day": 1 / 365.25}
YEARS |= {"kyr": 1e3, "ka": 1e3, "Myr": 1e6, "Ma": 1e6}

DEFAULT_GENERATION = 2.0  # in model time, at the default turnover
LARGEST = 1e30

_EXPONENT = r"(?:[eE][-+]?\d+)"
_NUMBER = rf"(?P<number>\d+(?:_\d+)*\.?\d*{_EXPONENT}?|\.\d+)"
_UNIT = r"(?P<unit>[a-zA-Z].*)"
_THINGS_COUNTED = r"(?:[a-zA-Z]+\s*(?=/)|[a-zA-Z]+\s+(?=per))"  # as "trees" in "400 trees per ha"
_AMOUNT = rf"{_NUMBER}\s*{_UNIT}"
_DENSITY = rf"{_NUMBER}\s*{_THINGS_COUNTED}?(?:/|per)\s*{_UNIT}"
_LETTER_AFTER_DIGIT = r"\d\W*[a-df-zA-DF-Z]"  # any but the e of an exponent
# Of the config that is being read: the model time that a generation lasts, and its `generation` as it was written.
CALENDAR: ContextVar[tuple[float, Any]] = ContextVar("calendar", default=(DEFAULT_GENERATION, None))


class Measure(float):
    """A value in metres, square metres or years, or for each square metre. It remembers how it was written."""

    text: str


def _size_of_unit(word: str, units: dict[str, float]) -> float | None:
    """The size of a unit in any usual spelling, or None if it is not among these."""
    word = word.replace("²", "2").replace("^", "").replace(" ", "")
    case_matters = len(word) <= 2 and word not in ("KM", "Km", "HA", "Ha")  # Mm is not mm
    for spelling in [word] if case_matters else [word, word.lower()]:
        for key in (spelling, spelling.removesuffix("s")):
            if key in units:
                return units[key]
    return None


def measure(text: Any, units: dict[str, float], example: str, *, per: bool = False) -> Measure:
    """Read a number with one of these units. With `per`, it is a density, such as "400 / ha"."""
    if isinstance(text, Measure):
        return text
    tidied = " ".join(text.split()) if isinstance(text, str) else ""
    found = re.fullmatch(_DENSITY if per else _AMOUNT, tidied)
    size = _size_of_unit(found["unit"], units) if found else None
    if not found or size is None or float(found["number"]) > LARGEST:
        short_units = [unit for unit in units if len(unit) <= 5 and unit not in ("metre", "meter")]
        known = ", ".join(short_units[:7])
        raise ValueError(f'should be a number and a unit, such as "{example}", not {text!r:.60}. Units: {known}.')
    number = float(found["number"])
    value = Measure(number / size if per else number * size)
    value.text = tidied
    return value


def has_unit(value: Any) -> bool:
    """Whether a value is a text in which a unit follows a number."""
    return isinstance(value, str) and bool(re.search(_LETTER_AFTER_DIGIT, value))


def years(text: Any) -> Measure:
    return measure(text, YEARS, "50 years")


def model_time(value: Any) -> Any:
    """Convert a time in years or generations, by the config that is being read. Any other value is left as it is."""
    if not has_unit(value):
        return value
    length, generation = CALENDAR.get()
    if "gen" in value.lower():
        return length * measure(value, {"generation": 1.0, "gen": 1.0}, "10 generations")
    amount = years(value)
    if generation is None:
        raise ValueError(f'"{value}" needs the length of a generation. Add generation = "50 years" at the top.')
    # Rounded, so that a time and a duration that are equal in years stay equal.
    return to_digits(length * amount / (years(generation) or 1), 14)


def model_time_in(config: dict[str, Any], value: Any) -> Any:
    """Like `model_time`, by a config that has been read already."""
    token = CALENDAR.set((generation_length(config), config.get("generation")))
    try:
        return model_time(value)
    finally:
        CALENDAR.reset(token)


def metres_text(metres: float) -> str:
    """A length to four digits, with a unit that suits its size."""
    value, unit = (metres / 1000, "km") if metres >= 10_000 else (metres, "m")
    rounded = to_digits(value, 4)
    return f"{rounded:,g} {unit}"


def area_text(square_metres: float) -> str:
    """An area to four digits, with a unit that suits its size."""
    if square_metres >= 1e7:
        size = 1e6
        unit = "km²"
    elif square_metres >= 1e4:
        size = 1e4
        unit = "ha"
    else:
        size = 1.0
        unit = "m²"
    rounded = to_digits(square_metres / size, 4)
    return f"{rounded:,.10g} {unit}"


def years_per_time(config: dict[str, Any]) -> float | None:
    """The years in a unit of model time, or None if the config has no `generation`."""
    if config.get("generation"):
        return years(config["generation"]) / generation_length(config)
    return None


def generation_length(config: dict[str, Any]) -> float:
    """The model time that a generation lasts. If turnover is a map, it is that at the default turnover."""
    scenario = config.get("scenario")
    if isinstance(scenario, dict):
        turnover = scenario.get("turnover")
    else:
        turnover = getattr(scenario, "turnover", None)
    if isinstance(turnover, int | float) and 1e-300 < turnover < 1e300:
        return 1 / turnover
    return DEFAULT_GENERATION
