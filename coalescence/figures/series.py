"""Reading output folders, and grouping their results into series of replicates."""

import contextlib
import functools
import json
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import TypeAdapter

from coalescence.analysis.measures.plots import census_reports
from coalescence.analysis.theory.formulas import Formula, formula_for
from coalescence.config.fit_folder import FILE as FIT_FILE
from coalescence.config.load import load_config
from coalescence.config.maps import MapFile
from coalescence.config.units import years_per_time
from coalescence.errors import InputError
from coalescence.kernels.jit import Floats
from coalescence.maps.ledger import changed_keys, recording
from coalescence.maps.opening import read_whole
from coalescence.model.building import build_model
from coalescence.model.habitats.epochs import Epochs
from coalescence.model.model import Model
from coalescence.reporters.protocol import json_ready
from coalescence.run.summary import Result, Summary, SweptResult, label_of, run_folder, time_label

Item = TypeVar("Item")

# A report is known by one of its keys, since its reporter may have been given any name.
_KEYS = {
    "abundances": "octaves",
    "richness-map": "block",
    "species-area": "side",
    "distance-decay": "conspecific",
    "plots": "accumulation",
}


def model_keys_of(config: dict[str, Any]) -> dict[str, Any]:
    """The keys of a recorded config that its model is built from. The files that the others name may have moved."""
    return {key: value for key, value in config.items() if key not in ("reporters", "parameters", "uncertain")}


@dataclass
class Folder:
    """An output folder, or one combination's part of a sweep's folder."""

    label: str
    summary: Summary
    swept: dict[str, Any] = field(default_factory=dict)  # if it is one combination of a sweep
    sweep: Path | None = None  # that sweep's folder

    @functools.cached_property
    def fit(self) -> dict[str, Any] | None:
        """The contents of fit.json, if the folder holds a fit's best model."""
        with contextlib.suppress(OSError, ValueError, TypeError):
            found = json.loads(((self.summary.output or Path()) / FIT_FILE).read_bytes())
            if {"parameters", "goodness", "method", "notes"} <= set(found):
                return dict(found)
        return None

    @functools.cached_property
    def observed(self) -> dict[str, Any] | None:
        """The reports on the census, if there is one. For a replayed run the census is read again."""
        if self.summary.observed or "counts" not in self.summary.config.get("observed", ()) or not self.model:
            return self.summary.observed
        return dict(json_ready(census_reports(self.model)))

    @functools.cached_property
    def model(self) -> Model | None:
        """The folder's model, or None if its maps have moved or changed."""
        config = model_keys_of(self.summary.config)
        with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"), recording(quiet=True) as ledger:
            model = build_model(load_config(config, {"sample.times": 0} if self.is_forward else {}))
            if self.is_forward:  # its epochs are then today's and those that follow
                model = model.with_future()
                model = replace(model, epochs=Epochs([model.epochs.entries[0], *model.future.entries]))
            files = ledger.record()
            if of_fit := self.summary.provenance.get("files", {}).get("parameters"):  # which are not read again
                files["parameters"] = of_fit
            now = {"maps": model.checksums, "files": files}
            return None if changed_keys(self.summary.provenance, now) else model
        return None

    @property
    def study_name(self) -> str:
        return self.sweep.name if self.sweep else self.label

    @property
    def cell_size(self) -> float | None:
        return self.model.cell_size if self.model else None

    @property
    def is_forward(self) -> bool:
        return self.summary.algorithm == "forward"

    @functools.cached_property
    def formula(self) -> Formula | None:
        """The formula for this model's richness, if theory has one."""
        if self.is_forward or self.summary.results[0].drawn:
            return None
        with contextlib.suppress(InputError):
            return formula_for(self.model) if self.model else None
        return None


