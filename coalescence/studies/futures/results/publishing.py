"""From the journals' entries to a comparison and its files."""

import functools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from coalescence.files import write_rows
from coalescence.reporters.protocol import json_ready
from coalescence.run.results.csv_tables import write_tables
from coalescence.run.results.output import SUMMARY
from coalescence.studies.futures.plan import ComparePlan
from coalescence.studies.futures.results.comparison import Comparison, FutureResult, SweptFutureResult, flat_entry
from coalescence.studies.futures.results.estimates import Entry, future_entries, notes_on, patch_entries
from coalescence.studies.futures.results.layers import Layers, layers_file
from coalescence.studies.futures.results.maps import PATCH_LAYER, Totals, write_maps, write_patch_layer
from coalescence.studies.futures.results.words import cost_of
from coalescence.studies.running.command import Finished
from coalescence.studies.running.folder import RunFolder
from coalescence.studies.study import values_text
from coalescence.studies.sweeps.summary import described_runs

CENSUSES = "compare.csv"
ESTIMATES = "futures.csv"
PATCHES = "patches.csv"


def publish_comparisons(finished: Finished, plan_of: Callable[[int], ComparePlan], drafts: Path) -> Comparison:
    """In a sweep, each run's folder is a whole comparison too."""
    combinations = finished.combinations
    by_run: dict[int, list[list[FutureResult]]] = {}
    for _, entry in sorted(finished.entries.items()):
        by_run.setdefault(entry["run"], []).append([FutureResult(**result) for result in entry["results"]])
    comparisons = {}
    for run, replicates in by_run.items():
        folder = combinations.folder_of(run)
        comparisons[run] = _published(plan_of(run), replicates, finished.folder / folder, drafts / folder)
        if combinations.study.lists:
            (drafts / folder / SUMMARY).write_text(comparisons[run].to_json(), "utf-8")

    if not comparisons:
        whole = Comparison("", False, [], {}, {})
    elif combinations.study.lists:
        whole = _swept(finished, comparisons)
        _write_tables(whole, drafts)
    else:
        whole = comparisons[0]
    is_complete = len(finished.entries) == combinations.job_count
    return replace(whole, complete=is_complete, output=finished.folder, seconds=finished.seconds)


def _published(compared: ComparePlan, replicates: list[list[FutureResult]], home: Path, drafts: Path) -> Comparison:
    plan = compared.plan
    totals = Totals.of(Layers.load(home / layers_file(results[0].seed)) for results in replicates)
    futures = future_entries(compared, replicates)
    patches = patch_entries(
        compared, replicates, np.array(totals.patch_differences), np.array(totals.patch_individuals)
    )
    comparison = Comparison(
        plan.algorithm,
        len(replicates) == plan.config.replicates,
        [result for results in replicates for result in results],
        plan.settings,
        plan.provenance,
        observed=plan.observed,
        futures=futures,
        patches=patches,
        notes=notes_on(futures, patches, plan.settings, len(replicates)),
    )
    path = functools.partial(RunFolder(drafts, {}).path, "")
    _write_tables(comparison, drafts)
    write_maps(compared, totals, path)
    if patches:
        write_patch_layer(compared, patches, path(PATCH_LAYER))
    return comparison


def _swept(finished: Finished, comparisons: dict[int, Comparison]) -> Comparison:
    results = []
    futures: list[Entry] = []
    patches: list[Entry] = []
    notes: list[str] = []
    for run, comparison in comparisons.items():
        values = finished.combinations.values[run]
        labels: dict[str, Any] = {"run": run, "swept": json_ready(values)}
        results += [SweptFutureResult(**vars(result), **labels) for result in comparison.results]
        futures += [labels | entry for entry in comparison.futures]
        patches += [labels | entry for entry in comparison.patches]
        notes += [f"With {values_text(values)}: {note}" for note in comparison.notes[:-1] or comparison.notes]
    described = described_runs(finished)
    return Comparison(
        described.algorithm,
        described.complete,
        list(results),
        described.config,
        described.provenance,
        runs=described.runs,
        futures=futures,
        patches=patches,
        notes=notes,
    )


def _as_cost(entry: Entry) -> Entry:
    """A patch's entry, with the species that clearing it costs in the place of the difference that it makes."""
    renamed = {("cost" if name == "difference" else name): value for name, value in entry.items()}
    return renamed | {"cost": cost_of(entry["difference"])}


def _write_tables(comparison: Comparison, drafts: Path) -> None:
    path = functools.partial(RunFolder(drafts, {}).path, "")
    write_tables(comparison, path)
    write_rows(path(CENSUSES), comparison.rows(with_reports=False))
    mark = {"approximate": True} if comparison.approximate else {}
    write_rows(path(ESTIMATES), [flat_entry(entry) | mark for entry in comparison.futures])
    if comparison.patches:
        write_rows(path(PATCHES), [flat_entry(_as_cost(entry)) | mark for entry in comparison.patches])
