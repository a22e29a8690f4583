"""The HTML page. All text passes through `escape`, since some of it is the user's."""

import base64
import json
import math
import statistics
from html import escape
from pathlib import Path
from typing import Any

from coalescence.figures.series import Folder, Series
from coalescence.figures.style import Drawn
from coalescence.run.summary import label_of
from coalescence.version import VERSION

MARK = '<meta name="generator" content="coalescence'


def _table(rows: list[list[str]], *, header: bool) -> str:
    def row(cells: list[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    head = f"<thead>{row(rows[0], 'th')}</thead>" if header else ""
    body = "".join(row(cells, "td") for cells in rows[header:])
    return f'<div class="scrolls"><table class="{"" if header else "facts"}">{head}<tbody>{body}</tbody></table></div>'


def _mean(values: list[float], digits: int) -> str:
    if len(values) < 2:
        return f"{values[0]:,.{digits if digits > 1 else 0}f}" if values else "–"
    return f"{statistics.fmean(values):,.{digits}f} ± {statistics.stdev(values) / len(values) ** 0.5:,.{digits}f}"


def _results(series: list[Series]) -> str:
    rows = [["Run", "Speciation", "Time", "Individuals", "Replicates", "Richness", "Theory", "Shannon", "Simpson"]]
    for one in series:
        size, formula = one.results[0].individuals, one.folder.formula
        expected = one.expected_richness(size)
        reports = [report for _, report in one.reports("abundances")]
        rows.append(
            [
                *(one.folder.label, label_of(one.speciation), one.when.removeprefix("time "), f"{size:,}"),
                f"{len(one.results):,}",
                _mean([result.richness for result in one.results], 1),
                f"{'' if formula.exact else '≈ '}{expected:,.1f}" if formula and not math.isnan(expected) else "–",
                _mean([report["shannon"] for report in reports], 2),
                _mean([report["simpson"] for report in reports], 4),
            ]
        )
    filled = [any(cell != "–" for cell in column[1:]) for column in zip(*rows, strict=True)]
    table = _table([[cell for cell, kept in zip(row, filled, strict=True) if kept] for row in rows], header=True)
    replicated = any(len(one.results) > 1 for one in series)
    return f'{table}<p class="quiet">Means ± standard errors.</p>' if replicated else table


def _figure(drawn: Drawn, position: int, svg: bytes | None) -> str:
    missing = "".join(f'<p class="missing">{escape(text)}</p>' for text in drawn.missing)
    if svg is None:
        return f"<figure><figcaption><b>{escape(drawn.title)}</b></figcaption>{missing}</figure>"
    kind = "wide" if drawn.wide else ""
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    return (
        f'<figure class="{kind}" id="{drawn.name}"><img alt="{escape(drawn.title)}" src="{source}">'
        f"<figcaption><b>Figure {position}. {escape(drawn.title)}.</b> {escape(drawn.caption)}</figcaption>"
        f"{missing}</figure>"
    )


def _brief(value: Any) -> Any:
    """Without the values of large inline maps."""
    if isinstance(value, dict):
        return {key: _brief(item) for key, item in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], list) and len(value) * len(value[0]) > 100:
        return f"({len(value)} × {len(value[0])} values, in summary.json)"
    return [_brief(item) for item in value] if isinstance(value, list) else value


def _provenance(folder: Folder, series: list[Series]) -> str:
    own = (one.expected_richness(one.results[0].individuals) for one in series if one.folder is folder)
    has_theory = not all(map(math.isnan, own))
    summary, provenance = folder.summary, folder.summary.provenance
    first, last = summary.results[0], summary.results[-1]
    rows = [
        ["Algorithm", summary.algorithm],
        ["Seeds", f"{first.seed} to {last.seed}" if last.seed > first.seed else str(first.seed)],
        ["First fingerprint", first.fingerprint],
        ["Versions", ", ".join(f"{name} {version}" for name, version in provenance.get("versions", {}).items())],
        ["Edition", str(provenance.get("streams"))],
        *([f"SHA-256 of {key}", str(digest)] for key, digest in provenance["maps"].items()),
        *([["Theory", folder.formula.name]] if folder.formula and has_theory else []),
    ]
    config = escape(json.dumps(_brief(summary.config), indent=1, ensure_ascii=False))
    details = f"<details><summary>The resolved config</summary><pre>{config}</pre></details>"
    return f"<h3>{escape(folder.label)}</h3>{_table(rows, header=False)}{details}"


def page(
    folders: list[Folder], series: list[Series], figures: list[tuple[Drawn, bytes | None]], notes: list[str]
) -> str:
    title, shown, position = escape(" · ".join(folder.label for folder in folders)), [], 0
    for drawn, svg in figures:
        position += svg is not None
        shown.append(_figure(drawn, position, svg))
    scenarios = " and ".join(dict.fromkeys(str(folder.summary.config["scenario"]["kind"]) for folder in folders))
    return "\n".join(
        [
            f'<!doctype html><html lang="en"><head><meta charset="utf-8">{MARK} {VERSION}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">',
            f"<title>{title}</title><style>{Path(__file__).with_suffix('.css').read_text()}</style></head><body>",
            f'<h1>{title}</h1><p class="quiet">Neutral biodiversity in the {escape(scenarios)} scenario.</p>',
            *(f'<p class="missing">{escape(note)}</p>' for note in notes),
            f'<h2>Results</h2>{_results(series)}<h2>Figures</h2><div class="figures">',
            *shown,
            "</div><h2>Provenance</h2>",
            *(_provenance(folder, series) for folder in folders),
            "</body></html>",
        ]
    )
