"""Reporters that measure the community's diversity."""

from dataclasses import replace
from typing import Any

import numpy as np

from coalescence.analysis import diversity
from coalescence.analysis.distance_decay import distance_decay
from coalescence.analysis.species_area import species_area
from coalescence.errors import InputError
from coalescence.events.table import Table
from coalescence.reporters.maps import MAX_CELLS, write_map
from coalescence.reporters.protocol import Run


class Analysis:
    """Its report stays empty if the community never comes, as from a damaged log."""

    report: dict[str, Any] | None = None

    def result(self) -> dict[str, Any]:
        return self.report or {}


class Abundances(Analysis):
    def on_community(self, community: Table) -> None:
        totals = diversity.ranked(diversity.abundances(community["species"], community["count"]))
        self.report = {
            "abundances": totals,
            "octaves": diversity.octaves(totals),
            "shannon": diversity.shannon(totals),
            "simpson": diversity.simpson(totals),
        }


class RichnessMap(Analysis):
    def __init__(self, block: float = 1) -> None:
        if isinstance(block, bool) or not (isinstance(block, int | float) and 1 <= block <= 2**31 and block % 1 == 0):
            raise ValueError(f"block should be a whole number of cells, such as 10, not {block!r}.")
        self.block = int(block)

    def start(self, run: Run) -> None:
        if run.frame.width * run.frame.height > MAX_CELLS * self.block**2:
            raise InputError(f"it can map at most {MAX_CELLS:,} blocks. Raise its `block`.")
        self.run = run

    def on_community(self, community: Table) -> None:
        frame, block = self.run.frame, self.block
        richness = diversity.richness_map(community, frame.width, frame.height, block)
        if frame.transform:
            frame = replace(frame, transform=np.multiply(frame.transform, [block, block, 1] * 2).tolist())
        file = "richness.tif" if self.run.name == "richness-map" else f"{self.run.name}.tif"
        write_map(self.run.path(file), richness.astype(np.uint32), frame)
        mean = richness.sum() / max(np.count_nonzero(richness), 1)
        self.report = {"file": file, "block": block, "mean": mean, "max": richness.max()}


class SpeciesArea(Analysis):
    def on_community(self, community: Table) -> None:
        self.report = species_area(community)._asdict() if len(community) else None


class DistanceDecay(Analysis):
    def start(self, run: Run) -> None:
        self.seed = run.seed

    def on_community(self, community: Table) -> None:
        self.report = distance_decay(community, self.seed)._asdict() if len(community) else None
