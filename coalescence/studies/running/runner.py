"""The one runner: it runs a study's jobs on threads, ranks, a batch or an executor, and keeps their results."""

import contextlib
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from coalescence.backends.arrays import record_array, scheduled_batch
from coalescence.backends.strategies import REPLICATES
from coalescence.backends.threads import Threads
from coalescence.config.schema import CheckpointConfig, Config
from coalescence.errors import InputError, say
from coalescence.maps.ledger import Ledger, file_digest
from coalescence.run.checkpoints.stopping import Alarm
from coalescence.run.jobs.driver import ActiveJob, Driver, JobList, Listener, Progress
from coalescence.run.jobs.on_ranks import sharing_for
from coalescence.run.results.output import JOURNALS
from coalescence.run.summary import Result
from coalescence.studies.running.executors import Delivery, Errand, deliveries, wake
from coalescence.studies.running.folder import (
    WHOLE,
    FolderKind,
    RunFolder,
    StudyFolder,
    StudyIdentity,
    default_folder,
    seed_or_random,
)
from coalescence.studies.running.jobs import Job, JobResult, Jobs, PreparedRun, Preparer
from coalescence.studies.running.journals import Answer, Combined, Entries, InMemory, Journal
from coalescence.studies.running.study import Study
from coalescence.version import VERSION


class Stopped(Exception):
    """A study that runs in stages was told to stop before its last."""


class _OnThreads:
    """A study's jobs, as the driver sees them. Each run is prepared when its first job starts."""

    def __init__(self, runner: "Runner", jobs: Jobs, side_by_side: int) -> None:
        self.runner = runner
        self.jobs = jobs
        self.side_by_side = side_by_side
        self.count = jobs.job_count
        self.started: dict[int, tuple[Job, PreparedRun]] = {}

    def start(self, number: int, workers: Threads) -> ActiveJob:
        job = self.jobs.job(number)
        prepared = self.runner.preparer.prepared(job.recipe)
        self.started[number] = job, prepared
        active = prepared.start(job.number, workers, self.runner.journal.home / job.folder)
        active.number = number  # it has no log, which would go by its number within the run
        return active

    def remaining_in(self, unstarted: int) -> int:
        return unstarted * self.jobs.remaining_in_a_job

    def finish(self, active: ActiveJob) -> None:
        job, prepared = self.started.pop(active.number)
        result = prepared.result_of(active, self.runner.journal.home / job.folder)
        self.runner.keep(active.number, job, result, prepared.description)
        active.results = []  # the journal has them


