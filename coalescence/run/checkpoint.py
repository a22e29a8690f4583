"""A checkpoint: a zip file of NumPy arrays and one JSON document. docs/checkpoints.md describes the format."""

import contextlib
import json
import math
import zipfile
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field

from coalescence.algorithms.stepper import State
from coalescence.backends.strategies import REPLICATES, Backend
from coalescence.errors import InputError
from coalescence.events.log.manifest import Manifest, digest_of
from coalescence.files import replacing
from coalescence.run.job import Saved
from coalescence.run.summary import Result

FORMAT = 2  # a single process still writes 1, which lacks only what concerns ranks
_HEADER = "checkpoint.json"

PlainName = Annotated[str, Field(pattern=r"^[^/\\]*[^/\\.][^/\\]*$")]  # never a way out of a folder


class Header(BaseModel):
    format: int
    name: PlainName
    algorithm: str
    config: dict[str, Any]
    provenance: dict[str, Any]
    reporters: list[str]
    results: dict[int, list[Result]]  # of the finished jobs
    output: Path | None
    replaced: list[PlainName]
    logs: list[Manifest]  # the first part of each
    stop_at_passed: bool
    parallelism: str = REPLICATES
    ranks: int = 1
    other_parts: list[list[Manifest]] = Field(default_factory=list)  # for each log

    def parts(self) -> list[list[Manifest]]:
        others = self.other_parts or [[] for _ in self.logs]
        return [[first, *rest] for first, rest in zip(self.logs, others, strict=True)]


def write_checkpoint(path: Path, header: Header, ranks: Iterable[dict[int, Saved]]) -> None:
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_HEADER, header.model_dump_json())
        for number, saved in (job for jobs in ranks for job in jobs.items()):
            for part, state in saved.items():
                for name, array in state.items():
                    with archive.open(f"{number}/{part}/{name}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)
        # The zip's own checksums cover each member, but not the list of them.
        archive.comment = _listing(archive)


def _listing(archive: zipfile.ZipFile) -> bytes:
    return digest_of([(member.filename, member.CRC) for member in archive.infolist()]).encode()


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    if not path.is_file():
        raise InputError(f"there is no checkpoint at {path}. A run that finishes removes its checkpoint.")
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except (InputError, MemoryError):
        raise
    except Exception as error:  # damage can surface as almost anything
        raise InputError(
            f"{path} is damaged, or is not a checkpoint: {str(error).partition(chr(10))[0]}.\n"
            "Restore it from a copy, or start the run again with --force."
        ) from None


def read_header(path: Path) -> Header:
    """It checks the whole file."""
    with _opened(path) as archive:
        if archive.comment != _listing(archive) or archive.testzip():
            raise ValueError("it does not match its checksums")
        document = json.loads(archive.read(_HEADER))
        if document["format"] > FORMAT:
            raise InputError(f"{path} has format {document['format']}, from a newer version. Upgrade coalescence.")
        return Header.model_validate(document)


def read_jobs(path: Path, backend: Backend) -> dict[int, Saved]:
    """Only what this rank needs."""
    with _opened(path) as archive:
        listed: dict[int, dict[str, list[str]]] = {}
        for filename in set(archive.namelist()) - {_HEADER}:
            job, part, name = filename.removesuffix(".npy").split("/")
            listed.setdefault(int(job), {}).setdefault(part, []).append(name)

        def read(number: int, part: str) -> State:
            state = {}
            for name in listed[number][part]:
                with archive.open(f"{number}/{part}/{name}.npy") as member:
                    state[name] = _aligned(np.lib.format.read_array(member, allow_pickle=False))
            return state

        jobs, team = {}, backend.team
        for number, parts in listed.items():
            if backend.split or number % team.size == team.rank:
                steppers = {part for part in parts if part.startswith("stepper")}
                saved = {part: read(number, part) for part in (parts.keys() - steppers if backend.reports else ["job"])}
                jobs[number] = saved | {"stepper": _own_state(partial(read, number), len(steppers), backend)}
        return jobs


def _own_state(read: Callable[[str], State], pieces: int, backend: Backend) -> State:
    """This rank's share of the lineages, which were saved in so many pieces."""
    rank, ranks = (backend.team.rank, backend.team.size) if backend.split else (0, 1)
    names = ["stepper", *(f"stepper.{piece}" for piece in range(1, pieces))]
    if pieces == ranks:
        return read(names[rank])
    from coalescence.algorithms.independent.stepper import pieced_together

    start, stop = Fraction(rank * pieces, ranks), Fraction((rank + 1) * pieces, ranks)
    return pieced_together(
        [
            (read(names[n]), max(start - n, Fraction(0)), min(stop - n, Fraction(1)))
            for n in range(int(start), math.ceil(stop))
        ]
    )


def _aligned(array: Any) -> Any:
    """The .npy format forgets that records were aligned, and kernels would be compiled again for that."""
    if not array.dtype.names:
        return array
    fields = [(name, array.dtype[name]) for name in array.dtype.names]
    return array.astype(np.dtype(fields, align=True))
