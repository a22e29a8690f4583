"""Reading a spatially explicit scenario's maps."""

import math
from dataclasses import replace

import numpy as np

from coalescence.config.futures import Change
from coalescence.config.maps import MapFile
from coalescence.config.scenarios import (
    DEFAULT_TURNOVER,
    NO_OBSTACLES_IN_MATRIX,
    DispersalMatrix,
    HistoryEntry,
    SpatiallyExplicit,
)
from coalescence.config.schema import Config
from coalescence.errors import InputError, warn
from coalescence.kernels.jit import Floats, Ints
from coalescence.maps.formats.matrix_files import Weights, read_weights
from coalescence.maps.layers.base import BaseMap
from coalescence.maps.layers.quantities import read_amounts, read_habitat, read_rates
from coalescence.maps.layers.surroundings import CoarseMap, read_surroundings
from coalescence.maps.read_once import once
from coalescence.model.dispersal.jumps import build_jumps, shape_of
from coalescence.model.habitats.cover import Cover, Covers
from coalescence.model.habitats.demes import Amounts, Habitat, Stocking, nested_grid
from coalescence.model.habitats.maps import Maps
from coalescence.model.habitats.rounding import ROUNDING, about_total
from coalescence.model.habitats.scale import Scale, outside_deme, scale_of
from coalescence.model.habitats.sources import MapSources, checksum, source_of
from coalescence.model.landscape.grid import BOUNDARIES, Grid
from coalescence.model.lengths import GIVE_CELL_SIZE, has_lengths, in_cells, length_in_cells
from coalescence.model.obstacles.layout import obstacles_on, segments_in, with_barriers
from coalescence.model.obstacles.reading import read_barriers, read_permeability
from coalescence.model.rules import Turnover

FAR_FROM_OUTSIDE = 1.5  # times the default of `outside`: a mean deme that is unlike it


def read_maps(config: Config, scenario: SpatiallyExplicit) -> tuple[Maps, Habitat]:
    """Read a scenario's maps. Returns them, and today's habitat."""
    deme = _deme_for_reading(scenario)
    base, amounts = read_habitat(scenario.habitat, scenario.grid, on_ground=bool(scenario.density), deme=deme)
    scale = scale_of(scenario, base)
    config = in_cells(config, scale.cell_size, GIVE_CELL_SIZE)
    assert isinstance(config.scenario, SpatiallyExplicit)

    stocking, other_sources = _stocking(config, scenario, base, scale)
    sources = source_of("scenario.habitat", amounts) | other_sources
    has_futures = bool(config.futures or config.compare or config.prioritise)
    is_exact = config.edition >= 4 and (has_futures or bool(scenario.edge))
    covers = _covers(scenario, base, scale, is_exact=is_exact)
    cover = covers.cover_of(amounts.values, scenario.habitat, "scenario.habitat")
    with_edges = covers.with_edges(cover)
    today = stocking.habitat(Amounts(with_edges, stocking.surroundings), "scenario.habitat")
    demes = today.demes[: with_edges.size]
    if scenario.edge:
        sources |= _about_edges(cover.amounts, with_edges)
    if config.generation and len(stocking.turnover.rates) > 1:
        _check_generation(stocking.turnover.rates[:-1], demes)
    if stocking.outside and scenario.outside is None:
        _check_outside(stocking, today.demes[:-1])

    changes = (*scenario.history, *(config.forward.change if config.forward else ()))
    needs_amounts = has_futures or any(entry.change == "linear" for entry in changes)
    maps = Maps(
        **vars(stocking),
        config=config,
        base=base,
        sources=sources,
        mean_fecundity=_mean_over_individuals(stocking.fecundity, demes),
        covers=covers,
        amounts_today=with_edges if needs_amounts else None,
        cover_today=cover if has_futures else None,
    )
    return maps, today


