"""What a fit is to match: a census, the richness of the whole sample, or that of each plot."""

import functools
import math
import statistics
from typing import Any, NamedTuple

from coalescence.errors import InputError
from coalescence.run.plan import Plan
from coalescence.studies.fitting.statistics import Measure, Statistic, statistics_of
from coalescence.studies.fitting.trials import Band

LIKE_CENSUS = 0.1  # the share by which the sample's size may differ from the census's


class Evidence(NamedTuple):
    """The observed statistics, and how to measure the same ones in a run."""

    observed: list[Statistic]  # the first is the richness that the best model must give
    measure: Measure
    band: Band  # of the whole sample's richness


def _of_whole(richness: int) -> list[Statistic]:
    return [Statistic("richness", "species", richness)]


def _measure_whole(reports: dict[str, Any]) -> list[Statistic]:
    return _of_whole(len(reports["abundances"]["abundances"]))


def _of_plots(richness: dict[str, int]) -> list[Statistic]:
    """The statistics of some plots' richness: that of a typical plot, and then each one's if there are several."""
    typical = Statistic("richness", "species in a typical plot", statistics.geometric_mean(richness.values()))
    each = [Statistic("plots", f"species in '{name}'", count) for name, count in richness.items()]
    return [typical, *each] if len(each) > 1 else [typical]


def _measure_plots(rows: dict[str, int], reports: dict[str, Any]) -> list[Statistic]:
    by_plot = reports["plots"]["by_plot"]["richness"]
    return _of_plots({name: int(by_plot[row]) for name, row in rows.items()})


def evidence_for(plan: Plan) -> Evidence:
    """What a plan's `[observed]` gives: a census if there is one, or else one richness or those of its plots."""
    assert plan.config.observed
    if plan.observed:
        observed = statistics_of(plan.observed)
        return Evidence(observed, statistics_of, Band.around(observed[0].value))
    richness = plan.model.design.richness
    if not richness:
        total = plan.config.observed.richness
        assert isinstance(total, int)
        return Evidence(_of_whole(total), _measure_whole, Band.around(total))
    assert plan.model.plots
    rows = {plot.name: row for row, plot in enumerate(plan.model.plots.plots) if plot.name in richness}
    # The plots may share all their species, or none.
    has_all = len(rows) == len(plan.model.plots.plots)
    fewest = Band.around(min(richness.values())).low
    most = Band.around(sum(richness.values())).high if has_all else math.inf
    band = Band(fewest, most)
    observed = _of_plots({name: richness[name] for name in rows})
    return Evidence(observed, functools.partial(_measure_plots, rows), band)


def check_evidence(plan: Plan, *, by_likelihood: bool) -> None:
    """Refuse a config whose census or richness cannot be compared with its sample."""
    config = plan.config
    if not config.observed:
        raise InputError(
            "observed: a fit needs a census, or a number of species. Add:\n"
            '[observed]\ncounts = "counts.csv"  # or else, as an example: richness = 300'
        )
    if len(config.speciation) > 1 or len(config.sample.times) > 1:
        raise InputError("fit: a census has one time and one speciation rate. Give one of each, or fit the rate.")
    size = next(iter(plan.samples.values())).size
    census = plan.model.census
    if census and abs(size / census.counts.sum() - 1) > LIKE_CENSUS and not by_likelihood:
        raise InputError(
            f"fit: the census has {census.counts.sum():,} individuals, and the sample {size:,}.\n"
            "Give sample.plots, which takes its sizes from the census."
        )
    if isinstance(config.observed.richness, int) and config.observed.richness > size:
        raise InputError(f"observed.richness: the sample has only {size:,} individuals. Check its density and size.")
    if plan.model.design.richness and config.edition < 4:
        raise InputError("observed.richness: a table of plots needs `edition = 4`. Add that at the top of the config.")
