"""What a reporter is given, and how it is called."""

import contextlib
import json
import traceback
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from coalescence.algorithms.traits import traits_of
from coalescence.config.schema import Config
from coalescence.errors import InputError, ReporterError
from coalescence.events.records import Chunker, Detail, pick
from coalescence.events.table import EventTable, Table
from coalescence.kernels.jit import Floats, Ints, Records
from coalescence.model.sampling.plots import Shares

CHUNK = 1 << 15


class Settings(dict[str, Any]):
    """The resolved config. `settings["seed"]` and `settings.seed` are the same."""

    def __getattr__(self, key: str) -> Any:
        if key not in self:
            raise AttributeError(key)
        return Settings(self[key]) if isinstance(self[key], dict) else self[key]


def approximation_in(config: Mapping[str, Any]) -> str:
    """What the files of a resolved config must say of themselves, or nothing if its algorithm is exact."""
    algorithm = config.get("algorithm", {}).get("kind", "auto")
    if algorithm == "auto" or traits_of(algorithm).exact:
        return ""
    return f"approximate, by the {algorithm} algorithm"


@dataclass(frozen=True)
class Frame:
    """The map, or else the rectangle around the sample. It starts at x = y = 0."""

    width: int
    height: int
    transform: list[float] | None = None
    crs: str | None = None  # as WKT
    cell_size: float | None = None  # in metres, if cells are squares of a known size
    plots: list[dict[str, Any]] | None = None  # the fields of each `Plot`

    def centres(self, x: Ints, y: Ints) -> tuple[Floats, Floats]:
        """The centres of cells: in the map's coordinates or, without any, in metres from its top left corner."""
        side = self.cell_size or 1.0
        in_metres = side, 0.0, 0.0, 0.0, -side, 0.0
        x_per_column, x_per_row, left, y_per_column, y_per_row, top = self.transform or in_metres
        columns = x + 0.5
        rows = y + 0.5
        return x_per_column * columns + x_per_row * rows + left, y_per_column * columns + y_per_row * rows + top

    def in_blocks(self, side: int) -> "Frame":
        """The frame of a coarser map, each of whose cells is `side` cells across."""
        if not self.transform:
            return self
        factors = [side, side, 1, side, side, 1]  # its steps grow, and its corner stays
        return replace(self, transform=np.multiply(self.transform, factors).tolist())


@dataclass(frozen=True)
class Run:
    """The run that a reporter was built for, at one seed, speciation rate and sample time."""

    seed: int
    speciation: float
    time: float
    individuals: int
    config: Settings
    frame: Frame
    path: Callable[[str], Path]  # where to write a file of this result
    name: str = ""  # the reporter's own
    future: str = ""  # in a comparison, whose `time` is the horizon: infinity at equilibrium
    plot_shares: Shares | None = None  # in a comparison: what is left of each plot

    @property
    def is_first_of_its_time(self) -> bool:
        """Whether this is the first replicate at the lowest rate, so that a warning need be given only once."""
        # A community that comes from no run has neither key.
        lowest_rate = np.min(self.config.get("speciation", self.speciation))
        return bool(self.seed == self.config.get("seed", self.seed) and self.speciation == lowest_rate)


@dataclass(frozen=True)
class Reporter:
    """A reporter's class, with its name and the options to build it with."""

    name: str
    kind: type
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def detail(self) -> Detail:
        """What a run must record for this reporter, which follows from the methods that it has."""

        def has(method: str) -> bool:
            return callable(getattr(self.kind, method, None))

        return Detail(
            speciations=has("on_speciation"),
            community=has("on_community"),
            genealogy=has("on_genealogy"),
            events=has("on_events"),
        )

    @property
    def names_species(self) -> bool:
        """Whether the reporter's results may be compared species by species."""
        return (self.detail.community or self.detail.genealogy) and getattr(self.kind, "names_species", True)

    def check(self, config: Config, frame: Frame) -> None:
        """Let a built-in reporter refuse a model that it does not suit."""
        if not self.kind.__module__.startswith("coalescence.reporters."):
            return
        for method, argument in (("check_config", config), ("check_frame", frame)):
            if hasattr(self.kind, method):
                with naming_plugin(self.name, method):
                    getattr(self.build(), method)(argument)

    def build(self) -> Any:
        with naming_plugin(self.name, "__init__", (TypeError, ValueError)):
            return self.kind(**self.options)


