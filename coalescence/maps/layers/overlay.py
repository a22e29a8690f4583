"""An opened map, laid over the grid."""

import itertools

import numpy as np

from coalescence.config.maps import MadeUpMap, MapFile, MapSource
from coalescence.config.units import metres_text
from coalescence.errors import InputError, note, warn
from coalescence.kernels.jit import Flags, Floats, Ints, Records
from coalescence.maps.grids.georeference import moved
from coalescence.maps.grids.map_grid import Area
from coalescence.maps.grids.polygons import Polygons
from coalescence.maps.grids.resampling import Method, Resampler
from coalescence.maps.layers.base import BaseMap
from coalescence.maps.rasters import Raster
from coalescence.maps.values import Values

MOST_GAPS = 0.005  # the share of today's habitat that another date's map may lack data for, without a warning


def as_raster(found: Raster | Polygons) -> Raster:
    if isinstance(found, Polygons):
        raise InputError("it holds polygons, which can be a mask, regions or an extent. Give a raster here.")
    return found


def describe(area: Area, located: bool) -> str:
    """An area's size, its cells and its coordinate system, in words."""
    size = f"{area.shape[1]:,} × {area.shape[0]:,} cells"
    crs = area.place.crs
    if not located:
        return size
    if not crs:
        return f"{size} of {area.place.sides[0]:.4g} map units"
    across = metres_text(float(np.median(area.ground.across)))
    down = metres_text(float(np.median(area.ground.down)))
    sides = across if across == down else f"{across} × {down}"
    if code := crs.to_epsg():
        name = f"EPSG:{code}"
    else:
        name = crs.to_proj4().removesuffix(" +no_defs=True") or f"a local system, in {crs.units_factor[0]}"
    return f"{size} of {sides} ({name})"


def _name_of(source: MapSource) -> str:
    """A few words that name a map."""
    if isinstance(source, MapFile):
        others = len(source.parts()) - 1
        return f"{source.file.name} and {others:,} more" if others else source.file.name
    return "made up" if isinstance(source, MadeUpMap) else "given in the config"


def _outline(cells: Flags) -> tuple[Ints, Ints]:
    """The x and y of the first and the last of these cells in each column and each row."""
    height, width = cells.shape
    columns = np.flatnonzero(cells.any(axis=0))
    rows = np.flatnonzero(cells.any(axis=1))
    tops = cells.argmax(axis=0)[columns]
    bottoms = height - 1 - cells[::-1].argmax(axis=0)[columns]
    lefts = cells.argmax(axis=1)[rows]
    rights = width - 1 - cells[:, ::-1].argmax(axis=1)[rows]
    return np.concatenate([columns, columns, lefts, rights]), np.concatenate([tops, bottoms, rows, rows])


class Overlay:
    """A map on its way onto the grid. It gathers the `steps` that this takes."""

    def __init__(self, base: BaseMap, found: Raster | Polygons, source: MapSource, key: str) -> None:
        grid = base.grid
        self.base = base
        self.key = key
        self.raster = as_raster(found)
        self.values = Values(self.raster, source)
        self.area = grid.area_of(self.raster)
        both_are_located = grid.is_located and bool(self.raster.georeference)
        if self.raster.flipped != grid.flipped and not both_are_located:
            warn(
                f"{key}: of it and scenario.habitat, one has no georeference and the other is stored upside down or "
                "mirrored. They are matched with north up and west on the left; check that this is right."
            )
        self.resampler = Resampler(self.area, grid, self.raster.block)
        self.steps = [f"{_name_of(source)}, {describe(self.area, both_are_located)}", *self._first_steps()]

    def _first_steps(self) -> list[str]:
        """In words, what is done to the file's values before they are resampled."""
        options = self.values.options
        steps = []
        if self.raster.flipped:
            steps.append("turned north-up")
        if options.nodata:
            codes = ", ".join(f"{code:g}" for code in options.nodata)
            steps.append(f"no data where it is {codes}")
        if options.classes:
            classes = ", ".join(f"{code} → {value:g}" for code, value in options.classes.items())
            steps.append(f"classes {classes}, others 0")
        if options.scale:
            steps.append(f"multiplied by {options.scale:g}")
        overlaps = self.resampler.overlaps
        kept = self.area.cut(overlaps[0].rows, overlaps[0].columns)
        if kept.shape != self.area.shape:
            steps.append(f"cropped to {describe(kept, False)}" if len(overlaps) == 1 else "cropped")
        return steps

    def onto_grid(self, method: Method, *, whole: bool = False) -> Floats:
        return self.resampler.onto_grid(self.values.read, method, whole=whole)

    def tell_resampling(self, how: str) -> None:
        """Add a step that says `how` the map was resampled, if it was, and tell the user unless that was asked for."""
        if self.resampler.lines_up:
            return
        grid = self.base.grid
        verb = "resampled" if self.area.place.crs == grid.cells.place.crs else "reprojected"
        self.steps.append(f"{verb}, {how}")
        if self.area != grid.habitat:  # that much was asked for
            note(f"{self.key}: it was {verb} onto the habitat's grid, {how}.")

    def warn_of_gaps(self, cells: Flags, which: str) -> None:
        """Warn if a map of another date, once it has been read, has no data for some of these cells.

        Many maps have no data wherever there is no habitat. One that has zeros as well means something else by it.
        """
        values = self.values
        if not (values.hidden_cells and values.zero_cells) or values.options.nodata is not None:
            return
        is_gap = self.resampler.onto_grid(values.gaps, "centre") > 0
        count = np.count_nonzero(is_gap & cells)
        if count > MOST_GAPS * np.count_nonzero(cells):
            warn(
                f"{self.key}: it has no data for {count:,} of the cells {which}, so they count as empty. If they are "
                "unmapped and did not change, list it with a map that fills them, as in "
                'habitat = ["this.tif", "today.tif"]. If they are empty, give it nodata = [].'
            )

    def check_covers_habitat(self) -> None:
        """Refuse a map that does not reach every habitable cell. It is enough to test their outline."""
        assert self.base.habitable is not None
        if self.resampler.overlaps[0].area == self.base.grid.habitat:
            return
        x, y = _outline(self.base.habitable)
        # A cell is covered if its centre is or, on another grid, any of nine points in it.
        within = (0.5,) if self.resampler.lines_up else (0.01, 0.5, 0.99)
        covered = np.zeros(len(x), bool)
        for dx, dy in itertools.product(within, within):
            covered |= self._covers(x + dx, y + dy)
        if not covered.all():
            raise InputError(
                f"it does not cover all of scenario.habitat, such as its cell x={x[~covered][0]}, y={y[~covered][0]}.\n"
                "Use a larger map, or crop the landscape with scenario.grid.extent."
            )

    def _covers(self, x: Records, y: Records) -> Flags:
        """Which points the map covers. They are given in the grid's cells."""
        grid = self.base.grid.cells.place
        covered = np.zeros(len(x), bool)
        for area, *_ in self.resampler.overlaps:
            height, width = area.shape
            east, north = moved(*grid.points(x, y), grid.crs, area.place.crs)
            turns = (0, 360, -360) if area.place.in_degrees else (0,)
            for turn in turns:
                across, down = area.place.cells(east + turn, north)
                covered |= (across >= 0) & (across <= width) & (down >= 0) & (down <= height)
        return covered
