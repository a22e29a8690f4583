"""The search for shapes that touch, by a k-d tree or by a Z-curve."""

import contextlib
import itertools
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from coalescence.backends.threads import Threads
from coalescence.errors import InputError
from coalescence.forward.space.shapes import (
    Axes,
    Bodies,
    Findings,
    Period,
    Probe,
    Shapes,
    axes_of,
    bodies_of,
    name_pairs,
    positions_of,
)
from coalescence.forward.space.tree_search import tree_searches
from coalescence.forward.space.tuning import Tuner
from coalescence.forward.space.zcurve import curve_searches
from coalescence.kernels.jit import Floats, Ints, in_turn
from coalescence.kernels.pieces import even_share
from coalescence.resources import require_memory, usable_cores

Index = Literal["tree", "z-curve"]
_INDEXES = {"tree": tree_searches, "z-curve": curve_searches}

FEWEST = 16  # points in a leaf: automatic depths never halve one of so few
VISIT_COST = 3.0  # visiting a node costs as much as so many tests of a pair
MOVE_COST = 2.0  # the same for moving a point while the index is built
SMALLEST_TASK = 6000  # queries, at least, to be worth starting a thread
BYTES_PER_PAIR = 48
CHECKED_FROM = 20_000_000  # pairs, from which it checks that they fit in memory


class Work(NamedTuple):
    """What one search found, and how much it had to do."""

    pairs: int = 0
    tests: int = 0
    visits: int = 0  # to nodes or stretches of the curve
    depths: tuple[int, ...] = ()


class Search:
    """Finds the shapes that touch. Keep one for a search that is repeated, so that its depth can adapt.

    At `depth` 0 a leaf or cell is as wide as a typical query, and each further depth halves it. It may be one
    number, one for each axis, or None to adjust as the search is used. No result depends on it, or on threads.
    """

    def __init__(
        self,
        index: Index = "tree",
        period: Period = None,
        *,
        depth: int | Sequence[int] | None = None,
        threads: int = 0,
    ) -> None:
        if index not in _INDEXES:
            raise InputError(f"there is no index '{index}'. Choose from: {', '.join(_INDEXES)}.")
        self.index = index
        self.period = period
        self.depth = depth
        self.threads = threads or usable_cores()
        self.counts = Work()  # of the last search
        self._tuners: dict[int, Tuner] = {}

    def between(self, queries: Shapes, targets: Shapes) -> tuple[Ints, Ints]:
        """The numbers of each query and target that touch, in no particular order."""
        asking = positions_of(queries.centres)
        among = positions_of(targets.centres)
        if not len(asking) or not len(among):
            return self._nothing()
        if asking.shape[1] != among.shape[1]:
            raise InputError(f"the queries have {asking.shape[1]} dimensions, but the targets {among.shape[1]}.")
        axes = axes_of(self.period, asking.shape[1])
        return self._find(axes, bodies_of(queries, asking, axes), bodies_of(targets, among, axes))

    def pairs(self, positions: ArrayLike, radius: float) -> tuple[Ints, Ints]:
        """Each pair of points within the Euclidean radius once, with i < j."""
        centres = positions_of(positions)
        if np.ndim(radius):
            raise InputError("radius should be one number. For a radius each, use Search.between.")
        if not len(centres):
            return self._nothing()
        axes = axes_of(self.period, centres.shape[1])
        return self._find(axes, bodies_of(Shapes(centres, radii=radius), centres, axes), None)

    def _nothing(self) -> tuple[Ints, Ints]:
        self.counts = Work()
        return np.empty(0, np.int64), np.empty(0, np.int64)

    def _find(self, axes: Axes, queries: Bodies, targets: Bodies | None) -> tuple[Ints, Ints]:
        """The pairs of a query and a target that touch, or of two queries if there are no targets."""
        if self.depth is None:
            if len(axes) not in self._tuners:
                self._tuners[len(axes)] = Tuner(len(axes))
            depths = self._tuners[len(axes)].depths
        else:
            depths = np.full(len(axes), self.depth).tolist()
        reach = _typical_reach(queries) + (_typical_reach(targets) if targets else 0.0)
        # At depth 0 a cell of the index is as wide as a typical search, and each depth halves that.
        sides = np.maximum(2 * reach / 2.0 ** np.array(depths), 1e-300)
        has_plain_targets = not targets or (not targets.halves.any() and len(targets.radii) == 1)
        plain = min(axes) == np.inf and not queries.halves.any() and has_plain_targets

        with contextlib.closing(Threads(self.threads)) as workers, np.errstate(over="ignore"):
            gathering = _Gathering(workers, once=targets is None, plain=plain)
            fewest = FEWEST if self.depth is None else 1
            for probe in _INDEXES[self.index](axes, queries, targets, sides, fewest, workers):
                gathering.search(probe)
            first, second = gathering.named()
        self.counts = Work(len(first), gathering.tests, gathering.visits, tuple(depths))
        if self.depth is None:
            cost = gathering.tests + VISIT_COST * gathering.visits + MOVE_COST * gathering.moves
            self._tuners[len(axes)].record(cost / (len(queries.centres) + len(first)))
        return first, second


