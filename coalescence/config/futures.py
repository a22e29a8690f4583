"""The tables of a comparison: `[compare]` and `[[futures]]`."""

import functools
import itertools
import math
import re
import unicodedata
from collections import Counter
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    WrapSerializer,
    WrapValidator,
    field_validator,
    model_validator,
)

from coalescence.config.calendar import Year
from coalescence.config.fields import (
    AS_WRITTEN,
    NUMBER,
    ONE_OR_MORE_TIMES,
    OR_METRES,
    OR_YEARS,
    Location,
    Positive,
    Section,
    letters_of,
)
from coalescence.config.maps import Map, MapFile, MapFiles, MapSource, ShareOrMap
from coalescence.config.obstacles import Crossing, Distance
from coalescence.digits import to_digits

BASELINE = "baseline"
UNCHANGED = "unchanged"  # the future in which the history after `since` never happened
EQUILIBRIUM = "equilibrium"  # as a horizon it is held as infinity
CONNECTED = "connected"
MAX_HORIZONS = 1000
MAX_FUTURES = 1000
LONGEST_FILE_NAME = 60  # characters that a future's name may take up in a file's
_MINUS_SIGN = r"(?<!\w)[-−](?=\s*\.?\d)"  # a dash before a number, which joins it to no word

Date = Annotated[float, Field(ge=0, le=1e12), NUMBER, OR_YEARS]


def _or_equilibrium(value: Any, as_date: Any) -> Any:
    """A horizon as a time. "equilibrium" becomes infinity."""
    if value == math.inf or (isinstance(value, str) and letters_of(value) == EQUILIBRIUM):
        return math.inf
    return as_date(value)


def plain_horizon(horizon: float) -> float | str:
    """A horizon as JSON can hold it: infinity becomes "equilibrium"."""
    return EQUILIBRIUM if horizon == math.inf else horizon


def _or_connected(value: Any, as_map: Any) -> Any:
    """The patches as a map, or as the word "connected"."""
    if isinstance(value, str) and value.strip().lower() == CONNECTED:
        return CONNECTED
    return as_map(value)


def _plain_patches(value: Any, as_map: Any) -> Any:
    return value if isinstance(value, str) else as_map(value)


def _short_file_name(name: str) -> str:
    """A future's name in lower case, with a hyphen for whatever is no letter or digit."""
    return re.sub(r"[\W_]+", "-", name).strip("-")[:LONGEST_FILE_NAME].lower()


def _full_file_name(name: str) -> str:
    """A file name that keeps the signs of numbers, and the marks that many scripts write their vowels with."""
    name = name.replace("+", " plus ")
    name = re.sub(_MINUS_SIGN, " minus ", name)
    name = unicodedata.normalize("NFC", name)
    # Unicode's categories L, M and N are letters, marks and numbers.
    kept = [sign if unicodedata.category(sign)[0] in "LMN" else " " for sign in name]
    words = "".join(kept).split()
    return "-".join(words)[:LONGEST_FILE_NAME].lower()


@functools.lru_cache(8)
def file_names_of(names: tuple[str, ...]) -> dict[str, str]:
    """A name for each future, which every file system takes and no other future has."""
    # A future keeps its short name if no other has that. The rest get their full ones, with a number if need be.
    sharing = Counter(map(_short_file_name, (BASELINE, *names)))
    file_names = {name: _short_file_name(name) for name in names if sharing[_short_file_name(name)] == 1}
    file_names[BASELINE] = BASELINE
    taken = set(file_names.values())
    for name in names:
        if name not in file_names:
            full = _full_file_name(name)
            numbered = (f"{full}-{number}" for number in itertools.count(2))
            candidates = itertools.chain([full], numbered)
            file_names[name] = next(candidate for candidate in candidates if candidate not in taken)
            taken.add(file_names[name])
    return file_names


Horizon = Annotated[
    Date, WrapValidator(_or_equilibrium, json_schema_input_type=float | str), PlainSerializer(plain_horizon)
]
Horizons = Annotated[tuple[Horizon, ...], Field(min_length=1, max_length=MAX_HORIZONS), ONE_OR_MORE_TIMES]
Patches = Annotated[Map, WrapValidator(_or_connected), WrapSerializer(_plain_patches)]


