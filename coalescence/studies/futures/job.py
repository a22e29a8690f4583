"""A replicate of a comparison, as the driver sees it."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from coalescence.backends.threads import Threads
from coalescence.events.community import tabulate
from coalescence.events.table import Table
from coalescence.reporters.protocol import ReporterGroup, Run, Settings
from coalescence.run.jobs.driver import ActiveJob
from coalescence.studies.futures.plan import ComparePlan
from coalescence.studies.futures.replicate import BASELINE, Key, Members, Replicate
from coalescence.studies.futures.results.comparison import FutureResult, census_folder
from coalescence.studies.futures.results.layers import Layers
from coalescence.studies.running.folder import RunFolder, files_in


class CompareJob(ActiveJob):
    """Runs one replicate, hands its censuses to the reporters, and makes their results."""

    def __init__(self, compared: ComparePlan, number: int, workers: Threads, folder: Path) -> None:
        super().__init__(number, workers)
        self.compared = compared
        self.plan = compared.plan
        self.seed = (self.plan.config.seed or 0) + number
        self.output = RunFolder(folder, self.plan.settings)
        self.replicate = Replicate(compared, self.seed, workers)
        self.steps = self.replicate.run()
        self.reports: dict[Key, dict[str, Any]] = {}
        self.remaining = len(self.plan.config.speciation) * len(compared.futures) * len(compared.horizons)

    def step(self, pause: float) -> tuple[Key, Table] | None:
        """Trace a little further. If that ends a census and there are reporters, it returns the census's community."""
        try:
            members = next(self.steps)
        except StopIteration:
            self.done = True
            return None
        if members is None:
            return None
        self.remaining -= 1
        return (members.key, self._community(members)) if self.plan.reporters else None

    def _community(self, members: Members) -> Table:
        """A census as a table for reporters, with its species numbered among themselves."""
        key = members.key
        present = self.replicate.counts[key].ids
        numbers = present.searchsorted(members.ids).astype(np.int32)
        cells = self.compared.censuses[key.future, key.horizon].sample.cells
        return tabulate([cells], numbers[members.species], present)

    def report(self, news: tuple[Key, Table] | None) -> None:
        if not news:
            return
        key, community = news
        subfolder = self._subfolder(key)
        self.output.discard(subfolder)  # an earlier attempt's
        sample = self.compared.censuses[key.future, key.horizon].sample
        run = Run(
            seed=self.seed,
            speciation=self.plan.config.speciation[key.rate],
            time=key.horizon,
            individuals=sample.size,
            config=Settings(self.plan.settings),
            frame=self.plan.frame,
            path=lambda name: self.output.path(subfolder, name),
            future=self.compared.futures[key.future].name,
            plot_shares=self.compared.sampler.plot_shares(sample),
        )
        self.reports[key] = ReporterGroup(self.plan.reporters, run).finish(community, None)

    def _subfolder(self, key: Key) -> str:
        rate = self.plan.config.speciation[key.rate]
        return census_folder(self.plan.settings, self.compared.futures[key.future].name, key.horizon, self.seed, rate)

    def _keys(self) -> Iterator[Key]:
        """Every census of the replicate, by rate, then future, then horizon."""
        for rate in range(len(self.plan.config.speciation)):
            for future in range(len(self.compared.futures)):
                for horizon in self.compared.horizons:
                    yield Key(rate, future, horizon)

    def finish(self) -> None:
        self.results = list(map(self._result, self._keys()))

    def _difference(self, key: Key) -> int:
        """A census's richness, less the baseline's at the same horizon."""
        counts = self.replicate.counts
        return len(counts[key].ids) - len(counts[key._replace(future=BASELINE)].ids)

    def _survivors(self, key: Key) -> int:
        """The species of today's sample that a census still has."""
        today = self.replicate.today[key.rate]
        return len(np.intersect1d(self.replicate.counts[key].ids, today.ids, assume_unique=True))

    def _owed(self, key: Key) -> int | None:
        """How much the history's cost has grown since today. Only the future without the history has this."""
        if key.future < len(self.compared.planned):
            return None
        unchanged_today = self.replicate.counts[key._replace(horizon=0.0)]
        lost_today = len(unchanged_today.ids) - len(self.replicate.today[key.rate].ids)
        return self._difference(key) - lost_today

    def _result(self, key: Key) -> FutureResult:
        """A census's result, with its gains and losses against today and against the baseline."""
        replicate = self.replicate
        count = replicate.counts[key]
        today = replicate.today[key.rate]
        shared = self._survivors(key)
        individuals = int(count.abundances.sum())
        share_left = share_by_area(replicate.curves[key.rate], individuals / self.compared.sampler.today.size)
        baseline = len(replicate.counts[key._replace(future=BASELINE)].ids)
        return FutureResult(
            seed=self.seed,
            speciation=self.plan.config.speciation[key.rate],
            time=key.horizon,
            individuals=individuals,
            richness=len(count.ids),
            fingerprint=count.fingerprint,
            reports=self.reports.get(key, {}),
            future=self.compared.futures[key.future].name,
            lost=len(today.ids) - shared,
            gained=len(count.ids) - shared,
            difference=self._difference(key),
            survivors=shared,
            saved=shared - self._survivors(key._replace(future=BASELINE)),
            owed=self._owed(key),
            loss_on_the_day=replicate.losses_on_the_day.get(key, 0),
            debt=self._difference(key) - self._difference(key._replace(horizon=self.compared.horizons[-1])),
            loss_by_area=round(baseline * (1 - share_left), 4) + 0.0,  # which turns −0 into 0
            drawn=self.plan.drawn or {},
        )

    def layers(self) -> Layers:
        """What the maps and the patches' table need of this replicate."""
        compared = self.compared
        replicate = self.replicate
        shape = len(self.plan.config.speciation), len(compared.futures), len(compared.horizons), -1
        return Layers(
            richness=np.array([replicate.counts[key].in_blocks for key in self._keys()]).reshape(shape),
            richness_today=np.array([count.in_blocks for count in replicate.today]),
            rarity=np.array(replicate.rarity),
            patch_differences=replicate.patch_differences,
            patch_individuals=np.array([patch.individuals for patch in compared.patch_set.patches], np.int64),
        )

    def files(self) -> list[Path]:
        """The files that its reporters have written."""
        folders = [self.output.place / self._subfolder(key) for key in self.reports]
        return files_in(folders)

    def share_done(self) -> float:
        return min(self.replicate.stages_done / self.replicate.stages, 0.99)


def share_by_area(curve: list[float], share: float) -> float:
    """The share of the species that a share of the sample holds, by a power law between the curve's two nearest points.

    The curve has the richness of the whole sample, of its halves, of its quarters and so on.
    """
    if not share or len(curve) == 1:
        return float(share > 0)
    halvings = -math.log2(share)
    larger = min(max(math.floor(halvings), 0), len(curve) - 2)
    kept_by_halving = curve[larger + 1] / curve[larger]
    return float(curve[larger] / curve[0] * kept_by_halving ** (halvings - larger))
