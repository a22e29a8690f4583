"""From a reporter's kind to its class: a built-in, an entry point, or a class in a file."""

import hashlib
import importlib
import importlib.util
import inspect
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from coalescence.config.explaining import explained
from coalescence.config.fields import letters_of, suggest
from coalescence.config.load import parse_override
from coalescence.config.schema import ReporterConfig
from coalescence.errors import InputError
from coalescence.maps.ledger import open_ledger, recording
from coalescence.reporters.protocol import Reporter, naming_plugin

ENTRY_POINTS = "coalescence.reporters"
BUILT_IN = {
    "counter": "counting:Counter",
    "immigration": "counting:Immigration",
    "coverage": "coverage:Coverage",
    "turnover": "durations:WaitingTimes",
    "speciation-times": "durations:SpeciationTimes",
    "events": "tables:Events",
    "community": "tables:CommunityTable",
    "individuals": "tables:IndividualTable",
    "tskit": "trees:TreeSequence",
    "abundances": "analyses:Abundances",
    "richness-map": "analyses:RichnessMap",
    "species-area": "analyses:SpeciesArea",
    "distance-decay": "analyses:DistanceDecay",
    "regions": "regions:Regions",
    "species": "species:Species",
    "plots": "plots:PlotTable",
    "phylogeny": "phylogeny:Phylogeny",
}
_SPELLINGS = {letters_of(kind): kind for kind in BUILT_IN}
_METHODS = ("start", "on_progress", "on_speciation", "on_events", "on_community", "on_genealogy", "result")
_HELPERS: dict[str, list[Path]] = {}  # the files beside it that each of the user's modules has imported

# A class, a kind, or a table like the config's, whose `kind` may be a class too.
ReporterSource = type | str | Mapping[str, Any] | ReporterConfig


def as_config(source: ReporterSource) -> ReporterConfig | None:
    """A reporter's config, or None if it is given as a class, which no config can name."""
    if isinstance(source, type) or (isinstance(source, Mapping) and isinstance(source.get("kind"), type)):
        return None
    if not isinstance(source, str | Mapping | ReporterConfig):
        raise InputError(f"reporters: give the class {type(source).__name__} itself: each result builds its own.")
    if isinstance(source, str) and source.startswith("{"):  # a table of TOML, as the command line can give one
        _, source = parse_override(f"reporter={source}")
    with explained(source):
        return ReporterConfig.model_validate(source)


def load_reporters(sources: Iterable[ReporterSource]) -> list[Reporter]:
    """Find each reporter's class, and check its options and that no two share a name."""
    reporters: dict[str, Reporter] = {}
    for source in sources:
        with recording(merged=False) as ledger:
            reporter = _load(source)
        open_ledger().merge(ledger, f"reporters.{reporter.name}")
        if reporter.name in reporters:
            raise InputError(f"reporters: two are called '{reporter.name}'. Remove one, or give it another `name`.")
        _check(reporter)
        reporters[reporter.name] = reporter
    return list(reporters.values())


def _load(source: Any) -> Reporter:
    """One reporter, with its class found."""
    if (config := as_config(source)) is None:
        options = dict(source) if isinstance(source, Mapping) else {"kind": source}
        kind = options.pop("kind")
        return Reporter(options.pop("name", kind.__name__), kind, options)
    options = {key: value for key, value in config.model_dump(mode="json").items() if key not in ("kind", "name")}
    file, _, name = config.kind.rpartition(":")
    if file.endswith(".py"):
        return Reporter(config.name or name, class_from_file(Path(file), name), options)
    if spelling := _SPELLINGS.get(letters_of(config.kind)):
        reporter = Reporter(config.name or spelling, built_in(spelling), options)
        _check(reporter)
        reporter.build()  # ours have no side effects, so their options can be tried before the run
        return reporter
    return Reporter(config.name or config.kind, _from_entry_point(config.kind), options)


def built_in(kind: str) -> Any:
    module, _, name = BUILT_IN[kind].partition(":")
    return getattr(importlib.import_module(f"coalescence.reporters.built_in.{module}"), name)


def _from_entry_point(kind: str) -> Any:
    """The class of a reporter that another installed package offers."""
    from importlib.metadata import entry_points

    installed = entry_points(group=ENTRY_POINTS)
    if kind not in installed.names:
        raise InputError(
            f"reporters: there is no reporter '{kind}'. {suggest(kind, [*BUILT_IN, *sorted(installed.names)])}\n"
            'For a class of your own, write "file.py:Class".'
        )
    with naming_plugin(kind, "<module>", (Exception,)):
        return installed[kind].load()


def _files_beside(path: Path, modules: set[str]) -> list[Path]:
    """The files of those modules that were found in a file's folder, and not among the installed packages."""
    found = []
    for name in sorted(modules):
        file = Path(getattr(sys.modules[name], "__file__", None) or "")
        package = name.partition(".")[0]
        is_beside = file == path.with_name(f"{package}.py") or file.is_relative_to(path.with_name(package))
        if is_beside and package != "coalescence":
            found.append(file)
    return found


def class_from_file(path: Path, name: str, what: str = "reporter") -> type:
    """A class from a user's Python file. The file is run once for each version of its text."""
    if not path.is_file():
        raise InputError(f"{what} '{name}': there is no file {path}. Paths in a config start at its folder.")
    source = path.read_bytes()
    module_name = f"coalescence_reporter_{hashlib.sha256(bytes(path) + source).hexdigest()[:12]}"
    if module_name not in sys.modules:
        spec = importlib.util.spec_from_file_location(module_name, path)
        assert spec
        module = sys.modules[module_name] = importlib.util.module_from_spec(spec)
        # Like a script, it may import the files beside it.
        sys.path.append(str(path.parent))
        imported = set(sys.modules)
        try:
            exec(compile(source, path, "exec"), vars(module))
        except Exception as error:
            del sys.modules[module_name]
            raise InputError(f"{what} '{name}': cannot load {path}: {type(error).__name__}: {error}") from error
        _HELPERS[module_name] = _files_beside(path, set(sys.modules) - imported)
    open_ledger().add(f"{what}s.{name}", [path, *_HELPERS[module_name]])
    classes = {key: value for key, value in vars(sys.modules[module_name]).items() if isinstance(value, type)}
    if name not in classes:
        raise InputError(f"{what} '{name}': {path} has no such class. {suggest(name, classes)}")
    return classes[name]


def _check(reporter: Reporter) -> None:
    """Refuse a class that has none of a reporter's methods, or options that it does not take."""
    if not any(hasattr(reporter.kind, method) for method in _METHODS):
        raise InputError(f"reporter '{reporter.name}' would never be called. Give it one of: {', '.join(_METHODS)}.")
    signature = inspect.signature(reporter.kind)
    try:
        signature.bind(**reporter.options)
    except TypeError as error:
        known = ", ".join(signature.parameters) or "none"
        raise InputError(f"reporter '{reporter.name}': {error}. Its options are: {known}.") from None
