"""Writing one part of a log."""

import contextlib
import shutil
import threading
import time
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

from coalescence.errors import InputError
from coalescence.events.log.manifest import (
    NAME,
    LoggedResult,
    Manifest,
    ResultKey,
    TableName,
    batches_in,
    part_folder,
    read_manifest,
    write_manifest,
)
from coalescence.events.log.merge import merge
from coalescence.events.log.reader import ResultPart
from coalescence.events.log.segments import ROWS, fault_in, read_segment, write_segment
from coalescence.events.records import EVENT, Chunker
from coalescence.events.table import EventTable, Table
from coalescence.files import try_lock
from coalescence.kernels.jit import Records

LOCK = ".lock"
MANIFEST_EVERY = 2.0  # seconds at least, since it lists every segment so far


class LogWriter:
    """The writer of one part of a log. `others` are the other ranks' manifests, as they were on resuming."""

    def __init__(self, directory: Path, manifest: Manifest, others: Sequence[Manifest] = ()) -> None:
        self.directory = directory
        self.manifest = manifest
        self.elsewhere: dict[ResultKey, list[ResultPart]] = {}  # what other parts hold of the unfinished results
        for other in others:
            for entry in other.results:
                if not entry.complete:
                    share = ResultPart(part_folder(directory, other.part), other, entry)
                    self.elsewhere.setdefault(entry.key, []).append(share)
        self.folder = part_folder(directory, manifest.part)
        self.guard = threading.Lock()
        self.saved = 0.0
        self.unfinished = {entry.key: entry for entry in manifest.results if not entry.complete}

    def check(self, *, force: bool) -> None:
        """Refuse, unless it is safe to start. Batches share the folder, and may take over from a killed attempt."""
        if not self.directory.exists():
            return
        if self.manifest.is_batch and (parts := batches_in(self.directory)) not in (None, self.manifest.parts):
            raise InputError(
                f"log.directory: {self.directory} belongs to a different run: its number of batches is {parts}, and "
                f"this is batch {self.manifest.part} of {self.manifest.parts}.\n"
                f"To repeat one of its batches, give --batch I/{parts}. For a new split, choose another folder."
            )
        if force:
            return
        remedy = "Choose another folder, or add --force to replace it."
        if not self.directory.is_dir() or (not self.manifest.is_batch and any(self.directory.iterdir())):
            raise InputError(f"log.directory: {self.directory} is not empty.\n{remedy}")
        # This batch's own folder and any one other are enough to tell which run the log is of.
        others = (path.parent for path in self.directory.glob(f"part-*/{NAME}") if path.parent != self.folder)
        for folder in (self.folder, next(others, self.folder)):
            try:
                found = read_manifest(folder)
            except InputError:
                continue
            if found.run.edition != self.manifest.run.edition:
                raise InputError(
                    f"edition: {folder} is of edition {found.run.edition}, and this batch is of edition "
                    f"{self.manifest.run.edition}.\nAll batches need the same one. Set it, or choose another folder."
                )
            if found.run.identity != self.manifest.run.identity:
                raise InputError(
                    f"log.directory: {folder} belongs to a different run: its model, seed or number of batches "
                    f"({found.parts}) is not this one's.\n{remedy}"
                )
            if folder == self.folder and found.complete and not any(self._faults(found)):
                raise InputError(f"log.directory: this batch has already finished, in {folder}.\n{remedy}")

    def doomed_parts(self) -> list[Path]:
        """The folders that a new run would clear."""
        if self.manifest.is_batch:
            return [self.folder]
        return sorted(self.directory.glob("part-[0-9]*"))

    def _faults(self, manifest: Manifest) -> Iterator[str]:
        """What is wrong with each of a manifest's segments that is not sound."""
        return filter(None, (fault_in(self.folder, segment) for segment in manifest.segments))

    def __enter__(self) -> None:
        """Take the folder, and clear it of all that the manifest does not list."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            lock = try_lock(self.folder / LOCK)
        except OSError as error:
            raise InputError(
                f"log.directory: cannot write to {self.folder}: {error.strerror}. Choose another."
            ) from None
        if lock is None:
            raise InputError(f"log.directory: another process is writing {self.folder}. Wait for it, or stop it.")
        self.lock = lock
        if fault := next(self._faults(self.manifest), None):
            lock.close()
            raise InputError(f"the run's log is damaged: {fault}.\nRestore the file, or start the run again.")
        self.save()
        kept = {NAME, LOCK} | {segment.file for segment in self.manifest.segments}
        for path in self.folder.iterdir():
            if path.name not in kept and path.suffix in (".parquet", ".draft"):
                path.unlink()
        if self.manifest.part == 0 and not self.manifest.is_batch:  # an earlier run may have had more ranks
            folders = {part_folder(self.directory, part) for part in range(self.manifest.parts)}
            for folder in set(self.directory.glob("part-[0-9]*")) - folders:
                shutil.rmtree(folder)

    def result(self, key: ResultKey, individuals: int, number: int) -> "ResultLog":
        """A new result's log, or the one that a resumed run had begun."""
        with self.guard:
            if not (entry := self.unfinished.pop(key, None)):
                seed, speciation, time = key
                individuals = 0 if key in self.elsewhere else individuals  # one part counts them
                entry = LoggedResult(seed=seed, speciation=speciation, time=time, individuals=individuals)
                self.manifest.results.append(entry)
        return ResultLog(self, entry, number)

    def save(self) -> None:
        with self.guard:
            self.manifest.results.sort(key=lambda result: result.key)
            write_manifest(self.folder, self.manifest)
            self.saved = time.monotonic()

    def complete(self) -> None:
        """Mark the part as whole, and give up its folder."""
        for entry in self.manifest.results:  # some may have been finished by other ranks
            entry.complete = True
        self.manifest.complete = True
        self.save()
        self.lock.remove()

    def __exit__(self, *error: object) -> None:
        # If the run has failed, a second failure here must not hide the first.
        with self.lock, contextlib.suppress(OSError):
            if not self.manifest.complete:
                self.save()


