"""The keys that are fitted, each with its range."""

from dataclasses import replace
from typing import Any

import numpy as np

from coalescence.config.ranges import Range, range_between
from coalescence.errors import InputError, naming_values
from coalescence.studies.running.study import Study, Values


def _range(key: str, ends: list[Any]) -> Range:
    if found := range_between(key, ends):
        return found
    raise InputError(
        f'fit: {key} should be a low and a high end, such as [1e-9, 1e-4] or ["10 m", "200 m"], not {ends!r:.60}.'
    )


def values_at(ranges: list[Range], positions: Any) -> dict[str, Any]:
    """The value of each key at its position, as a config would have it."""
    return {fitted.key: fitted.written(float(position)) for fitted, position in zip(ranges, positions, strict=True)}


def _takes_fractions(study: Study, fitted: Range, lowest: Values) -> bool:
    """Whether the config accepts a value for this key that is not a whole number."""
    between = fitted.low + min(0.5, (fitted.high - fitted.low) / 2)
    try:
        study.config({**lowest, fitted.key: between})
    except InputError:
        return False
    return True


def read_ranges(study: Study) -> list[Range]:
    """The ranges in a study's `[fit]`, with both ends checked."""
    ranges = [_range(key, ends) for key, ends in study.lists.items()]
    fixed = [fitted.key for fitted in ranges if fitted.key in ("seed", "replicates", "edition")]
    if fixed:
        raise InputError(f"fit: {fixed[0]} is no parameter of the model. Remove it.")
    lowest = values_at(ranges, np.zeros(len(ranges)))
    highest = values_at(ranges, np.ones(len(ranges)))
    for values in (lowest, highest):
        with naming_values(values):
            study.config(values)

    def is_whole(fitted: Range) -> bool:
        return not (fitted.unit or _takes_fractions(study, fitted, lowest))

    return [replace(fitted, whole=is_whole(fitted)) for fitted in ranges]
