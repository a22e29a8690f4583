"""From amounts of habitat to whole individuals in each cell: checked, and repaired if the config allows it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coalescence.config.scenarios import SpatiallyExplicit
from coalescence.errors import InputError, warn
from coalescence.kernels.jit import Flags, Floats, Ints
from coalescence.maps.formats.matrix_files import Weights
from coalescence.maps.layers.surroundings import CoarseMap, outermost
from coalescence.maps.rasters import first_of
from coalescence.model.dispersal.jumps import JumpTable
from coalescence.model.habitats.rounding import about_total
from coalescence.model.habitats.scale import Scale
from coalescence.model.landscape.grid import LAYER, AnyGrid, Grid, NestedGrid
from coalescence.model.landscape.matrix import orphaned
from coalescence.model.obstacles.passage import Obstacles
from coalescence.model.obstacles.sides import cells_without_parents
from coalescence.model.rules import Turnover

LARGEST_DEME = 2**53
LARGEST_POPULATION = 2**62
ROWS_AT_ONCE = 256  # to keep the copies of a large map small


class Amounts(NamedTuple):
    """A landscape's maps at one time, as they were read."""

    habitat: Floats
    surroundings: list[CoarseMap]


class Habitat(NamedTuple):
    """A landscape's individuals and obstacles at one time."""

    grid: AnyGrid
    demes: Ints  # over that grid
    obstacles: Obstacles | None = None


def nested_grid(grid: Grid, surroundings: list[CoarseMap], *, layered: bool = True) -> AnyGrid:
    """The grid of a habitat in its surroundings.

    Unless it is `layered`, the surroundings only give it its extent, and all their cells share one value.
    """
    if not surroundings:
        return grid
    layers = []
    cells = grid.width * grid.height
    if layered:
        for coarse in surroundings:
            rows, columns = coarse.values.shape
            size = columns * coarse.factor, rows * coarse.factor
            layers.append((coarse.left, coarse.top, *size, coarse.factor, columns, cells))
            cells += coarse.values.size
    left, top, right, bottom = outermost(surroundings).box
    return NestedGrid(*grid, left, top, right - left, bottom - top, np.array(layers, LAYER), cells)


