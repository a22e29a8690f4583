"""A simulation from start to end: claim its folders, drive its jobs, and publish the results."""

from __future__ import annotations

import contextlib
import itertools
import math
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from coalescence.backends.arrays import record_array
from coalescence.errors import memory_advice, saying_once
from coalescence.maps.read_once import reading_once
from coalescence.run.drawing.draws import draws_of
from coalescence.run.jobs.backward import backward_jobs
from coalescence.run.jobs.driver import ActiveJob, Driver, JobList, Listener
from coalescence.run.memory import memory_remedy
from coalescence.run.plan import Plan
from coalescence.run.rehearsal import rehearsal
from coalescence.run.results.logs import RunLogs
from coalescence.run.results.output import OutputFolder
from coalescence.run.summary import Interrupted, Result, Summary


class Simulation:
    """One process's part in a run. What must be done once for all processes is handed to `team.lead`."""

    def __init__(self, plan: Plan, started: float) -> None:
        self.plan = plan
        self.started = started
        self.team = plan.sharing.team
        self.output = OutputFolder(plan.name, plan.settings)
        self.draws = draws_of(plan.config)
        self.provenance = plan.provenance  # now, since a file may change during a long run
        # Of all processes' jobs, as of the last pause.
        self.results: dict[int, list[Result]] = {}
        self.files: dict[int, dict[str, int]] = {}

    def _memory_advice(self) -> str:
        return f"It ran out while tracing. {memory_remedy(self.plan)}"

    def _logs(self) -> RunLogs:
        return RunLogs(self.plan, None, [])

    def _jobs(self) -> JobList:
        return backward_jobs(self.plan, self.output, self.logs, self.draws)

    def run(self, progress: Listener | None, *, force: bool = False) -> Summary:
        """Run to the end, or until a stop. After a failure, the results that had finished are still published."""
        with self.team.together(), contextlib.ExitStack() as stack:
            stack.enter_context(rehearsal(self.plan, self.plan.detail))
            if self.draws:  # each replicate is then planned anew
                stack.enter_context(reading_once())
                stack.enter_context(saying_once())
            stack.callback(self.output.release)
            self.logs = self._logs()
            self.output.folder = self.team.lead(lambda: self._claim(force=force))
            jobs = self._jobs()
            self.driver = Driver(jobs, self.plan.sharing.jobs_here(jobs.count), self.results, self.plan.threads)
            self.driver.listener = progress if self.team.leads else None
            self.driver.on_finish = self._note_files
            stack.callback(self.driver.close)
            try:
                with self.team.together(), memory_advice(self._memory_advice()):
                    if stopped := self._work(stack):
                        return stopped
            except BaseException as error:
                self.driver.close()
                self._pool_results(self.driver.active)
                summary = self.team.lead(self._give_up)
                if isinstance(error, KeyboardInterrupt):
                    raise Interrupted(summary) from None
                raise
            for writer in self.logs.writers:
                writer.complete()
            self.team.wait_for_all()  # the summary says that all is there
            return self.team.lead(self._publish)

    def _claim(self, *, force: bool, spared: tuple[Path, ...] = ()) -> Path | None:
        """Take the log's and the output's folders. Returns the output folder, if it is known already."""
        plan = self.plan
        config = self.plan.config
        for writer in self.logs.writers:
            for part in writer.doomed_parts():
                plan.whole_ledger.protect(part, "log.directory")
        if config.log:
            self.logs.writers[0].check(force=force)
            if config.algorithm.batch:
                record_array(config.log.directory, config.algorithm.batch)
        if config.output and not config.algorithm.batch:
            spared += tuple(writer.directory for writer in self.logs.writers)
            self.output.claim(config.output, force=force, ledger=plan.whole_ledger, spared=spared)
            if not config.checkpoint:
                self.output.mark_disposable()
        elif plan.live_reporters and (config.checkpoint or self.team.size > plan.sharing.ranks_per_job):
            self.output.claim_default()  # now, so that the first checkpoint and all ranks know of it
        return self.output.folder

    def _work(self, stack: contextlib.ExitStack) -> Summary | None:
        """Run all jobs. It returns a summary only if the run has stopped, to be resumed."""
        for writer in self.logs.writers:
            stack.enter_context(writer)
        self._drive(lambda: False, math.inf)
        return None

    def _drive(self, must_pause: Callable[[], bool], pause: float) -> bool:
        """Run jobs until they end or pause. Returns whether all have finished."""
        finished = self.plan.sharing.drive(self.driver, must_pause, pause)
        self._pool_results([])
        if finished and self.plan.sharing.holds_results:  # other ranks may not even know the folder
            self._check_files()
        return finished

    def _check_files(self) -> None:
        """Fail if a finished job's files have gone, since the summary would then name what is not there."""
        for number in self.files.keys() & self.driver.finished.keys():
            if lost := self.output.lost(self.files[number]):
                raise FileNotFoundError(f"{lost} was removed or cut short during the run. Resume it, or run it again.")

    def _note_files(self, job: ActiveJob) -> None:
        """Remember which files a finished job has written."""
        if files := self.output.files_of(job.results):
            self.files[job.number] = files

    def _pool_results(self, unfinished: list[ActiveJob]) -> None:
        """Tell all ranks of each other's new results, with those of these `unfinished` jobs so far."""
        on_rank = self.driver.finished | {job.number: job.results for job in unfinished}
        news = [(number, on_rank[number], self.files.get(number)) for number in on_rank.keys() - self.results.keys()]
        for number, results, files in itertools.chain.from_iterable(self.team.share(news)):
            if results:
                self.results[number] = results
            if files:
                self.files[number] = files

    def _publish(self) -> Summary:
        if not self.plan.config.output:
            self.output.give_back_if_unused()
        summary = self._summary(complete=not self.plan.config.algorithm.batch)
        self.output.publish(summary)
        return summary

    def _give_up(self) -> Summary:
        """Publish the results that have finished, after a failure or Ctrl-C."""
        summary = self._summary(complete=False)
        if not summary.results:
            self.output.abandon()
            return replace(summary, output=None)
        self.output.keep_only(summary.results)
        with contextlib.suppress(OSError):
            self.output.publish(summary)
        return replace(summary, output=self.output.folder)

    def _summary(self, *, complete: bool) -> Summary:
        plan = self.plan
        seconds = time.monotonic() - self.started
        results = [result for job in self.results.values() for result in job]
        results.sort(key=lambda result: result.key)
        return Summary(
            plan.algorithm,
            complete,
            results,
            plan.settings,
            self.provenance,
            output=self.output.folder,
            seconds=seconds,
            observed=plan.observed,
            notes=plan.notes,
        )
