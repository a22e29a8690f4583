"""From rustcoalescence's configs, in the dialect of 2021 or today's, to ours."""

import glob
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

from coalescence.config.fields import suggest
from coalescence.config.formats.ron import Struct, parse_ron
from coalescence.errors import InputError

# Fields that change only rustcoalescence's speed, and are dropped with a note
_TUNING = {"delta_t", "step_slice", "dedup_cache", "event_slice", "ptx_jit", "block_size", "grid_size", "capacity"}
_ALGORITHMS = {
    "Classical": "classical",
    "Gillespie": "gillespie",
    "SkippingGillespie": "skipping",
    "EventSkipping": "skipping",
    "Independent": "independent",
    "CUDA": "cuda",
}
_MODES = {
    "Monolithic": None,
    "Lockstep": "lockstep",
    "Optimistic": "optimistic",
    "OptimisticLockstep": "optimistic-lockstep",
    "Averaging": "averaging",
    "Individuals": "individuals",
    "Landscape": "landscape",
    "Probabilistic": "probabilistic",
    "IsolatedIndividuals": "individuals",
    "IsolatedLandscape": "landscape",
}
_OPTION_OF_MODE = {"Optimistic": "delta_sync", "Averaging": "delta_sync", "Probabilistic": "communication"}
_REPORTERS: dict[str, dict[str, str]] = {
    "Biodiversity": {},
    "Execution": {},
    "Progress": {},
    "Counter": {"kind": "counter"},
    "Verbose": {"kind": "events"},
    "Csv": {"kind": "events"},
    "GlobalTurnover": {"kind": "turnover"},
    "GlobalSpeciation": {"kind": "speciation-times"},
    "GlobalCoverage": {"kind": "coverage"},
    "Metacommunity": {"kind": "immigration"},
    "IndividualSpeciesSQLite": {"kind": "individuals", "format": "sqlite"},
    "IndividualSpeciesFeather": {"kind": "individuals", "format": "feather"},
    "LocationSpeciesFeather": {"kind": "community", "format": "feather"},
    "Tree": {"kind": "tskit"},
}
_REQUIRED: Any = object()
_RANK_AND_SEGMENT = r"/(?P<rank>\d{1,7})(/(\d+|\*))?$"  # how the path of one of their logs ends


@dataclass
class Converted:
    """A rustcoalescence config as a table of our keys, with notes on what was dropped or changed."""

    table: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    logs: list[str] | None = None  # patterns, if it is a config for replay
    tuning: list[str] = field(default_factory=list)


class _Reader:
    """A struct whose fields are taken one by one. Leaving the block refuses whatever is left."""

    def __init__(self, value: Any, where: str, converted: Converted, names: Any = None) -> None:
        self.where = where
        self.converted = converted
        if not isinstance(value, Struct):
            self.refuse(f"should be written as Name(…), not {value!r:.40}")
        inner = value.items[0] if len(value.items) == 1 and not value.fields else None
        if isinstance(inner, Struct) and inner.fields:
            value = Struct(value.name, inner.items, inner.fields)  # as in Independent((step_slice: 10))
        self.name = value.name
        self.items = list(value.items)
        self.fields = dict(value.fields)
        if names is not None and self.name not in names:
            self.refuse(f"{self.name or '(…)'} has no equivalent here. {suggest(self.name, names).rstrip('.')}")

    def refuse(self, problem: str, key: str = "") -> NoReturn:
        where = f"{self.where}.{key}".strip(".")
        sentence = problem if problem.endswith("?") else f"{problem}."
        raise InputError(f"{where}: {sentence}" if where else sentence)

    def take(self, key: str, default: Any = _REQUIRED, *, positional: bool = False) -> Any:
        """Remove a field, and return its value. If it is `positional`, it may be written without its name."""
        value = self.items.pop(0) if positional and self.items else self.fields.pop(key, None)
        if value is None and default is _REQUIRED:
            self.refuse("this field is required. Add it", key)
        return default if value is None else value

    def plain(self, key: str, default: Any = _REQUIRED, *, positional: bool = False) -> Any:
        """Take a field that holds a number, a text, or a tuple of those."""
        value = self.take(key, default, positional=positional)
        if isinstance(value, Struct) and not value.name and not value.fields:
            value = value.items
        is_nested = isinstance(value, list) and any(isinstance(item, Struct | list | None) for item in value)
        if is_nested or isinstance(value, Struct):
            self.refuse("should be a number, or text in quotes", key)
        return value

    def open(self, key: str, names: Any = None, default: str | None = None) -> "_Reader":
        """Take a field that holds a struct with one of these names, and return a reader for that."""
        value = self.take(key, Struct(default) if default else _REQUIRED)
        return _Reader(value, f"{self.where}.{key}".strip("."), self.converted, names)

    def listed(self, key: str) -> list[Any]:
        """Take a field that holds a list. One that is missing is empty."""
        if not isinstance(values := self.take(key, []), list):
            self.refuse("should be a list, in square brackets", key)
        return values

    def __enter__(self) -> "_Reader":
        return self

    def __exit__(self, error: object, *_: object) -> None:
        self.converted.tuning += [key for key in self.fields if key in _TUNING]
        if not error and (left := [key for key in self.fields if key not in _TUNING]):
            self.refuse("this field has no equivalent here. Remove it", left[0])
        if not error and self.items:
            self.refuse("its values need the names of their fields, as in (radius: 10)")