@dataclass(frozen=True, kw_only=True)
class Stocking:
    """What decides how many individuals a cell holds, besides its amount of habitat. Most is the same at all times."""

    scenario: SpatiallyExplicit
    grid: Grid
    scale: Scale
    outside: int  # the deme past the map's edge
    surroundings: list[CoarseMap]  # today's, whose extent those of other times must have
    turnover: Turnover
    fecundity: Floats | None  # over the habitat's cells
    weights: Weights | None  # of a dispersal matrix
    jumps: JumpTable | None  # unless dispersal is a matrix
    obstacles: Obstacles | None
    warn: Callable[[str], None] = warn
    may_be_empty: bool = False  # as a future may be

    def habitat(self, amounts: Amounts, key: str) -> Habitat:
        """Stock a landscape's maps with individuals. `key` names them in errors."""
        demes = self.demes(amounts.habitat, key)
        if not amounts.surroundings:
            return Habitat(self.grid, demes, self.obstacles)
        if outermost(amounts.surroundings).box != outermost(self.surroundings).box:
            raise InputError(
                f"{key}: its surroundings end elsewhere than today's. Crop the largest maps to one extent."
            )
        full_deme = self.scale.full_deme
        largest = max(coarse.values.max() for coarse in amounts.surroundings) * full_deme
        if largest > LARGEST_DEME:
            raise InputError(
                f"{key}: a cell of its surroundings would hold {largest:.3g} individuals. Give them `nodata`."
            )
        kind = demes.dtype if largest < 2**31 - 1 else np.int64
        around = [np.floor(coarse.values * full_deme + 0.5).astype(kind).ravel() for coarse in amounts.surroundings]
        all_demes = np.concatenate([demes[:-1], *around, demes[-1:]])
        return Habitat(nested_grid(self.grid, amounts.surroundings), all_demes, self.obstacles)

    def demes(self, amounts: Floats, key: str) -> Ints:
        """A habitat's demes row by row, and then the deme past its edge."""
        deme = self.scale.deme
        largest = amounts.max() * deme
        unrounded_total = amounts.sum() * deme
        if largest > LARGEST_DEME or unrounded_total > LARGEST_POPULATION:
            raise InputError(
                f"{key}: the cell at {first_of(amounts == amounts.max())} would hold {largest:.3g} "
                "individuals.\nIf its value means no data, give it as the map's `nodata`. "
                "Otherwise lower scenario.deme."
            )
        # Half the size keeps twice as much of the map in the processor's cache.
        kind = np.int32 if max(largest, self.outside) < 2**31 - 1 else np.int64
        flat: Ints = np.full(amounts.size + 1, self.outside, kind)
        demes: Ints = flat[:-1].reshape(amounts.shape)
        for top in range(0, len(amounts), ROWS_AT_ONCE):
            rows = slice(top, top + ROWS_AT_ONCE)
            demes[rows] = np.floor(amounts[rows] * deme + 0.5)
        if not (demes.any() or self.may_be_empty):
            raise InputError(f"{key}: {self._why_empty(amounts)}")
        if concern := about_total(demes.sum(), unrounded_total):
            self.warn(f"{key}: {concern} {self.scale.rounding_remedy}")
        self._empty_impossible_cells(demes, "" if key == "scenario.habitat" else f" in {key}")
        return flat

    def _why_empty(self, amounts: Floats) -> str:
        if not amounts.any():
            return "it has no habitat: every cell is 0 or no data.\nCheck its classes, band and extent."
        if self.scenario.density:
            return (
                f"no cell holds an individual: the fullest has room for {amounts.max() * self.scale.deme:.2g}.\n"
                "Use coarser cells, with scenario.grid.cell."
            )
        return (
            f"no cell holds an individual: the largest value, {amounts.max():g}, times scenario.deme "
            "rounds to 0.\nSet scenario.deme to the number of individuals in a cell whose value is 1."
        )

    def _empty_impossible_cells(self, demes: Ints, where: str) -> None:
        """Empty the cells whose individuals could never die, never breed, or have no parent."""
        if len(self.turnover.rates) > 1:
            is_still = self.turnover.rates[:-1].reshape(demes.shape) == 0
            self._empty(demes, is_still, "scenario.turnover", f"no turnover{where}", "Give them a rate above 0.")
        if self.fecundity is not None:
            is_barren = self.fecundity.reshape(demes.shape) == 0
            self._empty(demes, is_barren, "scenario.fecundity", f"no fecundity{where}", "Give them a weight above 0.")
        if self.may_have_orphans:
            habitable = demes > 0
            # Emptying a cell may take away another's last parent.
            while (orphans := self._orphans(habitable)).any():
                habitable &= ~orphans
                if not self.scenario.repair:
                    break
            if self.weights:
                advice = "Rows of the matrix are offspring and columns are parents."
            else:
                advice = "With own_cell = false, each needs another within the kernel's reach."
            self._empty(demes, ~habitable, "scenario.dispersal", f"no possible parent{where}", advice)

    @property
    def may_have_orphans(self) -> bool:
        """Whether a cell's parents may all have to be in other cells."""
        return bool(self.weights) or (self.obstacles is not None and not self.obstacles.own_cell)

    def _orphans(self, habitable: Flags) -> Flags:
        if self.weights:
            return orphaned(self.weights, habitable)
        assert self.obstacles
        assert self.jumps
        return cells_without_parents(self.obstacles, self.jumps.shape, habitable)

    def _empty(self, demes: Ints, impossible: Flags, key: str, lack: str, advice: str) -> None:
        """Empty the habitable cells that are `impossible` if the config allows repairs, and otherwise refuse them."""
        cells = impossible & (demes > 0)
        count = int(cells.sum())
        if not count:
            return
        subject = "1 habitable cell has" if count == 1 else f"{count:,} habitable cells have"
        problem = f"{key}: {subject} {lack}, the first at {first_of(cells)}."
        if not self.scenario.repair:
            raise InputError(f"{problem}\n{advice} Set scenario.repair = true to empty these cells.")
        lost = int(demes[cells].sum())
        demes[cells] = 0
        if not (demes.any() or self.may_be_empty):
            raise InputError(f"{problem}\nEmptying them leaves no habitat. {advice}")
        self.warn(f"{problem} Emptied, which removes {lost:,} individuals.")
