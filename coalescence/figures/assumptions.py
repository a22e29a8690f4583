"""Which uncertain assumption moves the answer most."""

from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes

from coalescence.figures import html
from coalescence.figures.series import Folder
from coalescence.figures.style import COLUMN_WIDTH, Drawn, colours, literal, panel
from coalescence.run.drawing.words import CLEAR, subject_of, uncertainty_text, value_text

MOST_DRAWN = 8


def _label_end(axes: Axes, mean: float, text: str, row: int, *, on_left: bool) -> None:
    offset, alignment = (-4, "right") if on_left else (4, "left")
    axes.annotate(literal(text), (mean, row), (offset, 0), textcoords="offset points", ha=alignment, va="center")


def _tornado(entry: dict[str, Any], subject: str, name: str) -> Drawn:
    """A figure with a bar for each assumption, as long as that assumption moves the result."""
    assumptions = entry["assumptions"][::-1]
    figure, axes = panel("Species" if entry["measure"] == "richness" else "Species, against no change", "")
    figure.set_size_inches(1.6 * COLUMN_WIDTH, 1.3 + 0.55 * len(assumptions))
    estimate = entry["estimate"]
    axes.axvspan(*estimate["range"], color="black", alpha=0.06, lw=0)
    axes.axvline(estimate["mean"], color="black", lw=0.8)
    for row, assumption in enumerate(assumptions):
        ends = sorted(zip(assumption["means"], map(value_text, assumption["values"]), strict=True))
        lowest_mean, _ = ends[0]
        is_clear = assumption["swing"] > CLEAR * assumption["error"]
        colour = colours(1)[0] if is_clear else "#bbbbbb"
        axes.barh(row, assumption["swing"], 0.45, left=lowest_mean, color=colour)
        # Each end of the bar is labelled with the value that gives it.
        _label_end(axes, *ends[0], row, on_left=True)
        _label_end(axes, *ends[-1], row, on_left=False)
    axes.set_yticks(range(len(assumptions)), [literal(assumption["key"]) for assumption in assumptions])
    axes.use_sticky_edges = False
    axes.margins(x=0.2, y=0.25)
    caption = (
        f"Each bar is how far one assumption moves the mean of {subject}, with the others as they were on average. A "
        "grey bar may be chance. The line is the mean of all replicates, and the band holds nine in ten of them."
    )
    return Drawn(name, "Which assumption matters most", caption, figure, [], wide=True)


def assumptions_section(folder: Folder, place: Callable[[list[Drawn]], str]) -> str:
    """The HTML on how much the assumptions matter, or nothing if no replicate draws its values."""
    summary = folder.summary
    entries = summary.uncertainty[:MOST_DRAWN]
    if not entries:
        return ""
    texts = [html.paragraph(uncertainty_text(entry, summary.config)) for entry in entries]
    figures = [
        _tornado(entry, subject_of(entry, summary.config), f"assumptions-{number}")
        for number, entry in enumerate(entries, start=1)
        if entry["assumptions"]
    ]
    return f"<h2>How much the assumptions matter</h2>{''.join(texts)}{place(figures)}"