class Runner:
    """Runs a study's jobs in one process. As a context, it releases the study's folder at its end."""

    def __init__(self, study: Study, config: Config, kind: FolderKind) -> None:
        """Prepare to run a study. `config` is any of its configs, for the keys that all its runs share."""
        self.study = study
        self.team = study.team
        self.call = study.call
        self.config = config
        self.kind = kind
        self.threads = config.algorithm.threads or self.team.cores
        self.batch = self._batch()
        self.preparer = Preparer()
        self.journal: Journal = InMemory()  # unless a folder is claimed
        self.digests: dict[str, str] = {}  # of the study's files, by path
        self.described: set[int] = set()  # the runs that this process's journal has the description of
        self.alarm = Alarm(config.checkpoint or CheckpointConfig.model_construct(), self.call.started)
        self.cleaning_up = contextlib.ExitStack()
        if self.call.executor is not None:
            if self.team.size > 1:
                raise InputError("executor: the work is shared among MPI ranks already. Use only one of the two.")
            wake(self.call.executor)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *details: object) -> None:
        self.cleaning_up.close()
        if error and self.team.leads and isinstance(self.journal, StudyFolder):
            self.journal.give_back_if_empty()
        self.journal.release()

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.call.started

    def _batch(self) -> str:
        """This process's batch, as "I/N"."""
        batch = self.config.algorithm.batch
        if not batch:
            return WHOLE
        if self.team.size > 1:
            raise InputError("algorithm.batch: a batch is one process. Remove the key, or run without a launcher.")
        if not self.config.output:
            raise InputError(
                f"output: all the batches of a {self.kind.noun} need the same folder. "
                f"Give it, as with --output {self.study.command}."
            )
        if self.call.force:
            raise InputError("--force would delete the other batches' results. To start again, remove the folder.")
        return scheduled_batch(folder=self.config.output / JOURNALS, batch=batch)

    def share_of(self, count: int) -> range:
        """The jobs among so many that fall to this rank or batch."""
        if self.batch == WHOLE:
            return range(self.team.rank, count, self.team.size)
        part, parts = map(int, self.batch.split("/"))
        return range(part, count, parts)

    def begin(self, digest: Callable[[], str], seed: int | None, ledger: Ledger) -> int:
        """Claim the study's folder, if it is to have one. Returns the seed: the given one, or that which it began with.

        `digest` gives a hash of all that makes it the same as a study that was begun before.
        """
        self.digests = {str(file): file_digest(file) for files in ledger.read.values() for file in files}
        if not self.call.writes:
            return self.team.lead(lambda: seed_or_random(seed))
        folder, its_seed = self.team.lead(lambda: self._claim(StudyIdentity(digest(), self.digests, seed), ledger))
        if not self.team.leads:
            self.journal = StudyFolder(folder, self.kind)
        if self.batch != WHOLE:
            record_array(folder / JOURNALS, self.batch)
        return its_seed

    def _claim(self, identity: StudyIdentity, ledger: Ledger) -> tuple[Path, int]:
        folder = self.config.output or default_folder(self.study.name, self.kind, identity)
        self.journal = claimed = StudyFolder(folder, self.kind)
        return folder, claimed.claim(identity, self.batch, force=self.call.force, ledger=ledger)

    def concludes(self, task: str) -> bool:
        """Whether this process should go on after its share of a task.

        Of several batches, only the last to finish does.
        """
        if self.batch == WHOLE:
            return True
        assert isinstance(self.journal, StudyFolder)
        is_last = self.journal.is_last_batch(self.batch, task)
        if is_last:
            self.batch = WHOLE
        return is_last

    def finished(self) -> Entries:
        """The jobs that any process has finished, by now or in an earlier call."""
        return self.team.lead(self.journal.finished)

    def run(self, jobs: Jobs, numbers: range, done: set[int], side_by_side: int, progress: Listener | None) -> bool:
        """Run the jobs with these numbers that are not `done`. Returns False if it was told to stop first."""
        if self.call.executor is not None:
            is_through = self._run_on_executor(jobs, numbers, done, progress)
        else:
            on_threads = _OnThreads(self, jobs, side_by_side)
            driver = Driver(on_threads, numbers, {number: [] for number in done}, self.threads)
            driver.on_finish = on_threads.finish
            is_through = self._drive(driver, progress)
        self.journal.pool(self.team)
        return is_through

    def _drive(self, driver: Driver, progress: Listener | None) -> bool:
        driver.listener = progress if self.team.leads else None
        try:
            with self.team.together():
                return sharing_for(self.team, REPLICATES).drive(driver, lambda: self.alarm.must_stop, math.inf)
        finally:
            driver.close()

    def _run_on_executor(self, jobs: Jobs, numbers: range, done: set[int], progress: Listener | None) -> bool:
        """Hand the jobs that are not done to the user's executor. Returns whether all have come back."""

        def errand_for(number: int) -> Errand:
            return Errand(jobs.job(number), self.config.algorithm.threads or 1, self.digests)

        assert self.call.executor
        waiting = [number for number in numbers if number not in done]
        left = len(waiting)
        news = deliveries(self.call.executor, waiting, errand_for, lambda: self.alarm.must_stop)
        with contextlib.closing(news):
            for finished in news:
                if finished:
                    self._receive(*finished)
                    left -= 1
                elif progress:
                    progress(Progress((len(numbers) - left) / jobs.job_count, left * jobs.remaining_in_a_job, 0))
        return not left

    def _receive(self, number: int, job: Job, delivery: Delivery) -> None:
        """Take a job from an executor's worker: say its messages, write its files, and keep its result."""
        for message in delivery.messages:
            say(message)
        folder = RunFolder(self.journal.home / job.folder, {})
        files = []
        for name, contents in delivery.contents.items():
            files.append(folder.path("", name))
            files[-1].write_bytes(contents)
        self.keep(number, job, delivery.result._replace(files=files), lambda: delivery.description)

    def keep(self, number: int, job: Job, result: JobResult, description: Callable[[], dict[str, Any]]) -> None:
        """Add a finished job to the journal."""
        sizes = {path.relative_to(self.journal.home).as_posix(): path.stat().st_size for path in result.files}
        entry = {"job": number, "run": job.run, "results": result.results, "files": sizes, "version": VERSION}
        # A job whose files are lost is forgotten, so the others cannot rely on its description.
        may_be_forgotten = bool(self.journal.output and (sizes or result.arrays))
        if job.run not in self.described or may_be_forgotten:
            entry |= description()
        self.described.add(job.run)
        self.journal.add(entry, {(job.folder / name).as_posix(): arrays for name, arrays in result.arrays.items()})

    def run_briefly(self, jobs: JobList) -> list[Result]:
        """Run a few jobs that are not worth a journal, on this team's own threads. It may raise `Stopped`."""
        driver = Driver(jobs, range(self.team.rank, jobs.count, self.team.size), {}, self.threads)
        if not self._drive(driver, None):
            raise Stopped
        finished = {number: results for share in self.team.share(driver.finished) for number, results in share.items()}
        return [result for number in sorted(finished) for result in finished[number]]

    def publish(self, combine: Callable[[Entries], Combined[Answer]]) -> Answer:
        """Combine the finished jobs, write the files if there is a folder, and give every rank the answer."""
        return self.team.lead(lambda: self.journal.publish(combine))

    def was_interrupted(self) -> bool:
        """Whether Ctrl-C reached any rank."""
        return any(self.team.share(self.alarm.interrupted))
