"""The ground that a mask or a set of patches marks, on the habitat and in its surroundings.

A cell of the habitat goes by its centre, unless its exact share is asked for. A coarse cell is too large for that,
and always gets the share of it that is marked.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from coalescence.config.maps import MapSource
from coalescence.errors import holding_back, note, warn
from coalescence.kernels.jit import Floats, Ints
from coalescence.maps import plausibility
from coalescence.maps.formats.options import Use
from coalescence.maps.grids.polygons import Polygons, cells_in, united
from coalescence.maps.layers.base import BYTES_PER_CELL, BaseMap, read_once
from coalescence.maps.layers.overlay import Overlay
from coalescence.maps.layers.regions import (
    MOST_OUTSIDE,
    labels_on_grid,
    regions_in,
    warn_of_changed_area,
    warn_of_coarse_cells,
)
from coalescence.maps.layers.surroundings import CoarseMap
from coalescence.maps.opening import opened
from coalescence.maps.rasters import Raster
from coalescence.maps.values import Values
from coalescence.resources import require_memory

Box = tuple[int, int, int, int]  # left, top, right and bottom, in the habitat's cells


class Layout(NamedTuple):
    """Where a map of the surroundings lies."""

    box: Box
    factor: int


class CoarseShares(NamedTuple):
    """The cells that are marked in one map of the surroundings."""

    cells: Ints  # of one map of the surroundings
    shares: Floats  # of the part of each that no finer map hides


class Marking(NamedTuple):
    """The ground that one mask or patch marks."""

    cells: Ints  # of the habitat, ascending
    around: list[CoarseShares]  # for each map of the surroundings
    outline: Any = None  # in the file's own coordinates, if it was given as polygons

    @property
    def nbytes(self) -> int:
        return self.cells.nbytes


class Markings(NamedTuple):
    """The ground that each of a map's masks or patches marks."""

    by_name: dict[str, Marking]
    crs: Any  # of their outlines


def layouts_of(surroundings: list[CoarseMap]) -> tuple[Layout, ...]:
    return tuple(Layout(coarse.box, coarse.factor) for coarse in surroundings)


@read_once
def read_markings(
    base: BaseMap, source: MapSource, key: str, *, layouts: tuple[Layout, ...], named: bool, by_centres: bool = True
) -> Markings:
    """Read the ground that a map marks, by name. Unless the markings are `named`, all are one.

    It warns if cells are too coarse for it, unless the caller will not go `by_centres`.
    """
    with opened(source, key, Use.LABELS if named else Use.MASK) as found:
        if not isinstance(found, Polygons):
            return _from_raster(base, found, source, key, layouts, named=named, by_centres=by_centres)
        if not named:
            found = Polygons([""] * len(found.names), found.shapes, found.crs)
        elif merging := found.merging_note():
            note(f"{key}: {merging}")
        return markings_of(base, united(found), key, layouts, by_centres=by_centres)


@read_once
def read_marked_shares(base: BaseMap, source: MapSource, key: str) -> Floats:
    """The share of each cell that a raster marks."""
    with opened(source, key, None) as found, holding_back():  # reading its markings has said it all
        overlay = Overlay(base, found, source, key)
        return _marked_shares(overlay)


def _marked_shares(overlay: Overlay) -> Floats:
    """The share of each of the grid's cells in which a map is not zero."""
    shares = overlay.resampler.onto_grid(lambda *window: (overlay.values.read(*window) != 0).astype(float), "mean")
    return np.asarray(np.minimum(shares, 1.0).round(4))


def markings_of(
    base: BaseMap, polygons: Polygons, key: str, layouts: tuple[Layout, ...], *, by_centres: bool
) -> Markings:
    """The ground that each of some polygons marks."""
    import shapely

    height, width = base.grid.cells.shape
    shapes = shapely.make_valid(base.grid.shapes_of(polygons, base.grid.cells))
    by_name = {}
    for name, shape, outline in zip(polygons.names, shapes, polygons.shapes, strict=True):
        cells = np.ravel_multi_index(cells_in(shape, height, width), (height, width))
        by_name[name] = Marking(cells, _shares_around(shape, base, layouts), outline)

    on_habitat = _area_within(shapes, [(0, 0, width, height)])
    if on_habitat and by_centres:
        warn_of_coarse_cells(key, on_habitat, sum(len(marking.cells) for marking in by_name.values()))
    _warn_of_unmapped(key, shapes, base, layouts)
    return Markings(by_name, polygons.crs or base.grid.habitat.place.crs)


def _from_raster(
    base: BaseMap,
    raster: Raster,
    source: MapSource,
    key: str,
    layouts: tuple[Layout, ...],
    *,
    named: bool,
    by_centres: bool,
) -> Markings:
    """What a raster marks, on the grid and in the surroundings: each label apart if `named`, or else all as one."""
    reaches_around = bool(layouts and raster.georeference)
    if by_centres:
        labels, _ = labels_on_grid(base, raster, source, key, is_mask=not named, may_overhang=reaches_around)
    else:
        labels = _marked_anywhere(base, raster, source, key, may_overhang=reaches_around)
    regions = regions_in(labels) if named else {"": np.flatnonzero(labels)}
    nowhere = [CoarseShares(np.empty(0, np.int64), np.empty(0)) for _ in layouts]
    by_name = {name: Marking(cells, nowhere) for name, cells in regions.items()}

    # In the surroundings, a marking is a share of each coarse cell, which is found from its outline.
    outlines = _outlines(base, raster, source, named=named) if reaches_around else None
    if outlines:
        shapes = base.grid.shapes_of(outlines, base.grid.cells)
        for name, shape in zip(outlines.names, shapes, strict=True):
            cells = regions.get(name, np.empty(0, np.int64))
            by_name[name] = Marking(cells, _shares_around(shape, base, layouts))
        _warn_of_unmapped(key, shapes, base, layouts)
    return Markings(by_name, None)


