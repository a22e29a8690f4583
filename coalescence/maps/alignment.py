"""Fitting one map onto another."""

import numpy as np

from coalescence.errors import InputError, warn
from coalescence.kernels.jit import Floats
from coalescence.maps.rasters import Raster

ALIGNMENT = 0.1  # of a cell: grids that agree this well are the same grid


def fit(raster: Raster, habitat: Raster, key: str, *, partial: bool = False) -> Floats:
    """A map's values on the habitat's grid. A `partial` one is 0 where it does not cover the habitat."""
    (height, width), (rows, columns) = habitat.values.shape, raster.values.shape
    if not (raster.georeference and habitat.georeference):
        if (rows, columns) != (height, width):
            raise InputError(
                f"{key}: it has {rows} rows and {columns} columns, but the landscape has {height} and {width}.\n"
                "Give both the same shape, or georeference both."
            )
        if raster.flipped != habitat.flipped:
            warn(
                f"{key}: of it and scenario.habitat, one has no georeference and the other is stored upside down or "
                "mirrored. They are matched with north up and west on the left; check that this is right."
            )
        return raster.values
    remedy = "Resample it onto the habitat's grid, for example with `rio warp --like`."
    if raster.georeference.crs and habitat.georeference.crs not in (None, raster.georeference.crs):
        raise InputError(f"{key}: its coordinate system is not that of scenario.habitat.\n{remedy}")
    own, target = (np.reshape([*r.transform, 0, 0, 1], (3, 3)) for r in (raster.georeference, habitat.georeference))
    corners = np.array([[0, columns, 0, columns], [0, 0, rows, rows], [1, 1, 1, 1]])
    shifts = (np.linalg.solve(target, own @ corners) - corners)[:2]
    left, top = np.round(shifts[:, 0]).astype(int)
    if np.abs(shifts - [[left], [top]]).max() > ALIGNMENT:
        raise InputError(f"{key}: its cells do not line up with those of scenario.habitat.\n{remedy}")
    x0, x1, y0, y1 = max(left, 0), min(left + columns, width), max(top, 0), min(top + rows, height)
    if x0 >= x1 or y0 >= y1 or (not partial and (x1 - x0, y1 - y0) != (width, height)):
        raise InputError(f"{key}: it does not cover {'any' if partial else 'all'} of scenario.habitat.\n{remedy}")
    values = np.zeros((height, width))
    values[y0:y1, x0:x1] = raster.values[y0 - top : y1 - top, x0 - left : x1 - left]
    return values
