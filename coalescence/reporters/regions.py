"""Diversity within and among parts of the landscape."""

import functools
import json
from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from coalescence.analysis.diversity import abundances, ranked
from coalescence.config.fields import Map, MapFile, MapSource
from coalescence.config.load import explained
from coalescence.errors import warn
from coalescence.events.table import Table
from coalescence.kernels.jit import Ints
from coalescence.maps.georeference import Georeference
from coalescence.maps.grids import MapGrid
from coalescence.maps.layers import Layers
from coalescence.maps.opening import reading
from coalescence.maps.rectangles import Rectangle, read_rectangles
from coalescence.reporters.analyses import Analysis
from coalescence.reporters.protocol import Frame, Run


def _read(source: MapSource, shape: tuple[int, int], place: Georeference | None, cropped: bool) -> dict[str, Ints]:
    return Layers(MapGrid.of(shape, place), cropped=cropped).regions(source, "regions")


@functools.lru_cache(4)
def _read_once(table: str, version: tuple[int, int], *grid: Any) -> dict[str, Ints]:
    """Every result builds its own reporter."""
    return _read(MapFile.model_validate(json.loads(table)), *grid)


class Regions(Analysis):
    """`file` is a map of labels, polygons or a CSV file of rectangles. `map` is never rectangles."""

    def __init__(self, file: Any = None, map: Any = None, band: int | None = None, field: str | None = None) -> None:
        if (file is None) == (map is None):
            raise ValueError("give it one `file`: a map of whole-number labels, polygons, or a CSV file of rectangles.")
        given = map if file is None else file
        if options := {key: value for key, value in (("band", band), ("field", field)) if value}:
            given = (given if isinstance(given, dict) else {"file": given}) | options
        with explained(given):
            self.source: MapSource = TypeAdapter(Map).validate_python(given)
        self.rectangles: list[Rectangle] = []
        if isinstance(self.source, MapFile):
            with reading(self.source.file, "file"):
                if map is None and self.source.file.suffix.lower() in (".csv", ".tsv", ".txt"):
                    self.rectangles = read_rectangles(self.source.file)

    def cells_on(self, frame: Frame, config: dict[str, Any]) -> dict[str, Ints]:
        """The numbers of each region's cells, unless the regions are rectangles."""
        if self.rectangles:
            return {}
        place = Georeference.from_text(frame.transform, frame.crs) if frame.transform else None
        grid = (frame.height, frame.width), place, "extent" in config.get("scenario", {}).get("grid", {})
        if not isinstance(self.source, MapFile):
            return _read(self.source, *grid)
        status = self.source.file.stat()
        return _read_once(self.source.model_dump_json(exclude_none=True), (status.st_mtime_ns, status.st_size), *grid)

    def start(self, run: Run) -> None:
        frame = run.frame
        self.width, self.cells = frame.width, self.cells_on(frame, run.config)
        outside = [r.name for r in self.rectangles if r.x_west >= frame.width or r.y_north >= frame.height]
        if outside and run.seed == run.config["seed"]:
            warn(f"regions: '{outside[0]}' lies outside the landscape of {frame.width} × {frame.height} cells.")

    def _rows(self, community: Table) -> Iterator[tuple[str, Ints]]:
        x, y = community["x"], community["y"]
        for name, west, north, east, south in self.rectangles:
            start, stop = y.searchsorted([north, south + 1])
            yield name, start + np.flatnonzero((x[start:stop] >= west) & (x[start:stop] <= east))
        numbers = y * self.width + x if self.cells else x
        for name, cells in self.cells.items():
            starts = numbers.searchsorted(cells)
            counts = numbers.searchsorted(cells, "right") - starts
            yield name, np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())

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
