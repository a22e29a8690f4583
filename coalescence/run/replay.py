"""Replay: a log's parts, merged, give reporters what one live run would have given them."""

import time
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from coalescence.algorithms.traits import traits_of
from coalescence.config.fields import resolve_path
from coalescence.config.load import read_table
from coalescence.config.schema import Metacommunity
from coalescence.config.sources import names_ron, naming_config, read_ron, source_text
from coalescence.errors import InputError, warn
from coalescence.events.ancestry import Ancestry, Genealogy, Occupancy, combine_individuals
from coalescence.events.community import combine_communities
from coalescence.events.log.manifest import scope_for
from coalescence.events.log.merge import Stream, merge, read_ahead
from coalescence.events.log.reader import Log, ResultPart
from coalescence.events.records import COALESCENCE, EVENT, pick
from coalescence.events.species import Tally, speciation_ids, species_ids
from coalescence.files import StrPath
from coalescence.maps.ledger import Ledger, changed_keys, recorded_paths, recording
from coalescence.reporters.loading import BUILT_IN, ReporterSource, built_in, load_reporters
from coalescence.reporters.protocol import Frame, Reporter, ReporterGroup, Run, Settings, detail_for
from coalescence.resources import usable_cores
from coalescence.run.jobs.driver import Listener, Progress
from coalescence.run.jobs.outcome import rebuilds_genealogy
from coalescence.run.planning.checks import check_every_event, warn_of_skipped_events, warn_of_unshared_species
from coalescence.run.results.inputs import files_named_in, without_outputs
from coalescence.run.results.output import OutputFolder
from coalescence.run.summary import Result, Summary


def replay(
    logs: StrPath | Iterable[StrPath],
    *,
    reporters: Iterable[ReporterSource] = (),
    config: StrPath | Mapping[str, Any] | None = None,
    output: StrPath | None = None,
    force: bool = False,
    allow_partial: bool = False,
    progress: Listener | None = None,
) -> Summary:
    """Give a logged run to reporters, as though they had heard it live.

    Only the reporters that are given here are run, and never those that the log names.

    Args:
        logs: The log's folder, any of the folders and files in it, or a RON config that names them.
        reporters: The reporters to run. Each is a kind such as "abundances", a dict, or a class.
        config: A TOML file or a dict whose `reporters` are run too.
        output: The folder to write to. Without one, a folder is made in `results/` only if there are files to write.
        force: Whether to replace what an earlier run wrote. The files that this one reads are never deleted.
        allow_partial: Whether to go on although parts of the log are missing or damaged.
        progress: A function that is called with the progress so far, several times a second.

    Returns:
        The run's summary, with the new reports.

    Raises:
        InputError: If the log is incomplete or damaged, mixes runs, or lacks what a reporter needs.
        ReporterError: If a reporter fails.

    Examples:
        >>> import coalescence
        >>> scenario = {"kind": "non-spatial", "area": [10, 10], "deme": 10}
        >>> config = {"edition": 4, "speciation": 0.01, "scenario": scenario}
        >>> _ = coalescence.simulate(config, seed=1, log="log")
        >>> summary = coalescence.replay("log", reporters=["abundances"])
        >>> len(summary.results[0].reports["abundances"]["abundances"])
        44
    """
    started = time.monotonic()
    logs = [logs] if isinstance(logs, str | Path) else list(logs)
    paths, converted = _located(logs)
    reporters = [*converted, *reporters]
    listed = read_table(config).get("reporters", []) if config else []
    with naming_config(config or {}), recording() as ledger:
        if not isinstance(listed, list):
            raise InputError("reporters: should be a list. In TOML, write [[reporters]] above each entry.")
        loaded = load_reporters([*listed, *reporters])
    log = Log(paths)
    _check_detail(log, loaded)
    _check_maps(log, loaded)
    pool = ThreadPoolExecutor(min(usable_cores(), 4))  # its threads end when it is let go
    log.verify(pool)
    if log.faults and not allow_partial:
        raise InputError(f"{log.complaint()}, or add --allow-partial to replay what is sound.")
    if log.faults:
        warn(f"{log.complaint()} for the whole result.")

    replayer = Replayer(log, loaded, pool, progress)
    if output:
        options = [(reporter.kind, reporter.options) for reporter in loaded]
        ledger.named |= {folder.absolute() for folder, _ in log.parts.values()} | recorded_paths(log.run.provenance)
        ledger.named |= files_named_in(logs, config, listed, options, without_outputs(log.run.config))
        replayer.output.claim(resolve_path(output), force=force, ledger=ledger)
        replayer.output.mark_disposable()
    provenance = _with_inputs(log.run.provenance, ledger)
    try:
        results = [replayer.result(*key, shares) for key, shares in log.results().items()]
    except BaseException:
        replayer.output.abandon()
        raise
    summary = Summary(
        log.run.algorithm,
        not log.faults,
        results,
        replayer.settings,
        provenance,
        output=replayer.output.folder,
        seconds=time.monotonic() - started,
    )
    replayer.output.publish(summary)
    return summary


def _with_inputs(provenance: dict[str, Any], ledger: Ledger) -> dict[str, Any]:
    """The run's provenance, with the files and the tables that the new reporters have read."""
    extended = dict(provenance)
    for part, entries in (("files", ledger.record()), ("tables", ledger.tables)):
        if entries:
            extended[part] = provenance.get(part, {}) | entries
    return extended


