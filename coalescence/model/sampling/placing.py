"""From the coordinates of plots to a landscape's cells, and from there to a sample."""

import contextlib
import math
import warnings

import numpy as np

from coalescence.config.fields import suggest
from coalescence.config.schema import Config
from coalescence.config.studies import Observed
from coalescence.config.tables import PlotsFile
from coalescence.errors import InputError, note, saying_once, warn
from coalescence.kernels.jit import Floats, Ints
from coalescence.maps.fieldwork.censuses import read_census
from coalescence.maps.fieldwork.counting import Census
from coalescence.maps.fieldwork.plot_files import KEY, GivenPlots, read_plots
from coalescence.maps.grids.georeference import Georeference, moved, parse_crs, unit_of
from coalescence.maps.grids.map_grid import MapGrid
from coalescence.maps.grids.polygons import Polygons, cells_in
from coalescence.maps.ledger import recording
from coalescence.maps.read_once import once
from coalescence.maps.tables.names import NameIndex
from coalescence.model.landscape.grid import CLOSED, Grid
from coalescence.model.sampling.plots import Plot, PlotSet, Shares, cell_keys, runs_of
from coalescence.model.sampling.sample import ListedSample, SampledArea, SampledCells
from coalescence.resources import require_memory

WIDEST = 2**30  # cells
MOST_SHIFT = 2.0  # a plot's individuals may lie so many of its radii from its centre without a warning
BYTES_PER_CELL = 250  # the memory for each cell of a plot, while its places are chosen


def _plot_names(source: PlotsFile) -> list[str]:
    """The plots' names at a first look, without the census. Any fault is reported when they are read with it."""
    with (
        contextlib.suppress(InputError),
        saying_once(),
        warnings.catch_warnings(action="ignore"),
        recording(merged=False, quiet=True),
    ):
        return read_plots(source.model_copy(update={"individuals": 1})).names
    return []


def _read_study(source: PlotsFile | None, observed: Observed | None) -> tuple[GivenPlots | None, Census | None]:
    """Read the plots and the census. Each helps to tell which column of the other names the sites."""
    census = None
    if observed and observed.counts:
        census = read_census(observed.counts, "observed.counts", _plot_names(source) if source else ())
    given = read_plots(source, census.sites if census else ()) if source else None
    if given and census:
        census, given = _matched(census, given)
    return given, census


def check_room(sizes: list[int], fullest_deme: int) -> None:
    """Refuse plots whose places could not be chosen within the memory."""
    cells = sum(sizes) / fullest_deme
    require_memory(cells * BYTES_PER_CELL, f"{KEY}: finding {sum(sizes):,} individuals", "Check the plots' sizes.")


def read_study(config: Config) -> tuple[GivenPlots | None, Census | None]:
    """The plots and the census, with the same sites in the same order."""
    source = config.sample.plots
    observed = config.observed
    given, census = once(lambda: _read_study(source, observed), KEY, source, observed)
    if given and given.sizes is None and not given.polygons:
        raise InputError(f"{KEY}: nothing says how large the plots are.\nAdd a column `individuals`, or [observed].")
    if given and given.sizes and not all(given.sizes):
        raise InputError(f"{KEY}: '{given.names[given.sizes.index(0)]:.40}' has no individuals. Remove it.")
    return given, census


def _matched(census: Census, given: GivenPlots) -> tuple[Census, GivenPlots]:
    """The census and the plots, with just the sites that both have, in the plots' order."""
    row_numbers = [str(number) for number in range(1, len(census.sites) + 1)]
    is_unnamed = census.sites in ([""], row_numbers) and not set(census.sites) & set(given.names)
    if is_unnamed and len(census.sites) == len(given.names):
        note("observed.counts: its rows have no names, so they are taken to be in the order of sample.plots.")
        census = census._replace(sites=given.names)

    plots = NameIndex(given.names)
    rows: dict[str, int] = {}  # the census's row for each plot that holds anyone
    for row in np.flatnonzero(census.counts.any(axis=1)).tolist():
        site = census.sites[row]
        name = plots.find(site) or site
        if name in rows:
            raise InputError(f"observed.counts: two of its sites may be the plot '{name:.40}'. Give them one name.")
        rows[name] = row
    if census.sites == [""]:
        raise InputError('observed.counts: it has no column of sites to match the plots. Name it, as in site = "plot".')
    unknown = [site for site in rows if not plots.has(site)]
    if unknown:
        hint = suggest(unknown[0], given.names[:60])
        raise InputError(f"observed.counts: its site '{unknown[0]:.40}' is not among sample.plots.\n{hint}")

    kept = [number for number, name in enumerate(given.names) if name in rows]
    left_out = [name for name in given.names if name not in rows]
    if left_out:
        note(f"{KEY}: the census has nobody in {len(left_out):,} of them, such as '{left_out[0]}'. They are left out.")
    names = [given.names[number] for number in kept]
    counts = census.counts[[rows[name] for name in names]]
    sizes = counts.sum(axis=1).tolist()
    matched = given._replace(names=names, points=given.points[:, kept], sizes=sizes, polygons=None)
    return Census(names, census.species, counts), matched


