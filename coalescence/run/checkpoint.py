"""A checkpoint: a zip file of NumPy arrays and one JSON document. docs/checkpoints.md describes the format."""

import json
import zipfile
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field

from coalescence.errors import InputError
from coalescence.events.files import replacing
from coalescence.events.log.manifest import Manifest, digest_of
from coalescence.run.job import Saved
from coalescence.run.summary import Result

FORMAT = 1
_HEADER = "checkpoint.json"

PlainName = Annotated[str, Field(pattern=r"^[^/\\]*[^/\\.][^/\\]*$")]  # never a way out of a folder


class Header(BaseModel):
    format: int = FORMAT
    name: PlainName
    algorithm: str
    config: dict[str, Any]
    provenance: dict[str, Any]
    reporters: list[str]
    results: dict[int, list[Result]]  # of the finished jobs
    output: Path | None
    replaced: list[PlainName]
    logs: list[Manifest]
    stop_at_passed: bool


def write_checkpoint(path: Path, header: Header, jobs: dict[int, Saved]) -> None:
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_HEADER, header.model_dump_json())
        for number, saved in jobs.items():
            for part, state in saved.items():
                for name, array in state.items():
                    with archive.open(f"{number}/{part}/{name}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)
        # The zip's own checksums cover each member, but not the list of them.
        archive.comment = _listing(archive)


def _listing(archive: zipfile.ZipFile) -> bytes:
    return digest_of([(member.filename, member.CRC) for member in archive.infolist()]).encode()


def read_checkpoint(path: Path) -> tuple[Header, dict[int, Saved]]:
    if not path.is_file():
        raise InputError(f"there is no checkpoint at {path}. A run that finishes removes its checkpoint.")
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.comment != _listing(archive) or archive.testzip():
                raise ValueError("it does not match its checksums")
            document = json.loads(archive.read(_HEADER))
            if document["format"] > FORMAT:
                raise InputError(f"{path} has format {document['format']}, from a newer version. Upgrade coalescence.")
            jobs: dict[int, Saved] = {}
            for filename in set(archive.namelist()) - {_HEADER}:
                number, part, name = filename.removesuffix(".npy").split("/")
                with archive.open(filename) as member:
                    array = np.lib.format.read_array(member, allow_pickle=False)
                jobs.setdefault(int(number), {}).setdefault(part, {})[name] = _aligned(array)
            return Header.model_validate(document), jobs
    except (InputError, MemoryError):
        raise
    except Exception as error:  # damage can surface as almost anything
        raise InputError(
            f"{path} is damaged, or is not a checkpoint: {str(error).partition(chr(10))[0]}.\n"
            "Restore it from a copy, or start the run again with --force."
        ) from None


def _aligned(array: Any) -> Any:
    """The .npy format forgets that records were aligned, and kernels would be compiled again for that."""
    if not array.dtype.names:
        return array
    fields = [(name, array.dtype[name]) for name in array.dtype.names]
    return array.astype(np.dtype(fields, align=True))
