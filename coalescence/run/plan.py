"""A config, understood: its model, its algorithm and how its work is shared. Nothing is run or written yet."""

import functools
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from coalescence.algorithms.cost.work import Workload, work_of
from coalescence.algorithms.multiscale.size import was_wrong_in_0_3
from coalescence.algorithms.traits import Traits
from coalescence.backends.batches import share_of
from coalescence.backends.cuda.devices import select_device
from coalescence.config.schema import FOR_MONOLITHIC, Config
from coalescence.config.uncertain import files_among
from coalescence.events.log.manifest import SCOPES, ResultKey, Scope, detail_to_log, scope_for
from coalescence.events.records import Detail
from coalescence.maps.ledger import Ledger
from coalescence.model.model import Model
from coalescence.model.sampling.sample import Sample
from coalescence.reporters.protocol import Frame, Reporter, ReporterGroup, Run, Settings, detail_for, json_ready
from coalescence.run.jobs.sharing import Sharing
from coalescence.run.results.inputs import files_named_in, provenance_of, without_outputs
from coalescence.run.results.output import OutputFolder


@dataclass
class Plan:
    """Everything that is settled about a run before it starts."""

    name: str  # of the default output folder
    config: Config
    model: Model
    algorithm: str  # as the summary names it
    traits: Traits  # of the algorithm that traces lineages back
    reason: str  # for that algorithm
    sharing: Sharing
    reporters: list[Reporter]  # those that the user asked for
    ledger: Ledger
    config_files: list[Path] = field(default_factory=list)
    drawn: dict[str, Any] | None = None  # the values of a replicate that draws them
    notes: list[str] = field(default_factory=list)  # on the fit that its values are from

    @property
    def batch(self) -> tuple[int, int]:
        """This process's batch, counting from 0, and the number of batches."""
        part, parts = (self.config.algorithm.batch or "0/1").split("/")
        return int(part), int(parts)

    @property
    def live_reporters(self) -> list[Reporter]:
        """The reporters that hear the run as it goes. A batch has none, since they run when its log is replayed."""
        return [] if self.config.algorithm.batch else self.reporters

    @property
    def threads(self) -> int:
        return self.config.algorithm.threads or self.sharing.team.cores

    @functools.cached_property
    def samples(self) -> dict[float, Sample]:
        """This batch's share of the sample at each time."""
        split = self.config.algorithm.parallelism
        return {time: share_of(sample, split, *self.batch) for time, sample in self.model.samples.items()}

    @functools.cached_property
    def work(self) -> Workload:
        return work_of(self.model, next(iter(self.model.samples.values())))

    @functools.cached_property
    def settings(self) -> dict[str, Any]:
        """The config as plain values, as reporters and the summary get it."""
        return self.config.plain()

    @functools.cached_property
    def frame(self) -> Frame:
        """Where the map lies, for reporters that write maps."""
        place = self.model.georeference
        transform = list(place.transform) if place else None
        crs = place.crs.to_wkt() if place and place.crs else None
        plots = self.model.plots.plain() if self.model.plots else None
        return Frame(self.model.grid.width, self.model.grid.height, transform, crs, self.model.cell_size, plots)

    @functools.cached_property
    def observed(self) -> dict[str, Any] | None:
        """The reports that the census would have had as a simulation."""
        if not self.model.census:
            return None
        from coalescence.analysis.measures.plots import census_reports

        reports: dict[str, Any] = json_ready(census_reports(self.model))
        return reports

    @functools.cached_property
    def provenance(self) -> dict[str, Any]:
        """The versions and the checksums that the summary records."""
        provenance = provenance_of(self.ledger) | {"streams": self.config.edition, "maps": self.model.checksums}
        if self.sharing.strategy in FOR_MONOLITHIC:  # only then do these change the result
            provenance |= {"parallelism": self.sharing.strategy, "ranks": self.sharing.team.size}
        if not self.traits.exact:
            provenance |= {"approximate": True, "resolution": self.config.algorithm.resolution or 1.0}
        return provenance

    @property
    def was_wrong_in_0_3(self) -> bool:
        """Whether version 0.3's results for this model have since been corrected."""
        return self.traits.coarsens and was_wrong_in_0_3(self.model)

    @property
    def log_scope(self) -> Scope | None:
        """What the log holds, or None without a log.

        By default that is the community, and all that the reporters read.
        """
        if not self.config.log:
            return None
        return self.config.log.events or scope_for(detail_for(self.reporters) | SCOPES["community"])

    @functools.cached_property
    def detail(self) -> Detail:
        """What the algorithm must record, for the reporters and the log together."""
        detail = detail_for(self.live_reporters)
        if self.log_scope:
            follows_places = self.traits.follows_places(self.sharing.strategy)
            detail |= detail_to_log(self.log_scope, self.batch[1], follows_places=follows_places)
        return detail

    def start_reporters(self, key: ResultKey, individuals: int, output: OutputFolder) -> ReporterGroup:
        """New reporters for one result, which write into that result's folder."""
        path = functools.partial(output.path, output.subfolder(*key))
        return ReporterGroup(self.live_reporters, Run(*key, individuals, Settings(self.settings), self.frame, path))

    def take_gpu(self) -> None:
        """Select this process's GPU, if the algorithm runs on one."""
        if self.traits.on_gpu:
            select_device(self.config.algorithm.device, self.sharing.team)

    def inputs(self) -> list[Path]:
        """Every file of the user's that the run reads or names."""
        return self.whole_ledger.files()

    @functools.cached_property
    def whole_ledger(self) -> Ledger:
        """The ledger with the files that are named and not read, which matter only if something is to be deleted."""
        reporters = [(reporter.kind, reporter.options) for reporter in self.reporters]
        self.ledger.named |= set(files_among(self.config.uncertain))
        self.ledger.named |= files_named_in(self.config_files, without_outputs(self.config), reporters)
        return self.ledger
