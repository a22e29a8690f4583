"""Running jobs on a `concurrent.futures.Executor`, whose workers may be other processes or other machines."""

import itertools
import tempfile
import threading
from collections.abc import Callable, Generator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from pathlib import Path
from typing import Any, NamedTuple

from coalescence.backends.threads import Threads
from coalescence.errors import InputError, Message, holding_back
from coalescence.maps.ledger import file_digest
from coalescence.maps.read_once import reading_once
from coalescence.run.jobs.driver import PROGRESS_EVERY, run_to_end
from coalescence.studies.running.jobs import Job, JobResult, Preparer
from coalescence.version import VERSION

MOST_SUBMITTED = 2000  # jobs at a time, which is more than most executors have workers

# Of a worker, for the next job of the same run.
_PREPARER = Preparer()
_PREPARING = threading.Lock()


class Errand(NamedTuple):
    """A job, and what its worker must share with the process that sends it."""

    job: Job
    threads: int
    digests: dict[str, str]  # of the study's files, by path
    version: str = VERSION


class Delivery(NamedTuple):
    """All that a worker sends back."""

    result: JobResult
    description: dict[str, Any]
    contents: dict[str, bytes]  # of its reporters' files, by their names in the run's folder
    messages: list[Message]


def _check_same_inputs(errand: Errand) -> None:
    """Refuse to run on a worker whose version or files are not those of the sender."""
    if errand.version != VERSION:
        raise InputError(f"executor: a worker has coalescence {VERSION}, and not {errand.version}. Install the same.")
    for path, digest in errand.digests.items():
        if file_digest(Path(path)) != digest:
            raise InputError(
                f"executor: a worker lacks {path}, or has another file there.\n"
                "Put the study's files where every worker sees them, and leave them unchanged while it runs."
            )


def run_errand(errand: Errand) -> Delivery:
    """Run a job on a worker. It leaves no file behind, and prints nothing."""
    _check_same_inputs(errand)
    workers = Threads(errand.threads)
    with reading_once(lasting=True), holding_back() as messages, tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        try:
            with _PREPARING:
                prepared = _PREPARER.prepared(errand.job.recipe)
                active = prepared.start(errand.job.number, workers, folder)
            run_to_end(active)
        finally:
            workers.close()
        result = prepared.result_of(active, folder)
        contents = {path.relative_to(folder).as_posix(): path.read_bytes() for path in result.files}
    return Delivery(result._replace(files=()), prepared.description(), contents, messages)


def wake(executor: Any) -> None:
    """Check an executor, and have it start its workers.

    A pool may fork them at its first task. They must not inherit this study's locks, or its handlers of signals.
    """
    if not isinstance(executor, Executor):
        raise InputError(
            f"executor: it should be a concurrent.futures.Executor, and is a {type(executor).__name__}. "
            "For a Dask client, give client.get_executor()."
        )
    executor.submit(int).result()


def deliveries(
    executor: Executor, numbers: list[int], errand_for: Callable[[int], Errand], must_stop: Callable[[], bool]
) -> Generator[tuple[int, Job, Delivery] | None]:
    """Yield each job as it finishes, and None several times a second. Jobs that are left at a stop are cancelled."""
    waiting = iter(numbers)
    submitted: dict[Future[Delivery], tuple[int, Job]] = {}
    try:
        while not must_stop():
            for number in itertools.islice(waiting, MOST_SUBMITTED - len(submitted)):
                errand = errand_for(number)
                submitted[executor.submit(run_errand, errand)] = number, errand.job
            if not submitted:
                return
            done = wait(submitted, PROGRESS_EVERY, FIRST_COMPLETED).done
            if must_stop():  # Ctrl-C reaches a pool's workers too, and fails their jobs
                done = {future for future in done if not future.exception()}
            for future in done:
                yield *submitted.pop(future), future.result()
            yield None
    finally:
        for future in submitted:
            future.cancel()
