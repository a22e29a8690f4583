"""From a config's source and overrides to a `Config`, or to one clear error."""

import contextlib
import copy
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from coalescence.config.explaining import explained
from coalescence.config.fields import FileText, dotted, letters_of
from coalescence.config.fit_folder import read_fit_folder
from coalescence.config.formats.path_keys import FILE_KEYS
from coalescence.config.formats.text import MAX_DEPTH
from coalescence.config.formats.toml import parse_toml
from coalescence.config.schema import Config
from coalescence.config.sources import ConfigSource, looks_like_ron, names_ron, naming_config, read_ron, source_text
from coalescence.config.studies import STUDY_KEYS
from coalescence.config.uncertain import assumptions_in, middle_of
from coalescence.errors import InputError

_CHOICE_KEYS = {"kind", "boundary", "parallelism", "events", "start", "generate", "change", "layout"}
_HYPHENATED_CHOICES = (
    "non-spatial",
    "spatially-implicit",
    "almost-infinite",
    "spatially-explicit",
    "normal-uniform",
    "optimistic-lockstep",
    "one-species",
    "all-different",
    "sites-by-species",
    "species-by-sites",
    "species-by-abundance",
)
_SPELLINGS = {letters_of(choice): choice for choice in _HYPHENATED_CHOICES}


def load_config(source: ConfigSource, overrides: Mapping[str, Any] | None = None) -> Config:
    """Read and check a config: a TOML or RON file, "-" for standard input, RON itself, a dict or a Config."""
    table = read_table(source, overrides)
    with naming_config(source):
        _fill_in_drawn_keys(table, overrides or {})
    _respell(table)
    with naming_config(source), explained(table):
        config = Config.model_validate(table)
    if config.has_draws or (config.compare and config.compare.parameters):
        config._written = table
    return config


