"""`[uncertain]`: keys whose values are not known, and which each replicate therefore draws."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from coalescence.config.fields import folder_of
from coalescence.config.ranges import Range, range_between

# These say how to run a model, and are no part of it.
_NO_ASSUMPTIONS = {"seed", "replicates", "edition", "output", "log", "checkpoint", "algorithm", "reporters"}
_NO_ASSUMPTIONS |= {"uncertain", "parameters", "sweep", "fit", "predict", "prioritise", "observed"}
_EXAMPLES = '["closed", "tiled"] or { from = "30 years", to = "100 years" }'

Assumption = list[Any] | dict[str, Any]  # the values to choose from, or `from` and `to`


def _located(value: Any) -> Any:
    """A value with the whole path of any file that it names, so that it holds in any folder."""
    if isinstance(value, Mapping):
        return {key: _located(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return list(map(_located, value))
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, str | os.PathLike):
        path = folder_of(value) / value
        names_a_file = path.suffix and os.path.isfile(path)
        return os.path.abspath(path) if names_a_file else str(value)
    return value


def range_of(key: str, ends: Mapping[str, Any]) -> Range:
    """The range of an assumption that is written with `from` and `to`."""
    found = range_between(key, [ends.get("from"), ends.get("to")])
    if not found or len(ends) > 2:
        raise ValueError(f'{key} should have a low `from` and a high `to`, as in {{ from = "10 m", to = "50 m" }}.')
    return found


def assumptions_in(table: Any, prefix: str = "") -> dict[str, Assumption]:
    """The table's keys, each with its assumption. TOML reads a dotted key without quotes as tables within tables."""
    if not isinstance(table, Mapping) or not table:
        raise ValueError(f"should be a table of keys, each with values such as {_EXAMPLES}.")
    found: dict[str, Assumption] = {}
    for part, given in table.items():
        key = prefix + str(part).strip("\"'")
        if key.split(".")[0] in _NO_ASSUMPTIONS:
            raise ValueError(f"{key} is no assumption of the model. Move it out of [uncertain].")
        values = _located(given)
        if isinstance(values, dict) and values.keys() & {"from", "to"}:
            range_of(key, values)
            found[key] = values
        elif isinstance(values, dict):
            found |= assumptions_in(given, f"{key}.")
        elif isinstance(values, list) and len(values) > 1:
            found[key] = values
        else:
            raise ValueError(f"{key} should have two values or more, or a range: {_EXAMPLES}.")
    return found


def middle_of(key: str, assumption: Assumption) -> Any:
    """The value that stands for an assumption where nothing is drawn: a list's first, or the middle of a range."""
    if isinstance(assumption, list):
        return assumption[0]
    middle = range_of(key, assumption).written(0.5)
    has_whole_ends = isinstance(assumption["from"], int) and isinstance(assumption["to"], int)
    return round(middle) if has_whole_ends and round(middle) else middle


def files_among(value: Any) -> Iterator[Path]:
    """The files that assumptions name."""
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from files_among(item)
    elif isinstance(value, str) and os.path.isabs(value):
        yield Path(value)


Assumptions = Annotated[dict[str, Any], BeforeValidator(assumptions_in, json_schema_input_type=dict[str, Any])]
