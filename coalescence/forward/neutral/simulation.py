"""`coalescence forward`: replicates run on threads, and hand their censuses to reporters on the main one."""

import contextlib
import hashlib
import queue
import time
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

from coalescence.backends.threads import Threads
from coalescence.config.load import ConfigSource, files_of
from coalescence.errors import InputError
from coalescence.events.table import Table
from coalescence.forward.events import Context
from coalescence.forward.neutral.community import Community
from coalescence.forward.neutral.scenario import Future, understand
from coalescence.forward.neutral.starts import starting_species
from coalescence.kernels.jit import Ints
from coalescence.reporters.loading import ReporterSource
from coalescence.reporters.protocol import Audience, Run, Settings, blaming, json_ready
from coalescence.resources import usable_memory
from coalescence.run.driver import Listener, Progress
from coalescence.run.output import OutputFolder
from coalescence.run.simulation import StrPath, with_shorthands
from coalescence.run.summary import Interrupted, Result, Summary


class Census(NamedTuple):
    seed: int
    speciation: float
    time: float
    community: Table
    reports: dict[str, Any]  # of the components


def simulate(
    config: ConfigSource = "config.toml",
    *,
    seed: int | None = None,
    replicates: int | None = None,
    threads: int | None = None,
    output: StrPath | None = None,
    reporters: Iterable[ReporterSource] = (),
    components: Iterable[type] = (),
    overrides: Mapping[str, Any] | None = None,
    force: bool = False,
    progress: Listener | None = None,
) -> Summary:
    """Like `coalescence.simulate`, with a result for each census. `components` are added to the config's."""
    started = time.monotonic()
    future = understand(config, with_shorthands(overrides, seed, replicates, threads, output), reporters, components)
    plan, results = future.plan, list[Result]()
    folder = OutputFolder(plan.name, plan.settings)
    if plan.config.output:
        folder.claim(plan.config.output, force=force, needed=files_of(config) + plan.inputs())

    def publish(*, complete: bool) -> Summary:
        results.sort(key=lambda result: (result.seed, result.speciation, result.time))
        folder.keep_only({folder.subfolder(result.seed, result.speciation, result.time) for result in results})
        if not results:
            folder.abandon()
        where, seconds = folder.folder if results else None, time.monotonic() - started
        summary = Summary("forward", complete, results, plan.settings, plan.provenance, output=where, seconds=seconds)
        if results:
            folder.publish(summary)
        return summary

    try:
        with contextlib.closing(Replicates(future, progress)) as running:
            for census in running.censuses():
                results.append(_report(future, folder, census))
    except KeyboardInterrupt:
        raise Interrupted(publish(complete=False)) from None
    except Exception:
        with contextlib.suppress(OSError):
            publish(complete=False)
        raise
    return publish(complete=True)


def _report(future: Future, folder: OutputFolder, census: Census) -> Result:
    key, community, plan = census[:3], census.community, future.plan
    individuals, richness = int(community["count"].sum()), int(community["species"].max(initial=-1)) + 1
    run = Run(*key, individuals, Settings(plan.settings), plan.frame, partial(folder.path, folder.subfolder(*key)))
    reports = census.reports | folder.settled(Audience(future.reporters, run).finish(community, None))
    digest = hashlib.sha256()
    for name in ("x", "y", "species_id", "count"):
        digest.update(community[name].astype("<i8", copy=False).tobytes())
    return Result(*key, individuals, richness, digest.hexdigest()[:16], reports)


class Replicates:
    def __init__(self, future: Future, progress: Listener | None) -> None:
        self.future, self.progress = future, progress
        config, threads = future.plan.config, future.plan.threads
        width = int(max(min(threads, config.replicates, usable_memory() / 2 / future.memory), 1))
        self.seeds = iter(range(config.seed or 0, (config.seed or 0) + config.replicates))
        self.runs, self.finished = config.replicates * len(config.speciation), 0
        self.reached = [0.0] * width  # by each thread: whole runs, and a share of one
        self.arrivals: queue.Queue[Census] = queue.Queue(width)
        self.teams = [Threads(threads // width) for _ in range(width)]
        self.pool = ThreadPoolExecutor(width)

    def close(self) -> None:
        for workers in self.teams:
            workers.close()
        self.pool.shutdown(wait=False)

    def censuses(self) -> Iterator[Census]:
        threads = [self.pool.submit(self._work, number) for number in range(len(self.teams))]
        expected = self.runs * len(self.future.censuses)
        while self.finished < expected or not all(thread.done() for thread in threads):
            with contextlib.suppress(queue.Empty):
                yield self.arrivals.get(timeout=0.1 if self.finished < expected else 0.002)
                self.finished += 1
            for thread in threads:
                if thread.done():
                    thread.result()
            if self.progress:
                self.progress(Progress(sum(self.reached) / self.runs, expected - self.finished, self.finished))

    def _work(self, number: int) -> None:
        model = self.future.plan.model
        for seed in self.seeds:
            starts = starting_species(model, self.future.table.start, seed, self.teams[number])
            for speciation in model.config.speciation:
                self._run(number, seed, speciation, starts.pop(0))

    def _run(self, number: int, seed: int, speciation: float, species: Ints) -> None:
        future, workers, before = self.future, self.teams[number], self.reached[number]
        context, duration, left = Context(seed), future.table.duration, len(future.censuses)
        components: list[Any] = []

        def working(now: float) -> None:
            workers.check()
            self.reached[number] = before + now / duration

        def take_census(context: Context) -> None:
            nonlocal left
            reports = {type(c).__name__: json_ready(c.result()) for c in components if hasattr(c, "result")}
            census, left = Census(seed, speciation, context.time, community.census(), reports), left - 1
            while True:
                workers.check()
                with contextlib.suppress(queue.Full):
                    return self.arrivals.put(census, timeout=0.1)

        community = Community(context, future.plan.model, speciation, species, working)
        context.provide(Community, community)
        for epoch in future.changes:
            context.add_plan(epoch.time, lambda _, epoch: community.change_to(epoch), epoch)
        for moment in future.censuses:
            context.add_plan(moment, take_census)
        names = ", ".join(component.__name__ for component in future.components)
        with blaming(names, "the run", kind="component") if names else contextlib.nullcontext():
            components += [component() for component in future.components]
            for component in components:
                context.add_component(component)
            context.run(duration)
        if left:
            raise InputError("a component stopped the run before its last census. Cancel its own plans instead.")
        self.reached[number] = before + 1
