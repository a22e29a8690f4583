"""`coalescence.check`: reading a config and planning its run, without running it."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

from coalescence.backends.team import Team
from coalescence.checking.forecasts import study_seconds
from coalescence.checking.slow_paths import slow_paths
from coalescence.checking.words import text_of
from coalescence.config.load import with_shorthands
from coalescence.config.schema import AlgorithmConfig
from coalescence.config.sources import ConfigSource, is_ron, naming_config
from coalescence.config.usage import warn_of_unread
from coalescence.errors import InputError, note, tell, warn
from coalescence.files import StrPath
from coalescence.findings import Immediate
from coalescence.reporters.loading import ReporterSource
from coalescence.run.check import facts_of, speed_hints
from coalescence.run.memory import check_memory
from coalescence.run.plan import Plan
from coalescence.run.planning.planner import Request, plan_for, read_request
from coalescence.studies.futures.checking import comparison_facts, with_comparison_defaults
from coalescence.studies.futures.command import check_fits_memory
from coalescence.studies.futures.plan import ComparePlan, compare_plan_for
from coalescence.studies.genetics.checking import genetics_facts, with_genetics_defaults
from coalescence.studies.genetics.plan import genetics_plan_for
from coalescence.studies.predicting.checking import target_facts
from coalescence.studies.prioritising.checking import priority_facts
from coalescence.studies.running.study import Values, with_first_values


@dataclass(frozen=True)
class Checked(Immediate):
    """A config as it was understood. Printing it gives the lines of `coalescence check`.

    Attributes:
        facts: Such as its `population`, its `algorithm`, and the `memory_bytes` and `seconds` that a run would take.
    """

    facts: dict[str, Any]
    text: str = field(repr=False)
    plan: Plan = field(repr=False, compare=False)

    def __str__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.text)}</pre>"

    def rows(self) -> list[dict[str, Any]]:
        """One row, with the facts that are single numbers or words."""
        return [{name: fact for name, fact in self.facts.items() if isinstance(fact, int | float | str)}]

    def to_dict(self) -> dict[str, Any]:
        """The facts, and the measures of the `landscape` if it has a map."""
        if not self.plan.model.maps:
            return dict(self.facts)
        from coalescence.analysis.measures.landscape import described

        return self.facts | {"landscape": described(self.plan.model).to_dict()}


class _Planned(NamedTuple):
    """A config, as the command that it is written for would plan it."""

    plan: Plan
    facts: dict[str, Any]
    hints: Iterable[str]
    check_memory: Callable[[], object]
    compared: ComparePlan | None = None


def check(
    config: ConfigSource = "config.toml",
    *,
    seed: int | None = None,
    replicates: int | None = None,
    threads: int | None = None,
    reporters: Iterable[ReporterSource] = (),
    overrides: Values | None = None,
    plot: StrPath | None = None,
) -> Checked:
    """Read a config and all its files, and show the model as it was understood, without running it.

    Args:
        config: The path of a TOML or RON file, a dict with the same keys, or a `Config`. A dict's maps may be arrays.
        seed: The seed, as for `simulate`.
        replicates: The number of replicates to estimate the run time for.
        threads: The number of threads to estimate the run time for.
        reporters: Reporters to add to the config's, since they bear on the algorithm and the memory.
        overrides: Values for any of the config's keys, as in `{"sample.fraction": 0.1}`.
        plot: A file to draw the maps in, such as "inputs.png".

    Returns:
        The model's size, its algorithm, and the memory and the time that a run would take.

    Raises:
        InputError: If the config or one of its files is wrong. The message names the key and the remedy.

    Examples:
        >>> import coalescence
        >>> scenario = {"kind": "non-spatial", "area": [10, 10], "deme": 10}
        >>> coalescence.check({"edition": 4, "speciation": 0.01, "scenario": scenario}).facts["population"]
        1000
    """
    given = with_shorthands(overrides, seed, replicates, threads)
    completed = given if is_ron(config) else _as_one_run(config, given)
    request = read_request(config, completed, reporters, Team())
    with naming_config(config):
        warn_of_unread("check", completed, request.config)
        planned = _planned(request)
        plan = planned.plan
        facts = planned.facts | _table_facts(plan)
        memory_checks = [planned.check_memory, *_forward_checks(plan)]
    if plot:
        plan.whole_ledger.protect(Path(plot), "--plot")
    if studies := study_seconds(plan, config, given):
        facts["study_seconds"] = studies
    for hint in (*planned.hints, *slow_paths()):
        note(hint)
    if plot:
        from coalescence.figures.inputs import draw_inputs

        tell(f"The maps are drawn in {draw_inputs(plan, planned.compared, Path(plot))}")
    try:
        for check_fits in memory_checks:
            check_fits()
    except InputError as error:  # the run may be meant for a larger machine
        warn(str(error))
    return Checked(facts, text_of(plan, facts), plan)


def _as_one_run(config: ConfigSource, overrides: Values) -> dict[str, Any]:
    """The overrides, with whatever a study would add to them for its first run."""
    overrides = with_genetics_defaults(config, with_comparison_defaults(config, overrides))
    overrides, varied = with_first_values(config, overrides)
    if varied:
        note(f"this is the run with the first value of each of: {', '.join(varied)}.")
    return overrides


def _planned(request: Request) -> _Planned:
    """Plan a config as `genetics`, `compare` or `simulate` would, whichever it has tables for."""
    if request.config.genetics:
        genetics = genetics_plan_for(request)
        facts = facts_of(genetics.plan) | genetics_facts(genetics)
        return _Planned(genetics.plan, facts, genetics.hints(), genetics.check_memory)
    if request.config.futures or request.config.compare:
        compared = compare_plan_for(request)
        facts = facts_of(compared.plan)
        facts |= comparison_facts(compared, facts)
        check_fits = functools.partial(check_fits_memory, compared)
        return _Planned(compared.plan, facts, speed_hints(compared.plan), check_fits, compared)
    plan = plan_for(request)
    return _Planned(plan, facts_of(plan), speed_hints(plan), functools.partial(check_memory, plan))


def _table_facts(plan: Plan) -> dict[str, Any]:
    """Read the files of the `predict` and `prioritise` tables, if there are any, and say what they hold."""
    facts: dict[str, Any] = {}
    if plan.config.predict:
        facts["predict"] = target_facts(plan)
    if plan.config.prioritise:
        facts["prioritise"] = priority_facts(plan)
    return facts


def _forward_checks(plan: Plan) -> list[Callable[[], object]]:
    """Read the files of a `forward` table, if there is one. Returns the check of that command's memory."""
    if not plan.config.forward:
        return []
    from coalescence.forward.neutral.plan import checked_memory, checked_table, read_forward_files

    table = checked_table(plan.config.model_copy(update={"algorithm": AlgorithmConfig()}))
    plan.model, _ = read_forward_files(plan.model, table)
    return [functools.partial(checked_memory, plan, table, plan.model.future, plan.sharing.team)]
