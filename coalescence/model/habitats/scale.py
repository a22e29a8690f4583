"""How large a map's cells are, and how many individuals they hold."""

import math
from dataclasses import dataclass

import numpy as np

from coalescence.config.scenarios import DispersalMatrix, SpatiallyExplicit
from coalescence.digits import to_digits
from coalescence.errors import InputError, note, warn
from coalescence.maps.grids.map_grid import MapGrid, check_metres
from coalescence.maps.layers.base import BaseMap
from coalescence.model.habitats.rounding import about_total
from coalescence.model.lengths import EVEN, GIVE_CELL_SIZE, REPROJECT, USABLE, cell_sides, has_lengths


@dataclass(frozen=True)
class Scale:
    """The size of a model's cells, on the ground and in individuals."""

    cell_size: float | None  # in metres, if they are known, and cells are near enough to squares of one size
    deme: float  # the individuals for each unit of a map of amounts
    full_deme: float  # the individuals in a cell of the grid that is wholly covered
    rounding_remedy: str  # for cells that hold too few

    @property
    def full_amount(self) -> float:
        """The amount of habitat in a cell of the grid that is wholly covered."""
        return self.full_deme / self.deme


def scale_of(scenario: SpatiallyExplicit, base: BaseMap) -> Scale:
    """The size of a scenario's cells, and the individuals in a full one."""
    grid = base.grid
    cell_size = _cell_size(scenario, base)
    deme = _deme(scenario, grid, cell_size)
    if scenario.density or grid.cells == grid.extent:
        full_deme = deme
    else:
        full_deme = deme * grid.cells.ground.typical_area / grid.extent.ground.typical_area
    if scenario.density or scenario.grid:
        remedy = "Use coarser cells, with scenario.grid.cell."
    else:
        remedy = "If the map is cover from 0 to 1, set scenario.deme to the individuals in a fully covered cell."
    return Scale(cell_size, deme, full_deme, remedy)


def outside_deme(scenario: SpatiallyExplicit, scale: Scale, edition: int) -> int:
    """The individuals in each cell past the map's edge, at the times when its boundary is infinite."""
    if "infinite" not in scenario.boundaries:
        return 0
    if scenario.outside:
        return scenario.outside
    if edition == 1:
        return 1
    unbroken = max(math.floor(scale.full_deme + 0.5), 1)
    if scenario.density and (concern := about_total(unbroken, scale.full_deme)):
        warn(f"scenario.outside: {concern} {scale.rounding_remedy}")
    return unbroken


def _cell_size(scenario: SpatiallyExplicit, base: BaseMap) -> float | None:
    """The side of a cell in metres. It is None if that is unknown, or if cells differ and nothing needs it."""
    assert base.habitable is not None
    if not base.grid.is_located or not base.habitable.any():
        return float(scenario.grid.cell) if scenario.grid and scenario.grid.cell else None
    cells = base.grid.cells
    needs_metres = has_lengths(scenario.dispersal)
    has_unit = cells.place.crs or cells.place.stated_unit
    if not has_unit and (needs_metres or scenario.density):
        check_metres(cells, "scenario.density" if scenario.density else "scenario.dispersal")
        note("scenario.habitat: it has no coordinate system, so its coordinates are taken as metres.")
    side, spread, aspect = cell_sides(base.grid, base.habitable)
    _check_squares(scenario, spread, aspect)
    is_known = spread <= EVEN and (cells.place.crs or scenario.density)
    return side if needs_metres or is_known else None


def _check_squares(scenario: SpatiallyExplicit, spread: float, aspect: float) -> None:
    """Check that cells are near enough square. `spread` is the longest side of any over the shortest."""
    if abs(np.log(aspect)) > np.log(USABLE):
        problem = f"some cells are {aspect:.2g} times as wide on the ground as they are high"
    else:
        problem = f"the sides of its cells differ on the ground by up to {spread - 1:.0%}"
    is_reprojected = scenario.grid and scenario.grid.crs
    if is_reprojected:
        remedy = "Use a smaller extent, or a projection that suits it."
    else:
        remedy = REPROJECT
    message = f"scenario.habitat: {problem}, but dispersal takes all to be one square. {remedy}"

    needs_metres = has_lengths(scenario.dispersal)
    is_unusable = max(spread, aspect, 1 / aspect) > USABLE
    if needs_metres and is_unusable and not is_reprojected:
        raise InputError(message)
    if isinstance(scenario.dispersal, DispersalMatrix):  # which has no distances
        return
    if is_unusable or (needs_metres and spread > EVEN):
        warn(message)


def _deme(scenario: SpatiallyExplicit, grid: MapGrid, cell_size: float | None) -> float:
    """The individuals for each unit of a map of amounts: the scenario's own, or else from its density."""
    if not scenario.density:
        return scenario.deme
    if grid.is_located:
        cell_area = grid.cells.ground.typical_area
    elif cell_size:
        cell_area = cell_size**2
    else:
        raise InputError(f"scenario.density: it needs the size of a cell on the ground.\n{GIVE_CELL_SIZE}")
    # Rounded, so that the last bits of a projection's arithmetic change no cell's deme.
    return to_digits(scenario.density * cell_area, 12)
