"""A summary as tidy tables: results.csv, and a file for each curve that its reports hold."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from coalescence.files import write_csv, write_rows
from coalescence.run.summary import Summary

RESULTS = "results.csv"
CURVES = "curves"
_SAFE_FILE_NAME = r"\w[\w .-]{0,99}"
Curve = dict[str, Any]  # its columns
Labelled = tuple[dict[str, Any], Curve]  # the labels of a result, and one of its curves


def _lists_numbers(values: Any) -> bool:
    return isinstance(values, list) and len(values) > 0 and isinstance(values[0], int | float)


def _curves(name: str, report: Any, *, is_part: bool = False) -> Iterator[tuple[str, Curve]]:
    """The curves in a report, each with its name. Lists of numbers make a curve if they are equally long."""
    if not isinstance(report, dict) or not re.fullmatch(_SAFE_FILE_NAME, name):
        return
    lists = {key: values for key, values in report.items() if _lists_numbers(values)}
    if lists.keys() == {"abundances", "octaves"}:  # two curves, whose first columns the report leaves out
        ranked = lists["abundances"]
        octaves = lists["octaves"]
        yield f"{name}-ranks", {"rank": range(1, len(ranked) + 1), "individuals": ranked}
        yield f"{name}-octaves", {"individuals_from": [2**n for n in range(len(octaves))], "species": octaves}
    elif len(set(map(len, lists.values()))) == 1:
        yield name, lists
    if not is_part:  # a report's parts may hold curves too
        for key, part in report.items():
            yield from _curves(f"{name}-{key}", part, is_part=True)


def _length(curve: Curve) -> int:
    return len(next(iter(curve.values())))


def _rows(header: list[str], curves: list[Labelled]) -> Iterator[Any]:
    """A row for each point of each curve, with the labels of that curve's result."""
    for labels, curve in curves:
        # A column is one of the curve's, or else a label that is repeated.
        columns = [curve.get(name) or [labels.get(name)] * _length(curve) for name in header]
        yield from zip(*columns, strict=True)


def _curves_by_name(summary: Summary) -> dict[str, list[Labelled]]:
    """The curves of all results, by the name of the file that they go into."""
    found: dict[str, list[Labelled]] = {}
    for result in summary.results:
        labels = summary.labels(result)
        for reporter, report in result.reports.items():
            for name, curve in _curves(reporter, report):
                # A curve's column may share its name with a label, such as `time`.
                columns = {f"{key}_" if key in labels else key: values for key, values in curve.items()}
                if summary.approximate:
                    columns["approximate"] = [summary.is_approximate(result)] * _length(curve)
                found.setdefault(name, []).append((labels, columns))
    return found


def write_tables(summary: Summary, path: Callable[[str], Path]) -> None:
    """Write results.csv and the curves. A file that a reporter has written under one of these names stays."""
    if not path(RESULTS).exists():
        write_rows(path(RESULTS), summary.rows())
    for name, curves in _curves_by_name(summary).items():
        file = path(f"{CURVES}/{name}.csv")
        if not file.exists():
            headings = (heading for labels, curve in curves for heading in (*labels, *curve))
            header = list(dict.fromkeys(headings))
            write_csv(file, header, _rows(header, curves))
