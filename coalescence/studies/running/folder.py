"""A study's output folder. Each process adds its finished jobs to a journal of its own, so any can carry on later."""

import contextlib
import functools
import json
import os
import secrets
import time
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np

from coalescence.backends.team import Team
from coalescence.errors import InputError
from coalescence.files import Lock, is_locked, replacing, try_lock
from coalescence.findings import Findings
from coalescence.kernels.jit import Arrays
from coalescence.maps.ledger import Ledger
from coalescence.run.results.output import (
    JOURNALS,
    SUMMARY,
    OutputFolder,
    check_name,
    check_replaceable,
    check_unused,
    is_left_over,
    remove,
    remove_outdated_report,
)
from coalescence.studies.running.journals import Answer, Combined, Entries, Journal

FORMAT = 1
WHOLE = "0/1"  # the batch of a study that is not split
LONGEST_WAIT = 60.0  # seconds, for another process's turn


class RunFolder(OutputFolder):
    """The folder of one run of a study. Its files need no staging, since the journal says which are whole."""

    def __init__(self, folder: Path, config: dict[str, Any]) -> None:
        super().__init__("", config)
        self.place = folder

    def path(self, subfolder: str, name: str) -> Path:
        path = self.place / subfolder / check_name(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def discard(self, subfolder: str = "") -> None:
        remove(self.place / subfolder)


def files_in(folders: Iterable[Path]) -> list[Path]:
    return [path for folder in folders for path in folder.rglob("*") if path.is_file()]


@functools.lru_cache(1 << 16)
def _passes_checksums(archive: Path, version: tuple[int, int]) -> bool:
    """Whether an archive is undamaged. Its `version` makes the cache look again at one that has been replaced."""
    try:
        with zipfile.ZipFile(archive) as opened:
            return opened.testzip() is None
    except Exception:  # damage shows in as many ways as there are bytes to damage
        return False


def _is_whole(file: Path, size: int) -> bool:
    """Whether a job's file is as the job left it. Arrays are read again later, and so are checked in full."""
    status = file.stat()
    if status.st_size < size:
        return False
    return file.suffix != ".npz" or _passes_checksums(file, (status.st_mtime_ns, status.st_ino))


class FolderKind(NamedTuple):
    """What sets one study's folders apart from another's."""

    noun: str  # for such a study, in messages
    header: str  # the file that says which study a folder holds
    is_disposable: bool = False  # whether an unfinished one gives way to another study without --force

    def header_in(self, folder: Path) -> dict[str, Any]:
        """The contents of a folder's header, which are empty if it is missing or damaged."""
        with contextlib.suppress(OSError, ValueError):
            if isinstance(header := json.loads((folder / self.header).read_bytes()), dict):
                return header
        return {}


class StudyIdentity(NamedTuple):
    """What a study must share with a folder's, to carry it on."""

    digest: str  # of its configs, and of the files that they name
    files: dict[str, str]  # the digest of every file in its ledger, by path
    seed: int | None = None  # if one is asked for

    def changed_file(self, header: dict[str, Any]) -> str | None:
        """A file that differs from what a folder's header has recorded, if any does."""
        recorded = header.get("files", self.files)
        return next((path for path in recorded | self.files if recorded.get(path) != self.files.get(path)), None)

    def matches(self, header: dict[str, Any]) -> bool:
        has_its_seed = self.seed in (None, header.get("seed"))
        return header.get("identity") == self.digest and has_its_seed and not self.changed_file(header)


def default_folder(name: str, kind: FolderKind, identity: StudyIdentity) -> Path:
    """The first folder in ./results that is free, or where this study is unfinished."""
    folder = Path("results", name).absolute()
    number = 1
    while folder.exists():
        header = kind.header_in(folder)
        if identity.matches(header) and not header["complete"]:
            break
        number += 1
        folder = folder.with_name(f"{name}-{number}")
    return folder


class StudyFolder(Journal):
    """The journal of a study that has an output folder. Several processes may share the folder."""

    def __init__(self, folder: Path, kind: FolderKind) -> None:
        self.home = self.output = folder
        self.journals = folder / JOURNALS
        self.kind = kind
        self.locks: list[Lock] = []
        self.journal: TextIO | None = None
        self.outdated_runs: set[int] = set()  # whose jobs from earlier versions do not count

    def _turn(self) -> Lock:
        """Wait until no other process is starting or publishing, as the tasks of an array job may at any time."""
        started = time.monotonic()
        while not (lock := try_lock(self.journals / ".lock")):
            if time.monotonic() - started > LONGEST_WAIT:
                raise self._busy()
            time.sleep(0.05)
        return lock

    def _busy(self) -> InputError:
        return InputError(f"output: another {self.kind.noun} is writing to {self.home}. Wait for it to end.")

    def claim(self, identity: StudyIdentity, batch: str, *, force: bool, ledger: Ledger) -> int:
        """Take the folder for a study. Returns its seed: the given one, or that which the study began with."""
        folder = self.home
        try:
            self._check_takeable(ledger, force=force)
            self.journals.mkdir(parents=True, exist_ok=True)
            with self._turn():
                self._lock_batch(batch)
                header = self.kind.header_in(folder)
                gives_way = self._gives_way(header, identity) and batch == WHOLE
                check_unused(folder, self.journals.glob("*.lock"), whole=force or gives_way)
                if force or gives_way:
                    check_replaceable(folder, ledger)
                    self._clear()
                    header = {}
                self._check_same_study(header, identity)
                if not header:
                    header = {"format": FORMAT, "identity": identity.digest, "seed": seed_or_random(identity.seed)}
                    self._write_header(header | {"complete": False, "files": identity.files})
        except OSError as error:
            raise InputError(f"output: cannot write to {folder}: {error.strerror}. Choose another folder.") from None
        return int(header["seed"])

    def _check_takeable(self, ledger: Ledger, *, force: bool) -> None:
        """Refuse a folder that holds anything but a study, unless it may be replaced."""
        folder = self.home
        if not (folder.is_dir() and any(folder.iterdir())):
            return
        if force:
            check_replaceable(folder, ledger)
        elif not (self.journals.is_dir() or (self.kind.is_disposable and is_left_over(folder))):
            raise InputError(f"output: {folder} is not empty.\nChoose another folder, or add --force to replace it.")

    def _gives_way(self, header: dict[str, Any], identity: StudyIdentity) -> bool:
        """Whether the folder holds another, unfinished study that may be replaced without --force."""
        is_unfinished = header.get("complete") is False
        return self.kind.is_disposable and is_unfinished and not identity.matches(header)

    def _check_same_study(self, header: dict[str, Any], identity: StudyIdentity) -> None:
        """Refuse a folder that holds another study, or one from a newer version."""
        if header.get("format", FORMAT) > FORMAT:
            raise InputError(f"output: {self.home} is from a newer version. Upgrade coalescence.")
        if (header or self.finished()) and not identity.matches(header):
            example = f", such as {file}" if (file := identity.changed_file(header)) else ""
            raise InputError(
                f"output: {self.home} holds a {self.kind.noun} with another config, or with files that have changed "
                f"since{example}.\nChoose another folder, or add --force to replace it."
            )

    @property
    def records_files(self) -> bool:
        """Whether the folder is recent enough for its header to have the digests of the study's files."""
        return "files" in self.kind.header_in(self.home)

    def _lock_batch(self, batch: str) -> None:
        """Lock the folder for this batch. Only the other batches of the same split may run beside it."""
        part, parts = batch.split("/")
        ours = self.journals / f"{part}-of-{parts}.lock"
        if not (lock := try_lock(ours)):
            raise self._busy()
        self.locks.append(lock)
        of_other_splits = [path for path in self.journals.glob("*-of-*.lock") if not path.match(f"*-of-{parts}.lock")]
        if any(map(is_locked, of_other_splits)):
            raise self._busy()

    def _clear(self) -> None:
        """Remove everything but the locks."""
        for path in (*self.home.iterdir(), *self.journals.iterdir()):
            is_lock = path.parent == self.journals and path.name.endswith(".lock")
            if path != self.journals and not is_lock:
                remove(path)

    def _write_header(self, header: dict[str, Any]) -> None:
        with replacing(self.home / self.kind.header) as file:
            file.write(json.dumps(header, indent=1).encode())

    def add(self, entry: dict[str, Any], arrays: dict[str, Arrays]) -> None:
        """Keep a finished job: first its arrays, and then the line of the journal that says they are whole."""
        sizes = {}
        for name, named_arrays in arrays.items():
            path = RunFolder(self.home, {}).path("", name)
            with replacing(path) as file:
                np.savez_compressed(file, **named_arrays)  # type: ignore[arg-type]
            sizes[name] = path.stat().st_size
        if not self.journal:
            self.journal = (self.journals / f"{secrets.token_hex(8)}.jsonl").open("a", encoding="utf-8")
        self.journal.write(json.dumps(entry | {"files": entry["files"] | sizes}) + "\n")
        self.journal.flush()

    def pool(self, team: Team) -> None:
        if self.journal:
            os.fsync(self.journal.fileno())  # so that other machines see it
        team.wait_for_all()

    def finished(self) -> Entries:
        """The entries of all journals. One that was cut off, or whose files are damaged, is not among them."""
        entries = {}
        for path in sorted(self.journals.glob("*.jsonl")):
            for line in path.read_bytes().split(b"\n")[:-1]:
                with contextlib.suppress(ValueError, OSError, KeyError, TypeError):
                    entry = json.loads(line)
                    if self._counts(entry):
                        entries[entry["job"]] = entry
        return entries

    def _counts(self, entry: dict[str, Any]) -> bool:
        """Whether a journal's entry can be relied on."""
        if "version" not in entry and entry["run"] in self.outdated_runs:
            return False
        return all(_is_whole(self.home / name, size) for name, size in entry["files"].items())

    def arrays(self, name: str) -> Arrays:
        with np.load(self.home / name) as saved:
            return dict(saved)

    def publish(self, combine: Callable[[Entries], Combined[Answer]]) -> Answer:
        """Combine the jobs of all batches and write the files, so that the last task of an array writes the whole."""
        with self._turn():
            answer, is_complete, write = combine(self.finished())
            if write:
                drafts = self.journals / "tables"
                remove(drafts)
                drafts.mkdir()
                write(drafts)
                remove_outdated_report(self.home, (drafts / SUMMARY).read_bytes())
                # The summary comes last, so a folder that has one is whole.
                for draft in sorted(files_in([drafts]), key=lambda path: path == drafts / SUMMARY):
                    draft.replace(RunFolder(self.home, {}).path("", str(draft.relative_to(drafts))))
                self._write_header(self.kind.header_in(self.home) | {"complete": is_complete})
                remove(drafts)
        return answer

    def is_last_batch(self, batch: str, task: str) -> bool:
        """Mark that this batch has done its share of a task. True if all have, and no other has been told so."""
        part, parts = batch.split("/")
        (self.journals / f"{task}-{part}-of-{parts}.done").touch()
        if len(list(self.journals.glob(f"{task}-*-of-{parts}.done"))) < int(parts):
            return False
        if lock := try_lock(self.journals / f"last-of-{parts}.lock"):
            self.locks.append(lock)
        return lock is not None

    def release(self) -> None:
        for lock in self.locks:
            lock.close()
        if self.journal:
            self.journal.close()

    def give_back_if_empty(self) -> None:
        """Remove a folder in which nothing has been done."""
        is_ours_alone = [path.name for path in self.home.glob("*")] == [JOURNALS]
        is_whole = any(self.journals.glob("0-of-1.lock"))  # other batches may be at work
        if self.locks and is_whole and is_ours_alone and not any(self.journals.glob("*.jsonl")):
            self.release()
            with contextlib.suppress(OSError):
                remove(self.home)


def seed_or_random(seed: int | None) -> int:
    return secrets.randbits(48) if seed is None else seed


def write_summary(summary: Findings, folder: Path) -> None:
    with replacing(folder / SUMMARY) as file:
        file.write(summary.to_json().encode())
