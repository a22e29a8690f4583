"""What a comparison returns."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from html import escape
from typing import TYPE_CHECKING, Any

from coalescence.config.calendar import year_at
from coalescence.config.futures import BASELINE, EQUILIBRIUM, UNCHANGED, file_names_of, plain_horizon
from coalescence.config.units import years_per_time
from coalescence.digits import to_digits
from coalescence.findings import table_of
from coalescence.run.summary import LaterResult, Result, Summary, SweptResult, label_of, plain_cell, time_label

if TYPE_CHECKING:
    from coalescence.events.table import Table

MEASURES = ("richness", "lost", "gained", "difference", "loss_on_the_day", "debt", "loss_by_area", "survivors", "saved")
_LABELS = "run", "swept", "future", "horizon", "years", "year", "speciation"  # which say what an entry is about


@dataclass(frozen=True, kw_only=True)
class FutureResult(LaterResult):
    """One census: of a future, at a horizon, in one replicate. Its `time` is the horizon, or infinity at equilibrium.

    Attributes:
        lost: The species of today's sample that this one lacks.
        gained: The species of this sample that today's lacks.
        difference: Its richness less the baseline's at the same horizon.
        loss_on_the_day: The species that lived only in the habitat that the future has taken away by then.
        debt: How much further richness falls below the baseline's between this horizon and the last.
        loss_by_area: The loss that today's species-area curve predicts from the size of the sample alone.
        survivors: The species of today's sample that this one still holds.
        saved: Its survivors less the baseline's. Species that have arisen since today never count.
        owed: For the future "unchanged" alone: how much its difference has grown since today.
        drawn: The values that this replicate drew, by key.
    """

    future: str
    lost: int
    gained: int
    difference: int
    loss_on_the_day: int
    debt: int
    loss_by_area: float
    survivors: int = 0
    saved: int = 0
    owed: int | None = None
    drawn: dict[str, Any] = field(default_factory=dict)

    @property
    def horizon(self) -> float | str:
        return plain_horizon(self.time)


@dataclass(frozen=True, kw_only=True)
class SweptFutureResult(FutureResult, SweptResult):
    """A census of one combination in a sweep of comparisons."""


def with_survivors(replicate: list[FutureResult]) -> list[FutureResult]:
    """One replicate's results, with the two measures that version 0.3 did not record."""
    in_baseline = {
        (result.speciation, result.time): result.richness - result.gained
        for result in replicate
        if result.future == BASELINE
    }
    completed = []
    for result in replicate:
        survivors = result.richness - result.gained
        saved = survivors - in_baseline[result.speciation, result.time]
        completed.append(replace(result, survivors=survivors, saved=saved))
    return completed


def horizon_columns(horizon: float, config: dict[str, Any]) -> dict[str, Any]:
    """A horizon's columns: in model time, in years if the config has a `generation`, and as a year with a `today`."""
    years = years_per_time(config)
    if not years:
        return {"horizon": plain_horizon(horizon)}
    in_years = None if horizon == math.inf else to_digits(horizon * years, 12)
    year = {"year": year_at(config, horizon)} if "today" in config else {}
    return {"horizon": plain_horizon(horizon), "years": in_years} | year


def horizon_label(horizon: float | str, config: dict[str, Any]) -> str:
    """A horizon in words: in years if the config has a `generation`, and otherwise in model time."""
    if horizon == math.inf or isinstance(horizon, str):
        return EQUILIBRIUM
    return time_label(horizon, config) if years_per_time(config) else f"time {label_of(horizon)}"


def census_name(config: dict[str, Any], future: str, horizon: float | str) -> str:
    """The name of a census's files."""
    when = horizon_label(horizon, config).replace(",", "").replace(" ", "-")
    names = tuple(each["name"] for each in config.get("futures", ()))
    return f"{file_names_of(names).get(future, UNCHANGED)}_{when}"


def census_folder(config: dict[str, Any], future: str, horizon: float, seed: int, speciation: float) -> str:
    """The folder of a census's reporters, within the output folder."""
    rate = f"_speciation-{speciation!r}" if isinstance(config["speciation"], list) else ""
    return f"censuses/{census_name(config, future, horizon)}/seed-{seed}{rate}"


