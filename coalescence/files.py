"""Files that appear whole or not at all, and folders that one process has to itself."""

import contextlib
import csv
import os
import shlex
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

StrPath = str | Path
LOCK_REMOVAL = 2.0  # seconds, at most


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write a file under another name, and give it this one only once it is complete."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


class Lock:
    """It lasts until it is closed, or this process dies."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self.path, self.file = path, file

    def close(self) -> None:
        self.file.close()

    def remove(self) -> None:
        """Windows cannot delete an open file, and NFS only hides it. So it is marked as on its way out, and closed."""
        if not self.file.closed:
            with contextlib.suppress(OSError), self.file:
                self.file.write(b"-")
            with contextlib.suppress(OSError):
                self.path.unlink()

    def __enter__(self) -> None:
        pass

    def __exit__(self, *error: object) -> None:
        self.close()


def try_lock(path: Path) -> Lock | None:
    """None if another process holds the lock."""
    import portalocker

    deadline = time.monotonic() + LOCK_REMOVAL
    while True:
        file = path.open("ab")
        try:
            portalocker.lock(file, portalocker.LOCK_EX | portalocker.LOCK_NB)
        except portalocker.AlreadyLocked:
            file.close()
            return None
        except (portalocker.LockException, OSError):
            pass  # some cluster file systems have no locks, and are usable all the same
        if time.monotonic() > deadline:  # whoever marked it has died
            file.truncate(0)
        if not os.fstat(file.fileno()).st_size:
            return Lock(path, file)
        file.close()
        time.sleep(0.02)


def quoted(word: StrPath) -> str:
    """For a command that the user may paste into their shell."""
    return subprocess.list2cmdline([str(word)]) if sys.platform == "win32" else shlex.quote(str(word))


def shortest(path: Path) -> str:
    """From the current folder, unless it is on another drive."""
    try:
        return min(os.path.relpath(path), str(path), key=len)
    except ValueError:
        return str(path)


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r")) else cell


def write_csv(path: Path, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_as_text, header))
        writer.writerows([_as_text(cell) if type(cell) not in (int, float) else cell for cell in row] for row in rows)
