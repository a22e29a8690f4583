"""A jump kernel's Fourier transform after rounding, and the Green function of its walk on the plane.

A wave's loss is one less the transform: the share of that wave of probability which one jump takes away.
"""

import functools
import math

import numpy as np

from coalescence.kernels.jit import Floats
from coalescence.model.dispersal.jumps import Shape, gauss_legendre, masses

OCTAVES = 70  # how often the spacing of the nodes is halved towards the pole at 0
NARROW = 1.5  # a deviation, up to which a normal jump's transform is summed cell by cell
LARGEST_TABLE = 150  # a cutoff, up to which a uniform jump's is


def _nodes(waves: float) -> tuple[Floats, Floats]:
    """The nodes and weights for integrating over (0, π) a function with so many half waves."""
    pieces = max(math.ceil(waves / 2), 12)
    even = np.linspace(0, math.pi, pieces + 1)[1:]
    towards_pole = even[0] / 2.0 ** np.arange(OCTAVES, 0, -1)  # the first piece is halved again and again
    edges = np.concatenate([[0], towards_pole, even])
    nodes, weights = gauss_legendre(8)
    widths = np.diff(edges)
    wavenumbers = edges[:-1, None] + np.outer(widths, nodes)
    return wavenumbers.ravel(), np.outer(widths, weights).ravel()


def _one_less_cosine(angles: Floats) -> Floats:
    """1 − cos, in a form that keeps its digits near 0."""
    return 2 * np.square(np.sin(angles / 2))


def _normal_loss(deviation: float, k: Floats) -> Floats:
    """One less the Fourier transform of a rounded normal jump along one axis."""
    if deviation <= NARROW:
        # The sum of each length's chance × (1 − cos(length × k)).
        scale = deviation * math.sqrt(2) + 1e-300
        at_least = np.array([math.erfc((length - 0.5) / scale) for length in range(1, 16)])  # the chance of each
        chances = -np.diff(at_least)
        lengths = np.arange(1, 15)
        summed: Floats = chances @ _one_less_cosine(np.outer(lengths, k))
        return summed
    # By Poisson's summation formula. Only the nearest of the transform's aliases is large enough to count.
    log_transform = -((deviation * k) ** 2) / 2 + _log_sinc(k)
    alias_of_normal = np.exp(-((deviation * (2 * math.pi - k)) ** 2) / 2)
    alias_of_rounding = np.sin(k / 2) / (math.pi - k / 2)
    loss: Floats = -np.expm1(log_transform) - alias_of_rounding * alias_of_normal
    return loss


def _log_sinc(k: Floats) -> Floats:
    """The logarithm of the Fourier transform of rounding."""
    series = -k * k / 24 - k**4 / 2880  # Taylor's, which keeps the digits near 0
    return np.where(k < 1e-2, series, np.log(np.sinc(k / (2 * math.pi))))


def _uniform_loss(cutoff: float, across: Floats, down: Floats) -> Floats:
    """One less the Fourier transform of a rounded uniform jump, at each pair of wavenumbers."""
    if cutoff <= LARGEST_TABLE:
        steps = np.arange(int(cutoff) + 2)
        copies = 1 + (steps > 0)  # a step off an axis has a mirror image
        cells = masses(Shape(0.0, 1.0, cutoff), int(cutoff) + 1).cells * np.outer(copies, copies)
        x, y = (_one_less_cosine(np.outer(k, steps)) for k in (across, down))
        # With x and y as 1 − cos along each axis, 1 − cos × cos is x + y − xy.
        loss: Floats = (x @ cells.sum(axis=1))[:, None] + y @ cells.sum(axis=0) - x @ cells @ y.T
        return loss
    from scipy import special

    span = cutoff * np.hypot(across[:, None], down)
    # Before rounding, the transform is the mean of Bessel's J₀ over the jump's length. Near 0 its series is used.
    smooth = np.where(span < 1e-2, span**2 / 12 - span**4 / 320, 1 - special.itj0y0(span)[0] / span)
    lost_by_rounding = -np.expm1(_log_sinc(across)[:, None] + _log_sinc(down))
    return np.asarray(smooth + (1 - smooth) * lost_by_rounding)


class Spectrum:
    """One kernel's Fourier transform, and the sums over it that give Green's function."""

    def __init__(self, shape: Shape) -> None:
        self.shape = shape

    @functools.cached_property
    def _normals(self) -> tuple[Floats, Floats]:
        """The deviations of the normal jumps that the kernel is a mixture of, and their chances."""
        shape = self.shape
        if not shape.p:
            return np.array([shape.sigma]), np.array([1 - shape.long_probability])
        # Clark's variance is u ÷ 2g, where g has a gamma distribution. Those beyond the finest wave are all alike.
        step = 0.2 / math.sqrt(max(shape.p, 1))
        centre = math.log(shape.p)
        low = max(centre - 90 / shape.p - 14 / math.sqrt(shape.p), math.log(shape.u) - 130)

        # Even steps in log g, from the top down. The last stands for the whole geometric tail below it.
        # g has the mean and the variance p, and both ends lie so far out that what is past them is negligible.
        high = math.log(shape.p + 12 * math.sqrt(shape.p) + 40)
        logs = np.arange(high, low, -step)
        chances = np.exp(shape.p * logs - np.exp(logs) - math.lgamma(shape.p)) * step
        chances[-1] /= -math.expm1(-shape.p * step)
        return np.sqrt(shape.u / 2 * np.exp(-logs)), chances

    def loss(self, across: Floats, down: Floats) -> Floats:
        """One less the kernel's Fourier transform at each pair of wavenumbers, without cancellation near 0."""
        deviations, chances = self._normals
        shape = self.shape
        x, y = (np.array([_normal_loss(deviation, k) for deviation in deviations]) for k in (across, down))
        # The axes of a normal jump are independent, so its loss is x + y − xy.
        loss: Floats = (chances @ x)[:, None] + chances @ y - (x.T * chances) @ y
        if shape.long_probability:
            return loss + shape.long_probability * _uniform_loss(shape.cutoff, across, down)
        return loss

    def weights(self, ending: float, width: float, height: float) -> tuple[Floats, Floats, Floats]:
        """Wavenumbers along each axis, for offsets up to a width and a height, and the Green function's weights."""
        across, along_x = _nodes(width)
        down, along_y = _nodes(height)
        fading = ending + (1 - ending) * self.loss(across, down)  # of each wave, in one step
        return across, down, np.outer(along_x, along_y) / math.pi**2 / fading

    def green(self, ending: float, x: Floats, y: Floats) -> Floats:
        """The mean visits to each offset [x, y], by a walk from 0 that has this chance to end at each step."""
        across, down, weights = self.weights(ending, x.max(), y.max())
        visits: Floats = np.cos(np.outer(x, across)) @ weights @ np.cos(np.outer(down, y))
        return visits
