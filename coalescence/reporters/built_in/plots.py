"""The plots as a table of sites × species, and how alike each two are."""

import contextlib
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from coalescence.analysis.measures.plots import (
    PlotPairs,
    centres_of,
    incidence_report,
    pairs_of,
    plot_counts,
    plots_report,
    shares_in,
)
from coalescence.config.schema import Config
from coalescence.errors import InputError
from coalescence.events.table import Table
from coalescence.files import csv_cell, csv_line
from coalescence.kernels.jit import Floats
from coalescence.model.sampling.plots import PlotSet, Shares
from coalescence.reporters.built_in.analyses import Analysis
from coalescence.reporters.labels import checked_option, names_for, warn_of_numbers
from coalescence.reporters.protocol import Run, approximation_in

_NO_PLOTS = 'the sample has no plots. Give it some, as in sample.plots = "plots.csv".'


def _as_text(values: Floats) -> Any:
    """Floats as Python writes them, but many times as fast."""
    import pyarrow as pa
    from pyarrow import compute

    encoded = pa.array(values).dictionary_encode()
    distinct = encoded.dictionary.to_numpy()
    texts = encoded.dictionary.cast(pa.string())
    # Arrow has the same digits, but leaves out ".0" and chooses exponents in its own way.
    differs = (distinct % 1 == 0) | (distinct < 1e-4) | (distinct >= 1e9)
    others = pa.array(list(map(repr, distinct[differs].tolist())), pa.string())
    return compute.replace_with_mask(texts, pa.array(differs), others).take(encoded.indices)


def plots_of(run: Run) -> PlotSet:
    assert run.frame.plots
    in_space = run.config["scenario"]["kind"] in ("almost-infinite", "spatially-explicit")
    return PlotSet.from_plain(run.frame.plots, in_space=in_space)


def _written(
    blocks: Iterator[PlotPairs], names: list[str], path: Path, *, is_approximate: bool
) -> Generator[PlotPairs]:
    """The blocks of pairs, each of which is written to a CSV file on its way through."""
    import pyarrow as pa
    from pyarrow import compute

    cells = pa.array(list(map(csv_cell, names)))
    mark = {"approximate": "True"} if is_approximate else {}
    with path.open("wb") as file:
        file.write(csv_line(["plot_1", "plot_2", *PlotPairs._fields[2:], *mark]).encode())
        for pairs in blocks:  # Arrow joins the cells into lines, and the lines into one text
            columns = [cells.take(pairs.one), cells.take(pairs.other), *map(_as_text, pairs[2:])]
            lines = compute.binary_join_element_wise(*columns, *mark.values(), ",")
            as_one_list = pa.ListArray.from_arrays([0, len(lines)], lines)
            (text,) = compute.binary_join(as_one_list, "\n")
            file.write(text.as_buffer())
            file.write(b"\n")
            yield pairs


def _write_counts(path: Path, names: list[str], species: list[str], counts: Any) -> None:
    """Write a sparse matrix of plots × species as CSV."""
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        file.write(csv_line(["plot", *species]))
        for row, name in enumerate(names):
            cells = ["0"] * len(species)
            present = slice(counts.indptr[row], counts.indptr[row + 1])
            for column, count in zip(counts.indices[present].tolist(), counts.data[present].tolist(), strict=True):
                cells[column] = str(count)
            file.write(",".join([csv_cell(name), *cells]) + "\n")


class PlotTable(Analysis):
    """A table of plots × species, a table of how alike each two plots are, and the curves that follow from them."""

    names_species = True

    def __init__(self, labels: bool = False, pairs: bool = True) -> None:
        """Take the reporter's options. Without `pairs`, the file of all pairs of plots is left out."""
        self.labels = checked_option(labels)
        self.pairs = pairs

    def check_config(self, config: Config) -> None:
        if not (config.sample.plots or config.has_census):
            raise InputError(_NO_PLOTS)

    def start(self, run: Run) -> None:
        if not run.frame.plots:
            raise InputError(_NO_PLOTS)
        if not self.labels:
            warn_of_numbers(run)
        self.run = run
        self.plots = plots_of(run)

    def _whole_shares(self, community: Table) -> Shares | None:
        """The plots' shares, or None if the community is only a part of the sample, as from a part of a log."""
        if not len(community):
            return None
        shares = shares_in(community, self.plots)
        wanted = sum(plot.individuals or 0 for plot in self.plots.plots)
        has_every_plot = len(set(shares.plots.tolist())) == len(self.plots.plots)
        return shares if has_every_plot and shares.counts.sum() >= wanted else None

    def on_community(self, community: Table) -> None:
        run = self.run
        names = [plot.name for plot in self.plots.plots]
        shares = run.plot_shares if run.future else self._whole_shares(community)
        if shares is None:
            return
        counts = plot_counts(community, shares, run.seed)
        counts.resize(len(names), counts.shape[1])
        centres, unit = centres_of(self.plots, run.frame.cell_size)
        files = {"file": f"{run.name}.csv"}
        species = names_for(np.unique(community["species_id"]), labels=self.labels)
        _write_counts(run.path(files["file"]), names, species, counts)
        if approximation := approximation_in(run.config):  # another column would be taken for a species
            run.path(f"{run.name}-is-approximate.txt").write_text(f"{files['file']} is {approximation}.\n")
        occupied = np.unique(shares.plots)  # a future may have emptied the others
        counts = counts[occupied]
        centres = centres[occupied]
        names = [names[plot] for plot in occupied]
        blocks = pairs_of(counts, centres)
        if self.pairs:
            files["pairs_file"] = f"{run.name}-pairs.csv"
            blocks = _written(blocks, names, run.path(files["pairs_file"]), is_approximate=bool(approximation))
        with contextlib.closing(blocks):
            self.report = files | plots_report(counts, centres, blocks, unit)
        if run.config.get("edition", 1) >= 4:
            self.report |= incidence_report(counts)