def _plots(given: GivenPlots, place: Georeference, width: int, height: int) -> list[Plot]:
    """The plots in the cells of a grid, which lies on the ground as `place` says."""
    east, north = moved(given.points[0], given.points[1], given.crs, place.crs)
    if place.in_degrees:
        middle, _ = place.points(width / 2, 0)
        east = east + 360 * np.round((middle - east) / 360)  # the turn of the globe that is nearest the map
    # Rounded, since the last digits of a projection differ between machines.
    x, y = np.round(np.array(place.cells(east, north)) * 1024) / 1024
    inside = (x >= 0) & (x <= width) & (y >= 0) & (y <= height)
    if not inside.all():
        east, north = given.points[:, inside.argmin()]
        raise InputError(
            f"{KEY}: '{given.names[inside.argmin()]:.40}', at {east:.10g}, {north:.10g}, lies outside the map.\n"
            "Use the habitat's coordinates, or name another system as `crs`. Without a georeference, they are cells."
        )
    if given.sizes:
        return [Plot(*plot, []) for plot in zip(given.names, x.tolist(), y.tolist(), given.sizes, strict=True)]
    assert given.polygons
    runs = []
    for shapes in given.polygons.batches_in_cells(place, width):
        for shape in shapes:
            rows, columns = cells_in(shape, height, width)
            runs.append(runs_of(columns, rows))
    return [Plot(name, float(x[n]), float(y[n]), None, runs[n]) for n, name in enumerate(given.names)]


def _as_cells(given: GivenPlots, left: float = 0.0, top: float = 0.0) -> Georeference:
    """The georeference for coordinates that are cells. A point names a cell, and so lies in the middle of it."""
    half = 0.0 if given.polygons else 0.5
    return Georeference((1.0, 0.0, left - half, 0.0, 1.0, top - half))


def _check_degrees(given: GivenPlots, unit: str, radius: float) -> None:
    """Check for degrees in coordinates that are to be taken in that unit. `radius` is roughly that of a plot."""
    if not given.may_be_degrees:
        return
    message = (
        f'{KEY}: their coordinates may be degrees, and nothing says so. Write crs = "EPSG:4326" if they are, and '
        f'crs = "{unit}" if not.'
    )
    would_coincide = 0 < np.ptp(given.points, axis=1).max() < radius
    if would_coincide and unit == "metres":
        raise InputError(f"{message}\nAs metres, all the plots would lie on top of each other.")
    has_many_decimals = (np.abs(given.points - given.points.round(2)) > 1e-9).any()
    if would_coincide or has_many_decimals:
        warn(f"{message} They are taken as {unit}.")


def plots_on_map(given: GivenPlots, grid: MapGrid) -> PlotSet:
    """Place plots on the cells of a map."""
    place = grid.cells.place if grid.is_located else _as_cells(given)
    if not place.in_degrees:
        _check_degrees(given, "metres" if grid.is_located else "cells", place.sides[0])
    height, width = grid.cells.shape
    return PlotSet(_plots(given, place, width, height))


def _in_metres(given: GivenPlots) -> GivenPlots:
    """The plots in metres, on a projection that keeps distances from their middle true."""
    if not (given.crs.is_geographic or given.crs.is_projected):  # a local system, which has only a unit
        unit = unit_of(given.crs)
        metres = Georeference((1 / unit, 0, 0, 0, 1 / unit, 0))
        outlines = given.polygons and Polygons(given.names, given.polygons.in_cells(metres, 1), None)
        return given._replace(points=given.points * unit, crs=None, polygons=outlines)
    longitudes, latitudes = np.radians(moved(given.points[0], given.points[1], given.crs, parse_crs("EPSG:4326")))
    mean_longitude = np.arctan2(np.sin(longitudes).sum(), np.cos(longitudes).sum())  # even across the date line
    middle = np.degrees([mean_longitude, latitudes.mean()])
    crs = parse_crs("+proj=aeqd +lon_0={:.4f} +lat_0={:.4f} +datum=WGS84".format(*middle))
    projected = Georeference((1, 0, 0, 0, 1, 0), crs)
    polygons = given.polygons and Polygons(given.names, given.polygons.in_cells(projected, 1), None)
    points = np.array(moved(given.points[0], given.points[1], given.crs, crs))
    return given._replace(points=points, crs=None, polygons=polygons)


