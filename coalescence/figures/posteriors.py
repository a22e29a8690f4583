"""What a fit has learnt: of each parameter, and of where the census is not neutral."""

import numpy as np

from coalescence.config.fit_folder import POSTERIOR
from coalescence.config.ranges import Range
from coalescence.figures.series import Folder
from coalescence.figures.style import COLUMN_WIDTH, Drawn, colours, literal, panel, tidy

BINS = 25
MOST_STATISTICS = 60


def departures(folder: Folder) -> list[Drawn]:
    """Draw how far each of the census's statistics lies from the best model's."""
    goodness = (folder.fit or {}).get("goodness", {})
    rows = [row for row in goodness.get("statistics", ()) if row["simulated"]]
    if len(rows) < 2:
        return []
    rows = rows[:MOST_STATISTICS][::-1]
    figure, axes = panel("The census against the best model (%)", "")
    figure.set_size_inches(1.6 * COLUMN_WIDTH, 1.0 + 0.19 * len(rows))
    shares = [100 * (row["observed"] / row["simulated"] - 1) for row in rows]
    _, orange = colours(2)
    bar_colours = ["#bbbbbb" if row["fits"] else orange for row in rows]
    axes.barh(range(len(rows)), shares, color=bar_colours)
    axes.set_yticks(range(len(rows)), [literal(row["statistic"]) for row in rows])
    axes.axvline(0, color="black", lw=0.8)
    caption = "An orange bar is a departure that chance would hardly give. A grey one may be chance."
    return [Drawn("departures", "Where the census departs from neutrality", caption, figure, [], wide=True)]


def posteriors(folder: Folder) -> list[Drawn]:
    """Draw a histogram of each fitted key's plausible values."""
    if not (folder.fit and folder.summary.output):
        return []
    file = folder.summary.output / POSTERIOR
    if not file.is_file():
        return []
    drawn = []
    columns = np.loadtxt(file, delimiter=",", skiprows=1, ndmin=2, encoding="utf-8").T
    for (key, parameter), draws in zip(folder.fit["parameters"].items(), columns, strict=False):
        span = Range(key, *parameter["range"])
        label = f"{key} ({parameter['unit']})" if parameter["unit"] else key
        figure, axes = panel(literal(label), "Share of the draws", "x" if span.is_logarithmic else "")
        edges = span.value(np.linspace(0, 1, BINS + 1))
        axes.hist(draws, edges, weights=np.full(len(draws), 1 / len(draws)), color=colours(1)[0], label="posterior")
        axes.axhline(1 / BINS, color="#777777", lw=0.8, linestyle="--", label="prior")
        axes.axvspan(
            parameter["low"], parameter["high"], color="black", alpha=0.07, lw=0, zorder=0, label="90% interval"
        )
        axes.axvline(parameter["estimate"], color="black", lw=1, label="estimate")
        axes.set_xlim(span.low, span.high)
        tidy(axes)
        caption = "The values that are plausible once the census is seen, within the range that was searched."
        drawn.append(Drawn(f"posterior-{key}", f"Posterior of {key}", caption, figure, []))
    return drawn
