"""What a run returns."""

import functools
import itertools
import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any

from coalescence.digits import to_digits
from coalescence.errors import InputError
from coalescence.findings import Findings
from coalescence.version import VERSION


@dataclass(frozen=True)
class Result:
    """What one replicate gives for one speciation rate and sample time.

    Attributes:
        time: When it was sampled, in model time. That counts back into the past for `simulate`, and on into the
            future for `compare` and `forward`. `time_from_today` has one direction for all.
        individuals: The size of the sample.
        richness: The number of species in it.
        fingerprint: A short hash of its speciations. Equal runs have equal fingerprints.
        reports: What each reporter returned, by the reporter's name.
        drawn: The values that this replicate drew from `parameters` and `[uncertain]`, by key, if it drew any.
    """

    seed: int
    speciation: float
    time: float
    individuals: int
    richness: int
    fingerprint: str
    reports: dict[str, Any] = field(default_factory=dict)
    drawn: dict[str, Any] | None = field(default=None, kw_only=True, repr=False)

    @property
    def time_from_today(self) -> float:
        """When it was sampled, in model time: below 0 in the past, and above 0 in the future."""
        return 0.0 - self.time  # which is 0.0 for today, and not −0.0

    @property
    def key(self) -> tuple[int, float, float]:
        return self.seed, self.speciation, self.time


@dataclass(frozen=True)
class LaterResult(Result):
    """A result whose `time` counts forwards from today."""

    @property
    def time_from_today(self) -> float:
        return self.time


@dataclass(frozen=True)
class SweptResult(Result):
    """A result of one combination of a sweep."""

    run: int = 0  # its combination's position in the sweep
    swept: dict[str, Any] = field(default_factory=dict)  # that combination's values


@dataclass(frozen=True)
class SweptLaterResult(LaterResult, SweptResult):
    """A result of one combination of a sweep of `forward`."""


