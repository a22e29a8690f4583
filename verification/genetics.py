"""`genetics` against the exact linear equations, against msprime, and against Rousset's slope."""

import math
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import msprime
import numpy as np
import tskit
from scipy import special, stats

import coalescence
from verification.checks import SIGNIFICANCE

Config = dict[str, Any]

LOCI = 4000
LENGTH = 1000
UNEVEN = np.array([[40, 10, 0, 80], [5, 60, 25, 0], [30, 0, 15, 50]])
SAMPLED = [(0, 0), (1, 1), (3, 0), (3, 2)]  # x and y
SIGMA = 0.35
BLOCKS = 20  # of loci, for the errors of ratios


class Comparison(NamedTuple):
    """Of several quantities at once."""

    name: str
    ours: np.ndarray
    expected: np.ndarray
    errors: np.ndarray
    freedom: int = 1000
    allowed: float = 0.0  # as a share, for what is only approximate

    @property
    def p(self) -> float:
        """The smallest, multiplied by their number."""
        excess = np.maximum(abs(self.ours - self.expected) - self.allowed * abs(self.expected), 0)
        return min(2 * stats.t.sf(excess / self.errors, self.freedom).min() * len(self.ours), 1.0)

    @property
    def passed(self) -> bool:
        return self.p > SIGNIFICANCE

    def __str__(self) -> str:
        gaps = self.ours / self.expected - 1
        worst = np.argmax(abs(gaps))
        gap = f"{gaps[worst]:+.1%} ± {self.errors[worst] / self.expected[worst]:.1%}"
        return f"| {self.name} | {len(gaps)} | {gap} | {self.p:.2g} |{'' if self.passed else ' FAIL'}"


def simulated(scenario: Config, sample: Config, loci: int, rate: float, seed: int, kind: str = "auto") -> Any:
    markers = {"loci": loci, "mutation": {"kind": "sequence", "rate": rate, "length": LENGTH}}
    config = {
        "edition": 4,
        "scenario": {"kind": "spatially-explicit"} | scenario,
        "sample": sample,
        "genetics": markers,
    }
    with warnings.catch_warnings(action="ignore", category=coalescence.InputWarning):
        found = coalescence.genetics(config | {"algorithm": {"kind": kind}}, seed=seed)
    return tskit.load(found.output / "genetics.trees")


def by_locus(sequence: Any) -> np.ndarray:
    return np.arange(0, sequence.sequence_length + 1, LENGTH)


def pair_times(sequence: Any, pairs: list[tuple[int, int]], mode: str, rate: float) -> np.ndarray:
    """[locus, pair]: the mean time in generations to the ancestor of two copies from two populations."""
    groups = [sequence.samples(population) for population in range(sequence.num_populations)]
    differences = sequence.divergence(groups, pairs, windows=by_locus(sequence), mode=mode)
    if mode == "branch":
        return differences / 2
    # Jukes and Cantor's correction, for sites that were hit twice.
    mean = differences.mean(axis=0)
    return differences * (-0.75 * np.log1p(-mean / 0.75) / mean) / (2 * rate)


def jump_chances(offsets: np.ndarray, sigma: float) -> np.ndarray:
    """The chance that a normal jump along one axis is rounded to each of these offsets."""
    return special.ndtr((offsets + 0.5) / sigma) - special.ndtr((offsets - 0.5) / sigma)


def exact_pair_times(demes: np.ndarray, sigma: float) -> np.ndarray:
    """[cell, cell] of the habitable cells, for diploids. Each lineage moves once a generation."""
    y, x = np.nonzero(demes)
    sizes = demes[y, x]

    across = jump_chances(np.subtract.outer(x, x), sigma)
    down = jump_chances(np.subtract.outer(y, y), sigma)
    moves = across * down * sizes
    moves /= moves.sum(axis=1, keepdims=True)
    same = np.eye(len(sizes))
    # A move into the other's cell lands on its very place with a chance of 1 in 4N.
    apart = 1 - np.diag(1 / (4 * sizes)).ravel()
    steps = (np.kron(moves, same) + np.kron(same, moves)) * apart
    return np.linalg.solve(2 * np.eye(len(apart)) - steps, np.ones(len(apart))).reshape(same.shape)


def exact_time_ratios(side: int, deme: int, sigma: float) -> np.ndarray:
    """On an even periodic map, the pair time at each distance along a row, over that within a cell.

    The equations of `exact_pair_times` then depend only on the offset between two cells, and a Fourier transform
    solves them.
    """
    offsets = np.fft.fftfreq(side, 1 / side)
    jumps = jump_chances(offsets, sigma)
    transform = np.fft.fft2(np.outer(jumps, jumps)).real
    transform[0, 0] = 0  # the constant term cancels in the differences below
    visits = np.fft.ifft2(transform / (1 - transform)).real[0]
    return 1 + (visits[0] - visits) / (4 * deme)


def of_means(name: str, values: np.ndarray, expected: np.ndarray, allowed: float = 0.0) -> Comparison:
    return Comparison(name, values.mean(axis=0), expected, stats.sem(values), len(values) - 1, allowed)