def _located(logs: list[StrPath]) -> tuple[list[Path], list[dict[str, Any]]]:
    """The logs' paths and, if they were named by a rustcoalescence config, its reporters."""
    if len(logs) != 1 or not names_ron(logs[0]):
        return list(map(Path, logs)), []
    from coalescence.config.formats.rustcoalescence import matching_logs

    converted = read_ron(logs[0], source_text(logs[0]))
    if converted.logs is None:
        raise InputError('a config for replay needs the field logs: ["folder/*/*"]. This one is for `simulate`.')
    return matching_logs(converted.logs), converted.table.get("reporters", [])


def reporters_served(logs: Iterable[Path]) -> list[str]:
    """The built-in reporters that a log has enough detail for."""
    detail = Log(logs).detail
    return [kind for kind in BUILT_IN if detail.covers(Reporter(kind, built_in(kind)).detail)]


def _check_detail(log: Log, reporters: list[Reporter]) -> None:
    """Refuse reporters that need more than the log holds."""
    for reporter in reporters:
        if not log.detail.covers(reporter.detail):
            raise InputError(
                f"reporter '{reporter.name}' needs more detail than this log has: it was written with "
                f'log.events = "{log.scope}".\nSimulate again with log.events = "{scope_for(reporter.detail)}".'
            )
    traits = traits_of(log.run.algorithm)
    check_every_event(reporters, traits, log.run.provenance.get("parallelism"))
    warn_of_unshared_species(reporters, traits, log.run.config)
    if detail_for(reporters).events:
        warn_of_skipped_events(traits, reporters)


def _check_maps(log: Log, reporters: list[Reporter]) -> None:
    """Refuse changed maps, for the reporters that go on tracing on the run's own landscape."""
    for reporter in reporters:
        if checksums_now := getattr(reporter.kind, "checksums_now", None):
            now = {"maps": checksums_now(log.run.config), "files": {}}
            if changed := changed_keys(log.run.provenance, now):
                raise InputError(
                    f"reporter '{reporter.name}' needs the run's maps, and {changed[0]} has changed since.\n"
                    "Restore it, or simulate again."
                )


class Replayer:
    """Feeds the results of a log to reporters, one result at a time."""

    def __init__(self, log: Log, reporters: list[Reporter], pool: Executor, progress: Listener | None) -> None:
        self.log = log
        self.reporters = reporters
        self.pool = pool
        self.progress = progress
        # The whole run's config, rather than that of whichever batch was read first.
        algorithm = {key: value for key, value in log.run.config["algorithm"].items() if key != "batch"}
        self.settings = log.run.config | {"algorithm": algorithm}
        metacommunity = self.settings.get("metacommunity")
        self.metacommunity = Metacommunity.model_validate(metacommunity) if metacommunity else None
        first_part, _ = next(iter(log.parts.values()))
        log_name = first_part.resolve().parent.name
        self.output = OutputFolder(log_name or "replay", self.settings)
        segments = (segment for _, manifest in log.parts.values() for segment in manifest.segments)
        self.total = sum(segment.rows for segment in segments if segment.table == "events")
        self.seen = self.finished = 0

    def _events(self, shares: list[ResultPart]) -> Stream:
        """The events of all a result's parts, merged in time order."""
        return merge([read_ahead(share.records("events", EVENT), self.pool) for share in shares])

    def result(self, seed: int, speciation: float, time: float, shares: list[ResultPart]) -> Result:
        """One result from the parts of a log, whose events the reporters hear on the way."""
        individuals = sum(share.entry.individuals for share in shares)
        path = partial(self.output.path, self.output.subfolder(seed, speciation, time))
        run = Run(seed, speciation, time, individuals, Settings(self.settings), Frame(**self.log.run.frame), path)
        group = ReporterGroup(self.reporters, run)
        tally = Tally(seed, self.metacommunity)
        for events in self._events(shares):
            tally.add(pick(events, events["speciation"]))
            group.add(events)
            self.seen += len(events)
            if self.progress:
                self.progress(Progress(self.seen / self.total, self.total - self.seen, self.finished))
        group.tell("on_progress", 0)

        if group.detail.community:
            tables = [table for share in shares for table in share.tables("community")]
        else:
            tables = []
        # Unlike batches, ranks hand lineages to each other, so no part of theirs stands alone.
        parts_are_usable = self.log.batched or self.log.count == 1 or not self.log.faults
        whole = [share for share in shares if share.entry.complete and parts_are_usable]
        genealogy = self._genealogy(seed, whole) if group.detail.genealogy else None
        community = combine_communities(tables) if tables else None
        reports = self.output.settled(group.finish(community, genealogy))
        self.finished += 1
        return Result(seed, speciation, time, individuals, tally.richness, tally.fingerprint, reports)

    def _genealogy(self, seed: int, shares: list[ResultPart]) -> Genealogy | None:
        """The genealogy of a result's whole parts. It takes a pass of its own, which leaves out any part with a gap."""
        tables = [table for share in shares for table in share.tables("individuals")]
        if not tables:
            return None
        ancestry = Ancestry(combine_individuals(tables), genealogy=True)
        if rebuilds_genealogy(shares[0].manifest):
            occupancy = Occupancy(ancestry.individuals)
        else:
            occupancy = None
        for events in self._events(shares):
            ancestry.add_speciations(pick(events, events["speciation"]))
            if occupancy:
                ancestry.add_coalescences(occupancy.coalescences(events))
        for coalescences in (piece for share in shares for piece in share.records("coalescences", COALESCENCE)):
            ancestry.add_coalescences(coalescences)
        of_speciations = speciation_ids(seed, ancestry.speciations())
        return ancestry.genealogy(species_ids(seed, self.metacommunity, of_speciations))
