"""The classical, Gillespie and skipping algorithms over ranks: four ways to keep regions in step.

Each rank runs one region of the landscape. A lineage that leaves it is an emigrant there, and an immigrant in the next.
Running a region until minus infinity only takes in its immigrants, and finds when its next event is due.
"""

import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coalescence.algorithms.common.clock import later
from coalescence.algorithms.common.lineages import speciate_all
from coalescence.algorithms.state import State
from coalescence.algorithms.stepper import Setup, Stepper
from coalescence.backends.mpi.cuts import RegionSample, cut_sample, regions_of
from coalescence.backends.mpi.migrants import INDEX, X, Y, times_of
from coalescence.backends.mpi.regions.loop import Border
from coalescence.backends.mpi.regions.region import Region
from coalescence.backends.team import Team
from coalescence.events.records import Output
from coalescence.kernels.jit import Ints
from coalescence.kernels.places import Places
from coalescence.kernels.random import stream
from coalescence.kernels.streams import Stream
from coalescence.model.model import Phase

STEPS = 200_000  # the most steps between two votes
MOMENT = 0.1  # seconds, after which a rank asks to hand back to the driver
TRIES = 8  # an optimistic window is tried so often, before settling for the part that has come right


class News(NamedTuple):
    """What one rank tells the others between two turns."""

    due: float  # the time of its next event
    owner: int  # the rank that its emigrant goes to, or −1
    migrant: bytes  # that emigrant, if it has one
    out_of_time: bool


def _unpacked(migrant: bytes) -> Ints:
    """One migrant as an inbox, from the bytes that it was sent as."""
    return np.frombuffer(bytearray(migrant), np.int64).reshape(1, -1)


def _sure_until(news: News) -> float:
    """The time up to which a rank cannot affect any other."""
    return float(times_of(_unpacked(news.migrant))[0]) if news.migrant else news.due


