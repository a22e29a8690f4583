"""`coalescence.predict`: the species of land that nobody has counted, from a census of plots."""

import functools
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from coalescence.config.load import value_at, with_shorthands
from coalescence.config.ranges import Range
from coalescence.config.sources import ConfigSource
from coalescence.config.units import SQUARE_METRES
from coalescence.config.usage import is_among
from coalescence.errors import InputError
from coalescence.files import StrPath, write_rows
from coalescence.frozen.predicting import RATES, RUNS, WIDE_BAND, WORK
from coalescence.run.jobs.driver import Listener
from coalescence.run.plan import Plan
from coalescence.run.results.output import FIT_RUNS, JOURNALS, remove
from coalescence.studies.fitting.bank import Bank
from coalescence.studies.fitting.course import begun_in_the_middle, check_budget, concluded
from coalescence.studies.fitting.statistics import statistics_of
from coalescence.studies.fitting.trials import Band
from coalescence.studies.predicting.checking import read_targets
from coalescence.studies.predicting.concluding import Conclusion
from coalescence.studies.predicting.result import Prediction, flat_prediction
from coalescence.studies.predicting.survey import JointSample, PredictionSurvey, parts_of_census
from coalescence.studies.predicting.targets import Target, TargetReader
from coalescence.studies.running.folder import FolderKind, write_summary
from coalescence.studies.running.runner import Runner
from coalescence.studies.running.study import Call, Study, Values, opened_study

FOLDER = FolderKind("prediction", f"{JOURNALS}/prediction.json", is_disposable=True)
PREDICTIONS = "predictions.csv"
CURVE = "species-area.csv"
UNFINISHED = Prediction(complete=False)
# These move the places that the targets are made of.
_ONE_FOR_ALL = (
    "sample",
    "scenario.density",
    "scenario.deme",
    "scenario.grid",
    "scenario.habitat",
    "scenario.local_deme",
)


def predict(
    config: ConfigSource = "config.toml",
    *,
    seed: int | None = None,
    budget: int | None = None,
    threads: int | None = None,
    output: StrPath | Literal[False] | None = None,
    batch: str | None = None,
    overrides: Values | None = None,
    force: bool = False,
    progress: Listener | None = None,
    executor: Executor | None = None,
    comm: Any = None,
) -> Prediction:
    """Predict the species of the plots, region or areas in the config's `predict` table, from its `observed` census.

    It runs models from all over the ranges in the `fit` table. They are run by the approximate multiscale algorithm,
    unless the config names another.

    Args:
        config: The path of a TOML file, a dict with the same keys, or a `Config`. A dict's maps may be arrays.
        seed: The seed that all the runs follow from.
        budget: The number of runs to learn from.
        threads: How many threads to use. By default it is one for each core. No result depends on it.
        output: The folder to write to. By default it is one in `results/`. With False, nothing is written.
        batch: The share of the runs that this process makes, such as "3/16". The last batch to end writes the result.
        overrides: Values for any of the config's keys, as in `{"predict.areas": ["10 km2"]}`.
        force: Whether to replace what an earlier run wrote. The files that this one reads are never deleted.
        progress: A function that is called with the progress so far, several times a second.
        executor: A `concurrent.futures.Executor` to run the jobs on. Its workers need this package, and the files.
        comm: An mpi4py communicator whose ranks share the work. Under `mpirun` the default is all ranks.

    Returns:
        Each target's richness with its 90% interval, a check of the method on the census, and any notes of caution.

    Raises:
        InputError: If the config or one of its files is wrong, or if too few runs come near the census's richness.
        Interrupted: After Ctrl-C.

    Examples:
        >>> from pathlib import Path
        >>> import coalescence
        >>> _ = Path("plots.csv").write_text("name,x,y\\na,0,0\\nb,60,0\\nc,0,60")
        >>> _ = Path("census.csv").write_text("plot,oak,ash,elm,yew,box\\na,20,9,1,0,0\\nb,15,12,0,3,0\\nc,25,2,2,0,1")
        >>> config = {
        ...     "edition": 4,
        ...     "scenario": {"kind": "almost-infinite", "density": "400 / ha", "dispersal": {"kind": "normal"}},
        ...     "sample": {"plots": "plots.csv"},
        ...     "observed": {"counts": "census.csv"},
        ...     "fit": {"speciation": [1e-8, 1e-2], "scenario.dispersal.sigma": ["5 m", "50 m"]},
        ...     "predict": {"areas": ["2 ha"]},
        ... }
        >>> richness = coalescence.predict(config, seed=1, budget=100, output=False).predictions[0]["richness"]
        >>> 5 <= richness.low < richness.estimate < richness.high
        True
    """
    overrides = with_shorthands(overrides, seed=seed, threads=threads, output=output, batch=batch)
    check_budget(budget)
    with opened_study("predict", config, overrides, (), Call(force, progress, comm, executor)) as study:
        _prefer_multiscale(study)
        targets = _Targets()
        with begun_in_the_middle(study, FOLDER, targets.read) as (runner, ranges, middle):
            conclude = functools.partial(_predict, runner, ranges, middle, targets, budget and int(budget))
            return concluded(runner, conclude, UNFINISHED, _write)


