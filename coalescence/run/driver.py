"""The loop that drives every algorithm: it steps jobs, feeds reporters, shows progress, and stops when told."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from coalescence.algorithms.choice import events_each
from coalescence.algorithms.stepper import Setup
from coalescence.backends.threads import Threads
from coalescence.kernels.jit import Records
from coalescence.reporters.protocol import Audience, Run, Settings, detail_for
from coalescence.resources import usable_memory
from coalescence.run.job import Job, Saved
from coalescence.run.output import OutputFolder
from coalescence.run.plan import Plan
from coalescence.run.summary import Result

if TYPE_CHECKING:
    from coalescence.events.log.writer import LogWriter

# Below this many events a job is mostly Python, which threads would only slow down.
WORTH_A_THREAD = 30_000
# Above this many individuals the Independent algorithm keeps all threads busy with one job.
WORTH_ALL_THREADS = 50_000


Delivery = list[list[Records]]  # for each rate, its new events in pieces


class Progress(NamedTuple):
    done: float  # from 0 to 1, roughly in proportion to the work
    remaining: int  # lineages or, on replay, events
    finished: int  # results


Listener = Callable[[Progress], None]


@dataclass(eq=False)
class Seat:
    """A job that is under way."""

    number: int
    workers: Threads
    audiences: list[Audience]
    saved: Saved | None
    job: Job | None = None
    time: float = 0.0
    remaining: int = 0


@dataclass
class Driver:
    plan: Plan
    output: OutputFolder
    writers: list[LogWriter]
    progress: Listener | None
    results: dict[int, list[Result]] = field(default_factory=dict)  # by the number of the job
    resumed: dict[int, Saved] = field(default_factory=dict)
    seats: list[Seat] = field(default_factory=list)

    def __post_init__(self) -> None:
        plan = self.plan
        self.jobs = plan.config.replicates * len(plan.samples)
        backend = plan.backend
        self.own = range(self.jobs) if backend.split else range(backend.team.rank, self.jobs, backend.team.size)
        self.waiting: Iterator[int] = (number for number in self.own if number not in self.results)
        size = max(sample.size for sample in plan.samples.values())
        small = size * (1 + events_each(plan.model, math.inf)) + 1 / plan.config.speciation[0] < WORTH_A_THREAD
        # MPI and the GPU are called from the main thread alone.
        inline = small or backend.split or backend.kind == "cuda"
        one_at_a_time = inline or (backend.kind == "independent" and size > WORTH_ALL_THREADS)
        fitting = max(1, int(min(usable_memory() / 2 / max(plan.memory, 1), plan.threads)))
        self.width = 1 if one_at_a_time else max(min(fitting, len(self.own)), 1)
        self.idle = [Threads(plan.threads // self.width) for _ in range(self.width)]
        self.teams = list(self.idle)
        # With the work on other threads, this one is free for reporters and for Ctrl-C.
        self.pool = None if inline else ThreadPoolExecutor(self.width)

    def key(self, number: int) -> tuple[int, float]:
        """A job's seed and sample time."""
        replicate, time = divmod(number, len(self.plan.samples))
        return (self.plan.config.seed or 0) + replicate, self.plan.config.sample.times[time]

    def subfolders(self, number: int) -> list[str]:
        seed, time = self.key(number)
        return [self.output.subfolder(seed, rate, time) for rate in self.plan.config.speciation]

    def run(self, must_pause: Callable[[], bool] = lambda: False, pause: float = math.inf) -> bool:
        """Returns True when all is done, and False after pausing: when told to, or past the model time `pause`."""
        running: dict[Future[Delivery], Seat] = {}
        resting, pausing = list(self.seats), False
        while True:
            while not pausing and self.idle and (number := next(self.waiting, None)) is not None:
                resting.append(self._seat(number))
            while not pausing and resting:
                seat = resting.pop()
                running[self._submit(seat, pause)] = seat
            if not running:
                return not self.seats and all(number in self.results for number in self.own)
            for future in wait(running, return_when=FIRST_COMPLETED).done if self.pool else list(running):
                seat, events = running.pop(future), future.result()
                assert seat.job
                pausing = pausing or must_pause() or (seat.time >= pause and not seat.job.done)
                if seat.job.done:
                    self._deliver(seat, events)
                    self._finish(seat, seat.job)
                    continue
                if not pausing:  # first, so that the next step overlaps with the reporters
                    running[self._submit(seat, pause)] = seat
                self._deliver(seat, events)

    def _seat(self, number: int) -> Seat:
        plan, (seed, time) = self.plan, self.key(number)
        seat = Seat(number, self.idle.pop(), [], self.resumed.pop(number, None), time=time)
        self.seats.append(seat)
        for rate, subfolder in zip(plan.config.speciation, self.subfolders(number), strict=True):
            if plan.live_reporters and plan.backend.reports:
                self.output.discard(subfolder)  # an earlier attempt's
                path = partial(self.output.path, subfolder)
                run = Run(seed, rate, time, plan.samples[time].size, Settings(plan.settings), plan.frame, path)
                seat.audiences.append(Audience(plan.live_reporters, run))
        if seat.saved:
            seat.job = self._job(seat)
            seat.time = seat.job.stepper.time
            self._catch_up(seat, seat.job)
        return seat

    def _job(self, seat: Seat) -> Job:
        plan, (seed, time) = self.plan, self.key(seat.number)
        setup = Setup(plan.model, plan.samples[time], time, seed, plan.detail, seat.workers)
        saved, seat.saved = seat.saved, None
        return Job(plan.backend, setup, seat.number, self.writers, saved, detail_for(plan.live_reporters))

    def _catch_up(self, seat: Seat, job: Job) -> None:
        """Reporters cannot be saved, so new ones hear all that the old ones did. The last log has it."""
        detail = detail_for(self.plan.live_reporters)
        for audience, outcome in zip(seat.audiences, job.outcomes, strict=False):
            for events in outcome.logs[-1].so_far() if detail.events or detail.speciations else ():
                audience.add(events)

    def _submit(self, seat: Seat, pause: float) -> Future[Delivery]:
        def step() -> Delivery:
            job = seat.job = seat.job or self._job(seat)
            events = job.step(pause) if job.stepper.time < pause else []
            seat.time, seat.remaining = (seat.time, 0) if job.done else (job.stepper.time, job.stepper.remaining)
            return events

        if self.pool:
            return self.pool.submit(step)
        future: Future[Delivery] = Future()
        future.set_result(step())
        return future

    def _deliver(self, seat: Seat, events: Delivery) -> None:
        for rate, audience in enumerate(seat.audiences):
            for piece in events[rate] if events else ():
                audience.add(piece)
            audience.tell("on_progress", seat.remaining)
        if self.progress:
            self.progress(self.status())

    def status(self) -> Progress:
        """Of this rank's jobs, as a part of all."""
        done = len(self.results) + sum(map(self._share_done, self.seats))
        remaining = sum(seat.remaining for seat in self.seats)
        return Progress(done / self.jobs, remaining, len(self.results) * len(self.plan.config.speciation))

    def _share_done(self, seat: Seat) -> float:
        model = self.plan.model
        return min(events_each(model, seat.time - self.key(seat.number)[1]) / events_each(model, math.inf), 0.99)

    def _finish(self, seat: Seat, job: Job) -> None:
        setup, results = job.setup, []
        for rate, outcome in enumerate(job.outcomes):
            reports: dict[str, Any] = {}
            if seat.audiences:
                reports = self.output.settled(seat.audiences[rate].finish(outcome.community, outcome.genealogy))
            key, tally = (setup.seed, self.plan.config.speciation[rate], setup.time), outcome.tally
            results.append(Result(*key, setup.sample.size, tally.richness, tally.fingerprint, reports))
        self.results[seat.number] = results
        self.seats.remove(seat)
        self.idle.append(seat.workers)

    def state(self) -> dict[int, Saved]:
        """Of the jobs that are under way. Only while paused."""
        return self.resumed | {seat.number: seat.job.state() for seat in self.seats if seat.job}

    def close(self) -> None:
        for workers in self.teams:
            workers.close()
        if self.pool:
            self.pool.shutdown(wait=False, cancel_futures=True)
