"""A study's jobs, as the driver sees them."""

from typing import Any

from coalescence.backends.threads import Threads
from coalescence.run.jobs.driver import ActiveJob
from coalescence.studies.running.combinations import Combinations
from coalescence.studies.running.command import PlannedRun
from coalescence.studies.running.folder import StudyFolder


class StudyJobs:
    """Each run is planned when its first job starts, and each job is written to the journal when it ends."""

    def __init__(self, combinations: Combinations, folder: StudyFolder, seed: int, side_by_side: int) -> None:
        self.combinations = combinations
        self.folder = folder
        self.seed = seed
        self.side_by_side = side_by_side
        self.count = combinations.job_count
        self.active: dict[int, PlannedRun] = {}  # of each job that has started
        self.described: set[int] = set()  # the runs that this process's journal has the config of

    def start(self, number: int, workers: Threads) -> ActiveJob:
        run = self.combinations.run_of(number)
        planned = self.active[number] = self.combinations.planned(run, self.seed)
        folder = self.folder.folder / self.combinations.folder_of(run)
        job = planned.start(number - self.combinations.first_jobs[run], workers, folder)
        job.number = number  # it has no log, which would go by its number within the run
        return job

    def remaining_in(self, unstarted: int) -> int:
        return unstarted * self.combinations.command.remaining_in_a_job(self.combinations.configs[0])

    def keep(self, job: ActiveJob) -> None:
        run = self.combinations.run_of(job.number)
        planned = self.active.pop(job.number)
        home = self.folder.folder
        written = planned.files_of(job, home / self.combinations.folder_of(run))
        files = {path.relative_to(home).as_posix(): path.stat().st_size for path in written}
        results = [vars(result) for result in job.results]
        entry: dict[str, Any] = {"job": job.number, "run": run, "results": results, "files": files}
        # A job whose files are lost is forgotten, so the others cannot rely on its description.
        if run not in self.described or files:
            plan = planned.plan
            entry["algorithm"] = plan.algorithm
            entry["provenance"] = plan.provenance
            entry["config"] = plan.settings
            entry["observed"] = plan.observed
        self.described.add(run)
        self.folder.add(entry)
        job.results = []  # the journal has them
