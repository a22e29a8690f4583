"""Progress and results, for people to read."""

from __future__ import annotations

import contextlib
import json
import statistics
import sys
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any, TypeVar

import typer

import coalescence
from coalescence.cli.failures import STOPPED, is_read_by_a_program, say, speaks
from coalescence.cli.time_left import TimeLeft
from coalescence.errors import InputError, warn
from coalescence.files import quoted, shortest
from coalescence.findings import Findings
from coalescence.run.drawing.words import uncertainty_text
from coalescence.run.summary import Interrupted, Result, Summary, duration_text, individuals_text, label_of, time_label

if TYPE_CHECKING:
    from coalescence.run.jobs.driver import Listener, Progress

MOST_REPORTS = 12
WIDTH = 110
LONGEST_SILENCE = 600  # seconds between lines of progress
Shown = TypeVar("Shown", bound=Findings)


def _describer(counted: str) -> Callable[[Progress], str]:
    """A function that puts a run's progress into words. `counted` names what is left, such as "lineages"."""
    from coalescence.kernels.compiling.activity import is_compiling
    from coalescence.run.jobs.driver import COMPILING, BusyProgress

    started = monotonic()
    time_left = TimeLeft()

    def describe_now(now: Progress) -> str:
        parts = [f"{now.remaining:,} {counted} left"]
        if isinstance(now, BusyProgress):
            activity = now.activity
        else:
            activity = COMPILING if is_compiling() else ""
        if activity:
            parts.append(activity)
        if now.finished:
            parts.append(f"{now.finished:,} results done")
        if seconds := time_left.at(monotonic() - started, now.done, is_compiling=activity == COMPILING):
            parts.append(f"about {duration_text(max(seconds, 1))} to go")
        return ", ".join(parts)

    return describe_now


def _progress_lines(counted: str) -> Listener:
    """A listener that prints lines, for want of a terminal. They grow rarer, since they may go to a job's file."""
    started = monotonic()
    due = 1.0 if is_read_by_a_program() else 5.0
    describe_now = _describer(counted)

    def show(now: Progress) -> None:
        nonlocal due
        text = describe_now(now)
        if (seconds := monotonic() - started) >= due:
            wait = 1 if is_read_by_a_program() else min(seconds, LONGEST_SILENCE)
            due = seconds + wait
            say(f"{now.done:.0%} after {seconds:,.0f} s: {text}", "progress", done=now.done)

    return show


@contextlib.contextmanager
def progress_bar(quiet: bool, counted: str) -> Iterator[Listener | None]:
    """A listener that shows progress: as a bar in a terminal, and otherwise as lines. None if `quiet`."""
    if quiet or not speaks() or not sys.stderr.isatty():
        yield None if quiet else _progress_lines(counted)
        return
    from rich import progress
    from rich.console import Console

    columns = (progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn(), "{task.description}")
    with progress.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        describe_now = _describer(counted)
        task = bar.add_task("starting (a first run also compiles, which takes a while)", total=None)
        yield lambda now: bar.update(task, total=1.0, completed=now.done, description=describe_now(now))


def run_and_show(
    run: Callable[[Listener | None], Shown],
    *,
    as_json: bool,
    quiet: bool,
    counted: str = "lineages",
    describe: Callable[[Shown], str] | None = None,
) -> Shown:
    """Run a command with a progress bar, and print what it finds, even if it is interrupted."""
    try:
        printing = sys.stderr if as_json else sys.stdout  # what a reporter prints must not end up in the JSON
        with progress_bar(quiet, counted) as listener, contextlib.redirect_stdout(printing):
            summary = run(listener)
    except Interrupted as interrupted:
        if interrupted.summary.has_numbers or interrupted.summary.checkpoint:
            _show(interrupted.summary, as_json, describe)
        raise
    _show(summary, as_json, describe)
    if summary.checkpoint:
        raise typer.Exit(STOPPED)
    return summary


def _show(summary: Any, as_json: bool, text_of: Callable[[Any], str] | None) -> None:
    """Print a run's results, and say how to carry on if it stopped."""
    if speaks() and as_json:
        print(summary.to_json())
    elif speaks() and summary.has_numbers:
        print((text_of or describe)(summary))
    elif summary.output and not summary.checkpoint:
        say(f"This batch has done its share. The last batch to end writes the results to {summary.output}")
    if summary.checkpoint:
        if summary.checkpoint == summary.output:  # a study's journal is in its folder
            command = "run the same command again"
        else:
            command = f"coalescence resume {quoted(summary.checkpoint)}"
        say(f"Stopped. To carry on: {command}")


def draw_report(summary: Findings) -> None:
    """Draw the report of a finished study, and say where it is."""
    if summary.output and summary.complete and speaks():
        try:
            print(f"The report is {coalescence.report(summary.output)}")
        except InputError as error:  # the results are safe, so this is no failure of the run
            warn(f"the report was not drawn: {error}")