def jackknifed(values: np.ndarray, measure: Any) -> tuple[np.ndarray, np.ndarray]:
    """A measure of the means over the loci, and its standard error."""
    sums = np.array([block.sum(axis=0) for block in np.array_split(values, BLOCKS)])
    without = np.array([measure(sums.sum(axis=0) - block) for block in sums])
    return np.atleast_1d(measure(sums.sum(axis=0))), np.atleast_1d(without.std(axis=0) * math.sqrt(BLOCKS - 1))


def uneven_map(scale: float, seed: int, kind: str) -> Iterator[Comparison]:
    fractions = np.zeros(UNEVEN.shape)
    for x, y in SAMPLED:
        fractions[y, x] = 5 / UNEVEN[y, x]
    scenario = {"habitat": UNEVEN, "boundary": "closed", "dispersal": {"kind": "normal", "sigma": SIGMA}}
    rate = 2e-6
    sequence = simulated(scenario, {"fraction": fractions}, round(scale * LOCI), rate, seed, kind)
    cells = np.flatnonzero(fractions[UNEVEN > 0])
    one, other = np.triu_indices(len(cells))
    expected = exact_pair_times(UNEVEN, SIGMA)[cells[one], cells[other]]

    def fst(times: np.ndarray) -> np.ndarray:
        within = times[one == other]
        return (1 - (within[one] + within[other]) / 2 / times)[one != other]

    allowed = 0.05 if kind == "multiscale" else 0.0
    for mode, source in (("branch", "branch lengths"), ("site", "genotypes")):
        times = pair_times(sequence, list(zip(one, other, strict=True)), mode, rate)
        yield of_means(f"Pair times, {kind}, from {source}", times, expected, allowed)
        ours, errors = jackknifed(times, fst)
        yield Comparison(f"F_ST, {kind}, from {source}", ours, fst(expected), errors, BLOCKS - 1, allowed)


def bottleneck(scale: float, seed: int) -> Iterator[Comparison]:
    """A population of 2,000 had 200 from 100 to 300 generations ago, and 1,000 before."""
    loci, rate, individuals = round(scale * LOCI), 1e-6, 5
    history = [{"time": "100 generations", "habitat": [[200]]}, {"time": "300 generations", "habitat": [[1000]]}]
    scenario = {"habitat": [[2000]], "boundary": "closed", "dispersal": {"kind": "normal", "sigma": 0.0}}
    ours = simulated(scenario | {"history": history}, {"fraction": individuals / 2000}, loci, rate, seed)
    demography = msprime.Demography.isolated_model([2000])
    demography.add_population_parameters_change(100, initial_size=200)
    demography.add_population_parameters_change(300, initial_size=1000)
    theirs = list(msprime.sim_ancestry(individuals, demography=demography, num_replicates=5 * loci, random_seed=seed))

    def against(name: str, values: np.ndarray, expected: np.ndarray) -> Comparison:
        errors = np.hypot(stats.sem(values), stats.sem(expected))
        return Comparison(name, values.mean(axis=0), expected.mean(axis=0), errors)

    ages = np.array([[tree.time(tree.root)] for tree in ours.trees()])
    yield against("Age of the common ancestor, after a bottleneck", ages, np.array([[t.max_root_time] for t in theirs]))
    spectra = np.array([each.allele_frequency_spectrum(mode="branch", polarised=True)[1:-1] for each in theirs])
    for mode, source, factor in (("branch", "branch lengths", 1.0), ("site", "genotypes", rate)):
        spectrum = ours.allele_frequency_spectrum(windows=by_locus(ours), mode=mode, polarised=True)[:, 1:-1]
        yield against(f"Frequency spectrum, after a bottleneck, from {source}", spectrum / factor, spectra)


def rousset(scale: float, seed: int) -> Iterator[Comparison]:
    """The slope tends to 1 ÷ 4πNσ² at distances well above σ and well below the side. Here it is 1.5% less."""
    side, deme, sigma, rate = 64, 3, 0.8, 4e-7
    scenario = {"habitat": np.full((side, side), deme), "boundary": "periodic"}
    scenario["dispersal"] = {"kind": "normal", "sigma": sigma}
    row = np.arange(side)[:, None] * np.ones(side) == 0
    sequence = simulated(scenario, {"mask": row}, max(round(scale * LOCI / 5), 2 * BLOCKS), rate, seed)
    distances = np.array([0, 2, 3, 4, 6, 8])
    pairs = [(x, (x + distance) % side) for distance in distances for x in range(side)]

    def slope(times: np.ndarray) -> float:
        return np.polyfit(np.log(distances[1:]), times[1:] / times[0] - 1, 1)[0]

    expected = np.array([slope(exact_time_ratios(side, deme, sigma)[distances])])
    for mode, source in (("branch", "branch lengths"), ("site", "genotypes")):
        times = pair_times(sequence, pairs, mode, rate).reshape(-1, len(distances), side).mean(axis=2)
        ours, errors = jackknifed(times, slope)
        yield Comparison(f"Rousset's slope, from {source}", ours, expected, errors, BLOCKS - 1)


def comparisons(scale: float, seed: int) -> Iterator[Comparison]:
    for kind in ("skipping", "classical", "multiscale"):
        yield from uneven_map(scale, seed, kind)
    yield from bottleneck(scale, seed)
    yield from rousset(scale, seed)
