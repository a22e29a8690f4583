"""Planning units: which cells each has, what it costs, and whether it is chosen already."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from coalescence.config.fields import suggest
from coalescence.config.maps import MapFile, MapSource
from coalescence.config.priorities import PrioritiseConfig
from coalescence.errors import InputError, holding_back, note
from coalescence.kernels.jit import Flags, Floats, Ints
from coalescence.maps.formats.features import Features
from coalescence.maps.formats.options import Use
from coalescence.maps.grids.polygons import Polygons, cells_in
from coalescence.maps.layers.overlay import Overlay
from coalescence.maps.layers.quantities import read_shares
from coalescence.maps.layers.regions import labels_on_grid, read_mask
from coalescence.maps.opening import opened, opened_features
from coalescence.maps.rasters import first_of
from coalescence.model.habitats.maps import Maps
from coalescence.model.lengths import length_in_cells
from coalescence.studies.futures.landscapes.areas import area_unit

KEY = "prioritise"
NO_UNIT = -1
MOST_UNITS = 200_000
HECTARES_PER_SQUARE_METRE = 1e-4
OVERLAP = 0.01  # two polygons may share this much of the smaller one's area


@dataclass(frozen=True)
class Units:
    """The pieces of land that a plan chooses among."""

    labels: Ints  # [y, x]: the unit that each cell is in
    costs: Floats
    is_locked: Flags
    cost_unit: str  # "hectares" or "cells"; or empty, for a cost of the user's
    threat: float | Floats  # the share of unprotected habitat that is lost, or one for each cell
    given: Features | None  # the user's polygons, with those that are left out
    ids: Ints  # of each unit: its row among those polygons, its label in the user's map, or its own number

    def __len__(self) -> int:
        return len(self.costs)

    def totals(self, values: Any) -> Floats:
        """The sum over each unit of some values [y, x]."""
        return _totals(self.labels, values, len(self))

    def cells_of(self, is_chosen: Flags) -> Flags:
        """Whether each cell is in a chosen unit, as [y, x]."""
        return np.append(is_chosen, False)[self.labels]  # NO_UNIT finds the last


def _totals(labels: Ints, values: Any, count: int) -> Floats:
    """The sum of some values over each of `count` units. Labels are shifted by one, to leave out NO_UNIT."""
    weights = np.broadcast_to(values, labels.shape).ravel()
    return np.bincount(labels.ravel() + 1, weights, count + 1)[1:].astype(float)


def _squares(maps: Maps, side: float) -> Ints:
    """A label for each cell, which is the same within each square of this side."""
    cells = length_in_cells(side, f"{KEY}.units", maps.scale.cell_size)
    whole = max(round(cells), 1)
    if abs(whole / cells - 1) > 0.02:
        note(f"{KEY}.units: a unit is made of whole cells, so its side is {whole:,} of them, and not {cells:,.3g}.")
    rows, columns = np.indices((maps.grid.height, maps.grid.width), sparse=True)
    squares_in_a_row = math.ceil(maps.grid.width / whole)
    return np.asarray((rows // whole) * squares_in_a_row + columns // whole)


def _check_apart(shapes: Any, names: list[str]) -> None:
    """Refuse polygons that overlap."""
    import shapely

    one, other = shapely.STRtree(shapes).query(shapes, "intersects")
    is_pair = one < other  # each is found both ways round, and each polygon with itself
    one, other = one[is_pair], other[is_pair]
    areas = shapely.area(shapes)
    shared = shapely.area(shapely.intersection(shapes[one], shapes[other]))
    overlaps = shared > OVERLAP * np.minimum(areas[one], areas[other])
    if overlaps.any():
        first = overlaps.argmax()
        raise InputError(
            f"{overlaps.sum():,} pairs of its polygons overlap, such as '{names[one[first]]:.40}' and "
            f"'{names[other[first]]:.40}'. Land in two units would be paid for twice, so cut them apart."
        )


def _polygons(maps: Maps, source: MapFile) -> tuple[Ints, Features]:
    """The label of each cell from a file of polygons, and those polygons."""
    import shapely

    key = f"{KEY}.units"
    with opened(source, key, Use.LABELS) as polygons, opened_features(source, key) as features:
        assert isinstance(polygons, Polygons)
        if source.keep or source.classes or source.nodata:
            from coalescence.maps.tables.feature_rows import chosen_features

            with holding_back():  # reading the polygons has said it all
                features, _ = chosen_features(features, source, key)
        _check_apart(polygons.shapes, polygons.names)
        shapes = shapely.make_valid(maps.base.grid.shapes_of(polygons, maps.base.grid.cells))
    labels = np.full((maps.grid.height, maps.grid.width), NO_UNIT)
    for number, shape in enumerate(shapes):
        labels[cells_in(shape, *labels.shape)] = number
    return labels, features


def _given_units(maps: Maps, source: MapSource) -> tuple[Ints, Features | None]:
    """The label of each cell from the user's map, and its polygons if it has any."""
    key = f"{KEY}.units"
    with opened(source, key, None) as found:
        has_polygons = isinstance(found, Polygons)
    if has_polygons:
        assert isinstance(source, MapFile)
        return _polygons(maps, source)
    with opened(source, key, Use.LABELS) as raster:
        assert not isinstance(raster, Polygons)
        labels, _ = labels_on_grid(maps.base, raster, source, key, is_mask=False)
    return np.where(labels > 0, labels, NO_UNIT).astype(np.int64), None