class ResultLog:
    """One result's segments. They are cut by rows, so a run writes the same ones however often it stops."""

    def __init__(self, writer: LogWriter, entry: LoggedResult, number: int) -> None:
        self.writer = writer
        self.entry = entry
        self.number = number
        self.pending = Chunker(ROWS)

    def add(self, events: Records, speciations: Records) -> None:
        for chunk in self.pending.add(events if self.writer.manifest.all_events else speciations):
            self._write("events", EventTable(chunk))

    def so_far(self) -> Iterator[Records]:
        """Yield all events that the result has logged, in order, from this part and from any others."""
        writer = self.writer
        entry = self.entry
        on_disk = ResultPart(writer.folder, writer.manifest, entry).records("events", EVENT)
        written = chain(on_disk, [self.pending.rest()])
        others = writer.elsewhere.get(entry.key, [])
        return merge([written, *(share.records("events", EVENT) for share in others)])

    def unwritten(self) -> Records:
        """The events that a checkpoint must keep. A log of several parts has none, since another part may carry on."""
        if self.pending.count and self.writer.manifest.parts > 1 and not self.writer.manifest.is_batch:
            self._write("events", EventTable([self.pending.rest()]))
            self.pending = Chunker(ROWS)
        return self.pending.rest()

    def restore(self, unwritten: Records) -> None:
        """Take back the events that a checkpoint kept."""
        if len(unwritten) and self.entry.segments and self.writer.manifest.part > 0:
            written = read_segment(self.writer.folder / self.entry.segments[-1].file)
            if written["time"][-1] > unwritten["time"][0]:
                raise InputError("on these ranks, the log's events would be out of order. Resume without a launcher.")
        self.pending.add(unwritten)

    def finish(self, tables: dict[TableName, Table]) -> None:
        """Write the last events and the result's tables."""
        tables = {"events": EventTable([self.pending.rest()]), **tables}
        for name, table in tables.items():
            for piece in table.pieces(ROWS):
                self._write(name, piece)
        self.entry.complete = True

    def _write(self, name: TableName, table: Table) -> None:
        path = self.writer.folder / f"{name}-{self.number:04d}-{len(self.entry.segments):06d}.parquet"
        segment = write_segment(path, name, table)
        with self.writer.guard:
            self.entry.segments.append(segment)
        if time.monotonic() - self.writer.saved > MANIFEST_EVERY:
            self.writer.save()
