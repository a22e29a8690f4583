"""Which algorithm runs, and how its work is shared among ranks."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any

from coalescence.algorithms.choice import Choice, choose, stepper_class
from coalescence.algorithms.stepper import Setup, State, Stepper
from coalescence.backends.team import Team
from coalescence.config.schema import FOR_INDEPENDENT, FOR_MONOLITHIC, INDEPENDENT_KINDS, Config
from coalescence.errors import InputError
from coalescence.model.model import Model

REPLICATES = "replicates"


def strategy_for(config: Config, ranks: int, kind: str) -> str:
    """`replicates` keeps each replicate on one rank, which is all that a single process can do."""
    strategy = config.algorithm.parallelism
    if ranks == 1 or (strategy == "auto" and config.replicates >= ranks):
        return REPLICATES
    monolithic = kind not in ("auto", *INDEPENDENT_KINDS)
    if strategy == "auto":
        return "optimistic-lockstep" if monolithic else "landscape"
    if monolithic and strategy in FOR_INDEPENDENT:
        raise InputError(
            f'algorithm.parallelism: {kind} cannot be split by "{strategy}".\n'
            f'Use kind = "independent", or one of: {", ".join([REPLICATES, *FOR_MONOLITHIC])}.'
        )
    return strategy


def choose_for(model: Model, strategy: str) -> Choice:
    choice = choose(model)
    if model.config.algorithm.kind != "auto" or strategy == REPLICATES:
        return choice
    if strategy in FOR_INDEPENDENT:
        return Choice("independent", "no other algorithm gains from being split over ranks")
    return choice if choice.kind == "skipping" else Choice("classical", f"{strategy} needs a monolithic algorithm")


@dataclass(frozen=True)
class Backend:
    kind: str
    strategy: str
    team: Team

    @property
    def split(self) -> bool:
        """Whether all ranks work on each replicate."""
        return self.strategy != REPLICATES

    @property
    def reports(self) -> bool:
        """Whether this rank gets whole results."""
        return self.team.leads or not self.split

    def stepper(self, setup: Setup, state: State | None) -> Stepper:
        if self.strategy in FOR_MONOLITHIC:
            from coalescence.backends.mpi.monolithic import Partitioned

            return Partitioned(setup, state, self.kind, self.strategy, self.team)
        local: Any = (
            stepper_class(self.kind) if self.kind != "cuda" else import_module("coalescence.backends.cuda.stepper").Cuda
        )
        if not self.split:
            stepper: Stepper = local(setup, state)
            return stepper
        from coalescence.backends.mpi.independent import Spread

        return Spread(setup, state, local, self.strategy, self.team)
