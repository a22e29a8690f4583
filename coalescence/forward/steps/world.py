"""The world, its groups, and its steps."""

import contextlib
from collections.abc import Iterable, Mapping
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from coalescence.backends.threads import Threads
from coalescence.config.fields import suggest
from coalescence.errors import InputError
from coalescence.forward.space.search import Index
from coalescence.forward.space.shapes import Period, axes_of, positions_of, wrapped
from coalescence.forward.steps.columns import Columns
from coalescence.forward.streams import Streams
from coalescence.kernels.counts import joined_ranges
from coalescence.kernels.jit import Ints, Records
from coalescence.resources import usable_cores


def rows_of(ids: Ints, wanted: Ints) -> Ints:
    """The row of each of the wanted ids, or −1."""
    if not len(ids):
        return np.full(len(wanted), -1)
    order = np.argsort(ids, kind="stable")
    positions = np.minimum(ids[order].searchsorted(wanted), len(ids) - 1)
    rows = order[positions]
    return np.where(ids[rows] == wanted, rows, -1)


class _Numbering:
    """A source of ids, which never gives the same one twice."""

    def __init__(self) -> None:
        self.next = 0

    def apply(self, rows: Columns) -> Ints:
        """Give ids to the rows without one, and to those that are copies of another. Returns those rows."""
        ids = rows["id"].astype(np.int64) if "id" in rows else np.full(len(rows), -1)
        # A newcomer whose id has been given before is a copy, even if the original has gone.
        ids[rows.newcomers & (ids < self.next)] = -1
        rows.newcomers[:] = False
        _, firsts = np.unique(ids, return_index=True)
        is_repeat = np.ones(len(ids), bool)
        is_repeat[firsts] = False
        numbered = np.flatnonzero(is_repeat | (ids < 0))
        self.next = max(self.next, int(ids.max(initial=-1)) + 1)
        ids[numbered] = self.next + np.arange(len(numbered))
        rows["id"] = ids
        self.next = self.next + len(numbered)
        return numbered


class Group:
    """Individuals of one kind, and their varieties. Both have an `id`, which lasts.

    An individual has a `position`, the id of its `variety`, and, if it is a box, its `half` sides.
    """

    def __init__(self, individuals: Columns, varieties: Columns | None = None) -> None:
        self._individual_ids = _Numbering()
        self._variety_ids = _Numbering()
        if "variety" not in individuals:
            individuals["variety"] = 0
        if varieties is None:
            varieties = Columns(id=np.unique(individuals["variety"]) if len(individuals) else [0])
        self.varieties = varieties
        self._variety_ids.apply(self.varieties)
        self.individuals = individuals
        self.settle(None)

    def add_varieties(self, count: int, **columns: ArrayLike) -> Ints:
        """Add so many varieties with these columns, and return their ids."""
        self.varieties = self.varieties.joined(Columns(count, **columns))
        new = self._variety_ids.apply(self.varieties)
        ids: Ints = self.varieties["id"][new]
        return ids

    def replace_varieties(self, varieties: Columns) -> None:
        """Change the varieties. Individuals go with one that is removed, and are copied with one that is multiplied."""
        old = varieties["id"].copy() if "id" in varieties else np.full(len(varieties), -1)
        new = self._variety_ids.apply(varieties)
        varieties_now = self.individuals["variety"]
        order = np.argsort(varieties_now, kind="stable")
        # For each new variety, the individuals of the one that it is a copy of.
        starts = varieties_now[order].searchsorted(old[new], "left")
        stops = varieties_now[order].searchsorted(old[new], "right")
        copies = self.individuals[order[joined_ranges(starts, stops - starts)]]
        copies["variety"] = np.repeat(varieties["id"][new], stops - starts)
        survivors = self.individuals[np.isin(varieties_now, old)]
        self.varieties = varieties
        self.individuals = survivors.joined(copies)

    def variety_rows(self) -> Ints:
        """For each individual, the row of its variety."""
        rows = rows_of(self.varieties["id"], self.individuals["variety"])
        if (rows < 0).any():
            lost = self.individuals["variety"][rows < 0][0]
            raise InputError(f"an individual has the variety {lost}, and there is none. Make it with add_varieties.")
        return rows

    def columns(self) -> Mapping[str, Records]:
        """The individuals' own columns, and those that they have from their varieties."""
        rows = self.variety_rows()
        inherited = {name: column[rows] for name, column in self.varieties.as_dict().items()}
        return inherited | dict(self.individuals.as_dict())

    def settle(self, period: Period) -> None:
        """Number the newcomers, and bring everyone back into periodic space."""
        positions = positions_of(self.individuals["position"])
        self.individuals["position"] = wrapped(positions, axes_of(period, positions.shape[1]))
        if "variety" not in self.individuals:
            self.individuals["variety"] = 0
        self._individual_ids.apply(self.individuals)


class Reduction(Protocol):
    every: int

    def reduce(self, world: "World", workers: Threads) -> tuple[Any, Mapping[str, Any]]:
        """Run the pass. Returns where its results go, and the results."""


class Generation(Protocol):
    every: int

    @property
    def level(self) -> int: ...

    def generate(self, world: "World") -> None: ...


class World:
    """Groups of individuals, and the passes that make up a step.

    Keyword arguments that it does not know are its `values`, which every pass can read.
    """

    def __init__(
        self,
        groups: Mapping[str, Group],
        passes: Iterable[Reduction | Generation] = (),
        *,
        period: Period = None,
        index: Index = "tree",
        seed: int = 0,
        threads: int = 0,
        **values: Any,
    ) -> None:
        self.groups = dict(groups)
        self.passes = list(passes)
        self.values = values
        self.period = period
        self.index = index
        self.threads = threads or usable_cores()
        self.links: dict[str, ArrayLike] = {}  # pairs of ids, for `Connected`
        self.random = Streams(seed)
        self.steps = 0

    def __getitem__(self, name: str) -> Group:
        if name not in self.groups:
            raise InputError(f"there is no group '{name}'. {suggest(name, self.groups)}")
        return self.groups[name]

    def step(self, count: int = 1) -> None:
        """Take so many steps.

        In each, all reductions that are due see the same state. Then individuals, varieties and the world are
        generated.
        """
        bad = [each.every for each in self.passes if not isinstance(each.every, int | np.integer) or each.every < 1]
        if bad:
            raise InputError(f"a pass's `every` should be a whole number of steps from 1 up, not {bad[0]}.")
        with contextlib.closing(Threads(self.threads)) as workers:
            self._settle()
            for each_pass in self.passes:
                if hasattr(each_pass, "declare"):
                    each_pass.declare(self)
            for _ in range(count):
                due: list[Any] = [each for each in self.passes if self.steps % each.every == 0]
                reduced = [each.reduce(self, workers) for each in due if hasattr(each, "reduce")]
                for place, results in reduced:
                    for name, values in results.items():
                        place[name] = values
                generations = [each for each in due if hasattr(each, "generate")]
                for generation in sorted(generations, key=lambda each: each.level):
                    generation.generate(self)
                    self._settle()
                self.steps += 1

    def _settle(self) -> None:
        for name, group in self.groups.items():
            try:
                group.settle(self.period)
            except InputError as error:
                raise InputError(f"group '{name}', at step {self.steps}: {error}") from None
