"""From a future's changes to its habitats. Each change acts on the map that the one before has left."""

import functools
import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coalescence.config.futures import Change, FutureConfig
from coalescence.errors import InputError, warn
from coalescence.frozen.maps import LINEAR_STEPS
from coalescence.kernels.jit import Floats, Ints
from coalescence.model.habitats.changes import Dated, LinearChange, is_gradual
from coalescence.model.habitats.demes import Amounts
from coalescence.model.habitats.rounding import ROUNDING
from coalescence.model.habitats.sources import MapSources
from coalescence.model.model import Model
from coalescence.model.obstacles.layout import segments_in, with_barriers
from coalescence.studies.futures.landscapes.actions import Action, ActionReader, Land
from coalescence.studies.futures.landscapes.areas import areas_between, unrounded
from coalescence.studies.futures.landscapes.future import Alteration, Confines, Future


class Scheduled(NamedTuple):
    """A change, which comes about evenly from its start to its end. A sudden one has the two at the same time."""

    action: Action
    change: Change
    key: str
    start: float
    end: float

    def progress(self, time: float) -> float:
        """The share of the change that has come about by a time."""
        if time >= self.end:
            return 1.0
        return max(time - self.start, 0.0) / (self.end - self.start) if self.start < self.end else 0.0


class Moment(NamedTuple):
    """A future's maps at one time."""

    amounts: Amounts
    before_edges: Amounts


class FutureReader:
    """Reads futures, and gathers the `sources` of them all."""

    def __init__(self, model: Model) -> None:
        assert model.maps
        self.maps = replace(model.maps, may_be_empty=True)
        self.today = model.epochs[0].habitat
        self.actions = ActionReader(self.maps)

    @property
    def sources(self) -> MapSources:
        return self.actions.sources

    def read(self, config: FutureConfig, key: str) -> Future:
        """The future that a config's changes lead to."""
        schedule = []
        previous = 0.0
        for number, change in sorted(enumerate(config.changes), key=lambda pair: pair[1].time):
            name = f"{key}.changes[{number}]"
            start = previous if is_gradual(change, previous, name) else change.time
            schedule.append(Scheduled(self.actions.read(change, name), change, name, start, change.end))
            previous = change.time
        return _Unfolding(self, config.name, schedule).future()