class SplitMonolithic(Stepper):
    """One rank's stepper, which runs its region by the strategy that the config names."""

    def __init__(self, setup: Setup, state: State | None, strategy: str, team: Team) -> None:
        self.team = team
        self.skipping = setup.traits.counts_lineages
        strategies = {
            "lockstep": self._lockstep,
            "optimistic-lockstep": self._optimistic_lockstep,
            "optimistic": self._optimistic,
            "averaging": self._averaging,
        }
        self.strategy = strategies[strategy]
        self.delta_sync = self.window = setup.model.config.algorithm.delta_sync
        turnover = setup.model.epochs[0].rules.turnover
        self.cuts = cut_sample(setup.sample, turnover, team.size, team, whole_cells=self.skipping)
        share = RegionSample(setup.sample, self.cuts, team.rank, whole_cells=self.skipping)
        border = Border(self.cuts, team.rank, stream(int(setup.key(Stream.REGIONS)), team.rank))
        self.region = Region(replace(setup, sample=share), border, state)
        self.frontier = float(state.arrays["frontier"][0]) if state else setup.time  # all before it has happened
        self.total = sum(team.share(self.region.remaining))
        self.deadline = 0.0

    @property
    def time(self) -> float:
        return self.frontier

    @property
    def remaining(self) -> int:
        return self.total

    def _owners(self, migrants: Ints) -> Ints:
        """The rank whose region each migrant goes to."""
        x, y = (migrants[:, axis].astype(np.int32) for axis in (X, Y))
        return regions_of(self.cuts, Places(x, y, migrants[:, INDEX].copy()))

    def _send(self, migrants: Ints) -> Ints:
        """Send emigrants to the ranks whose regions they go to. Returns the immigrants, in time order."""
        owners = self._owners(migrants)
        counts = np.bincount(owners, minlength=self.team.size)
        arrived = self.team.exchange(migrants[np.argsort(owners, kind="stable")], counts)
        return arrived[np.argsort(times_of(arrived), kind="stable")]

    def begin(self, phase: Phase) -> list[Output]:
        outputs = []
        region = self.region
        if phase.habitat_changed:
            migrants, origins, output = region.evict(phase)
            # They arrive in the order of the places that they left, as replay expects.
            with_origins = self._send(np.column_stack([migrants, *origins]))
            words = migrants.shape[1]
            x, y, indices = with_origins[:, words:].T
            arrived = with_origins[np.lexsort((indices, x, y)), :words]
            region.run(phase, phase.start, np.ascontiguousarray(arrived))
            outputs = [output, region.take_output()]
            self.total = sum(self.team.share(region.remaining))
        if self.skipping and not phase.changes_ahead:
            region.start_skipping()
        return outputs

    def advance(self, phase: Phase, pause: float) -> list[Output]:
        self.deadline = time.monotonic() + MOMENT
        self.strategy(phase, pause)
        self.frontier, _ = self._vote(phase)
        if self.frontier == phase.end:
            self.region.wait_until(phase.end)
        return [self.region.take_output()]

    def _out_of_time(self) -> bool:
        return time.monotonic() > self.deadline

    def _vote(self, phase: Phase) -> tuple[float, bool]:
        """The time of the next event anywhere, and whether any rank wants to hand back."""
        region = self.region
        region.run(phase, -math.inf, region.nobody)
        votes = self.team.share((region.next_time, region.remaining, self._out_of_time()))
        times, counts, out_of_time = zip(*votes, strict=True)
        self.total = sum(counts)
        return min(*times, phase.end), any(out_of_time)

    def _announce(self, emigrants: Ints) -> list[News]:
        """Tell all ranks of this one's next event and of its emigrant, if it has one. Returns every rank's news."""
        owner = int(self._owners(emigrants)[0]) if len(emigrants) else -1
        own = self.region.next_time, owner, emigrants.tobytes(), self._out_of_time()  # a plain tuple is sent quicker
        return [News(*news) for news in self.team.share(own)]

    def _lockstep(self, phase: Phase, pause: float) -> None:
        """Only the rank with the next event runs, until another's turn comes or it has an emigrant."""
        region = self.region
        rank = self.team.rank
        emigrants = region.run(phase, -math.inf, region.nobody)
        while True:
            news = self._announce(emigrants)
            times = [each.due for each in news]
            inbox = region.nobody
            emigrants = region.nobody
            first = times.index(min(times))
            for _, owner, migrant, _ in news:
                if migrant:  # then the rank that it goes to is next
                    inbox = _unpacked(migrant)
                    first = owner
                    times[first] = float(times_of(inbox)[0])
            stopping = times[first] >= min(phase.end, pause) or any(each.out_of_time for each in news)
            if first == rank:
                others = times[:rank] + times[rank + 1 :]
                until = -math.inf if stopping else min(*others, phase.end)
                # Two ranks may be due at the very same time, and one must go first.
                if not stopping and not len(inbox):
                    until = max(until, math.nextafter(times[first], math.inf))
                emigrants = region.run(phase, until, inbox, steps=STEPS, to_first=True)
            if stopping:
                return

    def _optimistic_lockstep(self, phase: Phase, pause: float) -> None:
        """All run up to their first emigrant. The earliest counts, and those that have passed it wind back."""
        region = self.region
        inbox = self.region.nobody
        while True:
            backup = region.backup()
            emigrants = region.run(phase, min(phase.end, pause), inbox, steps=STEPS, to_first=True)
            news = self._announce(emigrants)

            # All is right up to the earliest time at which any rank could affect another.
            sure = [_sure_until(each) for each in news]
            first = sure.index(min(sure))
            if region.time >= sure[first] and first != self.team.rank:
                region.restore(backup, last=True)
                region.run(phase, sure[first], inbox)
            _, owner, migrant, _ = news[first]
            inbox = _unpacked(migrant) if owner == self.team.rank else region.nobody
            if sure[first] >= min(phase.end, pause) or any(each.out_of_time for each in news):
                region.run(phase, -math.inf, inbox)
                return

    def _optimistic(self, phase: Phase, pause: float) -> None:
        """All run through a window, and then again with the immigrants that they missed, until nothing changes."""
        region = self.region
        start, out_of_time = self._vote(phase)
        while start < min(phase.end, pause):
            end = min(later(start, self.window), phase.end)
            backup = region.backup()
            expected = region.nobody
            emigrants = region.run(phase, end, expected)
            for attempt in range(1, TRIES + 1):
                # The window has come right once every rank gets just the immigrants that it ran with.
                arrived = self._send(emigrants)
                differs_from = _first_difference(expected, arrived)
                wrong_from = min(self.team.share(differs_from))
                if wrong_from == math.inf:
                    self.window = min(2 * self.window, self.delta_sync)
                    break
                if attempt == TRIES:  # all before that is right, and so is the arrival then
                    end = math.nextafter(wrong_from, math.inf)
                    self.window = end - start
                if differs_from < math.inf or attempt == TRIES:
                    expected = arrived[times_of(arrived) < end]
                    region.restore(backup, last=attempt == TRIES)
                    emigrants = region.run(phase, end, expected)
            start, out_of_time = self._vote(phase)
            if out_of_time:
                return

    def _averaging(self, phase: Phase, pause: float) -> None:
        """Migrants are held back until the next multiple of `delta_sync`, and can meet nobody meanwhile."""
        start, out_of_time = self._vote(phase)
        while start < min(phase.end, pause):
            next_multiple = (start // self.delta_sync + 1) * self.delta_sync
            end = min(max(next_multiple, later(start, 0.0)), phase.end)
            arrived = self._send(self.region.run(phase, end, self.region.nobody))
            times_of(arrived)[:] = end
            self.region.run(phase, end, arrived)
            start, out_of_time = self._vote(phase)
            if out_of_time:
                return

    def speciate_all(self) -> list[Output]:
        self.total = 0
        return speciate_all(self.region.lineages(), self.frontier)

    def state(self) -> State:
        state = self.region.state()
        return State(state.stage, state.arrays | {"frontier": np.array([self.frontier])})


def _first_difference(expected: Ints, arrived: Ints) -> float:
    """The time of the first migrant at which two lists differ, or infinity if they are the same."""
    common = min(len(expected), len(arrived))
    differs = (expected[:common] != arrived[:common]).any(axis=1)
    first = int(differs.argmax()) if differs.any() else common
    times = [times_of(migrants)[first] for migrants in (expected, arrived) if first < len(migrants)]
    return float(min(times, default=math.inf))
