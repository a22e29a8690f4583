"""Who started this process. A launcher's variables are inherited by processes that are no ranks of its job."""

import contextlib
import functools
import itertools
import os
import re
import stat
import sys

_LAUNCHER = re.compile("mpi|hydra|orte|prte")  # the start of its process's name
_MPI_LIBRARY = re.compile(r"/libmpi(ch)?[._]")


def is_under_slurm_shell() -> bool:
    """Whether this is under `srun --pty bash`, whose other tasks run nothing. A command would run in all tasks."""
    import psutil

    this_process = psutil.Process()
    line = [this_process, *this_process.parents()]
    started_by_slurm = (child for child, parent in itertools.pairwise(line) if parent.name() == "slurmstepd")
    task = next(started_by_slurm, None)
    if task is None:
        return True
    if not this_process.terminal():
        return False
    # An interactive shell gives each command a process group, and Python has `ps1` only at its prompt.
    return os.getpgid(task.pid) != os.getpgrp() or hasattr(sys, "ps1")


def _lacks_its_socket() -> bool:
    """Whether the connection that PMI_FD names is missing, as it usually is in a rank's subprocess."""
    if not os.environ.get("PMI_FD", "").isdecimal():
        return False
    with contextlib.suppress(OSError):
        return not stat.S_ISSOCK(os.fstat(int(os.environ["PMI_FD"])).st_mode)
    return True


@functools.cache
def is_below_a_rank(variable: str, process: int) -> bool:
    """Whether a process above this one has the same rank, and has loaded MPI. A mere wrapper script has not."""
    import psutil

    is_pool_worker = "multiprocessing" in sys.modules and sys.modules["multiprocessing"].parent_process()
    if _lacks_its_socket() or is_pool_worker:
        return True
    with contextlib.suppress(psutil.Error, AttributeError):  # macOS does not tell what a process has loaded
        for parent in psutil.Process(process).parents():
            if parent.environ().get(variable) != os.environ[variable] or _LAUNCHER.match(parent.name()):
                break
            if any(_MPI_LIBRARY.search(library.path) for library in parent.memory_maps()):
                return True
    return False
