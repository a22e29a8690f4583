"""Text files, however they were saved."""

import codecs
from pathlib import Path
from typing import BinaryIO

from coalescence.errors import InputError

MAX_BYTES, MAX_DEPTH = 100_000_000, 64  # of a config

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(data: bytes) -> str:
    """By the byte-order mark if there is one; or else UTF-8, or failing that Windows' western code page."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a").lstrip("\ufeff")


def read_limited(file: BinaryIO, name: object, limit: int) -> str:
    parts = [b""]
    while (room := limit + 1 - sum(map(len, parts))) and (part := file.read(min(room, 1 << 22))):
        parts.append(part)
    if not room:
        raise InputError(f"{name} is over {limit / 1e6:,.0f} MB of text. Keep large maps in GeoTIFF or .npy files.")
    return decode(b"".join(parts))


def read_text(path: Path, limit: int) -> str:
    try:
        with path.open("rb") as file:
            return read_limited(file, path, limit)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}. Check the path.") from None
