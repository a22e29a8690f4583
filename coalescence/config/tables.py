"""How to read a table: a census, a list of plots or of rectangles, or a metacommunity's abundances."""

import datetime
import os
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from coalescence.config.fields import CrsText, Custom, Deme, Location, Section, resolve_path

Layout = Literal["long", "sites-by-species", "species-by-sites", "species-by-abundance"]
Value = bool | int | float | str


def _as_text(value: Any) -> Any:
    """A name as text, even if it was written without quotes, as 2015 may be."""
    is_whole_number = isinstance(value, int) and not isinstance(value, bool)
    return str(value) if is_whole_number else value


def _as_names(value: Any) -> Any:
    listed = value if isinstance(value, list | tuple) else [value]
    return tuple(map(_as_text, listed))


def _as_value(value: Any) -> Any:
    """A value to compare a table's cells with. A date becomes year-month-day."""
    return value.isoformat() if isinstance(value, datetime.date) else value


Name = Annotated[str, BeforeValidator(_as_text, json_schema_input_type=str | int)]
Names = Annotated[tuple[str, ...], BeforeValidator(_as_names, json_schema_input_type=str | int | list[str | int])]
Bound = Annotated[int | float | str, BeforeValidator(_as_value)]


class Bounds(Section):
    """A range of numbers, or of dates as year-month-day. Both ends are included."""

    min: Bound | None = None
    max: Bound | None = None

    @model_validator(mode="after")
    def _has_an_end(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give it a `min`, a `max` or both.")
        return self


def _rule(value: Any) -> Bounds | tuple[Value, ...]:
    """What `keep` asks of one column: bounds, or the values that it may have."""
    if isinstance(value, dict | Bounds):
        return Bounds.model_validate(value)
    listed = value if isinstance(value, list | tuple) else [value]
    values = tuple(map(_as_value, listed))
    if not values or not all(isinstance(item, Value) for item in values):
        raise ValueError('should be a value, a list such as ["A", "B"], or bounds such as { min = 100 }.')
    return values


def _plain_rule(rule: Bounds | tuple[Value, ...]) -> Any:
    return rule.model_dump(exclude_none=True) if isinstance(rule, Bounds) else list(rule)


Rule = Annotated[Bounds | tuple[Value, ...], Custom(_rule, _plain_rule, Value | list[Value] | Bounds)]


class TableSource(Section):
    """A file, and which of its cells to read. Whatever is left out is guessed from the file."""

    file: Location
    member: str | None = None
    sheet: Name | None = None
    header: bool | Annotated[int, Field(ge=1)] | None = None  # whether there is one, or its line
    keep: dict[str, Rule] | None = None
    ignore: Names | None = None
    include: Names | None = None  # what is data, whatever it looks like

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, table: Any) -> Any:
        return {"file": table} if isinstance(table, str | os.PathLike) else table


class CensusFile(TableSource):
    """A census, with its layout and the names of its columns."""

    layout: Layout | None = None
    site: Names | None = None
    species: Names | None = None
    individual: Names | None = None
    count: Name | None = None
    abundance: Name | None = None

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        unused = {
            "sites-by-species": ("species", "individual", "count"),
            "species-by-sites": ("site", "individual", "count"),
            "species-by-abundance": ("site", "species", "individual"),
        }
        if self.abundance and self.layout != "species-by-abundance":
            raise ValueError('`abundance` needs layout = "species-by-abundance". For a long table, give `count`.')
        for key in unused.get(self.layout or "", ()):
            if getattr(self, key):
                raise ValueError(f'`{key}` has no effect in this layout. Remove it, or set layout = "long".')
        return self


class PlotsFile(TableSource):
    """A table of plots, with the names of its columns; or points or polygons."""

    name: str | Names | None = None
    x: Name | None = None
    y: Name | None = None
    individuals: Deme | str | None = None  # for every plot, or a column
    crs: CrsText | None = None
    layer: str | None = None
    field: str | None = None


class RichnessFile(TableSource):
    """A table of plots, and the number of species in each. The other keys name its columns."""

    name: Name | None = None
    richness: Name | None = None

    @model_validator(mode="after")
    def _includes_nothing(self) -> Self:
        if self.include:
            raise ValueError("`include` has no use here, since every row that names a plot is read. Remove it.")
        return self


class RectanglesFile(TableSource):
    """A table of named rectangles. Each of these keys names one of its columns."""

    name: Name | None = None
    x_west: Name | None = None
    y_north: Name | None = None
    x_east: Name | None = None
    y_south: Name | None = None


def census_source(value: Any) -> Any:
    """A census as a table of keys, or as a bare path if it was given as one."""
    if isinstance(value, dict | CensusFile):
        return CensusFile.model_validate(value)
    return resolve_path(value)


def plain_source(source: Any) -> Any:
    """A census's source, or a list of abundances, as JSON can hold it."""
    if isinstance(source, CensusFile):
        return source.model_dump(mode="json", exclude_none=True)
    return list(source) if isinstance(source, tuple) else str(source)


CensusSource = Annotated[Location | CensusFile, Custom(census_source, plain_source, str | CensusFile)]
