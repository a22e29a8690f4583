"""Lengths on the ground, made into cells."""

import math
from typing import Any

import numpy as np

from coalescence.config.scenarios import Clark2Dt, JumpKernel, Normal, NormalUniform
from coalescence.config.schema import Config
from coalescence.config.units import Measure, metres_text
from coalescence.digits import to_digits
from coalescence.errors import InputError, warn
from coalescence.kernels.jit import Flags
from coalescence.maps.grids.map_grid import MapGrid

# How far a side of any habitable cell may be from the typical one: to pass as the same, and to be used at all.
EVEN = 1.05
USABLE = 1.2
DISTORTION = 0.1  # rounding may change a kernel's variance by this share without a warning
COARSEST = 0.15  # a cell ÷ (σ ÷ √speciation). At 0.22, richness was measured to be 8% low.
GIVE_CELL_SIZE = 'Use a georeferenced habitat, or say how large its cells are, as in scenario.grid.cell = "30 m".'
REPROJECT = 'Put the maps on square cells with scenario.grid.crs = "equal-area".'


def cell_sides(grid: MapGrid, habitable: Flags) -> tuple[float, float, float]:
    """The typical side of a habitable cell on the ground, the most that a side is off by, and the worst shape."""
    stride = max(min(habitable.shape) // 200, 1)  # on a large map, every so many cells are enough
    if not habitable[::stride, ::stride].any():
        stride = 1
    rows, columns = np.nonzero(habitable[::stride, ::stride])
    across, down = grid.cells.ground.sides_at(columns * stride, rows * stride)
    side = to_digits(np.sqrt(np.mean(across * down)), 6)
    log_ratios = np.log([across, down]) - np.log(side)
    most_off = float(np.exp(np.abs(log_ratios).max()))
    aspects = across / down
    least_square = np.abs(np.log(aspects)).argmax()
    return side, most_off, aspects[least_square]


def rounded_variance(sigma: float) -> float:
    """The variance of a normal jump along one axis, once it is rounded to whole cells."""
    if sigma > 2:
        return sigma * sigma + 1 / 12  # Sheppard's correction
    if sigma:
        # The mean of a square is the sum of (2n − 1) × the chance of being at least n.
        return math.fsum((2 * n - 1) * math.erfc((n - 0.5) / (sigma * math.sqrt(2))) for n in range(1, 25))
    return 0.0


def long_variance(kernel: JumpKernel) -> float:
    """What the uniform part of a kernel adds to the variance along one axis, if it has one."""
    if not isinstance(kernel, NormalUniform):
        return 0.0
    return kernel.long_probability * kernel.cutoff**2 / 6  # the mean square is cutoff² ÷ 3, shared by two axes


def matched_sigma(sigma: float) -> float:
    """The sigma whose rounded jumps have the variance that this one has before rounding."""
    low, high = 0.0, max(sigma, 0.3)
    for _ in range(60):  # by bisection
        middle = (low + high) / 2
        if rounded_variance(middle) < sigma * sigma:
            low = middle
        else:
            high = middle
    return to_digits(high, 9) if sigma else 0.0  # erfc's last digits differ between machines


def _in_cells(section: Any, key: str, cell: float | None, remedy: str) -> Any:
    """A section of a config, with each of its lengths that has a unit made into cells."""
    changes: dict[str, float] = {}
    for name in ("sigma", "cutoff", "u", "radius", "width", "height"):
        if isinstance(value := getattr(section, name, None), Measure):
            if cell is None:
                raise InputError(f'{key}.{name}: "{value.text}" needs the size of a cell on the ground.\n{remedy}')
            power = 2 if name == "u" else 1  # u is an area
            cells = to_digits(value / cell**power, 12)
            may_be_zero = name in ("sigma", "cutoff", "radius")
            largest = 1e30 if name == "u" else 2**29
            if not (may_be_zero or cells > 0) or cells > largest:
                raise InputError(f'{key}.{name}: "{value.text}" is {cells:.3g} cells, which cannot be. Check its unit.')
            if name == "sigma":
                changes[name] = matched_sigma(cells)
            elif name in ("width", "height"):
                changes[name] = max(round(cells), 1)
            else:
                changes[name] = cells
    return section.model_copy(update=changes)


def has_lengths(kernel: Any) -> bool:
    """Whether any of a kernel's parameters has a unit."""
    return any(isinstance(value, Measure) for _, value in kernel)


def in_cells(config: Config, cell: float | None, remedy: str) -> Config:
    """The config without units of length. `remedy` says how to give cells a size."""
    scenario = _in_cells(config.scenario, "scenario", cell, remedy)
    if isinstance(kernel := getattr(scenario, "dispersal", None), JumpKernel):
        converted = _in_cells(kernel, "scenario.dispersal", cell, remedy)
        _check_rounding(kernel, converted, cell, on_map=scenario.kind == "spatially-explicit")
        has_demes = scenario.kind != "almost-infinite"
        if cell and has_demes and isinstance(kernel, Normal) and isinstance(kernel.sigma, Measure):
            _check_spread(kernel.sigma, config.speciation[-1], cell)
        scenario = scenario.model_copy(update={"dispersal": converted})
    return config.model_copy(update={"scenario": scenario})


def _check_spread(sigma: float, speciation: float, cell: float) -> None:
    """Warn if cells are too coarse for the range of a species. Within a cell all is mixed at once."""
    spread = sigma / math.sqrt(speciation)
    if 0 < sigma < cell and spread * COARSEST < cell:
        warn(
            f"scenario.dispersal.sigma: a species spreads over only about {metres_text(spread)}, so cells of "
            f"{metres_text(cell)} mix species that would never meet, which lowers richness. Set scenario.grid.cell to "
            f"{metres_text(spread * COARSEST)} or less."
        )


def _check_rounding(given: JumpKernel, kernel: JumpKernel, cell: float | None, *, on_map: bool) -> None:
    """Warn if rounding jumps to whole cells distorts a kernel."""
    finer = ", or use finer cells with scenario.grid.cell" if on_map else ""
    if isinstance(kernel, Clark2Dt):
        # Half of all jumps are longer than r where (1 + r² ÷ u)^−p is 1/2.
        median = math.sqrt(kernel.u * math.expm1(min(math.log(2) / kernel.p, 100)))
        if median < 1:
            warn(
                f"scenario.dispersal: half of its jumps are under {median:.2g} cells, so rounding to whole cells "
                f"distorts it, and the result hangs on the cell size. Use a normal kernel with a unit{finer}."
            )
        return
    long = long_variance(kernel)
    if isinstance(given.sigma, Measure) or not kernel.sigma:  # type: ignore[union-attr]
        return
    on_cells = rounded_variance(kernel.sigma) + long
    in_space = kernel.sigma**2 + long
    change = on_cells / (in_space or 1) - 1
    if abs(change) > DISTORTION:
        needed = "scenario.grid.cell" if on_map else "scenario.density"
        if cell:
            example = f'as in "{metres_text(kernel.sigma * cell).replace(",", "")}"'
        else:
            example = f"which needs {needed}"
        warn(
            f"scenario.dispersal.sigma: rounding to whole cells changes the variance of so narrow a kernel by "
            f"{change:+.0%}, so the result hangs on the cell size. To correct that, give sigma a unit, {example}."
        )


def length_in_cells(length: float, key: str, cell: float | None) -> float:
    """A length in cells. One without a unit is in cells already."""
    if not isinstance(length, Measure):
        return length
    if cell is None:
        raise InputError(f'{key}: "{length.text}" needs the size of a cell on the ground.\n{GIVE_CELL_SIZE}')
    if not length > 0:
        raise InputError(f'{key}: should be above 0, not "{length.text}".')
    return to_digits(length / cell, 12)
