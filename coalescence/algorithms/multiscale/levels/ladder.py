"""A landscape's levels, each for twice the age of the last. They are built when first needed, and then shared."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from coalescence.algorithms.multiscale.levels.elimination import eliminate
from coalescence.algorithms.multiscale.levels.folding import Folds
from coalescence.algorithms.multiscale.levels.level import Folded, Level, level_of
from coalescence.algorithms.multiscale.mesh.first import first_network
from coalescence.algorithms.multiscale.mesh.ground import Ground, ground_of
from coalescence.algorithms.multiscale.mesh.squares import Mesh, edge_share
from coalescence.algorithms.multiscale.network import Network
from coalescence.algorithms.multiscale.schedule import age_at, exact_time, resolution_of
from coalescence.frozen.multiscale import EVEN_MOVES, FAR_TOO_QUICK, MOVES, POROUS, POROUS_MOVES, WORTH_ELIMINATING
from coalescence.kernels.jit import Floats, Map, Records, in_turn
from coalescence.kernels.random import stream
from coalescence.kernels.streams import Stream
from coalescence.model.model import Model
from coalescence.model.rules import Landscape, Rules

KEPT_BYTES = 500_000_000  # the memory for all ladders besides the newest
MOST_KEPT = 64
BYTES_PER_CELL = 50  # a ladder keeps the map and its tables alive, which take about so much
PATIENCE = 0.01  # seconds between the looks of a thread that waits for a rung

Watcher = Callable[[str], None]  # is told what is being built, and may raise an exception to stop it


class Rung(NamedTuple):
    """One level of a ladder, with the way up to it from the level below."""

    level: Level
    masses: Floats
    heirs: Records | None  # of the nodes of the rung below, if they are others


class _Top:
    """The network of the highest rung so far, and what has been worked out from it."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.leaving = network.edge_totals() / network.masses  # the rate at which each node is left by an edge
        self.looping = network.loop_totals() / network.masses  # and by a loop
        self.folds: dict[int, Folds] = {}  # by node


class Ladder:
    """A landscape's levels, from fine to coarse. They depend on it, the kernel and the resolution, and on no seed.

    It changes only when a rung is complete, so that a run which is stopped leaves it fit for the next.
    """

    mesh: Mesh
    moves: float  # how many a lineage may make in its age
    top: _Top

    def __init__(self, ground: Ground, exact_time: float, resolution: float) -> None:
        self.ground = ground
        self.exact_time = exact_time
        self.resolution = resolution
        self.last_landscape: Landscape | None = None  # that it was asked for with
        self.rungs: list[Rung] = []
        self.size = BYTES_PER_CELL * len(ground.demes)  # in bytes, roughly
        self.lock = threading.Lock()
        self.activity = ""  # of the thread that holds the lock
        self.folded: Folded = {}

    def rung(self, number: int, watch: Watcher, map_: Map = in_turn) -> Rung:
        """A rung, which this thread builds unless another is doing so."""

        def report(activity: str) -> None:
            self.activity = activity
            watch(activity)

        while number >= len(self.rungs):
            if not self.lock.acquire(timeout=PATIENCE):
                watch(self.activity)
                continue
            try:
                if not self.rungs:
                    self._add_first(report, map_)
                elif number >= len(self.rungs):
                    self._add_next(report, map_)
            finally:
                self.lock.release()
        return self.rungs[number]

    def _add(self, rung: Rung, top: _Top, folded: Folded) -> None:
        """Put a finished rung on the ladder, and count its memory."""
        if not self.rungs or rung.level is not self.rungs[-1].level:
            self.size += sum(table.nbytes for table in rung.level)
        if rung.heirs is not None:
            self.size += rung.heirs.nbytes
        self.top = top
        self.folded = folded
        self.rungs.append(rung)

    def _add_first(self, watch: Watcher, map_: Map) -> None:
        def on_progress(share: float) -> None:
            watch(f"building the first coarse map, {share:.0%}")

        self.mesh, network = first_network(self.ground, self.resolution, on_progress, map_)
        self.moves = POROUS_MOVES if edge_share(self.mesh, network.masses) > POROUS else MOVES
        self._add(Rung(level_of(network, {}, map_), network.masses, None), _Top(network), {})

    def _add_next(self, watch: Watcher, map_: Map) -> None:
        """Build the next rung: eliminate the nodes that are left too soon, and fold those that loop too often."""
        number = len(self.rungs)
        one_move = self.resolution / age_at(self.exact_time, number)  # the rate of one move in a lineage's age

        def on_progress(share: float) -> None:
            watch(f"building a coarse map from {self.top.network.size:,} nodes, {share:.0%}")

        top = self.top
        heirs = None
        quickness = top.leaving / (self.moves * one_move)  # above 1 in the nodes that are left too soon
        if np.mean(quickness > 1) > WORTH_ELIMINATING or quickness.max() > FAR_TOO_QUICK:
            key = stream(0, Stream.COARSENING, number)
            network, heirs = eliminate(top.network, 1 / (self.moves * one_move), key, on_progress, map_)
            top = _Top(network)
        folded = self._folded(top, one_move)
        if heirs is None and folded == self.folded:
            level = self.rungs[-1].level
        else:
            level = level_of(top.network, folded, map_)
        self._add(Rung(level, top.network.masses, heirs), top, folded)

    def _folded(self, top: _Top, one_move: float) -> Folded:
        """The nodes whose loops are taken too often, each with the size of the cells that it is folded into."""
        network = top.network
        allowed_moves = np.where(top.leaving > 0, self.moves, EVEN_MOVES)  # a node with no edges is even ground
        quickest = allowed_moves * one_move
        folded = {}
        for node in np.flatnonzero(top.looping > quickest).tolist():
            if node not in top.folds:
                start, stop = np.searchsorted(network.loops["source"], [node, node + 1])
                top.folds[node] = Folds(network.loops[start:stop])
            # A cell has four ways out, and the next larger one is left four times as slowly.
            shifts = top.folds[node].coarsest(quickest[node] / 16 * network.masses[node])
            if any(shifts):
                folded[node] = top.folds[node], shifts
        return folded


_ladders: OrderedDict[tuple[bytes, float, float], Ladder] = OrderedDict()
_lock = threading.Lock()


def _bytes_of_ladders() -> int:
    return sum(ladder.size for ladder in _ladders.values())


def ladder_for(model: Model, rules: Rules) -> Ladder:
    """The ladder of a landscape and kernel. All runs in this process share it, while memory allows."""
    resolution = resolution_of(model)
    first_age = exact_time(model, rules)
    with _lock:
        for ladder in _ladders.values():
            is_alike = (ladder.resolution, ladder.exact_time) == (resolution, first_age)
            if is_alike and ladder.last_landscape is rules.landscape:
                return ladder  # which spares hashing a large map for each of many short runs
    ground = ground_of(rules, resolution)
    key = ground.digest(), first_age, resolution
    with _lock:
        ladder = _ladders.setdefault(key, Ladder(ground, first_age, resolution))
        ladder.last_landscape = rules.landscape
        _ladders.move_to_end(key)
        while len(_ladders) > MOST_KEPT or _bytes_of_ladders() > KEPT_BYTES + ladder.size:
            _ladders.popitem(last=False)  # the one that was used longest ago
    return ladder
