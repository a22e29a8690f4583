"""`coalescence.fit`: the parameters under which a model comes closest to a census."""

import functools
import math
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import tomli_w

from coalescence.config.fit_folder import FILE, POSTERIOR
from coalescence.config.load import with_shorthands
from coalescence.config.ranges import Range
from coalescence.config.sources import ConfigSource
from coalescence.errors import warn
from coalescence.files import StrPath, write_csv
from coalescence.frozen.fitting import ROBUST_GROUPS, is_calibration
from coalescence.kernels.jit import Floats
from coalescence.reporters.loading import ReporterSource
from coalescence.run.jobs.driver import Listener
from coalescence.run.plan import Plan
from coalescence.run.results.csv_tables import write_tables
from coalescence.run.results.output import FIT_RUNS, JOURNALS, STAGING, remove
from coalescence.studies.fitting.best import with_best_model
from coalescence.studies.fitting.course import begun_in_the_middle, check_budget, concluded
from coalescence.studies.fitting.evidence import check_evidence, evidence_for
from coalescence.studies.fitting.exact import ExactFit, has_likelihood
from coalescence.studies.fitting.ranges import values_at
from coalescence.studies.fitting.result import Fit
from coalescence.studies.fitting.statistics import chosen_groups, statistics_of
from coalescence.studies.running.folder import FolderKind, RunFolder, write_summary
from coalescence.studies.running.runner import Runner
from coalescence.studies.running.study import Call, Values, opened_study

FOLDER = FolderKind("fit", f"{JOURNALS}/fit.json", is_disposable=True)
UNFINISHED = Fit("", {}, [], complete=False)

FELL_BACK = (
    "No values matched all the statistics, so the fit goes by the richness and by the species in just one plot. "
    "--statistics chooses others."
)

Statistics = str | Sequence[str] | None


def fit(
    config: ConfigSource = "config.toml",
    *,
    seed: int | None = None,
    budget: int | None = None,
    statistics: Statistics = None,
    threads: int | None = None,
    output: StrPath | Literal[False] | None = None,
    batch: str | None = None,
    reporters: Iterable[ReporterSource] = (),
    overrides: Values | None = None,
    force: bool = False,
    progress: Listener | None = None,
    executor: Executor | None = None,
    comm: Any = None,
) -> Fit:
    """Estimate the keys in the config's `fit` table from its `observed` census, or just from a richness.

    The output folder gets fit.json, a config with the estimates as best.toml, and simulations of that config. A fit
    that was stopped carries on when it is called again.

    Args:
        config: The path of a TOML or RON file, a dict with the same keys, or a `Config`. A dict's maps may be arrays.
        seed: The seed that all the fit's runs follow from.
        budget: The number of runs to learn from, for a model that has no exact likelihood.
        statistics: The groups of statistics to go by, such as ["richness", "uniques"]. By default it is all of them,
            or just those two if the model cannot match them all.
        threads: How many threads to use. By default it is one for each core. No result depends on it.
        output: The folder to write to. By default it is one in `results/`. With False, nothing is written.
        batch: The share of the runs that this process makes, such as "3/16". The last batch to end writes the fit.
        reporters: Reporters for the simulations of the best model, as for `simulate`.
        overrides: Values for any of the config's keys, as in `{"sample.fraction": 0.1}`.
        force: Whether to replace what an earlier run wrote. The files that this one reads are never deleted.
        progress: A function that is called with the progress so far, several times a second.
        executor: A `concurrent.futures.Executor` to run the jobs on. Its workers need this package, and the files.
        comm: An mpi4py communicator whose ranks share the work. Under `mpirun` the default is all ranks.

    Returns:
        The estimates with their 90% intervals, how well the best model fits, and any notes of caution.

    Raises:
        InputError: If the config or one of its files is wrong, or if too few runs come near the census's richness.
        ReporterError: If a reporter fails.
        Interrupted: After Ctrl-C.

    Examples:
        >>> from pathlib import Path
        >>> import coalescence
        >>> _ = Path("census.csv").write_text("species,count\\noak,60\\nash,25\\nelm,9\\nyew,4\\nbox,1\\nfir,1")
        >>> config = {
        ...     "edition": 4,
        ...     "scenario": {"kind": "non-spatial", "area": [100, 100], "deme": 1},
        ...     "observed": {"counts": "census.csv"},
        ...     "fit": {"speciation": [1e-6, 1e-2]},
        ... }
        >>> found = coalescence.fit(config, seed=1)
        >>> round(found.parameters["theta"].estimate, 2)
        1.24
    """
    overrides = with_shorthands(overrides, seed=seed, threads=threads, output=output, batch=batch)
    check_budget(budget)
    with (
        opened_study("fit", config, overrides, reporters, Call(force, progress, comm, executor)) as study,
        begun_in_the_middle(study, FOLDER, _check) as (runner, ranges, middle),
    ):
        conclude = functools.partial(_estimate, runner, ranges, middle, budget and int(budget), statistics)
        return concluded(runner, conclude, UNFINISHED, _write)


