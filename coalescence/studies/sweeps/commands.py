"""`simulate` and `forward`, as a sweep runs them."""

import functools
from pathlib import Path
from typing import Any

from coalescence.backends.threads import Threads
from coalescence.config.schema import Config
from coalescence.run.drawing.draws import draws_of
from coalescence.run.jobs.backward import backward_jobs, side_by_side
from coalescence.run.jobs.driver import ActiveJob
from coalescence.run.memory import check_memory, jobs_that_fit, memory_per_job
from coalescence.run.planning.planner import Request, plan_for
from coalescence.run.results.csv_tables import write_tables
from coalescence.run.results.logs import RunLogs
from coalescence.run.summary import Summary, SweptLaterResult, SweptResult, subfolder_for
from coalescence.studies.running.command import Command, Finished
from coalescence.studies.running.folder import RunFolder, files_in, write_summary
from coalescence.studies.running.jobs import JobResult, PreparedRun
from coalescence.studies.running.journals import Combined
from coalescence.studies.running.study import Study
from coalescence.studies.sweeps.summary import summary_of


class _WithPlainResults(PreparedRun):
    """A run whose jobs give only their results, and any files of their reporters."""

    def result_of(self, job: ActiveJob, folder: Path) -> JobResult:
        with_files = job.results if self.plan.reporters else []
        subfolders = [folder / subfolder_for(self.plan.settings, *result.key) for result in with_files]
        return JobResult([vars(result) for result in job.results], {}, files_in(subfolders))


class PreparedBackward(_WithPlainResults):
    """One combination of a sweep of `simulate`."""

    def __init__(self, request: Request) -> None:
        self.plan = plan_for(request)
        self.draws = draws_of(self.plan.config)
        check_memory(self.plan)
        self.plan.take_gpu()

    def side_by_side(self, threads: int, ranks_on_node: int) -> int:
        return min(side_by_side(self.plan, threads), jobs_that_fit(memory_per_job(self.plan), threads, ranks_on_node))

    def start(self, number: int, workers: Threads, folder: Path) -> ActiveJob:
        plan = self.plan
        jobs = backward_jobs(plan, RunFolder(folder, plan.settings), RunLogs(plan, None, []), self.draws)
        return jobs.start(number, workers)


class PreparedForward(_WithPlainResults):
    """One combination of a sweep of `forward`."""

    def __init__(self, request: Request) -> None:
        from coalescence.forward.neutral.plan import forward_plan_for  # only now, since it brings its own kernels

        self.forward = forward_plan_for(request, ())
        self.plan = self.forward.plan
        self.draws = draws_of(self.plan.config)

    def side_by_side(self, threads: int, ranks_on_node: int) -> int:
        return jobs_that_fit(self.forward.memory, threads, ranks_on_node)

    def start(self, number: int, workers: Threads, folder: Path) -> ActiveJob:
        from coalescence.forward.neutral.simulation import forward_jobs

        return forward_jobs(self.forward, RunFolder(folder, self.plan.settings), self.draws).start(number, workers)


class _SweptCommand(Command):
    """A command whose jobs' results are just gathered into one summary."""

    result_class = SweptResult

    def combine(self, finished: Finished) -> Combined[Summary]:
        summary = summary_of(finished, self.result_class)

        def write(folder: Path) -> None:
            write_tables(summary, functools.partial(RunFolder(folder, {}).path, ""))
            write_summary(summary, folder)

        return Combined(summary, summary.complete, write if summary.results else None)


class SimulateCommand(_SweptCommand):
    name = "simulate"

    def prepare(self, request: Request) -> PreparedRun:
        return PreparedBackward(request)

    def identity(self, config: Config, study: Study) -> Any:
        return config.plain()  # as released folders have it

    def jobs_in(self, config: Config) -> int:
        return config.replicates * len(config.sample.times)


class ForwardCommand(_SweptCommand):
    name = "forward"
    result_class = SweptLaterResult

    def prepare(self, request: Request) -> PreparedRun:
        return PreparedForward(request)
