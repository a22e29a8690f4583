"""A comparison's maps and its layer of patches, for GIS."""

import io
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from coalescence.kernels.jit import Flags, Floats, Ints
from coalescence.reporters.maps import write_map
from coalescence.run.summary import label_of
from coalescence.studies.futures.landscapes.patches import Patch
from coalescence.studies.futures.plan import ComparePlan
from coalescence.studies.futures.results.comparison import census_name, horizon_label
from coalescence.studies.futures.results.estimates import Entry
from coalescence.studies.futures.results.layers import Layers

RARITY = "rarity.tif"
RICHNESS = "richness.tif"
PATCH_LAYER = "patches.gpkg"
MOST_FIELDS = 1900  # SQLite allows 2,000 columns


def change_map_name(config: dict[str, Any], future: str, horizon: float | str) -> str:
    return f"changes/{census_name(config, future, horizon)}.tif"


@dataclass
class Totals:
    """Sums over replicates. They are added in the order of their seeds, so no digit depends on who ran which."""

    richness: Ints
    richness_today: Ints
    rarity: Floats
    patch_differences: list[Ints]
    patch_individuals: list[Ints]

    @classmethod
    def of(cls, replicates: Iterable[Layers]) -> "Totals":
        totals = cls(np.zeros((), np.int64), np.zeros((), np.int64), np.zeros(()), [], [])
        for layers in replicates:
            totals.richness = totals.richness + layers.richness
            totals.richness_today = totals.richness_today + layers.richness_today
            totals.rarity = totals.rarity + layers.rarity
            totals.patch_differences.append(layers.patch_differences)
            totals.patch_individuals.append(layers.patch_individuals)
        return totals


def write_maps(compared: ComparePlan, totals: Totals, path: Callable[[str], Path]) -> None:
    """Write the mean maps. Each has a band for each speciation rate, and no data where nobody was sampled."""
    blocks = compared.blocks
    frame = compared.plan.frame.in_blocks(blocks.side)
    replicates = len(totals.patch_differences)
    rates = compared.plan.config.speciation
    bands = [f"speciation {label_of(rate)}" for rate in rates] if len(rates) > 1 else []

    def write(name: str, total: Floats | Ints, is_sampled: Flags) -> None:
        means = np.where(is_sampled, total / replicates, np.nan).astype(np.float32)
        values = means.reshape(-1, blocks.rows, blocks.columns)
        write_map(path(name), values, frame, compared.plan.settings, np.nan, bands)

    write(RICHNESS, totals.richness_today, totals.richness_today > 0)
    write(RARITY, totals.rarity, totals.richness_today > 0)
    for number, future in enumerate(compared.futures[1:], start=1):
        for position, horizon in enumerate(compared.horizons):
            richness = totals.richness[:, number, position]
            baseline = totals.richness[:, 0, position]
            name = change_map_name(compared.plan.settings, future.name, horizon)
            write(name, richness - baseline, (richness > 0) | (baseline > 0))


def outlines_of(compared: ComparePlan) -> tuple[list[Any], str | None]:
    """The patches' outlines and their coordinate system: as given or, from a raster, round their cells."""
    import shapely

    patch_set = compared.patch_set
    frame = compared.plan.frame
    if patch_set.patches[0].outline is not None:
        crs = patch_set.crs.to_wkt() if patch_set.crs else None
        return [patch.outline for patch in patch_set.patches], crs

    x_per_column, x_per_row, left, y_per_column, y_per_row, top = (frame.transform or [1, 0, 0, 0, 1, 0])[:6]
    steps = [[x_per_column, y_per_column], [x_per_row, y_per_row]]
    in_cells = [outline_in_cells(patch, frame.width) for patch in patch_set.patches]
    on_ground = shapely.transform(in_cells, lambda points: points @ steps + [left, top])
    return list(on_ground), frame.crs


def outline_in_cells(patch: Patch, width: int) -> Any:
    """The outline of a patch's cells, in the coordinates of the grid."""
    import rasterio.features
    import shapely

    if not len(patch.cells):
        return shapely.MultiPolygon()
    # The outline is traced in a window that just holds the patch.
    y, x = np.divmod(patch.cells, width)
    window = np.zeros((np.ptp(y) + 1, np.ptp(x) + 1), np.uint8)
    window[y - y.min(), x - x.min()] = 1
    corner = rasterio.Affine.translation(x.min(), y.min())
    with warnings.catch_warnings(action="ignore"):
        shapes = rasterio.features.shapes(window, window > 0, transform=corner)
        parts = [shapely.geometry.shape(part) for part, _ in shapes]
    return shapely.MultiPolygon(parts)


def _fields(compared: ComparePlan, entries: list[Entry]) -> dict[str, dict[str, Any]]:
    """Each field's values, by patch. A GIS wants one row for a patch, so each horizon has its own fields."""
    several_rates = len(compared.plan.config.speciation) > 1
    fields: dict[str, dict[str, Any]] = {}
    for entry in entries:
        unit = "hectare" if "hectares" in entry else "cell"
        suffix = horizon_label(entry["horizon"], compared.plan.settings).replace(",", "")
        if several_rates:
            suffix += f" at {label_of(entry['speciation'])}"
        suffix = suffix.replace(" ", "_")
        difference = entry["difference"]
        values = {name: entry[name] for name in ("patch", "individuals", f"{unit}s")}
        values[f"cost_{suffix}"] = 0.0 - difference["mean"]  # which never gives −0
        values[f"error_{suffix}"] = np.nan if difference["error"] is None else difference["error"]
        values |= {f"{name}_{suffix}": entry[name] for name in ("rank", f"cost_per_{unit}", f"rank_per_{unit}")}
        for name, value in values.items():
            if name in fields or len(fields) < MOST_FIELDS:
                fields.setdefault(name, {})[entry["patch"]] = value
    return fields


def write_patch_layer(compared: ComparePlan, entries: list[Entry], path: Path) -> None:
    """Write the patches as a GeoPackage, each with its outline, its costs and its ranks."""
    import pyogrio.raw
    import shapely

    names = [patch.name for patch in compared.patch_set.patches]
    outlines, crs = outlines_of(compared)
    fields = _fields(compared, entries)
    columns = [np.array([values[name] for name in names]) for values in fields.values()]
    columns[0] = columns[0].astype(object)  # the patches' names
    memory = io.BytesIO()  # since GDAL may not notice that a disk is full
    with warnings.catch_warnings(action="ignore"):
        pyogrio.raw.write(
            memory,
            shapely.to_wkb(outlines),
            columns,
            list(fields),
            layer="patches",
            driver="GPKG",
            geometry_type="MultiPolygon",
            crs=crs,
            promote_to_multi=True,
        )
    path.write_bytes(memory.getbuffer())
