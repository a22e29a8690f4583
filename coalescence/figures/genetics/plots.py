"""The figures: isolation by distance, diversity on the map, the frequency spectrum, and the futures."""

import numpy as np

from coalescence.config.units import generation_length, years_per_time
from coalescence.figures.genetics.reading import Genotyped
from coalescence.figures.maps import EMPTY, GREENS, length_unit
from coalescence.figures.style import Drawn, colours, literal, panel, tidy
from coalescence.kernels.jit import Floats

MOST_POINTS = 3000
FEWEST_FOR_SLOPE = 3  # distances
MOST_CLASSES = 40  # a spectrum with more classes is drawn in bins


def isolation(found: Genotyped) -> Drawn:
    """Draw F_ST / (1 − F_ST) against the distance between populations, after Rousset (1997)."""
    title = "Isolation by distance"
    distances, fst = found.pairs()
    is_drawn = (distances > 0) & (fst < 1)
    if not is_drawn.any():
        return Drawn("isolation", title, "", None, ["It needs at least two populations of one date, that vary."])
    unit, length = length_unit(1.0 if found.summary.overall["unit"] == "m" else None, distances.max())
    distances = distances[is_drawn] * length
    ratios = fst[is_drawn] / (1 - fst[is_drawn])
    figure, axes = panel(f"Distance ({unit})", r"$F_{ST}$ ÷ (1 − $F_{ST}$)", "x")
    shown = np.unique(np.linspace(0, len(ratios) - 1, MOST_POINTS).astype(int))
    opacity = 0.7 if len(shown) < 200 else 0.2
    axes.plot(distances[shown], ratios[shown], "o", color=colours(1)[0], alpha=opacity)
    caption = "Each point is a pair of populations."
    if len(np.unique(distances)) >= FEWEST_FOR_SLOPE:
        slope, intercept = np.polyfit(np.log(distances), ratios, 1)
        ends = np.array([distances.min(), distances.max()])
        axes.plot(ends, intercept + slope * np.log(ends), color="black")
        caption += (
            f" The line has a slope of {slope:.3g} against the natural logarithm of distance. On even ground, that "
            "slope is 1 ÷ the neighbourhood size (Rousset 1997)."
        )
    tidy(axes)
    return Drawn("isolation", title, caption, figure, [])


def diversity_map(found: Genotyped) -> Drawn:
    """Draw each population of the latest sample on its habitat, coloured by its heterozygosity."""
    title = "Diversity on the map"
    populations = found.summary.populations
    latest = [each for each in populations if each["time"] == populations[0]["time"]]
    known = [each for each in latest if each["heterozygosity"] is not None]
    model = found.model
    if not known or not model or not model.maps:
        return Drawn("diversity", title, "", None, ["It needs the run's own habitat map, and markers that vary."])

    demes = model.on_grid(model.epoch_at(latest[0]["time"]).demes)
    unit, side = length_unit(model.cell_size, demes.shape[1])
    figure, axes = panel(f"x ({unit})", f"y ({unit})")
    extent = 0, demes.shape[1] * side, demes.shape[0] * side, 0
    habitat = np.ma.masked_equal(demes, 0)
    axes.imshow(
        habitat, cmap=GREENS.with_extremes(bad=EMPTY), vmin=0, alpha=0.45, extent=extent, interpolation="nearest"
    )

    x = [each["x"] * side for each in known]
    y = [each["y"] * side for each in known]
    values = [each["heterozygosity"] for each in known]
    size = 60 if len(known) < 60 else 3600 / len(known) + 4
    points = axes.scatter(x, y, size, values, cmap="magma", edgecolors="white", linewidths=0.6)
    axes.spines[:].set_visible(False)
    figure.colorbar(points, ax=axes, label="Heterozygosity", shrink=0.75).outline.set_visible(False)
    date = " of the latest sample" if len(latest) < len(populations) else ""
    return Drawn("diversity", title, f"Each point is a population{date}, on its habitat in green.", figure, [])


def spectrum(found: Genotyped) -> Drawn:
    """Draw how many sites have each frequency, beside the 1 / frequency of a mixed population."""
    title = "The site frequency spectrum"
    counts = np.array(found.summary.overall["spectrum"], float)
    if not counts.any():
        return Drawn("spectrum", title, "", None, ["No site varies. Raise genetics.loci, or the mutation rate."])
    # High frequencies are averaged in ever wider classes.
    edges = np.unique(np.geomspace(1, len(counts) + 1, MOST_CLASSES).round().astype(int))
    frequencies = np.arange(1, len(counts) + 1)
    expected = counts.sum() / (1 / frequencies).sum() / frequencies

    def mean_in_class(values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values, edges[:-1] - 1) / np.diff(edges))

    centres = mean_in_class(frequencies.astype(float))
    means = mean_in_class(counts)
    mixed = mean_in_class(expected)
    is_microsatellite = found.summary.config["genetics"]["mutation"]["kind"] == "microsatellite"
    figure, axes = panel("Copies that carry the derived allele", "Alleles" if is_microsatellite else "Sites", "xy")
    axes.plot(centres[means > 0], means[means > 0], "o", color=colours(1)[0], label="Simulated")
    caption = "For the latest sample as a whole. Neighbouring high frequencies are averaged."
    if is_microsatellite:
        title = "The allele frequency spectrum"
    else:
        axes.plot(centres, mixed, "--", color="black", label="One mixed population")
        caption += " The line has as many sites, in a mixed population of constant size."
    tidy(axes)
    return Drawn("spectrum", title, caption, figure, [])


def futures(found: Genotyped, measure: str, label: str) -> Drawn:
    """Draw how far each future moves one measure from the baseline's."""
    config = found.summary.config
    years = years_per_time(config)
    scale = years or 1 / generation_length(config)  # from model time to the axis's unit
    figure, axes = panel(f"{'Years' if years else 'Generations'} from today", f"{label}, against no change")
    _baseline, *names = dict.fromkeys(entry["future"] for entry in found.summary.futures)
    axes.axhline(0, color="0.6", linewidth=0.6)
    for name, colour in zip(names, colours(len(names)), strict=True):
        entries = [entry for entry in found.summary.futures if entry["future"] == name]
        times = [entry["horizon"] * scale for entry in entries]
        differences = [entry[f"{measure}_difference"] for entry in entries]
        means, lows, highs = (np.array([each[key] for each in differences], float) for key in ("mean", "low", "high"))
        axes.plot(times, means, "o-", color=colour, label=literal(name))
        axes.fill_between(times, lows, highs, color=colour, alpha=0.15, linewidth=0)
    tidy(axes)
    which = f"For '{names[0]}'. " if len(names) == 1 else ""
    caption = f"{which}Means over the markers for the whole sample, with 95% intervals."
    return Drawn(f"future-{measure}", f"{label} in the future", caption, figure, [])
