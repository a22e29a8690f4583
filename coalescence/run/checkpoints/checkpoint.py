"""A checkpoint: a zip file of NumPy arrays and two JSON documents, as docs/checkpoints.md describes."""

import contextlib
import json
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from coalescence.algorithms.state import Stage, State
from coalescence.errors import InputError
from coalescence.events.log.manifest import digest_of
from coalescence.files import replacing
from coalescence.kernels.jit import Arrays
from coalescence.run.checkpoints.saved import Header, JobEntry, SavedOutcome, SavedTrace, ShareEntry
from coalescence.run.jobs.sharing import Sharing

FORMAT = 3
_HEADER = "checkpoint.json"
_JOBS = "jobs.json"
_ENTRIES = TypeAdapter(dict[int, JobEntry])


def _share_folder(job: int, rank: int) -> str:
    """The folder in the archive that holds one rank's lineages of a job."""
    return f"{job}/stepper.{rank}" if rank else f"{job}/stepper"


def _check_counts(entries: dict[int, JobEntry]) -> None:
    """Make sure that each job's shares add up to its lineages."""
    for number, entry in entries.items():
        if (held := sum(share.lineages for share in entry.shares)) != entry.lineages:
            raise RuntimeError(f"job {number} has {entry.lineages:,} lineages, but its ranks' shares hold {held:,}")


