"""Leaping, against theory, at rates that no other algorithm can reach."""

import warnings
from collections.abc import Iterator
from typing import Any

from scipy import stats

import coalescence
from verification.checks import TURNOVER, Finding, Suite, plane, tested

# A kernel, the side of a square sample, a speciation rate and a number of replicates.
PLOTS: dict[str, tuple[dict[str, Any], int, float, int]] = {
    "σ = 2 at 1e-11": ({"kind": "normal", "sigma": 2.0}, 4, 1e-11, 12_000),
    "σ = 0.5 at 1e-14": ({"kind": "normal", "sigma": 0.5}, 3, 1e-14, 4000),
    "p = 1 at 1e-11": ({"kind": "clark2dt", "u": 1.0, "p": 1.0}, 3, 1e-11, 4000),
    "p = 0.6 at 1e-14": ({"kind": "clark2dt", "u": 0.5, "p": 0.6}, 3, 1e-14, 4000),
    "uniform at 1e-8": (
        {"kind": "normal-uniform", "sigma": 1.0, "long_probability": 0.01, "cutoff": 40.0},
        3,
        1e-8,
        2000,
    ),
}
# Kernels so wide that lineages hardly ever meet, with their variances along an axis.
WIDE: dict[str, tuple[dict[str, Any], float]] = {
    "σ = 100": ({"kind": "normal", "sigma": 100.0}, 1e4),
    "p = 3": ({"kind": "clark2dt", "u": 4e4, "p": 3.0}, 1e4),
}


def distances(suite: Suite) -> Iterator[Finding]:
    """How far a lineage has come when it speciates. Simpson's index would hardly notice leaps of the wrong width."""
    for name, (kernel, variance) in WIDE.items():
        events = suite.events(plane(0.0, 2) | {"dispersal": kernel}, 1e-9, 3000, method="on_speciation")
        drawn = events["x"] != coalescence.UNKNOWN
        squares = sum(events[axis][drawn].astype("i4").astype(float) ** 2 for axis in "xy")
        scaled = squares / (2 * variance * TURNOVER * events["time"][drawn])
        yield tested(f"distance travelled, {name} at 1e-9", len(scaled), stats.kstest(scaled, "expon").pvalue)


def simpson(suite: Suite) -> Iterator[Finding]:
    for name, (kernel, side, rate, replicates) in PLOTS.items():
        scenario = {"kind": "almost-infinite", "width": side, "height": side, "dispersal": kernel}
        results = suite.simulate(scenario, rate, replicates, reporters=["abundances"])
        found = [result.reports["abundances"]["simpson"] for result in results]
        with warnings.catch_warnings(action="ignore", category=coalescence.InputWarning):
            expected = coalescence.expect({"speciation": rate, "scenario": scenario}).results[0].simpson
        yield tested(f"Simpson's index, {name}", len(found), stats.ttest_1samp(found, expected).pvalue)
