"""The genealogy as a tskit tree sequence: one tree, with a root for each speciation."""

import importlib.util
import json
from typing import Any

import numpy as np

from coalescence.algorithms.traits import coarsens
from coalescence.analysis.measures.plots import plot_of_each
from coalescence.config.units import generation_length, years_per_time
from coalescence.errors import InputError
from coalescence.events.ancestry import Genealogy
from coalescence.events.table import Table
from coalescence.extras import install_command
from coalescence.kernels.jit import Floats, Ints, Records
from coalescence.model.sampling.sample import cells_of
from coalescence.reporters.built_in.plots import plots_of
from coalescence.reporters.labels import checked_option, labels_of
from coalescence.reporters.protocol import Run
from coalescence.version import VERSION

NO_DATE = "1970-01-01T00:00:00"  # so that equal runs give equal tables


def provenance_record(parameters: dict[str, Any]) -> dict[str, Any]:
    software = {"name": "coalescence", "version": VERSION}
    return {"schema_version": "1.0.0", "software": software, "parameters": parameters, "environment": {}}


def cell_name(x: int, y: int) -> str:
    return f"x{x}y{y}"


def add_populations(tables: Any, names: list[str]) -> None:
    """Fill the populations' table of a tree sequence, with a name for each."""
    import tskit

    metadata, offsets = tskit.pack_strings([f'{{"name":{json.dumps(name)}}}' for name in names])
    tables.populations.set_columns(metadata=metadata, metadata_offset=offsets)
    tables.populations.metadata_schema = tskit.MetadataSchema.permissive_json()


def _metadata(sample: Table, *, labels: bool) -> tuple[Records, dict[str, Any]]:
    """The individuals' metadata, and its schema."""
    columns = {name: sample[name].astype("<i8") for name in ("species", "species_id")}
    properties = {name: {"type": "integer", "binaryFormat": "q"} for name in columns}
    if labels:
        columns = {"label": labels_of(sample["species_id"]).astype("S18")} | columns
        properties["label"] = {"type": "string", "binaryFormat": "18s"}
    packed = np.empty(len(sample), [(name, column.dtype) for name, column in columns.items()])
    for name, column in columns.items():
        packed[name] = column
    return packed, {"codec": "struct", "type": "object", "properties": properties}


def _nodes(genealogy: Genealogy, sample_time: float) -> tuple[Floats, Ints]:
    """Each node's time and parent, or -1 for a root. Individuals come first, then coalescences, then speciations."""
    ids = genealogy.individuals["id"]
    merges = genealogy.coalescences
    roots = genealogy.roots
    is_dated = ~np.isnan(roots["time"])  # an undated root's tree ends at its last coalescence
    times = np.concatenate([np.full(len(ids), sample_time), merges["time"], roots["time"][is_dated]])

    # A lineage's nodes form a chain in time: its individual, and then each coalescence that it survives.
    lineage_of_node = np.concatenate([ids, merges["parent"]])
    chained = np.argsort(lineage_of_node, kind="stable")
    parents = np.full(len(times), -1)
    parents[chained[:-1]] = chained[1:]
    ends_chain = np.append(np.diff(lineage_of_node[chained]) != 0, True)
    last_nodes = chained[ends_chain]
    parents[last_nodes] = -1

    # Every later node ends one lineage, and so is the parent of that lineage's last node.
    ended_lineages = np.concatenate([merges["lineage"], roots["lineage"][is_dated]])
    parents[last_nodes[np.searchsorted(ids, ended_lineages)]] = np.arange(len(ids), len(times))
    return _without_empty_branches(times, parents)


def _without_empty_branches(times: Floats, parents: Ints) -> tuple[Floats, Ints]:
    """Merge each node into a parent of the same time, since tskit refuses a branch of no length.

    Such branches arise where a change of habitat joins several lineages at one moment.
    """
    is_merged = (parents >= 0) & (times[parents] == times)
    merged_into = np.where(is_merged, parents, np.arange(len(times)))
    while (merged_into != merged_into[merged_into]).any():  # a parent may be merged in its turn
        merged_into = merged_into[merged_into]
    new_numbers = np.cumsum(~is_merged) - 1
    new_parents = np.where(parents < 0, -1, new_numbers[merged_into[parents]])
    return times[~is_merged], new_parents[~is_merged]


