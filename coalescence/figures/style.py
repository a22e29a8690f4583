"""How figures look: the size of a journal's column, and colours that colour-blind readers can tell apart."""

import io
import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

_OKABE_ITO = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
COLUMN_WIDTH = 4.2  # inches
FULL_WIDTH = 2 * COLUMN_WIDTH
TITLE_LETTERS = 11  # how many letters fit in an inch, if most are capitals
LEGEND_LETTERS = 58  # across a column
TITLE_LINE = 0.16  # inches
ENOUGH_FOR_BAND = 40  # replicates
CENSUS: Any = {"color": "black", "marker": "D", "markersize": 3.5, "linestyle": "none", "zorder": 5}
STYLE: Any = {
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.2,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "svg.hashsalt": "coalescence",
    "figure.constrained_layout.use": True,
}


class Drawn(NamedTuple):
    """A figure with its title and its caption, or else the reason why it could not be drawn."""

    name: str  # of its files
    title: str
    caption: str
    figure: Figure | None
    missing: list[str]  # what could not be drawn, and how to get it
    wide: bool = False

    @property
    def file_name(self) -> str:
        return re.sub(r"[^\w.-]", "_", self.name)


def colours(count: int) -> list[Any]:
    """So many distinct colours: Okabe and Ito's if they are enough, and otherwise shades of viridis."""
    if count <= len(_OKABE_ITO):
        return _OKABE_ITO[:count]
    return list(mpl.colormaps["viridis"](np.linspace(0, 0.9, count)))


def literal(text: str) -> str:
    """Text that Matplotlib will show as it is.

    It would read dollars as mathematics, and hide labels that start with "_".
    """
    escaped = text.replace("$", r"\$")
    return f"\N{ZERO WIDTH SPACE}{escaped}" if text.startswith("_") else escaped


def panel(xlabel: str, ylabel: str, log: str = "") -> tuple[Figure, Axes]:
    """A figure with one panel. `log` names the axes that are logarithmic, as in "xy"."""
    figure = Figure(figsize=(COLUMN_WIDTH, 3.1))
    axes = figure.subplots()
    axes.set(xlabel=xlabel, ylabel=ylabel)
    for name in log:
        axes.set(**{f"{name}scale": "log"})
    return figure, axes


def wrapped(text: str, letters: int) -> str:
    return "\n".join(textwrap.fill(line, max(letters, 8)) for line in text.splitlines())


def panel_grid(
    titles: Sequence[str], *, shape: float, extra_height: float, least_width: float = 0, sharey: bool = False
) -> tuple[Figure, list[Axes]]:
    """A figure with a panel for each title, `shape` times as high as it is wide. Long titles are wrapped."""
    count = len(titles)
    if count <= 3:
        columns = count
    elif count == 4:
        columns = 2
    else:
        columns = 3 if count <= 9 else 4
    rows = math.ceil(count / columns)
    width = max(COLUMN_WIDTH if columns == 1 else FULL_WIDTH, least_width)
    panel_width = min((width - 1.2) / columns, COLUMN_WIDTH)
    texts = [wrapped(title, int(panel_width * TITLE_LETTERS)) for title in titles]
    title_height = TITLE_LINE * max(len(text.splitlines()) for text in texts)
    row_height = panel_width * np.clip(shape, 0.3, 1.4) + title_height + 0.2
    if sharey:  # such panels have labels along their x axes
        row_height += 0.3
    figure = Figure(figsize=(width, rows * row_height + extra_height))
    panels = list(figure.subplots(rows, columns, squeeze=False, sharey=sharey).ravel())
    for axes, text in zip(panels, texts, strict=False):
        axes.set_title(literal(text))
    for axes in panels[count:]:
        axes.set_axis_off()
    return figure, panels[:count]


def tidy(axes: Axes) -> None:
    """Put plain numbers on the axes, and add a legend if there are several lines."""
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":
            low, high = axis.get_view_interval()
            axis.set_minor_formatter(NullFormatter())
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 400 * low else (1,)))
            if low > 1e-4 and high < 3e6:
                axis.set_major_formatter(lambda value, _: f"{value:,.10g}")
    if axes.get_yscale() == "linear":
        axes.yaxis.set_major_formatter("{x:,.10g}")
    labels = axes.get_legend_handles_labels()[1]
    figure = axes.get_figure(root=True)
    if len(labels) > 1 and figure:  # below the axes, where it covers nothing
        letters_each = max(map(len, labels)) + 7  # with its line and the gap after it
        columns = min(max(LEGEND_LETTERS // letters_each, 1), len(labels))
        figure.legend(loc="outside lower center", ncols=columns, columnspacing=1.2)
        rows = math.ceil(len(labels) / columns)
        figure.set_figheight(figure.get_figheight() + 0.17 * rows + 0.1)


def spread_of(replicates: Any) -> Any:
    """The low and the high end of the replicates' spread.

    For a few replicates that is their range, since percentiles need more.
    """
    return np.percentile(replicates, [2.5, 97.5] if len(replicates) >= ENOUGH_FOR_BAND else [0, 100], axis=0)


def spread_text(counts: Iterable[int], centres: str = "Lines", spreads: str = "bands") -> str:
    """A caption's sentence on means and spreads, given each series' number of replicates."""
    counts = sorted({count for count in counts if count > 1})
    if not counts:
        return ""
    many = f"{counts[0]:,}" if len(counts) == 1 else f"{counts[0]:,} to {counts[-1]:,}"
    held = "the central 95%" if counts[0] >= ENOUGH_FOR_BAND else "the whole range"
    if counts[0] < ENOUGH_FOR_BAND <= counts[-1]:
        held += f" (or from {ENOUGH_FOR_BAND} replicates on, the central 95%)"
    return f" {centres} are means of {many} replicates, and {spreads} hold {held}."


def rendered(figure: Figure, form: str) -> bytes:
    """A figure as the bytes of a PNG, SVG or PDF file. An SVG gets no date, so that equal runs give equal files."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=form, dpi=300, metadata={"Date": None} if form == "svg" else None)
    figure.set_layout_engine("none")  # laying it out is slow, and once is enough
    return buffer.getvalue()
