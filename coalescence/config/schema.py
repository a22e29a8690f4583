"""The tables of a config that belong to no scenario or study, and `Config` itself."""

import math
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    TypeAdapter,
    field_serializer,
    field_validator,
    model_validator,
)

from coalescence.config.calendar import Year, with_times
from coalescence.config.fields import (
    NUMBER,
    ONE_OR_MORE_TIMES,
    OR_YEARS,
    Custom,
    Deme,
    Duration,
    Location,
    OneOrMore,
    Positive,
    Section,
    Years,
    folder_of,
    letters_of,
    resolve_path,
)
from coalescence.config.fit_folder import FILE, POSTERIOR
from coalescence.config.futures import CompareConfig, Futures, with_distinct_names
from coalescence.config.maps import Map, ShareOrMap
from coalescence.config.priorities import PrioritiseConfig
from coalescence.config.scenarios import HistoryEntry, Scenario, TimeSpan
from coalescence.config.studies import GeneticsConfig, KeyLists, Observed, Plots, PredictConfig
from coalescence.config.tables import CensusFile, census_source, plain_source
from coalescence.config.uncertain import Assumptions, files_among
from coalescence.config.units import CALENDAR, generation_length

LATEST_EDITION = 4
MAX_RATES = 100
MAX_TIMES = 100_000
MAX_BATCHES = 1_000_000

# Each algorithm is the package of that name in `coalescence.algorithms`.
AlgorithmKind = Literal["auto", "classical", "gillespie", "skipping", "independent", "leaping", "cuda", "multiscale"]
ALGORITHMS = tuple(kind for kind in get_args(AlgorithmKind) if kind != "auto")

# The options of built-in reporters that name a file
_FILE_OPTIONS = {"regions": ("file", "map"), "community": ("regions",)}

# The ways to split one job over ranks
FOR_INDEPENDENT = ("individuals", "landscape", "probabilistic")
FOR_MONOLITHIC = ("lockstep", "optimistic", "optimistic-lockstep", "averaging")


def _finishes(rate: Any) -> Any:
    """Refuse a speciation rate of 0 with its reason, which the plain bound would not give."""
    if isinstance(rate, int | float) and rate == 0:
        raise ValueError("should be above 0: without speciation the run would never end. Try 1e-6.")
    return rate


Rate = Annotated[float, Field(ge=1e-15, le=1), NUMBER, BeforeValidator(_finishes)]


Time = Annotated[float, Field(ge=0, le=1e12), NUMBER, OR_YEARS]
Times = Annotated[tuple[Time, ...], Field(min_length=1, max_length=MAX_TIMES), ONE_OR_MORE_TIMES]


def _distinct(values: tuple[float, ...]) -> tuple[float, ...]:
    """The values in rising order. One that is there twice is refused."""
    if len(set(values)) < len(values):
        raise ValueError("lists a value twice. Give each once.")
    return tuple(sorted(values))


class SampleConfig(Section):
    """Which individuals are sampled, and when."""

    fraction: ShareOrMap = 1.0
    mask: Map | None = None
    plots: Plots | None = None
    times: Times = (0.0,)

    _sorted = field_validator("times")(_distinct)

    @property
    def is_thinned(self) -> bool:
        return not (isinstance(self.fraction, float) and self.fraction == 1)

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if self.plots and self.is_thinned:
            raise ValueError("`plots` says how many individuals to sample. Remove `fraction`.")
        return self


class Protracted(Section):
    """Protracted speciation: no lineage speciates before `min_time`, and all that are left do at `max_time`."""

    min_time: TimeSpan = 0.0
    max_time: Annotated[float, Field(gt=0, allow_inf_nan=True), NUMBER, OR_YEARS] = math.inf

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.max_time < self.min_time:
            raise ValueError("max_time should not be below min_time.")
        return self

    @field_serializer("max_time")
    def _finite(self, max_time: float) -> float | str:
        return max_time if max_time < math.inf else "inf"  # JSON has no number for it