def detail_for(reporters: list[Reporter]) -> Detail:
    detail = Detail()
    for reporter in reporters:
        detail |= reporter.detail
    return detail


@contextlib.contextmanager
def naming_plugin(
    name: str, step: str, bad_input: tuple[type[Exception], ...] = (), kind: str = "reporter"
) -> Iterator[None]:
    """Put a plugin's name, and where it failed, into any error from the block.

    The exceptions in `bad_input` count as the user's mistake, and not as the plugin's failure.
    """
    try:
        yield
    except (Exception, SystemExit) as error:
        if isinstance(error, (InputError, *bad_input)):
            raise InputError(f"{kind} '{name}': {error}") from error
        if isinstance(error, MemoryError):
            error.add_note(f"It ran out in the {kind} '{name}'. Do without that, or give it a smaller sample.")
            raise
        frames = traceback.extract_tb(error.__traceback__)
        in_plugin = next((frame for frame in reversed(frames) if frame.name == step), frames[-1])
        where = f"{in_plugin.filename}, line {in_plugin.lineno}"
        raise ReporterError(f"{kind} '{name}' failed in {step} ({where}): {type(error).__name__}: {error}") from error


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Path):
        return str(value)
    raise TypeError(f"a {type(value).__name__} is not JSON-ready. Return dicts, lists, numbers and text.")


def json_ready(report: Any) -> Any:
    """A report as plain Python values that JSON can hold."""
    return json.loads(json.dumps(report, default=_plain), parse_constant=lambda _: None)  # JSON has no NaN or infinity


class ReporterGroup:
    """All the reporters of one result. They get the same chunks live, on replay and after a resume."""

    def __init__(self, reporters: list[Reporter], run: Run) -> None:
        self.detail = detail_for(reporters)
        self.members = {reporter.name: reporter.build() for reporter in reporters}
        self.chunker = Chunker(CHUNK)
        for name in self.members:
            self._call(name, "start", replace(run, name=name))

    def _call(self, name: str, method: str, *arguments: Any) -> Any:
        """Call a method of one reporter, if it has that."""
        if not callable(function := getattr(self.members[name], method, None)):
            return None
        with naming_plugin(name, method):
            return function(*arguments)

    def tell(self, method: str, argument: Any) -> None:
        for name in self.members:
            self._call(name, method, argument)

    def add(self, events: Records) -> None:
        """Give the reporters more events, which come in order and include every speciation."""
        if self.detail.events or self.detail.speciations:
            wanted = events if self.detail.events else pick(events, events["speciation"])
            for chunk in self.chunker.add(wanted):
                self._deliver(chunk)

    def _deliver(self, parts: list[Records]) -> None:
        """Give the reporters one chunk of events, which is in parts."""
        if self.detail.events and len(events := EventTable(parts)):
            self.tell("on_events", events)
        if self.detail.speciations:
            speciations = EventTable([pick(part, part["speciation"]) for part in parts])
            if len(speciations):
                self.tell("on_speciation", speciations)

    def finish(self, community: Table | None, genealogy: object | None) -> dict[str, Any]:
        """Give the reporters all that is left, and return their reports by name."""
        self._deliver([self.chunker.rest()])
        for method, whole in (("on_community", community), ("on_genealogy", genealogy)):
            if whole is not None:
                self.tell(method, whole)
        reports = {}
        for name, member in self.members.items():
            if hasattr(member, "result"):
                report = self._call(name, "result")
                with naming_plugin(name, "result"):
                    reports[name] = json_ready(report)
        return reports