@dataclass(frozen=True)
class Summary(Findings):
    """All that a run gives.

    Attributes:
        algorithm: The one that ran.
        complete: False if the run stopped before all its results were finished.
        results: One for each replicate, speciation rate and sample time.
        config: The config with every default filled in. It repeats the run.
        provenance: The versions of the software, and checksums of the files that were read.
        output: The output folder, if anything was written.
        checkpoint: The file to resume from, if the run stopped.
        notes: What a reader must know before using the results, such as the notes of a fit that they draw from.
    """

    algorithm: str
    complete: bool
    results: list[Result]
    config: dict[str, Any] = field(repr=False)
    provenance: dict[str, Any] = field(repr=False)
    version: str = VERSION
    # These are for the caller, and not part of the JSON, which is the same for equal runs.
    output: Path | None = field(default=None, compare=False)  # if anything was written
    checkpoint: Path | None = field(default=None, compare=False)  # if the run stopped, to be resumed
    seconds: float = field(default=0.0, compare=False)
    # Part of the JSON where there are any.
    observed: dict[str, Any] | None = field(default=None, repr=False)  # the census's reports
    runs: list[dict[str, Any]] | None = field(default=None, repr=False)  # of a sweep
    notes: list[str] = field(default_factory=list, kw_only=True)

    @property
    def has_numbers(self) -> bool:
        return bool(self.results)

    @functools.cached_property
    def approximate(self) -> bool:
        """Whether any result is from an algorithm that is not exact."""
        recorded = [self.provenance, *(run.get("provenance", {}) for run in self.runs or ())]
        return any(provenance.get("approximate") for provenance in recorded)

    @property
    def algorithm_text(self) -> str:
        """The algorithm's name for people to read, which says whether it is approximate."""
        return f"{self.algorithm} (approximate)" if self.approximate else self.algorithm

    def is_approximate(self, result: Result) -> bool:
        """Whether this result is from an approximate algorithm. In a sweep, only some may be."""
        swept = self.runs[result.run]["provenance"] if isinstance(result, SweptResult) and self.runs else {}
        return bool((self.provenance | swept).get("approximate"))

    def to_dict(self) -> dict[str, Any]:
        """What summary.json holds, as plain Python values."""
        head: dict[str, Any] = {"version": self.version, "algorithm": self.algorithm}
        if self.approximate:
            head["approximate"] = True
        head |= {name: getattr(self, name) for name in ("complete", "config", "provenance")}
        head |= {name: value for name in ("observed", "runs", "notes", "uncertainty") if (value := getattr(self, name))}
        return head | {"results": list(map(self._plain, self.results))}

    def _plain(self, result: Result) -> dict[str, Any]:
        """One result, as summary.json has it."""
        fields = {name: value for name, value in vars(result).items() if name != "drawn" or value}
        return fields | self._years(result)

    def groups(self) -> dict[tuple[int, float, float], list[Result]]:
        """The replicates of each combination of a sweep, speciation rate and time.

        A replicate may have drawn another rate, or times. It then goes by those that stand for them in the config.
        """
        replicates: dict[tuple[int, int], list[Result]] = {}
        for result in self.results:
            replicates.setdefault((getattr(result, "run", 0), result.seed), []).append(result)
        groups: dict[tuple[int, float, float], list[Result]] = {}
        for (run, _), results in replicates.items():
            keys = [(result.speciation, result.time) for result in results]
            if results[0].drawn:
                config = self._undrawn_config_of(results[0])
                rates = config["speciation"] if isinstance(config["speciation"], list) else [config["speciation"]]
                typical = list(itertools.product(rates, config["sample"]["times"]))
                keys = typical if len(typical) == len(keys) else keys
            for key, result in zip(keys, results, strict=True):
                groups.setdefault((run, *key), []).append(result)
        return dict(sorted(groups.items()))

    def _outcomes(self) -> Iterator[tuple[dict[str, Any], list[Result]]]:
        """The main numbers: for each its labels, with the name of its `measure`, and the replicates that it is from."""
        for (run, rate, time), results in self.groups().items():
            swept = {"run": run, "swept": results[0].swept} if isinstance(results[0], SweptResult) else {}
            its_rate = None if "speciation" in (results[0].drawn or ()) else rate
            yield swept | {"speciation": its_rate, "time": time, "measure": "richness"}, results

    @functools.cached_property
    def uncertainty(self) -> list[dict[str, Any]]:
        """If replicates draw their values: each main number across all draws, and what moves it most.

        An entry has the `estimate` of its `measure`, whose `range` holds nine replicates in ten. Its `assumptions` are
        the keys of `[uncertain]`, in the order of their `swing`.
        """
        if not any(key in self.config for key in ("parameters", "uncertain")):
            return []
        import numpy as np

        from coalescence.analysis.measures.estimates import estimates_of
        from coalescence.analysis.measures.influence import influences

        entries = []
        for labels, results in self._outcomes():
            if results[0].drawn:
                outcomes = np.array([getattr(result, labels["measure"]) for result in results], float)
                assumptions = self.config.get("uncertain")
                drawn = [result.drawn or {} for result in results]
                ranked = influences(assumptions, drawn, outcomes) if assumptions else []
                entries.append(labels | {"estimate": estimates_of(outcomes[:, None])[0], "assumptions": ranked})
        return entries

    def config_of(self, result: Result) -> dict[str, Any]:
        """The config that gave a result. In a sweep each combination has another, and with draws each replicate."""
        config = self._undrawn_config_of(result)
        if not result.drawn:
            return config
        from coalescence.config.load import with_values

        return dict(with_values(config, result.drawn))

    def _undrawn_config_of(self, result: Result) -> dict[str, Any]:
        """The config of a result's combination in a sweep, or else the run's own."""
        if self.runs and isinstance(result, SweptResult):
            whole = self.config | self.runs[result.run]["config"]
            return {key: value for key, value in whole.items() if value is not None}
        return self.config

    def _years(self, result: Result) -> dict[str, float]:
        """A result's time in years, as a column, if the config has a `generation`."""
        from coalescence.config.units import years_per_time

        years = years_per_time(self.config_of(result))
        return {"years": to_digits(result.time * years, 12)} if years else {}

    def labels(self, result: Result) -> dict[str, Any]:
        """The columns that say which result a row belongs to."""
        return self._swept_columns(result) | {"seed": result.seed, "speciation": result.speciation, "time": result.time}

    def _swept_columns(self, result: Result) -> dict[str, Any]:
        swept = {"run": result.run} | result.swept if isinstance(result, SweptResult) else {}
        return {key: plain_cell(value) for key, value in swept.items()}

    def _measures(self, result: Result) -> dict[str, Any]:
        """The columns that say what a result found."""
        measures = {"individuals": result.individuals, "richness": result.richness, "fingerprint": result.fingerprint}
        if self.approximate:
            measures["approximate"] = self.is_approximate(result)
        return measures | self._years(result) | self._drawn_columns(result)

    def _drawn_columns(self, result: Result) -> dict[str, Any]:
        return {key: plain_cell(value) for key, value in (result.drawn or {}).items() if key != "speciation"}

    def rows(self, *, with_reports: bool = True) -> list[dict[str, Any]]:
        """A row for each result. Swept keys are columns, as are reports' single numbers, like `abundances.shannon`."""
        return [
            self.labels(result) | self._measures(result) | _numbers(result.reports if with_reports else {})
            for result in self.results
        ]

    def file(self, name: str, result: Result | None = None) -> Path:
        """The path of a file that was written, such as "results.csv" or "community.csv".

        Each result has its own copy of a reporter's file. By default it is the first result's.
        """
        if not self.output or Path(name).name != name:
            raise InputError(f"the run has no file '{name:.60}'. Give it an `output`, and a reporter that writes it.")
        chosen = result or self.results[0]
        folder = self.output
        if isinstance(chosen, SweptResult):
            folder /= run_folder(chosen.run)
        of_result = folder / self._subfolder(chosen) / name
        is_of_whole_run = not of_result.exists() and (self.output / name).exists()
        return self.output / name if is_of_whole_run else of_result

    def _subfolder(self, result: Result) -> str:
        return subfolder_for(self.config_of(result), *result.key)

    def _repr_html_(self) -> str:
        state = "" if self.complete else " <b>Incomplete.</b>"
        where = f" Written to <code>{escape(str(self.output))}</code>." if self.output else ""
        about = f"<p>Algorithm {escape(self.algorithm_text)}, {self.seconds:,.1f} s.{where}{state}</p>"
        return super()._repr_html_() + about