def _costs_in_field(features: Features | None, field: str, rows: Ints) -> Floats:
    """The costs of the polygons in these rows, from one of their fields."""
    key = f"{KEY}.cost"
    if features is None:
        raise InputError(f"{key}: '{field}' would be a field, and only polygons have fields. Give a map of costs.")
    if field not in features.fields:
        raise InputError(f"{key}: the units have no field '{field}'. {suggest(field, features.fields)}")
    names = features.names(features.naming_field())
    costs = []
    for row in rows.tolist():
        value = features.fields[field][row]
        try:
            costs.append(float(value))
        except (TypeError, ValueError):
            costs.append(math.nan)
        if not 0 <= costs[-1] < math.inf:
            fault = "a negative cost" if costs[-1] < 0 else "no cost"
            raise InputError(
                f"{key}: unit '{names[row]:.40}' has {fault} in '{field}': {value!s:.40}. "
                "Give it one of 0 or more, or leave it out with `keep`."
            )
    return np.array(costs)


def _costs_on_map(maps: Maps, source: MapSource, labels: Ints, count: int) -> Floats:
    """Each unit's cost, from a map that holds the cost of each of its own cells."""
    with opened(source, f"{KEY}.cost", Use.VALUES) as found:
        overlay = Overlay(maps.base, found, source, f"{KEY}.cost")
        costs = overlay.onto_grid("total")
        known = overlay.resampler.onto_grid(lambda *window: 1 - overlay.values.gaps(*window), "mean")
        is_unknown = (labels != NO_UNIT) & (known < 0.5)
        if is_unknown.any():
            raise InputError(
                f"it has no cost for {is_unknown.sum():,} cells of the units, the first at {first_of(is_unknown)}. "
                "Fill them in, or leave them out with `available`."
            )
    overlay.tell_resampling("keeping its total")
    return _totals(labels, costs, count)


def _mask(maps: Maps, source: MapSource | None, key: str, *, default: bool) -> Flags:
    if source is None:
        return np.full((maps.grid.height, maps.grid.width), default)
    return read_mask(maps.base, source, f"{KEY}.{key}").values


def _numbered(labels: Ints) -> tuple[Ints, Ints]:
    """The same units, numbered from 0; and the label that each had."""
    # NO_UNIT is put in front, so that it is the first label even where every cell has a unit.
    ids, numbers = np.unique(np.append(NO_UNIT, labels), return_inverse=True)
    return numbers[1:].reshape(labels.shape) - 1, ids[1:]


