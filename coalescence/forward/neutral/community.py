"""A whole community, which keeps up with its context's clock."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from coalescence.errors import InputError
from coalescence.events.community import tabulate
from coalescence.events.species import species_ids
from coalescence.events.table import Table
from coalescence.forward.events import Context
from coalescence.forward.neutral.colonising import parents_cells
from coalescence.forward.neutral.padded import SCRATCH, padded_map, replace_on_padded
from coalescence.forward.neutral.replacement import BLOCK, demes_of, layout_of, numbers_of, replace_all
from coalescence.kernels.jit import Floats, Ints, u64
from coalescence.kernels.random import threshold
from coalescence.model.habitats.epochs import Epoch, epoch_on
from coalescence.model.landscape.grid import bounds
from coalescence.model.model import Model
from coalescence.model.sampling.sample import cells_of

SLICE = 1 << 16  # deaths, on average


class Deaths:
    """The number of deaths by any time: a Poisson process that does not depend on when it is asked.

    Time is cut into slices of equal length, and each gets its number of deaths before their moments.
    """

    def __init__(self, rate: float, start: float, random: np.random.Generator) -> None:
        self.start = start
        self.length = SLICE / rate
        self.random = random
        self.slices = 0  # that are over
        self.before = 0  # the deaths in those
        self.within = 0  # the deaths in the present one
        self._next_slice()

    def _next_slice(self) -> None:
        self.before += self.within
        self.within = int(self.random.poisson(SLICE))
        self.seed = int(self.random.integers(2**63))  # for their moments, which are drawn only if they are needed
        self.moments: Floats | None = None

    def towards(self, time: float) -> tuple[int, float]:
        """The deaths up to that time or to the end of a slice, whichever is first; and which time that is."""
        share = (time - self.start) / self.length - self.slices  # of the present slice
        if share >= 1:
            self.slices += 1
            self._next_slice()
            slice_end = self.start + self.slices * self.length
            return self.before, slice_end if share > 1 else time
        if self.moments is None:
            self.moments = np.sort(np.random.default_rng(self.seed).random(self.within))
        return self.before + int(self.moments.searchsorted(share)), time


class Community:
    """Who lives in each place. Components get it from `context.data(Community)`.

    Places are numbered by row, column and index.
    """

    def __init__(
        self,
        context: Context,
        model: Model | None = None,
        speciation: float = 0.0,
        species: Ints | None = None,
        working: Callable[[float], None] = lambda time: None,
    ) -> None:
        if model is None or species is None:
            raise InputError("only the contexts of `coalescence forward` have a Community.")
        self._context = context
        self._model = model
        self._working = working
        self.speciation = speciation
        self._species = species
        self._time = context.time
        self._sampled = model
        self._enter(model.epochs[0])

    def sample_as(self, model: Model) -> None:
        """Take censuses as this model says. Its habitat may be only a part of the community's landscape."""
        self._sampled = model

    def _enter(self, epoch: Epoch) -> None:
        """Lay out the places of an epoch's habitat, and start its deaths."""
        self._epoch = epoch
        self._demes = demes_of(self._model, epoch)
        self._world = epoch.rules._replace(thresholds=np.array([threshold(self.speciation)]))
        self._layout = layout_of(self._demes, self._world)
        self._replace: Callable[..., None] = partial(replace_all, self._world, self._layout)
        self._scratch = np.zeros(1, BLOCK)
        if padding := padded_map(self._world, self._demes, self._layout):
            self._replace = partial(replace_on_padded, self._world, self._layout, padding)
            self._scratch = np.zeros(1, SCRATCH)
        random = self._context.random("neutral process").spawn(1)[0]
        self._key = random.integers(2**64, dtype=u64)
        self._done = 0
        self._deaths = Deaths(self._layout.rate, self._time, random)

    def _catch_up(self) -> None:
        """Carry out all replacements up to the context's time."""
        done = self._done
        time = self._context.time
        while self._time < time:
            due, self._time = self._deaths.towards(time)
            self._replace(self._species, self._scratch, self._key, (self._done, due))
            self._done = due
            self._working(self._time)
        if self._done > done:
            new = np.flatnonzero(self._species < 0)  # see `new_species`
            seed = self._context.random.seed
            metacommunity = self._model.config.metacommunity
            self._species[new] = species_ids(seed, metacommunity, ~self._species[new])

    @property
    def species(self) -> Ints:
        """Each place's species_id, now. Write ids of 0 or more to it, to change who lives where."""
        self._catch_up()
        return self._species

    @property
    def x(self) -> Ints:
        return self._layout.homes["x"].astype(np.int64)

    @property
    def y(self) -> Ints:
        return self._layout.homes["y"].astype(np.int64)

    @property
    def demes(self) -> Ints:
        """The individuals in each cell, as [y, x]."""
        return self._demes.copy()

    def set_demes(self, demes: ArrayLike) -> None:
        """Change the habitat, as a [[forward.change]] does."""
        maps = self._model.maps
        values = np.asarray(demes, float)
        if maps is None:
            raise InputError("only a spatially explicit landscape can change its habitat.")
        if values.shape != self._demes.shape or not (values >= 0).all() or (values % 1).any():
            raise InputError(f"set_demes needs whole numbers from 0 up, in the map's shape {self._demes.shape}.")
        habitat = self._epoch.habitat
        stocked = replace(maps, obstacles=habitat.obstacles).demes(values / maps.scale.deme, "set_demes")
        self.change_to(epoch_on(maps, self._time, habitat._replace(demes=stocked)))

    def change_to(self, epoch: Epoch) -> None:
        """Change to an epoch's habitat. Places that remain keep their individuals, and survivors fill the new."""
        assert self._model.maps
        species = self.species
        firsts = self._layout.firsts
        demes = demes_of(self._model, epoch)
        survivors = np.minimum(self._demes, demes)
        random = self._context.random("colonisation")
        self._enter(epoch)
        # For each place, the old one that its individual comes from: itself, or its parent's if it is new.
        cells = np.repeat(np.arange(demes.size), demes.ravel())
        indices = np.arange(len(cells)) - self._layout.firsts[cells]
        new = np.flatnonzero(indices >= survivors.ravel()[cells])
        cells[new] = parents_cells(self._model.maps, epoch.habitat.obstacles, survivors, cells[new], random)
        indices[new] = random.integers(survivors.ravel()[cells[new]])
        self._species = species[firsts[cells] + indices]

    def census(self) -> Table:
        """The community table of the sampled individuals."""
        left, top, _, _ = bounds(self._sampled.epochs[0].grid)
        width, height, _ = self._sampled.grid
        on_habitat = self._demes[-top : height - top, -left : width - left]
        places = self._sampled.design.sample_of(on_habitat.ravel()).places()
        numbers = numbers_of(self._layout, places._replace(x=places.x - left, y=places.y - top))
        ids, species = np.unique(self.species[numbers], return_inverse=True)
        return tabulate([cells_of(places.x, places.y)], species, ids)
