"""The time since a date in the history. Seen from that date, the history is a future, and no change is another."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

from coalescence.config.calendar import time_since
from coalescence.config.fields import letters_of
from coalescence.config.futures import UNCHANGED
from coalescence.config.scenarios import SpatiallyExplicit
from coalescence.config.schema import Config
from coalescence.errors import InputError, holding_back
from coalescence.kernels.jit import Ints
from coalescence.model.habitats.changes import between
from coalescence.model.habitats.demes import Amounts, Habitat
from coalescence.model.habitats.epochs import Epoch, Epochs, Step
from coalescence.model.habitats.maps import Maps
from coalescence.model.habitats.reading import read_change
from coalescence.model.landscape.grid import NestedGrid
from coalescence.model.model import Model
from coalescence.studies.futures.landscapes.areas import areas_between
from coalescence.studies.futures.landscapes.future import Alteration, Confines, Future
from coalescence.studies.futures.landscapes.samples import Sampler

KEY = "compare.since"
FAR_EARLIER = 10  # times the age of the oldest map
HISTORY = 1  # the number of the variant with the real past. Variant 0 has no change.


@dataclass(frozen=True)
class Past:
    """The history since a date, as a comparison of its own that starts on that date."""

    since: float  # the time ago
    model: Model  # whose today is that date
    history: Future  # from that date on
    unchanged: Future  # that date's habitat, as a future of today's

    @functools.cached_property
    def sampler(self) -> Sampler:
        """Takes the sample as it was on that date."""
        return Sampler(self.model)


def since_of(config: Config) -> float | None:
    """The time ago from which a comparison's censuses descend, unless that is today."""
    assert isinstance(config.scenario, SpatiallyExplicit)
    history = config.scenario.history
    table = config.compare
    if table is None or table.since is None:
        ranked_patches_before = config.edition < 4 and table is not None and table.patches is not None
        asks_only_about_past = not config.futures and not ranked_patches_before
        return history[-1].time if history and asks_only_about_past else None

    # The date is read as the config's others are, which takes only these keys.
    calendar = config.model_dump(mode="json", include={"today", "generation"}, exclude_none=True)
    turnover = config.scenario.turnover
    calendar["scenario"] = {"turnover": turnover if isinstance(turnover, float) else None}
    try:
        since = time_since(calendar, table.since)
    except ValueError as error:
        raise InputError(f"{KEY}: {str(error).removeprefix(f'{KEY}: ')}") from None
    if not history:
        raise InputError(f"{KEY}: nothing has changed since then, for there is no [[scenario.history]]. Add one.")
    if since <= 0 or (since < history[0].time and history[0].change != "linear"):
        raise InputError(f"{KEY}: the history has no change after that date. Give that of one of its maps.")
    if since > FAR_EARLIER * history[-1].time:
        advice = "" if config.today is not None else " If it is a year, add `today` at the top."
        raise InputError(f"{KEY}: it is far earlier than the oldest map. Give that map's date.{advice}")
    return since


def _confines_between(today: Habitat, habitat: Habitat) -> Confines | None:
    """A habitat's confines, or None if they are today's."""
    is_same = habitat.grid.boundary == today.grid.boundary and habitat.obstacles is today.obstacles
    return None if is_same else Confines(habitat.grid, habitat.obstacles)


def _step(root: Ints, step: Step) -> Alteration:
    """What one step of a gradual change alters, against the demes at the past's date."""
    return Alteration.between(root, step.habitat().demes)


def _history_since(model: Model, since: float, root: Habitat) -> Future:
    """The epochs after a date, played forwards."""
    changes: list[tuple[float, Alteration | Callable[[], Alteration], Confines | None]] = []
    confines = None
    for (_, entry), (began, _) in itertools.pairwise(model.epochs.entries):  # the next one's time is its far end
        if began > since:
            break
        if isinstance(entry, Step):  # whose confines are those of the newer map
            changes.append((since - began, functools.partial(_step, root.demes, entry), confines))
        else:
            assert isinstance(entry, Epoch)
            _check_layout(root, entry.habitat)
            confines = _confines_between(root, entry.habitat)
            changes.append((since - began, Alteration.between(root.demes, entry.demes), confines))
    history = Future("history", end=since)
    for time, alteration, its_confines in reversed(changes):
        history.add(time, alteration, its_confines)
    return history


def _check_layout(one: Habitat, other: Habitat) -> None:
    """Refuse two habitats whose surroundings have different cells."""
    layouts = [each.grid.layers.tolist() for each in (one, other) if isinstance(each.grid, NestedGrid)]
    if layouts and layouts[0] != layouts[1]:
        raise InputError(f"{KEY}: all surroundings since then must have the same cells as today's. Resample them.")


def _amounts_before_edges(maps: Maps, since: float) -> tuple[Amounts, Amounts]:
    """Today's amounts, and those at a time ago."""
    assert maps.cover_today
    today = newer = Amounts(maps.cover_today.amounts, maps.surroundings)
    newer_time = 0.0
    for number, entry in enumerate(maps.scenario.history):
        with holding_back():  # building the model has said it all
            cover, surroundings, _ = read_change(maps, entry, f"scenario.history[{number}]")
        older = Amounts(cover.amounts, surroundings or newer.surroundings)
        if entry.time > since:
            share = (since - newer_time) / (entry.time - newer_time)
            return today, between(newer, older, share) if entry.change == "linear" else newer
        newer, newer_time = older, entry.time
    return today, newer


def past_of(model: Model, sampler: Sampler, since: float) -> Past:
    """The history since a time ago, with the model as it was then."""
    assert model.maps
    for future in model.config.futures or ():
        if letters_of(future.name) == UNCHANGED:
            raise InputError(f'futures: with `since`, "{UNCHANGED}" is the future without the history. Rename yours.')
    today = model.epochs[0].habitat
    root = model.epoch_at(since)
    history = _history_since(model, since, root.habitat)
    census = sampler.on(root.demes)
    if not census.size:
        raise InputError(f"{KEY}: the sampled area had no habitat then. Give a later date, or a wider sample.")
    epochs = Epochs([(0.0, replace(root, time=0.0))])
    then = replace(model, epochs=epochs, samples={0.0: sampler.listed(census, root.demes)})

    unchanged = Future(UNCHANGED, areas=[areas_between(model.maps, 0.0, *_amounts_before_edges(model.maps, since))])
    unchanged.add(0.0, Alteration.between(today.demes, root.demes), _confines_between(today, root.habitat))
    return Past(since, then, history, unchanged)
