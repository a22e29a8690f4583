"""From the entries of a history, or of a forward run's changes, to epochs."""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coalescence.config.futures import Change
from coalescence.config.scenarios import HistoryEntry
from coalescence.errors import InputError, warn
from coalescence.frozen.maps import LINEAR_STEPS
from coalescence.model.habitats.demes import Amounts, Habitat
from coalescence.model.habitats.epochs import Entry, Epoch, Step, epoch_on
from coalescence.model.habitats.maps import Maps
from coalescence.model.habitats.reading import read_change, under_entry
from coalescence.model.habitats.rounding import ROUNDING, lag_of_step
from coalescence.model.habitats.sources import MapSources
from coalescence.resources import require_memory


class Dated(NamedTuple):
    """A landscape's maps, and their time."""

    time: float
    amounts: Amounts


def read_epochs(maps: Maps, changes: tuple[HistoryEntry, ...], key: str) -> tuple[list[Entry], MapSources]:
    """Read the entries' maps, and return their epochs in order of time. Today's is not among them."""
    what = f"{key}: a series of {len(changes):,} habitats"
    require_memory(4 * maps.grid.width * maps.grid.height * len(changes), what, "Keep fewer, or coarser ones.")
    entries: list[Entry] = []
    sources = MapSources()
    today = np.empty(0) if maps.amounts_today is None else maps.amounts_today
    previous = Dated(0.0, Amounts(today, maps.surroundings))
    for number, entry in sorted(enumerate(changes), key=lambda pair: pair[1].time):
        name = f"{key}[{number}]"
        cover, surroundings, of_entry = read_change(maps, entry, name)
        amounts = Amounts(maps.covers.with_edges(cover), surroundings or previous.amounts.surroundings)
        # An entry's own boundary and barriers hold from its time on, and not during the steps that lead to it.
        its_maps, of_barriers = under_entry(maps, entry, name)
        sources |= of_entry | of_barriers
        habitat = its_maps.habitat(amounts, f"{name}.habitat")
        epoch = epoch_on(maps, entry.time, habitat, sharers=len(changes) + 1)
        if is_gradual(entry, previous.time, name):
            change = LinearChange(maps, previous, Dated(entry.time, amounts), entry.steps or LINEAR_STEPS, name)
            entries += change.entries()
        entries.append((entry.time, epoch))
        previous = Dated(entry.time, amounts)
        maps = its_maps
    return entries, sources


def is_gradual(entry: HistoryEntry | Change, start: float, key: str) -> bool:
    """Whether a change is linear, and has any time to take since the one before, which was at `start`."""
    if entry.change == "linear" and entry.time <= start:
        warn(
            f'{key}: change = "linear" has no effect, since a linear change runs from the one before it, and no time '
            "lies between the two. Give it the time at which it is complete."
        )
    return entry.change == "linear" and entry.time > start


def between(start: Amounts, end: Amounts, share: float) -> Amounts:
    """The maps that are this share of the way from the one to the other."""
    surroundings = []
    for first, last in zip(start.surroundings, end.surroundings, strict=True):
        if first is not last:
            first = first._replace(values=first.values + (last.values - first.values) * share)
        surroundings.append(first)
    return Amounts(start.habitat + (end.habitat - start.habitat) * share, surroundings)


class LinearChange:
    """A change from one map to another in equal steps, each of which has the amounts of its middle."""

    def __init__(self, maps: Maps, first: Dated, last: Dated, steps: int, key: str) -> None:
        self.maps = replace(maps, warn=lambda message: None)  # its two ends have given those warnings
        self.first = first
        self.last = last
        self.steps = steps
        self.key = key

    def entries(self) -> list[Entry]:
        """The steps with their times. Each builds its epoch only when it is needed."""
        entries: list[Entry] = []
        for number, time in enumerate(self.checked_times()):
            build_epoch = functools.partial(self._epoch, number, time)
            build_habitat = functools.partial(self.habitat, number)
            entries.append((time, Step(build_epoch, build_habitat)))
        return entries

    def checked_times(self) -> list[float]:
        """The time of each step. Each is checked now, so that none is refused in the middle of a run."""
        self._check_surroundings()
        times = self._times()
        self._check_steps()
        return times

    def _times(self) -> list[float]:
        start = self.first.time
        end = self.last.time
        # The map before keeps its moment, for a sample that is taken then.
        times = [max(start + (end - start) * 2.0**-40, math.nextafter(start, end))]
        times += [start + (end - start) * (step / self.steps) for step in range(1, self.steps)]
        are_distinct = len({*times, end}) > self.steps
        if not are_distinct:
            raise InputError(f"{self.key}.steps: they are too short to tell apart at this time. Use fewer.")
        return times

    def _share(self, step: int) -> float:
        return (step + 0.5) / self.steps

    def habitat(self, step: int) -> Habitat:
        amounts = between(self.first.amounts, self.last.amounts, self._share(step))
        return self.maps.habitat(amounts, f"{self.key}, at step {step + 1}")

    def _epoch(self, step: int, time: float) -> Epoch:
        return epoch_on(self.maps, time, self.habitat(step), sharers=math.inf)

    def _check_surroundings(self) -> None:
        first_cells = [(coarse.box, coarse.factor) for coarse in self.first.amounts.surroundings]
        last_cells = [(coarse.box, coarse.factor) for coarse in self.last.amounts.surroundings]
        if first_cells != last_cells:
            raise InputError(
                f"{self.key}: a linear change needs surroundings on the same cells at both its ends. Resample them."
            )

    def _check_steps(self) -> None:
        """Make each step's demes, and warn if rounding puts them far ahead of the straight line, or behind it."""
        first = self.maps.habitat(self.first.amounts, self.key).demes
        last = self.maps.habitat(self.last.amounts, self.key).demes
        cells = self.maps.grid.width * self.maps.grid.height
        habitat_and_surroundings = slice(cells), slice(cells, None)
        lag = 0.0
        for step in range(self.steps):
            demes = self.habitat(step).demes
            for part in habitat_and_surroundings:
                lag = max(lag, lag_of_step(first[part], demes[part], last[part], self._share(step)))
        if lag > ROUNDING:
            warn(
                f"{self.key}: rounding each cell to whole individuals makes its linear change come in jumps, up to "
                f"{lag:.0%} of the way ahead or behind. {self.maps.scale.rounding_remedy}"
            )