@dataclass(frozen=True)
class Comparison(Summary):
    """All that a comparison gives. It is a `Summary`, whose `results` are the single censuses.

    Each estimate in `futures` and `patches` is an `Interval` of 95%. Its keys are the `mean` over replicates, its
    standard `error`, the `low` and `high` ends, and the `range` from the 5% to the 95% quantile of the replicates.

    Attributes:
        futures: For each future, horizon and speciation rate, an estimate of each measure of its censuses.
        patches: For each patch, horizon and speciation rate, its rank and an estimate of the `difference` it makes.
        past: With `since`, the species that are `lost` by today and by each horizon, and those `owed` after today.
        contrasts: For each two futures and each horizon, the `difference` and the species `saved` by the one against
            the other.
        brief: The headline numbers. Each is a change in `species`, and is below 0 for a loss.
        cautions: What a reader must know before any of them.
        notes: What a reader must know before using the estimates.
    """

    futures: list[dict[str, Any]] = field(default_factory=list, repr=False)
    patches: list[dict[str, Any]] = field(default_factory=list, repr=False)
    past: list[dict[str, Any]] = field(default_factory=list, repr=False)
    contrasts: list[dict[str, Any]] = field(default_factory=list, repr=False)
    brief: list[dict[str, Any]] = field(default_factory=list, repr=False)
    cautions: list[str] = field(default_factory=list, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """What summary.json holds, as plain Python values."""
        whole = super().to_dict()
        results = whole.pop("results")
        whole |= {"brief": self.brief, "cautions": self.cautions} | ({"past": self.past} if self.past else {})
        whole |= {"futures": self.futures, "contrasts": self.contrasts, "patches": self.patches}
        return whole | {"notes": self.notes, "results": results}

    def _plain(self, result: Result) -> dict[str, Any]:
        fields = {name: value for name, value in vars(result).items() if name != "time" and value is not None}
        return horizon_columns(result.time, self.config_of(result)) | fields

    def labels(self, result: Result) -> dict[str, Any]:
        """The columns that say which census a row belongs to."""
        assert isinstance(result, FutureResult)
        when = horizon_columns(result.time, self.config_of(result))
        which = {"speciation": result.speciation, "seed": result.seed}
        return self._swept_columns(result) | {"future": result.future} | when | which

    def _measures(self, result: Result) -> dict[str, Any]:
        assert isinstance(result, FutureResult)
        measures = {name: getattr(result, name) for name in ("individuals", *MEASURES, "fingerprint")}
        return measures | self._drawn_columns(result)

    def _outcomes(self) -> Iterator[tuple[dict[str, Any], list[Result]]]:
        """Each future's difference at the last horizon. A replicate's results are by rate, future and horizon."""
        by_run: dict[int, dict[int, list[Result]]] = {}  # and then by seed
        for result in self.results:
            by_seed = by_run.setdefault(getattr(result, "run", 0), {})
            by_seed.setdefault(result.seed, []).append(result)

        for run, by_seed in by_run.items():
            entries = [entry for entry in self.futures if entry.get("run", 0) == run]
            last_horizon = entries[-1]["horizon"]
            censuses = zip(*by_seed.values(), strict=True)  # for each entry, its result in every replicate
            for entry, results in zip(entries, censuses, strict=True):
                if entry["horizon"] == last_horizon:
                    labels = {name: entry[name] for name in _LABELS if name in entry}
                    measure = "richness" if entry["future"] == BASELINE else "difference"
                    yield labels | {"measure": measure}, list(results)

    def _subfolder(self, result: Result) -> str:
        assert isinstance(result, FutureResult)
        return census_folder(self.config_of(result), result.future, result.time, result.seed, result.speciation)

    def estimates(self) -> "Table":
        """A row for each entry of `futures`, with columns such as `difference`, `difference_low` and so on."""
        return table_of(list(map(flat_entry, self.futures)))

    def _repr_html_(self) -> str:
        shown = self.estimates().only(
            "future", "horizon", "richness", "difference", "difference_low", "difference_high"
        )
        return shown._repr_html_() + "".join(f"<p>{escape(note)}</p>" for note in self.notes)


def flat_entry(entry: dict[str, Any]) -> dict[str, Any]:
    """An entry as a row, with a column for each number of each estimate."""
    row: dict[str, Any] = {}
    for name, value in entry.items():
        if name == "swept":
            row |= {key: plain_cell(swept) for key, swept in value.items()}
        elif isinstance(value, dict):
            row[name] = value["mean"]
            row |= {f"{name}_{part}": value[part] for part in ("error", "low", "high")}
            if "range" in value:
                row[f"{name}_range_low"], row[f"{name}_range_high"] = value["range"]
        else:
            row[name] = value
    return row
