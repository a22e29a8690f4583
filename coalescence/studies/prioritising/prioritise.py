"""`coalescence.prioritise`."""

import functools
from collections.abc import Callable
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, Literal

import numpy as np

from coalescence.analysis.measures.estimates import rounded
from coalescence.config.load import with_shorthands
from coalescence.config.schema import Config
from coalescence.config.sources import ConfigSource
from coalescence.errors import InputError, note
from coalescence.events.log.manifest import digest_of
from coalescence.files import StrPath
from coalescence.kernels.jit import Flags, Floats
from coalescence.maps.ledger import file_digest
from coalescence.run.jobs.driver import Listener
from coalescence.run.plan import Plan
from coalescence.run.planning.planner import plan_for_censuses
from coalescence.studies.fitting.course import concluded
from coalescence.studies.futures.plan import DEFAULT_REPLICATES
from coalescence.studies.futures.results.comparison import horizon_columns
from coalescence.studies.futures.results.estimates import estimate_of, is_shown
from coalescence.studies.futures.results.words import by_when_text
from coalescence.studies.prioritising.checking import check_plannable, units_and_budgets
from coalescence.studies.prioritising.files import write_plan
from coalescence.studies.prioritising.jobs import horizon_of
from coalescence.studies.prioritising.result import Entry, Priorities, amount_text
from coalescence.studies.prioritising.rules import BEST, rules_of_thumb
from coalescence.studies.prioritising.stages import Stages
from coalescence.studies.prioritising.units import Units
from coalescence.studies.running.combinations import without_shared_keys
from coalescence.studies.running.folder import FolderKind
from coalescence.studies.running.runner import Runner
from coalescence.studies.running.study import Call, Study, Values, opened_study

FOLDER = FolderKind("plan", "prioritise.json")


def prioritise(
    config: ConfigSource = "config.toml",
    *,
    seed: int | None = None,
    replicates: int | None = None,
    threads: int | None = None,
    output: StrPath | Literal[False] | None = None,
    overrides: Values | None = None,
    force: bool = False,
    progress: Listener | None = None,
    executor: Executor | None = None,
    comm: Any = None,
) -> Priorities:
    """Choose the units to protect or restore, by the config's `prioritise` table, so that most species survive.

    One that was stopped carries on when it is called again. So does one that is given more replicates.

    Args:
        config: The path of a TOML file, a dict with the same keys, or a `Config`. A dict's maps may be arrays.
        seed: The seed that the search and the verdict follow from.
        replicates: How many communities, which the search has not seen, the plans are judged on. By default it is 20.
        threads: How many threads to use. By default it is one for each core. No result depends on it.
        output: The folder to write to. By default it is one in `results/`. With False, nothing is written.
        overrides: Values for any of the config's keys, as in `{"prioritise.budget": "10%"}`.
        force: Whether to start afresh in a folder that holds another plan.
        progress: A function that is called with the progress so far, several times a second.
        executor: A `concurrent.futures.Executor` to run the jobs on. Its workers need this package, and the files.
        comm: An mpi4py communicator whose ranks share the work. Under `mpirun` the default is all ranks.

    Returns:
        The best plan for each budget, and how many species it and each rule of thumb leave.

    Raises:
        InputError: If the config or one of its files is wrong, or if a budget is too small.
        Interrupted: After Ctrl-C.

    Examples:
        >>> import coalescence
        >>> habitat = [[30, 30, 0, 0, 2, 2]] * 2
        >>> dispersal = {"kind": "normal", "sigma": 1}
        >>> scenario = {"kind": "spatially-explicit", "habitat": habitat, "boundary": "closed", "dispersal": dispersal}
        >>> table = {"units": 2, "budget": "50%", "horizon": 0}
        >>> config = {"edition": 4, "speciation": 0.1, "scenario": scenario, "prioritise": table}
        >>> coalescence.prioritise(config, seed=1, output=False).chosen[0, 0].tolist()
        [True, True, False, False, False, False]
    """
    overrides = with_shorthands(overrides, seed, replicates, threads, output)
    with opened_study("prioritise", config, overrides, (), Call(force, progress, comm, executor)) as study:
        checked = _checked_config(study)
        with Runner(study, checked, FOLDER) as runner:
            plan, units, budgets = _begun(runner, checked)
            verdict = _Verdict(plan, units, budgets)
            conclude: Callable[[], Priorities] = functools.partial(verdict.reach, Stages(runner, plan, units, budgets))
            return concluded(runner, conclude, Priorities(complete=False), verdict.write)


def _checked_config(study: Study) -> Config:
    """A study's config, without the tables that a plan leaves aside. It refuses one that cannot be planned."""
    study.fixed["replicates"] = study.table.get("replicates", DEFAULT_REPLICATES)
    for key in ("futures", "compare"):
        if study.table.pop(key, None):
            note(f"{key}: `prioritise` plans for today's landscape, and leaves that table aside.")
    config = study.config({})
    study.check_keys([config])
    check_plannable(config)
    if config.algorithm.batch:
        raise InputError("algorithm.batch: each stage of a search needs all of the last. Use threads or ranks instead.")
    return config


def _begun(runner: Runner, config: Config) -> tuple[Plan, Units, list[float]]:
    """Read all the files, and then claim the folder."""
    study = runner.study
    config = config.model_copy(update={"checkpoint": None, "reporters": ()})
    plan = plan_for_censuses(study.request(config), "a plan")
    units, budgets = units_and_budgets(plan)

    def digest() -> str:
        settings = without_shared_keys(config).model_copy(update={"replicates": 1}).plain()
        return digest_of([settings, sorted(map(str, map(file_digest, plan.ledger.files())))])

    seed = runner.begin(digest, config.seed, plan.whole_ledger)
    plan.config = plan.config.model_copy(update={"seed": seed})
    vars(plan).pop("settings", None)  # they were cached without the seed
    return plan, units, budgets


