"""A comparison's landscapes, side by side. Variant 0 is the baseline; then come the futures and the patches."""

import functools
import threading
from typing import NamedTuple

import numpy as np

from coalescence.kernels.jit import Ints, i64, inline, u64
from coalescence.model.habitats.demes import Habitat
from coalescence.model.landscape.grid import INFINITE, AnyGrid
from coalescence.model.model import Model
from coalescence.model.rules import Rules
from coalescence.resources import usable_memory
from coalescence.studies.futures.landscapes.future import Alteration, Confines, Future
from coalescence.studies.futures.landscapes.patches import Patch

SEVERAL = -1  # in place of a variant, for a cell that more than one alters
SHARE_OF_MEMORY = 0.15  # the most that is spent on keeping demes for the next replicate


class VariantDemes(NamedTuple):
    """The demes of all variants at one time.

    Each cell has an entry for each variant in which its deme is not today's.
    """

    grid: AnyGrid
    today: Ints
    starts: Ints  # of each cell's entries, and then the end of the last one's
    variants: Ints
    demes: Ints
    most_entries: int  # of any cell
    sole_variants: Ints  # of each cell's one entry, or 0 if it has none, or SEVERAL. Most walking needs no more.


@inline
def deme_in(habitats: VariantDemes, variant: int, cell: u64) -> int:
    """A cell's deme in one variant."""
    sole = habitats.sole_variants[cell]
    if (variant > 0) & ((sole == variant) | (sole == SEVERAL)):
        for entry in range(u64(habitats.starts[cell]), u64(habitats.starts[cell + u64(1)])):
            if habitats.variants[entry] == variant:
                return i64(habitats.demes[entry])
    return i64(habitats.today[cell])


class Variants:
    """All the landscapes that are traced together, and the *envelope* that holds every place of any of them."""

    def __init__(
        self, model: Model, futures: list[Future], patches: list[Patch], last_date: float, fullest: Ints | None = None
    ) -> None:
        """Gather the variants of `futures`, whose first is the baseline. No lineage starts after the `last_date`.

        `fullest` has every place that any of them has. Two sets of variants that share it are proposed equal parents.
        """
        self.model = model
        self.futures = futures
        self.patches = patches
        self.last_date = last_date
        self.count = len(futures) + len(patches)
        self.today = model.epochs[0].habitat
        self.fullest = fullest_demes(self.today.demes, futures, last_date) if fullest is None else fullest
        self.envelope = self._envelope(self.today)
        self._envelopes: dict[Confines, Rules] = {}
        self._kept: dict[tuple[int, ...], VariantDemes] = {}
        self._room = SHARE_OF_MEMORY * usable_memory()
        self._lock = threading.Lock()

    @functools.cached_property
    def growing(self) -> dict[float, set[int]]:
        """The futures that gain places, by the time at which they do."""
        found: dict[float, set[int]] = {}
        for variant, future in enumerate(self.futures):
            before = self.today.demes
            for time in future.times[: future.habitat_at(self.last_date)]:
                after = future.demes_at(time, self.today.demes)
                if (after > before).any():
                    found.setdefault(time, set()).add(variant)
                before = after
        return found

    @property
    def swaps_places(self) -> bool:
        """Whether any future both adds and removes places at one moment."""
        changes = (self.change_of(variant, time) for time, variants in self.growing.items() for variant in variants)
        return any(both_adds_and_removes(before.demes, after.demes) for before, after in changes)

    def change_of(self, variant: int, time: float) -> tuple[Habitat, Habitat]:
        """A future's habitats just before a time and just after it."""
        future = self.futures[variant]
        before = future.whole_habitat(future.habitat_before(time), self.today)
        return before, future.whole_habitat(future.habitat_at(time), self.today)

    def _habitats_before(self, time: float) -> tuple[int, ...]:
        """The number of each future's habitat just before a time."""
        return tuple(future.habitat_before(time) if time <= future.end else 0 for future in self.futures)

    def confines_before(self, time: float) -> dict[int, Confines]:
        """The confines just before a time, for each future whose confines differ from the baseline's."""
        found = map(Future.confines_of, self.futures, self._habitats_before(time))
        return {variant: confines for variant, confines in enumerate(found) if confines}

    def envelope_within(self, confines: Confines) -> Rules:
        """The envelope's rules, with another boundary or other obstacles."""
        with self._lock:
            if confines not in self._envelopes:
                self._envelopes[confines] = self._envelope(Habitat(confines.grid, self.fullest, confines.obstacles))
            return self._envelopes[confines]

    def _envelope(self, like: Habitat) -> Rules:
        """The rules of a landscape with every place that any variant has. All of them draw their parents from it."""
        assert self.model.maps
        fullest = self.fullest.copy()
        if like.grid.boundary != INFINITE:
            fullest[-1] = 0
        if like is self.today and np.array_equal(fullest, like.demes):
            return self.model.epochs[0].rules
        kind = self.today.demes.dtype if fullest.max() < 2**31 - 1 else np.int64
        return self.model.maps.rules(like._replace(demes=fullest.astype(kind)))

    def before(self, time: float) -> VariantDemes:
        """The demes just before a time that is after today."""
        habitats = self._habitats_before(time)
        with self._lock:
            if habitats in self._kept:
                return self._kept[habitats]
            alterations = list(map(Future.alteration, self.futures, habitats))
            found = _side_by_side(self.today, alterations + [patch.alteration for patch in self.patches])
            own_arrays = found.starts, found.variants, found.demes, found.sole_variants
            self._room -= sum(array.nbytes for array in own_arrays)
            if self._room > 0 or not self._kept:
                self._kept[habitats] = found
            return found


def both_adds_and_removes(before: Ints, after: Ints) -> bool:
    """Whether a change of demes adds some places and removes others. One that changes the grid is taken to."""
    return len(before) != len(after) or bool((after > before).any() and (after < before).any())


def _side_by_side(today: Habitat, alterations: list[Alteration]) -> VariantDemes:
    """Today's demes, and for each cell a list of the variants that alter it, with their demes."""
    cells = np.concatenate([alteration.cells for alteration in alterations])
    demes = np.concatenate([alteration.demes for alteration in alterations], dtype=np.int64)
    sizes = [len(alteration.cells) for alteration in alterations]
    variants = np.arange(len(alterations), dtype=np.int32).repeat(sizes)
    order = np.argsort(cells, kind="stable")
    entries = np.bincount(cells, minlength=len(today.demes))
    starts: Ints = np.zeros(len(today.demes) + 1, np.int32 if len(cells) < 2**31 else np.int64)
    np.cumsum(entries, out=starts[1:])

    # Most cells are altered by one variant or none, which a single read then tells.
    sole: Ints = np.zeros(len(entries), np.int16 if len(alterations) < 2**15 else np.int32)
    sole[cells] = variants
    sole[entries > 1] = SEVERAL
    return VariantDemes(today.grid, today.demes, starts, variants[order], demes[order], int(entries.max()), sole)


def fullest_demes(today: Ints, futures: list[Future], last_date: float) -> Ints:
    """The most individuals that each cell has in any of these futures, before the last date."""
    fullest = today.astype(np.int64)
    for future in futures:
        for habitat in range(1, future.habitat_before(last_date) + 1):
            cells, demes = future.alteration(habitat)
            fullest[cells] = np.maximum(fullest[cells], demes)
    return fullest
