"""The parts of an HTML page. All text passes through `escape`, since some of it is the user's."""

import base64
import json
from collections.abc import Iterable
from html import escape
from pathlib import Path
from typing import Any

from coalescence.figures.methods import Methods, works_cited
from coalescence.figures.style import Drawn
from coalescence.version import VERSION

MARK = '<meta name="generator" content="coalescence'
LONG_TABLE = 200  # rows, from which a table scrolls

Svgs = dict[str, bytes]  # by the names of their figures


def table(rows: list[list[str]], *, header: bool) -> str:
    """A table of text. With `header`, its first row has the headings."""

    def row(cells: list[str], tag: str) -> str:
        tagged = "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells)
        return f"<tr>{tagged}</tr>"

    head = f"<thead>{row(rows[0], 'th')}</thead>" if header else ""
    body = "".join(row(cells, "td") for cells in (rows[1:] if header else rows))
    frame = "scrolls long" if len(rows) > LONG_TABLE else "scrolls"
    kind = "" if header else "facts"
    return f'<div class="{frame}"><table class="{kind}">{head}<tbody>{body}</tbody></table></div>'


def table_by_heading(rows: list[dict[str, str]]) -> str:
    """A table of rows that each have a text for every heading."""
    headings = list(rows[0])
    cells = [list(row.values()) for row in rows]
    return table([headings, *cells], header=True)


def paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>' if kind else f"<p>{escape(text)}</p>"


def quiet(text: str) -> str:
    return paragraph(text, "quiet")


def bullets(items: Iterable[str]) -> str:
    listed = "".join(f"<li>{escape(item)}</li>" for item in items)
    return f"<ul>{listed}</ul>"


def headed(head: str, text: str) -> str:
    """A paragraph that opens with a few words in bold."""
    return f"<p><b>{escape(head)}.</b> {escape(text)}</p>"


class Gallery:
    """Places figures on a page, and numbers them in that order."""

    def __init__(self, svgs: Svgs) -> None:
        self.svgs = svgs
        self.count = 0

    def of(self, figures: Iterable[Drawn]) -> str:
        """The HTML of these figures, side by side."""
        placed = "\n".join(filter(None, map(self._figure, figures)))
        return f'<div class="figures">{placed}</div>' if placed else ""

    def _figure(self, drawn: Drawn) -> str:
        """One figure with its caption, or else what is said in its place."""
        missing = "".join(paragraph(text, "missing") for text in drawn.missing)
        if not drawn.figure:
            caption = f"<figcaption><b>{escape(drawn.title)}</b></figcaption>"
            return f"<figure>{caption}{missing}</figure>" if missing else ""
        self.count += 1
        kind = "wide" if drawn.wide else ""
        source = f"data:image/svg+xml;base64,{base64.b64encode(self.svgs[drawn.file_name]).decode()}"
        return (
            f'<figure class="{kind}" id="{drawn.file_name}"><img alt="{escape(drawn.title)}" src="{source}">'
            f"<figcaption><b>Figure {self.count}. {escape(drawn.title)}.</b> {escape(drawn.caption)}</figcaption>"
            f"{missing}</figure>"
        )


def methods_section(methods: dict[str, Methods], more: str) -> str:
    """The methods of each run or sweep, and what to cite. `more` is the rest of the page, which may cite too."""
    parts = []
    for name, (shared, by_combination) in methods.items():
        parts.append(headed(name, shared) if len(methods) > 1 else paragraph(shared))
        if by_combination:
            parts.append(bullets(f"With {values}: {text}" for values, text in by_combination.items()))
    text = "".join(parts)
    works = [f"The coalescence developers. coalescence, version {VERSION}.", *works_cited(text + more)]
    return f"<h2>Methods</h2>{text}<h3>What to cite</h3>{bullets(works)}"


def _brief(value: Any) -> Any:
    """A config without the values of its large inline maps."""
    if isinstance(value, dict):
        return {key: _brief(item) for key, item in value.items()}
    is_map = isinstance(value, list) and value and isinstance(value[0], list)
    if is_map and len(value) * len(value[0]) > 100:
        return f"({len(value)} × {len(value[0])} values, in summary.json)"
    return [_brief(item) for item in value] if isinstance(value, list) else value


def folded(title: str, contents: str) -> str:
    """A section that opens on a click. Its `contents` are HTML."""
    return f"<details><summary>{escape(title)}</summary>{contents}</details>"


def config_details(config: dict[str, Any]) -> str:
    text = escape(json.dumps(_brief(config), indent=1, ensure_ascii=False))
    return folded("The resolved config", f"<pre>{text}</pre>")


def document(title: str, parts: Iterable[str]) -> str:
    """A whole page, with its style inside."""
    style = Path(__file__).with_name("page.css").read_text("utf-8")
    return "\n".join(
        [
            f'<!doctype html><html lang="en"><head><meta charset="utf-8">{MARK} {VERSION}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">',
            f"<title>{escape(title)}</title><style>{style}</style></head><body>",
            f"<h1>{escape(title)}</h1>",
            *parts,
            "</body></html>",
        ]
    )
