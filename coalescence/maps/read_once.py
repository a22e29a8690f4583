"""Reading each file once: within a study, however many runs name it, and if asked from one study to the next."""

import contextlib
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from pydantic import BaseModel

from coalescence.errors import Message, holding_back, say
from coalescence.maps.formats.companions import files_behind
from coalescence.maps.ledger import Ledger, open_ledger, recording
from coalescence.resources import usable_memory

Found = TypeVar("Found")
SHARE_OF_MEMORY = 0.2  # while a study runs
LASTING_BYTES = 500_000_000  # the most that is kept from one study to the next
MOST_ENTRIES = 2000
SECOND = 1_000_000_000  # nanoseconds
COARSEST_CLOCK = 2 * SECOND  # the longest tick in any file system's times

Versions = dict[Path, tuple[int, ...]]  # of files: what changes if they do


class Entry(NamedTuple):
    """What one reading gave, with all that must be repeated or checked when it is used again."""

    found: Any
    size: int  # in bytes
    ledger: Ledger  # of the files that it came from
    messages: list[Message]  # that reading it gave
    versions: Versions | None  # None if a change to the files might not show


def _versions_of(ledger: Ledger) -> Versions | None:
    """The present versions of a ledger's files, or None if one is missing or too new for its clock to tell."""
    versions: Versions = {}
    named = {file for files in ledger.read.values() for file in files}
    for file in {behind for main in named for behind in files_behind(main)}:
        try:
            status = file.stat()
        except OSError:
            return None
        has_coarse_clock = status.st_mtime_ns % SECOND == 0
        if has_coarse_clock and time.time_ns() - status.st_mtime_ns < COARSEST_CLOCK:
            return None
        versions[file] = status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino
    return versions


class Shelf:
    """What has been read, with the entry that was used last at the end."""

    def __init__(self) -> None:
        self.entries: dict[Hashable, Entry] = {}
        self.lock = threading.Lock()

    def take(self, key: Hashable) -> Entry | None:
        with self.lock:
            if key in self.entries:
                self.entries[key] = self.entries.pop(key)  # which moves it to the end
            return self.entries.get(key)

    def put(self, key: Hashable, entry: Entry) -> None:
        with self.lock:
            self.entries[key] = entry
        self.trim(max(SHARE_OF_MEMORY * usable_memory(), entry.size))

    def trim(self, room: float) -> None:
        """Drop the entries that have gone unused longest, until the rest fit into so many bytes."""
        with self.lock:
            while len(self.entries) > MOST_ENTRIES or sum(entry.size for entry in self.entries.values()) > room:
                del self.entries[next(iter(self.entries))]

    def forget_if_changed(self) -> None:
        """Forget everything if any file has changed, since other maps were read onto the habitat's grid."""
        with self.lock:
            for entry in self.entries.values():
                if entry.versions is None or entry.versions != _versions_of(entry.ledger):
                    self.entries.clear()
                    return


_LASTING = Shelf()
_OPEN: ContextVar[Shelf | None] = ContextVar("shelf", default=None)


@contextlib.contextmanager
def reading_once(*, lasting: bool = False) -> Iterator[None]:
    """Read each file once in the block. What is `lasting` serves later blocks too, until a file changes."""
    shelf = _LASTING if lasting else Shelf()
    shelf.forget_if_changed()
    token = _OPEN.set(shelf)
    try:
        yield
    finally:
        _OPEN.reset(token)
        shelf.trim(LASTING_BYTES)


def _bytes_of(found: Any) -> int:
    if isinstance(found, dict):
        found = list(found.values())
    if isinstance(found, tuple | list):
        return sum(map(_bytes_of, found))
    return int(getattr(found, "nbytes", 0))


def once(read: Callable[[], Found], *key: Any) -> Found:
    """What `read` gives, or gave before. `key` is all that it depends on. Callers must not change the result."""
    shelf = _OPEN.get()
    if shelf is None or any(isinstance(part, np.ndarray) for part in key):
        return read()
    key = tuple(part.model_dump_json() if isinstance(part, BaseModel) else part for part in key)
    entry = shelf.take(key)
    if entry is None:
        try:
            with holding_back() as messages, recording(quiet=open_ledger().quiet) as ledger:
                found = read()
        except Exception:
            for message in messages:  # a guess about the file may explain the error
                say(message)
            raise
        entry = Entry(found, _bytes_of(found), ledger, messages, _versions_of(ledger))
        shelf.put(key, entry)
    open_ledger().merge(entry.ledger)
    for message in entry.messages:
        say(message)
    result: Found = entry.found
    return result