def plain_cell(value: Any) -> Any:
    """A value for a table's cell. A list or a table becomes its JSON."""
    return value if isinstance(value, int | float | str) else json.dumps(value)


def _numbers(reports: dict[str, Any], prefix: str = "") -> dict[str, float]:
    """The single numbers in nested reports, by dotted name."""
    numbers: dict[str, float] = {}
    for name, value in reports.items():
        if isinstance(value, dict):
            numbers |= _numbers(value, f"{prefix}{name}.")
        elif isinstance(value, int | float):
            numbers[f"{prefix or 'reports.'}{name}"] = value
    return numbers


def label_of(value: float) -> str:
    """A time or a rate as text, with every digit that it has, so that no two get one label."""
    return f"{value:g}" if float(f"{value:g}") == value else f"{value!r}".removesuffix(".0")


def time_label(time: float, config: dict[str, Any]) -> str:
    """A model time as text, which is in years if the config has a `generation`."""
    from coalescence.config.units import years_per_time

    years = years_per_time(config)
    return f"{time * years:,.12g} years" if years else label_of(time)


def duration_text(seconds: float) -> str:
    """A time on the clock, to two digits and in a unit that suits it."""
    for unit, length in (("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            count = to_digits(seconds / length, 2)
            return f"{count:,.0f} {unit}"
    count = to_digits(seconds, 2)
    return f"{count:.0f} s"


def run_folder(run: int) -> Path:
    """The folder of a combination, within a sweep's output folder."""
    return Path("runs", f"{run:04d}")


def subfolder_for(config: dict[str, Any], seed: int, speciation: float, time: float) -> str:
    """The folder of a result, within the output folder. It names only what varies."""
    labels = []
    if config["replicates"] > 1:
        labels.append(f"seed-{seed}")
    if isinstance(config["speciation"], list):
        labels.append(f"speciation-{speciation!r}")
    if len(config["sample"]["times"]) > 1:
        labels.append(f"time-{time!r}".removesuffix(".0"))
    return "_".join(labels)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the results that had finished by then."""

    def __init__(self, summary: Any) -> None:
        super().__init__()
        self.summary = summary


def individuals_text(results: list[Result]) -> str:
    """The size of the replicates' samples, which may differ if they draw their values."""
    sizes = [result.individuals for result in results]
    return f"{sizes[0]:,}" if len(set(sizes)) == 1 else f"{min(sizes):,} to {max(sizes):,}"
