"""The leaping algorithm: a lineage that is far from all others crosses a long span of time in one draw.

These words are used throughout the package:

- A tick is the time of a few events. A span of level k has 2^k ticks, and a top span is one that all lineages cross.
- A jump is long for a level if it is so rare in such a span that it is drawn beforehand, as an item.
- A leap is the sum of a span's other jumps, the short ones.
- A lineage may leap if all others are beyond the level's safe distance. Those that are not form a cluster, which
  crosses the span in shorter ones, and at last in plain steps.

docs/exactness.md describes the method, and says why its two errors stay within their bounds.
"""

from coalescence.algorithms.traits import Traits

TRAITS = Traits(
    name="leaping",
    stepper="algorithms.leaping.stepper.Leaping",
    leaves_out="is far from all others, or the last",
    shares_one_clock=False,
    leaps=True,
    uses_threads=True,
    split_stepper="backends.mpi.leaping.SplitLeaping",
    # Only by landscape are lineages that have met sure to be on one rank, and so to be counted once.
    strategies=("landscape",),
    default_strategy="landscape",
    why_no_batches="a lineage may only leap if all others are known to be far away",
    bytes_per_lineage=48,
    seconds_per_event=7e-9,
)
