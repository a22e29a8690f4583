"""Finding a log's parts, and checking that they make one whole run."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np

from coalescence.errors import InputError
from coalescence.events.log.manifest import NAME, SCOPES, LoggedResult, Manifest, Scope, TableName, read_manifest
from coalescence.events.log.segments import fault_in, read_records, read_segment
from coalescence.events.records import Detail
from coalescence.events.table import Table
from coalescence.kernels.jit import Records

MOST_LISTED = 8


@dataclass(frozen=True)
class ResultPart:
    """What one part holds of one result. Only sound segments are listed."""

    folder: Path
    manifest: Manifest
    entry: LoggedResult

    def _paths(self, table: TableName) -> list[Path]:
        return [self.folder / segment.file for segment in self.entry.segments if segment.table == table]

    def records(self, table: TableName, dtype: np.dtype[np.void]) -> Iterator[Records]:
        for path in self._paths(table):
            yield from read_records(path, dtype)

    def tables(self, table: TableName) -> list[Table]:
        return [read_segment(path) for path in self._paths(table)]


def _part_folders(paths: Iterable[Path]) -> list[Path]:
    """The folders of all parts that some paths name. A path may be a log, a part, or a file in a part."""
    folders = set()
    for path in paths:
        if not path.exists():
            raise InputError(f"there is no log at {path}. Give the folder that the run's --log named.")
        folder = path if path.is_dir() else path.parent
        if (folder / NAME).exists() or any(folder.glob("events-*.parquet")):
            folders.add(folder)
        elif path.is_dir():
            folders.update(part for part in path.iterdir() if (part / NAME).exists() or part.match("part-[0-9]*"))
    once_each = {folder.resolve(): folder for folder in folders}
    return sorted(once_each.values())


def spans(numbers: list[int]) -> str:
    """Ascending numbers in the form that a scheduler takes, such as 1,4-6."""
    # Consecutive numbers all lie the same amount above their positions.
    texts = []
    for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]):
        first, *others = (number for _, number in run)
        texts.append(f"{first}-{others[-1]}" if others else str(first))
    return ",".join(texts)


class Log:
    """The parts of one run's log, and the `faults` that keep them from being whole."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self.faults: list[str] = []
        self.parts: dict[int, tuple[Path, Manifest]] = {}
        for folder in _part_folders(paths):
            try:
                manifest = read_manifest(folder)
            except InputError as error:
                self.faults.append(str(error).rstrip("."))
            else:
                self._admit(folder, manifest)
        if not self.parts:
            raise InputError("; ".join(self.faults) + "." if self.faults else f"found no {NAME}: this is not a log.")

        # The log as a whole holds only what all its parts hold.
        manifests = [manifest for _, manifest in self.parts.values()]
        self.run = manifests[0].run
        self.count = manifests[0].parts
        self.scope: Scope = min((manifest.scope for manifest in manifests), key=list(SCOPES).index)
        all_events = all(manifest.all_events for manifest in manifests)
        self.detail = SCOPES[self.scope] | Detail(events=all_events)
        self.batched = manifests[0].is_batch

        # Parts that are missing or unfinished must be run again.
        parts = "batches" if self.batched else "parts, of ranks"
        self.rerun = {part for part in range(self.count) if part not in self.parts}
        if self.rerun:
            self.faults.append(f"missing {parts}: {spans(sorted(self.rerun))}")
        unfinished = sorted(part for part, (_, manifest) in self.parts.items() if not manifest.complete)
        if unfinished:
            self.faults.append(f"unfinished batches: {spans(unfinished)}" if self.batched else "the run is unfinished")
            self.rerun.update(unfinished)

    def _admit(self, folder: Path, manifest: Manifest) -> None:
        """Add a part, which must be of the same run. Of two copies, a finished one is kept."""
        other_folder, other = next(iter(self.parts.values()), (folder, manifest))
        is_same_run = (other.run.identity, other.run.edition) == (manifest.run.identity, manifest.run.edition)
        if not is_same_run or other.parts != manifest.parts:
            raise InputError(
                f"{other_folder} and {folder} are logs of different runs: {_difference(other, manifest)}.\n"
                "Replay one run at a time."
            )
        _, earlier_copy = self.parts.get(manifest.part, (folder, None))
        if not (earlier_copy and earlier_copy.complete):
            self.parts[manifest.part] = folder, manifest

    def verify(self, pool: Executor) -> None:
        """Note the segments that are not sound, and forget them."""
        for part, (folder, manifest) in self.parts.items():
            for result in manifest.results:
                faults = list(pool.map(partial(fault_in, folder), result.segments))
                result.segments = [segment for segment, fault in zip(result.segments, faults, strict=True) if not fault]
                if any(faults):
                    result.complete = False
                    self.faults.extend(filter(None, faults))
                    self.rerun.add(part)

    def complaint(self) -> str:
        """The message for a log that is not whole: its faults, and the remedy."""
        listed = self.faults[:MOST_LISTED]
        if len(self.faults) > MOST_LISTED:
            listed.append(f"and {len(self.faults) - MOST_LISTED:,} more faults")
        remedy = "Run or resume the simulation again"
        if self.batched and self.rerun:
            remedy = f"Resubmit these batch indices: {spans(sorted(self.rerun))} (as --batch INDEX/{self.count})"
        return "the log is incomplete:\n  " + "\n  ".join(listed) + f"\n{remedy}"

    def results(self) -> dict[tuple[int, float, float], list[ResultPart]]:
        """The parts of each result, by seed, speciation rate and sample time."""
        shares: dict[tuple[int, float, float], list[ResultPart]] = {}
        for _, (folder, manifest) in sorted(self.parts.items()):
            for entry in manifest.results:
                shares.setdefault(entry.key, []).append(ResultPart(folder, manifest, entry))
        return dict(sorted(shares.items()))


def _difference(one: Manifest, other: Manifest) -> str:
    """How the runs of two manifests differ, in words."""
    if one.parts != other.parts:
        return f"one has {one.parts} parts and the other {other.parts}"
    for key in ("seed", "speciation", "replicates"):
        if one.run.config[key] != other.run.config[key]:
            return f"{key} is {one.run.config[key]} in one and {other.run.config[key]} in the other"
    if one.run.edition != other.run.edition:
        return f"one is of edition {one.run.edition} and the other of edition {other.run.edition}"
    if one.run.provenance["maps"] != other.run.provenance["maps"]:
        return "their maps differ"
    return "their models, algorithms or splits differ"