@dataclass
class Series:
    """The replicates of one folder, speciation rate and time."""

    folder: Folder
    speciation: float
    time: float
    results: list[Result]
    label: str = ""
    colour: Any = "black"

    @property
    def when(self) -> str:
        """The time of the sample, in words."""
        config = self.folder.summary.config
        time = time_label(self.time, self.folder.summary.config)
        if self.folder.is_forward:
            return f"{time} after the start"
        if "generation" in config:
            return f"{time} ago"
        return f"time {time}"

    @property
    def years(self) -> float:
        return self.time * (years_per_time(self.folder.summary.config) or np.nan)

    def expected_richness(self, individuals: int) -> float:
        """The richness by theory, or NaN where no formula is known to hold."""
        formula = self.folder.formula
        holds = formula and not formula.objection(self.speciation, individuals)
        return formula.richness(self.speciation, individuals) if formula and holds else np.nan

    def reports(self, kind: str) -> list[tuple[Result, dict[str, Any]]]:
        """Each replicate that has a report of this kind, with the first such report."""
        found = []
        for result in self.results:
            for report in result.reports.values():
                if isinstance(report, dict) and _KEYS[kind] in report:
                    found.append((result, report))
                    break
        return found

    def habitat(self) -> Floats | None:
        """The demes at the time of the sample, or None if there is no map."""
        if not (model := self.folder.model) or model.config.scenario.kind != "spatially-explicit":
            return None
        epoch = model.epoch_at(self.time)
        return model.on_grid(epoch.demes).astype(float)

    def richness_map(self) -> tuple[Floats, int] | None:
        """The replicates' mean map of richness, and the cells to a side of its blocks."""
        reports = self.reports("richness-map")
        with contextlib.suppress(InputError):
            paths = [self.folder.summary.file(report["file"], result) for result, report in reports]
            total = sum(read_whole(MapFile(file=path), "richness-map") for path in paths)
            return (np.asarray(total) / len(paths), reports[0][1]["block"]) if paths else None
        return None


def _summary(data: dict[str, Any], folder: Path) -> Summary:
    """A run's summary, from the contents of its summary.json."""
    summary = TypeAdapter(Summary).validate_python(data | {"output": folder, "checkpoint": None})
    if summary.runs:
        summary = replace(summary, results=list(TypeAdapter(list[SweptResult]).validate_python(data["results"])))
    if not summary.results or not summary.config["scenario"]["kind"] or "maps" not in summary.provenance:
        raise ValueError("it has no results")
    return summary


def folders_in(name: str, data: dict[str, Any], folder: Path, *, among_others: bool) -> list[Folder]:
    """The runs in a folder with this summary.json. A sweep has one for each combination."""
    summary = _summary(data, folder)
    if not summary.runs:
        return [Folder(name, summary)]
    by_run: dict[int, list[SweptResult]] = {}
    for result in summary.results:
        assert isinstance(result, SweptResult)
        by_run.setdefault(result.run, []).append(result)
    folders = []
    for run, results in by_run.items():
        about = summary.runs[run]
        home = summary.output or Path()
        run_summary = Summary(
            about.get("algorithm", summary.algorithm),
            summary.complete,
            [Result(**{key: getattr(result, key) for key in Result.__dataclass_fields__}) for result in results],
            summary.config_of(replace(results[0], drawn=None)),
            summary.provenance | about["provenance"],
            output=home / run_folder(run),
            observed=about.get("observed", summary.observed),
            notes=summary.notes,
        )
        label = combination_label(name if among_others else "", about["swept"])
        folders.append(Folder(label, run_summary, about["swept"], home))
    return folders


def combination_label(sweep_name: str, swept: dict[str, Any]) -> str:
    """A label for one combination of a sweep, such as "sigma = 4"."""
    names = short_names(swept)
    values = [f"{names[key]} = {value_text(value)}" for key, value in swept.items()]
    return ", ".join(filter(None, [sweep_name, *values]))


def evenly_chosen(items: list[Item], most: int) -> list[Item]:
    """At most so many of the items, spread evenly from the first to the last."""
    if len(items) <= most:
        return items
    return [items[number * (len(items) - 1) // (most - 1)] for number in range(most)]


def short_names(keys: Iterable[str]) -> dict[str, str]:
    """A short name for each dotted key: its last part, if that tells them all apart."""
    ends = {key: key.rpartition(".")[2] for key in keys}
    return ends if len(set(ends.values())) == len(ends) else {key: key for key in ends}


def value_text(value: Any) -> str:
    """A swept value as text. A long one keeps its end, which for a path is the file's name."""
    if isinstance(value, str):
        text = value
    elif isinstance(value, float):
        text = label_of(value)
    else:
        text = json.dumps(value)
    return text if len(text) <= 40 else f"…{text[-39:]}"


def series_of(folders: list[Folder]) -> list[Series]:
    """A series for each folder, speciation rate and time."""
    return [
        Series(folder, rate, time, results)
        for folder in folders
        for (_, rate, time), results in folder.summary.groups().items()
    ]


def name_series(series: list[Series]) -> None:
    """Label each series by whatever differs among them."""
    parts = [(one.folder.label, f"ν = {label_of(one.speciation)}", one.when) for one in series]
    varying = [len(set(column)) > 1 for column in zip(*parts, strict=True)]
    varying[1] &= not all("speciation" in one.folder.swept for one in series)  # or their folders' labels have it
    for one, its_parts in zip(series, parts, strict=True):
        telling = [part for part, shown in zip(its_parts, varying, strict=True) if shown]
        if_alone = "simulated" if one.folder.observed else its_parts[0]
        one.label = ", ".join(telling) or if_alone
