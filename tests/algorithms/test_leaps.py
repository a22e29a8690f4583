"""A leap's distribution, against the exact one from Fourier transforms."""

import numba
import numpy as np
import pytest
from scipy import special, stats

from coalescence.algorithms.leaping.jumps import short_jump
from coalescence.algorithms.leaping.levels import levels_of
from coalescence.algorithms.leaping.sums import leap
from coalescence.frozen.leaping import MISSED, TICK
from coalescence.kernels.draws.normal import normal
from coalescence.kernels.random import draw, stream
from coalescence.model.dispersal.jumps import Shape, masses

pytestmark = pytest.mark.slow

SIGNIFICANCE = 1e-4
SHAPES = {
    "very narrow": Shape(0.2),
    "narrow": Shape(0.5),
    "a cell wide": Shape(1.0),
    "wide": Shape(3.0),
    "narrow Clark": Shape(u=0.3, p=2.0),
    "Clark": Shape(u=2.0, p=1.0),
    "heavy Clark": Shape(u=0.05, p=0.6),
    "nearly normal Clark": Shape(u=80.0, p=20.0),
    "short uniform": Shape(0.7, 0.5, 1.8),
    "rare uniform": Shape(1.5, 0.004, 17.0),
    "only uniform": Shape(0.0, 1.0, 9.0),
}
SIDE = 1024


def along_axis(deviations):
    """[deviation, offset]: a rounded normal, wrapped round."""
    offsets = np.abs(np.fft.fftfreq(SIDE, 1 / SIDE))
    scaled = np.maximum(deviations, 1e-9)[:, None]
    return stats.norm.sf((offsets - 0.5) / scaled) - stats.norm.sf((offsets + 0.5) / scaled)


def uniform_cells(shape, record):
    offsets = np.minimum(np.abs(np.fft.fftfreq(SIDE, 1 / SIDE)).astype(int), 40)
    cells = masses(Shape(0.0, 1.0, shape.cutoff), 40).cells[np.ix_(offsets, offsets)]
    return cells * shape.long_probability * (record["long_rate"] == 0)


def normal_mixture(shape, record):
    deviations, chances = np.array([shape.sigma]), np.array([1 - shape.long_probability])
    if shape.p:
        nodes, weights = special.roots_legendre(600)
        low, high = np.log(record["cut"]), np.log(200.0)
        g = np.exp(low + (nodes + 1) / 2 * (high - low))
        deviations, chances = np.sqrt(shape.u / 2 / g), stats.gamma.pdf(g, shape.p) * g * weights * (high - low) / 2
    return deviations, chances


def exact_transform(shape, level, part):
    record, events = levels_of(shape).records[level], TICK * 2.0**level
    if part:
        return np.exp(events * (np.fft.fft2(cells := uniform_cells(shape, record)).real - cells.sum()))
    deviations, chances = normal_mixture(shape, record)
    axes = np.fft.fft(along_axis(deviations)).real
    return np.exp(events * ((axes.T * chances) @ axes - chances.sum()))


def levels_that_fit(shape):
    records = levels_of(shape).records
    return [level for level in range(len(records)) if records["safe"][level, 0] < 0.8 * SIDE]


def mixture_of(shape, level, part):
    levels = levels_of(shape)
    start, stop = levels.mixtures.starts[2 * level + part :][:2]
    slots, nodes = levels.mixtures.slots[start:stop], levels.nodes[start:stop]
    own = slots["threshold"] / 2.0**64
    weights = sum(
        np.bincount(slots[key] - start, share, len(nodes)) for key, share in (("own", own), ("other", 1 - own))
    )
    edges = (np.abs(np.fft.fftfreq(SIDE, 1 / SIDE)) + np.array([-0.5, 0.5])[:, None, None]) / nodes["deviation"][
        :, None
    ]
    tails = stats.norm.sf(edges) + nodes["kurtosis"][:, None] / 24 * (edges**3 - 3 * edges) * stats.norm.pdf(edges)
    return ((tails[0] - tails[1]).T * weights / len(nodes)) @ (tails[0] - tails[1])


@pytest.mark.parametrize("name", SHAPES)
def test_a_mixture_is_within_its_share_of_the_bound(name):
    shape, checked = SHAPES[name], 0
    starts = levels_of(shape).mixtures.starts
    for part in (0, 1):
        mixed = [level for level in levels_that_fit(shape) if starts[2 * level + part] < starts[2 * level + part + 1]]
        for level in {*mixed[:2], *mixed[-1:]}:
            exact = np.fft.ifft2(exact_transform(shape, level, part)).real
            assert np.abs(mixture_of(shape, level, part) - exact).sum() / 2 < 4e-7, (level, part)
            checked += 1
    assert checked or name == "heavy Clark"


