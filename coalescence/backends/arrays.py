"""Which batch a task of a scheduler's array job is."""

import contextlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from coalescence.errors import InputError
from coalescence.events.log.manifest import batches_in, is_finished

RECORD = "array.json"  # the indices of the whole array, for when only some tasks are submitted again
_INDICES = ("SLURM_ARRAY_TASK_ID", "SGE_TASK_ID", "LSB_JOBINDEX", "PBS_ARRAY_INDEX", "PBS_ARRAYID")


class ArrayTask(NamedTuple):
    """One task of an array job, as the scheduler's environment variables describe it."""

    variable: str
    number: int
    numbers: range | None  # of the array, if the scheduler gives them and they are evenly spaced
    problem: str = ""  # or else why not


def _task(variables: Mapping[str, str]) -> ArrayTask:
    """Read the task from the variables of Slurm, Grid Engine, LSF or PBS."""

    def whole(name: str) -> int | None:
        value = variables.get(name, "")
        return int(value) if value.isdecimal() else None

    present = [name for name in _INDICES if whole(name) is not None]
    if whole("LSB_JOBINDEX") == 0:  # LSF's indices start at 1, so that is no task
        present.remove("LSB_JOBINDEX")
    if not present:
        raise InputError(
            'algorithm.batch: "auto" needs an array job, and this is not one.\n'
            "Submit it as an array, or give the batch yourself, as in --batch 0/8."
        )
    name = present[0]
    index = int(variables[name])
    count = None
    if name == "SLURM_ARRAY_TASK_ID":
        first, last, step, count = (whole(f"SLURM_ARRAY_TASK_{end}") for end in ("MIN", "MAX", "STEP", "COUNT"))
    elif name == "SGE_TASK_ID":
        first, last, step = (whole(f"SGE_TASK_{end}") for end in ("FIRST", "LAST", "STEPSIZE"))
    elif name == "LSB_JOBINDEX":
        first = 1  # LSF does not say where an array starts
        last = whole("LSB_JOBINDEX_END")
        step = whole("LSB_JOBINDEX_STEP")
    else:
        return ArrayTask(name, index, None, "PBS does not tell a job the size of its array")
    if first is None or last is None:
        return ArrayTask(name, index, None, "the scheduler does not give the size of this array")
    numbers = range(first, last + 1, step or 1)
    if index not in numbers or count not in (None, len(numbers)):
        return ArrayTask(name, index, None, "the array's indices are not evenly spaced")
    return ArrayTask(name, index, numbers)


def _recorded(folder: Path) -> range | None:
    """The task numbers that an earlier task noted in the folder, if they fit the batches that it holds."""
    with contextlib.suppress(OSError, ValueError, TypeError):
        numbers = range(*json.loads((folder / RECORD).read_bytes()))
        return numbers if batches_in(folder) in (None, len(numbers)) else None
    return None


def record_array(folder: Path, batch: str, variables: Mapping[str, str] = os.environ) -> None:
    """Note an array job's task numbers, if this is a task of the whole array and the folder knows of none yet."""
    with contextlib.suppress(InputError, OSError):
        _, number, numbers, _ = _task(variables)
        is_of_whole_array = numbers and batch == f"{numbers.index(number)}/{len(numbers)}"
        if numbers and is_of_whole_array and not _recorded(folder):
            folder.mkdir(parents=True, exist_ok=True)
            (folder / RECORD).write_text(json.dumps([numbers.start, numbers.stop, numbers.step]))


def _unfinished(folder: Path, task: ArrayTask, parts: int) -> str:
    """This task's batch, for a log that does not say whether its array counted from 0 or from 1.

    It is whichever of the two possible batches is not finished yet.
    """
    possible = [part for part in (task.number, task.number - 1) if 0 <= part < parts]
    open_parts = [part for part in possible if not is_finished(folder, part)]
    if len(open_parts) != 1:
        raise InputError(
            f"algorithm.batch: {folder} holds {parts} batches, and it is not clear which task {task.number} is.\n"
            f"Give the batch yourself, counting from 0: --batch ${task.variable}/{parts}, "
            f"or $(({task.variable} - 1))/{parts}."
        )
    return f"{open_parts[0]}/{parts}"


def scheduled_batch(variables: Mapping[str, str] = os.environ, folder: Path | None = None, batch: str = "auto") -> str:
    """The batch as "I/N", where it may be "auto" or "auto/N". The folder has what earlier tasks have written."""
    if not batch.startswith("auto"):
        return batch
    task = _task(variables)
    earlier = _recorded(folder) if folder else None
    if parts := int(batch.partition("/")[2] or 0):
        return f"{task.number % parts}/{parts}"  # so that the array may count from 0 or from 1
    # Some tasks of an earlier array have been submitted again, and keep their batches.
    if earlier and task.number in earlier:
        reaches_further = task.numbers and task.numbers[-1] > earlier[-1]
        if not reaches_further:
            return f"{earlier.index(task.number)}/{len(earlier)}"
    # The same, in a log that has no record of its array: this array is smaller than the log's number of batches.
    logged = batches_in(folder) if folder and not earlier else None
    if folder and logged and len(task.numbers or ()) < logged:
        return _unfinished(folder, task, logged)
    if not task.numbers:
        raise InputError(
            f"algorithm.batch: {task.problem}.\nFor an array of N tasks from 0 or from 1, give --batch auto/N. "
            f"Or give the batch yourself, counting from 0: --batch ${task.variable}/N."
        )
    return f"{task.numbers.index(task.number)}/{len(task.numbers)}"
