"""A simulation with a checkpoint. It alone saves a run's state, and it alone restores it."""

import contextlib
import math
import shutil
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from coalescence.errors import InputError
from coalescence.files import quoted, try_lock
from coalescence.run.checkpoints.checkpoint import FORMAT, write_checkpoint
from coalescence.run.checkpoints.saved import Header, SavedRun
from coalescence.run.checkpoints.stopping import Alarm
from coalescence.run.jobs.backward import BackwardJobs
from coalescence.run.jobs.driver import JobList, Listener
from coalescence.run.plan import Plan
from coalescence.run.results.logs import RunLogs
from coalescence.run.simulation import Simulation
from coalescence.run.summary import Summary


def _unwritable(checkpoint: Path, error: OSError) -> InputError:
    return InputError(f"checkpoint.file: cannot write {checkpoint}: {error.strerror}. Choose another.")


@contextlib.contextmanager
def _sole_use(checkpoint: Path) -> Iterator[None]:
    """Keep other runs from this checkpoint for as long as the block lasts."""
    path = checkpoint.with_name(f".{checkpoint.name}.lock")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = try_lock(path)
    except OSError as error:
        raise _unwritable(checkpoint, error) from None
    if not lock:
        raise InputError(f"checkpoint.file: another run is using {checkpoint}. Wait for it, or choose another.")
    try:
        yield
    finally:
        lock.remove()


class ResumableSimulation(Simulation):
    """A simulation that saves its state from time to time, and can stop and carry on."""

    def __init__(self, plan: Plan, started: float, saved: SavedRun | None = None) -> None:
        super().__init__(plan, started)
        assert plan.config.checkpoint
        self.config = plan.config.checkpoint
        self.saved = saved
        self.path = saved.path if saved else self.config.file
        self.is_written = saved is not None
        self.stop_at_passed = bool(saved and saved.header.stop_at_passed)
        if saved:
            self.results = saved.header.results
            self.files = saved.header.files
            self.output.replaced = saved.header.replaced

    def _logs(self) -> RunLogs:
        return RunLogs(self.plan, self.path, self.saved.header.log_parts() if self.saved else [])

    def _jobs(self) -> JobList:
        self.jobs = BackwardJobs(self.plan, self.output, self.logs, self.saved.jobs if self.saved else {})
        return self.jobs

    def run(self, progress: Listener | None, *, force: bool = False) -> Summary:
        summary = super().run(progress, force=force)
        if self.team.leads and not summary.checkpoint:
            self.path.unlink(missing_ok=True)
            if self.logs.spare:
                shutil.rmtree(self.logs.spare)
        return summary

    def _claim(self, *, force: bool, spared: tuple[Path, ...] = ()) -> Path | None:
        """Take the run's folders: those that it had if it is resumed, and otherwise new ones."""
        if self.saved:
            folder = self.saved.header.output
            # Its inputs may have moved since it began, or it began before all were known.
            if folder:
                for name in self.output.replaced:
                    self.plan.whole_ledger.protect(folder / name, "output")
            return self.output.reclaim(folder)
        self.plan.whole_ledger.protect(self.path, "checkpoint.file")
        if self.logs.spare:
            self.plan.whole_ledger.protect(self.logs.spare, "checkpoint.file")
        if self.path.exists() and not force:
            raise InputError(
                f"checkpoint.file: {self.path} exists.\n"
                f"Carry that run on with `coalescence resume {quoted(self.path)}`, or add --force to start again."
            )
        return super()._claim(force=force, spared=(self.path,))

    def _work(self, stack: contextlib.ExitStack) -> Summary | None:
        """Run the jobs, with a pause for each checkpoint. It returns a summary only if the run stops."""
        self.team.lead(lambda: stack.enter_context(_sole_use(self.path)))
        if self.saved and self.saved.amended:
            self._save()  # before the logs drop the segments that the file still lists
        for writer in self.logs.writers:
            stack.enter_context(writer)
        alarm = Alarm(self.config, self.started)
        stop_at = self.config.stop_at
        with alarm.listening():
            if not self.saved:
                self._save()
            while True:
                pause = math.inf if self.stop_at_passed or stop_at is None else stop_at
                if self._drive(alarm.must_pause, pause):
                    break
                reached_here = any(job.time >= pause for job in self.driver.active)
                reached = any(self.team.share(reached_here))
                self.stop_at_passed |= reached
                self._save()
                alarm.saved = time.monotonic()
                if reached or any(self.team.share(alarm.must_stop)):
                    return self._stopped()
            # From here on a resumed run only moves files into place, which is safe to do twice.
            self.team.lead(self.output.clear_replaced)
            self._save()
        return None

    def _save(self) -> None:
        """Write the checkpoint. Every rank calls this, and sends its jobs to the first."""
        plan = self.plan
        jobs = self.jobs.saved(self.driver.active)
        logs = self.logs.all_parts()
        header = Header(
            format=FORMAT,
            name=plan.name,
            algorithm=plan.algorithm,
            config=plan.settings,
            provenance=plan.provenance,
            reporters=[reporter.name for reporter in plan.reporters],
            results=self.results,
            files=self.files,
            output=self.output.folder,
            replaced=self.output.replaced,
            logs=[parts[0] for parts in logs],
            other_parts=[parts[1:] for parts in logs],
            stop_at_passed=self.stop_at_passed,
            parallelism=plan.sharing.strategy,
            ranks=self.team.size,
        )
        ranks = self.team.in_turn(jobs)
        try:
            if self.team.leads:
                write_checkpoint(self.path, header, ranks)
            else:
                list(ranks)  # which sends this rank's jobs
        except OSError as error:
            raise error if self.is_written else _unwritable(self.path, error) from None
        self.team.wait_for_all()
        self.is_written = True

    def _stopped(self) -> Summary:
        return replace(self._summary(complete=False), output=None, checkpoint=self.path)

    def _give_up(self) -> Summary:
        return self._stopped() if self.is_written else super()._give_up()