def _prefer_multiscale(study: Study) -> None:
    """Choose multiscale unless the config names an algorithm, and refuse ranges that would move the targets.

    Hundreds of exact runs at low rates would take hours, and multiscale's error is far below a prediction's.
    """
    has_kernel = value_at(study.table, "scenario.dispersal.kind") not in (None, "matrix")
    if has_kernel and value_at(study.table, "algorithm.kind") is None:
        study.fixed["algorithm.kind"] = "multiscale"
    for key in study.lists:
        if is_among(key, _ONE_FOR_ALL):
            raise InputError(f"fit: {key} must be the same in all the runs of a prediction. Give it one value.")


class _Targets:
    """A prediction's targets. They are read before its folder is claimed, so that a fault in them costs nothing."""

    reader: TargetReader
    all: list[Target]

    def read(self, plan: Plan) -> None:
        self.reader, self.all = read_targets(plan)
        self.provenance = plan.provenance


def _predict(runner: Runner, ranges: list[Range], middle: Plan, targets: _Targets, budget: int | None) -> Prediction:
    """Fill a bank of runs, and conclude from those that came near the census."""
    assert middle.observed
    assert middle.model.census
    assert middle.config.predict
    counts = middle.model.census.counts
    richness = middle.observed["richness"]
    placed = targets.reader.placed
    near = Band.around(richness)
    survey = PredictionSurvey(
        Band(min(richness / WIDE_BAND, near.low), max(richness * WIDE_BAND, near.high)),
        statistics_of,
        screens=True,
        screened_rates=RATES,
        screened_runs=RUNS,
        work=WORK,
        richness=richness,
        parts=parts_of_census(len(counts)),
        census=JointSample.of(placed, []),
        joint=JointSample.of(placed, targets.all),
    )
    bank = Bank(runner, ranges, middle, survey)
    if not bank.fill(budget):
        return UNFINISHED
    found = Conclusion(bank, survey, counts, targets.reader.census).prediction(targets.all)

    ground = targets.reader.ground_of(targets.reader.census)
    found.census["hectares"] = ground and round(ground / SQUARE_METRES["ha"], 4)
    asked = middle.config.predict.model_dump(mode="json", exclude_none=True)
    config = middle.settings | {"fit": runner.study.lists, "predict": asked}
    details = {"algorithm": middle.algorithm, "seed": bank.seed, "budget": bank.runs}
    details |= {} if middle.traits.exact else {"approximate": True}
    return replace(found, details=details | {"config": config, "provenance": targets.provenance})


def _write(found: Prediction, folder: Path) -> None:
    assert found.output
    write_rows(folder / PREDICTIONS, found.rows())
    points = sorted([*found.curve, *found.predictions], key=lambda entry: entry["individuals"])
    write_rows(folder / CURVE, list(map(flat_prediction, points)))
    write_summary(found, folder)
    remove(found.output / FIT_RUNS)
