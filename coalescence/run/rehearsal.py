"""Compiling on a second core, in the first run after installing.

A kernel is compiled when it is first called, so a run compiles one after another. A copy of the process traces two of
the individuals instead. It soon comes to the kernels that the real run needs last, and leaves them in the cache.
"""

import contextlib
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from typing import Any, NoReturn

from coalescence.algorithms.stepper import Setup
from coalescence.backends.threads import Threads
from coalescence.events.records import Detail
from coalescence.kernels.compiling.cache import KernelCache
from coalescence.model.sampling.sample import GivenPlaces
from coalescence.run.jobs.trace import Trace
from coalescence.run.plan import Plan

MOST_CELLS = 300_000  # since the copy builds the map's tables too
STEPS = 12
EVENTS_PER_STEP = 200.0  # a step lasts as long as so many events of one lineage
LONGEST = 120  # seconds, in case the run is killed


def _is_worthwhile(plan: Plan) -> bool:
    # Libraries of macOS, of MPI and of GPUs do not all survive a fork.
    can_fork = sys.platform == "linux" and "mpi4py" not in sys.modules and not plan.traits.on_gpu
    is_first_run = KernelCache.compiled > KernelCache.loaded
    return can_fork and is_first_run and plan.threads > 1 and len(plan.model.epochs[0].demes) <= MOST_CELLS


def rehearse(plan: Plan, detail: Detail) -> None:
    """Trace two individuals for a few steps, which compiles the kernels that the plan needs."""
    time, sample = next(iter(plan.model.samples.items()))
    _, places = next(sample.pieces(range(min(sample.size, 2))))
    setup = Setup(plan.model, GivenPlaces(sample.area, places), time, 0, detail, Threads(1), plan.algorithm)
    no_logs: list[list[Any]] = [[] for _ in range(setup.rates)]
    Trace(setup, no_logs).rehearse_ending()

    trace = Trace(setup, no_logs)
    step_length = EVENTS_PER_STEP / trace.phase.rules.fastest
    for _ in range(STEPS):
        if not trace.done:
            trace.step(trace.time + step_length)


def _be_the_copy(plan: Plan, detail: Detail) -> NoReturn:
    """Rehearse in silence and exit. It runs in the forked process."""
    try:
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(LONGEST)
        nowhere = os.open(os.devnull, os.O_RDWR)
        for stream in range(3):
            os.dup2(nowhere, stream)
        rehearse(plan, detail)
    finally:
        os._exit(0)  # whatever went wrong, the run compiles all that it still lacks


@contextlib.contextmanager
def rehearsal(plan: Plan, detail: Detail) -> Iterator[None]:
    """Let a forked copy of this process compile kernels while the block runs.

    Enter it before claiming a folder, whose lock the copy would share.
    """
    copy = None
    if _is_worthwhile(plan):
        with contextlib.suppress(OSError), warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            copy = os.fork()
    if copy == 0:
        _be_the_copy(plan, detail)
    try:
        yield
    finally:
        if copy:
            with contextlib.suppress(OSError):
                os.kill(copy, signal.SIGKILL)
                os.waitpid(copy, 0)