def _mostly(labels: Ints, marked: Flags) -> Flags:
    """The cells of the units that are more than half marked."""
    numbers, ids = _numbered(labels)
    is_mostly_marked = _totals(numbers, marked, len(ids)) > _totals(numbers, 1.0, len(ids)) / 2
    return np.append(is_mostly_marked, False)[numbers]  # NO_UNIT finds the last


def read_units(maps: Maps, table: PrioritiseConfig) -> Units:
    """The units that may be chosen, with their costs. Those that have nothing to protect or restore are left out."""
    assert maps.cover_today
    available = _mask(maps, table.available, "available", default=True)
    locked = _mask(maps, table.locked_in, "locked_in", default=False)
    amounts = maps.cover_today.amounts
    # A cell is of use if it has, or could gain, at least half an individual.
    if table.action == "protect":
        has_use = amounts * maps.scale.deme >= 0.5
    else:
        has_use = ((table.cover or 1.0) * maps.scale.full_amount - amounts) * maps.scale.deme >= 0.5

    given = None
    are_squares = isinstance(table.units, float)
    if isinstance(table.units, float):
        # Squares are cut to the land that may be chosen. The locked part of a square is a unit of its own.
        labels = 2 * _squares(maps, table.units) + locked
        labels[~(available | locked)] = NO_UNIT
        if table.action == "restore":
            labels[~has_use] = NO_UNIT
    else:
        labels, given = _given_units(maps, table.units)
        locked = _mostly(labels, locked)
        labels[~(_mostly(labels, available) | locked)] = NO_UNIT
    labels[~np.isin(labels, labels[has_use])] = NO_UNIT
    labels, ids = _numbered(labels)
    _check_count(table, len(ids))

    unit, per_cell = area_unit(maps)
    if table.cost is None:
        costs = _totals(labels, per_cell, len(ids))
    elif isinstance(table.cost, str):
        costs = _costs_in_field(given, table.cost, ids)
    else:
        costs = _costs_on_map(maps, table.cost, labels, len(ids))
    threat = 1.0 if table.threat is None else table.threat
    return Units(
        labels=labels,
        costs=costs,
        is_locked=_totals(labels, locked, len(ids)) > 0,
        cost_unit=unit if table.cost is None else "",
        threat=threat if isinstance(threat, float) else read_shares(maps.base, threat, f"{KEY}.threat").values,
        given=given,
        ids=1 + np.arange(len(ids)) if are_squares else ids,
    )


def _check_count(table: PrioritiseConfig, count: int) -> None:
    if not count:
        lack = "habitat to protect" if table.action == "protect" else "room to restore"
        raise InputError(f"{KEY}.units: none that may be chosen has any {lack}. Check them, `available` and `cover`.")
    if count > MOST_UNITS:
        raise InputError(f"{KEY}.units: there are {count:,}, and the limit is {MOST_UNITS:,}. Make them larger.")


def budget_amounts(table: PrioritiseConfig, units: Units) -> list[float]:
    """Each budget, in the unit of the costs."""
    locked = float(units.costs[units.is_locked].sum())
    amounts = []
    for written, kind, amount in table.budget:
        if kind == "area" and units.cost_unit != "hectares":
            raise InputError(f'{KEY}.budget: the size of a cell is not known, so give cells, or a share such as "30%".')
        cost_of_one = {"share": float(units.costs.sum()), "area": HECTARES_PER_SQUARE_METRE, "sum": 1.0}
        amounts.append(amount * cost_of_one[kind])
        least = locked or float(units.costs.min())
        if amounts[-1] < least * (1 - 1e-9):
            what = "the land that is locked in" if locked else "the cheapest unit"
            advice = ' For a share of the total, write it as in "30%".' if kind == "sum" and amount < 1 else ""
            raise InputError(
                f"{KEY}.budget: {written} is {amounts[-1]:,.6g} {units.cost_unit or 'in all'}, and {what} alone costs "
                f"{least:,.6g}. Raise the budget.{advice}"
            )
    if len(set(amounts)) < len(amounts):
        raise InputError(f"{KEY}.budget: it lists the same amount twice. Give each once.")
    return amounts
