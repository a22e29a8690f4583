"""A simulation from start to end: claiming its folders, driving it, and leaving them in order."""

from __future__ import annotations

import contextlib
import math
import shutil
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from coalescence.config.load import ConfigSource, blaming, load_config
from coalescence.errors import InputError
from coalescence.events.log.manifest import LEVELS, Manifest
from coalescence.kernels.random import STREAM_VERSION
from coalescence.reporters.loading import ReporterSource
from coalescence.reporters.protocol import detail_for
from coalescence.run.driver import Driver, Progress
from coalescence.run.output import OutputFolder
from coalescence.run.plan import Plan, make_plan, plan_resolved
from coalescence.run.stopping import Alarm
from coalescence.run.summary import Interrupted, Summary

if TYPE_CHECKING:
    from coalescence.events.log.writer import LogWriter

StrPath = str | Path
Listener = Callable[[Progress], None]

# The keys that `resume` lets change: those that say how to run, and where the maps are now.
_FREE_ON_RESUME = ("algorithm.threads", "checkpoint.every", "checkpoint.stop_after", "checkpoint.stop_at")
_MAP_ENDINGS = ("habitat", "mask", "dispersal.file")


def simulate(
    config: ConfigSource = "config.toml",
    *,
    seed: int | None = None,
    replicates: int | None = None,
    threads: int | None = None,
    output: StrPath | None = None,
    log: StrPath | None = None,
    batch: str | None = None,
    reporters: Iterable[ReporterSource] = (),
    overrides: Mapping[str, Any] | None = None,
    force: bool = False,
    progress: Listener | None = None,
) -> Summary:
    """Run a model, given as the path of a TOML file, a dict or a `Config`.

    `overrides` sets any config keys, as in `{"sample.fraction": 0.1}`; the arguments before it are short for
    the keys of those names. `reporters` are added to the config's. `force` replaces an existing output
    folder, log or checkpoint. Bad input raises `InputError`.
    """
    started = time.monotonic()
    plan = make_plan(config, with_shorthands(overrides, seed, replicates, threads, output, log, batch), reporters)
    with blaming(config):
        plan.check_memory()
    simulation = Simulation(plan, progress, started)
    simulation.claim(force=force, sources=[Path(config)] if isinstance(config, str | Path) else [])
    return simulation.run()


def with_shorthands(overrides: Mapping[str, Any] | None, *values: Any) -> dict[str, Any]:
    keys = ("seed", "replicates", "algorithm.threads", "output", "log.directory", "algorithm.batch")
    return dict(overrides or {}) | {key: value for key, value in zip(keys, values, strict=False) if value is not None}


def resume(
    checkpoint: StrPath,
    *,
    threads: int | None = None,
    reporters: Iterable[ReporterSource] = (),
    overrides: Mapping[str, Any] | None = None,
    progress: Listener | None = None,
) -> Summary:
    """Carry on a stopped run. Reporters that were given to `simulate` as classes must be given again.

    `overrides` may change the threads, the checkpoint's times, and the paths of maps that have moved.
    """
    from coalescence.run.checkpoint import read_checkpoint

    started, path = time.monotonic(), Path(checkpoint).absolute()
    header, jobs = read_checkpoint(path)
    overrides = with_shorthands(overrides, None, None, threads)
    with blaming(checkpoint):
        movable = _MAP_ENDINGS + (("turnover",) if "scenario.turnover" in header.provenance["maps"] else ())
        if fixed := [key for key in overrides if key not in _FREE_ON_RESUME and not key.endswith(movable)]:
            raise InputError(
                f"{fixed[0]} cannot change in the middle of a run.\n"
                f"These can: {', '.join(_FREE_ON_RESUME)}, and the paths of maps."
            )
        if header.provenance["streams"] != STREAM_VERSION:
            version = header.provenance["versions"]["coalescence"]
            raise InputError(f"its random streams are those of version {version}. Resume it with that version.")
        plan = plan_resolved(header.name, load_config(header.config, overrides), reporters, header.algorithm)
        saved, found = header.provenance["maps"], plan.model.checksums
        if changed := [key for key in saved | found if saved.get(key) != found.get(key)]:
            raise InputError(
                f"{changed[0]}: this map has changed since the run began.\n"
                "Restore it, or start the run again with --force."
            )
        if sorted(header.reporters) != sorted(reporter.name for reporter in plan.reporters):
            raise InputError(
                f"the run's reporters are {', '.join(header.reporters) or 'none'}.\n"
                "Give those that were Python classes to coalescence.resume() again, and no others."
            )
    simulation = Simulation(plan, progress, started, path, header.logs)
    simulation.stop_at_passed = header.stop_at_passed and "checkpoint.stop_at" not in overrides
    simulation.output.folder, simulation.output.replaced = header.output, header.replaced
    simulation.driver.results.update(header.results)
    simulation.driver.resumed.update(jobs)
    wrote = any(result.reports for results in header.results.values() for result in results)
    if header.output and wrote and not header.output.is_dir():
        raise InputError(f"{header.output} held the finished results' files, and is gone. Restore it, or start again.")
    return simulation.run()


