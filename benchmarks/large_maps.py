"""Writes the maps for the benchmark `reading` into the current folder."""

import numpy as np
import rasterio

random = np.random.default_rng(1)
for side in (2000, 6325):
    place = "EPSG:32633", rasterio.Affine(30, 0, 5e5, 0, -30, 5e5)
    with rasterio.open(f"{side}.tif", "w", "GTiff", side, side, 1, *place, "float32", nodata=-1) as file:
        file.write(random.random((side, side), "f4"), 1)

place = "EPSG:4326", rasterio.Affine(0.000075, 0, 10, 0, -0.000075, 1.5)
layout = {"tiled": True, "blockxsize": 1024, "blockysize": 1024, "compress": "deflate", "zlevel": 1}
with rasterio.open("tile.tif", "w", "GTiff", 40_000, 40_000, 1, *place, "uint8", nodata=0, **layout) as file:
    for _, window in file.block_windows(1):
        codes = random.choice(np.array([10, 10, 40, 80], "u1"), (64, 64)).repeat(16, 0).repeat(16, 1)
        file.write(codes[: window.height, : window.width], 1, window=window)
