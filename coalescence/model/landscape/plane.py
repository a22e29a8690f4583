"""The almost-infinite landscape: one individual in every cell of the torus."""

from typing import NamedTuple

from coalescence.kernels.jit import implements, u64
from coalescence.kernels.random import draw
from coalescence.model.dispersal.jumps import JumpTable, jump, jump_away
from coalescence.model.dispersal.parents import (
    FOR_JUMP,
    Place,
    after_jump,
    deme_at,
    moving_share,
    propose,
    propose_move,
)
from coalescence.model.landscape.grid import on_torus
from coalescence.model.landscape.traits import LandscapeTraits


class Plane(NamedTuple):
    """The endless, even landscape, which has nothing but its kernel."""

    jumps: JumpTable

    @property
    def traits(self) -> LandscapeTraits:
        return LandscapeTraits(has_map=False, is_finite=False, has_even_expanse=True, kernel=self.jumps.shape)

    def typical_moving_share(self) -> float:
        """The share of a lone lineage's events that may take it out of its cell."""
        return self.jumps.leaving

    def even_deme(self) -> int | None:
        """The deme of every cell, if the landscape is endless and the same everywhere."""
        return 1


@implements(deme_at, Plane)
def _deme(plane: Plane, x: int, y: int) -> int:
    return 1


@implements(propose, Plane)
def _propose(plane: Plane, x: int, y: int, key: u64, attempt: int) -> Place:
    dx, dy = jump(plane.jumps, key)
    return on_torus(x + dx), on_torus(y + dy), 0


@implements(after_jump, Plane)
def _after_jump(plane: Plane, x: int, y: int, word: int) -> Place:
    return on_torus(x), on_torus(y), 0


@implements(moving_share, Plane)
def _moving_share(plane: Plane, x: int, y: int) -> float:
    return plane.jumps.leaving


@implements(propose_move, Plane)
def _propose_move(plane: Plane, x: int, y: int, key: u64) -> Place:
    dx, dy = jump_away(plane.jumps, draw(key, FOR_JUMP))
    return on_torus(x + dx), on_torus(y + dy), 0
