"""The course of a study of ranges, such as a fit or a prediction: how it begins, and how it ends."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from coalescence.config.load import value_at
from coalescence.config.ranges import Range
from coalescence.config.uncertain import assumptions_in, middle_of
from coalescence.errors import InputError, note, values_text
from coalescence.events.log.manifest import digest_of
from coalescence.resources import require_memory
from coalescence.run.plan import Plan
from coalescence.run.summary import Interrupted
from coalescence.studies.fitting.ranges import read_ranges, values_at
from coalescence.studies.running.combinations import without_shared_keys
from coalescence.studies.running.folder import FolderKind
from coalescence.studies.running.journals import Answer, Combined
from coalescence.studies.running.runner import Runner, Stopped
from coalescence.studies.running.study import Study

FEWEST_RUNS = 20
BYTES_PER_RUN = 20_000


def check_budget(budget: int | None) -> None:
    if budget is None:
        return
    if budget < FEWEST_RUNS:
        raise InputError(f"budget: a fit needs at least {FEWEST_RUNS} runs, not {budget}.")
    require_memory(budget * BYTES_PER_RUN, f"budget: a fit of {budget:,} runs", "Lower --budget.")


def _leave_draws_aside(study: Study) -> None:
    """Take `parameters` and `[uncertain]` out of a study.

    They are not refused, since one config may serve both a fit and the runs after it.
    """
    table = study.table
    if table.pop("parameters", None):
        note(f"parameters: `{study.command}` finds values of its own, and leaves those aside.")
    if table.get("uncertain"):
        try:
            assumptions = assumptions_in(table.pop("uncertain"))
        except ValueError as error:
            raise InputError(f"uncertain: {error}") from None
        missing = {key: middle_of(key, each) for key, each in assumptions.items() if value_at(table, key) is None}
        study.fixed |= missing
        used = {key: value_at(table, key) for key in assumptions if key not in study.lists} | missing
        note(f"uncertain: `{study.command}` leaves that table aside, and takes {values_text(used)}.")


@contextlib.contextmanager
def begun_in_the_middle(
    study: Study, kind: FolderKind, check: Callable[[Plan], None]
) -> Iterator[tuple[Runner, list[Range], Plan]]:
    """Begin a study of ranges. Yields its runner, the ranges, and the plan of a run in the middle of them all."""
    _leave_draws_aside(study)
    ranges = read_ranges(study)
    middle_values = values_at(ranges, np.full(len(ranges), 0.5))
    config = study.config(middle_values)
    study.check_keys([config])
    with Runner(study, config, kind) as runner:
        # The runner alone reads these, since every run is whole.
        study.table = {key: value for key, value in study.table.items() if key != "checkpoint"}
        if config.algorithm.batch:
            study.fixed["algorithm.batch"] = None
        middle = study.plan(study.config(middle_values))
        check(middle)
        # The folder may be carried on in by any study that has the same model, ranges, maps, census and targets.
        model = without_shared_keys(config).model_copy(update={"seed": None, "reporters": ()}).plain()
        targets = config.predict and config.predict.model_dump(mode="json")
        predicted = targets if study.command == "predict" else False
        identity = [model, study.lists, middle.model.checksums, middle.observed, predicted]
        seed = runner.begin(lambda: digest_of(identity), config.seed, middle.whole_ledger)
        study.fixed["seed"] = seed
        yield runner, ranges, study.plan(study.config(middle_values))


def concluded(
    runner: Runner, conclude: Callable[[], Answer], unfinished: Answer, write: Callable[[Answer, Path], None]
) -> Answer:
    """Make the runs, and publish the answer. If it is told to stop first, the answer is the `unfinished` one."""
    folder = runner.journal.output
    try:
        with runner.alarm.listening():
            found = conclude()
    except Stopped:
        found = replace(unfinished, checkpoint=folder)  # type: ignore[type-var]
    found = replace(found, output=folder, seconds=runner.seconds)  # type: ignore[type-var]
    if found.complete:
        runner.publish(lambda entries: Combined(found, True, functools.partial(write, found)))
    elif runner.was_interrupted():
        raise Interrupted(found)
    return found
