"""Passes that sum up the present state. Their functions are compiled, and add to a record of totals in place.

`start` names the totals, and gives each a first value: a number, a tuple, or a function of the rows. Numbers
are taken as floats. The totals become columns, or values of the world, and stay until the pass next runs.
"""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from itertools import pairwise
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from coalescence.backends.threads import Threads
from coalescence.errors import InputError
from coalescence.forward.compiling import as_records, explaining
from coalescence.forward.space import Search, Shapes
from coalescence.forward.space.shapes import axes_of
from coalescence.forward.steps.columns import Columns
from coalescence.forward.steps.folds import Pairs, fold_pairs, fold_rows, neighbour_lists
from coalescence.forward.steps.world import World, rows_of
from coalescence.kernels.jit import Ints, Records

Size = ArrayLike | str | Callable[[Columns], ArrayLike]  # a value, a column's name, or a function of the rows
Start = Mapping[str, Any]
Results = tuple[Any, Mapping[str, Any]]
SMALLEST_TASK = 20_000  # pairs, at least, to be worth handing to a thread


def _size(size: Size, rows: Columns) -> Any:
    """The values that a `Size` stands for."""
    if isinstance(size, str):
        return rows[size]
    return size(rows) if callable(size) else size


def _column_of_sides(size: Size, rows: Columns) -> Any:
    """Half sides from a `Size`. One number for each row stands for all of that row's sides."""
    values = _size(size, rows)
    if np.ndim(values) == 1 and (isinstance(size, str) or callable(size)):
        return np.reshape(values, (-1, 1))
    return values


def _body(rows: Columns) -> Shapes:
    """The individuals' own shapes, which are points or boxes."""
    return Shapes(rows["position"], _column_of_sides("half", rows) if "half" in rows else 0.0)


@dataclass(frozen=True)
class Ball:
    """The region within a distance of an individual, or of its box."""

    radius: Size

    def around(self, rows: Columns) -> Shapes:
        return _body(rows)._replace(radii=_size(self.radius, rows))


@dataclass(frozen=True)
class Box:
    """The region within a distance along every axis. A tuple gives one for each."""

    half: Size

    def around(self, rows: Columns) -> Shapes:
        return Shapes(rows["position"], np.add(_body(rows).halves, _column_of_sides(self.half, rows)))


def _totals(start: Start, rows: Any, count: int) -> Records:
    """Records of the totals at their first values, for `count` rows."""
    if not start:
        raise InputError('a reduction needs at least one total, as in start={"crowding": 0}.')
    columns = {}
    for name, first in start.items():
        if callable(first):
            values = np.asarray(first(rows))
            columns[name] = values if values.ndim else np.full(count, values)
        else:
            columns[name] = np.broadcast_to(np.asarray(first, float), (count, *np.shape(first)))
    return as_records(columns)


def _records(columns: Mapping[str, Records]) -> Records:
    """The columns that are numbers, as records that a compiled function can read."""
    return as_records({name: column for name, column in columns.items() if column.dtype.kind in "biuf"})


def _values(world: World) -> Records:
    """The world's numeric values and its count of steps, as one record."""
    numeric = int, float, tuple, np.number, np.ndarray
    values: dict[str, Any] = {"steps": world.steps}
    values |= {name: value for name, value in world.values.items() if isinstance(value, numeric)}
    return _records({name: np.asarray(value)[None] for name, value in values.items()})


def _named(totals: Records) -> dict[str, Records]:
    """Records as a column for each of their fields."""
    return {name: totals[name] for name in totals.dtype.names or ()}


def _name(function: Callable[..., None]) -> str:
    return getattr(function, "__name__", "a pass's function")


@dataclass
class Reduce:
    """A pass that adds up `function(total, individual, world)` over a group, or over each of its varieties."""

    group: str
    function: Callable[..., None]
    start: Start
    _: KW_ONLY
    by: Literal["world", "variety"] = "world"
    every: int = 1

    def reduce(self, world: World, workers: Threads) -> Results:
        if self.by not in ("world", "variety"):
            raise InputError(f"`by` should be 'world' or 'variety', not {self.by!r}.")
        group = world[self.group]
        whole = self.by == "world"
        owners: Ints
        if whole:
            start = {name: first(world.values) if callable(first) else first for name, first in self.start.items()}
            totals = _totals(start, None, 1)
            owners = np.zeros(len(group.individuals), np.int64)
        else:
            totals = _totals(self.start, group.varieties, len(group.varieties))
            owners = group.variety_rows()
        with explaining(_name(self.function)):
            fold_rows(self.function)(totals, _records(group.columns()), owners, _values(world))
        if whole:
            return world.values, {name: column[0] for name, column in _named(totals).items()}
        return group.varieties, _named(totals)


