"""The skipping algorithm: it simulates only the events that change something.

An event that leaves a lineage in its own cell, and not on another lineage, changes only its index. Indices
are uniform, so they can be forgotten: a parent is another lineage with probability lineages ÷ deme.

A run goes through stages, each of which is quickest for some density of lineages:

- `counts` keeps only how many lineages each cell has, and picks cells from the table in `cells`;
- `dense` does the same where every site of a matrix holds many;
- `windows` traces each lineage alone for a while, and then draws who has met whom;
- `stragglers` moves the last few, each with a clock of its own.
"""

from coalescence.algorithms.traits import Traits
from coalescence.config.schema import FOR_MONOLITHIC

TRAITS = Traits(
    name="skipping",
    stepper="algorithms.skipping.stepper.Skipping",
    stepper_in_edition_1="algorithms.edition1.skipping.OldSkipping",
    leaves_out="stays in its cell without coalescing",
    # On a matrix it works in windows, where the times decide who meets whom.
    clock_only_dates=lambda model: not model.skips_on_matrix,
    counts_lineages=True,
    split_stepper="backends.mpi.monolithic.SplitMonolithic",
    strategies=FOR_MONOLITHIC,
    default_strategy="optimistic-lockstep",
    bytes_per_lineage=40,
    seconds_per_event=7e-8,
)
