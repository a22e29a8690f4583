"""Simulations of the best model, and how well they agree with the census."""

import math
from dataclasses import replace

import numpy as np

from coalescence.analysis.measures.diversity import abundance_report
from coalescence.analysis.theory.likelihood import draw_abundances
from coalescence.run.jobs.backward import BackwardJobs
from coalescence.run.plan import Plan
from coalescence.run.results.logs import RunLogs
from coalescence.run.results.output import remove
from coalescence.run.summary import Summary
from coalescence.studies.fitting.evidence import Evidence
from coalescence.studies.fitting.exact import has_likelihood, quantities
from coalescence.studies.fitting.result import Fit
from coalescence.studies.fitting.statistics import (
    Statistic,
    departure_notes,
    goodness_of,
    misfit_notes,
    statistics_of,
    with_departures,
)
from coalescence.studies.running.folder import RunFolder
from coalescence.studies.running.runner import Runner
from coalescence.studies.running.study import Values

DRAWS = 200  # the communities that are drawn from a sampling formula
FEWEST_REPLICATES = 10
FEWEST_OF_RICHNESS = 3  # replicates, where there is only one number to check
MOST_REPLICATES = 30
RUNS_PER_REPLICATE = 12  # the best model gets one replicate for each so many runs of the budget


def with_best_model(found: Fit, runner: Runner, estimates: Values, evidence: Evidence) -> Fit:
    """Simulate the model at its estimates, and return the fit with its `best` and its `goodness`."""
    study = runner.study
    affordable = found.details.get("budget", 0) // RUNS_PER_REPLICATE
    is_quick_look = len(evidence.observed) == 1
    fewest = FEWEST_OF_RICHNESS if is_quick_look else FEWEST_REPLICATES
    replicates = min(max(affordable, fewest), MOST_REPLICATES)
    plan = study.plan(study.config({"replicates": replicates, **estimates}))
    config = plan.config
    summary = _simulated(runner, plan)
    if has_likelihood(config):
        simulated = _drawn_from_formula(plan)
    elif config.has_census or plan.model.design.richness:
        simulated = [evidence.measure(result.reports) for result in summary.results]
    else:
        simulated = [[evidence.observed[0]._replace(value=result.richness)] for result in summary.results]

    goodness = goodness_of(evidence.observed, simulated)
    if "statistics" in found.details:
        goodness = with_departures(goodness, found.details["statistics"])
        notes = departure_notes(goodness) + found.notes
    else:
        notes = misfit_notes(goodness) + found.notes
    details = found.details
    if not plan.traits.exact:
        details = details | {"approximate": True}
    if not plan.traits.exact and config.has_census:
        from coalescence.studies.fitting.confirming import confirm

        details["exact_check"], verdict = confirm(runner, plan, simulated)
        notes.append(verdict)
    return replace(found, goodness=goodness, details=details, notes=notes, best=summary)


def _drawn_from_formula(plan: Plan) -> list[list[Statistic]]:
    """The statistics of censuses from the sampling formula itself, which is far quicker than simulating."""
    assert plan.observed
    random = np.random.default_rng(0)
    size = plan.observed["individuals"]
    theta, immigrants = map(math.exp, quantities(plan.config))
    draws = (draw_abundances(size, theta, immigrants, random) for _ in range(DRAWS))
    return [statistics_of({"abundances": abundance_report(draw)}) for draw in draws]


def _simulated(runner: Runner, plan: Plan) -> Summary:
    """Run the best model's replicates, and write their files into the fit's folder."""
    home = runner.journal.home

    def clear_earlier_attempt() -> None:
        for replicate in home.glob("seed-*"):
            remove(replicate)

    runner.team.lead(clear_earlier_attempt)
    results = runner.run_briefly(BackwardJobs(plan, RunFolder(home, plan.settings), RunLogs(plan, None, []), {}))
    output = runner.journal.output
    return Summary(plan.algorithm, True, results, plan.settings, plan.provenance, output=output, observed=plan.observed)
