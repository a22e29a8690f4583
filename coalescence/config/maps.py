"""The ways to give a map: as a file or its tiles, as rows of numbers, or made up."""

import contextlib
import math
import os
import re
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, model_serializer, model_validator

from coalescence.config.fields import (
    NUMBER,
    Chance,
    CrsText,
    Custom,
    Location,
    NonNegative,
    Positive,
    Section,
    Side,
    as_list,
    plain_number,
    resolve_path,
)
from coalescence.config.tables import Rule

LARGEST_FLOAT32 = 3.4e38


def _classes(value: Any) -> Any:
    """The value of each code of a land-cover map. Codes that are merely listed have the value 1."""
    if isinstance(value, list | tuple | int):
        value = dict.fromkeys(map(str, as_list(value)), 1.0)
    has_whole_codes = isinstance(value, dict) and all(re.fullmatch(r"-?\d+", str(code)) for code in value)
    if not has_whole_codes or not value:
        raise ValueError("should give whole-number codes their values, as in { 10 = 1.0, 20 = 0.3 }.")
    return {str(int(code)): amount for code, amount in value.items()}


def _nodata(value: Any) -> list[Any]:
    """The values that mean no data, in a form that JSON can hold. NaN is dropped, since it is never data anyway."""
    values = []
    for number in as_list(value):
        if not isinstance(number, float):
            values.append(number)
        elif not math.isnan(number):
            values.append(max(min(number, LARGEST_FLOAT32), -LARGEST_FLOAT32))
    return values


class MapFile(Section):
    """A file, which part of it to read, and what its values mean."""

    file: Location
    band: Annotated[int, Field(ge=1), NUMBER] | None = None
    variable: str | None = None
    member: str | None = None
    layer: str | None = None
    field: str | None = None
    crs: CrsText | None = None
    header: bool | None = None
    row_names: bool | None = None
    network: bool | None = None
    nodata: Annotated[tuple[Annotated[float, NUMBER], ...], BeforeValidator(_nodata, float | list[float])] | None = None
    classes: Annotated[dict[str, NonNegative], BeforeValidator(_classes, dict[str, float] | list[int])] | None = None
    scale: Positive | None = None
    keep: dict[str, Rule] | None = None

    @model_validator(mode="after")
    def _codes_have_one_meaning(self) -> Self:
        both = [code for code in self.classes or () if float(code) in (self.nodata or ())]
        if both:
            raise ValueError(f"{both[0]} is both a class and nodata. Remove it from one of them.")
        return self

    def parts(self) -> list["MapFile"]:
        """Each of its files, as a map by itself."""
        return [self]


class TiledMap(MapFile):
    """Several files that are one map. A config lists them all as its `file`, and that attribute is the first."""

    tiles: tuple[Location, ...]

    @model_serializer(mode="wrap")
    def _as_written(self, serialize: Any) -> dict[str, Any]:
        table: dict[str, Any] = serialize(self)
        table["file"] = table.pop("tiles")
        return table

    def parts(self) -> list[MapFile]:
        options = {key: value for key, value in self if key not in ("file", "tiles")}
        return [MapFile.model_construct(file=tile, **options) for tile in self.tiles]


class _Tiles(MapFile):
    """A `TiledMap` as it is written, for the JSON Schema."""

    file: list[str]  # type: ignore[assignment]


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _lists_paths(value: Any) -> bool:
    return isinstance(value, list | tuple) and len(value) > 0 and all(map(_is_path, value))


def map_file(value: Any) -> MapFile:
    """A map from a file's name, a list of tiles, or a table that has either as its `file`."""
    if isinstance(value, MapFile):
        return value
    table = value if isinstance(value, dict) else {"file": value}
    files = table.get("file")
    if _lists_paths(files):
        assert files
        return TiledMap.model_validate(table | {"file": files[0], "tiles": files})
    return MapFile.model_validate(table)


class MadeUpMap(Section):
    """A map that is generated from a seed."""

    generate: Literal["uniform", "random", "fractal", "patches"]
    size: tuple[Side, Side]
    cover: Chance = 1.0
    roughness: Annotated[float, Field(ge=0, le=1), NUMBER] | None = None
    patches: Annotated[int, Field(ge=1, le=10_000_000), NUMBER] | None = None
    seed: Annotated[int, Field(ge=0, lt=2**63), NUMBER] = 1

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        for key, kind in (("roughness", "fractal"), ("patches", "patches")):
            if getattr(self, key) is not None and self.generate != kind:
                raise ValueError(f'`{key}` has no effect here. Remove it, or set generate = "{kind}".')
        return self