class _Verdict:
    """Runs the stages, sets the best plans against the rules of thumb, and puts the result together."""

    def __init__(self, plan: Plan, units: Units, budgets: list[float]) -> None:
        assert plan.config.prioritise
        self.plan = plan
        self.table = plan.config.prioritise
        self.units = units
        self.budgets = budgets
        self.demes = plan.model.on_grid(plan.model.epochs[0].demes)
        self.best: Flags = np.empty((0, len(units)), bool)

    def reach(self, stages: Stages) -> Priorities:
        """Search for the best plan within each budget, and judge it beside the rules of thumb on fresh replicates."""
        (found, *of_draws), foretold = stages.search(stages.problem())
        self.best = found.plans
        seed = self.plan.config.seed or 0
        named = [
            {BEST: best} | rules_of_thumb(self.units, self.demes, budget, seed, self.table.action)
            for best, budget in zip(found.plans, self.budgets, strict=True)
        ]

        results = stages.judge(np.array([each for plans in named for each in plans.values()]))
        richness_today = results[:, 0]
        unchanged = results[:, 1]
        survivors = results[:, 2:].reshape(len(results), len(named), -1)  # [replicate, budget, plan]
        entries = []
        for number, plans in enumerate(named):
            entries += self._entries(self.budgets[number], plans, survivors[:, number], unchanged)
        under_best = survivors[:, :, 0].mean(axis=0)
        errors = np.array(foretold) / np.maximum(under_best, 1e-9) - 1  # of the search's own forecasts

        frequency = None
        if of_draws:
            frequency = np.mean([[self.units.cells_of(plan) for plan in each.plans] for each in of_draws], axis=0)
        return Priorities(
            entries,
            self.plan.notes + self._notes(entries),
            self._details(richness_today, errors, stages.draws * stages.each),
            chosen=np.array([self.units.cells_of(plan) for plan in found.plans]),
            worth=self._worth_by_cell(found.worths),
            frequency=frequency,
        )

    def _entries(self, budget: float, plans: dict[str, Flags], survivors: Floats, unchanged: Floats) -> list[Entry]:
        """An entry for each plan within one budget. `survivors` is [replicate, plan], with the best plan first."""
        entries = []
        for column, (name, is_chosen) in enumerate(plans.items()):
            differs = not np.array_equal(is_chosen, plans[BEST])
            entries.append(
                {
                    "plan": name,
                    "budget": rounded(budget),
                    "cost": rounded(self.units.costs[is_chosen].sum()),
                    "units": int(is_chosen.sum()),
                    "survivors": estimate_of(survivors[:, column]),
                    "behind": estimate_of(survivors[:, 0] - survivors[:, column], may_differ=differs),
                    "saved": estimate_of(survivors[:, column] - unchanged),
                }
            )
        return entries

    def _notes(self, entries: list[Entry]) -> list[str]:
        """A note on each budget at which a rule of thumb does as well as the best plan, or better."""
        notes = []
        for budget in dict.fromkeys(entry["budget"] for entry in entries):
            others = [entry for entry in entries if entry["budget"] == budget and entry["plan"] != BEST]
            within = f"Within {amount_text(budget, self.units.cost_unit)}"
            better = [entry["plan"] for entry in others if is_shown(entry["behind"]) and entry["behind"]["mean"] < 0]
            as_good = [entry["plan"] for entry in others if not is_shown(entry["behind"])]
            if better:
                notes.append(f"{within}, a rule of thumb does better than the search's plan: {', '.join(better)}.")
            elif as_good:
                notes.append(
                    f"{within}, these rules of thumb do as well as the best plan, as far as "
                    f"{self.plan.config.replicates:,} replicates can tell: {', '.join(as_good)}."
                )
        return notes

    def _details(self, richness: Floats, errors: Floats, communities: int) -> dict[str, Any]:
        """The rest of summary.json. `errors` are those of the stand-in's forecasts, by budget."""
        plan = self.plan
        when = horizon_columns(horizon_of(plan.config), plan.settings)
        return {
            "action": self.table.action,
            **when,
            "when": by_when_text(when).replace("within", "after"),
            "today": estimate_of(richness),
            "units": len(self.units),
            "cost_unit": self.units.cost_unit,
            "stand_in": {"communities": communities, "errors": np.round(errors, 3).tolist()},
            "algorithm": plan.algorithm,
            **({} if plan.traits.exact else {"approximate": True}),
            "config": plan.settings,
            "provenance": plan.provenance,
        }

    def _worth_by_cell(self, worths: Floats) -> Floats:
        """Each unit's worth, shared among its cells by the individuals that are at stake there."""
        maps = self.plan.model.maps
        assert maps
        if self.table.action == "protect":
            at_stake = self.demes * self.units.threat
        else:
            at_stake = np.maximum((self.table.cover or 1.0) * maps.scale.full_deme - self.demes, 0.0)
        each = worths / np.maximum(self.units.totals(at_stake), 1e-300)
        by_cell = np.append(each, 0.0)[self.units.labels]  # a cell in no unit has the label −1
        return np.asarray(by_cell * at_stake)

    def write(self, found: Priorities, folder: Path) -> None:
        write_plan(self.plan, self.units, self.best, found, folder)
