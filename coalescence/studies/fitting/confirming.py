"""After a fit by an approximate algorithm: whether an exact one gives the same at the best values."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from coalescence.algorithms.traits import traits_of
from coalescence.analysis.effort.seconds import Effort
from coalescence.digits import roughly, to_digits
from coalescence.run.jobs.backward import BackwardJobs
from coalescence.run.plan import Plan
from coalescence.run.results.logs import RunLogs
from coalescence.run.results.output import OutputFolder
from coalescence.studies.fitting.statistics import SIGNIFICANCE, Statistic, scaled, statistics_of
from coalescence.studies.running.runner import Runner

AFFORDABLE = 12.0  # seconds of one core
FEWEST_REPLICATES = 3
MOST_REPLICATES = 10
BY_HAND = "coalescence simulate best.toml --set algorithm.kind=auto"


def confirm(runner: Runner, plan: Plan, approximate: list[list[Statistic]]) -> tuple[dict[str, Any], str]:
    """Run the best model exactly, if that is quick, and compare it with its `approximate` replicates.

    Returns what fit.json says of the check, and a note for the user.
    """
    config = plan.config
    algorithm = config.algorithm.model_copy(update={"kind": "auto", "resolution": None})
    seed = (config.seed or 0) + config.replicates
    exact = runner.study.plan(config.model_copy(update={"algorithm": algorithm, "seed": seed}))
    ((time, sample),) = exact.samples.items()
    each = Effort(exact.model, sample, time, traits_of(exact.algorithm), 1, config.edition).total()
    replicates = min(int(AFFORDABLE / each), MOST_REPLICATES)
    if replicates < FEWEST_REPLICATES:
        return {"replicates": 0}, (
            "The fit's simulations were approximate. The best model was not run exactly, since each replicate would "
            f"take about {roughly(each)} s. To do that: {BY_HAND}"
        )

    measuring = [reporter for reporter in exact.reporters if reporter.name in ("abundances", "plots")]
    exact = replace(exact, config=exact.config.model_copy(update={"replicates": replicates}), reporters=measuring)
    folder = OutputFolder(exact.name, exact.settings)
    with tempfile.TemporaryDirectory() as scratch:
        folder.folder = Path(scratch)
        jobs = BackwardJobs(exact, folder, RunLogs(exact, None, []), {})
        results = runner.run_briefly(jobs)
    rows = _differences(approximate, [statistics_of(result.reports) for result in results])
    check = {"algorithm": exact.algorithm, "replicates": replicates, "statistics": rows}
    return check | {"agrees": all(row["agrees"] for row in rows)}, _verdict(rows, replicates)


def _differences(approximate: list[list[Statistic]], exact: list[list[Statistic]]) -> list[dict[str, Any]]:
    """A row for each statistic, with Student's two-sample t test, corrected for their number by Bonferroni's rule."""
    of_approximate = np.array(list(map(scaled, approximate)))
    of_exact = np.array(list(map(scaled, exact)))
    squares = sum(len(values) * values.var(axis=0) for values in (of_approximate, of_exact))
    freedom = len(of_approximate) + len(of_exact) - 2
    pooled_variances = squares / freedom
    errors = np.sqrt(pooled_variances * (1 / len(of_approximate) + 1 / len(of_exact)))
    scores = (of_approximate.mean(axis=0) - of_exact.mean(axis=0)) / np.maximum(errors, 1e-9)
    limit = stats.t.isf(SIGNIFICANCE / 2 / len(scores), freedom)
    rows = []
    for position, score in enumerate(scores):
        row: dict[str, Any] = {"statistic": exact[0][position].name}
        for name, replicates in (("approximate", approximate), ("exact", exact)):
            row[name] = to_digits(np.mean([replicate[position].value for replicate in replicates]), 5)
        rows.append(row | {"z": round(float(score), 2), "agrees": bool(abs(score) < limit)})
    return rows


def _verdict(rows: list[dict[str, Any]], replicates: int) -> str:
    """The note that tells the user whether the exact runs agreed."""
    said = f"The fit's simulations were approximate, so the best model was also run exactly, {replicates} times."
    worst = max(rows, key=lambda row: abs(row["z"]))
    if worst["agrees"]:
        richness = rows[0]
        return (
            f"{said} No statistic differed by more than chance. Mean richness was {richness['exact']:.4g} exactly, "
            f"and {richness['approximate']:.4g} approximately."
        )
    return (
        f"{said} The two differ, most of all in '{worst['statistic']}', which is {worst['exact']:.4g} exactly and "
        f"{worst['approximate']:.4g} approximately. Fit again with a higher algorithm.resolution."
    )
