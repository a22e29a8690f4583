"""Diversity within and among parts of the landscape."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from coalescence.analysis.diversity import abundances, ranked
from coalescence.config.fields import Map, MapFile
from coalescence.config.load import explained
from coalescence.errors import warn
from coalescence.events.table import Table
from coalescence.kernels.jit import Ints
from coalescence.maps.alignment import fit
from coalescence.maps.rasters import Georeference, Raster, blank, first_of, read_map, reading
from coalescence.maps.rectangles import Rectangle, read_rectangles
from coalescence.reporters.analyses import Analysis
from coalescence.reporters.protocol import Run


class Regions(Analysis):
    """`file` is a map of labels or a CSV file of rectangles. `map` is always a map."""

    def __init__(self, file: Any = None, map: Any = None, band: int | None = None) -> None:
        if (file is None) == (map is None):
            raise ValueError("give it one `file`: a map of whole-number labels, or a CSV file of rectangles.")
        given = map if file is None else {"file": file, "band": band} if band else file
        with explained(given):
            source = TypeAdapter(Map).validate_python(given)
        self.rectangles: list[Rectangle] = []
        if map is None and isinstance(source, MapFile) and source.file.suffix.lower() in (".csv", ".tsv", ".txt"):
            with reading(source.file, "file"):
                self.rectangles = read_rectangles(source.file)
        self.raster: Raster | None = None if self.rectangles else read_map(source, "file")
        if self.raster and (broken := self.raster.values % 1 != 0).any():
            raise ValueError(
                f"labels should be whole numbers, with 0 for no region, unlike that at {first_of(broken)}."
            )

    def start(self, run: Run) -> None:
        frame = run.frame
        if self.raster:
            place = Georeference.from_text(frame.transform, frame.crs) if frame.transform else None
            self.labels = fit(self.raster, blank(frame.height, frame.width, place), "file", partial=True).astype(
                np.int64
            )
        outside = [r.name for r in self.rectangles if r.x_west >= frame.width or r.y_north >= frame.height]
        if outside and run.seed == run.config["seed"]:
            message = f"regions: '{outside[0]}' lies outside the landscape of {frame.width} × {frame.height} cells."
            warn(message)

    def _rows(self, community: Table) -> Iterator[tuple[str, Ints]]:
        x, y = community["x"], community["y"]
        for name, west, north, east, south in self.rectangles:
            start, stop = y.searchsorted([north, south + 1])
            yield name, start + np.flatnonzero((x[start:stop] >= west) & (x[start:stop] <= east))
        if self.raster:
            order = np.argsort(self.labels[y, x], kind="stable")
            names, labels = np.unique(self.labels[self.labels > 0]), self.labels[y, x][order]
            for label, start, stop in zip(
                names, labels.searchsorted(names), labels.searchsorted(names + 1), strict=True
            ):
                yield str(label), order[start:stop]

    def on_community(self, community: Table) -> None:
        overall = abundances(community["species"], community["count"])
        regions, anywhere = {}, np.zeros(len(overall), bool)
        for name, rows in self._rows(community):
            present, numbers = np.unique(community["species"][rows], return_inverse=True)
            totals = abundances(numbers, community["count"][rows])
            anywhere[present] = True
            regions[name] = {
                "individuals": totals.sum(),
                "richness": len(present),
                "endemics": np.count_nonzero(totals == overall[present]),
                "abundances": ranked(totals),
            }
        sampled = [region["richness"] for region in regions.values() if region["richness"]]
        alpha, gamma = sum(sampled) / max(len(sampled), 1), int(anywhere.sum())
        self.report = {"alpha": alpha, "beta": gamma / alpha if alpha else None, "gamma": gamma, "regions": regions}
