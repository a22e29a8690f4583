"""The exact chance that two individuals on an even plane are conspecific, and the mean of Simpson's index.

The offset between their lineages is a random walk that speciation ends. With G for its Green function, they are
conspecific with the chance G(offset) ÷ (G(0) − 1 + deme), where G leaves out the walk's start.
"""

import math

import numpy as np

from coalescence.kernels.jit import Floats, Ints
from coalescence.model.dispersal.jumps import Shape
from coalescence.model.dispersal.spectrum import Spectrum
from coalescence.model.model import Model
from coalescence.model.sampling.sample import Sample

NEAR = 256  # cells along each axis. Further off, only the distance matters.
MOST_CELLS = 5_000_000  # the largest rectangle round a sample that is worked out
FURTHEST = 8192  # cells, up to which chances are worked out


def even_plane(model: Model) -> tuple[Shape, int] | None:
    """The kernel and the deme of a model that is endless, even and unchanging. For any other it is None."""
    config = model.config
    epoch = model.epochs[0]
    varies = len(model.epochs) > 1 or len(epoch.rules.turnover.rates) > 1
    if config.protracted or config.metacommunity or varies:
        return None
    kernel = epoch.traits.kernel
    deme = epoch.rules.landscape.even_deme()
    return (kernel, deme) if kernel and deme else None


class ConspecificChance:
    """The chance that two individuals are conspecific, for offsets up to a width and a height."""

    def __init__(self, shape: Shape, deme: int, speciation: float, width: int, height: int) -> None:
        spectrum = Spectrum(shape)
        self.width, self.height = width, height
        near_x = np.arange(min(width, NEAR), dtype=float)
        near_y = np.arange(min(height, NEAR), dtype=float)
        visits = spectrum.green(speciation, near_x, near_y)
        visits[0, 0] -= 1  # the walk's start
        self.near = visits / (deme + visits[0, 0])

        # Further off, the chances are worked out along one axis, at distances that grow by about 3% each.
        furthest = min(max(math.hypot(width, height), 4.0), FURTHEST)
        points = int(30 * math.log(furthest))
        self.distances = np.unique(np.geomspace(1, furthest, points).round())
        self.chances = spectrum.green(speciation, self.distances, np.zeros(1))[:, 0] / (deme + visits[0, 0])

    def by_distance(self) -> dict[str, list[float]]:
        """The chances at some distances in cells, along a row or a column."""
        shown = np.unique(np.linspace(0, len(self.distances) - 1, 40).astype(int))
        return {"distance": self.distances[shown].tolist(), "probability": np.maximum(self.chances[shown], 0).tolist()}

    def _by_offset(self) -> Floats:
        """The chances as [|dx|, |dy|]. Those of far offsets are interpolated by distance."""
        from scipy.interpolate import CubicSpline

        distances = np.hypot(np.arange(self.width)[:, None], np.arange(self.height))
        by_log_distance = CubicSpline(np.log(self.distances), self.chances)
        chances: Floats = by_log_distance(np.log(np.maximum(distances, 1)))
        chances[:NEAR, :NEAR] = self.near
        return chances

    def simpson(self, sample: Sample) -> float | None:
        """The mean sum of the species' squared shares. None for a sample that spans too many cells."""
        from scipy import fft

        if self.width * self.height > MOST_CELLS or math.hypot(self.width, self.height) > FURTHEST:
            return None
        counts = np.zeros((self.width, self.height))
        shape = (2 * self.width, 2 * self.height)
        for x, y, in_cells in sample.cells():
            counts[x, y] = in_cells
        pairs = fft.irfft2(np.abs(fft.rfft2(counts, shape)) ** 2, shape)  # at each offset, by autocorrelation
        pairs[0, 0] -= sample.size  # an individual and itself, which are surely conspecific

        def unsigned(side: int) -> Ints:
            """The length of each offset along an axis of `pairs`, whose second half are the negative ones."""
            offsets = np.arange(side)
            lengths = np.minimum(offsets, side - offsets)
            return np.minimum(lengths, side // 2 - 1)  # the one that is longer has no pairs

        chances = self._by_offset()[np.ix_(unsigned(shape[0]), unsigned(shape[1]))]
        return float((sample.size + (pairs * chances).sum()) / sample.size**2)