def _fill_in_drawn_keys(table: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    """Give each key that is to be drawn a value that stands for its draws. The config may leave those keys out."""
    if table.get("parameters") is not None:
        for key, estimate in read_fit_folder(table["parameters"]).estimates.items():
            if key not in overrides:
                _assign(table, key, estimate)
    with contextlib.suppress(ValueError):  # which validating explains
        for key, assumption in assumptions_in(table.get("uncertain")).items():
            if value_at(table, key) is None:
                _assign(table, key, middle_of(key, assumption))


def with_drawn_values(config: Config, values: Mapping[str, Any]) -> Config:
    """The config of one replicate. It is run in the same way as the one that it is drawn from."""
    assert config._written
    drawn = load_config(config._written, {**values, "parameters": None, "uncertain": None})
    how_it_is_run = ("seed", "replicates", "output", "log", "checkpoint", "algorithm", "reporters")
    return drawn.model_copy(update={key: getattr(config, key) for key in how_it_is_run})


def with_values(table: Any, values: Mapping[str, Any]) -> Any:
    """A table with other values for some dotted keys. It shares all else with the given one, which may be large."""
    for key, value in values.items():
        part, _, rest = dotted(key).partition(".")
        table = copy.copy(table)
        position = int(part) if isinstance(table, list) else part
        if rest:
            table[position] = with_values(value_at(table, part) or {}, {rest: value})
        else:
            table[position] = value
    return table


def value_at(table: Any, key: str) -> Any:
    """The value of a dotted key, or None if the table lacks it."""
    for part in dotted(key).split("."):
        if isinstance(table, list) and part.isdecimal() and int(part) < len(table):
            table = table[int(part)]
        else:
            table = table.get(part) if isinstance(table, dict) else None
    return table


def read_table(source: ConfigSource, overrides: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The config's keys and values, not yet checked."""
    table = _as_table(source)
    for key, value in (overrides or {}).items():
        _assign(table, key, value)
    return table


def with_shorthands(
    overrides: Mapping[str, Any] | None,
    seed: int | None = None,
    replicates: int | None = None,
    threads: int | None = None,
    output: Any = None,
    log: Any = None,
    batch: str | None = None,
) -> dict[str, Any]:
    """The overrides, with the options that are short for a key, such as --seed. None leaves a key as it is."""
    by_key = {
        "seed": seed,
        "replicates": replicates,
        "algorithm.threads": threads,
        "output": output,
        "log.directory": log,
        "algorithm.batch": batch,
    }
    given = {key: value for key, value in by_key.items() if value is not None}
    return dict(overrides or {}) | given


def parse_override(text: str) -> tuple[str, Any]:
    """The key and the value in KEY=VALUE. The value is read as TOML, or else as a bare string."""
    key, equals, value = text.partition("=")
    key = key.strip()
    if not equals or not key:
        raise InputError(f"--set {text}: should be KEY=VALUE, such as --set sample.fraction=0.1.")
    if re.fullmatch(r"\s*\d+(:\d+)+\s*", value):  # a duration, which TOML would take for a time of day
        return key, value.strip()
    # The key's last part tells the parser whether the value is a path.
    last_part = key.rpartition(".")[2].partition("[")[0] or "value"
    try:
        _, parsed = parse_toml(f"{last_part} = {value}").popitem()
    except (ValueError, RecursionError):
        return key, value.strip()
    return key, parsed


def split_classes(source: ConfigSource) -> tuple[ConfigSource, list[Any]]:
    """The config without any reporters that it gives as Python classes, and a list of those classes."""
    if not isinstance(source, Mapping) or not isinstance(source.get("reporters"), list | tuple):
        return source, []
    named = [reporter for reporter in source["reporters"] if not _is_class(reporter)]
    classes = [reporter for reporter in source["reporters"] if _is_class(reporter)]
    return {**source, "reporters": named}, classes


def _is_class(reporter: Any) -> bool:
    kind = reporter.get("kind") if isinstance(reporter, Mapping) else reporter
    return isinstance(kind, type)


def _as_table(source: ConfigSource) -> dict[str, Any]:
    """A fresh table of the config's keys, from a source of any kind."""
    if isinstance(source, Config):
        source = _table_of_config(source)
    if isinstance(source, Mapping):
        return dict(_copy(source, None))
    text = source_text(source)
    if looks_like_ron(text) or names_ron(source):
        return read_ron(source, text).table
    try:
        return dict(_copy(parse_toml(text), Path(source).parent))
    except (ValueError, RecursionError) as error:
        with naming_config(source):
            raise InputError(
                f"not valid TOML: {error}.\nUse straight quotes round text, plain spaces, and decimal points."
            ) from None


def _table_of_config(config: Config) -> dict[str, Any]:
    """The table that would give this `Config`."""
    table = config.plain()
    for study in STUDY_KEYS:
        if getattr(config, study):
            table[study] = getattr(config, study)
    if config.predict:
        table["predict"] = config.predict.model_dump(mode="json", exclude_none=True)
    if "boundary" not in config.scenario.model_fields_set:  # a default boundary may get a warning, and a chosen one not
        table["scenario"].pop("boundary", None)
    return table


def _copy(value: Any, folder: Path | None, depth: int = 0) -> Any:
    """A deep copy of a value, in which each text remembers the config's `folder` in case it proves to be a path."""
    if depth > MAX_DEPTH:
        raise InputError(f"the config is nested over {MAX_DEPTH} deep, which none needs to be")
    if isinstance(value, Mapping):
        return {key: _copy(item, folder, depth + 1) for key, item in value.items()}
    if isinstance(value, list):
        return [_copy(item, folder, depth + 1) for item in value]
    if isinstance(value, str) and folder:
        value = FileText(value)
        value.folder = folder
    return value


def _assign(table: Any, key: str, value: Any) -> None:
    """Set a dotted key in a table, and make any tables that are missing on the way to it."""
    *parents, last = dotted(key).split(".", MAX_DEPTH)
    try:
        for part in parents:
            table = _inner_table(table, part)
        position = int(last) if isinstance(table, list) else last
        table[position] = _copy(value, None)
    except (AttributeError, IndexError, TypeError, ValueError):
        raise InputError(
            f"cannot set {key}: {'.'.join(parents)} has no such entry. Set that key's whole value instead."
        ) from None


def _inner_table(table: Any, part: str) -> Any:
    """The table under one part of a key. A bare file name becomes a table with that `file`."""
    if isinstance(table, list):
        return table[int(part)]
    value = table.get(part)
    are_tiles = part != "surroundings" and isinstance(value, list) and all(isinstance(tile, str) for tile in value)
    if part in FILE_KEYS and (isinstance(value, str) or are_tiles):
        table[part] = {"file": table[part]}
    return table.setdefault(part, {})


def _respell(table: dict[str, Any]) -> None:
    """Accept any letter case and separator in the name of a choice."""
    for key, value in table.items():
        if isinstance(value, dict) and key != "keep":  # whose keys are a user's columns
            _respell(value)
        elif key in _CHOICE_KEYS and isinstance(value, str):
            letters = letters_of(value)
            table[key] = _SPELLINGS.get(letters, letters)
