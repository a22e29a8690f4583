"""What one change of a future does to a landscape, once its files have been read."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from coalescence.config.futures import Change
from coalescence.config.maps import MapFile, MapSource
from coalescence.config.scenarios import NO_OBSTACLES_IN_MATRIX
from coalescence.errors import InputError, note, warn
from coalescence.kernels.jit import Floats, Records
from coalescence.maps.grids.polygons import Polygons
from coalescence.maps.layers.lines import read_lines
from coalescence.maps.layers.markings import (
    CoarseShares,
    Markings,
    layouts_of,
    markings_of,
    read_marked_shares,
    read_markings,
)
from coalescence.maps.layers.quantities import read_shares
from coalescence.maps.layers.surroundings import CoarseMap, read_overhang
from coalescence.model.habitats.cover import Cover, Patchwork
from coalescence.model.habitats.maps import Maps
from coalescence.model.habitats.reading import read_change
from coalescence.model.habitats.sources import MapSources, checksum, source_of
from coalescence.model.lengths import length_in_cells
from coalescence.model.obstacles.layout import NO_SEGMENTS
from coalescence.model.obstacles.reading import segments_along

FAR_ABOVE_COVER = 1.5  # a map with values above this is no map of cover
LIKE_PER_CENT = 10  # and one with values above this may be in per cent


class Land(NamedTuple):
    """A landscape's maps at one time, before their edges are lowered."""

    cover: Cover
    surroundings: list[CoarseMap]


class Action(NamedTuple):
    """What a change does: a function from the land before it to the land after, and any barriers."""

    applied_to: Callable[[Land], Land]
    barriers: Records = NO_SEGMENTS  # that it puts up


class Marked(NamedTuple):
    """The ground that is to be cleared or restored."""

    ground: Patchwork
    around: list[CoarseShares]  # for each map of the surroundings