class _Unfolding:
    """Follows one future through the times at which any of its changes starts or ends."""

    def __init__(self, reader: FutureReader, name: str, schedule: list[Scheduled]) -> None:
        assert reader.maps.cover_today
        assert reader.maps.amounts_today is not None
        self.maps = reader.maps
        self.today = reader.today
        self.name = name
        self.schedule = schedule
        self.confines: Confines | None = None
        self.first = Moment(
            Amounts(reader.maps.amounts_today, reader.maps.surroundings),
            Amounts(reader.maps.cover_today.amounts, reader.maps.surroundings),
        )
        # The first `settled` changes are complete, and the next three attributes are what they have left.
        self.settled = 0
        self.land = Land(reader.maps.cover_today, reader.maps.surroundings)
        self.moment = self.first
        self.demes = self.today.demes

    def future(self) -> Future:
        """The future, with a habitat at each change's end and at each step of a gradual one."""
        future = Future(self.name)
        times = sorted({time for each in self.schedule for time in (each.start, each.end)})
        previous = None
        for time in times:
            if previous:
                just_before = self._moment_at(time, is_just_before=True)
                self._add_steps(future, previous, Dated(time, just_before.amounts))
                self._add_areas(future, time, just_before)
            self._put_up_barriers(time)
            moment = self._moment_at(time, is_just_before=False)
            if any(each.end == time for each in self.schedule):
                future.add(time, Alteration.between(self.today.demes, self._demes_of(moment)), self.confines)
            self._add_areas(future, time, moment)
            previous = Dated(time, moment.amounts)
        return future

    def _add_areas(self, future: Future, time: float, moment: Moment) -> None:
        """Note the areas that have been removed and added by a time."""
        future.areas.append(areas_between(self.maps, time, self.first.before_edges, moment.before_edges))

    def _demes_of(self, moment: Moment) -> Ints:
        """The demes of a moment's maps. Settling its changes has given any warnings already."""
        if moment is self.moment and not self.maps.may_have_orphans:
            return self.demes
        quiet = replace(self.maps, warn=lambda message: None)
        return quiet.habitat(moment.amounts, f'the future "{self.name}"').demes

    def _add_steps(self, future: Future, first: Dated, last: Dated) -> None:
        """Add the steps of any changes that are under way between two times."""
        under_way = [each for each in self.schedule if each.start <= first.time and each.end >= last.time]
        if not under_way:
            return
        span = last.time - first.time
        # Each change has a share of its steps in this span, and the one with the most sets the pace.
        wanted = [(each.change.steps or LINEAR_STEPS) * (span / (each.end - each.start)) for each in under_way]
        steps = max(math.ceil(max(wanted) - 1e-9), 1)
        gradual = LinearChange(self.maps, first, last, steps, under_way[-1].key)
        for step, time in enumerate(gradual.checked_times()):
            future.add(time, functools.partial(_step, self.today.demes, gradual, step), self.confines)

    def _put_up_barriers(self, time: float) -> None:
        """Add the barriers of the changes that end at this time."""
        new = [each.action.barriers for each in self.schedule if each.end == time and len(each.action.barriers)]
        if new:
            segments = np.concatenate([segments_in(self.maps.obstacles), *new])
            self.maps = replace(self.maps, obstacles=with_barriers(self.maps.obstacles, self.today.grid, segments))
            self.confines = Confines(self.today.grid, self.maps.obstacles)

    def _moment_at(self, time: float, *, is_just_before: bool) -> Moment:
        """The maps at a time, or just before it. Times must be asked for in order."""

        def progress(each: Scheduled) -> float:
            return 0.0 if is_just_before and each.start == time else each.progress(time)

        while self.settled < len(self.schedule) and progress(self.schedule[self.settled]) == 1:
            self._settle(self.schedule[self.settled])
        begun = [each for each in self.schedule[self.settled :] if progress(each)]
        if not begun:
            return self.moment

        # Each change that is under way adds its share of what it would do. Stage n has the first n of them in full.
        complete = [each for each in begun if progress(each) == 1]
        gradual = [each for each in begun if progress(each) < 1]
        stages = []
        for count in range(len(gradual) + 1):
            keys = {each.key for each in complete + gradual[:count]}
            land = self.land
            for each in begun:
                if each.key in keys:
                    land = each.action.applied_to(land)
            stages.append(self._moment_of(land))
        shares = list(map(progress, gradual))
        amounts = _mixed([stage.amounts for stage in stages], shares)
        before_edges = _mixed([stage.before_edges for stage in stages], shares)
        return Moment(amounts, before_edges)

    def _moment_of(self, land: Land) -> Moment:
        with_edges = self.maps.covers.with_edges(land.cover)
        return Moment(Amounts(with_edges, land.surroundings), Amounts(land.cover.amounts, land.surroundings))

    def _settle(self, scheduled: Scheduled) -> None:
        """Apply the next change in full, and check what it does."""
        before = self.moment
        demes_before = self.demes
        self.land = scheduled.action.applied_to(self.land)
        self.moment = self._moment_of(self.land)
        self.demes = self.maps.habitat(self.moment.amounts, scheduled.key).demes
        self.settled += 1

        key = scheduled.key
        if self.demes.any() and not demes_before.any():
            raise InputError(
                f'{key}: "{self.name}" has no habitat left by then, so nothing could fill the new one. Leave some.'
            )
        # The individuals that the change adds or removes: as it was meant, and as it was done after rounding.
        unrounded_change = unrounded(self.maps, self.moment.amounts) - unrounded(self.maps, before.amounts)
        meant = float(np.abs(unrounded_change).sum())
        done = float(np.abs(self.demes - demes_before).sum())
        if not meant and scheduled.change.crossing is None:
            warn(f'{key}: this change of "{self.name}" {_why_idle(scheduled.change)}, so it has no effect.')
        elif meant and abs(done / meant - 1) > ROUNDING:
            warn(
                f'{key}: rounding each cell to whole individuals makes this change of "{self.name}" {done / meant:.0%} '
                f"of its true size. {self.maps.scale.rounding_remedy}"
            )


def _step(today: Ints, gradual: LinearChange, step: int) -> Alteration:
    """What one step of a gradual change alters, against today's demes."""
    return Alteration.between(today, gradual.habitat(step).demes)


def _mixed(stages: list[Amounts], shares: list[float]) -> Amounts:
    """The first of some maps, plus a share of the step from each to the next."""

    def mixed(values: list[Floats]) -> Floats:
        steps = [after - before for before, after in itertools.pairwise(values)]
        taken = sum(share * step for share, step in zip(shares, steps, strict=True))
        return np.asarray(np.maximum(values[0] + taken, 0.0))

    surroundings = []
    for versions in zip(*(stage.surroundings for stage in stages), strict=True):
        surroundings.append(versions[0]._replace(values=mixed([coarse.values for coarse in versions])))
    return Amounts(mixed([stage.habitat for stage in stages]), surroundings)


def _why_idle(change: Change) -> str:
    """Why a change does nothing, as part of a sentence."""
    if change.clear is not None:
        return "leaves all of the habitat" if change.leave == 1 else "touches no habitat"
    if change.restore is not None:
        return "touches no cell with less than its cover"
    return "gives the map that was there already"