def _typical_reach(bodies: Bodies) -> Floats:
    """The median distance from a shape's centre to its edge, along each axis."""
    reach = bodies.reach()
    some = reach[:: len(reach) // 1000 + 1]  # a thousand at most
    typical: Floats = some[0] if len(some) == 1 else np.median(some, axis=0)
    return typical


class _Gathering:
    """What a search has found so far. Threads write to buffers, which are put end to end in order."""

    def __init__(self, workers: Threads, *, once: bool, plain: bool) -> None:
        self.workers = workers
        self.once = once
        self.plain = plain
        self.parts: list[Findings] = []
        self.tests = self.visits = self.moves = self.so_far = 0

    def search(self, probe: Probe) -> None:
        most_tasks = 8 * self.workers.count - 7  # just one for a single thread
        count = max(min(len(probe.queries) // SMALLEST_TASK, most_tasks, probe.groups), 1)
        if count > self.workers.count:
            count -= count % self.workers.count  # so that every thread has as many
        groups = range(probe.groups)
        tasks = [groups[even_share(probe.groups, task, count)] for task in range(count)]
        room = 12 * len(probe.queries) // count + 1024  # a first guess at a task's pairs
        for parts, tests, visits in self.workers.map(lambda groups: self._task(probe, groups, room), tasks):
            self.parts += parts
            self.tests += tests
            self.visits += visits
        self.moves += probe.moves

    def _task(self, probe: Probe, groups: range, room: int) -> tuple[list[Findings], int, int]:
        """Search for some groups, with ever larger buffers. Returns those, and the tests and visits."""
        parts = []
        tests = 0
        visits = 0
        while groups:
            if (expected := self.so_far + room) > CHECKED_FROM:
                remedy = "Use a smaller radius, or merge the points that lie on top of each other."
                require_memory(expected * BYTES_PER_PAIR, f"finding over {self.so_far + room // 2:,} pairs", remedy)
            found = Findings(probe.queries, probe.targets, self.once, self.plain, *np.empty((2, room), np.uint32))
            done, used, new_tests, new_visits = probe.search(groups, found)
            parts.append(found._replace(first=found.first[:used], second=found.second[:used]))
            self.so_far += used  # threads may lose a count here, which is only for the check above
            groups = groups[done:]
            tests += new_tests
            visits += new_visits
            room = 2 * room
        return parts, tests, visits

    def named(self) -> tuple[Ints, Ints]:
        """All pairs, by the numbers that the caller knows."""
        ends = list(itertools.accumulate((len(part.first) for part in self.parts), initial=0))
        first, second = np.empty((2, ends[-1]), np.int64)

        def name(number: int) -> None:
            span = slice(ends[number], ends[number + 1])
            name_pairs(self.parts[number], first[span], second[span])

        is_worth_threads = ends[-1] > 200_000
        map_ = self.workers.map if is_worth_threads else in_turn
        map_(name, range(len(self.parts)))
        return first, second


def pairs(
    positions: ArrayLike, radius: float, index: Index = "tree", period: Period = None, *, threads: int = 0
) -> tuple[Ints, Ints]:
    """Find each pair of points that lie within a distance of each other.

    Args:
        positions: A row for each point, with a column for each axis.
        radius: The Euclidean distance.
        index: How to search, which changes no result.
        period: None for space without walls, the side of a torus, or one of those for each axis.
        threads: How many to use, or 0 for one for each core.

    Returns:
        The points' numbers, as two arrays `i` and `j`. Each pair is there once, with `i < j`.

    Raises:
        InputError: If a position or the radius is not a usable number, or if the pairs would not fit in memory.

    Examples:
        >>> from coalescence.forward.space import pairs
        >>> i, j = pairs([[0, 0], [5, 5], [0.5, 0]], radius=1)
        >>> i.tolist(), j.tolist()
        ([0], [2])
    """
    return Search(index, period, threads=threads).pairs(positions, radius)