def _marked_anywhere(base: BaseMap, raster: Raster, source: MapSource, key: str, *, may_overhang: bool) -> Floats:
    """The share of each cell that a mask marks, with the warnings that a mask gets."""
    overlay = Overlay(base, raster, source, key)
    shares = _marked_shares(overlay)
    overlay.tell_resampling("by the share of each cell that it marks")
    if not may_overhang:
        warn_of_changed_area(overlay, source, shares)
    if concern := plausibility.about_mask(overlay.values):
        warn(f"{key}: {concern}")
    return shares


def _outlines(base: BaseMap, raster: Raster, source: MapSource, *, named: bool) -> Polygons | None:
    """The outline of each label's cells, on the raster's own grid."""
    import rasterio.features
    import shapely

    require_memory(math.prod(raster.shape) * BYTES_PER_CELL, "it", "Crop it, or give it as polygons.")
    values = Values(raster, source).read(*(slice(0, size) for size in raster.shape))
    labels = (values if named else values != 0).astype(np.int32)
    place = base.grid.area_of(raster).place
    found = list(rasterio.features.shapes(labels, labels != 0, transform=rasterio.Affine(*place.transform[:6])))
    if not found:
        return None
    names = [str(int(label)) if named else "" for _, label in found]
    return united(Polygons(names, np.array([shapely.geometry.shape(outline) for outline, _ in found]), place.crs))


def _area_within(shapes: Any, boxes: list[Box]) -> float:
    """The area of the shapes that lies in any of the boxes, in cells."""
    import shapely

    ground = shapely.union_all([shapely.box(*box) for box in boxes])
    return float(shapely.area(shapely.intersection(shapes, ground)).sum())


def _warn_of_unmapped(key: str, shapes: Any, base: BaseMap, layouts: tuple[Layout, ...]) -> None:
    """Warn if much of the shapes lies outside both the habitat and its surroundings."""
    import shapely

    height, width = base.grid.cells.shape
    mapped = _area_within(shapes, [(0, 0, width, height), *(layout.box for layout in layouts)])
    share_outside = 1 - mapped / shapely.area(shapes).sum()
    maps = "scenario.habitat and its surroundings" if layouts else "scenario.habitat"
    if not mapped:
        warn(f"{key}: all of it lies outside {maps}. Check the coordinate systems of both.")
    elif share_outside > MOST_OUTSIDE:
        warn(f"{key}: {share_outside:.0%} of its area lies outside {maps}, and is left as it is.")


def _shares_around(shape: Any, base: BaseMap, layouts: tuple[Layout, ...]) -> list[CoarseShares]:
    """The shares that a shape marks in each map of the surroundings. The finest comes first, and hides the others."""
    import shapely

    height, width = base.grid.cells.shape
    hidden = shapely.box(0, 0, width, height)
    found = []
    for layout in layouts:
        found.append(_shares_in(layout, shapely.difference(shape, hidden), hidden))
        hidden = shapely.union(hidden, shapely.box(*layout.box))
    return found


def _shares_in(layout: Layout, shape: Any, hidden: Any) -> CoarseShares:
    """The share of each coarse cell's visible part that a shape covers."""
    import shapely

    if shape.is_empty:
        return CoarseShares(np.empty(0, np.int64), np.empty(0))
    left, top, right, bottom = layout.box
    side = layout.factor
    x0, y0, x1, y1 = shape.bounds

    def reached(low: float, high: float, start: int, end: int) -> Ints:
        """The coarse cells that the shape reaches along one axis, on which the map runs from `start` to `end`."""
        first = max(low - start, 0) // side
        stop = math.ceil((min(high, end) - start) / side)
        return np.arange(first, stop, dtype=np.int64)

    columns = reached(x0, x1, left, right)
    rows = reached(y0, y1, top, bottom)
    column, row = (axis.ravel() for axis in np.meshgrid(columns, rows))
    x = left + column * side
    y = top + row * side
    boxes = shapely.box(x, y, x + side, y + side)

    shapely.prepare(shape)
    shares = shapely.contains(shape, boxes).astype(float)
    is_cut = shapely.intersects(shape, boxes) & (shares == 0)
    marked = shapely.area(shapely.intersection(boxes[is_cut], shape))
    visible = shapely.area(shapely.difference(boxes[is_cut], hidden))
    # Rounded, so that the last bits of a projection's arithmetic change no cell's deme.
    shares[is_cut] = np.round(marked / np.maximum(visible, 1), 6)
    cells = row * ((right - left) // side) + column
    return CoarseShares(cells[shares > 0], shares[shares > 0])
