"""The one loop that drives every run: it steps jobs on threads, lets them report, and pauses when told."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any, NamedTuple, Protocol

from coalescence.backends.threads import Threads
from coalescence.kernels.compiling.activity import is_compiling
from coalescence.run.summary import Result

PROGRESS_EVERY = 0.1  # seconds, at least
COMPILING = "compiling, which only the first run of each kind of model must do"


class Progress(NamedTuple):
    """How far a run has come. A `progress` function is called with one."""

    done: float  # from 0 to 1, roughly in proportion to the work
    remaining: int  # lineages, censuses or, on replay, events
    finished: int  # results


class BusyProgress(Progress):
    """The progress while a job is busy with something besides lineages."""

    activity: str


Listener = Callable[[Progress], None]


class ActiveJob(ABC):
    """A job that is under way."""

    def __init__(self, number: int, workers: Threads) -> None:
        self.number = number
        self.workers = workers
        self.results: list[Result] = []  # so far
        self.done = False
        self.time = 0.0
        self.remaining = 0

    @abstractmethod
    def step(self, pause: float) -> Any:
        """Work for a moment, on any thread. Returns what there is to report."""

    @abstractmethod
    def report(self, news: Any) -> None:
        """Tell the reporters, on the main thread, while the next step may be running."""

    @abstractmethod
    def finish(self) -> None:
        """Complete the results, on the main thread, after the last report."""

    @abstractmethod
    def share_done(self) -> float: ...


def run_to_end(job: ActiveJob) -> None:
    """Run one job on this thread, without any pause."""
    while not job.done:
        job.report(job.step(math.inf))
    job.finish()


class JobList(Protocol):
    """All the jobs of a run, by number."""

    count: int

    @property
    def side_by_side(self) -> int:
        """How many may run at once; 0 if they must run on the main thread."""

    def start(self, number: int, workers: Threads) -> ActiveJob: ...

    def remaining_in(self, unstarted: int) -> int:
        """What so many jobs add to the progress's `remaining` before they start."""


class Driver:
    """Runs a list of jobs, several at a time."""

    def __init__(self, jobs: JobList, numbers: range, finished: dict[int, list[Result]], threads: int) -> None:
        """Prepare to run the jobs with these numbers, but for those that have `finished`."""
        self.jobs = jobs
        self.numbers = numbers
        self.finished = {number: results for number, results in finished.items() if number in numbers}
        self.result_count = sum(map(len, self.finished.values()))
        self.waiting = (number for number in numbers if number not in self.finished)
        self.active: list[ActiveJob] = []
        self.listener: Listener | None = None
        self.on_finish: Callable[[ActiveJob], None] = lambda job: None
        side_by_side = jobs.side_by_side
        width = max(min(side_by_side, len(numbers) - len(self.finished)), 1)
        self.idle = [Threads(threads // width) for _ in range(width)]
        # With the work on other threads, this one is free for reporters and for Ctrl-C.
        self.pool = ThreadPoolExecutor(width) if side_by_side else None

    def run(self, must_pause: Callable[[], bool], pause: float = math.inf) -> bool:
        """Run until all is done, and return True; or pause and return False.

        It pauses when `must_pause` says so, or when a job passes the model time `pause`.
        """
        running: dict[Future[Any], ActiveJob] = {}
        resting = list(self.active)
        pausing = False
        while True:
            # Start new jobs on idle workers, and give every resting job its next step.
            while not pausing and self.idle and (number := next(self.waiting, None)) is not None:
                self.active.append(self.jobs.start(number, self.idle.pop()))
                resting.append(self.active[-1])
            while not pausing and resting:
                job = resting.pop()
                running[self._submit(job, pause)] = job
            if not running:
                return len(self.finished) == len(self.numbers)

            stepped = wait(running, PROGRESS_EVERY, FIRST_COMPLETED).done if self.pool else set(running)
            pausing = pausing or must_pause()
            for future in stepped:
                job = running.pop(future)
                news = future.result()
                done = job.done
                pausing = pausing or (job.time >= pause and not done)
                if not (pausing or done):  # first, so that the next step overlaps with the reporters
                    running[self._submit(job, pause)] = job
                job.report(news)
                if done:
                    self._finish(job)
            if self.listener:
                self.listener(self.progress())

    def _submit(self, job: ActiveJob, pause: float) -> Future[Any]:
        """Start a job's next step on the pool or, without one, take that step at once."""
        if self.pool:
            return self.pool.submit(job.step, pause)
        future: Future[Any] = Future()
        future.set_result(job.step(pause))
        return future

    def _finish(self, job: ActiveJob) -> None:
        job.finish()
        self.on_finish(job)
        self.finished[job.number] = job.results
        self.result_count += len(job.results)
        self.active.remove(job)
        self.idle.append(job.workers)

    def progress(self) -> Progress:
        """The progress of this driver's jobs, as a part of all."""
        unstarted = len(self.numbers) - len(self.finished) - len(self.active)
        jobs_done = len(self.finished) + sum(job.share_done() for job in self.active)
        remaining = sum(job.remaining for job in self.active) + self.jobs.remaining_in(unstarted)
        results = self.result_count + sum(len(job.results) for job in self.active)
        progress = Progress(jobs_done / self.jobs.count, remaining, results)
        activities = [job.workers.activity for job in self.active if job.workers.activity]
        if is_compiling():
            activities = [COMPILING]
        if not activities:
            return progress
        busy = BusyProgress(*progress)
        busy.activity = activities[0]
        return busy

    def close(self) -> None:
        for workers in (*self.idle, *(job.workers for job in self.active)):
            workers.close()
        if self.pool:
            self.pool.shutdown(wait=False, cancel_futures=True)