@numba.njit
def leaps(levels, level, key, count):
    found = np.empty((count, 2), np.int64)
    for number in range(count):
        found[number] = leap(levels, level, draw(key, number))
    return found


@pytest.mark.parametrize("name", SHAPES)
def test_leaps_follow_the_exact_distribution(name):
    shape, fitting = SHAPES[name], levels_that_fit(SHAPES[name])
    for level in (fitting[0], fitting[len(fitting) // 2], fitting[-1]):
        transform = exact_transform(shape, level, 0) * (exact_transform(shape, level, 1) if shape.cutoff else 1)
        exact, offsets = np.fft.ifft2(transform).real, np.fft.fftfreq(SIDE, 1 / SIDE)
        x, y = leaps(levels_of(shape), level, stream(level), 30_000).T
        width = max(round(np.sqrt(exact.sum(axis=0) @ offsets**2) / 3), 1)
        bins = np.clip(offsets // width + 12, 0, 24).astype(int)
        expected = np.bincount((bins[:, None] * 25 + bins).ravel(), exact.ravel(), 625) * len(x)
        observed = np.bincount(bins[x] * 25 + bins[y], minlength=625)
        observed, expected = (np.append(n[expected > 10], n[expected <= 10].sum() + 5) for n in (observed, expected))
        assert stats.chisquare(observed, expected).pvalue > SIGNIFICANCE / 10


@pytest.mark.parametrize("name", [name for name in SHAPES if name != "very narrow"])
def test_lineages_at_the_safe_distance_meet_less_often_than_the_bound(name):
    """The mean number of meetings is at least their chance. Tilting keeps the digits far out in the tail."""
    shape, level = SHAPES[name], 0
    record, offsets = levels_of(shape).records[level], np.fft.fftfreq(SIDE, 1 / SIDE)
    deviations, chances = normal_mixture(shape, record)
    axes = along_axis(deviations)
    jump = (axes.T * chances) @ axes + (uniform_cells(shape, record) if shape.cutoff else 0)
    leaving, safe = jump.sum(), int(np.ceil(record["safe"][0]))

    def meetings(distance):
        exponents = [
            2 * TICK * (jump.sum(axis=0) @ np.exp(tilt * offsets) - leaving) - tilt * distance for tilt in tilts
        ]
        tilt = tilts[np.argmin(exponents)]
        rate = 2 * TICK * (np.fft.fft2(jump * np.exp(tilt * offsets)) - leaving)
        return np.fft.ifft2(2 * TICK * np.expm1(rate) / rate).real[0, distance] * np.exp(-tilt * distance)

    tilts = np.geomspace(0.003, 1.2, 80)
    assert meetings(safe) < MISSED < meetings(safe // 2)


@numba.njit
def normals(key, count):
    return np.array([normal(draw(key, number)) for number in range(count)])


def test_normal_draws():
    edges = np.concatenate([[0, 1e-5, 1e-4], np.linspace(0.002, 0.998, 300), [1 - 1e-4, 1 - 1e-5, 1]])
    counts = np.histogram(normals(stream(1), 10_000_000), stats.norm.ppf(edges))[0]
    assert stats.chisquare(counts, np.diff(edges) * counts.sum()).pvalue > SIGNIFICANCE


@numba.njit
def short_jumps(levels, key, count):
    found = np.empty((count, 3), np.int64)
    for number in range(count):
        dx, dy, short = short_jump(levels, 0, draw(key, number))
        found[number] = dx, dy, np.int64(short)
    return found


@pytest.mark.parametrize("name", ["narrow Clark", "Clark", "heavy Clark"])
def test_the_jumps_that_are_passed_over_are_the_long_ones(name):
    shape, count = SHAPES[name], 3_000_000
    x, y, short = short_jumps(levels_of(shape), stream(2), count).T
    rng = np.random.default_rng(1)
    g = rng.gamma(shape.p, size=count)
    g = g[g < levels_of(shape).records["cut"][0]]
    plain = np.abs(np.round(np.sqrt(shape.u / 2 / g) * rng.normal(size=(2, len(g))))).sum(axis=0)
    edges = [*np.unique(np.quantile(plain, np.linspace(0, 0.95, 12))), np.inf]
    counts = [np.histogram(lengths, edges)[0] for lengths in ((abs(x) + abs(y))[short == 0], plain)]
    assert stats.chi2_contingency([[*own, count - own.sum()] for own in counts]).pvalue > SIGNIFICANCE
