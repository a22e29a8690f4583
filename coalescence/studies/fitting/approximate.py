"""Fitting by simulation: what to conclude from a bank of runs."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from coalescence.errors import InputError
from coalescence.files import quoted, write_csv
from coalescence.frozen.fitting import FEWEST_HITS
from coalescence.kernels.jit import Floats
from coalescence.run.results.output import FIT_RUNS
from coalescence.studies.fitting.bank import Bank
from coalescence.studies.fitting.emulator import Emulator, Misses
from coalescence.studies.fitting.posterior import Rows, posterior
from coalescence.studies.fitting.result import Fit, fit_from_draws
from coalescence.studies.fitting.sampling import best_positions, posterior_draws
from coalescence.studies.fitting.statistics import Statistic, scaled
from coalescence.studies.fitting.trials import Band

AMPLE_HITS = 100


def _write_runs(bank: Bank, path: Path) -> None:
    """List each simulation's values, and the bounds on its richness."""
    rows = []
    for number, tried in bank.tried.items():
        for positions, bounds in zip(bank.positions(number), tried.richness, strict=True):
            values = [fitted.rounded(position) for fitted, position in zip(bank.ranges, positions, strict=True)]
            rows.append([number, *values, *bounds])
    header = ["run", *(fitted.key for fitted in bank.ranges), "least_richness", "most_richness"]
    write_csv(path, header, rows)


def too_few(bank: Bank, hits: int, richness: float) -> InputError:
    """The error for a bank in which too few runs came near the census, with the likeliest remedy."""
    # A run that was sure to miss was cut short, so only bounds on its richness are known.
    bounds = [pair for tried in bank.tried.values() for pair in tried.richness]
    poorer = sum(most < bank.band.low for _, most in bounds)
    near = sum(len(tried.statistics) for tried in bank.tried.values())
    richer = len(bounds) - poorer - near
    if hits or (poorer and richer):
        budget = math.ceil(1.5 * bank.runs * FEWEST_HITS / max(hits, 1))
        remedy = f"Narrow the ranges, or raise --budget to about {budget}."
    else:
        remedy = f"Move the ranges towards {'more' if poorer else 'fewer'} species."
    if folder := bank.runner.journal.output:
        bank.runner.team.lead(lambda: _write_runs(bank, folder / FIT_RUNS))
        remedy += (
            f" The runs are listed in {folder / FIT_RUNS}. With the same ranges, --seed {bank.seed} and "
            f"--output {quoted(folder)}, they are used again."
        )
    return InputError(
        f"{bank.runner.study.command}: only {hits} of {bank.runs:,} runs came near the census's {richness:,.0f} "
        f"species, and it takes {FEWEST_HITS}. Of their {len(bounds):,} simulations, {poorer:,} had too few species "
        f"and {richer:,} too many.\n{remedy}"
    )


def rows_near_census(bank: Bank, observed: list[Statistic]) -> Rows:
    """The simulations that came near the census's richness."""
    runs, positions, statistics = [], [], []
    for number, tried in bank.tried.items():
        for rate, found in tried.statistics.items():
            runs.append(number * bank.rates + rate if bank.screens else number)  # there each rate has its own run
            positions.append(bank.positions(number)[rate])
            statistics.append(scaled(found))
    hits = len(set(runs))
    if hits < FEWEST_HITS:
        raise too_few(bank, hits, observed[0].value)
    if {len(row) for row in statistics} != {len(observed)}:
        raise InputError("fit: a fitted key changes how the plots lie. Give it one value, outside [fit].")
    return Rows(np.array(runs), np.array(positions), np.array(statistics))


def _misses(bank: Bank, richness: float) -> Misses:
    """The simulations that were not near the census, each with the side on which it fell."""
    band = Band.around(richness)
    positions = []
    sides = []
    for number, tried in bank.tried.items():
        for rate, position in enumerate(bank.positions(number)):
            if rate not in tried.statistics:
                positions.append(position)
                _, most = tried.richness[rate]
                sides.append(-1.0 if most < bank.band.low else 1.0)
    is_poorer = np.array(sides) < 0
    bounds = np.log(np.where(is_poorer, max(band.low, 0.5), band.high))
    return Misses(np.reshape(positions, (-1, len(bank.ranges))), np.array(sides), bounds)


def fit_by_emulator(bank: Bank, observed: list[Statistic], groups: list[str]) -> tuple[Fit, Floats]:
    """The fit to these groups of statistics, and the positions of its estimates in their ranges."""
    rows = rows_near_census(bank, observed)
    is_used = np.array([statistic.group in groups for statistic in observed])
    used = rows._replace(statistics=rows.statistics[:, is_used])

    def conclude() -> tuple[Floats, Floats, float]:
        # The rates of a trial share its other values, so those are no better known than the trials are many.
        trials = sum(bool(tried.statistics) for tried in bank.tried.values())
        runs = len(np.unique(rows.runs))
        fits_only_the_rate = bank.rate_axis is not None and len(bank.ranges) == 1
        independent_runs = runs if fits_only_the_rate else min(2 * trials, runs)
        emulator = Emulator(used, _misses(bank, observed[0].value), scaled(observed)[is_used], independent_runs)
        draws = posterior_draws(emulator, len(bank.ranges), bank.stream)
        return draws, best_positions(emulator, draws), emulator.misfit(draws)

    draws, best, misfit = bank.runner.team.lead(conclude)
    details = _details(bank, rows) | {"draws": len(draws), "statistics": groups, "misfit": misfit}
    found = fit_from_draws("an emulator of simulations", bank.ranges, draws, best, details)
    return replace(found, notes=found.notes + _about_hits(rows)), best


def fit_approximately(bank: Bank, observed: list[Statistic]) -> tuple[Fit, Floats]:
    """The fit by the method of editions 1 to 3, and the positions of its estimates in their ranges."""
    rows = rows_near_census(bank, observed)
    groups = [statistic.group for statistic in observed]
    draws, adjusted = bank.runner.team.lead(lambda: posterior(rows, scaled(observed), groups))
    details = _details(bank, rows) | {"draws": len(draws), "adjusted": adjusted}
    method = "approximate Bayesian computation"
    if adjusted:
        best = np.quantile(draws, 0.5, axis=0, method="weibull")
        found = fit_from_draws(method, bank.ranges, draws, best, details)
    else:  # the medians of so few need not go together
        best = draws[0]
        found = fit_from_draws(method, bank.ranges, draws, best, details, share=1.0)
        found.notes.append(
            "The census is unlike every simulation, so the estimates are simply those of the nearest runs. "
            "With edition = 4, the intervals are widened instead."
        )
    return replace(found, notes=found.notes + _about_hits(rows)), best


def _details(bank: Bank, rows: Rows) -> dict[str, Any]:
    """What fit.json says of the runs behind a fit."""
    details = {"seed": bank.seed, "budget": bank.runs, "simulations": bank.job_count * bank.rates}
    return details | {"runs_near_census": len(np.unique(rows.runs))}


def _about_hits(rows: Rows) -> list[str]:
    """A note, if so few runs came near the census that the intervals are unsure."""
    hits = len(np.unique(rows.runs))
    if hits >= AMPLE_HITS:
        return []
    return [f"Only {hits} runs came near the census's richness. A larger --budget makes the intervals surer."]
