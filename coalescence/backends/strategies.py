"""Which algorithm runs, and how its work is shared among ranks."""

from importlib import import_module
from typing import Any

from coalescence.algorithms.cost.choice import choose_algorithm
from coalescence.algorithms.cost.work import Choice
from coalescence.algorithms.state import State
from coalescence.algorithms.stepper import Setup, Stepper
from coalescence.algorithms.traits import traits_of
from coalescence.backends.team import Team
from coalescence.config.schema import FOR_INDEPENDENT, FOR_MONOLITHIC, AlgorithmConfig, Config
from coalescence.errors import InputError
from coalescence.model.model import Model

REPLICATES = "replicates"


def check_strategy(algorithm: AlgorithmConfig) -> None:
    """Refuse a way of splitting that the algorithm does not have, even where there is only one process."""
    kind = algorithm.kind
    strategy = algorithm.parallelism
    if kind == "auto" or strategy in ("auto", REPLICATES):
        return
    strategies = traits_of(kind).strategies
    # These two also say how batches are cut, so a config may have them for the sake of another algorithm.
    is_tolerated = strategies == FOR_MONOLITHIC and strategy in ("individuals", "landscape")
    if strategy not in strategies and not is_tolerated:
        raise InputError(
            f'algorithm: parallelism = "{strategy}" does not go with kind = "{kind}". '
            f"Choose from: {', '.join([REPLICATES, *strategies])}."
        )


def strategy_for(config: Config, ranks: int, kind: str) -> str:
    """How ranks share the work. `replicates` keeps each replicate on one rank, as a single process must."""
    strategy = config.algorithm.parallelism
    if ranks == 1 or (strategy == "auto" and config.replicates >= ranks):
        return REPLICATES
    if kind == "auto":
        return "landscape" if strategy == "auto" else strategy
    traits = traits_of(kind)
    if strategy == "auto":
        return traits.default_strategy
    if traits.strategies == FOR_MONOLITHIC and strategy in FOR_INDEPENDENT:
        raise InputError(
            f'algorithm.parallelism: {kind} cannot be split by "{strategy}".\n'
            f'Use kind = "independent", or one of: {", ".join([REPLICATES, *traits.strategies])}.'
        )
    return strategy


def choose_for(model: Model, strategy: str) -> Choice:
    """The algorithm that the model would have in one process, unless it cannot be split in this way."""
    choice = choose_algorithm(model)
    if model.config.algorithm.kind != "auto" or strategy == REPLICATES:
        return choice
    traits = traits_of(choice.kind)
    if strategy in traits.strategies and not traits.gives_every_event:  # it keeps its gain from leaving events out
        return choice
    if strategy in FOR_INDEPENDENT:
        return Choice("independent", "no other algorithm gains from being split over ranks")
    return Choice("classical", f"{strategy} needs a monolithic algorithm")


def _imported(path: str) -> Any:
    """The class that a path within the package names. Traits hold paths, so that only the one in use is imported."""
    module, _, name = path.rpartition(".")
    return getattr(import_module(f"coalescence.{module}"), name)


def stepper_class(setup: Setup) -> Any:
    """The stepper of a setup's algorithm, in its edition."""
    traits = setup.traits
    if setup.edition == 1 and traits.stepper_in_edition_1:
        return _imported(traits.stepper_in_edition_1)
    return _imported(traits.stepper)


def split_stepper(setup: Setup, state: State | None, strategy: str, team: Team) -> Stepper:
    """The stepper for a job that all ranks work on."""
    assert setup.traits.split_stepper
    stepper: Stepper = _imported(setup.traits.split_stepper)(setup, state, strategy, team)
    return stepper