def _estimate(runner: Runner, ranges: list[Range], middle: Plan, budget: int | None, statistics: Statistics) -> Fit:
    """Fit by whichever method suits: the exact likelihood, a calibration of one key, or a bank of runs."""
    config = middle.config
    evidence = evidence_for(middle)
    # The other methods are imported only when they are needed, since that takes a second.
    if has_likelihood(config):
        assert middle.observed
        if statistics:
            warn("--statistics: it has no effect, since this model is fitted by its exact likelihood.")
        if not runner.concludes("likelihood"):  # there are no runs to share out
            return UNFINISHED
        abundances = np.array(middle.observed["abundances"]["abundances"])
        found, best = runner.team.lead(lambda: ExactFit(runner.study, ranges, abundances).run())
        evidence = evidence._replace(observed=statistics_of({"abundances": middle.observed["abundances"]}))
    elif is_calibration(len(ranges), has_census=config.has_census):
        from coalescence.studies.fitting.calibrating import Calibration

        if chosen_groups(statistics or "richness", evidence.observed) != ["richness"]:
            warn("--statistics: it has no effect, since the richness alone settles one key.")
        if not runner.concludes("calibration"):  # each run hangs on those before
            return UNFINISHED
        found, best = Calibration(runner, ranges[0], config.seed or 0, evidence).fit(budget)
    else:
        return _estimate_from_bank(runner, ranges, middle, budget, statistics)
    return with_best_model(found, runner, values_at(ranges, best), evidence)


def _estimate_from_bank(
    runner: Runner, ranges: list[Range], middle: Plan, budget: int | None, statistics: Statistics
) -> Fit:
    """Fit by simulation. If no values match all the statistics, it falls back on the robust ones."""
    from coalescence.studies.fitting.approximate import fit_approximately, fit_by_emulator
    from coalescence.studies.fitting.bank import Bank, Survey

    evidence = evidence_for(middle)
    groups = chosen_groups(statistics, evidence.observed)
    screens = middle.traits.coarsens and evidence.band.high < math.inf
    bank = Bank(runner, ranges, middle, Survey(evidence.band, evidence.measure, screens))
    if not bank.fill(budget):
        return UNFINISHED

    def checked(found: Fit, best: Floats) -> Fit:
        return with_best_model(found, runner, values_at(ranges, best), evidence)

    if middle.config.edition < 4 and middle.config.has_census and not statistics:
        return checked(*fit_approximately(bank, evidence.observed))
    found = checked(*fit_by_emulator(bank, evidence.observed, groups))
    if statistics or found.goodness["fits"] or not set(ROBUST_GROUPS) <= set(groups):
        return found
    found = checked(*fit_by_emulator(bank, evidence.observed, list(ROBUST_GROUPS)))
    return replace(found, notes=[*found.notes, FELL_BACK])


def _check(plan: Plan) -> None:
    check_evidence(plan, by_likelihood=has_likelihood(plan.config))


def _write(found: Fit, folder: Path) -> None:
    """Write a fit's folder: fit.json, best.toml, the posterior, and the best model's tables."""
    assert found.best
    assert found.output
    (folder / FILE).write_text(found.to_json(), "utf-8")
    best = {key: value for key, value in found.best.config.items() if key != "output"}
    (folder / "best.toml").write_text(tomli_w.dumps(best), "utf-8")
    if found.posterior is not None:
        columns = [column.tolist() for _, column in found.posterior.items()]
        write_csv(folder / POSTERIOR, found.posterior, zip(*columns, strict=True))
    write_tables(found.best, functools.partial(RunFolder(folder, {}).path, ""))
    write_summary(found.best, folder)
    for left_by_an_attempt in (FIT_RUNS, STAGING):
        remove(found.output / left_by_an_attempt)
