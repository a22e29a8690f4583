"""Maps and polygons that mark cells: masks and regions. A cell goes by what is at its centre."""

from typing import Any

import numpy as np

from coalescence.config.maps import MapFile, MapSource
from coalescence.errors import InputError, note, warn
from coalescence.kernels.jit import Flags, Floats, Ints, Records
from coalescence.maps import plausibility
from coalescence.maps.formats.options import Use
from coalescence.maps.grids.polygons import Polygons, cells_in
from coalescence.maps.grids.resampling import pieces, pieces_of
from coalescence.maps.layers.base import BaseMap, Layer, read_once
from coalescence.maps.layers.overlay import Overlay
from coalescence.maps.opening import opened
from coalescence.maps.rasters import Raster, first_of
from coalescence.maps.values import Values

AREA_CHANGE = 0.2  # putting polygons on the grid may change their area by this share without a warning
MARKED_CHANGE = 0.05  # the same for a map's marked cells
MOST_OUTSIDE = 0.005  # the share of their area that may lie outside the map


@read_once
def read_mask(base: BaseMap, source: MapSource, key: str) -> Layer[Flags]:
    """Read which cells a map or its polygons mark."""
    with opened(source, key, Use.MASK) as found:
        if isinstance(found, Polygons):
            mask = np.zeros(base.grid.cells.shape, bool)
            for cells in _cells_by_name(base, found, key).values():
                mask.ravel()[cells] = True
            return Layer(mask, _polygon_steps(found, source))
        labels, steps = labels_on_grid(base, found, source, key, is_mask=True)
    return Layer(np.asarray(labels != 0), steps)


def read_regions(base: BaseMap, source: MapSource, key: str) -> dict[str, Ints]:
    """The numbers of each region's cells, in ascending order. Polygons may overlap."""
    with opened(source, key, Use.LABELS) as found:
        if isinstance(found, Polygons):
            if merging := found.merging_note():
                note(f"{key}: {merging}")
            return _cells_by_name(base, found, key)
        labels, _ = labels_on_grid(base, found, source, key, is_mask=False)
    return regions_in(labels)


def labels_on_grid(
    base: BaseMap, raster: Raster, source: MapSource, key: str, *, is_mask: bool, may_overhang: bool = False
) -> tuple[Floats, list[str]]:
    """The value at each cell's centre, and what was done to get it."""
    overlay = Overlay(base, raster, source, key)
    labels = overlay.onto_grid("centre")
    overlay.tell_resampling("by each cell's centre")
    if not may_overhang:
        warn_of_changed_area(overlay, source, (labels > 0).astype(float))
    if is_mask:
        concern = plausibility.about_mask(overlay.values)
    else:
        fractional = labels % 1 != 0
        if fractional.any():
            raise InputError(
                f"labels should be whole numbers, with 0 for no region, unlike that at {first_of(fractional)}."
            )
        concern = plausibility.about_flags(overlay.values, alone=False)
    if concern:
        warn(f"{key}: {concern}")
    return labels, overlay.steps


def regions_in(labels: Records) -> dict[str, Ints]:
    """The cells of each label but 0."""
    cells = np.flatnonzero(labels)
    cells = cells[np.argsort(labels.ravel()[cells], kind="stable")]
    names, starts = np.unique(labels.ravel()[cells], return_index=True)
    return {str(int(name)): region for name, region in zip(names, np.split(cells, starts[1:]), strict=False)}


def warn_of_changed_area(overlay: Overlay, source: MapSource, shares: Floats) -> None:
    """Warn if resampling has much changed the area that a map marks, which is now these shares of the cells."""
    resampler = overlay.resampler
    is_same_area = overlay.area.shape == shares.shape and resampler.offsets == [(0, 0)]
    if resampler.lines_up and (is_same_area or overlay.base.cropped):
        return
    given = _marked_in_file(overlay, source)
    kept = _marked_on_grid(overlay, shares)
    if resampler.lines_up and kept < given:
        warn(
            f"{overlay.key}: {given - kept:,.0f} of its {given:,.0f} marked cells lie outside scenario.habitat, "
            "and are left out."
        )
    elif given and abs(kept / given - 1) > MARKED_CHANGE:
        warn(
            f"{overlay.key}: on the habitat's grid it marks {kept / given:.0%} of its own area. Part of it lies "
            "outside scenario.habitat, or the cells are too coarse for it."
        )


