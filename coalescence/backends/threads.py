"""Threads, which run side by side because kernels release the interpreter lock."""

import contextlib
import itertools
import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from coalescence.algorithms.stepper import Task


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
    return min(limits, default=math.inf)


class AbandonedError(Exception):
    """Ends a thread's work once nobody is waiting for it."""


class Threads:
    """The calling thread, and `count` − 1 helpers."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.helpers = ThreadPoolExecutor(max(count - 1, 1))
        self.abandoned = False

    def check(self) -> None:
        if self.abandoned:
            raise AbandonedError

    def map(self, work: Callable[[Task], Any], tasks: Sequence[Task]) -> list[Any]:
        if len(tasks) <= 1:
            return [work(task) for task in tasks]
        results: list[Any] = [None] * len(tasks)
        numbers = itertools.count()

        def take_tasks() -> None:
            while (number := next(numbers)) < len(tasks):
                self.check()
                results[number] = work(tasks[number])

        helping = [self.helpers.submit(take_tasks) for _ in range(min(self.count, len(tasks)) - 1)]
        take_tasks()
        for helper in helping:
            helper.result()
        return results

    def close(self) -> None:
        self.abandoned = True
        self.helpers.shutdown(wait=False, cancel_futures=True)
