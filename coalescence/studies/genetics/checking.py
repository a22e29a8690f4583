"""What `check` says of a study of genetics."""

from typing import Any

from coalescence.config.load import read_table
from coalescence.config.sources import ConfigSource
from coalescence.studies.genetics.plan import NO_SPECIATION, GeneticsPlan
from coalescence.studies.study import Values


def with_genetics_defaults(source: ConfigSource, overrides: Values) -> dict[str, Any]:
    """Overrides that make a config what `genetics` would run, if it has that table."""
    if "genetics" not in read_table(source, overrides):
        return dict(overrides)
    return dict(overrides) | {"speciation": NO_SPECIATION, "replicates": 1}


def genetics_facts(planned: GeneticsPlan) -> dict[str, Any]:
    loci = {"loci": planned.table.loci, "mutation": planned.table.mutation.kind}
    sample = {"copies": planned.copies, "populations": len(planned.populations)}
    return {
        "genetics": loci | sample,
        "memory_bytes": planned.memory,
        "seconds": planned.seconds(planned.plan.algorithm),
    }