class CompareConfig(Section):
    """When to count a comparison's species, and which patches to rank."""

    horizons: Horizons | None = None
    years: list[Year | str] | Year | None = None  # which become `horizons`
    since: Annotated[float | str, NUMBER] | None = None
    patches: Patches | None = None
    block: Annotated[Positive, OR_METRES, AS_WRITTEN] | None = None
    parameters: Location | None = None

    @field_validator("horizons")
    @classmethod
    def _in_order(cls, horizons: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if horizons and len(set(horizons)) < len(horizons):
            raise ValueError("lists a horizon twice. Give each once.")
        return horizons and tuple(sorted(horizons))


# The options of a change, each with the one action that it goes with
_ONLY_WITH = {
    "leave": "clear",
    "threat": "clear",
    "crossing": "clear",
    "cover": "restore",
    "regrow": "restore",
    "surroundings": "habitat",
}


class Change(Section):
    """One change in a future: land that is cleared or restored, or a whole new map."""

    time: Date
    year: Year | None = None  # which becomes a `time`
    clear: Map | None = None
    leave: Annotated[float, Field(ge=0, le=1), NUMBER] | None = None
    threat: ShareOrMap | None = None  # the share that it takes, which may differ from place to place
    restore: Map | None = None
    cover: Positive | None = None
    regrow: Annotated[Date, Field(gt=0)] | None = None
    width: Distance | None = None
    crossing: Crossing | None = None
    habitat: Map | None = None
    surroundings: MapFiles | None = None
    change: Literal["step", "linear"] | None = None
    steps: Annotated[int, Field(ge=1, le=100_000), NUMBER] | None = None

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        if sum(source is not None for source in (self.clear, self.restore, self.habitat)) != 1:
            raise ValueError("a change needs exactly one of `clear`, `restore` and `habitat`. Give each its own entry.")
        for option, action in _ONLY_WITH.items():
            if getattr(self, option) is not None and getattr(self, action) is None:
                raise ValueError(f"`{option}` goes only with `{action}`. Remove it.")
        if (self.width or self.crossing is not None) and not isinstance(self.marked, MapFile):
            raise ValueError("`width` and `crossing` go only with a file of lines or polygons. Remove them.")
        if self.threat is not None and self.leave is not None:
            raise ValueError("`threat` is the share that `leave` does not leave. Give only one of them.")
        if self.regrow and self.change == "linear":
            raise ValueError('`regrow` makes it gradual already. Remove change = "linear".')
        if self.steps and self.change != "linear" and not self.regrow:
            raise ValueError('`steps` has no effect here. Remove it, or set change = "linear".')
        return self

    @property
    def marked(self) -> MapSource | None:
        """The map or the features that the change clears or restores."""
        return self.restore if self.clear is None else self.clear

    @property
    def end(self) -> float:
        """The time at which the change is complete."""
        if not self.regrow:
            return self.time
        return to_digits(self.time + self.regrow, 14)  # rounded as times in years are, so that equal ones stay equal


def _as_text(name: Any) -> Any:
    """A name as text, even if it was written as a number such as a year."""
    return str(name) if isinstance(name, int) and not isinstance(name, bool) else name


class FutureConfig(Section):
    """A named plan, which is a list of changes."""

    name: Annotated[str, BeforeValidator(_as_text), Field(max_length=200)]
    changes: tuple[Change, ...] = ()

    @field_validator("name")
    @classmethod
    def _usable(cls, name: str) -> str:
        if not _short_file_name(name):
            raise ValueError('should have a letter or a digit, as in "plantation".')
        if name.strip().lower() == BASELINE:
            raise ValueError(f'"{BASELINE}" is the future with no change, which is always there. Choose another name.')
        return " ".join(name.split())


def with_distinct_names(futures: tuple[FutureConfig, ...] | None) -> tuple[FutureConfig, ...] | None:
    for name, times in Counter(future.name for future in futures or ()).items():
        if times > 1:
            raise ValueError(f'{times} of them are called "{name}". Give each a name of its own.')
    return futures


Futures = Annotated[tuple[FutureConfig, ...], Field(max_length=MAX_FUTURES)]
