"""Reading text files however they were saved, and quoting values as TOML."""

import codecs
import json
import re
from pathlib import Path
from typing import Any, BinaryIO

from coalescence.errors import InputError

MAX_BYTES = 100_000_000  # the largest config that is read
MAX_DEPTH = 64  # how deep a config's tables may be nested
CHUNK_BYTES = 1 << 22

BYTE_ORDER_MARK = "\ufeff"
END_OF_FILE = "\x1a"  # as DOS marks it
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def marked_encoding(start: bytes) -> str | None:
    """The wide encoding that a file's first bytes show, if any."""
    marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    if not marked and b"\0" in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return marked


def decode(data: bytes) -> str:
    """Bytes as text: by the byte-order mark if any, or else as UTF-8, or else in Windows' western code page."""
    try:
        text = data.decode(marked_encoding(data) or "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip(BYTE_ORDER_MARK).rstrip(END_OF_FILE)


def _too_long(name: object, limit: int) -> InputError:
    return InputError(f"{name} is over {limit / 1e6:,.0f} MB of text. Keep large maps in GeoTIFF or .npy files.")


def read_limited(file: BinaryIO, name: object, limit: int) -> str:
    """All the text of a stream, which is refused as soon as it passes `limit` bytes."""
    data = bytearray()
    while chunk := file.read(min(limit + 1 - len(data), CHUNK_BYTES)):
        data += chunk
        if len(data) > limit:
            raise _too_long(name, limit)
    return decode(bytes(data))


def read_text(path: Path, limit: int) -> str:
    """All the text of a file, which is refused if it has over `limit` bytes."""
    try:
        if path.stat().st_size > limit:
            raise _too_long(path, limit)
        with path.open("rb") as file:
            return read_limited(file, path, limit)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}. Check the path.") from None


def toml_key(name: str) -> str:
    """A name as a key of TOML, in quotes if it needs them."""
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else toml_value(name)


def toml_value(value: Any) -> str:
    """A value as one line of TOML, for a message to quote."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{toml_key(key)} = {toml_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False)
