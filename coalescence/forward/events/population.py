"""Individuals, and the regions that they are in."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from coalescence.errors import InputError
from coalescence.forward.events.context import Context

Region = Hashable
Observer = Callable[[Context, int, Region | None, Region | None], object]


class Population:
    """Who is in which region. Get it with `context.data(Population)`.

    Individuals are numbered from 0, and any value may name a region.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self._members: dict[Region, list[int]] = {}
        self._seats: dict[int, tuple[Region, int]] = {}  # so that leaving takes constant time
        self._observers: list[Observer] = []
        self._born = 0

    def __len__(self) -> int:
        return len(self._seats)

    def observe(self, observer: Observer) -> None:
        """Call `observer(individual, region left, region entered)` at each move.

        None stands for birth and for death.
        """
        self._observers.append(observer)

    def add(self, region: Region = 0) -> int:
        """Add an individual to a region, and return its number."""
        individual = self._born
        self._born += 1
        self._enter(individual, None, region)
        return individual

    def move(self, individual: int, region: Region) -> None:
        if region != self.region_of(individual):
            self._enter(individual, self._leave(individual), region)

    def remove(self, individual: int) -> None:
        self._enter(individual, self._leave(individual), None)

    def region_of(self, individual: int) -> Region:
        if individual not in self._seats:
            raise InputError(f"there is no individual {individual}: it was never added, or has been removed.")
        return self._seats[individual][0]

    def regions(self) -> list[Region]:
        return list(self._members)

    def members(self, region: Region) -> Sequence[int]:
        return tuple(self._members.get(region, ()))

    def count(self, region: Region) -> int:
        return len(self._members.get(region, ()))

    def pick(self, region: Region, random: np.random.Generator) -> int | None:
        """Draw one of a region's members, or give None if it has none."""
        members = self._members.get(region)
        return members[int(random.random() * len(members))] if members else None

    def _leave(self, individual: int) -> Region:
        """Take an individual out of its region, and return that. The last member takes its seat."""
        region = self.region_of(individual)
        members = self._members[region]
        _, seat = self._seats.pop(individual)
        if (last := members.pop()) != individual:
            members[seat] = last
            self._seats[last] = (region, seat)
        return region

    def _enter(self, individual: int, left: Region | None, region: Region | None) -> None:
        """Put an individual in a region, or in none if it dies, and tell the observers."""
        if region is not None:
            members = self._members.setdefault(region, [])
            self._seats[individual] = region, len(members)
            members.append(individual)
        for observer in self._observers:
            self._context.immediately(observer, individual, left, region)
