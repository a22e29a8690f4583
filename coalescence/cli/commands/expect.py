"""`coalescence expect`, and what it prints."""

from __future__ import annotations

from typing import TYPE_CHECKING

import coalescence
from coalescence.cli import options
from coalescence.cli.display import aligned
from coalescence.run.summary import label_of, time_label

if TYPE_CHECKING:
    from coalescence.run.expectation import Expectation

POINTS_PER_ROW = 4  # the JSON has every point of a curve


def expect(
    config: options.Config = "config.toml",
    settings: options.Settings = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Give the mean richness and diversity from theory, without simulating."""
    expectation = coalescence.expect(config, overrides=options.overrides(settings))
    if as_json:
        print(expectation.to_json())
        return
    print(_table(expectation) + "\n")
    by_formula = {result.formula: result for result in expectation.results}
    for result in by_formula.values():
        if result.richness is None:
            kind = "Richness"
        elif result.exact:
            kind = "Exact"
        else:
            kind = "Approximate"
        print(f"{kind}: {result.formula}.")
    _print_conspecific_chances(expectation)


def _table(expectation: Expectation) -> str:
    """A row for each speciation rate and time."""
    rows = [["speciation", "time", "individuals", "expected richness", "Simpson's index"]]
    for result in expectation.results:
        time = time_label(result.time, expectation.config)
        richness = "" if result.richness is None else f"{result.richness:,.3f}"
        simpson = f"{result.simpson:.5g}" if result.simpson else ""
        rows.append([label_of(result.speciation), time, f"{result.individuals:,}", richness, simpson])
    if not expectation.results[0].simpson:
        rows = [row[:-1] for row in rows]
    return aligned(rows)


def _print_conspecific_chances(expectation: Expectation) -> None:
    """Print the chance that two individuals are of one species, with a row for each distance."""
    curves = {result.speciation: result.conspecific for result in expectation.results if result.conspecific}
    if not curves:
        return
    if expectation.results[0].simpson:
        opening = "Simpson's index, the sum of squared shares, is exact. So is this chance"
    else:
        opening = "The exact chance"
    print(f"\n{opening} that two individuals are of one species:\n")
    rows = [["cells apart", *(f"at {label_of(rate)}" for rate in curves)]]
    distances = next(iter(curves.values()))["distance"]
    for point in range(0, len(distances), POINTS_PER_ROW):
        chances = [f"{curve['probability'][point]:.4g}" for curve in curves.values()]
        rows.append([f"{distances[point]:,.0f}", *chances])
    print(aligned(rows))
