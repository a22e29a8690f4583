"""Well-mixed landscapes: a non-spatial community, and a local one that draws migrants from it."""

from typing import NamedTuple

from coalescence.kernels.jit import implements, inline, u64
from coalescence.kernels.random import below, chance_of, draw, happens, unit
from coalescence.model.dispersal.parents import Place, deme_at, moving_share, propose, propose_move
from coalescence.model.landscape.traits import LandscapeTraits

# The counters of the draws from a proposal's key.
FOR_MIGRATION, FOR_X, FOR_Y, FOR_INDEX, FOR_NEXT_TRY = range(2, 7)


class MixedCommunity(NamedTuple):
    """A rectangle of cells within which dispersal is uniform. `top` is its first row."""

    top: int
    width: int
    height: int
    deme: int

    @property
    def individuals(self) -> int:
        return self.width * self.height * self.deme


class Mixed(NamedTuple):
    """A local community, and below it the metacommunity from which it draws migrants."""

    local: MixedCommunity  # no rows at all, in the non-spatial scenario
    meta: MixedCommunity
    migration: u64  # as a threshold

    @property
    def traits(self) -> LandscapeTraits:
        return LandscapeTraits(has_space=False, has_map=False)

    def typical_moving_share(self) -> float:
        return float(moving_share(self, 0, self.meta.top))

    def even_deme(self) -> int | None:
        return None


@inline
def _home(mixed: Mixed, y: int) -> MixedCommunity:
    """The community that a row of cells belongs to."""
    return mixed.local if y < mixed.meta.top else mixed.meta


@inline
def _anyone_in(community: MixedCommunity, key: u64) -> Place:
    x = below(draw(key, FOR_X), community.width)
    y = community.top + below(draw(key, FOR_Y), community.height)
    return x, y, below(draw(key, FOR_INDEX), community.deme)


@inline
def _migrating_share(mixed: Mixed, y: int) -> float:
    return float(chance_of(mixed.migration)) if y < mixed.meta.top else 0.0


@implements(deme_at, Mixed)
def _deme(mixed: Mixed, x: int, y: int) -> int:
    return _home(mixed, y).deme


@implements(propose, Mixed)
def _propose(mixed: Mixed, x: int, y: int, key: u64, attempt: int) -> Place:
    migrates = happens(draw(key, FOR_MIGRATION), mixed.migration)
    return _anyone_in(mixed.meta if migrates else _home(mixed, y), key)


@implements(moving_share, Mixed)
def _moving_share(mixed: Mixed, x: int, y: int) -> float:
    home = _home(mixed, y)
    migrating = _migrating_share(mixed, y)
    in_other_cells = 1.0 - 1.0 / (home.width * home.height)
    return migrating + (1.0 - migrating) * in_other_cells


@implements(propose_move, Mixed)
def _propose_move(mixed: Mixed, x: int, y: int, key: u64) -> Place:
    if unit(draw(key, FOR_MIGRATION)) * moving_share(mixed, x, y) <= _migrating_share(mixed, y):
        return _anyone_in(mixed.meta, key)
    while True:  # until it is in another cell
        proposal = _anyone_in(_home(mixed, y), key)
        if proposal[0] != x or proposal[1] != y:
            return proposal
        key = draw(key, FOR_NEXT_TRY)
