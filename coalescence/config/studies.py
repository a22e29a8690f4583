"""The tables that make a study of a config: plots, a census, and keys to sweep or to fit."""

import os
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, model_validator

from coalescence.config.fields import CrsText, Deme, Location, Section

STUDY_KEYS = ("sweep", "fit")


class PlotsFile(Section):
    """A table of plots, with the names of its columns; or polygons."""

    file: Location
    name: str | None = None
    x: str | None = None
    y: str | None = None
    individuals: Deme | str | None = None  # for every plot, or a column
    crs: CrsText | None = None
    layer: str | None = None
    field: str | None = None
    member: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, table: Any) -> Any:
        return {"file": table} if isinstance(table, str | os.PathLike) else table


Plots = Annotated[PlotsFile, BeforeValidator(lambda table: table, json_schema_input_type=str | PlotsFile)]


class Observed(Section):
    counts: Location


def listed_by_key(table: Any, prefix: str = "") -> dict[str, list[Any]]:
    """TOML reads a dotted key without quotes as tables within tables."""
    if not isinstance(table, Mapping):
        raise ValueError('should be a table of keys, each with a list, as in "scenario.dispersal.sigma" = [1, 4].')
    found: dict[str, list[Any]] = {}
    for part, values in table.items():
        key = prefix + str(part).strip("\"'")
        if isinstance(values, Mapping):
            found |= listed_by_key(values, f"{key}.")
        elif isinstance(values, list | tuple | range | np.ndarray) and len(values):
            found[key] = [value.item() if isinstance(value, np.generic) else value for value in values]
        else:
            raise ValueError(f"{key} should be a list of values, such as [1, 4], not {values!r:.60}.")
    return found


KeyLists = Annotated[dict[str, list[Any]], BeforeValidator(listed_by_key, json_schema_input_type=dict[str, Any])]
