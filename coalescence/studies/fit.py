"""`coalescence.fit`: the parameters under which a model comes closest to a census."""

import math
import time
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import tomli_w

from coalescence.analysis.measures.diversity import abundance_report
from coalescence.analysis.theory.likelihood import draw_abundances
from coalescence.backends.mpi.launch import join_team
from coalescence.config.load import with_shorthands
from coalescence.config.sources import ConfigSource
from coalescence.errors import InputError
from coalescence.files import StrPath, write_csv
from coalescence.kernels.jit import Floats
from coalescence.reporters.loading import ReporterSource
from coalescence.resources import require_memory
from coalescence.run.jobs.backward import BackwardJobs
from coalescence.run.jobs.driver import Listener
from coalescence.run.plan import Plan
from coalescence.run.results.logs import RunLogs
from coalescence.run.results.output import OutputFolder
from coalescence.run.summary import Summary
from coalescence.studies.fitted import FILE, POSTERIOR, Fit
from coalescence.studies.fitting.exact import ExactFit, has_likelihood, quantities
from coalescence.studies.fitting.ranges import Range, read_ranges, values_at
from coalescence.studies.fitting.statistics import Statistic, goodness_of, misfit_notes, statistics_of
from coalescence.studies.fitting.trial_journal import has_journals
from coalescence.studies.study import Study, Values, opened_study

FEWEST_RUNS = 20
DRAWS = 200
FEWEST_REPLICATES, MOST_REPLICATES = 10, 30  # of the best model
LIKE_CENSUS = 0.1
BYTES_PER_RUN = 20_000


def fit(
    config: ConfigSource = "config.toml",
    *,
    seed: int | None = None,
    budget: int | None = None,
    threads: int | None = None,
    output: StrPath | None = None,
    reporters: Iterable[ReporterSource] = (),
    overrides: Values | None = None,
    force: bool = False,
    progress: Listener | None = None,
    comm: Any = None,
) -> Fit:
    """Estimate the keys in the config's `fit` table from its `observed` census.

    The output folder gets fit.json, a config with the estimates as best.toml, and simulations of that config.

    Args:
        config: The path of a TOML or RON file, a dict with the same keys, or a `Config`. A dict's maps may be arrays.
        seed: The seed that all the fit's runs follow from.
        budget: The number of runs to learn from, for a model that has no exact likelihood.
        threads: How many threads to use. By default it is one for each core. No result depends on it.
        output: The folder to write to. By default it is one in `results/`.
        reporters: Reporters for the simulations of the best model, as for `simulate`.
        overrides: Values for any of the config's keys, as in `{"sample.fraction": 0.1}`.
        force: Whether to replace what an earlier run wrote. The files that this one reads are never deleted.
        progress: A function that is called with the progress so far, several times a second.
        comm: An mpi4py communicator whose ranks share the work. Under `mpirun` the default is all ranks.

    Returns:
        The estimates with their 90% intervals, how well the best model fits, and any notes of caution.

    Raises:
        InputError: If the config or one of its files is wrong, or if too few runs come near the census's richness.
        ReporterError: If a reporter fails.

    Examples:
        >>> from pathlib import Path
        >>> import coalescence
        >>> _ = Path("census.csv").write_text("species,count\\noak,60\\nash,25\\nelm,9\\nyew,4\\nbox,1\\nfir,1")
        >>> config = {
        ...     "scenario": {"kind": "non-spatial", "area": [100, 100], "deme": 1},
        ...     "observed": {"counts": "census.csv"},
        ...     "fit": {"speciation": [1e-6, 1e-2]},
        ... }
        >>> found = coalescence.fit(config, seed=1)
        >>> round(found.parameters["theta"]["estimate"], 2)
        1.24
    """
    started = time.monotonic()
    overrides = with_shorthands(overrides, seed, None, threads, output)
    if budget is not None and budget < FEWEST_RUNS:
        raise InputError(f"budget: a fit needs at least {FEWEST_RUNS} runs, not {budget}.")
    require_memory((budget or 0) * BYTES_PER_RUN, f"budget: a fit of {budget or 0:,} runs", "Lower --budget.")
    with opened_study("fit", config, overrides, reporters, join_team(comm)) as study:
        ranges = read_ranges(study)
        team = study.team
        study.table.pop("checkpoint", None)
        study.choose_seed()
        plan = study.plan(study.config(values_at(ranges, np.full(len(ranges), 0.5))))
        study.check_keys([plan.config])
        _check(plan)
        folder = OutputFolder(plan.name, {})
        folder.folder = team.lead(lambda: _claim(folder, plan, force=force))
        try:
            found = _estimate(study, ranges, plan, folder, budget, progress)
            team.lead(lambda: _publish(found, folder))
        except BaseException:
            if team.leads and not has_journals(folder):
                folder.abandon()
            raise
        finally:
            folder.release()
    return replace(found, output=folder.folder, seconds=time.monotonic() - started)


