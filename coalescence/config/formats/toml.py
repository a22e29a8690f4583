"""Parsing TOML, with Windows paths read as their writer meant them."""

import re
from typing import Any

import tomli

from coalescence.config.formats.path_keys import PATH_KEYS

_KEY = rf"\b(?:{'|'.join(sorted(PATH_KEYS))})[\"']?\s*="  # or the last part of a dotted key, which may be in quotes
_TEXT = r'"[^"\n]*"'
_LITERAL_TEXT = r"'[^'\n]*'"  # in which TOML itself leaves backslashes alone
_COMMENT = r"#[^\n]*\n"
_BETWEEN_TEXTS = rf"(?:[\s,\[\]]|{_COMMENT})*"
_IS_NO_KEY = r"(?!\s*[=.])"
_KEY_AND_PATHS = re.compile(rf"(?P<key>{_KEY})(?P<paths>(?:{_BETWEEN_TEXTS}(?:{_TEXT}|{_LITERAL_TEXT}){_IS_NO_KEY})+)")
_PIECE = re.compile(rf"(?P<path>{_TEXT})|{_LITERAL_TEXT}|{_COMMENT}")
_BACKSLASH = re.compile(r"(?P<escape>\\\\|\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8})|\\")
_SERVER = re.compile(r'"\\\\(?=[^\\"])')  # as in "\\server\share", which TOML would read as one backslash


def _with_slashes(piece: re.Match[str]) -> str:
    """A path with slashes in place of its backslashes, but for those that are clearly escapes."""
    if not piece["path"]:
        return piece[0]
    text = _SERVER.sub('"//', piece["path"])
    return _BACKSLASH.sub(lambda backslash: backslash["escape"] or "/", text)


def _mended(entry: re.Match[str]) -> str:
    """A key and its path, or its list of paths, with slashes in each."""
    return entry["key"] + _PIECE.sub(_with_slashes, entry["paths"])


def parse_toml(text: str) -> dict[str, Any]:
    r"""The table that a TOML text holds.

    In TOML "maps\new.tif" holds a line break, and "maps\old.tif" is an error. Whoever wrote either meant a folder.
    """
    mended = _KEY_AND_PATHS.sub(_mended, text)
    try:
        return tomli.loads(mended)
    except tomli.TOMLDecodeError:
        if mended == text:
            raise
        return tomli.loads(text)  # the backslash may have been escaping a quote
