"""From the entries of a sweep's journals to its summary."""

from dataclasses import replace
from typing import Any

from coalescence.reporters.protocol import json_ready
from coalescence.run.summary import Summary, SweptResult
from coalescence.studies.running.command import Finished

_DESCRIPTION = ("algorithm", "provenance", "config", "observed")


def summary_of(finished: Finished, result_class: type[SweptResult]) -> Summary:
    """A sweep's summary, with the results of all its finished jobs in order."""
    swept = [json_ready(values) for values in finished.values]
    results = []
    for _, entry in sorted(finished.entries.items()):
        run = entry["run"]
        results += [result_class(**result, run=run, swept=swept[run]) for result in entry["results"]]
    results.sort(key=lambda result: (result.run, result.key))
    return replace(described_runs(finished), results=list(results))


def described_runs(finished: Finished) -> Summary:
    """A sweep's summary, with its runs' descriptions and as yet no results."""
    runs: list[dict[str, Any]] = [{"swept": json_ready(values)} for values in finished.values]
    for _, entry in sorted(finished.entries.items()):
        runs[entry["run"]] |= {key: entry[key] for key in _DESCRIPTION if key in entry}
    notes = [text for _, entry in sorted(finished.entries.items()) for text in entry.get("notes", ())]
    first = next((run for run in runs if "config" in run), {})
    algorithms = dict.fromkeys(run["algorithm"] for run in runs if "algorithm" in run)
    return Summary(
        " and ".join(algorithms),
        finished.is_complete,
        [],
        first.get("config", {}),
        first.get("provenance", {}),
        output=finished.journal.output,
        seconds=finished.seconds,
        observed=first.get("observed"),
        notes=list(dict.fromkeys(notes)),
        runs=[_unlike(run, first) for run in runs],
    )


def _unlike(run: dict[str, Any], first: dict[str, Any]) -> dict[str, Any]:
    """A run's description, with only what differs from the first run's. The summary holds the first in full."""
    run = dict(run)
    for key in ("config", "provenance"):
        table = run.get(key, {})
        shared = first.get(key, {})
        names = {**shared, **table} if table else {}
        run[key] = {name: table.get(name) for name in names if table.get(name) != shared.get(name)}
    if run.get("observed") == first.get("observed"):
        run.pop("observed", None)
    return run
