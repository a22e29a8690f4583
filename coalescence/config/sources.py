"""Where a config comes from: a TOML or RON file, standard input, RON itself, a dict or a `Config`."""

import contextlib
import functools
import os
import re
import sys
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from coalescence.config.formats.text import MAX_BYTES, read_limited, read_text
from coalescence.config.schema import Config
from coalescence.errors import ConversionNote, InputError

if TYPE_CHECKING:
    from coalescence.config.formats.rustcoalescence import Converted

ConfigSource = str | os.PathLike[str] | Mapping[str, Any] | Config
STANDARD_INPUT = "-"

_COMMENT = r"//|/\*"
_ATTRIBUTE = r"#!\["
_STRUCT = r"\w*\s*\("
_START_OF_RON = re.compile(rf"\s*(?:{_COMMENT}|{_ATTRIBUTE}|{_STRUCT})")


def looks_like_ron(text: str) -> bool:
    """Whether a text starts as only RON does: with one of its comments, an attribute, or a struct."""
    return bool(_START_OF_RON.match(text))


def is_inline(source: object) -> bool:
    """Whether the source is the text of a RON config, which rustcoalescence takes as its argument."""
    if not isinstance(source, str) or not looks_like_ron(source):
        return False
    return "(" in source and ":" in source and not os.path.exists(source)


def names_ron(source: str | os.PathLike[str]) -> bool:
    """Whether the source is known to be RON without reading any file."""
    return is_inline(source) or str(source).lower().endswith(".ron")


def is_ron(source: ConfigSource) -> bool:
    """Whether the source is a RON config. The standard input is read to find out."""
    if not isinstance(source, str | os.PathLike):
        return False
    return names_ron(source) or (source == STANDARD_INPUT and looks_like_ron(source_text(source)))


def files_of(source: ConfigSource) -> list[Path]:
    """The config's file, if it has one."""
    if not isinstance(source, str | os.PathLike) or source == STANDARD_INPUT or is_inline(source):
        return []
    return [Path(source)]


def name_of(source: ConfigSource) -> str:
    """The name of a config's default output folder."""
    files = files_of(source)
    return files[0].stem if files else "simulation"


@functools.lru_cache(1)
def _read_once(stream: BinaryIO) -> str:
    """The text of the standard input, which is kept since it can be read only once."""
    return read_limited(stream, "the config", MAX_BYTES)


def source_text(source: str | os.PathLike[str]) -> str:
    """The text of a config that is given as a file, on the standard input, or as RON itself."""
    if is_inline(source):
        return str(source)
    if source == STANDARD_INPUT:
        return _read_once(sys.stdin.buffer)
    return read_text(Path(source), MAX_BYTES)


def read_ron(source: str | os.PathLike[str], text: str) -> "Converted":
    """Convert a RON config, with a warning for each thing that is dropped or changed."""
    from coalescence.config.formats.rustcoalescence import convert

    with naming_config(source):
        converted = convert(text)
    for note in converted.notes:
        warnings.warn(note, ConversionNote, stacklevel=1)
    return converted


@contextlib.contextmanager
def naming_config(source: ConfigSource) -> Iterator[None]:
    """Put the config file's name before any complaint about its contents."""
    try:
        yield
    except InputError as error:
        if isinstance(source, Mapping | Config) or is_inline(source):
            raise
        name = "standard input" if source == STANDARD_INPUT else source
        raise InputError(f"{name}: {error}") from None
