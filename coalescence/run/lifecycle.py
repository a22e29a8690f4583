"""A simulation from start to end: claiming its folders, driving it, and leaving them in order."""

from __future__ import annotations

import contextlib
import math
import shutil
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from coalescence.errors import InputError
from coalescence.events.log.manifest import LEVELS, Manifest
from coalescence.files import try_lock
from coalescence.reporters.protocol import detail_for
from coalescence.run.driver import Driver, Listener, Progress
from coalescence.run.output import OutputFolder
from coalescence.run.plan import Plan
from coalescence.run.stopping import Alarm
from coalescence.run.summary import Interrupted, Result, Summary

if TYPE_CHECKING:
    from coalescence.events.log.writer import LogWriter


@contextlib.contextmanager
def _sole_use(checkpoint: Path) -> Iterator[None]:
    path = checkpoint.with_name(f".{checkpoint.name}.lock")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = try_lock(path)
    except OSError as error:
        raise InputError(f"checkpoint.file: cannot write {checkpoint}: {error.strerror}. Choose another.") from None
    if not lock:
        raise InputError(f"checkpoint.file: another run is using {checkpoint}. Wait for it, or choose another.")
    with lock:
        try:
            yield
        finally:
            path.unlink(missing_ok=True)


class Simulation:
    """Under MPI every rank has one, and rank 0's looks after the folders and files that they share."""

    def __init__(
        self,
        plan: Plan,
        progress: Listener | None,
        started: float,
        checkpoint: Path | None = None,
        logged: list[list[Manifest]] | None = None,
    ) -> None:
        self.plan, self.started, self.team = plan, started, plan.backend.team
        self.progress = progress if self.team.leads else None
        self.checkpoint = checkpoint or (plan.config.checkpoint.file if plan.config.checkpoint else None)
        self.has_checkpoint = checkpoint is not None
        self.stop_at_passed = False
        self.output = OutputFolder(plan.name, plan.settings)
        self.results: dict[int, list[Result]] = {}  # of all ranks, as of the last pause
        self.logs = [
            self._writers(folder, fresh, logged[number] if logged else [])
            for number, (folder, fresh) in enumerate(self._logs())
        ]
        self.writers = [writer for writers in self.logs for writer in writers]
        self.apart = self.team.size > 1 and not plan.backend.split  # each rank has jobs of its own
        self.driver = Driver(plan, self.output, [own for own, *_ in self.logs], None if self.apart else self.progress)

    @property
    def own_log(self) -> Path | None:
        """Where events are kept for reporters to hear again on resuming, if the user's log would not do."""
        wanted, level = detail_for(self.plan.live_reporters), self.plan.log_level
        held = bool(level and (LEVELS[level].events or not wanted.events))
        if self.checkpoint and (wanted.events or wanted.speciations) and not held:
            return self.checkpoint.with_name(f"{self.checkpoint.name}.events")
        return None

    def _logs(self) -> list[tuple[Path, Manifest]]:
        plan, logs = self.plan, []
        if plan.config.log and plan.log_level:
            logs.append((plan.config.log.directory, plan.manifest(plan.log_level)))
        if self.own_log:
            all_events = detail_for(plan.live_reporters).events
            logs.append((self.own_log, plan.manifest("speciation").model_copy(update={"all_events": all_events})))
        return logs

    def _writers(self, folder: Path, fresh: Manifest, saved: list[Manifest]) -> list[LogWriter]:
        """This rank's own part, and then any of ranks that are no longer there."""
        from coalescence.events.log.writer import LogWriter

        if fresh.is_batch:
            return [LogWriter(folder, saved[0] if saved else fresh)]
        count, first = max(len(saved), self.team.size), saved[0] if saved else fresh
        writers: list[LogWriter] = []
        for part in range(self.team.rank, count, self.team.size):
            results = saved[part].results if part < len(saved) else []
            manifest = first.model_copy(update={"part": part, "parts": count, "results": results})
            others = [other.model_copy(deep=True) for other in saved if other.part != part and not writers]
            writers.append(LogWriter(folder, manifest, others if self.plan.backend.reports else []))
        return writers

    def restore(self, results: dict[int, list[Result]]) -> None:
        self.results = results
        self.driver.results.update({number: done for number, done in results.items() if number in self.driver.own})

    def claim(self, *, force: bool, sources: list[Path]) -> None:
        config = self.plan.config
        if self.checkpoint and self.checkpoint.exists() and not force:
            raise InputError(
                f"checkpoint.file: {self.checkpoint} exists.\n"
                f"Carry that run on with `coalescence resume {self.checkpoint}`, or add --force to start again."
            )
        if config.log:
            self.writers[0].check(force=force)
        if config.output and not config.algorithm.batch:
            spared = [*(writer.directory for writer in self.writers), *filter(None, [self.checkpoint])]
            self.output.claim(config.output, force=force, needed=sources + self.plan.inputs(), spared=spared)
        elif (self.checkpoint or self.apart) and self.plan.live_reporters:
            self.output.claim_default()  # now, so that the first checkpoint and all ranks know of it

    def run(self) -> Summary:
        team = self.team
        with team.together(), contextlib.ExitStack() as stack:
            stack.callback(self.driver.close)
            stack.callback(self.output.release)
            try:
                with team.together():
                    self.output.folder = team.lead(lambda: self.output.folder)
                    if self.checkpoint and team.leads:
                        stack.enter_context(_sole_use(self.checkpoint))
                    team.share(None)
                    for writer in self.writers:
                        stack.enter_context(writer)
                    if not self._drive():
                        return self._summary(checkpoint=self.checkpoint)
            except BaseException as error:
                self.driver.close()
                self._pool_results()
                summary = team.lead(self._give_up)
                if isinstance(error, KeyboardInterrupt):
                    raise Interrupted(summary) from None
                raise
            for writer in self.writers:
                writer.complete()
            team.share(None)  # the summary says that all is there
            summary = team.lead(self._publish)
        if self.checkpoint and team.leads:
            self.checkpoint.unlink(missing_ok=True)
        if self.own_log and team.leads:
            shutil.rmtree(self.own_log)
        return summary

    def _publish(self) -> Summary:
        if not self.plan.config.output:
            self.output.give_back_if_unused()
        summary = self._summary(complete=not self.plan.config.algorithm.batch)
        self.output.publish(summary)
        return summary

    def _pool_results(self) -> None:
        own = self.driver.results if self.plan.backend.reports else {}
        for results in self.team.share({number: own[number] for number in own.keys() - self.results.keys()}):
            self.results |= results

    def _run_driver(self, must_pause: Callable[[], bool] = lambda: False, pause: float = math.inf) -> bool:
        """All ranks finish, or all pause."""
        team, driver, over = self.team, self.driver, False

        def confer(*, finished: bool = False, pausing: bool = False) -> bool:
            nonlocal over
            status = finished, pausing or must_pause(), tuple(driver.status())
            if not over and (news := team.poll(status, wait=finished or pausing)):
                all_finished, any_pausing, statuses = zip(*news, strict=True)
                over = all(all_finished) or any(any_pausing)
                if self.progress:
                    self.progress(Progress(*map(sum, zip(*statuses, strict=True))))
            return over

        if self.apart:
            finished = driver.run(confer, pause)
            while not confer(finished=finished, pausing=not finished):
                pass
        else:
            finished = driver.run(lambda: any(team.share(must_pause())), pause)
        self._pool_results()
        return all(team.share(finished))

    def _drive(self) -> bool:
        """False if the run has stopped, to be resumed."""
        config = self.plan.config.checkpoint
        if not config:
            return self._run_driver()
        alarm = Alarm(config, self.started)
        with alarm.listening():
            if not self.has_checkpoint:
                self._save()
            while True:
                pause = math.inf if self.stop_at_passed or config.stop_at is None else config.stop_at
                if self._run_driver(alarm.must_pause, pause):
                    break
                reached = any(self.team.share(any(seat.time >= pause for seat in self.driver.seats)))
                self.stop_at_passed |= reached
                self._save()
                alarm.saved = time.monotonic()
                if reached or any(self.team.share(alarm.must_stop)):
                    return False
            # From here on a resumed run only moves files into place, which is safe to do twice.
            self.output.clear_replaced()
            self._save()
        return True

    def _save(self) -> None:
        from coalescence.run.checkpoint import FORMAT, Header, write_checkpoint

        assert self.checkpoint
        team, jobs = self.team, self.driver.state()
        listed = list(team.in_turn([[writer.manifest for writer in writers] for writers in self.logs]))
        logs = [sorted((m for own in log for m in own), key=lambda m: m.part) for log in zip(*listed, strict=True)]
        header = Header(
            format=FORMAT if team.size > 1 or any(len(parts) > 1 for parts in logs) else 1,
            name=self.plan.name,
            algorithm=self.plan.backend.kind,
            config=self.plan.settings,
            provenance=self.plan.provenance,
            reporters=[reporter.name for reporter in self.plan.reporters],
            results=self.results,
            output=self.output.folder,
            replaced=self.output.replaced,
            logs=[parts[0] for parts in logs],
            stop_at_passed=self.stop_at_passed,
            parallelism=self.plan.backend.strategy,
            ranks=team.size,
            other_parts=[parts[1:] for parts in logs],
        )
        try:
            if team.leads:
                write_checkpoint(self.checkpoint, header, team.in_turn(jobs))
            else:
                list(team.in_turn(jobs))
        except OSError as error:
            if self.has_checkpoint:
                raise
            raise InputError(
                f"checkpoint.file: cannot write {self.checkpoint}: {error.strerror}. Choose another."
            ) from None
        team.share(None)
        self.has_checkpoint = True

    def _give_up(self) -> Summary:
        """Keep what has finished: for the checkpoint if there is one, and otherwise in the output folder."""
        if self.has_checkpoint:
            return self._summary(checkpoint=self.checkpoint)
        if not self.results:
            self.output.abandon()
            return replace(self._summary(), output=None)
        self.output.keep_only({folder for number in self.results for folder in self.driver.subfolders(number)})
        with contextlib.suppress(OSError):
            self.output.publish(self._summary())
        return self._summary()

    def _summary(self, *, complete: bool = False, checkpoint: Path | None = None) -> Summary:
        plan, results = self.plan, (result for results in self.results.values() for result in results)
        return Summary(
            plan.backend.kind,
            complete,
            sorted(results, key=lambda result: (result.seed, result.speciation, result.time)),
            plan.settings,
            plan.provenance,
            output=None if checkpoint else self.output.folder,
            checkpoint=checkpoint,
            seconds=time.monotonic() - self.started,
        )