@dataclass
class _Pairwise:
    """A pass that adds up a function over pairs of individuals. Its subclasses say which pairs."""

    group: str
    function: Callable[..., None]
    start: Start
    _: KW_ONLY
    among: str | None = None  # the others' group, if not the same
    every: int = 1

    def _pairs(self, world: World, mine: Columns, theirs: Columns) -> tuple[Ints, Ints]:
        """The rows of `mine` and of `theirs` that make each pair."""
        raise NotImplementedError

    def declare(self, world: World) -> None:
        """Make the pass's columns now, or its function would be compiled again once they appear."""
        rows = world[self.group].individuals
        missing = {name: first for name, first in self.start.items() if name not in rows}
        if missing:
            totals = _totals(missing, Columns(**world[self.group].columns()), len(rows))
            for name, column in _named(totals).items():
                rows[name] = column

    def reduce(self, world: World, workers: Threads) -> Results:
        same = self.among in (None, self.group)
        mine = Columns(**world[self.group].columns())
        theirs = mine if same else Columns(**world[self.among or ""].columns())
        totals = _totals(self.start, mine, len(mine))
        if len(mine) and len(theirs):
            dimensions = mine["position"].shape[1]
            if theirs["position"].shape[1] != dimensions:
                raise InputError(f"the groups '{self.group}' and '{self.among}' differ in their number of dimensions.")
            starts, neighbours = neighbour_lists(*self._pairs(world, mine, theirs), len(mine), len(theirs))
            records = _records(mine.as_dict())
            others = records if same else _records(theirs.as_dict())
            axes = axes_of(world.period, dimensions)
            skips_self = same and isinstance(self, Near)
            pairs = Pairs(records, others, (starts, neighbours), skips_self, axes)
            values = _values(world)
            fold = fold_pairs(self.function)
            # Each task is a span of rows, with about as many pairs as the others.
            tasks = max(min(len(neighbours) // SMALLEST_TASK, 4 * workers.count), 1)
            cuts = starts.searchsorted(np.arange(1, tasks) * len(neighbours) // tasks).tolist()
            spans = list(pairwise([0, *cuts, len(mine)]))
            with explaining(_name(self.function)):
                workers.map(lambda span: fold(totals, pairs, span, np.empty(len(axes)), values), spans)
        return world[self.group].individuals, _named(totals)


@dataclass
class Near(_Pairwise):
    """A pass that adds up `function(total, me, other, offset, world)` over each individual's neighbours.

    The other is in my `region` (in), I am in the other's (out), or the two regions overlap. `offset` leads from me
    to the other, the short way round.
    """

    _: KW_ONLY
    region: Ball | Box
    mode: Literal["in", "out", "overlap"] = "in"
    other_region: Ball | Box | None = None  # for an overlap, if it differs
    search: Search | None = field(default=None, repr=False)  # made on first use; its `counts` are the last step's

    def _pairs(self, world: World, mine: Columns, theirs: Columns) -> tuple[Ints, Ints]:
        self.search = self.search or Search()
        self.search.index = world.index
        self.search.period = world.period
        self.search.threads = world.threads
        match self.mode:
            case "in":
                return self.search.between(self.region.around(mine), _body(theirs))
            case "out":
                others, members = self.search.between(self.region.around(theirs), _body(mine))
                return members, others
            case "overlap":
                return self.search.between(self.region.around(mine), (self.other_region or self.region).around(theirs))
        raise InputError(f"mode should be 'in', 'out' or 'overlap', not {self.mode!r}.")


@dataclass
class Connected(_Pairwise):
    """Like `Near`, for each row (my id, the other's id) of `world.links[links]` of which both still exist."""

    _: KW_ONLY
    links: str

    def _pairs(self, world: World, mine: Columns, theirs: Columns) -> tuple[Ints, Ints]:
        links = np.asarray(world.links.get(self.links, np.nan))
        if links.size and (links.dtype.kind not in "iu" or links.shape[1:] != (2,)):
            raise InputError(f"world.links['{self.links}'] should be pairs of ids, such as [[0, 1], [1, 0]].")
        my_ids, their_ids = links.reshape(-1, 2).T
        members = rows_of(mine["id"], my_ids)
        others = rows_of(theirs["id"], their_ids)
        alive = (members >= 0) & (others >= 0)
        return members[alive], others[alive]