class TreeSequence:
    """The sample's genealogy as a .trees file."""

    def __init__(self, labels: bool = False) -> None:
        self.labels = checked_option(labels)
        if not importlib.util.find_spec("tskit"):
            raise InputError(f"it needs the package tskit. Run: {install_command('tskit')}")
        self.report: dict[str, Any] = {"file": None}

    def start(self, run: Run) -> None:
        self.run = run

    def _time_units(self) -> str:
        """The name of the file's unit of time. That is model time, as in every other file."""
        length = generation_length(self.run.config)
        years = years_per_time(self.run.config)
        if length == 1:
            return "generations"
        return f"model time ({1 / length:g} generations" + (f", {years:g} years)" if years else ")")

    def _provenance(self) -> str:
        run = self.run
        running = ("output", "log", "checkpoint", "algorithm", "reporters")
        config = {key: value for key, value in run.config.items() if key not in running}
        parameters = {"config": config, "seed": run.seed, "speciation": run.speciation, "time": run.time}
        if coarsens(run.config):
            parameters["approximate"] = True
        return json.dumps(provenance_record(parameters))

    def _populations(self, sample: Table) -> tuple[list[str], Ints]:
        """The names of the populations, which are plots or else cells, and the population of each individual."""
        cells = cells_of(sample["x"], sample["y"])
        if not (self.run.frame.plots and "plots" in self.run.config["sample"]):
            names = [cell_name(x, y) for x, y in zip(cells.x.tolist(), cells.y.tolist(), strict=True)]
            return names, np.arange(len(names)).repeat(cells.counts)
        plots = plots_of(self.run)
        return [plot.name for plot in plots.plots], plot_of_each(cells, plots)

    def on_genealogy(self, genealogy: Genealogy) -> None:
        import tskit

        sample = genealogy.individuals
        tables = tskit.TableCollection(sequence_length=1.0)
        steps = np.arange(len(sample) + 1, dtype=np.uint64)
        metadata, schema = _metadata(sample, labels=self.labels)
        tables.individuals.set_columns(
            flags=np.zeros(len(sample), np.uint32),
            location=np.column_stack([sample["x"], sample["y"], sample["index"]]).ravel().astype(float),
            location_offset=3 * steps,
            metadata=metadata.view(np.int8),
            metadata_offset=metadata.itemsize * steps,
        )
        tables.individuals.metadata_schema = tskit.MetadataSchema(schema)

        # The first nodes are the sampled individuals, and the rest their ancestors.
        times, parents = _nodes(genealogy, self.run.time)
        numbers = np.arange(len(times), dtype=np.int32)
        sampled = numbers < len(sample)
        flags = (sampled * tskit.NODE_IS_SAMPLE).astype(np.uint32)
        names, of_individuals = self._populations(sample)
        add_populations(tables, names)
        populations = np.full(len(times), -1, np.int32)
        populations[sampled] = of_individuals
        individuals = np.where(sampled, numbers, -1)
        tables.nodes.set_columns(flags=flags, time=times, individual=individuals, population=populations)

        # The genealogy is one tree, so every edge spans the whole sequence.
        children = numbers[parents >= 0]
        left = np.zeros(len(children))
        right = np.ones(len(children))
        tables.edges.set_columns(left=left, right=right, parent=parents[children].astype(np.int32), child=children)

        tables.time_units = self._time_units()
        tables.provenances.add_row(self._provenance(), timestamp=NO_DATE)
        tables.sort()
        file = "genealogy.trees" if self.run.name == "tskit" else f"{self.run.name}.trees"
        tables.tree_sequence().dump(self.run.path(file))
        self.report = {"file": file, "samples": len(sample), "roots": len(genealogy.roots)}

    def result(self) -> dict[str, Any]:
        return self.report
