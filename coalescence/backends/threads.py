"""Threads, which run side by side because kernels release the interpreter lock."""

import itertools
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from coalescence.algorithms.stepper import Task


class AbandonedError(Exception):
    """Ends a thread's work once nobody is waiting for it."""


class Threads:
    """The calling thread, and `count` − 1 helpers."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.helpers = ThreadPoolExecutor(max(count - 1, 1))
        self.abandoned = False
        self.activity = ""

    def check(self) -> None:
        """Raise an exception if the run has been given up."""
        if self.abandoned:
            raise AbandonedError

    def map(self, work: Callable[[Task], Any], tasks: Sequence[Task]) -> list[Any]:
        """Do the tasks on whichever threads are free, and return their results in order."""
        if len(tasks) <= 1:
            return [work(task) for task in tasks]
        results: list[Any] = [None] * len(tasks)
        numbers = itertools.count()

        def take_tasks() -> None:
            while (number := next(numbers)) < len(tasks):
                self.check()
                results[number] = work(tasks[number])

        # A cancelled request stays in the queue while the helpers are busy, and must not keep the tasks' arrays alive.
        lent = weakref.proxy(take_tasks)
        helping = [self.helpers.submit(lent) for _ in range(min(self.count, len(tasks)) - 1)]
        take_tasks()
        for helper in helping:
            if not helper.cancel():  # one that has not begun is busy with something else
                helper.result()
        return results

    def begin_aside(self, work: Callable[[], None]) -> None:
        """Start work on a helper, if there is one, and do not wait for it."""
        if self.count > 1:
            self.helpers.submit(work)

    def close(self) -> None:
        self.abandoned = True
        self.helpers.shutdown(wait=False, cancel_futures=True)
