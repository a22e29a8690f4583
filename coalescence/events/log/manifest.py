"""What a part of a log holds, and which run it belongs to."""

import contextlib
import hashlib
import json
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from coalescence.config.schema import MAX_BATCHES
from coalescence.errors import InputError
from coalescence.events.records import Detail
from coalescence.files import replacing

FORMAT = 1
NAME = "manifest.json"

Scope = Literal["speciation", "community", "genealogy", "all"]
ResultKey = tuple[int, float, float]  # seed, speciation rate and sample time
TableName = Literal["events", "community", "individuals", "coalescences"]

SCOPES: dict[Scope, Detail] = {
    "speciation": Detail(speciations=True),
    "community": Detail(speciations=True, community=True),
    "genealogy": Detail(speciations=True, community=True, genealogy=True),
    "all": Detail(speciations=True, community=True, genealogy=True, events=True),
}


def scope_for(detail: Detail) -> Scope:
    """The smallest scope of log that holds this detail."""
    return next(scope for scope, held in SCOPES.items() if held.covers(detail))


def logs_all_events(scope: Scope, batches: int) -> bool:
    # A batch cannot see its coalescences with other batches, so replay needs all events to find them.
    return scope == "all" or (scope == "genealogy" and batches > 1)


def detail_to_log(scope: Scope, batches: int, *, follows_places: bool) -> Detail:
    """What a run must produce to write a log. If its events follow the places, the coalescences follow from them."""
    held = SCOPES[scope]
    all_events = logs_all_events(scope, batches)
    rebuilt = all_events and follows_places
    genealogy = held.genealogy and not rebuilt
    return Detail(speciations=True, community=held.community, genealogy=genealogy, events=all_events)


class Entry(BaseModel):
    model_config = ConfigDict(defer_build=True)


class Segment(Entry):
    file: Annotated[str, Field(pattern=r"^[\w-]+\.parquet$")]  # never a way out of the folder
    table: TableName
    rows: int
    bytes: int
    sha256: str


class LoggedResult(Entry):
    """One result's segments in a part of a log."""

    seed: int
    speciation: float
    time: float
    individuals: int  # in this part
    complete: bool = False
    segments: list[Segment] = Field(default_factory=list)

    @property
    def key(self) -> ResultKey:
        return self.seed, self.speciation, self.time


class LoggedRun(Entry):
    """All that replay needs to know of the model, so that it needs no maps."""

    identity: str
    algorithm: str
    config: dict[str, Any]
    provenance: dict[str, Any]
    frame: dict[str, Any]

    @model_validator(mode="after")
    def _usable(self) -> Self:
        has_config = {"algorithm", "sample", "seed", "speciation", "replicates"} <= self.config.keys()
        has_provenance = {"streams", "maps"} <= self.provenance.keys()
        if not (has_config and has_provenance):
            raise ValueError("its record of the run is not whole")
        return self

    @property
    def edition(self) -> str:
        """The run's edition, which logs of every version have as the version of their random streams."""
        return str(self.provenance["streams"])


class Manifest(Entry):
    """The contents of one part's manifest.json."""

    model_config = ConfigDict(populate_by_name=True)

    format: int = FORMAT
    run: LoggedRun
    part: Annotated[int, Field(ge=0, lt=MAX_BATCHES)]
    parts: Annotated[int, Field(ge=1, le=MAX_BATCHES)]
    scope: Annotated[Scope, Field(alias="level")]  # as the format names it
    all_events: bool  # or only speciations
    complete: bool = False
    results: list[LoggedResult] = Field(default_factory=list)

    @property
    def segments(self) -> list[Segment]:
        return [segment for result in self.results for segment in result.segments]

    @property
    def is_batch(self) -> bool:
        return "batch" in self.run.config["algorithm"]


def part_folder(directory: Path, part: int) -> Path:
    return directory / f"part-{part:05d}"


def digest_of(data: Any) -> str:
    """A checksum of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()


def write_manifest(folder: Path, manifest: Manifest) -> None:
    data = manifest.model_dump(mode="json", by_alias=True)
    with replacing(folder / NAME) as file:
        file.write(json.dumps(data | {"sha256": digest_of(data)}, indent=1).encode())


def read_manifest(folder: Path) -> Manifest:
    """Read and check the manifest of one part of a log."""
    path = folder / NAME
    try:
        data = json.loads(path.read_bytes())
        if data["format"] > FORMAT:
            raise InputError(f"{path} has format {data['format']}, from a newer version. Upgrade coalescence.")
        if data.pop("sha256") != digest_of(data):
            raise ValueError("it does not match its checksum")
        return Manifest.model_validate(data)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RecursionError, ValidationError) as error:
        reason = error.strerror if isinstance(error, OSError) else str(error).splitlines()[0]
        raise InputError(f"{path} is missing or corrupt: {reason}.") from None


def batches_in(directory: Path) -> int | None:
    """The number of batches that the run in this folder was split into, or None if it holds no batch."""
    for path in directory.glob(f"part-*/{NAME}"):
        with contextlib.suppress(InputError):
            manifest = read_manifest(path.parent)
            return manifest.parts if manifest.is_batch else None
    return None


def is_finished(directory: Path, part: int) -> bool:
    with contextlib.suppress(InputError):
        return read_manifest(part_folder(directory, part)).complete
    return False
