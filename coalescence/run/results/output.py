"""The output folder. Files are written in a hidden folder inside it, and moved up when the run ends."""

import contextlib
import json
import os
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from coalescence.errors import InputError
from coalescence.files import Lock, is_locked, replacing, try_lock
from coalescence.maps.ledger import Ledger, lies_within
from coalescence.run.results.csv_tables import write_tables
from coalescence.run.summary import Result, Summary, subfolder_for

STAGING = ".partial"
LOCK = ".lock"
JOURNALS = ".journals"  # the folder of a study's journals
SUMMARY = "summary.json"
REPORT = "report.html"
REPORT_FIGURES = "report-figures"
DISPOSABLE = ".disposable"
# What an unfinished fit of version 0.3 left
FIT_RUNS = "runs.csv"  # the file of a fit's runs, in its output folder
FIT_JOURNALS = ".runs"  # the folder of a fit's journals, in its staging folder
_BOOKKEEPING = (LOCK, DISPOSABLE, FIT_JOURNALS)


def _made(folder: Path) -> bool:
    """Make a folder, and return whether this process was the one that did. Of several that try, only one does."""
    with contextlib.suppress(FileExistsError):
        folder.mkdir()
        return True
    return False


def _staged(folder: Path) -> list[Path]:
    """The files and folders that a run has written so far."""
    return [path for path in (folder / STAGING).glob("*") if path.name not in _BOOKKEEPING]


def _holds(entry: Path, paths: list[Path]) -> bool:
    """Whether a file or a folder is one of these resolved paths, or has one within it."""
    return any(path.is_relative_to(entry.resolve()) for path in paths)


def _has_files(folder: Path) -> bool:
    return any(path.is_file() and path.name not in _BOOKKEEPING for path in folder.rglob("*"))


def is_left_over(folder: Path) -> bool:
    """Whether a folder holds nothing but the remains of a run that did not end, and cannot be resumed."""
    if not (folder / STAGING / DISPOSABLE).exists():
        return False
    is_fit = (folder / STAGING / FIT_JOURNALS).exists()
    return all(path.name == STAGING or (is_fit and path.name == FIT_RUNS) for path in folder.iterdir())


def _not_empty(folder: Path) -> InputError:
    return InputError(f"output: {folder} is not empty.\nChoose another folder, or add --force to replace it.")


def check_replaceable(folder: Path, ledger: Ledger) -> None:
    """Refuse to replace a folder that holds the current folder, or any of the run's inputs."""
    if lies_within(Path.cwd(), folder):
        raise InputError(f"output: replacing {folder} would delete {Path.cwd()}.\nChoose another folder.")
    ledger.protect(folder, "output")


def check_unused(folder: Path, ours: Iterable[Path] = (), *, whole: bool) -> None:
    """Refuse if any other command is writing to a folder or, if the `whole` of it is to go, to any folder within.

    Every command holds a lock while it writes, and calls this only once it has its own. So of two that start together,
    at least one sees the other. `ours` are the locks that are not in the way.
    """
    # Those of a run, of a study, of a log's part and of a checkpoint.
    any_lock = [f"**/{LOCK}", f"**/{JOURNALS}/*{LOCK}", f"**/.*{LOCK}"]
    patterns = any_lock if whole else [f"{STAGING}/{LOCK}"]
    locks = {path for pattern in patterns for path in folder.glob(pattern)} - set(ours)
    if any(map(is_locked, locks)):
        raise InputError(f"output: another run is writing to {folder}. Wait for it to end, or choose another folder.")


def remove_outdated_report(folder: Path, summary: bytes) -> None:
    """Remove a report that was drawn of another summary than this one, since it would be taken for this one's."""
    with contextlib.suppress(OSError):
        if (folder / SUMMARY).read_bytes() != summary:
            remove(folder / REPORT)
            remove(folder / REPORT_FIGURES)


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def check_name(name: str) -> str:
    """The name of a reporter's file, which is refused if it would lead out of the output folder."""
    if Path(name).is_absolute() or ".." in Path(name).parts:
        raise InputError(f"run.path({name!r}) would lead out of the output folder. Give a plain file name.")
    return name


