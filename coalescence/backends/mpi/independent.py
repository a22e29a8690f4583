"""The Independent algorithm over ranks. All rise to the same waterline, so none can miss a lineage or the end."""

import math
from dataclasses import replace

import numpy as np

from coalescence.algorithms.common.lineages import arrays_of, with_room
from coalescence.algorithms.independent.stepper import Independent
from coalescence.algorithms.state import State
from coalescence.algorithms.stepper import Setup, Stepper
from coalescence.backends.batches import Interleaved
from coalescence.backends.mpi.cuts import RegionSample, cut_regions, cut_sample, points_for, regions_of, work_at
from coalescence.backends.mpi.migrants import empty_migrants, pack_rows, unpack_rows
from coalescence.backends.strategies import stepper_class
from coalescence.backends.team import Team
from coalescence.events.records import Output
from coalescence.kernels.columns import end_to_end
from coalescence.kernels.jit import Flags, Ints, Records, u64
from coalescence.kernels.machine import bits_of
from coalescence.kernels.places import Places
from coalescence.kernels.random import mix, threshold
from coalescence.model.model import Phase

BATCH = 1 << 18  # rows that are looked at for one exchange, to bound its buffers


class SplitIndependent(Stepper):
    """One rank's stepper, which may send lineages to the ranks whose regions they have reached."""

    sees_coalescences = False

    def __init__(
        self, setup: Setup, state: State | None, strategy: str, team: Team, local: type[Independent] | None = None
    ) -> None:
        """Start on every rank. `local` is each one's stepper, if not that of the setup's algorithm."""
        self.setup = setup
        self.team = team

        # The chance that a lineage outside its rank's region is sent on, at each waterline.
        chances = {"individuals": 0.0, "probabilistic": setup.model.config.algorithm.communication}
        self.communication = chances.get(strategy, 1.0)
        self.turnover = setup.model.epochs[0].rules.turnover
        self.cuts: Records | None = None
        if not state and strategy == "individuals":
            setup = replace(setup, sample=Interleaved(setup.sample, team.rank, team.size))
        elif not state:
            self.cuts = cut_sample(setup.sample, self.turnover, team.size, team)
            setup = replace(setup, sample=RegionSample(setup.sample, self.cuts, team.rank))
        self.local: Independent = (local or stepper_class(setup))(setup, state)
        self.waterlines = 0  # that it has risen to
        self.cut_at = 0  # the number of waterlines when the regions were last cut
        self._count()

    def _count(self) -> None:
        """Add up the lineages of all ranks."""
        self.total = sum(self.team.share(self.local.remaining))

    @property
    def time(self) -> float:
        return self.local.time

    @property
    def remaining(self) -> int:
        return self.total

    def begin(self, phase: Phase) -> list[Output]:
        outputs = self.local.begin(phase)
        self._count()
        return outputs

    def advance(self, phase: Phase, pause: float) -> list[Output]:
        proposed = self.local.next_waterline(phase, pause, self.team.size)
        waterline = min(self.team.share(proposed if self.local.remaining else math.inf))
        self.waterlines += 1
        outputs = self.local.rise(phase, waterline, self._migrate if self.communication else None)
        self._count()
        return outputs

    def _regions(self, events: int) -> Records:
        """The ranks' regions, which are cut again when the work has become more uneven than chance would make it."""
        work = np.array(self.team.share(events))
        points = points_for(self.team.size)
        least_count = min(points, self.total / self.team.size, max(work.mean(), 1))
        chance = 0.02 + 3 / math.sqrt(least_count)  # three standard errors of the noisiest count
        # A probabilistic run takes some waterlines to fill new regions.
        settled = (self.waterlines - self.cut_at) * self.communication > 1
        is_uneven = work.max() > (1 + chance) * work.mean()
        if self.cuts is None or (settled and is_uneven):
            stride = (self.total // (points * self.team.size)) | 1  # odd, so it seldom keeps step with a map's width
            thinned = Places(*(column[::stride] for column in self.local.lineages.places))
            places = end_to_end(self.team.share(thinned))
            self.cuts = self.team.lead(lambda: cut_regions(places, work_at(self.turnover, places), self.team.size))
            self.cut_at = self.waterlines
        return self.cuts

    def _are_sent(self, places: Places) -> Flags:
        """Which lineages are sent on this time. It goes by a hash of the place, so those that have met decide alike."""
        x, y, indices = (column.astype(u64) for column in places)
        with np.errstate(over="ignore"):
            bits = mix(x + bits_of(self.time))  # type: ignore[arg-type]
            bits = mix(bits + y)  # type: ignore[arg-type]
            bits = mix(bits + indices)  # type: ignore[arg-type]
        return np.asarray((bits >> u64(1)) < threshold(self.communication))

    def _leaving(self, cuts: Records, start: int) -> tuple[Ints, Ints]:
        """The rows of one batch that go to other ranks, in order of rank, and how many go to each."""
        places, labels = self.local.lineages
        batch = Places(*(column[start : start + BATCH] for column in places))
        regions = regions_of(cuts, batch)
        is_living = labels.rate_counts[start : start + BATCH] > 0
        rows = np.flatnonzero(is_living & (regions != self.team.rank))
        if self.communication < 1:
            rows = rows[self._are_sent(Places(*(column[rows] for column in batch)))]
        rows = rows[np.argsort(regions[rows], kind="stable")]
        return rows + start, np.bincount(regions[rows], minlength=self.team.size)

    def _migrate(self, events: int) -> None:
        """Exchange the lineages that have left their regions. Arrivals take the rows of those that left."""
        cuts = self._regions(events)
        local = self.local
        named = self.setup.detail.names
        unplaced = []
        for start in range(0, max(self.team.share(local.remaining)), BATCH):
            rows, counts = self._leaving(cuts, start)
            migrants = empty_migrants(len(rows), self.setup.rates, named=named)
            pack_rows(local.lineages, local.times, rows, migrants)
            migrants = self.team.exchange(migrants, counts)
            unpack_rows(local.lineages, local.times, rows[: len(migrants)], migrants)
            unplaced.append(migrants[len(rows) :].copy())

        # Where more came than left, they take rows that have ended, and then new ones.
        migrants = np.concatenate(unplaced)
        if not len(migrants):
            return
        rows = np.flatnonzero(local.lineages.labels.rate_counts == 0)[: len(migrants)]
        if (missing := len(migrants) - len(rows)) > 0:
            rows = np.append(rows, local.remaining + np.arange(missing))
            local.lineages = with_room(arrays_of(local.lineages), local.remaining + missing, self.setup.detail)
            local.times = np.append(local.times, np.zeros(missing if local.keeps_times else 0))
        unpack_rows(local.lineages, local.times, rows, migrants)

    def merge_all(self) -> list[Output]:
        outputs = self.local.merge_all()
        self._count()
        return outputs

    def speciate_all(self) -> list[Output]:
        self.total = 0
        return self.local.speciate_all()

    def state(self) -> State:
        return self.local.state()