Counts = Annotated[tuple[Annotated[int, Field(ge=0, le=2**53), NUMBER], ...], Field(min_length=1)]


def _counts_or_file(value: Any) -> Any:
    if isinstance(value, list | tuple | np.ndarray):
        return TypeAdapter(Counts).validate_python(list(value))
    return census_source(value)


Abundances = Annotated[
    tuple[int, ...] | Path | CensusFile, Custom(_counts_or_file, plain_source, list[int] | str | CensusFile)
]


class Metacommunity(Section):
    """The source of new species: a neutral community with a size and a speciation rate, or observed abundances."""

    size: Deme | None = None
    speciation: Rate | None = None
    abundances: Abundances | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.abundances is None and not (self.size and self.speciation):
            raise ValueError("give both `size` and `speciation`, or else `abundances`.")
        if self.abundances is not None and (self.size or self.speciation):
            raise ValueError("`abundances` takes the place of `size` and `speciation`. Remove those.")
        if isinstance(self.abundances, tuple) and not 0 < sum(self.abundances) <= 2**62:
            raise ValueError("its abundances should add up to at least one individual, and at most 2^62.")
        return self

    @property
    def individuals(self) -> int:
        """The metacommunity's size. It is 0 until a file of abundances has been read."""
        return sum(self.abundances) if isinstance(self.abundances, tuple) else self.size or 0


class AlgorithmConfig(Section):
    """Which algorithm runs, and how its work is shared out."""

    kind: AlgorithmKind = "auto"
    threads: Annotated[int, Field(ge=0, le=4096), NUMBER] = 0
    parallelism: Literal[
        "auto",
        "replicates",
        "individuals",
        "landscape",
        "probabilistic",
        "lockstep",
        "optimistic",
        "optimistic-lockstep",
        "averaging",
    ] = "auto"
    communication: Annotated[float, Field(ge=0, le=1), NUMBER] = 0.25
    delta_sync: Annotated[Positive, OR_YEARS] = 10.0
    resolution: Annotated[float, Field(ge=0.25, le=1024), NUMBER] | None = None
    batch: str | None = None
    device: Annotated[int, Field(ge=0), NUMBER] | None = None
    block_size: Annotated[int, Field(ge=1, le=1024), NUMBER] | None = None
    grid_size: Annotated[int, Field(ge=1, le=2**31 - 1), NUMBER] | None = None

    @model_validator(mode="after")
    def _strategy_fits_batches(self) -> Self:
        if self.batch and self.parallelism not in ("auto", "individuals", "landscape"):
            raise ValueError(f'batches cannot be split by "{self.parallelism}". Use "landscape" or "individuals".')
        return self

    @field_validator("batch")
    @classmethod
    def _well_formed(cls, batch: str | None) -> str | None:
        if batch is None or letters_of(batch) == "auto":
            return batch and "auto"
        automatic = re.fullmatch(r"auto/(?P<count>\d{1,7})", "".join(batch.lower().split()))
        if automatic and 0 < int(automatic["count"]) <= MAX_BATCHES:
            return automatic[0]
        numbered = re.fullmatch(r"\s*(?P<index>\d{1,20})\s*/\s*(?P<count>\d{1,20})\s*", batch)
        if not numbered or not int(numbered["index"]) < int(numbered["count"]) <= MAX_BATCHES:
            raise ValueError(
                f'should be "auto", "auto/N", or "I/N" with I from 0 to N − 1 and N up to {MAX_BATCHES:,}, '
                f'not "{batch}". The eight batches of a run are "0/8" to "7/8".'
            )
        return f"{int(numbered['index'])}/{int(numbered['count'])}"


class LogConfig(Section):
    """Where events are logged, and which ones."""

    directory: Location
    events: Literal["speciation", "community", "genealogy", "all"] | None = None


