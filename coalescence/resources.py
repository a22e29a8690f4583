"""The cores and the memory that this process may use."""

import contextlib
import functools
import math
import os
import sys
from pathlib import Path

from coalescence.errors import InputError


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
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def usable_cores() -> int:
    """What a scheduler or a container has granted, which may be far less than the machine has."""
    cores = len(allowed_cores())
    for quota, period in map(str.split, cgroup_values("cpu.max")):
        if quota != "max":
            cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


def usable_memory() -> float:
    limits = [int(v) for name in ("memory.max", "memory.limit_in_bytes") for v in cgroup_values(name) if v.isdigit()]
    with contextlib.suppress(AttributeError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    if sys.platform == "linux":
        import resource

        # `ulimit -v` also counts what libraries and threads have merely reserved.
        for limit, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
            with contextlib.suppress(OSError):
                if (most := resource.getrlimit(limit)[0]) != resource.RLIM_INFINITY:
                    pages = [int(word) for word in Path("/proc/self/statm").read_text().split()]
                    limits.append(most - max(pages[field] - pages[1], 0) * resource.getpagesize())
    return min(limits, default=math.inf)


def require_memory(needed: float, what: str, remedy: str) -> None:
    if needed > (limit := usable_memory()):
        raise InputError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, and {limit / 1e9:,.1f} GB can be used.\n{remedy}"
        )
