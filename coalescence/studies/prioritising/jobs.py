"""The three kinds of job: simulating a community of today, searching, and judging the plans in one replicate."""

from collections.abc import Callable, Generator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from coalescence.algorithms.stepper import Setup
from coalescence.backends.threads import Threads
from coalescence.config.futures import Change, CompareConfig, FutureConfig
from coalescence.config.priorities import PrioritiseConfig
from coalescence.config.schema import Config
from coalescence.config.units import generation_length
from coalescence.errors import InputError, holding_back
from coalescence.events.records import Detail
from coalescence.frozen.prioritising import DEFAULT_GENERATIONS
from coalescence.kernels.jit import Flags
from coalescence.run.drawing.draws import draws_of
from coalescence.run.jobs.backward import side_by_side
from coalescence.run.jobs.driver import ActiveJob
from coalescence.run.memory import check_memory, jobs_that_fit
from coalescence.run.plan import Plan
from coalescence.run.planning.planner import Request, plan_for_censuses
from coalescence.studies.futures.command import check_fits_memory
from coalescence.studies.futures.landscapes.changes import FutureReader
from coalescence.studies.futures.plan import ComparePlan, compare_plan_for
from coalescence.studies.futures.replicate import Key, Replicate
from coalescence.studies.prioritising.network import Survey
from coalescence.studies.prioritising.search import Problem, Search
from coalescence.studies.prioritising.units import Units
from coalescence.studies.running.jobs import JobResult, PreparedRun
from coalescence.studies.running.stepwise import StepwiseJob, traced

Work = Callable[[Threads], Generator[None, None, JobResult]]


def horizon_of(config: Config) -> float:
    """The time at which a plan's survivors are counted."""
    assert config.prioritise
    if config.prioritise.horizon is not None:
        return config.prioritise.horizon
    return DEFAULT_GENERATIONS * generation_length({"scenario": config.scenario})


def arrays_file(kind: str, number: int) -> str:
    return f".search/{kind}-{number}.npz"


def change_for(table: PrioritiseConfig, units: Units, is_chosen: Flags) -> dict[str, Any]:
    """The change that a plan makes today, with arrays as its maps."""
    cells = units.cells_of(is_chosen)
    if table.action == "restore":
        return {"time": 0, "restore": cells} | ({"cover": table.cover} if table.cover else {})
    is_whole = isinstance(units.threat, float) and units.threat == 1
    return {"time": 0, "clear": ~cells} | ({} if is_whole else {"threat": units.threat})


class _Job(StepwiseJob):
    """A job that runs a generator, and keeps what that returns."""

    def __init__(self, number: int, workers: Threads, work: Work, share_done: Callable[[], float]) -> None:
        super().__init__(number, workers)
        self.work = work
        self.share_done = share_done  # type: ignore[method-assign]

    def steps(self) -> Generator[None]:
        self.result = yield from self.work(self.workers)


class _Prepared(PreparedRun):
    """What the three kinds of job have in common."""

    def result_of(self, job: ActiveJob, folder: Path) -> JobResult:
        assert isinstance(job, _Job)
        return job.result

    def description(self) -> dict[str, Any]:
        return {}


def _check_same_grid(plan: Plan, units: Units) -> None:
    if (plan.model.grid.height, plan.model.grid.width) != units.labels.shape:
        raise InputError("uncertain: all draws must have the same grid, since they share one plan. Give it one value.")


