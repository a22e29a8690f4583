"""The course of a search for a plan: communities of today, then the search, and then `compare`'s verdict."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from coalescence.frozen.prioritising import DRAWS, FEWEST_COMMUNITIES, MOST_COMMUNITIES, TRACED_INDIVIDUALS
from coalescence.kernels.jit import Arrays, Flags, Floats
from coalescence.kernels.random import drawn_seed
from coalescence.kernels.streams import Stream
from coalescence.run.jobs.driver import Progress
from coalescence.run.plan import Plan
from coalescence.run.planning.planner import Request
from coalescence.studies.prioritising.jobs import Communities, Judging, Searches, arrays_file
from coalescence.studies.prioritising.network import Holdings, Network
from coalescence.studies.prioritising.search import Found, Problem, World
from coalescence.studies.prioritising.units import Units
from coalescence.studies.running.jobs import Job, PreparedRun, Recipe
from coalescence.studies.running.runner import Runner, Stopped

# Of the whole time, roughly, at the start of each stage and at the end of the last.
SHARES_DONE = 0.0, 0.3, 0.5, 1.0
SIMULATING, SEARCHING, JUDGING = range(3)


class Stages:
    """The jobs of all three stages. Each stage adds its own once those before it have their results."""

    remaining_in_a_job = 1

    def __init__(self, runner: Runner, plan: Plan, units: Units, budgets: list[float]) -> None:
        self.runner = runner
        self.plan = plan
        self.units = units
        self.budgets = budgets
        self.jobs: list[Job] = []
        self.draws = DRAWS if plan.config.has_draws else 1
        affordable = TRACED_INDIVIDUALS // plan.model.samples[0.0].size
        wanted = int(np.clip(affordable, FEWEST_COMMUNITIES, MOST_COMMUNITIES))
        self.each = max(wanted // self.draws // 2, 1) * 2  # communities of a draw, which fall into two halves
        self.searches = 1 + self.draws if self.draws > 1 else 1
        self.total = self.draws * self.each + self.searches + plan.config.replicates

    @property
    def job_count(self) -> int:
        return len(self.jobs)

    def job(self, number: int) -> Job:
        return self.jobs[number]

    def _add(self, prepare: Callable[[Request], PreparedRun], count: int, seed: int) -> None:
        """Add so many jobs of one kind, which start from this seed."""
        config = self.plan.config.model_copy(update={"seed": seed, "reporters": ()})
        recipe = Recipe(prepare, Request(config, self.plan.name), {})
        self.jobs += [Job(recipe, 0, number, Path()) for number in range(count)]

    def _run(self, stage: int, first: int) -> list[Any]:
        """Run a stage, whose jobs are those from the `first` on, and return their results."""
        runner = self.runner
        count = self.job_count

        def show(now: Progress) -> None:
            share = max(now.done * count - first, 0.0) / (count - first)
            start, end = SHARES_DONE[stage : stage + 2]
            if runner.call.progress:
                jobs_left = self.total - round(now.done * count)
                runner.call.progress(Progress(start + (end - start) * share, jobs_left, 0))

        done = set(runner.finished())
        if not done >= set(range(first, count)):
            prepared = runner.preparer.prepared(self.jobs[first].recipe)
            width = prepared.side_by_side(runner.threads, runner.team.ranks_on_node)
            if not runner.run(self, runner.share_of(count), done, width, show):
                raise Stopped
        entries = runner.finished()
        return [entries[number]["results"] for number in range(first, count)]

    def _arrays(self, kind: str, number: int) -> Arrays:
        return self.runner.team.lead(lambda: self.runner.journal.arrays(arrays_file(kind, number)))

    def problem(self) -> Problem:
        """Simulate the communities that the search goes by. Their seeds are far from those of the verdict."""
        for draw in range(self.draws):
            seed = drawn_seed(self.plan.config.seed or 0, Stream.PRIORITIES, draw)
            self._add(functools.partial(Communities, self.units, draw * self.each), self.each, seed)
        results = self._run(SIMULATING, first=0)
        worlds = []
        for first in range(0, self.job_count, self.each):
            communities = [Holdings(**self._arrays("community", first + number)) for number in range(self.each)]
            worlds.append(World(Network(**self._arrays("network", first)), results[first][0], communities))
        return Problem(worlds, self.units.costs, self.units.is_locked, self.budgets)

    def search(self, problem: Problem) -> tuple[list[Found], list[float]]:
        """What each search has found, and the survivors that the stand-in foretells for the first one's plans."""
        first = self.job_count
        self._add(functools.partial(Searches, problem), self.searches, 0)
        (foretold,), *_ = self._run(SEARCHING, first)
        return [Found(**self._arrays("plans", number)) for number in range(self.searches)], foretold

    def judge(self, plans: Flags) -> Floats:
        """For each replicate: today's richness, the survivors with no change, and those under each plan."""
        first = self.job_count
        config = self.plan.config
        distinct, which = np.unique(plans, axis=0, return_inverse=True)  # equal plans are judged once
        self._add(functools.partial(Judging, self.units, distinct), config.replicates, config.seed or 0)
        results = np.array(self._run(JUDGING, first), float)
        return np.column_stack([results[:, :2], results[:, 2 + which.ravel()]])
