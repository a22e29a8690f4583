"""The logs that a run writes: which there are, what identifies them, and which parts are this process's."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from coalescence.config.schema import FOR_MONOLITHIC
from coalescence.events.log.manifest import SCOPES, LoggedRun, Manifest, ResultKey, Scope, digest_of, logs_all_events
from coalescence.reporters.protocol import detail_for
from coalescence.run.plan import Plan

if TYPE_CHECKING:  # it loads pyarrow, which most runs do without
    from coalescence.events.log.writer import LogWriter, ResultLog

# The keys that say where a map is, rather than what it holds, and those that change no result.
# The edition is added apart, as it was before configs had one.
_MAP_KEYS = {"habitat", "surroundings", "fecundity", "mask", "file", "band", "weights", "extent", "plots", "observed"}
_MAP_KEYS |= {"lines"}
_RUNNING_KEYS = {"output", "log", "checkpoint", "reporters", "threads", "batch", "forward", "edition"}
_RUNNING_KEYS |= {"compare", "futures"}


def _without(data: Any, keys: set[str]) -> Any:
    """Nested data without these keys, at any depth."""
    if isinstance(data, dict):
        return {key: _without(value, keys) for key, value in data.items() if key not in keys}
    return [_without(item, keys) for item in data] if isinstance(data, list) else data


def _identity(plan: Plan) -> str:
    """A digest of all that decides a run's results. It is the same for all the parts of one run."""
    algorithm = plan.config.algorithm
    checksums = plan.model.checksums
    parts = plan.batch[1]
    ignored = _RUNNING_KEYS | _MAP_KEYS
    if "scenario.turnover" in checksums:  # these two may be either numbers or maps
        ignored.add("turnover")
    if "sample.fraction" in checksums:
        ignored.add("fraction")
    model = _without(plan.settings, ignored)
    kind = plan.traits.results_name  # the batches of a GPU and of a CPU may be mixed
    is_split_by_individuals = parts > 1 and algorithm.parallelism == "individuals"
    model["algorithm"] = kind, parts, is_split_by_individuals
    if plan.traits.coarsens:
        model["resolution"] = algorithm.resolution or 1.0
    if plan.sharing.strategy in FOR_MONOLITHIC:
        model["ranks"] = plan.sharing.strategy, plan.sharing.team.size, algorithm.delta_sync
    return digest_of([model, checksums, plan.config.edition])


def _manifest(plan: Plan, scope: Scope, *, all_events: bool) -> Manifest:
    """The manifest with which this process's part of a log starts."""
    run = LoggedRun(
        identity=_identity(plan),
        algorithm=plan.algorithm,
        config=plan.settings,
        provenance=plan.provenance,
        frame={key: value for key, value in vars(plan.frame).items() if value or key != "plots"},
    )
    return Manifest(run=run, part=plan.batch[0], parts=plan.batch[1], scope=scope, all_events=all_events)


class RunLogs:
    """The logs of a run.

    One is the user's. A run with a checkpoint may have a `spare` one too, from which its reporters hear the past again
    when it resumes.
    """

    def __init__(self, plan: Plan, checkpoint: Path | None, saved: list[list[Manifest]]) -> None:
        self.sharing = plan.sharing
        heard = detail_for(plan.live_reporters)
        scope = plan.log_scope
        logs = []
        if plan.config.log and scope:
            all_events = logs_all_events(scope, plan.batch[1])
            logs.append((plan.config.log.directory, _manifest(plan, scope, all_events=all_events)))

        # After a resume, reporters must hear the earlier events again. If the user's log lacks them, a spare has them.
        self.spare: Path | None = None
        served = scope and (SCOPES[scope].events or not heard.events)
        if checkpoint and (heard.events or heard.speciations) and not served:
            self.spare = checkpoint.with_name(f"{checkpoint.name}.events")
            logs.append((self.spare, _manifest(plan, "speciation", all_events=heard.events)))

        self.by_log = [self._writers(*log, saved[number] if saved else []) for number, log in enumerate(logs)]
        self.writers = [writer for writers in self.by_log for writer in writers]

    def _writers(self, folder: Path, fresh: Manifest, saved: list[Manifest]) -> list[LogWriter]:
        """The writers of this rank's own part, and then of any ranks that are no longer there."""
        from coalescence.events.log.writer import LogWriter

        team = self.sharing.team
        first = saved[0] if saved else fresh
        if fresh.is_batch:
            return [LogWriter(folder, first)]
        count = max(len(saved), team.size)
        writers: list[LogWriter] = []
        for part in range(team.rank, count, team.size):
            results = saved[part].results if part < len(saved) else []
            manifest = first.model_copy(update={"part": part, "parts": count, "results": results})
            # One writer takes over the results that the other parts had begun.
            if self.sharing.holds_results and not writers:
                others = saved[:part] + saved[part + 1 :]
            else:
                others = []
            writers.append(LogWriter(folder, manifest, [other.model_copy(deep=True) for other in others]))
        return writers

    def of_result(self, key: ResultKey, individuals: int, number: int) -> list[ResultLog]:
        """This rank's part of each log, for one result."""
        return [writer.result(key, individuals, number) for writer, *_ in self.by_log]

    def all_parts(self) -> list[list[Manifest]]:
        """The manifests of all ranks, for each log. Only rank 0 gets them."""
        ranks = self.sharing.team.in_turn([[writer.manifest for writer in writers] for writers in self.by_log])
        logs = []
        for by_rank in zip(*ranks, strict=True):
            manifests = [manifest for of_rank in by_rank for manifest in of_rank]
            logs.append(sorted(manifests, key=lambda manifest: manifest.part))
        return logs
