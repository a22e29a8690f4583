"""The jobs of `simulate`, as the driver sees them: each traces a sample back, and feeds its reporters."""

from __future__ import annotations

import functools
import math
import time
from typing import TYPE_CHECKING

from coalescence.algorithms.cost.work import events_each
from coalescence.algorithms.stepper import Setup
from coalescence.analysis.effort.seconds import Effort, Gauge
from coalescence.backends.threads import Threads
from coalescence.kernels.jit import Records
from coalescence.reporters.protocol import detail_for
from coalescence.run.drawing.draws import DrawnJobs, Draws
from coalescence.run.jobs.driver import ActiveJob, JobList
from coalescence.run.jobs.trace import Trace
from coalescence.run.memory import check_memory, jobs_that_fit, memory_per_job
from coalescence.run.plan import Plan
from coalescence.run.planning.planner import Request, plan_for
from coalescence.run.results.logs import RunLogs
from coalescence.run.results.output import OutputFolder
from coalescence.run.summary import Result

if TYPE_CHECKING:
    from coalescence.run.checkpoints.saved import SavedTrace

# Below this many events a job is mostly Python, which threads would only slow down.
WORTH_A_THREAD = 30_000
# Above this many individuals the Independent algorithm keeps all threads busy with one job.
WORTH_ALL_THREADS = 50_000
FIRST_GAUGING = 2.0  # seconds. It takes a pass over the sample, which a shorter job is spared.
GAUGE_EVERY = 0.5  # seconds


def side_by_side(plan: Plan, threads: int) -> int:
    """How many of a plan's jobs to run at once, or 0 if they must run on the main thread."""
    size = max(sample.size for sample in plan.samples.values())
    of_last_lineage = 1 / plan.config.speciation[0]
    events = size * (1 + events_each(plan.model, math.inf)) + of_last_lineage
    # MPI and the GPU are called from the main thread alone.
    if events < WORTH_A_THREAD or plan.sharing.ranks_per_job > 1 or plan.traits.on_gpu:
        return 0
    if plan.traits.uses_threads and size > WORTH_ALL_THREADS:
        return 1
    return jobs_that_fit(memory_per_job(plan), threads, plan.sharing.team.ranks_on_node)


class BackwardJobs:
    """The jobs of a plan: one for each replicate and sample time."""

    def __init__(self, plan: Plan, output: OutputFolder, logs: RunLogs, saved: dict[int, SavedTrace]) -> None:
        self.plan = plan
        self.output = output
        self.logs = logs
        self.unstarted = saved  # resumed jobs that wait for their turn
        self.count = plan.config.replicates * len(plan.samples)

    @property
    def side_by_side(self) -> int:
        return side_by_side(self.plan, self.plan.threads)

    def start(self, number: int, workers: Threads) -> ActiveJob:
        return BackwardJob(self, number, workers)

    def remaining_in(self, unstarted: int) -> int:
        return 0

    def saved(self, active: list[ActiveJob]) -> dict[int, SavedTrace]:
        """The state of every job that has begun. Call it only while the driver has paused."""
        started = {each.number: each.trace.saved() for each in active if isinstance(each, BackwardJob) and each.trace}
        return self.unstarted | started


def backward_jobs(plan: Plan, output: OutputFolder, logs: RunLogs, draws: Draws | None) -> JobList:
    """The jobs of a run that starts afresh."""
    jobs = BackwardJobs(plan, output, logs, {})
    if not draws:
        return jobs

    def jobs_for(request: Request) -> JobList:
        drawn = plan_for(request)
        check_memory(drawn)
        return BackwardJobs(drawn, output, logs, {})

    return DrawnJobs(draws, plan, jobs, jobs_for)


class BackwardJob(ActiveJob):
    """One sample that is being traced back with one seed, and the reporters of each speciation rate."""

    def __init__(self, jobs: BackwardJobs, number: int, workers: Threads) -> None:
        super().__init__(number, workers)
        plan = jobs.plan
        self.jobs = jobs
        replicate, position = divmod(number, len(plan.samples))
        seed = (plan.config.seed or 0) + replicate
        self.time = plan.config.sample.times[position]
        self.setup = Setup(plan.model, plan.samples[self.time], self.time, seed, plan.detail, workers, plan.algorithm)
        self.keys = [(seed, rate, self.time) for rate in plan.config.speciation]
        self.remaining = self.setup.sample.size
        self.share = 0.0  # of its work that is done
        self.next_gauging = time.monotonic() + FIRST_GAUGING
        self.reporters = []
        if plan.live_reporters and plan.sharing.holds_results:
            for key in self.keys:
                jobs.output.discard(jobs.output.subfolder(*key))  # an earlier attempt's
                self.reporters.append(plan.start_reporters(key, self.setup.sample.size, jobs.output))
        self.trace: Trace | None = None  # a new one is built on the thread of its first step
        if saved := jobs.unstarted.pop(number, None):
            self._catch_up(self._build(saved))

    def _build(self, saved: SavedTrace | None) -> Trace:
        """Make the trace, afresh or from a checkpoint."""
        plan = self.jobs.plan
        first = self.number * len(self.keys)
        individuals = self.setup.sample.size if plan.sharing.holds_results else 0
        logs = [self.jobs.logs.of_result(key, individuals, first + rate) for rate, key in enumerate(self.keys)]
        self.trace = plan.sharing.new_trace(self.setup, logs, saved, detail_for(plan.live_reporters))
        self.time = self.trace.time
        self.remaining = self.trace.remaining
        return self.trace

    def _catch_up(self, trace: Trace) -> None:
        """Tell new reporters all that the old ones had heard, from the log. Reporters cannot be saved."""
        for reporters, logs in zip(self.reporters, trace.logs, strict=False):
            if reporters.detail.events or reporters.detail.speciations:
                for events in logs[-1].so_far():
                    reporters.add(events)

    def step(self, pause: float) -> list[list[Records]]:
        trace = self.trace or self._build(None)
        events = trace.step(pause) if self.time < pause else []
        self.done = trace.done
        self.remaining = trace.remaining
        if not trace.done:
            self.time = trace.time
        return events

    def report(self, news: list[list[Records]]) -> None:
        for rate, reporters in enumerate(self.reporters):
            if news:
                for events in news[rate]:
                    reporters.add(events)
            reporters.tell("on_progress", self.remaining)

    def finish(self) -> None:
        assert self.trace
        results = []
        for rate, outcome in enumerate(self.trace.outcomes):
            if self.reporters:
                reports = self.reporters[rate].finish(outcome.community, outcome.genealogy)
            else:
                reports = {}
            reports = self.jobs.output.settled(reports)
            tally = outcome.tally
            measures = self.setup.sample.size, tally.richness, tally.fingerprint
            results.append(Result(*self.keys[rate], *measures, reports, drawn=self.jobs.plan.drawn))
        self.results = results
        self.trace = None

    def share_done(self) -> float:
        """The share of the work that is done. It is gauged only now and then, and never in a short job."""
        now = time.monotonic()
        if now > self.next_gauging and self.setup.sample.size:  # a batch of a tiny sample may have nobody
            self.next_gauging = now + GAUGE_EVERY
            self.share = min(self.gauge.share_done(self.time - self.setup.time, self.remaining), 0.99)
        return self.share

    @functools.cached_property
    def gauge(self) -> Gauge:
        setup = self.setup
        return Gauge(Effort(setup.model, setup.sample, setup.time, setup.traits, self.workers.count, setup.edition))