class ActionReader:
    """Reads changes, and gathers the `sources` of them all."""

    def __init__(self, maps: Maps) -> None:
        assert maps.cover_today
        self.maps = maps
        self.fullest = float(maps.cover_today.amounts.max() / maps.scale.full_amount)
        self.layouts = layouts_of(maps.surroundings)
        self.sources = MapSources()

    def read(self, change: Change, key: str) -> Action:
        """The action of a change, which clears, restores, or gives a whole new map."""
        if change.clear is not None:
            marked, barriers = self._marked(change, f"{key}.clear")
            return Action(functools.partial(self._cleared, marked, self._leave(change, marked, key)), barriers)
        if change.restore is not None:
            marked, _ = self._marked(change, f"{key}.restore")
            if concern := _about_cover(change.cover, self.fullest):
                warn(f"{key}: {concern}")
            return Action(functools.partial(self._restored, marked, change.cover or 1.0))
        return self._forecast(change, key)

    def _leave(self, change: Change, marked: Marked, key: str) -> float | Floats:
        """The share of the habitat that a clearing leaves: one number, or one for each fine cell that it marks."""
        if change.threat is None:
            return change.leave or 0.0
        if isinstance(change.threat, float):
            return 1 - change.threat
        if any(len(coarse.cells) for coarse in marked.around):
            raise InputError(f"{key}.threat: a map of it ends at the habitat's edge, and `clear` goes on. Crop that.")
        layer = read_shares(self.maps.covers.fine_base, change.threat, f"{key}.threat")
        self.sources |= source_of(f"{key}.threat", layer)
        return np.asarray(1 - layer.values.flat[marked.ground.cells])

    def _marked(self, change: Change, key: str) -> tuple[Marked, Records]:
        """What a change marks, and any barriers that it puts up."""
        assert change.marked is not None
        barriers = NO_SEGMENTS
        if change.width or change.crossing is not None:
            marked, barriers = self._along_lines(change, key)
        else:
            marked = self._within_mask(change.marked, key)
        has_whole_cells = (marked.ground.shares == 1).all()
        shares = [] if has_whole_cells else [marked.ground.shares]
        around = [column for coarse in marked.around for column in coarse]
        self.sources |= MapSources({key: checksum(marked.ground.cells, *around, *shares)})
        return marked, barriers

    def _within_mask(self, source: MapSource, key: str) -> Marked:
        """The ground that a mask marks. Editions before 4 go by the centres of cells, and not by their shares."""
        maps = self.maps
        by_centres = maps.config.edition < 4
        markings = read_markings(maps.base, source, key, layouts=self.layouts, named=False, by_centres=by_centres)
        (marking,) = markings.by_name.values()
        if by_centres:
            return Marked(Patchwork(marking.cells, np.ones(len(marking.cells))), marking.around)
        if marking.outline is not None:
            return self._within_outline(markings)
        shares = read_marked_shares(maps.covers.fine_base, source, key).ravel()
        cells = np.flatnonzero(shares)
        return Marked(Patchwork(cells, shares[cells]), marking.around)

    def _within_outline(self, markings: Markings) -> Marked:
        """The ground within one outline, with the share of each cell that it covers."""
        (marking,) = markings.by_name.values()
        polygons = Polygons([""], np.array([marking.outline]), markings.crs)
        return Marked(self.maps.covers.patchwork_of(polygons), marking.around)

    def _along_lines(self, change: Change, key: str) -> tuple[Marked, Records]:
        """The strip of a change's `width` along its lines, and the barriers of its `crossing`."""
        import shapely

        maps = self.maps
        assert isinstance(change.marked, MapFile)
        lines = read_lines(maps.base, change.marked, key, crossing=change.crossing)
        entry = key.rpartition(".")[0]
        if change.width and lines.are_polygons.all():
            raise InputError(f"{entry}.width: it is that of a line, and {key} has only polygons. Remove it.")
        barriers = NO_SEGMENTS
        if change.crossing is not None:
            if maps.weights:
                raise InputError(f"{entry}.crossing: {NO_OBSTACLES_IN_MATRIX}")
            barriers, sources = segments_along(lines, maps.turnover.grid, f"{entry}.crossing")
            self.sources |= sources

        width = length_in_cells(change.width, f"{entry}.width", maps.scale.cell_size) if change.width else 0.0
        in_cells = lines.ground(width)
        if in_cells.is_empty:
            if change.leave:
                raise InputError(f"{entry}.leave: a line without a `width` clears nothing. Give one, or remove this.")
            nowhere = CoarseShares(np.empty(0, np.int64), np.empty(0))
            return Marked(Patchwork(*nowhere), [nowhere] * len(self.layouts)), barriers
        place = maps.base.grid.cells.place
        on_ground = shapely.transform(in_cells, lambda points: np.column_stack(place.points(*points.T)))
        polygons = Polygons([""], np.array([on_ground]), place.crs)
        return self._within_outline(markings_of(maps.base, polygons, key, self.layouts, by_centres=False)), barriers

    def _cleared(self, marked: Marked, leave: float | Floats, land: Land) -> Land:
        """The land once the marked ground has been cleared, all but the share that it should `leave`."""
        surroundings = []
        for coarse, (cells, shares) in zip(land.surroundings, marked.around, strict=True):
            values = coarse.values.copy()
            if len(cells):
                values.flat[cells] *= 1 - shares * (1 - leave)
            surroundings.append(coarse._replace(values=values))
        return Land(self.maps.covers.cleared(land.cover, marked.ground, leave), surroundings)

    def _restored(self, marked: Marked, cover: float, land: Land) -> Land:
        """The land once the marked ground has been brought up to this `cover`."""
        surroundings = []
        for coarse, (cells, shares) in zip(land.surroundings, marked.around, strict=True):
            values = coarse.values.copy()
            values.flat[cells] += shares * np.maximum(cover - values.flat[cells], 0)
            surroundings.append(coarse._replace(values=values))
        return Land(self.maps.covers.restored(land.cover, marked.ground, cover), surroundings)

    def _forecast(self, change: Change, key: str) -> Action:
        """The action of a change that gives a whole new map."""
        if change.surroundings and not self.layouts:
            raise InputError(f"{key}: it has `surroundings`, so the scenario needs them too. Add them.")
        cover, surroundings, sources = read_change(self.maps, change, key)
        self.sources |= sources
        if change.surroundings:
            if layouts_of(surroundings) != self.layouts:
                raise InputError(f"{key}.surroundings: they must have the same cells as today's. Resample them.")
            return Action(lambda land: Land(cover, surroundings))
        assert change.habitat is not None
        overhangs = [self._overhang(coarse, change.habitat, key) for coarse in self.maps.surroundings]
        return Action(lambda land: Land(cover, list(map(_overlaid, land.surroundings, overhangs))))

    def _overhang(self, coarse: CoarseMap, forecast: MapSource, key: str) -> Floats | None:
        """A forecast's values on a map of the surroundings, with NaN where it does not reach."""
        name = f"{key}.habitat"
        values = read_overhang(self.maps.base, forecast, name, box=coarse.box, factor=coarse.factor)
        if values is not None:
            note(
                f"{name}: it reaches past scenario.habitat, so it replaces the surroundings there too. "
                "To keep them, give the change today's `surroundings`."
            )
            self.sources |= MapSources({f"{key}.surroundings by {coarse.factor}": checksum(values)})
        return values


def _overlaid(coarse: CoarseMap, values: Floats | None) -> CoarseMap:
    """A map of the surroundings, with a forecast's values wherever those are known."""
    if values is None:
        return coarse
    return coarse._replace(values=np.where(np.isnan(values), coarse.values, values))


def _about_cover(cover: float | None, fullest: float) -> str:
    """A warning if the cover to restore seems to be in another unit than the habitat, whose largest value is given."""
    habitat = f"those of scenario.habitat go up to {fullest:,.4g}"
    if cover is None:
        is_unlike = fullest > FAR_ABOVE_COVER
        remedy = "Give the value that they should have as `cover`."
    elif cover > FAR_ABOVE_COVER * max(fullest, 1):
        is_unlike = True
        remedy = f"`cover` is in the map's own unit, so on a map of shares {cover:g}% is cover = {cover / 100:g}."
    else:
        is_unlike = cover < 1 and fullest > LIKE_PER_CENT
        remedy = f"`cover` is in the map's own unit, so on a map in per cent {cover:.0%} is cover = {cover * 100:g}."
    return f"it restores cells to a value of {cover or 1:g}, but {habitat}. {remedy}" if is_unlike else ""