def convert(text: str) -> Converted:
    """Convert the text of a rustcoalescence config."""
    converted = Converted()
    with _Reader(parse_ron(text), "", converted) as config:
        if "logs" in config.fields:
            converted.logs = [str(pattern) for pattern in config.listed("logs")]
            config.take("mode", None)  # it is about reporters that the log cannot serve, which we always refuse
        else:
            _simulation(config, converted.table)
        if reporters := _reporters(config.listed("reporters"), converted):
            converted.table["reporters"] = reporters
    if converted.tuning:
        converted.notes.append(f"dropped, since they only tune rustcoalescence: {', '.join(converted.tuning)}.")
    return converted


def _seed(config: _Reader) -> dict[str, Any]:
    """The key for the seed, in either of its spellings, or nothing if the seed is left to chance."""
    if "rng" not in config.fields:
        return {"seed": config.plain("seed")} if "seed" in config.fields else {}
    with config.open("rng", ("Seed", "Entropy")) as rng:
        return {"seed": rng.plain("seed", positional=True)} if rng.name == "Seed" else {}


def _sampled_fraction(config: _Reader) -> Any:
    if not isinstance(config.fields.get("sample"), Struct):
        return config.plain("sample", 1.0)
    with config.open("sample") as sample:
        fraction = sample.plain("percentage", 1.0)
        # The others resume rustcoalescence's own paused runs.
        sample.open("origin", ("Habitat",), "Habitat")
        sample.open("mode", ("Genesis",), "Genesis")
    return fraction


def _partitioning(config: _Reader) -> dict[str, Any]:
    """The algorithm's key for threads, if there is one. Ranks are no part of a config here, so they get a note."""
    keys = {}
    with config.open("partitioning", ("Monolithic", "MPI", "Threads"), "Monolithic") as partitioning:
        if partitioning.name == "Threads":
            keys["threads"] = partitioning.plain("threads", positional=True)
        elif partitioning.name == "MPI":
            ranks = partitioning.plain("world", "N", positional=True)
            config.converted.notes.append(f"for MPI, start the run with `mpirun -n {ranks}`.")
        partitioning.converted.tuning += [key for key in ("migration", "progress") if partitioning.take(key, None)]
    return keys


def _simulation(config: _Reader, table: dict[str, Any]) -> None:
    """Fill the table from a config that runs a model, as opposed to one that replays a log."""
    table["speciation"] = config.plain("speciation")
    table |= _seed(config)
    table["sample"] = {"fraction": _sampled_fraction(config)}
    with config.open("scenario", _SCENARIOS) as scenario:
        table["scenario"] = _SCENARIOS[scenario.name](scenario)
    table["algorithm"] = _algorithm(config) if "algorithm" in config.fields else {}
    table["algorithm"] |= _partitioning(config)
    if isinstance(config.fields.get("log"), Struct):
        with config.open("log") as log:
            table["log"] = {"directory": log.plain("directory")}
    elif directory := config.plain("log", None):
        table["log"] = {"directory": directory}
    if config.fields.get("pause") is not None:
        with config.open("pause") as pause:
            table["checkpoint"] = {"stop_at": pause.plain("before")}
            pause.fields.clear()
            config.converted.notes.append("a pause writes run.checkpoint alone: go on with `coalescence resume`.")
    config.take("pause", None)


def _non_spatial(scenario: _Reader) -> dict[str, Any]:
    return {"kind": "non-spatial"} | {key: scenario.plain(key) for key in ("area", "deme")}


def _implicit(scenario: _Reader) -> dict[str, Any]:
    keys = "local_area", "local_deme", "meta_area", "meta_deme", "migration"
    return {"kind": "spatially-implicit"} | {key: scenario.plain(key) for key in keys}


def _explicit(scenario: _Reader) -> dict[str, Any]:
    """The table of a spatially explicit scenario. rustcoalescence repairs its maps unless told to be strict."""
    table = {"kind": "spatially-explicit", "habitat": scenario.plain("habitat")}
    with scenario.open("turnover", ("Uniform", "Map"), "Uniform") as turnover:
        table["turnover"] = turnover.plain("rate", 0.5 if turnover.name == "Uniform" else _REQUIRED, positional=True)
    mode = scenario.open("mode", ("Strict", "OffByOne", "FixMe"), "OffByOne").name
    table["repair"] = mode != "Strict" and not scenario.plain("strict_load", False)
    return table | {"dispersal": {"kind": "matrix", "file": scenario.plain("dispersal")}}


