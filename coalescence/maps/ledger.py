"""The ledger of the files that a run reads.

Readers add to it. Whatever deletes a file, or carries on from earlier work, consults it.
"""

import contextlib
import functools
import hashlib
import os
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from coalescence.errors import InputError, tell

# A run may read only a corner of a vast map. Past so many bytes for one key, its record has sizes but no digests.
MOST_HASHED = 500_000_000

Record = dict[str, list[dict[str, Any]]]  # by key: the path, bytes and sha256 of each file

_OPEN: ContextVar["Ledger | None"] = ContextVar("ledger", default=None)


@dataclass
class Ledger:
    """The files that have been read, and how each table among them was."""

    read: dict[str, list[Path]] = field(default_factory=dict)  # by the key that names them
    named: set[Path] = field(default_factory=set)  # a user's other files, which bear on no result
    tables: dict[str, dict[str, Any]] = field(default_factory=dict)  # how each was read, by its key
    quiet: bool = False  # of the tables, since they are only being read again

    def add(self, key: str, files: Iterable[Path]) -> None:
        self.read[key] = list(dict.fromkeys([*self.read.get(key, ()), *files]))

    def merge(self, other: "Ledger", key: str | None = None) -> None:
        """Add another ledger's files. With a `key`, they all come under that one."""
        for other_key, files in other.read.items():
            self.add(key or other_key, files)
        for other_key, table in other.tables.items():
            self.tables[key or other_key] = table
        self.named |= other.named

    def files(self) -> list[Path]:
        return sorted(self.named.union(*self.read.values()))

    def record(self) -> Record:
        """The files that were read, as provenance records them."""
        return {key: _described(files) for key, files in self.read.items()}

    def protect(self, doomed: Path, key: str) -> None:
        """Refuse, if replacing this file or folder would delete an input."""
        lost = next((file for file in self.files() if lies_within(file, doomed)), None)
        if lost:
            kind = "folder" if doomed.is_dir() else "name"
            raise InputError(f"{key}: replacing {doomed} would delete {lost}.\nChoose another {kind}.")


@contextlib.contextmanager
def recording(*, merged: bool = True, quiet: bool = False) -> Iterator[Ledger]:
    """A ledger of all that is read in the block. Any ledger that was open gets its entries too, if `merged`."""
    outer = _OPEN.get()
    ledger = Ledger(quiet=quiet or (outer is not None and outer.quiet))
    token = _OPEN.set(ledger)
    try:
        yield ledger
    finally:
        _OPEN.reset(token)
    if merged:
        open_ledger().merge(ledger)


def open_ledger() -> Ledger:
    """The ledger of the innermost `recording`. Outside any, it is one that nobody keeps."""
    return _OPEN.get() or Ledger(quiet=True)


def record_table(key: str, file: Path, contents: str, reading: dict[str, Any]) -> None:
    """Note how a table was read, and tell the user what it holds."""
    ledger = open_ledger()
    line = f"{file.name}: {contents}"
    ledger.tables[key] = {"read": line, "reading": reading}
    if not ledger.quiet:
        tell(line)


def lies_within(file: Path, place: Path) -> bool:
    """Whether a file is in a place, or a link on the way to it is. It allows for file systems that ignore case."""
    if not place.exists():
        return False
    file = Path(os.path.abspath(file))
    if not file.exists():
        return False
    steps = [file, *file.parents]
    real_steps = [real for step in steps for real in (step.resolve(), *step.resolve().parents)]
    target = place.stat()
    return any(os.path.samestat(step.stat(), target) for step in set(real_steps))


@functools.lru_cache(4096)
def _digest(file: Path, version: tuple[int, ...]) -> str:
    """A file's hash. The `version` is there so that the cache forgets a file that has changed."""
    with file.open("rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()


def file_digest(file: Path) -> str:
    """The hash of a file's contents. It is empty for what is no file."""
    if not file.is_file():
        return ""
    status = file.stat()
    return _digest(file, (status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino))


def _described(files: list[Path]) -> list[dict[str, Any]]:
    """The path, the size and the hash of each file. The hashes are left out if the files are very large."""
    sizes = {file: file.stat().st_size for file in files if file.is_file()}
    entries: list[dict[str, Any]] = [{"path": str(file), "bytes": size} for file, size in sizes.items()]
    if sum(sizes.values()) <= MOST_HASHED:
        for entry, file in zip(entries, sizes, strict=True):
            entry["sha256"] = file_digest(file)
    return entries


def recorded_paths(provenance: dict[str, Any]) -> set[Path]:
    """The files that a run's provenance says it read."""
    return {Path(file["path"]) for files in provenance.get("files", {}).values() for file in files}


def changed_keys(before: dict[str, Any], now: dict[str, Any]) -> list[str]:
    """The inputs that differ between two provenances.

    A map is judged by its values, so that it may be saved in another format. Other files are judged by their bytes.
    Provenance from before there was a ledger has only the values.
    """
    maps_before = before["maps"]
    maps_now = now["maps"]
    changed = [key for key in maps_before | maps_now if maps_before.get(key) != maps_now.get(key)]
    for key, files in now["files"].items():
        is_map = key in maps_now or key.startswith("scenario.")
        earlier = before.get("files", {}).get(key)
        if not is_map and earlier is not None and _contents(earlier) != _contents(files):
            changed.append(key)
    return changed


def _contents(files: list[dict[str, Any]]) -> list[tuple[int, str]]:
    """The sizes and hashes of some recorded files, whatever their paths."""
    return sorted((file["bytes"], file.get("sha256", "")) for file in files)
