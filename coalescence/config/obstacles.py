"""What hinders dispersal on a map, and what lowers habitat beside a gap: `barriers`, `permeability` and `edge`."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_serializer, model_validator

from coalescence.config.fields import AS_WRITTEN, NUMBER, OR_METRES, Positive, Section, plain_number
from coalescence.config.maps import Map, MapFile

Share = Annotated[float, Field(ge=0, le=1), NUMBER]
Distance = Annotated[Positive, OR_METRES, AS_WRITTEN]


def _share_or_field(value: Any) -> Any:
    value = plain_number(value)
    if not (isinstance(value, str) or (isinstance(value, int | float) and 0 <= value <= 1)):
        raise ValueError(f"should be a chance from 0 to 1, or the name of a field that holds one, not {value!r:.40}.")
    return value


Crossing = Annotated[float | str, BeforeValidator(_share_or_field)]


class Barrier(Section):
    """Lines or polygons that a jump crosses only with the chance `crossing`."""

    lines: Map
    crossing: Crossing

    @model_validator(mode="after")
    def _is_a_file(self) -> Self:
        if not isinstance(self.lines, MapFile):
            raise ValueError("`lines` should be a file of lines or polygons. For a raster, use `permeability`.")
        return self


class Permeability(Section):
    """A map of the share of jumps that get through. A config writes `per` among that map's own keys."""

    map: Map
    per: Distance | None = None

    @model_validator(mode="wrap")
    @classmethod
    def _from_one_table(cls, given: Any, validate: Any) -> Any:
        if isinstance(given, dict) and "map" not in given:
            keys_of_map = {key: value for key, value in given.items() if key != "per"}
            return validate({"map": keys_of_map, "per": given.get("per")})
        if isinstance(given, dict | Permeability):
            return validate(given)
        return validate({"map": given})

    @model_validator(mode="after")
    def _holds_shares(self) -> Self:
        source = self.map
        if isinstance(source, MapFile) and source.classes:
            if max(source.classes.values()) > 1:
                raise ValueError("its `classes` should be from 0, which lets nothing through, to 1.")
            if source.scale:
                raise ValueError("`scale` has no use beside `classes`. Remove it.")
        return self

    @model_serializer(mode="wrap")
    def _as_written(self, serialize: Any) -> Any:
        table = serialize(self)
        source = table.pop("map")
        if isinstance(source, list):  # rows of numbers
            return table | {"map": source} if table else source
        keys_of_map = {"file": source} if isinstance(source, str) else source
        return keys_of_map | table


class Edge(Section):
    """An edge effect: habitat within `depth` of a gap is multiplied by `leave`."""

    depth: Distance
    leave: Share
