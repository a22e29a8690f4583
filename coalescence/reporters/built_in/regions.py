"""Diversity within and among parts of the landscape."""

import contextlib
import functools
import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from coalescence.analysis.measures.diversity import abundances, ranked
from coalescence.config.explaining import explained
from coalescence.config.maps import Map, MapFile, MapSource, map_file
from coalescence.config.tables import RectanglesFile
from coalescence.errors import InputError, warn
from coalescence.events.table import Table
from coalescence.kernels.counts import joined_ranges
from coalescence.kernels.jit import Ints, Records
from coalescence.maps.fieldwork.rectangles import Rectangle, lists_rectangles, read_rectangles
from coalescence.maps.formats.companions import versions_of
from coalescence.maps.grids.georeference import Georeference
from coalescence.maps.grids.map_grid import MapGrid
from coalescence.maps.layers.base import BaseMap
from coalescence.maps.layers.regions import read_regions
from coalescence.maps.opening import opened, reading
from coalescence.maps.rasters import Raster
from coalescence.reporters.built_in.analyses import Analysis
from coalescence.reporters.protocol import Frame, Run

_TEXTS = (".csv", ".tsv", ".txt")
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods", ".parquet")


def _read(source: MapSource, shape: tuple[int, int], place: Georeference | None, cropped: bool) -> dict[str, Ints]:
    return read_regions(BaseMap(MapGrid.of(shape, place), cropped=cropped), source, "regions")


@functools.lru_cache(4)
def _read_once(table: str, versions: tuple[Any, ...], *grid: Any) -> dict[str, Ints]:
    """Like `_read`, but cached, since every result builds a reporter of its own."""
    return _read(map_file(json.loads(table)), *grid)


def _mask_corner(frame: Frame, config: dict[str, Any]) -> tuple[int, int]:
    """The cell at the top left of sample.mask. Only a georeferenced raster has a corner of its own."""
    mask = config.get("sample", {}).get("mask")
    is_file = isinstance(mask, str) or (isinstance(mask, dict) and "file" in mask)
    if not (frame.transform and is_file):
        return 0, 0
    grid = MapGrid.of((frame.height, frame.width), Georeference.from_text(frame.transform, frame.crs))
    with (
        warnings.catch_warnings(action="ignore"),
        opened(TypeAdapter(Map).validate_python(mask), "sample.mask", None) as found,
    ):
        if not (isinstance(found, Raster) and found.georeference):
            return 0, 0
        offset = grid.area_of(found).offset_in(grid.cells)
    if offset is None:
        raise InputError("the cells of sample.mask are not the habitat's, so rectangles cannot count from its corner.")
    return offset


def _rectangles_in(given: Any) -> list[Rectangle]:
    """The rectangles in a file, which are none if it is a map."""
    keys = given if isinstance(given, dict) else {"file": given}
    if not isinstance(keys.get("file"), str | Path) or not keys.keys() <= RectanglesFile.model_fields.keys():
        return []
    with explained(keys):
        source = RectanglesFile.model_validate(keys)
    suffix = source.file.suffix.lower()
    with reading(source.file, "file"):
        is_table = suffix in _WORKBOOKS or (suffix in _TEXTS and lists_rectangles(source.file))
    return read_rectangles(source) if is_table else []


