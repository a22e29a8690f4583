"""Leaping, against the exact mean of Simpson's index at rates that no other algorithm can reach."""

from collections.abc import Iterator
from typing import Any

from scipy import stats

import coalescence
from verification.checks import Finding, Suite, tested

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


def leaps(suite: Suite) -> Iterator[Finding]:
    for name, (kernel, side, rate, replicates) in PLOTS.items():
        scenario = {"kind": "almost-infinite", "width": side, "height": side, "dispersal": kernel}
        results = suite.simulate(scenario, rate, replicates, reporters=["abundances"])
        found = [result.reports["abundances"]["simpson"] for result in results]
        expected = coalescence.expect({"speciation": rate, "scenario": scenario}).results[0].simpson
        yield tested(f"Simpson's index, {name}", len(found), stats.ttest_1samp(found, expected).pvalue)
