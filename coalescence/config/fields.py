"""The kinds of value that a config holds."""

import datetime
import difflib
import os
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    WrapValidator,
    model_validator,
)
from pydantic_core import core_schema

from coalescence.config.units import METRES, SQUARE_METRES, Measure, has_unit, measure, model_time, years


def dotted(key: str) -> str:
    """A key with its positions written as parts: "futures[0].name" becomes "futures.0.name"."""
    return re.sub(r"\[(\d+)\]", r".\1", key)


class FileText(str):
    """Text from a config file. It knows the file's folder, in case it turns out to be a path."""

    folder: Path


def folder_of(path: Any) -> Path:
    """The folder that a relative path starts from: its config file's, or else the working one."""
    return path.folder if isinstance(path, FileText) else Path()


class UnknownKeyError(ValueError):
    """A key that its table does not have."""

    def __init__(self, key: str, known: Iterable[str]) -> None:
        super().__init__(f"unknown key. {suggest(key, known)}")
        self.key = key


def letters_of(name: str) -> str:
    """A name in lower case and without separators, so that "Non_Spatial" matches "non-spatial"."""
    return re.sub(r"[\W_]", "", name).lower()


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the known word closest to a wrong one, or else lists them all."""
    known = list(known)
    spellings = {choice.lower(): choice for choice in known}
    close = difflib.get_close_matches(word.lower(), spellings, n=1)
    if close:
        return f"Did you mean '{spellings[close[0]]}'?"
    return f"Choose from: {', '.join(known)}."


class Section(BaseModel):
    """A table of the config."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if isinstance(table, dict) and cls.model_config["extra"] == "forbid":
            for key in table:
                if key not in cls.model_fields:
                    raise UnknownKeyError(str(key), cls.model_fields)
        return table


def plain_number(value: Any) -> Any:
    """A NumPy number as Python's own. True and false are refused, since pydantic would take them for 1 and 0."""
    if isinstance(value, bool):
        raise ValueError(f"should be a number, not {str(value).lower()}.")
    return value.item() if isinstance(value, np.generic) else value


def as_list(value: Any) -> Any:
    """A list of the values, or of the one value if it stands alone."""
    return list(value) if isinstance(value, list | tuple | np.ndarray) else [value]


def resolve_path(value: Any) -> Path:
    """The absolute form of a path. One from a config file starts at that file's folder."""
    if not isinstance(value, str | os.PathLike) or value == "" or "\0" in str(value):
        raise ValueError(f'should be a path in quotes, such as "maps/forest.tif", not {value!r}.')
    folder = folder_of(value)
    path = os.path.abspath(folder / os.path.expanduser(str(value).replace("\\", "/")))
    # An accent may be one character or two, and macOS and editors do not agree on which.
    spellings = path, unicodedata.normalize("NFC", path), unicodedata.normalize("NFD", path)
    return Path(next(filter(os.path.exists, spellings), path))


_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
# Slurm's ways to write a duration. Its "10:30" is left out, since people read it as hours and Slurm as minutes.
_CLOCK = r"(?P<h>\d+):(?P<m>\d+):(?P<s>\d+)"
_DAYS_AND_CLOCK = r"(?P<d>\d+)-(?P<h>\d+)(?::(?P<m>\d+))?(?::(?P<s>\d+))?"
_AMOUNT_AND_LETTER = r"(\d+(?:\.\d+)?)\s*([dhms])\s*"  # as "23h" in "23h30m"


def _seconds(value: Any) -> Any:
    """A duration on the clock, in seconds."""
    if isinstance(value, datetime.time):
        value = value.isoformat()
    if not isinstance(value, str):
        return plain_number(value)
    text = value.strip()
    if clock := re.fullmatch(_CLOCK, text) or re.fullmatch(_DAYS_AND_CLOCK, text):
        amounts = clock.groupdict(default="0")
        return float(sum(int(amounts[letter]) * _SECONDS[letter] for letter in amounts))
    if not re.fullmatch(f"(?:{_AMOUNT_AND_LETTER})+", text):
        raise ValueError(f'should be a duration such as "90s", "23h30m", "23:30:00" or "1-00:30:00", not {value!r}.')
    return sum(float(amount) * _SECONDS[letter] for amount, letter in re.findall(_AMOUNT_AND_LETTER, text))


@dataclass(frozen=True)
class Custom:
    """Marks a kind of value that our own functions `read` from a config and `write` back.

    Pydantic's `PlainValidator` does the same, but works out the forms that it is `written_as` in every run. Only the
    JSON Schema needs those, and they take a twentieth of a small run's time.
    """

    read: Callable[[Any], Any]
    write: Callable[[Any], Any]
    written_as: Any

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        writing = core_schema.plain_serializer_function_ser_schema(self.write)
        return core_schema.no_info_plain_validator_function(self.read, serialization=writing)

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> Any:
        return handler(TypeAdapter(self.written_as).core_schema)


NUMBER = BeforeValidator(plain_number)
Positive = Annotated[float, Field(gt=0), NUMBER]
NonNegative = Annotated[float, Field(ge=0), NUMBER]
Chance = Annotated[float, Field(gt=0, le=1), NUMBER]
Deme = Annotated[int, Field(ge=1, le=2**53), NUMBER]
Side = Annotated[int, Field(ge=1, le=2**30), NUMBER]
Location = Annotated[Path, BeforeValidator(resolve_path)]
Duration = Annotated[float, Field(gt=0), BeforeValidator(_seconds, json_schema_input_type=float | str)]
ONE_OR_MORE_TIMES = BeforeValidator(as_list, json_schema_input_type=float | str | list[float | str])
OneOrMore = BeforeValidator(as_list, json_schema_input_type=float | list[float])


def _or_measure(units: dict[str, float], example: str) -> WrapValidator:
    """A validator that takes either a number, or text with one of these units."""

    def validate(value: Any, as_number: Any) -> Any:
        if has_unit(value) or isinstance(value, Measure):
            return measure(value, units, example)
        return as_number(value)

    return WrapValidator(validate, json_schema_input_type=float | str)


def _above_zero(value: Measure) -> Measure:
    if not value > 0:
        raise ValueError(f'should be above 0, not "{value.text}".')
    return value


AS_WRITTEN = PlainSerializer(lambda value: value.text if isinstance(value, Measure) else value)
OR_METRES = _or_measure(METRES, "40 m")
OR_SQUARE_METRES = _or_measure(SQUARE_METRES, "400 m2")
OR_YEARS = BeforeValidator(model_time, json_schema_input_type=float | str)
Years = Annotated[float, PlainValidator(lambda text: _above_zero(years(text)), str), AS_WRITTEN]
Density = Annotated[
    float, PlainValidator(lambda text: _above_zero(measure(text, SQUARE_METRES, "430 / ha", per=True)), str), AS_WRITTEN
]


def _crs_text(value: Any) -> Any:
    """A coordinate system as text. A bare number is an EPSG code."""
    return f"EPSG:{value}" if isinstance(value, int) else value


CrsText = Annotated[str, BeforeValidator(_crs_text, json_schema_input_type=str | int)]