class CheckpointConfig(Section):
    """Where and how often a run is saved, and when it stops early."""

    file: Location = Field("run.checkpoint", validate_default=True)
    every: Duration = 600.0
    stop_after: Duration | None = None
    stop_at: TimeSpan | None = None


def _located_class(source: Any) -> str:
    """A class that is named as "file.py:Class", with the file's path made absolute."""
    if not isinstance(source, str) or ".py:" not in source:
        raise ValueError(f'should name a class in a file, such as "fire.py:Fire", not {source!r:.60}.')
    file, _, name = source.rpartition(":")
    return f"{resolve_path(folder_of(source) / file)}:{name}"


class ForwardConfig(Section):
    """How a forward simulation starts, how long it runs, and what changes on the way."""

    duration: Time
    start: Literal["coalescence", "one-species", "all-different"] = "coalescence"
    census: Times | None = None
    components: tuple[Annotated[str, BeforeValidator(_located_class)], ...] = ()
    change: tuple[HistoryEntry, ...] = ()

    @field_validator("census")
    @classmethod
    def _sorted(cls, census: tuple[float, ...] | None) -> tuple[float, ...] | None:
        return census and _distinct(census)

    @model_validator(mode="after")
    def _in_time(self) -> Self:
        if self.census and self.census[-1] > self.duration:
            raise ValueError(f"the census at {self.census[-1]:g} is after the end. Raise `duration`, or remove it.")
        if len({change.time for change in self.change}) < len(self.change):
            raise ValueError("each change needs a time of its own.")
        if any(change.boundary for change in self.change):
            raise ValueError("only an entry of the history may have its own `boundary`. Remove it from the change.")
        return self


class ReporterConfig(Section):
    """A reporter. Every key but `kind` and `name` is one of its options."""

    model_config = ConfigDict(extra="allow")

    kind: str
    name: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _locate(cls, table: Any) -> Any:
        if isinstance(table, str):
            table = {"kind": table}
        if isinstance(table, dict) and isinstance(kind := table.get("kind"), str) and ".py:" in kind:
            return table | {"kind": _located_class(kind)}
        if isinstance(table, dict):
            file_options = _FILE_OPTIONS.get(letters_of(str(table.get("kind"))), ())
            return table | {key: _located(table[key]) for key in file_options if key in table}
        return table


def _located(source: Any) -> Any:
    """A reporter's option that names a file or its tiles, with absolute paths."""
    if isinstance(source, dict):
        return source | {"file": _located(source.get("file"))}
    if isinstance(source, np.ndarray):
        return source.tolist()
    if isinstance(source, list | tuple) and all(isinstance(tile, str | Path) for tile in source):
        return list(map(_located, source))
    return str(resolve_path(source)) if isinstance(source, str | Path) else source


def _exists(edition: int) -> int:
    if edition > LATEST_EDITION:
        raise ValueError(f"this version knows editions up to {LATEST_EDITION}, not {edition}. Upgrade coalescence.")
    return edition