def where_written(folder: Path | None) -> list[str]:
    if folder:
        return [f"Written to {folder}", f"For figures: coalescence report {quoted(shortest(folder))}"]
    return []


def aligned(rows: list[list[str]]) -> str:
    """Rows of text as a table, with each column aligned to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)).rstrip() for row in rows)


def aligned_by_name(rows: list[dict[str, str]]) -> str:
    """Rows as a table, with their keys as its header."""
    return aligned([list(rows[0]), *(list(row.values()) for row in rows)])


def rate_text(rate: float, results: list[Result]) -> str:
    """A speciation rate as text, or "drawn" if each replicate drew its own."""
    return "drawn" if "speciation" in (results[0].drawn or ()) else label_of(rate)


def wrapped_notes(notes: list[str]) -> list[str]:
    return [textwrap.fill(note, WIDTH, subsequent_indent="  ") for note in notes]


def notes_and_uncertainty(summary: Summary) -> list[str]:
    texts = [uncertainty_text(entry, summary.config) for entry in summary.uncertainty[:MOST_REPORTS]]
    lines = wrapped_notes(texts + summary.notes)
    return [*lines, ""] if lines else []


def how_it_ran(summary: Summary) -> str:
    """One line with the algorithm, the seeds and the time taken."""
    seeds = sorted({result.seed for result in summary.results})
    which = f"seeds {seeds[0]} to {seeds[-1]}" if len(seeds) > 1 else f"seed {seeds[0]}"
    return f"Algorithm {summary.algorithm_text}, {which}, {summary.seconds:,.1f} s."


def _spread_of_richness(results: list[Result]) -> dict[str, str]:
    """The columns that sum up the replicates' richness."""
    richness = [result.richness for result in results]
    sd = statistics.stdev(richness) if len(richness) > 1 else float("nan")
    return {
        "replicates": f"{len(richness):,}",
        "mean richness": f"{statistics.fmean(richness):,.2f}",
        "sd": f"{sd:,.2f}",
        "se": f"{sd / len(richness) ** 0.5:,.2f}",
        "range": f"{min(richness):,} to {max(richness):,}",
    }


def _richness_table(summary: Summary) -> str:
    """A row for each speciation rate and time."""
    groups = summary.groups()
    has_replicates = len({result.seed for result in summary.results}) > 1
    has_times = any(time for _, _, time in groups)
    rows = []
    for (_, rate, time), results in groups.items():
        row = {"speciation": rate_text(rate, results)}
        if has_times:
            row["time"] = time_label(time, summary.config)
        row["individuals"] = individuals_text(results)
        if has_replicates:
            row |= _spread_of_richness(results)
        else:
            row |= {"richness": f"{results[0].richness:,}", "fingerprint": results[0].fingerprint}
        rows.append(row)
    return aligned_by_name(rows)


def describe(summary: Summary) -> str:
    """What `simulate`, `forward`, `replay` and `resume` print."""
    lines = [_richness_table(summary), "", *_reports(summary.results, summary.output)]
    lines += [*notes_and_uncertainty(summary), how_it_ran(summary)]
    lines += where_written(summary.output)
    if batch := summary.config["algorithm"].get("batch"):
        log = quoted(summary.config["log"]["directory"])
        lines.append(f"This is batch {batch} alone. When all have run: coalescence replay {log}")
    elif not summary.complete:
        lines.append("Incomplete: this is only part of the run.")
    return "\n".join(lines)


def _reports(results: list[Result], folder: Path | None) -> list[str]:
    """A line for each report, or where to find them if they are many."""
    reports = [(result, name, report) for result in results for name, report in result.reports.items()]
    if len(reports) > MOST_REPORTS:
        where = "They are in summary.json." if folder else "Add --json or --output to get them."
        return [f"There are {len(reports):,} reports. {where}", ""]
    lines = []
    for result, name, report in reports:
        which = f" (seed {result.seed}, speciation {label_of(result.speciation)}, time {label_of(result.time)})"
        which = which if len(results) > 1 else ""
        if isinstance(report, dict):
            parts = [f"{key} {_brief(value)}" for key, value in report.items()]
        else:
            parts = [_brief(report)]
        lines.append(f"{name}{which}: {', '.join(parts)}")
    return [*lines, ""] if lines else []


def _brief(value: Any) -> str:
    """A value from a report, or just its length if it is long."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return f"{value:,}" if isinstance(value, int) else f"{value:,.6g}"
    text = value if isinstance(value, str) else json.dumps(value)
    if len(text) > 60 and not isinstance(value, str):
        return f"({len(value):,} values)"
    return text