def plots_on_plane(given: GivenPlots, cell_size: float | None, *, in_space: bool = True) -> tuple[PlotSet, Grid]:
    """Place plots on the plane, with the rectangle round them.

    Coordinates are metres if cells have a size, and otherwise cells.
    """
    if given.crs and not cell_size:
        raise InputError(f'{KEY}: their coordinates are on the ground, so give scenario.density, as in "430 / ha".')
    if given.crs:
        given = _in_metres(given)
    cell = cell_size or 1.0
    if in_space:
        least_radius = cell * math.sqrt(min(given.sizes or [1]) / math.pi)
        _check_degrees(given, "metres" if cell_size else "cells", least_radius)

    # The rectangle has room for all the individuals round any of the plots.
    corners: Floats = given.points
    if given.polygons:
        corners = np.array([shape.bounds for shape in given.polygons.shapes]).reshape(-1, 2).T
    individuals = sum(given.sizes or [0])
    margin = cell * (math.isqrt(individuals) + 2) if in_space else 0.0
    left, bottom = corners.min(axis=1) - margin
    right, top = corners.max(axis=1) + margin
    width, height = (math.ceil(side / cell) + 1 for side in (right - left, top - bottom))
    if max(width, height) > WIDEST:
        raise InputError(f"{KEY}: they span {max(width, height):,} cells, and the limit is {WIDEST:,}. Check the unit.")
    if cell_size:
        place = Georeference((cell, 0.0, left, 0.0, -cell, top))
    else:
        place = _as_cells(given, left, bottom)
    return PlotSet(_plots(given, place, width, height), in_space), Grid(width, height, CLOSED)


def _check_shares(plots: PlotSet, shares: Shares) -> None:
    """Refuse plots that found too few individuals, and warn of those that found theirs far away."""
    sizes = np.bincount(shares.plots, shares.counts, len(plots.plots))
    for plot, size in zip(plots.plots, sizes, strict=True):
        if plot.individuals is None and not size:
            raise InputError(f"{KEY}: '{plot.name}' holds the centre of no habitable cell. Use finer cells.")
        if size < (plot.individuals or 0):
            raise InputError(
                f"sample: its plots or census have {sum(plot.individuals or 0 for plot in plots.plots):,} "
                f"individuals, and the community has only {int(sizes.sum()):,}.\nRaise its deme or density."
            )
    if not plots.in_space or plots.plots[0].individuals is None:
        return

    # How far the mean place of each plot's individuals is from its centre, in radii of the plot.
    mean_x = np.bincount(shares.plots, shares.counts * (shares.x + 0.5)) / sizes
    mean_y = np.bincount(shares.plots, shares.counts * (shares.y + 0.5)) / sizes
    centre_x, centre_y = plots.centres.T
    radii = np.sqrt(np.bincount(shares.plots) / math.pi) + 1
    shifts = np.hypot(mean_x - centre_x, mean_y - centre_y) / radii
    if shifts.max() > MOST_SHIFT or _crowded(plots, radii):
        warn(
            f"{KEY}: some, such as '{plots.plots[shifts.argmax()].name}', take their individuals from well away "
            "from their centre, since they overlap or lie off the habitat. Check the density, their unit and `crs`."
        )


def _crowded(plots: PlotSet, radii: Floats) -> bool:
    """Whether all lie within a cell or two of each other, as when degrees are taken for metres."""
    return len(radii) > 2 and bool(np.ptp(plots.centres, axis=0).max() < radii.min() - 2)


def sample_plots(plots: PlotSet, area: SampledArea) -> tuple[ListedSample, Shares]:
    """The sample that some plots take from an area, and which of its individuals each has."""

    def demes(x: Ints, y: Ints) -> Ints:
        inside = (x >= 0) & (x < area.width) & (y >= 0) & (y < area.height)
        cells = (y * area.width + x) * inside if len(area.demes) > 1 else np.zeros_like(x)
        return np.asarray(area.demes[cells] * inside, np.int64)

    def find() -> Shares:
        return plots.shares(demes, (0, 0, area.width, area.height))

    if len(area.demes) > 1:
        shares = find()
    else:  # the runs of a study on the plane all have the same
        shares = once(find, "shares", repr(plots.plots), plots.in_space, area.width, area.height, int(area.demes[0]))
    _check_shares(plots, shares)
    _, rows, cells = np.unique(cell_keys(shares.x, shares.y), return_index=True, return_inverse=True)
    if plots.plots[0].individuals is None and len(rows) < len(cells):
        warn(f"{KEY}: some polygons overlap, and share the individuals there.")

    # A cell is sampled up to the last place that any plot takes in it.
    counts = np.zeros(len(rows), np.int64)
    np.maximum.at(counts, cells, shares.firsts + shares.counts)
    x, y = (axis[rows].astype(np.int32) for axis in (shares.x, shares.y))
    return ListedSample(area, SampledCells(x, y, counts)), shares