class Communities(_Prepared):
    """The communities of one draw of the model's values. The first also measures that model's network."""

    def __init__(self, units: Units, first: int, request: Request) -> None:
        self.first = first
        self.plan = plan_for_censuses(request, "a plan")
        if draws := draws_of(self.plan.config):
            self.plan = plan_for_censuses(draws.request(self.plan, 0), "a plan")
        assert self.plan.config.prioritise
        _check_same_grid(self.plan, units)
        check_memory(self.plan)
        self.plan.take_gpu()
        self.survey = Survey(self.plan.model, self.plan.config.prioritise, units)

    def side_by_side(self, threads: int, ranks_on_node: int) -> int:
        return side_by_side(self.plan, threads)

    def start(self, number: int, workers: Threads, folder: Path) -> ActiveJob:
        """The job that simulates one community, and gives what each node holds of it."""

        def work(workers: Threads) -> Generator[None, None, JobResult]:
            plan = self.plan
            seed = (plan.config.seed or 0) + number
            sample = plan.model.samples[0.0]
            setup = Setup(plan.model, sample, 0.0, seed, Detail(community=True), workers, plan.algorithm)
            (outcome,) = yield from traced(setup)
            assert outcome.community is not None
            holdings = self.survey.holdings(outcome.community)
            arrays = {arrays_file("community", self.first + number): holdings._asdict()}
            if not number:
                yield
                arrays[arrays_file("network", self.first)] = self.survey.network()._asdict()
            return JobResult([horizon_of(plan.config)], arrays)

        return _Job(number, workers, work, lambda: 0.0)


class Searches(_Prepared):
    """The searches for plans. The first is for all draws together, and any others are each for one draw alone."""

    def __init__(self, problem: Problem, request: Request) -> None:
        self.problem = problem

    def side_by_side(self, threads: int, ranks_on_node: int) -> int:
        return threads

    def start(self, number: int, workers: Threads, folder: Path) -> ActiveJob:
        """The job of a search, which gives its plans and the survivors that the stand-in foretells of each."""
        problem = self.problem
        if number:
            problem = problem._replace(worlds=problem.worlds[number - 1 : number])
        search = Search(problem, workers.map)

        def work(workers: Threads) -> Generator[None, None, JobResult]:
            found = yield from search.run()
            foretold = []
            for plan in found.plans:
                foretold.append((yield from search.survivors(plan)))
            return JobResult([foretold], {arrays_file("plans", number): found._asdict()})

        return _Job(number, workers, work, lambda: min(search.share_done, 0.99))


class Judging(_Prepared):
    """The replicates of a comparison whose futures are some plans."""

    def __init__(self, units: Units, plans: Flags, request: Request) -> None:
        self.units = units
        self.plans = plans
        self.compared = self._compared(request)
        self.plan = self.compared.plan
        self.draws = draws_of(self.plan.config)
        check_fits_memory(self.compared)
        self.plan.take_gpu()

    def _compared(self, request: Request) -> ComparePlan:
        """The plan of a comparison that has a future for each of the plans, and one horizon."""
        config = request.config
        assert config.prioritise
        table = CompareConfig(horizons=(horizon_of(config),), block=2**30)  # one block, since no map is wanted
        bare = config.model_copy(update={"compare": table, "futures": (FutureConfig(name="plan"),)})
        compared = compare_plan_for(replace(request, config=bare))
        _check_same_grid(compared.plan, self.units)
        reader = FutureReader(compared.plan.model)
        futures = compared.planned[:1]
        for number, plan in enumerate(self.plans):
            change = Change.model_validate(change_for(config.prioritise, self.units, plan))
            with holding_back():  # these are no futures of the user's
                futures.append(reader.read(FutureConfig(name=f"plan {number}", changes=(change,)), "prioritise"))
        return replace(compared, planned=futures)

    def side_by_side(self, threads: int, ranks_on_node: int) -> int:
        return 0 if self.plan.traits.on_gpu else jobs_that_fit(self.compared.memory, threads, ranks_on_node)

    def start(self, number: int, workers: Threads, folder: Path) -> ActiveJob:
        """The job of a replicate, which gives today's richness, and the survivors of the baseline and each plan."""
        compared = self._compared(self.draws.request(self.plan, number)) if self.draws else self.compared
        replicate = Replicate(compared, (self.plan.config.seed or 0) + number, workers)

        def work(workers: Threads) -> Generator[None, None, JobResult]:
            for _ in replicate.run():
                yield
            today = replicate.today[0].ids
            horizon = compared.horizons[0]
            censuses = [replicate.counts[Key(0, future, horizon)] for future in range(len(compared.futures))]
            survivors = [len(np.intersect1d(census.ids, today, assume_unique=True)) for census in censuses]
            return JobResult([len(today), *survivors], {})

        return _Job(number, workers, work, lambda: min(replicate.stages_done / replicate.stages, 0.99))