def _check(plan: Plan) -> None:
    config = plan.config
    census = plan.model.census
    if not census:
        raise InputError('observed: a fit needs a census. Add:\n[observed]\ncounts = "counts.csv"')
    if len(config.speciation) > 1 or len(config.sample.times) > 1:
        raise InputError("fit: a census has one time and one speciation rate. Give one of each, or fit the rate.")
    if config.algorithm.batch:
        raise InputError("algorithm.batch: a fit cannot run in batches. Remove the key; MPI can share it out.")
    size = next(iter(plan.samples.values())).size
    if abs(size / census.counts.sum() - 1) > LIKE_CENSUS and not has_likelihood(config):
        raise InputError(
            f"fit: the census has {census.counts.sum():,} individuals, and the sample {size:,}.\n"
            "Give sample.plots, which takes its sizes from the census."
        )


def _claim(folder: OutputFolder, plan: Plan, *, force: bool) -> Any:
    if plan.config.output:
        folder.claim(plan.config.output, force=force, ledger=plan.whole_ledger)
    else:
        folder.claim_default()
    folder.mark_disposable()
    return folder.folder


def _estimate(
    study: Study, ranges: list[Range], middle: Plan, folder: OutputFolder, budget: int | None, progress: Listener | None
) -> Fit:
    assert middle.observed
    if has_likelihood(middle.config):
        abundances = np.array(middle.observed["abundances"]["abundances"])
        found, best = study.team.lead(lambda: ExactFit(study, ranges, abundances).run())
        observed = statistics_of({"abundances": middle.observed["abundances"]})
        replicates = FEWEST_REPLICATES
    else:
        from coalescence.studies.fitting.approximate import Trials, fit_approximately

        observed = statistics_of(middle.observed)
        found, best = fit_approximately(Trials(study, ranges, middle, observed, folder), budget, progress)
        replicates = int(np.clip(found.details["budget"] // 12, FEWEST_REPLICATES, MOST_REPLICATES))
    plan = study.plan(study.config({"replicates": replicates} | values_at(ranges, best)))
    summary = _simulate(study, plan, folder)
    if has_likelihood(plan.config):
        simulated = _drawn(plan)
    else:
        simulated = [statistics_of(result.reports) for result in summary.results]
    goodness = goodness_of(observed, simulated)
    if not plan.traits.exact:
        from coalescence.studies.fitting.confirming import confirm

        check, verdict = confirm(study, plan, simulated)
        details = found.details | {"approximate": True, "exact_check": check}
        found = replace(found, details=details, notes=[*found.notes, verdict])
    return replace(found, goodness=goodness, notes=misfit_notes(goodness) + found.notes, best=summary)


def _drawn(plan: Plan) -> list[list[Statistic]]:
    """From the sampling formula itself, which is far quicker than simulating."""
    assert plan.observed
    point: Floats = quantities(plan.config)
    random = np.random.default_rng(0)
    size = plan.observed["individuals"]
    theta, immigrants = map(math.exp, point)
    draws = (draw_abundances(size, theta, immigrants, random) for _ in range(DRAWS))
    return [statistics_of({"abundances": abundance_report(draw)}) for draw in draws]


def _simulate(study: Study, plan: Plan, folder: OutputFolder) -> Summary:
    folder.config = plan.settings
    threads = plan.config.algorithm.threads or study.team.cores
    results = study.run_all(BackwardJobs(plan, folder, RunLogs(plan, None, []), {}), threads, None)
    about = plan.settings, plan.provenance
    return Summary(plan.algorithm, True, results, *about, output=folder.folder, observed=plan.observed)


def _publish(found: Fit, folder: OutputFolder) -> None:
    assert found.best
    folder.path("", FILE).write_text(found.to_json(), "utf-8")
    best = {key: value for key, value in found.best.config.items() if key != "output"}
    folder.path("", "best.toml").write_text(tomli_w.dumps(best), "utf-8")
    if found.posterior is not None:
        columns = [column.tolist() for _, column in found.posterior.items()]
        write_csv(folder.path("", POSTERIOR), found.posterior, zip(*columns, strict=True))
    folder.publish(found.best)
