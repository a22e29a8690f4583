"""Dropping the rows that have ended, on many threads and with no second copy of the others.

Each task moves its own rows to its front. The gaps that this leaves are then filled with runs of rows from the far end.
No result depends on the order of the rows, and runs keep neighbours together, which the processor's cache needs.
"""

from typing import NamedTuple

from coalescence.algorithms.common.lineages import Lineages, compact_rows
from coalescence.kernels.jit import Floats, Map


class _Move(NamedTuple):
    """A run of rows that is to be moved into a gap."""

    source: int
    target: int
    length: int


def _moves(tasks: list[range], counts: list[int]) -> list[_Move]:
    """The moves that fill all gaps, given that each task has `counts` living rows at its front."""
    total = sum(counts)
    kept = [task[:count] for task, count in zip(tasks, counts, strict=True)]

    # Once all living rows are at the front, they end at `total`. The gaps are the free rows before that.
    gaps = [range(run.stop, min(task.stop, total)) for task, run in zip(tasks, kept, strict=True)]
    # The runs of living rows that lie past the new end, as a stack with the first on top.
    beyond = [range(max(run.start, total), run.stop) for run in reversed(kept)]
    moves = []
    for gap in gaps:
        while gap:
            run = beyond.pop()
            length = min(len(gap), len(run))
            if length:
                moves.append(_Move(run.start, gap.start, length))
            gap = gap[length:]
            rest_of_run = run[length:]
            if rest_of_run:
                beyond.append(rest_of_run)
    return moves


def drop_ended(lineages: Lineages, times: Floats, tasks: list[range], map_: Map) -> int:
    """Bring the rows that have not ended to the front, with their `times` if there are any. Returns how many."""
    counts = map_(lambda task: compact_rows(lineages, task.start, task.stop, task.start, times), tasks)
    map_(
        lambda move: compact_rows(lineages, move.source, move.source + move.length, move.target, times),
        _moves(tasks, counts),
    )
    return int(sum(counts))
