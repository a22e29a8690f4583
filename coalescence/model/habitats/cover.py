"""A habitat in as much detail as its file has, so that changes and edges act on just the ground that they cover.

Half of a coarse cell may be forest. Only the finer map says whether a road through it takes forest or field.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from coalescence.config.maps import MapSource
from coalescence.errors import holding_back, note
from coalescence.kernels.jit import Floats, Ints
from coalescence.maps.grids.map_grid import Area
from coalescence.maps.grids.polygons import Polygons, covered_shares
from coalescence.maps.grids.resampling import Resampler
from coalescence.maps.layers.base import BaseMap
from coalescence.maps.layers.quantities import read_mean_values

MOST_FINE_CELLS = 20_000_000
SOME_HABITAT = 1e-4  # less than this share of a full cell is only left over from rounding


class Cover(NamedTuple):
    """A habitat before its edges are lowered."""

    amounts: Floats  # on the model's grid
    fine: Floats  # the same, on the fine cells: what a cell of the grid would have if it were all like that one
    clearings: Any = None  # one shape of the gaps that polygons and lines have cut, with fine cells as coordinates


class Patchwork(NamedTuple):
    """The ground that a change acts on, among the fine cells."""

    cells: Ints
    shares: Floats
    shape: Any = None  # if it was given as polygons or lines


@dataclass(frozen=True)
class Covers:
    """The way to read one model's habitats as covers, to change them, and to lower their edges."""

    base: BaseMap  # of the model
    area: Area  # the fine cells. They are the model's own, unless the habitat's file has finer ones.
    full_amount: float
    edge_depth: float  # in the model's cells; 0 without edges
    edge_leave: float
    wraps: bool

    @staticmethod
    def fine_cells(base: BaseMap) -> Area:
        """The cells of the habitat's file if they are finer than the model's and not too many; or else the model's."""
        grid = base.grid
        if grid.cells == grid.extent or grid.extent.ground.typical_area >= grid.cells.ground.typical_area:
            return grid.cells
        if math.prod(grid.extent.shape) > MOST_FINE_CELLS:
            note(
                "scenario.habitat: its file has too many cells to work out changes and edges on, so the habitat within "
                "each cell of scenario.grid is taken to be spread evenly. To avoid that, crop it with grid.extent."
            )
            return grid.cells
        return grid.extent

    @property
    def is_finer(self) -> bool:
        return self.area != self.base.grid.cells

    @functools.cached_property
    def fine_base(self) -> BaseMap:
        """The base map on the fine cells."""
        if not self.is_finer:
            return self.base
        origin = self.base.origin and (*self.base.origin, "fine")
        return BaseMap(
            replace(self.base.grid, cells=self.area, coarser=self.base.grid.cells), self.base.cropped, origin=origin
        )

    def cover_of(self, amounts: Floats, source: MapSource, key: str) -> Cover:
        """The cover of a map, whose amounts on the model's grid have been read."""
        if not self.is_finer:
            return Cover(amounts, amounts)
        with holding_back():  # reading its amounts has said it all
            return Cover(amounts, read_mean_values(self.fine_base, source, key) * self.full_amount)

    def patchwork_of(self, polygons: Polygons) -> Patchwork:
        """The fine cells that polygons cover, each with its share."""
        import shapely

        shape = shapely.union_all(shapely.make_valid(self.base.grid.shapes_of(polygons, self.area)))
        return Patchwork(*covered_shares(shape, *self.area.shape), shape)

    def cleared(self, cover: Cover, ground: Patchwork, leave: float | Floats) -> Cover:
        """The cover after some ground has lost all but the share `leave` of its habitat."""
        fine = cover.fine.copy()
        in_partly_cleared = 1 - ground.shares * (1 - leave)
        fine.flat[ground.cells] *= np.where(ground.shares == 1, leave, in_partly_cleared)  # whole cells exactly
        clearings = cover.clearings
        if self.edge_depth and not np.any(leave) and ground.shape is not None:
            clearings = ground.shape if clearings is None else clearings | ground.shape
        return Cover(self._amounts_after(cover, fine), fine, clearings)

    def restored(self, cover: Cover, ground: Patchwork, value: float) -> Cover:
        """The cover after some ground has been raised to at least a value of the habitat's map."""
        fine = cover.fine.copy()
        before = fine.flat[ground.cells]
        after = np.maximum(before, value * self.full_amount)
        fine.flat[ground.cells] = np.where(ground.shares == 1, after, before + ground.shares * (after - before))
        clearings = cover.clearings and cover.clearings - self._shape_of(ground)
        return Cover(self._amounts_after(cover, fine), fine, clearings or None)

    def _shape_of(self, ground: Patchwork) -> Any:
        """Some ground as one shape. If it was given as a map, that is the cells that it mostly covers."""
        import shapely

        if ground.shape is not None:
            return ground.shape
        rows, columns = np.divmod(ground.cells[ground.shares >= 0.5], self.area.shape[1])
        return shapely.coverage_union_all(shapely.box(columns, rows, columns + 1, rows + 1))

    def with_edges(self, cover: Cover) -> Floats:
        """The amounts on the model's grid, once those near a gap are lowered."""
        if not self.edge_depth:
            return cover.amounts
        near = np.maximum(self._near_empty_cells(cover.fine), self._near_clearings(cover.clearings))
        return self._amounts_after(cover, cover.fine * (1 - near * (1 - self.edge_leave)))

    @functools.cached_property
    def _sides(self) -> tuple[float, float]:
        """The width and the height of a fine cell, in the model's cells."""
        if not self.is_finer:
            return 1.0, 1.0
        side = math.sqrt(self.base.grid.cells.ground.typical_area)
        ground = self.area.ground
        return round(float(ground.across.mean()) / side, 6), round(float(ground.down.mean()) / side, 6)

    def _near_empty_cells(self, fine: Floats) -> Floats:
        """The share of each fine cell that is within the depth of one with no habitat."""
        from scipy import ndimage

        has_habitat = fine > SOME_HABITAT * self.full_amount
        if has_habitat.all():
            return np.zeros(fine.shape)
        across, down = self._sides
        depth_in_cells = math.ceil(self.edge_depth / min(across, down)) + 1
        margin = min(depth_in_cells, max(fine.shape)) if self.wraps else 0  # of the map's far side, round its edges
        distances = ndimage.distance_transform_edt(np.pad(has_habitat, margin, "wrap"), (down, across))
        distances = distances[margin : margin + fine.shape[0], margin : margin + fine.shape[1]]
        # A cell whose centre is d from a gap's reaches from d − its side to d, counted from the gap's border.
        side = (across + down) / 2
        return np.asarray(np.clip((self.edge_depth - distances) / side + 1, 0, 1))

    def _near_clearings(self, clearings: Any) -> Floats:
        """The share of each fine cell's remaining ground that is within the depth of a clearing.

        It goes by their shapes, since they may be far narrower than a cell.
        """
        from shapely.affinity import scale

        near = np.zeros(self.area.shape)
        if clearings is None:
            return near
        across, down = self._sides
        on_ground = scale(clearings, across, down, origin=(0, 0)).buffer(self.edge_depth)
        cells, shares = covered_shares(scale(on_ground, 1 / across, 1 / down, origin=(0, 0)), *near.shape)
        near.flat[cells] = shares
        # That includes the clearings themselves, which are no longer part of a cell's ground.
        cells, gone = covered_shares(clearings, *near.shape)
        near.flat[cells] = np.clip((near.flat[cells] - gone) / np.maximum(1 - gone, 1e-6), 0, 1)
        return near

    def _amounts_after(self, cover: Cover, fine: Floats) -> Floats:
        """The amounts on the model's grid once a cover's fine values have become these."""
        if not self.is_finer:
            return fine
        before = self._means(cover.fine)
        after = self._means(fine)
        # By their ratio, so that what is untouched keeps every digit, and what is all cleared is exactly 0.
        has_habitat = before > SOME_HABITAT * self.full_amount
        scaled = np.where(has_habitat, cover.amounts * after / np.where(has_habitat, before, 1), after)
        return np.where(after == before, cover.amounts, scaled)

    def _means(self, fine: Floats) -> Floats:
        return self._resampler.onto_grid(lambda rows, columns: fine[rows, columns], "mean")

    @functools.cached_property
    def _resampler(self) -> Resampler:
        return Resampler(self.area, self.base.grid, None)
