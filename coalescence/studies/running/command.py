"""What the runner needs to know of the command that it runs."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from coalescence.backends.threads import Threads
from coalescence.config.schema import Config
from coalescence.events.records import Detail
from coalescence.run.jobs.driver import ActiveJob
from coalescence.run.plan import Plan
from coalescence.run.summary import Summary
from coalescence.studies.study import Study, Values

if TYPE_CHECKING:
    from coalescence.studies.running.combinations import Combinations


class PlannedRun(ABC):
    """One config, ready for its jobs to start. Each `folder` is that of this run."""

    plan: Plan

    @property
    def detail(self) -> Detail:
        """What the plan's algorithm will record."""
        return self.plan.detail

    @abstractmethod
    def side_by_side(self, threads: int) -> int:
        """How many of its jobs may run at once; 0 if they must run on the main thread."""

    @abstractmethod
    def start(self, number: int, workers: Threads, folder: Path) -> ActiveJob: ...

    @abstractmethod
    def files_of(self, job: ActiveJob, folder: Path) -> Iterable[Path]:
        """Those that a finished job has written."""


@dataclass(frozen=True)
class Finished:
    """All the jobs of a study that have finished, in any process."""

    combinations: "Combinations"
    entries: dict[int, dict[str, Any]]  # of the journals, by job
    seed: int
    folder: Path
    seconds: float


class Command(ABC):
    name: str

    def config(self, study: Study, values: Values) -> Config:
        return study.config(values)

    def files(self, config: Config) -> list[Path]:
        """Those that it reads."""
        return config.files()

    def identity(self, config: Config, study: Study) -> Any:
        """All that a config must share with the one that a folder was begun with, as plain values."""
        return [self.name, config.plain()]

    def jobs_in(self, config: Config) -> int:
        return config.replicates

    def remaining_in_a_job(self, config: Config) -> int:
        """What a job adds to the progress's `remaining` before it starts."""
        return 0

    @abstractmethod
    def planned(self, study: Study, config: Config) -> PlannedRun: ...

    @abstractmethod
    def publish(self, finished: Finished, drafts: Path) -> Summary:
        """Write all files but the summary's own to the `drafts`, from where they are moved into the folder."""
