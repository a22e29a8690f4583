"""Made-up maps, with exactly the cover asked for. Each wraps round without a seam."""

import functools

import numpy as np

from coalescence.config.maps import MadeUpMap
from coalescence.errors import InputError
from coalescence.kernels.jit import Floats, u64
from coalescence.kernels.random import GOLDEN, mix, stream
from coalescence.kernels.streams import Stream
from coalescence.resources import require_memory

ROUGHNESS = 0.5
PATCHES = 20
BYTES_PER_CELL = 60


def _uniform(seed: int, series: int, count: int) -> Floats:
    """Uniform numbers from our own hash, since NumPy does not promise to keep its streams."""
    with np.errstate(over="ignore"):
        bits = mix(stream(seed, Stream.MADE_UP, series) + np.arange(count, dtype=u64) * GOLDEN)  # type: ignore[arg-type]
    return np.asarray((bits >> u64(11)) * 2.0**-53)  # the top 53 bits, which is all that a float holds


def _fractal(noise: Floats, roughness: float) -> Floats:
    """Fractional Brownian ground, with a Hurst exponent of 1 − roughness."""
    from scipy import fft

    waves = np.hypot(fft.fftfreq(noise.shape[0])[:, None], fft.rfftfreq(noise.shape[1]))
    waves[0, 0] = np.inf
    # In two dimensions, a wave's amplitude falls as its frequency to the power of −(Hurst exponent + 1).
    heights: Floats = fft.irfft2(fft.rfft2(noise) * waves ** (roughness - 2), noise.shape)
    return heights


def _nearness(source: MadeUpMap) -> Floats:
    """For each cell, minus the distance to the nearest of some random points."""
    from scipy.spatial import KDTree

    count = source.patches or PATCHES
    width, height = source.size
    rows = _uniform(source.seed, 1, count) * height
    columns = _uniform(source.seed, 2, count) * width
    centres = KDTree(np.column_stack([rows, columns]), boxsize=(height, width))
    cells = np.indices((height, width)).reshape(2, -1).T
    distances, _ = centres.query(cells)
    return np.asarray(-distances)


@functools.lru_cache(2)
def made_up(source: MadeUpMap) -> Floats:
    """Generate a map. With the same seed, a lower cover keeps a part of the same habitat."""
    width, height = source.size
    require_memory(
        width * height * BYTES_PER_CELL, f"a map of {width:,} × {height:,} cells", "Make it smaller, and tile it."
    )
    if source.generate == "uniform":
        return np.full((height, width), source.cover)
    if not (count := round(source.cover * width * height)):
        raise InputError(f"a cover of {source.cover:g} is less than one cell. Raise it, or the size.")
    if source.generate == "patches":
        heights = _nearness(source)
    else:
        heights = _uniform(source.seed, 0, width * height)
    if source.generate == "fractal":
        roughness = ROUGHNESS if source.roughness is None else source.roughness
        heights = _fractal(heights.reshape(height, width), roughness)
    highest = np.argsort(-heights.ravel(), kind="stable")[:count]
    values = np.zeros(width * height)
    values[highest] = 1.0
    return values.reshape(height, width)
