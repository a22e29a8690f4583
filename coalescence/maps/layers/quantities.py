"""Maps whose values are quantities: amounts of habitat, rates and shares."""

from dataclasses import replace

import numpy as np

from coalescence.config.maps import MapFile, MapSource
from coalescence.config.scenarios import GridConfig
from coalescence.errors import InputError, warn
from coalescence.kernels.jit import Floats
from coalescence.maps import plausibility
from coalescence.maps.formats.options import Use
from coalescence.maps.grids.map_grid import MapGrid, grid_for
from coalescence.maps.grids.resampling import Method, pieces_of
from coalescence.maps.layers.base import BYTES_PER_CELL, MAX_CELLS, BaseMap, Layer, read_once
from coalescence.maps.layers.overlay import Overlay, as_raster
from coalescence.maps.opening import opened
from coalescence.maps.read_once import once
from coalescence.maps.values import Values
from coalescence.resources import require_memory

HABITAT = "scenario.habitat"
_IMPERMEABLE = 1e6  # stands for infinity while resampling, so that a cell is sealed if a hundredth of it is


def read_habitat(
    source: MapSource, config: GridConfig | None, *, on_ground: bool, deme: float
) -> tuple[BaseMap, Layer[Floats]]:
    """Today's habitat, which all other maps are read onto. The options are those of `read_amounts`."""
    origin = source, config, on_ground, deme

    def read() -> tuple[BaseMap, Layer[Floats]]:
        grid = _habitat_grid(source, config)
        bare = BaseMap(grid, cropped=grid.extent != grid.habitat)
        layer, values = _amounts(bare, source, HABITAT, on_ground=on_ground, deme=deme)
        return replace(bare, habitable=layer.values > 0, habitat_values=values, origin=origin), layer

    return once(read, *origin)


def _habitat_grid(source: MapSource, config: GridConfig | None) -> MapGrid:
    """The model's grid, from the habitat's file and `scenario.grid`. One that is too large is refused."""
    with opened(source, HABITAT, None) as found:
        raster = as_raster(found)
    grid = grid_for(MapGrid.of(raster.shape, raster.georeference, raster.flipped), config)
    height, width = grid.cells.shape
    remedy = "Crop it with scenario.grid.extent, or make its cells coarser with scenario.grid.cell."
    if height * width > MAX_CELLS:
        raise InputError(f"{HABITAT}: it has {height * width:,} cells, and the limit is {MAX_CELLS:,}.\n{remedy}")
    require_memory(height * width * BYTES_PER_CELL, f"{HABITAT}: a map of {height:,} × {width:,} cells", remedy)
    return grid


@read_once
def read_amounts(base: BaseMap, source: MapSource, key: str, *, on_ground: bool, deme: float) -> Layer[Floats]:
    """Read habitat, in full cells of its file or, `on_ground`, of the grid. `deme` says whether it may be counts."""
    layer, _ = _amounts(base, source, key, on_ground=on_ground, deme=deme)
    return layer


def _amounts(
    base: BaseMap, source: MapSource, key: str, *, on_ground: bool, deme: float
) -> tuple[Layer[Floats], Values]:
    """A map's values on the grid: added up if they are numbers of individuals, and else as cover times area."""
    grid = base.grid
    with opened(source, key, Use.VALUES) as found:
        overlay = Overlay(base, found, source, key)
        if base.habitat_values:
            overlay.check_covers_habitat()
        method: Method = "total" if not on_ground and _is_added_up(overlay, deme) else "mean"
        amounts = overlay.onto_grid(method, whole=overlay.area == grid.habitat)
        if base.habitable is not None:
            overlay.warn_of_gaps(base.habitable, "that hold habitat today")
    overlay.tell_resampling("keeping its total" if method == "total" else "as mean cover")

    # Mean cover becomes an amount by each cell's area, in units of a typical cell.
    if on_ground or (method == "mean" and grid.cells != grid.extent):
        unit = (grid.cells if on_ground else grid.extent).ground.typical_area
        for rows, columns in pieces_of(grid.cells):
            amounts[rows, columns] *= grid.cells.areas(rows, columns) / unit
    cover_expected = on_ground or deme > 1
    concern = about_amounts(overlay) or plausibility.about_codes(overlay.values, cover_expected=cover_expected)
    if concern:
        warn(f"{key}: {concern}")
    return Layer(amounts, overlay.steps), overlay.values


