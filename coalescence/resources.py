"""The cores and the memory that this process may use."""

import contextlib
import functools
import math
import os
import sys
from pathlib import Path

from coalescence.errors import InputError

# The columns of /proc/self/statm, which count pages of memory
STATM_ALL = 0
STATM_RESIDENT = 1
STATM_DATA = 5


@functools.cache
def cgroup_values(name: str) -> list[str]:
    """The contents of this process's control group's file of that name, and of its ancestors'."""
    values = []
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, group = line.split(":", 2)
            for folder in (Path(group), *Path(group).parents):
                with contextlib.suppress(OSError):
                    values.append(Path(f"/sys/fs/cgroup/{controller}{folder}", name).read_text().strip())
    return values


def allowed_cores() -> set[int]:
    """The numbers of the cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def _granted(name: str) -> float:
    """The number of cores in a scheduler's environment variable, or infinity if it names none."""
    value = os.environ.get(name, "")
    return int(value) if value.isdecimal() and int(value) else math.inf


def _quota() -> float:
    """The cores that control groups of either version allow."""
    pairs = [value.split() for value in cgroup_values("cpu.max")]
    pairs += map(list, zip(cgroup_values("cpu.cfs_quota_us"), cgroup_values("cpu.cfs_period_us"), strict=False))
    # A quota is the processor's time that is allowed in each period. Without one, it is "max" or −1.
    cores = [math.ceil(int(quota) / int(period)) for quota, period in pairs if quota.isdecimal()]
    return min(cores, default=math.inf)


def usable_cores(sharers: int = 1, on_node: int = 1, ranks: int = 1) -> int:
    """The number of threads that this process should run.

    A scheduler or a container may grant far fewer cores than the machine has. Among the run's `ranks`, `on_node` are on
    this machine, and `sharers` are bound to the same cores as this one.
    """
    of_job = min(_granted("NSLOTS"), _granted("LSB_DJOB_NUMPROC"))
    of_process = min(_granted("SLURM_CPUS_PER_TASK"), _granted("NCPUS"))  # PBS's is the threads of one process
    least = min(len(allowed_cores()) / sharers, _quota() / on_node, of_job / ranks, of_process)
    return max(int(least), 1)


def node_memory() -> float:
    """The bytes that the job's processes on this machine may use together."""
    values = [*cgroup_values("memory.max"), *cgroup_values("memory.limit_in_bytes")]
    limits = [int(value) for value in values if value.isdigit()]
    try:
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError):
        import psutil  # only here, since loading it would slow every start

        limits.append(psutil.virtual_memory().total)
    return min(limits)


def _process_memory() -> float:
    """The bytes that `ulimit` leaves to this process, or infinity."""
    limits = []
    if sys.platform == "linux":
        import resource

        # `ulimit -v` also counts what libraries and threads have merely reserved.
        for limit, column in ((resource.RLIMIT_AS, STATM_ALL), (resource.RLIMIT_DATA, STATM_DATA)):
            with contextlib.suppress(OSError):
                most, _ = resource.getrlimit(limit)
                if most != resource.RLIM_INFINITY:
                    pages = [int(word) for word in Path("/proc/self/statm").read_text().split()]
                    reserved_pages = max(pages[column] - pages[STATM_RESIDENT], 0)
                    limits.append(most - reserved_pages * resource.getpagesize())
    return min(limits, default=math.inf)


def usable_memory(on_node: int = 1) -> float:
    """The bytes that each of so many processes on one machine may use."""
    return min(node_memory() / on_node, _process_memory())


def require_memory(needed: float, what: str, remedy: str, others: float = 0.0) -> None:
    """Refuse what needs more memory than there is. `others` is what this machine's other ranks need."""
    for wanted, limit in ((needed + others, node_memory()), (needed, _process_memory())):
        if wanted > limit:
            raise InputError(
                f"{what} needs about {wanted / 1e9:,.1f} GB of memory, and {limit / 1e9:,.1f} GB can be used.\n{remedy}"
            )
