"""A landscape's habitats through time. The steps of a gradual change are built only when they are needed."""

import functools
import threading
from bisect import bisect_right
from collections import OrderedDict
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from coalescence.kernels.jit import Ints
from coalescence.model.dispersal.tables import Tables, tables_for
from coalescence.model.habitats.demes import Habitat
from coalescence.model.habitats.maps import Maps
from coalescence.model.landscape.grid import AnyGrid
from coalescence.model.landscape.mixed import Mixed
from coalescence.model.landscape.obstructed import obstacles_of
from coalescence.model.landscape.rectangles import population_of
from coalescence.model.landscape.traits import LandscapeTraits
from coalescence.model.rules import Rules

KEPT_CELLS = 500_000  # steps are kept for the next replicate, up to so many cells in all
KEPT_HABITATS = 4  # the latest steps' habitats are kept, since the next step asks which of their places survive


@dataclass(frozen=True)
class Epoch:
    """A habitat, from its time back to the next epoch's."""

    time: float
    rules: Rules
    grid: AnyGrid
    demes: Ints  # over the grid, or a single one for all cells
    sharers: float = 1  # the epochs that share the memory for tables

    @property
    def habitat(self) -> Habitat:
        return Habitat(self.grid, self.demes, obstacles_of(self.rules.landscape))

    @property
    def traits(self) -> LandscapeTraits:
        return self.rules.landscape.traits

    @functools.cached_property
    def fullest(self) -> int:
        """The largest deme of any cell, or of the metacommunity."""
        landscape = self.rules.landscape
        return max(int(self.demes.max()), landscape.meta.deme if isinstance(landscape, Mixed) else 0)

    @property
    def ancestral_population(self) -> float:
        """The individuals among which the last lineages meet: the metacommunity's, if there is one."""
        landscape = self.rules.landscape
        return landscape.meta.individuals if isinstance(landscape, Mixed) else self.population

    @functools.cached_property
    def population(self) -> float:
        """The individuals in all that is mapped."""
        return population_of(self.grid, self.demes)

    @functools.cached_property
    def tables(self) -> Tables:
        """The tables of jumps. They are built on first use, since only the Independent algorithm reads them."""
        return tables_for(self.rules.landscape, self.sharers)


@dataclass(frozen=True)
class Step:
    """A step of a gradual change. Calling it builds its epoch, which takes far longer than its habitat alone."""

    epoch: Callable[[], Epoch]
    habitat: Callable[[], Habitat]

    def __call__(self) -> Epoch:
        return self.epoch()


# A time, and the epoch that starts then or a function that builds it.
Entry = tuple[float, Epoch | Callable[[], Epoch]]


class Epochs:
    """A model's epochs, in the order of their times."""

    def __init__(self, entries: list[Entry]) -> None:
        self.entries = entries
        self.times = [time for time, _ in entries]
        self.steps: OrderedDict[int, Epoch] = OrderedDict()
        self.habitats: OrderedDict[int, Habitat] = OrderedDict()
        self.lock = threading.Lock()

    def __len__(self) -> int:
        return len(self.entries)

    def __iter__(self) -> Iterator[Epoch]:
        return map(self.__getitem__, range(len(self)))

    def at(self, time: float) -> Epoch:
        return self[bisect_right(self.times, time) - 1]

    def habitat_after(self, epoch: Epoch) -> Habitat:
        """The habitat that followed this epoch's, and so comes before it in a history."""
        number = bisect_right(self.times, epoch.time) - 2
        return self.habitats.get(number) or self[number].habitat

    def __getitem__(self, number: int) -> Epoch:
        _, entry = self.entries[number]
        if isinstance(entry, Epoch):
            return entry
        with self.lock:
            # Both stores have the most recently used last.
            epoch = self.steps.pop(number) if number in self.steps else entry()
            self.steps[number] = epoch
            cost_in_cells = len(epoch.demes) + 1000  # even the smallest epoch has its tables
            most_steps = max(KEPT_CELLS / cost_in_cells, 1)
            while len(self.steps) > most_steps:
                self.steps.popitem(last=False)
            self.habitats[number] = epoch.habitat
            self.habitats.move_to_end(number)
            if len(self.habitats) > KEPT_HABITATS:
                self.habitats.popitem(last=False)
        return epoch


def epoch_on(maps: Maps, time: float, habitat: Habitat, sharers: float = 1) -> Epoch:
    return Epoch(time, maps.rules(habitat), habitat.grid, habitat.demes, sharers)
