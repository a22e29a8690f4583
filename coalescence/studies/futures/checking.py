"""What `check` shows of a comparison."""

import itertools
import math
from typing import Any

from coalescence.config.load import read_table
from coalescence.config.sources import ConfigSource, naming_config
from coalescence.model.landscape.rectangles import population_of
from coalescence.run.check import START_UP_SECONDS
from coalescence.run.memory import START_UP_BYTES
from coalescence.studies.futures.command import defaults_for
from coalescence.studies.futures.plan import ComparePlan
from coalescence.studies.running.study import Values

SECONDS_PER_EVENT = 1.2e-7  # with its share of the work on the tiers
SECONDS_PER_COUNT = 1e-8  # to count one individual in one census


def with_comparison_defaults(source: ConfigSource, overrides: Values) -> dict[str, Any]:
    """Overrides that make a config what `compare` would run, if it is a comparison."""
    table = read_table(source, overrides)
    if "futures" not in table and "compare" not in table:
        return dict(overrides)
    with naming_config(source):
        return dict(overrides) | defaults_for(table)


def comparison_facts(compared: ComparePlan, of_today: dict[str, Any]) -> dict[str, Any]:
    """The facts of a comparison. `of_today` are those of its plan alone."""
    plan = compared.plan
    today = plan.model.epochs[0]
    futures = []
    for future, config in zip(compared.planned[1:], plan.config.futures or (), strict=True):
        changes = []
        before = today.population
        for date in sorted({change.end for change in config.changes}):
            after = population_of(today.grid, future.demes_at(date, today.demes))
            changes.append({"time": date, "individuals": round(after - before)})
            before = after
        futures.append({"name": future.name, "changes": changes})
    return {
        **({"since": compared.past.since} if compared.past else {}),
        "futures": futures,
        "patches": {patch.name: patch.individuals for patch in compared.patch_set.patches},
        "block": compared.blocks.side,
        "memory_bytes": compared.memory * min(plan.threads, plan.config.replicates) + START_UP_BYTES,
        "seconds": _seconds(compared, of_today["seconds"] - START_UP_SECONDS),
    }


def _seconds(compared: ComparePlan, of_deep_runs: float) -> float:
    """Roughly how long a comparison takes. `of_deep_runs` is the time of its replicates' runs from today back."""
    plan = compared.plan
    variants = compared.variants.count
    dates = compared.dates
    sample_size = compared.sampler.today.size
    events = sum(plan.work.events(later - earlier) for earlier, later in itertools.pairwise(dates))
    # A lineage that meets changed cells is traced again. In time, every one that is left touches every variant.
    repeated = events * min(compared.changed_share, variants)
    wandering = plan.work.survivors * min(dates[-1] * compared.variants.envelope.fastest, plan.work.horizon)
    events += repeated + wandering * variants / 4
    if compared.past:  # which is traced once more, and opens a tier at each of its steps
        for_tiers = sample_size * len(compared.past.history.times) / 2
        events += events / (1 + compared.changed_share) + for_tiers

    counts = sample_size * len(compared.futures) * len(dates) * len(plan.config.speciation)
    per_replicate = events * SECONDS_PER_EVENT + counts * SECONDS_PER_COUNT
    deep_runs = 1 + variants if math.inf in compared.horizons else 1  # each equilibrium is a run of its own
    return START_UP_SECONDS + deep_runs * of_deep_runs + per_replicate * plan.config.replicates / plan.threads
