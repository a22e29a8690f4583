"""`genetics`, as the runner runs it. Each job traces a few loci."""

import importlib.util
import math
from collections.abc import Generator
from pathlib import Path

from coalescence.backends.threads import Threads
from coalescence.config.schema import Config
from coalescence.errors import InputError, note
from coalescence.extras import install_command
from coalescence.run.jobs.driver import ActiveJob
from coalescence.run.planning.planner import Request
from coalescence.run.summary import Summary
from coalescence.studies.genetics.locus import Locus, as_arrays, loci_file, traced_locus
from coalescence.studies.genetics.plan import NO_SPECIATION, GeneticsPlan, genetics_plan_for, table_of
from coalescence.studies.running.command import Command, Finished
from coalescence.studies.running.jobs import JobResult, PreparedRun
from coalescence.studies.running.journals import Combined
from coalescence.studies.running.stepwise import StepwiseJob
from coalescence.studies.running.study import Study, Values

FEWEST_JOBS = 32  # if there are that many loci
MOST_LOCI_IN_A_JOB = 25


def loci_in_a_job(config: Config) -> int:
    """How many loci each job traces. The jobs are small, but enough to share out evenly."""
    return min(max(table_of(config).loci // FEWEST_JOBS, 1), MOST_LOCI_IN_A_JOB)


class LociJob(StepwiseJob):
    """Traces a few loci, one after another."""

    def __init__(self, planned: GeneticsPlan, number: int, workers: Threads) -> None:
        super().__init__(number, workers)
        each = loci_in_a_job(planned.plan.config)
        self.planned = planned
        self.numbers = range(number * each, min((number + 1) * each, planned.table.loci))
        self.file = loci_file(number)
        self.remaining = len(self.numbers)
        self.loci: list[Locus] = []

    def steps(self) -> Generator[None]:
        for number in self.numbers:
            self.loci.append((yield from traced_locus(self.planned, number, self.workers)))
            self.remaining -= 1

    def share_done(self) -> float:
        return len(self.loci) / len(self.numbers)


class PreparedGenetics(PreparedRun):
    """A study of genetics that is ready to run."""

    def __init__(self, request: Request) -> None:
        self.planned = genetics_plan_for(request)
        self.plan = self.planned.plan
        self.planned.check_memory()
        for hint in self.planned.hints():
            note(hint)
        self.plan.take_gpu()

    def side_by_side(self, threads: int, ranks_on_node: int) -> int:
        return 0 if self.plan.traits.on_gpu else threads  # the GPU is called from the main thread alone

    def start(self, number: int, workers: Threads, folder: Path) -> ActiveJob:
        return LociJob(self.planned, number, workers)

    def result_of(self, job: ActiveJob, folder: Path) -> JobResult:
        assert isinstance(job, LociJob)
        return JobResult([], {job.file: as_arrays(job.loci)})

    def was_wrong_in_0_3(self) -> bool:
        futures = self.planned.futures
        return bool(futures and futures.variants.swaps_places) or super().was_wrong_in_0_3()


class GeneticsCommand(Command):
    """What the runner needs to know of `genetics`: its config, its jobs, and how their loci are combined."""

    name = "genetics"

    def config(self, study: Study, values: Values) -> Config:
        for package in ("msprime", "tskit"):
            if not importlib.util.find_spec(package):
                raise InputError(f"genetics: it needs the package {package}. Run: {install_command('genetics')}")
        config = study.config(dict(values) | {"speciation": NO_SPECIATION})
        table_of(config)
        return config

    def files(self, config: Config) -> list[Path]:
        return config.files(comparing=True)

    def jobs_in(self, config: Config) -> int:
        return math.ceil(table_of(config).loci / loci_in_a_job(config))

    def remaining_in_a_job(self, config: Config) -> int:
        return loci_in_a_job(config)

    def prepare(self, request: Request) -> PreparedRun:
        return PreparedGenetics(request)

    def combine(self, finished: Finished) -> Combined[Summary]:
        from coalescence.studies.genetics.results.combining import combine_loci  # only now, since it needs msprime

        prepared = finished.prepared(0)
        assert isinstance(prepared, PreparedGenetics)
        return combine_loci(prepared.planned, finished)