def _stocking(config: Config, scenario: SpatiallyExplicit, base: BaseMap, scale: Scale) -> tuple[Stocking, MapSources]:
    """Read all that turns a map of habitat into demes. The `config` has its lengths in cells, unlike the `scenario`."""
    assert isinstance(config.scenario, SpatiallyExplicit)
    kernel = config.scenario.dispersal
    height, width = base.grid.cells.shape
    grid = Grid(width, height, BOUNDARIES[scenario.boundary])
    outside = outside_deme(scenario, scale, config.edition)
    surroundings, of_surroundings = _surroundings(base, scale, scenario.surroundings, "scenario.surroundings")
    mapped = nested_grid(grid, surroundings, layered=False)
    rates, of_turnover = _turnover_rates(base, scenario, reaches_past_map=bool(outside or surroundings))
    fecundity, of_fecundity = _fecundity(base, scenario)
    weights, of_matrix = _matrix_weights(base, scenario)
    segments, of_barriers = read_barriers(base, scenario.barriers or (), mapped, "scenario.barriers")
    resistances, of_permeability = read_permeability(base, scenario.permeability, scale.cell_size)
    sources = of_surroundings | of_turnover | of_fecundity | of_matrix | of_barriers | of_permeability
    if scenario.density or has_lengths(scenario.dispersal):  # then the size of a cell bears on the results
        sources |= MapSources({"scenario.grid": checksum(np.array([scale.cell_size or 0.0, scale.deme]))})
    obstacles = None
    if not weights:
        obstacles = obstacles_on(mapped, segments, resistances, own_cell=kernel.own_cell is not False)
    stocking = Stocking(
        scenario=scenario,
        grid=grid,
        scale=scale,
        outside=outside if scenario.boundary == "infinite" else 0,
        surroundings=surroundings,
        turnover=Turnover(mapped, rates),
        fecundity=fecundity,
        weights=weights,
        jumps=None if isinstance(kernel, DispersalMatrix) else build_jumps(shape_of(kernel)),
        obstacles=obstacles,
    )
    return stocking, sources


def _covers(scenario: SpatiallyExplicit, base: BaseMap, scale: Scale, *, is_exact: bool) -> Covers:
    """What works out a habitat's cover: on the file's own cells if it `is_exact`, and otherwise on the grid's."""
    edge = scenario.edge
    return Covers(
        base,
        Covers.fine_cells(base) if is_exact else base.grid.cells,
        scale.full_amount,
        edge_depth=length_in_cells(edge.depth, "scenario.edge.depth", scale.cell_size) if edge else 0.0,
        edge_leave=edge.leave if edge else 1.0,
        wraps=scenario.boundary in ("periodic", "tiled") and not scenario.surroundings,
    )


def _about_edges(amounts: Floats, with_edges: Floats) -> MapSources:
    share = 1 - with_edges.sum() / amounts.sum()
    steps = [f"it takes away {share:.1%} of today's habitat"]
    return MapSources({"scenario.edge": checksum(with_edges)}, {"scenario.edge": steps})


def under_entry(maps: Maps, entry: HistoryEntry, key: str) -> tuple[Maps, MapSources]:
    """The maps with any boundary and barriers that an entry has of its own."""
    if entry.boundary is None and entry.barriers is None:
        return maps, MapSources()
    if entry.barriers and maps.weights:
        raise InputError(f"{key}.barriers: {NO_OBSTACLES_IN_MATRIX}")
    if entry.boundary:
        outside = outside_deme(maps.scenario, maps.scale, maps.config.edition) if entry.boundary == "infinite" else 0
        maps = replace(maps, grid=maps.grid._replace(boundary=BOUNDARIES[entry.boundary]), outside=outside)
    mapped = nested_grid(maps.grid, maps.surroundings, layered=False)
    segments, sources = segments_in(maps.obstacles), MapSources()
    if entry.barriers is not None:
        segments, sources = read_barriers(maps.base, entry.barriers, mapped, f"{key}.barriers")
    return replace(maps, obstacles=with_barriers(maps.obstacles, mapped, segments)), sources


def _mean_over_individuals(values: Floats | None, demes: Ints) -> float:
    if values is None:
        return 0.0
    return math.fsum((values * demes).tolist()) / int(demes.sum())


def read_change(maps: Maps, entry: HistoryEntry | Change, key: str) -> tuple[Cover, list[CoarseMap], MapSources]:
    """The habitat of another time, and any surroundings that the entry gives."""
    assert entry.habitat is not None
    surroundings, sources = _surroundings(maps.base, maps.scale, entry.surroundings, f"{key}.surroundings")
    habitat = read_amounts(
        maps.base,
        entry.habitat,
        f"{key}.habitat",
        on_ground=bool(maps.scenario.density),
        deme=_deme_for_reading(maps.scenario),
    )
    cover = maps.covers.cover_of(habitat.values, entry.habitat, f"{key}.habitat")
    return cover, surroundings, sources | source_of(f"{key}.habitat", habitat)


