"""The table `[prioritise]`: planning units, their costs, and the budget."""

import re
from pathlib import PurePath
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    WithJsonSchema,
    WrapSerializer,
    WrapValidator,
    model_validator,
)

from coalescence.config.fields import Positive, Section, as_list, plain_number
from coalescence.config.futures import Date
from coalescence.config.maps import Map, ShareOrMap
from coalescence.config.units import METRES, SQUARE_METRES, Measure, has_unit, measure

MOST_BUDGETS = 20
_PER_CENT = r"\s*(\d+\.?\d*|\.\d+)\s*%\s*"
_SUFFIX_OR_SLASH = r"\.[A-Za-z]\w{1,6}$|[/\\]"  # which tell a file's name from a field's


class Budget(NamedTuple):
    """What may be spent, as the config writes it and as a number."""

    written: float | str
    kind: Literal["share", "area", "sum"]
    amount: float  # a share of the units' total cost, square metres, or a sum in the cost's own unit


def _budget(value: Any) -> Budget:
    """A budget from a share such as "30%", an area such as "100 ha", or a plain sum."""
    value = plain_number(value)
    if isinstance(value, Budget):
        return value
    if isinstance(value, str) and (found := re.fullmatch(_PER_CENT, value)):
        if not 0 < float(found[1]) <= 100:
            raise ValueError(f'a share should be above 0% and at most 100%, not "{value}".')
        return Budget(value.strip(), "share", float(found[1]) / 100)
    if has_unit(value):
        budget = Budget(value.strip(), "area", float(measure(value, SQUARE_METRES, "100 ha")))
    elif isinstance(value, int | float):
        budget = Budget(value, "sum", float(value))
    else:
        raise ValueError(f'should be a share such as "30%", an area such as "100 ha", or a sum, not {value!r:.40}.')
    if not 0 < budget.amount < 1e300:
        raise ValueError(f"should be above 0, not {value!r}.")
    return budget


def _side_or_map(value: Any, as_map: Any) -> Any:
    """Planning units as the side of a square, in cells or with a unit; or else as a map."""
    value = plain_number(value)
    has_suffix = isinstance(value, str) and PurePath(value).suffix[1:].isalnum()  # as in "grid_500m.gpkg"
    if isinstance(value, Measure) or (has_unit(value) and not has_suffix):
        return measure(value, METRES, "500 m")
    if isinstance(value, int | float):
        if value < 1 or value % 1:
            raise ValueError(f'should be a whole number of cells, a length such as "500 m", or a file, not {value}.')
        return float(value)
    return as_map(value)


def _field_or_map(value: Any, as_map: Any) -> Any:
    """A cost as the name of a field, or else as a map."""
    is_field = isinstance(value, str) and not re.search(_SUFFIX_OR_SLASH, value)
    return str(value) if is_field else as_map(value)


def _as_written(value: Any, as_map: Any) -> Any:
    if isinstance(value, Measure):
        return value.text
    return value if isinstance(value, float | str) else as_map(value)


OneBudget = Annotated[Any, PlainValidator(_budget, float | str), PlainSerializer(lambda budget: budget.written)]
Budgets = Annotated[
    tuple[OneBudget, ...],
    Field(min_length=1, max_length=MOST_BUDGETS),
    BeforeValidator(as_list, float | str | list[float | str]),
]
SideOrMap = Annotated[Map, WrapValidator(_side_or_map), WrapSerializer(_as_written), WithJsonSchema({})]
FieldOrMap = Annotated[Map, WrapValidator(_field_or_map), WrapSerializer(_as_written)]


class PrioritiseConfig(Section):
    """Where to protect or restore, within a budget."""

    action: Literal["protect", "restore"] = "protect"
    units: SideOrMap
    budget: Budgets
    cost: FieldOrMap | None = None
    available: Map | None = None
    locked_in: Map | None = None
    threat: ShareOrMap | None = None
    cover: Positive | None = None
    horizon: Date | None = None

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        if self.action == "restore" and self.threat is not None:
            raise ValueError('`threat` goes only with action = "protect". Remove it.')
        if self.action == "protect" and self.cover is not None:
            raise ValueError('`cover` goes only with action = "restore". Remove it.')
        if self.cost is not None and any(budget.kind == "area" for budget in self.budget):
            raise ValueError('with a `cost`, the budget is a sum in its unit, or a share such as "30%", and no area.')
        return self