def _marked_in_file(overlay: Overlay, source: MapSource) -> float:
    """How much the file marks: in cells if it lines up with the grid, and otherwise as an area."""
    height, width = overlay.area.shape
    windows = [(slice(0, height), slice(0, width))]
    if overlay.base.cropped:
        windows = [(overlap.rows, overlap.columns) for overlap in overlay.resampler.overlaps]
    values = Values(overlay.raster, source)
    marked = 0.0
    for window_rows, window_columns in windows:
        for rows, columns in pieces(window_rows, window_columns, overlay.raster.block):
            sizes = 1.0 if overlay.resampler.lines_up else overlay.area.areas(rows, columns)
            marked += float(((values.read(rows, columns) > 0) * sizes).sum())
    return marked


def _marked_on_grid(overlay: Overlay, shares: Floats) -> float:
    """How much these shares of the cells come to, in the unit of `_marked_in_file`."""
    cells = overlay.base.grid.cells
    marked = 0.0
    for rows, columns in pieces_of(cells):
        sizes = 1.0 if overlay.resampler.lines_up else cells.areas(rows, columns)
        marked += float((shares[rows, columns] * sizes).sum())
    return marked


def _polygon_steps(polygons: Polygons, source: MapSource) -> list[str]:
    """In words, how polygons were brought onto the grid."""
    assert isinstance(source, MapFile)
    count = len(polygons.names)
    return [f"{source.file.name}, {count:,} polygon{'s' if count > 1 else ''}", "by each cell's centre"]


def _cells_by_name(base: BaseMap, polygons: Polygons, key: str) -> dict[str, Ints]:
    """The numbers of each name's cells."""
    height, width = base.grid.cells.shape
    shapes = base.grid.shapes_of(polygons, base.grid.cells)
    area_inside = _area_inside(base, shapes, key)
    parts: dict[str, list[Ints]] = {}
    count = 0
    for name, shape in zip(polygons.names, shapes, strict=True):
        cells = np.ravel_multi_index(cells_in(shape, height, width), (height, width))
        parts.setdefault(name, []).append(cells)
        count += len(cells)
    warn_of_coarse_cells(key, area_inside, count)
    return {name: _united(cells) for name, cells in parts.items()}


def warn_of_coarse_cells(key: str, area: float, centres: int) -> None:
    """Warn if polygons with this area, in cells, hold the centres of many more cells or many fewer."""
    if abs(centres / area - 1) > AREA_CHANGE:
        warn(
            f"{key}: its polygons have the area of {area:,.1f} cells, but hold the centres of {centres:,}. "
            "Use a finer scenario.grid.cell."
        )


def _united(parts: list[Ints]) -> Ints:
    return np.unique(np.concatenate(parts)) if len(parts) > 1 else parts[0]


def _area_inside(base: BaseMap, shapes: Any, key: str) -> float:
    """The area of the shapes within the grid, in cells. It warns if much lies outside the grid."""
    import shapely

    height, width = base.grid.cells.shape
    parts_inside = shapely.intersection(shapely.make_valid(shapes), shapely.box(0, 0, width, height))
    inside = float(shapely.area(parts_inside).sum())
    if not inside:
        raise InputError("it does not cover any of scenario.habitat.\nCheck the coordinate systems of both.")
    share_outside = 1 - inside / shapely.area(shapes).sum()
    if share_outside > MOST_OUTSIDE and not base.cropped:
        warn(f"{key}: {share_outside:.0%} of its area lies outside scenario.habitat, and is left out.")
    return inside