class Regions(Analysis):
    """Diversity by region. `file` is a map of labels, polygons or a table of rectangles. `map` is never rectangles."""

    def __init__(
        self,
        file: Any = None,
        map: Any = None,
        band: int | None = None,
        field: str | None = None,
        origin: str | None = None,
    ) -> None:
        if (file is None) == (map is None):
            raise ValueError("give it one `file`: a map of whole-number labels, polygons, or a table of rectangles.")
        if origin not in (None, "map", "mask"):
            raise ValueError(f'origin should be "map" or "mask", not {origin!r}.')
        self.origin = origin  # the corner that rectangles count from
        self.rectangles = _rectangles_in(file)
        if self.rectangles:
            return
        if origin:
            raise ValueError("`origin` is only for rectangles. Remove it.")
        given = map if file is None else file
        options = {key: value for key, value in (("band", band), ("field", field)) if value}
        if options:
            given = (given if isinstance(given, dict) else {"file": given}) | options
        with explained(given):
            self.source: MapSource = TypeAdapter(Map).validate_python(given)
        if isinstance(self.source, MapFile):
            for part in self.source.parts():
                with reading(part.file, "file"):
                    pass  # its cells are read once the grid is known

    def place_rectangles(self, frame: Frame, config: dict[str, Any], *, quiet: bool = False) -> None:
        """Move the rectangles to their `origin`.

        pycoalescence counts a fragment's cells from the corner of the sample mask, and we count them from the map's.
        """
        if self.origin == "mask":
            corner = _mask_corner(frame, config)
            self.rectangles = [rectangle.moved(*corner) for rectangle in self.rectangles]
        elif self.rectangles and not self.origin and not quiet:
            with contextlib.suppress(InputError):  # a log may have outlived its maps
                if any(corner := _mask_corner(frame, config)):
                    warn(
                        "regions: the rectangles are counted from the map's corner, but sample.mask starts at "
                        f"x={corner[0]}, y={corner[1]}. If they were made for pycoalescence, give the reporter "
                        'origin = "mask"; if not, origin = "map".'
                    )

    def cells_on(self, frame: Frame, config: dict[str, Any]) -> dict[str, Ints]:
        """The numbers of each region's cells, unless the regions are rectangles."""
        if self.rectangles:
            return {}
        place = Georeference.from_text(frame.transform, frame.crs) if frame.transform else None
        is_cropped = "extent" in config.get("scenario", {}).get("grid", {})
        grid = (frame.height, frame.width), place, is_cropped
        if not isinstance(self.source, MapFile):
            return _read(self.source, *grid)
        return _read_once(self.source.model_dump_json(exclude_none=True), versions_of(self.source.file), *grid)

    def start(self, run: Run) -> None:
        frame = run.frame
        self.width = frame.width
        self.cells = self.cells_on(frame, run.config)
        self.place_rectangles(frame, run.config, quiet=not run.is_first_of_its_time)
        outside = [r.name for r in self.rectangles if r.x_west >= frame.width or r.y_north >= frame.height]
        if outside and run.seed == run.config["seed"]:
            warn(f"regions: '{outside[0]}' lies outside the landscape of {frame.width} × {frame.height} cells.")

    def _rows(self, community: Table) -> Iterator[tuple[str, Ints]]:
        """Each region's name, with the rows of the community that lie in it. The rows are sorted by cell."""
        x, y = community["x"], community["y"]
        for name, west, north, east, south in self.rectangles:
            start, stop = y.searchsorted([north, south + 1])
            yield name, start + np.flatnonzero((x[start:stop] >= west) & (x[start:stop] <= east))
        if not self.cells:
            return
        cell_of_row = y * self.width + x
        for name, cells in self.cells.items():
            # Each cell has one run of rows, and the region's are those runs laid end to end.
            first_rows = cell_of_row.searchsorted(cells)
            lengths = cell_of_row.searchsorted(cells, "right") - first_rows
            yield name, joined_ranges(first_rows, lengths)

    def names_of(self, community: Table) -> Records:
        """Each row's region: None outside all, and their names joined by " + " where they overlap."""
        names = np.full(len(community), None, object)
        for name, rows in self._rows(community):
            names[rows] = [name if earlier is None else f"{earlier} + {name}" for earlier in names[rows]]
        return names

    def on_community(self, community: Table) -> None:
        overall = abundances(community["species"], community["count"])
        regions = {}
        anywhere = np.zeros(len(overall), bool)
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
        alpha = sum(sampled) / max(len(sampled), 1)
        gamma = int(anywhere.sum())
        self.report = {"alpha": alpha, "beta": gamma / alpha if alpha else None, "gamma": gamma, "regions": regions}