def _infinite(scenario: _Reader) -> dict[str, Any]:
    """The table of an almost infinite scenario. The older dialect gives only a `radius` and a `sigma`."""
    table: dict[str, Any] = {"kind": "almost-infinite"}
    if "sample" in scenario.fields:
        with scenario.open("sample", ("Circle", "Rectangle")) as shape:
            sizes = ["radius"] if shape.name == "Circle" else ["width", "height"]
            table |= {key: shape.plain(key) for key in sizes}
            if shape.take("centre" if shape.name == "Circle" else "origin", None):
                scenario.converted.notes.append(
                    "the sample's position is dropped: cells count from its top left corner."
                )
    else:
        table["radius"] = scenario.plain("radius")
    if "dispersal" not in scenario.fields:
        return table | {"dispersal": {"kind": "normal", "sigma": scenario.plain("sigma")}}
    with scenario.open("dispersal", ("Normal", "Clark2Dt")) as kernel:
        if kernel.name == "Normal":
            return table | {"dispersal": {"kind": "normal", "sigma": kernel.plain("sigma", positional=True)}}
        return table | {
            "dispersal": {"kind": "clark2dt", "u": kernel.plain("shape_u"), "p": kernel.plain("tail_p", 1.0)}
        }


_SCENARIOS = {
    "NonSpatial": _non_spatial,
    "SpatiallyImplicit": _implicit,
    "SpatiallyExplicit": _explicit,
    "AlmostInfinite": _infinite,
}


def _algorithm(config: _Reader) -> dict[str, Any]:
    """The table of the algorithm, with the way in which it is split over ranks or batches."""
    with config.open("algorithm", _ALGORITHMS) as algorithm:
        table: dict[str, Any] = {"kind": _ALGORITHMS[algorithm.name]}
        if algorithm.name == "CUDA" and "device" in algorithm.fields:
            table["device"] = algorithm.plain("device")
        with algorithm.open("parallelism_mode", _MODES, "Monolithic") as mode:
            if _MODES[mode.name]:
                table |= {"parallelism": _MODES[mode.name]}
            key = _OPTION_OF_MODE.get(mode.name)
            if key and (value := mode.plain(key, None, positional=True)) is not None:
                table[key] = value
            if mode.name.startswith("Isolated"):
                with mode.open("partition") as partition:
                    size = "partitions" if "partitions" in partition.fields else "size"
                    table["batch"] = f"{partition.plain('rank')}/{partition.plain(size)}"
    return table


def _reporters(values: list[Any], converted: Converted) -> list[dict[str, Any]]:
    """The tables of the reporters, each once. A plugin stands for the reporters that it lists."""
    tables: list[dict[str, Any]] = []
    for value in values:
        if isinstance(value, Struct) and (value.name == "Plugin" or "library" in value.fields):
            with _Reader(value, "reporters", converted) as plugin:
                plugin.take("library", None)
                found = _reporters(plugin.listed("reporters"), converted)
        else:
            with _Reader(value, "reporters", converted, _REPORTERS) as reporter:
                reporter.where += f".{reporter.name}"
                found = [_reporter(reporter)]
        tables += [table for table in found if table and table not in tables]
    return tables


def _reporter(reporter: _Reader) -> dict[str, Any]:
    """The table of the reporter that does the same job here, or an empty one if every run does that job."""
    table: dict[str, Any] = dict(_REPORTERS[reporter.name])
    notes = reporter.converted.notes
    if reporter.name == "Metacommunity":
        with reporter.open("metacommunity", ("Finite", "Infinite"), "Infinite") as size:
            if size.name == "Finite":
                table |= {"size": size.plain("size", positional=True)}
        if reporter.take("seed", None) is not None:
            notes.append("Metacommunity's seed is dropped: ancestors follow from the run's own.")
    reporter.open("mode", ("Create",), "Create")  # which refuses any other mode
    reporter.converted.tuning += [key for key in ("table", "cache") if reporter.take(key, None)]
    output = reporter.plain("output", None)
    if table.get("kind") in ("turnover", "speciation-times"):
        notes.append(f"{reporter.name}'s histogram goes in the summary, which --json or --output gives.")
    elif table and (output or reporter.name == "Verbose"):
        if output:
            table |= {"name": Path(str(output)).stem}
        notes.append(f"{reporter.name} becomes the reporter `{table['kind']}`, and writes to the output folder.")
    return table


def matching_logs(patterns: list[str]) -> list[Path]:
    """The logs that match. Where rustcoalescence has the folder 2 and its segment 6, we have all of part-00002."""
    paths = []
    for pattern in patterns:
        ours = re.sub(_RANK_AND_SEGMENT, lambda match: f"/part-{int(match['rank']):05d}", pattern)
        paths += sorted(glob.glob(pattern)) or sorted(glob.glob(ours)) or [pattern]
    return [Path(path) for path in paths]
