"""Passes that make the next state. Their functions are plain NumPy, over whole columns.

One that changes its rows in place returns None. Otherwise it returns the new rows: those that it leaves out are
removed, and those that it repeats are multiplied.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from coalescence.errors import InputError
from coalescence.forward.steps.columns import Columns
from coalescence.forward.steps.world import World


def _generated(function: Callable[[Columns, World], Columns | None], rows: Columns, world: World) -> Columns | None:
    """Call a user's generating function, and check what it returns."""
    if not isinstance(made := function(rows, world), Columns | None):
        raise InputError(f"a generating function should return Columns or None, not a {type(made).__name__}.")
    return made


@dataclass
class Generate:
    """A pass that replaces a group's individuals by what `function(individuals, world)` returns."""

    group: str
    function: Callable[[Columns, World], Columns | None]
    every: int = 1
    level: ClassVar[int] = 0  # passes run in this order: individuals, varieties, and then the world

    def generate(self, world: World) -> None:
        group = world[self.group]
        if (made := _generated(self.function, group.individuals, world)) is not None:
            group.individuals = made


@dataclass
class GenerateVarieties:
    """A pass that replaces varieties by what `function(varieties, world)` returns.

    Individuals share their variety's fate.
    """

    group: str
    function: Callable[[Columns, World], Columns | None]
    every: int = 1
    level: ClassVar[int] = 1

    def generate(self, world: World) -> None:
        group = world[self.group]
        if (made := _generated(self.function, group.varieties, world)) is not None:
            group.replace_varieties(made)


@dataclass
class GenerateWorld:
    """A pass that calls `function(world)`, which may change its values, links, groups and passes."""

    function: Callable[[World], object]
    every: int = 1
    level: ClassVar[int] = 2

    def generate(self, world: World) -> None:
        self.function(world)
