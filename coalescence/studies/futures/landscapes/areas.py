"""Areas of habitat. A cell that is half covered counts as half."""

import numpy as np

from coalescence.config.units import SQUARE_METRES
from coalescence.kernels.jit import Floats
from coalescence.model.habitats.demes import Amounts, nested_grid
from coalescence.model.habitats.maps import Maps
from coalescence.model.landscape.rectangles import population_of
from coalescence.studies.futures.landscapes.future import Areas


def covered_cells(maps: Maps, amounts: Floats) -> float:
    """The area of some cells' habitat. On a map of counts, a cell with any individual is wholly covered."""
    return float(np.minimum(amounts / maps.scale.full_amount, 1.0).sum())


def unrounded(maps: Maps, amounts: Amounts) -> Floats:
    """The individuals in each cell of the habitat and of its surroundings, before rounding."""
    around = [coarse.values.ravel() * maps.scale.full_deme for coarse in amounts.surroundings]
    return np.concatenate([amounts.habitat.ravel() * maps.scale.deme, *around])


def areas_between(maps: Maps, time: float, before: Amounts, after: Amounts) -> Areas:
    """The area of habitat that is removed between two maps, and the area that is added."""
    first = unrounded(maps, before)
    last = unrounded(maps, after)
    whole = np.maximum(np.maximum(first, last), maps.scale.full_deme)  # what each cell holds when wholly covered
    gained = np.append((last - first) / whole, 0.0)  # the last is for all cells past the map's edge
    grid = nested_grid(maps.grid, before.surroundings)
    removed = population_of(grid, np.maximum(-gained, 0.0))
    added = population_of(grid, np.maximum(gained, 0.0))
    return Areas(time, removed, added)


def area_unit(maps: Maps) -> tuple[str, float]:
    """The unit that areas are given in, and how many of that a cell has."""
    size = maps.scale.cell_size
    return ("hectares", size**2 / SQUARE_METRES["ha"]) if size else ("cells", 1.0)