class Simulation:
    def __init__(
        self,
        plan: Plan,
        progress: Listener | None,
        started: float,
        checkpoint: Path | None = None,
        manifests: list[Manifest] | None = None,
    ) -> None:
        self.plan, self.started = plan, started
        self.checkpoint = checkpoint or (plan.config.checkpoint.file if plan.config.checkpoint else None)
        self.has_checkpoint = checkpoint is not None
        self.stop_at_passed = False
        self.output = OutputFolder(plan.name, plan.settings)
        self.writers = self._writers(manifests)
        self.driver = Driver(plan, self.output, self.writers, progress)

    @property
    def own_log(self) -> Path | None:
        """Where events are kept for reporters to hear again on resuming, if the user's log would not do."""
        wanted, level = detail_for(self.plan.live_reporters), self.plan.log_level
        held = bool(level and (LEVELS[level].events or not wanted.events))
        if self.checkpoint and (wanted.events or wanted.speciations) and not held:
            return self.checkpoint.with_name(f"{self.checkpoint.name}.events")
        return None

    def _writers(self, saved: list[Manifest] | None) -> list[LogWriter]:
        plan, logs = self.plan, []
        if plan.config.log and plan.log_level:
            logs.append((plan.config.log.directory, plan.manifest(plan.log_level)))
        if self.own_log:
            all_events = detail_for(plan.live_reporters).events
            logs.append((self.own_log, plan.manifest("speciation").model_copy(update={"all_events": all_events})))
        if not logs:
            return []
        from coalescence.events.log.writer import LogWriter

        return [LogWriter(folder, saved[number] if saved else fresh) for number, (folder, fresh) in enumerate(logs)]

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
        elif self.checkpoint and self.plan.live_reporters:
            self.output.claim_default()  # now, so that even the first checkpoint knows of it

    def run(self) -> Summary:
        with contextlib.ExitStack() as stack:
            stack.callback(self.driver.close)
            try:
                for writer in self.writers:
                    stack.enter_context(writer)
                if not self._drive():
                    return self._summary(checkpoint=self.checkpoint)
            except BaseException as error:
                self.driver.close()
                summary = self._give_up()
                if isinstance(error, KeyboardInterrupt):
                    raise Interrupted(summary) from None
                raise
            if not self.plan.config.output:
                self.output.give_back_if_unused()
            summary = self._summary(complete=not self.plan.config.algorithm.batch)
            for writer in self.writers:
                writer.complete()
            self.output.publish(summary)
        if self.checkpoint:
            self.checkpoint.unlink(missing_ok=True)
        if self.own_log:
            shutil.rmtree(self.own_log)
        return summary

    def _drive(self) -> bool:
        """False if the run has stopped, to be resumed."""
        config = self.plan.config.checkpoint
        if not config:
            return self.driver.run()
        alarm = Alarm(config, self.started)
        with alarm.listening():
            if not self.has_checkpoint:
                self._save()
            while True:
                pause = math.inf if self.stop_at_passed or config.stop_at is None else config.stop_at
                if self.driver.run(alarm.must_pause, pause):
                    break
                reached = any(seat.time >= pause for seat in self.driver.seats)
                self.stop_at_passed |= reached
                self._save()
                alarm.saved = time.monotonic()
                if reached or alarm.must_stop:
                    return False
            # From here on a resumed run only moves files into place, which is safe to do twice.
            self.output.clear_replaced()
            self._save()
        return True

    def _save(self) -> None:
        from coalescence.run.checkpoint import Header, write_checkpoint

        assert self.checkpoint
        header = Header(
            name=self.plan.name,
            algorithm=self.plan.choice.kind,
            config=self.plan.settings,
            provenance=self.plan.provenance,
            reporters=[reporter.name for reporter in self.plan.reporters],
            results=self.driver.results,
            output=self.output.folder,
            replaced=self.output.replaced,
            logs=[writer.manifest for writer in self.writers],
            stop_at_passed=self.stop_at_passed,
        )
        try:
            self.checkpoint.parent.mkdir(parents=True, exist_ok=True)
            write_checkpoint(self.checkpoint, header, self.driver.state())
        except OSError as error:
            if self.has_checkpoint:
                raise
            raise InputError(
                f"checkpoint.file: cannot write {self.checkpoint}: {error.strerror}. Choose another."
            ) from None
        self.has_checkpoint = True

    def _give_up(self) -> Summary:
        """Keep what has finished: for the checkpoint if there is one, and otherwise in the output folder."""
        if self.has_checkpoint:
            return self._summary(checkpoint=self.checkpoint)
        for seat in self.driver.seats:
            for subfolder in self.driver.subfolders(seat.number):
                self.output.discard(subfolder)
        if not self.driver.results:
            self.output.abandon()
            return replace(self._summary(), output=None)
        with contextlib.suppress(OSError):
            self.output.publish(self._summary())
        return self._summary()

    def _summary(self, *, complete: bool = False, checkpoint: Path | None = None) -> Summary:
        plan = self.plan
        return Summary(
            plan.choice.kind,
            complete,
            self.driver.finished(),
            plan.settings,
            plan.provenance,
            output=None if checkpoint else self.output.folder,
            checkpoint=checkpoint,
            seconds=time.monotonic() - self.started,
        )