@read_once
def read_mean_values(base: BaseMap, source: MapSource, key: str) -> Floats:
    """A map's mean value in each cell. It is a second look at a map that has been checked."""
    with opened(source, key, None) as found:
        return Overlay(base, found, source, key).onto_grid("mean")


def _is_added_up(overlay: Overlay, deme: float) -> bool:
    """Whether a map on another grid holds counts, which are added up, and not cover, which is averaged."""
    habitat = overlay.base.grid.habitat.place
    place = overlay.area.place
    if place.crs == habitat.crs and np.allclose(place.sides, habitat.sides):
        return True
    today = overlay.base.habitat_values
    return bool(today and today.largest > 1 and deme == 1 and not overlay.values.options.classes)


def about_amounts(overlay: Overlay) -> str | None:
    """A warning for a map of habitat that has been read, if its values look wrong, or unlike today's."""
    concern = plausibility.about_flags(overlay.values)
    today = overlay.base.habitat_values
    if today and not concern:
        return plausibility.about_other_epoch(overlay.values, today)
    return concern


@read_once
def read_rates(base: BaseMap, source: MapSource, key: str) -> Layer[Floats]:
    """Read a map of rates, as each cell's mean over the ground that has any."""
    with opened(source, key, Use.VALUES) as found:
        overlay = Overlay(base, found, source, key)
        overlay.check_covers_habitat()
        rates = overlay.onto_grid("mean")
        if not overlay.resampler.lines_up:  # cells without a rate must not dilute those with one
            again = Values(overlay.raster, source)
            with_rate = overlay.resampler.onto_grid(lambda *window: (again.read(*window) > 0).astype(float), "mean")
            np.divide(rates, with_rate, out=rates, where=with_rate > 0)
            rates = rates.astype(np.float32).astype(float)
    overlay.tell_resampling("as mean rates")
    values = overlay.values
    if concern := plausibility.about_flags(values) or plausibility.about_codes(values, cover_expected=False):
        warn(f"{key}: {concern}")
    return Layer(rates, overlay.steps)


@read_once
def read_shares(base: BaseMap, source: MapSource, key: str) -> Layer[Floats]:
    """Read a map of shares from 0 to 1. They are 0 where it does not reach."""
    with opened(source, key, Use.VALUES) as found:
        overlay = Overlay(base, found, source, key)
        shares = overlay.onto_grid("mean")
        if overlay.values.largest > 1:
            raise InputError(
                f"its values should be shares from 0 to 1, but go up to {overlay.values.largest:g}.\n"
                "If they are per cent, add scale = 0.01. If that value means no data, give it as `nodata`."
            )
    overlay.tell_resampling("as mean shares")
    return Layer(np.minimum(shares, 1.0), overlay.steps)


@read_once
def read_resistance(base: BaseMap, source: MapSource, key: str) -> Layer[Floats]:
    """Read a map of permeability, as minus its logarithm. It is 0 where the map has no data or an unlisted class."""
    classes = source.classes if isinstance(source, MapFile) else None
    with opened(source, key, Use.VALUES) as found:
        overlay = Overlay(base, found, source, key)
        values = overlay.values
        if classes:  # by what they stop, so that the others stop nothing
            stopping = {code: 1 - share for code, share in classes.items()}
            values = Values(overlay.raster, values.options.model_copy(update={"classes": stopping}))
            overlay.steps = [step.replace("others 0", "others 1") for step in overlay.steps]

        def resistance(rows: slice, columns: slice) -> Floats:
            read = values.read(rows, columns)
            shares = 1 - read if classes else read + values.gaps(rows, columns)
            if shares.max() > 1:
                raise InputError(
                    f"its values should be from 0 to 1, but go up to {shares.max():g}.\n"
                    "If they are codes, give `classes`. If they are per cent, add scale = 0.01."
                )
            return np.where(shares > 0, -np.log(np.maximum(shares, 1e-300)), _IMPERMEABLE)

        means = overlay.resampler.onto_grid(resistance, "mean")
    overlay.tell_resampling("as geometric means")
    # In single precision, since the last digits of a logarithm differ between machines.
    rounded = means.astype(np.float32).astype(float)
    rounded += 0.0  # which turns −0 into 0
    return Layer(np.where(means > _IMPERMEABLE / 100, np.inf, rounded), overlay.steps)