class OutputFolder:
    """A run's output folder. `folder` stays None until something is written, unless the user chose one."""

    def __init__(self, name: str, config: dict[str, Any]) -> None:
        self.name = name
        self.folder: Path | None = None
        self.replaced: list[str] = []  # what --force will remove once there is something to take its place
        self.config = config
        self.lock: Lock | None = None

    def claim(self, folder: Path, *, force: bool, ledger: Ledger, spared: Iterable[Path] = ()) -> None:
        """Take the folder that the user chose. It may hold none of the run's inputs, and the `spared` files stay."""
        try:
            present = sorted(folder.iterdir()) if folder.exists() else []
            is_abandoned = is_left_over(folder)
            if present and not (force or is_abandoned):
                raise _not_empty(folder)
            if present:
                check_replaceable(folder, ledger)
            spared = [path.resolve() for path in spared]
            self.replaced = [entry.name for entry in present if entry.name != STAGING and not _holds(entry, spared)]
            # Another run may be claiming it at this moment, so it is checked again once the lock is held.
            (folder / STAGING).mkdir(parents=True, exist_ok=force or is_abandoned)
            self._lock(folder)
            self._check_alone(folder, spared)
            if is_abandoned and not (force or (self.lock and self.lock.is_real)):  # its run may be alive
                self.release()
                raise _not_empty(folder)
            if not force and len(list(folder.iterdir())) > max(len(present), 1):  # another run has come and gone
                self.release()
                shutil.rmtree(folder / STAGING)
                raise FileExistsError
            for path in _staged(folder):
                remove(path)
            (folder / STAGING / DISPOSABLE).unlink(missing_ok=True)
        except FileExistsError:
            raise InputError(f"output: another run is writing to {folder}. Choose another folder.") from None
        except OSError as error:
            raise InputError(f"output: cannot write to {folder}: {error.strerror}. Choose another folder.") from None
        self.folder = folder

    def _check_alone(self, folder: Path, spared: list[Path]) -> None:
        """Give the folder up again if another command is writing anywhere within it."""
        ours = [folder / STAGING / LOCK]
        for path in spared:  # this run's own log and checkpoint
            within = folder / os.path.relpath(path, folder.resolve())
            ours += [within.with_name(f".{path.name}{LOCK}"), *within.glob(f"**/{LOCK}")]
        try:
            check_unused(folder, ours, whole=True)
        except InputError:
            assert self.lock
            self.lock.remove()
            with contextlib.suppress(OSError):
                (folder / STAGING).rmdir()
            raise

    def mark_disposable(self) -> None:
        """Let the next run take the folder if this one is killed, since no checkpoint counts on its staged files."""
        if self.folder:
            self.path("", DISPOSABLE).touch()

    def _lock(self, folder: Path) -> None:
        self.lock = try_lock(folder / STAGING / LOCK)
        if not self.lock:
            raise InputError(f"output: another run is writing to {folder}. Choose another folder.")

    def reclaim(self, folder: Path | None) -> Path | None:
        """Take the folder of a resumed run."""
        if folder:
            try:
                (folder / STAGING).mkdir(parents=True, exist_ok=True)
                self._lock(folder)
            except OSError as error:
                raise InputError(f"output: cannot write to {folder}: {error.strerror}. Restore it.") from None
        return folder

    def claim_default(self) -> Path:
        """Take the first free folder in ./results. It is given back if nothing is written to it."""
        folder = Path("results", self.name).absolute()
        number = 1
        try:
            folder.parent.mkdir(exist_ok=True)
            while not _made(folder):
                number += 1
                folder = folder.with_name(f"{self.name}-{number}")
            (folder / STAGING).mkdir()
            self._lock(folder)
        except OSError as error:
            raise InputError(f"cannot write to ./results: {error.strerror}. Choose a folder with --output.") from None
        self.folder = folder
        return folder

    def subfolder(self, seed: int, speciation: float, time: float) -> str:
        return subfolder_for(self.config, seed, speciation, time)

    def path(self, subfolder: str, name: str) -> Path:
        """Where to write a file for now, in the staging folder."""
        check_name(name)
        path = (self.folder or self.claim_default()) / STAGING / subfolder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def settled(self, reports: dict[str, Any]) -> Any:
        """Reports, with any path in them pointing to where its file will end up."""
        if not (self.folder and reports):
            return reports
        # The paths are replaced in the reports' JSON, so they are spelt as there, but without their quotes.
        staged, final = (json.dumps(str(path))[1:-1] for path in (self.folder / STAGING, self.folder))
        return json.loads(json.dumps(reports).replace(staged, final))

    def discard(self, subfolder: str = "") -> None:
        """Remove the files of an unfinished result, or of all results."""
        if self.folder:
            for path in [self.folder / STAGING / subfolder] if subfolder else _staged(self.folder):
                with contextlib.suppress(OSError):
                    remove(path)

    def release(self) -> None:
        if self.lock:
            self.lock.close()

    def _unstage(self) -> None:
        if self.lock:
            self.lock.remove()
        if self.folder:
            shutil.rmtree(self.folder / STAGING, ignore_errors=True)

    def files_of(self, results: list[Result]) -> dict[str, int]:
        """The files that these results have written, with their sizes."""
        if not self.folder:
            return {}
        staging = self.folder / STAGING
        paths = (path for result in results for path in (staging / self.subfolder(*result.key)).rglob("*"))
        files = (path for path in paths if path.is_file() and path.name not in _BOOKKEEPING)
        return {path.relative_to(staging).as_posix(): path.stat().st_size for path in files}

    def files_named_by(self, results: list[Result]) -> dict[str, int]:
        """The files that these results' reports name, each with a size of 0 for unknown."""
        files = {}
        if self.folder:
            for result in results:
                for report in result.reports.values():
                    if isinstance(report, dict) and isinstance(file := report.get("file"), str):
                        files[Path(self.subfolder(*result.key), file).as_posix()] = 0
        return files

    def lost(self, files: dict[str, int]) -> Path | None:
        """The first of these files that is gone or has been cut short. A run that was killed may have moved some up."""
        for name, size in files.items():
            assert self.folder
            places = [self.folder / STAGING / name] + ([] if self.replaced else [self.folder / name])
            if not any(path.is_file() and path.stat().st_size >= size for path in places):
                return places[0]
        return None

    def keep_only(self, results: list[Result]) -> None:
        """Remove the staged files of all other results."""
        subfolders = {self.subfolder(*result.key) for result in results}
        if self.folder and "" not in subfolders:
            for path in _staged(self.folder):
                if path.name not in subfolders:
                    self.discard(path.name)

    def abandon(self) -> None:
        """Remove all that is staged, and the folder too if nothing else is in it."""
        self._unstage()
        with contextlib.suppress(OSError):
            if self.folder:
                self.folder.rmdir()  # only if it is empty
                self.folder = None

    def give_back_if_unused(self) -> None:
        """Remove a default folder that nothing was written to, and ./results if that is then empty."""
        if self.folder and not _has_files(self.folder):
            results = self.folder.parent
            self.abandon()
            with contextlib.suppress(OSError):
                results.rmdir()

    def clear_replaced(self) -> None:
        """Remove what an earlier run left, as --force asked."""
        if self.folder:
            for path in (self.folder / name for name in self.replaced):
                remove(path)
        self.replaced = []

    def publish(self, summary: Summary) -> None:
        """Write the summary, and move all staged files up.

        The summary comes last, so a folder that has one is whole.
        """
        if not self.folder:
            return
        # It is written before anything is replaced, in case the disk is full.
        write_tables(summary, lambda name: self.path("", name))
        text = summary.to_json().encode()
        with replacing(self.path("", SUMMARY)) as file:
            file.write(text)
        remove_outdated_report(self.folder, text)
        self.clear_replaced()
        for path in sorted(_staged(self.folder), key=lambda path: path.name == SUMMARY):
            if path.is_dir():  # a killed run may have published a result that has been run again since
                remove(self.folder / path.name)
            path.replace(self.folder / path.name)
        self._unstage()