def _deme_for_reading(scenario: SpatiallyExplicit) -> float:
    """A stand-in for the scenario's deme: 0 if that is below 1, 1 if it is 1, and 2 if it is above.

    Nothing more of it bears on reading a map, so a sweep over demes need not read the map again.
    """
    return float(1 + np.sign(scenario.deme - 1))


def _surroundings(
    base: BaseMap, scale: Scale, files: tuple[MapFile, ...] | None, key: str
) -> tuple[list[CoarseMap], MapSources]:
    """The coarse maps round the habitat. It warns if rounding their demes changes their total much."""
    if not files:
        return [], MapSources()
    surroundings, steps = read_surroundings(base, files, key)
    arrays = []
    for coarse in surroundings:
        exact = coarse.values * scale.full_deme
        if concern := about_total(np.floor(exact + 0.5).sum(), exact.sum()):
            warn(f"{key}: {concern} {scale.rounding_remedy}")
        arrays += [np.array([coarse.left, coarse.top, coarse.factor]), coarse.values]
    return surroundings, MapSources({key: checksum(*arrays)}, steps)


def _turnover_rates(base: BaseMap, scenario: SpatiallyExplicit, *, reaches_past_map: bool) -> tuple[Floats, MapSources]:
    """The rates of turnover: one for all cells, or else one for each of the habitat's and a last for all others."""
    key = "scenario.turnover"
    if isinstance(scenario.turnover, float):
        return np.array([scenario.turnover]), MapSources()
    if reaches_past_map:
        warn(f"{key}: cells outside the map have the default turnover, {DEFAULT_TURNOVER}.")
    layer = read_rates(base, scenario.turnover, key)
    rates = layer.values
    return np.append(rates, DEFAULT_TURNOVER if reaches_past_map else 0.0), source_of(key, layer)


def _fecundity(base: BaseMap, scenario: SpatiallyExplicit) -> tuple[Floats | None, MapSources]:
    if scenario.fecundity is None:
        return None, MapSources()
    layer = read_rates(base, scenario.fecundity, "scenario.fecundity")
    return layer.values.ravel(), source_of("scenario.fecundity", layer, flat=True)


def _matrix_weights(base: BaseMap, scenario: SpatiallyExplicit) -> tuple[Weights | None, MapSources]:
    """The weights of the dispersal matrix, or None if the scenario has a kernel."""
    matrix = scenario.dispersal
    if not isinstance(matrix, DispersalMatrix):
        return None, MapSources()
    cells = math.prod(base.grid.cells.shape)
    weights = once(lambda: read_weights(matrix, cells), "matrix", matrix, cells)
    if matrix.own_cell is False:
        leaves_its_cell = weights.offspring != weights.parents
        weights = Weights(*(column[leaves_its_cell] for column in weights))
    if base.grid.flipped:
        warn("scenario.dispersal: the habitat was turned north-up, and the matrix must number its cells so.")
    return weights, MapSources({"scenario.dispersal": checksum(*weights)})


def _check_generation(rates: Floats, demes: Ints) -> None:
    """Warn if a map of turnover gives the individuals another mean lifetime than `generation` says."""
    mean = np.average(rates, weights=demes)
    if abs(mean / DEFAULT_TURNOVER - 1) > ROUNDING:
        warn(
            f"generation: it is the lifetime at a turnover of {DEFAULT_TURNOVER}, but the map's mean is "
            f"{mean:.3g}. To make it the mean, multiply the map's scale by {DEFAULT_TURNOVER / mean:.4g}."
        )


def _check_outside(stocking: Stocking, demes: Ints) -> None:
    """Warn if the default of `outside` is unlike the map."""
    outside = stocking.outside
    typical = demes.sum() / np.count_nonzero(demes)
    # A map of cover is rightly emptier than unbroken habitat, but not even its fullest cell should be far emptier.
    if typical >= FAR_FROM_OUTSIDE * outside or FAR_FROM_OUTSIDE * demes.max() <= outside:
        individuals = f"{outside:,} individual{'s' if outside > 1 else ''}"
        unbroken = max(round(stocking.scale.full_deme), round(typical))
        warn(
            f"scenario.outside: it is left out, so each cell past the edge holds {individuals}, where the map's "
            f"habitable cells hold {typical:,.1f} on average. Richness depends strongly on it. Set it: "
            f"outside = {unbroken} is unbroken habitat."
        )
