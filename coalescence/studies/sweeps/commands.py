"""`simulate` and `forward`, as a sweep runs them."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from coalescence.backends.threads import Threads
from coalescence.config.schema import Config
from coalescence.run.jobs.backward import BackwardJobs, side_by_side
from coalescence.run.jobs.driver import ActiveJob
from coalescence.run.memory import check_memory, jobs_that_fit
from coalescence.run.plan import Plan
from coalescence.run.results.csv_tables import write_tables
from coalescence.run.results.logs import RunLogs
from coalescence.run.summary import Summary, subfolder_for
from coalescence.studies.running.command import Command, Finished, PlannedRun
from coalescence.studies.running.folder import RunFolder, files_in
from coalescence.studies.study import Study
from coalescence.studies.sweeps.summary import summary_of


class WithPlainResults(PlannedRun):
    def files_of(self, job: ActiveJob, folder: Path) -> Iterable[Path]:
        results = job.results if self.plan.reporters else []
        return files_in(folder / subfolder_for(self.plan.settings, *result.key) for result in results)


class PlannedBackward(WithPlainResults):
    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    def side_by_side(self, threads: int) -> int:
        return side_by_side(self.plan, threads)

    def start(self, number: int, workers: Threads, folder: Path) -> ActiveJob:
        plan = self.plan
        return BackwardJobs(plan, RunFolder(folder, plan.settings), RunLogs(plan, None, []), {}).start(number, workers)


class PlannedForward(WithPlainResults):
    def __init__(self, study: Study, config: Config) -> None:
        from coalescence.forward.neutral.plan import forward_plan_for  # only now, since it brings its own kernels

        self.forward = forward_plan_for(study.request(config), ())
        self.plan = self.forward.plan

    def side_by_side(self, threads: int) -> int:
        return jobs_that_fit(self.forward.memory, threads, self.plan.sharing.team.ranks_on_node)

    def start(self, number: int, workers: Threads, folder: Path) -> ActiveJob:
        from coalescence.forward.neutral.simulation import ForwardJobs

        return ForwardJobs(self.forward, RunFolder(folder, self.plan.settings)).start(number, workers)


class SweptCommand(Command):
    def publish(self, finished: Finished, drafts: Path) -> Summary:
        summary = summary_of(finished)
        if summary.results:
            write_tables(summary, lambda name: RunFolder(drafts, {}).path("", name))
        return summary


class SimulateCommand(SweptCommand):
    name = "simulate"

    def identity(self, config: Config, study: Study) -> Any:
        return config.plain()  # as released folders have it

    def jobs_in(self, config: Config) -> int:
        return config.replicates * len(config.sample.times)

    def planned(self, study: Study, config: Config) -> PlannedRun:
        plan = study.plan(config)
        check_memory(plan)
        plan.take_gpu()
        return PlannedBackward(plan)


class ForwardCommand(SweptCommand):
    name = "forward"

    def planned(self, study: Study, config: Config) -> PlannedRun:
        return PlannedForward(study, config)
