"""The plots as a table of sites × species, and how alike each two are."""

from coalescence.analysis.plots import Pairs, centres_of, pairs_of, plot_counts, plots_report, shares_in
from coalescence.config.schema import Config
from coalescence.errors import InputError
from coalescence.events.table import Table
from coalescence.files import write_csv
from coalescence.model.plots import PlotSet
from coalescence.reporters.analyses import Analysis
from coalescence.reporters.protocol import Run

_NO_PLOTS = 'the sample has no plots. Give it some, as in sample.plots = "plots.csv".'


class PlotTable(Analysis):
    def check_config(self, config: Config) -> None:
        if not (config.sample.plots or config.observed):
            raise InputError(_NO_PLOTS)

    def start(self, run: Run) -> None:
        if not run.frame.plots:
            raise InputError(_NO_PLOTS)
        in_space = run.config["scenario"]["kind"] in ("almost-infinite", "spatially-explicit")
        self.run, self.plots = run, PlotSet.from_plain(run.frame.plots, in_space=in_space)

    def on_community(self, community: Table) -> None:
        run, names = self.run, [plot.name for plot in self.plots.plots]
        shares = shares_in(community, self.plots) if len(community) else None
        wanted = sum(plot.individuals or 0 for plot in self.plots.plots)
        if shares is None or len(set(shares.plots.tolist())) < len(names) or shares.counts.sum() < wanted:
            return  # as from a part of a log
        counts, (centres, unit) = plot_counts(community, shares, run.seed), centres_of(self.plots, run.frame.cell_size)
        pairs, files = pairs_of(counts, centres), {"file": f"{run.name}.csv", "pairs_file": f"{run.name}-pairs.csv"}
        rows = ([name, *row.tolist()] for name, row in zip(names, counts, strict=True))
        write_csv(run.path(files["file"]), ["plot", *(f"sp{n}" for n in range(counts.shape[1]))], rows)
        columns = [[names[n] for n in own] for own in pairs[:2]] + [column.tolist() for column in pairs[2:]]
        write_csv(run.path(files["pairs_file"]), ["plot_1", "plot_2", *Pairs._fields[2:]], zip(*columns, strict=True))
        self.report = files | plots_report(counts, centres, pairs, unit)
