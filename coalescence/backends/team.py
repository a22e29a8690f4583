"""The processes that share a run. This is the team of one; `mpi.ranks` has the team of many."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from coalescence.kernels.jit import Ints, Records
from coalescence.resources import usable_cores

Value = TypeVar("Value")


class Team:
    """A team of one process. In a larger one, every rank must make the same calls in order, within `together`."""

    rank = 0
    size = 1

    @property
    def leads(self) -> bool:
        return self.rank == 0

    @property
    def cores(self) -> int:
        return usable_cores()

    @property
    def ranks_on_node(self) -> int:
        return 1

    @property
    def rank_on_node(self) -> int:
        return 0

    def together(self) -> contextlib.AbstractContextManager[None]:
        """A block that all ranks leave with an exception, if any fails in it."""
        return contextlib.nullcontext()

    def share(self, value: Value) -> list[Value]:
        """Give this rank's value to all, and return every rank's."""
        return [value]

    def map(self, work: Callable[[Any], Value], tasks: Sequence[Any]) -> list[Value]:
        """Each rank does some of the tasks, and all get every result."""
        shares = self.share([work(task) for task in tasks[self.rank :: self.size]])
        turns_and_ranks = (divmod(number, self.size) for number in range(len(tasks)))
        return [shares[rank][turn] for turn, rank in turns_and_ranks]

    def wait_for_all(self) -> None:
        self.share(None)

    def poll(self, value: Value, *, wait: bool) -> list[Value] | None:
        """Like `share`, but None until all have called. The value of the first call since the last answer counts."""
        return [value]

    def lead(self, work: Callable[[], Value]) -> Value:
        """Rank 0 does the work, and all get its result."""
        value: Value = self.share(work() if self.leads else None)[0]  # type: ignore[assignment]
        return value

    def exchange(self, rows: Records, counts: Ints) -> Records:
        """Send each rank in turn its count of the rows. Returns the rows that were sent here."""
        return rows

    def gather(self, rows: Records) -> Records:
        """Rank 0 gets all ranks' rows, and the others none."""
        counts = np.zeros(self.size, np.int64)
        counts[0] = len(rows)
        return self.exchange(rows, counts)

    def in_turn(self, value: Value) -> Iterator[Value]:
        """Rank 0 gets each rank's value, one at a time. The others get none, but must iterate too."""
        yield value