def write_checkpoint(path: Path, header: Header, ranks: Iterable[dict[int, SavedTrace]]) -> None:
    """Write a checkpoint from each rank's jobs in turn. If their lineages do not add up, the old file stays."""
    entries: dict[int, JobEntry] = {}
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:

        def write(folder: str, arrays: Arrays) -> None:
            for name, array in arrays.items():
                with archive.open(f"{folder}/{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)

        archive.writestr(_HEADER, header.model_dump_json())
        for number, job in (item for jobs in ranks for item in jobs.items()):
            is_first_share = number not in entries
            if is_first_share != bool(job.outcomes):
                raise RuntimeError(f"the results of job {number} are not held by exactly one rank")
            first = JobEntry(phases_begun=job.phases_begun, lineages=job.lineages, rates=len(job.outcomes), shares=[])
            shares = entries.setdefault(number, first).shares
            write(_share_folder(number, len(shares)), job.share.arrays)
            shares.append(ShareEntry(stage=job.share.stage, lineages=job.share.lineages))
            for rate, outcome in enumerate(job.outcomes):
                for name, arrays in outcome._asdict().items():
                    write(f"{number}/{rate}.{name}", arrays)
        _check_counts(entries)
        archive.writestr(_JOBS, _ENTRIES.dump_json(entries))
        # The zip's own checksums cover each member, but not the list of them.
        archive.comment = _listing(archive)


def _listing(archive: zipfile.ZipFile) -> bytes:
    """A checksum of the names and the checksums of an archive's members."""
    return digest_of([(member.filename, member.CRC) for member in archive.infolist()]).encode()


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    """Open a checkpoint. Whatever goes wrong in the block is put down to damage."""
    if not path.is_file():
        raise InputError(f"there is no checkpoint at {path}. A run that finishes removes its checkpoint.")
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except (InputError, MemoryError):
        raise
    except Exception as error:  # damage can surface as almost anything
        first_line, _, _ = str(error).partition("\n")
        raise InputError(
            f"{path} is damaged, or is not a checkpoint: {first_line}.\n"
            "Restore it from a copy, or start the run again with --force."
        ) from None


def read_header(path: Path) -> Header:
    """Check a whole checkpoint, and return its header."""
    with _opened(path) as archive:
        if archive.comment != _listing(archive) or archive.testzip():
            raise ValueError("it does not match its checksums")
        if len(set(archive.namelist())) < len(archive.namelist()):
            raise InputError(
                f"{path} has duplicate members: version 0.1.0 saved several ranks' lineages under one name, when a "
                "resumed MPI run stopped with replicates still waiting. Resuming it would lose lineages, and give "
                "too few species.\nResume an earlier copy of it, or start the run again with --force."
            )
        document = json.loads(archive.read(_HEADER))
        if document["format"] > FORMAT:
            raise InputError(f"{path} has format {document['format']}, from a newer version. Upgrade coalescence.")
        return Header.model_validate(document)


def read_jobs(path: Path, sharing: Sharing) -> dict[int, SavedTrace]:
    """The jobs under way that this rank works on, by number."""
    with _opened(path) as archive:
        folders = _Folders(archive)
        if _JOBS in folders.files:
            entries = _ENTRIES.validate_json(archive.read(_JOBS))
        else:
            entries = _unlisted_jobs(folders)
        _check_counts(entries)
        here = sharing.jobs_here(max(entries, default=0) + 1)
        return {number: _read_job(folders, number, entries[number], sharing) for number in entries if number in here}


class _Folders:
    """An archive's arrays, by folder."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive
        self.files = archive.namelist()
        self.names: dict[str, list[str]] = {}
        for path in self.files:
            folder, _, file = path.rpartition("/")
            if folder:
                self.names.setdefault(folder, []).append(file.removesuffix(".npy"))

    def read(self, folder: str) -> Arrays:
        arrays = {}
        for name in self.names.get(folder, ()):
            with self.archive.open(f"{folder}/{name}.npy") as member:
                arrays[name] = _aligned(np.lib.format.read_array(member, allow_pickle=False))
        return arrays


def _aligned(array: Any) -> Any:
    """An array with its records aligned. The .npy format forgets that, and kernels would be compiled again."""
    if not array.dtype.names:
        return array
    fields = [(name, array.dtype[name]) for name in array.dtype.names]
    return array.astype(np.dtype(fields, align=True))


def _read_job(folders: _Folders, number: int, entry: JobEntry, sharing: Sharing) -> SavedTrace:
    """Read this rank's part of one job."""

    def read_share(rank: int) -> State:
        listed = entry.shares[rank]
        share = State(listed.stage, folders.read(_share_folder(number, rank)))
        if share.lineages != listed.lineages:
            raise ValueError(f"job {number} should have {listed.lineages:,} lineages, and has {share.lineages:,}")
        return share

    outcomes = [
        SavedOutcome(*(folders.read(f"{number}/{rate}.{name}") for name in SavedOutcome._fields))
        for rate in range(entry.rates if sharing.holds_results else 0)
    ]
    return SavedTrace(entry.phases_begun, entry.lineages, sharing.share_here(read_share, len(entry.shares)), outcomes)


# Formats 1 and 2 do not list their jobs. There a stage is known by the first of these arrays that it has.
_TELLTALES = {
    "level": Stage.INDEPENDENT,
    "pace": Stage.WINDOWS,
    "status": Stage.COUNTS,
    "waiting": Stage.QUEUE,
    "heap": Stage.GILLESPIE,
    "clock": Stage.CLASSICAL,
}


def _unlisted_jobs(folders: _Folders) -> dict[int, JobEntry]:
    """The list of jobs that a checkpoint of format 1 or 2 lacks, worked out from its arrays."""
    entries = {}
    numbers = [int(folder.partition("/")[0]) for folder in folders.names if folder.endswith("/job")]
    for number in numbers:
        shares: list[ShareEntry] = []
        while arrays := folders.read(_share_folder(number, len(shares))):
            stage = next(stage for name, stage in _TELLTALES.items() if name in arrays)
            shares.append(ShareEntry(stage=stage, lineages=State(stage, arrays).lineages))
        entries[number] = JobEntry(
            phases_begun=int(folders.read(f"{number}/job")["begun"][0]),
            lineages=sum(share.lineages for share in shares),
            rates=sum(name.startswith(f"{number}/") and name.endswith(".tally") for name in folders.names),
            shares=shares,
        )
    return entries
