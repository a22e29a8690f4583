"""A future: the habitats that its changes lead to. Its times count forwards from today."""

import functools
import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from coalescence.kernels.jit import Ints
from coalescence.model.habitats.demes import Habitat
from coalescence.model.landscape.grid import AnyGrid
from coalescence.model.obstacles.passage import Obstacles


class Alteration(NamedTuple):
    """How a habitat differs from today's."""

    cells: Ints  # ascending positions in an array over the grid
    demes: Ints

    @classmethod
    def between(cls, today: Ints, demes: Ints) -> "Alteration":
        cells = np.flatnonzero(demes != today)
        return cls(cells, demes[cells])

    def applied_to(self, today: Ints) -> Ints:
        demes: Ints = today.astype(np.result_type(today, self.demes))
        demes[self.cells] = self.demes
        return demes


UNALTERED = Alteration(np.empty(0, np.int64), np.empty(0, np.int32))


@dataclass(frozen=True, eq=False)
class Confines:
    """The boundary and the obstacles of a habitat, where they are not today's."""

    grid: AnyGrid
    obstacles: Obstacles | None


class Areas(NamedTuple):
    """The habitat that has gone and come by a time, against today's. It is in whole cells, before any edges."""

    time: float
    removed: float
    added: float


@dataclass
class Future:
    """A sequence of habitats, each of which holds from its time until the next one's.

    They are numbered from 1, and 0 is today's.
    """

    name: str
    times: list[float] = field(default_factory=list)
    # A step of a gradual change is built when it is needed, since there may be very many.
    alterations: list[Alteration | Callable[[], Alteration]] = field(default_factory=list)
    confines: list[Confines | None] = field(default_factory=list)
    areas: list[Areas] = field(default_factory=list)  # which change evenly from each to the next
    end: float = math.inf  # after which nobody is traced in it

    def add(
        self, time: float, alteration: Alteration | Callable[[], Alteration], confines: Confines | None = None
    ) -> None:
        """Add the habitat of a time, in place of any of the same time."""
        if self.times and self.times[-1] == time:
            self.alterations[-1] = alteration
            self.confines[-1] = confines
        else:
            self.times.append(time)
            self.alterations.append(alteration)
            self.confines.append(confines)

    def confines_of(self, habitat: int) -> Confines | None:
        return self.confines[habitat - 1] if habitat else None

    def whole_habitat(self, habitat: int, today: Habitat) -> Habitat:
        """The habitat of this number, with its demes, its boundary and its obstacles."""
        demes = self.alteration(habitat).applied_to(today.demes)
        confines = self.confines_of(habitat)
        return Habitat(confines.grid, demes, confines.obstacles) if confines else today._replace(demes=demes)

    def has_changed_by(self, time: float) -> bool:
        habitats = range(1, self.habitat_at(time) + 1)
        return any(self.confines_of(habitat) or len(self.alteration(habitat).cells) for habitat in habitats)

    def areas_at(self, time: float) -> Areas:
        """The areas removed and added by a time, which change evenly between those that are recorded."""
        passed = bisect_right(self.areas, time, key=lambda areas: areas.time)
        if not passed:
            return Areas(time, 0.0, 0.0)
        if passed == len(self.areas):
            return self.areas[-1]
        before, after = self.areas[passed - 1 : passed + 1]
        share = (time - before.time) / (after.time - before.time)
        return Areas(*(start + (end - start) * share for start, end in zip(before, after, strict=True)))

    def habitat_at(self, time: float) -> int:
        """The number of the habitat at a time. A change comes before a census at the same time."""
        return bisect_right(self.times, time)

    def habitat_before(self, time: float) -> int:
        """The number of the habitat just before a time."""
        return bisect_left(self.times, time)

    def alteration(self, habitat: int) -> Alteration:
        """How the habitat of this number differs from today's."""
        if not habitat:
            return UNALTERED
        entry = self.alterations[habitat - 1]
        return entry if isinstance(entry, Alteration) else entry()

    def demes_at(self, time: float, today: Ints) -> Ints:
        return self.alteration(self.habitat_at(time)).applied_to(today)

    def fewest_until(self, time: float, today: Ints) -> Ints:
        """The lowest deme of each cell from today until a time. Those places have been there throughout."""
        habitat = self.habitat_at(time)
        # A gradual change is never emptier than at both of its ends.
        ends = [entry for entry in self.alterations[:habitat] if isinstance(entry, Alteration)]
        habitats = (alteration.applied_to(today) for alteration in [*ends, self.alteration(habitat)])
        return functools.reduce(np.minimum, habitats, today)