class Config(Section):
    """A model, and how to run it. docs/config.md describes every key."""

    edition: Annotated[int, Field(ge=1), NUMBER, AfterValidator(_exists)] = 1
    generation: Years | None = None
    today: Year | None = None
    speciation: Annotated[tuple[Rate, ...], Field(min_length=1, max_length=MAX_RATES), OneOrMore]
    seed: Annotated[int, Field(ge=0, lt=2**63), NUMBER] | None = None
    replicates: Annotated[int, Field(ge=1, le=10_000_000), NUMBER] = 1
    output: Location | None = None
    sample: SampleConfig = Field(default_factory=SampleConfig)
    scenario: Annotated[Scenario, Field(discriminator="kind")]
    protracted: Protracted | None = None
    metacommunity: Metacommunity | None = None
    algorithm: AlgorithmConfig = Field(default_factory=AlgorithmConfig)
    log: LogConfig | None = None
    checkpoint: CheckpointConfig | None = None
    forward: ForwardConfig | None = None
    compare: CompareConfig | None = None
    futures: Futures | None = None
    genetics: GeneticsConfig | None = None
    prioritise: PrioritiseConfig | None = None
    reporters: tuple[ReporterConfig, ...] = ()
    observed: Observed | None = None
    parameters: Location | None = None
    uncertain: Assumptions | None = None
    predict: PredictConfig | None = Field(None, exclude=True)
    sweep: KeyLists | None = Field(None, exclude=True)  # none of these three is part of any one run
    fit: KeyLists | None = Field(None, exclude=True)

    # Of a config with draws: its table as it was written, since a time in years depends on a drawn `generation`.
    _written: dict[str, Any] | None = PrivateAttr(None)

    _sorted = field_validator("speciation")(_distinct)
    _named = field_validator("futures")(with_distinct_names)

    @model_validator(mode="after")
    def _has_a_sample(self) -> Self:
        scenario = self.scenario
        if scenario.kind == "almost-infinite" and scenario.radius is None and not (scenario.width or self.sample.plots):
            raise ValueError(
                "scenario: give the sample either a `radius`, or both a `width` and a `height`, or sample.plots."
            )
        if self.today is not None and not self.generation:
            raise ValueError('today: years need the length of a generation. Add generation = "50 years" at the top.')
        if self.parameters and self.compare and self.compare.parameters:
            raise ValueError("parameters: `compare.parameters` is given too. Remove that one.")
        if scenario.kind != "spatially-explicit" and self.sample.plots and self.sample.mask is not None:
            raise ValueError("sample: without a map, `plots` and `mask` do not go together. Remove one.")
        return self

    @model_validator(mode="wrap")
    @classmethod
    def _with_calendar(cls, table: Any, validate: Any) -> Any:
        """Validate the table with its own length of a generation at hand, so that times in years can be converted."""
        known = table if isinstance(table, dict) else {}
        token = CALENDAR.set((generation_length(known), known.get("generation")))
        try:
            return validate(with_times(table) if isinstance(table, dict) else table)
        finally:
            CALENDAR.reset(token)

    @field_serializer("speciation")
    def _single(self, rates: tuple[float, ...]) -> float | list[float]:
        return rates[0] if len(rates) == 1 else list(rates)

    @property
    def has_census(self) -> bool:
        return self.observed is not None and self.observed.counts is not None

    @property
    def has_draws(self) -> bool:
        """Whether each replicate is to draw some of its values."""
        return bool(self.parameters or self.uncertain)

    def files(self, *, comparing: bool = False) -> list[Path]:
        """The files that the config names as input. Those of its futures count only when `comparing` them."""
        classes = [reporter.kind for reporter in self.reporters]
        if self.forward:
            classes += self.forward.components
        found = [Path(source.rpartition(":")[0]) for source in classes if ".py:" in source]
        for reporter in self.reporters:
            options = reporter.model_extra or {}
            found += [Path(options[key]) for key in ("file", "map", "regions") if isinstance(options.get(key), str)]
        found += files_among(self.uncertain)
        if self.parameters:
            folder = self.parameters.parent if self.parameters.is_file() else self.parameters
            found += [folder / FILE, folder / POSTERIOR]
        values: list[Any] = [self.scenario, self.sample, self.forward, self.metacommunity, self.observed]
        if comparing:
            values += [self.futures, self.compare.patches if self.compare else None]
        for value in values:  # the list grows as it is read, until all sections are opened
            if isinstance(value, Section | tuple):
                values.extend(value)  # a section gives pairs of a key and its value
        return found + [value for value in values if isinstance(value, Path)]

    def plain(self) -> dict[str, Any]:
        """The config as JSON-ready data, which is a valid config in turn."""
        table = self.model_dump(mode="json", exclude_none=True)
        if "density" in table["scenario"]:
            table["scenario"].pop("deme", None)
        return table