MapSource = MapFile | MadeUpMap | NDArray[np.float64]


def _map_source(value: Any) -> MapSource:
    """A map from any of the ways to write one."""
    if _is_path(value):
        return MapFile(file=resolve_path(value))
    if isinstance(value, MadeUpMap) or (isinstance(value, dict) and "generate" in value):
        return MadeUpMap.model_validate(value)
    if isinstance(value, dict | MapFile) or _lists_paths(value):
        return map_file(value)
    try:
        grid = np.ma.filled(np.ma.array(value, dtype=np.float64, copy=True), np.nan)
    except (TypeError, ValueError, OverflowError):
        grid = np.empty(0)
    if grid.ndim != 2 or grid.size == 0:
        raise ValueError(
            'should be a map: a file name, a list of tiles, { file = "…", band = 1 }, or rows of numbers that are '
            "equally long, such as [[1, 2], [3, 4]]."
        )
    return np.asarray(grid)


def _rate_or_map(value: Any) -> float | MapSource:
    """A number above 0, or else a map."""
    if not isinstance(value := plain_number(value), int | float):
        return _map_source(value)
    if not 0 < value < 1e300:
        raise ValueError(f"should be above 0, not {value}: without turnover no lineage ever moves or ends.")
    return float(value)


def _share_or_map(value: Any) -> float | MapSource:
    """A number above 0 and at most 1, or else a map."""
    value = plain_number(value)
    if isinstance(value, str):
        with contextlib.suppress(ValueError):  # or else it is a file's name
            value = float(value)
    if not isinstance(value, int | float):
        return _map_source(value)
    if not 0 < value <= 1:
        raise ValueError(f"should be above 0 and at most 1, or a map, not {value}.")
    return float(value)


def _map_files(value: Any) -> tuple[MapFile, ...]:
    """One georeferenced map or several. Here a list holds separate maps, and not the tiles of one."""
    sources = list(value) if isinstance(value, list | tuple) else [value]
    if not sources or not all(isinstance(source, str | os.PathLike | dict | MapFile) for source in sources):
        raise ValueError("should be one georeferenced map or several, since each is placed by its coordinates.")
    return tuple(map(map_file, sources))


def _plain(source: float | MapSource) -> Any:
    """A map's source as JSON can hold it, in the shortest form that a config takes."""
    if isinstance(source, MadeUpMap):
        return source.model_dump(mode="json", exclude_none=True)
    if isinstance(source, MapFile):
        table = source.model_dump(mode="json", exclude_none=True)
        return table if len(table) > 1 or isinstance(source, TiledMap) else str(source.file)
    return np.nan_to_num(source, nan=0.0).tolist()


def _extent(value: Any) -> MapFile | tuple[float, ...]:
    """An extent as its four edges, or as the file to take them from."""
    if _is_path(value):
        return MapFile(file=resolve_path(value))
    if isinstance(value, dict | MapFile) or _lists_paths(value):
        return map_file(value)
    numbers = [plain_number(number) for number in as_list(value)]
    if len(numbers) != 4 or not all(isinstance(n, int | float) and abs(n) < 1e15 for n in numbers):
        raise ValueError("should be a file, or four numbers: [left, bottom, right, top].")
    return tuple(map(float, numbers))


def _plain_extent(extent: MapFile | tuple[float, ...]) -> Any:
    return _plain(extent) if isinstance(extent, MapFile) else list(extent)


def _plain_files(sources: tuple[MapFile, ...]) -> list[Any]:
    return list(map(_plain, sources))


# The forms in which a config may write each kind, for the JSON Schema
_WrittenFile = str | list[str] | MapFile | _Tiles
_WrittenMap = _WrittenFile | MadeUpMap | list[list[float]]
_WrittenShare = Annotated[float, Field(gt=0, le=1)]
_WrittenFiles = str | MapFile | _Tiles | list[str | MapFile | _Tiles]

Extent = Annotated[MapFile | tuple[float, ...], Custom(_extent, _plain_extent, _WrittenFile | list[float])]
Map = Annotated[MapSource, Custom(_map_source, _plain, _WrittenMap)]
RateOrMap = Annotated[float | MapSource, Custom(_rate_or_map, _plain, float | _WrittenMap)]
ShareOrMap = Annotated[float | MapSource, Custom(_share_or_map, _plain, _WrittenShare | _WrittenMap)]
MapFiles = Annotated[tuple[MapFile, ...], Custom(_map_files, _plain_files, _WrittenFiles)]
